//! Loads what a search will read of a vertex, while it still works on the vertices before that one.
//!
//! Where a list is, the list, and the values of its edges each depend on the one before. On a large graph
//! a search that asked for them in turn would spend most of its time waiting for memory.

use std::sync::Arc;

use super::program::{Move, OperandSource};
use crate::Numbers;
use crate::index::EdgeIds;
use crate::pattern::{Items, Path, StepElement};

/// A graph with fewer edges stays in the processor's cache.
const CACHED_EDGES: usize = 1 << 16;
/// The rest of a longer list is read in a loop whose loads overlap.
const FIRST_ENTRIES: usize = 32;

impl Path {
    /// Whether looking ahead saves more than it costs.
    pub(super) fn outgrows_cache(&self) -> bool {
        self.edges >= CACHED_EDGES
    }

    /// Starts loading the items that the steps from `vertex` add to the carried values.
    pub(super) fn prefetch_items(&self, next: &Move, vertex: u32, reversed: bool) {
        let reached = if reversed { StepElement::Before } else { StepElement::After };
        for value in &self.wanted.carried {
            let Items::Along { term, reads, .. } = &value.items else { continue };
            match reads[..] {
                _ if self.segments.len() > 1 || term.1 != usize::from(next.hop) => {}
                [StepElement::Edge] => next.prefetch(&*value.numbers, OperandSource::Edge, vertex),
                [element] if element == reached => {
                    next.prefetch(&*value.numbers, OperandSource::Vertex, vertex)
                }
                _ => {}
            }
        }
    }
}

impl Move {
    /// The neighbours of `vertex` that are worth loading ahead.
    #[inline(always)]
    pub fn first_neighbours(&self, vertex: u32) -> &[u32] {
        let list = self.csr.neighbours(vertex);
        &list[..list.len().min(FIRST_ENTRIES)]
    }

    fn prefetch(&self, numbers: &dyn Numbers, of: OperandSource, vertex: u32) {
        let neighbours = self.first_neighbours(vertex);
        match (of, self.csr.edges(vertex)) {
            _ if neighbours.is_empty() => {}
            (OperandSource::Edge, EdgeIds::Listed(edges)) => {
                numbers.prefetch(&edges[..neighbours.len()])
            }
            (OperandSource::Edge, EdgeIds::From(first)) => numbers.prefetch(&[first]),
            (OperandSource::Edge, EdgeIds::Moved(..)) => {}
            _ => numbers.prefetch(neighbours),
        }
    }

    /// Starts loading what its first cut compares on the steps from `vertex`.
    pub fn prefetch_tried(&self, vertex: u32) {
        if let Some(cut) = self.cuts.first() {
            self.prefetch(&*cut.tried.1, cut.tried.0, vertex);
        }
    }

    /// The value of an earlier element that its first cut compares with, and the register that has that element.
    pub fn first_bound(&self) -> Option<(&Arc<dyn Numbers>, usize)> {
        let (OperandSource::Register(register), numbers) = &self.cuts.first()?.bound else {
            return None;
        };
        Some((numbers, *register))
    }
}
