//! One version of a table, whose columns line up whenever they are read.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTable;
use relgo_core::Work;
use tokio::sync::OnceCell;

use super::files::stamps;
use super::identity::{Fingerprint, Identity, of_files, of_rows, of_version};
use super::ordered_format::OrderedFormat;
use super::reading::{Loaded, Reading, count_rows, guarded, read_files, read_once, read_version};
use super::version::Version;
use crate::error::{from_core, into_core};

/// An append is patched in while it is less than this share of the indexed rows.
const APPEND_SHARE: usize = 16;
const CHANGED: &str = "changed while it was being read";

/// Whether reading again, from the table's new version, could succeed.
pub(crate) fn is_table_changed(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Execution(text) if text.ends_with(CHANGED))
}

#[derive(Debug)]
pub(crate) struct Table {
    pub(super) id: u64,
    pub schema: SchemaRef,
    pub identity: Arc<Identity>,
    /// `None` where changes cannot be seen.
    pub(super) version: Option<Version>,
    layout: RowStorage,
    /// An earlier version whose rows are this one's first, and the batches that follow them.
    pub(super) base: Option<(Arc<Table>, Vec<RecordBatch>)>,
    /// Whether neighbour lists have been built from all of its rows.
    pub(super) indexed: AtomicBool,
    /// Set when its files turn out to have been replaced.
    pub(super) outdated: AtomicBool,
    pub(super) rows: OnceCell<usize>,
    /// Whether a query with ordinary joins has done without its index, which was not built.
    pub passed_over: AtomicBool,
}

#[derive(Debug)]
enum RowStorage {
    Memory(Vec<RecordBatch>),
    /// Any column can be read later, in the same order. With a text, which says how the files are read,
    /// their stamps identify the rows.
    Files(Option<String>),
    /// The order of rows may differ from scan to scan, so these columns are read in one. A query
    /// that needs another gets a new version of the table, and of all that is built from it.
    ReadOnce(Vec<usize>, OnceCell<Loaded>),
    /// Another process has the rows. Only the parts that it saved can be had.
    Elsewhere,
}

impl Table {
    /// A version of `provider` that has `columns`, and takes over from `previous`.
    pub(super) fn new(
        provider: &dyn TableProvider,
        identity: Identity,
        version: Option<Version>,
        columns: &[usize],
        previous: Option<&Arc<Self>>,
    ) -> Self {
        let candidate = previous.and_then(|table| match table.indexed.load(Ordering::Relaxed) {
            true => Some(table),
            false => table.base.as_ref().map(|(base, _)| base),
        });
        let base = candidate.and_then(|base| {
            let added = version.as_ref()?.appended_to(base.version.as_ref()?)?;
            (count_rows(&added) * APPEND_SHARE <= count_rows(base.in_memory()?))
                .then(|| (Arc::clone(base), added))
        });
        let ordered = provider.downcast_ref::<ListingTable>().and_then(|table| {
            let format = &table.options().format;
            match format.downcast_ref::<OrderedFormat>() {
                Some(format) => Some(format.reading.clone()),
                None => format.is::<ParquetFormat>().then(|| Some(String::new())),
            }
        });
        let layout = match (&version, &base) {
            (_, Some((base, added))) => RowStorage::Memory(
                base.in_memory().into_iter().flatten().chain(added).cloned().collect(),
            ),
            (Some(Version::Memory(partitions)), _) => RowStorage::Memory(
                partitions.iter().flatten().map(|batch| batch.0.clone()).collect(),
            ),
            (Some(Version::Files(_)), _) if ordered.is_some() => {
                RowStorage::Files(ordered.flatten())
            }
            (Some(Version::Pinned(_)), _) => RowStorage::Files(Some(String::new())),
            _ => {
                let mut all = columns.to_vec();
                if let Some(RowStorage::ReadOnce(earlier, _)) = previous
                    .filter(|table| table.schema == identity.schema)
                    .map(|table| &table.layout)
                {
                    all.extend(earlier);
                }
                all.sort_unstable();
                all.dedup();
                RowStorage::ReadOnce(all, OnceCell::new())
            }
        };
        Self { version, layout, base, ..Self::elsewhere(identity) }
    }

