//! The edges that one edge term can match, as neighbour lists in both directions.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::list_patch::EntryChange;
use super::scatter::build;
use super::stored_lists::SavedEnds;
use super::{Csr, Ends, Moves, NONE, Root, Slots, outgrows};
use crate::memory::{Reservation, Unlimited};
use crate::{Result, Work};

/// Lists are built again, and not patched, if more than one entry in this many changes at once.
const REBUILT_SHARE: usize = 8;
/// A patch is merged at once if its lists have more than one entry in this many.
const COPIED_SHARE: usize = 3;
/// GLogue counts again once one entry in this many has changed.
const RECOUNTED_SHARE: usize = 512;
/// The nanoseconds that merging a patch takes for each entry.
const MERGING: f64 = 2.0;
/// The same for verifying the blocks of a saved file.
const VERIFYING: f64 = 0.5;
/// A query's time on patched lists counts once, and this many times more where all vertices have patched lists. With
/// a tenth of them, one that reads all degrees is then slowed only once (`bench/run changes patched`).
const WEAR_OF_ALL_TOUCHED: f64 = 400.0;

/// One edge table, followed in one direction.
///
/// A variable that ranges over several tables numbers their elements one table after another; the
/// `first_` fields say where this table's ids start.
#[derive(Clone, Debug)]
pub struct Orientation {
    /// The table's edges.
    pub slots: Arc<Slots>,
    /// Whether they are followed from destination to source.
    pub reversed: bool,
    /// Set where the other direction has the self loops already.
    pub skip_loops: bool,
    /// The first id of the vertex table that the edges are followed from.
    pub first_from: u32,
    /// The first id of the vertex table that they lead to.
    pub first_to: u32,
    /// The id of the table's first edge.
    pub first_edge: u32,
}

impl Orientation {
    /// All of one table's edges, from source to destination.
    pub fn forward(slots: Arc<Slots>) -> Self {
        Self {
            slots,
            reversed: false,
            skip_loops: false,
            first_from: 0,
            first_to: 0,
            first_edge: 0,
        }
    }

    pub(super) fn ends(&self) -> [&Ends; 2] {
        let Slots { source, destination, .. } = &*self.slots;
        if self.reversed { [destination, source] } else { [source, destination] }
    }

    pub(super) fn firsts(&self) -> [u32; 3] {
        [self.first_from, self.first_to, self.first_edge]
    }

    /// The ids of the two vertices of an edge with these ends, if it is in the lists.
    #[inline(always)]
    pub(super) fn entry(&self, from: u32, to: u32) -> Option<(u32, u32)> {
        (from != NONE && to != NONE && !(self.skip_loops && from == to))
            .then(|| (from + self.first_from, to + self.first_to))
    }

    /// Whether they lead along the same edges between the same ids, self loops aside.
    fn is_like(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.slots, &other.slots)
            && (self.reversed, self.firsts()) == (other.reversed, other.firsts())
    }

    fn flipped(&self) -> Self {
        let (first_from, first_to) = (self.first_to, self.first_from);
        Self { reversed: !self.reversed, first_from, first_to, ..self.clone() }
    }
}

/// Neighbour lists from one set of vertices to another, and back.
///
/// Several tables, and both directions of an undirected term, are merged into one pair of lists.
/// So no operator has to know how many tables a label spans.
#[derive(Clone, Debug)]
pub struct Adjacency {
    /// From the term's first vertex to its second.
    pub forward: Arc<Csr>,
    /// From its second vertex to its first.
    pub backward: Arc<Csr>,
    /// The first and second vertex of each edge, where there is one table and one direction.
    pub ends: Option<[Ends; 2]>,
    /// Whether an edge can be followed both ways.
    pub undirected: bool,
    pub(super) origin: Arc<Origin>,
}

/// What lists have been made from.
#[derive(Debug)]
pub(super) struct Origin {
    pub edges: IndexedEdges,
    pub root: Root,
    /// The first edge of each orientation when the root was built.
    pub root_firsts: Vec<u32>,
    /// Whether both directions are the same lists.
    pub is_symmetric: bool,
    /// The entries that have changed since the root was built, and since GLogue's counts were dropped.
    pub changes: [usize; 2],
    /// The nanoseconds that queries have been expected to spend on these lists while they were slowed.
    pub wear: AtomicU64,
    /// That of a saved file which the buffers lie in.
    pub memory: Arc<dyn Reservation>,
}

