//! Draws patterns with `OPTIONAL MATCH` clauses.

use fastrand::Rng;

use super::Choose;
use super::condition::Variable;
use super::graph::Graph;
use super::pattern::Pattern;
use super::pattern_generator::{Generator, Readable};

/// A pattern with one or two clauses. The second often shares a variable of the first, which may be NULL.
pub fn optional_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new_extended(rng, graph);
    generator.add_outer_paths(15);
    let mut scope = generator.complete();
    generator.nesting_chance = generator.rng.pick(&[0, 0, 30]);
    let subject = generator.rng.pick(&scope);
    let first = generator.add_optional(subject, &scope);
    scope.extend(first.iter().copied());
    if generator.rng.percent(45) {
        let shares_first = !first.is_empty() && generator.rng.percent(60);
        let subject = generator.rng.pick(if shares_first { &first[..] } else { &scope[..] });
        let second = generator.add_optional(subject, &scope);
        scope.extend(second);
    }
    if generator.nests() {
        generator.add_nested_column(&scope);
    }
    generator.pattern
}

impl Generator<'_> {
    /// Adds a clause, mostly with outputs that read it. Returns its new single variables.
    fn add_optional(&mut self, subject: Variable, scope: &[Variable]) -> Vec<Variable> {
        let given = self.subject_first(subject, scope);
        let (mut optional, readable) = self.inner_pattern(&given, 8);
        let Readable { singles, groups, measures } = readable;
        if self.rng.percent(80) {
            self.pattern.witnesses.append(&mut optional.witnesses);
            let read = if singles.is_empty() { scope } else { &singles[..] };
            self.add_columns(read, &groups, measures);
        }
        self.pattern.optional.push(optional);
        singles
    }
}
