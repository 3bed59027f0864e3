//! Finds the vertices that the ends of edges imply, from the columns that the edges are indexed by.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{concat, filter};
use datafusion::catalog::TableProvider;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::datasource::empty::EmptyTable;
use futures::future::BoxFuture;
use relgo_core::Work;
use relgo_core::index::{NONE, Numbering, Referenced, outgrows, resolve};

use super::changes::Successor;
use super::distinct::distinct;
use super::identity::{Fingerprint, digest, of_rows};
use super::index::Indexer;
use super::lens::SeenTable;
use super::loaded::{Collector, Loaded};
use super::reading::count_rows;
use super::snapshot::Found;
use super::table::RowStorage;
use super::version::Version;
use super::{Store, Table};
use crate::error::into_core;
use crate::graph::{Element, TableId};

/// Those of `values` that are not in `known`, whose first batch is sorted.
fn unknown(
    mut values: ArrayRef,
    known: &[RecordBatch],
    purpose: &str,
    work: &Work,
) -> relgo_core::Result<ArrayRef> {
    let in_order = Numbering::new([known[0].num_rows(); 2], &[], purpose, work)?;
    let later: Vec<_> = known[1..].iter().map(|batch| &**batch.column(0)).collect();
    let later = (!later.is_empty()).then(|| concat(&later)).transpose()?;
    for (keys, numbering) in [(Arc::clone(known[0].column(0)), Some(&in_order))]
        .into_iter()
        .chain(later.map(|keys| (keys, None)))
    {
        let found = resolve(
            &[vec![Arc::clone(&values)]],
            &[],
            Referenced { columns: &[keys], numbering },
            purpose,
            work,
        )?;
        let is_new: Vec<_> =
            (0..values.len() as u32).map(|row| found.first.get(row) == NONE).collect();
        values = filter(&values, &BooleanArray::from(is_new))?;
    }
    Ok(values)
}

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
        let ends = ends.collect::<Result<Vec<_>>>()?;
        let version = Some(Version::Host(format!("{ends:?}")));
        let seen = SeenTable {
            version,
            ..SeenTable::whole(&self.snapshot.store.token_of(element), self.session)
        };
        let edges: Vec<_> =
            self.graph.implying_ends(table).map(|(edges, _)| self.table(edges).id).collect();
        let pinned = match self
            .snapshot
            .find(&element.table, &seen, false, &[0], self.session)
            .await?
        {
            Found::Known(version) => version,
            Found::New(mut version, previous) => {
                version.implied_by =
                    edges.iter().copied().zip(ends.into_iter().map(|end| end.positions)).collect();
                if let Some(previous) = previous.filter(|previous| {
                    self.patches && Arc::ptr_eq(&previous.series, &version.series)
                }) {
                    self.follow_ends(table, &mut version, &previous).await?;
                }
                self.snapshot.adopt(&element.table, &seen, false, *version)
            }
        };
        if edges.iter().any(|edges| self.passing.contains(edges)) {
            self.passing.push(pinned.id);
        }
        self.pinned.insert(table, (seen, pinned));
        Ok(())
    }

    /// Gives `version` the vertices of `previous` and those that new edges imply, if edges have only been added.
    async fn follow_ends(
        &self,
        table: TableId,
        version: &mut Table,
        previous: &Table,
    ) -> Result<()> {
        let ends: Vec<_> = self.graph.implying_ends(table).collect();
        let (Some(mut known), Some(layout)) = (previous.loaded(&[0])?, previous.layout.get())
        else {
            return Ok(());
        };
        let (schema, first) = (Arc::clone(&version.schema), known.batches[0].num_rows());
        if ends.len() != previous.implied_by.len()
            || schema.field(0).data_type().is_floating()
            || outgrows(layout.count - first, first)
        {
            return Ok(());
        }
        let mut added = Vec::new();
        for ((edges, end), (earlier, same)) in ends.into_iter().zip(&previous.implied_by) {
            let columns = self.columns(edges, &end.columns)?.positions;
            let changes =
                self.table(edges).changes_since(*earlier, &columns).filter(|_| columns == *same);
            let Some(changes) =
                changes.filter(|changes| changes.removed.is_empty() && !changes.rewrites)
            else {
                return Ok(());
            };
            added.push(
                self.table(edges).read_written(&columns, &changes, self.reading(edges)).await?,
            );
        }
        let purpose = format!("the implied vertices of \"{}\"", self.graph.elements[table].alias);
        let rows =
            added.iter().map(|end| count_rows(&end.batches)).sum::<usize>() + layout.count - first;
        let all = self.work(rows, move |work| {
            let columns: Vec<_> =
                added.iter().flat_map(|end| &end.batches).map(|batch| batch.column(0)).collect();
            let new = unknown(
                distinct(&columns, &schema, &purpose, work)?,
                &known.batches,
                &purpose,
                work,
            )?;
            if !new.is_empty() {
                known.memory.push(work.reserve(&purpose, new.get_array_memory_size())?.into());
                known.batches.push(RecordBatch::try_new(schema, vec![new])?);
            }
            Ok(known)
        });
        let all = all.await?;
        let successors = all.batches.iter().enumerate().map(|(position, batch)| {
            match position < layout.pieces.len() {
                true => Successor::Rewritten(position, Vec::new()),
                false => Successor::New(batch.num_rows()),
            }
        });
        if let Some(next) = layout.followed_by(successors.collect()) {
            version.storage = RowStorage::ReadOnce(vec![0], all.into());
            version.succeed(previous, next);
        }
        Ok(())
    }

    /// A fingerprint that follows from those of the ends, so that a saved index opens with no look at them.
    pub(super) async fn implied_fingerprint(&self, table: TableId) -> Result<Fingerprint> {
        let mut text = self.table(table).schema.field(0).data_type().to_string();
        for (edges, end) in self.graph.implying_ends(table).collect::<Vec<_>>() {
            let fingerprint =
                self.fingerprint(edges, &self.columns(edges, &end.columns)?.positions).await?;
            text += &format!(" {:?} {fingerprint:x}", end.columns);
        }
        // Vertices that came later are not where the ends alone would put them.
        if let Some(loaded) =
            self.table(table).loaded(&[0])?.filter(|loaded| loaded.batches.len() > 1)
        {
            let rows = count_rows(&loaded.batches[1..]);
            text += &format!(
                " {:x}",
                self.work(rows, move |work| of_rows(&loaded.batches[1..], work)).await?
            );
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
        let (schema, purpose, pool) =
            (Arc::clone(&self.table(table).schema), self.purpose(table), Arc::clone(&self.pool));
        self.work(ends.iter().map(|end| count_rows(&end.batches)).sum(), move |work| {
            let columns: Vec<_> =
                ends.iter().flat_map(|end| &end.batches).map(|batch| batch.column(0)).collect();
            let mut rows = Collector::new(&pool, purpose.clone());
            let values = distinct(&columns, &schema, &purpose, work)?;
            rows.push(RecordBatch::try_new(schema, vec![values])?)
                .and_then(|()| rows.finish())
                .map_err(into_core)
        })
        .await
    }
}
