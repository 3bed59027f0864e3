//! Drops the outputs of a match that nothing reads.
//!
//! An edge that is left with no reader is then followed by one fused `ExpandExec`, in place of an
//! `ExpandEdgeExec` and a `GetVertexExec`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::logical::{LogicalMatch, is_movable};
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct TrimAndFuseRule;

impl OptimizerRule for TrimAndFuseRule {
    fn name(&self) -> &str {
        "trim_and_fuse"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Projection(Projection { expr, input, schema, .. }) = &plan else {
            return Ok(Transformed::no(plan));
        };
        let Some(node) =
            LogicalMatch::of(input).filter(|_| Settings::of(&config.options()).trim_and_fuse)
        else {
            return Ok(Transformed::no(plan));
        };
        // A subquery may read outputs that no column of the projection names.
        let read = node.matching.values_in(expr);
        if read.len() == node.matching.outputs.len()
            || !expr.iter().all(|projected: &Expr| is_movable(projected))
        {
            return Ok(Transformed::no(plan));
        }
        let trimmed = node.changed(|matching| {
            matching.outputs.retain(|output| read.contains(output));
            Ok(())
        })?;
        let projection = Projection::try_new_with_schema(
            expr.clone(),
            Arc::new(trimmed.into_plan()),
            Arc::clone(schema),
        )?;
        Ok(Transformed::yes(LogicalPlan::Projection(projection)))
    }
}
