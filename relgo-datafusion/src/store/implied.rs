//! Finds the vertices that the ends of edges imply, from the columns that the edges are indexed by.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::datasource::empty::EmptyTable;
use futures::future::BoxFuture;

use super::Store;
use super::distinct::distinct;
use super::identity::{Fingerprint, digest};
use super::index::Indexer;
use super::lens::SeenTable;
use super::reading::{Loaded, count_rows};
use super::version::Version;

use crate::graph::{Element, TableId};

impl Store {
    /// What stands for the provider of an implied table. It has no rows, and is kept for its address.
    fn token_of(&self, element: &Element) -> Arc<dyn TableProvider> {
        let mut tokens = self.implied.lock();
        if tokens.get(&element.table).is_none_or(|token| token.schema() != element.schema) {
            tokens.insert(
                element.table.clone(),
                Arc::new(EmptyTable::new(Arc::clone(&element.schema))),
            );
        }
        Arc::clone(&tokens[&element.table])
    }

    /// Drops what was built for the implied table `name`.
    pub fn forget_implied(&self, name: &ResolvedTableReference) {
        let token = self.implied.lock().remove(name);
        self.forget(token.as_slice());
    }
}

impl Indexer<'_> {
    /// Pins an implied table, once its edge tables are pinned. Their versions are its version.
    pub(super) async fn pin_implied(&mut self, table: TableId) -> Result<()> {
        let element = &self.graph.elements[table];
        let ends =
            self.graph.implying_ends(table).map(|(edges, end)| self.columns(edges, &end.columns));
        let version = Some(Version::Host(format!("{:?}", ends.collect::<Result<Vec<_>>>()?)));
        let seen = SeenTable {
            version,
            ..SeenTable::whole(&self.snapshot.store.token_of(element), self.session)
        };
        let pinned = self.snapshot.pin(&element.table, &seen, false, &[0], self.session).await?;
        self.pinned.insert(table, (seen, pinned));
        Ok(())
    }

    /// A fingerprint that follows from those of the ends, so that a saved index opens with no look at them.
    pub(super) async fn implied_fingerprint(&self, table: TableId) -> Result<Fingerprint> {
        let mut text = self.table(table).schema.field(0).data_type().to_string();
        for (edges, end) in self.graph.implying_ends(table).collect::<Vec<_>>() {
            let fingerprint =
                self.fingerprint(edges, &self.columns(edges, &end.columns)?.1).await?;
            text += &format!(" {:?} {fingerprint:x}", end.columns);
        }
        Ok(digest(text))
    }

    /// The rows of an implied table: each value once, in an order that the edges settle.
    pub(super) fn implied_rows(&self, table: TableId) -> BoxFuture<'_, Result<Loaded>> {
        Box::pin(self.distinct_ends(table))
    }

    async fn distinct_ends(&self, table: TableId) -> Result<Loaded> {
        let mut ends = Vec::new();
        for (edges, end) in self.graph.implying_ends(table).collect::<Vec<_>>() {
            ends.push(self.referring_columns(edges, end).await?);
        }
        let (schema, purpose) = (Arc::clone(&self.table(table).schema), self.purpose(table));
        self.work(ends.iter().map(|end| count_rows(&end.batches)).sum(), move |work| {
            let columns: Vec<_> =
                ends.iter().flat_map(|end| &end.batches).map(|batch| batch.column(0)).collect();
            let batch = RecordBatch::try_new(
                Arc::clone(&schema),
                vec![distinct(&columns, &schema, &purpose, work)?],
            )?;
            Ok(Loaded {
                memory: vec![work.reserve(&purpose, batch.get_array_memory_size())?],
                batches: vec![batch],
            })
        })
        .await
    }
}
