//! The folder that `relgo.index_location` names, and the pairs of files in it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use datafusion::common::{Result, config_datafusion_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{GetResultPayload, ObjectStore, ObjectStoreExt};
use url::Url;

use super::manifest::Manifest;
use super::transfer::{PIECE_BYTES, Turns};

/// RelGo keeps to this folder within the location.
const FOLDER: &str = "relgo-index";
/// A half-written file that has not changed for this long has lost its writer.
const ABANDONED: Duration = Duration::from_secs(600);
/// The manifests that are read at a time.
const READERS: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Location {
    /// Absolute, so that it means the same to other processes.
    pub url: Arc<str>,
    store: Arc<dyn ObjectStore>,
    folder: Path,
    local: Option<PathBuf>,
    turns: Turns,
}

/// The stem and the extension of a name that RelGo could have given.
fn split_name(name: &str) -> Option<(&str, &str)> {
    let is_ours = |stem: &str| {
        stem.len() == 32 && stem.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    name.split_once('.').filter(|(stem, _)| is_ours(stem))
}

impl Location {
    /// `text` is a path or a URL.
    pub fn new(text: &str, runtime: &RuntimeEnv) -> Result<Self> {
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
        let store = runtime.object_store(&parsed).map_err(|why| refuse(&why.message()))?;
        let local =
            url.to_file_path().ok().filter(|_| crate::store::files::is_local(&parsed, &*store));
        let folder = parsed.prefix().clone().join(FOLDER);
        Ok(Self {
            url: url.as_str().into(),
            store,
            folder,
            local: local.map(|path| path.join(FOLDER)),
            turns: Turns::default(),
        })
    }

    fn path(&self, stem: &str, extension: &str) -> Path {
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

    /// The Arrow file, if it has `size` bytes. A local one is mapped.
    pub(super) async fn arrays(&self, stem: &str, size: u64) -> Result<Bytes, String> {
        let unreadable = |error: &dyn std::fmt::Display| format!("cannot be read: {error}");
        let path = self.path(stem, "arrow");
        if self.local.is_none() && size > PIECE_BYTES as u64 && self.size(stem).await == Some(size)
        {
            return self
                .turns
                .download(&*self.store, &path, size)
                .await
                .map_err(|error| unreadable(&error));
        }
        let found = self.store.get(&path).await.map_err(|error| unreadable(&error))?;
        if found.meta.size != size {
            return Err(format!("is damaged: it has {} bytes and not {size}", found.meta.size));
        }
        if let GetResultPayload::File(file, _) = &found.payload {
            // SAFETY: a mapped file must not change. RelGo only ever renames a new file over an old
            // one, or unlinks it, and both leave the mapped contents as they are.
            let map = unsafe { memmap2::Mmap::map(file) };
            return map.map(Bytes::from_owner).map_err(|error| unreadable(&error));
        }
        found.bytes().await.map_err(|error| unreadable(&error))
    }

    /// Each file appears whole or not at all. Until both have, the checksum shows that they are no pair.
    pub(super) async fn write(&self, manifest: &Manifest, arrays: Bytes) -> Result<()> {
        let stem = manifest.recipe.stem();
        let path = self.path(&stem, "arrow");
        match self.local {
            Some(_) => drop(self.store.put(&path, arrays.into()).await?),
            None => self.turns.upload(&*self.store, &path, arrays).await?,
        }
        self.store.put(&self.path(&stem, "json"), manifest.to_bytes().into()).await?;
        Ok(())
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
