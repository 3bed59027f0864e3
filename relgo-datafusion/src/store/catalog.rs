//! Holds graph definitions, and what has been built for them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::catalog::TableProvider;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::sql::sqlparser::ast::ObjectName;
use parking_lot::RwLock;

use crate::error::{at, suggestion};
use crate::graph::Graph;
use crate::graph::names::{last_part, lookup, qualified};
use crate::store::Store;
use crate::workarounds::replaced_tables::Views;

/// Graph definitions with their indexes and statistics.
///
/// Clones share everything. A server that makes a session for each request gives them all one
/// catalog through [`with_relgo_catalog`](crate::SessionStateBuilderExt::with_relgo_catalog), and
/// each index is then built once. A graph's tables are looked up in the session that runs the query.
#[derive(Clone, Default)]
pub struct GraphCatalog {
    graphs: Arc<RwLock<BTreeMap<ResolvedTableReference, Arc<Graph>>>>,
    /// Whether a match has been decoded for it, which brings its own graph.
    has_received: Arc<AtomicBool>,
    pub(crate) store: Arc<Store>,
    pub(crate) views: Arc<Views>,
}

impl std::fmt::Debug for GraphCatalog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GraphCatalog").field("graphs", &self.graphs.read().keys()).finish()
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
        self.store.register_version(version);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.graphs.read().is_empty() && !self.has_received.load(Ordering::Relaxed)
    }

    pub(crate) fn note_received(&self) {
        self.has_received.store(true, Ordering::Relaxed);
    }

    pub(crate) fn all(&self) -> Vec<Arc<Graph>> {
        self.graphs.read().values().cloned().collect()
    }

    pub(crate) fn get(&self, name: &ResolvedTableReference) -> Option<Arc<Graph>> {
        self.graphs.read().get(name).cloned()
    }

    /// The graph that `name` means, if there is one.
    pub(crate) fn lookup(
        &self,
        name: &ObjectName,
        options: &ConfigOptions,
    ) -> Result<Option<Arc<Graph>>> {
        let (full, graphs) = (qualified(name, options)?, self.graphs.read());
        if let Some(graph) = graphs.get(&full) {
            return Ok(Some(Arc::clone(graph)));
        }
        let siblings = graphs
            .keys()
            .filter(|key| (&key.catalog, &key.schema) == (&full.catalog, &full.schema));
        let found = lookup(last_part(name), "graph", siblings.map(|key| &*key.table))?;
        Ok(found.and_then(|table| {
            graphs.get(&ResolvedTableReference { table: table.into(), ..full.clone() }).cloned()
        }))
    }

    pub(crate) fn find(&self, name: &ObjectName, options: &ConfigOptions) -> Result<Arc<Graph>> {
        self.lookup(name, options)?.ok_or_else(|| {
            let last = last_part(name);
            let hint = suggestion(&last.value, self.graphs.read().keys().map(|key| &*key.table));
            at(last.span, format!("graph \"{}\" does not exist", last.value), &hint)
        })
    }

    /// Puts `new` in the place of `old`, unless another statement has changed that meanwhile.
    pub(crate) fn swap(
        &self,
        name: &ResolvedTableReference,
        old: Option<&Arc<Graph>>,
        new: Option<Graph>,
    ) -> bool {
        let mut graphs = self.graphs.write();
        let unchanged = graphs.get(name).map(Arc::as_ptr) == old.map(Arc::as_ptr);
        match new {
            Some(graph) if unchanged => drop(graphs.insert(name.clone(), Arc::new(graph))),
            None if unchanged => drop(graphs.remove(name)),
            _ => {}
        }
        unchanged
    }
}
