//! Gets the values of a property, in the order of its table's ids.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, make_array, new_empty_array,
};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::Expr;
use futures::future::BoxFuture;
use relgo_core::Room;

use super::Values;
use super::column::joined;
use super::index::{Indexer, strict_cast};
use super::key::{Key, Order};
use super::lens::circumstances;
use super::loaded::{Collector, Loaded};
use super::parts::Earlier;
use super::reading::count_rows;
use crate::error::{from_core, into_core};
use crate::graph::TableId;
use crate::graph::types::{decoded, refuse_async, simplifier};

const BATCH_ROWS: usize = 8192;

/// An expression over some columns of an element table.
struct Property<'a> {
    table: TableId,
    expr: &'a Expr,
    data_type: &'a DataType,
    columns: &'a [usize],
    order: &'a Order,
}

/// The values of `ids`, in pieces. Those of `written` come from `new`, one after another, and the others from
/// `old`. An id that neither has is a gap, and gets any value.
fn placed(
    ids: Range<usize>,
    written: &[Range<u32>],
    new: &[ArrayRef],
    old: Option<&ArrayRef>,
) -> relgo_core::Result<Vec<ArrayRef>> {
    let (mut pieces, mut done, known) =
        (vec![new[0].slice(0, 0)], ids.start, old.map_or(0, |old| old.len()));
    let any = new.iter().chain(old).find(|piece| !piece.is_empty());
    let (mut source, mut used) = (0, 0);
    for range in written
        .iter()
        .map(|range| range.start as usize..range.end as usize)
        .chain(std::iter::once(ids.end..ids.end))
    {
        let kept = done..range.start.min(known).max(done);
        pieces
            .extend(old.filter(|_| !kept.is_empty()).map(|old| old.slice(kept.start, kept.len())));
        if let Some(any) = any.filter(|_| kept.end < range.start) {
            pieces.push(take(any, &UInt32Array::from(vec![0; range.start - kept.end]), None)?);
        }
        let mut left = range.len();
        while left > 0 {
            let length = left.min(new[source].len() - used);
            pieces.push(new[source].slice(used, length));
            (left, used) = (left - length, used + length);
            if used == new[source].len() {
                (source, used) = (source + 1, 0);
            }
        }
        done = range.end;
    }
    Ok(pieces)
}

