//! Writes the parts that one query uses to the location.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use datafusion::common::{Result, exec_datafusion_err, resources_datafusion_err};
use parking_lot::Mutex;
use relgo_core::index::{Adjacency, Arrays, Stored};

use super::manifest::{FORMAT, Manifest, Recipe, hex};
use super::{Location, Saved, ipc};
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

    /// Returns the size of the file.
    async fn save(
        &self,
        recipe: &Recipe,
        arrays: impl FnOnce() -> Arrays + Send + 'static,
    ) -> Result<u64> {
        let (location, tidy) = (self.location.clone(), !self.tidied.swap(true, Ordering::Relaxed));
        let encoded = blocking(&self.pool, 1, usize::MAX, move |work| {
            if tidy {
                location.remove_leftovers();
            }
            let arrays = arrays();
            // The IPC writer has a copy of its own.
            let memory = work.reserve("saving the index", ipc::size(&arrays) * 2)?;
            let bytes = ipc::encode(&arrays, work)?;
            Ok((bytes.clone(), hex(ipc::checksum(&bytes, work)?), memory))
        });
        let (bytes, checksum, _memory) = encoded.await?;
        let manifest = Manifest {
            format: FORMAT,
            recipe: recipe.clone(),
            bytes: bytes.len() as u64,
            checksum,
        };
        let written = self.location.write(&manifest, bytes).await;
        self.has_failed.fetch_or(written.is_err(), Ordering::Relaxed);
        written.map(|()| manifest.bytes)
    }

    /// A query has its answer whether or not its index can be saved.
    pub(super) async fn save_or_warn(
        &self,
        recipe: &Recipe,
        arrays: impl FnOnce() -> Arrays + Send + 'static,
    ) {
        if !self.has_failed.load(Ordering::Relaxed)
            && let Err(error) = self.save(recipe, arrays).await
        {
            log::warn!(
                "a part of the index could not be saved in {}: {}",
                self.location.url,
                error.message()
            );
        }
    }

    /// Saves the counts that the plan search has added to GLogue.
    pub async fn save_statistics(&self) {
        let used = self.used.lock().clone();
        for (saved, _, lists) in used {
            if let Some(lists) = lists.as_ref().and_then(Weak::upgrade)
                && saved.counts.swap(lists.known_counts(), Ordering::Relaxed)
                    != lists.known_counts()
            {
                let recipe = saved.described.recipe.statistics();
                self.save_or_warn(&recipe, move || lists.counts_to_arrays()).await;
            }
        }
    }

    /// The size of the saved part, if it looks whole.
    async fn saved_size(&self, recipe: &Recipe) -> Option<u64> {
        let stem = recipe.stem();
        let (manifest, size) =
            futures::join!(self.location.manifest(&stem), self.location.size(&stem));
        manifest
            .ok()?
            .filter(|saved| saved.recipe == *recipe && Some(saved.bytes) == size)
            .and(size)
    }

    /// Makes sure that other processes will find every part that has been asked for, and returns their
    /// size. With `again`, even those that look whole are written.
    pub async fn publish(&self, again: bool) -> Result<u64> {
        let used = self.used.lock().clone();
        let publish = async |(saved, part, _): Used| {
            let recipe = &saved.described.recipe;
            if !again && let Some(size) = self.saved_size(recipe).await {
                return Ok(size);
            }
            let part = part.upgrade().ok_or_else(|| {
                resources_datafusion_err!("the index was evicted before it could be saved")
            })?;
            self.save(recipe, move || part.to_arrays()).await.map_err(
                |error| match is_out_of_memory(&error) {
                    true => error,
                    false => exec_datafusion_err!(
                        "the index cannot be saved for the workers in {}: {}",
                        self.location.url,
                        error.message()
                    ),
                },
            )
        };
        Ok(futures::future::try_join_all(used.into_iter().map(publish)).await?.into_iter().sum())
    }
}
