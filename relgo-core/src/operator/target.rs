//! Describes the vertex that an expansion looks for.

use std::sync::Arc;

use crate::index::Csr;
use crate::{Bitmap, Chunk, Column};

/// The edges that lead from a bound vertex to the target.
#[derive(Clone, Debug)]
pub(crate) struct Arm {
    pub from: Column,
    pub csr: Arc<Csr>,
    /// The same edges, from the target.
    pub reverse: Arc<Csr>,
    /// The edges that pass their condition.
    pub filter: Option<Arc<Bitmap>>,
}

/// The conditions on the target that an expansion applies itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct Target {
    pub column: Column,
    pub filter: Option<Arc<Bitmap>>,
    /// Its id is at least that in each column, plus the number.
    pub from: Vec<(Column, u32)>,
    /// Its id is below that in each column, plus the number.
    pub below: Vec<(Column, u32)>,
    /// It is none of these. Only counting operators look here.
    pub except: Vec<Column>,
}

impl Target {
    pub fn is_bounded(&self) -> bool {
        !self.from.is_empty() || !self.below.is_empty()
    }

    /// The range of ids that `row` allows.
    #[inline(always)]
    pub fn bounds(&self, input: &Chunk, row: usize) -> (u32, u32) {
        self.bounds_by(input, row, |_| true)
    }

    /// The range of ids that some of the columns of `row` allow.
    #[inline(always)]
    pub fn bounds_by(&self, input: &Chunk, row: usize, by: impl Fn(Column) -> bool) -> (u32, u32) {
        let limit =
            |&(column, plus): &(Column, u32)| by(column).then(|| input.columns[column][row] + plus);
        let low = self.from.iter().filter_map(limit).fold(0, u32::max);
        (low, self.below.iter().filter_map(limit).fold(u32::MAX, u32::min))
    }

    /// The different ids within `bounds` that `row` rules out.
    #[inline(always)]
    pub fn excepted<'a>(
        &'a self,
        input: &'a Chunk,
        row: usize,
        bounds: (u32, u32),
    ) -> impl Iterator<Item = u32> + 'a {
        let id = move |column: &Column| input.columns[*column][row];
        self.except.iter().map(id).enumerate().filter_map(move |(index, vertex)| {
            let repeated = self.except[..index].iter().any(|column| id(column) == vertex);
            (!repeated && (bounds.0..bounds.1).contains(&vertex)).then_some(vertex)
        })
    }
}

/// The range of ids that each row of a chunk allows.
#[derive(Default)]
pub(crate) struct Bounds {
    lows: Vec<u32>,
    highs: Vec<u32>,
}

impl Bounds {
    pub fn compute(&mut self, target: &Target, input: &Chunk) {
        fn fill(
            all: &mut Vec<u32>,
            limits: &[(Column, u32)],
            input: &Chunk,
            none: u32,
            tighter: impl Fn(u32, u32) -> u32,
        ) {
            all.clear();
            all.resize(if limits.is_empty() { 0 } else { input.len }, none);
            for &(column, plus) in limits {
                all.iter_mut()
                    .zip(&input.columns[column])
                    .for_each(|(bound, id)| *bound = tighter(*bound, id + plus));
            }
        }
        fill(&mut self.lows, &target.from, input, 0, u32::max);
        fill(&mut self.highs, &target.below, input, u32::MAX, u32::min);
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> (u32, u32) {
        (self.lows.get(row).copied().unwrap_or(0), self.highs.get(row).copied().unwrap_or(u32::MAX))
    }
}
