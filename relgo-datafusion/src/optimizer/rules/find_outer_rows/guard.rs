//! Keeps a match out of the correlated subqueries that DataFusion answers wrongly: restates them, or refuses them.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, not_impl_err};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Subquery, lit,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::is_correlated_match;
use crate::logical::{is_movable, subquery_of};

/// How the outer query reads a subquery.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    Scalar,
    Lateral,
    /// By `EXISTS`, `IN`, `ANY` or `ALL`.
    Test,
}

pub(super) fn guard_subqueries(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| {
        for input in node.inputs() {
            if let LogicalPlan::Subquery(lateral) = input {
                check(&lateral.subquery, Use::Lateral, true)?;
            }
        }
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                let is_scalar = matches!(part, Expr::ScalarSubquery(_));
                if let Some(own) = subquery_of(part) {
                    check(&own.subquery, if is_scalar { Use::Scalar } else { Use::Test }, true)?;
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        match node {
            LogicalPlan::Filter(filter) => without_not_in(filter),
            other => Ok(Transformed::no(other)),
        }
    })
}

/// DataFusion loses the row that an aggregate gives for no input, unless that row is the subquery's whole result.
/// `is_top` says that only projections are above `plan`.
fn check(plan: &LogicalPlan, used: Use, is_top: bool) -> Result<()> {
    if !is_correlated_match(plan) {
        return Ok(());
    }
    let refuse = |what: &str, remedy: &str| {
        not_impl_err!(
            "a correlated subquery with a GRAPH_TABLE cannot have {what}, because DataFusion would answer wrongly. {remedy}"
        )
    };
    let as_scalar = "Select the aggregate in a scalar subquery, and compare it outside";
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            check(plan.inputs()[0], used, is_top)
        }
        LogicalPlan::Filter(having) if used != Use::Lateral && drops_empty_row(having)? => {
            check(having.input.inputs()[0], used, false)
        }
        LogicalPlan::Aggregate(own) if matches!(own.group_expr[..], [Expr::GroupingSet(_)]) => {
            refuse("grouping sets", "Use a subquery for each set")
        }
        LogicalPlan::Aggregate(own) if own.group_expr.is_empty() && !is_top => refuse(
            "HAVING, LIMIT, a join or a second aggregate above an aggregate without GROUP BY",
            as_scalar,
        ),
        LogicalPlan::Aggregate(own) if own.group_expr.is_empty() && used == Use::Test => {
            refuse("an aggregate without GROUP BY under EXISTS or IN", as_scalar)
        }
        _ => plan.inputs().into_iter().try_for_each(|input| check(input, used, false)),
    }
}

/// Whether `having` stands on an aggregate without groups, and drops the row which that gives for no input.
fn drops_empty_row(having: &Filter) -> Result<bool> {
    let LogicalPlan::Aggregate(Aggregate { group_expr, aggr_expr, schema, .. }) = &*having.input
    else {
        return Ok(false);
    };
    if !group_expr.is_empty() || !is_movable(&having.predicate) {
        return Ok(false);
    }
    let for_no_input = having.predicate.clone().transform(|part| {
        let Expr::Column(column) = &part else { return Ok(Transformed::no(part)) };
        let index = schema.index_of_column(column)?;
        Ok(match aggr_expr[index].clone().unalias_nested().data {
            Expr::AggregateFunction(call) => {
                Transformed::yes(lit(call.func.default_value(schema.field(index).data_type())?))
            }
            _ => Transformed::no(part),
        })
    });
    let context = SimplifyContext::builder().with_schema(Arc::clone(schema)).build();
    let verdict = ExprSimplifier::new(context).simplify(for_no_input.data()?)?;
    Ok(verdict.as_literal().is_some() && verdict != lit(true))
}

fn without_not_in(filter: Filter) -> Result<Transformed<LogicalPlan>> {
    let mut conditions = split_conjunction_owned(filter.predicate.clone());
    let mut changed = false;
    for condition in &mut conditions {
        if let Some(restated) = as_not_exists(condition, filter.input.schema())? {
            (*condition, changed) = (restated, true);
        }
    }
    let Some(predicate) = conjunction(conditions).filter(|_| changed) else {
        return Ok(Transformed::no(LogicalPlan::Filter(filter)));
    };
    Ok(Transformed::yes(LogicalPlan::Filter(Filter::try_new(predicate, filter.input)?)))
}

/// Under `NOT IN`, DataFusion lets a NULL in one outer row's subquery drop every outer row.
fn as_not_exists(condition: &Expr, outer: &DFSchema) -> Result<Option<Expr>> {
    let (test, is_negated) = match condition {
        Expr::Not(test) => (&**test, true),
        test => (test, false),
    };
    let Expr::InSubquery(InSubquery { expr, subquery, negated }) = test else { return Ok(None) };
    let rows = &subquery.subquery;
    if *negated == is_negated || !is_movable(expr) || !is_correlated_match(rows) {
        return Ok(None);
    }
    let sought = expr.clone().transform(|part| match part {
        Expr::Column(own) => {
            let field = Expr::Column(own.clone()).to_field(outer)?.1;
            Ok(Transformed::yes(Expr::OuterReferenceColumn(field, own)))
        }
        other => Ok(Transformed::no(other)),
    });
    let (sought, item) = (sought.data()?, Expr::Column(Column::new_unqualified("__item")));
    let may_be_equal = item.clone().eq(sought.clone()).or(item.is_null()).or(sought.is_null());
    let rows = LogicalPlanBuilder::from(Arc::clone(rows))
        .project([Expr::from(rows.schema().qualified_field(0)).alias("__item")])?
        .filter(may_be_equal)?
        .project([lit(true)])?
        .build()?;
    let subquery = Subquery {
        outer_ref_columns: rows.all_out_ref_exprs(),
        subquery: Arc::new(rows),
        spans: subquery.spans.clone(),
    };
    Ok(Some(Expr::Exists(Exists::new(subquery, true))))
}
