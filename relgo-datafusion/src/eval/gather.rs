//! Picks the values of some ids out of the arrays of one table or of several, or tests them in place.

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, UInt32Array, make_array};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, ScalarBuffer};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::arrow::error::ArrowError;
use datafusion::common::Result;

/// Up to this many tables, counting those that start below an id is quicker than a search.
pub(crate) const FEW_TABLES: usize = 8;

pub(crate) fn gather(values: &ArrayRef, ids: &[u32]) -> Result<ArrayRef> {
    if let [first, .., last] = *ids
        && last.wrapping_sub(first) as usize + 1 == ids.len()
        && ids.iter().zip(first..).fold(true, |same, (&id, expected)| same & (id == expected))
    {
        return Ok(values.slice(first as usize, ids.len()));
    }
    Ok(take(values, &UInt32Array::from(ids.to_vec()), None)?)
}

/// Some values of a table, in the type that was too narrow for all of them.
pub(crate) fn narrowed(values: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    // Arrow's cast would panic.
    let views = values.as_string_view_opt().map(|texts| texts.views());
    let views = views.or_else(|| values.as_binary_view_opt().map(|bytes| bytes.views()));
    let bytes = views.into_iter().flatten().map(|&view| view as u32 as usize).sum::<usize>();
    if bytes > i32::MAX as usize {
        return Err(ArrowError::OffsetOverflowError(bytes).into());
    }
    Ok(cast(values, data_type)?)
}

/// The values of an array of numbers or times, as the native type of their width.
pub(crate) fn native<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// Whether each of `values` passes. The tests of a block are made before their bits are packed, so they
/// can use vector instructions.
#[inline(always)]
pub(crate) fn test_each<T: Copy>(values: &[T], passes: impl Fn(T) -> u8) -> BooleanBuffer {
    let mut bytes = Vec::with_capacity(values.len().next_multiple_of(64) / 8);
    for block in values.chunks(64) {
        let mut passed = [0; 64];
        passed.iter_mut().zip(block).for_each(|(verdict, &value)| *verdict = passes(value));
        // The product has the low bit of each of the eight bytes in its top byte.
        let pack =
            |&eight| (u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
        bytes.extend(passed.as_chunks::<8>().0.iter().map(pack));
    }
    BooleanBuffer::new(bytes.into(), 0, values.len())
}

/// The table that has `id`, where `later` are the first ids of all tables but the first.
#[inline(always)]
pub(crate) fn table_of(later: &[u32], id: u32) -> usize {
    later.iter().map(|&start| usize::from(start <= id)).sum()
}

/// From a few `arrays` of numbers or times with no NULLs, whose first ids are `starts`. `None` for others.
pub(crate) fn gather_numbers(
    arrays: &[&ArrayRef],
    starts: &[u32],
    ids: &[u32],
) -> Result<Option<ArrayRef>> {
    fn pick<T: ArrowNativeType>(arrays: &[&ArrayRef], starts: &[u32], ids: &[u32]) -> Buffer {
        let tables: Vec<_> = arrays.iter().map(|array| native::<T>(array)).collect();
        let later = &starts[1..tables.len()];
        let value = |&id: &u32| {
            let table = table_of(later, id);
            tables[table][(id - starts[table]) as usize]
        };
        Buffer::from_vec(ids.iter().map(value).collect())
    }
    let data_type = arrays[0].data_type();
    let is_plain = |array: &&ArrayRef| array.null_count() == 0 && array.data_type() == data_type;
    let values = match data_type.primitive_width() {
        _ if arrays.len() > FEW_TABLES || !arrays.iter().all(is_plain) => return Ok(None),
        Some(4) => pick::<u32>(arrays, starts, ids),
        // A day-time interval is two halves, and need not be aligned as a whole.
        Some(8) if !matches!(data_type, DataType::Interval(_)) => pick::<u64>(arrays, starts, ids),
        _ => return Ok(None),
    };
    let data = ArrayData::builder(data_type.clone()).len(ids.len()).add_buffer(values);
    Ok(Some(make_array(data.build()?)))
}
