//! Finds the different values of columns.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, new_empty_array};
use datafusion::arrow::compute::{filter, is_not_null, max, min, sort};
use datafusion::arrow::datatypes::{DataType, Int64Type, SchemaRef};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::new_group_values;
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use relgo_core::{Result, Work};

use super::index::strict_cast;
use crate::error::into_core;

/// Integers are marked in a bitmap if that takes no more than this many bits for each row.
const BITS_PER_ROW: u64 = 16;

/// The values of `columns` that are not NULL, each once, with the type of the one column of `schema`. They are
/// sorted, so that the number of threads does not change their order.
pub(super) fn distinct(
    columns: &[&ArrayRef],
    schema: &SchemaRef,
    purpose: &str,
    work: &Work,
) -> Result<ArrayRef> {
    let data_type = schema.field(0).data_type();
    let rows = columns.iter().map(|column| column.len()).sum::<usize>();
    let threads = work.threads_for(rows);
    if data_type.is_integer()
        && *data_type != DataType::UInt64
        && let Some(found) = marked(columns, rows, purpose, work)?
    {
        return strict_cast(&(std::sync::Arc::new(found) as ArrayRef), data_type);
    }
    let shares = columns.chunks(columns.len().div_ceil(threads).max(1));
    let found = work.each(shares, |share| hashed(share, schema, purpose, work))?;
    let all = hashed(&found.iter().collect::<Vec<_>>(), schema, purpose, work)?;
    let _sorting = work.reserve(purpose, all.get_array_memory_size() * 3)?;
    Ok(sort(&all, None)?)
}

/// `None` if the integers lie too far apart.
fn marked(
    columns: &[&ArrayRef],
    rows: usize,
    purpose: &str,
    work: &Work,
) -> Result<Option<Int64Array>> {
    let integers = |column: &ArrayRef| {
        Ok::<_, relgo_core::Error>(
            strict_cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().clone(),
        )
    };
    let threads = work.threads_for(rows);
    let bounds = work.share(
        threads,
        columns.iter(),
        || (i64::MAX, i64::MIN),
        |(low, high), column| {
            let values = integers(column)?;
            (*low, *high) =
                (min(&values).unwrap_or(*low).min(*low), max(&values).unwrap_or(*high).max(*high));
            Ok(())
        },
    )?;
    let (low, high) = bounds
        .into_iter()
        .fold((i64::MAX, i64::MIN), |all, one| (all.0.min(one.0), all.1.max(one.1)));
    if low > high || high.abs_diff(low) / BITS_PER_ROW > rows as u64 {
        return Ok(None);
    }
    let words = (high.abs_diff(low) / 64 + 1) as usize;
    let mut memory = work.reserve(purpose, words * 8 * threads)?;
    let mut bitmaps = work.share(
        threads,
        columns.iter(),
        || vec![0_u64; words],
        |bitmap, column| {
            let mut mark = |value: i64| {
                bitmap[(value.abs_diff(low) / 64) as usize] |= 1 << (value.abs_diff(low) % 64)
            };
            match integers(column)? {
                values if values.null_count() == 0 => {
                    values.values().iter().copied().for_each(&mut mark)
                }
                values => values.iter().flatten().for_each(&mut mark),
            }
            Ok(())
        },
    )?;
    let mut all = bitmaps.pop().expect("there is a thread");
    bitmaps
        .iter()
        .for_each(|other| all.iter_mut().zip(other).for_each(|(word, other)| *word |= other));
    let all = datafusion::arrow::buffer::BooleanBuffer::new(all.into(), 0, words * 64);
    let count = all.count_set_bits();
    memory.resize((words * threads + count) * 8)?;
    let mut values = Vec::with_capacity(count);
    values.extend(all.set_indices().map(|place| low + place as i64));
    Ok(Some(values.into()))
}

fn hashed(
    columns: &[&ArrayRef],
    schema: &SchemaRef,
    purpose: &str,
    work: &Work,
) -> Result<ArrayRef> {
    let data_type = schema.field(0).data_type();
    let mut ids = new_group_values(schema.clone(), &GroupOrdering::None).map_err(into_core)?;
    let (mut memory, mut groups) = (work.reserve(purpose, 0)?, Vec::new());
    for column in columns {
        work.check()?;
        let values = strict_cast(column, data_type)?;
        ids.intern(&[filter(&values, &is_not_null(&values)?)?], &mut groups).map_err(into_core)?;
        memory.resize(ids.size())?;
    }
    match ids.is_empty() {
        true => Ok(new_empty_array(data_type)),
        false => Ok(ids.emit(EmitTo::All).map_err(into_core)?.remove(0)),
    }
}
