//! Runs one step of a match on the batches of its children.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt};
use relgo_core::operator::{Run, Sink};
use relgo_core::pipeline::{Pipeline, Progress};

use super::id_batches::{to_batch, to_chunk};
use super::step::{StepExec, stage_read_by};
use super::stream::{Slice, chunk_rows, finish_sinks, new_run};
use crate::error::from_core;

struct RunningStep {
    node: StepExec,
    pipeline: Pipeline,
    /// The rows of the step before. The first step of a stage has none.
    input: Option<SendableRecordBatchStream>,
    slice: Slice,
}

/// Stores the rows of the earlier stage that `node` looks up, which come from its first child.
async fn read_earlier_stage(node: &StepExec, run: &Run, context: &Arc<TaskContext>) -> Result<()> {
    let Some(number) = stage_read_by(node.step()) else { return Ok(()) };
    let stage = &node.execution.plan.stages[number];
    let (kind, last) =
        stage.sink.as_ref().zip(stage.steps.last()).expect("an earlier stage has steps and a sink");
    let mut sink = Sink::new(kind, stage.columns, &*run.pool).map_err(from_core)?;
    let mut batches = execute_stream(Arc::clone(&node.children[0]), Arc::clone(context))?;
    while let Some(batch) = batches.try_next().await? {
        sink.add(&to_chunk(&batch, last, stage.columns)).map_err(from_core)?;
    }
    let _ = run.tables[number].set(finish_sinks(vec![sink], &node.execution).await?);
    Ok(())
}

impl RunningStep {
    async fn start(node: StepExec, context: Arc<TaskContext>) -> Result<Self> {
        let run = new_run(&node.execution, None);
        read_earlier_stage(&node, &run, &context).await?;
        let stage = &node.execution.plan.stages[node.stage];
        let pipeline =
            Pipeline::of_step(stage, node.index, &run, chunk_rows(&node.execution, &context));
        let before = node.children.last().filter(|_| node.index > 0);
        let input = before.map(|before| execute_stream(Arc::clone(before), context)).transpose()?;
        Ok(Self { pipeline: pipeline.map_err(from_core)?, node, input, slice: Slice::new() })
    }

    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if self.slice.is_over() {
                self.slice.pause().await;
            }
            match self.pipeline.advance().map_err(from_core)? {
                Progress::Rows(chunk) => {
                    return to_batch(chunk, self.node.step(), &self.node.schema()).map(Some);
                }
                Progress::Busy => continue,
                Progress::Done => {}
            }
            let Some(input) = &mut self.input else { return Ok(None) };
            let Some(batch) = input.try_next().await? else { return Ok(None) };
            let stage = &self.node.execution.plan.stages[self.node.stage];
            self.pipeline.feed(to_chunk(&batch, &stage.steps[self.node.index - 1], stage.columns));
        }
    }
}

pub(super) fn step_stream(node: StepExec, context: Arc<TaskContext>) -> SendableRecordBatchStream {
    let schema = node.schema();
    let batches =
        futures::stream::once(Box::pin(RunningStep::start(node, context))).map_ok(|step| {
            futures::stream::try_unfold(step, |mut step| async {
                Ok(step.next().await?.map(|batch| (batch, step)))
            })
        });
    // Each step polls the one before it, and a pattern may have hundreds.
    let mut batches = batches.try_flatten().boxed();
    let polled = futures::stream::poll_fn(move |task| {
        crate::stack::with_room_for_joins(|| batches.poll_next_unpin(task))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, polled))
}
