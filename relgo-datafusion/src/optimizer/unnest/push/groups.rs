//! The rules for the operators that group rows, which also group by the number of the domain's row.

use std::sync::Arc;

use datafusion::common::{JoinType, Result, ScalarValue, internal_err};
use datafusion::logical_expr::utils::{enumerate_grouping_sets, grouping_set_to_exprlist};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, GroupingSet, LogicalPlan, lit, when,
};

use super::{Decorrelated, Decorrelator, joined};
use crate::logical::column;

/// The sets of a `ROLLUP`, a `CUBE` or `GROUPING SETS`.
fn sets_of(grouping: &Expr) -> Result<Vec<Vec<Expr>>> {
    // DataFusion spells the sets out only where it has to multiply them by others.
    let neutral = Expr::GroupingSet(GroupingSet::GroupingSets(vec![Vec::new()]));
    match enumerate_grouping_sets(vec![grouping.clone(), neutral])?.pop() {
        Some(Expr::GroupingSet(GroupingSet::GroupingSets(sets))) => Ok(sets),
        _ => internal_err!("{grouping} has no grouping sets"),
    }
}

impl Decorrelator<'_> {
    /// One row for each number and each value of the columns `groups` that occur. Its columns are `groups` and
    /// then the aggregates `calls`. Also returns the number.
    pub fn group(
        &mut self,
        rows: Decorrelated,
        groups: Vec<Expr>,
        calls: Vec<Expr>,
    ) -> Result<(Decorrelated, Expr)> {
        let (rows, number) = self.with_number(rows)?;
        let mut different = vec![number.clone()];
        for group in &groups {
            different.extend((!different.contains(group)).then(|| group.clone()));
        }
        let names: Vec<_> = calls.iter().map(|_| self.fresh_name("aggregate")).collect();
        let calls = calls.into_iter().zip(&names).map(|(call, name)| call.alias(name)).collect();
        let plan =
            LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(rows.plan), different, calls)?);
        let columns = groups.into_iter().chain(names.iter().map(|name| column(name))).collect();
        Ok((Decorrelated::new(plan, columns, Some(number.clone())), number))
    }

    /// As [`Self::group`], but with no groups each row of the domain gets a row, even if it has no input.
    fn group_as_sql(
        &mut self,
        rows: Decorrelated,
        groups: Vec<Expr>,
        calls: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let is_total = groups.is_empty();
        let (grouped, found) = self.group(rows, groups, calls.clone())?;
        if !is_total {
            return Ok(grouped);
        }
        let mut values = Vec::new();
        for (call, value) in calls.iter().zip(grouped.columns) {
            let Expr::AggregateFunction(call) = call else {
                return internal_err!("{call} is not an aggregate");
            };
            values.push(
                match call.func.default_value(&value.get_type(grouped.plan.schema())?)? {
                    of_nothing if of_nothing.is_null() => value,
                    of_nothing => {
                        when(found.clone().is_null(), lit(of_nothing)).otherwise(value)?
                    }
                },
            );
        }
        let (domain, keys, number) = self.scan_domain()?;
        let plan = joined(domain, grouped.plan, JoinType::Left, vec![(number.clone(), found)])?;
        let rows =
            Decorrelated { keys: Some(keys), ..Decorrelated::new(plan, Vec::new(), Some(number)) };
        let (rows, columns) = self.compute(rows, values)?;
        Ok(Decorrelated { columns, ..rows })
    }

    pub(super) fn distinct(&mut self, input: &LogicalPlan) -> Result<Decorrelated> {
        let rows = self.push(input, Vec::new())?;
        let groups = rows.columns.clone();
        Ok(self.group(rows, groups, Vec::new())?.0)
    }

    pub(super) fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Decorrelated> {
        let (rows, schema) = (self.push(&aggregate.input, Vec::new())?, aggregate.input.schema());
        let written = grouping_set_to_exprlist(&aggregate.group_expr)?;
        let (rows, groups) =
            self.evaluate(rows, written.iter().copied().cloned().collect(), schema)?;
        let (rows, calls) = self.translate(rows, aggregate.aggr_expr.clone(), schema)?;
        let [grouping @ Expr::GroupingSet(_)] = &aggregate.group_expr[..] else {
            return self.group_as_sql(rows, groups, calls);
        };
        // Each set is an aggregate of its own, so that the empty one has its row for no input.
        let mut parts = Vec::new();
        for set in sets_of(grouping)? {
            let is_in_set: Vec<_> = written.iter().map(|&group| set.contains(group)).collect();
            let members = groups.iter().zip(&is_in_set).filter(|(_, is_in)| **is_in);
            let members = members.map(|(group, _)| group.clone()).collect();
            let mut part = self.group_as_sql(rows.clone(), members, calls.clone())?;
            for position in (0..groups.len()).filter(|&position| !is_in_set[position]) {
                part.columns.insert(position, lit(ScalarValue::Null));
            }
            // `grouping()` reads this: a bit for each group that is left out, the last group's lowest.
            let left_out =
                is_in_set.iter().fold(0_u64, |bits, &is_in| bits << 1 | u64::from(!is_in));
            part.columns.insert(groups.len(), lit(left_out));
            parts.push(part);
        }
        self.union(parts, &aggregate.schema)
    }
}
