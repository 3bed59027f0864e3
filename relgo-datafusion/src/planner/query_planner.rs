//! Wraps the session's query planner, to plan each match together with the operators around it.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::display::{PlanType, StringifiedPlan};
use datafusion::common::tree_node::TreeNodeRecursion;

use datafusion::datasource::source_as_provider;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::few_rows::Volume;
use super::lowering::StatementPlanner;
use super::nested::{Finished, Inside};
use super::{Planner, Planning};
use crate::error::{is_about_data, is_out_of_memory};
use crate::exec::{CurrentRowsExec, FirstRun, leave_room};
use crate::logical::change_of;
use crate::optimizer::converged::{PlannedTable, Rewriter};
use crate::optimizer::rules::MatchTable;
use crate::optimizer::unnest::DependentJoinTable;
use crate::settings::Settings;
use crate::stack::polled_with_room;
use crate::store::ScannedTables;
use crate::store::catalog::Graphs;
use crate::workarounds::untagged_files::forget_untagged_files;
use crate::workarounds::whole_condition::with_whole_conditions;

type SharedPlanner = Arc<dyn QueryPlanner + Send + Sync>;

#[derive(Debug)]
pub(crate) struct GraphQueryPlanner {
    /// The host's. `None` for DataFusion's default.
    inner: Option<SharedPlanner>,
    catalog: Graphs,
}

