//! Evaluates expressions on one match, with SQL's three truth values.

use std::collections::BTreeMap;

use super::matcher::{Matcher, Ties};
use crate::random::condition::{Condition, Labels, Operand, Variable};
use crate::random::pattern::Nested;
use crate::random::value::{Value, join};

/// A match, whole or in the making. Elements are places in `Graph::elements`.
#[derive(Clone, Default)]
pub struct Match {
    /// The elements of each variable: one at most for a single variable.
    pub bound: Vec<Vec<usize>>,
    /// The edges of each path so far, by the path's number.
    pub paths: BTreeMap<usize, Vec<usize>>,
    /// The numbers of the variables that are NULL, because an `OPTIONAL MATCH` found nothing.
    pub absent: Vec<usize>,
}

pub struct Scope<'a> {
    pub matcher: &'a Matcher<'a>,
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
            Operand::Property(variable, name) => {
                self.element(variable).map_or(Value::Null, |element| self.property(element, name))
            }
            Operand::Count(variable) | Operand::Aggregate(_, variable, _)
                if self.found.absent.contains(&variable.number) =>
            {
                Value::Null
            }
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
            Operand::Length(path) => {
                self.found.paths.get(path).map_or(Value::Null, |edges| Value::count(edges.len()))
            }
            Operand::Matches(nested) => Value::count(self.count_matches(nested)),
            Operand::Flag(condition) => Value::Int(i64::from(self.truth(condition) == Some(true))),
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
                Some((self.element(left)? == self.element(right)?) == (*operator == "="))
            }
            Condition::AllDifferent(variables) => {
                let elements: Option<Vec<usize>> =
                    variables.iter().map(|variable| self.element(variable)).collect();
                Some(all_different(elements?.into_iter()))
            }
            Condition::Labeled(variable, labels) => {
                Some(admits(labels, &self.matcher.graph.elements[self.element(variable)?].labels))
            }
            Condition::SourceOf(vertex, edge) => {
                let graph = self.matcher.graph;
                let [_, source, _] = graph.edges[self.element(edge)? - graph.vertex_count];
                Some(source == self.element(vertex)?)
            }
            Condition::Exists { nested, negated, .. } => {
                Some((self.count_matches(nested) == 0) == *negated)
            }
            Condition::Not(inner) => self.truth(inner).map(|truth| !truth),
            Condition::Or(left, right) => match (self.truth(left), self.truth(right)) {
                (Some(true), _) | (_, Some(true)) => Some(true),
                (Some(false), Some(false)) => Some(false),
                _ => None,
            },
        }
    }

    /// The count means nothing if the matcher runs out of steps, but then it gives no rows at all.
    fn count_matches(&self, nested: &Nested) -> usize {
        let mut outer = self.found.clone();
        for variable in nested.given.iter().filter(|variable| variable.is_group) {
            outer.bound[variable.number] = vec![self.list(variable)[self.repetition]];
        }
        self.matcher.matches(&nested.pattern, &outer, Ties::Break).map_or(0, |found| found.len())
    }

    fn list(&self, variable: &Variable) -> &[usize] {
        &self.found.bound[variable.number]
    }

    /// `None` if the variable is NULL.
    fn element(&self, variable: &Variable) -> Option<usize> {
        self.list(variable).get(if variable.is_group { self.repetition } else { 0 }).copied()
    }

    fn property(&self, element: usize, name: &str) -> Value {
        let properties = &self.matcher.graph.elements[element].properties;
        properties.get(name).cloned().unwrap_or(Value::Null)
    }
}

pub fn all_different(mut elements: impl Iterator<Item = usize>) -> bool {
    let mut seen = std::collections::HashSet::new();
    elements.all(|element| seen.insert(element))
}
