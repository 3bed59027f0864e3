//! Moves the conditions by which a match names an outer query to the top of their subquery.
//!
//! DataFusion decorrelates a filter right below a projection or an aggregate. Below a join or an alias, it loses
//! the columns that the filter reads.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Projection, SubqueryAlias};

use crate::logical::{MatchNode, subquery_of};

/// Whether `plan` is the filter that compares a match with an outer query.
pub(super) fn names_outer_query(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Filter(own) if MatchNode::of(&own.input).is_some() && own.predicate.contains_outer())
}

pub(super) fn lift_outer_conditions(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| match node {
        LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => node.map_children(|input| {
            if names_outer_query(&input) {
                return Ok(Transformed::no(input));
            }
            let mut conditions = Vec::new();
            let lifted = lift(&input, &mut conditions)?;
            Ok(match lifted.zip(conjunction(conditions)) {
                Some((lifted, condition)) => Transformed::yes(filtered(lifted, Some(condition))?),
                None => Transformed::no(input),
            })
        }),
        other => Ok(Transformed::no(other)),
    })
}

fn filtered(plan: LogicalPlan, condition: Option<Expr>) -> Result<LogicalPlan> {
    let Some(condition) = condition else { return Ok(plan) };
    Filter::try_new(condition, Arc::new(plan)).map(LogicalPlan::Filter)
}

fn rename(conditions: &mut [Expr], mut new: impl FnMut(Column) -> Column) -> Result<()> {
    for condition in conditions {
        let renamed = std::mem::take(condition).transform(|part| match part {
            Expr::Column(own) => Ok(Transformed::yes(Expr::Column(new(own)))),
            other => Ok(Transformed::no(other)),
        });
        *condition = renamed.data()?;
    }
    Ok(())
}

/// `plan` with the columns that its conditions on an outer query read, in place of those conditions. They are
/// added to `conditions`. `None` if it has none.
fn lift(plan: &LogicalPlan, conditions: &mut Vec<Expr>) -> Result<Option<LogicalPlan>> {
    let start = conditions.len();
    match plan {
        LogicalPlan::Filter(filter) if names_outer_query(plan) => {
            let stays = |part: &Expr| Ok(part.is_volatile_node() || subquery_of(part).is_some());
            let (lifted, kept): (Vec<_>, Vec<_>) =
                split_conjunction_owned(filter.predicate.clone())
                    .into_iter()
                    .partition(|own| own.contains_outer() && !own.exists(stays).unwrap_or(true));
            if lifted.is_empty() {
                return Ok(None);
            }
            conditions.extend(lifted);
            filtered(LogicalPlan::clone(&filter.input), conjunction(kept)).map(Some)
        }
        LogicalPlan::Filter(filter) => lift(&filter.input, conditions)?
            .map(|input| filtered(input, Some(filter.predicate.clone())))
            .transpose(),
        LogicalPlan::Projection(projection) => {
            let Some(input) = lift(&projection.input, conditions)? else { return Ok(None) };
            let mut exprs = projection.expr.clone();
            rename(&mut conditions[start..], |own| {
                let name = own.flat_name();
                let carried = Expr::Column(own).alias(&name);
                exprs.extend((!exprs.contains(&carried)).then_some(carried));
                Column::new_unqualified(name)
            })?;
            Ok(Some(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(input))?)))
        }
        LogicalPlan::SubqueryAlias(SubqueryAlias { input, alias, .. }) => {
            let Some(input) = lift(input, conditions)? else { return Ok(None) };
            rename(&mut conditions[start..], |own| own.with_relation(alias.clone()))?;
            Ok(Some(LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(
                Arc::new(input),
                alias.clone(),
            )?)))
        }
        LogicalPlan::Join(join) => {
            let sides = [lift(&join.left, conditions)?, lift(&join.right, conditions)?];
            match (join.join_type, &sides) {
                (_, [None, None]) => return Ok(None),
                (JoinType::Inner, _)
                | (JoinType::Left, [_, None])
                | (JoinType::Right, [None, _]) => {}
                (JoinType::LeftSemi | JoinType::LeftAnti, [_, None]) => {}
                (JoinType::RightSemi | JoinType::RightAnti, [None, _]) => {}
                _ => return refuse("on the optional side of a join"),
            }
            let mut join = join.clone();
            for (side, lifted) in [&mut join.left, &mut join.right].into_iter().zip(sides) {
                *side = lifted.map_or(Arc::clone(side), Arc::new);
            }
            LogicalPlan::Join(join).recompute_schema().map(Some)
        }
        LogicalPlan::Window(window) => match lift(&window.input, conditions)? {
            Some(_) => refuse("under a window function"),
            None => Ok(None),
        },
        _ => Ok(None),
    }
}

fn refuse<T>(place: &str) -> Result<T> {
    not_impl_err!(
        "a GRAPH_TABLE that names a column of an outer query cannot stand {place} in its subquery. Put the value in COLUMNS, and compare it in the subquery's WHERE"
    )
}
