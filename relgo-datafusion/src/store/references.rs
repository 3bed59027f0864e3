//! Gets the vertices that the rows of an edge table refer to.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err};
use futures::future::try_join;
use relgo_core::Work;
use relgo_core::index::{Edit, Numbering, Referenced, References, resolve};

use super::index::{Indexer, strict_cast};
use super::key::{Columns, EndKey, Key};
use super::loaded::{Collector, Loaded};
use super::parts::Earlier;
use super::reading::count_rows;
use super::{EvictingPool, Values, digest};
use crate::error::into_core;
use crate::graph::types::{is_text_as_integer, keeps_order, referenced_as};
use crate::graph::{End, TableId};

/// References are resolved again, and not patched, if more than one row in this many has been written.
const RESOLVED_SHARE: usize = 4;

/// The columns that one end refers to, in the types in which they are compared.
struct Targets {
    columns: Vec<Arc<Values>>,
    types: Vec<DataType>,
    /// Set if they are the key that numbers the vertices.
    numbering: Option<Arc<Numbering>>,
    is_unique: bool,
}

impl Targets {
    fn count(&self) -> usize {
        self.columns[0].count()
    }

    /// What [`References::keys`] is for the first `count` of these vertices.
    fn keys(&self, count: usize, work: &Work) -> relgo_core::Result<[usize; 2]> {
        let digests =
            self.columns.iter().map(|values| values.digest(count, work).map(u128::to_le_bytes));
        Ok([count, digest(digests.collect::<relgo_core::Result<Vec<_>>>()?.concat()) as usize])
    }