impl GraphQueryPlanner {
    pub fn around(inner: Option<SharedPlanner>, catalog: Graphs) -> Self {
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
        planning: &Planning,
        survey: &Survey,
    ) -> Result<LogicalPlan> {
        let planner = StatementPlanner { planner: Planner::new(session, &self.catalog), planning };
        let rewriter = || {
            Rewriter::new(
                session,
                &self.catalog,
                &planning.scope.snapshot,
                &planner,
                planning.explains,
            )
        };
        let mut notes = Vec::new();
        let is_graph_query = planning.is_graph_query.fetch_or(survey.has_match, Ordering::Relaxed)
            || survey.has_match;
        if survey.may_become_match || (is_graph_query && survey.may_read_index) {
            let mut rewriter = rewriter();
            let outcome = match Box::pin(rewriter.choose_graph(plan, is_graph_query)).await {
                Ok(true) => rewriter.rewrite(plan.clone()).await.map(Some),
                unused => unused.map(|_| None),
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
        if !survey.has_match {
            return Ok(with_notes(plan.clone(), notes));
        }
        match rewriter().rewrite(plan.clone()).await {
            // Matches that were merged cannot fall back on plain joins. Each alone can.
            Err(error) if is_out_of_memory(&error) => Ok(plan.clone()),
            outcome => Ok(with_notes(outcome?, notes)),
        }
    }

    /// Plans `plan`, which is a statement or a part of one. `session` has `planning` in its configuration.
    pub async fn plan_within(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
        planning: &Planning,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let survey = Survey::of(plan, session)?;
        let plan = self.rewrite(plan, session, planning, &survey).await?;
        let is_whole = !session.physical_optimizers().is_empty();
        let inside = match is_whole && Settings::of(session.config_options()).short_queries {
            true => Inside::for_volume(session, Volume::of(&plan)?),
            false => Inside::new(session, is_whole),
        };
        match has_joins_inside(&plan)? {
            true => polled_with_room(self.plan(&plan, &inside)).await,
            false => self.plan(&plan, &inside).await,
        }
    }

    /// Whether the host has set no query planner of its own.
    pub fn wraps_the_default(&self) -> bool {
        // DataFusion does not export that type.
        self.inner.as_ref().is_none_or(|inner| format!("{inner:?}") == "DefaultQueryPlanner")
    }

    /// Plans an optimized query for the scope of `planning`, in which it is to run at once.
    pub async fn plan_query(
        &self,
        plan: &LogicalPlan,
        planning: &Arc<Planning>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let session = &*planning.scope.session;
        let survey = Survey::of(plan, session)?;
        match survey.has_match || survey.may_become_match {
            true => self.plan_within(plan, &Inside::within(session, planning), planning).await,
            false => self.plan(plan, session).await,
        }
    }

    /// Plans a statement that has a match, or joins that may become one.
    async fn plan_statement(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let explains = matches!(plan, LogicalPlan::Explain(_));
        let planning = Planning::begin(session, &self.catalog, explains)?;
        let mut tables = Vec::new();
        add_scanned_tables(plan, &mut tables)?;
        let scanned = ScannedTables::of(tables, &self.catalog.store, session).await?;
        let exec = self.plan_within(plan, &Inside::within(session, &planning), &planning).await?;
        if explains || !planning.has_match.load(Ordering::Relaxed) {
            return Ok(exec);
        }
        let opens_later = planning.opens_later.load(Ordering::Relaxed);
        let first = FirstRun { scope: Arc::clone(&planning.scope), scanned, opens_later };
        Ok(Arc::new(CurrentRowsExec::new(exec, plan.clone(), first)))
    }
}

/// What a plan has in it.
#[derive(Default)]
struct Survey {
    has_match: bool,
    /// Whether it joins tables or filters one file, and the settings let those be a match.
    may_become_match: bool,
    /// Whether it scans a file, and the settings let that be read from the index.
    may_read_index: bool,
    changes_rows: bool,
}

impl Survey {
    fn of(plan: &LogicalPlan, session: &dyn Session) -> Result<Self> {
        let (mut survey, mut has_join, mut has_filter, mut tables) =
            (Self::default(), false, false, 0);
        plan.apply_with_subqueries(|node| {
            match node {
                LogicalPlan::TableScan(scan) if is_match(scan) => survey.has_match = true,
                LogicalPlan::TableScan(scan) => {
                    tables += 1;
                    has_filter |= !scan.filters.is_empty();
                    survey.may_read_index |= source_as_provider(&scan.source)
                        .is_ok_and(|table| crate::store::is_in_files(&*table));
                    forget_untagged_files(scan, session);
                }
                LogicalPlan::Join(_) => has_join = true,
                node => survey.changes_rows |= change_of(node).is_some(),
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let settings = Settings::of(session.config_options());
        let is_allowed = settings.joins_into_match && settings.uses_operators();
        survey.may_become_match =
            is_allowed && if tables > 1 { has_join } else { has_filter && survey.may_read_index };
        survey.may_read_index &= is_allowed;
        Ok(survey)
    }
}

fn is_match(scan: &TableScan) -> bool {
    MatchTable::of(scan).is_some() || DependentJoinTable::of(scan).is_some()
}

/// Adds the tables that `plan` scans by itself to `tables`.
fn add_scanned_tables(plan: &LogicalPlan, tables: &mut Vec<Arc<dyn TableProvider>>) -> Result<()> {
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            match DependentJoinTable::of(scan) {
                Some(join) => join
                    .plans()
                    .into_iter()
                    .try_for_each(|part| add_scanned_tables(part, tables))?,
                None => tables.extend(source_as_provider(&scan.source)),
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(())
}

/// Whether one of its matches runs as joins, or may yet.
fn has_joins_inside(plan: &LogicalPlan) -> Result<bool> {
    let walked = plan.apply_with_subqueries(|node| {
        let LogicalPlan::TableScan(scan) = node else { return Ok(TreeNodeRecursion::Continue) };
        let provider = source_as_provider(&scan.source).ok();
        let planned =
            provider.as_deref().and_then(|provider| provider.downcast_ref::<PlannedTable>());
        Ok(match is_match(scan) || planned.is_some_and(|table| !table.0.children().is_empty()) {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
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
        let survey = Survey::of(plan, session)?;
        // The rule that does this may have been skipped, or followed by a host's.
        if survey.changes_rows && !failed {
            return self.plan(&with_whole_conditions(plan.clone())?, session).await;
        }
        if self.catalog.is_empty()
            || failed
            || session.config().get_extension::<Finished>().is_some()
        {
            return self.plan(plan, session).await;
        }
        let exec = match survey.has_match || survey.may_become_match {
            true => Box::pin(self.plan_statement(plan, session)).await?,
            false => self.plan(plan, session).await?,
        };
        leave_room(&self.catalog.store, &*session.runtime_env().memory_pool);
        Ok(exec)
    }
}