#[derive(Clone, Debug)]
pub(super) enum IndexedEdges {
    Here(Vec<Orientation>),
    Saved(Vec<([u32; 3], [SavedEnds; 2])>),
    /// A file in format 1 does not say.
    Unknown,
}

impl IndexedEdges {
    fn firsts(&self, position: usize) -> Option<[u32; 3]> {
        match self {
            Self::Here(parts) => parts.get(position).map(Orientation::firsts),
            Self::Saved(parts) => parts.get(position).map(|part| part.0),
            Self::Unknown => None,
        }
    }

    /// The first edge of each orientation.
    pub fn first_edges(&self) -> Vec<u32> {
        (0..).map_while(|position| self.firsts(position)).map(|firsts| firsts[2]).collect()
    }
}

impl Origin {
    pub fn new(edges: IndexedEdges, is_symmetric: bool) -> Self {
        let (root, memory) = (Root::fresh(), Arc::new(Unlimited));
        Self {
            root_firsts: edges.first_edges(),
            edges,
            root,
            is_symmetric,
            changes: [0; 2],
            wear: AtomicU64::new(0),
            memory,
        }
    }

    /// That of lists with the same root, which index `parts`.
    fn successor(&self, parts: &[Orientation], changes: [usize; 2]) -> Arc<Self> {
        Arc::new(Self {
            edges: IndexedEdges::Here(parts.to_vec()),
            root: self.root,
            root_firsts: self.root_firsts.clone(),
            is_symmetric: self.is_symmetric,
            changes,
            wear: self.wear.load(Ordering::Relaxed).into(),
            memory: Arc::clone(&self.memory),
        })
    }
}

/// The forward and the backward lists, as `make` gives them for 0 and 1.
fn both(
    is_symmetric: bool,
    entries: usize,
    work: &Work,
    make: impl Fn(usize, &Work) -> Result<Csr> + Sync,
) -> Result<[Arc<Csr>; 2]> {
    if is_symmetric {
        let forward = make(0, work)?;
        let backward = forward.twin();
        return Ok([forward, backward].map(Arc::new));
    } else if work.threads_for(entries) == 1 {
        return Ok([make(0, work)?, make(1, work)?].map(Arc::new));
    }
    let lists = work.each(0..2, |side| make(side, &work.half()).map(Arc::new))?;
    Ok([0, 1].map(|side| Arc::clone(&lists[side])))
}

impl Adjacency {
    /// Indexes `parts`, which lead from `sizes[0]` vertices to `sizes[1]`.
    pub fn new(
        parts: &[Orientation],
        sizes: [usize; 2],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let slots = parts.iter().map(|part| part.slots.count()).sum::<usize>();
        let flipped: Vec<_> = parts.iter().map(Orientation::flipped).collect();
        let is_symmetric = sizes[0] == sizes[1]
            && flipped.iter().all(|back| parts.iter().any(|part| part.is_like(back)));
        let directions = [(parts, sizes), (&flipped[..], [sizes[1], sizes[0]])];
        let [forward, backward] = both(is_symmetric, slots, work, |side, work| {
            build(directions[side].0, directions[side].1, purpose, work)
        })?;
        let mut tables: Vec<_> = parts.iter().map(|part| part.first_edge).collect();
        tables.sort_unstable();
        let undirected = tables.windows(2).any(|pair| pair[0] == pair[1]);
        let origin = Arc::new(Origin::new(IndexedEdges::Here(parts.to_vec()), is_symmetric));
        Ok(Self { forward, backward, ends: None, undirected, origin }.with_ends(parts))
    }

    /// These lists with the ends of their edges, if `parts`, which they index, are one table in one direction.
    fn with_ends(self, parts: &[Orientation]) -> Self {
        let ends = match parts {
            [one] if one.firsts() == [0; 3] => Some(one.ends().map(Ends::clone)),
            _ => None,
        };
        Self { ends, ..self }
    }

    /// Whether they have been opened from a file, which has only digests of the ends that they index.
    pub fn lacks_ends(&self) -> bool {
        matches!(self.origin.edges, IndexedEdges::Saved(_))
    }

