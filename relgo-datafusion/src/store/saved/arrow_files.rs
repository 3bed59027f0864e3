//! Writes the Arrow file of a part to a location, and opens it again.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::buffer::Buffer;
use datafusion::common::{DataFusionError, Result};
use object_store::ObjectStoreExt;
use relgo_core::Work;
use relgo_core::index::{Arrays, Checks};
use relgo_core::memory::{Pool, Reservation};
use tempfile::NamedTempFile;

use super::manifest::{Manifest, Recipe, hex};
use super::transfer::PIECE_BYTES;
use super::{Location, ipc};
use crate::error::{from_core, into_core};
use crate::store::{EvictingPool, blocking};

/// The bytes that take as long to verify as one row takes to index.
const BYTES_PER_ROW: usize = 64;

/// The bytes of an Arrow file.
pub(super) struct Contents {
    bytes: Bytes,
    /// The local files to remove if they are damaged.
    paths: Vec<PathBuf>,
    /// Whether they have come from an object store just now. Damage there has to be found before they are cached.
    is_download: bool,
    /// A copy for the cache.
    copy: Option<NamedTempFile>,
    memory: Box<dyn Reservation>,
}

/// Arrays, with the memory that their file takes. The error says why it cannot be trusted.
pub(super) type Opened = Result<(Arrays, Box<dyn Reservation>), String>;

fn mapped(file: &File) -> io::Result<Bytes> {
    // SAFETY: a mapped file must not change. RelGo only ever renames a new file over an old
    // one, or unlinks it, and both leave the mapped contents as they are.
    unsafe { memmap2::Mmap::map(file) }.map(Bytes::from_owner)
}

impl Location {
    /// The memory that a process needs for a file of so many `bytes`. One that it maps takes none.
    pub(super) fn memory_for(&self, bytes: u64) -> u64 {
        let is_mapped =
            self.local.is_some() || (PIECE_BYTES as u64 + 1..=self.cache.limit).contains(&bytes);
        if is_mapped { 0 } else { bytes }
    }

    /// The files on this machine that hold the part of `manifest`, its Arrow file first.
    fn local_paths(&self, manifest: &Manifest) -> Vec<PathBuf> {
        match &self.local {
            Some(folder) => ["arrow", "json"]
                .map(|extension| folder.join(format!("{}.{extension}", manifest.recipe.stem())))
                .into(),
            None => vec![self.cache.path(&manifest.checksum)],
        }
    }

    /// The inner error says why the file cannot be had.
    async fn contents(
        &self,
        manifest: &Manifest,
        pool: &EvictingPool,
    ) -> Result<Result<Contents, String>> {
        let (stem, size, paths) =
            (manifest.recipe.stem(), manifest.bytes, self.local_paths(manifest));
        let (path, mut memory) = (self.path(&stem, "arrow"), pool.reserve("the saved index"));
        let file = match &self.local {
            Some(_) => Some(File::open(&paths[0])),
            None => self.cache.open(&manifest.checksum, size).map(Ok),
        };
        let (is_download, mut copy) = (file.is_none(), None);
        let bytes = match file {
            Some(file) => file.and_then(|file| mapped(&file)),
            None if size <= PIECE_BYTES as u64 => {
                memory.resize(size as usize).map_err(from_core)?;
                async { self.store.get(&path).await?.bytes().await }.await.map_err(io::Error::other)
            }
            None => match self.store.head(&path).await {
                Err(error) => Err(io::Error::other(error)),
                Ok(found) if found.size != size => {
                    return Ok(Err(format!(
                        "is damaged: it has {} bytes and not {size}",
                        found.size
                    )));
                }
                Ok(_) if self.memory_for(size) == 0 => {
                    let full = |error: &io::Error| pool.disk_error("the saved index", error);
                    let file = copy.insert(self.cache.begin(size).map_err(|error| full(&error))?);
                    match self.turns.download(&*self.store, &path, size, file).await {
                        Err(error) if error.kind() != io::ErrorKind::Other => {
                            return Err(full(&error));
                        }
                        outcome => outcome.and_then(|()| mapped(file.as_file())),
                    }
                }
                Ok(_) => {
                    let mut larger = pool.reserve(
                        "a part of the saved index that is larger than relgo.index_cache_mb",
                    );
                    larger.resize(size as usize).map_err(from_core)?;
                    memory = larger;
                    let mut whole = Vec::with_capacity(size as usize);
                    self.turns
                        .download(&*self.store, &path, size, &mut whole)
                        .await
                        .map(|()| whole.into())
                }
            },
        };
        Ok(match bytes {
            Ok(bytes) if bytes.len() as u64 == size => {
                Ok(Contents { bytes, paths, is_download, copy, memory })
            }
            Ok(bytes) => Err(format!("is damaged: it has {} bytes and not {size}", bytes.len())),
            Err(error) => Err(format!("cannot be read: {error}")),
        })
    }

    /// The arrays of the file of `manifest`. One of more than `at_once` bytes is verified as it is read.
    pub(super) async fn open(
        &self,
        manifest: &Manifest,
        at_once: u64,
        pool: &Arc<EvictingPool>,
    ) -> Result<Opened> {
        for is_last in [self.local.is_some(), true] {
            let contents = match self.contents(manifest, pool).await? {
                Ok(contents) => contents,
                Err(problem) => return Ok(Err(problem)),
            };
            let is_last = is_last || contents.is_download;
            let opened = self.arrays(contents, manifest, at_once, pool).await?;
            if opened.is_ok() || is_last {
                return Ok(opened);
            }
            // The copy in the cache is damaged, and the object may not be.
            let _ = std::fs::remove_file(self.cache.path(&manifest.checksum));
        }
        unreachable!("the second try is the last")
    }

