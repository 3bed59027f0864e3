//! The joins of a match that have been planned for workers to shuffle.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};

/// A leaf, so that DataFusion's rules do not fit the joins to this machine. The cluster's rule opens it.
#[derive(Debug)]
pub(crate) struct ShuffledJoinsExec {
    pub joins: Arc<dyn ExecutionPlan>,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl ShuffledJoinsExec {
    pub fn new(joins: Arc<dyn ExecutionPlan>) -> Self {
        let properties =
            super::properties(joins.schema(), joins.output_partitioning().partition_count());
        Self { joins, children: [], properties }
    }
}

impl DisplayAs for ShuffledJoinsExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for ShuffledJoinsExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "ShuffledJoinsExec"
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
        self.joins.execute(partition, context)
    }
}
