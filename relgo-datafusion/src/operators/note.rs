//! Says in `EXPLAIN` why a match does not run the usual way.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};

/// Passes its input on.
#[derive(Debug)]
pub(crate) struct NoteExec {
    pub note: String,
    /// Whether it keeps its input's estimates to itself, so that no rule acts on them.
    hides_statistics: bool,
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

impl NoteExec {
    pub fn new(note: String, input: Arc<dyn ExecutionPlan>) -> Self {
        Self {
            note,
            hides_statistics: false,
            properties: Arc::clone(input.properties()),
            children: [input],
        }
    }

    /// Keeps `input` on the side of a hash join that streams.
    pub fn streamed(input: Arc<dyn ExecutionPlan>) -> Self {
        Self {
            hides_statistics: true,
            ..Self::new("streams this side, which is the larger".to_string(), input)
        }
    }
}

impl DisplayAs for NoteExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "match={}", self.note),
            _ => write!(f, "MatchNoteExec: the match {}", self.note),
        }
    }
}

impl ExecutionPlan for NoteExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "MatchNoteExec"
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Arc::new(Self {
            hides_statistics: self.hides_statistics,
            ..Self::new(self.note.clone(), children.remove(0))
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.children[0].execute(partition, context)
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(if self.hides_statistics {
            Arc::new(Statistics::new_unknown(&self.schema()))
        } else {
            Arc::clone(&inputs[0])
        })
    }
}
