//! Gets the slots of edge tables, and the neighbour lists that are made of them.

use std::sync::Arc;

use datafusion::common::Result;
use futures::future::{try_join, try_join_all};
use relgo_core::index::{Adjacency, Orientation, Slots};

use super::key::{ArmKey, Key};
use super::parts::Earlier;
use super::{Indexer, Space, Table};
use crate::error::is_out_of_memory;
use crate::graph::TableId;

impl Indexer<'_> {
    pub(super) fn with_vertices(&self, table: TableId) -> [&Arc<Table>; 3] {
        let [source, destination] = self.graph.elements[table].vertices(false);
        [table, source, destination].map(|table| self.table(table))
    }

    pub async fn slots(&self, table: TableId) -> Result<Arc<Slots>> {
        let ends = || async {
            // With a limit, the columns of only one end are held at a time.
            if self.pool.limit().is_some() {
                return Ok((self.references(table, 0).await?, self.references(table, 1).await?));
            }
            try_join(self.references(table, 0), self.references(table, 1)).await
        };
        // Slots are saved as the references that they are made from.
        if self.saving.is_some() {
            Box::pin(ends()).await?;
        }
        let build = || async {
            let ((source, destination), purpose) = (ends().await?, self.purpose(table));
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

    /// The number of edges of `table`, and the number of its rows that make none.
    pub async fn census(&self, table: TableId) -> Result<(usize, usize)> {
        let slots = self.slots(table).await?;
        self.work(slots.count() / 16, move |work| slots.census(work)).await
    }

    /// Notes that the query is expected to spend so many `nanoseconds` on the lists that it has got.
    pub fn note_cost(&self, nanoseconds: f64) {
        self.slowed_lists.lock().drain(..).for_each(|lists| lists.wear(nanoseconds));
    }

    fn arm_keys(&self, arms: &[(TableId, bool)], spaces: [&Space; 3]) -> Result<Vec<ArmKey>> {
        let key = |&(table, reversed): &(TableId, bool)| {
            let ([a, b], mut ends) =
                (self.graph.elements[table].vertices(reversed), self.end_keys(table)?);
            ends.rotate_left(usize::from(reversed));
            let place = |side: usize| {
                spaces[side]
                    .tables
                    .binary_search(&[a, b, table][side])
                    .expect("an arm fits its variables")
            };
            let places = [0, 1, 2].map(place);
            let skips_loops = reversed && a == b && arms.contains(&(table, false));
            Ok(ArmKey {
                ends,
                skips_loops,
                places,
                firsts: [0, 1, 2].map(|side| spaces[side].starts[places[side]]),
            })
        };
        arms.iter().map(key).collect()
    }

    async fn oriented(
        &self,
        arms: &[(TableId, bool)],
        keys: &[ArmKey],
    ) -> Result<Vec<Orientation>> {
        let slots = try_join_all(arms.iter().map(|arm| self.slots(arm.0))).await?;
        let parts = arms.iter().zip(keys).zip(slots).map(|((&(_, reversed), key), slots)| {
            let [first_from, first_to, first_edge] = key.firsts;
            Orientation {
                slots,
                reversed,
                skip_loops: key.skips_loops,
                first_from,
                first_to,
                first_edge,
            }
        });
        Ok(parts.collect())
    }

    /// The lists from the vertices of `from` to those of `to`, along `arms`: edge tables, each with
    /// whether it is followed backwards. A reader that `reads_all` of them gets them without a patch.
    pub async fn adjacency(
        &self,
        arms: &[(TableId, bool)],
        edges: &Space,
        [from, to]: [&Space; 2],
        reads_all: bool,
    ) -> Result<Adjacency> {
        // A term and its mirror image share one index.
        let mirrored = arms
            .first()
            .is_some_and(|&(table, reversed)| reversed && !arms.contains(&(table, false)));
        let spaces = if mirrored { [to, from, edges] } else { [from, to, edges] };
        let arms: Vec<_> =
            arms.iter().map(|&(table, reversed)| (table, reversed != mirrored)).collect();
        let (keys, sizes) = (self.arm_keys(&arms, spaces)?, [spaces[0].count(), spaces[1].count()]);
        let (size, purpose) = (edges.count() + sizes[0] + sizes[1], || {
            arms.first().map_or_else(String::new, |arm| self.purpose(arm.0))
        });
        let patch = |earlier: Earlier<Adjacency>| async {
            let (parts, purpose, lists) =
                (Box::pin(self.oriented(&arms, &keys)).await?, purpose(), earlier.part);
            self.work(size, move |work| {
                Ok(lists.patched(&parts, sizes, &purpose, work)?.map(Arc::new))
            })
            .await
        };
        let build = || async {
            let (parts, purpose) = (Box::pin(self.oriented(&arms, &keys)).await?, purpose());
            self.work(size, move |work| Adjacency::new(&parts, sizes, &purpose, work)).await
        };
        let versions = spaces
            .map(|space| space.tables.iter().map(|&table| self.table(table)).collect::<Vec<_>>());
        let series =
            versions.each_ref().map(|tables| tables.iter().map(|table| table.series.id).collect());
        let (key, tables) = (
            Key::Adjacency(keys.clone(), series, sizes),
            [&versions[2][..], &versions[0], &versions[1]].concat(),
        );
        let mut part = self.part(&key, &tables, patch, build).await?;
        // Saved lists leave the ends of their edges to the saved references. Those of one table are read by
        // operators, and those of a table whose changes cannot be seen are compared with the next query's.
        let has_ends = arms.len() == 1 && keys[0].firsts == [0; 3] && !part.is_saved_with_ends();
        let is_compared = self.patches && tables.iter().any(|table| !table.is_versioned());
        let mut better = None;
        // Asking for the references also has them saved for workers.
        if (has_ends && self.saving.is_some()) || (part.lacks_ends() && (has_ends || is_compared)) {
            let parts = Box::pin(self.oriented(&arms, &keys)).await?;
            better = part.lacks_ends().then(|| part.holding(&parts));
        }
        if part.is_worn() || (reads_all && part.is_patched()) {
            let (slowed, purpose) =
                (better.clone().unwrap_or_else(|| Adjacency::clone(&part)), purpose());
            match self.work(size, move |work| slowed.smoothed(&purpose, work)).await {
                Err(error) if is_out_of_memory(&error) => {}
                smoothed => better = Some(smoothed?),
            }
        }
        if let Some(better) = better {
            part = Arc::new(better);
            self.snapshot.store.parts.replace(&key, &tables, Arc::clone(&part));
            // That notes it as the part which the query uses.
            self.part(&key, &tables, |_| std::future::ready(Ok(None)), build).await?;
        }
        let lists = Adjacency::clone(&part);
        self.slowed_lists.lock().extend(lists.is_slowed().then(|| lists.clone()));
        let mut lists = if mirrored { lists.reversed() } else { lists };
        // Lists go by first ids, and an empty table has the same one as the table after it.
        lists.undirected &= arms.iter().any(|arm| arm.1 && arms.contains(&(arm.0, false)));
        Ok(lists)
    }
}
