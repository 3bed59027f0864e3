//! Avoids listing the pairs of elements across a hub, where the query takes each side on its own.
//!
//! A match that has to give only one side counts the other. So aggregates of different variables get a match
//! each, and an `ORDER BY ... LIMIT` first finds the values that its leading key has in the winners.

use std::sync::Arc;

use datafusion::arrow::array::new_empty_array;
use datafusion::common::{Column, DFSchemaRef, JoinType, NullEquality, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::aggregate_into_match::{Aggregation, PlannedAggregation};
use super::rewrite::Rewriter;
use super::view::{project, scan};
use super::{Passing, Planned, scan_of};
use crate::graph::SlotId;
use crate::graph::types::decoded;
use crate::logical::{Match, PassedKeys, Var, column};

/// A match that takes fewer nanoseconds than this is not worth planning again.
const WORTH_SPLITTING: f64 = 5e6;
/// The nanoseconds that the plan above spends on a row of a match.
const ROW_ABOVE: f64 = 20.0;
/// Estimates are rough, so several matches have to promise to be this much quicker than one.
pub(super) const MARGIN: f64 = 3.0;

pub(super) fn work_of(planned: &Planned) -> f64 {
    planned.cost + planned.rows * ROW_ABOVE
}

impl Rewriter<'_> {
    /// Whether `matching` is dear, and gives the same matches each time that it runs.
    fn may_run_twice(&self, matching: &Match, planned: &Planned) -> bool {
        self.settings().split_at_hubs
            && self.settings().uses_operators()
            && (work_of(planned) > WORTH_SPLITTING || self.settings().is_eager())
            && matching.all_paths().next().is_none()
            && !matching.exprs().any(Expr::is_volatile)
    }

    /// `aggregation` with a match for each variable that its calls read, if that is cheaper than `whole`.
    pub(super) async fn aggregate_apart(
        &self,
        aggregation: &Aggregation,
        whole: &Planned,
        schema: &DFSchemaRef,
    ) -> Result<Option<LogicalPlan>> {
        let Aggregation { matching, keys, calls } = aggregation;
        let is_fixed = |expr: &Expr| !expr.is_volatile();
        if !self.may_run_twice(matching, whole)
            || !keys.iter().chain(calls.iter().map(|call| &call.0)).all(is_fixed)
        {
            return Ok(None);
        }
        if let Some(plan) = Box::pin(self.aggregate_by_sides(aggregation, whole, schema)).await? {
            return Ok(Some(plan));
        }
        let groups = calls_by_variable(aggregation);
        if groups.len() < 2 {
            return Ok(None);
        }
        let mut parts: Vec<PlannedAggregation> = Vec::new();
        for group in &groups {
            let calls = group.iter().map(|&index| calls[index].clone()).collect();
            parts.push(self.plan_aggregation(Aggregation { calls, ..aggregation.clone() }).await?);
        }
        let work = parts.iter().map(|part| work_of(&part.planned)).sum::<f64>();
        if work * MARGIN > work_of(whole) && !self.settings().is_eager() {
            return Ok(None);
        }
        let name = |part: usize, position: usize| format!("#{part}.{position}");
        let keys_of = |part: usize| {
            (0..keys.len()).map(|key| Column::new_unqualified(name(part, key))).collect::<Vec<_>>()
        };
        let (mut joined, mut results) =
            (None::<LogicalPlanBuilder>, vec![Expr::default(); calls.len()]);
        for (number, (part, group)) in parts.into_iter().zip(&groups).enumerate() {
            let (input, exprs) = part.finish()?;
            let named = exprs
                .into_iter()
                .enumerate()
                .map(|(position, expr)| expr.alias(name(number, position)));
            let rows = LogicalPlanBuilder::from(input).project(named)?.build()?;
            for (position, &call) in (keys.len()..).zip(group) {
                results[call] = column(&name(number, position));
            }
            // Each part has the same groups.
            joined = Some(match joined {
                None => rows.into(),
                Some(before) if keys.is_empty() => before.cross_join(rows)?,
                Some(before) => {
                    let on = (keys_of(0), keys_of(number));
                    before.join_detailed(
                        rows,
                        JoinType::Inner,
                        on,
                        None,
                        NullEquality::NullEqualsNull,
                    )?
                }
            });
        }
        let outputs = keys_of(0).into_iter().map(Expr::Column).chain(results).collect();
        joined.map(|joined| project(joined.build()?, outputs, schema)).transpose()
    }

    /// `exprs` of the first rows of `matching`, by a match that starts from their leading keys, if that is cheaper than `whole`.
    pub(super) async fn top_k_in_two(
        &self,
        matching: &Match,
        exprs: &[Expr],
        whole: &Planned,
        schema: &DFSchemaRef,
    ) -> Result<Option<LogicalPlan>> {
        let (Some(k), Some(first)) = (matching.reader.limit, matching.reader.order.first()) else {
            return Ok(None);
        };
        let (Some(key), Some((variable, _))) =
            (first.expr.try_as_col(), matching.as_facet(&first.expr))
        else {
            return Ok(None);
        };
        let (data_type, mut leading) =
            (decoded(&matching.value(&key.name).data_type), matching.clone());
        let is_bound = matching.vertices.contains(&variable)
            || matching.edges.iter().any(|edge| edge.variable == variable);
        if !self.may_run_twice(matching, whole)
            || !is_bound
            || data_type.is_nested()
            || data_type.is_floating()
        {
            return Ok(None);
        }
        leading.reader.order.truncate(1);
        let (planned, name) = self.plan_view(leading, vec![matching.position(&key.name)]).await?;
        if work_of(&planned) * MARGIN > work_of(whole) && !self.settings().is_eager() {
            return Ok(None);
        }
        let source = LogicalPlanBuilder::from(scan(planned, name)?)
            .sort_with_limit([first.clone()], Some(k))?
            .build()?;
        let (slot, mut matching) = (SlotId::unique(), matching.clone());
        self.planner.expect_slot_rows(slot, k as f64);
        let name = matching.decoded(&key.name);
        matching.reader.keys.push((name, new_empty_array(&data_type)));
        matching.reader.passed.push(PassedKeys {
            slot,
            column: 0,
            expected: k as f64,
            keeps_nulls: true,
        });
        let rows = self.finish_as_it_is(matching, exprs.to_vec(), schema).await?;
        let exec = self.planner.plan_passing(Passing { slot, source, most: k }, &rows).await?;
        Ok(Some(scan_of(
            exec,
            self.name(|| "the first rows, from their leading keys".to_string()),
            Arc::clone(schema),
        )))
    }
}

/// The positions of the calls, in groups that read the same variables besides those of the keys.
fn calls_by_variable(Aggregation { matching, keys, calls }: &Aggregation) -> Vec<Vec<usize>> {
    let (grouped_by, mut groups) =
        (matching.reads(&matching.values_in(keys)), Vec::<(Vec<Var>, Vec<usize>)>::new());
    let mut order: Vec<_> =
        calls.iter().map(|call| matching.variables_in(&call.0)).enumerate().collect();
    order.iter_mut().for_each(|(_, reads)| reads.retain(|variable| !grouped_by.contains(variable)));
    order.sort_by_key(|(_, reads)| std::cmp::Reverse(reads.len()));
    for (index, reads) in order {
        match groups
            .iter_mut()
            .find(|group| reads.iter().all(|variable| group.0.contains(variable)))
        {
            Some(group) => group.1.push(index),
            None => groups.push((reads, vec![index])),
        }
    }
    groups.into_iter().map(|group| group.1).collect()
}
