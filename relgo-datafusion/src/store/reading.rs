//! Reads columns of a table into memory that is reserved for them.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Column, DataFusionError, Result, TableReference, exec_err};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlanBuilder};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, execute_stream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use relgo_core::memory::{Pool, Reservation};

use super::EvictingPool;
use super::files::ordered_pieces;
use super::lens::{SeenTable, analyzed_plainly};
use super::versioned::{FileBatches, TableVersion};
use crate::error::from_core;

/// Batches, with the memory that they take.
#[derive(Debug, Default)]
pub(super) struct Loaded {
    pub batches: Vec<RecordBatch>,
    pub memory: Vec<Box<dyn Reservation>>,
}

impl Loaded {
    /// Some of its columns, which keep all of it reserved.
    pub fn project(self: Arc<Self>, columns: &[usize]) -> Result<Self> {
        let batches =
            self.batches.iter().map(|batch| batch.project(columns)).collect::<Result<_, _>>()?;
        Ok(Self { batches, memory: vec![Box::new(Borrowed { _whole: self })] })
    }
}

#[derive(Debug)]
struct Borrowed {
    _whole: Arc<Loaded>,
}

impl Reservation for Borrowed {
    fn resize(&mut self, _bytes: usize) -> relgo_core::Result<()> {
        unreachable!("what has been loaded does not grow")
    }
}

/// What reading a table takes.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub name: &'a str,
    pub seen: &'a SeenTable,
    pub session: &'a dyn Session,
    pub pool: &'a Arc<EvictingPool>,
}

pub(super) fn count_rows(batches: &[RecordBatch]) -> usize {
    batches.iter().map(RecordBatch::num_rows).sum()
}

/// The Parquet reader panics when a store returns fewer bytes than it asked for.
pub(super) async fn guarded(
    read: impl Future<Output = Result<Loaded>>,
    reading: Reading<'_>,
) -> Result<Loaded> {
    std::panic::AssertUnwindSafe(Box::pin(read)).catch_unwind().await.unwrap_or_else(|panic| {
        let why = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        exec_err!(
            "table \"{}\" could not be read: {}",
            reading.name,
            why.unwrap_or("its reader failed")
        )
    })
}

/// Runs `plan`, and reserves its batches as they come.
async fn collect(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    mut memory: Box<dyn Reservation>,
) -> Result<Loaded> {
    let (mut stream, mut counter, mut batches) =
        (execute_stream(plan, context)?, RecordBatchMemoryCounter::new(), Vec::new());
    while let Some(batch) = stream.try_next().await? {
        counter.count_batch(&batch);
        memory.resize(counter.memory_usage()).map_err(from_core)?;
        batches.push(batch);
        tokio::task::yield_now().await;
    }
    Ok(Loaded { batches, memory: vec![memory] })
}

impl Reading<'_> {
    fn reserve(&self) -> Box<dyn Reservation> {
        self.pool.reserve(&format!("reading table \"{}\"", self.name))
    }
}

pub(super) async fn read_files(columns: &[usize], reading: Reading<'_>) -> Result<Loaded> {
    let scan =
        reading.seen.provider.scan(reading.session, Some(&columns.to_vec()), &[], None).await?;
    let (threads, context) =
        (reading.session.config().target_partitions(), reading.session.task_ctx());
    // A table with no files is not scanned by a file source.
    let pieces = ordered_pieces(&scan, threads).unwrap_or_else(|| vec![scan]);
    let tasks: Vec<_> = pieces
        .into_iter()
        .map(|piece| collect(piece, Arc::clone(&context), reading.reserve()))
        .collect();
    let mut results = futures::stream::iter(tasks)
        .map(|task| SpawnedTask::spawn(task).join_unwind())
        .buffered(threads)
        .boxed();
    let mut all = Loaded::default();
    while let Some(joined) = results.next().await {
        let piece = joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??;
        all.batches.extend(piece.batches);
        all.memory.extend(piece.memory);
    }
    Ok(all)
}

/// Reads through the session's own optimizer and planner. The host's analyzer rules have had their say
/// already: they are not asked again, since they might now give other rows than this version stands for.
pub(super) async fn read_once(columns: &[usize], reading: Reading<'_>) -> Result<Loaded> {
    let (session, schema) = (reading.session, reading.seen.provider.schema());
    let rows = match &reading.seen.ruled {
        Some(plan) => LogicalPlanBuilder::from(Arc::clone(plan)),
        None => {
            let source = provider_as_source(Arc::clone(&reading.seen.provider));
            LogicalPlanBuilder::scan(TableReference::bare(reading.name), source, None)?
        }
    };
    let typed = columns.iter().map(|&column| {
        let field = schema.field(column);
        let value = Expr::Column(Column::from(
            rows.schema().qualified_field_with_unqualified_name(field.name())?,
        ));
        Ok(value.cast_to(field.data_type(), rows.schema())?.alias(field.name()))
    });
    let typed = typed.collect::<Result<Vec<_>>>()?;
    let query = analyzed_plainly(rows.project(typed)?.build()?, session)?;
    // It is planned and run as a statement of its own, whatever statement needs it.
    let plan = match session.as_any().downcast_ref::<SessionState>() {
        Some(state) => {
            let query = state.optimizer().optimize(query, state, |_, _| {})?;
            state.query_planner().create_physical_plan(&query, state).await?
        }
        None => session.query_planner().create_physical_plan(&query, session).await?,
    };
    if plan.boundedness().is_unbounded() {
        return exec_err!(
            "table \"{}\" is a stream without an end, and cannot be indexed",
            reading.name
        );
    }
    collect(plan, reading.session.task_ctx(), reading.reserve()).await
}

/// These columns of all the files of `version`, one file after another.
pub(super) async fn read_version(
    version: &dyn TableVersion,
    columns: &[usize],
    reading: Reading<'_>,
) -> Result<Loaded> {
    let gather = |mut stream: FileBatches, mut memory: Box<dyn Reservation>| async move {
        let (mut counter, mut batches) = (RecordBatchMemoryCounter::new(), Vec::new());
        while let Some((file, batch)) = stream.try_next().await? {
            counter.count_batch(&batch);
            memory.resize(counter.memory_usage()).map_err(from_core)?;
            batches.push((file, batch));
            tokio::task::yield_now().await;
        }
        Ok::<_, DataFusionError>((batches, memory))
    };
    let streams = version.read(columns, &(0..version.files().len()).collect::<Vec<_>>()).await?;
    let tasks: Vec<_> = streams
        .into_iter()
        .map(|stream| SpawnedTask::spawn(gather(stream, reading.reserve())))
        .collect();
    let (mut numbered, mut memory) = (Vec::new(), Vec::new());
    for task in tasks {
        let joined = task.join_unwind().await;
        let (batches, reserved) =
            joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??;
        numbered.extend(batches);
        memory.push(reserved);
    }
    numbered.sort_by_key(|(file, _)| *file);
    Ok(Loaded { batches: numbered.into_iter().map(|(_, batch)| batch).collect(), memory })
}
