//! One step of a match, as a node of the plan.

use std::fmt;
use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{
    ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use relgo_core::plan::{Action, PlannedStep};

use super::Execution;

/// Describes and measures a step. The `ScanGraphTableExec` above it does the running, since ids pass
/// from step to step without ever being a record batch.
#[derive(Clone)]
pub(crate) struct StepExec {
    execution: Arc<Execution>,
    stage: usize,
    index: usize,
    children: Vec<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl StepExec {
    /// The last step of `stage`, over the others.
    pub fn last_of(execution: &Arc<Execution>, stage: usize) -> Arc<dyn ExecutionPlan> {
        static NO_COLUMNS: LazyLock<Arc<PlanProperties>> =
            LazyLock::new(|| super::properties(Arc::new(Schema::empty()), 1));
        let steps = execution.plan.stages[stage].steps.iter().enumerate();
        let last = steps.fold(None, |before: Option<Arc<dyn ExecutionPlan>>, (index, step)| {
            let other = match step.action {
                Action::Fold(other, _)
                | Action::Join(other, _)
                | Action::Regroup(other)
                | Action::Expand { fold: Some(other), .. } => Some(other),
                _ => None,
            };
            let children = other
                .map(|other| Self::last_of(execution, other))
                .into_iter()
                .chain(before)
                .collect();
            Some(Arc::new(Self {
                execution: Arc::clone(execution),
                stage,
                index,
                children,
                properties: Arc::clone(&NO_COLUMNS),
            }))
        });
        last.expect("a stage has a step")
    }

    fn step(&self) -> &PlannedStep {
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
        _partition: usize,
        _context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        exec_err!("{} runs only as a part of its ScanGraphTableExec", self.name())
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
