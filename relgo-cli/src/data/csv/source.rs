//! The scan of CSV files, as DataFusion's `FileSource`.

use std::sync::Arc;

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
use futures::StreamExt;
use object_store::{ObjectStore, ObjectStoreExt};

use super::batches::Batches;
use super::survey::Columns;

#[derive(Clone)]
pub(super) struct CsvScan {
    columns: Arc<Columns>,
    schema: TableSchema,
    projection: SplitProjection,
    batch_size: usize,
    metrics: ExecutionPlanMetricsSet,
}

impl CsvScan {
    pub fn new(columns: Arc<Columns>, schema: TableSchema) -> Self {
        Self {
            columns,
            projection: SplitProjection::unprojected(&schema),
            schema,
            batch_size: 8192,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl FileSource for CsvScan {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        _config: &FileScanConfig,
        _partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let file_schema = self.schema.file_schema();
        let opener = Opener {
            store,
            columns: Arc::clone(&self.columns),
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
        "csv"
    }

    /// A range of bytes may begin inside a quoted value or a compressed block.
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
    columns: Arc<Columns>,
    schema: SchemaRef,
    batch_size: usize,
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let Self { store, columns, schema, batch_size } = self.clone();
        let location = file.object_meta.location;
        Ok(Box::pin(async move {
            let bytes = store.get(&location).await?.bytes().await?;
            let name = location.filename().unwrap_or_default().to_owned();
            let file = name.clone();
            let failed = move |why: String| exec_datafusion_err!("{name}: {why}");
            let open = move || Batches::open(&file, bytes.into(), columns, schema, batch_size);
            let opened = tokio::task::spawn_blocking(open).await;
            let opened = opened.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?;
            let mut batches = opened.map_err(&failed)?;
            let next = move || {
                let batch = batches.as_mut()?.next_batch();
                if batch.is_err() {
                    batches = None;
                }
                batch.map_err(&failed).transpose()
            };
            Ok(futures::stream::iter(std::iter::from_fn(next)).boxed())
        }))
    }
}
