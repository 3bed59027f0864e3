//! The calls back into the engine, which alone can evaluate an expression.

use std::fmt::Debug;

use arrow::buffer::BooleanBuffer;

use crate::{Chunk, Column, Result};

/// A condition that the engine evaluates, on the properties of a chunk's elements.
pub trait Predicate: Debug + Send + Sync {
    /// For each row, whether it passes.
    fn select(&self, chunk: &Chunk) -> Result<BooleanBuffer>;

    /// The same for these ids of `column`, which is the only one that it reads.
    fn select_range(&self, column: Column, ids: std::ops::Range<usize>) -> Result<BooleanBuffer> {
        self.select(&Chunk::of(column, (ids.start as u32..ids.end as u32).collect()))
    }

    /// Some ids, among which are all that pass, if they can be found without reading the others. It is asked
    /// before the condition runs over a whole table.
    fn candidates(&self) -> Option<Vec<u32>> {
        None
    }
}

/// A number that the engine evaluates: the `COST` of an edge.
pub trait Measure: Debug + Send + Sync {
    /// The value for each row; NaN for NULL.
    fn measure(&self, chunk: &Chunk) -> Result<Vec<f64>>;

    /// The same for whole numbers. One that is NULL or negative is an error.
    fn measure_exactly(&self, chunk: &Chunk) -> Result<Vec<u128>>;
}

/// Stands for NULL among [`Numbers`].
pub const NULL_NUMBER: i128 = i128::MIN;
/// Stands for a value whose expression has failed.
pub const FAILED_NUMBER: i128 = i128::MIN + 1;

/// A value of some elements that the engine evaluates, as integers that sort as the values do.
///
/// Integers, decimals and times are their own units. Floats are what [`float_to_number`] makes of them.
pub trait Numbers: Debug + Send + Sync {
    /// Appends a number for each row. `ids` has a slice for each variable that the value reads.
    fn read(&self, ids: &[&[u32]], into: &mut Vec<i128>);

    /// Starts loading the values of `ids`, if it reads one variable. Some of them will soon be read.
    fn prefetch(&self, _ids: &[u32]) {}
}

/// Flips the bits of a float so that they sort as an integer's do. It is its own inverse.
#[inline(always)]
fn flipped(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// A number that sorts as `float` does in the total order of floats.
#[inline(always)]
pub fn float_to_number(float: f64) -> i128 {
    flipped(float.to_bits() as i64).into()
}

/// The inverse of [`float_to_number`].
#[inline(always)]
pub fn number_to_float(number: i128) -> f64 {
    f64::from_bits(flipped(number as i64) as u64)
}
