//! The boundary between a match and the relational plan above it.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, EmptyRecordBatchStream, ExecutionPlan, PlanProperties,
    StatisticsArgs,
};
use parking_lot::Mutex;
use relgo_core::memory::Reservation;
use relgo_core::plan::{Plan, Stage};
use relgo_core::split::{Share, Split};
use relgo_core::{Pattern, search};

use super::step::StepExec;
use super::stream::{Started, stream};
use super::top_k::TopK;
use crate::eval::read::Read;
use crate::graph::TableId;
use crate::logical::{Match, Var};
use crate::store::{EvictingPool, Identity, Saving, Table};

/// The title of a scan of the index that serves one of GRainDB's joins.
pub(crate) const PREDEFINED_JOIN: &str = "PredefinedJoinExec";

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
    /// What conditions took to run over whole tables. That is done while planning, for the sake of the estimates.
    pub condition_time: Duration,
    /// The name under which it shows as one operator.
    pub title: Option<&'static str>,
    /// Where its matches are divided, if workers are to find them.
    pub split: Option<Split>,
    pub origin: Origin,
    /// Keeps the index from being evicted while it is in use.
    pub pattern: Pattern,
    pub _held: Vec<Box<dyn Reservation>>,
}

/// What another process needs, beside the match and its decomposition, to come to the same steps.
#[derive(Debug)]
pub(crate) struct Origin {
    pub options: search::Options,
    pub key_order: bool,
    pub filter_bitmaps: bool,
    /// Where the index is saved.
    pub saving: Option<Arc<Saving>>,
    /// Sorted by element table. The versions are weak, so that rows which were read can be evicted.
    pub tables: Vec<(TableId, Weak<Table>, Arc<Identity>)>,
}

impl Execution {
    pub(super) fn last_stage(&self) -> &Arc<Stage> {
        self.plan.stages.last().expect("a plan has a stage")
    }

    /// The variables of which it is known which elements pass their conditions.
    pub fn evaluated(&self) -> Vec<Var> {
        let vertices = self.pattern.vertices.iter().map(|own| (own.column, &own.selection));
        let all = vertices.chain(self.pattern.edges.iter().map(|own| (own.column, &own.selection)));
        all.filter(|(_, own)| own.as_ref().is_some_and(|own| own.set().is_some()))
            .map(|(column, _)| column)
            .collect()
    }

    /// A reader that stops early is served best by one thread.
    fn threads(&self) -> usize {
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
    pub execution: Arc<Execution>,
    /// Its part of the matches, where it is one worker's.
    pub share: Option<Share>,
    /// Whether it gives no rows, and is sent to a worker only to have the snapshot opened there.
    pub only_opens: bool,
    joining: Arc<Joining>,
    metrics: ExecutionPlanMetricsSet,
    children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl ScanGraphTableExec {
    pub fn new(execution: Execution, schema: SchemaRef) -> Self {
        // The plan above a divided match must not take one partition for all the rows.
        let partitions = execution.threads().max(if execution.split.is_some() { 2 } else { 1 });
        Self::with_properties(execution, super::properties(schema, partitions))
    }

    /// Partitions beyond the plan's threads are empty.
    pub fn with_properties(execution: Execution, properties: Arc<PlanProperties>) -> Self {
        let (joining, metrics, children) = Default::default();
        Self {
            execution: Arc::new(execution),
            share: None,
            only_opens: false,
            joining,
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
        Self { children: Vec::new(), ..self.clone() }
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
        let new = || {
            (
                Arc::new(Started::new(&self.execution, self.share)),
                vec![false; self.execution.threads()],
            )
        };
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
            partition < self.partitions(),
            "there is no partition {partition}"
        );
        if partition >= self.execution.threads() || self.only_opens {
            return Ok(Box::pin(EmptyRecordBatchStream::new(self.schema())));
        }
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
        let Execution { planning_time, condition_time, .. } = *self.execution;
        for (name, time) in [("planning_time", planning_time), ("condition_time", condition_time)] {
            MetricBuilder::new(&planning)
                .with_type(MetricType::Summary)
                .subset_time(name, 0)
                .add_duration(time);
        }
        if self.execution.plan.is_reused {
            MetricBuilder::new(&planning)
                .with_type(MetricType::Summary)
                .counter("reused_plans", 0)
                .add(1);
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
        let (execution, schema) = (&self.execution, self.schema());
        let rows = execution
            .plan
            .rows
            .min(execution.matching.reader.limit.map_or(1e15, |limit| limit as f64));
        let rows =
            (rows / args.partition().map_or(1.0, |_| self.partitions() as f64)).ceil() as usize;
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
