//! Finds the files behind one path, grouped by the table that they make.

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

use crate::extensions::{Claim, claim_of, split_name};
use crate::options::FileOptions;

/// The files of one table.
pub(crate) struct FileSet {
    pub name: String,
    /// Where they are, for messages.
    pub place: String,
    pub origin: Origin,
    pub claim: Claim,
    /// The file itself, or the folder that holds them all.
    pub root: ListingTableUrl,
    pub store: Arc<dyn ObjectStore>,
    /// Empty only for a Delta table, whose log names its files.
    pub files: Vec<ObjectMeta>,
    /// The other files under `root`, which the table must leave out.
    pub others: Vec<ObjectMeta>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Origin {
    File,
    Folder,
    Subfolder,
    /// With the glob, from the root on.
    Glob(String),
    Delta,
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
            claim: Claim::Firm,
            root: url_of(near, &file.location, false)?,
            store: Arc::clone(store),
            files: vec![file],
            others: Vec::new(),
        })
    }

    /// A set for each file.
    pub fn split(&self) -> Result<Vec<Self>> {
        let single = |file: &ObjectMeta| {
            Ok(Self { claim: self.claim, ..Self::file(&self.root, &self.store, file.clone())? })
        };
        self.files.iter().map(single).collect()
    }

    /// The set for `folder`, if that is a Delta table which this build can read.
    async fn delta(
        folder: &ListingTableUrl,
        store: &Arc<dyn ObjectStore>,
        claim: Claim,
    ) -> Result<Option<Self>> {
        let log = folder.prefix().clone().join("_delta_log");
        if !cfg!(feature = "delta")
            || !matches!(store.list(Some(&log)).try_next().await, Ok(Some(_)))
        {
            return Ok(None);
        }
        let name = folder.prefix().filename().unwrap_or("data").to_lowercase();
        Ok(Some(Self {
            name: name.strip_suffix(".delta").unwrap_or(&name).to_owned(),
            place: shown(folder, folder.prefix()),
            origin: Origin::Delta,
            claim,
            root: url_of(folder, folder.prefix(), true)?,
            store: Arc::clone(store),
            files: Vec::new(),
            others: Vec::new(),
        }))
    }

    /// An absolute path or a URL that gives this set again.
    pub fn path(&self) -> String {
        let url = self.root.get_url();
        let local = url.to_file_path().ok().filter(|_| url.scheme() == "file");
        let root =
            local.map_or_else(|| url.to_string(), |path| path.to_string_lossy().into_owned());
        match &self.origin {
            Origin::Glob(glob) => root + glob,
            _ => root,
        }
    }
}

pub(crate) async fn file_sets(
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
    } else if let Some(table) = FileSet::delta(&root, &store, Claim::Firm).await? {
        sets.push(table);
    } else {
        refuse_lakehouse_folder(&*store, root.prefix(), &[], &[]).await?;
        let mut listed = store.list_with_delimiter(Some(root.prefix())).await?;
        listed.objects.sort_by(|a, b| a.location.cmp(&b.location));
        let is_partition = |folder: &Path| folder.filename().is_some_and(|f| f.contains('='));
        if options.table.is_some() || listed.common_prefixes.iter().any(is_partition) {
            sets.extend(gather(&root, &store, None, options).await?);
        } else {
            let is_shown = |file: &ObjectMeta| {
                !file.location.filename().is_some_and(|name| name.starts_with('.'))
            };
            let claims: Vec<_> = listed
                .objects
                .into_iter()
                .filter(is_shown)
                .filter_map(|file| Some((claim_of(&file.location, options)?, file)))
                .collect();
            let has_firm = claims.iter().any(|(claim, _)| *claim == Claim::Firm);
            for (claim, file) in
                claims.into_iter().filter(|(claim, _)| !has_firm || *claim != Claim::LastResort)
            {
                if file.size == 0 {
                    let place = shown(&root, &file.location);
                    notes.push(format!("{place} is not loaded: it is empty"));
                } else {
                    sets.push(FileSet { claim, ..FileSet::file(&root, &store, file)? });
                }
            }
            for folder in listed.common_prefixes {
                if !folder.filename().is_some_and(is_hidden) {
                    let folder = url_of(&root, &folder, true)?;
                    if let Some(table) = FileSet::delta(&folder, &store, Claim::Weak).await? {
                        sets.push(table);
                    } else if let Some(set) = gather(&folder, &store, None, options).await?
                        && set.claim != Claim::LastResort
                    {
                        sets.push(FileSet { origin: Origin::Subfolder, ..set });
                    }
                }
            }
        }
    }
    match (sets.first_mut(), &options.table) {
        (None, _) => {
            return exec_err!(
                "there is no file of a known format at {path}. Check the path; for files with other extensions, add --file-format"
            );
        }
        (Some(set), Some(name)) => (set.name, set.claim) = (name.clone(), Claim::Firm),
        (Some(set), None) if matches!(set.origin, Origin::Glob(_)) => notes.push(format!(
            "{path} is read as the table \"{}\". --table gives it another name",
            set.name
        )),
        (Some(_), None) => {}
    }
    Ok(sets)
}

/// Splits `path` into a location and, where there is one, a glob relative to it.
pub(crate) fn parse(path: &str) -> Result<(ListingTableUrl, Option<&str>)> {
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

/// The files under `folder` that match `glob`, or else the data files that have the best claim, as one table.
pub(crate) async fn gather(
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
    let claim_in_folder = |file: &ObjectMeta| {
        let parts = parts_below(folder, &file.location);
        match &pattern {
            Some(pattern) => pattern.matches_with(&parts.join("/"), rules).then_some(Claim::Firm),
            None => claim_of(&file.location, options).filter(|_| !parts.into_iter().any(is_hidden)),
        }
    };
    let Some(claim) = listed.iter().filter_map(claim_in_folder).min() else { return Ok(None) };
    let (files, others) = listed.into_iter().partition(|file| claim_in_folder(file) == Some(claim));

    let names = glob.and_then(|glob| glob.rsplit('/').next());
    let stem = names.and_then(|names| names.split(['*', '?', '[', '.']).next());
    let name = match stem.map(|stem| stem.trim_end_matches(['-', '_', ' '])) {
        Some(stem) if !stem.is_empty() => stem,
        _ if claim_of(folder.prefix(), &FileOptions::default())
            .is_some_and(|claim| claim != Claim::LastResort) =>
        {
            split_name(folder.prefix()).0
        }
        _ => folder.prefix().filename().unwrap_or("data"),
    };
    let place = shown(folder, folder.prefix());
    Ok(Some(FileSet {
        name: name.to_lowercase(),
        place: format!("{place}/{}", glob.unwrap_or_default()),
        origin: glob.map_or(Origin::Folder, |glob| Origin::Glob(glob.to_owned())),
        claim,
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
pub(crate) fn parts_below<'a>(folder: &ListingTableUrl, file: &'a Path) -> Vec<&'a str> {
    let path: &str = file.as_ref();
    path.split('/').skip(folder.prefix().parts_count()).collect()
}

/// The URL of `path` in the store that `near` is in.
pub(crate) fn url_of(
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
pub(crate) fn shown(near: &ListingTableUrl, path: &Path) -> String {
    match near.scheme() {
        "file" => format!("/{path}"),
        _ => format!("{}{path}", near.object_store()),
    }
}
