//! Whole lists that replace those of the vertices which changes have touched.

use std::sync::Arc;

use foldhash::HashMap;

use super::csr::repeats;
use super::{Csr, EdgeIds, Ids, Moves};
use crate::memory::Reservation;
use crate::work::STRIDE;
use crate::{Bitmap, Result, Room, Work};

/// The bytes that a list takes besides its entries.
const LIST_BYTES: usize = 56;

/// One entry that comes or goes. They sort as the lists do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EntryChange {
    pub vertex: u32,
    pub neighbour: u32,
    pub edge: u32,
    pub is_added: bool,
}

#[derive(Debug)]
pub(super) struct ListPatch {
    /// The vertices whose lists are not in the buffers. One that is not in `lists` either has no edge.
    touched: Bitmap,
    /// The neighbours, and then the edges to them. Later patches share the lists that they leave alone.
    lists: HashMap<u32, Arc<[u32]>>,
    pub entries: usize,
    /// How the edges in the buffers have moved. Those in `lists` have their present ids.
    pub moves: Moves,
    _memory: Box<dyn Reservation>,
}

impl ListPatch {
    /// A patch of `csr`'s buffers for so many `sources`.
    pub fn new(
        csr: &Csr,
        sources: usize,
        lists: HashMap<u32, Arc<[u32]>>,
        moves: Moves,
        purpose: &str,
        work: &Work,
    ) -> Result<Arc<Self>> {
        let entries = lists.values().map(|list| list.len() / 2).sum();
        let _memory =
            work.reserve(purpose, entries * 8 + lists.len() * LIST_BYTES + sources / 8)?;
        let added = csr.built_sources() as u32..sources as u32;
        let touched = Bitmap::from_ids(sources, lists.keys().copied().chain(added));
        Ok(Arc::new(Self { touched, lists, entries, moves, _memory }))
    }

    /// The neighbours of `vertex` and the edges to them, if the buffers do not have them.
    #[inline(always)]
    pub fn list(&self, vertex: u32) -> Option<(&[u32], &[u32])> {
        self.touched.contains(vertex).then(|| {
            let list = self.lists.get(&vertex).map_or(&[][..], |list| list);
            list.split_at(list.len() / 2)
        })
    }

    /// The number of its lists.
    pub fn count(&self) -> usize {
        self.lists.len()
    }

    /// Its lists, in the order of their vertices.
    pub fn in_order(&self) -> Vec<(u32, &[u32])> {
        let mut lists: Vec<_> =
            self.lists.iter().map(|(&vertex, list)| (vertex, &**list)).collect();
        lists.sort_unstable_by_key(|list| list.0);
        lists
    }
}

/// One list with `changes` made: its neighbours, and then its edges.
fn changed_list(old: &[u32], old_edges: EdgeIds<'_>, changes: &[EntryChange]) -> Arc<[u32]> {
    let added = changes.iter().filter(|change| change.is_added).count();
    let length = old.len() + 2 * added - changes.len();
    let mut list: Arc<[u32]> = std::iter::repeat_n(0, 2 * length).collect();
    let (neighbours, edges) = Arc::get_mut(&mut list).expect("it is new").split_at_mut(length);
    let (mut read, mut written) = (0, 0);
    for change in changes.iter().map(Some).chain([None]) {
        let (mut end, mut high) = (change.map_or(old.len(), |_| read), old.len());
        while let Some(change) = change.filter(|_| end < high) {
            let middle = end.midpoint(high);
            let is_before = (old[middle], old_edges.get(middle)) < (change.neighbour, change.edge);
            (end, high) = if is_before { (middle + 1, high) } else { (end, middle) };
        }
        neighbours[written..][..end - read].copy_from_slice(&old[read..end]);
        edges[written..]
            .iter_mut()
            .zip(read..end)
            .for_each(|(edge, place)| *edge = old_edges.get(place));
        (read, written) = (end, written + end - read);
        match change {
            Some(change) if change.is_added => {
                (neighbours[written], edges[written]) = (change.neighbour, change.edge);
                written += 1;
            }
            Some(change) => {
                assert_eq!(
                    (old[read], old_edges.get(read)),
                    (change.neighbour, change.edge),
                    "the list has the entry that goes"
                );
                read += 1;
            }
            None => {}
        }
    }
    list
}

impl Csr {
    /// These lists once their edges have moved by `step`, and those in the buffers by `moves` in all.
    pub(super) fn moved(
        &self,
        step: &Moves,
        moves: Moves,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let moved = |(&vertex, list): (&u32, &Arc<[u32]>)| {
            let (neighbours, edges) = list.split_at(list.len() / 2);
            (
                vertex,
                neighbours
                    .iter()
                    .copied()
                    .chain(edges.iter().map(|&edge| step.apply(edge)))
                    .collect(),
            )
        };
        let lists = self.patch.iter().flat_map(|patch| &patch.lists).map(moved).collect();
        let patch = ListPatch::new(self, self.sources, lists, moves, purpose, work)?;
        Ok(self.with_patch(Some(patch), self.facts(), self.entries))
    }

