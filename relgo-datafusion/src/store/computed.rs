//! Lets the equal calls of an algorithm in one query share its values. They go with the query's snapshot.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use foldhash::HashMap;
use parking_lot::Mutex;
use relgo_core::memory::Pool;
use tokio::sync::OnceCell;

use super::column::size;
use super::{Indexer, Space, Values};
use crate::error::from_core;
use crate::graph::{Element, TableId};

/// What one call has found.
#[derive(Debug)]
pub(crate) struct Computed {
    /// For each table of its graph, a value for each vertex.
    pub tables: Vec<(TableId, Arc<Values>)>,
    pub effort: CallEffort,
}

/// What `EXPLAIN ANALYZE` says of a call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CallEffort {
    pub is_on_index: bool,
    pub vertices: usize,
    pub edges: usize,
    pub rounds: usize,
    pub time: Duration,
}

/// The values of a call, with the definitions whose addresses are in its key.
type Entry = (Arc<OnceCell<Arc<Computed>>>, Vec<Arc<Element>>);

#[derive(Debug, Default)]
pub(super) struct Calls(Mutex<HashMap<String, Entry>>);

impl Calls {
    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

impl Indexer<'_> {
    /// The place for the values of the call with `signature`, which reads `tables`.
    pub fn computed(&self, signature: &str, tables: &[TableId]) -> Arc<OnceCell<Arc<Computed>>> {
        let elements: Vec<_> =
            tables.iter().map(|&table| Arc::clone(&self.graph.elements[table])).collect();
        let versions = tables.iter().map(|&table| self.table(table).id);
        let identities: Vec<_> = elements.iter().map(Arc::as_ptr).zip(versions).collect();
        let mut calls = self.snapshot.calls.0.lock();
        let entry = calls.entry(format!("{signature} {identities:?}"));
        Arc::clone(&entry.or_insert_with(|| (Arc::default(), elements)).0)
    }

    /// Divides `values`, which has one for each id of `space`, among its tables.
    pub fn by_table(
        &self,
        values: &ArrayRef,
        space: &Space,
    ) -> Result<Vec<(TableId, Arc<Values>)>> {
        let part = |(&table, ids): (&TableId, &[u32])| {
            let array = values.slice(ids[0] as usize, (ids[1] - ids[0]) as usize);
            let mut memory = self.pool.reserve("the values of an algorithm");
            memory.resize(size(&array)).map_err(from_core)?;
            Ok((table, Arc::new(Values::new(array, memory))))
        };
        space.tables.iter().zip(space.starts.windows(2)).map(part).collect()
    }
}
