//! Gets the values of a property, in the order of its table's ids.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, make_array,
    new_empty_array,
};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema, DataFusionError, Result};
use datafusion::logical_expr::Expr;
use futures::future::BoxFuture;
use relgo_core::Work;

use super::index::{Indexer, strict_cast};
use super::lens::circumstances;
use super::parts::{Key, Order, Values};
use super::reading::{Loaded, count_rows};
use super::saved::Wanted;
use crate::error::{from_core, into_core};
use crate::graph::TableId;
use crate::graph::types::{decoded, refuse_async, simplifier};

const BATCH_ROWS: usize = 8192;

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
        let order = match element.is_edge() {
            false if self.numbering(table).await?.rows.is_none() => Order::Rows,
            false => Order::ByKey(self.columns(table, &element.key)?.1),
            true if self.edges_are_rows(table)? => Order::Rows,
            true => {
                tables = self.with_vertices(table).to_vec();
                Order::BySlots(Box::new(self.end_keys(table)?))
            }
        };
        let key = Key::Values(
            self.table(table).id,
            order.clone(),
            Box::new(expr.clone()),
            data_type.clone(),
            match expr.try_as_col() {
                Some(_) => String::new(),
                None => circumstances(self.session.config_options()),
            },
        );
        let columns = || {
            let names: Vec<_> = expr.column_refs().into_iter().map(|column| &column.name).collect();
            let mut columns = self.columns(table, &names)?.1;
            columns.sort_unstable();
            Ok::<_, DataFusionError>(columns)
        };
        // What a function gives may differ between processes, so only its inputs are saved.
        if self.saving.is_some() && expr.try_as_col().is_none() {
            let (columns, parts) = (columns()?, &self.snapshot.store.parts);
            let loaded = self.in_order(table, &columns).await?;
            return parts
                .get(key, &tables, || {
                    self.evaluate(table, &expr, &data_type, &columns, loaded, None)
                })
                .await;
        }
        let build = || async {
            let rows = match &order {
                Order::Rows => None,
                Order::ByKey(_) => self.numbering(table).await?.rows.clone(),
                Order::BySlots(_) => self.slots(table).await?.rows.clone(),
            };
            let columns = columns()?;
            self.evaluate(
                table,
                &expr,
                &data_type,
                &columns,
                self.read(table, &columns).await?,
                rows,
            )
            .await
        };
        self.part(key, &tables, Wanted::ForItself, build).await
    }

    /// Columns of `table`, in the order of its ids.
    fn in_order<'b>(
        &'b self,
        table: TableId,
        columns: &'b [usize],
    ) -> BoxFuture<'b, Result<Loaded>> {
        Box::pin(async move {
            let (schema, mut arrays) =
                (Arc::new(self.table(table).schema.project(columns)?), Vec::new());
            for field in schema.fields() {
                arrays.push(self.column(table, field.name(), decoded(field.data_type())).await?);
            }
            let (count, mut batches) = (self.space(&[table]).await?.count(), Vec::new());
            for start in (0..count).step_by(BATCH_ROWS) {
                let rows = BATCH_ROWS.min(count - start);
                let pieces = arrays.iter().zip(schema.fields()).map(|(values, field)| {
                    strict_cast(&values.array.slice(start, rows), field.data_type())
                        .map_err(from_core)
                });
                let options = RecordBatchOptions::new().with_row_count(Some(rows));
                batches.push(RecordBatch::try_new_with_options(
                    Arc::clone(&schema),
                    pieces.collect::<Result<_>>()?,
                    &options,
                )?);
            }
            Ok(Loaded { batches, memory: Vec::new() })
        })
    }

    /// `expr` of `loaded`, which has `columns`; with `rows`, of those rows.
    async fn evaluate(
        &self,
        table: TableId,
        expr: &Expr,
        data_type: &DataType,
        columns: &[usize],
        loaded: Loaded,
        rows: Option<ScalarBuffer<u32>>,
    ) -> Result<Values> {
        let schema = Arc::new(DFSchema::try_from(self.table(table).schema.project(columns)?)?);
        refuse_async(expr, "a property")?;
        let simplifier = simplifier(Arc::clone(&schema), self.session);
        let simple = simplifier.simplify(simplifier.coerce(expr.clone(), &schema)?)?;
        let (physical, data_type) =
            (self.session.create_physical_expr(simple, &schema)?, data_type.clone());
        let promised = physical.data_type(schema.inner())?;
        let purpose = format!(
            "the column {expr} of \"{}\" in graph \"{}\"",
            self.graph.elements[table].alias, self.graph.name.table
        );
        self.work(count_rows(&loaded.batches), move |work| {
            let mut pieces = vec![new_empty_array(&data_type)];
            for batch in &loaded.batches {
                work.check()?;
                let values =
                    physical.evaluate(batch).and_then(|values| values.into_array(batch.num_rows()));
                pieces.push(strict_cast(
                    &in_promised_zone(values.map_err(into_core)?, &promised)?,
                    &data_type,
                )?);
            }
            let rows = rows.map(|rows| UInt32Array::new(rows, None));
            let values =
                joined(&pieces[usize::from(pieces.len() > 1)..], rows.as_ref(), &purpose, work);
            drop(loaded);
            values
        })
        .await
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

/// The bytes that `array` would take on its own.
pub(super) fn size(array: &dyn Array) -> usize {
    let texts = array.as_string_view_opt().map(|texts| texts.total_buffer_bytes_used());
    match texts.or_else(|| array.as_binary_view_opt().map(|bytes| bytes.total_buffer_bytes_used()))
    {
        Some(bytes) => array.len() * 16 + bytes,
        None => array
            .to_data()
            .get_slice_memory_size()
            .unwrap_or_else(|_| array.get_array_memory_size()),
    }
}

/// A type for all of `pieces` together. Their own may have offsets that are too narrow for `bytes`.
fn roomy_type(data_type: &DataType, bytes: usize) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => roomy_type(values, usize::MAX),
        DataType::Utf8 if bytes > i32::MAX as usize => DataType::Utf8View,
        DataType::Binary if bytes > i32::MAX as usize => DataType::BinaryView,
        other => other.clone(),
    }
}

/// `pieces` as one array; with `rows`, those rows of it. Its type is theirs, unless they are too many for that.
pub(super) fn joined(
    pieces: &[ArrayRef],
    rows: Option<&UInt32Array>,
    purpose: &str,
    work: &Work,
) -> relgo_core::Result<Values> {
    let bytes = pieces.iter().map(|piece| size(piece)).sum::<usize>();
    let mut _memory = work.reserve(purpose, bytes * (1 + usize::from(rows.is_some())))?;
    // Rows that are taken may repeat.
    let taken = |rows: &UInt32Array| {
        rows.len() * bytes.div_ceil(pieces.iter().map(|piece| piece.len()).sum::<usize>().max(1))
    };
    let data_type = roomy_type(pieces[0].data_type(), rows.map_or(0, taken).max(bytes));
    let pieces = pieces
        .iter()
        .map(|piece| strict_cast(piece, &data_type))
        .collect::<relgo_core::Result<Vec<_>>>()?;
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
    Ok(Values::new(array, _memory))
}
