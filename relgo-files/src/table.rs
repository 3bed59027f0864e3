//! Makes a table of a set of files.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use relgo_datafusion::internal::{OrderedFormat, parquet_folder_schema, refuse_lakehouse_folder};

use crate::extensions::{Claim, bare_extension, format_of};
use crate::listing::Listing;
use crate::locate::{FileSet, Origin, shown};
use crate::options::{DataFormat, FileOptions};
use crate::{csv, json};

const COLUMNS_DIFFER: &str = "their columns differ";

pub(crate) struct DataTable {
    pub name: String,
    /// Where it is, for messages.
    pub place: String,
    /// What opens it again.
    pub path: String,
    pub options: FileOptions,
    pub claim: Claim,
    /// What tells it from another table of the same name: `v` for `roads.v`.
    pub extension: String,
    pub provider: Arc<dyn TableProvider>,
}

/// What a set of files makes, or why they do not make one table.
pub(crate) type Outcome<T> = std::result::Result<T, String>;

pub(crate) async fn build(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> Result<Outcome<DataTable>> {
    let provider = match set.origin {
        #[cfg(feature = "delta")]
        Origin::Delta => Ok(Arc::new(crate::delta::open(state, &set.root, None).await?) as _),
        _ => listing_table(state, set, options, notes).await?,
    };
    Ok(provider.map(|provider| DataTable {
        name: set.name.clone(),
        place: set.place.clone(),
        path: set.path(),
        options: options.clone(),
        claim: set.claim,
        extension: set
            .files
            .first()
            .map_or("delta".to_owned(), |file| bare_extension(&file.location)),
        provider,
    }))
}

type Format = (Arc<dyn FileFormat>, SchemaRef);

fn ordered(format: OrderedFormat) -> Format {
    let schema = Arc::clone(&format.schema);
    (Arc::new(format), schema)
}

async fn parquet(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
) -> Result<Outcome<Format>> {
    let format = ParquetFormat::new().with_options(state.default_table_options().parquet);
    let inferred = match set.origin {
        Origin::File => {
            format.infer_schema(state, &set.store, &set.files).await.map(|schema| (schema, true))
        }
        _ => {
            let all: Vec<_> =
                set.files.iter().chain(&set.others).map(|file| &file.location).collect();
            refuse_lakehouse_folder(&*set.store, set.root.prefix(), &all, &all[..set.files.len()])
                .await?;
            parquet_folder_schema(state, &format, &set.store, &set.files).await
        }
    };
    match inferred {
        // The parts of one table may have gained columns over time. Unrelated files share no such file.
        Ok((_, false)) if options.table.is_none() => Ok(Err(COLUMNS_DIFFER.into())),
        Ok((schema, _)) => Ok(Ok((Arc::new(format), schema))),
        Err(error) if set.files.len() > 1 => Ok(Err(error.to_string())),
        Err(error) => exec_err!("cannot read {} as Parquet: {error}", set.place),
    }
}

async fn arrow(state: &SessionState, set: &FileSet) -> Result<Outcome<Format>> {
    let mut schemas = Vec::new();
    for file in set.files.chunks(1) {
        let schema = ArrowFormat.infer_schema(state, &set.store, file).await;
        schemas.push(schema.map_err(|error| {
            exec_datafusion_err!(
                "cannot read {} as Arrow: {}",
                shown(&set.root, &file[0].location),
                error.message()
            )
        })?);
    }
    Ok(match schemas.iter().all(|schema| schema.fields() == schemas[0].fields()) {
        true => Ok((Arc::new(ArrowFormat), schemas.swap_remove(0))),
        false => Err(COLUMNS_DIFFER.into()),
    })
}

async fn listing_table(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> Result<Outcome<Arc<dyn TableProvider>>> {
    let kind = format_of(&set.files[0].location, options);
    if set.files.iter().any(|file| format_of(&file.location, options) != kind) {
        return Ok(Err("their formats differ".into()));
    }
    let format = match kind {
        DataFormat::Parquet => parquet(state, set, options).await?,
        DataFormat::Arrow => arrow(state, set).await?,
        DataFormat::Json => Ok(ordered(json::format(state, set, options).await?)),
        DataFormat::Csv => {
            csv::format(state, set, options, notes).await?.map(ordered).ok_or(COLUMNS_DIFFER.into())
        }
    };
    let (format, schema) = match format {
        Ok(format) => format,
        Err(why) => return Ok(Err(why)),
    };
    let extension = bare_extension(&set.files[0].location);
    let left_out = set.others.iter().find(|file| {
        bare_extension(&file.location) == extension
            && matches!(file.location.extension(), Some("bz2" | "xz"))
    });
    if let Some(file) = left_out.filter(|_| !matches!(set.origin, Origin::Glob(_))) {
        notes.push(format!(
            "{} is left out of its folder's table. A glob takes files of every packing",
            shown(&set.root, &file.location)
        ));
    }

    let Listing { urls, partitions } = Listing::of(set, notes)?;
    let mut fields = schema.fields().to_vec();
    fields.retain(|field| partitions.iter().all(|(name, _)| name != field.name()));
    let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
    let listing =
        ListingOptions::new(format).with_file_extension("").with_table_partition_cols(partitions);
    let config = ListingTableConfig::new_with_multi_paths(urls)
        .with_listing_options(listing)
        .with_schema(Arc::new(schema));
    let statistics = state.runtime_env().cache_manager.get_file_statistic_cache();
    Ok(Ok(Arc::new(ListingTable::try_new(config)?.with_cache(statistics))))
}
