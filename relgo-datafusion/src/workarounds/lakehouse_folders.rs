//! Refuses to read the folder of a Delta, Iceberg or Hudi table as loose Parquet files.
//!
//! Such a folder keeps the files of old versions, and only its log says which ones count.

use std::collections::BTreeSet;

use datafusion::common::{Result, not_impl_err};
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStore;
use object_store::path::Path;

/// Each format, the folder that has its log, and what the name of some file in there contains.
const FORMATS: [(&str, &str, &str); 3] = [
    ("a Delta Lake", "_delta_log", ""),
    ("an Iceberg", "metadata", ".metadata.json"),
    ("a Hudi", ".hoodie", "hoodie.properties"),
];

/// The format and the folder of the table whose log `file` is part of.
fn table_of_log(file: &Path) -> Option<(&'static str, Path)> {
    let (log, name) = (file.parent()?, file.filename()?);
    let format = FORMATS
        .iter()
        .find(|(_, folder, mark)| log.filename() == Some(folder) && name.contains(mark))?;
    Some((format.0, log.parent().unwrap_or_default()))
}

/// Fails if `folder` is part of such a table, or if one of the files `chosen` from it is.
///
/// `listed` are all the files below `folder`, where the caller has listed them. A store that cannot list
/// a folder is taken to have no log there.
pub async fn refuse_lakehouse_folder(
    store: &dyn ObjectStore,
    folder: &Path,
    listed: &[&Path],
    chosen: &[&Path],
) -> Result<()> {
    let mut tables: BTreeSet<_> = listed.iter().filter_map(|file| table_of_log(file)).collect();
    tables.retain(|(_, table)| chosen.iter().any(|file| file.prefix_matches(table)));
    let is_inner =
        |folder: &Path| folder.filename().is_some_and(|name| name == "data" || name.contains('='));
    let upwards = std::iter::successors(Some(folder.clone()), |folder| {
        folder.parent().filter(|_| is_inner(folder))
    });
    for candidate in upwards.collect::<Vec<_>>() {
        for (_, log, _) in FORMATS {
            let files = store.list(Some(&candidate.clone().join(log)));
            let mut found =
                files.try_filter_map(|file| std::future::ready(Ok(table_of_log(&file.location))));
            tables.extend(found.next().await.and_then(|table| table.ok()));
        }
    }
    match tables.first() {
        Some((format, table)) => {
            let advice = match *format == FORMATS[0].0 {
                true => "Give its own folder to --data, or to STORED AS DELTA",
                false => "Export its current rows to Parquet",
            };
            not_impl_err!(
                "/{table} is {format} table, which cannot be read as plain Parquet: its files also hold deleted and outdated rows. {advice}"
            )
        }
        None => Ok(()),
    }
}
