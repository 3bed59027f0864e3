//! Turns correlated subqueries into joins, after Neumann and Kemper, "Unnesting Arbitrary Queries" (2015).
//!
//! 1. [`find`] makes each subquery that DataFusion should not decorrelate a
//!    [`DependentJoin`](crate::logical::DependentJoin), before DataFusion's optimizer rules run.
//! 2. Those rules move conditions and projections into its outer plan.
//! 3. [`table`] then makes it a scan, which any query planner can plan.
//! 4. When that is planned physically, [`shared`] has the outer plan run once. The different values that the
//!    subquery takes from it are the *domain*, whose rows are numbered.
//! 5. [`push`] rewrites the subquery, one operator at a time, to give the rows for the whole domain at once, each
//!    with its number. The outer rows join those by that number.

mod find;
mod only_row;
mod push;
mod shared;
mod table;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Projection};

pub(crate) use find::{FindDependentJoinsRule, prepared_with_dependent_joins};
pub(crate) use only_row::only_row;
#[cfg(feature = "substrait")]
pub(crate) use shared::shared_rows;
pub(crate) use table::{DependentJoinTable, ScanDependentJoinsRule};

use crate::logical::LogicalMatch;

/// Whether `plan`, or one of its subqueries, has a node that passes `test`.
fn has_node(plan: &LogicalPlan, mut test: impl FnMut(&LogicalPlan) -> bool) -> bool {
    let walked = plan.apply_with_subqueries(|node| {
        Ok(if test(node) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    matches!(walked, Ok(TreeNodeRecursion::Stop))
}

fn has_match(plan: &LogicalPlan) -> bool {
    has_node(plan, |node| LogicalMatch::of(node).is_some())
}

fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

fn filtered(plan: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    match conjunction(conditions) {
        Some(condition) => Filter::try_new(condition, Arc::new(plan)).map(LogicalPlan::Filter),
        None => Ok(plan),
    }
}

fn projected(plan: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    Projection::try_new(exprs.into_iter().collect(), Arc::new(plan)).map(LogicalPlan::Projection)
}
