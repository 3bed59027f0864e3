//! Drops the matches that bring no new element, for a reader that takes each variable on its own.
//!
//! `min(a.name), max(b.year)` needs every `a` and every `b` once, but not every pair of them.

use datafusion::common::Result;
use relgo_core::memory::{Pool, Reservation};
use relgo_core::{Bitmap, Chunk, Column};

use super::Execution;
use crate::error::from_core;
use crate::eval::read::Read;

/// Clearing the marks of this many elements takes about as long as passing on one row.
const MARKS_PER_ROW: usize = 1024;

/// What one partition has passed on.
pub(super) struct Unseen {
    /// Each variable's column, and its number of ids.
    variables: Vec<(Column, usize)>,
    /// Empty until there have been enough rows to pay for them.
    seen: Vec<Bitmap>,
    rows: usize,
    memory: Box<dyn Reservation>,
}

impl Unseen {
    /// `None` unless the reader takes each variable on its own.
    pub fn new(execution: &Execution) -> Option<Self> {
        if !execution.matching.reader.by_variable || execution.unnest.is_some() {
            return None;
        }
        let variable = |read: &Read| match read {
            Read::Element { column, space, may_be_absent: false, .. } => {
                Some((*column, space.count()))
            }
            _ => None,
        };
        let mut variables: Vec<_> =
            execution.outputs.iter().map(|read| variable(read)).collect::<Option<_>>()?;
        variables.sort_unstable();
        variables.dedup();
        let memory = execution.pool.reserve("the elements that an aggregate has had");
        (!variables.is_empty()).then_some(Self { variables, seen: Vec::new(), rows: 0, memory })
    }

    /// Leaves in `chunk` the rows that have an element which no earlier row had.
    pub fn keep(&mut self, chunk: &mut Chunk) -> Result<()> {
        if self.seen.is_empty() {
            let marks = self.variables.iter().map(|variable| variable.1).sum::<usize>();
            self.rows += chunk.len;
            if self.rows * MARKS_PER_ROW < marks {
                return Ok(());
            }
            self.memory.resize(marks / 8).map_err(from_core)?;
            self.seen = self.variables.iter().map(|variable| Bitmap::new(variable.1)).collect();
        }
        let mut is_new = vec![false; chunk.len];
        for (&(column, _), seen) in self.variables.iter().zip(&mut self.seen) {
            for (is_new, &id) in is_new.iter_mut().zip(&chunk.columns[column]) {
                if !seen.contains(id) {
                    seen.insert(id);
                    *is_new = true;
                }
            }
        }
        let rows: Vec<_> = (0..chunk.len as u32).filter(|&row| is_new[row as usize]).collect();
        if rows.len() < chunk.len {
            *chunk = chunk.take(&rows);
        }
        Ok(())
    }
}
