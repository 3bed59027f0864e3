//! Saves the parts of the index under `relgo.index_location`, and opens them in place of building.
//!
//! Each part is an Arrow file with a manifest of its own, so writers share no file that they would
//! have to update. `docs/scaling.md` describes the format.

mod ipc;
mod location;
mod manifest;
mod recipe;
mod saving;
mod transfer;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{ResolvedTableReference, Result, exec_err};
use futures::FutureExt;
use relgo_core::index::{Adjacency, Arrays, Stored};
use relgo_core::memory::{Pool, Reservation};

pub(crate) use location::Location;
use manifest::{Manifest, Recipe, hex};
pub(crate) use saving::Saving;

use super::identity::Identity;
use super::parts::Key;
use super::{Indexer, Table};
use crate::error::from_core;

/// The bytes that take as long to check as one row takes to index.
const BYTES_PER_ROW: usize = 64;
/// In the error of a process that cannot open what a plan names.
pub(crate) const CANNOT_BE_OPENED: &str = "that cannot be opened here";

#[derive(Debug)]
struct Described {
    recipe: Recipe,
    identities: Vec<Arc<Identity>>,
}

/// Where a part in memory has last been saved, or opened from.
#[derive(Debug)]
pub(super) struct Saved {
    url: Arc<str>,
    described: Described,
    /// How many of GLogue's counts it had when they were last saved.
    counts: AtomicUsize,
}

/// Whether a part is saved, or is only a step towards one that is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    ForItself,
    ForAnother,
}