    /// These lists, which index `parts`, holding on to those. They can then be patched by comparing any later ends.
    pub fn holding(&self, parts: &[Orientation]) -> Self {
        let origin = self.origin.successor(parts, self.origin.changes);
        Self { origin, ..self.clone() }.with_ends(parts)
    }

    /// Whether they were saved with the ends of their edges, and not beside them.
    pub fn is_saved_with_ends(&self) -> bool {
        matches!(self.origin.edges, IndexedEdges::Unknown)
    }

    /// The ends that it has indexed for `part`, which has this `position`. `None` if the ids of its
    /// vertices have moved.
    fn indexed_ends(
        &self,
        position: usize,
        part: &Orientation,
        work: &Work,
    ) -> Result<Option<[Ends; 2]>> {
        if self.origin.edges.firsts(position).is_none_or(|firsts| firsts[..2] != part.firsts()[..2])
        {
            return Ok(None);
        }
        Ok(match &self.origin.edges {
            IndexedEdges::Here(parts) => Some(parts[position].ends().map(Ends::clone)),
            IndexedEdges::Saved(parts) => {
                let [from, to] =
                    [0, 1].map(|side| parts[position].1[side].on(part.ends()[side], work));
                from?.zip(to?).map(<[_; 2]>::from)
            }
            IndexedEdges::Unknown => None,
        })
    }

    /// What has to change in the forward lists for them to be those of `parts`. `None` if that is too much.
    fn changes_to(
        &self,
        parts: &[Orientation],
        edges_move: bool,
        work: &Work,
    ) -> Result<Option<Vec<EntryChange>>> {
        let (most, mut changes) = (self.forward.entries / REBUILT_SHARE + 64, Vec::new());
        for (position, part) in parts.iter().enumerate() {
            let Some(before) = self.indexed_ends(position, part, work)? else { return Ok(None) };
            // The ids of the edges that a table has lost may have gone to the next one.
            if edges_move && part.slots.count() < before[0].count() {
                return Ok(None);
            }
            let mut edges = Vec::new();
            for (now, before) in part.ends().into_iter().zip(&before) {
                if !now.differences(before, &mut edges, 2 * most, work)? {
                    return Ok(None);
                }
            }
            edges.sort_unstable();
            edges.dedup();
            for edge in edges {
                let [old, new] = [before.each_ref(), part.ends()]
                    .map(|[from, to]| part.entry(from.get_or_none(edge), to.get_or_none(edge)));
                for (entry, is_added) in
                    [(old, false), (new, true)].into_iter().filter(|_| old != new)
                {
                    let edge = edge + part.first_edge;
                    changes.extend(entry.map(|(vertex, neighbour)| EntryChange {
                        vertex,
                        neighbour,
                        edge,
                        is_added,
                    }));
                }
            }
            if changes.len() > most {
                return Ok(None);
            }
        }
        Ok(Some(changes))
    }

