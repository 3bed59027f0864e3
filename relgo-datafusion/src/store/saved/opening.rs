//! Finds the files of a part in the location, and opens them if they can be trusted.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::common::Result;
use relgo_core::index::{Adjacency, Arrays, PATCH, Stored};
use relgo_core::memory::Reservation;

use super::manifest::{Manifest, Recipe, hex};
use super::recipe::Described;
use super::{Location, Saving};
use crate::store::{Indexer, Table};

/// A file of no more bytes than this is verified when it is opened.
const VERIFIED_AT_ONCE: u64 = 4 << 20;
/// The same for a worker. Its matches are long, and only before they start can its coordinator save a part again.
const VERIFIED_BY_WORKERS: u64 = 256 << 20;

/// The manifests that have the definition of a part. They may be for any versions of its tables.
#[derive(Clone)]
pub(super) struct Files {
    pub root: Manifest,
    pub patch: Option<Manifest>,
}

impl Described {
    /// The recipe that it had in format 1, where that differs.
    pub fn former_recipe(&self) -> Option<Recipe> {
        let definition = self.in_format_1.clone()?;
        Some(Recipe { definition, shape: String::new(), sources: self.recipe.sources.clone() })
    }

    fn is_in(&self, root: &Manifest) -> bool {
        root.recipe == self.recipe || Some(&root.recipe) == self.former_recipe().as_ref()
    }
}

impl Files {
    /// Those of them that make the part `described`, if any do.
    pub fn of(&self, described: &Described) -> Option<Self> {
        if described.is_in(&self.root) {
            return Some(Self { root: self.root.clone(), patch: None });
        }
        self.patch
            .as_ref()
            .filter(|patch| patch.recipe == described.recipe.patch())
            .map(|_| self.clone())
    }

    /// The recipe of the part that they make.
    pub fn recipe(&self) -> &Recipe {
        &self.patch.as_ref().unwrap_or(&self.root).recipe
    }

    /// The id of the version of `table` that they were made of, if that is in its history.
    pub fn version_of(&self, table: &Table, described: &Described) -> Option<u64> {
        let own = |recipe: &Recipe| {
            let sources =
                recipe.sources.iter().filter(|source| source.table == table.identity.place);
            sources.map(|source| source.fingerprint.clone()).collect::<Vec<_>>()
        };
        let prints = own(self.recipe());
        if prints == own(&described.recipe) {
            return Some(table.id);
        }
        let step = table
            .history
            .steps
            .iter()
            .rfind(|step| step.fingerprint.map(hex).as_ref() == prints.first());
        step.filter(|step| step.fingerprint.is_some()).map(|step| step.earlier)
    }
}

impl Location {
    /// An error says why a manifest cannot be trusted.
    pub(super) async fn files(&self, described: &Described) -> Result<Option<Files>, String> {
        let Some(root) = self.manifest(&described.recipe.stem()).await? else {
            let Some(former) = described.former_recipe() else { return Ok(None) };
            return Ok(self
                .manifest(&former.stem())
                .await?
                .map(|root| Files { root, patch: None }));
        };
        let patch = match described.is_in(&root) {
            true => None,
            false => self.manifest(&described.recipe.patch().stem()).await?,
        };
        Ok(Some(Files {
            patch: patch.filter(|patch| patch.base.as_ref() == Some(&root.checksum)),
            root,
        }))
    }
}

/// What is wrong, and with the file of which stem.
pub(super) type Problem = (String, String);

#[derive(Debug)]
struct Both {
    _memory: [Box<dyn Reservation>; 2],
}

impl Reservation for Both {
    fn resize(&mut self, _bytes: usize) -> relgo_core::Result<()> {
        unreachable!("a file does not grow")
    }
}

