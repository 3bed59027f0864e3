//! The rows in a slot, and the scan that reads them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::Bindings;
use crate::graph::SlotId;
use crate::logical::SlotPart;
use crate::node::estimated_statistics;

/// What one execution has put in a slot.
pub(crate) struct SlotRows {
    pub rows: Vec<RecordBatch>,
    pub domain: Vec<RecordBatch>,
    /// Whether `rows` are all. Where there were too many to pass their keys, the others are in `rest`.
    pub is_complete: bool,
    pub(super) rest: Mutex<Option<SendableRecordBatchStream>>,
    pub(super) _memory: MemoryReservation,
}

impl fmt::Debug for SlotRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlotRows").finish_non_exhaustive()
    }
}

#[derive(Debug)]
pub(crate) struct SlotScanExec {
    pub slot: SlotId,
    pub part: SlotPart,
    /// Positions among the part's columns.
    pub columns: Vec<usize>,
    pub expected_rows: f64,
    metrics: ExecutionPlanMetricsSet,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl SlotScanExec {
    pub fn new(
        slot: SlotId,
        part: SlotPart,
        columns: Vec<usize>,
        schema: SchemaRef,
        expected_rows: f64,
    ) -> Self {
        let (metrics, properties) = (ExecutionPlanMetricsSet::new(), super::properties(schema, 1));
        Self { slot, part, columns, expected_rows, metrics, children: [], properties }
    }
}

impl DisplayAs for SlotScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let part =
            if self.part == SlotPart::Rows { "the shared rows" } else { "their different keys" };
        let names: Vec<_> =
            self.schema().fields().iter().map(|field| field.name().clone()).collect();
        let facts =
            vec![("reads", part.to_string()), ("columns", format!("[{}]", names.join(", ")))];
        super::describe::write(self.name(), &facts, format, f)
    }
}

impl ExecutionPlan for SlotScanExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "SlotScanExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        _children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(
            self.slot,
            self.part,
            self.columns.clone(),
            self.schema(),
            self.expected_rows,
        )))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let slot = Arc::clone(Bindings::of(&context).slot(self.slot)?);
        let kept = if self.part == SlotPart::Rows { &slot.rows } else { &slot.domain };
        let rest = slot.rest.lock().take();
        datafusion::common::assert_or_internal_err!(
            slot.is_complete || rest.is_some(),
            "rows that were not kept are read once"
        );
        let batches = futures::stream::iter(kept.clone())
            .map(Ok)
            .chain(futures::stream::iter(rest).flatten());
        let (columns, schema, metrics) =
            (self.columns.clone(), self.schema(), BaselineMetrics::new(&self.metrics, partition));
        let batches = batches.and_then(move |batch| {
            let arrays: Vec<ArrayRef> =
                columns.iter().map(|&column| Arc::clone(batch.column(column))).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            let batch = RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options);
            std::future::ready(batch.map(|batch| batch.record_output(&metrics)).map_err(Into::into))
        });
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(estimated_statistics(&self.schema(), self.expected_rows))
    }
}
