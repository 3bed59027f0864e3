//! Keeps copies of an object store's large files on a local disk, where they can be mapped.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use tempfile::NamedTempFile;

use crate::settings::Settings;

const EXTENSION: &str = "arrow";
const UNFINISHED: &str = "unfinished";
/// A half-written file that has not changed for this long has lost its writer.
pub(super) const ABANDONED: Duration = Duration::from_secs(600);

/// Its files are named by their checksums, so processes share them, and none is ever stale.
#[derive(Clone, Debug)]
pub(super) struct Cache {
    pub folder: PathBuf,
    pub limit: u64,
}

impl Cache {
    pub fn of(settings: &Settings) -> Self {
        let user = std::env::var("USER").or_else(|_| std::env::var("USERNAME")).unwrap_or_default();
        let folder = match &settings.index_cache.0 {
            Some(folder) => PathBuf::from(&**folder).join("relgo-index-cache"),
            None => std::env::temp_dir().join(format!("relgo-index-cache-{user}")),
        };
        Self { folder, limit: settings.index_cache_mb.saturating_mul(1 << 20) }
    }

    pub fn path(&self, checksum: &str) -> PathBuf {
        let digits: String = checksum.chars().filter(char::is_ascii_hexdigit).collect();
        self.folder.join(format!("{digits}.{EXTENSION}"))
    }

    /// The file, if it is there with this size. It then counts as just used.
    pub fn open(&self, checksum: &str, size: u64) -> Option<File> {
        let file = File::open(self.path(checksum))
            .ok()
            .filter(|file| file.metadata().is_ok_and(|meta| meta.len() == size))?;
        // Another user's file can still be read.
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    /// A file for about `size` bytes. The least recently used ones have made room for it, if it can be kept.
    pub fn begin(&self, size: u64) -> io::Result<NamedTempFile> {
        std::fs::create_dir_all(&self.folder)?;
        self.shrink_to(self.limit.checked_sub(size).unwrap_or(self.limit))?;
        tempfile::Builder::new().suffix(&format!(".{UNFINISHED}")).tempfile_in(&self.folder)
    }

    /// Keeps a file that has been written, unless it is larger than the cache.
    pub fn keep(&self, file: NamedTempFile, checksum: &str) -> io::Result<()> {
        if file.as_file().metadata()?.len() <= self.limit {
            file.persist(self.path(checksum))?;
        }
        self.shrink_to(self.limit)
    }

    /// A process that has mapped a removed file goes on reading it.
    fn shrink_to(&self, most: u64) -> io::Result<()> {
        let mut files = Vec::new();
        for entry in std::fs::read_dir(&self.folder)? {
            let path = entry?.path();
            let Ok((used, size)) =
                path.metadata().and_then(|meta| Ok((meta.modified()?, meta.len())))
            else {
                continue;
            };
            match path.extension().and_then(|extension| extension.to_str()) {
                Some(EXTENSION) => files.push((used, size, path)),
                Some(UNFINISHED) if used.elapsed().is_ok_and(|age| age > ABANDONED) => {
                    drop(std::fs::remove_file(path))
                }
                _ => {}
            }
        }
        files.sort_unstable();
        let mut total: u64 = files.iter().map(|file| file.1).sum();
        for (_, size, path) in files {
            if total > most && std::fs::remove_file(path).is_ok() {
                total -= size;
            }
        }
        Ok(())
    }
}
