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
use super::version::Version;
use super::{LENSES_PER_TABLE, Latest, Store, Table, TableKey, address};

/// A table, with the version of it that a query reads.
pub(super) type Pinned = (SeenTable, Arc<Table>);

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub store: Arc<Store>,
    pub(super) pinned: Mutex<HashMap<TableKey, (ResolvedTableReference, Pinned)>>,
    pub(super) calls: Calls,
}

impl Snapshot {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: Arc::clone(store), pinned: Mutex::default(), calls: Calls::default() }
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
        let (key, schema) =
            ((address(&seen.provider), is_static, seen.lens.clone()), seen.schema());
        let usable = |table: &Arc<Table>| {
            table.has(columns) && !table.outdated.load(Ordering::Relaxed) && table.schema == schema
        };
        let pinned = self.pinned.lock().get(&key).map(|(_, (_, table))| Arc::clone(table));
        if let Some(table) = pinned.clone().filter(usable) {
            return Ok(table);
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
                let mut tables = self.store.tables.lock();
                let previous = tables.get(&key).map(|latest| &latest.table).or(pinned.as_ref());
                let is_current = |table: &&Arc<Table>| {
                    usable(table) && (is_static || (version.is_some() && table.version == version))
                };
                match previous.filter(is_current) {
                    Some(table) => Arc::clone(table),
                    None => {
                        let old = previous.and_then(|table| table.version.as_ref());
                        let [old, new] = [old, version.as_ref()]
                            .map(|version| version.map(Version::files).unwrap_or_default());
                        forget_changed(&old, &new, session);
                        let identity = Identity::of(name, seen, is_static);
                        let table = Arc::new(Table::new(
                            &*seen.provider,
                            identity,
                            version,
                            columns,
                            previous,
                        ));
                        if (is_static || table.is_versioned()) && !table.identity.is_input() {
                            remember(&mut tables, key.clone(), seen, &table);
                        }
                        drop(tables);
                        if !table.identity.is_input() {
                            self.store.sweep();
                        }
                        table
                    }
                }
            }
        };
        self.pinned.lock().insert(key, (name.clone(), (seen.clone(), Arc::clone(&table))));
        Ok(table)
    }
}

impl Store {
    fn latest(&self, key: &TableKey) -> Option<Arc<Table>> {
        let mut tables = self.tables.lock();
        let latest = tables.get_mut(key)?;
        if key.2.is_some() {
            latest.last_used = Instant::now();
        }
        Some(Arc::clone(&latest.table))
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
    if key.2.is_some() && siblings().count() >= LENSES_PER_TABLE {
        let oldest =
            siblings().min_by_key(|(_, latest)| latest.last_used).map(|(key, _)| key.clone());
        tables.remove(&oldest.expect("there are lenses"));
    }
    let provider = Arc::downgrade(&seen.provider);
    tables.insert(key, Latest { provider, table: Arc::clone(table), last_used: Instant::now() });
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
