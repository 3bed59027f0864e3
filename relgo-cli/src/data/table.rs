//! Makes a listing table of a set of files.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::exec_err;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use glob::Pattern;
use object_store::ObjectMeta;
use relgo_datafusion::internal::{parquet_folder_schema, refuse_lakehouse_folder};

use super::csv::CsvFiles;
use super::locate::{FileSet, Origin, format_of, parts_below, split_name, url_of};
use super::options::{DataFormat, FileOptions};

pub(super) struct DataTable {
    pub name: String,
    pub place: String,
    pub provider: Arc<dyn TableProvider>,
    pub notes: Vec<String>,
}

pub(super) enum Outcome {
    Table(DataTable),
    /// Several files that do not make one table, with the reason.
    Unlike(String),
}

pub(super) async fn build(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
) -> Result<Outcome> {
    let is_parquet = |file: &ObjectMeta| {
        options.format.or(format_of(&file.location)) == Some(DataFormat::Parquet)
    };
    let mut notes = Vec::new();
    let (format, schema) = if set.files.iter().all(is_parquet) {
        let format = ParquetFormat::new().with_options(state.default_table_options().parquet);
        let inferred = match set.origin {
            Origin::File => format
                .infer_schema(state, &set.store, &set.files)
                .await
                .map(|schema| (schema, true)),
            _ => {
                let all: Vec<_> =
                    set.files.iter().chain(&set.others).map(|file| &file.location).collect();
                refuse_lakehouse_folder(
                    &*set.store,
                    set.root.prefix(),
                    &all,
                    &all[..set.files.len()],
                )
                .await?;
                parquet_folder_schema(state, &format, &set.store, &set.files).await
            }
        };
        let (schema, one_file_has_all) = match inferred {
            Ok(inferred) => inferred,
            Err(error) if set.files.len() > 1 => return Ok(Outcome::Unlike(error.to_string())),
            Err(error) => return exec_err!("cannot read {} as Parquet: {error}", set.place),
        };
        // The parts of one table may have gained columns over time. Unrelated files share no such file.
        if options.table.is_none() && !one_file_has_all {
            return Ok(Outcome::Unlike("their columns differ".into()));
        }
        (Arc::new(format) as Arc<dyn FileFormat>, schema)
    } else if set.files.iter().any(is_parquet) {
        return Ok(Outcome::Unlike("some files are CSV, some Parquet".into()));
    } else {
        let Some(format) = CsvFiles::survey(set, options, &mut notes).await? else {
            return Ok(Outcome::Unlike("their columns differ".into()));
        };
        let schema = format.schema();
        (Arc::new(format) as Arc<dyn FileFormat>, schema)
    };

    let Listing { urls, partitions } = Listing::of(set, &mut notes)?;
    let mut fields = schema.fields().to_vec();
    fields.retain(|field| partitions.iter().all(|(name, _)| name != field.name()));
    let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
    let listing =
        ListingOptions::new(format).with_file_extension("").with_table_partition_cols(partitions);
    let config = ListingTableConfig::new_with_multi_paths(urls)
        .with_listing_options(listing)
        .with_schema(Arc::new(schema));
    let statistics = state.runtime_env().cache_manager.get_file_statistic_cache();
    Ok(Outcome::Table(DataTable {
        name: set.name.clone(),
        place: set.place.clone(),
        provider: Arc::new(ListingTable::try_new(config)?.with_cache(statistics)),
        notes,
    }))
}

/// Where a table looks for its files before each query.
pub(super) struct Listing {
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
                Origin::Glob(names) => vec![names.clone()],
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
