//! Keeps what has been built from tables, and brings it up to date when they change.
//!
//! A [`Table`] is one version of one provider, with an id for each row. Everything built from
//! tables is a part, keyed by the versions of the columns that it was built from and by how it was built, never
//! by a name. So a change leaves every part that does not depend on it, and graphs share what they have in
//! common. A part that is missing is patched from its earlier self where `changes` allows. A query pins the
//! versions that it reads in a [`Snapshot`].

pub(crate) mod catalog;
mod changes;
mod column;
mod computed;
pub(crate) mod damage;
mod dictionary;
mod distinct;
mod edges;
mod fetching;
mod files;
mod identity;
mod implied;
mod index;
mod key;
mod lens;
mod loaded;
mod order;
pub(crate) mod ordered_format;
mod parts;
mod pool;
mod properties;
mod reading;
mod references;
mod saved;
mod snapshot;
mod space;
mod stamps;
mod succession;
mod table;
mod values;
mod version;
pub(crate) mod versioned;
mod vertices;

use std::any::{Any, TypeId};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use datafusion::catalog::TableProvider;
use datafusion::common::ResolvedTableReference;
use datafusion::datasource::listing::ListingTable;
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};

pub(crate) use changes::Positions;
pub(crate) use computed::{CallEffort, Computed};
pub(crate) use dictionary::Dictionary;
pub(crate) use identity::Identity;
pub use identity::digest;
pub(crate) use index::Indexer;
pub(crate) use lens::{circumstances, plain_analyzer, usual_name};
pub(crate) use order::SortedOrder;
pub(crate) use pool::{EvictingPool, blocking, has_no_limit};
#[cfg(feature = "cluster")]
pub(crate) use saved::CANNOT_BE_OPENED;
pub(crate) use saved::{Location, Saving};
pub(crate) use snapshot::Snapshot;
pub(crate) use space::Space;
pub(crate) use stamps::{ScannedTables, Stamps};
pub(crate) use table::{Table, is_table_changed};
pub(crate) use values::Values;
use versioned::VersionedTable;

/// How long the parts of another process's table stay open while no plan names it.
const KEPT_OPEN: Duration = Duration::from_secs(600);

type VersionFunction = Arc<dyn Fn(&dyn Any) -> String + Send + Sync>;

/// The most lenses through which one table is kept indexed. A server may have one for each user.
const LENSES_PER_TABLE: usize = 64;

/// A provider's address, whether it is read as `STATIC`, and how a session sees it.
type TableKey = (usize, bool, Option<Arc<lens::Lens>>);

/// The latest version of a table.
struct Latest {
    /// It keeps the provider's address from being reused.
    provider: Weak<dyn TableProvider>,
    series: Arc<table::Series>,
    /// `None` where changes cannot be seen.
    table: Option<Arc<Table>>,
    last_used: Instant,
}

#[derive(Default)]
pub(crate) struct Store {
    version_functions: RwLock<HashMap<TypeId, VersionFunction>>,
    tables: Mutex<HashMap<TableKey, Latest>>,
    /// By their places, the tables that received plans have named, and when one last did.
    elsewhere: Mutex<HashMap<String, (Arc<Table>, Instant)>>,
    /// The stems of the saved parts that this process has had some version of.
    saved: Mutex<foldhash::HashSet<String>>,
    /// What stands for the provider of each implied vertex table.
    implied: Mutex<HashMap<ResolvedTableReference, Arc<dyn TableProvider>>>,
    parts: parts::Parts,
    /// Whether the index is saved in a database folder. That holds nothing of the tables which end with
    /// their process, and its tables are expected to change.
    pub is_in_database: AtomicBool,
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}

fn address(provider: &Arc<dyn TableProvider>) -> usize {
    Arc::as_ptr(provider).cast::<()>() as usize
}

impl Store {
    pub fn register_version<T: TableProvider>(
        &self,
        version: impl Fn(&T) -> String + Send + Sync + 'static,
    ) {
        let erased = move |provider: &dyn Any| {
            version(provider.downcast_ref().expect("functions are found by type"))
        };
        self.version_functions.write().insert(TypeId::of::<T>(), Arc::new(erased));
    }

