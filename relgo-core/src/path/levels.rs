//! The vertices around an origin, level by level.

use std::sync::Arc;

use super::found::Report;
use super::program::Program;
use crate::Bitmap;
use crate::index::{Csr, EdgeIds, Edges};

/// Starting on a list costs as much as reading this many of its entries.
const LIST_ENTRIES: usize = 24;

/// Calls `visit(neighbour, edge)` for the edges at `vertex` that pass `filter`, until it says to stop.
#[inline(always)]
pub(super) fn for_each_neighbour(
    csr: &Csr,
    filter: Option<&Bitmap>,
    vertex: u32,
    mut visit: impl FnMut(u32, u32) -> bool,
) -> usize {
    let (list, edges) = (csr.neighbours(vertex), csr.edges(vertex));
    // Each arm is a loop of its own, and one whose caller ignores edges does not load them.
    let stop = match (filter, edges) {
        (None, EdgeIds::From(first)) => {
            list.iter().zip(first..).position(|(&next, edge)| !visit(next, edge))
        }
        (None, EdgeIds::Listed(edges)) => {
            list.iter().zip(edges).position(|(&next, &edge)| !visit(next, edge))
        }
        (None, EdgeIds::Moved(..)) => {
            list.iter().enumerate().position(|(index, &next)| !visit(next, edges.get(index)))
        }
        (Some(set), _) => list.iter().enumerate().position(|(index, &next)| {
            set.contains(edges.get(index)) && !visit(next, edges.get(index))
        }),
    };
    stop.unwrap_or(list.len()) + 2
}

/// A breadth-first search that can pause anywhere, and switches direction on a large frontier.
pub(super) struct Levels {
    edges: Vec<Edges>,
    /// For each vertex, one more than its distance; 0 where it has not been reached.
    marks: Vec<u32>,
    /// The vertices in the order of their distance.
    order: Vec<u32>,
    /// The last complete level, within `order`.
    frontier: std::ops::Range<usize>,
    /// Its distance.
    pub depth: u32,
    /// How far the next level is built: a position in the frontier, or else a vertex.
    cursor: usize,
    bottom_up: bool,
    /// The edges of the levels that have been expanded.
    explored: usize,
}

impl Levels {
    pub fn new(edges: Vec<Edges>, vertices: usize) -> Self {
        Self {
            edges,
            marks: vec![0; vertices],
            order: Vec::new(),
            frontier: 0..0,
            depth: 0,
            cursor: 0,
            bottom_up: false,
            explored: 0,
        }
    }

    /// Searches from the far end of a path, over all its edge terms, whatever their order.
    pub fn towards(program: &Program, vertices: usize) -> Self {
        let mut edges: Vec<Edges> = Vec::new();
        for taken in program.parts.iter().flat_map(|part| &part.moves) {
            edges.push((
                Arc::clone(&taken.reverse),
                Arc::clone(&taken.csr),
                taken.edge.filter.clone(),
            ));
        }
        Self::new(edges, vertices)
    }

    pub fn begin(&mut self, origin: u32) {
        self.order.drain(..).for_each(|vertex| self.marks[vertex as usize] = 0);
        self.order.push(origin);
        self.marks[origin as usize] = 1;
        (self.frontier, self.depth, self.cursor, self.explored) = (0..1, 0, 0, 0);
    }

    /// Marks `vertex` as visited, for a caller that builds the levels itself. Returns whether it is new.
    pub fn visit(&mut self, vertex: u32) -> bool {
        let new = self.marks[vertex as usize] == 0;
        if new {
            self.marks[vertex as usize] = 1;
            self.order.push(vertex);
        }
        new
    }

    /// Keeps the search from passing through `vertex`.
    pub fn block(&mut self, vertex: u32) {
        if self.marks[vertex as usize] == 0 {
            self.marks[vertex as usize] = u32::MAX;
            self.order.insert(0, vertex);
            self.frontier = 1..2;
        }
    }

