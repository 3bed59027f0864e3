//! The paper's VE index in one direction: sorted neighbour lists in Arrow buffers.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Heights, Ranked};
use crate::Bitmap;
use crate::kernel::prefetch;
use crate::memory::bytes_of;

/// For each vertex, its neighbours in increasing order, and the edge to each.
#[derive(Debug)]
pub struct Csr {
    /// Where each list starts. Empty where every list has exactly one entry, as in the to-one
    /// direction of a foreign key.
    offsets: ScalarBuffer<u32>,
    neighbours: ScalarBuffer<u32>,
    /// `None` where an entry's position is its edge.
    edges: Option<ScalarBuffer<u32>>,
    patch: Option<Box<Patch>>,
    /// The number of vertices that have a list.
    pub sources: usize,
    /// The number of entries in all lists.
    pub entries: usize,
    /// The number of lists that are not empty.
    pub occupied: usize,
    /// The length of the longest list.
    pub max_degree: usize,
    /// Whether some list holds a neighbour twice.
    pub parallel: bool,
    /// Tells this index from every other in the process.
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

/// Whole lists that replace those of the vertices which a small append touched.
#[derive(Debug)]
struct Patch {
    touched: Bitmap,
    lists: HashMap<u32, Range<usize>>,
    neighbours: Vec<u32>,
    edges: Vec<u32>,
}

/// The edges of one neighbour list.
#[derive(Clone, Copy, Debug)]
pub enum EdgeIds<'a> {
    /// An id for each entry.
    Listed(&'a [u32]),
    /// Consecutive ids from this one on.
    From(u32),
}

impl EdgeIds<'_> {
    /// The edge of the list's entry `index`.
    #[inline(always)]
    pub fn get(self, index: usize) -> u32 {
        match self {
            Self::Listed(ids) => ids[index],
            Self::From(first) => first + index as u32,
        }
    }
}

/// The offsets, the neighbours and the edges.
type Buffers = (ScalarBuffer<u32>, ScalarBuffer<u32>, Option<ScalarBuffer<u32>>);

fn next_id() -> AtomicU64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed).into()
}

fn repeats(list: &[u32]) -> bool {
    list.windows(2).any(|pair| pair[0] == pair[1])
}

impl Csr {
    pub(crate) fn new(
        offsets: Vec<u32>,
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
        let offsets = if plain { Vec::new() } else { offsets }.into();
        Self::restored(offsets, neighbours, edges, [sources, occupied, max_degree, parallel.into()])
    }

    pub(super) fn restored(
        offsets: ScalarBuffer<u32>,
        neighbours: ScalarBuffer<u32>,
        edges: Option<ScalarBuffer<u32>>,
        [sources, occupied, max_degree, parallel]: [usize; 4],
    ) -> Self {
        let (entries, parallel) = (neighbours.len(), parallel != 0);
        let (id, counts, patch) = (next_id(), Mutex::default(), None);
        Self {
            offsets,
            neighbours,
            edges,
            patch,
            sources,
            entries,
            occupied,
            max_degree,
            parallel,
            id,
            counts,
            ranked: OnceLock::new(),
            heights: OnceLock::new(),
            is_simple: OnceLock::new(),
        }
    }

    /// Another index with the same lists. It shares the buffers.
    pub(super) fn twin(&self) -> Self {
        let (offsets, neighbours, edges) = self.whole();
        let facts = [self.sources, self.occupied, self.max_degree, self.parallel.into()];
        Self::restored(offsets, neighbours, edges, facts)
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
        Self::new(offsets, neighbours.into(), Some(edges.into()))
    }

    /// Its buffers, with any patch merged into them.
    pub(crate) fn whole(&self) -> Buffers {
        if self.patch.is_none() {
            return (self.offsets.clone(), self.neighbours.clone(), self.edges.clone());
        }
        let (mut offsets, mut neighbours, mut edges) = (vec![0], Vec::new(), Vec::new());
        for vertex in 0..self.sources as u32 {
            let (list, ids) = (self.neighbours(vertex), self.edges(vertex));
            neighbours.extend(list);
            edges.extend((0..list.len()).map(|index| ids.get(index)));
            offsets.push(neighbours.len() as u32);
        }
        (offsets.into(), neighbours.into(), Some(edges.into()))
    }

    pub(crate) fn id(&self) -> u64 {
        self.id.load(Ordering::Relaxed)
    }

    pub(super) fn set_id(&self, id: u64) {
        self.id.store(id, Ordering::Relaxed);
    }

