//! How far each vertex is from the end of its longest walk, which tells where edges have no cycle.

use std::sync::Arc;

use super::{Csr, NONE};
use crate::bitmap::passes;
use crate::memory::Reservation;
use crate::work::STRIDE;
use crate::{Bitmap, Result, Work};

/// Some edges: their lists, the same lists reversed, and those of them that pass a condition.
pub(crate) type Edges = (Arc<Csr>, Arc<Csr>, Option<Arc<Bitmap>>);

/// For each vertex, the most edges in a walk that starts there. Every edge leads to a lower vertex.
#[derive(Debug)]
pub struct Heights {
    /// [`NONE`] for a vertex from which a cycle can be reached.
    heights: Vec<u32>,
    /// The greatest of them.
    pub(crate) greatest: u32,
    _memory: Box<dyn Reservation>,
}

impl Heights {
    /// The heights over all of `edges`. Those of one index with no condition are kept with it.
    pub(crate) fn of(edges: &[Edges], work: &Work) -> Result<Arc<Self>> {
        let [(csr, _, None)] = edges else { return Self::new(edges, work).map(Arc::new) };
        if let Some(known) = csr.heights.get() {
            return Ok(Arc::clone(known));
        }
        let heights = Arc::new(Self::new(edges, work)?);
        Ok(Arc::clone(csr.heights.get_or_init(|| heights)))
    }

    /// Takes away vertices that have no edge left, for as long as there are any.
    fn new(edges: &[Edges], work: &Work) -> Result<Self> {
        let (count, purpose) = (edges[0].0.sources, "the order of a graph that has no cycle");
        let (_scratch, _memory) =
            (work.reserve(purpose, count * 8)?, work.reserve(purpose, count * 4)?);
        let mut left = vec![0; count];
        for (csr, _, filter) in edges {
            for (vertex, left) in (0..).zip(&mut left) {
                let (all, ids) = (csr.degree(vertex), csr.edges(vertex));
                let passing = |set: &Bitmap| (0..all).filter(|&i| set.contains(ids.get(i))).count();
                *left += filter.as_deref().map_or(all, passing) as u32;
            }
            work.check()?;
        }
        let mut order: Vec<_> = (0..count as u32).filter(|&v| left[v as usize] == 0).collect();
        let mut heights: Vec<_> =
            left.iter().map(|&left| if left == 0 { 0 } else { NONE }).collect();
        let mut done = 0;
        while let Some(&vertex) = order.get(done) {
            for (_, reverse, filter) in edges {
                let ids = reverse.edges(vertex);
                for (index, &before) in reverse.neighbours(vertex).iter().enumerate() {
                    if passes(filter.as_deref(), ids.get(index)) {
                        left[before as usize] -= 1;
                        // Vertices come in the order of their heights, so this is its highest neighbour.
                        if left[before as usize] == 0 {
                            heights[before as usize] = heights[vertex as usize] + 1;
                            order.push(before);
                        }
                    }
                }
            }
            done += 1;
            if done % STRIDE == 0 {
                work.check()?;
            }
        }
        Ok(Self { greatest: heights.iter().copied().max().unwrap_or(0), heights, _memory })
    }

    /// `None` if a cycle can be reached from `vertex`.
    #[inline(always)]
    pub(crate) fn get(&self, vertex: u32) -> Option<u32> {
        Some(self.heights[vertex as usize]).filter(|&height| height != NONE)
    }

    pub(crate) fn has_cycle(&self) -> bool {
        self.greatest == NONE
    }
}
