//! Leaves only equalities with the outer query between a match and an aggregate above it.
//!
//! DataFusion decorrelates by grouping on the columns that are compared with the outer query, which is right for
//! `=` alone. It refuses any other condition under an aggregate, and repeats rows under a lateral `DISTINCT`.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result, not_impl_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, Operator, Projection,
};
use datafusion::prelude::ident;

use super::has_match;
use super::lift::is_liftable;
use crate::logical::{MatchNode, ValueKind, is_movable, unqualified};

/// Where a node stands in its subquery.
#[derive(Clone, Copy, Default)]
struct Place {
    /// Whether a repeated row could show. Right below `EXISTS` or `IN` it could not.
    keeps_repeats: bool,
    is_grouped: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Pass<'a> {
    First,
    /// A condition that cannot be made an equality is an error.
    Last(&'a AliasGenerator),
}

pub(super) fn equate_outer_rows(plan: LogicalPlan, pass: Pass) -> Result<Transformed<LogicalPlan>> {
    equate(plan, Place::default(), pass)
}

fn equate(plan: LogicalPlan, mut place: Place, pass: Pass) -> Result<Transformed<LogicalPlan>> {
    match &plan {
        LogicalPlan::Subquery(_) => place = Place { keeps_repeats: true, is_grouped: false },
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Join(_) => place.keeps_repeats = true,
        LogicalPlan::Window(_) => place.is_grouped = true,
        LogicalPlan::Aggregate(own) if !own.aggr_expr.is_empty() => place.is_grouped = true,
        LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(_) => {
            place.is_grouped |= place.keeps_repeats
        }
        _ => {}
    }
    plan.map_subqueries(|inner| inner.map_children(|own| equate_outer_rows(own, pass)))?
        .transform_data(|plan| plan.map_children(|input| equate(input, place, pass)))?
        .transform_data(|plan| match plan {
            LogicalPlan::Filter(filter)
                if place.is_grouped
                    && filter.predicate.contains_outer()
                    && has_match(&filter.input) =>
            {
                equate_filter(filter, pass).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        })
}

/// The inner and the outer side, if `condition` equates the subquery with the outer query.
fn sides(condition: &Expr) -> Option<(&Expr, &Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else {
        return None;
    };
    [(&**left, &**right), (right, left)].into_iter().find(|(inner, outer)| {
        let is_inner = inner.any_column_refs() && is_movable(inner);
        is_inner && outer.contains_outer() && !outer.any_column_refs()
    })
}

fn is_obstacle(condition: &Expr) -> bool {
    condition.contains_outer() && sides(condition).is_none()
}

fn refuse_obstacle<T>() -> Result<T> {
    not_impl_err!(
        "under an aggregate, a window function, DISTINCT or LIMIT, a subquery can compare a column with the outer query by = only. Move the other conditions into its GRAPH_TABLE"
    )
}

fn equate_filter(filter: Filter, pass: Pass) -> Result<LogicalPlan> {
    let mut conditions = split_conjunction_owned(filter.predicate);
    substitute(&mut conditions, filter.input.schema())?;
    let mut input = match MatchNode::of(&filter.input) {
        Some(node) if conditions.iter().any(is_obstacle) => {
            Arc::new(for_each_outer_row(node, &mut conditions)?)
        }
        _ => filter.input,
    };
    if let Pass::Last(names) = pass {
        if conditions.iter().any(is_obstacle) {
            return refuse_obstacle();
        }
        let equalities = computed(&mut conditions, input.schema())?;
        (input, _) = with_keys(input, equalities, names)?;
    }
    let predicate = conjunction(conditions).expect("a condition on the outer query remains");
    Filter::try_new(predicate, input).map(LogicalPlan::Filter)
}

/// The equalities whose inner side is computed. DataFusion would group by what it is computed from.
fn computed<'a>(conditions: &'a mut [Expr], schema: &DFSchema) -> Result<Vec<&'a mut Expr>> {
    let mut found = Vec::new();
    for condition in conditions {
        let Some((inner, _)) = sides(condition) else { continue };
        let groups_alike = match inner {
            Expr::Cast(cast) if cast.expr.try_as_col().is_some() => {
                let types = [cast.expr.get_type(schema)?, inner.get_type(schema)?];
                types.iter().all(DataType::is_integer) || types.iter().all(DataType::is_string)
            }
            other => other.try_as_col().is_some(),
        };
        found.extend((!groups_alike).then_some(condition));
    }
    Ok(found)
}

/// `input` with a column for the inner side of each of `equalities`, which then compare those columns.
/// Also returns the columns.
pub(super) fn with_keys<'a>(
    input: Arc<LogicalPlan>,
    equalities: impl IntoIterator<Item = &'a mut Expr>,
    names: &AliasGenerator,
) -> Result<(Arc<LogicalPlan>, Vec<Expr>)> {
    let mut exprs: Vec<_> = input.schema().columns().into_iter().map(Expr::Column).collect();
    let mut keys = Vec::new();
    for condition in equalities {
        let Some((inner, outer)) = sides(condition) else { return refuse_obstacle() };
        let name = names.next("__key");
        exprs.push(inner.clone().alias(&name));
        keys.push(ident(&name));
        *condition = ident(name).eq(outer.clone());
    }
    if keys.is_empty() {
        return Ok((input, keys));
    }
    Ok((Arc::new(LogicalPlan::Projection(Projection::try_new(exprs, input)?)), keys))
}

/// Beside `a.id = o.id`, turns `b.id <> o.id` into `b.id <> a.id`.
fn substitute(conditions: &mut [Expr], schema: &DFSchema) -> Result<()> {
    let mut equal = Vec::new();
    for (inner, outer) in conditions.iter().filter(|own| is_liftable(own)).filter_map(sides) {
        // Equal floats can differ in the sign of zero.
        let data_type = inner.get_type(schema)?;
        if data_type == outer.get_type(schema)?
            && !data_type.is_floating()
            && !data_type.is_nested()
        {
            equal.push((outer.clone(), inner.clone()));
        }
    }
    for condition in conditions.iter_mut().filter(|own| is_obstacle(own)) {
        let replaced = std::mem::take(condition).transform_down(|part| {
            Ok(match equal.iter().find(|(outer, _)| *outer == part) {
                Some((_, inner)) => Transformed::yes(inner.clone()),
                None => Transformed::no(part),
            })
        });
        *condition = replaced.data()?;
    }
    Ok(())
}

/// Moves the conditions on the outer query into the match, which is then planned for each outer row. An
/// equality that says which row takes their place.
fn for_each_outer_row(node: &MatchNode, conditions: &mut Vec<Expr>) -> Result<LogicalPlan> {
    let changed = node.changed(|matching| {
        for condition in conditions.extract_if(.., |own| is_liftable(own)) {
            let is_outer_row =
                |own: &&Column| matching.value(&own.name).kind == ValueKind::OuterRow;
            if !condition.column_refs().iter().any(is_outer_row) {
                matching.conditions.push(unqualified(condition)?);
            }
        }
        if let Some((position, text)) = matching.correlate() {
            matching.outputs.extend((!matching.outputs.contains(&position)).then_some(position));
            let own = Column::new(Some(node.qualifier.clone()), &matching.values[position].name);
            conditions.push(Expr::Column(own).eq(text));
        }
        Ok(())
    })?;
    Ok(changed.into_plan())
}
