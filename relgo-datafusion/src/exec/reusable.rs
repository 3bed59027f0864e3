//! Makes a plan that can be kept out of one that was made for a single execution.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;

use super::ScanGraphTableExec;
use crate::logical::{subquery_of, varies_between_queries};
use datafusion::common::tree_node::TreeNode;

/// The operators that hold no rows and, once their state is reset, share nothing with another execution.
const OPERATORS: [&str; 21] = [
    "AggregateExec",
    "BoundedWindowAggExec",
    "CoalescePartitionsExec",
    "CooperativeExec",
    "CrossJoinExec",
    "FilterExec",
    "GlobalLimitExec",
    "HashJoinExec",
    "InterleaveExec",
    "LocalLimitExec",
    "NestedLoopJoinExec",
    "ProjectionExec",
    "RepartitionExec",
    "SharedRowsExec",
    "SlotScanExec",
    "SortExec",
    "SortExec(TopK)",
    "SortPreservingMergeExec",
    "UnionExec",
    "UnnestExec",
    "WindowAggExec",
];

/// `plan` with its matches unopened. `None` if it reads a table by itself, or has an operator that may not run twice.
pub(crate) fn reusable(plan: &Arc<dyn ExecutionPlan>) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    if let Some(scan) = plan.downcast_ref::<ScanGraphTableExec>() {
        for expr in scan.reopening.iter().flat_map(|reopening| reopening.template.matching.exprs())
        {
            // A subquery would keep its tables alive.
            if varies_between_queries(expr)?
                || expr.exists(|part| Ok(subquery_of(part).is_some()))?
            {
                return Ok(None);
            }
        }
        return Ok(scan.unopened().map(|unopened| Arc::new(unopened) as _));
    }
    if !OPERATORS.contains(&plan.name()) {
        return Ok(None);
    }
    let children: Option<Vec<_>> =
        plan.children().into_iter().map(reusable).collect::<Result<_>>()?;
    let Some(children) = children else { return Ok(None) };
    replace_children_if_necessary(Arc::clone(plan), children)?.reset_state().map(Some)
}
