//! The directed graph that an algorithm runs on.

use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;

use super::lists::{BLOCK, Lists, blocks};
use crate::index::{Adjacency, Csr, check_size};
use crate::memory::Reservation;
use crate::{Error, Result, Room, Work};

/// The lists of one direction.
pub(super) struct Side {
    csr: Arc<Csr>,
    /// The offsets and the neighbours. They are fetched when first read, since that verifies a saved file.
    lists: OnceLock<(ScalarBuffer<u32>, ScalarBuffer<u32>)>,
    edges: OnceLock<Option<ScalarBuffer<u32>>>,
}

impl Side {
    fn of(csr: &Arc<Csr>) -> Self {
        Self { csr: Arc::clone(csr), lists: OnceLock::new(), edges: OnceLock::new() }
    }

    /// The bytes that it does not share with the index.
    fn bytes(csr: &Csr) -> usize {
        if csr.max_degree == 1 && csr.occupied == csr.sources { csr.sources * 4 } else { 0 }
    }

    #[inline]
    pub fn lists(&self) -> Lists<'_> {
        let (offsets, entries) = self.lists.get_or_init(|| match self.csr.whole() {
            (offsets, neighbours) if offsets.is_empty() => {
                ((0..=self.csr.sources as u32).collect(), neighbours)
            }
            whole => whole,
        });
        Lists { offsets, entries }
    }

    /// The edge of the entry at `position`.
    #[inline(always)]
    pub fn edge(&self, position: usize) -> usize {
        let edges = self.edges.get_or_init(|| self.csr.whole_edges());
        edges.as_ref().map_or(position, |edges| edges[position] as usize)
    }
}

/// A directed graph, which may have loops and parallel edges.
pub struct Network {
    pub(super) adjacency: Adjacency,
    pub(super) outgoing: Side,
    pub(super) incoming: Side,
    /// For each edge id. None is negative or infinite.
    weights: Option<ScalarBuffer<f64>>,
    /// The greatest of those, or 1 if none is above zero.
    heaviest: f64,
    /// For each edge id, how many equal edges it stands for.
    pub(super) counts: Option<Vec<u64>>,
    /// For each vertex, the chance that PageRank's walker jumps to it.
    pub(super) teleport: Option<Vec<f64>>,
    pub(super) held: Vec<Box<dyn Reservation>>,
}

/// The neighbours of each vertex in either direction, each once and never the vertex itself.
pub(super) struct Undirected {
    pub csr: Arc<Csr>,
    side: Side,
}

impl Undirected {
    pub fn lists(&self) -> Lists<'_> {
        self.side.lists()
    }
}

fn is_usable(number: f64) -> bool {
    (0.0..f64::INFINITY).contains(&number)
}

impl Network {
    /// The edges of `adjacency`, whose two ends are numbered alike.
    pub fn new(adjacency: Adjacency, work: &Work) -> Result<Self> {
        let adjacency = adjacency.merged("the graph of an algorithm", work)?;
        let bytes = Side::bytes(&adjacency.forward) + Side::bytes(&adjacency.backward);
        Ok(Self {
            held: vec![work.reserve("the graph of an algorithm", bytes)?],
            outgoing: Side::of(&adjacency.forward),
            incoming: Side::of(&adjacency.backward),
            adjacency,
            weights: None,
            heaviest: 1.0,
            counts: None,
            teleport: None,
        })
    }

    /// Gives each edge id a weight, where NaN stands for NULL. Only those of its edges have to be valid.
    pub fn weigh(&mut self, weights: ScalarBuffer<f64>, work: &Work) -> Result<()> {
        let mut heaviest = 0.0_f64;
        for position in 0..self.edges() {
            work.check()?;
            let weight = weights[self.outgoing.edge(position)];
            if !is_usable(weight) {
                let shown = if weight.is_nan() { "NULL or NaN".into() } else { weight.to_string() };
                return Err(Error::Invalid(format!(
                    "the weight of an edge is {shown}, and it must be a finite number, zero or more. Exclude such edges with a WHERE in OVER"
                )));
            }
            heaviest = heaviest.max(weight);
        }
        (self.weights, self.heaviest) =
            (Some(weights), if heaviest > 0.0 { heaviest } else { 1.0 });
        Ok(())
    }

