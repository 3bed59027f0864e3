//! Tells whether the tables that a plan was made for are still as they were.

use std::sync::Arc;

use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result};

use super::lens::SeenTable;
use super::version::Version;
use super::{Snapshot, Store, is_in_files};
use crate::graph::find_table;

/// The versions that a snapshot has pinned. It keeps none of them alive.
#[derive(Debug, Default)]
pub(crate) struct Stamps {
    known: Vec<Stamp>,
    /// Whether there is a table too whose changes cannot be seen.
    pub has_unversioned: bool,
}

#[derive(Debug)]
struct Stamp {
    name: ResolvedTableReference,
    is_static: bool,
    obeys_rules: bool,
    version: u64,
}

impl Snapshot {
    pub fn stamps(&self) -> Stamps {
        let mut stamps = Stamps::default();
        for (&(_, is_static, _), (name, (seen, table))) in self.pinned.lock().iter() {
            if !is_static && !table.is_versioned() {
                stamps.has_unversioned = true;
            } else if !table.identity.is_input() && seen.version.is_none() {
                let (name, obeys_rules) = (name.clone(), seen.obeys_rules);
                stamps.known.push(Stamp { name, is_static, obeys_rules, version: table.id });
            }
        }
        stamps
    }
}

impl Stamps {
    /// Pins the tables of those names in `snapshot`. Returns whether all have the stamped versions.
    pub async fn hold(&self, snapshot: &Snapshot, session: &dyn Session) -> Result<bool> {
        for stamp in &self.known {
            let Some(provider) = find_table(&stamp.name, session).await? else { return Ok(false) };
            let seen = match stamp.obeys_rules {
                true => SeenTable::under_rules(&stamp.name, &provider, session)?,
                false => SeenTable::whole(&provider, session),
            };
            if snapshot.pin(&stamp.name, &seen, stamp.is_static, &[], session).await?.id
                != stamp.version
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The memory tables and the files that a plan scans by itself. DataFusion fixes their rows while it plans.
#[derive(Debug, Default)]
pub(crate) struct ScannedTables(Vec<(Arc<dyn TableProvider>, Option<Version>)>);

impl ScannedTables {
    pub async fn of(
        tables: Vec<Arc<dyn TableProvider>>,
        store: &Store,
        session: &dyn Session,
    ) -> Result<Self> {
        let mut known: Vec<(Arc<dyn TableProvider>, _)> = Vec::new();
        for table in
            tables.into_iter().filter(|table| table.is::<MemTable>() || is_in_files(&**table))
        {
            if !known.iter().any(|(other, _)| Arc::ptr_eq(other, &table)) {
                let version = store.version(&*table, session).await?;
                known.push((table, version));
            }
        }
        Ok(Self(known))
    }

    pub async fn are_unchanged(&self, store: &Store, session: &dyn Session) -> Result<bool> {
        for (table, version) in &self.0 {
            if store.version(&**table, session).await? != *version {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
