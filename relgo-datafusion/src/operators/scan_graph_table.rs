//! The boundary between a match and the relational plan above it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use parking_lot::Mutex;
use relgo_core::Pattern;
use relgo_core::memory::Reservation;
use relgo_core::plan::{Plan, Stage};

use super::step::StepExec;
use super::stream::{Started, stream};
use super::top_k::TopK;
use crate::logical::Match;
use crate::physical::read::Read;
use crate::store::EvictingPool;

/// Everything that running a match takes. It pins its snapshot.
#[derive(Debug)]
pub(crate) struct Execution {
    pub matching: Match,
    pub plan: Plan,
    /// For each of the plan's conditions, its position among the match's; none for `DIFFERENT EDGES`.
    pub conditions: Vec<Option<usize>>,
    pub outputs: Vec<Arc<Read>>,
    pub top_k: Option<TopK>,
    pub unnest: Option<relgo_core::path::Unnest>,
    pub pool: Arc<EvictingPool>,
    pub planning_time: Duration,
    /// The name under which it shows as one operator.
    pub title: Option<&'static str>,
    pub _held: (Vec<Box<dyn Reservation>>, Pattern),
}

impl Execution {
    pub(super) fn last_stage(&self) -> &Arc<Stage> {
        self.plan.stages.last().expect("a plan has a stage")
    }

    /// A reader that stops early is served best by one thread.
    fn partitions(&self) -> usize {
        const FEW_ROWS: usize = 10_000;
        let stops_soon =
            self.top_k.is_none()
                && self.matching.reader.limit.is_some_and(|limit| {
                    limit < FEW_ROWS && (limit as f64) < self.plan.rows / 100.0
                });
        if stops_soon { 1 } else { self.last_stage().threads }
    }
}

/// The execution that partitions are joining, and which of them have.
type Joining = Mutex<Option<(Arc<Started>, Vec<bool>)>>;

#[derive(Clone, Debug)]
pub(crate) struct ScanGraphTableExec {
    execution: Arc<Execution>,
    joining: Arc<Joining>,
    metrics: ExecutionPlanMetricsSet,
    children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl ScanGraphTableExec {
    pub fn new(execution: Execution, schema: SchemaRef) -> Self {
        let (properties, (joining, metrics, children)) =
            (super::properties(schema, execution.partitions()), Default::default());
        Self { execution: Arc::new(execution), joining, metrics, children, properties }
    }

    pub(super) fn with_schema(&self, schema: SchemaRef) -> Self {
        Self { properties: super::properties(schema, self.execution.partitions()), ..self.clone() }
    }

    pub(super) fn revealed(&self) -> Self {
        let steps = self
            .execution
            .title
            .is_none()
            .then(|| StepExec::last_of(&self.execution, self.execution.plan.stages.len() - 1));
        Self { children: steps.into_iter().collect(), ..self.clone() }
    }

    /// The execution that `partition` belongs to. A partition that runs again starts another.
    fn join(&self, partition: usize) -> Arc<Started> {
        let mut joining = self.joining.lock();
        let new =
            || (Arc::new(Started::new(&self.execution)), vec![false; self.execution.partitions()]);
        let (started, mut joined) =
            joining.take().filter(|(_, joined)| !joined[partition]).unwrap_or_else(new);
        joined[partition] = true;
        *joining = joined.contains(&false).then(|| (Arc::clone(&started), joined));
        started
    }
}

impl DisplayAs for ScanGraphTableExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        super::describe::write(self.name(), &self.execution.summary(), format, f)
    }
}

impl ExecutionPlan for ScanGraphTableExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        self.execution.title.unwrap_or("ScanGraphTableExec")
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { children, ..Self::clone(&self) }))
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { joining: Arc::default(), ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_or_internal_err!(
            partition < self.execution.partitions(),
            "there is no partition {partition}"
        );
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        Ok(stream(
            Arc::clone(&self.execution),
            self.join(partition),
            self.schema(),
            &context,
            metrics,
        ))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let planning = ExecutionPlanMetricsSet::new();
        MetricBuilder::new(&planning)
            .with_type(MetricType::Summary)
            .subset_time("planning_time", 0)
            .add_duration(self.execution.planning_time);
        let mut all = self.metrics.clone_inner();
        planning.clone_inner().iter().for_each(|metric| all.push(Arc::clone(metric)));
        Some(all)
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let (execution, schema) = (&self.execution, self.schema());
        let rows = execution
            .plan
            .rows
            .min(execution.matching.reader.limit.map_or(1e15, |limit| limit as f64));
        let rows = (rows / args.partition().map_or(1.0, |_| execution.partitions() as f64)).ceil()
            as usize;
        let width = schema
            .fields()
            .iter()
            .map(|field| field.data_type().primitive_width().unwrap_or(24))
            .sum::<usize>();
        let statistics = Statistics::new_unknown(&schema).with_num_rows(Precision::Inexact(rows));
        Ok(Arc::new(
            statistics.with_total_byte_size(Precision::Inexact(rows.saturating_mul(width.max(1)))),
        ))
    }
}