    /// What [`Self::new`] would give for `parts`, which are later versions of those that it was given. It costs
    /// the lists that differ, and shares the others. `None` where building them all is quicker.
    pub fn patched(
        &self,
        parts: &[Orientation],
        sizes: [usize; 2],
        purpose: &str,
        work: &Work,
    ) -> Result<Option<Self>> {
        let (earlier, is_symmetric) = ([&self.forward, &self.backward], self.origin.is_symmetric);
        let sources = earlier.map(|csr| csr.sources);
        if sizes[0] < sources[0] || sizes[1] < sources[1] || (is_symmetric && sizes[0] != sizes[1])
        {
            return Ok(None);
        }
        let firsts: Vec<_> = parts.iter().map(|part| part.first_edge).collect();
        let step = Moves::new(&self.origin.edges.first_edges(), &firsts);
        let Some(changes) = self.changes_to(parts, !step.is_empty(), work)? else {
            return Ok(None);
        };
        let [since_built, mut uncounted] = self.origin.changes.map(|before| before + changes.len());
        let [forward, backward] = match changes.is_empty() && sizes == sources && step.is_empty() {
            true => earlier.map(Arc::clone),
            false => both(is_symmetric, changes.len(), work, |side, work| {
                let mut changes = changes.clone();
                for change in changes.iter_mut().filter(|_| side == 1) {
                    (change.vertex, change.neighbour) = (change.neighbour, change.vertex);
                }
                let moves = || Moves::new(&self.origin.root_firsts, &firsts);
                let moved = (!step.is_empty())
                    .then(|| earlier[side].moved(&step, moves(), purpose, work))
                    .transpose()?;
                moved.as_ref().unwrap_or(earlier[side]).changed(
                    sizes[side],
                    &mut changes,
                    purpose,
                    work,
                )
            })?,
        };
        if uncounted > forward.entries / RECOUNTED_SHARE {
            uncounted = 0;
        } else if !Arc::ptr_eq(&forward, &self.forward) {
            forward.inherit_counts(&self.forward);
            backward.inherit_counts(&self.backward);
        }
        let is_large = outgrows(since_built, forward.entries)
            || [&forward, &backward].iter().any(|csr| {
                outgrows(csr.sources - csr.built_sources(), csr.sources)
                    || csr
                        .patch
                        .as_ref()
                        .is_some_and(|patch| patch.entries > csr.entries / COPIED_SHARE + 64)
            });
        let origin = self.origin.successor(parts, [since_built, uncounted]);
        let patched = Self { forward, backward, ends: None, undirected: self.undirected, origin }
            .with_ends(parts);
        if is_large { patched.merged(purpose, work).map(Some) } else { Ok(Some(patched)) }
    }

    /// The same lists with no patch.
    pub fn merged(&self, purpose: &str, work: &Work) -> Result<Self> {
        if !self.is_patched() {
            return Ok(self.clone());
        }
        let (patched, is_symmetric) = ([&self.forward, &self.backward], self.origin.is_symmetric);
        let [forward, backward] = both(is_symmetric, self.forward.entries, work, |side, work| {
            patched[side].merged(purpose, work)
        })?;
        let origin = Arc::new(Origin::new(self.origin.edges.clone(), is_symmetric));
        Ok(Self { forward, backward, origin, ..self.clone() })
    }

    /// Notes that a query is expected to spend so many `nanoseconds` on these lists.
    pub fn wear(&self, nanoseconds: f64) {
        let touched = self.forward.patch.as_ref().map_or(0, |patch| patch.count());
        let weight =
            1.0 + touched as f64 / self.forward.sources.max(1) as f64 * WEAR_OF_ALL_TOUCHED;
        let add = |wear: u64| Some(wear.saturating_add((nanoseconds * weight) as u64));
        let _ = self.origin.wear.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
    }

    /// Whether each list has to be looked for in a patch, or verified, before it is read.
    pub fn is_slowed(&self) -> bool {
        self.is_patched() || self.forward.neighbours.checks().is_some()
    }

    /// Whether queries have spent long enough on such lists for [`Self::smoothed`] to pay.
    pub fn is_worn(&self) -> bool {
        let size = self.forward.entries * 2 + self.forward.sources + self.backward.sources;
        let cost = size as f64 * if self.is_patched() { MERGING } else { VERIFYING };
        self.is_slowed() && self.origin.wear.load(Ordering::Relaxed) as f64 > cost.max(1e6)
    }

    /// The same lists, to be read as they are: with their patch merged, or else with all their blocks verified.
    pub fn smoothed(&self, purpose: &str, work: &Work) -> Result<Self> {
        if self.is_patched() {
            return self.merged(purpose, work);
        }
        let lists = [&self.forward, &self.backward];
        let [forward, backward] =
            both(false, self.forward.entries, work, |side, work| lists[side].verified(work))?;
        Ok(Self { forward, backward, ..self.clone() })
    }

    /// The same edges, seen from their other end. Such lists are for reading, and cannot be patched.
    pub fn reversed(&self) -> Self {
        Self {
            forward: Arc::clone(&self.backward),
            backward: Arc::clone(&self.forward),
            ends: self.ends.clone().map(|[from, to]| [to, from]),
            undirected: self.undirected,
            origin: Arc::clone(&self.origin),
        }
    }

    /// Whether some of its lists are in a patch.
    pub fn is_patched(&self) -> bool {
        self.forward.patch.is_some()
    }

    /// Whether a clone of this value is in use elsewhere.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.origin) > 1
    }
}
