//! Algorithms that give each vertex of a whole graph a value.
//!
//! An [`Algorithm`] runs on a [`Network`]: lists of the index as they are, or those that an [`EdgeList`] has
//! made of the matches of a pattern. No value depends on the number of threads, or on the order in which
//! the edges came, beyond the rounding of floats. Nothing here recurses.

mod betweenness;
mod components;
mod cores;
mod edge_list;
mod harmonic;
mod leiden;
mod lists;
mod network;
mod pagerank;
mod propagation;
mod strong;
mod triangles;
mod votes;
mod waves;
mod weighted_betweenness;

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array};

pub use edge_list::EdgeList;
pub use network::Network;
pub use pagerank::Until;

use crate::index::NONE;
use crate::{Result, Work};

/// An algorithm with its options.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the variants' comments describe their fields")]
pub enum Algorithm {
    /// Ranks that sum to 1. A walker follows an edge with the chance `damping`.
    PageRank { damping: f64, until: Until },
    /// The weak components.
    Component,
    /// The strong components.
    StrongComponent,
    /// Connected communities of high modularity. A higher `resolution` gives smaller ones.
    Community { resolution: f64, seed: u64 },
    /// The communities that so many `iterations` of taking the neighbours' most common label leave.
    LabelPropagation { iterations: usize },
    /// The greatest k for which a vertex is in a subgraph where all have k neighbours.
    CoreNumber,
    /// The triangles at each vertex.
    Triangles,
    /// The share of the possible edges between a vertex's neighbours that exist.
    Clustering,
    /// The shares of the shortest paths that pass through each vertex.
    Betweenness(Sampling),
    /// The sum of 1 / distance to all that a vertex reaches.
    Harmonic(Sampling),
}

/// The vertices that a centrality searches from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sampling {
    /// How many, unless it is all of them.
    pub samples: Option<usize>,
    /// Decides which.
    pub seed: u64,
}

/// What an algorithm has found.
#[derive(Debug)]
pub struct Outcome {
    /// A float or a 64-bit integer for each vertex.
    pub values: ArrayRef,
    /// Its iterations, levels or searches.
    pub rounds: usize,
}

impl Outcome {
    fn of_scores(scores: Vec<f64>, rounds: usize) -> Self {
        Self { values: Arc::new(Float64Array::from(scores)), rounds }
    }

    fn of_numbers(numbers: impl IntoIterator<Item = i64>, rounds: usize) -> Self {
        Self { values: Arc::new(Int64Array::from_iter_values(numbers)), rounds }
    }

    /// Numbers the parts from 0 in the order of their first vertices, whatever labels they came with.
    fn of_parts(mut labels: Vec<u32>, rounds: usize) -> Self {
        renumber(&mut labels);
        Self::of_numbers(labels.into_iter().map(i64::from), rounds)
    }
}

/// Numbers `labels`, which are below their count, in the order in which they first occur. Returns how many differ.
fn renumber(labels: &mut [u32]) -> usize {
    let (mut numbers, mut count) = (vec![NONE; labels.len()], 0);
    for label in labels {
        let number = &mut numbers[*label as usize];
        if *number == NONE {
            (*number, count) = (count, count + 1);
        }
        *label = *number;
    }
    count as usize
}

impl Sampling {
    /// The chosen ones among `count` vertices, in order, and the factor that scales their sums to the whole.
    fn choose(self, count: usize) -> (Vec<u32>, f64) {
        let samples = self.samples.unwrap_or(count).min(count);
        let mut chosen =
            fastrand::Rng::with_seed(self.seed).choose_multiple(0..count as u32, samples);
        chosen.sort_unstable();
        (chosen, count as f64 / samples as f64)
    }
}

impl Algorithm {
    /// Runs it. The caller reserves the memory of the result, which is eight bytes for each vertex.
    pub fn run(self, network: &Network, work: &Work) -> Result<Outcome> {
        let threads = network.threads(work);
        match self {
            Self::PageRank { damping, until } => {
                work.in_rounds(threads, || pagerank::run(network, damping, until, work))
            }
            Self::Component => components::run(network, work),
            Self::StrongComponent => strong::run(network, work),
            Self::Community { resolution, seed } => {
                work.in_rounds(threads, || leiden::run(network, resolution, seed, work))
            }
            Self::LabelPropagation { iterations } => {
                work.in_rounds(threads, || propagation::run(network, iterations, work))
            }
            Self::CoreNumber => cores::run(network, work),
            Self::Triangles => triangles::count(network, work),
            Self::Clustering => triangles::clustering(network, work),
            Self::Betweenness(sampling) if network.is_weighted() => {
                weighted_betweenness::run(network, sampling, work)
            }
            Self::Betweenness(sampling) => betweenness::run(network, sampling, work),
            Self::Harmonic(sampling) => harmonic::run(network, sampling, work),
        }
    }

    /// Whether it matters how many edges join two vertices.
    pub fn counts_edges(self) -> bool {
        matches!(self, Self::PageRank { .. } | Self::Community { .. })
    }
}

/// Adds up the arrays that the threads have filled, of which there is at least one.
fn summed<T: Copy + std::ops::AddAssign>(parts: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    let add = |mut all: Vec<T>, part: Vec<T>| {
        all.iter_mut().zip(part).for_each(|(sum, more)| *sum += more);
        all
    };
    parts.into_iter().reduce(add).expect("some thread has run")
}
