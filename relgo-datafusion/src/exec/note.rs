//! Says in `EXPLAIN` why a match does not run the usual way.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::StreamExt;
use futures::stream::poll_fn;

use crate::stack::{JOINS_PER_GUARD, with_room_for_joins};

/// What it keeps to itself of its input, so that no rule acts on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hides {
    Nothing,
    Statistics,
    Constants,
    /// That it could take a filter, which no note passes on.
    Filters,
}

/// Passes its input on, and makes room for it on the stack.
#[derive(Debug)]
pub(crate) struct NoteExec {
    pub note: String,
    hides: Hides,
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

impl NoteExec {
    pub fn new(note: String, input: Arc<dyn ExecutionPlan>) -> Self {
        Self::hiding(Hides::Nothing, note, input)
    }

    fn hiding(hides: Hides, note: String, input: Arc<dyn ExecutionPlan>) -> Self {
        let mut properties = Arc::clone(input.properties());
        if hides == Hides::Constants {
            let orderings = properties.equivalence_properties().oeq_class().iter().cloned();
            let ordered = EquivalenceProperties::new_with_orderings(input.schema(), orderings);
            properties = Arc::new(PlanProperties::clone(&properties).with_eq_properties(ordered));
        }
        Self { note, hides, properties, children: [input] }
    }

    /// For the side of an outer join that is padded with NULLs.
    pub fn padded(input: Arc<dyn ExecutionPlan>) -> Self {
        Self::hiding(Hides::Constants, "may be padded with NULLs".to_string(), input)
    }

    /// Keeps `input` on the side of a hash join that streams.
    pub fn streamed(input: Arc<dyn ExecutionPlan>) -> Self {
        Self::hiding(Hides::Statistics, "streams this side, which is the larger".to_string(), input)
    }
}

/// Keeps filters from a scan of files whose recorded bounds leave NaN out.
pub fn unpruned(scan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Arc::new(NoteExec::hiding(
        Hides::Filters,
        "may have NaN, so its bounds are not trusted".to_string(),
        scan,
    ))
}

/// `plan` with a note wherever its joins nest too deep for one stack, and the joins above the last note.
pub(crate) fn guard_joins(plan: Arc<dyn ExecutionPlan>) -> Result<(Arc<dyn ExecutionPlan>, usize)> {
    let guarded = plan.children().into_iter().map(|child| guard_joins(Arc::clone(child)));
    let (children, depths): (Vec<_>, Vec<_>) = guarded.collect::<Result<_>>()?;
    let depth = depths.into_iter().max().unwrap_or(0) + usize::from(children.len() > 1);
    let plan = replace_children_if_necessary(plan, children)?;
    Ok(match depth < JOINS_PER_GUARD {
        true => (plan, depth),
        false => (Arc::new(NoteExec::new("has more stack from here".to_string(), plan)), 0),
    })
}

impl DisplayAs for NoteExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let subject = match self.hides {
            Hides::Constants => "this side",
            Hides::Filters => "this table",
            Hides::Nothing | Hides::Statistics => "the match",
        };
        match format {
            DisplayFormatType::TreeRender => write!(f, "match={}", self.note),
            _ => write!(f, "MatchNoteExec: {subject} {}", self.note),
        }
    }
}

impl ExecutionPlan for NoteExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "MatchNoteExec"
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Arc::new(Self::hiding(self.hides, self.note.clone(), children.remove(0))))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut input = with_room_for_joins(|| self.children[0].execute(partition, context))?;
        let polled = poll_fn(move |context| with_room_for_joins(|| input.poll_next_unpin(context)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), polled)))
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(if self.hides == Hides::Statistics {
            Arc::new(Statistics::new_unknown(&self.schema()))
        } else {
            Arc::clone(&inputs[0])
        })
    }
}
