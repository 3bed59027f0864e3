//! Gets the parts of a graph's index, and builds those that are missing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, UInt32Array, new_empty_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, exec_err, plan_datafusion_err};
use datafusion::logical_expr::Expr;
use futures::future::{try_join, try_join_all};
use relgo_core::Work;
use relgo_core::index::{
    Adjacency, KeyFault, Numbering, Orientation, Rebase, Referenced, References, Slots, check_size,
    resolve,
};

use super::parts::{Columns, EndKey, Key, Order, Values};
use super::table::{Loaded, Reading, count_rows};
use super::{EvictingPool, Snapshot, Table, blocking};
use crate::error::{from_core, into_core};
use crate::graph::types::{compared_as, keeps_order};
use crate::graph::{End, Graph, TableId};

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
    pinned: BTreeMap<TableId, super::snapshot::Pinned>,
}

fn strict_cast(array: &ArrayRef, to: &DataType) -> relgo_core::Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(into_core)
}

impl<'a> Indexer<'a> {
    /// Pins element tables, each with the columns that the query reads besides keys and references.
    pub async fn open(
        graph: &'a Graph,
        mut needs: BTreeMap<TableId, Vec<&'a str>>,
        snapshot: &'a Snapshot,
        session: &'a dyn Session,
    ) -> Result<Self> {
        for table in needs.keys().copied().collect::<Vec<_>>() {
            for end in graph.elements[table].ends.iter().flatten() {
                needs.entry(table).or_default().extend(end.columns.iter().map(String::as_str));
                needs
                    .entry(end.vertex)
                    .or_default()
                    .extend(end.referenced.iter().map(String::as_str));
            }
        }
        // Element tables that are one table are read together.
        let mut groups: BTreeMap<_, (Vec<_>, Vec<_>)> = BTreeMap::new();
        for (&table, names) in &needs {
            let element = &graph.elements[table];
            let key = element.key.iter().map(String::as_str).filter(|_| !element.is_edge());
            let group = groups.entry((&element.table, element.is_static)).or_default();
            group.0.push(table);
            group.1.extend(names.iter().copied().chain(key).map(|name| (table, name)));
        }
        let mut pinned = BTreeMap::new();
        for ((_, is_static), (tables, names)) in groups {
            let provider = graph.provider(tables[0], session).await?;
            let schema = provider.schema();
            let columns = names
                .iter()
                .map(|&(table, name)| graph.column(table, &schema, name))
                .collect::<Result<Vec<_>>>()?;
            let version = snapshot.pin(&provider, is_static, &columns, session).await?;
            pinned.extend(
                tables
                    .into_iter()
                    .map(|table| (table, (Arc::clone(&provider), Arc::clone(&version)))),
            );
        }
        let pool = EvictingPool::new(&session.runtime_env().memory_pool, &snapshot.store);
        Ok(Self { graph, session, snapshot, pool, pinned })
    }

