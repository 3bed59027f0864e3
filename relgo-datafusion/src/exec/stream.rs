//! Runs the stages of a match on the runtime's threads, a slice of time at a time.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use relgo_core::operator::{Run, Sink};
use relgo_core::pipeline::{Morsels, Pipeline, Progress};
use relgo_core::plan::Stage;
use relgo_core::split::Share;
use tokio::sync::OnceCell;

use super::Execution;
use super::emit::Emitter;
use crate::error::from_core;
use crate::store::blocking;

/// The rows of a chunk: few enough that those of a whole pipeline stay in the cache.
const CHUNK_ROWS: usize = 2048;
/// How long a match works before it lets other tasks run, and lets itself be dropped.
const TIME_SLICE: Duration = Duration::from_millis(2);

/// What the partitions of one execution share.
pub(super) struct Started {
    run: Arc<Run>,
    /// Set once the stages before the last are done.
    morsels: OnceCell<Option<Arc<Morsels>>>,
}

impl std::fmt::Debug for Started {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Started").finish_non_exhaustive()
    }
}

struct Slice(Instant);

impl Slice {
    fn is_over(&self) -> bool {
        self.0.elapsed() >= TIME_SLICE
    }

    async fn pause(&mut self) {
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
    let mut slice = Slice(Instant::now());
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

impl Started {
    pub fn new(execution: &Execution, share: Option<Share>) -> Self {
        let tables = execution.plan.stages.iter().map(|_| OnceLock::new()).collect();
        Self {
            run: Arc::new(Run { pool: Arc::clone(&execution.pool) as _, tables, share }),
            morsels: OnceCell::new(),
        }
    }

    async fn run_earlier_stages(&self, execution: &Execution, capacity: usize) -> Result<()> {
        for (stage, table) in execution
            .plan
            .stages
            .iter()
            .zip(&self.run.tables)
            .filter(|(stage, table)| stage.sink.is_some() && table.get().is_none())
        {
            let morsels = morsels(stage, &self.run, capacity)?;
            let worker =
                || fill_sink(Arc::clone(stage), morsels.clone(), Arc::clone(&self.run), capacity);
            let mut sinks = Vec::new();
            if stage.threads == 1 {
                sinks.push(worker().await.map_err(from_core)?);
            } else {
                // Dropping the set aborts its tasks.
                let mut workers = JoinSet::new();
                (0..stage.threads).for_each(|_| drop(workers.spawn(worker())));
                while let Some(joined) = workers.join_next().await {
                    sinks.push(
                        joined
                            .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
                            .map_err(from_core)?,
                    );
                }
            }
            let rows = sinks.iter().map(Sink::size).sum::<usize>() / 8;
            let _ = table.set(Arc::new(
                blocking(&execution.pool, 1, rows, move |work| Sink::finish(sinks, work)).await?,
            ));
        }
        Ok(())
    }
}

/// One partition of the last stage.
struct Partition {
    execution: Arc<Execution>,
    started: Arc<Started>,
    capacity: usize,
    state: State,
    emitter: Emitter,
    slice: Slice,
    metrics: BaselineMetrics,
}

enum State {
    Waiting,
    Running(Box<Pipeline>),
    Done,
}

impl Partition {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        if matches!(self.state, State::Waiting) {
            let (stage, run) = (self.execution.last_stage(), &self.started.run);
            let ready = self.started.morsels.get_or_try_init(|| async {
                self.started.run_earlier_stages(&self.execution, self.capacity).await?;
                morsels(stage, run, self.capacity)
            });
            let pipeline = Pipeline::new(stage, ready.await?.clone(), run, self.capacity);
            self.state = State::Running(Box::new(pipeline.map_err(from_core)?));
        }
        loop {
            if self.slice.is_over() {
                self.emitter.hurry();
                self.slice.pause().await;
            }
            let _timer = self.metrics.elapsed_compute().timer();
            if let Some(batch) = self.emitter.next()? {
                return Ok(Some(batch.record_output(&self.metrics)));
            }
            let State::Running(pipeline) = &mut self.state else { return Ok(None) };
            if self.emitter.has_all_it_needs() {
                return Ok(None);
            }
            match pipeline.advance().map_err(from_core)? {
                Progress::Rows(chunk) => self.emitter.add(chunk)?,
                Progress::Busy => {}
                Progress::Done => {
                    self.state = State::Done;
                    self.emitter.finish()?;
                }
            }
        }
    }
}

pub(super) fn stream(
    execution: Arc<Execution>,
    started: Arc<Started>,
    schema: SchemaRef,
    context: &TaskContext,
    metrics: BaselineMetrics,
) -> SendableRecordBatchStream {
    let batch_size = context.session_config().batch_size().max(1);
    let wanted = execution.matching.reader.limit.filter(|_| execution.top_k.is_none());
    let capacity = CHUNK_ROWS.min(batch_size).min(wanted.unwrap_or(usize::MAX).max(16));
    let emitter = Emitter::new(Arc::clone(&execution), Arc::clone(&schema), batch_size, wanted);
    let partition = Partition {
        execution,
        started,
        capacity,
        state: State::Waiting,
        emitter,
        slice: Slice(Instant::now()),
        metrics,
    };
    let batches = futures::stream::try_unfold(partition, |mut partition| async {
        Ok(partition.next().await?.map(|batch| (batch, partition)))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, futures::StreamExt::fuse(batches)))
}
