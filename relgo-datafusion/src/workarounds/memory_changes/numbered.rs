//! Scans the rows that one statement is about to change, each with its number.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, SchemaBuilder, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};

use super::as_memory_table;
use crate::node::{plan_basics, properties};

/// The column with a row's number: its batch in the upper 32 bits, and its place there in the lower.
pub(super) const ROW_NUMBER: &str = "#row number";

/// The batches of a table when a statement began. They reach the scan through the task's configuration,
/// so that each execution of a plan has its own.
pub(super) struct BatchesBefore(pub Vec<RecordBatch>);

#[derive(Debug)]
pub(super) struct NumberedRows {
    table: Arc<dyn TableProvider>,
    schema: SchemaRef,
}

impl NumberedRows {
    pub fn new(table: Arc<dyn TableProvider>) -> Self {
        let mut schema = SchemaBuilder::from(&*table.schema());
        schema.push(Field::new(ROW_NUMBER, DataType::UInt64, false));
        Self { table, schema: Arc::new(schema.finish()) }
    }
}

#[async_trait]
impl TableProvider for NumberedRows {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let (mut rows, mut batches) = (0, 0);
        for partition in &as_memory_table(&self.table).batches {
            let partition = partition.read().await;
            rows += partition.iter().map(RecordBatch::num_rows).sum::<usize>();
            batches += partition.len();
        }
        let partitions = session.config().target_partitions().min(batches).max(1);
        let properties = properties(Arc::new(self.schema.project(&columns)?), partitions);
        Ok(Arc::new(NumberedRowsExec { columns, rows, children: [], properties }))
    }
}

#[derive(Debug)]
struct NumberedRowsExec {
    columns: Vec<usize>,
    /// The table's rows when it was planned.
    rows: usize,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl DisplayAs for NumberedRowsExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for NumberedRowsExec {
    plan_basics!();

    fn name(&self) -> &str {
        "NumberedRowsExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        _children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let before = context.session_config().get_extension::<BatchesBefore>();
        let before = before
            .ok_or_else(|| internal_datafusion_err!("rows are numbered for a change only"))?;
        let (columns, schema) = (self.columns.clone(), self.schema());
        let indices =
            (partition..before.0.len()).step_by(self.properties.partitioning.partition_count());
        let batches = indices.map(move |index| {
            let (batch, first) = (&before.0[index], (index as u64) << 32);
            let numbers = || {
                Arc::new(UInt64Array::from_iter_values(first..first + batch.num_rows() as u64))
                    as ArrayRef
            };
            let arrays = columns
                .iter()
                .map(|&column| batch.columns().get(column).cloned().unwrap_or_else(numbers));
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays.collect(), &options)?)
        });
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(
            self.schema(),
            futures::stream::iter(batches),
        ))))
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Inexact(self.rows)),
        ))
    }
}
