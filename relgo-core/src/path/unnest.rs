//! Turns a path into rows, for `ONE ROW PER VERTEX` or `ONE ROW PER STEP`.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::index::NONE;
use crate::{Chunk, Column};

/// Makes a row for each vertex or each step of a path.
#[derive(Debug)]
pub struct Unnest {
    /// The path.
    pub trace: Column,
    /// Where the vertex goes; for a step, the one before the edge.
    pub vertex: Column,
    /// For steps, where the edge and the vertex after it go.
    pub step: Option<[Column; 2]>,
    /// Where the position of `vertex` among the path's vertices goes, from 0.
    pub position: Column,
    /// Where the two halves of the match's number go.
    pub number: [Column; 2],
    /// The matches numbered so far.
    pub matches: AtomicU64,
}

impl Unnest {
    /// The rows of the matches in `chunk`, each of which stands for one match.
    pub fn apply(&self, chunk: &Chunk) -> Chunk {
        let rows_of = |row| match self.step {
            Some(_) => chunk.trace(self.trace, row).1.len().max(1),
            None => chunk.trace(self.trace, row).1.len() + 1,
        };
        let parents: Vec<_> =
            (0..chunk.len).flat_map(|row| std::iter::repeat_n(row as u32, rows_of(row))).collect();
        let mut out = chunk.take(&parents);
        let first_number = self.matches.fetch_add(chunk.len as u64, Ordering::Relaxed) + 1;
        for row in 0..chunk.len {
            let ((first, steps), number) =
                (chunk.trace(self.trace, row), first_number + row as u64);
            for position in 0..rows_of(row) {
                out.columns[self.vertex]
                    .push(position.checked_sub(1).map_or(first, |i| steps[i].vertex));
                out.columns[self.position].push(position as u32);
                out.columns[self.number[0]].push((number >> 32) as u32);
                out.columns[self.number[1]].push(number as u32);
                if let Some([edge, after]) = self.step {
                    out.columns[edge].push(steps.get(position).map_or(NONE, |step| step.edge));
                    out.columns[after].push(steps.get(position).map_or(NONE, |step| step.vertex));
                }
            }
        }
        out
    }
}
