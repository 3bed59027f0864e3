//! Wraps the session's query planner, to plan each match together with the operators around it.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::display::{PlanType, StringifiedPlan};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source_as_provider;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::nested::{Finished, Inside, PlannedTable, is_small};
use crate::GraphCatalog;
use crate::error::{is_about_data, is_out_of_memory};
use crate::optimizer::converged::Rewriter;
use crate::optimizer::rules::MatchTable;
use crate::settings::Settings;
use crate::stack::polled_with_room;
use crate::workarounds::untagged_files::forget_untagged_files;
use crate::workarounds::whole_condition::{change_of, with_whole_conditions};

type SharedPlanner = Arc<dyn QueryPlanner + Send + Sync>;

#[derive(Debug)]
pub(crate) struct GraphQueryPlanner {
    /// The host's. `None` for DataFusion's default.
    inner: Option<SharedPlanner>,
    catalog: GraphCatalog,
}

impl GraphQueryPlanner {
    pub fn around(inner: Option<SharedPlanner>, catalog: GraphCatalog) -> Self {
        let ours =
            inner.as_ref().and_then(|planner| (&**planner as &dyn Any).downcast_ref::<Self>());
        Self { inner: ours.map_or_else(|| inner.clone(), |ours| ours.inner.clone()), catalog }
    }

    async fn plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match &self.inner {
            Some(inner) => inner.create_physical_plan(plan, session).await,
            None => DefaultPhysicalPlanner::default().create_physical_plan(plan, session).await,
        }
    }

    /// The plan with its matches planned, and its joins too where they are matches.
    async fn rewrite(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
        has_match: bool,
        has_join: bool,
    ) -> Result<LogicalPlan> {
        let mut notes = Vec::new();
        if has_join {
            let mut rewriter = Rewriter::new(session, &self.catalog, plan);
            let outcome = match Box::pin(rewriter.choose_graph(plan)).await {
                Ok(true) => rewriter.rewrite(plan.clone()).await.map(Some),
                other => other.map(|_| None),
            };
            notes = rewriter.notes();
            match outcome {
                Ok(Some(rewritten)) => return Ok(with_notes(rewritten, notes)),
                Ok(None) => {}
                // The index reads rows that the joins may not, and asks more of them.
                Err(error) if is_about_data(&error) => {
                    let note = format!("all joins run as written: {}", error.strip_backtrace());
                    log::info!("{note}");
                    notes.push(note);
                }
                Err(error) => return Err(error),
            }
        }
        if !has_match {
            return Ok(with_notes(plan.clone(), notes));
        }
        let rewriter = Rewriter::new(session, &self.catalog, plan);
        match rewriter.rewrite(plan.clone()).await {
            // Matches that were merged cannot fall back on plain joins. Each alone can.
            Err(error) if is_out_of_memory(&error) => Ok(plan.clone()),
            outcome => Ok(with_notes(outcome?, notes)),
        }
    }
}

/// Whether one of its matches runs as joins, or may yet.
fn has_joins_inside(plan: &LogicalPlan) -> Result<bool> {
    let walked = plan.apply_with_subqueries(|node| {
        let LogicalPlan::TableScan(scan) = node else { return Ok(TreeNodeRecursion::Continue) };
        let provider = source_as_provider(&scan.source).ok();
        let planned = provider.as_deref().and_then(|own| own.downcast_ref::<PlannedTable>());
        Ok(
            match MatchTable::of(scan).is_some()
                || planned.is_some_and(|own| !own.0.children().is_empty())
            {
                true => TreeNodeRecursion::Stop,
                false => TreeNodeRecursion::Continue,
            },
        )
    });
    Ok(walked? == TreeNodeRecursion::Stop)
}

fn with_notes(mut plan: LogicalPlan, notes: Vec<String>) -> LogicalPlan {
    if let (LogicalPlan::Explain(explain), false) = (&mut plan, notes.is_empty()) {
        let kind =
            PlanType::OptimizedLogicalPlan { optimizer_name: "joins_into_match".to_string() };
        explain.stringified_plans.push(StringifiedPlan::new(kind, notes.join("\n")));
    }
    plan
}

#[async_trait]
impl QueryPlanner for GraphQueryPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let failed = matches!(plan, LogicalPlan::Explain(explain) if !explain.logical_optimization_succeeded);
        let (settings, mut has_match, mut has_join, mut tables) =
            (Settings::of(session.config_options()), false, false, 0);
        let (mut changes_rows, mut has_outer_join) = (false, false);
        plan.apply_with_subqueries(|node| {
            match node {
                LogicalPlan::TableScan(scan) if MatchTable::of(scan).is_some() => has_match = true,
                LogicalPlan::TableScan(scan) => {
                    tables += 1;
                    forget_untagged_files(scan, session);
                }
                LogicalPlan::Join(join) => {
                    (has_join, has_outer_join) = (true, has_outer_join || join.join_type.is_outer())
                }
                other => changes_rows |= change_of(other).is_some(),
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // The rule that does this may have been skipped, or followed by a host's.
        if changes_rows && !failed {
            return self.plan(&with_whole_conditions(plan.clone())?, session).await;
        }
        if self.catalog.is_empty()
            || failed
            || session.config().get_extension::<Finished>().is_some()
        {
            return self.plan(plan, session).await;
        }
        let has_join =
            has_join && tables > 1 && settings.joins_into_match && settings.uses_operators();
        let exec = match has_match || has_join {
            true => {
                let plan = self.rewrite(plan, session, has_match, has_join).await?;
                let inside = match is_small(&plan, session)? {
                    true => Some(Inside::for_few_rows(session)),
                    false => has_outer_join.then(|| Inside::new(session, true)),
                };
                let planning = self.plan(&plan, inside.as_ref().map_or(session, |own| own));
                match has_joins_inside(&plan)? {
                    true => polled_with_room(planning).await?,
                    false => planning.await?,
                }
            }
            false => self.plan(plan, session).await?,
        };
        // DataFusion's operators cannot ask for room, so leave them half of a limited pool.
        let pool = &session.runtime_env().memory_pool;
        for evict in [crate::store::Store::evict_columns, crate::store::Store::evict_all] {
            if matches!(pool.memory_limit(), MemoryLimit::Finite(limit) if pool.reserved() > limit / 2)
            {
                evict(&self.catalog.store);
            }
        }
        Ok(exec)
    }
}
