//! Makes a compact graph of the matches of a pattern.

use std::sync::Arc;

use super::Network;
use crate::index::{Adjacency, Orientation, Slots, sort};
use crate::memory::{Pool, Reservation};
use crate::{Result, Work};

const PURPOSE: &str = "the graph of an algorithm";
/// Equal edges are not looked for among fewer than this.
const FEW: usize = 1 << 22;

/// Edges on their way to a [`Network`].
///
/// A pattern of several hops can match one pair of vertices very often. So equal edges are merged from time to
/// time, and the memory follows the number of different ones.
pub struct EdgeList {
    ends: [Vec<u32>; 2],
    /// Empty where the edges have none.
    weights: Vec<f64>,
    /// Empty while each stands for one edge.
    counts: Vec<u64>,
    /// The length at which to merge next.
    crowded: usize,
    memory: Box<dyn Reservation>,
}

impl EdgeList {
    /// No edges.
    pub fn new(pool: &dyn Pool) -> Self {
        let (ends, weights, counts) = Default::default();
        Self { ends, weights, counts, crowded: FEW, memory: pool.reserve(PURPOSE) }
    }

    /// Adds edges from `ends[0]` to `ends[1]`. Either all edges have `weights`, or none has.
    /// Without `counts`, each stands for one edge.
    pub fn add(&mut self, ends: [&[u32]; 2], weights: &[f64], counts: &[u64]) -> Result<()> {
        let (before, length) = (self.ends[0].len(), self.ends[0].len() + ends[0].len());
        let is_counted = !self.counts.is_empty() || counts.iter().any(|&count| count != 1);
        let width = 8 * (1 + usize::from(!weights.is_empty()) + usize::from(is_counted));
        self.memory.resize(2 * length * width)?;
        self.ends.iter_mut().zip(ends).for_each(|(all, more)| all.extend(more));
        self.weights.extend(weights);
        if is_counted {
            self.counts.resize(before, 1);
            self.counts.extend(counts);
            self.counts.resize(length, 1);
        }
        Ok(())
    }

    /// Whether it is time to [`Self::merge`].
    pub fn is_crowded(&self) -> bool {
        self.ends[0].len() >= self.crowded
    }

    /// Makes one edge of those that have the same ends and the same weight.
    pub fn merge(&mut self, work: &Work) -> Result<()> {
        let (before, is_weighted) = (self.ends[0].len(), !self.weights.is_empty());
        self.memory.resize(before * 64)?;
        let edge = |index: usize| {
            let weight = self.weights.get(index).map_or(0, |weight| weight.to_bits());
            let count = self.counts.get(index).copied().unwrap_or(1);
            ((self.ends[0][index], self.ends[1][index], weight), count)
        };
        let mut edges: Vec<_> = (0..before).map(edge).collect();
        sort(&mut edges, &|edge| edge.0, work.threads_for(before), work)?;
        (self.ends, self.weights, self.counts) = Default::default();
        for equal in edges.chunk_by(|a, b| a.0 == b.0) {
            work.check()?;
            let (from, to, weight) = equal[0].0;
            self.ends[0].push(from);
            self.ends[1].push(to);
            self.weights.extend(is_weighted.then(|| f64::from_bits(weight)));
            self.counts.push(equal.iter().fold(0, |sum, edge| edge.1.saturating_add(sum)));
        }
        let after = self.counts.len();
        self.crowded = FEW.max(after * if after * 4 > before * 3 { 8 } else { 2 });
        self.memory.resize(after * 48)
    }

    /// The graph of these edges among so many `vertices`.
    pub fn finish(self, vertices: usize, work: &Work) -> Result<Network> {
        let Self { ends, weights, counts, memory, .. } = self;
        let edges = Orientation::forward(Arc::new(Slots::between(ends)));
        let mut network =
            Network::new(Adjacency::new(&[edges], [vertices; 2], PURPOSE, work)?, work)?;
        network.counts = Some(counts).filter(|counts| !counts.is_empty());
        network.held.push(memory);
        if !weights.is_empty() {
            network.weigh(weights.into(), work)?;
        }
        Ok(network)
    }
}

#[test]
fn merged_edges_keep_their_counts_and_their_weights_apart() {
    let work = Work::default();
    let mut list = EdgeList::new(&*work.pool);
    list.add([&[0, 1, 0], &[1, 0, 1]], &[2.0, 2.0, 3.0], &[]).unwrap();
    list.add([&[0], &[1]], &[2.0], &[5]).unwrap();
    list.merge(&work).unwrap();
    assert_eq!(list.ends, [[0, 0, 1], [1, 1, 0]]);
    assert_eq!((list.weights, list.counts), (vec![2.0, 3.0, 2.0], vec![6, 1, 1]));
}
