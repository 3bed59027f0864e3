//! Chooses the subqueries that are not left to DataFusion.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};

use super::super::has_match;
use crate::logical::{ReferenceRoute, free_references, is_correlated, subquery_of};

/// Where a subquery stands in the query around it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SubqueryPlace {
    /// It is one of the conditions that a filter joins by `AND`.
    Conjunct,
    /// It is in a filter, with only `AND` and `OR` above it.
    Alternative,
    /// It is anywhere else in a filter.
    Operand,
    SelectList,
    JoinCondition,
    Elsewhere,
}

impl SubqueryPlace {
    /// Whether NULL has the effect of false there.
    pub fn ignores_null(self) -> bool {
        matches!(self, Self::Conjunct | Self::Alternative)
    }

    fn is_in_filter(self) -> bool {
        self.ignores_null() || self == Self::Operand
    }
}

/// `conjunct`, with a `NOT` before `EXISTS` or `IN` made part of it.
pub(super) fn without_not(conjunct: Expr) -> Expr {
    let Expr::Not(mut test) = conjunct else { return conjunct };
    match &mut *test {
        Expr::Exists(exists) => exists.negated ^= true,
        Expr::InSubquery(within) => within.negated ^= true,
        _ => return Expr::Not(test),
    }
    *test
}

type Replace<'a> = dyn FnMut(Expr, SubqueryPlace) -> Result<Transformed<Expr>> + 'a;

/// Replaces the chosen subqueries of `expr`, which stands at `place`, from the leaves up.
#[recursive::recursive]
pub(super) fn map_chosen(
    expr: Expr,
    place: SubqueryPlace,
    is_inside: bool,
    replace: &mut Replace,
) -> Result<Transformed<Expr>> {
    let below = match &expr {
        _ if !place.ignores_null() => place,
        Expr::BinaryExpr(binary) if matches!(binary.op, Operator::And | Operator::Or) => {
            SubqueryPlace::Alternative
        }
        _ => SubqueryPlace::Operand,
    };
    expr.map_children(|part| map_chosen(part, below, is_inside, replace))?.transform_data(|expr| {
        match is_chosen(&expr, place, is_inside) {
            true => replace(expr, place),
            false => Ok(Transformed::no(expr)),
        }
    })
}

pub(super) fn has_chosen(expr: &Expr, place: SubqueryPlace, is_inside: bool) -> bool {
    expr.exists(|part| Ok(subquery_of(part).is_some())).unwrap_or(false)
        && map_chosen(expr.clone(), place, is_inside, &mut |part, _| Ok(Transformed::yes(part)))
            .is_ok_and(|mapped| mapped.transformed)
}

fn is_chosen(expr: &Expr, place: SubqueryPlace, is_inside: bool) -> bool {
    let Some(plan) = subquery_of(expr).map(|inner| &*inner.subquery) else { return false };
    if is_correlated(plan) {
        let has_place = match expr {
            Expr::ScalarSubquery(_) => {
                (place.is_in_filter() || place == SubqueryPlace::SelectList) && is_total(plan)
            }
            _ => place.is_in_filter(),
        };
        return is_inside || !has_place || !suits_datafusion(plan);
    }
    match (expr, place) {
        (Expr::ScalarSubquery(_), _) => false,
        (_, SubqueryPlace::SelectList | SubqueryPlace::Elsewhere) => true,
        (_, SubqueryPlace::JoinCondition) => is_inside || has_match(plan),
        // DataFusion's mark join gives false where IN is NULL.
        (Expr::InSubquery(_), SubqueryPlace::Operand) => has_match(plan),
        (Expr::InSubquery(within), SubqueryPlace::Alternative) => within.negated && has_match(plan),
        // Such a subquery could not be encoded with the dependent join around it.
        (Expr::SetComparison(_), _) => is_inside,
        _ => false,
    }
}

/// Whether `plan` is an aggregate with no `GROUP BY`.
fn is_total(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => is_total(&projection.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        _ => false,
    }
}

/// Whether a correlated subquery is plain SQL of a shape that DataFusion decorrelates.
pub(super) fn suits_datafusion(plan: &LogicalPlan) -> bool {
    !has_match(plan)
        && free_references(plan).iter().all(|reference| reference.route != ReferenceRoute::Nested)
        && is_correlated_by_filters(plan)
}

fn is_correlated_by_filters(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Distinct, Filter, Join, Projection, Subquery, SubqueryAlias};
    let passes = match plan {
        Filter(_) => true,
        Projection(_) | SubqueryAlias(_) | Subquery(_) | Aggregate(_) | Distinct(_) | Join(_) => {
            !plan.contains_outer_reference()
        }
        _ => return !is_correlated(plan),
    };
    passes && plan.inputs().into_iter().all(is_correlated_by_filters)
}
