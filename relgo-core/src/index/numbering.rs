//! Numbers the rows of a vertex table in key order.

use arrow::array::{Array, ArrayRef, AsArray, Int8Array, Scalar};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::compute::kernels::numeric::add;
use arrow::datatypes::{DataType, Int64Type};
use arrow::row::{RowConverter, Rows, SortField};

use crate::memory::Reservation;
use crate::{Result, Work};

/// Why a declared key is not one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyFault {
    /// This row's key holds a NULL.
    Null(usize),
    /// Another row has this row's key.
    Duplicate(usize),
}

/// The dense ids of a vertex table.
#[derive(Debug)]
pub struct Numbering {
    /// The number of vertices.
    pub count: usize,
    /// The row of each vertex. `None` where the rows are in key order already.
    pub rows: Option<ScalarBuffer<u32>>,
    /// The first thing that is wrong with the key.
    pub fault: Option<KeyFault>,
    pub(super) _memory: Box<dyn Reservation>,
}

impl Numbering {
    /// Numbers `count` rows by the `key` columns; with none, by position.
    pub fn new(count: usize, key: &[ArrayRef], purpose: &str, work: &Work) -> Result<Self> {
        let null = key.iter().filter_map(|c| c.logical_nulls()?.iter().position(|v| !v)).min();
        let (rows, fault) = if key.is_empty() || null.is_some() {
            (None, null.map(KeyFault::Null))
        } else if let Some(values) = as_integers(key)? {
            order(count, |row| values[row], purpose, work)?
        } else {
            let _encoded = work.reserve(purpose, encoded_size(key))?;
            let values = encode(key)?;
            order(count, |row| values.row(row), purpose, work)?
        };
        let _memory = work.reserve(purpose, rows.as_ref().map_or(0, |rows| rows.len() * 4))?;
        Ok(Self { count, rows: rows.map(Into::into), fault, _memory })
    }
}

type KeyOrder = (Option<Vec<u32>>, Option<KeyFault>);

fn order<K: Ord + Copy + Send>(
    count: usize,
    key: impl Fn(usize) -> K,
    purpose: &str,
    work: &Work,
) -> Result<KeyOrder> {
    if (1..count).all(|row| key(row - 1) < key(row)) {
        return Ok((None, None));
    }
    let _buffer = work.reserve(purpose, count * (size_of::<(K, u32)>() + 4))?;
    let mut pairs: Vec<_> = (0..count).map(|row| (key(row), row as u32)).collect();
    sort(&mut pairs, &|pair| pair.0, work.threads_for(count), work)?;
    let duplicate = pairs.windows(2).find(|pair| pair[0].0 == pair[1].0);
    let fault = duplicate.map(|pair| KeyFault::Duplicate(pair[1].1 as usize));
    Ok((Some(pairs.iter().map(|pair| pair.1).collect()), fault))
}

/// Sorts by halving at the median, which gives places to share the work and to stop it.
pub fn sort<T: Send, K: Ord>(
    items: &mut [T],
    key: &(impl Fn(&T) -> K + Sync),
    threads: usize,
    work: &Work,
) -> Result<()> {
    const PIECE: usize = 1 << 19;
    work.check()?;
    if items.len() <= PIECE {
        items.sort_unstable_by_key(key);
        return Ok(());
    }
    let middle = items.len() / 2;
    let (low, _, high) = items.select_nth_unstable_by_key(middle, key);
    if threads > 1 {
        work.each([low, high], |half| sort(half, key, threads / 2, work)).map(drop)
    } else {
        sort(low, key, 1, work).and_then(|()| sort(high, key, 1, work))
    }
}

/// The values of a one-column key that fits in 64 signed bits. NULLs hold any value.
pub(super) fn as_integers(key: &[ArrayRef]) -> Result<Option<ScalarBuffer<i64>>> {
    match key {
        [column] if column.data_type().is_integer() && column.data_type() != &DataType::UInt64 => {
            Ok(Some(cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone()))
        }
        _ => Ok(None),
    }
}

/// Any key, as bytes that compare as its values do.
pub(super) fn encode(key: &[ArrayRef]) -> Result<Rows> {
    let fields = key.iter().map(|column| SortField::new(column.data_type().clone())).collect();
    // SQL takes -0 for 0, and adding zero makes it so.
    let plain = |column: &ArrayRef| match column.data_type().is_floating() {
        true => add(column, &Scalar::new(cast(&Int8Array::from(vec![0]), column.data_type())?)),
        false => Ok(column.clone()),
    };
    Ok(RowConverter::new(fields)?
        .convert_columns(&key.iter().map(plain).collect::<std::result::Result<Vec<_>, _>>()?)?)
}

/// About the size of [`encode`]'s result.
pub(super) fn encoded_size(key: &[ArrayRef]) -> usize {
    let size = |c: &ArrayRef| c.to_data().get_slice_memory_size().unwrap_or(0) + c.len() * 16;
    key.iter().map(size).sum()
}
