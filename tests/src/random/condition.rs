//! The expressions of a random pattern, which print as SQL.

use std::fmt;

use super::pattern::{Nested, Spelling};
use super::value::{Value, join};

/// A variable of a pattern. Its number is its place in a match.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Variable {
    pub number: usize,
    pub is_edge: bool,
    /// Declared under a quantifier, and so a list outside it.
    pub is_group: bool,
    /// An anonymous variable is bound like any other, but its name is not printed.
    pub is_named: bool,
    /// Without a label expression, every property is in scope.
    pub is_labelled: bool,
}

#[derive(Clone, Debug)]
pub enum Labels {
    Name(String),
    Any,
    Not(Box<Labels>),
    And(Box<Labels>, Box<Labels>),
    Or(Box<Labels>, Box<Labels>),
}

#[derive(Clone, Debug)]
pub enum Operand {
    Literal(Value),
    Property(Variable, &'static str),
    Previous(Variable, &'static str),
    /// The number of elements of a group variable.
    Count(Variable),
    /// A function, over a property of a group variable.
    Aggregate(&'static str, Variable, &'static str),
    /// The `uid`s of a group variable, in path order, as text.
    Route(Variable),
    /// The number of edges in the path with this number.
    Length(usize),
    /// A sum in which NULL counts as zero.
    Total(Vec<Operand>),
    /// `COUNT { }`.
    Matches(Box<Nested>),
    /// 1 where the condition is true, else 0.
    Flag(Box<Condition>),
}

#[derive(Clone, Debug)]
pub enum Condition {
    Compare(Operand, &'static str, Operand),
    IsNull(Operand),
    In(Operand, Vec<Value>),
    /// Element identity, with `=` or `<>`.
    Identity(Variable, &'static str, Variable),
    AllDifferent(Vec<Variable>),
    Labeled(Variable, Labels),
    /// A vertex, then an edge.
    SourceOf(Variable, Variable),
    Exists {
        nested: Box<Nested>,
        negated: bool,
        spelling: Spelling,
    },
    Not(Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
}

impl Operand {
    pub fn is_text(&self, text_ids: bool) -> bool {
        match self {
            Self::Property(_, name) => *name == "s" || (*name == "id" && text_ids),
            Self::Route(_) => true,
            _ => false,
        }
    }
}

impl Condition {
    /// The generator puts `previous` nowhere but on the right of a whole conjunct.
    pub fn uses_previous(&self) -> bool {
        matches!(self, Self::Compare(_, _, Operand::Previous(..)))
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_edge { 'r' } else { 'n' }, self.number)
    }
}

impl fmt::Display for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "{name}"),
            Self::Any => write!(f, "%"),
            Self::Not(inner) => write!(f, "!{inner}"),
            Self::And(left, right) => write!(f, "({left}&{right})"),
            Self::Or(left, right) => write!(f, "({left}|{right})"),
        }
    }
}

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Literal(value) => write!(f, "{value}"),
            Self::Property(variable, name) => write!(f, "{variable}.{name}"),
            Self::Previous(variable, name) => write!(f, "previous({variable}.{name})"),
            Self::Count(variable) => write!(f, "count({variable})"),
            Self::Aggregate(function, variable, name) => write!(f, "{function}({variable}.{name})"),
            Self::Route(variable) => write!(f, "string_agg(CAST({variable}.uid AS VARCHAR), '/')"),
            Self::Length(path) => write!(f, "path_length(p{path})"),
            Self::Total(terms) => {
                let terms = terms.iter().map(|term| format!("coalesce({term}, 0)"));
                write!(f, "({})", join(terms, " + "))
            }
            Self::Matches(nested) => write!(f, "COUNT {}", nested.sql(Spelling::Braces)),
            Self::Flag(condition) => write!(f, "CASE WHEN {condition} THEN 1 ELSE 0 END"),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compare(left, operator, right) => write!(f, "{left} {operator} {right}"),
            Self::IsNull(operand) => write!(f, "{operand} IS NULL"),
            Self::In(operand, values) => write!(f, "{operand} IN ({})", join(values, ", ")),
            Self::Identity(left, operator, right) => write!(f, "{left} {operator} {right}"),
            Self::AllDifferent(variables) => write!(f, "all_different({})", join(variables, ", ")),
            Self::Labeled(variable, labels) => write!(f, "{variable} IS LABELED {labels}"),
            Self::SourceOf(vertex, edge) => write!(f, "{vertex} IS SOURCE OF {edge}"),
            Self::Exists { nested, negated, spelling } => {
                write!(f, "{}EXISTS {}", if *negated { "NOT " } else { "" }, nested.sql(*spelling))
            }
            Self::Not(inner) => write!(f, "NOT ({inner})"),
            Self::Or(left, right) => write!(f, "({left} OR {right})"),
        }
    }
}
