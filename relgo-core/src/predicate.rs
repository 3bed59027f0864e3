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
}

/// A number that the engine evaluates: the `COST` of an edge.
pub trait Measure: Debug + Send + Sync {
    /// The value for each row; NaN for NULL.
    fn measure(&self, chunk: &Chunk) -> Result<Vec<f64>>;

    /// The same for whole numbers. One that is NULL or negative is an error.
    fn measure_exactly(&self, chunk: &Chunk) -> Result<Vec<u128>>;
}
