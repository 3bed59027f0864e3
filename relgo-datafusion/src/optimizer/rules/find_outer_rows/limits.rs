//! Turns the `LIMIT` of a correlated subquery into a condition on row numbers, which can count for each outer row.

use std::sync::Arc;

use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, not_impl_err};
use datafusion::functions_aggregate::expr_fn::first_value;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::expr::Exists;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, FetchType, LogicalPlan, LogicalPlanBuilder, SkipType, lit,
};
use datafusion::prelude::ident;

use super::{is_correlated_match, is_sorted};

pub(super) fn without_limits(
    plan: LogicalPlan,
    names: &AliasGenerator,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| match node {
        LogicalPlan::Limit(_) if is_correlated_match(&node) => {
            let (skip, fetch) = bounds(&node)?;
            numbered(node.inputs()[0], skip, fetch, names).map(Transformed::yes)
        }
        // With no LIMIT above it, the order of a subquery means nothing.
        LogicalPlan::Sort(sort) if is_correlated_match(&sort.input) => {
            without_limits(Arc::unwrap_or_clone(sort.input), names).data().map(Transformed::yes)
        }
        other => {
            let preserver = NamePreserver::new(&other);
            other.map_expressions(|expr| {
                let name = preserver.save(&expr);
                Ok(expr.transform(without_last_limit)?.update_data(|expr| name.restore(expr)))
            })
        }
    })
}

/// The rows that the `LIMIT` node `plan` skips, and the most that it keeps.
fn bounds(plan: &LogicalPlan) -> Result<(usize, Option<usize>)> {
    if let LogicalPlan::Limit(own) = plan
        && let SkipType::Literal(skip) = own.get_skip_type()?
        && let FetchType::Literal(fetch) = own.get_fetch_type()?
    {
        return Ok((skip, fetch));
    }
    not_impl_err!("in a correlated subquery, LIMIT and OFFSET must be plain numbers")
}

/// `EXISTS` does not need its `LIMIT`. A scalar subquery needs another proof that it has one row: an aggregate.
fn without_last_limit(expr: Expr) -> Result<Transformed<Expr>> {
    Ok(Transformed::yes(match &expr {
        Expr::Exists(Exists { subquery, negated })
            if is_correlated_match(&subquery.subquery)
                && matches!(bounds(&subquery.subquery), Ok((0, Some(1..)))) =>
        {
            let rows = Arc::new(subquery.subquery.inputs()[0].clone());
            Expr::Exists(Exists::new(subquery.with_plan(rows), *negated))
        }
        Expr::ScalarSubquery(own)
            if is_correlated_match(&own.subquery) && is_limited(&own.subquery) =>
        {
            let (table, field) = own.subquery.schema().qualified_field(0);
            let value = first_value(Expr::from((table, field)), Vec::new());
            let one_row = LogicalPlanBuilder::from(Arc::clone(&own.subquery))
                .aggregate(Vec::<Expr>::new(), [value.alias("__value")])?
                .project([ident("__value").alias(field.name())])?;
            Expr::ScalarSubquery(own.with_plan(Arc::new(one_row.build()?)))
        }
        _ => return Ok(Transformed::no(expr)),
    }))
}

fn is_limited(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
            is_limited(plan.inputs()[0])
        }
        other => matches!(other, LogicalPlan::Limit(_)),
    }
}

/// The rows of `plan` that a `LIMIT` keeps.
fn numbered(
    plan: &LogicalPlan,
    skip: usize,
    fetch: Option<usize>,
    names: &AliasGenerator,
) -> Result<LogicalPlan> {
    let (order, rows) = match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) if is_sorted(plan) => {
            let below = |own| numbered(&own, skip, fetch, names).map(Transformed::yes);
            return plan.clone().map_children(below).data();
        }
        LogicalPlan::Sort(sort) => (sort.expr.clone(), &*sort.input),
        other => (Vec::new(), other),
    };
    let name = names.next("__row");
    let last = fetch.map_or(u64::MAX, |fetch| skip.saturating_add(fetch) as u64);
    LogicalPlanBuilder::from(rows.clone())
        .window([row_number().order_by(order).build()?.alias(&name)])?
        .filter(ident(&name).gt(lit(skip as u64)).and(ident(&name).lt_eq(lit(last))))?
        .project(rows.schema().columns().into_iter().map(Expr::Column))?
        .build()
}
