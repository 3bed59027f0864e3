//! Runs the stages of a match on the runtime's threads, a slice of time at a time.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use relgo_core::operator::{Run, Sink, StageTable};
use relgo_core::pipeline::{Morsels, Pipeline, Progress};
use relgo_core::plan::Stage;
use relgo_core::split::Share;

use super::emit::Emitter;
use super::id_batches::to_chunk;
use super::{Execution, StepExec};
use crate::error::from_core;
use crate::store::blocking;
use crate::store::damage::{caught_in_stream, is_damage};

/// The rows of a chunk: few enough that those of a whole pipeline stay in the cache.
const CHUNK_ROWS: usize = 2048;
/// How long a match works before it lets other tasks run, and lets itself be dropped.
const TIME_SLICE: Duration = Duration::from_millis(2);

/// How long a task has worked since it last let others run.
pub(super) struct Slice(Instant);

impl Slice {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    pub fn is_over(&self) -> bool {
        self.0.elapsed() >= TIME_SLICE
    }

    pub async fn pause(&mut self) {
        tokio::task::yield_now().await;
        self.0 = Instant::now();
    }
}

fn morsels(stage: &Arc<Stage>, run: &Run, capacity: usize) -> Result<Option<Arc<Morsels>>> {
    (stage.threads > 1).then(|| Morsels::new(stage, run, capacity)).transpose().map_err(from_core)
}

async fn fill_sink(
    stage: Arc<Stage>,
    morsels: Option<Arc<Morsels>>,
    run: Arc<Run>,
    capacity: usize,
) -> relgo_core::Result<Sink> {
    let mut pipeline = Pipeline::new(&stage, morsels, &run, capacity)?;
    let mut sink = Sink::new(
        stage.sink.as_ref().expect("only the last stage has no sink"),
        stage.columns,
        &*run.pool,
    )?;
    let mut slice = Slice::new();
    loop {
        match pipeline.advance()? {
            Progress::Rows(chunk) => sink.add(chunk)?,
            Progress::Busy => {}
            Progress::Done => return Ok(sink),
        }
        if slice.is_over() {
            slice.pause().await;
        }
    }
}

pub(super) fn new_run(execution: &Execution, share: Option<Share>) -> Arc<Run> {
    let tables = execution.plan.stages.iter().map(|_| OnceLock::new()).collect();
    Arc::new(Run { pool: Arc::clone(&execution.pool) as _, tables, share, bar: Arc::default() })
}

pub(super) async fn finish_sinks(
    sinks: Vec<Sink>,
    execution: &Execution,
) -> Result<Arc<StageTable>> {
    let rows = sinks.iter().map(Sink::size).sum::<usize>() / 8;
    blocking(&execution.pool, 1, rows, move |work| Sink::finish(sinks, work)).await.map(Arc::new)
}

async fn run_earlier_stages(execution: &Execution, run: &Arc<Run>, capacity: usize) -> Result<()> {
    for (stage, table) in
        execution.plan.stages.iter().zip(&run.tables).filter(|(stage, _)| stage.sink.is_some())
    {
        let morsels = morsels(stage, run, capacity)?;
        let worker = || fill_sink(Arc::clone(stage), morsels.clone(), Arc::clone(run), capacity);
        let mut sinks = Vec::new();
        if stage.threads == 1 {
            sinks.push(worker().await.map_err(from_core)?);
        } else {
            // Dropping the set aborts its tasks.
            let mut workers = JoinSet::new();
            (0..stage.threads).for_each(|_| drop(workers.spawn(worker())));
            while let Some(joined) = workers.join_next().await {
                let sink = joined.map_err(|error| match error.try_into_panic() {
                    Ok(payload) => std::panic::resume_unwind(payload),
                    Err(error) => DataFusionError::ExecutionJoin(Box::new(error)),
                })?;
                sinks.push(sink.map_err(from_core)?);
            }
        }
        let _ = table.set(finish_sinks(sinks, execution).await?);
    }
    Ok(())
}

/// One thread's part of the last stage.
struct Producer {
    execution: Arc<Execution>,
    matches: Matches,
    emitter: Emitter,
    slice: Slice,
    metrics: BaselineMetrics,
}

/// Where its chunks come from.
enum Matches {
    Fused(Box<Pipeline>),
    /// The batches of the last step's own operator.
    Unfused(SendableRecordBatchStream),
    Done,
}

