//! Walks a plan from the top, and plans each match together with as much above it as it can take in.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{
    Expr, FetchType, Limit, LogicalPlan, Projection, SkipType, Sort, Subquery,
};
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use relgo_core::pattern::Duplicates;

use super::MatchPlanner;
use super::join_region::Region;
use super::joins_into_match::Tables;
use super::view::{View, project};
use crate::logical::column;
use crate::optimizer::rules::MatchTable;
use crate::settings::Settings;
use crate::store::Snapshot;
use crate::store::catalog::Graphs;

/// The largest `LIMIT` for which a match keeps the first rows itself.
const TOP_K_ROWS: usize = 100_000;

pub(crate) struct Rewriter<'a> {
    pub session: &'a dyn Session,
    pub snapshot: &'a Snapshot,
    settings: Settings,
    pub planner: &'a dyn MatchPlanner,
    pub catalog: &'a Graphs,
    /// The graph that ordinary joins are planned on, if they are.
    pub tables: Option<Tables>,
    pub explains: bool,
    scans: AtomicUsize,
    notes: Mutex<Vec<String>>,
}

/// Whether `plan` treats equal rows alike, and each on its own.
fn passes_rows_on(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Union(_) | LogicalPlan::SubqueryAlias(_) => true,
        LogicalPlan::Projection(projection) => !projection.expr.iter().any(Expr::is_volatile),
        LogicalPlan::Filter(filter) => !filter.predicate.is_volatile(),
        _ => false,
    }
}

