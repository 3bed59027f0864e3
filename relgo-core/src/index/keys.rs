//! Reads the columns of a key in forms that are quick to compare.

use std::cmp::Ordering;

use arrow::array::{
    Array, ArrayRef, AsArray, Int8Array, Scalar, StringArray, StringViewArray, make_comparator,
};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::kernels::numeric::add;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Int64Type};
use arrow::row::{RowConverter, Rows, SortField};

use crate::memory::Reservation;
use crate::{Result, Work};

/// The values of a one-column key that fits in 64 signed bits. NULLs hold any value.
pub(super) fn as_integers(key: &[ArrayRef]) -> Result<Option<ScalarBuffer<i64>>> {
    match key {
        [column] if column.data_type().is_integer() && column.data_type() != &DataType::UInt64 => {
            Ok(Some(cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone()))
        }
        _ => Ok(None),
    }
}

/// SQL takes -0 for 0, and adding zero makes it so.
fn with_one_zero(column: &ArrayRef) -> Result<ArrayRef> {
    Ok(match column.data_type().is_floating() {
        true => add(column, &Scalar::new(cast(&Int8Array::from(vec![0]), column.data_type())?))?,
        false => column.clone(),
    })
}

/// Any key, as bytes that compare as its values do. Text is that already.
pub(super) enum KeyBytes<'a> {
    Text(&'a StringArray),
    Views(&'a StringViewArray),
    Encoded { rows: Rows, _memory: Box<dyn Reservation> },
}

impl<'a> KeyBytes<'a> {
    pub fn of(key: &'a [ArrayRef], purpose: &str, work: &Work) -> Result<Self> {
        match key {
            [text] if *text.data_type() == DataType::Utf8 => {
                return Ok(Self::Text(text.as_string()));
            }
            [text] if *text.data_type() == DataType::Utf8View => {
                return Ok(Self::Views(text.as_string_view()));
            }
            _ => {}
        }
        let size = |c: &ArrayRef| c.to_data().get_slice_memory_size().unwrap_or(0) + c.len() * 16;
        let _memory = work.reserve(purpose, key.iter().map(size).sum())?;
        let fields = key.iter().map(|column| SortField::new(column.data_type().clone())).collect();
        let columns = key.iter().map(with_one_zero).collect::<Result<Vec<_>>>()?;
        Ok(Self::Encoded { rows: RowConverter::new(fields)?.convert_columns(&columns)?, _memory })
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u8] {
        match self {
            Self::Text(texts) => texts.value(row).as_bytes(),
            Self::Views(texts) => texts.value(row).as_bytes(),
            Self::Encoded { rows, .. } => rows.row(row).data(),
        }
    }
}

/// Compares a row of `left` with one of `right`, in the order of [`KeyBytes`], and reads no other rows.
pub(super) fn comparator(
    left: &[ArrayRef],
    right: &[ArrayRef],
) -> Result<impl Fn(usize, usize) -> Ordering + Sync + use<>> {
    let column = |(left, right)| -> Result<_> {
        Ok(make_comparator(&with_one_zero(left)?, &with_one_zero(right)?, SortOptions::default())?)
    };
    let columns = left.iter().zip(right).map(column).collect::<Result<Vec<_>>>()?;
    Ok(move |a, b| {
        columns.iter().fold(Ordering::Equal, |order, compare| order.then_with(|| compare(a, b)))
    })
}

/// The rows in which any of `columns` is NULL.
pub(super) fn nulls_of(columns: &[ArrayRef]) -> Option<NullBuffer> {
    columns.iter().fold(None, |all, c| NullBuffer::union(all.as_ref(), c.logical_nulls().as_ref()))
}
