//! One query's view of a graph's index: the versions that it has pinned, and how to read them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::empty::EmptyTable;
use parking_lot::Mutex;
use relgo_core::Work;
use relgo_core::index::Adjacency;

use super::changes::Placement;
use super::identity::{Fingerprint, Identity, of_rows};
use super::key::Columns;
use super::lens::SeenTable;
use super::loaded::Loaded;
use super::reading::{Reading, count_rows};
use super::saved::{Location, Saving};
use super::{EvictingPool, Snapshot, Table, blocking, rows_read};
use crate::error::into_core;
use crate::graph::{Graph, TableId, is_input};
use crate::settings::Settings;

/// One query's view of one graph's index.
pub(crate) struct Indexer<'a> {
    pub graph: &'a Graph,
    pub session: &'a dyn Session,
    pub snapshot: &'a Snapshot,
    pub pool: Arc<EvictingPool>,
    pub(super) pinned: BTreeMap<TableId, super::snapshot::Pinned>,
    pub saving: Option<Arc<Saving>>,
    /// The versions that end with the process, if the location is a database. That keeps nothing of them.
    pub(super) passing: Vec<u64>,
    /// Whether parts are patched from their earlier selves.
    pub(super) patches: bool,
    /// The lists that it has given out and that have a patch, or blocks to verify.
    pub(super) slowed_lists: Mutex<Vec<Adjacency>>,
}

pub(super) fn strict_cast(array: &ArrayRef, to: &DataType) -> relgo_core::Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(into_core)
}

impl<'a> Indexer<'a> {
    fn new(
        graph: &'a Graph,
        pinned: BTreeMap<TableId, super::snapshot::Pinned>,
        location: Option<Location>,
        only_opens: bool,
        snapshot: &'a Snapshot,
        session: &'a dyn Session,
    ) -> Self {
        let pool =
            EvictingPool::new(session, &snapshot.store, location.as_ref().map(Location::scratch));
        let saving = location.map(|location| Saving::new(location, only_opens, &pool));
        let (passing, patches, slowed_lists) = Default::default();
        Self { graph, session, snapshot, pool, pinned, saving, passing, patches, slowed_lists }
    }

    /// Pins element tables, each with the columns that the query reads besides keys and references.
    pub async fn open(
        graph: &'a Graph,
        needs: BTreeMap<TableId, Vec<&'a str>>,
        snapshot: &'a Snapshot,
        session: &'a dyn Session,
    ) -> Result<Self> {
        // Element tables that are one table are read together.
        let mut groups: BTreeMap<_, (Vec<_>, Vec<_>)> = BTreeMap::new();
        let mut implied = Vec::new();
        for (table, names) in graph.with_references(needs) {
            let element = &graph.elements[table];
            if element.is_implied() {
                implied.push(table);
                continue;
            }
            let group = groups.entry((&element.table, element.is_static)).or_default();
            group.0.push(table);
            group.1.extend(names.into_iter().map(|name| (table, name)));
        }
        let mut pinned = BTreeMap::new();
        for ((name, is_static), (tables, names)) in groups {
            let provider = graph.provider(tables[0], session).await?;
            let schema = provider.schema();
            let columns = names
                .iter()
                .map(|&(table, name)| graph.column(table, &schema, name))
                .collect::<Result<Vec<_>>>()?;
            let seen = match graph.is_derived || is_input(name) {
                true => SeenTable::whole(&provider, session),
                false => SeenTable::under_rules(name, &provider, session)?,
            };
            let version = snapshot.pin(name, &seen, is_static, &columns, session).await?;
            pinned.extend(
                tables.into_iter().map(|table| (table, (seen.clone(), Arc::clone(&version)))),
            );
        }
        let settings = Settings::of(session.config_options());
        let mut indexer =
            Self::new(graph, pinned, Location::of(&settings, session)?, false, snapshot, session);
        indexer.patches = settings.incremental_index;
        if snapshot.store.is_in_database.load(Ordering::Relaxed) {
            let tables = indexer
                .tables()
                .filter(|(_, table)| !table.is_lasting() && !table.identity.is_input());
            indexer.passing = tables.map(|(_, table)| table.id).collect();
        }
        for table in implied {
            Box::pin(indexer.pin_implied(table)).await?;
        }
        Ok(indexer)
    }

    /// A view of tables that another process has, through the parts that it saved in `location`.
    pub fn of_saved(
        graph: &'a Graph,
        tables: Vec<(TableId, Identity)>,
        location: Location,
        snapshot: &'a Snapshot,
        session: &'a dyn Session,
    ) -> Self {
        let pin = |(table, identity): (TableId, Identity)| {
            let provider = Arc::new(EmptyTable::new(Arc::clone(&identity.schema)));
            (
                table,
                (SeenTable::whole(&(provider as _), session), snapshot.store.elsewhere(identity)),
            )
        };
        let pinned = tables.into_iter().map(pin).collect();
        snapshot.store.sweep();
        Self::new(graph, pinned, Some(location), true, snapshot, session)
    }

