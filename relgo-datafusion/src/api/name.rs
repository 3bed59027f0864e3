//! Takes the name of a graph or a table exactly as a host gives it.

use datafusion::common::{ResolvedTableReference, TableReference};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};

/// The name of a graph or a table.
///
/// A string is one name, with its capitals, dots and quotes: it is never parsed. To name a schema or
/// a catalog too, pass a [`TableReference`], such as `TableReference::partial("sales", "Order")`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ExactName(pub(super) TableReference);

impl ExactName {
    pub(super) fn to_syntax(&self) -> ObjectName {
        ObjectName::from(self.0.to_vec().into_iter().map(exact).collect::<Vec<_>>())
    }
}

/// The identifier that means `name` and nothing else.
pub(super) fn exact(name: impl Into<String>) -> Ident {
    Ident::with_quote('"', name)
}

impl From<&str> for ExactName {
    fn from(name: &str) -> Self {
        Self(TableReference::bare(name))
    }
}

impl From<&String> for ExactName {
    fn from(name: &String) -> Self {
        name.as_str().into()
    }
}

impl From<String> for ExactName {
    fn from(name: String) -> Self {
        Self(TableReference::bare(name))
    }
}

impl From<TableReference> for ExactName {
    fn from(name: TableReference) -> Self {
        Self(name)
    }
}

impl From<ResolvedTableReference> for ExactName {
    fn from(name: ResolvedTableReference) -> Self {
        Self(name.into())
    }
}

impl From<&ResolvedTableReference> for ExactName {
    fn from(name: &ResolvedTableReference) -> Self {
        name.clone().into()
    }
}
