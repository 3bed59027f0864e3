//! Draws the expressions of a pattern, well typed and over variables that are in scope.

use fastrand::Rng;

use super::Choose;
use super::condition::{Condition, Labels, Operand, Variable};
use super::graph::Graph;
use super::graph_generator::word;
use super::value::Value;

pub const COMPARISONS: [&str; 7] = ["=", "<>", "<>", "<", "<=", ">", ">="];

pub fn labels(rng: &mut Rng, graph: &Graph, of_edges: bool) -> Labels {
    let names = graph.labels(of_edges);
    let form = rng.u8(..20);
    let mut name = || Box::new(Labels::Name(rng.pick(&names)));
    match form {
        0 => Labels::Any,
        1 => Labels::Not(name()),
        2 => Labels::And(name(), name()),
        3 => Labels::And(name(), Box::new(Labels::Not(name()))),
        4 | 5 => Labels::Or(name(), name()),
        _ => *name(),
    }
}

/// Any property that the variable is sure to have in scope.
pub fn property(rng: &mut Rng, variable: Variable) -> &'static str {
    if variable.is_edge {
        rng.pick(&["uid", "w", "w", "c"])
    } else if !variable.is_labelled && rng.percent(15) {
        "extra"
    } else {
        rng.pick(&["id", "id", "id", "uid", "x", "x", "s"])
    }
}

/// A small number that may be NULL, which vertices and edges can be compared by.
pub fn number(variable: Variable) -> &'static str {
    if variable.is_edge { "w" } else { "x" }
}

/// A number computed from a group variable.
pub fn aggregate(rng: &mut Rng, group: Variable) -> Operand {
    if rng.percent(25) {
        Operand::Count(group)
    } else {
        Operand::Aggregate(rng.pick(&["count", "sum", "sum", "min", "max"]), group, number(group))
    }
}

/// A condition on `subject`, which may also name variables of `scope`.
pub fn condition(rng: &mut Rng, graph: &Graph, subject: Variable, scope: &[Variable]) -> Condition {
    let others: Vec<Variable> = scope.iter().copied().filter(|other| *other != subject).collect();
    match rng.u8(..20) {
        0 => Condition::Not(Box::new(condition(rng, graph, subject, scope))),
        1 | 2 => {
            let other = rng.choice(&others).copied().unwrap_or(subject);
            let left = condition(rng, graph, subject, scope);
            Condition::Or(Box::new(left), Box::new(condition(rng, graph, other, scope)))
        }
        3..=11 if !others.is_empty() => across(rng, subject, &others),
        _ => on_one_element(rng, graph, subject),
    }
}

fn on_one_element(rng: &mut Rng, graph: &Graph, subject: Variable) -> Condition {
    let name = property(rng, subject);
    let operand = Operand::Property(subject, name);
    match rng.u8(..12) {
        0 => Condition::IsNull(operand),
        1 => Condition::Labeled(subject, labels(rng, graph, subject.is_edge)),
        2 | 3 => {
            let values = (0..rng.usize(1..=4)).map(|_| literal(rng, graph, subject, name));
            Condition::In(operand, values.collect())
        }
        form => {
            let operator = if form < 7 { "=" } else { rng.pick(&COMPARISONS) };
            Condition::Compare(
                operand,
                operator,
                Operand::Literal(literal(rng, graph, subject, name)),
            )
        }
    }
}

fn across(rng: &mut Rng, subject: Variable, others: &[Variable]) -> Condition {
    let mut alike: Vec<Variable> =
        others.iter().copied().filter(|other| other.is_edge == subject.is_edge).collect();
    rng.shuffle(&mut alike);
    let operator = rng.pick(&COMPARISONS);
    let compare = |left, other, right| {
        Condition::Compare(
            Operand::Property(subject, left),
            operator,
            Operand::Property(other, right),
        )
    };
    match (rng.u8(..12), alike.first().copied()) {
        (0..=4, Some(other)) => {
            let key = if subject.is_edge { "uid" } else { "id" };
            compare(key, other, key)
        }
        (5..=7, Some(other)) => Condition::Identity(subject, rng.pick(&["<>", "<>", "="]), other),
        (8, Some(_)) => {
            Condition::AllDifferent(alike.into_iter().take(2).chain([subject]).collect())
        }
        (form, _) => {
            let other = rng.pick(others);
            if form == 9 && other.is_edge && !subject.is_edge {
                Condition::SourceOf(subject, other)
            } else {
                compare(number(subject), other, number(other))
            }
        }
    }
}

fn literal(rng: &mut Rng, graph: &Graph, subject: Variable, name: &str) -> Value {
    let (vertices, edges) = graph.elements.split_at(graph.vertex_count);
    match name {
        "id" => rng.pick(&graph.ids),
        "s" => word(rng),
        "uid" => match rng.choice(if subject.is_edge { edges } else { vertices }) {
            Some(element) => element.properties["uid"].clone(),
            None => Value::Int(0),
        },
        _ => Value::Int(rng.i64(0..4)),
    }
}
