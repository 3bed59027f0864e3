//! Gets the values of a property, in the order of its table's ids.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array, new_empty_array};
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::Expr;
use relgo_core::Work;

use super::index::{Indexer, strict_cast};
use super::parts::{Key, Order, Values};
use super::table::count_rows;
use crate::error::into_core;
use crate::graph::TableId;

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
}

/// `pieces` as one array; with `rows`, those rows of it.
pub(super) fn joined(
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
