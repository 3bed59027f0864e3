//! Draws the patterns that run for each match of another, as those of `EXISTS` and `COUNT` do.

use fastrand::Rng;

use super::Choose;
use super::condition::{Condition, Operand, Variable};
use super::condition_generator::{COMPARISONS, condition};
use super::graph::Graph;
use super::pattern::{Mode, Nested, Pattern, Selector, Spelling, Term};
use super::pattern_generator::{Generator, Readable};
use super::value::Value;

/// A pattern with at least one `EXISTS` or `COUNT`.
pub fn nested_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new_extended(rng, graph);
    generator.nesting_chance = generator.rng.pick(&[10, 20, 35]);
    generator.add_outer_paths(45);
    let own_paths = generator.path_count;
    let singles = generator.complete();
    let has_nested = generator.path_count > own_paths;
    if !has_nested && generator.rng.bool() {
        let subject = generator.rng.pick(&singles);
        let nested = generator.nested_condition(subject, &singles);
        generator.pattern.conditions.push(nested);
    } else if !has_nested || generator.rng.percent(25) {
        generator.add_nested_column(&singles);
    }
    generator.pattern
}

impl Generator<'_> {
    /// Adds paths that are short enough to leave the matcher steps for inner patterns.
    pub(super) fn add_outer_paths(&mut self, search_chance: u32) {
        if self.rng.percent(search_chance) {
            self.add_varied_paths();
        } else {
            let length = self.rng.pick(&[0, 0, 1, 1, 1, 2]);
            self.add_fixed_path(length);
        }
    }

    /// Whether to put a nested pattern here. It draws no number where there can be none.
    pub(super) fn nests(&mut self) -> bool {
        self.nesting_chance > 0 && self.rng.percent(self.nesting_chance)
    }

    /// A condition on a pattern that mostly shares `subject`, and may name any variable of `scope`.
    pub(super) fn nested_condition(&mut self, subject: Variable, scope: &[Variable]) -> Condition {
        let nested = self.nested(subject, scope);
        let test = if self.rng.percent(30) {
            let bound = Operand::Literal(Value::Int(self.rng.i64(0..4)));
            Condition::Compare(Operand::Matches(nested), self.rng.pick(&COMPARISONS), bound)
        } else {
            self.exists(nested)
        };
        match self.rng.u8(..10) {
            0 => Condition::Not(Box::new(test)),
            1 => Condition::Or(
                Box::new(test),
                Box::new(condition(self.rng, self.graph, subject, scope)),
            ),
            _ => test,
        }
    }

    pub(super) fn add_nested_column(&mut self, scope: &[Variable]) {
        let subject = self.rng.pick(scope);
        let nested = self.nested(subject, scope);
        let column = if self.rng.percent(65) {
            Operand::Matches(nested)
        } else {
            Operand::Flag(Box::new(self.exists(nested)))
        };
        self.pattern.columns.push(column);
    }

    fn exists(&mut self, nested: Box<Nested>) -> Condition {
        // A subquery that shares nothing is left to DataFusion, which cannot run one in every place.
        let is_given =
            |variable: &Variable| nested.given.iter().any(|outer| outer.number == variable.number);
        let shares = nested.pattern.declared().iter().any(is_given);
        let spelling = match self.rng.u8(..10) {
            0 | 1 if shares => Spelling::Subquery,
            2 | 3 => Spelling::BracesWithMatch,
            _ => Spelling::Braces,
        };
        Condition::Exists { nested, negated: self.rng.percent(40), spelling }
    }

    fn nested(&mut self, subject: Variable, scope: &[Variable]) -> Box<Nested> {
        let given = self.subject_first(subject, scope);
        let (pattern, _) = self.inner_pattern(&given, 40);
        Box::new(Nested { given, pattern })
    }

    /// `subject`, then the rest of `scope` in random order.
    pub(super) fn subject_first(&mut self, subject: Variable, scope: &[Variable]) -> Vec<Variable> {
        let mut variables: Vec<Variable> =
            scope.iter().copied().filter(|v| *v != subject).collect();
        self.rng.shuffle(&mut variables);
        variables.insert(0, subject);
        variables
    }

    /// A pattern that may name `given`, and shares mostly the first of them. What it makes readable is its own.
    pub(super) fn inner_pattern(
        &mut self,
        given: &[Variable],
        bare_chance: u32,
    ) -> (Pattern, Readable) {
        let first_variable = self.pattern.variable_count;
        let mut inner = Generator::new_extended(&mut *self.rng, self.graph);
        inner.pattern.variable_count = first_variable;
        inner.path_count = self.path_count;
        // Patterns nest two deep at most.
        inner.nesting_chance = if self.given.is_empty() { self.nesting_chance / 2 } else { 0 };
        // Any of them may get a label inside, which narrows the properties in scope there.
        inner.given = given
            .iter()
            .map(|&outer| Variable { is_group: false, is_labelled: true, ..outer })
            .collect();
        let vertices: Vec<Variable> = inner.given.iter().copied().filter(|v| !v.is_edge).collect();
        let mut readable = if !vertices.is_empty() && inner.rng.percent(bare_chance) {
            inner.add_bare_edge(&vertices);
            Readable { singles: Vec::new(), groups: Vec::new(), measures: Vec::new() }
        } else {
            inner.add_inner_paths(&vertices);
            inner.constrain()
        };
        readable.singles.retain(|variable| variable.number >= first_variable);
        let (pattern, path_count) = (inner.pattern, inner.path_count);
        self.path_count = path_count;
        self.pattern.variable_count = pattern.variable_count;
        self.pattern.has_inner_search |=
            pattern.has_path_search() || pattern.paths.iter().any(|path| path.terms.len() == 1);
        (pattern, readable)
    }

    /// `(a)->()` or `(a)->(b)` on outer vertices, which RelGo answers without running a pattern.
    fn add_bare_edge(&mut self, vertices: &[Variable]) {
        let near = self.filler(vertices[0], false);
        let edge = self.fresh(true, false, 0);
        let far = if vertices.len() > 1 && self.rng.bool() {
            self.filler(vertices[1], false)
        } else {
            self.fresh(false, false, 0)
        };
        let mut terms = vec![Term::Vertex(near), self.edge(edge), Term::Vertex(far)];
        if self.rng.percent(25) {
            terms.reverse();
        }
        self.push_path(Selector::All, Mode::Walk, terms);
    }

    /// `vertices` are the given ones, in the order in which to share them.
    fn add_inner_paths(&mut self, vertices: &[Variable]) {
        let count = self.rng.pick(&[0, 1, 1, 1, 1, 2, 2, 2]);
        self.shared = vertices.iter().copied().take(count).collect();
        self.cycle_chance = if self.shared.len() == 2 { 80 } else { 10 };
        let edge_chance = if self.given[0].is_edge { 60 } else { 10 };
        let edge = self.given.iter().copied().find(|variable| variable.is_edge);
        if edge.is_some() && self.rng.percent(edge_chance) {
            self.shared.extend(edge);
            self.shared.retain(|variable| variable.is_edge || count == 2);
            self.repeated_edge_chance = 100;
            self.add_fixed_path(1);
            self.repeated_edge_chance = 0;
        } else if self.rng.percent(35) {
            self.add_varied_paths();
        } else {
            let length = self.rng.pick(&[0, 1, 1, 1, 1, 2, 2]);
            self.add_fixed_path(length);
        }
        if !self.pattern.uses_keep && self.rng.percent(15) {
            self.add_fixed_path(1);
        }
    }
}
