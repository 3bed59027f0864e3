//! The directed graph that an algorithm runs on.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::lists::{BuiltLists, Lists};
use crate::index::{Adjacency, Csr};
use crate::memory::Reservation;
use crate::{Error, Result, Work};

/// The lists of one direction, with any patch merged in.
pub(super) struct Side {
    offsets: ScalarBuffer<u32>,
    neighbours: ScalarBuffer<u32>,
    edges: Option<ScalarBuffer<u32>>,
}

impl Side {
    fn of(csr: &Csr) -> Self {
        let (mut offsets, neighbours, edges) = csr.whole();
        if offsets.is_empty() {
            offsets = (0..=csr.sources as u32).collect();
        }
        Self { offsets, neighbours, edges }
    }

    /// The bytes that [`Self::of`] does not share with the index.
    fn bytes(csr: &Csr) -> usize {
        match csr.buffers() {
            Some(([], _)) => csr.sources * 4,
            Some(_) => 0,
            None => csr.sources * 4 + csr.entries * 8,
        }
    }

    pub fn lists(&self) -> Lists<'_> {
        Lists { offsets: &self.offsets, entries: &self.neighbours }
    }

    /// The edge of the entry at `position`.
    #[inline(always)]
    pub fn edge(&self, position: usize) -> usize {
        self.edges.as_ref().map_or(position, |edges| edges[position] as usize)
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
    _memory: Option<Box<dyn Reservation>>,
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
            return Ok(Undirected { side: Side::of(&csr), csr, _memory: None });
        }
        let (out, back) = (self.outgoing.lists(), self.incoming.lists());
        let mut memory = work.reserve("the undirected graph of an algorithm", out.size() * 16)?;
        let fill = |_: &mut (), vertex: u32, merged: &mut Vec<u32>| {
            let (mut a, mut b, mut last) = (out.of(vertex), back.of(vertex), vertex);
            while let Some(&next) = a.first().into_iter().chain(b.first()).min() {
                a = a.strip_prefix(&[next]).unwrap_or(a);
                b = b.strip_prefix(&[next]).unwrap_or(b);
                merged.extend((next != last && next != vertex).then_some(next));
                last = next;
            }
        };
        let BuiltLists { offsets, entries } =
            BuiltLists::new(self.vertices(), self.threads(work), work, || (), fill)?;
        memory.resize((offsets.len() + entries.len()) * 4)?;
        let csr = Arc::new(Csr::new(offsets, entries.into(), None));
        Ok(Undirected { side: Side::of(&csr), csr, _memory: Some(memory) })
    }
}