    /// Calls `task` with the referring columns in `loaded` and these, in the same types.
    fn with<T>(
        &self,
        loaded: &Loaded,
        (pool, purpose): (&Arc<EvictingPool>, &str),
        task: impl FnOnce(&[Vec<ArrayRef>], Referenced<'_>) -> relgo_core::Result<T>,
    ) -> relgo_core::Result<T> {
        let is_typed = |batch: &RecordBatch| {
            let types = self.types.iter().zip(&self.columns);
            batch
                .columns()
                .iter()
                .zip(types)
                .all(|(column, (to, keys))| column.data_type() == to && keys.data_type() == to)
        };
        let mut typed = loaded.clone();
        if !loaded.batches.iter().all(is_typed) {
            let mut collector = Collector::new(pool, purpose.to_string());
            for batch in &loaded.batches {
                // The keys may have been too many for their type.
                let columns = batch.columns().iter().zip(self.types.iter().zip(&self.columns)).map(
                    |(column, (to, keys))| {
                        Ok(("", strict_cast(&strict_cast(column, to)?, keys.data_type())?, true))
                    },
                );
                let batch = RecordBatch::try_from_iter_with_nullable(
                    columns.collect::<relgo_core::Result<Vec<_>>>()?,
                )?;
                collector.push(batch).map_err(into_core)?;
            }
            typed = collector.finish().map_err(into_core)?;
        }
        let batches: Vec<_> = typed.batches.iter().map(|batch| batch.columns().to_vec()).collect();
        let columns: Vec<_> =
            self.columns.iter().map(|values| Arc::clone(values.array())).collect();
        task(&batches, Referenced { columns: &columns, numbering: self.numbering.as_deref() })
    }
}

impl<'a> Indexer<'a> {
    fn end_key(&self, table: TableId, end: &End) -> Result<EndKey> {
        Ok(EndKey {
            referring: self.columns(table, &end.columns)?,
            referenced: self.columns(end.vertex, &end.referenced)?,
            key: self.columns(end.vertex, &self.graph.elements[end.vertex].key)?,
        })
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
    pub(super) fn read_together(&self, table: TableId) -> Result<Option<Columns>> {
        let (ends, version) = (self.ends(table), self.table(table));
        let is_worth = version.is_text_file()
            || (version.is_read_from_files() && ends.iter().any(|end| end.implies));
        if !is_worth || self.end_keys(table)?.iter().any(EndKey::is_own_key) {
            return Ok(None);
        }
        let mut both = self.columns(table, &[&ends[0].columns[..], &ends[1].columns].concat())?;
        both.positions.sort_unstable();
        both.positions.dedup();
        Ok(Some(both))
    }

    /// The columns of `end` for every row of an edge table.
    pub(super) async fn referring_columns(&self, table: TableId, end: &End) -> Result<Loaded> {
        let columns = self.columns(table, &end.columns)?.positions;
        let Some(both) = self.read_together(table)? else {
            return self.read(table, &columns).await;
        };
        let read = || self.read(table, &both.positions);
        let loaded = self
            .snapshot
            .store
            .parts
            .get(Key::Ends(both.clone()), &[self.table(table)], read)
            .await?;
        let places: Vec<_> =
            columns.iter().filter_map(|column| both.positions.binary_search(column).ok()).collect();
        loaded.project(&places)
    }

    async fn targets(&self, table: TableId, end: &End) -> Result<Targets> {
        let ((types, is_unique), mut columns) = (self.compared(table, end)?, Vec::new());
        let is_key = is_unique && end.referenced == self.graph.elements[end.vertex].key;
        let numbering = Some(self.numbering(end.vertex).await?).filter(|_| is_key);
        for (name, to) in end.referenced.iter().zip(&types) {
            let from = self.column_type(end.vertex, name)?;
            columns.push(match is_text_as_integer(from, to) {
                true => self.values(end.vertex, referenced_as(name, from, to), to.clone()).await?,
                false => self.column(end.vertex, name, to.clone()).await?,
            });
        }
        Ok(Targets { columns, types, numbering, is_unique })
    }

    /// One end of every row of an edge table.
    pub async fn references(&self, table: TableId, side: usize) -> Result<Arc<References>> {
        let end = &self.ends(table)[side];
        let key = self.end_key(table, end)?;
        let (patch, build) = (
            |earlier| self.patched_references(table, end, &key, earlier),
            || self.resolve(table, end, &key),
        );
        self.part(
            &Key::References(key.clone()),
            &[self.table(table), self.table(end.vertex)],
            patch,
            build,
        )
        .await
    }

    async fn resolve(&self, table: TableId, end: &End, key: &EndKey) -> Result<References> {
        let (purpose, gaps) = (self.purpose(table), self.placement(table).gaps.clone());
        if key.is_own_key() {
            let numbering = self.numbering(end.vertex).await?;
            return self
                .work(numbering.count, move |work| {
                    References::to_same_row(&numbering, &gaps, &purpose, work)
                })
                .await;
        }
        let (loaded, targets) =
            try_join(self.referring_columns(table, end), self.targets(table, end)).await?;
        let is_followed = self.patches
            && targets.is_unique
            && self.table(table).is_versioned()
            && !self.table(table).identity.is_input();
        let pool = Arc::clone(&self.pool);
        self.work(count_rows(&loaded.batches) + targets.count(), move |work| {
            let mut references =
                targets.with(&loaded, (&pool, &purpose), |batches, vertices| {
                    resolve(batches, &gaps, vertices, &purpose, work)
                })?;
            references.keys =
                is_followed.then(|| targets.keys(targets.count(), work)).transpose()?;
            Ok(references)
        })
        .await
    }

    /// The `earlier` references, brought up to date with the rows that have changed and the vertices that have
    /// arrived. `None` if other vertices have changed their keys or their ids.
    async fn patched_references(
        &self,
        table: TableId,
        end: &End,
        key: &EndKey,
        earlier: Earlier<References>,
    ) -> Result<Option<Arc<References>>> {
        let (version, old, purpose) = (self.table(table), earlier.part, self.purpose(table));
        let Some(changes) = version.changes_since(earlier.version, &key.referring.positions) else {
            return Ok(None);
        };
        let rows =
            changes.rows_written() + changes.removed.iter().map(|ids| ids.len()).sum::<usize>();
        if key.is_own_key() {
            let count = self.numbering(end.vertex).await?.count;
            let extend = move |work: &Work| {
                changes
                    .keeps_vertices()
                    .then(|| old.with_same_rows(count, &purpose, work).map(Arc::new))
                    .transpose()
            };
            return self.work(rows, extend).await;
        }
        let count = version.layout.get().map_or(old.first.count(), |layout| layout.count);
        let Some([known, digest]) =
            old.keys.filter(|_| old.can_be_patched() && rows <= count / RESOLVED_SHARE + 64)
        else {
            return Ok(None);
        };
        let targets = Arc::new(self.targets(table, end).await?);
        let (start, unhashed) = (Arc::clone(&targets), targets.columns[0].rows_without_digest());
        let is_start =
            move |work: &Work| Ok(known <= start.count() && start.keys(known, work)?[1] == digest);
        if !targets.is_unique || !self.work(unhashed, is_start).await? {
            return Ok(None);
        }
        let loaded =
            version.read_written(&key.referring.positions, &changes, self.reading(table)).await?;
        let (pool, hashed) =
            (Arc::clone(&self.pool), if targets.numbering.is_some() { 0 } else { targets.count() });
        self.work(rows + old.dangling + hashed, move |work| {
            let mut references =
                targets.with(&loaded, (&pool, &purpose), |batches, vertices| {
                    let edit = Edit {
                        count,
                        removed: &changes.removed,
                        written: &changes.written,
                        batches,
                    };
                    old.patched(edit, vertices, &purpose, work)
                })?;
            references.keys = Some(targets.keys(targets.count(), work)?);
            Ok(Some(Arc::new(references)))
        })
        .await
    }
}
