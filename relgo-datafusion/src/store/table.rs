//! One version of a table, whose columns line up whenever they are read.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTable;
use parking_lot::Mutex;
use relgo_core::Work;
use tokio::sync::OnceCell;

use super::changes::{Changes, History, Layout};
use super::files::stamps;
use super::identity::{Fingerprint, Identity, of_files, of_rows};
use super::loaded::Loaded;
use super::ordered_format::OrderedFormat;
use super::reading::{
    FromFiles, Reading, count_rows, guarded, read_files, read_once, read_version,
};
use super::version::Version;
use crate::error::{from_core, into_core};

const CHANGED: &str = "changed while it was being read";

/// Whether reading again, from the table's new version, could succeed.
pub(crate) fn is_table_changed(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Execution(text) if text.ends_with(CHANGED))
}

/// A number that nothing else in the process has, and that is above all earlier ones.
pub(super) fn next_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// All the versions of one table that have one schema.
#[derive(Debug)]
pub(super) struct Series {
    pub id: u64,
    pub schema: SchemaRef,
    /// Parts are kept for later versions while this lives.
    pub keeper: Arc<()>,
    /// The columns that have been read for an index, if any version has been indexed.
    pub indexed: Mutex<Option<BTreeSet<usize>>>,
}

impl Series {
    pub fn new(schema: &SchemaRef) -> Arc<Self> {
        Arc::new(Self {
            id: next_id(),
            schema: Arc::clone(schema),
            keeper: Arc::default(),
            indexed: Mutex::default(),
        })
    }
}

#[derive(Debug)]
pub(crate) struct Table {
    pub(super) id: u64,
    pub(super) series: Arc<Series>,
    pub schema: SchemaRef,
    pub identity: Arc<Identity>,
    /// `None` where changes cannot be seen.
    pub(super) version: Option<Version>,
    pub(super) storage: RowStorage,
    /// Set once the sizes of its batches or files are known. Until then it has no history.
    pub(super) layout: OnceLock<Layout>,
    pub(super) history: History,
    /// Some columns of the few files that the version before did not have, and the positions of those files.
    pub(super) new_files: Option<(Vec<usize>, Vec<usize>, FromFiles)>,
    /// For implied vertices, the version of the table and the columns of each end that implies them.
    pub(super) implied_by: Vec<(u64, Vec<usize>)>,
    /// Whether its layout is to be saved with its parts.
    pub(super) has_layout_to_save: AtomicBool,
    /// Set when its files turn out to have been replaced.
    pub(super) outdated: AtomicBool,
    /// Set once it has been read, or follows from a version that has.
    pub(super) rows: OnceLock<usize>,
    /// Whether a query with ordinary joins has done without its index, which was not built.
    pub passed_over: AtomicBool,
}

#[derive(Clone, Debug)]
pub(super) enum RowStorage {
    Memory(Vec<RecordBatch>),
    /// Any column can be read later, in the same order. With a text, which says how the files are read,
    /// their stamps identify the rows.
    Files(Option<String>),
    /// The order of rows may differ from scan to scan, so these columns are read in one. A query
    /// that needs another gets a new version of the table.
    ReadOnce(Vec<usize>, OnceCell<Loaded>),
    /// Another process has the rows. Only the parts that it saved can be had.
    Elsewhere,
}

impl Table {
    /// A version of `provider` with no history, that has `columns` and those of `previous`.
    pub(super) fn new(
        provider: &dyn TableProvider,
        (series, identity): (Arc<Series>, Identity),
        version: Option<Version>,
        columns: &[usize],
        previous: Option<&Arc<Self>>,
    ) -> Self {
        let listing = provider.downcast_ref::<ListingTable>();
        let ordered = listing.and_then(|table| {
            let format = &table.options().format;
            match format.downcast_ref::<OrderedFormat>() {
                Some(format) => Some(format.reading.clone()),
                None => format.is::<ParquetFormat>().then(|| Some(String::new())),
            }
        });
        let storage = match &version {
            Some(Version::Memory(partitions)) => RowStorage::Memory(
                partitions.iter().flatten().map(|batch| batch.0.clone()).collect(),
            ),
            Some(Version::Files(_)) if ordered.is_some() => RowStorage::Files(ordered.flatten()),
            Some(Version::Pinned(_)) => RowStorage::Files(Some(String::new())),
            _ => {
                let mut all = columns.to_vec();
                if let Some(RowStorage::ReadOnce(earlier, _)) = previous
                    .filter(|table| table.schema == identity.schema)
                    .map(|table| &table.storage)
                {
                    all.extend(earlier);
                }
                all.sort_unstable();
                all.dedup();
                RowStorage::ReadOnce(all, OnceCell::new())
            }
        };
        let layout = match &storage {
            RowStorage::Memory(batches) => {
                Layout::plain(batches.iter().map(RecordBatch::num_rows)).into()
            }
            _ => OnceLock::new(),
        };
        let is_one_file = listing
            .is_some_and(|table| matches!(&table.table_paths()[..], [one] if !one.is_collection()));
        let has_layout_to_save =
            (matches!(storage, RowStorage::Files(Some(_))) && !is_one_file).into();
        Self {
            version,
            storage,
            layout,
            has_layout_to_save,
            ..Self::without_rows(series, identity)
        }
    }

