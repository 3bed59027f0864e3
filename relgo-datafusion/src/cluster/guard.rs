//! Turns a panic in a worker's task into an error. The library would end the task's stream as if it
//! were complete, and the coordinator would give a partial answer.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::{
    BroadcastExec, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse,
};
use futures::StreamExt;

use crate::exec::plan_basics;

pub(super) fn guard_task(event: WorkerPlanRewriteEvent) -> Result<WorkerPlanRewriteEventResponse> {
    let plan = event.plan;
    // The library expects to find these at the top.
    let guarded = match plan.is::<RepartitionExec>() || plan.is::<BroadcastExec>() {
        true => {
            let inputs = plan.children().into_iter().cloned().map(GuardExec::over).collect();
            datafusion::physical_plan::execution_plan::replace_children_if_necessary(plan, inputs)?
        }
        false => GuardExec::over(plan),
    };
    Ok(WorkerPlanRewriteEventResponse::new(guarded))
}

#[derive(Debug)]
struct GuardExec {
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

impl GuardExec {
    fn over(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { properties: Arc::clone(input.properties()), children: [input] })
    }
}

impl DisplayAs for GuardExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for GuardExec {
    plan_basics!();

    fn name(&self) -> &str {
        "GuardExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Self::over(children.remove(0)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batches =
            AssertUnwindSafe(self.children[0].execute(partition, context)?).catch_unwind();
        let batches =
            batches.map(|batch| batch.unwrap_or_else(|_| exec_err!("its task ended in a panic")));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