    /// Pins the inputs of the match too, which no other process has.
    pub async fn with_inputs(mut self) -> Result<Self> {
        for (table, element) in
            self.graph.elements.iter().enumerate().filter(|(_, element)| element.slot().is_some())
        {
            let seen =
                SeenTable::whole(&self.graph.provider(table, self.session).await?, self.session);
            let version =
                self.snapshot.pin(&element.table, &seen, false, &[], self.session).await?;
            self.pinned.insert(table, (seen, version));
        }
        Ok(self)
    }

    /// The element tables that it has pinned, each with its version.
    pub fn tables(&self) -> impl Iterator<Item = (TableId, &Arc<Table>)> {
        self.pinned.iter().map(|(&table, (_, version))| (table, version))
    }

    /// The fingerprint of `columns`. Unless the table's files identify its rows, they are read for it.
    pub async fn fingerprint(&self, table: TableId, columns: &[usize]) -> Result<Fingerprint> {
        let version = self.table(table);
        if let Some(known) = version.known_fingerprint(columns) {
            return Ok(known);
        }
        let fingerprint = if self.graph.elements[table].is_implied() && self.saving.is_some() {
            Box::pin(self.implied_fingerprint(table)).await?
        } else {
            let loaded = self.read_pieces(table, columns).await?;
            self.work(count_rows(&loaded.batches), move |work| of_rows(&loaded.batches, work))
                .await?
        };
        version.identity.columns.lock().insert(version.names(columns), fingerprint);
        Ok(fingerprint)
    }

    pub fn provider(&self, table: TableId) -> &Arc<dyn TableProvider> {
        &self.pinned[&table].0.provider
    }

    pub fn table(&self, table: TableId) -> &Arc<Table> {
        &self.pinned[&table].1
    }

    /// The tables whose changes cannot be seen, and that are not `STATIC`.
    pub fn unversioned(&self) -> Vec<&'a str> {
        let tables = self.pinned.iter().filter(|(table, (_, version))| {
            !version.is_versioned() && !self.graph.elements[**table].is_static
        });
        let mut names: Vec<_> =
            tables.map(|(&table, _)| &*self.graph.elements[table].table.table).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Whether indexing those tables for one query costs more than the others gain from keeping their index.
    pub async fn is_mostly_unversioned(&self) -> bool {
        /// Planning the joins of one more table takes as long as indexing so many rows.
        const ROWS_PER_TABLE: f64 = 2000.0;
        let (mut unseen, mut others) = (0.0, Vec::new());
        for (table, version) in self.tables().collect::<Vec<_>>() {
            let element = &self.graph.elements[table];
            if !version.is_versioned() && !element.is_static {
                unseen += rows_read(&**self.provider(table), self.session).await;
            } else if !element.is_implied() && !version.identity.is_input() {
                others.push((table, version));
            }
        }
        let mut seen = others.len().saturating_sub(1) as f64 * ROWS_PER_TABLE;
        for (table, version) in others {
            if seen <= unseen {
                seen += match version.rows.get() {
                    Some(&rows) => rows as f64,
                    None => rows_read(&**self.provider(table), self.session).await,
                };
            }
        }
        seen <= unseen
    }

    pub async fn work<T: Send + 'static>(
        &self,
        rows: usize,
        task: impl FnOnce(&Work) -> relgo_core::Result<T> + Send + 'static,
    ) -> Result<T> {
        blocking(&self.pool, self.session.config().target_partitions(), rows, task).await
    }

    pub(super) fn columns<S: AsRef<str>>(&self, table: TableId, names: &[S]) -> Result<Columns> {
        let version = self.table(table);
        let positions =
            names.iter().map(|name| self.graph.column(table, &version.schema, name.as_ref()));
        Ok(Columns::of(version, positions.collect::<Result<_>>()?))
    }

    /// How the ids of the rows of `table` differ from their positions.
    pub fn placement(&self, table: TableId) -> &Placement {
        &self.table(table).identity.placement
    }

    pub(super) fn reading(&self, table: TableId) -> Reading<'_> {
        let (name, seen) = (&self.graph.elements[table].table.table, &self.pinned[&table].0);
        Reading { name, seen, session: self.session, pool: &self.pool }
    }

    async fn filled(&self, table: TableId) -> Result<&Table> {
        if self.graph.elements[table].is_implied() {
            self.table(table).fill(self.implied_rows(table)).await?;
        }
        Ok(self.table(table))
    }

    /// These columns of all rows, in the order of their ids.
    pub(super) async fn read(&self, table: TableId, columns: &[usize]) -> Result<Loaded> {
        self.filled(table).await?.read(columns, self.reading(table)).await
    }

    /// The same in the table's own order.
    async fn read_pieces(&self, table: TableId, columns: &[usize]) -> Result<Loaded> {
        self.filled(table).await?.read_pieces(columns, None, self.reading(table)).await
    }

    pub(super) fn purpose(&self, table: TableId) -> String {
        format!(
            "the index of \"{}\" in graph \"{}\"",
            self.graph.elements[table].alias, self.graph.name.table
        )
    }

    pub fn column_type(&self, table: TableId, name: &str) -> Result<&DataType> {
        let schema = &self.table(table).schema;
        Ok(schema.field(self.graph.column(table, schema, name)?).data_type())
    }
}
