//! Gets the parts of a graph's index, and builds those that are missing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::datasource::empty::EmptyTable;
use futures::future::try_join_all;
use relgo_core::Work;
use relgo_core::index::{KeyFault, Numbering, Rebase, Referenced, check_size, resolve};

use super::identity::{Fingerprint, Identity, of_rows};
use super::lens::SeenTable;
use super::parts::{Columns, Key, Rows};
use super::properties::joined;
use super::reading::{Loaded, Reading, count_rows};
use super::saved::{Location, Saving, Wanted};
use super::{EvictingPool, Snapshot, Table, blocking};
use crate::error::{from_core, into_core};
use crate::graph::{Graph, TableId, is_input};
use crate::settings::Settings;

/// The ids of a variable: those of its tables, one table after another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Space {
    pub tables: Vec<TableId>,
    /// The first id of each table, and then the number of ids.
    pub starts: Vec<u32>,
}

impl Space {
    pub fn count(&self) -> usize {
        self.starts.last().map_or(0, |&count| count as usize)
    }

    /// The ids of `table`.
    pub fn ids(&self, table: TableId) -> Option<std::ops::Range<u32>> {
        self.tables
            .binary_search(&table)
            .ok()
            .map(|index| self.starts[index]..self.starts[index + 1])
    }

    /// The position of the table that `id` belongs to, and its id there.
    #[inline]
    pub fn locate(&self, id: u32) -> (usize, usize) {
        let index = self.starts.partition_point(|&start| start <= id) - 1;
        (index, (id - self.starts[index]) as usize)
    }

    pub fn rebase_to(&self, other: &Self) -> Rebase {
        let runs = self.tables.iter().filter_map(|&table| {
            let (here, there) = (self.ids(table)?, other.ids(table)?);
            Some((here.start, here.end - here.start, there.start))
        });
        Rebase { runs: runs.collect() }
    }
}

/// One query's view of one graph's index.
pub(crate) struct Indexer<'a> {
    pub graph: &'a Graph,
    pub session: &'a dyn Session,
    pub snapshot: &'a Snapshot,
    pub pool: Arc<EvictingPool>,
    pub(super) pinned: BTreeMap<TableId, super::snapshot::Pinned>,
    pub saving: Option<Arc<Saving>>,
}

pub(super) fn strict_cast(array: &ArrayRef, to: &DataType) -> relgo_core::Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(into_core)
}

impl<'a> Indexer<'a> {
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
        let pool = EvictingPool::new(&session.runtime_env().memory_pool, &snapshot.store);
        let is_passing = snapshot.store.is_in_database.load(Ordering::Relaxed)
            && pinned.values().any(|(_, table): &(_, Arc<Table>)| {
                !table.is_lasting() && !table.identity.is_input()
            });
        let location =
            Settings::of(session.config_options()).index_location.0.filter(|_| !is_passing);
        let location =
            location.map(|text| Location::new(&text, session.runtime_env())).transpose()?;
        let saving = location.map(|location| Saving::new(location, false, &pool));
        let mut indexer = Self { graph, session, snapshot, pool, pinned, saving };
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
        let pool = EvictingPool::new(&session.runtime_env().memory_pool, &snapshot.store);
        let saving = Some(Saving::new(location, true, &pool));
        Self { graph, session, snapshot, pool, pinned, saving }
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
            let loaded = self.read(table, columns).await?;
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

