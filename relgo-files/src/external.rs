//! Lets `CREATE EXTERNAL TABLE` take a glob in an object store; DataFusion takes only local ones.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{exec_err, plan_err};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingTable, ListingTableConfig};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::CreateExternalTable;
use relgo_datafusion::internal::{parquet_folder_schema, refuse_lakehouse_folder};

use crate::listing::Listing;
use crate::locate::{gather, parse, url_of};
use crate::options::FileOptions;

pub(crate) fn allow_remote_globs(state: &mut SessionState) {
    for factory in state.table_factories_mut().values_mut() {
        *factory = Arc::new(RemoteGlobs(Arc::clone(factory)));
    }
}

#[derive(Debug)]
struct RemoteGlobs(Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for RemoteGlobs {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let location = match command.locations.as_slice() {
            [location] if location.contains("://") => location,
            _ => return self.0.create(state, command).await,
        };
        let (folder, Some(glob)) = parse(location)? else {
            return self.0.create(state, command).await;
        };
        let store = state.runtime_env().object_store(&folder)?;
        let Some(set) = gather(&folder, &store, Some(glob), &FileOptions::default()).await? else {
            return exec_err!("no file matches {location}");
        };
        if !command.table_partition_cols.is_empty() {
            return plan_err!("PARTITIONED BY needs a folder as its LOCATION, not a glob");
        }

        // DataFusion works out the format and schema from one file; the table then gets them all.
        let mut one_file = command.clone();
        one_file.locations.clear();
        for file in set.files.iter().take(1) {
            let url = url_of(&folder, &file.location, false)?;
            one_file.locations.push(url.to_string());
        }
        let provider = self.0.create(state, &one_file).await?;
        let Some(model) = provider.downcast_ref::<ListingTable>() else {
            return plan_err!("this kind of table cannot take a glob as its LOCATION");
        };
        let options = model.options().clone().with_file_extension("");
        let is_parquet = options.format.is::<ParquetFormat>();
        if is_parquet {
            let all: Vec<_> =
                set.files.iter().chain(&set.others).map(|file| &file.location).collect();
            refuse_lakehouse_folder(&*store, folder.prefix(), &all, &all[..set.files.len()])
                .await?;
        }
        let schema = if command.schema.fields().is_empty() && is_parquet {
            parquet_folder_schema(state, &*options.format, &store, &set.files).await?.0
        } else if command.schema.fields().is_empty() && set.files.len() > 1 {
            options.format.infer_schema(state, &store, &set.files).await?
        } else {
            model.schema()
        };
        let urls = Listing::of(&set, &mut Vec::new())?.urls;
        let config = ListingTableConfig::new_with_multi_paths(urls)
            .with_listing_options(options)
            .with_schema(schema);
        let table = ListingTable::try_new(config)?
            .with_cache(state.runtime_env().cache_manager.get_file_statistic_cache())
            .with_definition(command.definition.clone())
            .with_constraints(command.constraints.clone())
            .with_column_defaults(command.column_defaults.clone());
        Ok(Arc::new(table))
    }
}