    /// These lists for so many `sources`, with `changes` made. It shares the buffers.
    pub(super) fn changed(
        &self,
        sources: usize,
        changes: &mut [EntryChange],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        changes.sort_unstable();
        let by_vertex = || changes.chunk_by(|a, b| a.vertex == b.vertex);
        let is_known = |vertex: u32| (vertex as usize) < self.sources;
        let vertices =
            by_vertex().map(|changes| changes[0].vertex).filter(|&vertex| is_known(vertex));
        let copies = work.reserve(purpose, vertices.map(|vertex| self.degree(vertex) * 8).sum())?;
        let mut lists = self.patch.as_ref().map(|patch| patch.lists.clone()).unwrap_or_default();
        let (mut occupied, mut max_degree) = (self.occupied, self.max_degree);
        let (mut parallel, mut entries) = (self.parallel, self.entries);
        for changes in by_vertex() {
            work.check()?;
            let vertex = changes[0].vertex;
            let (old, old_edges) = match is_known(vertex) {
                true => (self.neighbours(vertex), self.edges(vertex)),
                false => (&[][..], EdgeIds::From(0)),
            };
            let list = changed_list(old, old_edges, changes);
            let degree = list.len() / 2;
            occupied = occupied + usize::from(degree > 0) - usize::from(!old.is_empty());
            (entries, max_degree) = (entries + degree - old.len(), max_degree.max(degree));
            parallel = parallel || repeats(&list[..degree]);
            lists.insert(vertex, list);
        }
        drop(copies);
        let moves = self.patch.as_ref().map(|patch| patch.moves.clone()).unwrap_or_default();
        let patch = ListPatch::new(self, sources, lists, moves, purpose, work)?;
        Ok(self.with_patch(Some(patch), [sources, occupied, max_degree, parallel.into()], entries))
    }

    /// The same lists in buffers of their own, with no patch.
    pub(super) fn merged(&self, purpose: &str, work: &Work) -> Result<Self> {
        let room = |length| Room::<u32>::zeroed(length, purpose, work);
        let (mut offsets, mut neighbours, mut edges) =
            (room(self.sources + 1)?, room(self.entries)?, room(self.entries)?);
        let mut touched = self.patch.iter().flat_map(|patch| patch.touched.ids_from(0)).peekable();
        let (mut vertex, mut written) = (0, 0);
        while vertex < self.sources {
            work.check()?;
            if touched.next_if_eq(&(vertex as u32)).is_some() {
                let (list, ids) = (self.neighbours(vertex as u32), self.edges(vertex as u32));
                offsets[vertex] = written as u32;
                neighbours[written..][..list.len()].copy_from_slice(list);
                (0..list.len()).for_each(|place| edges[written + place] = ids.get(place));
                (vertex, written) = (vertex + 1, written + list.len());
                continue;
            }
            let end =
                touched.peek().map_or(self.sources, |&next| next as usize).min(vertex + STRIDE);
            let run = self.start(vertex)..self.start(end);
            for (offset, vertex) in offsets[vertex..end].iter_mut().zip(vertex..) {
                *offset = (self.start(vertex) - run.start + written) as u32;
            }
            let to = written..written + run.len();
            neighbours[to.clone()].copy_from_slice(self.neighbours.slice(run.clone()));
            match self.edges.as_ref().map(|ids| Ids::slice(ids, run.clone())) {
                Some(ids) => edges[to.clone()].copy_from_slice(ids),
                None => {
                    edges[to.clone()].iter_mut().zip(run).for_each(|(edge, id)| *edge = id as u32)
                }
            }
            if let Some(patch) = self.patch.as_ref().filter(|patch| !patch.moves.is_empty()) {
                edges[to.clone()].iter_mut().for_each(|edge| *edge = patch.moves.apply(*edge));
            }
            (vertex, written) = (end, to.end);
        }
        offsets[self.sources] = written as u32;
        Ok(Self::new(offsets.into(), neighbours.into(), Some(edges.into())))
    }

    /// The number of places that [`Self::entries_at`] draws from.
    pub(crate) fn places(&self) -> usize {
        self.neighbours.len() + self.patch.as_ref().map_or(0, |patch| patch.entries)
    }

    /// The two ends of the entry at each of `places`, for sampling. Each entry has one place, and those
    /// that the patch has replaced are left out.
    pub(crate) fn entries_at(&self, places: Vec<usize>) -> impl Iterator<Item = (u32, u32)> {
        let lists = self.patch.as_ref().map(|patch| patch.in_order()).unwrap_or_default();
        let ends: Vec<_> = (lists.iter())
            .scan(self.neighbours.len(), |end, (_, list)| {
                *end += list.len() / 2;
                Some(*end)
            })
            .collect();
        places.into_iter().filter_map(move |place| {
            if place < self.neighbours.len() {
                let is_replaced = |vertex| {
                    self.patch.as_ref().is_some_and(|patch| patch.touched.contains(vertex))
                };
                return Some(self.built_entry(place)).filter(|entry| !is_replaced(entry.0));
            }
            let number = ends.partition_point(|&end| end <= place);
            let (vertex, list) = lists[number];
            Some((vertex, list[list.len() / 2 - (ends[number] - place)]))
        })
    }
}
