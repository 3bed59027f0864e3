//! Breadth-first search from one vertex over one repeated edge term.

use std::sync::Arc;

use super::PathStep;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::{Levels, for_each_neighbour};
use crate::Result;
use crate::index::Edges;
use crate::pattern::Mode;

/// A path that is one repeated edge term, in the direction of the search.
#[derive(Clone)]
pub(super) struct Lists {
    pub edges: Edges,
    pub min: u32,
    pub max: u32,
    /// Whether a path may end where it began, after one edge or more.
    pub may_close: bool,
}

impl Lists {
    pub fn of(step: &PathStep) -> Self {
        let part = &step.program.parts[0];
        let only = &part.moves[0];
        let edges = (Arc::clone(&only.csr), Arc::clone(&only.reverse), only.edge.filter.clone());
        Self {
            edges,
            min: part.min,
            max: part.max.unwrap_or(u32::MAX),
            may_close: step.path.mode != Mode::Acyclic,
        }
    }
}

/// What a [`Breadth`] search counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CountedPaths {
    /// Nothing: each vertex is reported once.
    No,
    /// The shortest paths to each vertex.
    Shortest,
    /// The walks of each length to each vertex.
    Walks,
}

/// Reports where paths end, and how long and how many they are, but not the paths.
pub(super) struct Breadth {
    lists: Lists,
    counting: CountedPaths,
    origin: u32,
    levels: Levels,
    /// While counting: the last level's vertices with their paths, and the sums for the next.
    level: Vec<(u32, u64)>,
    sums: Vec<u64>,
    next: Vec<u32>,
    /// The vertices of the level that have been reported, and that have been expanded.
    reported: usize,
    expanded: usize,
    /// Whether the way back to the origin is still to be found.
    open: bool,
}

impl Breadth {
    pub fn new(lists: Lists, counting: CountedPaths) -> Self {
        let vertices = lists.edges.0.sources;
        let levels = Levels::new(vec![lists.edges.clone()], vertices);
        let sums = vec![0; if counting == CountedPaths::No { 0 } else { vertices }];
        Self {
            lists,
            counting,
            origin: 0,
            levels,
            level: Vec::new(),
            sums,
            next: Vec::new(),
            reported: 0,
            expanded: 0,
            open: false,
        }
    }

    fn reach(&mut self, found: &mut dyn Report) -> bool {
        let (_, reverse, filter) = &self.lists.edges;
        while !found.is_full() {
            let (depth, frontier) = (self.levels.depth, self.levels.frontier());
            if depth >= self.lists.min && self.reported < frontier.len() {
                self.reported += found.reached(&frontier[self.reported..], depth);
            } else if frontier.is_empty() || depth == self.lists.max {
                return true;
            } else if self.open && self.expanded == 0 {
                self.expanded = 1;
                let work =
                    for_each_neighbour(reverse, filter.as_deref(), self.origin, |before, _| {
                        self.open = self.levels.distance(before) != Some(depth);
                        self.open
                    });
                found.spend(work);
                if !self.open && found.wants(self.origin) {
                    found.path(self.origin, depth + 1, 1, &[]);
                }
            } else if self.levels.grow(found) {
                (self.reported, self.expanded) = (0, 0);
            }
        }
        false
    }

    fn count(&mut self, found: &mut dyn Report) -> bool {
        let ((csr, _, filter), levels) = (&self.lists.edges, &mut self.levels);
        while !found.is_full() {
            if let Some(&(vertex, paths)) =
                self.level.get(self.reported).filter(|_| levels.depth >= self.lists.min)
            {
                if found.wants(vertex) {
                    found.path(vertex, levels.depth, paths, &[]);
                }
                found.spend(1);
                self.reported += 1;
            } else if self.level.is_empty() || levels.depth == self.lists.max {
                return true;
            } else if let Some(&(vertex, paths)) = self.level.get(self.expanded) {
                found.spend(for_each_neighbour(csr, filter.as_deref(), vertex, |next, _| {
                    let sum = &mut self.sums[next as usize];
                    if *sum == 0 {
                        self.next.push(next);
                    }
                    *sum = sum.saturating_add(paths);
                    true
                }));
                self.expanded += 1;
            } else {
                self.level.clear();
                for vertex in self.next.drain(..) {
                    let paths = std::mem::take(&mut self.sums[vertex as usize]);
                    let closes = vertex == self.origin && std::mem::take(&mut self.open);
                    if self.counting == CountedPaths::Walks || closes || levels.visit(vertex) {
                        self.level.push((vertex, paths));
                    }
                }
                found.spend(self.level.len() + 1);
                (levels.depth, self.reported, self.expanded) = (levels.depth + 1, 0, 0);
            }
        }
        false
    }
}

impl PathSearch for Breadth {
    fn begin(&mut self, ends: SearchEnds, _context: &[u32]) {
        self.levels.begin(ends.from);
        self.level = vec![(ends.from, 1)];
        (self.origin, self.reported, self.expanded) = (ends.from, 0, 0);
        self.open = self.lists.min > 0 && self.lists.may_close;
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        Ok(if self.counting == CountedPaths::No { self.reach(found) } else { self.count(found) })
    }

    fn bytes(&self) -> usize {
        self.levels.bytes()
            + self.sums.len() * 8
            + self.level.capacity() * 16
            + self.next.capacity() * 4
    }
}
