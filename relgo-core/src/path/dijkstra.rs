//! The least weight of a way from some origins to each vertex, found no further out than it is asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::found::Report;
use super::levels::for_each_neighbour;
use super::program::{Move, Program, ProgramPart};
use crate::Bitmap;
use crate::index::Csr;
use crate::memory::{bytes_ahead, bytes_of};
use crate::pattern::Cost;

/// Edges to search over: their lists, those that pass a condition, and their weights, of which none is negative.
pub(super) type WeighedEdges = (Arc<Csr>, Option<Arc<Bitmap>>, Cost);

pub(super) struct Dijkstra {
    edges: Vec<WeighedEdges>,
    /// The lightest way that is known, or infinity.
    weights: Vec<f64>,
    touched: Vec<u32>,
    /// The bits of weights, which sort as the weights do.
    queue: BinaryHeap<Reverse<(u64, u32)>>,
}

impl Dijkstra {
    pub fn new(edges: Vec<WeighedEdges>, vertices: usize) -> Self {
        Self {
            edges,
            weights: vec![f64::INFINITY; vertices],
            touched: Vec::new(),
            queue: BinaryHeap::new(),
        }
    }

    /// Searches from the far end of a path, over all its edge terms, whatever their order.
    pub fn towards(
        program: &Program,
        vertices: usize,
        weight: impl Fn(&ProgramPart, &Move) -> Cost,
    ) -> Self {
        let moves =
            program.parts.iter().flat_map(|part| part.moves.iter().map(move |taken| (part, taken)));
        let edges = moves.map(|(part, taken)| {
            (Arc::clone(&taken.reverse), taken.edge.filter.clone(), weight(part, taken))
        });
        Self::new(edges.collect(), vertices)
    }

    pub fn begin(&mut self, origins: impl IntoIterator<Item = u32>) {
        self.touched.drain(..).for_each(|vertex| self.weights[vertex as usize] = f64::INFINITY);
        self.queue.clear();
        self.touched.extend(origins);
        self.touched.iter().for_each(|&vertex| self.weights[vertex as usize] = 0.0);
        self.queue.extend(self.touched.iter().map(|&vertex| Reverse((0, vertex))));
    }

    /// Every vertex that is nearer than this has its final weight.
    #[inline(always)]
    pub fn radius(&self) -> f64 {
        self.queue.peek().map_or(f64::INFINITY, |nearest| f64::from_bits(nearest.0.0))
    }

    /// How many vertices wait to be expanded.
    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    #[inline(always)]
    pub fn known(&self, vertex: u32) -> f64 {
        self.weights[vertex as usize]
    }

    /// No way to `vertex` is lighter than this.
    #[inline(always)]
    pub fn at_least(&self, vertex: u32) -> f64 {
        self.known(vertex).min(self.radius())
    }

    /// Expands the nearest vertex. Calls `improved(before, edge, vertex, weight)` for each lighter way. Returns the work.
    #[inline(always)]
    pub fn expand(&mut self, mut improved: impl FnMut(u32, u32, u32, f64)) -> usize {
        let Some(Reverse((bits, vertex))) = self.queue.pop() else { return 1 };
        let (so_far, mut work) = (f64::from_bits(bits), 8);
        if so_far > self.known(vertex) {
            return work;
        }
        for (csr, filter, cost) in &self.edges {
            work += for_each_neighbour(csr, filter.as_deref(), vertex, |next, edge| {
                let (known, weight) = (&mut self.weights[next as usize], so_far + cost.of(edge));
                if weight < *known {
                    self.touched.extend(known.is_infinite().then_some(next));
                    *known = weight;
                    self.queue.push(Reverse((weight.to_bits(), next)));
                    improved(vertex, edge, next, weight);
                }
                true
            });
        }
        work
    }

    /// Grows to twice the weight of the way to `vertex`, which bounds the detours too. Returns whether it got there.
    pub fn grow_past(&mut self, vertex: u32, found: &mut dyn Report) -> bool {
        while !self.queue.is_empty()
            && (self.known(vertex) == 0.0 || self.radius() <= 2.0 * self.known(vertex))
        {
            if found.is_full() {
                return false;
            }
            found.spend(self.expand(|_, _, _, _| {}));
        }
        true
    }

    pub fn bytes(&self) -> usize {
        bytes_of(&self.weights)
            + bytes_of(&self.touched)
            + bytes_ahead(self.queue.len(), self.queue.capacity(), 16)
    }
}