impl Indexer<'_> {
    /// The part: from memory, else from the location, else built.
    pub(super) async fn part<T: Stored, F: Future<Output = Result<T>>>(
        &self,
        key: Key,
        tables: &[&Arc<Table>],
        wanted: Wanted,
        build: impl FnOnce() -> F,
    ) -> Result<Arc<T>> {
        match self.saving.as_ref().filter(|_| !tables.iter().any(|table| table.identity.is_input()))
        {
            None => self.snapshot.store.parts.get(key, tables, build).await,
            Some(saving) => Box::pin(self.saved_part(saving, key, tables, wanted, build)).await,
        }
    }

    async fn saved_part<T: Stored, F: Future<Output = Result<T>>>(
        &self,
        saving: &Saving,
        key: Key,
        tables: &[&Arc<Table>],
        wanted: Wanted,
        build: impl FnOnce() -> F,
    ) -> Result<Arc<T>> {
        let (parts, url) = (&self.snapshot.store.parts, &saving.location.url);
        let state = parts.saved_state(&key, tables);
        let noted = |described: Described, part: &T| {
            let lists = (part as &dyn Any).downcast_ref::<Adjacency>();
            lists.inspect(|lists| lists.name(described.recipe.name()));
            self.snapshot
                .store
                .saved
                .lock()
                .insert(described.recipe.stem(), described.recipe.name());
            let counts = lists.map_or(0, Adjacency::known_counts).into();
            Some(Arc::new(Saved { url: Arc::clone(url), described, counts }))
        };
        let open_or_build = || async {
            let described = self.recipe(&key).await?;
            let Some((arrays, memory)) = self.open_saved(saving, &described).await? else {
                return build().await;
            };
            let part = T::from_arrays(&arrays, memory).map_err(from_core)?;
            if let Some(lists) =
                (&part as &dyn Any).downcast_ref::<Adjacency>().filter(|_| !saving.only_opens)
            {
                let statistics = Described {
                    recipe: described.recipe.statistics(),
                    identities: described.identities.clone(),
                };
                self.open_saved(saving, &statistics)
                    .await?
                    .inspect(|(arrays, _)| lists.add_counts(arrays));
            }
            *state.lock().await = noted(described, &part);
            Ok(part)
        };
        let part = parts.get(key.clone(), tables, open_or_build).await?;
        if wanted == Wanted::ForAnother || saving.only_opens {
            return Ok(part);
        }
        let mut state = state.lock().await;
        if state.as_ref().is_none_or(|saved| saved.url != *url) {
            let described = self.recipe(&key).await?;
            let to_save = Arc::clone(&part);
            saving.save_or_warn(&described.recipe, move || to_save.to_arrays()).await;
            *state = noted(described, &part);
        }
        let lists = (Arc::clone(&part) as Arc<dyn Any + Send + Sync>).downcast().ok();
        let stored: Arc<dyn Stored> = Arc::clone(&part) as _;
        let mut used = saving.used.lock();
        let new = state
            .iter()
            .find(|saved| !used.iter().any(|entry| Arc::ptr_eq(&entry.0, saved)))
            .cloned();
        used.extend(
            new.map(|saved| (saved, Arc::downgrade(&stored), lists.as_ref().map(Arc::downgrade))),
        );
        Ok(part)
    }

    /// The arrays of a part, if they are there and can be trusted.
    async fn open_saved(
        &self,
        saving: &Saving,
        described: &Described,
    ) -> Result<Option<(Arrays, Box<dyn Reservation>)>> {
        let (location, recipe) = (&saving.location, &described.recipe);
        let (stem, store) = (recipe.stem(), &self.snapshot.store);
        if saving.has_failed.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let problem = match location.manifest(&stem).await {
            Ok(None) if !saving.only_opens => return Ok(None),
            Ok(None) => "is missing".to_string(),
            Ok(Some(manifest)) if manifest.recipe == *recipe => {
                match self.check(location, &manifest).await? {
                    Ok(opened) => return Ok(Some(opened)),
                    Err(problem) => {
                        // A worker leaves that to its coordinator, which may have replaced it by now.
                        if problem.starts_with("is damaged") && !saving.only_opens {
                            location.remove(&stem).await;
                        }
                        problem
                    }
                }
            }
            Ok(Some(manifest)) => {
                let sources = recipe.sources.iter().zip(&described.identities);
                let changed: Vec<_> = sources
                    .filter(|(source, _)| !manifest.recipe.sources.contains(source))
                    .collect();
                for (_, identity) in if saving.only_opens { &[] } else { &changed[..] } {
                    identity.swept.get_or_init(|| sweep(location, identity).boxed()).await;
                }
                // A table that changes under a running process, or in a database, is no news.
                if !saving.only_opens
                    && (store.is_in_database.load(Ordering::Relaxed)
                        || store.saved.lock().get(&stem) == Some(&manifest.recipe.name()))
                {
                    return Ok(None);
                }
                match changed.first().and_then(|(source, _)| source.table.split('@').next()) {
                    Some(table) => format!("is stale: table {table} has changed"),
                    None => "is damaged: its manifest is for another part".to_string(),
                }
            }
            Err(problem) => problem,
        };
        let (graph, file) = (&self.graph.name.table, location.shown(&stem));
        if saving.only_opens {
            return exec_err!(
                "the plan names a snapshot of graph \"{graph}\" {CANNOT_BE_OPENED}: {file} {problem}"
            );
        }
        log::warn!("the saved index {file} {problem}. Rebuilding it");
        Ok(None)
    }

    /// Reads a part's file. The inner error says why it cannot be trusted.
    async fn check(
        &self,
        location: &Location,
        manifest: &Manifest,
    ) -> Result<Result<(Arrays, Box<dyn Reservation>), String>> {
        let mut memory =
            self.pool.reserve(&format!("the saved index of graph \"{}\"", self.graph.name.table));
        // A damaged manifest may ask for too much, and then the file's real size shows the damage.
        let reserved = memory.resize(manifest.bytes as usize).map_err(from_core);
        let stem = manifest.recipe.stem();
        if reserved.is_err() && location.size(&stem).await == Some(manifest.bytes) {
            reserved?;
        }
        let bytes = match location.arrays(&stem, manifest.bytes).await {
            Ok(bytes) => bytes,
            Err(problem) => return Ok(Err(problem)),
        };
        let expected = manifest.checksum.clone();
        let arrays = self.work(bytes.len() / BYTES_PER_ROW, move |work| {
            Ok(match hex(ipc::checksum(&bytes, work)?) == expected {
                true => ipc::decode(bytes).map_err(|error| format!("is damaged: {error}")),
                false => Err("is damaged: its checksum is not the manifest's".to_string()),
            })
        });
        Ok(arrays.await?.map(|arrays| (arrays, memory)))
    }
}

/// Removes the parts that were built from other versions of a table than `identity`.
async fn sweep(location: &Location, identity: &Identity) {
    let is_replaced = |source: &manifest::SourceTable| {
        source.table == identity.place
            && identity.known(&source.columns).map(hex).as_ref() != Some(&source.fingerprint)
    };
    location.remove_where(&|manifest| manifest.recipe.sources.iter().any(is_replaced)).await;
}

impl Location {
    /// Removes the parts that were built from the table `name`.
    pub async fn remove_table(&self, name: &ResolvedTableReference) {
        let name = name.to_string();
        let is_of_table = |source: &manifest::SourceTable| {
            source
                .table
                .strip_prefix(&name)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['@', ' ']))
        };
        self.remove_where(&|manifest| manifest.recipe.sources.iter().any(is_of_table)).await;
    }
}
