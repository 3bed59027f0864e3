//! What a file's name says about its format.

use object_store::path::Path;

use crate::options::{DataFormat, FileOptions};

/// How sure it is that a file in a folder is meant as a table, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Claim {
    /// CSV or Parquet. If it cannot be read, or its name is taken, that is an error.
    Firm,
    /// A format that also lies beside data for other reasons, as JSON does. It gives way to any other table.
    Weak,
    /// Plain text, which counts only in a folder that has no firm file.
    LastResort,
}

/// Their values have spaces between them, and no header above them. `v` is the list of vertices beside an `e`.
const EDGE_LISTS: [&str; 6] = ["edges", "edgelist", "el", "e", "v", "mtx"];

/// A file's stem and extension: `people` and `.csv.gz`.
pub(crate) fn split_name(file: &Path) -> (&str, &str) {
    let name = file.filename().unwrap_or_default();
    let packed = |extension: &str| {
        let mut known = ["gz", "gzip", "zst", "zstd", "bz2", "xz"].into_iter();
        known.any(|known| extension.eq_ignore_ascii_case(known))
    };
    let unpacked = match name.rsplit_once('.') {
        Some((rest, extension)) if packed(extension) => rest,
        _ => name,
    };
    let dot = unpacked.rfind('.').filter(|&dot| dot > 0);
    name.split_at(dot.unwrap_or(unpacked.len()))
}

/// The extension in lower case, with no dot and no packing: `csv`.
pub(crate) fn bare_extension(file: &Path) -> String {
    split_name(file).1.split('.').nth(1).unwrap_or_default().to_lowercase()
}

/// KONECT calls its edge lists `out.NAME`.
fn is_from_konect(file: &Path) -> bool {
    split_name(file).0 == "out" && by_extension(file).is_none() && !split_name(file).1.is_empty()
}

pub(crate) fn is_edge_list(file: &Path) -> bool {
    EDGE_LISTS.contains(&bare_extension(file).as_str())
}

fn by_extension(file: &Path) -> Option<(DataFormat, Claim)> {
    let (stem, extension) = split_name(file);
    let is_archived =
        [".bz2", ".xz"].iter().any(|packing| extension.to_lowercase().ends_with(packing));
    let is_prose = ["readme", "licen", "notice", "copying"]
        .iter()
        .any(|word| stem.to_lowercase().starts_with(word));
    Some(match bare_extension(file).as_str() {
        "csv" | "tsv" | "tab" | "psv" | "dat" => {
            (DataFormat::Csv, if is_archived { Claim::Weak } else { Claim::Firm })
        }
        "parquet" | "parq" | "pq" if !is_archived => (DataFormat::Parquet, Claim::Firm),
        "json" | "jsonl" | "ndjson" => (DataFormat::Json, Claim::Weak),
        "arrow" | "arrows" | "feather" | "ipc" => (DataFormat::Arrow, Claim::Weak),
        // They are opened only to say why they are not read.
        "graphml" | "gexf" => (DataFormat::Csv, Claim::Weak),
        "txt" if !is_prose => (DataFormat::Csv, Claim::LastResort),
        _ if is_edge_list(file) => (DataFormat::Csv, Claim::Weak),
        _ => return None,
    })
}

/// The format that `file` is read in.
pub(crate) fn format_of(file: &Path, options: &FileOptions) -> DataFormat {
    options.format.or(by_extension(file).map(|(format, _)| format)).unwrap_or(DataFormat::Csv)
}

/// `None` for a file that is passed over in a folder.
pub(crate) fn claim_of(file: &Path, options: &FileOptions) -> Option<Claim> {
    let named = by_extension(file)
        .map(|(_, claim)| claim)
        .or(is_from_konect(file).then_some(Claim::LastResort));
    options.format.map(|_| Claim::Firm).or(named)
}
