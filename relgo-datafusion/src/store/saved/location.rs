//! The folder that `relgo.index_location` names, and the pairs of files in it.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, config_datafusion_err};
use datafusion::datasource::listing::ListingTableUrl;

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

use super::cache::{ABANDONED, Cache};
use super::manifest::Manifest;
use super::transfer::Turns;
use crate::settings::Settings;

/// RelGo keeps to this folder within the location.
const FOLDER: &str = "relgo-index";

/// The manifests that are read at a time.
const READERS: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Location {
    /// Absolute, so that it means the same to other processes.
    pub url: Arc<str>,
    pub(super) store: Arc<dyn ObjectStore>,
    folder: Path,
    pub(super) local: Option<PathBuf>,
    pub(super) cache: Cache,
    pub(super) turns: Turns,
}

/// The stem and the extension of a name that RelGo could have given.
fn split_name(name: &str) -> Option<(&str, &str)> {
    let is_ours = |stem: &str| {
        stem.len() == 32 && stem.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    name.split_once('.').filter(|(stem, _)| is_ours(stem))
}

impl Location {
    /// The one that `settings` name, if any.
    pub fn of(settings: &Settings, session: &dyn Session) -> Result<Option<Self>> {
        settings
            .index_location
            .0
            .as_deref()
            .map(|text| Self::new(text, settings, session))
            .transpose()
    }

    /// `text` is a path or a URL.
    pub fn new(text: &str, settings: &Settings, session: &dyn Session) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            config_datafusion_err!("relgo.index_location '{text}' cannot be used: {why}")
        };
        let url = match text.contains("://") {
            true => Url::parse(text).map_err(|why| refuse(&why))?,
            false => {
                let path = std::path::absolute(text).map_err(|why| refuse(&why))?;
                let url = Url::from_directory_path(path)
                    .map_err(|()| refuse(&"it is not a folder's path"))?;
                // Parsing resolves any `..`.
                Url::parse(url.as_str()).map_err(|why| refuse(&why))?
            }
        };
        let parsed = ListingTableUrl::try_new(url.clone(), None).map_err(|why| refuse(&why))?;
        let store =
            session.runtime_env().object_store(&parsed).map_err(|why| refuse(&why.message()))?;
        let local =
            url.to_file_path().ok().filter(|_| crate::store::files::is_local(&parsed, &*store));
        let folder = parsed.prefix().clone().join(FOLDER);
        Ok(Self {
            url: url.as_str().into(),
            store,
            folder,
            local: local.map(|path| path.join(FOLDER)),
            cache: Cache::of(settings),
            turns: Turns::default(),
        })
    }

    /// The folder for arrays that do not fit in memory while they are being built.
    pub fn scratch(&self) -> PathBuf {
        self.local.as_ref().unwrap_or(&self.cache.folder).clone()
    }

    pub(super) fn path(&self, stem: &str, extension: &str) -> Path {
        self.folder.clone().join(format!("{stem}.{extension}"))
    }

    /// A file's path, for a message.
    pub(super) fn shown(&self, stem: &str) -> String {
        format!("{}/{FOLDER}/{stem}.arrow", self.url.trim_end_matches('/'))
    }

    /// `None` if there is none. An error says why it cannot be trusted.
    pub(super) async fn manifest(&self, stem: &str) -> Result<Option<Manifest>, String> {
        match async { self.store.get(&self.path(stem, "json")).await?.bytes().await }.await {
            Ok(bytes) => Manifest::parse(&bytes).map(Some),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(format!("cannot be read: {error}")),
        }
    }

    /// The size of the Arrow file.
    pub(super) async fn size(&self, stem: &str) -> Option<u64> {
        Some(self.store.head(&self.path(stem, "arrow")).await.ok()?.size)
    }

    /// A part that cannot be removed only takes up room.
    pub(super) async fn remove(&self, stem: &str) {
        for extension in ["json", "arrow"] {
            let _ = self.store.delete(&self.path(stem, extension)).await;
        }
    }

    /// Removes the parts whose manifests are `unwanted`.
    pub(super) async fn remove_where(&self, unwanted: &(dyn Fn(&Manifest) -> bool + Sync)) {
        let files: Vec<_> =
            self.store.list(Some(&self.folder)).try_collect().await.unwrap_or_default();
        let stems: Vec<_> = files
            .iter()
            .filter_map(|file| {
                let (stem, _) = split_name(file.location.filename()?)?;
                (file.location == self.path(stem, "json")).then(|| stem.to_string())
            })
            .collect();
        let judge = |stem: String| async move {
            if matches!(self.manifest(&stem).await, Ok(Some(manifest)) if unwanted(&manifest)) {
                self.remove(&stem).await;
            }
        };
        futures::stream::iter(stems).for_each_concurrent(READERS, judge).await;
    }

    /// Removes what killed writers left in a local folder: files under `object_store`'s temporary
    /// names, and Arrow files that never got a manifest.
    pub(super) fn remove_leftovers(&self) {
        let entries = self.local.iter().flat_map(std::fs::read_dir).flatten().flatten();
        for (path, name, entry) in entries.map(|entry| (entry.path(), entry.file_name(), entry)) {
            let leftover = match name.to_str().and_then(split_name).map(|(_, extension)| extension)
            {
                Some("arrow") => !path.with_extension("json").exists(),
                Some(other) => {
                    matches!(other.split_once('#'), Some(("arrow" | "json", number)) if number.parse::<u32>().is_ok())
                }
                None => false,
            };
            let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
            if leftover && age().is_some_and(|age| age > ABANDONED) {
                let _ = std::fs::remove_file(path);
            }
        }
    }
}
