//! Gets the parts of the index that come from edge tables.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err};
use futures::future::{try_join, try_join_all};
use relgo_core::index::{Adjacency, Orientation, Referenced, References, Slots, resolve};

use super::Table;
use super::index::{Indexer, Space, strict_cast};
use super::parts::{Columns, EndKey, Key};
use super::reading::{Loaded, count_rows};
use super::saved::Wanted;
use crate::graph::types::{is_text_as_integer, keeps_order, referenced_as};
use crate::graph::{End, TableId};

/// Whether each row refers to itself.
fn is_own_key((referring, referenced, key): &EndKey) -> bool {
    referring == referenced && referenced.1 == *key
}

impl<'a> Indexer<'a> {
    fn end_key(&self, table: TableId, end: &End) -> Result<EndKey> {
        let key = self.columns(end.vertex, &self.graph.elements[end.vertex].key)?.1;
        Ok((self.columns(table, &end.columns)?, self.columns(end.vertex, &end.referenced)?, key))
    }

    pub(super) fn end_keys(&self, table: TableId) -> Result<[EndKey; 2]> {
        let [source, destination] = self.ends(table);
        Ok([self.end_key(table, source)?, self.end_key(table, destination)?])
    }

    pub(super) fn ends(&self, table: TableId) -> &'a [End; 2] {
        self.graph.elements[table].ends.as_ref().expect("an edge table")
    }

    /// The types in which a reference is compared, and whether it then names one vertex at most.
    pub fn compared(&self, table: TableId, end: &End) -> Result<(Vec<DataType>, bool)> {
        let (mut types, mut unique) = (Vec::new(), self.graph.refers_to_key(end));
        for (referring, other) in end.columns.iter().zip(&end.referenced) {
            let (from, to) =
                (self.column_type(table, referring)?, self.column_type(end.vertex, other)?);
            let common = end.compared_as(from, to).ok_or_else(|| {
                plan_datafusion_err!("{}: {from} cannot be compared with {to}", self.purpose(table))
            })?;
            unique &= keeps_order(to, &common);
            types.push(common);
        }
        Ok((types, unique))
    }

    /// Whether each row of an edge table is one edge at most.
    pub fn edges_are_rows(&self, table: TableId) -> Result<bool> {
        Ok(self.compared(table, &self.ends(table)[0])?.1
            && self.compared(table, &self.ends(table)[1])?.1)
    }

    /// The columns of both ends, if they are read in one pass and kept until both are resolved. That spares a text file
    /// a second parsing, and the columns that imply vertices are needed twice.
    fn read_together(&self, table: TableId) -> Result<Option<Columns>> {
        let (ends, version) = (self.ends(table), self.table(table));
        let is_worth = version.is_text_file()
            || (version.is_read_from_files() && ends.iter().any(|end| end.implies));
        if !is_worth || self.end_keys(table)?.iter().any(is_own_key) {
            return Ok(None);
        }
        let mut columns =
            [self.columns(table, &ends[0].columns)?.1, self.columns(table, &ends[1].columns)?.1]
                .concat();
        columns.sort_unstable();
        columns.dedup();
        Ok(Some((version.id, columns)))
    }

    /// The columns of `end` for every row of an edge table.
    pub(super) async fn referring_columns(&self, table: TableId, end: &End) -> Result<Loaded> {
        let columns = self.columns(table, &end.columns)?.1;
        let Some(both) = self.read_together(table)? else {
            return self.read(table, &columns).await;
        };
        let read = || self.read(table, &both.1);
        let loaded = self
            .snapshot
            .store
            .parts
            .get(Key::Ends(both.clone()), &[self.table(table)], read)
            .await?;
        let places: Vec<_> =
            columns.iter().filter_map(|column| both.1.binary_search(column).ok()).collect();
        loaded.project(&places)
    }

    /// Finds the vertices that `loaded`, the referring columns of some rows, refer to.
    async fn resolve(&self, table: TableId, end: &End, loaded: Loaded) -> Result<References> {
        let (types, unique) = self.compared(table, end)?;
        let mut targets = Vec::new();
        for (name, to) in end.referenced.iter().zip(&types) {
            let from = self.column_type(end.vertex, name)?;
            targets.push(match is_text_as_integer(from, to) {
                true => self.values(end.vertex, referenced_as(name, from, to), to.clone()).await?,
                false => self.column(end.vertex, name, to.clone()).await?,
            });
        }
        let (ascending, purpose) = (unique && types.len() == 1, self.purpose(table));
        let rows = count_rows(&loaded.batches) + targets[0].array.len();
        self.work(rows, move |work| {
            let typed = |batch: &RecordBatch| {
                batch
                    .columns()
                    .iter()
                    .zip(types.iter().zip(&targets))
                    // The keys may have been too many for their type.
                    .map(|(column, (to, keys))| {
                        strict_cast(&strict_cast(column, to)?, keys.array.data_type())
                    })
                    .collect()
            };
            let batches =
                loaded.batches.iter().map(typed).collect::<relgo_core::Result<Vec<Vec<_>>>>()?;
            let columns: Vec<_> = targets.iter().map(|values| Arc::clone(&values.array)).collect();
            let references =
                resolve(&batches, Referenced { columns: &columns, ascending }, &purpose, work);
            drop(loaded);
            references
        })
        .await
    }

    /// One end of every row of an edge table.
    pub async fn references(&self, table: TableId, side: usize) -> Result<Arc<References>> {
        self.references_for(table, side, Wanted::ForItself).await
    }

    async fn references_for(
        &self,
        table: TableId,
        side: usize,
        wanted: Wanted,
    ) -> Result<Arc<References>> {
        let end = &self.ends(table)[side];
        let key = self.end_key(table, end)?;
        let build = || async {
            if is_own_key(&key) {
                let (numbering, purpose) = (self.numbering(end.vertex).await?, self.purpose(table));
                return self
                    .work(numbering.count, move |work| {
                        References::to_same_row(&numbering, &purpose, work)
                    })
                    .await;
            }
            let (loaded, _) =
                try_join(self.referring_columns(table, end), self.numbering(end.vertex)).await?;
            self.resolve(table, end, loaded).await
        };
        self.part(
            Key::References(key.clone()),
            &[self.table(table), self.table(end.vertex)],
            wanted,
            build,
        )
        .await
    }

    pub(super) fn with_vertices(&self, table: TableId) -> [&Arc<Table>; 3] {
        let [source, destination] = self.graph.elements[table].vertices(false);
        [table, source, destination].map(|table| self.table(table))
    }

    pub async fn slots(&self, table: TableId) -> Result<Arc<Slots>> {
        // Slots are saved as the references that they are made from.
        if self.saving.is_some() {
            Box::pin(try_join(self.references(table, 0), self.references(table, 1))).await?;
        }
        self.unsaved_slots(table).await
    }

    async fn unsaved_slots(&self, table: TableId) -> Result<Arc<Slots>> {
        let build = || async {
            let side = |side| self.references_for(table, side, Wanted::ForAnother);
            let ((source, destination), purpose) =
                (try_join(side(0), side(1)).await?, self.purpose(table));
            if let Some(both) = self.read_together(table)? {
                self.snapshot.store.parts.remove(&Key::Ends(both));
            }
            let rows =
                if source.next.is_some() || destination.next.is_some() { usize::MAX } else { 0 };
            self.work(rows, move |work| Slots::new([source, destination], &purpose, work)).await
        };
        self.snapshot
            .store
            .parts
            .get(Key::Slots(self.end_keys(table)?), &self.with_vertices(table), build)
            .await
    }

    /// The lists from the vertices of `from` to those of `to`, along `arms`: edge tables, each with
    /// whether it is followed backwards.
    pub async fn adjacency(
        &self,
        arms: &[(TableId, bool)],
        edges: &Space,
        [from, to]: [&Space; 2],
        patch: bool,
    ) -> Result<Adjacency> {
        // A term and its mirror image share one index.
        let mirrored = arms
            .first()
            .is_some_and(|&(table, reversed)| reversed && !arms.contains(&(table, false)));
        let [from, to] = if mirrored { [to, from] } else { [from, to] };
        let arms: Vec<_> =
            arms.iter().map(|&(table, reversed)| (table, reversed != mirrored)).collect();
        let placed = |&(table, reversed): &(TableId, bool)| {
            let [a, b] = self.graph.elements[table].vertices(reversed);
            let first = [(from, a), (to, b), (edges, table)]
                .map(|(space, table)| space.ids(table).expect("an arm fits its variables").start);
            (reversed && a == b && arms.contains(&(table, false)), first)
        };
        let key_for = |version: Option<u64>| {
            let keys = arms.iter().map(|arm| {
                let (mut ends, (skip_loops, first)) = (self.end_keys(arm.0)?, placed(arm));
                ends.iter_mut().for_each(|end| end.0.0 = version.unwrap_or(end.0.0));
                ends.rotate_left(usize::from(arm.1));
                Ok((ends, skip_loops, first))
            });
            keys.collect::<Result<_>>().map(|keys| Key::Adjacency(keys, [from.count(), to.count()]))
        };
        let oriented = |arm: &(TableId, bool), slots: Arc<Slots>, skipped: u32| {
            let (skip_loops, [first_from, first_to, first_edge]) = placed(arm);
            Orientation {
                slots,
                reversed: arm.1,
                skip_loops,
                first_from,
                first_to,
                first_edge: first_edge + skipped,
            }
        };
        let parts = &self.snapshot.store.parts;
        let build = || async {
            let purpose = arms.first().map_or_else(String::new, |arm| self.purpose(arm.0));
            if let Some(&(table, _)) =
                arms.first().filter(|first| patch && arms.iter().all(|arm| arm.0 == first.0))
                && let Some((base, added)) = &self.table(table).base
                && self.edges_are_rows(table)?
                && let Some(whole) = parts
                    .peek::<Adjacency>(&key_for(Some(base.id))?)
                    .filter(|whole| !whole.is_patched())
            {
                let (slots, skipped) = (
                    self.slots_of(table, added).await?,
                    self.rows(table).await? - count_rows(added),
                );
                let parts: Vec<_> = arms
                    .iter()
                    .map(|arm| oriented(arm, Arc::clone(&slots), skipped as u32))
                    .collect();
                return self
                    .work(count_rows(added), move |work| whole.appended(&parts, &purpose, work))
                    .await;
            }
            let slots = try_join_all(arms.iter().map(|arm| self.unsaved_slots(arm.0))).await?;
            let parts: Vec<_> =
                arms.iter().zip(slots).map(|(arm, slots)| oriented(arm, slots, 0)).collect();
            let sizes = [from.count(), to.count()];
            self.work(edges.count() + sizes[0] + sizes[1], move |work| {
                Adjacency::new(&parts, sizes, &purpose, work)
            })
            .await
        };
        let tables: Vec<_> = edges
            .tables
            .iter()
            .chain(&from.tables)
            .chain(&to.tables)
            .map(|&table| self.table(table))
            .collect();
        let adjacency = self.part(key_for(None)?, &tables, Wanted::ForItself, build).await?;
        if !adjacency.is_patched() {
            arms.iter().for_each(|arm| self.table(arm.0).indexed.store(true, Ordering::Relaxed));
        }
        let mut lists = if mirrored { adjacency.reversed() } else { Adjacency::clone(&adjacency) };
        // The part goes by first ids, and an empty table has the same one as the table after it.
        lists.undirected &= arms.iter().any(|arm| arm.1 && arms.contains(&(arm.0, false)));
        Ok(lists)
    }

    /// The slots of some rows of an edge table.
    async fn slots_of(&self, table: TableId, rows: &[RecordBatch]) -> Result<Arc<Slots>> {
        let side = async |end: &End| {
            let columns = self.columns(table, &end.columns)?.1;
            let batches = rows
                .iter()
                .map(|batch| batch.project(&columns))
                .collect::<std::result::Result<_, _>>()?;
            self.resolve(table, end, Loaded { batches, memory: Vec::new() }).await.map(Arc::new)
        };
        let (ends, purpose) = (
            [side(&self.ends(table)[0]).await?, side(&self.ends(table)[1]).await?],
            self.purpose(table),
        );
        self.work(0, move |work| Slots::new(ends, &purpose, work).map(Arc::new)).await
    }
}
