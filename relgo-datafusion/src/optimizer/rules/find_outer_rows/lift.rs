//! Moves the conditions on an outer query to the top of a subquery that has a match.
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
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, Filter, Join, LogicalPlan, Projection, SubqueryAlias, Window,
};
use datafusion::prelude::ident;

use super::equate::with_keys;
use super::{is_correlated, is_correlated_match};
use crate::logical::subquery_of;

pub(super) fn lift_outer_conditions(
    plan: LogicalPlan,
    names: &AliasGenerator,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_down_with_subqueries(|node| match node {
        LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => node.map_children(|input| {
            let below = match &input {
                LogicalPlan::Filter(own) => &own.input,
                other => other,
            };
            if !is_correlated_match(below) {
                return Ok(Transformed::no(input));
            }
            let mut conditions = Vec::new();
            let lifted = lift(&input, false, &mut conditions, names)?;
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
/// added to `conditions`. `None` if it has none. `is_buried` says that it is below a join or an alias.
fn lift(
    plan: &LogicalPlan,
    is_buried: bool,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<Option<LogicalPlan>> {
    if !is_correlated(plan) {
        return Ok(None);
    }
    let start = conditions.len();
    let lifted = match plan {
        LogicalPlan::Filter(filter) => {
            let input = lift(&filter.input, is_buried, conditions, names)?;
            let input = input.unwrap_or_else(|| LogicalPlan::clone(&filter.input));
            let kept = take_outer(filter.predicate.clone(), conditions);
            (conditions.len() > start).then(|| filtered(input, kept)).transpose()?
        }
        LogicalPlan::Projection(projection) => {
            let input = lift(&projection.input, is_buried, conditions, names)?;
            let mut exprs = projection.expr.clone();
            rename(&mut conditions[start..], |own| {
                // A CTE can stand twice, so the name of the column would not tell the two apart.
                let name = names.next("__outer");
                exprs.push(Expr::Column(own).alias(&name));
                Column::new_unqualified(name)
            })?;
            let project = |input| Projection::try_new(exprs, Arc::new(input));
            input.map(project).transpose()?.map(LogicalPlan::Projection)
        }
        LogicalPlan::SubqueryAlias(SubqueryAlias { input, alias, .. }) => {
            let input = lift(input, true, conditions, names)?;
            rename(&mut conditions[start..], |own| own.with_relation(alias.clone()))?;
            let name = |input| SubqueryAlias::try_new(Arc::new(input), alias.clone());
            input.map(name).transpose()?.map(LogicalPlan::SubqueryAlias)
        }
        LogicalPlan::Join(join) => Some(lift_from_join(join.clone(), conditions, names)?),
        LogicalPlan::Aggregate(own) if is_buried && !own.group_expr.is_empty() => {
            let (groups, aggregates) = (own.group_expr.clone(), own.aggr_expr.clone());
            lift_from_groups(&own.input, groups, aggregates, conditions, names)?
        }
        LogicalPlan::Distinct(Distinct::All(input)) if is_buried => {
            let groups = input.schema().columns().into_iter().map(Expr::Column).collect();
            lift_from_groups(input, groups, Vec::new(), conditions, names)?
        }
        LogicalPlan::Window(own) => lift_from_window(own, conditions, names)?,
        _ => None,
    };
    if is_buried && lifted.as_ref().is_none_or(is_correlated) {
        return refuse(
            "in a joined or named table, other than in a condition with no UNION or unnest above it",
        );
    }
    Ok(lifted)
}

fn lift_from_join(
    mut join: Join,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<LogicalPlan> {
    let optional = match join.join_type {
        JoinType::Inner => {
            join.filter = join.filter.and_then(|own| take_outer(own, conditions));
            vec![]
        }
        JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti => vec![&join.right],
        JoinType::Right | JoinType::RightSemi | JoinType::RightAnti => vec![&join.left],
        _ => vec![&join.left, &join.right],
    };
    if optional.into_iter().any(|side| is_correlated(side))
        || join.filter.as_ref().is_some_and(Expr::contains_outer)
    {
        return refuse("on the optional side of a join");
    }
    for side in [&mut join.left, &mut join.right] {
        if let Some(lifted) = lift(side, true, conditions, names)? {
            *side = Arc::new(lifted);
        }
    }
    LogicalPlan::Join(join).recompute_schema()
}

/// As [`lift`], for equalities alone. Also returns a column for the inner side of each. Rows that are split by
/// those belong to one outer row.
fn lift_equalities(
    plan: &LogicalPlan,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<Option<(Arc<LogicalPlan>, Vec<Expr>)>> {
    let start = conditions.len();
    let Some(input) = lift(plan, true, conditions, names)? else { return Ok(None) };
    let equalities = conditions[start..].iter_mut().filter(|own| own.any_column_refs());
    with_keys(Arc::new(input), equalities, names).map(Some)
}

fn lift_from_groups(
    input: &LogicalPlan,
    groups: Vec<Expr>,
    aggregates: Vec<Expr>,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<Option<LogicalPlan>> {
    let Some((input, keys)) = lift_equalities(input, conditions, names)? else { return Ok(None) };
    let grouped = Aggregate::try_new(input, [groups, keys].concat(), aggregates)?;
    Ok(Some(LogicalPlan::Aggregate(grouped)))
}

fn lift_from_window(
    window: &Window,
    conditions: &mut Vec<Expr>,
    names: &AliasGenerator,
) -> Result<Option<LogicalPlan>> {
    let Some((input, keys)) = lift_equalities(&window.input, conditions, names)? else {
        return Ok(None);
    };
    let partitioned = window.window_expr.iter().map(|expr| {
        let mut call = expr.clone().unalias_nested().data;
        if let Expr::WindowFunction(call) = &mut call {
            call.params.partition_by.extend_from_slice(&keys);
        }
        call.alias(expr.qualified_name().1)
    });
    Ok(Some(LogicalPlan::Window(Window::try_new(partitioned.collect(), input)?)))
}

fn refuse<T>(place: &str) -> Result<T> {
    not_impl_err!(
        "in a subquery with a GRAPH_TABLE, a column of the outer query cannot stand {place}. Compare it in the subquery's own WHERE"
    )
}