    pub(super) async fn arrays(
        &self,
        contents: Contents,
        manifest: &Manifest,
        at_once: u64,
        pool: &Arc<EvictingPool>,
    ) -> Result<Opened> {
        let Contents { bytes, paths, is_download, copy, memory } = contents;
        let (digests, checksum) = (manifest.digests(), manifest.checksum.clone());
        let is_lazy = digests.is_some() && !is_download && manifest.bytes > at_once;
        let (name, store, cache) =
            (self.shown(&manifest.recipe.stem()), pool.store.clone(), self.cache.clone());
        let rows = if is_lazy { 0 } else { bytes.len() / BYTES_PER_ROW };
        let open = move |work: &Work| {
            let (file, shown) = (Buffer::from(bytes), name.clone());
            let on_damage = move || {
                log::warn!("the saved index {shown} is damaged: {}. Rebuilding it", ipc::MISMATCH);
                paths.iter().for_each(|path| drop(std::fs::remove_file(path)));
                store.upgrade().inspect(|store| store.parts.clear());
            };
            let is_format_1 = digests.is_none();
            let checks = digests
                .and_then(|digests| Checks::new(file.clone(), name, digests, on_damage))
                .map(Arc::new);
            let mut is_intact = if is_format_1 {
                hex(ipc::checksum(&file, work)?) == checksum
            } else {
                checks.is_some()
            };
            for piece in file.chunks(PIECE_BYTES).filter(|_| !is_lazy) {
                work.check()?;
                is_intact =
                    is_intact && checks.as_ref().is_none_or(|checks| checks.are_intact(piece));
            }
            if !is_intact {
                return Ok(Err(format!("is damaged: {}", ipc::MISMATCH)));
            }
            if let Some(Err(error)) = copy.map(|copy| cache.keep(copy, &checksum)) {
                log::warn!(
                    "a part of the index could not be kept in {}: {error}",
                    cache.folder.display()
                );
            }
            let checks = checks.filter(|_| is_lazy);
            let named = ipc::decode(&file, |bytes| {
                checks.as_ref().is_none_or(|checks| checks.are_intact(bytes))
            });
            Ok(named
                .map(|named| (Arrays { named, checks }, memory))
                .map_err(|error| format!("is damaged: {error}")))
        };
        blocking(pool, 1, rows, open).await
    }

    /// A file for the arrays of `stem`, which will have about so many `bytes`. `None` if they are sent from memory.
    fn begin(&self, stem: &str, bytes: usize) -> io::Result<Option<NamedTempFile>> {
        let Some(folder) = &self.local else {
            return (bytes > PIECE_BYTES).then(|| self.cache.begin(bytes as u64)).transpose();
        };
        std::fs::create_dir_all(folder)?;
        // It gets the permissions of any other new file, since workers may run as other users.
        let name = format!("{stem}.arrow#{}", fastrand::u32(..));
        let create = |path: &std::path::Path| {
            File::options().read(true).write(true).create_new(true).open(path)
        };
        tempfile::Builder::new().prefix(&name).rand_bytes(0).make_in(folder, create).map(Some)
    }

    /// Writes the part that `arrays` gives. Each of its two files appears whole or not at all, and until both
    /// have, the digests show that they are no pair. Gives the Arrow file too, if that is mapped.
    pub(super) async fn write(
        &self,
        described: (Recipe, Vec<String>),
        base: Option<String>,
        arrays: impl FnOnce() -> Arrays + Send + 'static,
        pool: &Arc<EvictingPool>,
    ) -> Result<(Manifest, Option<Contents>)> {
        let (location, stem) = (self.clone(), described.0.stem());
        let encode = move |work: &Work| {
            let (arrays, stem, mut small) = (arrays(), described.0.stem(), Vec::new());
            let failed = |error| into_core(DataFusionError::IoError(error));
            let file = location.begin(&stem, ipc::size(&arrays)).map_err(failed)?;
            let written = match &file {
                Some(file) => ipc::encode(&arrays, file.as_file(), work)?,
                None => ipc::encode(&arrays, &mut small, work)?,
            };
            let manifest = Manifest::new(
                described,
                base,
                written.bytes,
                (written.block_bytes, &written.digests),
            );
            let Some(file) = file else { return Ok((manifest, small.into(), false)) };
            let bytes = mapped(file.as_file()).map_err(failed)?;
            match &location.local {
                Some(_) => drop(
                    file.persist(&location.local_paths(&manifest)[0])
                        .map_err(|error| failed(error.error))?,
                ),
                None => location.cache.keep(file, &manifest.checksum).map_err(failed)?,
            }
            Ok((manifest, bytes, true))
        };
        let (manifest, bytes, is_mapped) = blocking(pool, 1, usize::MAX, encode).await?;
        if self.local.is_none() {
            self.turns.upload(&*self.store, &self.path(&stem, "arrow"), bytes.clone()).await?;
        }
        self.store.put(&self.path(&stem, "json"), manifest.to_bytes().into()).await?;
        let (paths, memory) = (self.local_paths(&manifest), pool.reserve("the saved index"));
        Ok((
            manifest,
            is_mapped.then(|| Contents { bytes, paths, is_download: false, copy: None, memory }),
        ))
    }
}
