//! The files of a database's folder, and the lock by which processes take turns to change them.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Component, Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err, plan_err};
use url::Url;

use super::definitions::Definitions;
use crate::scan::blocking;

const DEFINITIONS: &str = "definitions.json";
const LOCK: &str = "lock";
const TABLES: &str = "tables";
/// The most characters of a table's name that its folder has.
const NAME_LENGTH: usize = 60;

/// Waits until `file` and its name are on the disk.
pub(crate) fn flush(file: &Path) -> io::Result<()> {
    File::options().write(true).open(file)?.sync_all()?;
    flush_name(file)
}

fn flush_name(file: &Path) -> io::Result<()> {
    // Windows cannot open a folder.
    file.parent().filter(|_| cfg!(unix)).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

/// Tells one writing of the definitions from another.
#[derive(Debug)]
pub(super) struct Edition {
    facts: Metadata,
    /// While it is open, no other file can get its inode.
    _file: File,
}

fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::ino(a) != std::os::unix::fs::MetadataExt::ino(b) {
        return false;
    }
    a.len() == b.len() && a.modified().ok() == b.modified().ok()
}

#[derive(Debug)]
pub(super) struct Folder {
    /// Absolute, and with a slash at its end.
    pub path: PathBuf,
    definitions: PathBuf,
}

impl Folder {
    /// It becomes an empty database if it is none.
    pub async fn open(path: &Path) -> Result<Self> {
        if path.to_str().is_none_or(|text| text.contains("://") || text.is_empty()) {
            return plan_err!(
                "a database is a folder on this machine, and \"{}\" is none",
                path.display()
            );
        }
        let unusable = |error: io::Error| {
            exec_datafusion_err!("{} cannot be a database folder: {error}", path.display())
        };
        fs::create_dir_all(path).map_err(unusable)?;
        let path = fs::canonicalize(path).map_err(unusable)?.join("");
        let folder = Self { definitions: path.join(DEFINITIONS), path };
        if !folder.definitions.exists() {
            let _lock = folder.lock().await?;
            if !folder.definitions.exists() {
                folder.write(&Definitions::default())?;
            }
        }
        Ok(folder)
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        self.path.to_string_lossy()
    }

    fn unwritable(&self, error: io::Error) -> DataFusionError {
        exec_datafusion_err!("the database {} cannot be changed: {error}", self.text())
    }

    /// Waits for the turn to change anything. It lasts until the file is closed, or its process ends. Readers take none.
    pub async fn lock(&self) -> Result<File> {
        let file = File::options()
            .create(true)
            .append(true)
            .read(true)
            .open(self.path.join(LOCK))
            .map_err(|error| self.unwritable(error))?;
        if file.try_lock().is_ok() {
            return Ok(file);
        }
        blocking(move || Ok(file.lock().map(|()| file)))
            .await?
            .map_err(|error| self.unwritable(error))
    }

    pub fn is_at(&self, edition: &Edition) -> bool {
        self.definitions.metadata().is_ok_and(|now| is_same_file(&now, &edition.facts))
    }

    pub fn read(&self) -> Result<(Definitions, Edition)> {
        let (place, mut bytes) = (self.definitions.display(), Vec::new());
        let opened = File::open(&self.definitions).and_then(|mut file| {
            let facts = file.metadata()?;
            file.read_to_end(&mut bytes).map(|_| Edition { facts, _file: file })
        });
        let edition =
            opened.map_err(|error| exec_datafusion_err!("cannot read {place}: {error}"))?;
        Ok((
            Definitions::parse(&bytes).map_err(|why| exec_datafusion_err!("{place} {why}"))?,
            edition,
        ))
    }

    /// The new file takes the place of the old one at once, which is the moment at which a statement has happened.
    /// The caller holds the lock.
    pub fn write(&self, definitions: &Definitions) -> Result<()> {
        let written = || {
            let path = self.definitions.with_extension("json.new");
            let mut file = File::create(&path)?;
            file.write_all((serde_json::to_string_pretty(definitions)? + "\n").as_bytes())?;
            file.sync_all()?;
            fs::rename(path, &self.definitions)?;
            flush_name(&self.definitions)
        };
        written().map_err(|error| self.unwritable(error))
    }

    /// The place of a table's `folder`, which must be one that [`Self::free_table_folder`] could have given.
    pub fn table_path(&self, folder: &str) -> Result<PathBuf> {
        match Path::new(folder).components().collect::<Vec<_>>()[..] {
            [Component::Normal(tables), Component::Normal(_)] if tables == TABLES => {
                Ok(self.path.join(folder))
            }
            _ => exec_err!(
                "{} is damaged: \"{folder}\" is not a folder in {TABLES}/",
                self.definitions.display()
            ),
        }
    }

    pub fn free_table_folder(&self, table: &str) -> String {
        let plain = table
            .chars()
            .take(NAME_LENGTH)
            .map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' });
        let first = format!("{TABLES}/{:_<1}", plain.collect::<String>());
        let mut folders =
            std::iter::once(first.clone()).chain((2..).map(|repeat| format!("{first}-{repeat}")));
        folders.find(|folder| !self.path.join(folder).exists()).expect("some number is free")
    }

    /// Removes the unused folders. One that cannot be removed stays on the list. The caller holds the lock.
    pub fn remove_unused(&self, definitions: &mut Definitions) -> Result<()> {
        let count = definitions.unused_folders.len();
        let in_use: Vec<_> = definitions.tables.iter().filter_map(|table| table.folder()).collect();
        definitions.unused_folders.retain(|folder| {
            let path = self.table_path(folder).ok().filter(|_| !in_use.contains(&folder));
            path.is_some_and(|path| {
                fs::remove_dir_all(path).is_err_and(|error| error.kind() != ErrorKind::NotFound)
            })
        });
        if definitions.unused_folders.len() < count { self.write(definitions) } else { Ok(()) }
    }

    /// An absolute `path` or a URL as it is kept. One that is inside the folder moves with it.
    pub fn stored_path(&self, path: &str) -> Result<String> {
        if path.contains("://")
            && Url::parse(path).is_ok_and(|url| {
                url.password().is_some()
                    || url.query().is_some()
                    || (!url.username().is_empty() && url.scheme().starts_with("http"))
            })
        {
            return plan_err!(
                "a database keeps no credentials, so it takes no URL with a user, a password or a query. Give them in the environment"
            );
        }
        Ok(path
            .strip_prefix(&*self.text())
            .map_or_else(|| path.to_owned(), |inside| format!("./{inside}")))
    }

    /// The opposite of [`Self::stored_path`].
    pub fn real_path(&self, stored: &str) -> String {
        stored
            .strip_prefix("./")
            .map_or_else(|| stored.to_owned(), |inside| format!("{}{inside}", self.text()))
    }
}
