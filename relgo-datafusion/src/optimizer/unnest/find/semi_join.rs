//! Makes a plain semi or anti join of an `EXISTS` or `IN` that only equates its columns with outer ones.
//!
//! Such a join needs no domain, and can be merged with the matches on its sides into one pattern. DataFusion makes
//! it too, but loses the columns of an equality below a join or an alias, and mixes up columns of one name.

use std::sync::Arc;

use datafusion::common::{DFSchema, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::expr_rewriter::strip_outer_reference;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Join, LogicalPlan, Operator, SubqueryAlias};

use super::super::{columns_of, filtered, projected};
use super::SubqueryFinder;
use crate::logical::{column, free_references, is_correlated, is_movable};

/// An equality that has been taken out of a subquery.
struct LiftedEquality {
    /// Its side that reads the outer rows.
    outer: Expr,
    /// The name of the column that the subquery now has for its other side.
    key: String,
}

fn without_cast(expr: &Expr) -> &Expr {
    if let Expr::Cast(cast) = expr { &cast.expr } else { expr }
}

/// The inner and the outer side of `condition`, if it equates a column with one of `outer`.
fn sides<'a>(condition: &'a Expr, outer: &DFSchema) -> Option<(&'a Expr, &'a Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else {
        return None;
    };
    [(&**left, &**right), (&**right, &**left)].into_iter().find(|(inner, reference)| {
        matches!((without_cast(inner), without_cast(reference)), (Expr::Column(_), Expr::OuterReferenceColumn(_, name))
            if outer.maybe_index_of_column(name).is_some())
    })
}

/// The columns of `plan` that hold the keys of `equalities`.
fn keys_in(plan: &LogicalPlan, equalities: &[LiftedEquality]) -> Result<Vec<Expr>> {
    let key = |equality: &LiftedEquality| {
        plan.schema().qualified_field_with_unqualified_name(&equality.key).map(Expr::from)
    };
    equalities.iter().map(key).collect()
}

impl SubqueryFinder {
    /// The rows of `outer` that pass `conjunct`, if that is such a test.
    pub(super) fn semi_join(
        &mut self,
        outer: &LogicalPlan,
        conjunct: &Expr,
    ) -> Result<Option<LogicalPlan>> {
        let (subquery, operand, join_type) = match conjunct {
            Expr::Exists(exists) if exists.negated => {
                (&exists.subquery.subquery, None, JoinType::LeftAnti)
            }
            Expr::Exists(exists) => (&exists.subquery.subquery, None, JoinType::LeftSemi),
            Expr::InSubquery(within) if !within.negated && is_movable(&within.expr) => {
                (&within.subquery.subquery, Some(Expr::clone(&within.expr)), JoinType::LeftSemi)
            }
            _ => return Ok(None),
        };
        let mut equalities = Vec::new();
        let rows = self.lift(subquery, outer.schema(), &mut equalities)?;
        if is_correlated(&rows) {
            return Ok(None);
        }
        let mut pairs: Vec<_> = operand.into_iter().zip(columns_of(subquery)).collect();
        let keys = keys_in(&rows, &equalities)?;
        pairs.extend(equalities.into_iter().map(|equality| equality.outer).zip(keys));
        let (mut exprs, mut conditions) = (Vec::new(), Vec::new());
        for (of_outer, of_rows) in pairs {
            let name = self.fresh_name("key", outer.schema());
            conditions.push(of_outer.eq(column(&name)));
            exprs.push(of_rows.alias(name));
        }
        let rows = projected(self.plan_as(rows, false)?.data, exprs)?;
        let join = Join::try_new(
            Arc::new(outer.clone()),
            Arc::new(rows),
            Vec::new(),
            conjunction(conditions),
            join_type,
            JoinConstraint::On,
            NullEquality::NullEqualsNothing,
            false,
        )?;
        Ok(Some(LogicalPlan::Join(join)))
    }

    /// `plan` without the equalities that can be tested above it, and with a column for each of those.
    #[recursive::recursive]
    fn lift(
        &mut self,
        plan: &LogicalPlan,
        outer: &DFSchema,
        found: &mut Vec<LiftedEquality>,
    ) -> Result<LogicalPlan> {
        let start = found.len();
        match plan {
            _ if !is_correlated(plan) => Ok(plan.clone()),
            LogicalPlan::Subquery(lateral) => self.lift(&lateral.subquery, outer, found),
            LogicalPlan::Filter(filter) => {
                let input = self.lift(&filter.input, outer, found)?;
                let mut conditions = split_conjunction_owned(filter.predicate.clone());
                let keys = self.take_equalities(&mut conditions, outer, found);
                with_columns(filtered(input, conditions)?, keys)
            }
            LogicalPlan::Projection(projection) => {
                let input = self.lift(&projection.input, outer, found)?;
                let keys = keys_in(&input, &found[start..])?;
                projected(input, projection.expr.iter().cloned().chain(keys))
            }
            LogicalPlan::SubqueryAlias(alias) => {
                let input = Arc::new(self.lift(&alias.input, outer, found)?);
                SubqueryAlias::try_new(input, alias.alias.clone()).map(LogicalPlan::SubqueryAlias)
            }
            LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {
                let mut join = join.clone();
                if !free_references(&join.right)
                    .iter()
                    .any(|reference| reference.is_lateral_in(&join))
                {
                    join.right = Arc::new(self.lift(&join.right, outer, found)?);
                }
                join.left = Arc::new(self.lift(&join.left, outer, found)?);
                let mut conditions =
                    join.filter.take().map(split_conjunction_owned).unwrap_or_default();
                let keys = self.take_equalities(&mut conditions, outer, found);
                join.filter = conjunction(conditions);
                with_columns(LogicalPlan::Join(join).recompute_schema()?, keys)
            }
            _ => Ok(plan.clone()),
        }
    }

    /// Moves the equalities among `conditions` to `found`, and returns their inner sides under the keys' names.
    fn take_equalities(
        &mut self,
        conditions: &mut Vec<Expr>,
        outer: &DFSchema,
        found: &mut Vec<LiftedEquality>,
    ) -> Vec<Expr> {
        let mut keys = Vec::new();
        conditions.retain(|condition| {
            let Some((inner, reference)) = sides(condition, outer) else { return true };
            let key = self.fresh_name("key", outer);
            keys.push(inner.clone().alias(&key));
            found.push(LiftedEquality { outer: strip_outer_reference(reference.clone()), key });
            false
        });
        keys
    }
}

fn with_columns(plan: LogicalPlan, added: Vec<Expr>) -> Result<LogicalPlan> {
    if added.is_empty() {
        return Ok(plan);
    }
    let all = [columns_of(&plan), added].concat();
    projected(plan, all)
}