impl Indexer<'_> {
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
        let has_gaps = !self.placement(table).gaps.is_empty();
        let order = match element.is_edge() {
            false if self.vertex_ids(table).await?.rows.is_none() && !has_gaps => Order::Rows,
            false => Order::ByKey(self.columns(table, &element.key)?),
            true if self.edges_are_rows(table)? => Order::Rows,
            true => {
                tables = self.with_vertices(table).to_vec();
                Order::BySlots(Box::new(self.end_keys(table)?))
            }
        };
        let names: Vec<_> = expr.column_refs().into_iter().map(|column| &column.name).collect();
        let mut columns = self.columns(table, &names)?;
        columns.positions.sort_unstable();
        let is_column = expr.try_as_col().is_some();
        let circumstances =
            if is_column { String::new() } else { circumstances(self.session.config_options()) };
        let key = Key::Values(
            columns.clone(),
            order.clone(),
            Box::new(expr.clone()),
            data_type.clone(),
            circumstances,
        );
        let property = Property {
            table,
            expr: &expr,
            data_type: &data_type,
            columns: &columns.positions,
            order: &order,
        };
        // What a function gives may differ between processes, so only its inputs are saved.
        if self.saving_of(&tables).is_some() && !is_column {
            let (inputs, count) = self.inputs(&property).await?;
            return self
                .snapshot
                .store
                .parts
                .get(key, &tables, || self.values_from(&property, inputs, count))
                .await;
        }
        let patch = |earlier| self.patched_values(&property, earlier);
        self.part(&key, &tables, patch, || self.built_values(&property)).await
    }

    fn purpose_of(&self, property: &Property) -> String {
        let (alias, graph) = (&self.graph.elements[property.table].alias, &self.graph.name.table);
        format!("the column {} of \"{alias}\" in graph \"{graph}\"", property.expr)
    }

    async fn built_values(&self, property: &Property<'_>) -> Result<Values> {
        let (table, purpose) = (property.table, self.purpose_of(property));
        let (numbering, slots) = match property.order {
            Order::Rows => (None, None),
            Order::ByKey(_) => {
                (Some(self.vertex_ids(table).await?).filter(|ids| ids.rows.is_some()), None)
            }
            Order::BySlots(_) => (None, self.slots(table).await?.rows.clone()),
        };
        let loaded = self.read(table, property.columns).await?;
        let count = count_rows(&loaded.batches);
        let (count, present) = match property.order {
            Order::ByKey(_) => (count, std::iter::once(0..count as u32).collect()),
            _ => self.ids_of_rows(table, count),
        };
        let (pieces, held) = self.evaluate(property, loaded).await?;
        self.work(count, move |work| {
            let by_key =
                numbering.map(|ids| Room::collect(ids.count, ids.row_of_each(), &purpose, work));
            let rows = by_key.transpose()?.map(ScalarBuffer::from).or(slots);
            let values =
                joined(&placed(0..count, &present, &pieces, None)?, rows.as_ref(), &purpose, work);
            drop(held);
            values
        })
        .await
    }

    /// For a table with so many `rows`, the number of its ids, and those that the rows have.
    fn ids_of_rows(&self, table: TableId, rows: usize) -> (usize, Vec<Range<u32>>) {
        let count = rows + self.placement(table).missing();
        (count, self.placement(table).present(0..count as u32))
    }

    /// The values of an `earlier` version, with those of the rows that have been written since.
    async fn patched_values(
        &self,
        property: &Property<'_>,
        earlier: Earlier<Values>,
    ) -> Result<Option<Arc<Values>>> {
        let (version, old) = (self.table(property.table), earlier.part);
        let since = |columns: &[usize]| version.changes_since(earlier.version, columns);
        let (changes, is_by_id) = match property.order {
            Order::Rows => (since(property.columns), true),
            Order::ByKey(key) => (
                since(&[property.columns, &key.positions].concat())
                    .filter(|changes| changes.keeps_vertices()),
                false,
            ),
            Order::BySlots(_) => return Ok(None),
        };
        let Some(changes) = changes else { return Ok(None) };
        let count = version
            .layout
            .get()
            .filter(|_| is_by_id)
            .map_or(old.count() + changes.rows_written(), |layout| layout.count);
        if changes.written.is_empty() && count == old.count() {
            return Ok(Some(old));
        }
        let loaded =
            version.read_written(property.columns, &changes, self.reading(property.table)).await?;
        let ((pieces, held), purpose) =
            (self.evaluate(property, loaded).await?, self.purpose_of(property));
        let copied =
            if changes.rewrites || !old.grows_in_place() { count } else { changes.rows_written() };
        self.work(copied, move |work| {
            let from = |start| placed(start..count, &changes.written, &pieces, Some(old.array()));
            let values = match (is_by_id, changes.rewrites) {
                (true, true) => joined(&from(0)?, None, &purpose, work),
                (true, false) => old.appended(&from(old.count())?, &purpose, work),
                (false, _) => old.appended(&pieces, &purpose, work),
            };
            drop(held);
            values.map(|values| Some(Arc::new(values)))
        })
        .await
    }

    fn schema_of(&self, property: &Property) -> Result<SchemaRef> {
        Ok(Arc::new(self.table(property.table).schema.project(property.columns)?))
    }

    /// The columns that `property` reads, and the number of its table's ids.
    fn inputs<'b>(
        &'b self,
        property: &'b Property,
    ) -> BoxFuture<'b, Result<(Vec<Arc<Values>>, usize)>> {
        Box::pin(async move {
            let mut inputs = Vec::new();
            for field in self.schema_of(property)?.fields() {
                inputs.push(
                    self.column(property.table, field.name(), decoded(field.data_type())).await?,
                );
            }
            Ok((inputs, self.count(property.table).await?))
        })
    }

    /// The values of `property` for so many ids, from those of its columns.
    async fn values_from(
        &self,
        property: &Property<'_>,
        inputs: Vec<Arc<Values>>,
        count: usize,
    ) -> Result<Values> {
        let present = match property.order {
            Order::Rows => self.placement(property.table).present(0..count as u32),
            _ => std::iter::once(0..count as u32).collect(),
        };
        let (schema, purpose, mut batches) =
            (self.schema_of(property)?, self.purpose_of(property), Vec::new());
        for ids in &present {
            for start in (ids.start as usize..ids.end as usize).step_by(BATCH_ROWS) {
                let rows = BATCH_ROWS.min(ids.end as usize - start);
                let pieces = inputs.iter().zip(schema.fields()).map(|(values, field)| {
                    strict_cast(&values.array().slice(start, rows), field.data_type())
                        .map_err(from_core)
                });
                let options = RecordBatchOptions::new().with_row_count(Some(rows));
                batches.push(RecordBatch::try_new_with_options(
                    Arc::clone(&schema),
                    pieces.collect::<Result<_>>()?,
                    &options,
                )?);
            }
        }
        let (pieces, held) = self.evaluate(property, Loaded::of(batches)).await?;
        self.work(count, move |work| {
            let values = joined(&placed(0..count, &present, &pieces, None)?, None, &purpose, work);
            drop(held);
            values
        })
        .await
    }

    /// `property` for the rows of `loaded`, in one piece or more, and what keeps their memory reserved.
    async fn evaluate(
        &self,
        property: &Property<'_>,
        loaded: Loaded,
    ) -> Result<(Vec<ArrayRef>, Loaded)> {
        let (schema, data_type) = (self.schema_of(property)?, property.data_type.clone());
        let pieces = |held: Loaded| {
            let pieces = held.batches.iter().map(|batch| Arc::clone(batch.column(0)));
            (pieces.chain([new_empty_array(property.data_type)]).collect(), held)
        };
        if property.expr.try_as_col().is_some()
            && loaded.batches.iter().all(|batch| *batch.column(0).data_type() == data_type)
        {
            return Ok(pieces(loaded));
        }
        let schema = Arc::new(DFSchema::try_from(schema)?);
        refuse_async(property.expr, "a property")?;
        let simplifier = simplifier(Arc::clone(&schema), self.session);
        let simple = simplifier.simplify(simplifier.coerce(property.expr.clone(), &schema)?)?;
        let physical = self.session.create_physical_expr(simple, &schema)?;
        let (promised, pool, purpose) = (
            physical.data_type(schema.inner())?,
            Arc::clone(&self.pool),
            self.purpose_of(property),
        );
        let evaluated = self.work(count_rows(&loaded.batches), move |work| {
            let mut results = Collector::new(&pool, purpose);
            for batch in loaded.batches {
                work.check()?;
                let values = physical
                    .evaluate(&batch)
                    .and_then(|values| values.into_array(batch.num_rows()));
                let values = strict_cast(
                    &in_promised_zone(values.map_err(into_core)?, &promised)?,
                    &data_type,
                )?;
                results
                    .push(RecordBatch::try_from_iter_with_nullable([("values", values, true)])?)
                    .map_err(into_core)?;
            }
            drop(loaded.memory);
            results.finish().map_err(into_core)
        });
        evaluated.await.map(pieces)
    }
}

/// DataFusion's `to_timestamp` leaves the time zone off the instants that it parses, and a cast would move them.
fn in_promised_zone(array: ArrayRef, promised: &DataType) -> relgo_core::Result<ArrayRef> {
    match (array.data_type(), promised) {
        (DataType::Timestamp(unit, None), DataType::Timestamp(same, Some(_))) if unit == same => {
            Ok(make_array(array.into_data().into_builder().data_type(promised.clone()).build()?))
        }
        _ => Ok(array),
    }
}
