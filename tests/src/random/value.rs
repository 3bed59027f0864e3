//! The SQL values that random tables hold.

use std::fmt;

/// Values of one type are ordered as SQL orders them. NULL comes first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Null,
    Int(i64),
    Text(String),
}

impl Value {
    pub fn count(count: usize) -> Self {
        Self::Int(count as i64)
    }

    pub fn is_null(&self) -> bool {
        *self == Self::Null
    }

    pub fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(*number),
            _ => None,
        }
    }

    /// The value as a result shows it.
    pub fn cell(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            other => other.to_string(),
        }
    }

    /// The outcome of an SQL comparison, where `None` is unknown.
    pub fn compare(&self, operator: &str, other: &Self) -> Option<bool> {
        if self.is_null() || other.is_null() {
            return None;
        }
        Some(match operator {
            "=" => self == other,
            "<>" => self != other,
            "<" => self < other,
            "<=" => self <= other,
            ">" => self > other,
            ">=" => self >= other,
            _ => unreachable!("{operator} is not a comparison"),
        })
    }

    /// `count`, `sum`, `product`, `min` or `max` of the values that are not NULL.
    pub fn aggregate(function: &str, values: impl Iterator<Item = Self>) -> Self {
        let values = values.filter(|value| !value.is_null());
        let result = match function {
            "count" => Some(Self::count(values.count())),
            "sum" => values.filter_map(|value| value.as_int()).reduce(|a, b| a + b).map(Self::Int),
            "product" => {
                values.filter_map(|value| value.as_int()).reduce(|a, b| a * b).map(Self::Int)
            }
            "min" => values.min(),
            "max" => values.max(),
            _ => unreachable!("{function} is not an aggregate"),
        };
        result.unwrap_or(Self::Null)
    }
}

/// The value as an SQL literal.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => write!(f, "NULL"),
            Self::Int(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
        }
    }
}

/// The items as text, with `separator` between them.
pub fn join(items: impl IntoIterator<Item = impl fmt::Display>, separator: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(separator)
}
