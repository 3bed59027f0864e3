//! Scans the rows that one statement is about to change, each with its number.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, UInt64Array};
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

use futures::{StreamExt, TryStreamExt};

use crate::node::{plan_basics, properties};
use crate::store::estimated_rows;
use crate::store::versioned::TableVersion;

/// The column with a row's number: its batch or file in the upper 32 bits, and its place there in the lower.
pub(super) const ROW_NUMBER: &str = "#row number";

const ROWS_PER_PARTITION: usize = 8192;

/// The rows of a table when a statement began. They reach the scan through the task's configuration,
/// so that each execution of a plan has its own.
pub(super) enum RowsBefore {
    Batches(Vec<RecordBatch>),
    Files(Arc<dyn TableVersion>),
}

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
        let rows = estimated_rows(&*self.table, session).await.unwrap_or_default() as usize;
        let partitions = session.config().target_partitions().min(rows / ROWS_PER_PARTITION).max(1);
        let properties = properties(Arc::new(self.schema.project(&columns)?), partitions);
        let number = columns.iter().position(|&column| column + 1 == self.schema.fields().len());
        let mut columns = columns;
        number.inspect(|&place| _ = columns.remove(place));
        Ok(Arc::new(NumberedRowsExec { columns, number, rows, children: [], properties }))
    }
}

#[derive(Debug)]
struct NumberedRowsExec {
    /// Those of the table.
    columns: Vec<usize>,
    /// The place of the row's number among them, if it is wanted.
    number: Option<usize>,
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
        let before = context.session_config().get_extension::<RowsBefore>();
        let before = before
            .ok_or_else(|| internal_datafusion_err!("rows are numbered for a change only"))?;
        let (columns, schema, number) = (self.columns.clone(), self.schema(), self.number);
        let share = |pieces: usize| {
            (partition..pieces).step_by(self.properties.partitioning.partition_count())
        };
        let pieces = match &*before {
            RowsBefore::Batches(batches) => {
                let projected = share(batches.len())
                    .map(|index| Ok((index, batches[index].project(&columns)?)));
                futures::stream::iter(projected.collect::<Vec<_>>()).boxed()
            }
            RowsBefore::Files(version) => {
                let (files, version): (Vec<_>, _) =
                    (share(version.files().len()).collect(), Arc::clone(version));
                let streams = async move {
                    version.read(&columns, &files).await.map(futures::stream::select_all)
                };
                futures::stream::once(streams).try_flatten().boxed()
            }
        };
        let mut rows_read = HashMap::<usize, u64>::new();
        let batches = pieces.map(move |piece| {
            let (index, batch) = piece?;
            let (read, mut arrays) =
                (rows_read.entry(index).or_default(), batch.columns().to_vec());
            let first = ((index as u64) << 32) + *read;
            *read += batch.num_rows() as u64;
            if let Some(place) = number {
                arrays.insert(
                    place,
                    Arc::new(UInt64Array::from_iter_values(first..first + batch.num_rows() as u64)),
                );
            }
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?)
        });
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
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