impl<'a> Rewriter<'a> {
    pub fn new(
        session: &'a dyn Session,
        catalog: &'a Graphs,
        snapshot: &'a Snapshot,
        planner: &'a dyn MatchPlanner,
        explains: bool,
    ) -> Self {
        let (settings, (scans, notes)) =
            (Settings::of(session.config_options()), Default::default());
        Self { session, snapshot, settings, planner, catalog, tables: None, explains, scans, notes }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether joins may become parts of a match.
    pub fn merges(&self) -> bool {
        (self.settings().merge_matches || self.tables.is_some()) && self.settings().uses_operators()
    }

    /// A name that no other scan has. Only `EXPLAIN` needs the description.
    pub fn name(&self, description: impl FnOnce() -> String) -> String {
        let number = self.scans.fetch_add(1, Ordering::Relaxed) + 1;
        if self.explains { format!("#{number} {}", description()) } else { format!("#{number}") }
    }

    /// Says why joins were left alone, for `EXPLAIN VERBOSE`.
    pub fn note(&self, note: impl FnOnce() -> String) {
        if self.explains {
            let (note, mut notes) = (note(), self.notes.lock());
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
    }

    pub fn notes(&self) -> Vec<String> {
        self.notes.lock().clone()
    }

    /// Whether `plan` has a match in it, or a table that could become part of one.
    pub fn is_relevant(&self, plan: &LogicalPlan) -> bool {
        let found = plan.apply_with_subqueries(|node| {
            let ours = matches!(node, LogicalPlan::TableScan(scan) if MatchTable::of(scan).is_some() || self.tables.iter().any(|tables| tables.find(scan).is_some()));
            Ok(if ours { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        });
        matches!(found, Ok(TreeNodeRecursion::Stop))
    }

    pub fn rewrite(&self, plan: LogicalPlan) -> BoxFuture<'_, Result<LogicalPlan>> {
        self.rewrite_for(plan, Duplicates::Listed)
    }

    /// `duplicates` says whether the reader of `plan` minds how often a row comes.
    pub fn rewrite_for(
        &self,
        plan: LogicalPlan,
        duplicates: Duplicates,
    ) -> BoxFuture<'_, Result<LogicalPlan>> {
        async move {
            if !self.is_relevant(&plan) {
                return Ok(plan);
            }
            let taken_in = match &plan {
                LogicalPlan::Aggregate(aggregate) => {
                    Box::pin(self.aggregate_into_match(aggregate)).await?
                }
                LogicalPlan::Sort(sort) => Box::pin(self.top_k(sort)).await?,
                LogicalPlan::Limit(limit) => Box::pin(self.limit(limit)).await?,
                _ => match self.graph_view(&plan).await? {
                    Some(view) => self.finish_whole(view, plan.schema(), duplicates).await?,
                    None => None,
                },
            };
            if let Some(planned) = taken_in {
                return Ok(planned);
            }
            if let Some(region) = Region::of(&plan) {
                return Box::pin(self.plan_region(region, &plan)).await;
            }
            match plan {
                LogicalPlan::Join(join) => Box::pin(self.plan_join(join)).await,
                other => {
                    let passed =
                        if passes_rows_on(&other) { duplicates } else { Duplicates::Listed };
                    self.rewrite_inputs(other, passed).await
                }
            }
        }
        .boxed()
    }

    pub(super) async fn graph_view(&self, plan: &LogicalPlan) -> Result<Option<View>> {
        Ok(self.view(plan).await?.filter(View::is_graph))
    }

    /// Plans `view`, if it has all its columns.
    pub(super) async fn finish_whole(
        &self,
        mut view: View,
        schema: &datafusion::common::DFSchemaRef,
        duplicates: Duplicates,
    ) -> Result<Option<LogicalPlan>> {
        let Some(exprs) = view.columns.into_iter().map(|(_, expr)| expr).collect() else {
            return Ok(None);
        };
        if self.settings().aggregate_into_match
            && view.matching.reader.limit.is_none()
            && !view.matching.numbers_rows()
        {
            view.matching.reader.duplicates = duplicates;
        }
        self.finish(view.matching, exprs, schema).await.map(Some)
    }

    pub async fn rewrite_inputs(
        &self,
        plan: LogicalPlan,
        duplicates: Duplicates,
    ) -> Result<LogicalPlan> {
        let (mut inputs, mut subqueries, mut found) = (Vec::new(), Vec::new(), Vec::new());
        for input in plan.inputs() {
            inputs.push(self.rewrite_for(input.clone(), duplicates).await?);
        }
        plan.apply_subqueries(|inner| {
            found.push(inner.clone());
            Ok(TreeNodeRecursion::Continue)
        })?;
        for inner in found {
            subqueries.push(match inner {
                LogicalPlan::Subquery(subquery) if subquery.outer_ref_columns.is_empty() => {
                    LogicalPlan::Subquery(Subquery {
                        subquery: Arc::new(
                            self.rewrite(LogicalPlan::clone(&subquery.subquery)).await?,
                        ),
                        ..subquery
                    })
                }
                other => other,
            });
        }
        let (mut inputs, mut subqueries) = (inputs.into_iter(), subqueries.into_iter());
        let plan =
            plan.map_children(|old| Ok(Transformed::yes(inputs.next().unwrap_or(old)))).data()?;
        plan.map_subqueries(|old| Ok(Transformed::yes(subqueries.next().unwrap_or(old)))).data()
    }

    /// Under `LIMIT`, the match works no further ahead than it must.
    async fn limit(&self, limit: &Limit) -> Result<Option<LogicalPlan>> {
        let (SkipType::Literal(skip), FetchType::Literal(Some(fetch))) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return Ok(None);
        };
        let Some(mut view) = self.graph_view(&limit.input).await? else { return Ok(None) };
        let (reader, rows) = (&mut view.matching.reader, skip.saturating_add(fetch));
        reader.limit = Some(reader.limit.map_or(rows, |known| known.min(rows)));
        let input = self.finish_whole(view, limit.input.schema(), Duplicates::Listed).await?;
        Ok(input.map(|input| LogicalPlan::Limit(Limit { input: Arc::new(input), ..limit.clone() })))
    }

    /// Under `ORDER BY ... LIMIT`, the match keeps the first rows by their ids.
    async fn top_k(&self, sort: &Sort) -> Result<Option<LogicalPlan>> {
        let Some(k) =
            sort.fetch.filter(|&k| self.settings().top_k && (1..=TOP_K_ROWS).contains(&k))
        else {
            return Ok(None);
        };
        let Some(mut view) = self.graph_view(&sort.input).await? else { return Ok(None) };
        let order: Option<Vec<_>> =
            sort.expr.iter().map(|key| Some(key.with_expr(view.translate(&key.expr)?))).collect();
        if order.is_none() && sort.expr.iter().any(|key| key.expr.try_as_col().is_none()) {
            return self.sort_on_columns(sort).await.map(Some);
        }
        let matching = &mut view.matching;
        let Some(order) =
            order.filter(|_| matching.reader.limit.is_none() && !matching.numbers_rows())
        else {
            return Ok(None);
        };
        (matching.reader.limit, matching.reader.order) = (Some(k), order);
        let input = self.finish_whole(view, sort.input.schema(), Duplicates::Listed).await?;
        Ok(input.map(|input| LogicalPlan::Sort(Sort { input: Arc::new(input), ..sort.clone() })))
    }

    /// `sort`, with its keys worked out below it. DataFusion shares a projection among its threads, but no sort of one partition.
    async fn sort_on_columns(&self, sort: &Sort) -> Result<LogicalPlan> {
        let columns = || sort.input.schema().columns().into_iter().map(Expr::Column);
        let names: Vec<_> = (0..sort.expr.len()).map(|key| format!("#key{key}")).collect();
        let keys = || sort.expr.iter().zip(&names);
        let computed = columns().chain(keys().map(|(key, name)| key.expr.clone().alias(name)));
        let input = Projection::try_new(computed.collect(), Arc::clone(&sort.input))?;
        let input = self.rewrite_inputs(LogicalPlan::Projection(input), Duplicates::Listed).await?;
        let expr = keys().map(|(key, name)| key.with_expr(column(name))).collect();
        let sorted = LogicalPlan::Sort(Sort { expr, input: Arc::new(input), fetch: sort.fetch });
        project(sorted, columns().collect(), sort.input.schema())
    }
}
