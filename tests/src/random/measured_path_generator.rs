//! Draws one quantified term whose paths are only measured, so that a search can merge or rank them.

use fastrand::Rng;

use super::Choose;
use super::condition::{Condition, Operand};
use super::condition_generator::{aggregate, condition, number, property};
use super::graph::Graph;
use super::pattern::{Mode, Pattern, Repeat, Selector, Term};
use super::pattern_generator::Generator;

pub fn measured_path_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new_extended(rng, graph);
    let [mut first, last] = [(); 2].map(|()| generator.fresh(false, false, 100));
    let (mut edge, inner) = (generator.fresh(true, true, 100), generator.fresh(false, true, 100));
    let (ends, step, stop) = ([first.variable, last.variable], edge.variable, inner.variable);
    let rng = &mut *generator.rng;
    for _ in 0..rng.pick(&[0, 0, 0, 1, 1, 2]) {
        let [now, before] = [(); 2].map(|()| rng.pick(&["w", "w", "c"]));
        let operator = rng.pick(&["<", "<=", "=", ">=", ">"]);
        edge.conditions.push(Condition::Compare(
            Operand::Property(step, now),
            operator,
            Operand::Previous(step, before),
        ));
    }
    for filler in [&mut first, &mut edge] {
        if rng.percent(25) {
            filler.conditions.push(condition(rng, graph, filler.variable, &[]));
        }
    }
    let (mode, min) = (
        rng.pick(&[Mode::Walk, Mode::Walk, Mode::Trail, Mode::Acyclic, Mode::Simple]),
        rng.pick(&[0, 1, 1, 1, 2]),
    );
    let selector = if rng.percent(20) { Selector::Shortest(1) } else { Selector::All };
    let is_bounded = (mode, selector) == (Mode::Walk, Selector::All) || rng.percent(30);
    let (max, names_vertex) = (is_bounded.then(|| min + rng.usize(1..5)), rng.percent(30));

    let mut columns = vec![Operand::Length(0)];
    if selector == Selector::All {
        let group = if names_vertex { stop } else { step };
        let product = Operand::Aggregate("product", group, number(group));
        columns.extend([aggregate(rng, group), Operand::Aggregate("sum", step, "c"), product]);
    }
    columns = rng.choose_multiple(columns, 2);
    columns.truncate(rng.usize(..=2));
    columns.extend(ends.map(|end| Operand::Property(end, property(rng, end))));

    let mut terms = vec![generator.edge(edge)];
    terms.extend(names_vertex.then_some(Term::Vertex(inner)));
    if names_vertex {
        terms.insert(0, Term::Vertex(generator.fresh(false, true, 0)));
    }
    let repeat = Term::Repeat(Repeat { mode: Mode::Walk, terms, conditions: Vec::new(), min, max });
    generator.push_path(selector, mode, vec![Term::Vertex(first), repeat, Term::Vertex(last)]);
    generator.pattern.columns = columns;
    generator.pattern
}
