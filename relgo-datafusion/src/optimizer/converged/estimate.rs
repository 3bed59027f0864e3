//! Estimates a plan that has matches in it.

use datafusion::common::Result;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{FetchType, JoinType, LogicalPlan};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Effort;
use super::rewrite::Rewriter;
use super::view::View;
use crate::logical::SlotTable;
use crate::optimizer::join_order::guessed_selectivity;
use crate::store::UNKNOWN_ROWS;
use crate::store::estimated_rows;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    pub rows: f64,
    /// The rows that it would have with no conditions. A key of it has at most as many values.
    pub domain: f64,
    /// The nanoseconds that its matches take, if it has any.
    pub matching: Option<f64>,
}

impl Rewriter<'_> {
    pub(super) async fn estimate_view(&self, view: &View) -> Result<Estimate> {
        let mut matching = view.matching.clone();
        matching.outputs =
            matching.values_in(view.columns.iter().filter_map(|(_, expr)| expr.as_ref()));
        if !self.settings().uses_operators() {
            return Ok(Estimate { rows: UNKNOWN_ROWS, domain: UNKNOWN_ROWS, matching: Some(0.0) });
        }
        if matching.graph.is_derived {
            self.tidy(&mut matching).await?;
        }
        let planned = self.planner.plan_match(matching, Effort::Estimate).await?;
        let cost = planned.cost + planned.rows * relgo_core::search::OUTPUT_ROW;
        Ok(Estimate {
            rows: planned.rows,
            domain: planned.rows.max(planned.largest_table),
            matching: Some(cost),
        })
    }

    pub(super) fn estimate<'b>(&'b self, plan: &'b LogicalPlan) -> BoxFuture<'b, Result<Estimate>> {
        async move {
            if let Some(view) = self.graph_view(plan).await? {
                return self.estimate_view(&view).await;
            }
            let mut inputs = Vec::new();
            for input in plan.inputs() {
                inputs.push(self.estimate(input).await?);
            }
            let total = |of: fn(&Estimate) -> f64| inputs.iter().map(of).sum::<f64>();
            let (mut rows, mut domain) = (total(|input| input.rows), total(|input| input.domain));
            match plan {
                LogicalPlan::TableScan(scan) => {
                    domain = UNKNOWN_ROWS;
                    let provider = source_as_provider(&scan.source).ok();
                    if let Some(table) =
                        provider.as_deref().and_then(|table| table.downcast_ref::<SlotTable>())
                    {
                        domain = self.planner.slot_rows(table.slot);
                    } else if let Some(provider) = provider {
                        domain = estimated_rows(&*provider, self.session).await.unwrap_or(domain);
                    }
                    rows = domain;
                }
                LogicalPlan::Filter(filter) => rows *= guessed_selectivity(&filter.predicate),
                LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => {
                    (rows, domain) = (1.0, 1.0)
                }
                LogicalPlan::Aggregate(_) => rows /= 2.0,
                LogicalPlan::Sort(sort) => {
                    rows = rows.min(sort.fetch.map_or(rows, |fetch| fetch as f64))
                }
                LogicalPlan::Limit(limit) => {
                    if let Ok(FetchType::Literal(Some(fetch))) = limit.get_fetch_type() {
                        rows = rows.min(fetch as f64);
                    }
                }
                LogicalPlan::Values(values) => {
                    (rows, domain) = (values.values.len() as f64, values.values.len() as f64)
                }
                LogicalPlan::Join(join) => {
                    let (left, right) = (inputs[0], inputs[1]);
                    let inner = left.rows * right.rows
                        / if join.on.is_empty() {
                            1.0
                        } else {
                            left.domain.min(right.domain).max(1.0)
                        };
                    (rows, domain) = match join.join_type {
                        JoinType::Inner => (inner, left.domain.max(right.domain)),
                        JoinType::Left | JoinType::Full => (inner.max(left.rows), left.domain),
                        JoinType::Right => (inner.max(right.rows), right.domain),
                        JoinType::LeftSemi => (inner.min(left.rows), left.domain),
                        JoinType::RightSemi => (inner.min(right.rows), right.domain),
                        JoinType::LeftAnti | JoinType::LeftMark => (left.rows, left.domain),
                        JoinType::RightAnti | JoinType::RightMark => (right.rows, right.domain),
                    };
                }
                _ => {}
            }
            Ok(Estimate {
                rows: rows.max(1.0),
                domain: domain.max(1.0),
                matching: inputs.iter().filter_map(|input| input.matching).reduce(|a, b| a + b),
            })
        }
        .boxed()
    }
}
