//! The paper's VE index in one direction: sorted neighbour lists in Arrow buffers.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::list_patch::ListPatch;
use super::{Heights, Ids, Moves, Ranked};
use crate::kernel::prefetch;
use crate::{Bitmap, Result, Work};

/// For each vertex, its neighbours and the edge to each, sorted by neighbour and then by edge.
#[derive(Debug)]
pub struct Csr {
    /// Where each list starts. Empty where every list has exactly one entry, as in the to-one
    /// direction of a foreign key.
    pub(super) offsets: Ids,
    pub(super) neighbours: Ids,
    /// `None` where an entry's position is its edge.
    pub(super) edges: Option<Ids>,
    pub(super) patch: Option<Arc<ListPatch>>,
    /// Whether the buffers have all the lists, and can be read as they are.
    is_plain: bool,
    /// Set once every block of the offsets and the neighbours has been verified.
    is_verified: AtomicBool,
    /// The number of vertices that have a list.
    pub sources: usize,
    /// The number of entries in all lists.
    pub entries: usize,
    /// The number of lists that are not empty.
    pub occupied: usize,
    /// The length of the longest list. With a patch, it may be more.
    pub max_degree: usize,
    /// Whether some list holds a neighbour twice. With a patch, it may have ceased to.
    pub parallel: bool,
    /// Tells this index from every other in the process, but for those that differ from it by a small patch.
    id: AtomicU64,
    /// GLogue's counts of the patterns that start with this edge. They go when it goes.
    pub(crate) counts: Mutex<HashMap<[u64; 2], f64>>,
    /// Set once a query has asked. `None` if these are not the lists of a simple undirected graph.
    pub(crate) ranked: OnceLock<Option<Arc<Ranked>>>,
    /// Set once a query has asked.
    pub(crate) heights: OnceLock<Arc<Heights>>,
    /// Set once a query has asked: whether each edge goes both ways, and none is a loop or parallel to another.
    pub(super) is_simple: OnceLock<bool>,
}

/// The edges of one neighbour list.
#[derive(Clone, Copy, Debug)]
pub enum EdgeIds<'a> {
    /// An id for each entry.
    Listed(&'a [u32]),
    /// Consecutive ids from this one on.
    From(u32),
    /// An id for each entry, which has to be moved.
    Moved(&'a [u32], &'a Moves),
}

impl EdgeIds<'_> {
    /// The edge of the list's entry `index`.
    #[inline(always)]
    pub fn get(self, index: usize) -> u32 {
        match self {
            Self::Listed(ids) => ids[index],
            Self::From(first) => first + index as u32,
            Self::Moved(ids, moves) => moves.apply(ids[index]),
        }
    }
}

/// The offsets and the neighbours.
type Buffers = (ScalarBuffer<u32>, ScalarBuffer<u32>);

fn next_id() -> AtomicU64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed).into()
}

pub(super) fn repeats(list: &[u32]) -> bool {
    list.windows(2).any(|pair| pair[0] == pair[1])
}

impl Csr {
    pub(crate) fn new(
        offsets: ScalarBuffer<u32>,
        neighbours: ScalarBuffer<u32>,
        edges: Option<ScalarBuffer<u32>>,
    ) -> Self {
        let sources = offsets.len() - 1;
        let degrees = || offsets.windows(2).map(|pair| (pair[1] - pair[0]) as usize);
        let max_degree = degrees().max().unwrap_or(0);
        let occupied = degrees().filter(|&degree| degree > 0).count();
        let list = |pair: &[u32]| &neighbours[pair[0] as usize..pair[1] as usize];
        let parallel = max_degree > 1 && offsets.windows(2).map(list).any(repeats);
        let plain = max_degree == 1 && occupied == sources;
        let offsets = if plain { Vec::new().into() } else { offsets };
        let facts = [sources, occupied, max_degree, parallel.into()];
        Self::restored(offsets.into(), neighbours.into(), edges.map(Ids::from), facts)
    }

    pub(super) fn restored(
        offsets: Ids,
        neighbours: Ids,
        edges: Option<Ids>,
        [sources, occupied, max_degree, parallel]: [usize; 4],
    ) -> Self {
        Self {
            entries: neighbours.len(),
            is_plain: neighbours.checks().is_none(),
            is_verified: AtomicBool::new(false),
            offsets,
            neighbours,
            edges,
            patch: None,
            sources,
            occupied,
            max_degree,
            parallel: parallel != 0,
            id: next_id(),
            counts: Mutex::default(),
            ranked: OnceLock::new(),
            heights: OnceLock::new(),
            is_simple: OnceLock::new(),
        }
    }

