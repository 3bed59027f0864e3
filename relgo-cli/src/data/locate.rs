//! Finds the files behind one `--data`, grouped by the table that they make.

use std::sync::Arc;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use glob::{MatchOptions, Pattern};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use relgo_datafusion::internal::refuse_lakehouse_folder;
use url::Url;

use super::options::{DataFormat, FileOptions};

/// The files of one table.
pub(super) struct FileSet {
    pub name: String,
    /// Where they are, for messages.
    pub place: String,
    pub origin: Origin,
    /// The file itself, or the folder that holds them all.
    pub root: ListingTableUrl,
    pub store: Arc<dyn ObjectStore>,
    /// Never empty.
    pub files: Vec<ObjectMeta>,
    /// The other files under `root`, which the table must leave out.
    pub others: Vec<ObjectMeta>,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Origin {
    File,
    Folder,
    Subfolder,
    /// With the glob's last part, which is about file names.
    Glob(String),
}

impl FileSet {
    fn file(
        near: &ListingTableUrl,
        store: &Arc<dyn ObjectStore>,
        file: ObjectMeta,
    ) -> Result<Self> {
        Ok(Self {
            name: split_name(&file.location).0.to_lowercase(),
            place: shown(near, &file.location),
            origin: Origin::File,
            root: url_of(near, &file.location, false)?,
            store: Arc::clone(store),
            files: vec![file],
            others: Vec::new(),
        })
    }

    /// A set for each file.
    pub fn split(&self) -> Result<Vec<Self>> {
        let single = |file: &ObjectMeta| Self::file(&self.root, &self.store, file.clone());
        self.files.iter().map(single).collect()
    }
}

pub(super) async fn file_sets(
    state: &SessionState,
    path: &str,
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<FileSet>> {
    let (root, glob) = parse(path)?;
    let store = state.runtime_env().object_store(&root)?;
    let mut sets = Vec::new();
    if let Some(glob) = glob {
        sets.extend(gather(&root, &store, Some(glob), options).await?);
    } else if let Some(file) = single_file(&root, store.as_ref()).await? {
        sets.push(FileSet::file(&root, &store, file)?);
    } else {
        refuse_lakehouse_folder(&*store, root.prefix(), &[], &[]).await?;
        let mut listed = store.list_with_delimiter(Some(root.prefix())).await?;
        listed.objects.sort_by(|a, b| a.location.cmp(&b.location));
        let is_partition = |folder: &Path| folder.filename().is_some_and(|f| f.contains('='));
        if options.table.is_some() || listed.common_prefixes.iter().any(is_partition) {
            sets.extend(gather(&root, &store, None, options).await?);
        } else {
            for file in listed.objects {
                let hidden = file.location.filename().is_some_and(|f| f.starts_with('.'));
                if hidden || format_of(&file.location).or(options.format).is_none() {
                    continue;
                }
                if file.size == 0 {
                    let place = shown(&root, &file.location);
                    notes.push(format!("{place} is not loaded: it is empty"));
                } else {
                    sets.push(FileSet::file(&root, &store, file)?);
                }
            }
            for folder in listed.common_prefixes {
                if !folder.filename().is_some_and(is_hidden) {
                    let folder = url_of(&root, &folder, true)?;
                    if let Some(mut set) = gather(&folder, &store, None, options).await? {
                        set.origin = Origin::Subfolder;
                        sets.push(set);
                    }
                }
            }
        }
    }
    match (sets.first_mut(), &options.table) {
        (None, _) => {
            return exec_err!(
                "there is no CSV or Parquet file at {path}. Check the path; for files with other extensions, add --file-format"
            );
        }
        (Some(set), Some(name)) => set.name.clone_from(name),
        (Some(set), None) if matches!(set.origin, Origin::Glob(_)) => notes.push(format!(
            "{path} is read as the table \"{}\". --table gives it another name",
            set.name
        )),
        (Some(_), None) => {}
    }
    Ok(sets)
}

/// Splits `path` into a location and, where there is one, a glob relative to it.
pub(super) fn parse(path: &str) -> Result<(ListingTableUrl, Option<&str>)> {
    let is_web = path.starts_with("http://") || path.starts_with("https://");
    let literal = is_web || std::path::Path::new(path).exists();
    let (base, glob) = match path.find(['*', '?', '[']).filter(|_| !literal) {
        Some(wildcard) => {
            let cut = path[..wildcard].rfind(std::path::is_separator);
            let (base, glob) = path.split_at(cut.map_or(0, |slash| slash + 1));
            (if base.is_empty() { "." } else { base }, Some(glob))
        }
        None => (path, None),
    };
    let text = if base.contains("://") {
        base.to_owned()
    } else {
        let unreadable =
            |error: std::io::Error| exec_datafusion_err!("cannot read {path}: {error}");
        let kind = std::fs::metadata(base).map_err(unreadable)?;
        let absolute = std::path::absolute(base).map_err(unreadable)?;
        let url = match (kind.is_dir(), kind.is_file()) {
            (true, _) => Url::from_directory_path(absolute),
            (_, true) => Url::from_file_path(absolute),
            _ => return exec_err!("{path} can be read only once. Save its data to a file"),
        };
        url.map_err(|()| exec_datafusion_err!("{path} is not a valid path"))?.to_string()
    };
    // Parsing also resolves "..", which object stores refuse.
    let url = Url::parse(&text).map_err(|e| exec_datafusion_err!("{path} is not a URL: {e}"))?;
    if url.query().is_some() {
        return exec_err!("a URL with a query (?...) cannot be read. Download the file first");
    }
    Ok((ListingTableUrl::try_new(url, None)?, glob))
}

async fn single_file(url: &ListingTableUrl, store: &dyn ObjectStore) -> Result<Option<ObjectMeta>> {
    if url.is_collection() || url.prefix().is_root() {
        return Ok(None);
    }
    match store.head(url.prefix()).await {
        Ok(file) => Ok(Some(file)),
        // A bucket's folders are often written without their last slash.
        Err(object_store::Error::NotFound { .. }) if !url.scheme().starts_with("http") => Ok(None),
        Err(error) => exec_err!("cannot read {url}: {error}"),
    }
}

/// The files under `folder` that match `glob`, or else all its data files, as one table.
pub(super) async fn gather(
    folder: &ListingTableUrl,
    store: &Arc<dyn ObjectStore>,
    glob: Option<&str>,
    options: &FileOptions,
) -> Result<Option<FileSet>> {
    let pattern = glob.map(Pattern::new).transpose();
    let pattern = pattern.map_err(|e| exec_datafusion_err!("the glob is not valid: {e}"))?;
    let rules = MatchOptions {
        require_literal_separator: true,
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let mut listed: Vec<ObjectMeta> = store.list(Some(folder.prefix())).try_collect().await?;
    listed.retain(|file| file.size > 0);
    listed.sort_by(|a, b| a.location.cmp(&b.location));
    let (files, others): (Vec<_>, Vec<_>) = listed.into_iter().partition(|file| {
        let parts = parts_below(folder, &file.location);
        match &pattern {
            Some(pattern) => pattern.matches_with(&parts.join("/"), rules),
            None => {
                !parts.into_iter().any(is_hidden)
                    && format_of(&file.location).or(options.format).is_some()
            }
        }
    });
    if files.is_empty() {
        return Ok(None);
    }
    let names = glob.and_then(|glob| glob.rsplit('/').next());
    let stem = names.and_then(|names| names.split(['*', '?', '[', '.']).next());
    let name = match stem.map(|stem| stem.trim_end_matches(['-', '_', ' '])) {
        Some(stem) if !stem.is_empty() => stem,
        _ if format_of(folder.prefix()).is_some() => split_name(folder.prefix()).0,
        _ => folder.prefix().filename().unwrap_or("data"),
    };
    let place = shown(folder, folder.prefix());
    Ok(Some(FileSet {
        name: name.to_lowercase(),
        place: format!("{place}/{}", glob.unwrap_or_default()),
        origin: names.map_or(Origin::Folder, |names| Origin::Glob(names.to_owned())),
        root: url_of(folder, folder.prefix(), true)?,
        store: Arc::clone(store),
        files,
        others,
    }))
}

/// Writers keep their bookkeeping in such files and folders: `_SUCCESS`, `.part-0.crc`.
fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_']) && !name.contains('=')
}

/// The folders between `folder` and `file`, then the file's name.
pub(super) fn parts_below<'a>(folder: &ListingTableUrl, file: &'a Path) -> Vec<&'a str> {
    let path: &str = file.as_ref();
    path.split('/').skip(folder.prefix().parts_count()).collect()
}

