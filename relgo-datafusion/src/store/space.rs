//! Numbers the elements of a variable.

use std::sync::Arc;

use datafusion::common::Result;
use relgo_core::Work;
use relgo_core::index::{Arrays, Numbering, Rebase, Stored, check_size};
use relgo_core::memory::Reservation;

use super::Indexer;
use super::key::{Columns, Key};
use super::reading::count_rows;
use crate::error::from_core;
use crate::graph::TableId;

/// The ids of a variable: those of its tables, one table after another.
#[derive(Clone, Debug, Default)]
pub(crate) struct Space {
    pub tables: Vec<TableId>,
    /// The first id of each table, and then the number of ids.
    pub starts: Vec<u32>,
    /// For a variable of vertices, those of each table.
    pub numberings: Vec<Arc<Numbering>>,
}

impl Space {
    pub fn count(&self) -> usize {
        self.starts.last().map_or(0, |&count| count as usize)
    }

    /// Whether the ids of each table are in the order of its keys.
    pub fn is_in_key_order(&self) -> bool {
        self.numberings.iter().all(|numbering| numbering.is_in_key_order())
    }

    /// The ids of `table`.
    pub fn ids(&self, table: TableId) -> Option<std::ops::Range<u32>> {
        self.tables
            .binary_search(&table)
            .ok()
            .map(|index| self.starts[index]..self.starts[index + 1])
    }

    /// The position of the table that `id` belongs to, and its id there.
    #[inline]
    pub fn locate(&self, id: u32) -> (usize, usize) {
        let index = self.starts.partition_point(|&start| start <= id) - 1;
        (index, (id - self.starts[index]) as usize)
    }

    pub fn rebase_to(&self, other: &Self) -> Rebase {
        let runs = self.tables.iter().filter_map(|&table| {
            let (here, there) = (self.ids(table)?, other.ids(table)?);
            Some((here.start, here.end - here.start, there.start))
        });
        Rebase { runs: runs.collect() }
    }
}

impl Indexer<'_> {
    async fn rows(&self, table: TableId) -> Result<usize> {
        let version = self.table(table);
        if let Some(&rows) = version.rows.get().filter(|_| self.saving.is_none()) {
            return Ok(rows);
        }
        let count = || async {
            match version.rows.get() {
                Some(&rows) => Ok(Rows(rows)),
                None => Ok(Rows(count_rows(&self.read(table, &[]).await?.batches))),
            }
        };
        let known = |_| {
            std::future::ready(Ok(version.layout.get().map(|layout| Arc::new(Rows(layout.rows())))))
        };
        Ok(self
            .part(&Key::Rows(Columns::of(version, Vec::new())), &[version], known, count)
            .await?
            .0)
    }

    /// The number of ids of an element table.
    pub(super) async fn count(&self, table: TableId) -> Result<usize> {
        Ok(match self.graph.elements[table].is_edge() {
            false => self.vertex_ids(table).await?.count,
            true if self.edges_are_rows(table)? => {
                self.rows(table).await? + self.placement(table).missing()
            }
            true => self.slots(table).await?.count(),
        })
    }

    /// The ids of a variable that ranges over `tables`, which are sorted.
    pub async fn space(&self, tables: &[TableId]) -> Result<Space> {
        let (mut starts, mut numberings) = (vec![0], Vec::new());
        for &table in tables {
            let count = if self.graph.elements[table].is_edge() {
                self.count(table).await?
            } else {
                numberings.push(self.numbering(table).await?);
                numberings[numberings.len() - 1].count
            };
            let total = count + starts[starts.len() - 1] as usize;
            check_size(total, "a variable of the pattern").map_err(from_core)?;
            starts.push(total as u32);
        }
        Ok(Space { tables: tables.to_vec(), starts, numberings })
    }
}

/// The number of a table's rows.
struct Rows(usize);

impl Stored for Rows {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[self.0]);
        arrays
    }

    fn from_arrays(
        arrays: &Arrays,
        _memory: Box<dyn Reservation>,
        _work: &Work,
    ) -> relgo_core::Result<Self> {
        arrays.numbers("facts").map(|[rows]| Self(rows))
    }
}