    pub async fn work<T: Send + 'static>(
        &self,
        rows: usize,
        task: impl FnOnce(&Work) -> relgo_core::Result<T> + Send + 'static,
    ) -> Result<T> {
        blocking(&self.pool, self.session.config().target_partitions(), rows, task).await
    }

    pub(super) fn columns<S: AsRef<str>>(&self, table: TableId, names: &[S]) -> Result<Columns> {
        let version = self.table(table);
        Ok((
            version.id,
            names
                .iter()
                .map(|name| self.graph.column(table, &version.schema, name.as_ref()))
                .collect::<Result<_>>()?,
        ))
    }

    pub(super) async fn read(&self, table: TableId, columns: &[usize]) -> Result<Loaded> {
        let (seen, version) = &self.pinned[&table];
        let name = &self.graph.elements[table].table.table;
        if self.graph.elements[table].is_implied() {
            version.fill(self.implied_rows(table)).await?;
        }
        version.read(columns, Reading { name, seen, session: self.session, pool: &self.pool }).await
    }

    pub(super) async fn rows(&self, table: TableId) -> Result<usize> {
        let version = self.table(table);
        if let Some(&rows) = version.rows.get().filter(|_| self.saving.is_none()) {
            return Ok(rows);
        }
        let count = || async {
            match version.rows.get() {
                Some(&rows) => Ok(Rows(rows)),
                None => Ok(Rows(count_rows(&self.read(table, &[]).await?.batches))),
            }
        };
        Ok(self.part(Key::Rows(version.id), &[version], Wanted::ForItself, count).await?.0)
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

    /// The ids of a vertex table. A duplicate or NULL key is an error.
    pub async fn numbering(&self, table: TableId) -> Result<Arc<Numbering>> {
        let element = &self.graph.elements[table];
        let key = self.columns(table, &element.key)?;
        let build = || async {
            let (loaded, purpose) = (self.read(table, &key.1).await?, self.purpose(table));
            let (rows, width) = (count_rows(&loaded.batches), key.1.len());
            let number = move |work: &Work| {
                let columns = (0..width).filter(|_| rows > 0).map(|column| {
                    let pieces: Vec<_> = loaded
                        .batches
                        .iter()
                        .map(|batch| Arc::clone(batch.column(column)))
                        .collect();
                    joined(&pieces, None, &purpose, work)
                });
                let columns = columns.collect::<relgo_core::Result<Vec<_>>>()?;
                Numbering::new(
                    rows,
                    &columns.iter().map(|values| Arc::clone(&values.array)).collect::<Vec<_>>(),
                    &purpose,
                    work,
                )
            };
            self.work(rows, number).await
        };
        let numbering = self
            .part(Key::Numbering(key.clone()), &[self.table(table)], Wanted::ForItself, build)
            .await?;
        let Some(fault @ (KeyFault::Null(mut row) | KeyFault::Duplicate(mut row))) =
            numbering.fault
        else {
            return Ok(numbering);
        };
        let mut shown = Vec::new();
        for batch in Box::pin(self.read(table, &key.1)).await?.batches {
            if row < batch.num_rows() {
                shown = batch
                    .columns()
                    .iter()
                    .map(|c| Ok(ScalarValue::try_from_array(c, row)?.to_string()))
                    .collect::<Result<_>>()?;
                break;
            }
            row -= batch.num_rows();
        }
        let problem = if matches!(fault, KeyFault::Null(_)) {
            "has a NULL in it"
        } else {
            "occurs more than once"
        };
        let (graph, name, columns) =
            (&self.graph.name.table, &element.table.table, element.key.join(", "));
        exec_err!(
            "the key ({columns}) = ({}) of table \"{name}\" {problem}, so it cannot identify a vertex of graph \"{graph}\"",
            shown.join(", ")
        )
    }

    /// The ids of a variable that ranges over `tables`, which are sorted.
    pub async fn space(&self, tables: &[TableId]) -> Result<Space> {
        let mut starts = vec![0];
        for &table in tables {
            let count = match self.graph.elements[table].is_edge() {
                false => self.numbering(table).await?.count,
                true if self.edges_are_rows(table)? => self.rows(table).await?,
                true => self.slots(table).await?.source.len(),
            };
            let total = count + starts[starts.len() - 1] as usize;
            check_size(total, "a variable of the pattern").map_err(from_core)?;
            starts.push(total as u32);
        }
        Ok(Space { tables: tables.to_vec(), starts })
    }

    /// Whether no two vertices of these tables, which have keys of one column, have equal keys.
    pub async fn keys_are_disjoint(
        &self,
        tables: [TableId; 2],
        data_type: &DataType,
    ) -> Result<bool> {
        let key = |table: TableId| &self.graph.elements[table].key;
        let build = || async {
            let keys = try_join_all(
                tables.map(|table| self.column(table, &key(table)[0], data_type.clone())),
            )
            .await?;
            let purpose = self.purpose(tables[0]);
            self.work(keys[0].array.len() + keys[1].array.len(), move |work| {
                let (columns, rows) = (
                    [Arc::clone(&keys[0].array)],
                    vec![strict_cast(&keys[1].array, keys[0].array.data_type())?],
                );
                let found = resolve(
                    &[rows],
                    Referenced { columns: &columns, ascending: false },
                    &purpose,
                    work,
                )?;
                Ok(found.dangling == found.first.len())
            })
            .await
        };
        let columns =
            [self.columns(tables[0], key(tables[0]))?, self.columns(tables[1], key(tables[1]))?];
        Ok(*self
            .snapshot
            .store
            .parts
            .get(Key::Disjoint(columns, data_type.clone()), &tables.map(|t| self.table(t)), build)
            .await?)
    }
}
