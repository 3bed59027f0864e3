//! Moves the conditions by which a match names an outer query to the top of their subquery.
//!
//! DataFusion decorrelates a filter right below a projection or an aggregate. Below a join or an alias, it loses
//! the columns that the filter reads.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::logical_expr::utils::{
    conjunction, find_out_reference_exprs, split_conjunction_owned,
};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Projection, SubqueryAlias};
use datafusion::prelude::ident;

use super::is_correlated;
use crate::logical::{MatchNode, subquery_of};

/// Whether `plan` is the filter that compares a match with an outer query.
fn names_outer_query(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Filter(own) if MatchNode::of(&own.input).is_some() && own.predicate.contains_outer())
}

pub(super) fn lift_outer_conditions(
    plan: LogicalPlan,
    names: &AliasGenerator,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| match node {
        LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => node.map_children(|input| {
            if names_outer_query(&input) {
                return Ok(Transformed::no(input));
            }
            let mut conditions = Vec::new();
            let lifted = lift(&input, &mut conditions, names)?;
            Ok(match lifted.filter(|_| !conditions.is_empty()) {
                Some(lifted) => Transformed::yes(filtered_apart(lifted, conditions, names)?),
                None => Transformed::no(input),
            })
        }),
        other => Ok(Transformed::no(other)),
    })
}

/// Filters `plan`, and meanwhile hides its columns that have the name of an outer column in `conditions`.
/// DataFusion would take the one for the other.
fn filtered_apart(
    plan: LogicalPlan,
    mut conditions: Vec<Expr>,
    names: &AliasGenerator,
) -> Result<LogicalPlan> {
    let outer: Vec<_> = conditions.iter().flat_map(find_out_reference_exprs).collect();
    let clashes = |inner: &Column| {
        outer.iter().any(|own| {
            matches!(own, Expr::OuterReferenceColumn(_, own)
                if own.name == inner.name && (own.relation.is_none() || own.relation == inner.relation))
        })
    };
    let columns = plan.schema().columns();
    let hidden: HashMap<_, _> =
        columns.iter().filter(|own| clashes(own)).map(|own| (own, names.next("__inner"))).collect();
    if hidden.is_empty() {
        return filtered(plan, conjunction(conditions));
    }
    rename(&mut conditions, |own| hidden.get(&own).map(Column::new_unqualified).unwrap_or(own))?;
    let there_and_back = |own: &Column| match hidden.get(own) {
        Some(name) => (
            Expr::Column(own.clone()).alias(name),
            ident(name).alias_qualified(own.relation.clone(), &own.name),
        ),
        None => (Expr::Column(own.clone()), Expr::Column(own.clone())),
    };
    let (there, back): (Vec<_>, Vec<_>) = columns.iter().map(there_and_back).unzip();
    let plan = LogicalPlan::Projection(Projection::try_new(there, Arc::new(plan))?);
    let plan = filtered(plan, conjunction(conditions))?;
    Projection::try_new(back, Arc::new(plan)).map(LogicalPlan::Projection)
}

/// Of two correlated filters in a row, DataFusion would keep the columns of one.
fn filtered(plan: LogicalPlan, condition: Option<Expr>) -> Result<LogicalPlan> {
    let (condition, input) = match (condition, plan) {
        (None, plan) => return Ok(plan),
        (Some(condition), LogicalPlan::Filter(own)) => (own.predicate.and(condition), own.input),
        (Some(condition), plan) => (condition, Arc::new(plan)),
    };
    Filter::try_new(condition, input).map(LogicalPlan::Filter)
}

/// Whether `condition` names an outer query, and can be evaluated elsewhere.
pub(super) fn is_liftable(condition: &Expr) -> bool {
    let stays = |part: &Expr| Ok(part.is_volatile_node() || subquery_of(part).is_some());
    condition.contains_outer() && !condition.exists(stays).unwrap_or(true)
}

/// Moves the parts of `predicate` that name an outer query to `conditions`, and returns the rest.
fn take_outer(predicate: Expr, conditions: &mut Vec<Expr>) -> Option<Expr> {
    let (taken, kept): (Vec<_>, Vec<_>) =
        split_conjunction_owned(predicate).into_iter().partition(is_liftable);
    conditions.extend(taken);
    conjunction(kept)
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
fn lift(
    plan: &LogicalPlan,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<Option<LogicalPlan>> {
    let start = conditions.len();
    match plan {
        LogicalPlan::Filter(filter) => {
            let input = match names_outer_query(plan) {
                true => Some(LogicalPlan::clone(&filter.input)),
                false => lift(&filter.input, conditions, names)?,
            };
            let Some(input) = input else { return Ok(None) };
            let kept = take_outer(filter.predicate.clone(), conditions);
            (conditions.len() > start).then(|| filtered(input, kept)).transpose()
        }
        LogicalPlan::Projection(projection) => {
            let Some(input) = lift(&projection.input, conditions, names)? else { return Ok(None) };
            let mut exprs = projection.expr.clone();
            rename(&mut conditions[start..], |own| {
                // A CTE can stand twice, so the name of the column would not tell the two apart.
                let name = names.next("__outer");
                exprs.push(Expr::Column(own).alias(&name));
                Column::new_unqualified(name)
            })?;
            Ok(Some(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(input))?)))
        }
        LogicalPlan::SubqueryAlias(SubqueryAlias { input, alias, .. }) => {
            let Some(input) = lift(input, conditions, names)? else { return Ok(None) };
            rename(&mut conditions[start..], |own| own.with_relation(alias.clone()))?;
            Ok(Some(LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(
                Arc::new(input),
                alias.clone(),
            )?)))
        }
        LogicalPlan::Join(join) => {
            let sides =
                [lift(&join.left, conditions, names)?, lift(&join.right, conditions, names)?];
            if sides.iter().all(Option::is_none) {
                return Ok(None);
            }
            let mut join = join.clone();
            let optional = match join.join_type {
                JoinType::Inner => {
                    join.filter = join.filter.and_then(|own| take_outer(own, conditions));
                    vec![]
                }
                JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti => vec![&join.right],
                JoinType::Right | JoinType::RightSemi | JoinType::RightAnti => vec![&join.left],
                _ => vec![&join.left, &join.right],
            };
            if optional.into_iter().any(|side| is_correlated(side)) {
                return refuse("on the optional side of a join");
            }
            for (side, lifted) in [&mut join.left, &mut join.right].into_iter().zip(sides) {
                *side = lifted.map_or(Arc::clone(side), Arc::new);
            }
            LogicalPlan::Join(join).recompute_schema().map(Some)
        }
        LogicalPlan::Window(window) => match lift(&window.input, conditions, names)? {
            Some(_) => refuse("under a window function"),
            None => Ok(None),
        },
        _ => Ok(None),
    }
}

fn refuse<T>(place: &str) -> Result<T> {
    not_impl_err!(
        "in a subquery with a correlated GRAPH_TABLE, a column of the outer query cannot stand {place}. Compare it in the subquery's own WHERE"
    )
}
