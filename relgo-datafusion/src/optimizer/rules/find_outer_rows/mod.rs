//! Prepares the subqueries that hold a correlated match for DataFusion's decorrelation.
//!
//! It runs before that, while each subquery is still beside its outer query.

mod equate;
mod guard;
mod lift;
mod limits;
mod supply;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use self::equate::Pass;
use crate::logical::MatchNode;
use crate::stack::with_room;

#[derive(Debug)]
pub(crate) struct FindOuterRowsRule;

impl OptimizerRule for FindOuterRowsRule {
    fn name(&self) -> &str {
        "find_outer_rows"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let (mut has_match, mut has_outer) = (false, false);
        plan.apply_with_subqueries(|node| {
            has_match |= MatchNode::of(node).is_some();
            has_outer |= matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_))
                && node.contains_outer_reference();
            Ok(TreeNodeRecursion::Continue)
        })?;
        if !has_match || !has_outer {
            return Ok(Transformed::no(plan));
        }
        let names = config.alias_generator();
        // Lifting brings a match's equalities together with the other conditions of its subquery.
        with_room(|| {
            limits::without_limits(plan, names)?
                .transform_data(guard::guard_subqueries)?
                .transform_data(|plan| equate::equate_outer_rows(plan, Pass::First))?
                .transform_data(|plan| lift::lift_outer_conditions(plan, names))?
                .transform_data(|plan| equate::equate_outer_rows(plan, Pass::Last(names)))?
                .transform_data(supply::supply_outer_rows)
        })
    }
}

/// Whether `plan` names an outer query, other than from a lateral subquery of its own.
fn is_correlated(plan: &LogicalPlan) -> bool {
    !matches!(plan, LogicalPlan::Subquery(_))
        && (plan.contains_outer_reference() || plan.inputs().into_iter().any(is_correlated))
}

fn is_correlated_match(plan: &LogicalPlan) -> bool {
    is_correlated(plan) && has_match(plan)
}

fn is_sorted(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) => {
            is_sorted(plan.inputs()[0])
        }
        other => matches!(other, LogicalPlan::Sort(_)),
    }
}

fn has_match(plan: &LogicalPlan) -> bool {
    MatchNode::of(plan).is_some() || plan.inputs().into_iter().any(has_match)
}
