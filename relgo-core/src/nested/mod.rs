//! Runs a pattern for each row of another, on the ids that the two share.
//!
//! The rows enter the inner pattern's pipeline as its first chunk, with their numbers in a column of
//! their own. Each match takes that number along, which is how it finds its way back to its row.

mod audience;
mod counter;
mod everywhere;
mod optional;

use std::sync::Arc;

pub use audience::{Audience, Listener};
pub use counter::Counter;
pub use everywhere::Everywhere;
pub use optional::Optional;

use crate::index::NONE;
use crate::memory::Pool;
use crate::operator::Run;
use crate::pipeline::Pipeline;
use crate::plan::Plan;
use crate::{Chunk, Column, Result};

/// A pattern that starts from the variables of an enclosing one.
#[derive(Debug)]
pub struct Nested {
    /// It has one stage, whose first step takes the given rows.
    pub plan: Plan,
    /// The columns of the enclosing pattern that it reads.
    pub given: Vec<Column>,
    /// Those that are vertices of its terms. A row in which one is absent has no match.
    pub required: Vec<Column>,
    /// Where the number of the given row goes.
    pub origin: Column,
    /// Where it reserves its state.
    pub pool: Arc<dyn Pool>,
}

impl Nested {
    fn pipeline(&self, capacity: usize) -> Result<Pipeline> {
        let run = Run {
            pool: Arc::clone(&self.pool),
            tables: Vec::new(),
            share: None,
            bar: Arc::default(),
        };
        Pipeline::new(&self.plan.stages[0], None, &run, capacity)
    }

    /// The rows of `chunk` that can have a match.
    fn candidates<'a>(&'a self, chunk: &'a Chunk) -> impl Iterator<Item = u32> + 'a {
        let is_bound = |&row: &u32| {
            self.required.iter().all(|&column| chunk.columns[column][row as usize] != NONE)
        };
        (0..chunk.len as u32).filter(is_bound)
    }

    fn first_chunk(&self, chunk: &Chunk, rows: Vec<u32>) -> Chunk {
        let mut first = Chunk { len: rows.len(), ..Chunk::new(self.origin + 1) };
        for &column in &self.given {
            let ids = &chunk.columns[column];
            first.columns[column] = rows.iter().map(|&row| ids[row as usize]).collect();
        }
        first.traces.clone_from(&chunk.traces);
        first.columns[self.origin] = rows;
        first
    }
}
