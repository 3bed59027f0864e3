//! The boundary between a match and the relational plan above it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, EmptyRecordBatchStream, ExecutionPlan, PlanProperties,
    StatisticsArgs, execute_stream,
};
use futures::TryStreamExt;
use relgo_core::split::Share;

use super::step::StepExec;
use super::stream::stream;
use super::{Bindings, Execution, Opened, Scope, Template, UnopenedMatchExec};
use crate::node::estimated_statistics;

/// All its rows come from its first partition, behind which it uses as many threads as they are worth.
/// Partitions that shared the work could not tell one execution from the next.
#[derive(Clone, Debug)]
pub(crate) struct ScanGraphTableExec {
    /// The match as it was planned.
    pub execution: Arc<Execution>,
    /// How to open it again. `None` where it is the part of one execution only.
    pub reopening: Option<Reopening>,
    /// Its part of the matches, where it is one worker's.
    pub share: Option<Share>,
    /// Whether it gives no rows, and is sent to a worker only to have the snapshot opened there.
    pub only_opens: bool,
    /// What the first execution ran and its children, where that was not `execution`.
    ran: Arc<OnceLock<Ran>>,
    metrics: ExecutionPlanMetricsSet,
    children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

type Ran = (Arc<Execution>, Vec<Arc<dyn ExecutionPlan>>);

#[derive(Clone, Debug)]
pub(crate) struct Reopening {
    pub template: Arc<Template>,
    /// The scope for which the planned execution is good. `None` where stand-ins took the place of its inputs.
    pub planned_for: Option<u64>,
    /// The session to open it in, where it is executed outside any scope.
    pub session: Arc<SessionState>,
}

impl ScanGraphTableExec {
    pub fn new(execution: Execution, schema: SchemaRef) -> Self {
        // The plan above a divided match must not take one partition for all the rows.
        let partitions = if execution.split.is_some() { 2 } else { 1 };
        Self::with_properties(execution, super::properties(schema, partitions))
    }

    pub fn with_properties(execution: Execution, properties: Arc<PlanProperties>) -> Self {
        let (reopening, share, only_opens, ran, metrics, children) = Default::default();
        Self {
            execution: Arc::new(execution),
            reopening,
            share,
            only_opens,
            ran,
            metrics,
            children,
            properties,
        }
    }

    fn partitions(&self) -> usize {
        self.properties.partitioning.partition_count()
    }

    pub(super) fn with_schema(&self, schema: SchemaRef) -> Self {
        Self { properties: super::properties(schema, self.partitions()), ..self.clone() }
    }

    /// Without the children that show its steps.
    #[cfg(feature = "cluster")]
    pub fn concealed(&self) -> Self {
        Self { children: Vec::new(), ran: Arc::default(), ..self.clone() }
    }

    pub(super) fn revealed(&self) -> Self {
        Self { children: steps_of(&self.execution), ..self.clone() }
    }

    /// The match with nothing of this execution, its session or its tables, for a plan that is kept.
    pub fn unopened(&self) -> Option<UnopenedMatchExec> {
        let template = Arc::clone(&self.reopening.as_ref()?.template);
        Some(UnopenedMatchExec::new(template, Arc::clone(&self.properties)))
    }

    fn shown(&self) -> &Execution {
        self.ran.get().map_or(&self.execution, |(execution, _)| execution)
    }

    async fn open(
        self,
        reopening: Reopening,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (bindings, template) = (Bindings::of(&context), &reopening.template);
        let alone = || {
            Arc::new(Scope::new(
                Arc::clone(&reopening.session),
                &template.matching.catalog,
                Vec::new(),
            ))
        };
        let scope = bindings.scope.clone().unwrap_or_else(alone);
        let execution = match template.open(&scope, &bindings, &self.schema()).await? {
            Opened::OnIndex(execution) => execution,
            Opened::Otherwise(plan) => return execute_stream(plan, context),
        };
        if !self.children.is_empty() {
            self.ran.get_or_init(|| (Arc::clone(&execution), steps_of(&execution)));
        }
        let metrics = BaselineMetrics::new(&self.metrics, 0);
        let rows =
            stream(Arc::clone(&execution), None, self.schema(), Arc::clone(&context), metrics);
        Ok(template.watched(&execution, rows, &scope, &context))
    }
}

fn steps_of(execution: &Arc<Execution>) -> Vec<Arc<dyn ExecutionPlan>> {
    let last = || StepExec::last_of(execution, execution.plan.stages.len() - 1);
    execution.title.is_none().then(last).into_iter().collect()
}

impl DisplayAs for ScanGraphTableExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        super::describe::write(self.name(), &self.shown().summary(), format, f)
    }
}

impl ExecutionPlan for ScanGraphTableExec {
    super::plan_basics!(but children);

    fn name(&self) -> &str {
        self.execution.title.unwrap_or("ScanGraphTableExec")
    }

    /// `EXPLAIN ANALYZE` asks for them once the match has run, and so shows the steps that did.
    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.ran.get().map_or(&self.children, |(_, steps)| steps).iter().collect()
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { children, ran: Arc::default(), ..Self::clone(&self) }))
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_or_internal_err!(
            partition < self.partitions(),
            "there is no partition {partition}"
        );
        if partition > 0 || self.only_opens {
            return Ok(Box::pin(EmptyRecordBatchStream::new(self.schema())));
        }
        let bindings = Bindings::of(&context);
        let scope = bindings.scope.as_ref().map(|scope| scope.id);
        let is_outdated =
            |reopening: &&Reopening| scope.is_none() || reopening.planned_for != scope;
        let Some(reopening) = self.reopening.as_ref().filter(is_outdated) else {
            let metrics = BaselineMetrics::new(&self.metrics, partition);
            let rows = stream(
                Arc::clone(&self.execution),
                self.share,
                self.schema(),
                Arc::clone(&context),
                metrics,
            );
            return Ok(
                match self
                    .reopening
                    .as_ref()
                    .zip(bindings.scope.as_ref())
                    .filter(|_| self.share.is_none())
                {
                    Some((reopening, scope)) => {
                        reopening.template.watched(&self.execution, rows, scope, &context)
                    }
                    None => rows,
                },
            );
        };
        let rows = futures::stream::once(Box::pin(self.clone().open(reopening.clone(), context)))
            .try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let (planning, execution) = (ExecutionPlanMetricsSet::new(), self.shown());
        let metric = || MetricBuilder::new(&planning).with_type(MetricType::Summary);
        metric().subset_time("planning_time", 0).add_duration(execution.planning_time);
        metric().subset_time("condition_time", 0).add_duration(execution.condition_time);
        if execution.plan.is_reused {
            metric().counter("reused_plans", 0).add(1);
        }
        let mut all = self.metrics.clone_inner();
        planning.clone_inner().iter().for_each(|metric| all.push(Arc::clone(metric)));
        Some(all)
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let limit = self.execution.matching.reader.limit.map_or(f64::MAX, |limit| limit as f64);
        let rows = self.execution.plan.rows.min(limit);
        Ok(estimated_statistics(
            &self.schema(),
            rows / args.partition().map_or(1.0, |_| self.partitions() as f64),
        ))
    }
}
