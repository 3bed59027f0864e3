//! The versions of the tables that one query reads.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use std::time::Instant;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result};
use foldhash::HashMap;
use parking_lot::Mutex;

use super::computed::Calls;
use super::files::forget_changed;
use super::identity::Identity;
use super::lens::SeenTable;
use super::reading::Reading;
use super::saved::saved_layout;
use super::table::Series;
use super::version::Version;
use super::{EvictingPool, LENSES_PER_TABLE, Latest, Store, Table, TableKey, address};
use crate::settings::Settings;

/// A table, with the version of it that a query reads.
pub(super) type Pinned = (SeenTable, Arc<Table>);

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub store: Arc<Store>,
    pub(super) pinned: Mutex<HashMap<TableKey, (ResolvedTableReference, Pinned)>>,
    pub(super) calls: Calls,
    /// Whether a match has been planned that will run on these ids, so that no vertex may get another.
    pub(super) are_ids_in_use: Mutex<bool>,
}

impl Snapshot {
    pub fn new(store: &Arc<Store>) -> Self {
        let (pinned, calls, are_ids_in_use) = Default::default();
        Self { store: Arc::clone(store), pinned, calls, are_ids_in_use }
    }

    /// The version of a table that ordinary joins read.
    pub async fn pin_whole(
        &self,
        name: &ResolvedTableReference,
        provider: &Arc<dyn TableProvider>,
        session: &dyn Session,
    ) -> Result<Arc<Table>> {
        self.pin(name, &SeenTable::whole(provider, session), false, &[], session).await
    }

    /// The version of a table that this query reads: the current one, when it first asks.
    pub(super) async fn pin(
        &self,
        name: &ResolvedTableReference,
        seen: &SeenTable,
        is_static: bool,
        columns: &[usize],
        session: &dyn Session,
    ) -> Result<Arc<Table>> {
        match self.find(name, seen, is_static, columns, session).await? {
            Found::Known(table) => Ok(table),
            Found::New(mut table, previous) => {
                Box::pin(self.follow(&mut table, previous, name, seen, session)).await;
                Ok(self.adopt(name, seen, is_static, *table))
            }
        }
    }

    /// Pins the current version of a table, unless that is new.
    pub(super) async fn find(
        &self,
        name: &ResolvedTableReference,
        seen: &SeenTable,
        is_static: bool,
        columns: &[usize],
        session: &dyn Session,
    ) -> Result<Found> {
        let (key, schema) = (key_of(seen, is_static), seen.schema());
        let usable = |table: &Arc<Table>| {
            table.has(columns) && !table.outdated.load(Ordering::Relaxed) && table.schema == schema
        };
        let pinned = self.pinned.lock().get(&key).map(|(_, (_, table))| Arc::clone(table));
        if let Some(table) = pinned.clone().filter(usable) {
            return Ok(Found::Known(table));
        }
        let table = match self.store.latest(&key).filter(usable) {
            Some(table) if is_static => table,
            Some(table) if matches!(&table.version, Some(version) if version.is_in_memory_of(&*seen.provider).await) => {
                table
            }
            _ => {
                let version = match &seen.ruled {
                    _ if seen.version.is_some() => seen.version.clone(),
                    Some(plan) => self.store.version_of_plan(plan, session).await?,
                    None => self.store.version(&*seen.provider, session).await?,
                };
                let previous = self.store.latest(&key).or(pinned);
                let is_current = |table: &Arc<Table>| {
                    usable(table) && (is_static || (version.is_some() && table.version == version))
                };
                let Some(table) = previous.clone().filter(is_current) else {
                    let old = previous.as_ref().and_then(|table| table.version.as_ref());
                    let [old, new] = [old, version.as_ref()]
                        .map(|version| version.map(Version::files).unwrap_or_default());
                    forget_changed(&old, &new, session);
                    let series =
                        self.store.tables.lock().get(&key).map(|latest| Arc::clone(&latest.series));
                    let series = series
                        .filter(|series| series.schema == schema)
                        .unwrap_or_else(|| Series::new(&schema));
                    let names = (series, Identity::of(name, seen, is_static));
                    let table =
                        Table::new(&*seen.provider, names, version, columns, previous.as_ref());
                    return Ok(Found::New(Box::new(table), previous));
                };
                table
            }
        };
        self.pinned.lock().insert(key, (name.clone(), (seen.clone(), Arc::clone(&table))));
        Ok(Found::Known(table))
    }

