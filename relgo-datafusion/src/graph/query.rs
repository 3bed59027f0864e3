//! Lets a query be an element table.
//!
//! Its name holds its text. So whatever finds a table by name finds this one too, in any process, and
//! gets it on the tables that have the query's names at that time.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result};

/// The catalog in such a name. No session is asked for it.
const QUERY_CATALOG: &str = "#relgo query";
/// It stands between the parts of the query in the name's schema.
const SEPARATOR: char = '\u{1f}';

/// A query, with the catalog and the schema that its names were written for.
pub(crate) struct ElementQuery<'a> {
    pub default_catalog: &'a str,
    pub default_schema: &'a str,
    pub sql: &'a str,
}

impl<'a> ElementQuery<'a> {
    pub fn name(sql: &str, alias: &str, options: &ConfigOptions) -> ResolvedTableReference {
        let (catalog, schema) = (&options.catalog.default_catalog, &options.catalog.default_schema);
        let query = format!("{catalog}{SEPARATOR}{schema}{SEPARATOR}{sql}");
        ResolvedTableReference {
            catalog: QUERY_CATALOG.into(),
            schema: query.into(),
            table: alias.into(),
        }
    }

    /// The query that `name` stands for, if it is not that of a table.
    pub fn of(name: &'a ResolvedTableReference) -> Option<Self> {
        let mut parts =
            (*name.catalog == *QUERY_CATALOG).then(|| name.schema.splitn(3, SEPARATOR))?;
        Some(Self {
            default_catalog: parts.next()?,
            default_schema: parts.next()?,
            sql: parts.next()?,
        })
    }
}

/// The session, which comes later on a query's way, as a graph sees it.
#[async_trait]
pub(crate) trait QueryViews: Send + Sync {
    /// The view for `name`, which stands for a query. It is the same object while that means the same.
    async fn view(
        &self,
        name: &ResolvedTableReference,
        session: &dyn Session,
    ) -> Result<Arc<dyn TableProvider>>;
}

/// In a session's configuration, its [`QueryViews`].
pub(crate) struct QueryFinder(pub Arc<dyn QueryViews>);