impl Indexer<'_> {
    async fn open_file(
        &self,
        saving: &Saving,
        manifest: &Manifest,
    ) -> Result<Result<(Arrays, Box<dyn Reservation>), Problem>> {
        let at_once = match saving.only_opens {
            _ if manifest.base.is_some() => u64::MAX,
            true => VERIFIED_BY_WORKERS,
            false => VERIFIED_AT_ONCE,
        };
        let (opened, stem) =
            (saving.location.open(manifest, at_once, &self.pool).await?, manifest.recipe.stem());
        // A worker leaves that to its coordinator, which may have replaced it by now.
        if opened.as_ref().is_err_and(|problem| problem.starts_with("is damaged"))
            && !saving.only_opens
        {
            saving.location.remove(&stem).await;
        }
        Ok(opened.map_err(|problem| (problem, stem)))
    }

    /// The part that `files` make.
    pub(super) async fn open_files<T: Stored>(
        &self,
        saving: &Saving,
        files: &Files,
    ) -> Result<Result<T, Problem>> {
        let (mut arrays, mut memory) = match self.open_file(saving, &files.root).await? {
            Ok(opened) => opened,
            Err(problem) => return Ok(Err(problem)),
        };
        if let Some(patch) = &files.patch {
            let (patch, more) = match self.open_file(saving, patch).await? {
                Ok(opened) => opened,
                Err(problem) => return Ok(Err(problem)),
            };
            arrays.named.retain(|(name, _)| !name.starts_with(PATCH));
            arrays.named.extend(patch.named);
            memory = Box::new(Both { _memory: [memory, more] });
        }
        // Appended values are copied, with those before them.
        let rows = if files.patch.is_some() { files.root.bytes as usize / 8 } else { 0 };
        self.work(rows, move |work| T::from_arrays(&arrays, memory, work)).await.map(Ok)
    }

    /// Gives `part` the counts that have been saved for `recipe`, if it is lists.
    pub(super) async fn add_statistics(
        &self,
        saving: &Saving,
        part: &(dyn Any + Sync),
        recipe: &Recipe,
    ) -> Result<()> {
        let lists = (part as &dyn Any).downcast_ref::<Adjacency>();
        let (Some(lists), recipe) = (lists.filter(|_| !saving.only_opens), recipe.statistics())
        else {
            return Ok(());
        };
        let opened = match saving.location.manifest(&recipe.stem()).await {
            Ok(Some(manifest)) if manifest.recipe == recipe => {
                self.open_file(saving, &manifest).await?
            }
            Ok(_) => return Ok(()),
            Err(problem) => Err((problem, recipe.stem())),
        };
        match opened {
            Ok((arrays, _memory)) => lists.add_counts(&arrays),
            Err(problem) => warn(saving, &problem),
        }
        Ok(())
    }

    /// What is wrong with `files`, which are not for the part `described`. `None` if that is no news.
    pub(super) fn staleness(
        &self,
        saving: &Saving,
        files: &Files,
        described: &Described,
    ) -> Option<Problem> {
        let (store, stem, saved) = (&self.snapshot.store, described.recipe.stem(), files.recipe());
        // Tables are expected to change under a running process, and in a database.
        let is_expected =
            store.is_in_database.load(Ordering::Relaxed) || store.saved.lock().contains(&stem);
        let changed =
            described.recipe.sources.iter().find(|source| !saved.sources.contains(source));
        let problem = match changed.and_then(|source| source.table.split('@').next()) {
            Some(table) => format!("is stale: table {table} has changed"),
            None if saved.shape != described.recipe.shape => {
                "is stale: a table has changed".to_string()
            }
            None => "is damaged: its manifest is for another part".to_string(),
        };
        (saving.only_opens || !is_expected).then_some((problem, stem))
    }
}

pub(super) fn warn(saving: &Saving, (problem, stem): &Problem) {
    log::warn!("the saved index {} {problem}. Rebuilding it", saving.location.shown(stem));
}

/// Removes the parts that are made only of other rows than those of `table`, which has started afresh, so that they
/// cannot be patched.
pub(super) async fn sweep(location: &Location, table: &Arc<Table>) {
    let identity = &table.identity;
    let is_replaced = |manifest: &Manifest| {
        let is_owner = manifest.owners.iter().all(|owner| *owner == identity.place);
        let mut own = manifest
            .recipe
            .sources
            .iter()
            .filter(|source| is_owner && source.table == identity.place);
        own.any(|source| {
            identity.known(&source.columns).map(|print| hex(identity.placed(print))).as_ref()
                != Some(&source.fingerprint)
        })
    };
    identity.swept.get_or_init(|| Box::pin(location.remove_where(&is_replaced))).await;
}
