//! Keeps DataFusion from taking a column for constant after an outer join has padded it with NULLs.
//!
//! It would drop that column from a sort or a grouping above the join. Whether it does depends on which
//! side it builds from, so a match's estimates could change an answer.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use crate::exec::NoteExec;

#[derive(Debug)]
pub(crate) struct HidePaddedConstants;

/// Whether each input of `node` can be padded.
fn padded_sides(node: &dyn ExecutionPlan) -> [bool; 2] {
    let kind = (node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<SortMergeJoinExec>().map(|join| join.join_type()));
    [JoinType::Right, JoinType::Left]
        .map(|outer| kind == Some(outer) || kind == Some(JoinType::Full))
}

impl PhysicalOptimizerRule for HidePaddedConstants {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let padded = padded_sides(node.as_ref());
            if padded == [false; 2] {
                return Ok(Transformed::no(node));
            }
            let sides = node.children().into_iter().zip(padded).map(|(side, padded)| {
                match padded && !side.equivalence_properties().constants().is_empty() {
                    true => Arc::new(NoteExec::padded(Arc::clone(side))) as _,
                    false => Arc::clone(side),
                }
            });
            let sides = sides.collect();
            replace_children_if_necessary(node, sides).map(Transformed::yes)
        })
        .data()
    }

    fn name(&self) -> &str {
        "HidePaddedConstants"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
