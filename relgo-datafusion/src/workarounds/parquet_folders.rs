//! Gives a folder of Parquet files a schema that holds for all of its files.
//!
//! DataFusion merges the files' schemas as they are. A column that one file requires and another lacks
//! is then said to have no NULLs. A dictionary keeps the narrow key that sufficed for one file's values.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{DFSchema, Result};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::CreateExternalTable;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};

use super::lakehouse_folders::refuse_lakehouse_folder;

/// The field, with room for the values of files that have yet to arrive.
fn loosened(field: &FieldRef) -> Field {
    let data_type = match field.data_type() {
        DataType::Dictionary(key, values) if key.primitive_width() < Some(4) => {
            DataType::Dictionary(Box::new(DataType::Int32), values.clone())
        }
        other => other.clone(),
    };
    Field::clone(field).with_data_type(data_type).with_nullable(true)
}

/// The schema of a folder of Parquet files, and whether one of the files has all of its columns.
pub async fn parquet_folder_schema(
    session: &dyn Session,
    format: &dyn FileFormat,
    store: &Arc<dyn ObjectStore>,
    files: &[ObjectMeta],
) -> Result<(SchemaRef, bool)> {
    let reads: Vec<_> =
        files.chunks(1).map(|file| format.infer_schema(session, store, file)).collect();
    let at_once = session.config_options().execution.meta_fetch_concurrency.get();
    let schemas: Vec<_> =
        futures::stream::iter(reads).boxed().buffered(at_once).try_collect().await?;
    let loose = schemas.iter().map(|schema| {
        Schema::new_with_metadata(
            schema.fields().iter().map(loosened).collect::<Vec<_>>(),
            schema.metadata().clone(),
        )
    });
    let merged = Schema::try_merge(loose)?;
    let one_has_all = schemas.iter().any(|schema| schema.fields().len() == merged.fields().len());
    Ok((Arc::new(merged), one_has_all))
}

/// Wraps the factory behind `CREATE EXTERNAL TABLE ... STORED AS PARQUET`.
#[derive(Debug)]
pub(crate) struct ParquetFolders(pub Arc<dyn TableProviderFactory>);

/// The Parquet files of `location`, if that is a folder or a glob and not one file. `url` then gets
/// the glob that DataFusion would give it.
async fn files_in_folder(
    url: &mut ListingTableUrl,
    state: &SessionState,
) -> Result<Vec<ObjectMeta>> {
    let store = state.runtime_env().object_store(&*url)?;
    if !url.is_collection()
        && object_store::ObjectStoreExt::head(&*store, url.prefix()).await.is_ok()
    {
        return Ok(Vec::new());
    }
    if url.is_folder() && url.get_glob().is_none() {
        *url = url.clone().with_glob("*.parquet")?;
    }
    // DataFusion's own factory reports a location that cannot be listed.
    let listed: Vec<_> = store.list(Some(url.prefix())).try_collect().await.unwrap_or_default();
    let ignores_subfolders = state.config_options().execution.listing_table_ignore_subdirectory;
    let is_chosen =
        |file: &&ObjectMeta| file.size > 0 && url.contains(&file.location, ignores_subfolders);
    let mut chosen: Vec<_> = listed.iter().filter(is_chosen).cloned().collect();
    chosen.sort_by(|a, b| a.location.cmp(&b.location));
    let [all, read] =
        [&listed, &chosen].map(|files| files.iter().map(|file| &file.location).collect::<Vec<_>>());
    refuse_lakehouse_folder(&*store, url.prefix(), &all, &read).await?;
    Ok(chosen)
}

#[async_trait]
impl TableProviderFactory for ParquetFolders {
    async fn create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let Some((state, factory)) =
            state.and_then(|state| Some((state, state.get_file_format_factory("parquet")?)))
        else {
            return self.0.create(session, command).await;
        };
        let (mut urls, mut files, mut are_all_folders) = (Vec::new(), Vec::new(), true);
        for location in &command.locations {
            let mut url = ListingTableUrl::parse(location)?.with_table_ref(command.name.clone());
            let found = files_in_folder(&mut url, state).await?;
            are_all_folders &= !found.is_empty();
            files.extend(found);
            urls.push(url);
        }
        if files.is_empty() || !are_all_folders || !command.schema.fields().is_empty() {
            return self.0.create(session, command).await;
        }
        let (format, store) =
            (factory.create(state, &command.options)?, state.runtime_env().object_store(&urls[0])?);
        let (file_schema, _) = parquet_folder_schema(session, &*format, &store, &files).await?;

        let mut declared = command.clone();
        if declared.table_partition_cols.is_empty()
            && state.config_options().execution.listing_table_factory_infer_partitions
        {
            declared.table_partition_cols = ListingOptions::new(format)
                .with_file_extension("")
                .infer_partitions(state, &urls[0])
                .await?;
        }
        // A column that the files have and the folders name too is DataFusion's to judge.
        if declared.table_partition_cols.iter().any(|name| file_schema.index_of(name).is_ok()) {
            return self.0.create(session, command).await;
        }
        let folder_name =
            DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8));
        let partitions = declared
            .table_partition_cols
            .iter()
            .map(|name| Arc::new(Field::new(name, folder_name.clone(), false)));
        let fields: Vec<_> = file_schema.fields().iter().cloned().chain(partitions).collect();
        declared.schema = Arc::new(DFSchema::try_from(Schema::new(fields))?);
        for key in command.order_exprs.iter().flatten().flat_map(|key| key.expr.column_refs()) {
            declared.schema.index_of_column(key)?;
        }
        let provider = self.0.create(session, &declared).await?;
        let Some(model) = provider.downcast_ref::<ListingTable>() else { return Ok(provider) };
        let config = ListingTableConfig::new_with_multi_paths(urls)
            .with_listing_options(model.options().clone())
            .with_schema(file_schema);
        let table = ListingTable::try_new(config)?
            .with_cache(state.runtime_env().cache_manager.get_file_statistic_cache())
            .with_definition(command.definition.clone())
            .with_constraints(command.constraints.clone())
            .with_column_defaults(command.column_defaults.clone());
        Ok(Arc::new(table))
    }
}
