//! The elements of a table in the order of one property, so that a narrow condition need not read them all.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, UInt64Type};
use relgo_core::index::sort;
use relgo_core::memory::Reservation;
use relgo_core::{Work, float_to_number};

const PURPOSE: &str = "the sorted order of a column";

#[derive(Debug)]
pub(crate) struct SortedOrder {
    /// The elements whose value is not NULL.
    pub ids: Vec<u32>,
    _memory: Box<dyn Reservation>,
}

impl SortedOrder {
    /// Whether the values of this type can be put in order.
    pub fn is_for(data_type: &DataType) -> bool {
        use DataType::{Date32, Date64, Decimal128, Float32, Float64, Timestamp};
        data_type.is_integer()
            || data_type.is_string()
            || matches!(
                data_type,
                Float32 | Float64 | Decimal128(..) | Date32 | Date64 | Timestamp(..)
            )
    }

    /// `None` if `array` has a NaN, on whose place engines disagree.
    pub fn of(array: &ArrayRef, work: &Work) -> relgo_core::Result<Option<Self>> {
        let _converted = work.reserve(PURPOSE, array.len() * 8)?;
        match array.data_type() {
            DataType::Utf8 => Self::by(array.as_string::<i32>().iter(), work),
            DataType::LargeUtf8 => Self::by(array.as_string::<i64>().iter(), work),
            DataType::Utf8View => Self::by(array.as_string_view().iter(), work),
            DataType::Decimal128(..) => {
                Self::by(array.as_primitive::<Decimal128Type>().iter(), work)
            }
            DataType::UInt64 => Self::by(
                array.as_primitive::<UInt64Type>().iter().map(|number| number.map(i128::from)),
                work,
            ),
            DataType::Float32 | DataType::Float64 => {
                let floats = cast(array, &DataType::Float64)?;
                let floats = floats.as_primitive::<Float64Type>();
                if floats.iter().flatten().any(f64::is_nan) {
                    return Ok(None);
                }
                Self::by(
                    floats.iter().map(|float| float.map(|float| float_to_number(float) as i64)),
                    work,
                )
            }
            _ => Self::by(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter(), work),
        }
    }

    fn by<K: Ord + Copy + Send>(
        keys: impl ExactSizeIterator<Item = Option<K>>,
        work: &Work,
    ) -> relgo_core::Result<Option<Self>> {
        let (count, _memory) = (keys.len(), work.reserve(PURPOSE, keys.len() * 4)?);
        let _scratch = work.reserve(PURPOSE, count * size_of::<(K, u32)>())?;
        let mut pairs = Vec::with_capacity(count);
        pairs.extend(keys.zip(0..).filter_map(|(key, id)| Some((key?, id))));
        sort(&mut pairs, &first::<K>, work.threads_for(count), work)?;
        Ok(Some(Self { ids: pairs.iter().map(|pair| pair.1).collect(), _memory }))
    }
}

/// A function and no closure, so that the sort is compiled once for each type of key.
fn first<K: Copy>(pair: &(K, u32)) -> K {
    pair.0
}