    /// Has PageRank's walker jump to each vertex in proportion to its value in `teleport`.
    pub fn personalize(&mut self, mut teleport: Vec<f64>) -> Result<()> {
        if let Some(value) = teleport.iter().find(|&&value| !is_usable(value)) {
            return Err(Error::Invalid(format!(
                "the teleport of a vertex is {value}, and it must be a finite number, zero or more"
            )));
        }
        let greatest = teleport.iter().copied().fold(0.0, f64::max);
        if greatest == 0.0 && !teleport.is_empty() {
            return Err(Error::Invalid(
                "the teleport is zero, false or NULL for every vertex, and it must be above zero for one".into(),
            ));
        }
        let total: f64 = teleport.iter().map(|value| value / greatest).sum();
        teleport.iter_mut().for_each(|value| *value = *value / greatest / total);
        self.teleport = Some(teleport);
        Ok(())
    }

    /// The number of its vertices.
    pub fn vertices(&self) -> usize {
        self.adjacency.forward.sources
    }

    /// The number of its edges. Equal ones that have been merged count once.
    pub fn edges(&self) -> usize {
        self.adjacency.forward.entries
    }

    pub(super) fn threads(&self, work: &Work) -> usize {
        work.threads_for(self.vertices() + self.edges())
    }

    /// The same, for an algorithm that skips most edges.
    pub(super) fn threads_for_few_edges(&self, work: &Work) -> usize {
        work.threads_for(self.vertices() + self.edges() / 16)
    }

    pub(super) fn is_weighted(&self) -> bool {
        self.weights.is_some()
    }

    /// Whether every edge id stands for one edge of weight 1.
    pub(super) fn is_uniform(&self) -> bool {
        self.weights.is_none() && self.counts.is_none()
    }

    #[inline(always)]
    pub(super) fn weight(&self, edge: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[edge])
    }

    /// The weight as a share of the greatest, so that no sum of them overflows.
    #[inline(always)]
    pub(super) fn relative_weight(&self, edge: usize) -> f64 {
        self.weight(edge) / self.heaviest
    }

    #[inline(always)]
    pub(super) fn count(&self, edge: usize) -> u64 {
        self.counts.as_ref().map_or(1, |counts| counts[edge])
    }

    pub(super) fn undirected(&self, work: &Work) -> Result<Undirected> {
        if self.adjacency.is_simple(work)? {
            let csr = Arc::clone(&self.adjacency.forward);
            return Ok(Undirected { side: Side::of(&csr), csr });
        }
        let (out, back) = (self.outgoing.lists(), self.incoming.lists());
        let (purpose, count) = ("the undirected graph of an algorithm", self.vertices());
        // Each block of vertices starts with room for all its edges, and is then moved up to the one before.
        let mut offsets = Room::<u32>::zeroed(count + 1, purpose, work)?;
        let mut entries = Room::<u32>::zeroed(self.edges() * 2, purpose, work)?;
        let room_before = |vertex: u32| {
            out.offsets[vertex as usize] as usize + back.offsets[vertex as usize] as usize
        };
        let mut rest = &mut entries[..];
        let pieces = blocks(count).zip(offsets[1..].chunks_mut(BLOCK)).map(|(vertices, ends)| {
            let room =
                rest.split_off_mut(..room_before(vertices.end) - room_before(vertices.start));
            (vertices, ends, room.unwrap_or_default())
        });
        work.share(
            self.threads(work),
            pieces,
            || (),
            |_, (vertices, ends, room)| {
                let mut length = 0;
                for (vertex, end) in vertices.zip(ends) {
                    let (mut a, mut b, mut last) = (out.of(vertex), back.of(vertex), vertex);
                    while let Some(&next) = a.first().into_iter().chain(b.first()).min() {
                        a = a.strip_prefix(&[next]).unwrap_or(a);
                        b = b.strip_prefix(&[next]).unwrap_or(b);
                        room[length] = next;
                        length += usize::from(next != last && next != vertex);
                        last = next;
                    }
                    *end = length as u32;
                }
                Ok(())
            },
        )?;
        let mut total = 0;
        for (vertices, ends) in blocks(count).zip(offsets[1..].chunks_mut(BLOCK)) {
            work.check()?;
            let (start, length) = (room_before(vertices.start), ends[ends.len() - 1] as usize);
            check_size(total + length, "the graph of an algorithm")?;
            entries.copy_within(start..start + length, total);
            ends.iter_mut().for_each(|end| *end += total as u32);
            total += length;
        }
        entries.release_after(total)?;
        let csr =
            Arc::new(Csr::new(offsets.into(), ScalarBuffer::from(entries).slice(0, total), None));
        Ok(Undirected { side: Side::of(&csr), csr })
    }
}
