//! Intersects two lists of which one has a single entry at most, as the list of a foreign key has.

use std::sync::Arc;

use super::intersect::Intersect;
use super::{Operator, Output};
use crate::bitmap::passes;
use crate::index::NONE;
use crate::{Chunk, Result};

pub(super) struct Single {
    step: Arc<Intersect>,
    /// For each row, the one vertex that it can lead to.
    candidates: Vec<u32>,
}

impl Single {
    pub fn of(step: &Arc<Intersect>) -> Option<Self> {
        let fits = matches!(&step.stable[..], [only] if only.csr.max_degree <= 1)
            && !step.target.is_bounded()
            && step.target.except.is_empty();
        (fits && step.adaptive).then(|| Self { step: Arc::clone(step), candidates: Vec::new() })
    }
}

impl Operator for Single {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let Intersect { stable, fresh, target, counted, .. } = &*self.step;
        let (rows, only) = (out.claim(input, row), &stable[0]);
        let candidate = |&from: &u32| {
            let first = only.csr.neighbours(from).first().copied();
            first.filter(|&id| passes(target.filter.as_deref(), id)).unwrap_or(NONE)
        };
        self.candidates.clear();
        self.candidates.extend(input.columns[only.from][rows.clone()].iter().map(candidate));
        let (from, first, candidates) = (&input.columns[fresh.from], rows.start, &self.candidates);
        out.select(rows, |row| {
            fresh.csr.prefetch(from, row);
            let id = candidates[row - first];
            id != NONE && fresh.csr.neighbours(from[row]).binary_search(&id).is_ok()
        });
        if !counted {
            let found = out.parents.iter().map(|&row| candidates[row as usize - first]);
            out.chunk.columns[target.column].extend(found);
        }
        Ok(())
    }
}