    /// Gives `table` the ids of `previous`, or with none, those of the version whose parts are saved.
    async fn follow(
        &self,
        table: &mut Table,
        previous: Option<Arc<Table>>,
        name: &ResolvedTableReference,
        seen: &SeenTable,
        session: &dyn Session,
    ) {
        let settings = Settings::of(session.config_options());
        if !settings.incremental_index {
            return;
        }
        let previous = previous.filter(|previous| Arc::ptr_eq(&previous.series, &table.series));
        let pool = EvictingPool::new(session, &self.store, None);
        let reading = Reading { name: &name.table, seen, session, pool: &pool };
        let outcome = match previous {
            Some(previous)
                if table.in_memory().is_some() && table.series.indexed.lock().is_some() =>
            {
                table.follow_in_memory(&previous, reading).await
            }
            _ if table.is_read_from_files() => {
                let mut earlier = previous.as_deref().and_then(Table::as_earlier);
                // Files that have been replaced under their old names are not what the layout says.
                if previous.is_some_and(|previous| previous.version == table.version) {
                    return;
                } else if earlier.is_none() {
                    earlier = saved_layout(table, &settings, reading).await;
                }
                let Some(earlier) = earlier else { return };
                table.follow_files(earlier, reading).await
            }
            _ => return,
        };
        // Whatever needs the new rows will meet the same error.
        if let Err(error) = outcome {
            log::debug!("the index of \"{name}\" starts afresh: {error}");
        }
    }

    /// Pins `table` and makes it the latest version, unless another query has been quicker with the same rows.
    pub(super) fn adopt(
        &self,
        name: &ResolvedTableReference,
        seen: &SeenTable,
        is_static: bool,
        table: Table,
    ) -> Arc<Table> {
        let (key, mut table) = (key_of(seen, is_static), Arc::new(table));
        if !table.identity.is_input() {
            let mut tables = self.store.tables.lock();
            let is_equal = |other: &Arc<Table>| {
                table.is_versioned()
                    && other.version == table.version
                    && other.schema == table.schema
                    && other.has_all_of(&table)
                    && !other.outdated.load(Ordering::Relaxed)
            };
            match tables.get(&key).and_then(|latest| latest.table.clone()).filter(is_equal) {
                Some(other) => table = other,
                None => remember(&mut tables, key.clone(), seen, &table),
            }
        }
        self.pinned.lock().insert(key, (name.clone(), (seen.clone(), Arc::clone(&table))));
        if !table.identity.is_input() {
            self.store.sweep();
        }
        table
    }

    /// Has later queries number the vertices of `table` in key order, and with `at_once` this one too.
    pub(super) fn settle(&self, table: &Arc<Table>, at_once: bool) {
        let Some(settled) = table.settled().map(Arc::new) else { return };
        let replace = |known: &mut Arc<Table>| {
            if Arc::ptr_eq(known, table) {
                *known = Arc::clone(&settled);
            }
        };
        self.store
            .tables
            .lock()
            .values_mut()
            .filter_map(|latest| latest.table.as_mut())
            .for_each(replace);
        self.pinned
            .lock()
            .values_mut()
            .filter(|_| at_once)
            .for_each(|(_, (_, known))| replace(known));
    }
}

pub(super) enum Found {
    Known(Arc<Table>),
    /// A version with no history yet, and the one before it.
    New(Box<Table>, Option<Arc<Table>>),
}

fn key_of(seen: &SeenTable, is_static: bool) -> TableKey {
    (address(&seen.provider), is_static, seen.lens.clone())
}

impl Store {
    fn latest(&self, key: &TableKey) -> Option<Arc<Table>> {
        let mut tables = self.tables.lock();
        let latest = tables.get_mut(key)?;
        if key.2.is_some() {
            latest.last_used = Instant::now();
        }
        latest.table.clone()
    }
}

/// Makes `table` the latest version, at the cost of the lens that has been unused the longest.
fn remember(
    tables: &mut HashMap<TableKey, Latest>,
    key: TableKey,
    seen: &SeenTable,
    table: &Arc<Table>,
) {
    let siblings = || tables.iter().filter(|(other, _)| other.0 == key.0 && other.2.is_some());
    if key.2.is_some() && !tables.contains_key(&key) && siblings().count() >= LENSES_PER_TABLE {
        let oldest =
            siblings().min_by_key(|(_, latest)| latest.last_used).map(|(key, _)| key.clone());
        tables.remove(&oldest.expect("there are lenses"));
    }
    let latest = Latest {
        provider: Arc::downgrade(&seen.provider),
        series: Arc::clone(&table.series),
        table: (key.1 || table.is_versioned()).then(|| Arc::clone(table)),
        last_used: Instant::now(),
    };
    tables.insert(key, latest);
}

impl Snapshot {
    /// Lets go of its versions. The last reader of a version takes what was built from it along.
    pub fn release(&self) {
        self.calls.clear();
        let pinned = std::mem::take(&mut *self.pinned.lock());
        if pinned.into_values().filter_map(|(_, (_, table))| Arc::into_inner(table)).count() > 0 {
            self.store.sweep();
        }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.release();
    }
}
