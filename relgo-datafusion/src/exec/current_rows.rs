//! The top of a plan with matches, which sees to it that each execution reads the tables' current rows.
//!
//! Opening the matches again is not enough for that. DataFusion's scans fix their rows while they are
//! planned, its operators cannot all run twice, and a rewrite may rest on a fact such as that no reference dangles.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::Partitioning;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    PlanProperties, StatisticsArgs, execute_stream,
};
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::{Bindings, Scope, leave_room};
use crate::store::{ScannedTables, Snapshot};

/// What the plan was made for. Its first execution takes it.
#[derive(Debug)]
pub(crate) struct FirstRun {
    pub scope: Arc<Scope>,
    pub scanned: ScannedTables,
    /// Whether a match has yet to be opened, and so needs the scope's snapshot.
    pub opens_later: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct CurrentRowsExec {
    first: Arc<Mutex<Option<FirstRun>>>,
    /// What it takes to plan again.
    logical: Arc<LogicalPlan>,
    session: Arc<SessionState>,
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

/// Those of `input`, with all its rows in one partition.
fn gathered_properties(input: &Arc<dyn ExecutionPlan>) -> Arc<PlanProperties> {
    if input.output_partitioning().partition_count() == 1 {
        return Arc::clone(input.properties());
    }
    let equivalences = datafusion::physical_expr::EquivalenceProperties::new(input.schema());
    let one = Partitioning::UnknownPartitioning(1);
    Arc::new(PlanProperties::new(equivalences, one, input.pipeline_behavior(), input.boundedness()))
}

impl FirstRun {
    async fn is_current(&self) -> Result<bool> {
        let (snapshot, session) = (&self.scope.snapshot, &*self.scope.session);
        Ok(snapshot.stamps().hold(&Snapshot::new(&snapshot.store), session).await?
            && self.scanned.are_unchanged(&snapshot.store, session).await?)
    }

    pub fn execute(
        self,
        plan: &Arc<dyn ExecutionPlan>,
        context: &TaskContext,
    ) -> Result<SendableRecordBatchStream> {
        if !self.opens_later {
            self.scope.snapshot.release();
        }
        leave_room(&self.scope.snapshot.store, &**context.memory_pool());
        let bindings = Bindings { scope: Some(self.scope), slots: Vec::new() };
        execute_stream(Arc::clone(plan), bindings.within(context))
    }
}

impl CurrentRowsExec {
    pub fn new(input: Arc<dyn ExecutionPlan>, logical: LogicalPlan, first: FirstRun) -> Self {
        Self {
            session: Arc::clone(&first.scope.session),
            first: Arc::new(Mutex::new(Some(first))),
            logical: Arc::new(logical),
            properties: gathered_properties(&input),
            children: [input],
        }
    }

    async fn run(self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let first = self.first.lock().take();
        if let Some(first) = first
            && first.is_current().await?
        {
            return first.execute(&self.children[0], &context);
        }
        let plan = self
            .session
            .query_planner()
            .create_physical_plan(&self.logical, &*self.session)
            .await?;
        let fresh = plan
            .downcast_ref::<Self>()
            .and_then(|fresh| Some((fresh.first.lock().take()?, &fresh.children[0])));
        match fresh {
            Some((first, input)) => first.execute(input, &context),
            None => execute_stream(plan, context),
        }
    }
}

impl DisplayAs for CurrentRowsExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for CurrentRowsExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "CurrentRowsExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        let input = children.remove(0);
        Ok(Arc::new(Self {
            properties: gathered_properties(&input),
            children: [input],
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_eq_or_internal_err!(partition, 0);
        let rows = futures::stream::once(Box::pin(self.clone().run(context))).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn child_stats_requests(&self, _partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(None)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::clone(&inputs[0]).to_inexact()))
    }
}
