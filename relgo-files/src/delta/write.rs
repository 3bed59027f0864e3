//! Makes a Delta table, and its later versions.

use std::fmt::Debug;
use std::fs::File;
use std::num::NonZeroU64;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err, not_impl_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::SendableRecordBatchStream;
use deltalake_core::datafile::writer::{DeltaWriter, WriterConfig};
use deltalake_core::kernel::engine::arrow_conversion::TryIntoKernel;
use deltalake_core::kernel::transaction::{CommitBuilder, CommitProperties};
use deltalake_core::kernel::{Action, Add, Remove, StructType};
use deltalake_core::logstore::commit_uri_from_version;
use deltalake_core::operations::create::CreateBuilder;
use deltalake_core::protocol::{DeltaOperation, SaveMode};
use deltalake_core::table::config::TablePropertiesExt;
use futures::TryStreamExt;
use relgo_datafusion::internal::{TableVersion, TableWrite, WriteKind};

use super::DeltaPlace;
use super::version::DeltaVersion;

/// A file is closed at about this size. Changing one row writes its whole file again.
const FILE_BYTES: u64 = 32 << 20;
/// Files below this size are merged, once a table has `MOST_SMALL_FILES` of them.
const SMALL_BYTES: i64 = 1 << 20;
const MOST_SMALL_FILES: usize = 32;
const VERSIONS_PER_VACUUM: u64 = 50;

/// Makes the writers of a table take turns, in all processes.
#[async_trait]
pub(crate) trait WriteTurns: Debug + Send + Sync {
    /// The turn lasts until the file is closed.
    async fn wait(&self) -> Result<File>;
}

pub(super) struct DeltaWrite {
    base: Arc<DeltaVersion>,
    schema: SchemaRef,
    writer: DeltaWriter,
    _turn: Option<File>,
}

/// Makes a table with `schema` at `root`, and puts `rows` in it.
pub(crate) async fn create(
    session: &dyn Session,
    root: &ListingTableUrl,
    schema: &SchemaRef,
    mut rows: SendableRecordBatchStream,
) -> Result<()> {
    let place = DeltaPlace::new(session, root)?;
    let columns: StructType =
        Arc::clone(schema).try_into_kernel().map_err(|error| place.failed(error))?;
    let table = CreateBuilder::new()
        .with_log_store(Arc::clone(&place.log))
        .with_columns(columns.fields().cloned());
    let table = table.await.map_err(|error| place.failed(error))?;
    flush(&place, commit_uri_from_version(Some(0)).as_ref())?;
    let mut write = Box::new(DeltaWrite::new(DeltaVersion::load(&place, table).await?, None)?);
    while let Some(batch) = rows.try_next().await? {
        write.add(batch).await?;
    }
    write.commit(&[], WriteKind::Append).await
}

/// Waits until a file of the table, and its name, are on the disk.
fn flush(place: &DeltaPlace, file: &str) -> Result<()> {
    let flushed = place.local(file).map(|path| crate::database::flush(&path));
    flushed.transpose().map(drop).map_err(|error| place.failed(error))
}

impl DeltaWrite {
    pub fn new(base: Arc<DeltaVersion>, turn: Option<File>) -> Result<Self> {
        let (snapshot, place) = (base.snapshot(), &base.place);
        let is_rule = |key: &&String| {
            ["delta.constraints.", "delta.enableChangeDataFeed", "delta.columnMapping."]
                .iter()
                .any(|rule| key.starts_with(rule))
        };
        let is_partitioned = !snapshot.metadata().partition_columns().is_empty();
        if let Some(rule) = snapshot
            .metadata()
            .configuration()
            .keys()
            .find(is_rule)
            .map(String::as_str)
            .or(is_partitioned.then_some("partitions"))
        {
            return not_impl_err!(
                "another program has given the Delta Lake table {} {rule}, so RelGo only reads it",
                place.shown()
            );
        }
        let (schema, indexed) =
            (snapshot.arrow_schema(), snapshot.table_properties().num_indexed_cols());
        let config = WriterConfig::new(
            Arc::clone(&schema),
            Vec::new(),
            None,
            NonZeroU64::new(FILE_BYTES),
            None,
            indexed,
            None,
        );
        Ok(Self {
            writer: DeltaWriter::new(place.log.object_store(None), config),
            schema,
            base,
            _turn: turn,
        })
    }