impl Producer {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if self.slice.is_over() {
                self.emitter.hurry();
                self.slice.pause().await;
            }
            let _timer = self.metrics.elapsed_compute().timer();
            if let Some(batch) = self.emitter.next()? {
                return Ok(Some(batch.record_output(&self.metrics)));
            }
            match &mut self.matches {
                Matches::Done => return Ok(None),
                _ if self.emitter.has_all_it_needs() => return Ok(None),
                Matches::Fused(pipeline) => match pipeline.advance().map_err(from_core)? {
                    Progress::Rows(chunk) => self.emitter.add(chunk)?,
                    Progress::Busy => {}
                    Progress::Done => self.matches = Matches::Done,
                },
                Matches::Unfused(batches) => match batches.try_next().await? {
                    Some(batch) => {
                        let stage = self.execution.last_stage();
                        self.emitter.add(&mut to_chunk(
                            &batch,
                            &stage.steps[stage.steps.len() - 1],
                            stage.columns,
                        ))?;
                    }
                    None => self.matches = Matches::Done,
                },
            }
            if matches!(self.matches, Matches::Done) {
                self.emitter.finish()?;
            }
        }
    }

    fn into_stream(self) -> BoxStream<'static, Result<RecordBatch>> {
        let next = |mut producer: Self| async {
            Ok(producer.next().await?.map(|batch| (batch, producer)))
        };
        futures::stream::try_unfold(self, next).boxed()
    }
}

/// The rows that the reader takes, unless it takes them all or sorts them first.
fn wanted_rows(execution: &Execution) -> Option<usize> {
    execution.matching.reader.limit.filter(|_| execution.top_k.is_none())
}

pub(super) fn chunk_rows(execution: &Execution, context: &TaskContext) -> usize {
    let batch_size = context.session_config().batch_size().max(1);
    CHUNK_ROWS.min(batch_size).min(wanted_rows(execution).unwrap_or(usize::MAX).max(16))
}

async fn start(
    execution: Arc<Execution>,
    share: Option<Share>,
    schema: SchemaRef,
    context: Arc<TaskContext>,
    metrics: BaselineMetrics,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let (batch_size, capacity) =
        (context.session_config().batch_size().max(1), chunk_rows(&execution, &context));
    let (run, stage) = (new_run(&execution, share), execution.last_stage());
    let is_fused = execution.origin.settings.fuse_steps || share.is_some();
    let finished = Arc::new(Mutex::new((None, if is_fused { execution.threads() } else { 1 })));
    let producer = |matches| Producer {
        emitter: Emitter::new(
            Arc::clone(&execution),
            &run,
            &finished,
            Arc::clone(&schema),
            batch_size,
            wanted_rows(&execution),
        ),
        execution: Arc::clone(&execution),
        matches,
        slice: Slice::new(),
        metrics: metrics.clone(),
    };
    if !is_fused {
        let last = StepExec::last_of(&execution, execution.plan.stages.len() - 1);
        return Ok(producer(Matches::Unfused(last.execute(0, context)?)).into_stream());
    }
    run_earlier_stages(&execution, &run, capacity).await?;
    let morsels = morsels(stage, &run, capacity)?;
    let fused = || {
        let pipeline = Pipeline::new(stage, morsels.clone(), &run, capacity).map_err(from_core)?;
        Ok(producer(Matches::Fused(Box::new(pipeline))).into_stream())
    };
    if execution.threads() == 1 {
        return fused();
    }
    Ok(spawned((0..execution.threads()).map(|_| fused()).collect::<Result<_>>()?, &schema).boxed())
}

/// The batches of `parts`, each of which runs in a task. Dropping the stream aborts those.
fn spawned(
    parts: Vec<BoxStream<'static, Result<RecordBatch>>>,
    schema: &SchemaRef,
) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(Arc::clone(schema), 2 * parts.len());
    for mut batches in parts {
        let sender = builder.tx();
        builder.spawn(async move {
            while let Some(batch) = batches.try_next().await? {
                if sender.send(Ok(batch)).await.is_err() {
                    break;
                }
            }
            Ok(())
        });
    }
    builder.build()
}

/// The rows of one execution, or of one worker's `share` of it.
pub(super) fn stream(
    execution: Arc<Execution>,
    share: Option<Share>,
    schema: SchemaRef,
    context: Arc<TaskContext>,
    metrics: BaselineMetrics,
) -> SendableRecordBatchStream {
    let listener = execution.audience.as_ref().map(|audience| audience.join());
    let batches =
        futures::stream::once(start(execution, share, Arc::clone(&schema), context, metrics));
    let batches = caught_in_stream(batches.try_flatten()).fuse();
    let Some(listener) = listener else {
        return Box::pin(RecordBatchStreamAdapter::new(schema, batches));
    };
    // A count does not pause, so it gets a task of its own, and stops once the reader has gone.
    let apart = spawned(vec![batches.boxed()], &schema).inspect(move |_| _ = &listener);
    Box::pin(RecordBatchStreamAdapter::new(schema, apart))
}

/// The rows of `first`, or those of `again` if a damaged file stops it before it has given any.
pub(super) fn unless_damaged<F>(
    mut first: SendableRecordBatchStream,
    again: impl FnOnce() -> F + Send + 'static,
) -> SendableRecordBatchStream
where
    F: Future<Output = Result<SendableRecordBatchStream>> + Send + 'static,
{
    let schema = first.schema();
    let rows = async move {
        Ok::<_, DataFusionError>(match first.next().await {
            Some(Err(error)) if is_damage(&error) => Box::pin(again()).await?.boxed(),
            batch => futures::stream::iter(batch).chain(first).boxed(),
        })
    };
    Box::pin(RecordBatchStreamAdapter::new(schema, futures::stream::once(rows).try_flatten()))
}
