//! The part of the matches that one of several processes finds.

use crate::{Chunk, Column};

/// Where a plan's matches are divided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Split {
    /// The stage of the step.
    pub stage: usize,
    /// The step after which rows are dropped.
    pub step: usize,
    /// The column that it binds.
    pub column: Column,
    /// A range has two to this power of ids.
    pub range_bits: u32,
}

/// One process's part of the matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    /// Where they are divided.
    pub split: Split,
    /// Which process this is, from 0.
    pub index: u32,
    /// The number of processes.
    pub count: u32,
}

impl Share {
    /// Drops the rows of other processes.
    pub(crate) fn drop_foreign_rows(&self, chunk: &mut Chunk) {
        // Multiples of the golden ratio interleave the ranges evenly, even if only every nth id is selected.
        let owner = |id: u32| {
            let place = (id >> self.split.range_bits).wrapping_mul(0x9e37_79b9);
            (u64::from(place) * u64::from(self.count)) >> 32
        };
        let ids = chunk.columns[self.split.column].iter().zip(0..);
        let kept: Vec<_> = ids
            .filter(|(id, _)| owner(**id) == u64::from(self.index))
            .map(|(_, row)| row)
            .collect();
        *chunk = chunk.take(&kept);
    }
}