    #[inline(always)]
    pub fn distance(&self, vertex: u32) -> Option<u32> {
        self.marks[vertex as usize].checked_sub(1)
    }

    /// Whether `vertex` can be at most `steps` away, as far as is known. It does not branch on the vertex.
    #[inline(always)]
    pub fn may_be_within(&self, vertex: u32, steps: u64) -> bool {
        let mark = self.marks[vertex as usize];
        let if_unreached = !self.frontier.is_empty() & (u64::from(self.depth) < steps);
        std::hint::select_unpredictable(
            mark == 0,
            if_unreached,
            u64::from(mark.wrapping_sub(1)) <= steps,
        )
    }

    pub fn frontier(&self) -> &[u32] {
        &self.order[self.frontier.clone()]
    }

    /// The edges that the next level has to read.
    pub fn frontier_edges(&self) -> usize {
        self.edges
            .iter()
            .map(|(csr, ..)| self.frontier().iter().map(|&v| csr.degree(v)).sum::<usize>())
            .sum()
    }

    /// What the next level costs, in entries of lists.
    pub fn frontier_work(&self) -> usize {
        self.frontier_edges() + self.frontier.len() * LIST_ENTRIES * 3
    }

    /// Works on the next level. Returns whether it is complete.
    pub fn grow(&mut self, found: &mut dyn Report) -> bool {
        const SLICE: usize = 1 << 15;
        if self.cursor == 0 {
            // An unvisited vertex reads its list until it finds the frontier.
            let all = self.edges.iter().map(|(csr, ..)| csr.entries).sum::<usize>();
            let (edges, unvisited) = (self.frontier_edges(), self.marks.len() - self.order.len());
            self.explored += edges;
            let reading = all.saturating_sub(self.explored).min(unvisited * (all / edges.max(1)));
            let bottom_up = self.marks.len() / 2 + unvisited * LIST_ENTRIES + reading;
            self.bottom_up = bottom_up < edges + self.frontier.len() * LIST_ENTRIES;
        }
        let (end, mark, mut work) = (
            if self.bottom_up { self.marks.len() } else { self.frontier.len() },
            self.depth + 2,
            0,
        );
        let Self { edges, marks, order, cursor, .. } = self;
        while *cursor < end && work < SLICE {
            for (csr, reverse, filter) in &*edges {
                if !self.bottom_up {
                    csr.prefetch(order, self.frontier.start + *cursor);
                    let vertex = order[self.frontier.start + *cursor];
                    work += for_each_neighbour(csr, filter.as_deref(), vertex, |next, _| {
                        if marks[next as usize] == 0 {
                            marks[next as usize] = mark;
                            order.push(next);
                        }
                        true
                    });
                } else if marks[*cursor] == 0 {
                    let mut reached = false;
                    work += for_each_neighbour(
                        reverse,
                        filter.as_deref(),
                        *cursor as u32,
                        |before, _| {
                            reached = marks[before as usize] == mark - 1;
                            !reached
                        },
                    );
                    if reached {
                        marks[*cursor] = mark;
                        order.push(*cursor as u32);
                    }
                }
            }
            (*cursor, work) = (*cursor + 1, work + 1);
        }
        found.spend(work + 1);
        if self.cursor < end {
            return false;
        }
        (self.frontier, self.depth, self.cursor) =
            (self.frontier.end..self.order.len(), self.depth + 1, 0);
        true
    }

    /// Grows to `radius`, or until `found` is full. Returns whether it got there.
    pub fn grow_to(&mut self, radius: u32, found: &mut dyn Report) -> bool {
        while self.depth < radius && !self.frontier.is_empty() {
            if found.is_full() {
                return false;
            }
            self.grow(found);
        }
        true
    }

    pub fn bytes(&self) -> usize {
        (self.marks.len() + self.order.capacity()) * 4
    }
}
