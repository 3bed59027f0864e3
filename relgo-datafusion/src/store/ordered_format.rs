//! A file format that promises to give each file's rows in their order, whatever the columns.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, Statistics};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};

/// The scan of one table's files.
pub trait OrderedScan: Debug + Send + Sync {
    /// A source that reads a file from its start to its end.
    fn source(self: Arc<Self>, schema: TableSchema) -> Arc<dyn FileSource>;
}

/// The index reads each column of such files when it first needs it, as it does with Parquet.
#[derive(Debug)]
pub struct OrderedFormat {
    /// The usual extension of the files.
    pub extension: &'static str,
    /// The columns of the files.
    pub schema: SchemaRef,
    /// How they are read.
    pub scan: Arc<dyn OrderedScan>,
    /// All that the rows depend on besides the files. With it, a saved index is known to fit by the
    /// files' sizes and times. Without it, their rows are read and hashed.
    pub reading: Option<String>,
}

#[async_trait]
impl FileFormat for OrderedFormat {
    fn get_ext(&self) -> String {
        self.extension.to_owned()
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
        Ok(Arc::clone(&self.schema))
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
        Arc::clone(&self.scan).source(schema)
    }
}
