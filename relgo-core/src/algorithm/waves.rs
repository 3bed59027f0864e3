//! Breadth-first searches from up to 64 vertices at once, with a bit for each. A list is read once for all the
//! searches that come to its vertex on the same level.

use super::lists::Lists;
use crate::{Result, Work};

/// The searches that a word has bits for.
pub(super) const LANES: usize = 64;

/// A vertex, with the searches that first reach it on some level.
pub(super) type Arrival = (u32, u64);

pub(super) struct Waves {
    /// For each vertex, the searches that have reached it on an earlier level.
    seen: Vec<u64>,
    /// For each vertex, the searches that reach it on the level that is being built. All zero between levels.
    pub arriving: Vec<u64>,
}

impl Waves {
    pub const BYTES_PER_VERTEX: usize = 16;

    pub fn new(vertices: usize) -> Self {
        Self { seen: vec![0; vertices], arriving: vec![0; vertices] }
    }

    /// The first level of the searches from `sources`, which differ.
    pub fn begin(&mut self, sources: &[u32]) -> Vec<Arrival> {
        let level: Vec<_> =
            sources.iter().zip(0..).map(|(&source, lane)| (source, 1 << lane)).collect();
        level.iter().for_each(|&(source, lanes)| self.seen[source as usize] = lanes);
        level
    }

    /// Puts the level after `level` in `next`. Calls `follow(from, to, lanes)` for each edge of a shortest path.
    /// Parallel edges are one.
    #[inline(always)]
    pub fn advance(
        &mut self,
        lists: Lists,
        level: &[Arrival],
        next: &mut Vec<Arrival>,
        work: &Work,
        mut follow: impl FnMut(u32, u32, u64),
    ) -> Result<()> {
        let (seen, arriving) = (&mut self.seen[..], &mut self.arriving[..]);
        for &(from, lanes) in level {
            work.check()?;
            let mut last = from;
            for &to in lists.of(from) {
                let new = lanes & !seen[to as usize];
                if new != 0 && std::mem::replace(&mut last, to) != to {
                    let known = &mut arriving[to as usize];
                    next.extend((*known == 0).then_some((to, 0)));
                    *known |= new;
                    follow(from, to, new);
                }
            }
        }
        for (vertex, lanes) in next {
            *lanes = std::mem::take(&mut arriving[*vertex as usize]);
            seen[*vertex as usize] |= *lanes;
        }
        Ok(())
    }

    /// Makes `vertex` unseen for the next searches.
    #[inline(always)]
    pub fn forget(&mut self, vertex: u32) {
        self.seen[vertex as usize] = 0;
    }
}
