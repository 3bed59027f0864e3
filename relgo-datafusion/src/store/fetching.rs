//! Decides where a part comes from: memory, the location, its earlier self, or the tables.

use std::sync::Arc;

use datafusion::common::Result;
use relgo_core::index::Stored;

use super::key::Key;
use super::parts::{Earlier, Entry};
use super::saved::{Saved, Saving};
use super::{Indexer, Table};
use crate::error::is_out_of_memory;

impl Indexer<'_> {
    /// The part that has `key`: from memory, else by `patch` from its earlier self in memory, else from the location,
    /// where it may need `patch` too, else by `build`.
    /// The first of `tables` is the one whose rows it is made of.
    pub(super) async fn part<T, P, B>(
        &self,
        key: &Key,
        tables: &[&Arc<Table>],
        patch: impl FnOnce(Earlier<T>) -> P,
        build: impl FnOnce() -> B,
    ) -> Result<Arc<T>>
    where
        T: Stored,
        P: Future<Output = Result<Option<Arc<T>>>>,
        B: Future<Output = Result<T>>,
    {
        let entry = self.snapshot.store.parts.entry(key, tables);
        let patch = |earlier| async {
            match patch(earlier).await {
                // The earlier part has gone now, and left its memory.
                Err(error) if is_out_of_memory(&error) => Ok(None),
                outcome => outcome,
            }
        };
        if let Some(saving) = self.saving_of(tables) {
            return Box::pin(self.saved_part(saving, (key, &entry), tables, patch, build)).await;
        }
        entry
            .get(|| async {
                if let Some((earlier, _)) = self.take_over(key, &entry, tables)
                    && let Some(patched) = patch(earlier).await?
                {
                    return Ok(patched);
                }
                build().await.map(Arc::new)
            })
            .await
    }

    /// [`super::parts::Parts::take_over`], for a part that later queries could use.
    pub(super) fn take_over<T: Stored>(
        &self,
        key: &Key,
        entry: &Arc<Entry>,
        tables: &[&Arc<Table>],
    ) -> Option<(Earlier<T>, Option<Arc<Saved>>)> {
        let is_kept = self.patches
            && tables.iter().any(|table| table.is_versioned())
            && !tables.iter().any(|table| table.identity.is_input());
        is_kept.then(|| self.snapshot.store.parts.take_over(key, entry))?
    }

    /// Where the parts that are made of `tables` are saved, if they are.
    pub(super) fn saving_of(&self, tables: &[&Arc<Table>]) -> Option<&Arc<Saving>> {
        let is_passing =
            |table: &&Arc<Table>| table.identity.is_input() || self.passing.contains(&table.id);
        self.saving.as_ref().filter(|_| !tables.iter().any(is_passing))
    }

    /// Where other processes find all of its parts, if they do.
    pub fn shared_saving(&self) -> Option<&Arc<Saving>> {
        self.saving.as_ref().filter(|_| self.passing.is_empty())
    }
}