    /// Commits the added files in the place of those at `removed`.
    async fn commit_as(self, removed: &[usize], operation: DeltaOperation) -> Result<()> {
        let Self { base, writer, _turn, .. } = self;
        let (place, data_change) = (&base.place, operation.changes_data());
        let added = writer.close().await.map_err(|error| place.failed(error))?;
        if added.is_empty() && removed.is_empty() {
            return Ok(());
        }
        added.iter().try_for_each(|file| flush(place, &file.path))?;
        let deletion_timestamp =
            std::time::UNIX_EPOCH.elapsed().ok().map(|time| time.as_millis() as i64);
        let removals = removed.iter().map(|&file| {
            Action::Remove(Remove {
                data_change,
                deletion_timestamp,
                ..base.removals[file].clone()
            })
        });
        let actions =
            added.into_iter().map(|file| Action::Add(Add { data_change, ..file })).chain(removals);
        let commit =
            CommitBuilder::from(CommitProperties::default()).with_actions(actions.collect());
        let done = commit
            .build(Some(base.snapshot()), Arc::clone(&place.log), operation)
            .await
            .map_err(|error| place.failed(error))?;
        flush(place, commit_uri_from_version(Some(done.version())).as_ref())
    }
}

/// Merges the small files that single rows leave, and deletes the files that no version of the last week has.
///
/// It comes before a statement's own write, so that a statement which has been committed has nothing left to fail at.
pub(super) async fn tidy(base: Arc<DeltaVersion>) -> Result<()> {
    let files: Vec<_> = (0..base.removals.len())
        .filter(|&file| base.removals[file].size < Some(SMALL_BYTES))
        .collect();
    if base.number % VERSIONS_PER_VACUUM == VERSIONS_PER_VACUUM - 1 {
        return base
            .table
            .clone()
            .vacuum()
            .await
            .map(drop)
            .map_err(|error| base.place.failed(error));
    }
    if files.len() < MOST_SMALL_FILES {
        return Ok(());
    }
    let mut write = DeltaWrite::new(Arc::clone(&base), None)?;
    let columns: Vec<_> = (0..write.schema.fields().len()).collect();
    for mut stream in base.read(&columns, &files).await? {
        while let Some((_, batch)) = stream.try_next().await? {
            write.add(batch).await?;
        }
    }
    write
        .commit_as(
            &files,
            DeltaOperation::Optimize { predicate: None, target_size: FILE_BYTES as i64 },
        )
        .await
}

#[async_trait]
impl TableWrite for DeltaWrite {
    fn base(&self) -> Arc<dyn TableVersion> {
        Arc::clone(&self.base) as _
    }

    async fn add(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_columns() != self.schema.fields().len() {
            return exec_err!(
                "the Delta Lake table {} has gained columns. Open the database again",
                self.base.place.shown()
            );
        }
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let columns = batch.columns().iter().zip(self.schema.fields()).map(|(values, field)| {
            if !field.is_nullable() && values.logical_null_count() > 0 {
                return exec_err!(
                    "column \"{}\" cannot be NULL. Nothing was changed",
                    field.name()
                );
            }
            cast_with_options(values, field.data_type(), &strict).map_err(|error| {
                exec_datafusion_err!("column \"{}\" cannot hold a value: {error}", field.name())
            })
        });
        let batch =
            RecordBatch::try_new(Arc::clone(&self.schema), columns.collect::<Result<_>>()?)?;
        match batch.num_rows() {
            0 => Ok(()),
            _ => self.writer.write(&batch).await.map_err(|error| self.base.place.failed(error)),
        }
    }

    async fn commit(self: Box<Self>, removed: &[usize], kind: WriteKind) -> Result<()> {
        let write = |mode| DeltaOperation::Write { mode, partition_by: None, predicate: None };
        let operation = match kind {
            WriteKind::Append => write(SaveMode::Append),
            WriteKind::Overwrite => write(SaveMode::Overwrite),
            WriteKind::Update => DeltaOperation::Update { predicate: None },
            WriteKind::Delete => DeltaOperation::Delete { predicate: None },
        };
        self.commit_as(removed, operation).await
    }
}
