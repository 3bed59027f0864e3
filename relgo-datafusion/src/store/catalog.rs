//! Holds graph definitions, and what has been built for them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::prelude::SessionConfig;
use datafusion::sql::sqlparser::ast::ObjectName;
use parking_lot::RwLock;

use crate::error::{at, no_relgo, suggestion};
use crate::graph::Graph;
use crate::graph::names::{last_part, lookup, qualified};
use crate::store::Store;

/// The graphs of a `GraphCatalog`, with their indexes. Clones share everything.
#[derive(Clone, Default)]
pub(crate) struct Graphs {
    graphs: Arc<RwLock<BTreeMap<ResolvedTableReference, Arc<Graph>>>>,
    /// Whether a match has been decoded for it, which brings its own graph.
    has_received: Arc<AtomicBool>,
    edition: Arc<AtomicU64>,
    pub(crate) store: Arc<Store>,
}

impl std::fmt::Debug for Graphs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GraphCatalog").field("graphs", &self.graphs.read().keys()).finish()
    }
}

impl Graphs {
    pub(crate) fn of(config: &SessionConfig) -> Result<Arc<Self>> {
        config.get_extension().ok_or_else(no_relgo)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.graphs.read().is_empty() && !self.has_received.load(Ordering::Relaxed)
    }

    pub(crate) fn note_received(&self) {
        self.has_received.store(true, Ordering::Relaxed);
    }

    /// A number that grows with each change to a graph, and that no other catalog with graphs has.
    pub(crate) fn edition(&self) -> u64 {
        self.edition.load(Ordering::SeqCst)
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

    /// Puts `new` in the place of `old`, unless another statement has changed what either name means meanwhile.
    pub(crate) fn swap(&self, old: Option<&Arc<Graph>>, new: Option<Graph>) -> bool {
        let mut graphs = self.graphs.write();
        let is_free = |new: &Graph| {
            old.is_some_and(|old| old.name == new.name) || !graphs.contains_key(&new.name)
        };
        let unchanged = old
            .is_none_or(|old| graphs.get(&old.name).is_some_and(|now| Arc::ptr_eq(now, old)))
            && new.as_ref().is_none_or(is_free);
        if unchanged {
            old.inspect(|old| drop(graphs.remove(&old.name)));
            graphs.extend(new.map(|graph| (graph.name.clone(), Arc::new(graph))));
        }
        static NEXT_EDITION: AtomicU64 = AtomicU64::new(1);
        self.edition.store(NEXT_EDITION.fetch_add(1, Ordering::SeqCst), Ordering::SeqCst);
        unchanged
    }
}
