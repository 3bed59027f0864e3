//! The scan of text files, as DataFusion's `FileSource`.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::exec_datafusion_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileSource,
};
use datafusion::datasource::projection::{ProjectionOpener, SplitProjection};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::projection::ProjectionExprs;
use datafusion::physical_plan::{PhysicalExpr, apply_expression_roots};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};
use relgo_datafusion::internal::OrderedScan;

pub(crate) const CHANGED: &str =
    "The file has changed since the table was made; start again to read it anew";

/// One file of a scan.
pub(crate) struct FileRequest {
    pub store: Arc<dyn ObjectStore>,
    pub file: ObjectMeta,
    /// The columns that are wanted.
    pub schema: SchemaRef,
    pub batch_size: usize,
}

/// Reads the files of one table.
#[async_trait]
pub(crate) trait ReadRows: Debug + Send + Sync {
    /// The format's name in a plan.
    fn file_type(&self) -> &'static str;

    /// The rows of the file as it is now, in its order.
    async fn rows(
        self: Arc<Self>,
        request: FileRequest,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>>;
}

/// Runs `work`, which reads or parses, on a thread that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// `error`, with the name of the file that it is about.
pub(crate) fn in_file(file: &str, error: DataFusionError) -> DataFusionError {
    match error {
        DataFusionError::Execution(why) => exec_datafusion_err!("{file}: {why}"),
        other => other,
    }
}

#[derive(Debug)]
pub(crate) struct TextFiles(pub Arc<dyn ReadRows>);

impl OrderedScan for TextFiles {
    fn source(self: Arc<Self>, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(TextScan {
            reader: Arc::clone(&self.0),
            projection: SplitProjection::unprojected(&schema),
            schema,
            batch_size: 8192,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

#[derive(Clone)]
struct TextScan {
    reader: Arc<dyn ReadRows>,
    schema: TableSchema,
    projection: SplitProjection,
    batch_size: usize,
    metrics: ExecutionPlanMetricsSet,
}

impl FileSource for TextScan {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        _config: &FileScanConfig,
        _partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let file_schema = self.schema.file_schema();
        let opener = Opener {
            store,
            reader: Arc::clone(&self.reader),
            schema: Arc::new(file_schema.project(&self.projection.file_indices)?),
            batch_size: self.batch_size,
        };
        ProjectionOpener::try_new(self.projection.clone(), Arc::new(opener), file_schema)
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_size: batch_size.max(1), ..self.clone() })
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection.source)
    }

    fn try_pushdown_projection(
        &self,
        projection: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        let merged = self.projection.source.try_merge(projection)?;
        Ok(Some(Arc::new(Self {
            projection: SplitProjection::new(self.schema.file_schema(), &merged),
            ..self.clone()
        })))
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        self.reader.file_type()
    }

    /// A range of bytes may begin inside a quoted value or a compressed block. The reader shares a file out by itself.
    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.projection.source.iter(), f)
    }
}

#[derive(Clone)]
struct Opener {
    store: Arc<dyn ObjectStore>,
    reader: Arc<dyn ReadRows>,
    schema: SchemaRef,
    batch_size: usize,
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let Self { store, reader, schema, batch_size } = self.clone();
        let name = file.object_meta.location.filename().unwrap_or_default().to_owned();
        let request = FileRequest { store, file: file.object_meta, schema, batch_size };
        Ok(Box::pin(async move {
            let rows = reader.rows(request).await.map_err(|error| in_file(&name, error))?;
            Ok(rows.map_err(move |error| in_file(&name, error)).boxed())
        }))
    }
}
