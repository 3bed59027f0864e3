//! Writes the parts that one query uses to the location.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use datafusion::common::{Result, exec_datafusion_err, resources_datafusion_err};
use parking_lot::Mutex;
use relgo_core::index::{Adjacency, Arrays, Stored};

use super::arrow_files::Contents;
use super::manifest::{Manifest, Recipe};
use super::opening::Files;
use super::recipe::Described;
use super::{Location, Saved};
use crate::error::is_out_of_memory;
use crate::store::{EvictingPool, blocking};

/// A part that a query reads. Holding it weakly lets it be evicted.
type Used = (Arc<Saved>, Weak<dyn Stored>, Option<Weak<Adjacency>>);

/// One query's dealings with the location.
pub(crate) struct Saving {
    pub location: Location,
    /// Whether the tables themselves are out of reach, so that a missing part cannot be built.
    pub(super) only_opens: bool,
    pub(super) used: Mutex<Vec<Used>>,
    /// Set once a write has failed. A store that is down takes seconds to say so, each time.
    pub(super) has_failed: AtomicBool,
    pool: Arc<EvictingPool>,
    tidied: AtomicBool,
}

impl std::fmt::Debug for Saving {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Saving").field(&self.location.url).finish()
    }
}

impl Saving {
    pub fn new(location: Location, only_opens: bool, pool: &Arc<EvictingPool>) -> Arc<Self> {
        let (used, has_failed, tidied) = Default::default();
        Arc::new(Self { location, only_opens, used, has_failed, pool: Arc::clone(pool), tidied })
    }

    /// The manifests for any version of a part that is about to be saved, if they can be read.
    pub(super) async fn files(&self, described: &Described) -> Option<Files> {
        if self.has_failed.load(Ordering::Relaxed) {
            return None;
        }
        self.location.files(described).await.ok().flatten()
    }

    /// [`Location::write`], after a look for what killed writers have left.
    async fn save(
        &self,
        described: (Recipe, Vec<String>),
        base: Option<String>,
        arrays: impl FnOnce() -> Arrays + Send + 'static,
    ) -> Result<(Manifest, Option<Contents>)> {
        if !self.tidied.swap(true, Ordering::Relaxed) {
            let location = self.location.clone();
            let tidy = move |_: &_| {
                location.remove_leftovers();
                Ok(())
            };
            blocking(&self.pool, 1, usize::MAX, tidy).await?;
        }
        let written = self.location.write(described, base, arrays, &self.pool).await;
        self.has_failed.fetch_or(written.is_err(), Ordering::Relaxed);
        written
    }

    /// A query has its answer whether or not its index can be saved.
    pub(super) async fn save_or_warn(
        &self,
        described: (Recipe, Vec<String>),
        base: Option<String>,
        arrays: impl FnOnce() -> Arrays + Send + 'static,
    ) -> Option<(Manifest, Option<Contents>)> {
        if self.has_failed.load(Ordering::Relaxed) {
            return None;
        }
        let warn = |error: &datafusion::common::DataFusionError| {
            log::warn!(
                "a part of the index could not be saved in {}: {}",
                self.location.url,
                error.message()
            );
        };
        self.save(described, base, arrays).await.inspect_err(warn).ok()
    }

    /// Saves the counts that the plan search has added to GLogue.
    pub async fn save_statistics(&self) {
        let used = self.used.lock().clone();
        for (saved, _, lists) in used {
            if let Some(lists) = lists.as_ref().and_then(Weak::upgrade)
                && saved.counts.swap(lists.known_counts(), Ordering::Relaxed)
                    != lists.known_counts()
            {
                let described =
                    (saved.described.recipe.statistics(), saved.described.owners.clone());
                self.save_or_warn(described, None, move || lists.counts_to_arrays()).await;
            }
        }
    }

    /// The memory that another process needs for the saved part, if that looks whole.
    async fn memory_for(&self, saved: &Saved) -> Option<u64> {
        let (files, mut memory) = (self.location.files(&saved.described).await.ok()??, 0);
        let Files { root, patch, .. } = files.of(&saved.described)?;
        for manifest in [root].into_iter().chain(patch) {
            self.location
                .size(&manifest.recipe.stem())
                .await
                .filter(|&size| size == manifest.bytes)?;
            memory += self.location.memory_for(manifest.bytes);
        }
        Some(memory)
    }

    /// Makes sure that other processes will find every part that has been asked for, and returns the memory that
    /// they need for them. With `again`, even those that look whole are written.
    pub async fn publish(&self, again: bool) -> Result<u64> {
        let used = self.used.lock().clone();
        let publish = async |(saved, part, _): Used| {
            if !again && let Some(memory) = self.memory_for(&saved).await {
                return Ok(memory);
            }
            let part = part.upgrade().ok_or_else(|| {
                resources_datafusion_err!("the index was evicted before it could be saved")
            })?;
            let described = (saved.described.recipe.clone(), saved.described.owners.clone());
            match self.save(described, None, move || part.to_arrays()).await {
                Ok((manifest, _)) => Ok(self.location.memory_for(manifest.bytes)),
                Err(error)
                    if is_out_of_memory(&error) || crate::store::damage::is_damage(&error) =>
                {
                    Err(error)
                }
                Err(error) => Err(exec_datafusion_err!(
                    "the index cannot be saved for the workers in {}: {}",
                    self.location.url,
                    error.message()
                )),
            }
        };
        Ok(futures::future::try_join_all(used.into_iter().map(publish)).await?.into_iter().sum())
    }
}