    /// This index with `added` (vertex, neighbour, edge) entries. It shares the buffers.
    pub(super) fn with(&self, mut added: Vec<[u32; 3]>) -> Self {
        debug_assert!(self.patch.is_none(), "patches are made from a whole index");
        added.sort_unstable();
        let (touched, lists) = (Bitmap::new(self.sources), HashMap::default());
        let mut patch = Patch { touched, lists, neighbours: Vec::new(), edges: Vec::new() };
        let (mut occupied, mut max_degree) = (self.occupied, self.max_degree);
        let mut parallel = self.parallel;
        for entries in added.chunk_by(|a, b| a[0] == b[0]) {
            let (vertex, start) = (entries[0][0], patch.neighbours.len());
            let (old, old_edges) = (self.neighbours(vertex), self.edges(vertex));
            let mut copied = 0;
            for entry in entries.iter().map(Some).chain([None]) {
                let end = entry.map_or(old.len(), |new| old.partition_point(|&v| v <= new[1]));
                patch.neighbours.extend(&old[copied..end]);
                patch.edges.extend((copied..end).map(|index| old_edges.get(index)));
                patch.neighbours.extend(entry.map(|new| new[1]));
                patch.edges.extend(entry.map(|new| new[2]));
                copied = end;
            }
            occupied += usize::from(old.is_empty());
            max_degree = max_degree.max(old.len() + entries.len());
            parallel = parallel || repeats(&patch.neighbours[start..]);
            patch.touched.insert(vertex);
            patch.lists.insert(vertex, start..patch.neighbours.len());
        }
        Self {
            offsets: self.offsets.clone(),
            neighbours: self.neighbours.clone(),
            edges: self.edges.clone(),
            patch: Some(Box::new(patch)),
            sources: self.sources,
            entries: self.entries + added.len(),
            occupied,
            max_degree,
            parallel,
            id: next_id(),
            counts: Mutex::new(self.counts.lock().clone()),
            ranked: OnceLock::new(),
            heights: OnceLock::new(),
            is_simple: OnceLock::new(),
        }
    }

    #[inline(always)]
    fn range(&self, vertex: u32) -> Range<usize> {
        let vertex = vertex as usize;
        if self.offsets.is_empty() {
            return vertex..vertex + 1;
        }
        let pair = &self.offsets[vertex..vertex + 2];
        pair[0] as usize..pair[1] as usize
    }

    #[inline(always)]
    fn patched(&self, vertex: u32) -> Option<(&[u32], &[u32])> {
        self.patch.as_deref().and_then(|patch| patch.list(vertex))
    }

    /// The neighbours of `vertex`, in increasing order.
    #[inline(always)]
    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        match self.patched(vertex) {
            None => &self.neighbours[self.range(vertex)],
            Some((neighbours, _)) => neighbours,
        }
    }

    /// The edges to [`Self::neighbours`].
    #[inline(always)]
    pub fn edges(&self, vertex: u32) -> EdgeIds<'_> {
        match (self.patched(vertex), &self.edges) {
            (Some((_, edges)), _) => EdgeIds::Listed(edges),
            (None, Some(edges)) => EdgeIds::Listed(&edges[self.range(vertex)]),
            (None, None) => EdgeIds::From(self.range(vertex).start as u32),
        }
    }

    /// The number of edges at `vertex`.
    #[inline(always)]
    pub fn degree(&self, vertex: u32) -> usize {
        match self.patched(vertex) {
            None => {
                let range = self.range(vertex);
                range.end - range.start
            }
            Some((neighbours, _)) => neighbours.len(),
        }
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
            let start = self.offsets.get(near as usize).copied().unwrap_or(near);
            prefetch(self.neighbours.get(start as usize));
        }
    }

    /// Starts loading where the list of `vertex` is.
    #[inline(always)]
    pub(crate) fn prefetch_offset(&self, vertex: u32) {
        prefetch(self.offsets.get(vertex as usize));
    }

    /// Starts loading the first neighbours of `vertex`, and the edges to them.
    #[inline(always)]
    pub(crate) fn prefetch_list(&self, vertex: u32) {
        let range = self.range(vertex);
        for entry in [range.start, range.end.min(range.start + 16).wrapping_sub(1)] {
            prefetch(self.neighbours.get(entry));
            prefetch(self.edges.as_ref().and_then(|edges| edges.get(entry)));
        }
    }

    /// The offsets and the neighbours, for kernels that read many lists. `None` after an append.
    pub(crate) fn buffers(&self) -> Option<(&[u32], &[u32])> {
        self.patch.is_none().then_some((&self.offsets, &self.neighbours))
    }

    /// The number of entries that [`Self::entry`] can reach.
    pub(crate) fn numbered_entries(&self) -> usize {
        self.neighbours.len()
    }

    /// The two ends of the entry at `position`, for sampling.
    pub(crate) fn entry(&self, position: usize) -> (u32, u32) {
        let after = self.offsets.partition_point(|&start| start as usize <= position);
        let vertex = if self.offsets.is_empty() { position } else { after - 1 };
        (vertex as u32, self.neighbours[position])
    }

    /// The bytes that this index does not share with the slots, or with the index it patches.
    pub(super) fn unshared_bytes(&self) -> usize {
        match &self.patch {
            Some(patch) => {
                bytes_of(&patch.neighbours) * 2 + patch.lists.len() * 32 + self.sources / 8
            }
            None => (self.offsets.len() + self.edges.as_ref().map_or(0, |e| e.len() * 2)) * 4,
        }
    }
}

impl Patch {
    #[inline(never)]
    fn list(&self, vertex: u32) -> Option<(&[u32], &[u32])> {
        let range = self.touched.contains(vertex).then(|| self.lists[&vertex].clone())?;
        Some((&self.neighbours[range.clone()], &self.edges[range]))
    }
}