    /// A version that another process has.
    pub(super) fn elsewhere(identity: Identity) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (indexed, outdated, rows, passed_over) = Default::default();
        Self {
            id: NEXT.fetch_add(1, Ordering::Relaxed),
            schema: Arc::clone(&identity.schema),
            identity: Arc::new(identity),
            version: None,
            layout: RowStorage::Elsewhere,
            base: None,
            indexed,
            outdated,
            rows,
            passed_over,
        }
    }

    pub fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&column| self.schema.field(column).name().clone()).collect()
    }

    /// The fingerprint of `columns`, if that takes no hashing of rows.
    pub(super) fn known_fingerprint(&self, columns: &[usize]) -> Option<Fingerprint> {
        match (&self.layout, &self.version) {
            (RowStorage::Files(Some(reading)), Some(Version::Files(stamps))) => {
                self.identity.files.get_or_init(|| of_files(stamps, &self.schema, reading));
            }
            (_, Some(Version::Pinned(pinned))) => {
                self.identity.files.get_or_init(|| of_version(&*pinned.0, &self.schema));
            }
            _ => {}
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
    fn loaded(&self, columns: &[usize]) -> Result<Option<Loaded>> {
        let (batches, columns) = match &self.layout {
            RowStorage::Memory(batches) => (batches, columns.to_vec()),
            RowStorage::ReadOnce(held, loaded) => {
                let position = |column| {
                    held.binary_search(column)
                        .expect("a snapshot pins a version with the columns it needs")
                };
                let Some(loaded) = loaded.get() else { return Ok(None) };
                (&loaded.batches, columns.iter().map(position).collect())
            }
            RowStorage::Files(_) | RowStorage::Elsewhere => return Ok(None),
        };
        let batches =
            batches.iter().map(|batch| batch.project(&columns)).collect::<Result<_, _>>()?;
        Ok(Some(Loaded { batches, memory: Vec::new() }))
    }

    /// Its rows, if it is a memory table.
    pub fn in_memory(&self) -> Option<&[RecordBatch]> {
        if let RowStorage::Memory(batches) = &self.layout { Some(batches) } else { None }
    }

    /// Whether it has been read for an index, or can be patched into an earlier version's.
    pub fn is_warm(&self) -> bool {
        self.rows.initialized() || self.base.is_some()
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
        matches!(self.layout, RowStorage::ReadOnce(..))
    }

    pub(super) fn has(&self, columns: &[usize]) -> bool {
        match &self.layout {
            RowStorage::ReadOnce(held, _) => {
                columns.iter().all(|column| held.binary_search(column).is_ok())
            }
            _ => true,
        }
    }

    pub fn is_read_from_files(&self) -> bool {
        matches!(self.layout, RowStorage::Files(_))
    }

    /// Whether reading one column costs as much as reading them all.
    pub(super) fn is_text_file(&self) -> bool {
        matches!(&self.layout, RowStorage::Files(reading) if reading.as_deref() != Some(""))
    }

    /// Gives it the `rows` that its provider does not have, unless it has them already.
    pub(super) async fn fill(&self, rows: impl Future<Output = Result<Loaded>>) -> Result<()> {
        if let RowStorage::ReadOnce(_, loaded) = &self.layout {
            loaded.get_or_try_init(|| rows).await?;
        }
        Ok(())
    }

    /// These columns, in this version's order of rows.
    pub(super) async fn read(&self, columns: &[usize], reading: Reading<'_>) -> Result<Loaded> {
        if let RowStorage::ReadOnce(held, loaded) = &self.layout {
            let read = || async {
                self.unchanged(guarded(read_once(held, reading), reading).await, reading).await
            };
            loaded.get_or_try_init(read).await?;
        }
        let loaded = match (self.loaded(columns)?, &self.layout) {
            (Some(loaded), _) => loaded,
            (None, RowStorage::Files(_)) => match &self.version {
                Some(Version::Pinned(pinned)) => {
                    guarded(read_version(&*pinned.0, columns, reading), reading).await?
                }
                _ => {
                    self.unchanged(guarded(read_files(columns, reading), reading).await, reading)
                        .await?
                }
            },
            (None, _) => {
                return exec_err!(
                    "the plan names a snapshot that lacks a part of table \"{}\"",
                    reading.name
                );
            }
        };
        let rows = count_rows(&loaded.batches);
        relgo_core::index::check_size(rows, &format!("table \"{}\"", reading.name))
            .map_err(from_core)?;
        if *self.rows.get_or_init(|| async { rows }).await != rows {
            return self.changed(reading);
        }
        Ok(loaded)
    }

    /// Passes `outcome` on if the table's files are still those of this version.
    async fn unchanged(&self, outcome: Result<Loaded>, reading: Reading<'_>) -> Result<Loaded> {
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
