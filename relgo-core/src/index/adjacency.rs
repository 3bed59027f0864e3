//! The edges that one edge term can match, as neighbour lists in both directions.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::scatter::{build, for_each_edge};
use super::{Csr, Slots};
use crate::memory::Reservation;
use crate::{Result, Work};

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

    pub(super) fn ends(&self) -> (&ScalarBuffer<u32>, &ScalarBuffer<u32>) {
        let Slots { source, destination, .. } = &*self.slots;
        if self.reversed { (destination, source) } else { (source, destination) }
    }

    /// Whether they lead along the same edges between the same ids, self loops aside.
    fn is_like(&self, other: &Self) -> bool {
        let facts = |orientation: &Self| {
            (
                orientation.reversed,
                orientation.first_from,
                orientation.first_to,
                orientation.first_edge,
            )
        };
        Arc::ptr_eq(&self.slots, &other.slots) && facts(self) == facts(other)
    }

    fn flipped(&self) -> Self {
        let (first_from, first_to) = (self.first_to, self.first_from);
        Self { reversed: !self.reversed, first_from, first_to, ..self.clone() }
    }
}

/// The vertex at one end of each edge: one column of the EV index.
#[derive(Clone, Debug)]
pub struct Ends {
    indexed: ScalarBuffer<u32>,
    appended: ScalarBuffer<u32>,
}

impl Ends {
    fn of(indexed: ScalarBuffer<u32>) -> Self {
        Self { indexed, appended: vec![].into() }
    }

    /// The ends of all edges, in one buffer.
    pub(super) fn whole(&self) -> ScalarBuffer<u32> {
        match self.appended.is_empty() {
            true => self.indexed.clone(),
            false => self.indexed.iter().chain(&self.appended).copied().collect(),
        }
    }

    /// The end of `edge`, or [`super::NONE`].
    #[inline(always)]
    pub fn get(&self, edge: u32) -> u32 {
        match self.indexed.get(edge as usize) {
            Some(&vertex) => vertex,
            None => self.appended[edge as usize - self.indexed.len()],
        }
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
    held: Arc<ListMemory>,
}

/// Keeps the memory behind the lists reserved.
#[derive(Debug)]
struct ListMemory {
    _slots: Vec<Arc<Slots>>,
    patched: Option<Arc<ListMemory>>,
    _memory: Box<dyn Reservation>,
}

impl Adjacency {
    /// Indexes `parts`, which lead from `sizes[0]` vertices to `sizes[1]`.
    pub fn new(
        parts: &[Orientation],
        sizes: [usize; 2],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let slots = parts.iter().map(|part| part.slots.source.len()).sum::<usize>();
        let flipped: Vec<_> = parts.iter().map(Orientation::flipped).collect();
        // Both directions of an undirected term are then the same lists.
        let is_symmetric = sizes[0] == sizes[1]
            && flipped.iter().all(|back| parts.iter().any(|part| part.is_like(back)));
        let both = slots * 16 + (sizes[0] + sizes[1]) * 8;
        let mut _memory = work.reserve(purpose, if is_symmetric { both / 2 } else { both })?;
        let (forward, backward);
        if is_symmetric {
            forward = Arc::new(build(parts, sizes, work)?);
            backward = Arc::new(forward.twin());
            _memory.resize(forward.unshared_bytes())?;
        } else {
            let directions = [(parts, sizes), (&flipped[..], [sizes[1], sizes[0]])];

            let one = |(parts, sizes)| build(parts, sizes, &work.half()).map(Arc::new);
            let lists = match work.threads_for(slots) {
                1 => directions.into_iter().map(one).collect::<Result<_>>()?,
                _ => work.each(directions, one)?,
            };
            (forward, backward) = (Arc::clone(&lists[0]), Arc::clone(&lists[1]));
            _memory.resize(forward.unshared_bytes() + backward.unshared_bytes())?;
        }
        let ends = match parts {
            [one] if (one.first_from, one.first_to, one.first_edge) == (0, 0, 0) => {
                Some([Ends::of(one.ends().0.clone()), Ends::of(one.ends().1.clone())])
            }
            _ => None,
        };
        let mut tables: Vec<_> = parts.iter().map(|part| part.first_edge).collect();
        tables.sort_unstable();
        let undirected = tables.windows(2).any(|pair| pair[0] == pair[1]);
        let _slots = parts.iter().map(|part| Arc::clone(&part.slots)).collect();
        let held = Arc::new(ListMemory { _slots, patched: None, _memory });
        Ok(Self { forward, backward, ends, undirected, held })
    }

    pub(super) fn restored(
        lists: [Csr; 2],
        ends: Option<[ScalarBuffer<u32>; 2]>,
        undirected: bool,
        _memory: Box<dyn Reservation>,
    ) -> Self {
        let ([forward, backward], ends) =
            (lists.map(Arc::new), ends.map(|ends| ends.map(Ends::of)));
        let held = Arc::new(ListMemory { _slots: Vec::new(), patched: None, _memory });
        Self { forward, backward, ends, undirected, held }
    }

    /// This index, which [`Self::new`] built, with the edges of `parts` added.
    ///
    /// It costs the lists that they touch; the others are shared.
    pub fn appended(&self, parts: &[Orientation], purpose: &str, work: &Work) -> Result<Self> {
        let mut added = Vec::new();
        for_each_edge(parts, work, |from, to, edge| added.push([from, to, edge]))?;
        let backward = self.backward.with(added.iter().map(|&[a, b, e]| [b, a, e]).collect());
        let forward = self.forward.with(added);
        let _memory =
            work.reserve(purpose, forward.unshared_bytes() + backward.unshared_bytes())?;
        let ends = self.ends.clone().zip(parts.first()).map(|([from, to], part)| {
            let (first, second) = part.ends();
            [Ends { appended: first.clone(), ..from }, Ends { appended: second.clone(), ..to }]
        });
        let _slots = parts.iter().map(|part| Arc::clone(&part.slots)).collect();
        let held = Arc::new(ListMemory { _slots, patched: Some(Arc::clone(&self.held)), _memory });
        let (forward, backward) = (Arc::new(forward), Arc::new(backward));
        Ok(Self { forward, backward, ends, undirected: self.undirected, held })
    }

    /// The same edges, seen from their other end.
    pub fn reversed(&self) -> Self {
        Self {
            forward: Arc::clone(&self.backward),
            backward: Arc::clone(&self.forward),
            ends: self.ends.clone().map(|[from, to]| [to, from]),
            undirected: self.undirected,
            held: Arc::clone(&self.held),
        }
    }

    /// Whether [`Self::appended`] made it.
    pub fn is_patched(&self) -> bool {
        self.held.patched.is_some()
    }

    /// Whether a clone of this value is in use elsewhere.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.held) > 1
    }
}
