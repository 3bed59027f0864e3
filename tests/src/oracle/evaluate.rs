//! Evaluates expressions on one match, with SQL's three truth values.

use crate::random::condition::{Condition, Labels, Operand, Variable};
use crate::random::graph::Graph;
use crate::random::value::{Value, join};

/// A match, whole or in the making. Elements are places in `Graph::elements`.
#[derive(Clone)]
pub struct Match {
    /// The elements of each variable: one at most for a single variable.
    pub bound: Vec<Vec<usize>>,
    /// The edges of each path so far.
    pub paths: Vec<Vec<usize>>,
}

pub struct Scope<'a> {
    pub graph: &'a Graph,
    pub found: &'a Match,
    /// Which of its elements a group variable stands for, inside its quantifier.
    pub repetition: usize,
}

pub fn admits(expression: &Labels, labels: &[String]) -> bool {
    match expression {
        Labels::Name(name) => labels.contains(name),
        Labels::Any => true,
        Labels::Not(inner) => !admits(inner, labels),
        Labels::And(left, right) => admits(left, labels) && admits(right, labels),
        Labels::Or(left, right) => admits(left, labels) || admits(right, labels),
    }
}

impl Scope<'_> {
    pub fn passes(&self, conjunct: &Condition) -> bool {
        (conjunct.uses_previous() && self.repetition == 0) || self.truth(conjunct) == Some(true)
    }

    pub fn value(&self, operand: &Operand) -> Value {
        match operand {
            Operand::Literal(value) => value.clone(),
            Operand::Property(variable, name) => self.property(self.element(variable), name),
            Operand::Previous(variable, name) => {
                self.property(self.list(variable)[self.repetition - 1], name)
            }
            Operand::Count(variable) => Value::count(self.list(variable).len()),
            Operand::Aggregate(function, variable, name) => {
                let values =
                    self.list(variable).iter().map(|&element| self.property(element, name));
                Value::aggregate(function, values)
            }
            Operand::Route(variable) if self.list(variable).is_empty() => Value::Null,
            Operand::Route(variable) => {
                let uids = self.list(variable).iter().map(|&element| self.property(element, "uid"));
                Value::Text(join(uids, "/"))
            }
            Operand::Length(path) => Value::count(self.found.paths[*path].len()),
            Operand::Total(terms) => {
                Value::Int(terms.iter().filter_map(|term| self.value(term).as_int()).sum())
            }
        }
    }

    fn truth(&self, condition: &Condition) -> Option<bool> {
        match condition {
            Condition::Compare(left, operator, right) => {
                self.value(left).compare(operator, &self.value(right))
            }
            Condition::IsNull(operand) => Some(self.value(operand).is_null()),
            Condition::In(operand, values) => {
                let value = self.value(operand);
                (!value.is_null()).then(|| values.contains(&value))
            }
            Condition::Identity(left, operator, right) => {
                Some((self.element(left) == self.element(right)) == (*operator == "="))
            }
            Condition::AllDifferent(variables) => {
                Some(all_different(variables.iter().map(|variable| self.element(variable))))
            }
            Condition::Labeled(variable, labels) => {
                Some(admits(labels, &self.graph.elements[self.element(variable)].labels))
            }
            Condition::SourceOf(vertex, edge) => {
                let [_, source, _] = self.graph.edges[self.element(edge) - self.graph.vertex_count];
                Some(source == self.element(vertex))
            }
            Condition::Not(inner) => self.truth(inner).map(|truth| !truth),
            Condition::Or(left, right) => match (self.truth(left), self.truth(right)) {
                (Some(true), _) | (_, Some(true)) => Some(true),
                (Some(false), Some(false)) => Some(false),
                _ => None,
            },
        }
    }

    fn list(&self, variable: &Variable) -> &[usize] {
        &self.found.bound[variable.number]
    }

    fn element(&self, variable: &Variable) -> usize {
        self.list(variable)[if variable.is_group { self.repetition } else { 0 }]
    }

    fn property(&self, element: usize, name: &str) -> Value {
        let properties = &self.graph.elements[element].properties;
        properties.get(name).cloned().unwrap_or(Value::Null)
    }
}

pub fn all_different(mut elements: impl Iterator<Item = usize>) -> bool {
    let mut seen = std::collections::HashSet::new();
    elements.all(|element| seen.insert(element))
}