    pub(super) fn facts(&self) -> [usize; 4] {
        [self.sources, self.occupied, self.max_degree, self.parallel.into()]
    }

    /// The same buffers with another patch, which gives them these `facts` and so many `entries`.
    pub(super) fn with_patch(
        &self,
        patch: Option<Arc<ListPatch>>,
        facts: [usize; 4],
        entries: usize,
    ) -> Self {
        let plain = Self::restored(
            self.offsets.clone(),
            self.neighbours.clone(),
            self.edges.clone(),
            facts,
        );
        Self { is_plain: plain.is_plain && patch.is_none(), patch, entries, ..plain }
    }

    /// These lists, which have no patch, once all their blocks have been verified.
    pub(super) fn verified(&self, work: &Work) -> Result<Self> {
        let edges = self.edges.as_ref().map(|edges| edges.verified(work)).transpose()?;
        let verified = Self::restored(
            self.offsets.verified(work)?,
            self.neighbours.verified(work)?,
            edges,
            self.facts(),
        );
        verified.inherit_counts(self);
        Ok(verified)
    }

    /// Another index with the same lists. It shares the buffers.
    pub(super) fn twin(&self) -> Self {
        self.with_patch(self.patch.clone(), self.facts(), self.entries)
    }

    /// Takes over what has been counted for `earlier`, which had nearly the same lists.
    pub(super) fn inherit_counts(&self, earlier: &Self) {
        self.set_id(earlier.id());
        self.counts.lock().clone_from(&earlier.counts.lock());
    }

    /// These lists with only the edges in `kept`, which fill no more than `most` entries.
    pub(crate) fn with_only(&self, kept: &Bitmap, most: usize) -> Self {
        let (mut neighbours, mut edges, mut end) = (vec![0; most + 1], vec![0; most + 1], 0);
        let mut offsets = Vec::with_capacity(self.sources + 1);
        for vertex in 0..self.sources as u32 {
            offsets.push(end as u32);
            let ids = self.edges(vertex);
            for (index, &next) in self.neighbours(vertex).iter().enumerate() {
                (neighbours[end], edges[end]) = (next, ids.get(index));
                end += usize::from(kept.contains(ids.get(index)));
            }
        }
        offsets.push(end as u32);
        neighbours.truncate(end);
        edges.truncate(end);
        Self::new(offsets.into(), neighbours.into(), Some(edges.into()))
    }

    /// The buffers of lists that have no patch.
    pub(crate) fn whole(&self) -> Buffers {
        assert!(self.patch.is_none(), "the lists have been merged");
        (self.offsets.all().clone(), self.neighbours.all().clone())
    }

    /// The edge of each entry of those, unless it is the entry's position.
    pub(crate) fn whole_edges(&self) -> Option<ScalarBuffer<u32>> {
        self.edges.as_ref().map(|edges| edges.all().clone())
    }

    pub(crate) fn id(&self) -> u64 {
        self.id.load(Ordering::Relaxed)
    }

    pub(super) fn set_id(&self, id: u64) {
        self.id.store(id, Ordering::Relaxed);
    }

    #[inline(always)]
    fn range(&self, vertex: u32) -> Range<usize> {
        let (vertex, offsets) = (vertex as usize, self.offsets.unverified());
        if offsets.is_empty() {
            return vertex..vertex + 1;
        }
        let pair = &offsets[vertex..vertex + 2];
        pair[0] as usize..pair[1] as usize
    }

    /// The number of vertices that the buffers have a list for.
    pub(super) fn built_sources(&self) -> usize {
        self.offsets.len().checked_sub(1).unwrap_or(self.neighbours.len())
    }

    /// Where the list of `vertex` starts in the buffers.
    #[inline(always)]
    pub(super) fn start(&self, vertex: usize) -> usize {
        if self.offsets.len() == 0 {
            vertex
        } else {
            self.offsets.slice(vertex..vertex + 1)[0] as usize
        }
    }

    #[inline(always)]
    fn verified_range(&self, vertex: u32) -> Range<usize> {
        if self.offsets.len() > 0 {
            self.offsets.slice(vertex as usize..vertex as usize + 2);
        }
        self.range(vertex)
    }

    #[inline(always)]
    fn patched(&self, vertex: u32) -> Option<(&[u32], &[u32])> {
        self.patch.as_deref().and_then(|patch| patch.list(vertex))
    }

