//! Plans the tables that stand for RelGo's logical operators, and what the rewrites ask for.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerContext;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext};

use super::nested::{Inside, plan_inside};
use super::{Effort, GraphQueryPlanner, Planned, Planner, Planning};
use crate::exec::{SharedRowsExec, SlotScanExec, SlotUse, renamed};
use crate::graph::SlotId;
use crate::logical::{Lowering, Match, SharedRows, SlotTable};
use crate::optimizer::converged::{MatchPlanner, Passing};
use crate::stack::{polled_with_room, with_room};
use crate::store::catalog::Graphs;
use crate::store::{UNKNOWN_ROWS, plain_analyzer};

/// A planner, within the planning of one statement.
pub(super) struct StatementPlanner<'a> {
    pub planner: Planner<'a>,
    pub planning: &'a Planning,
}

#[async_trait]
impl MatchPlanner for StatementPlanner<'_> {
    async fn plan_match(&self, matching: Match, effort: Effort) -> Result<Planned> {
        self.planner.plan_template(matching, effort, self.planning).await
    }

    fn rename(
        &self,
        exec: Arc<dyn ExecutionPlan>,
        schema: &SchemaRef,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        renamed(exec, schema)
    }

    async fn plan_passing(
        &self,
        passing: Passing,
        join: &LogicalPlan,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let session = self.planner.session;
        let (source, body) =
            (plan_inside(&passing.source, session).await?, plan_inside(join, session).await?);
        Ok(Arc::new(SharedRowsExec::new(
            passing.slot,
            SlotUse::PassKeys(passing.most),
            source,
            body,
        )?))
    }

    fn slot_rows(&self, slot: SlotId) -> f64 {
        self.planning.slot_rows(slot)
    }

    fn expect_slot_rows(&self, slot: SlotId, rows: f64) {
        self.planning.expect_slot_rows(slot, rows);
    }

    fn note_chosen_by_cost(&self) {
        self.planning.depends_on_values.store(true, Ordering::Relaxed);
    }
}

/// The planning that `session` is part of. Under a host's own query planner, each scan begins one.
fn planning_of(session: &dyn Session) -> Result<Arc<Planning>> {
    Planning::of(session)
        .map_or_else(|| Planning::begin(session, &*Graphs::of(session.config())?, false), Ok)
}

/// Optimizes and plans a part of the statement that DataFusion's rules have not seen.
async fn plan_part(
    plan: LogicalPlan,
    planning: &Arc<Planning>,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let state = &*planning.scope.session;
    let plan = with_room(|| {
        let mut options = ConfigOptions::clone(state.config_options());
        options.optimizer.max_passes = options.optimizer.max_passes.max(3);
        // Its columns are not the statement's output.
        options.optimizer.expand_views_at_output = false;
        let plan = plain_analyzer(session).execute_and_check(plan, &options, |_, _| {})?;
        let mut config = OptimizerContext::new_with_config_options(Arc::new(options));
        if let Some(start) = state.execution_props().query_execution_start_time {
            config = config.with_query_execution_start_time(start);
        }
        state.optimizer().optimize(plan, &config, |_, _| {})
    })?;
    let planner = GraphQueryPlanner::around(
        Some(session.query_planner()),
        Graphs::clone(&*Graphs::of(session.config())?),
    );
    let inside = Inside::for_part(session, planning);
    polled_with_room(planner.plan_within(&plan, &inside, planning)).await
}

pub(crate) struct PhysicalLowering;

#[async_trait]
impl Lowering for PhysicalLowering {
    async fn plan_match(
        &self,
        matching: Match,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planning = planning_of(session)?;
        let inside = Inside::within(session, &planning);
        Ok(Planner::new(&inside, &matching.catalog)
            .plan_template(matching, Effort::Best, &planning)
            .await?
            .exec)
    }

    async fn plan_shared_rows(
        &self,
        shared: SharedRows,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planning = planning_of(session)?;
        let source = plan_part(shared.source, &planning, session).await?;
        let statistics =
            StatisticsContext::new().compute(source.as_ref(), &StatisticsArgs::new())?;
        planning.expect_slot_rows(
            shared.slot,
            statistics.num_rows.get_value().map_or(UNKNOWN_ROWS, |&rows| rows as f64),
        );
        let body = plan_part(shared.body, &planning, session).await?;
        Ok(Arc::new(SharedRowsExec::new(shared.slot, SlotUse::Outer(shared.keys), source, body)?))
    }

    fn plan_slot(
        &self,
        table: &SlotTable,
        projection: Option<&Vec<usize>>,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns =
            projection.cloned().unwrap_or_else(|| (0..table.schema.fields().len()).collect());
        let rows =
            Planning::of(session).map_or(UNKNOWN_ROWS, |planning| planning.slot_rows(table.slot));
        let schema = Arc::new(table.schema.project(&columns)?);
        Ok(Arc::new(SlotScanExec::new(table.slot, table.part, columns, schema, rows)))
    }
}
