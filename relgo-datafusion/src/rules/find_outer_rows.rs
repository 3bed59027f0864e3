//! Tells a match whose search reads columns of an outer query where the rows of that query are.
//!
//! It runs before DataFusion decorrelates, while each subquery is still beside its outer query.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::bind::outer_row_text;
use crate::logical::MatchNode;

#[derive(Debug)]
pub(crate) struct FindOuterRowsRule;

fn waits(plan: &LogicalPlan) -> Option<&MatchNode> {
    MatchNode::of(plan)
        .filter(|node| node.matching.outer.as_ref().is_some_and(|outer| outer.rows.is_none()))
}

impl OptimizerRule for FindOuterRowsRule {
    fn name(&self) -> &str {
        "find_outer_rows"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut needed = false;
        plan.apply_with_subqueries(|node| {
            needed |= waits(node).is_some();
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        })?;
        if !needed {
            return Ok(Transformed::no(plan));
        }
        // From the leaves up, so that the nearest outer query which has the columns is found first.
        plan.transform_up_with_subqueries(|node| {
            let Some(outer) = node.inputs().first().map(|&input| input.clone()) else {
                return Ok(Transformed::no(node));
            };
            let supply = |inner: LogicalPlan| {
                inner.transform_up_with_subqueries(|leaf| supply_rows(leaf, &outer))
            };
            match node {
                LogicalPlan::Join(mut join) => {
                    let right = supply(Arc::unwrap_or_clone(join.right))?;
                    join.right = Arc::new(right.data);
                    Ok(Transformed::new_transformed(LogicalPlan::Join(join), right.transformed))
                }
                other => other.map_subqueries(supply),
            }
        })
    }
}

fn supply_rows(plan: LogicalPlan, outer: &LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let Some(node) = waits(&plan) else { return Ok(Transformed::no(plan)) };
    let references = node.matching.outer.iter().flat_map(|outer| &outer.references);
    let own = |reference: &Expr| match reference {
        Expr::OuterReferenceColumn(_, column) if outer.schema().has_column(column) => {
            Some(Expr::Column(column.clone()))
        }
        _ => None,
    };
    let Some(columns) = references.map(own).collect::<Option<Vec<_>>>() else {
        return Ok(Transformed::no(plan));
    };
    if outer.exists(|node| Ok(node.contains_outer_reference())).unwrap_or(true)
        && !matches!(outer, LogicalPlan::Join(_))
    {
        return Ok(Transformed::no(plan));
    }
    let with_text = columns.iter().cloned().chain([outer_row_text(columns.clone())]);
    let rows = LogicalPlanBuilder::from(outer.clone())
        .project(columns.clone())?
        .distinct()?
        .project(with_text)?
        .build()?;
    let supplied = node.changed(|matching| {
        matching.outer.iter_mut().for_each(|outer| outer.rows = Some(Arc::new(rows.clone())));
        Ok(())
    })?;
    Ok(Transformed::yes(supplied.into_plan()))
}
