//! The operators, which turn chunks of partial matches into chunks of larger ones.
//!
//! A [`Step`] describes and an [`Operator`] does. An operator says which input row each output row
//! comes from and writes its new columns; the pipeline copies the other columns that are still
//! needed. No call does much more than `BUDGET` units of work, so a caller can stop at any time.

mod bar;
pub(crate) mod cliques;
pub(crate) mod connect;
pub(crate) mod count;
pub(crate) mod expand;
pub(crate) mod filter;
pub(crate) mod get_vertex;
pub(crate) mod given;
pub(crate) mod intersect;
pub(crate) mod join;
pub(crate) mod scan;
mod share;
mod single;
mod sink;
pub(crate) mod squares;
pub(crate) mod target;
mod wedges;
pub(crate) mod weigh;

use std::fmt::Debug;
use std::sync::{Arc, OnceLock};

pub use bar::Bar;
pub use share::{Share, Split};
pub use sink::{Sink, SinkKind, StageTable};

use crate::memory::Pool;
use crate::{Chunk, Result};

/// About the number of list entries that one call to an operator may read.
pub(crate) const BUDGET: usize = 1 << 17;

/// One execution of a plan.
#[derive(Debug)]
pub struct Run {
    /// Where operators reserve their state.
    pub pool: Arc<dyn Pool>,
    /// What each finished stage has made.
    pub tables: Vec<OnceLock<Arc<StageTable>>>,
    /// The matches that it finds, where other processes find the rest.
    pub share: Option<Share>,
    /// What the reader has learnt of the rows that it still wants.
    pub bar: Arc<Bar>,
}

impl Run {
    pub(crate) fn table(&self, stage: usize) -> Arc<StageTable> {
        Arc::clone(self.tables[stage].get().expect("stages run in order"))
    }
}

/// Describes an operator.
pub trait Step: Debug + Send + Sync {
    /// An operator for one thread.
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>>;
}

/// The state of one step on one thread.
pub trait Operator: Send {
    /// Works on `input` from `row` on, and moves `row` past the rows that are done.
    ///
    /// `out` is empty. The operator may stop in the middle of a row, and is then called again with
    /// the same input.
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()>;
}

/// What one call to an operator has made.
#[derive(Debug, Default)]
pub struct Output {
    /// The input row of each output row.
    pub parents: Vec<u32>,
    /// The new columns, and the factors by which weights grow.
    pub chunk: Chunk,
    /// The most rows that the call may make.
    pub capacity: usize,
}

impl Output {
    /// The rows that may still be added.
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.capacity.saturating_sub(self.parents.len())
    }

    /// Adds `count` rows that come from `row`.
    #[inline(always)]
    pub fn repeat(&mut self, row: usize, count: usize) {
        self.parents.extend(std::iter::repeat_n(row as u32, count));
    }

    /// Passes `row` on, standing for `weight` times as many matches; with a weight of 0, drops it.
    #[inline(always)]
    pub fn weigh(&mut self, row: usize, weight: u64) {
        if weight != 0 {
            self.parents.push(row as u32);
            self.chunk.weights.push(weight);
        }
    }

    /// As [`Self::weigh`] for each of `rows`, without a branch to mispredict.
    #[inline(always)]
    pub fn weigh_each(
        &mut self,
        rows: std::ops::Range<usize>,
        mut weight: impl FnMut(usize) -> u64,
    ) {
        let (parents, weights) = (&mut self.parents, &mut self.chunk.weights);
        let mut kept = parents.len();
        parents.resize(kept + rows.len(), 0);
        weights.resize(kept + rows.len(), 0);
        for row in rows {
            let weight = weight(row);
            (parents[kept], weights[kept]) = (row as u32, weight);
            kept += usize::from(weight != 0);
        }
        parents.truncate(kept);
        weights.truncate(kept);
    }

    /// The next input rows, for an operator that makes one output row at most from each.
    pub fn claim(&self, input: &Chunk, row: &mut usize) -> std::ops::Range<usize> {
        let rows = *row..input.len.min(*row + self.capacity);
        *row = rows.end;
        rows
    }

    /// Passes on those of `rows` that `keep` accepts, without a branch to mispredict.
    #[inline(always)]
    pub fn select(&mut self, rows: std::ops::Range<usize>, keep: impl Fn(usize) -> bool) {
        let mut kept = 0;
        self.parents.resize(rows.len(), 0);
        for row in rows {
            self.parents[kept] = row as u32;
            kept += usize::from(keep(row));
        }
        self.parents.truncate(kept);
    }
}