/// A file's stem and extension: `people` and `.csv.gz`.
pub(super) fn split_name(file: &Path) -> (&str, &str) {
    let name = file.filename().unwrap_or_default();
    let packed = |extension: &str| {
        let mut known = ["gz", "gzip", "zst", "zstd"].into_iter();
        known.any(|known| extension.eq_ignore_ascii_case(known))
    };
    let unpacked = match name.rsplit_once('.') {
        Some((rest, extension)) if packed(extension) => rest,
        _ => name,
    };
    let dot = unpacked.rfind('.').filter(|&dot| dot > 0);
    name.split_at(dot.unwrap_or(unpacked.len()))
}

pub(super) fn format_of(file: &Path) -> Option<DataFormat> {
    let extension = split_name(file).1.to_lowercase();
    match extension.split('.').nth(1)? {
        "csv" | "tsv" | "tab" | "psv" | "dat" => Some(DataFormat::Csv),
        "parquet" | "parq" | "pq" => Some(DataFormat::Parquet),
        _ => None,
    }
}

/// The URL of `path` in the store that `near` is in.
pub(super) fn url_of(
    near: &ListingTableUrl,
    path: &Path,
    is_folder: bool,
) -> Result<ListingTableUrl> {
    let mut url = near.get_url().clone();
    if let Ok(mut segments) = url.path_segments_mut() {
        segments.clear().extend(path.parts());
        if is_folder {
            segments.push("");
        }
    }
    ListingTableUrl::try_new(url, None)
}

/// `path` as a user would write it.
pub(super) fn shown(near: &ListingTableUrl, path: &Path) -> String {
    match near.scheme() {
        "file" => format!("/{path}"),
        _ => format!("{}{path}", near.object_store()),
    }
}
