//! The rows of an input that was run while planning, to pass its keys into a match.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::memory::MemoryStream;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use relgo_core::memory::Reservation;

#[derive(Clone, Debug)]
pub(crate) struct KeptRowsExec {
    kept: Arc<(Vec<RecordBatch>, Box<dyn Reservation>)>,
    /// The plan that made them. It is a child only to be shown.
    source: Arc<dyn ExecutionPlan>,
    children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl KeptRowsExec {
    pub fn new(
        source: Arc<dyn ExecutionPlan>,
        batches: Vec<RecordBatch>,
        memory: Box<dyn Reservation>,
    ) -> Self {
        Self {
            kept: Arc::new((batches, memory)),
            properties: super::properties(source.schema(), 1),
            source,
            children: Vec::new(),
        }
    }

    pub(super) fn revealed(&self) -> Self {
        Self { children: vec![super::reveal::revealed(Arc::clone(&self.source))], ..self.clone() }
    }

    pub fn batches(&self) -> &[RecordBatch] {
        &self.kept.0
    }

    fn rows(&self) -> usize {
        self.kept.0.iter().map(RecordBatch::num_rows).sum()
    }
}

impl DisplayAs for KeptRowsExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "rows={}", self.rows()),
            _ => write!(f, "KeptRowsExec: rows={}", self.rows()),
        }
    }
}

impl ExecutionPlan for KeptRowsExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "KeptRowsExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { children, ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        _partition: usize,
        _context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        Ok(Box::pin(cooperative(MemoryStream::try_new(self.kept.0.clone(), self.schema(), None)?)))
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Exact(self.rows())),
        ))
    }
}
