//! What sessions may share: graphs, their indexes, and plans.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::TableProvider;

use super::kept::KeptPlans;
use crate::store::catalog::Graphs;
use crate::workarounds::replaced_tables::Views;

/// Graph definitions with their indexes and statistics.
///
/// Clones share everything. A server that makes a session for each request gives them all one
/// catalog through [`with_relgo_catalog`](crate::SessionStateBuilderExt::with_relgo_catalog), and
/// each index is then built once. A graph's tables are looked up in the session that runs the query.
#[derive(Clone, Default)]
pub struct GraphCatalog {
    pub(crate) graphs: Graphs,
    pub(crate) views: Arc<Views>,
    pub(super) queries: Arc<super::element_queries::ElementQueries>,
    pub(super) plans: Arc<KeptPlans>,
}

impl fmt::Debug for GraphCatalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.graphs.fmt(f)
    }
}

impl GraphCatalog {
    /// A catalog with no graphs.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says how to tell the version of a provider of type `T`: a snapshot id, a counter.
    ///
    /// `version` is called before each query, and an index is kept for as long as it returns the
    /// same text. Without it RelGo cannot see such a table change, and runs its matches as joins.
    pub fn register_version<T: TableProvider>(
        &self,
        version: impl Fn(&T) -> String + Send + Sync + 'static,
    ) {
        self.graphs.store.register_version(version);
    }
}
