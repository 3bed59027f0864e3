//! Tells a match that is planned for each row of an outer query where those rows are.
//!
//! The match runs that query a second time, on its own, and must get the same rows.

use std::sync::Arc;

use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, not_impl_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Sort};

use super::{is_correlated, is_sorted};
use crate::logical::{MatchNode, is_movable};

pub(super) fn supply_outer_rows(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    supply(plan, &[])
}

/// `above` has the conditions of a filter right above `plan`.
fn supply(plan: LogicalPlan, above: &[Expr]) -> Result<Transformed<LogicalPlan>> {
    let own: Vec<_> = match &plan {
        LogicalPlan::Filter(filter) => {
            let conjuncts = split_conjunction(&filter.predicate).into_iter();
            conjuncts.filter(|own| is_movable(own)).cloned().collect()
        }
        _ => Vec::new(),
    };
    // From the leaves up, so that the nearest outer query which has the columns is found first.
    plan.map_subqueries(supply_outer_rows)?
        .transform_data(|plan| plan.map_children(|input| supply(input, &own)))?
        .transform_data(|plan| match plan {
            LogicalPlan::Join(_) => supply_from(plan, above),
            _ => supply_from(plan, &own),
        })
}

/// Gives the matches in the subqueries of `node`, or on its lateral side, the rows of its first input. They are spared
/// the rows that `conditions` drop later, since a search might fail on those.
fn supply_from(node: LogicalPlan, conditions: &[Expr]) -> Result<Transformed<LogicalPlan>> {
    let Some(input) = node.inputs().first().map(|&input| input.clone()) else {
        return Ok(Transformed::no(node));
    };
    let to_all = |inner: LogicalPlan| {
        inner.transform_up_with_subqueries(|leaf| supply_to(leaf, &input, conditions))
    };
    let supplied = node.map_subqueries(to_all)?.transform_data(|node| match node {
        LogicalPlan::Join(mut join) if is_lateral(&join.right) => {
            let right = to_all(Arc::unwrap_or_clone(join.right))?;
            join.right = Arc::new(right.data);
            Ok(Transformed::new_transformed(LogicalPlan::Join(join), right.transformed))
        }
        other => Ok(Transformed::no(other)),
    })?;
    let mut is_outer = supplied.transformed;
    supplied.transform_data(|node| {
        node.map_children(|input| match std::mem::take(&mut is_outer) {
            true => without_ties(input),
            false => Ok(Transformed::no(input)),
        })
    })
}

fn is_lateral(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::SubqueryAlias(alias) => is_lateral(&alias.input),
        other => matches!(other, LogicalPlan::Subquery(_)),
    }
}

fn supply_to(
    plan: LogicalPlan,
    outer: &LogicalPlan,
    conditions: &[Expr],
) -> Result<Transformed<LogicalPlan>> {
    let has = |own: &Expr| matches!(own, Expr::OuterReferenceColumn(_, column) if outer.schema().has_column(column));
    let waiting = MatchNode::of(&plan).filter(|node| {
        let wanted = node.matching.outer.as_ref();
        wanted.is_some_and(|own| own.rows.is_none() && own.references.iter().all(has))
    });
    let Some(node) = waiting.filter(|_| !is_correlated(outer)) else {
        return Ok(Transformed::no(plan));
    };
    refuse_unsteady(outer)?;
    let mut rows = LogicalPlanBuilder::from(without_ties(outer.clone()).data()?);
    let applies = |own: &&Expr| own.column_refs().iter().all(|own| outer.schema().has_column(own));
    if let Some(condition) = conjunction(conditions.iter().filter(applies).cloned()) {
        rows = rows.filter(condition)?;
    }
    let rows = Arc::new(rows.build()?);
    let supplied = node.changed(|matching| {
        matching.outer.iter_mut().for_each(|outer| outer.rows = Some(Arc::clone(&rows)));
        Ok(())
    })?;
    Ok(Transformed::yes(supplied.into_plan()))
}

fn refuse_unsteady(outer: &LogicalPlan) -> Result<TreeNodeRecursion> {
    outer.apply_with_subqueries(|own| {
        let is_recursive = matches!(own, LogicalPlan::TableScan(scan) if source_as_provider(&scan.source).is_ok_and(|table| table.is::<CteWorkTable>()));
        if is_recursive || own.expressions().iter().any(Expr::is_volatile) {
            return not_impl_err!(
                "a condition under a quantifier, a selector or an aggregate cannot name a column of a recursive query, or of one that calls a volatile function"
            );
        }
        Ok(TreeNodeRecursion::Continue)
    })
}

/// `plan` with a total order under each `LIMIT`, so that every run keeps the same rows.
fn without_ties(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Limit(_) if !is_correlated(&node) => node.map_children(wholly_sorted),
        other => Ok(Transformed::no(other)),
    })
}

fn wholly_sorted(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut sort = match plan {
        LogicalPlan::Sort(sort) => sort,
        other if is_sorted(&other) => return other.map_children(wholly_sorted),
        other => Sort { expr: Vec::new(), input: Arc::new(other), fetch: None },
    };
    for (table, field) in sort.input.schema().iter() {
        let column = Expr::from((table, field));
        if RowConverter::supports_fields(&[SortField::new(field.data_type().clone())])
            && !sort.expr.iter().any(|own| own.expr == column)
        {
            sort.expr.push(column.sort(true, false));
        }
    }
    Ok(Transformed::yes(match sort.expr.is_empty() {
        true => Arc::unwrap_or_clone(sort.input),
        false => LogicalPlan::Sort(sort),
    }))
}
