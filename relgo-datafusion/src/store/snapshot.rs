//! The versions of the tables that one query reads.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result};
use foldhash::HashMap;
use parking_lot::Mutex;

use super::files::forget_changed;
use super::identity::Identity;
use super::version::Version;
use super::{Store, Table, TableKey, address};

/// A provider, with the version of it that a query reads.
pub(super) type Pinned = (Arc<dyn TableProvider>, Arc<Table>);

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub store: Arc<Store>,
    pinned: Mutex<HashMap<TableKey, Pinned>>,
}

impl Snapshot {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: Arc::clone(store), pinned: Mutex::default() }
    }

    /// The version of `provider` that this query reads: the current one, when it first asks.
    pub async fn pin(
        &self,
        name: &ResolvedTableReference,
        provider: &Arc<dyn TableProvider>,
        is_static: bool,
        columns: &[usize],
        session: &dyn Session,
    ) -> Result<Arc<Table>> {
        let key = (address(provider), is_static);
        let usable = |table: &Arc<Table>| {
            table.has(columns)
                && !table.outdated.load(Ordering::Relaxed)
                && table.schema == provider.schema()
        };
        let pinned = self.pinned.lock().get(&key).map(|(_, table)| Arc::clone(table));
        if let Some(table) = pinned.clone().filter(usable) {
            return Ok(table);
        }
        let latest = self.store.tables.lock().get(&key).map(|(_, table)| Arc::clone(table));
        let table = match latest.filter(usable) {
            Some(table) if is_static => table,
            Some(table) if matches!(&table.version, Some(version) if version.is_in_memory_of(&**provider).await) => {
                table
            }
            _ => {
                let version = self.store.version(&**provider, session).await?;
                let mut tables = self.store.tables.lock();
                let previous = tables.get(&key).map(|(_, table)| table).or(pinned.as_ref());
                match previous.filter(|table| {
                    usable(table) && (is_static || (version.is_some() && table.version == version))
                }) {
                    Some(table) => Arc::clone(table),
                    None => {
                        let old = previous.and_then(|table| table.version.as_ref());
                        let [old, new] = [old, version.as_ref()]
                            .map(|own| own.map(Version::files).unwrap_or_default());
                        forget_changed(&old, &new, session);
                        let identity = Identity::of(name, &**provider, is_static);
                        let table =
                            Arc::new(Table::new(&**provider, identity, version, columns, previous));
                        if is_static || table.is_versioned() {
                            tables.insert(key, (Arc::downgrade(provider), Arc::clone(&table)));
                        }
                        drop(tables);
                        self.store.sweep();
                        table
                    }
                }
            }
        };
        self.pinned.lock().insert(key, (Arc::clone(provider), Arc::clone(&table)));
        Ok(table)
    }
}

impl Drop for Snapshot {
    /// The last reader of a version takes what was built from it along.
    fn drop(&mut self) {
        let pinned = std::mem::take(self.pinned.get_mut());
        if pinned.into_values().filter_map(|(_, table)| Arc::into_inner(table)).count() > 0 {
            self.store.sweep();
        }
    }
}
