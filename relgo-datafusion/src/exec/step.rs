//! One step of a match, as a node of the plan.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{
    ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use relgo_core::plan::{Action, PlannedStep};

use super::Execution;
use super::id_batches::schema_of;
use super::step_stream::step_stream;

/// The earlier stage whose rows `step` looks up. It is the step's first child.
pub(super) fn stage_read_by(step: &PlannedStep) -> Option<usize> {
    match step.action {
        Action::Fold(stage, _) | Action::Join(stage, _) | Action::Regroup(stage) => Some(stage),
        Action::Expand { fold, .. } => fold,
        _ => None,
    }
}

/// Turns its children's batches of ids into its own. With `relgo.fuse_steps`, the `ScanGraphTableExec`
/// above it runs all steps as one pipeline, and this only describes and measures its part.
#[derive(Clone)]
pub(crate) struct StepExec {
    pub(super) execution: Arc<Execution>,
    pub(super) stage: usize,
    pub(super) index: usize,
    pub(super) children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl StepExec {
    /// The last step of `stage`, over the others.
    pub fn last_of(execution: &Arc<Execution>, stage: usize) -> Arc<dyn ExecutionPlan> {
        let steps = execution.plan.stages[stage].steps.iter().enumerate();
        let last = steps.fold(None, |before: Option<Arc<dyn ExecutionPlan>>, (index, step)| {
            let children = stage_read_by(step)
                .map(|earlier| Self::last_of(execution, earlier))
                .into_iter()
                .chain(before)
                .collect();
            Some(Arc::new(Self {
                execution: Arc::clone(execution),
                stage,
                index,
                children,
                properties: super::properties(schema_of(step, &execution.matching), 1),
            }))
        });
        last.expect("a stage has a step")
    }

    pub(super) fn step(&self) -> &PlannedStep {
        &self.execution.plan.stages[self.stage].steps[self.index]
    }
}

impl fmt::Debug for StepExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for StepExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        super::describe::write(self.name(), &self.execution.describe(self.step()), format, f)
    }
}

impl ExecutionPlan for StepExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        match &self.step().action {
            Action::ScanVertex(_) => "ScanVertexExec",
            Action::Given => "GivenRowsExec",
            Action::Optional(_) => "OptionalMatchExec",
            Action::ScanEdge(_) => "ScanEdgeExec",
            Action::Expand { edges, .. } if edges.len() > 1 => "ExpandIntersectExec",
            Action::Cliques => "ExpandIntersectExec",
            Action::Expand { .. } | Action::Degree(..) => "ExpandExec",
            Action::ExpandEdge(..) => "ExpandEdgeExec",
            Action::GetVertex(..) => "GetVertexExec",
            Action::Connect(_) => "FindEdgeExec",
            Action::Select(_) | Action::Filter(_) => "FilterMatchesExec",
            Action::Fold(..) => "FoldBranchExec",
            Action::Join(..) => "JoinMatchesExec",
            Action::Regroup(_) => "GroupMatchesExec",
            Action::Path { .. } => "PathSearchExec",
        }
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { children, ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_eq_or_internal_err!(partition, 0);
        Ok(step_stream(self.clone(), context))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let (metrics, step) = (ExecutionPlanMetricsSet::new(), self.step());
        // Workers keep their measurements.
        if self.execution.split.is_some() && step.nanoseconds.load(Ordering::Relaxed) == 0 {
            return None;
        }
        MetricBuilder::new(&metrics)
            .with_type(MetricType::Summary)
            .output_rows(0)
            .add(step.rows_made.load(Ordering::Relaxed) as usize);
        MetricBuilder::new(&metrics)
            .with_type(MetricType::Summary)
            .elapsed_compute(0)
            .add_duration(Duration::from_nanos(step.nanoseconds.load(Ordering::Relaxed)));
        Some(metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema())
                .with_num_rows(Precision::Inexact(self.step().rows.min(1e15) as usize)),
        ))
    }
}
