//! Saves the parts of the index under `relgo.index_location`, and opens them in place of building.
//!
//! Each part is an Arrow file with a manifest of its own, so writers share no file that they would
//! have to update. A part that has been patched has a second such pair, with only the patch.
//! `docs/index-format.md` describes the format.

mod arrow_files;
mod cache;
mod ipc;
mod layouts;
mod location;
mod manifest;
mod opening;
mod recipe;
mod saving;
mod transfer;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{ResolvedTableReference, Result, exec_err};
use relgo_core::index::{Adjacency, PATCH, Root, Stored};

pub(super) use layouts::saved_layout;
pub(crate) use location::Location;
use opening::{Files, sweep, warn};
use recipe::Described;
pub(crate) use saving::Saving;

use super::key::Key;
use super::parts::{Earlier, Entry};
use super::{Indexer, Table};

/// In the error of a process that cannot open what a plan names.
pub(crate) const CANNOT_BE_OPENED: &str = "that cannot be opened here";
/// Once it is saved, a part is read from its file if it has more than one byte in this many of the memory limit.
const MAPPED_SHARE: u64 = 32;

/// Where a part in memory has last been saved, or opened from.
#[derive(Debug)]
pub(super) struct Saved {
    url: Arc<str>,
    described: Described,
    /// The root of the part that is saved whole, and the checksum of that file.
    base: Option<(Root, String)>,
    /// How many of GLogue's counts it had when they were last saved.
    counts: AtomicUsize,
}

/// The root of `part`, which `files` have made, with the checksum that a patch of it has to name.
fn base_in(files: &Files, part: &impl Stored) -> Option<(Root, String)> {
    part.root().filter(|_| files.root.format > 1).map(|root| (root, files.root.checksum.clone()))
}