    pub fn provider(&self, table: TableId) -> &Arc<dyn TableProvider> {
        &self.pinned[&table].0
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

    fn columns<S: AsRef<str>>(&self, table: TableId, names: &[S]) -> Result<Columns> {
        let version = self.table(table);
        Ok((
            version.id,
            names
                .iter()
                .map(|name| self.graph.column(table, &version.schema, name.as_ref()))
                .collect::<Result<_>>()?,
        ))
    }

    async fn read(&self, table: TableId, columns: &[usize]) -> Result<Loaded> {
        let (provider, version) = &self.pinned[&table];
        let name = &self.graph.elements[table].table.table;
        version
            .read(columns, Reading { name, provider, session: self.session, pool: &self.pool })
            .await
    }

    async fn rows(&self, table: TableId) -> Result<usize> {
        match self.table(table).rows.get() {
            Some(&rows) => Ok(rows),
            None => Ok(count_rows(&Box::pin(self.read(table, &[])).await?.batches)),
        }
    }

    fn purpose(&self, table: TableId) -> String {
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
            .snapshot
            .store
            .parts
            .get(Key::Numbering(key.clone()), &[self.table(table)], build)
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

    fn end_key(&self, table: TableId, end: &End) -> Result<EndKey> {
        let key = self.columns(end.vertex, &self.graph.elements[end.vertex].key)?.1;
        Ok((self.columns(table, &end.columns)?, self.columns(end.vertex, &end.referenced)?, key))
    }

    fn end_keys(&self, table: TableId) -> Result<[EndKey; 2]> {
        let [source, destination] = self.ends(table);
        Ok([self.end_key(table, source)?, self.end_key(table, destination)?])
    }

    fn ends(&self, table: TableId) -> &'a [End; 2] {
        self.graph.elements[table].ends.as_ref().expect("an edge table")
    }

    /// The types in which a reference is compared, and whether it then names one vertex at most.
    fn compared(&self, table: TableId, end: &End) -> Result<(Vec<DataType>, bool)> {
        let (mut types, mut unique) = (Vec::new(), self.graph.refers_to_key(end));
        for (own, other) in end.columns.iter().zip(&end.referenced) {
            let (from, to) = (self.column_type(table, own)?, self.column_type(end.vertex, other)?);
            let common = compared_as(from, to).ok_or_else(|| {
                plan_datafusion_err!("{}: {from} cannot be compared with {to}", self.purpose(table))
            })?;
            unique &= keeps_order(to, &common);
            types.push(common);
        }
        Ok((types, unique))
    }

    /// Whether each row of an edge table is one edge at most.
    pub fn edges_are_rows(&self, table: TableId) -> Result<bool> {
        Ok(self.compared(table, &self.ends(table)[0])?.1
            && self.compared(table, &self.ends(table)[1])?.1)
    }

    /// Finds the vertices that `loaded`, the referring columns of some rows, refer to.
    async fn resolve(&self, table: TableId, end: &End, loaded: Loaded) -> Result<References> {
        let (types, unique) = self.compared(table, end)?;
        let names = end.referenced.iter().zip(&types);
        let targets =
            try_join_all(names.map(|(name, to)| self.column(end.vertex, name, to.clone()))).await?;
        let (ascending, purpose) = (unique && types.len() == 1, self.purpose(table));
        let rows = count_rows(&loaded.batches) + targets[0].array.len();
        self.work(rows, move |work| {
            let typed = |batch: &RecordBatch| {
                batch
                    .columns()
                    .iter()
                    .zip(&types)
                    .map(|(column, to)| strict_cast(column, to))
                    .collect()
            };
            let batches =
                loaded.batches.iter().map(typed).collect::<relgo_core::Result<Vec<Vec<_>>>>()?;
            let columns: Vec<_> = targets.iter().map(|values| Arc::clone(&values.array)).collect();
            let references =
                resolve(&batches, Referenced { columns: &columns, ascending }, &purpose, work);
            drop(loaded);
            references
        })
        .await
    }

    /// One end of every row of an edge table.
    pub async fn references(&self, table: TableId, side: usize) -> Result<Arc<References>> {
        let end = &self.ends(table)[side];
        let key = self.end_key(table, end)?;
        let build = || async {
            if key.0 == key.1 && key.1.1 == key.2 {
                let (numbering, purpose) = (self.numbering(end.vertex).await?, self.purpose(table));
                return self
                    .work(numbering.count, move |work| References::own(&numbering, &purpose, work))
                    .await;
            }
            let (loaded, _) =
                try_join(self.read(table, &key.0.1), self.numbering(end.vertex)).await?;
            self.resolve(table, end, loaded).await
        };
        self.snapshot
            .store
            .parts
            .get(Key::References(key.clone()), &[self.table(table), self.table(end.vertex)], build)
            .await
    }

    fn with_vertices(&self, table: TableId) -> [&Arc<Table>; 3] {
        let [source, destination] = self.graph.elements[table].vertices(false);
        [table, source, destination].map(|table| self.table(table))
    }

    pub async fn slots(&self, table: TableId) -> Result<Arc<Slots>> {
        let build = || async {
            let ((source, destination), purpose) = (
                try_join(self.references(table, 0), self.references(table, 1)).await?,
                self.purpose(table),
            );
            let rows =
                if source.next.is_some() || destination.next.is_some() { usize::MAX } else { 0 };
            self.work(rows, move |work| Slots::new([source, destination], &purpose, work)).await
        };
        self.snapshot
            .store
            .parts
            .get(Key::Slots(self.end_keys(table)?), &self.with_vertices(table), build)
            .await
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

    /// The lists from the vertices of `from` to those of `to`, along `arms`: edge tables, each with
    /// whether it is followed backwards.
    pub async fn adjacency(
        &self,
        arms: &[(TableId, bool)],
        edges: &Space,
        [from, to]: [&Space; 2],
        patch: bool,
    ) -> Result<Adjacency> {
        // A term and its mirror image share one index.
        let mirrored = arms
            .first()
            .is_some_and(|&(table, reversed)| reversed && !arms.contains(&(table, false)));
        let [from, to] = if mirrored { [to, from] } else { [from, to] };
        let arms: Vec<_> =
            arms.iter().map(|&(table, reversed)| (table, reversed != mirrored)).collect();
        let placed = |&(table, reversed): &(TableId, bool)| {
            let [a, b] = self.graph.elements[table].vertices(reversed);
            let first = [(from, a), (to, b), (edges, table)]
                .map(|(space, table)| space.ids(table).expect("an arm fits its variables").start);
            (reversed && a == b && arms.contains(&(table, false)), first)
        };
        let key_for = |version: Option<u64>| {
            let keys = arms.iter().map(|arm| {
                let (mut ends, (skip_loops, first)) = (self.end_keys(arm.0)?, placed(arm));
                ends.iter_mut().for_each(|end| end.0.0 = version.unwrap_or(end.0.0));
                ends.rotate_left(usize::from(arm.1));
                Ok((ends, skip_loops, first))
            });
            keys.collect::<Result<_>>().map(|keys| Key::Adjacency(keys, [from.count(), to.count()]))
        };
        let oriented = |arm: &(TableId, bool), slots: Arc<Slots>, skipped: u32| {
            let (skip_loops, [first_from, first_to, first_edge]) = placed(arm);
            Orientation {
                slots,
                reversed: arm.1,
                skip_loops,
                first_from,
                first_to,
                first_edge: first_edge + skipped,
            }
        };
        let parts = &self.snapshot.store.parts;
        let build = || async {
            let purpose = arms.first().map_or_else(String::new, |arm| self.purpose(arm.0));
            if let Some(&(table, _)) =
                arms.first().filter(|first| patch && arms.iter().all(|arm| arm.0 == first.0))
                && let Some((base, added)) = &self.table(table).base
                && self.edges_are_rows(table)?
                && let Some(whole) = parts
                    .peek::<Adjacency>(&key_for(Some(base.id))?)
                    .filter(|whole| !whole.is_patched())
            {
                let (slots, skipped) = (
                    self.slots_of(table, added).await?,
                    self.rows(table).await? - count_rows(added),
                );
                let parts: Vec<_> = arms
                    .iter()
                    .map(|arm| oriented(arm, Arc::clone(&slots), skipped as u32))
                    .collect();
                return self
                    .work(count_rows(added), move |work| whole.appended(&parts, &purpose, work))
                    .await;
            }
            let slots = try_join_all(arms.iter().map(|arm| self.slots(arm.0))).await?;
            let parts: Vec<_> =
                arms.iter().zip(slots).map(|(arm, slots)| oriented(arm, slots, 0)).collect();
            let sizes = [from.count(), to.count()];
            arms.iter().for_each(|arm| self.table(arm.0).indexed.store(true, Ordering::Relaxed));
            self.work(edges.count() + sizes[0] + sizes[1], move |work| {
                Adjacency::new(&parts, sizes, &purpose, work)
            })
            .await
        };
        let tables: Vec<_> = edges
            .tables
            .iter()
            .chain(&from.tables)
            .chain(&to.tables)
            .map(|&table| self.table(table))
            .collect();
        let adjacency = parts.get(key_for(None)?, &tables, build).await?;
        Ok(if mirrored { adjacency.reversed() } else { Adjacency::clone(&adjacency) })
    }

    /// The slots of some rows of an edge table.
    async fn slots_of(&self, table: TableId, rows: &[RecordBatch]) -> Result<Arc<Slots>> {
        let side = async |end: &End| {
            let columns = self.columns(table, &end.columns)?.1;
            let batches = rows
                .iter()
                .map(|batch| batch.project(&columns))
                .collect::<std::result::Result<_, _>>()?;
            self.resolve(table, end, Loaded { batches, memory: Vec::new() }).await.map(Arc::new)
        };
        let (ends, purpose) = (
            [side(&self.ends(table)[0]).await?, side(&self.ends(table)[1]).await?],
            self.purpose(table),
        );
        self.work(0, move |work| Slots::new(ends, &purpose, work).map(Arc::new)).await
    }

    /// A column of every element of `table`.
    pub async fn column(
        &self,
        table: TableId,
        name: &str,
        data_type: DataType,
    ) -> Result<Arc<Values>> {
        self.values(table, Expr::Column(Column::new_unqualified(name)), data_type).await
    }

    /// An expression over the columns of `table`, for every element.
    pub async fn values(
        &self,
        table: TableId,
        expr: Expr,
        data_type: DataType,
    ) -> Result<Arc<Values>> {
        let (element, mut tables) = (&self.graph.elements[table], vec![self.table(table)]);
        let order = match element.is_edge() {
            false if self.numbering(table).await?.rows.is_none() => Order::Rows,
            false => Order::ByKey(self.columns(table, &element.key)?.1),
            true if self.edges_are_rows(table)? => Order::Rows,
            true => {
                tables = self.with_vertices(table).to_vec();
                Order::BySlots(Box::new(self.end_keys(table)?))
            }
        };
        let build = || async {
            let names: Vec<_> = expr.column_refs().into_iter().map(|column| &column.name).collect();
            let mut columns = self.columns(table, &names)?.1;
            columns.sort_unstable();
            let schema = DFSchema::try_from(self.table(table).schema.project(&columns)?)?;
            let physical = self.session.create_physical_expr(expr.clone(), &schema)?;
            let rows = match &order {
                Order::Rows => None,
                Order::ByKey(_) => self.numbering(table).await?.rows.clone(),
                Order::BySlots(_) => self.slots(table).await?.rows.clone(),
            };
            let (loaded, data_type) = (self.read(table, &columns).await?, data_type.clone());
            let purpose = format!(
                "the column {expr} of \"{}\" in graph \"{}\"",
                element.alias, self.graph.name.table
            );
            self.work(count_rows(&loaded.batches), move |work| {
                let mut pieces = vec![new_empty_array(&data_type)];
                for batch in &loaded.batches {
                    work.check()?;
                    let values = physical
                        .evaluate(batch)
                        .and_then(|values| values.into_array(batch.num_rows()));
                    pieces.push(strict_cast(&values.map_err(into_core)?, &data_type)?);
                }
                let rows = rows.map(|rows| UInt32Array::new(rows, None));
                let values =
                    joined(&pieces[usize::from(pieces.len() > 1)..], rows.as_ref(), &purpose, work);
                drop(loaded);
                values
            })
            .await
        };
        let key = Key::Values(
            self.table(table).id,
            order.clone(),
            Box::new(expr.clone()),
            data_type.clone(),
        );
        self.snapshot.store.parts.get(key, &tables, build).await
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
                let (columns, rows) =
                    ([Arc::clone(&keys[0].array)], vec![Arc::clone(&keys[1].array)]);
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

/// `pieces` as one array; with `rows`, those rows of it.
fn joined(
    pieces: &[ArrayRef],
    rows: Option<&UInt32Array>,
    purpose: &str,
    work: &Work,
) -> relgo_core::Result<Values> {
    let size = |array: &dyn Array| match array.as_string_view_opt() {
        Some(strings) => strings.len() * 16 + strings.total_buffer_bytes_used(),
        None => array
            .to_data()
            .get_slice_memory_size()
            .unwrap_or_else(|_| array.get_array_memory_size()),
    };
    let bytes = pieces.iter().map(|piece| size(piece)).sum::<usize>();
    let mut _memory = work.reserve(purpose, bytes * (1 + usize::from(rows.is_some())))?;
    let mut array = concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
    if let Some(rows) = rows {
        work.check()?;
        array = take(&array, rows, None)?;
    }
    // Views point into the pages that they were read from, once for each batch.
    if let Some(strings) = array.as_string_view_opt() {
        work.check()?;
        array = Arc::new(strings.gc());
    }
    _memory.resize(size(&array))?;
    Ok(Values { array, _memory })
}
