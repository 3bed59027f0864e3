//! Reads columns of a table.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;

use datafusion::common::{Column, DataFusionError, Result, TableReference, exec_err};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlanBuilder};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, execute_stream};
use futures::{FutureExt, StreamExt, TryStreamExt};

use super::EvictingPool;
use super::files::{FileStamp, ordered_pieces};
use super::lens::{SeenTable, analyzed_plainly};
use super::loaded::{Collector, Loaded};
use super::versioned::{FileBatches, TableVersion};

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
pub(super) async fn guarded<T>(
    read: impl Future<Output = Result<T>>,
    reading: Reading<'_>,
) -> Result<T> {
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

/// Batches, with the position of each one's file.
pub(super) type FromFiles = (Loaded, Vec<usize>);

/// Runs `plan`, and keeps its batches.
async fn collect(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    mut collector: Collector,
) -> Result<Loaded> {
    let mut stream = execute_stream(plan, context)?;
    while let Some(batch) = stream.try_next().await? {
        collector.push(batch)?;
        tokio::task::yield_now().await;
    }
    collector.finish()
}

impl Reading<'_> {
    fn collector(&self) -> Collector {
        Collector::new(self.pool, format!("reading table \"{}\"", self.name))
    }

    /// Runs `tasks` on the session's threads, and gives their batches in order.
    async fn run(
        &self,
        tasks: Vec<impl Future<Output = Result<FromFiles>> + Send + 'static>,
    ) -> Result<FromFiles> {
        let mut results = futures::stream::iter(tasks)
            .map(|task| SpawnedTask::spawn(task).join_unwind())
            .buffered(self.session.config().target_partitions())
            .boxed();
        let (mut all, mut files) = FromFiles::default();
        while let Some(joined) = results.next().await {
            let (piece, positions) =
                joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??;
            all.batches.extend(piece.batches);
            all.memory.extend(piece.memory);
            files.extend(positions);
        }
        Ok((all, files))
    }
}

/// These columns of the `files`, which are positions among `stamps` in increasing order.
pub(super) async fn read_files(
    stamps: &[FileStamp],
    columns: &[usize],
    files: &[usize],
    reading: Reading<'_>,
) -> Result<FromFiles> {
    let scan =
        reading.seen.provider.scan(reading.session, Some(&columns.to_vec()), &[], None).await?;
    let (threads, context) =
        (reading.session.config().target_partitions(), reading.session.task_ctx());
    let position = |path: &_| stamps.binary_search_by(|stamp| stamp.path().cmp(path)).ok();
    let wanted = |path: &_| position(path).is_some_and(|file| files.binary_search(&file).is_ok());
    // A table with no files is not scanned by a file source.
    let pieces = ordered_pieces(&scan, wanted, threads).unwrap_or_default();
    let tasks = pieces.into_iter().filter_map(|(path, piece)| {
        let (file, rows) =
            (position(&path)?, collect(piece, Arc::clone(&context), reading.collector()));
        Some(async move {
            let loaded = rows.await?;
            let files = vec![file; loaded.batches.len()];
            Ok((loaded, files))
        })
    });
    reading.run(tasks.collect()).await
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
    collect(plan, reading.session.task_ctx(), reading.collector()).await
}

/// These columns of some `files` of `version`.
pub(super) async fn read_version(
    version: &dyn TableVersion,
    columns: &[usize],
    files: &[usize],
    reading: Reading<'_>,
) -> Result<FromFiles> {
    let gather = |mut stream: FileBatches, mut collector: Collector| async move {
        let mut files = Vec::new();
        while let Some((file, batch)) = stream.try_next().await? {
            collector.push(batch)?;
            files.push(file);
            tokio::task::yield_now().await;
        }
        Ok((collector.finish()?, files))
    };
    let streams = version.read(columns, files).await?;
    reading
        .run(streams.into_iter().map(|stream| gather(stream, reading.collector())).collect())
        .await
}
