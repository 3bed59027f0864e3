//! Gets the parts of the index that come from the keys of vertex tables.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};
use futures::future::try_join_all;
use relgo_core::Work;
use relgo_core::index::{KeyFault, Numbering, Referenced, resolve};

use super::Space;
use super::column::joined;
use super::index::{Indexer, strict_cast};
use super::key::Key;
use super::parts::Earlier;
use super::reading::count_rows;
use crate::graph::TableId;
use crate::graph::types::decoded;

impl Indexer<'_> {
    /// The ids of a vertex table. A duplicate or NULL key is an error.
    pub async fn numbering(&self, table: TableId) -> Result<Arc<Numbering>> {
        let (ids, key) = (self.vertex_ids(table).await?, &self.graph.elements[table].key);
        if ids.settled == ids.count || key.is_empty() {
            return Ok(ids);
        }
        let mut keys = Vec::new();
        for name in key {
            keys.push(
                Box::pin(self.column(table, name, decoded(self.column_type(table, name)?))).await?,
            );
        }
        let check = || {
            let purpose = self.purpose(table);
            self.work(ids.count - ids.settled, move |work| {
                let keys: Vec<_> = keys.iter().map(|values| Arc::clone(values.array())).collect();
                ids.with_later_keys(&keys, &purpose, work)
            })
        };
        let key = Key::LaterVertices(self.columns(table, key)?);
        self.without_fault(
            table,
            self.snapshot.store.parts.get(key, &[self.table(table)], check).await?,
        )
        .await
    }

    /// The same, before the keys of the vertices that were added have been looked at.
    pub(super) async fn vertex_ids(&self, table: TableId) -> Result<Arc<Numbering>> {
        let (key, version) =
            (self.columns(table, &self.graph.elements[table].key)?, self.table(table));
        let patch = |earlier: Earlier<Numbering>| {
            let changes = version
                .changes_since(earlier.version, &key.positions)
                .filter(|changes| changes.keeps_vertices());
            let ids = changes
                .map(|changes| earlier.part.extended(earlier.part.count + changes.rows_written()));
            std::future::ready(Ok(ids.map(Arc::new)))
        };
        let build = || async {
            let (loaded, purpose) = (self.read(table, &key.positions).await?, self.purpose(table));
            let (rows, width) = (count_rows(&loaded.batches), key.positions.len());
            let settled = self.placement(table).settled.unwrap_or(rows);
            let number = move |work: &Work| {
                let columns = (0..width).filter(|_| rows > 0).map(|column| {
                    let pieces: Vec<_> = loaded
                        .batches
                        .iter()
                        .map(|batch| Arc::clone(batch.column(column)))
                        .collect();
                    joined(&pieces, None, &purpose, work)
                });
                let columns = columns.collect::<relgo_core::Result<Vec<_>>>()?;
                drop(loaded);
                let arrays: Vec<_> =
                    columns.iter().map(|values| Arc::clone(values.array())).collect();
                Numbering::new([settled, rows], &arrays, &purpose, work)
            };
            self.work(rows, number).await
        };
        self.without_fault(
            table,
            self.part(&Key::Numbering(key.clone()), &[version], patch, build).await?,
        )
        .await
    }

    async fn without_fault(
        &self,
        table: TableId,
        numbering: Arc<Numbering>,
    ) -> Result<Arc<Numbering>> {
        let Some(fault @ (KeyFault::Null(mut row) | KeyFault::Duplicate(mut row))) =
            numbering.fault
        else {
            return Ok(numbering);
        };
        let (element, mut shown) = (&self.graph.elements[table], Vec::new());
        let key = self.columns(table, &element.key)?;
        for batch in Box::pin(self.read(table, &key.positions)).await?.batches {
            if row < batch.num_rows() {
                shown = batch
                    .columns()
                    .iter()
                    .map(|c| Ok(ScalarValue::try_from_array(c, row)?.to_string()))
                    .collect::<Result<_>>()?;
                break;
            }
            row -= batch.num_rows();
        }
        let problem = if matches!(fault, KeyFault::Null(_)) {
            "has a NULL in it"
        } else {
            "occurs more than once"
        };
        let (graph, name, columns) =
            (&self.graph.name.table, &element.table.table, element.key.join(", "));
        exec_err!(
            "the key ({columns}) = ({}) of table \"{name}\" {problem}, so it cannot identify a vertex of graph \"{graph}\"",
            shown.join(", ")
        )
    }

    /// The ids of `space` in the order that a fresh index would give their vertices, unless they are in it.
    pub fn in_fresh_order(&self, space: &Space) -> Option<Vec<u32>> {
        // With no key, that is the order of the rows.
        let has_jumps = |table: TableId| {
            self.graph.elements[table].key.is_empty() && !self.placement(table).jumps.is_empty()
        };
        if space.is_in_key_order() && !space.tables.iter().any(|&table| has_jumps(table)) {
            return None;
        }
        let mut ids = Vec::with_capacity(space.count());
        for ((&table, numbering), &first) in
            space.tables.iter().zip(&space.numberings).zip(&space.starts)
        {
            ids.extend(numbering.ids_by_key().map(|id| first + id));
            if has_jumps(table) {
                let positions = self.placement(table).positions(false);
                ids[first as usize..].sort_by_key(|&id| positions.of(id - first));
            }
        }
        Some(ids)
    }

    /// Whether any of its tables has vertices that were added since it was numbered.
    pub fn has_later_vertices(&self) -> bool {
        self.tables().any(|(table, _)| {
            !self.graph.elements[table].is_edge() && self.placement(table).settled.is_some()
        })
    }

    /// Has the vertices of `tables` numbered in key order from the next time that they are pinned: by this query,
    /// unless it has a match that will run on their present ids. With `will_run`, it has one from now on.
    pub async fn want_key_order(&self, tables: &[TableId], will_run: bool) -> Result<()> {
        let mut unordered = Vec::new();
        for &table in tables {
            unordered.extend(
                (!self.numbering(table).await?.is_in_key_order()).then(|| self.table(table)),
            );
        }
        let mut are_ids_in_use = self.snapshot.are_ids_in_use.lock();
        unordered.into_iter().for_each(|table| self.snapshot.settle(table, !*are_ids_in_use));
        *are_ids_in_use |= will_run;
        Ok(())
    }

    /// Whether no two vertices of these tables, which have keys of one column, have equal keys.
    pub async fn keys_are_disjoint(
        &self,
        tables: [TableId; 2],
        data_type: &DataType,
    ) -> Result<bool> {
        let key = |table: TableId| &self.graph.elements[table].key;
        let build = || async {
            let keys = try_join_all(
                tables.map(|table| self.column(table, &key(table)[0], data_type.clone())),
            )
            .await?;
            let purpose = self.purpose(tables[0]);
            self.work(keys[0].count() + keys[1].count(), move |work| {
                let (columns, rows) = (
                    [Arc::clone(keys[0].array())],
                    vec![strict_cast(keys[1].array(), keys[0].data_type())?],
                );
                let found = resolve(
                    &[rows],
                    &[],
                    Referenced { columns: &columns, numbering: None },
                    &purpose,
                    work,
                )?;
                Ok(found.dangling == found.first.count())
            })
            .await
        };
        let columns =
            [self.columns(tables[0], key(tables[0]))?, self.columns(tables[1], key(tables[1]))?];
        Ok(*self
            .snapshot
            .store
            .parts
            .get(Key::Disjoint(columns, data_type.clone()), &tables.map(|t| self.table(t)), build)
            .await?)
    }
}
