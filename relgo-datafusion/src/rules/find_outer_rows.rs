//! Tells a match whose search reads columns of an outer query where the rows of that query are.
//!
//! It runs before DataFusion decorrelates, while each subquery is still beside its outer query.

use std::sync::Arc;

use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, not_impl_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::lift_outer_conditions::{lift_outer_conditions, names_outer_query};
use crate::logical::{MatchNode, is_movable};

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
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut needed = false;
        plan.apply_with_subqueries(|node| {
            needed |= waits(node).is_some() || names_outer_query(node);
            Ok(TreeNodeRecursion::Continue)
        })?;
        if !needed {
            return Ok(Transformed::no(plan));
        }
        // From the leaves up, so that the nearest outer query which has the columns is found first.
        lift_outer_conditions(plan, config.alias_generator())?
            .transform_data(|plan| plan.transform_up_with_subqueries(supply_from))?
            .transform_data(|plan| plan.transform_up_with_subqueries(narrow))
    }
}

/// Gives the matches in the subqueries of `node`, or on its lateral side, the rows of its input.
fn supply_from(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let Some(outer) = node.inputs().first().map(|&input| input.clone()) else {
        return Ok(Transformed::no(node));
    };
    let supply =
        |inner: LogicalPlan| inner.transform_up_with_subqueries(|leaf| supply_rows(leaf, &outer));
    match node {
        LogicalPlan::Join(mut join) => {
            let right = supply(Arc::unwrap_or_clone(join.right))?;
            join.right = Arc::new(right.data);
            Ok(Transformed::new_transformed(LogicalPlan::Join(join), right.transformed))
        }
        other => other.map_subqueries(supply),
    }
}

/// Spares the matches below a filter the outer rows that it drops. A search might fail on those.
fn narrow(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = &node else { return Ok(Transformed::no(node)) };
    let conjuncts: Vec<_> = split_conjunction(&filter.predicate)
        .into_iter()
        .filter(|own| is_movable(own))
        .cloned()
        .collect();
    // Under anything but a join, a row that is dropped here could still have changed another.
    let sources: Vec<_> = match &*filter.input {
        LogicalPlan::Join(join) => vec![Arc::clone(&join.left), Arc::clone(&filter.input)],
        _ => vec![Arc::clone(&filter.input)],
    };
    node.transform_up_with_subqueries(|leaf| {
        let rows = MatchNode::of(&leaf).and_then(|own| own.matching.outer.as_ref()?.rows.clone());
        let (Some(own), Some(rows)) =
            (MatchNode::of(&leaf), rows.filter(|rows| sources.contains(rows)))
        else {
            return Ok(Transformed::no(leaf));
        };
        let applicable = conjuncts.iter().filter(|conjunct| {
            conjunct.column_refs().iter().all(|column| rows.schema().has_column(column))
        });
        let Some(condition) = conjunction(applicable.cloned()) else {
            return Ok(Transformed::no(leaf));
        };
        with_rows(own, LogicalPlanBuilder::from(rows).filter(condition)?.build()?)
    })
}

fn with_rows(node: &MatchNode, rows: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let supplied = node.changed(|matching| {
        matching.outer.iter_mut().for_each(|outer| outer.rows = Some(Arc::new(rows.clone())));
        Ok(())
    })?;
    Ok(Transformed::yes(supplied.into_plan()))
}

fn supply_rows(plan: LogicalPlan, outer: &LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let Some(node) = waits(&plan) else { return Ok(Transformed::no(plan)) };
    let mut references = node.matching.outer.iter().flat_map(|outer| &outer.references);
    if !references.all(|own| matches!(own, Expr::OuterReferenceColumn(_, column) if outer.schema().has_column(column))) {
        return Ok(Transformed::no(plan));
    }
    // The outer query is run a second time, on its own, and must give the same rows.
    let (mut correlated, mut unsteady) = (false, false);
    outer.apply(|own| {
        correlated |= own.contains_outer_reference();
        unsteady |= own.expressions().iter().any(Expr::is_volatile);
        unsteady |= matches!(own, LogicalPlan::TableScan(scan) if source_as_provider(&scan.source).is_ok_and(|table| table.is::<CteWorkTable>()));
        Ok(if matches!(own, LogicalPlan::Subquery(_)) { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
    })?;
    if unsteady {
        return not_impl_err!(
            "a condition under a quantifier or a selector cannot name a column of a recursive query, or of one that calls a volatile function"
        );
    }
    if correlated { Ok(Transformed::no(plan)) } else { with_rows(node, outer.clone()) }
}