    /// The neighbours of `vertex`, in increasing order.
    #[inline(always)]
    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        match self.is_plain {
            true => &self.neighbours.unverified()[self.range(vertex)],
            false => self.neighbours_with_care(vertex),
        }
    }

    #[inline(never)]
    fn neighbours_with_care(&self, vertex: u32) -> &[u32] {
        self.patched(vertex)
            .map_or_else(|| self.neighbours.slice(self.verified_range(vertex)), |list| list.0)
    }

    /// The edges to [`Self::neighbours`].
    #[inline(always)]
    pub fn edges(&self, vertex: u32) -> EdgeIds<'_> {
        match &self.edges {
            _ if !self.is_plain => self.edges_with_care(vertex),
            Some(edges) => EdgeIds::Listed(&edges.unverified()[self.range(vertex)]),
            None => EdgeIds::From(self.range(vertex).start as u32),
        }
    }

    #[inline(never)]
    fn edges_with_care(&self, vertex: u32) -> EdgeIds<'_> {
        let moves =
            self.patch.as_deref().map(|patch| &patch.moves).filter(|moves| !moves.is_empty());
        match (self.patched(vertex), &self.edges, moves) {
            (Some((_, edges)), ..) => EdgeIds::Listed(edges),
            (None, Some(edges), None) => EdgeIds::Listed(edges.slice(self.verified_range(vertex))),
            (None, Some(edges), Some(moves)) => {
                EdgeIds::Moved(edges.slice(self.verified_range(vertex)), moves)
            }
            (None, None, _) => {
                let first = self.verified_range(vertex).start as u32;
                EdgeIds::From(moves.map_or(first, |moves| moves.apply(first)))
            }
        }
    }

    /// The number of edges at `vertex`.
    #[inline(always)]
    pub fn degree(&self, vertex: u32) -> usize {
        if !self.is_plain {
            return self.degree_with_care(vertex);
        }
        let range = self.range(vertex);
        range.end - range.start
    }

    #[inline(never)]
    fn degree_with_care(&self, vertex: u32) -> usize {
        self.patched(vertex).map_or_else(|| self.verified_range(vertex).len(), |list| list.0.len())
    }

    /// The positions in the list of `from` that hold `to`.
    #[inline]
    pub fn between(&self, from: u32, to: u32) -> Range<usize> {
        let list = self.neighbours(from);
        let start = list.partition_point(|&vertex| vertex < to);
        let found = match list.get(start) == Some(&to) {
            true if self.parallel => list[start..].partition_point(|&vertex| vertex == to),
            found => usize::from(found),
        };
        start..start + found
    }

    /// Starts loading the lists of the rows that come a little after `row`.
    #[inline(always)]
    pub(crate) fn prefetch(&self, vertices: &[u32], row: usize) {
        const AHEAD: usize = 8;
        if let Some(&[near, .., far]) = vertices.get(row + AHEAD..=row + 2 * AHEAD) {
            self.prefetch_offset(far);
            let start = self.offsets.unverified().get(near as usize).copied().unwrap_or(near);
            prefetch(self.neighbours.unverified().get(start as usize));
        }
    }

    /// Starts loading where the list of `vertex` is.
    #[inline(always)]
    pub(crate) fn prefetch_offset(&self, vertex: u32) {
        prefetch(self.offsets.unverified().get(vertex as usize));
    }

    /// Starts loading the first neighbours of `vertex`, and the edges to them.
    #[inline(always)]
    pub(crate) fn prefetch_list(&self, vertex: u32) {
        if vertex as usize >= self.built_sources() {
            return;
        }
        let range = self.range(vertex);
        for entry in [range.start, range.end.min(range.start + 16).wrapping_sub(1)] {
            prefetch(self.neighbours.unverified().get(entry));
            prefetch(self.edges.as_ref().and_then(|edges| edges.unverified().get(entry)));
        }
    }

    /// The offsets and the neighbours, for kernels that read many lists. `None` if there is a patch, or
    /// a block that has yet to be verified.
    pub(crate) fn buffers(&self) -> Option<(&[u32], &[u32])> {
        let is_verified = || {
            self.is_verified.load(Ordering::Relaxed) || {
                let is_verified = self.offsets.is_verified() && self.neighbours.is_verified();
                self.is_verified.store(is_verified, Ordering::Relaxed);
                is_verified
            }
        };
        (self.is_plain || (self.patch.is_none() && is_verified()))
            .then(|| (&**self.offsets.unverified(), &**self.neighbours.unverified()))
    }

    /// The two ends of the entry at `position` of the buffers, for sampling.
    pub(super) fn built_entry(&self, position: usize) -> (u32, u32) {
        let (mut low, mut high) = (0, self.built_sources());
        while high - low > 1 {
            let middle = low.midpoint(high);
            (low, high) =
                if self.start(middle) <= position { (middle, high) } else { (low, middle) };
        }
        (low as u32, self.neighbours.slice(position..position + 1)[0])
    }
}