    /// The version of another process's table that has `identity`.
    fn elsewhere(&self, identity: Identity) -> Arc<Table> {
        let mut tables = self.elsewhere.lock();
        tables.retain(|_, (_, named)| named.elapsed() < KEPT_OPEN);
        let known =
            tables.remove(&identity.place).filter(|(table, _)| table.identity.absorb(&identity));
        let new = || Arc::new(Table::without_rows(table::Series::new(&identity.schema), identity));
        let table = known.map_or_else(new, |(table, _)| table);
        tables.insert(table.identity.place.clone(), (Arc::clone(&table), Instant::now()));
        table
    }

    /// Makes the next query read `providers` again.
    pub fn forget(&self, providers: &[Arc<dyn TableProvider>]) {
        let addresses: foldhash::HashSet<_> = providers.iter().map(address).collect();
        self.drop_tables(|key, _| addresses.contains(&key.0));
    }

    /// Drops what was built from tables that no longer exist, or from versions that nobody reads.
    pub fn sweep(&self) {
        self.drop_tables(|_, _| false);
    }

    fn drop_tables(&self, unwanted: impl Fn(&TableKey, Option<&Arc<Table>>) -> bool) {
        self.tables.lock().retain(|key, latest| {
            latest.provider.strong_count() > 0 && !unwanted(key, latest.table.as_ref())
        });
        self.parts.drop_orphans();
    }

    /// Drops the loaded columns that no query is using.
    pub fn evict_columns(&self) {
        self.parts.drop_unused(true);
    }

    /// Drops everything that no query is using.
    pub fn evict_all(&self) {
        self.parts.drop_unused(false);
        self.drop_tables(|_, table| {
            table.is_some_and(|table| Arc::strong_count(table) == 1 && table.holds_memory())
        });
    }
}

pub(crate) fn is_in_files(provider: &dyn TableProvider) -> bool {
    provider.is::<ListingTable>() || provider.is::<VersionedTable>()
}

/// The rows of a table that does not say.
pub(crate) const UNKNOWN_ROWS: f64 = 100_000.0;

/// A guess at the rows that reading a table takes. For a view, they are those of its tables.
async fn rows_read(
    provider: &dyn TableProvider,
    session: &dyn datafusion::catalog::Session,
) -> f64 {
    let Some((inputs, _)) =
        provider.get_logical_plan().and_then(|plan| version::inputs_of(&plan).ok())
    else {
        return estimated_rows(provider, session).await.unwrap_or(UNKNOWN_ROWS);
    };
    let mut rows = 0.0;
    for input in inputs {
        rows += Box::pin(rows_read(&*input, session)).await;
    }
    rows
}

/// The rows of a table, if it can tell without reading them.
pub(crate) async fn estimated_rows(
    provider: &dyn TableProvider,
    session: &dyn datafusion::catalog::Session,
) -> Option<f64> {
    /// A guess, for files that do not record their rows.
    const BYTES_PER_ROW: f64 = 50.0;
    if let Some(table) = provider.downcast_ref::<datafusion::catalog::MemTable>() {
        let mut rows = 0;
        for partition in &table.batches {
            rows += reading::count_rows(&partition.read().await);
        }
        return Some(rows as f64);
    }
    if let Some(table) = provider.downcast_ref::<VersionedTable>() {
        let version = table.source.current().await.ok()?;
        return Some(version.files().iter().map(|file| file.rows as f64).sum());
    }
    let Some(table) = provider.downcast_ref::<ListingTable>() else {
        return Some(*provider.statistics()?.num_rows.get_value()? as f64);
    };
    let files = table.list_files_for_scan(session, &[], None).await.ok()?;
    let bytes = files
        .file_groups
        .iter()
        .flat_map(|group| group.iter())
        .map(|file| file.object_meta.size)
        .sum::<u64>();
    Some(
        files
            .statistics
            .num_rows
            .get_value()
            .map_or(bytes as f64 / BYTES_PER_ROW, |&rows| rows as f64),
    )
}