impl Indexer<'_> {
    /// [`Self::part`], with a location.
    pub(super) async fn saved_part<T, P, B>(
        &self,
        saving: &Saving,
        (key, entry): (&Key, &Arc<Entry>),
        tables: &[&Arc<Table>],
        patch: impl FnOnce(Earlier<T>) -> P,
        build: impl FnOnce() -> B,
    ) -> Result<Arc<T>>
    where
        T: Stored,
        P: Future<Output = Result<Option<Arc<T>>>>,
        B: Future<Output = Result<T>>,
    {
        let make = || async {
            let described = self.describe(key).await?;
            let (mut part, mut base, mut patch) = (None, None, Some(patch));
            if let Some((earlier, saved)) = self.take_over(key, entry, tables)
                && let Some(patch) = patch.take()
            {
                base = saved
                    .filter(|saved| saved.url == saving.location.url)
                    .and_then(|saved| saved.base.clone());
                part = patch(earlier).await?;
            }
            let mut files = match part {
                Some(_) => saving.files(&described).await,
                None => match self.open_current::<T>(saving, &described).await? {
                    Ok((part, saved)) => {
                        *entry.saved.lock() = Some(saved);
                        return Ok(Arc::new(part));
                    }
                    Err(files) => files,
                },
            };
            if let Some(patch) = patch
                && let Some((earlier, saved)) =
                    self.open_earlier(saving, key, tables, files.as_ref(), &described).await?
            {
                (part, base) = (patch(earlier).await?, saved);
            }
            if let Some(stale) = files.clone().filter(|files| files.of(&described).is_none()) {
                let problem = self.staleness(saving, &stale, &described).filter(|_| part.is_none());
                problem.inspect(|problem| warn(saving, problem));
                // A patched part waits for the sweep too, which could otherwise remove its files as they are written.
                let is_replaced = |table: &&&Arc<Table>| {
                    table.history.steps.is_empty()
                        && stale.version_of(table, &described) != Some(table.id)
                };
                let replaced: Vec<_> = tables.iter().filter(is_replaced).collect();
                for table in &replaced {
                    sweep(&saving.location, table).await;
                }
                if !replaced.is_empty() {
                    files = saving.files(&described).await;
                }
            }
            let part = match part {
                Some(part) => part,
                None => Arc::new(build().await?),
            };
            let (part, saved) = self.save(saving, part, described, base, files.as_ref()).await?;
            *entry.saved.lock() = Some(saved);
            for table in tables {
                saving.save_layout(table).await;
            }
            Ok(part)
        };
        let part = entry.get(make).await?;
        if !saving.only_opens {
            self.keep_saved(saving, (key, entry), &part).await?;
        }
        Ok(part)
    }

    /// The part `described`, if it is saved and can be trusted. Otherwise, any files of another version of it.
    async fn open_current<T: Stored>(
        &self,
        saving: &Saving,
        described: &Described,
    ) -> Result<Result<(T, Arc<Saved>), Option<Files>>> {
        if saving.has_failed.load(Ordering::Relaxed) {
            return Ok(Err(None));
        }
        let (stem, mut stale) = (described.recipe.stem(), None);
        let problem = match saving.location.files(described).await {
            Ok(None) => saving.only_opens.then(|| ("is missing".to_string(), stem)),
            Ok(Some(found)) => match found.of(described) {
                Some(files) => match self.open_files::<T>(saving, &files).await? {
                    Ok(part) => {
                        let mut described = described.clone();
                        if files.patch.is_none() {
                            described.recipe = files.root.recipe.clone();
                        }
                        self.add_statistics(saving, &part, &described.recipe).await?;
                        let saved = self.noted(saving, &part, described, base_in(&files, &part));
                        return Ok(Ok((part, saved)));
                    }
                    Err(problem) => Some(problem),
                },
                None => self
                    .staleness(saving, stale.insert(found), described)
                    .filter(|_| saving.only_opens),
            },
            Err(problem) => Some((problem, stem)),
        };
        if let Some((problem, stem)) = problem.as_ref().filter(|_| saving.only_opens) {
            let (graph, file) = (&self.graph.name.table, saving.location.shown(stem));
            return exec_err!(
                "the plan names a snapshot of graph \"{graph}\" {CANNOT_BE_OPENED}: {file} {problem}"
            );
        }
        problem.inspect(|problem| warn(saving, problem));
        Ok(Err(stale))
    }

    /// The part of an earlier version that `files` make, if it may be patched, with its base.
    async fn open_earlier<T: Stored>(
        &self,
        saving: &Saving,
        key: &Key,
        tables: &[&Arc<Table>],
        files: Option<&Files>,
        described: &Described,
    ) -> Result<Option<(Earlier<T>, Option<(Root, String)>)>> {
        let (Some(files), Some(table)) =
            (files.filter(|files| self.patches && files.root.format > 1), tables.first())
        else {
            return Ok(None);
        };
        let candidates = [files.clone(), Files { patch: None, ..files.clone() }];
        let with_version = |files: Files| {
            let any = matches!(key, Key::Adjacency(..)).then_some(0);
            Some((any.or_else(|| files.version_of(table, described))?, files))
        };
        let Some((version, files)) = candidates.into_iter().find_map(with_version) else {
            return Ok(None);
        };
        let part = self
            .open_files::<T>(saving, &files)
            .await?
            .inspect_err(|problem| warn(saving, problem));
        Ok(part.ok().map(|part| {
            let base = base_in(&files, &part);
            (Earlier { part: Arc::new(part), version }, base)
        }))
    }

    fn noted<T: Stored>(
        &self,
        saving: &Saving,
        part: &T,
        described: Described,
        base: Option<(Root, String)>,
    ) -> Arc<Saved> {
        let lists = (part as &dyn Any).downcast_ref::<Adjacency>();
        lists.inspect(|lists| lists.name(described.recipe.name()));
        self.snapshot.store.saved.lock().insert(described.recipe.stem());
        let counts = lists.map_or(0, Adjacency::known_counts).into();
        Arc::new(Saved { url: Arc::clone(&saving.location.url), described, base, counts })
    }

    /// Saves `part`: only its patch, if `files` still have the `base` that it was patched from. A large part is
    /// then given up for its mapped file.
    async fn save<T: Stored>(
        &self,
        saving: &Saving,
        mut part: Arc<T>,
        described: Described,
        base: Option<(Root, String)>,
        files: Option<&Files>,
    ) -> Result<(Arc<T>, Arc<Saved>)> {
        let is_saved = |(root, checksum): &(Root, String)| {
            part.root() == Some(*root)
                && files.is_some_and(|files| files.root.checksum == *checksum)
        };
        let (mut base, owners, to_save) =
            (base.filter(is_saved), described.owners.clone(), Arc::clone(&part));
        if files.is_some_and(|files| files.of(&described).is_some()) {
            // Another query has saved it.
        } else if let Some((_, checksum)) = &base {
            let arrays = move || {
                let mut arrays = to_save.to_arrays();
                arrays.named.retain(|(name, _)| name.starts_with(PATCH));
                // A file has to have an array.
                arrays.add_numbers("patch.", &[]);
                arrays
            };
            saving
                .save_or_warn((described.recipe.patch(), owners), Some(checksum.clone()), arrays)
                .await;
        } else if let Some((manifest, contents)) = saving
            .save_or_warn((described.recipe.clone(), owners), None, move || to_save.to_arrays())
            .await
        {
            if files.is_some_and(|files| files.patch.is_some()) {
                saving.location.remove(&described.recipe.patch().stem()).await;
            }
            let is_large =
                self.pool.limit().is_some_and(|limit| manifest.bytes > limit as u64 / MAPPED_SHARE);
            if let Some(contents) = contents.filter(|_| is_large)
                && let Ok((arrays, memory)) =
                    saving.location.arrays(contents, &manifest, 0, &self.pool).await?
            {
                part = Arc::new(
                    self.work(usize::MAX, move |work| T::from_arrays(&arrays, memory, work))
                        .await?,
                );
            }
            base = part.root().map(|root| (root, manifest.checksum));
        }
        let saved = self.noted(saving, &*part, described, base);
        Ok((part, saved))
    }

    /// Saves a part that was in memory already, unless it is saved for these versions. Notes that the query uses it.
    async fn keep_saved<T: Stored>(
        &self,
        saving: &Saving,
        (key, entry): (&Key, &Entry),
        part: &Arc<T>,
    ) -> Result<()> {
        let _turn = entry.turn_to_save.lock().await;
        let known = entry.saved.lock().clone().filter(|saved| saved.url == saving.location.url);
        let is_pinned =
            |identity| self.tables().any(|(_, table)| Arc::ptr_eq(&table.identity, identity));
        let saved = match known {
            Some(saved) if saved.described.identities.iter().all(is_pinned) => saved,
            known => {
                let (described, base) = (
                    self.describe(key).await?,
                    known.as_ref().and_then(|saved| saved.base.clone()),
                );
                let saved = match known
                    .filter(|saved| saved.described.recipe.sources == described.recipe.sources)
                {
                    Some(saved) => {
                        let described =
                            Described { recipe: saved.described.recipe.clone(), ..described };
                        let counts = saved.counts.load(Ordering::Relaxed).into();
                        Arc::new(Saved { url: Arc::clone(&saved.url), described, base, counts })
                    }
                    None => {
                        let files =
                            if base.is_some() { saving.files(&described).await } else { None };
                        let (mapped, saved) = self
                            .save(saving, Arc::clone(part), described, base, files.as_ref())
                            .await?;
                        // The part in memory stays, and has another root than its file.
                        let base = saved
                            .base
                            .clone()
                            .zip(part.root())
                            .map(|((_, checksum), root)| (root, checksum));
                        drop(mapped);
                        self.noted(saving, &**part, saved.described.clone(), base)
                    }
                };
                Arc::clone(entry.saved.lock().insert(saved))
            }
        };
        let lists = (Arc::clone(part) as Arc<dyn Any + Send + Sync>).downcast().ok();
        let (stored, mut used) = (Arc::clone(part) as Arc<dyn Stored>, saving.used.lock());
        used.retain(|known| !Arc::ptr_eq(&known.0, &saved));
        used.push((saved, Arc::downgrade(&stored), lists.as_ref().map(Arc::downgrade)));
        Ok(())
    }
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
