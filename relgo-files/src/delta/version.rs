//! One version of a Delta table, which is read file by file.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, partition};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_plan::{ExecutionPlan, execute_stream_partitioned};
use deltalake_core::DeltaTable;
use deltalake_core::delta_datafusion::{DeltaScanConfig, DeltaScanNext};
use deltalake_core::kernel::{EagerSnapshot, LogicalFileView, Remove};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use relgo_datafusion::internal::{FileBatches, TableVersion, VersionFile, unpruned};
use url::Url;

use super::{DeltaPlace, EntryStamp};

/// The column in which a scan gives the URL of each row's file.
const FILE_COLUMN: &str = "#delta file";
/// A guess, for a file whose writer recorded no number of rows.
const BYTES_PER_ROW: usize = 20;

#[derive(Debug)]
pub(super) struct DeltaVersion {
    pub place: Arc<DeltaPlace>,
    pub table: DeltaTable,
    pub number: u64,
    pub entry: Option<EntryStamp>,
    /// For each file, the action that would remove it.
    pub removals: Vec<Remove>,
    files: Vec<VersionFile>,
    urls: Vec<Url>,
    positions: Arc<HashMap<Path, usize>>,
    provider: DeltaScanNext,
}

fn scan_config() -> DeltaScanConfig {
    DeltaScanConfig {
        wrap_partition_values: false,
        enable_parquet_pushdown: false,
        ..DeltaScanConfig::new()
    }
}

/// The bounds that files record leave NaN out, so skipping files by them would lose its rows.
fn may_have_nan(field: &Field) -> bool {
    field.data_type().is_floating() || field.data_type().is_nested()
}

fn described(file: &LogicalFileView) -> VersionFile {
    let deleted = file.deletion_vector_descriptor();
    let rows = file.num_records().unwrap_or(file.size() as usize / BYTES_PER_ROW);
    let mut name = format!("{} {} {}", file.path(), file.size(), file.modification_time());
    if let Some(deleted) = &deleted {
        name += &format!(" without {} {:?}", deleted.path_or_inline_dv, deleted.offset);
    }
    VersionFile {
        name,
        rows: rows.saturating_sub(deleted.map_or(0, |deleted| deleted.cardinality as usize)),
    }
}

impl DeltaVersion {
    /// The latest version. Only the entries of the log that `table` has not read are read.
    pub async fn load(place: &Arc<DeltaPlace>, mut table: DeltaTable) -> Result<Arc<Self>> {
        table.update_state().await.map_err(|error| place.failed(error))?;
        Self::of(place, table).await
    }

    /// The version that `table` has loaded.
    pub async fn of(place: &Arc<DeltaPlace>, table: DeltaTable) -> Result<Arc<Self>> {
        let state = table.snapshot().map_err(|error| place.failed(error))?;
        let mut files: Vec<_> = state.log_data().iter().collect();
        files.sort_by_cached_key(|file| (file.modification_time(), file.path().into_owned()));
        let url = |file: &LogicalFileView| match Url::parse(&file.path())
            .ok()
            .filter(|_| file.path().contains("://"))
        {
            Some(absolute) => absolute,
            None => {
                let mut url = place.root.get_url().clone();
                url.path_segments_mut()
                    .expect("a folder's URL has a path")
                    .pop_if_empty()
                    .extend(file.path().split('/'));
                url
            }
        };
        let urls: Vec<_> = files.iter().map(url).collect();
        let positions = urls
            .iter()
            .enumerate()
            .map(|(position, url)| Ok((Path::from_url_path(url.path())?, position)));
        Ok(Arc::new(Self {
            place: Arc::clone(place),
            number: state.version(),
            entry: place.entry(state.version()).await?,
            removals: files.iter().map(|file| file.remove_action(true)).collect(),
            files: files.iter().map(described).collect(),
            positions: Arc::new(positions.collect::<Result<_>>()?),
            urls,
            provider: DeltaScanNext::new(state.snapshot().clone(), scan_config())?,
            table,
        }))
    }

    pub fn schema(&self) -> SchemaRef {
        self.provider.schema()
    }

    pub fn snapshot(&self) -> &EagerSnapshot {
        self.table.snapshot().expect("it has been loaded").snapshot()
    }
}

/// The runs of `batch` that are of one file, each with that file's position and without the column that names it.
fn by_file(
    mut batch: RecordBatch,
    positions: &HashMap<Path, usize>,
) -> Result<Vec<(usize, RecordBatch)>> {
    let files = batch.remove_column(batch.num_columns() - 1);
    let keys = files.as_any_dictionary_opt().map_or_else(
        || Arc::clone(&files),
        |files| datafusion::arrow::array::make_array(files.keys().to_data()),
    );
    let runs = partition(&[keys])?.ranges().into_iter().map(|run| {
        let name = cast(&files.slice(run.start, 1), &DataType::Utf8)?;
        let name = name.as_string::<i32>().value(0);
        let position = Url::parse(name)
            .ok()
            .and_then(|url| positions.get(&Path::from_url_path(url.path()).ok()?));
        let position = position.ok_or_else(|| {
            internal_datafusion_err!("a scan gave rows of {name}, which the log does not name")
        })?;
        Ok((*position, batch.slice(run.start, run.len())))
    });
    runs.collect()
}

#[async_trait]
impl TableVersion for DeltaVersion {
    fn files(&self) -> &[VersionFile] {
        &self.files
    }

    async fn scan(
        &self,
        session: &dyn Session,
        columns: &[usize],
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = self.schema();
        let reads_nan = |filter: &Expr| {
            filter
                .column_refs()
                .iter()
                .any(|column| schema.field_with_name(&column.name).is_ok_and(may_have_nan))
        };
        let support =
            self.provider.supports_filters_pushdown(&filters.iter().collect::<Vec<_>>())?;
        let filters: Vec<_> = (filters.iter().zip(support))
            .filter(|(filter, support)| {
                *support != TableProviderFilterPushDown::Unsupported && !reads_nan(filter)
            })
            .map(|(filter, _)| filter.clone())
            .collect();
        let scan = self.provider.scan(session, Some(&columns.to_vec()), &filters, limit).await?;
        Ok(if columns.iter().any(|&column| may_have_nan(schema.field(column))) {
            unpruned(scan)
        } else {
            scan
        })
    }

    async fn read(&self, columns: &[usize], files: &[usize]) -> Result<Vec<FileBatches>> {
        if files.is_empty() {
            return Ok(Vec::new());
        }
        let config =
            DeltaScanConfig { file_column_name: Some(FILE_COLUMN.to_owned()), ..scan_config() };
        let mut provider = DeltaScanNext::new(self.snapshot().clone(), config)?;
        if files.len() < self.files.len() {
            provider = provider.with_file_paths(files.iter().map(|&file| self.urls[file].as_str()));
        }
        let projection = [columns, &[provider.schema().fields().len() - 1]].concat();
        // With no optimizer, no file is cut into ranges, and so each keeps its order.
        let scan = provider.scan(&self.place.state, Some(&projection), &[], None).await?;
        let streams = execute_stream_partitioned(scan, self.place.state.task_ctx())?
            .into_iter()
            .map(|batches| {
                let positions = Arc::clone(&self.positions);
                let runs = batches.map(move |batch| by_file(batch?, &positions));
                runs.map_ok(|runs| futures::stream::iter(runs).map(Ok)).try_flatten().boxed()
            });
        Ok(streams.collect())
    }
}
