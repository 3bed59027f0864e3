//! A table whose versions are lists of files that never change, as those of Delta Lake are.

use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, Result, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use futures::stream::BoxStream;

/// Batches, each with the position of its file. All of one file's come from one stream, in their order.
pub type FileBatches = BoxStream<'static, Result<(usize, RecordBatch)>>;

/// One file of a version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VersionFile {
    /// Equal names stand for equal rows, in every process.
    pub name: String,
    /// About how many rows it has.
    pub rows: usize,
}

/// The rows that a table had at one time.
#[async_trait]
pub trait TableVersion: Debug + Send + Sync {
    /// Its files, the oldest first.
    fn files(&self) -> &[VersionFile];

    /// A plan that reads `columns`, and may leave out rows that fail `filters`.
    async fn scan(
        &self,
        session: &dyn Session,
        columns: &[usize],
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>>;

    /// Reads `columns` of the files at these positions.
    async fn read(&self, columns: &[usize], files: &[usize]) -> Result<Vec<FileBatches>>;
}

/// The statement that a write comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteKind {
    /// `INSERT INTO`.
    Append,
    /// `INSERT OVERWRITE`.
    Overwrite,
    /// `UPDATE`.
    Update,
    /// `DELETE`.
    Delete,
}

/// The making of a table's next version. Dropping it leaves the table as it was.
#[async_trait]
pub trait TableWrite: Send {
    /// The version that it starts from.
    fn base(&self) -> Arc<dyn TableVersion>;

    /// Adds rows.
    async fn add(&mut self, batch: RecordBatch) -> Result<()>;

    /// Makes the version that has the added rows, and lacks the files at these positions.
    async fn commit(self: Box<Self>, removed: &[usize], kind: WriteKind) -> Result<()>;
}

/// Where the versions of a table come from.
#[async_trait]
pub trait VersionSource: Debug + Send + Sync {
    /// The latest version. It is the same object for as long as the table is unchanged.
    async fn current(&self) -> Result<Arc<dyn TableVersion>>;

    /// Waits until no other write is under way.
    async fn begin_write(&self) -> Result<Box<dyn TableWrite>>;
}

/// Each scan reads the latest version, and each graph query the one that it has pinned.
#[derive(Clone, Debug)]
pub struct VersionedTable {
    /// Its columns.
    pub schema: SchemaRef,
    /// Its declared keys.
    pub constraints: Constraints,
    /// The values of the columns that an `INSERT` leaves out.
    pub defaults: HashMap<String, Expr>,
    /// Its versions.
    pub source: Arc<dyn VersionSource>,
}

#[async_trait]
impl TableProvider for VersionedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.constraints)
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.defaults.get(column)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let version = self.source.current().await?;
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        version.scan(session, &columns, filters, limit).await
    }

    async fn insert_into(
        &self,
        _session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let kind = match operation {
            InsertOp::Append => WriteKind::Append,
            InsertOp::Overwrite => WriteKind::Overwrite,
            InsertOp::Replace => {
                return not_impl_err!("REPLACE INTO is not supported. Use DELETE, then INSERT");
            }
        };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(Insertion(self.clone(), kind)), None)))
    }
}

#[derive(Debug)]
struct Insertion(VersionedTable, WriteKind);

impl DisplayAs for Insertion {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a new version of the table")
    }
}

#[async_trait]
impl DataSink for Insertion {
    fn schema(&self) -> &SchemaRef {
        &self.0.schema
    }

    async fn write_all(
        &self,
        mut rows: SendableRecordBatchStream,
        _context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let (mut write, mut count) = (self.0.source.begin_write().await?, 0);
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows() as u64;
            write.add(batch).await?;
        }
        let replaced = if self.1 == WriteKind::Overwrite { write.base().files().len() } else { 0 };
        write.commit(&(0..replaced).collect::<Vec<_>>(), self.1).await?;
        Ok(count)
    }
}
