//! Shortest paths between two given vertices, searched from both at once.

use foldhash::HashMap;

use super::PathStep;
use super::breadth::Lists;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::{Levels, for_each_neighbour};
use super::select::Select;
use crate::pattern::{Mode, Selector};
use crate::{Result, TraceStep};

enum PairPhase {
    /// The two ends are one vertex and the path needs an edge: the general search finds the cycle.
    Cycle,
    /// Building the next level of this side.
    Growing(Option<usize>),
    /// Listing the paths, with the position reached at each depth.
    Listing(Vec<usize>),
    Done,
}

pub(super) struct Pair {
    lists: Lists,
    all: bool,
    needs_steps: bool,
    ends: [u32; 2],
    sides: [Levels; 2],
    cycles: Select,
    phase: PairPhase,
    /// The edges of all shortest paths: for each position, sorted (from, edge, to).
    layers: Vec<Vec<[u32; 3]>>,
}

impl Pair {
    pub fn new(step: &PathStep) -> Self {
        let (lists, vertices) = (Lists::of(step), step.path.vertices);
        Self {
            all: step.path.selector == Selector::Groups(1),
            needs_steps: step.needs_steps,
            ends: [0; 2],
            sides: [
                Levels::new(vec![lists.edges.clone()], vertices),
                Levels::towards(&step.program, vertices),
            ],
            cycles: Select::new(step, step.path.selector, Mode::Walk, step.needs_steps),
            phase: PairPhase::Done,
            layers: Vec::new(),
            lists,
        }
    }

    /// Walks back from where the sides meet to both ends.
    fn collect_layers(&mut self, meeting: &[u32], found: &mut dyn Report) {
        let (csr, reverse, filter) = &self.lists.edges;
        self.layers.clear();
        for (side, lists) in [reverse, csr].into_iter().enumerate() {
            let (levels, mut vertices) = (&self.sides[side], meeting.to_vec());
            for depth in (0..levels.depth).rev() {
                let mut layer = Vec::new();
                for &vertex in &vertices {
                    found.spend(for_each_neighbour(
                        lists,
                        filter.as_deref(),
                        vertex,
                        |nearer, edge| {
                            if levels.distance(nearer) == Some(depth) {
                                layer.push(if side == 0 {
                                    [nearer, edge, vertex]
                                } else {
                                    [vertex, edge, nearer]
                                });
                            }
                            self.all || layer.is_empty()
                        },
                    ));
                }
                layer.sort_unstable();
                vertices = layer.iter().map(|entry| entry[2 * side]).collect();
                vertices.sort_unstable();
                vertices.dedup();
                self.layers.push(layer);
            }
            if side == 0 {
                self.layers.reverse();
            }
        }
    }

    fn count(&self) -> u64 {
        let mut paths: HashMap<u32, u64> = [(self.ends[0], 1)].into_iter().collect();
        for &[from, _, to] in self.layers.iter().flatten() {
            let before = paths[&from];
            let sum = paths.entry(to).or_default();
            *sum = sum.saturating_add(before);
        }
        paths[&self.ends[1]]
    }

    /// The sides have met at `meeting`.
    fn met(&mut self, meeting: &[u32], found: &mut dyn Report) -> PairPhase {
        let length = self.sides[0].depth + self.sides[1].depth;
        if self.all || self.needs_steps {
            self.collect_layers(if self.all { meeting } else { &meeting[..1] }, found);
        }
        if self.needs_steps && length > 0 {
            return PairPhase::Listing(vec![0]);
        }
        found.path(self.ends[1], length, if self.all { self.count() } else { 1 }, &[]);
        PairPhase::Done
    }

    /// Reports the path that starts with `at`, and moves `at` on to the next.
    fn list(&self, at: &mut Vec<usize>, found: &mut dyn Report) {
        while let Some(layer) = self.layers.get(at.len()) {
            let vertex = self.layers[at.len() - 1][at[at.len() - 1]][2];
            at.push(layer.partition_point(|entry| entry[0] < vertex));
        }
        let entries = self.layers.iter().zip(&*at).map(|(layer, &index)| layer[index]);
        let steps: Vec<_> = entries
            .map(|[_, edge, vertex]| TraceStep { edge, vertex, ..TraceStep::default() })
            .collect();
        found.path(self.ends[1], steps.len() as u32, 1, &steps);
        while let Some(index) = at.pop() {
            let layer = &self.layers[at.len()];
            if layer.get(index + 1).is_some_and(|next| next[0] == layer[index][0]) {
                return at.push(index + 1);
            }
        }
    }
}

impl PathSearch for Pair {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.ends = [ends.from, ends.to.expect("both ends are bound")];
        self.phase = PairPhase::Growing(None);
        if self.ends[0] == self.ends[1] && self.lists.min > 0 {
            self.cycles.begin(ends, context);
            self.phase = if self.lists.may_close { PairPhase::Cycle } else { PairPhase::Done };
        }
        self.sides.iter_mut().zip(self.ends).for_each(|(side, end)| side.begin(end));
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        while !found.is_full() {
            self.phase = match std::mem::replace(&mut self.phase, PairPhase::Done) {
                PairPhase::Done => return Ok(true),
                PairPhase::Cycle if self.cycles.advance(found)? => PairPhase::Done,
                PairPhase::Cycle => PairPhase::Cycle,
                PairPhase::Growing(None) if self.ends[0] == self.ends[1] => {
                    self.met(&[self.ends[0]], found)
                }
                PairPhase::Growing(None) => {
                    let edges = [0, 1].map(|side| self.sides[side].frontier_edges());
                    let hopeless = edges.contains(&0)
                        || self.sides[0].depth + self.sides[1].depth >= self.lists.max;
                    if hopeless {
                        PairPhase::Done
                    } else {
                        PairPhase::Growing(Some(usize::from(edges[1] < edges[0])))
                    }
                }
                PairPhase::Growing(Some(side)) if !self.sides[side].grow(found) => {
                    PairPhase::Growing(Some(side))
                }
                PairPhase::Growing(Some(side)) => {
                    let reached = |vertex: &u32| self.sides[1 - side].distance(*vertex).is_some();
                    let meeting: Vec<_> =
                        self.sides[side].frontier().iter().copied().filter(reached).collect();
                    if meeting.is_empty() {
                        PairPhase::Growing(None)
                    } else {
                        self.met(&meeting, found)
                    }
                }
                PairPhase::Listing(mut at) => {
                    self.list(&mut at, found);
                    if at.is_empty() { PairPhase::Done } else { PairPhase::Listing(at) }
                }
            };
        }
        Ok(matches!(self.phase, PairPhase::Done))
    }

    fn bytes(&self) -> usize {
        let layers = self.layers.iter().map(|layer| layer.capacity() * 12 + 24).sum::<usize>();
        self.sides[0].bytes() + self.sides[1].bytes() + self.cycles.bytes() + layers
    }
}
