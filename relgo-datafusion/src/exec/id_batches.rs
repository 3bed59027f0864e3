//! Chunks of ids as the record batches that pass between steps which are not fused.
//!
//! A batch has a column for each variable, and then the weights. A path is a list: its first vertex,
//! how many values were carried along it, four numbers for each of those, and three for each edge.
//! A variable that a step has not had to bind is all NULL.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListBuilder, RecordBatch, UInt32Array, UInt32Builder, UInt64Array,
    new_null_array,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type, UInt64Type};
use datafusion::common::Result;
use relgo_core::plan::PlannedStep;
use relgo_core::{Chunk, Column, TraceStep, Traces};

use crate::logical::Match;

/// The variables in the output of `step`.
pub(super) fn columns_of(step: &PlannedStep) -> Vec<Column> {
    let mut columns = [&step.carried[..], &step.writes].concat();
    columns.sort_unstable();
    columns.dedup();
    columns
}

pub(super) fn schema_of(step: &PlannedStep, matching: &Match) -> SchemaRef {
    let field = |column: Column| {
        let is_path = matching.all_paths().any(|path| path.trace == column);
        let data_type =
            if is_path { DataType::new_list(DataType::UInt32, true) } else { DataType::UInt32 };
        Field::new(matching.variable_name(column), data_type, true)
    };
    let weight = Field::new("#weight", DataType::UInt64, false);
    Arc::new(Schema::new(
        columns_of(step).into_iter().map(field).chain([weight]).collect::<Vec<_>>(),
    ))
}

fn paths_to_lists(chunk: &Chunk, column: Column) -> ArrayRef {
    let mut lists = ListBuilder::new(UInt32Builder::new());
    for row in 0..chunk.len {
        let ((first, steps), carried) = (chunk.trace(column, row), chunk.carried(column, row));
        let quarters =
            carried.iter().flat_map(|number| [96, 64, 32, 0].map(|low| (number >> low) as u32));
        let numbers = steps.iter().flat_map(|step| {
            [u32::from(step.segment) << 16 | u32::from(step.hop), step.edge, step.vertex]
        });
        lists.append_value(
            [first, carried.len() as u32].into_iter().chain(quarters).chain(numbers).map(Some),
        );
    }
    Arc::new(lists.finish())
}

pub(super) fn to_batch(
    chunk: &Chunk,
    step: &PlannedStep,
    schema: &SchemaRef,
) -> Result<RecordBatch> {
    let array = |(column, field): (Column, &Arc<Field>)| match field.data_type() {
        data_type if chunk.columns[column].is_empty() => new_null_array(data_type, chunk.len),
        DataType::UInt32 => Arc::new(UInt32Array::from(chunk.columns[column].clone())),
        _ => paths_to_lists(chunk, column),
    };
    let weights =
        Arc::new(UInt64Array::from_iter_values((0..chunk.len).map(|row| chunk.weight(row))));
    let arrays = columns_of(step).into_iter().zip(schema.fields()).map(array).chain([weights as _]);
    Ok(RecordBatch::try_new(Arc::clone(schema), arrays.collect())?)
}

/// The rows that `step` has made, in a chunk with room for `width` variables.
pub(super) fn to_chunk(batch: &RecordBatch, step: &PlannedStep, width: usize) -> Chunk {
    let mut chunk = Chunk { len: batch.num_rows(), ..Chunk::new(width) };
    for (column, array) in columns_of(step)
        .into_iter()
        .zip(batch.columns())
        .filter(|(_, array)| array.null_count() == 0)
    {
        let Some(lists) = array.as_list_opt::<i32>() else {
            chunk.columns[column] = array.as_primitive::<UInt32Type>().values().to_vec();
            continue;
        };
        let mut traces = Traces::default();
        for path in lists.iter().flatten() {
            let numbers = path.as_primitive::<UInt32Type>().values();
            let step = |&[place, edge, vertex]: &[u32; 3]| TraceStep {
                segment: (place >> 16) as u16,
                hop: place as u16,
                edge,
                vertex,
            };
            let (carried, steps) = numbers[2..].split_at(4 * numbers[1] as usize);
            let whole = |quarters: &[u32]| {
                quarters.iter().fold(0, |high, &low| high << 32 | i128::from(low))
            };
            let carried: Vec<_> = carried.chunks(4).map(whole).collect();
            traces.push(numbers[0], steps.as_chunks().0.iter().map(step), &carried);
        }
        chunk.columns[column] = (0..chunk.len as u32).collect();
        chunk.traces.push((column, Arc::new(traces)));
    }
    let weights = batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>().values();
    if weights.iter().any(|&weight| weight != 1) {
        chunk.weights = weights.to_vec();
    }
    chunk
}
