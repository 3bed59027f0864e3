//! The edges of an undirected graph, each kept once, at its end of lower degree.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::{Adjacency, Csr};
use crate::memory::Reservation;
use crate::work::STRIDE;
use crate::{Result, Room, Work};

/// The longest list that is allowed. The bits of its square then take 2 MiB.
const LONGEST: usize = 4096;

/// For each vertex, its neighbours of higher rank, lowest first. Vertices rank by degree, then by id.
///
/// A hub has few neighbours above it, so no list is longer than the square root of twice the edges.
#[derive(Debug)]
pub(crate) struct Ranked {
    offsets: Vec<u32>,
    above: ScalarBuffer<u32>,
    longest: usize,
    /// The place of each vertex in the order of ranks.
    pub ranks: Vec<u32>,
    /// Whether some vertex has an edge to itself. The lists leave those out.
    pub has_loops: bool,
    /// The paths of two edges that go up at each step.
    pub wedges: f64,
    _memory: Box<dyn Reservation>,
}

/// Calls `visit` with each of `vertices` and its list, and stops if the work is cancelled.
fn each_list(
    csr: &Csr,
    vertices: impl Iterator<Item = u32>,
    work: &Work,
    mut visit: impl FnMut(u32, &[u32]),
) -> Result<()> {
    let mut unchecked = 0;
    for vertex in vertices {
        let list = csr.neighbours(vertex);
        visit(vertex, list);
        unchecked += list.len() + 1;
        if unchecked > STRIDE {
            unchecked = 0;
            work.check()?;
        }
    }
    Ok(())
}

impl Ranked {
    /// For the lists of an undirected graph with no parallel edges.
    pub fn of(csr: &Csr, work: &Work) -> Result<Self> {
        let (count, all) = (csr.sources, || 0..csr.sources as u32);
        let purpose = "the ranked lists for counting cliques";
        let _scratch = work.reserve(purpose, (count + csr.max_degree) * 4)?;
        let _memory = work.reserve(purpose, count * 8)?;

        // A counting sort by degree.
        let mut starts = vec![0u32; csr.max_degree + 2];
        each_list(csr, all(), work, |_, list| starts[list.len() + 1] += 1)?;
        (1..starts.len()).for_each(|degree| starts[degree] += starts[degree - 1]);
        let (mut ranks, mut order) = (vec![0; count], vec![0; count]);
        each_list(csr, all(), work, |vertex, list| {
            (ranks[vertex as usize], order[starts[list.len()] as usize]) =
                (starts[list.len()], vertex);
            starts[list.len()] += 1;
        })?;

        // While the lists are filled, the offset after a vertex's own is where its next entry goes.
        let mut offsets = vec![0; count + 1];
        let (mut total, mut longest, mut wedges, mut has_loops) = (0, 0, 0.0, false);
        each_list(csr, all(), work, |vertex, list| {
            let rank = ranks[vertex as usize];
            let higher = list.iter().filter(|&&neighbour| ranks[neighbour as usize] > rank).count();
            offsets[vertex as usize + 1] = total as u32;
            (total, longest) = (total + higher, longest.max(higher));
            wedges += higher as f64 * (list.len() - higher) as f64;
            has_loops |= list.binary_search(&vertex).is_ok();
        })?;

        let mut above = Room::zeroed(total, purpose, work)?;
        each_list(csr, order.into_iter(), work, |vertex, list| {
            for &neighbour in
                list.iter().filter(|&&neighbour| ranks[neighbour as usize] < ranks[vertex as usize])
            {
                let next = &mut offsets[neighbour as usize + 1];
                above[*next as usize] = vertex;
                *next += 1;
            }
        })?;
        Ok(Self { offsets, above: above.into(), longest, ranks, has_loops, wedges, _memory })
    }

    pub fn vertices(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn edges(&self) -> usize {
        self.above.len()
    }

    /// The position among all entries at which the list of `vertex` starts.
    #[inline(always)]
    pub fn start(&self, vertex: u32) -> usize {
        self.offsets[vertex as usize] as usize
    }

    /// The neighbours of `vertex` that rank higher.
    #[inline(always)]
    pub fn above(&self, vertex: u32) -> &[u32] {
        let pair = &self.offsets[vertex as usize..][..2];
        &self.above[pair[0] as usize..pair[1] as usize]
    }
}

impl Adjacency {
    /// Whether each edge goes both ways, and none is parallel to another.
    fn is_symmetric(&self, work: &Work) -> Result<bool> {
        let (csr, backward) = (&self.forward, &self.backward);
        let mut is_symmetric = !csr.parallel && csr.sources == backward.sources;
        if is_symmetric && !Arc::ptr_eq(csr, backward) {
            each_list(csr, 0..csr.sources as u32, work, |vertex, list| {
                is_symmetric = is_symmetric && list == backward.neighbours(vertex)
            })?;
        }
        Ok(is_symmetric)
    }

    /// Whether, beside that, no edge is a loop.
    pub(crate) fn is_simple(&self, work: &Work) -> Result<bool> {
        let csr = &self.forward;
        if let Some(&known) = csr.is_simple.get() {
            return Ok(known);
        }
        let mut is_simple = self.is_symmetric(work)?;
        if is_simple {
            each_list(csr, 0..csr.sources as u32, work, |vertex, list| {
                is_simple = is_simple && list.binary_search(&vertex).is_err()
            })?;
        }
        Ok(*csr.is_simple.get_or_init(|| is_simple))
    }

    /// Ranks the vertices for counting cliques, if each edge goes both ways and none is parallel to
    /// another. The ranked lists live as long as those that they were made from.
    pub fn rank(&self, work: &Work) -> Result<()> {
        let ranked =
            self.is_symmetric(work)?.then(|| Ranked::of(&self.forward, work)).transpose()?;
        let ranked = ranked.filter(|ranked| ranked.longest <= LONGEST).map(Arc::new);
        for csr in [&self.forward, &self.backward] {
            csr.ranked.get_or_init(|| ranked.clone());
        }
        Ok(())
    }
}
