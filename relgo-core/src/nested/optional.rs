//! The step of an `OPTIONAL MATCH`.

use std::sync::Arc;

use super::Nested;
use crate::index::NONE;
use crate::operator::{Operator, Output, Run, Step};
use crate::pipeline::{Pipeline, Progress};
use crate::{Chunk, Column, Result, Traces};

/// Extends each row by each match of a nested pattern. A row with none stays, with the new variables absent.
#[derive(Debug)]
pub struct Optional {
    /// The pattern.
    pub nested: Nested,
    /// Its variables that later steps read.
    pub writes: Vec<Column>,
    /// Those of them that hold paths.
    pub traces: Vec<Column>,
}

impl Step for Optional {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        let phase = OptionalPhase::Idle;
        Ok(Box::new(Extending { step: self, pipeline: None, matched: Vec::new(), phase }))
    }
}

enum OptionalPhase {
    Idle,
    Matching,
    /// The rows with no match are being passed on, from this one.
    Unmatched(usize),
}

struct Extending {
    step: Arc<Optional>,
    /// It is made when the size of a chunk is known.
    pipeline: Option<Pipeline>,
    /// For each row of the current input.
    matched: Vec<bool>,
    phase: OptionalPhase,
}

impl Extending {
    /// Returns whether there may be more matches.
    fn pass_matches(&mut self, out: &mut Output) -> Result<bool> {
        let pipeline = self.pipeline.as_mut().expect("it has been fed");
        let matches = match pipeline.advance()? {
            Progress::Rows(matches) => matches,
            Progress::Busy => return Ok(true),
            Progress::Done => return Ok(false),
        };
        std::mem::swap(&mut out.parents, &mut matches.columns[self.step.nested.origin]);
        std::mem::swap(&mut out.chunk.weights, &mut matches.weights);
        for &column in &self.step.writes {
            std::mem::swap(&mut out.chunk.columns[column], &mut matches.columns[column]);
        }
        let traces = matches.traces.iter().filter(|(column, _)| self.step.traces.contains(column));
        out.chunk.traces.extend(traces.cloned());
        out.parents.iter().for_each(|&row| self.matched[row as usize] = true);
        Ok(true)
    }

    /// Returns the first row that it has not come to.
    fn pass_unmatched(&self, first: usize, out: &mut Output) -> usize {
        let rows = first..self.matched.len().min(first + out.capacity);
        out.select(rows.clone(), |row| !self.matched[row]);
        for &column in &self.step.writes {
            // An absent path is one that starts nowhere.
            let is_path = self.step.traces.contains(&column);
            out.chunk.columns[column].resize(out.parents.len(), if is_path { 0 } else { NONE });
            if is_path {
                let mut nowhere = Traces::default();
                nowhere.push(NONE, [], &[]);
                out.chunk.traces.push((column, Arc::new(nowhere)));
            }
        }
        rows.end
    }
}

impl Operator for Extending {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        match self.phase {
            OptionalPhase::Idle => {
                let nested = &self.step.nested;
                let pipeline =
                    self.pipeline.take().map_or_else(|| nested.pipeline(out.capacity), Ok)?;
                let first = nested.first_chunk(input, nested.candidates(input).collect());
                self.pipeline.insert(pipeline).feed(first);
                self.matched.clear();
                self.matched.resize(input.len, false);
                self.phase = OptionalPhase::Matching;
            }
            OptionalPhase::Matching => {
                if !self.pass_matches(out)? {
                    self.phase = OptionalPhase::Unmatched(0);
                }
            }
            OptionalPhase::Unmatched(first) => match self.pass_unmatched(first, out) {
                next if next < input.len => self.phase = OptionalPhase::Unmatched(next),
                end => (*row, self.phase) = (end, OptionalPhase::Idle),
            },
        }
        Ok(())
    }
}
