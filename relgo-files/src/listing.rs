//! Chooses the paths and globs by which a table finds its files again.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use glob::Pattern;
use object_store::ObjectMeta;

use crate::extensions::split_name;
use crate::locate::{FileSet, Origin, parts_below, url_of};

/// Where a table looks for its files before each query.
pub(crate) struct Listing {
    pub urls: Vec<ListingTableUrl>,
    /// The columns that `name=value` folders give.
    pub partitions: Vec<(String, DataType)>,
}

impl Listing {
    pub fn of(set: &FileSet, notes: &mut Vec<String>) -> Result<Self> {
        if set.origin != Origin::File {
            if let Some(listing) = Self::by_folder(set)? {
                return Ok(listing);
            }
            notes.push(format!(
                "{}: the table keeps to the {} files there now, and takes no columns from folder names. To have both, give a whole folder with the same name=value levels above every file",
                set.place,
                set.files.len()
            ));
        }
        let url = |file: &ObjectMeta| url_of(&set.root, &file.location, false);
        Ok(Self { urls: set.files.iter().map(url).collect::<Result<_>>()?, partitions: Vec::new() })
    }

    /// Folders with a glob each, so that new files are found. A listing table's glob sees only file
    /// names, so this gives `None` where such globs would not pick exactly the set's files.
    fn by_folder(set: &FileSet) -> Result<Option<Self>> {
        let mut places = BTreeSet::new();
        let mut levels: Vec<Vec<(&str, &str)>> = Vec::new();
        for file in &set.files {
            let mut parts = parts_below(&set.root, &file.location);
            parts.pop();
            let plain = parts.iter().take_while(|part| !part.contains('=')).count();
            let named = parts.iter().filter_map(|&part| part.split_once('='));
            levels.push(named.collect());
            let mut folder = file.location.clone();
            for _ in plain..=parts.len() {
                folder = folder.parent().unwrap_or_default();
            }
            let names = match &set.origin {
                Origin::Glob(glob) => glob.rsplit('/').take(1).map(str::to_owned).collect(),
                _ => globs_for(split_name(&file.location).1, set.root.scheme() == "file"),
            };
            places.extend(names.into_iter().map(|names| (folder.clone(), names)));
        }
        let mut urls = Vec::new();
        for (folder, names) in &places {
            urls.push(url_of(&set.root, folder, true)?.with_glob(names)?);
        }

        let picked = |file: &ObjectMeta| urls.iter().any(|url| url.contains(&file.location, true));
        let first = levels.first().cloned().unwrap_or_default();
        let same_levels = levels.iter().all(|level| {
            level.len() == first.len() && level.iter().zip(&first).all(|(a, b)| a.0 == b.0)
        });
        if !same_levels || !set.files.iter().all(picked) || set.others.iter().any(picked) {
            return Ok(None);
        }
        let mut partitions = Vec::new();
        for (depth, &(name, _)) in first.iter().enumerate() {
            let whole = levels.iter().all(|level| is_integer(level[depth].1));
            let data_type = if whole { DataType::Int64 } else { DataType::Utf8 };
            partitions.push((name.to_owned(), data_type));
        }
        Ok(Some(Self { urls, partitions }))
    }
}

/// Globs for files with `extension` or the like. For two extensions they are equal or pick no file twice.
/// Each costs a listing, so only a local folder is searched for compressions that it does not have.
fn globs_for(extension: &str, is_local: bool) -> Vec<String> {
    const PACKINGS: [(&str, &str); 3] = [("", ""), (".gz", ".[gG][zZ]"), (".zst", ".[zZ][sS][tT]")];
    let lower = extension.to_lowercase();
    let packing = [".csv", ".tsv", ".psv"].into_iter().find_map(|plain| lower.strip_prefix(plain));
    if PACKINGS.iter().all(|known| Some(known.0) != packing) {
        return vec![format!("[!._]*{}", Pattern::escape(extension))];
    }
    let wanted = PACKINGS.iter().filter(|known| is_local || Some(known.0) == packing);
    wanted.map(|(_, glob)| format!("[!._]*.[cCtTpP][sS][vV]{glob}")).collect()
}

/// `month=01` is not: a filter on the number would look in `month=1`.
fn is_integer(value: &str) -> bool {
    value == "__HIVE_DEFAULT_PARTITION__"
        || value.parse::<i64>().is_ok_and(|n| n.to_string() == value)
}
