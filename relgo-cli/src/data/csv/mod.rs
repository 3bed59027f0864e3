//! A file format for CSV as people save it.
//!
//! A file's bytes become text ([`decode`]), in which [`layout`] finds the table. When the table is
//! made, [`survey`] reads every row to choose the columns' [`types`]. Each scan ([`source`]) then
//! reads the file as it is at that time, into [`batches`] of those types.

mod batches;
mod decode;
mod layout;
mod records;
mod sniff;
mod source;
mod survey;
mod types;
mod values;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Statistics, exec_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::sync::Semaphore;

use super::locate::{FileSet, shown};
use super::options::FileOptions;
use source::CsvScan;
use survey::{Columns, Survey};

/// A file is in memory while it is surveyed, so only a few are at a time.
static SURVEYS: Semaphore = Semaphore::const_new(4);

/// The format of one table's files.
#[derive(Debug)]
pub(super) struct CsvFiles(Arc<Columns>);

impl CsvFiles {
    /// Reads all of `set`. Gives `None` if its files have different columns.
    pub async fn survey(
        set: &FileSet,
        options: &FileOptions,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let _turn = SURVEYS.acquire().await;
        let mut survey = Survey::new(options.clone());
        for file in &set.files {
            let bytes = set.store.get(&file.location).await?.bytes().await?;
            let place = shown(&set.root, &file.location);
            let task =
                tokio::task::spawn_blocking(move || match survey.add(&place, bytes.into()) {
                    Ok(fits) => Ok(fits.then_some(survey)),
                    Err(why) => Err(exec_datafusion_err!("{place}: {why}")),
                });
            let joined = task.await;
            match joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?? {
                Some(longer) => survey = longer,
                None => return Ok(None),
            }
        }
        let columns = survey.finish(&set.place, notes);
        Ok(Some(Self(Arc::new(columns.map_err(DataFusionError::Execution)?))))
    }

    pub fn schema(&self) -> SchemaRef {
        let columns = self.0.names.iter().zip(&self.0.readings);
        let fields = columns.map(|(name, reading)| Field::new(name, reading.data_type(), true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }
}

#[async_trait]
impl FileFormat for CsvFiles {
    fn get_ext(&self) -> String {
        "csv".to_owned()
    }

    fn get_ext_with_compression(&self, _compression: &FileCompressionType) -> Result<String> {
        Ok(self.get_ext())
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        _state: &dyn Session,
        _store: &Arc<dyn ObjectStore>,
        _objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        Ok(self.schema())
    }

    async fn infer_stats(
        &self,
        _state: &dyn Session,
        _store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        _object: &ObjectMeta,
    ) -> Result<Statistics> {
        Ok(Statistics::new_unknown(&schema))
    }

    async fn create_physical_plan(
        &self,
        _state: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(DataSourceExec::from_data_source(config))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(CsvScan::new(Arc::clone(&self.0), schema))
    }
}