    /// A version that another process has.
    pub(super) fn without_rows(series: Arc<Series>, identity: Identity) -> Self {
        let (layout, implied_by, has_layout_to_save, outdated, rows, passed_over) =
            Default::default();
        let id = next_id();
        Self {
            id,
            series,
            history: History::new(id, identity.schema.fields().len()),
            schema: Arc::clone(&identity.schema),
            identity: Arc::new(identity),
            version: None,
            storage: RowStorage::Elsewhere,
            layout,
            new_files: None,
            implied_by,
            has_layout_to_save,
            outdated,
            rows,
            passed_over,
        }
    }

    /// What `columns` have undergone since the version `earlier`, if that is known.
    pub(super) fn changes_since(&self, earlier: u64, columns: &[usize]) -> Option<Changes> {
        match earlier == self.id {
            true => Some(Changes::default()),
            false => self.history.changes_since(earlier, columns, self.layout.get()?),
        }
    }

    pub fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&column| self.schema.field(column).name().clone()).collect()
    }

    /// The fingerprint of `columns`, if that takes no hashing of rows.
    pub(super) fn known_fingerprint(&self, columns: &[usize]) -> Option<Fingerprint> {
        if let (RowStorage::Files(Some(reading)), Some(version)) = (&self.storage, &self.version) {
            self.identity
                .files
                .get_or_init(|| of_files(&version.file_names(), &self.schema, reading));
        }
        self.identity.known(&self.names(columns))
    }

    /// The fingerprint of `columns`. `None` if it would take reading them.
    pub fn fingerprint(
        &self,
        columns: &[usize],
        work: &Work,
    ) -> relgo_core::Result<Option<Fingerprint>> {
        if let Some(known) = self.known_fingerprint(columns) {
            return Ok(Some(known));
        }
        let Some(loaded) = self.loaded(columns).map_err(into_core)? else { return Ok(None) };
        let fingerprint = of_rows(&loaded.batches, work)?;
        self.identity.columns.lock().insert(self.names(columns), fingerprint);
        Ok(Some(fingerprint))
    }

    /// These columns, if they are in memory.
    pub(super) fn loaded(&self, columns: &[usize]) -> Result<Option<Loaded>> {
        match &self.storage {
            RowStorage::Memory(batches) => {
                let batches = batches.iter().map(|batch| batch.project(columns));
                Ok(Some(Loaded::of(batches.collect::<Result<_, _>>()?)))
            }
            RowStorage::ReadOnce(held, loaded) => {
                let position = |column| {
                    held.binary_search(column)
                        .expect("a snapshot pins a version with the columns it needs")
                };
                let columns: Vec<_> = columns.iter().map(position).collect();
                loaded.get().map(|loaded| loaded.project(&columns)).transpose()
            }
            RowStorage::Files(_) | RowStorage::Elsewhere => Ok(None),
        }
    }

    /// Its rows, if it is a memory table.
    pub fn in_memory(&self) -> Option<&[RecordBatch]> {
        if let RowStorage::Memory(batches) = &self.storage { Some(batches) } else { None }
    }

    /// Whether it has been read for an index, or can be patched into an earlier version's.
    pub fn is_warm(&self) -> bool {
        self.rows.get().is_some()
    }

    /// Whether its rows will be there for another process too.
    pub(super) fn is_lasting(&self) -> bool {
        self.version.as_ref().is_some_and(Version::is_lasting)
    }

    /// Whether its changes can be seen.
    pub fn is_versioned(&self) -> bool {
        self.version.is_some()
    }

    pub(super) fn holds_memory(&self) -> bool {
        matches!(self.storage, RowStorage::ReadOnce(..))
    }

    pub(super) fn has(&self, columns: &[usize]) -> bool {
        match &self.storage {
            RowStorage::ReadOnce(held, _) => {
                columns.iter().all(|column| held.binary_search(column).is_ok())
            }
            _ => true,
        }
    }

    /// Whether it has every column that `other` has.
    pub(super) fn has_all_of(&self, other: &Self) -> bool {
        if let RowStorage::ReadOnce(columns, _) = &other.storage { self.has(columns) } else { true }
    }

    pub fn is_read_from_files(&self) -> bool {
        matches!(self.storage, RowStorage::Files(_))
    }

    /// Whether reading one column costs as much as reading them all.
    pub(super) fn is_text_file(&self) -> bool {
        matches!(&self.storage, RowStorage::Files(reading) if reading.as_deref() != Some(""))
    }

    /// Gives it the `rows` that its provider does not have, unless it has them already.
    pub(super) async fn fill(&self, rows: impl Future<Output = Result<Loaded>>) -> Result<()> {
        if let RowStorage::ReadOnce(_, loaded) = &self.storage {
            let loaded = loaded.get_or_try_init(|| rows).await?;
            self.layout
                .get_or_init(|| Layout::plain(loaded.batches.iter().map(RecordBatch::num_rows)));
        }
        Ok(())
    }

    /// These columns of all rows, in the order of their ids.
    pub(super) async fn read(&self, columns: &[usize], reading: Reading<'_>) -> Result<Loaded> {
        let pieces: Option<Vec<_>> =
            (self.layout.get().filter(|layout| !layout.placement.jumps.is_empty()))
                .map(|layout| layout.pieces.iter().map(|piece| piece.position).collect());
        self.read_pieces(columns, pieces.as_deref(), reading).await
    }

    /// These columns of the rows that `changes` has as written, in the order of their ids.
    pub(super) async fn read_written(
        &self,
        columns: &[usize],
        changes: &Changes,
        reading: Reading<'_>,
    ) -> Result<Loaded> {
        let Some(layout) = self.layout.get().filter(|_| !changes.written.is_empty()) else {
            return Ok(Loaded::default());
        };
        let (pieces, rows) = layout.pieces_with(&changes.written);
        Ok(self.read_pieces(columns, Some(&pieces), reading).await?.with_only(&rows))
    }

    /// These columns of the batches or files at the positions `pieces`, in that order; or else of all.
    pub(super) async fn read_pieces(
        &self,
        columns: &[usize],
        pieces: Option<&[usize]>,
        reading: Reading<'_>,
    ) -> Result<Loaded> {
        self.series.indexed.lock().get_or_insert_default().extend(columns);
        if let RowStorage::ReadOnce(held, loaded) = &self.storage {
            let read = || async {
                self.unchanged(guarded(read_once(held, reading), reading).await, reading).await
            };
            loaded.get_or_try_init(read).await?;
        }
        let loaded = match (self.loaded(columns)?, pieces) {
            (Some(all), None) => all,
            (Some(all), Some(pieces)) => Loaded {
                batches: pieces.iter().map(|&piece| all.batches[piece].clone()).collect(),
                ..all
            },
            (None, _) => self.read_in_order(columns, pieces, reading).await?,
        };
        if pieces.is_none_or(|pieces| {
            self.layout.get().is_some_and(|layout| layout.pieces.len() == pieces.len())
        }) {
            let rows = count_rows(&loaded.batches);
            relgo_core::index::check_size(rows, &format!("table \"{}\"", reading.name))
                .map_err(from_core)?;
            self.rows.get_or_init(|| rows);
        }
        Ok(loaded)
    }

    /// [`Self::read_pieces`] for files. It fails if one has another number of rows than it had.
    async fn read_in_order(
        &self,
        columns: &[usize],
        pieces: Option<&[usize]>,
        reading: Reading<'_>,
    ) -> Result<Loaded> {
        let count = self.version.as_ref().map_or(0, Version::file_count);
        let wanted = pieces.map_or_else(|| (0..count).collect(), <[usize]>::to_vec);
        let mut files = wanted.clone();
        files.sort_unstable();
        let (loaded, positions) = self.read_files(columns, &files, reading).await?;
        let mut by_file = vec![Vec::new(); count];
        positions
            .into_iter()
            .zip(loaded.batches)
            .for_each(|(file, batch)| by_file[file].push(batch));
        let layout = self
            .layout
            .get_or_init(|| Layout::plain(by_file.iter().map(|batches| count_rows(batches))));
        let rows = layout.rows_by_position();
        if files.iter().any(|&file| count_rows(&by_file[file]) != rows[file]) {
            return self.changed(reading);
        }
        let batches =
            wanted.into_iter().flat_map(|file| std::mem::take(&mut by_file[file])).collect();
        Ok(Loaded { batches, memory: loaded.memory })
    }

    /// These columns of the `files`, which are positions in increasing order.
    pub(super) async fn read_files(
        &self,
        columns: &[usize],
        files: &[usize],
        reading: Reading<'_>,
    ) -> Result<FromFiles> {
        if let Some((held, new, (loaded, positions))) = &self.new_files
            && new == files
            && let Some(places) = columns
                .iter()
                .map(|column| held.binary_search(column).ok())
                .collect::<Option<Vec<_>>>()
        {
            return Ok((loaded.project(&places)?, positions.clone()));
        }
        match &self.version {
            Some(Version::Pinned(pinned)) => {
                guarded(read_version(&*pinned.0, columns, files, reading), reading).await
            }
            Some(Version::Files(stamps)) => {
                self.unchanged(
                    guarded(read_files(stamps, columns, files, reading), reading).await,
                    reading,
                )
                .await
            }
            _ => exec_err!(
                "the plan names a snapshot that lacks a part of table \"{}\"",
                reading.name
            ),
        }
    }

    /// Passes `outcome` on if the table's files are still those of this version.
    async fn unchanged<T>(&self, outcome: Result<T>, reading: Reading<'_>) -> Result<T> {
        if let (Some(Version::Files(known)), Some(table)) =
            (&self.version, reading.seen.provider.downcast_ref())
            && stamps(table, reading.session).await? != *known
        {
            return self.changed(reading);
        }
        outcome
    }

    fn changed<T>(&self, reading: Reading<'_>) -> Result<T> {
        self.outdated.store(true, Ordering::Relaxed);
        exec_err!("table \"{}\" {CHANGED}", reading.name)
    }
}
