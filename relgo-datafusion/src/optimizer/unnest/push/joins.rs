//! The rules for joins, which pair only rows that are for the same row of the domain.

use std::sync::Arc;

use datafusion::common::{DFSchema, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Expr, Join, LogicalPlan, Operator, UserDefinedLogicalNodeCore, when,
};

use super::super::{columns_of, has_match};
use super::{Decorrelated, Decorrelator, is_portable, joined};
use crate::logical::{DependentJoin, column, free_references, is_correlated};

/// Whether `condition` compares outer columns with columns of `side` alone.
fn is_about(condition: &Expr, side: &LogicalPlan) -> bool {
    let columns = condition.column_refs();
    condition.contains_outer()
        && is_portable(condition)
        && !columns.is_empty()
        && columns.iter().all(|name| side.schema().maybe_index_of_column(name).is_some())
}

fn conjuncts_of(join: &Join) -> Vec<Expr> {
    join.filter.iter().cloned().flat_map(split_conjunction_owned).collect()
}

impl Decorrelator<'_> {
    pub(super) fn join(&mut self, join: &Join, conditions: Vec<Expr>) -> Result<Decorrelated> {
        match (join.join_type, join.null_equality) {
            (JoinType::Inner, NullEquality::NullEqualsNothing) => self.inner_join(join, conditions),
            _ => self.outer_join(join, conditions),
        }
    }

    /// Takes those of `conditions` that `side` gains from. A side with no other use for the domain is spared a
    /// product with it, unless a match there may start from an equality.
    fn side(&mut self, side: &LogicalPlan, conditions: &mut Vec<Expr>) -> Result<Decorrelated> {
        let may_start = |condition: &Expr| {
            matches!(condition, Expr::BinaryExpr(binary) if binary.op == Operator::Eq)
                && is_about(condition, side)
        };
        let gains = is_correlated(side) || (conditions.iter().any(may_start) && has_match(side));
        let taken =
            conditions.extract_if(.., |condition| gains && is_about(condition, side)).collect();
        self.push(side, taken)
    }

    fn inner_join(&mut self, join: &Join, mut conditions: Vec<Expr>) -> Result<Decorrelated> {
        conditions.extend(join.on.iter().cloned().map(|(left, right)| left.eq(right)));
        conditions.extend(conjuncts_of(join));
        let left = self.side(&join.left, &mut conditions)?;
        let right = self.side(&join.right, &mut conditions)?;
        let on = left.number.clone().zip(right.number.clone()).into_iter().collect();
        let rows = Decorrelated {
            plan: joined(left.plan, right.plan, JoinType::Inner, on)?,
            columns: [left.columns, right.columns].concat(),
            number: left.number.or(right.number),
            keys: left.keys.or(right.keys),
            order: Vec::new(),
        };
        self.filter(rows, conditions, &join.schema)
    }

    /// A side whose rows can come out with no partner needs them for each row of the domain.
    fn outer_join(&mut self, join: &Join, mut above: Vec<Expr>) -> Result<Decorrelated> {
        use JoinType::{Full, Right, RightAnti, RightMark, RightSemi};
        let keeps_right = matches!(join.join_type, Right | RightSemi | RightAnti | RightMark);
        let [first, second] =
            if keeps_right { [&join.right, &join.left] } else { [&join.left, &join.right] };
        let (mut inside, is_full) = (conjuncts_of(join), join.join_type == Full);
        let (mut kept, mut partner) = match is_full {
            true => (self.push(first, Vec::new())?, self.push(second, Vec::new())?),
            false => (self.side(first, &mut above)?, self.side(second, &mut inside)?),
        };
        if inside.iter().any(Expr::contains_outer) {
            kept = self.with_keys(kept)?;
        }
        if partner.number.is_some() {
            kept = self.with_number(kept)?.0;
        }
        if is_full && kept.number.is_some() {
            partner = self.with_number(partner)?.0;
        }
        let (number, keys) = (kept.number.clone(), kept.keys.clone());
        let partner_number = partner.number.clone();
        let sides = if keeps_right { [partner, kept] } else { [kept, partner] };
        let (plan, columns) =
            self.join_as(join, sides, inside, keys.as_deref().unwrap_or_default())?;
        let mut rows = Decorrelated { keys, ..Decorrelated::new(plan, columns, number.clone()) };
        if let (true, Some(left), Some(right)) = (is_full, number, partner_number) {
            let either = when(left.clone().is_null(), right).otherwise(left)?;
            let (whole, mut number) = self.compute(rows, vec![either])?;
            rows = Decorrelated::new(whole.plan, whole.columns, number.pop());
        }
        self.filter(rows, above, &join.schema)
    }

    /// Joins `sides` as `join` does its inputs, with `conditions` as its filter. Also returns the columns.
    fn join_as(
        &self,
        join: &Join,
        [left, right]: [Decorrelated; 2],
        conditions: Vec<Expr>,
        keys: &[Expr],
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut on: Vec<_> = left.number.into_iter().zip(right.number).collect();
        for (of_left, of_right) in join.on.iter().cloned() {
            on.push((
                self.restate(of_left, join.left.schema(), &left.columns, &[])?,
                self.restate(of_right, join.right.schema(), &right.columns, &[])?,
            ));
        }
        let both = [left.columns.clone(), right.columns.clone()].concat();
        let restate = |condition| {
            let schema: DFSchema = join.left.schema().join(join.right.schema())?;
            self.restate(condition, &schema, &both, keys)
        };
        let filter = conjunction(conditions).map(restate).transpose()?;
        let plan = LogicalPlan::Join(Join::try_new(
            Arc::new(left.plan),
            Arc::new(right.plan),
            on,
            filter,
            join.join_type,
            JoinConstraint::On,
            join.null_equality,
            join.null_aware,
        )?);
        let mark = columns_of(&plan).pop();
        let columns = match join.join_type {
            JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => both,
            JoinType::LeftSemi | JoinType::LeftAnti => left.columns,
            JoinType::RightSemi | JoinType::RightAnti => right.columns,
            JoinType::LeftMark => left.columns.into_iter().chain(mark).collect(),
            JoinType::RightMark => right.columns.into_iter().chain(mark).collect(),
        };
        Ok((plan, columns))
    }

    /// What a nested subquery takes from further out becomes more keys of its own domain. It is unnested in its
    /// turn, when the plan that this makes is planned.
    pub(super) fn dependent_join(
        &mut self,
        join: &DependentJoin,
        mut conditions: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let outer = self.side(&join.outer, &mut conditions)?;
        let mut dependence = join.dependence.clone();
        let (mut outer, keys) = self.translate(outer, dependence.keys, join.outer.schema())?;
        dependence.keys = keys;
        for reference in free_references(&join.subquery) {
            if !dependence.parameters.contains(&reference.column) {
                outer = self.with_keys(outer)?;
                dependence
                    .keys
                    .push(self.key(&reference.column, outer.keys.as_deref().unwrap_or_default())?);
                dependence.parameters.push(reference.column);
            }
        }
        dependence.results = dependence.results.iter().map(|name| self.fresh_name(name)).collect();
        dependence.is_analyzed = true;
        outer.columns.extend(dependence.results.iter().map(|name| column(name)));
        let nested =
            DependentJoin::new(Arc::new(outer.plan), Arc::clone(&join.subquery), dependence)?;
        self.filter(Decorrelated { plan: nested.into_plan(), ..outer }, conditions, join.schema())
    }
}
