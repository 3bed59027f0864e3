//! Selects the shortest or cheapest paths of any pattern, best first.
//!
//! The search runs over pairs of a vertex and a state of the automaton. The state has the registers,
//! so with `previous` it has the last edge, and an early arrival over one edge hides no later one
//! over another. A pair is expanded only as often as the selector can use.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::PathStep;
use super::automaton::{Automaton, AutomatonState, CandidateEdge};
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::Levels;
use super::total::Total;
use crate::index::{NONE, check_size};
use crate::memory::{bytes_ahead, bytes_of_growing, bytes_of_growing_map};
use crate::pattern::{Mode, Selector};
use crate::{Result, TraceStep};

/// The end of a partial path.
struct PartialPath {
    /// `None` where the path is complete.
    state: Option<AutomatonState>,
    /// Its last step. At the start, only the vertex counts.
    step: TraceStep,
    parent: u32,
    /// Another way to get here that is as short: a node that differs in `step` and `parent`.
    tie: u32,
    length: u32,
    cost: Total,
    /// The paths that end here, ties included. 0 in a node that is itself a tie.
    paths: u64,
    /// The first edge of the path.
    first_edge: u32,
}

pub(super) struct Select {
    automaton: Automaton,
    selector: Selector,
    mode: Mode,
    needs_steps: bool,
    /// Whether two partial paths that end alike can go on alike.
    merges: bool,
    ends: SearchEnds,
    guess: u64,
    nodes: Vec<PartialPath>,
    /// The nodes admitted for each vertex, state and first edge.
    visits: HashMap<(u32, Option<AutomatonState>, u32), SmallVec<[u32; 2]>>,
    /// The bytes that nodes and visits hold outside themselves.
    spilled: usize,
    queue: BinaryHeap<Reverse<(u64, u32, u32)>>,
    candidates: Vec<CandidateEdge>,
    /// The nodes of the tied path that is being reported, from its end to its start.
    listing: Vec<u32>,
    /// Between two bound ends: the paths reported, the length of the first, and whether that is all.
    reported: usize,
    shortest: Option<u64>,
    done: bool,
    /// Under a mode, how far vertices are from the far end.
    distances: Option<Levels>,
}

impl Select {
    /// With a mode other than `WALK`, both ends must be bound.
    pub fn new(step: &PathStep, selector: Selector, mode: Mode, needs_steps: bool) -> Self {
        // After its first edge, the best path of one repeated term repeats nothing by itself.
        let single =
            matches!(selector, Selector::Shortest(1) | Selector::Cheapest | Selector::AllShortest);
        let simple = single && step.path.simple().is_some_and(|(_, min, _)| min <= 1);
        Self {
            automaton: Automaton::new(Arc::clone(&step.program)),
            selector,
            mode,
            needs_steps,
            merges: mode == Mode::Walk || simple,
            ends: SearchEnds::default(),
            guess: 0,
            nodes: Vec::new(),
            visits: HashMap::default(),
            spilled: 0,
            queue: BinaryHeap::new(),
            candidates: Vec::new(),
            listing: Vec::new(),
            reported: 0,
            shortest: None,
            done: false,
            distances: (mode != Mode::Walk)
                .then(|| Levels::towards(&step.program, step.path.vertices)),
        }
    }

    fn quota(&self) -> usize {
        if let Selector::Shortest(k) = self.selector { k as usize } else { 1 }
    }

    fn ancestry(&self, node: u32) -> impl Iterator<Item = u32> + '_ {
        std::iter::successors(Some(node), |&node| {
            Some(self.nodes[node as usize].parent).filter(|&parent| parent != NONE)
        })
    }

    /// Whether the mode lets the path to `node` go on with `next`.
    fn allows(&self, node: u32, next: &CandidateEdge) -> bool {
        let mut steps = self
            .ancestry(node)
            .map(|node| &self.nodes[node as usize])
            .filter(|node| node.length > 0);
        match self.mode {
            Mode::Walk => true,
            Mode::Trail => steps.all(|node| node.step.edge != next.edge),
            Mode::Acyclic => {
                next.vertex != self.ends.from && steps.all(|node| node.step.vertex != next.vertex)
            }
            Mode::Simple => {
                steps.all(|node| ![next.vertex, self.ends.from].contains(&node.step.vertex))
            }
        }
    }

    /// Whether `node` can still lead to a selected path. A tie is attached to its equal instead.
    fn admit(&mut self, index: u32) -> bool {
        let (node, quota) = (&self.nodes[index as usize], self.quota());
        if !self.merges && node.state.is_some() {
            return true;
        }
        // Past the lower bound, fewer repetitions are as good as more. `previous` tells none from some.
        let part =
            node.state.as_ref().map(|state| &self.automaton.program.parts[state.part as usize]);
        let capped = node.state.clone().zip(part).map(|(state, part)| AutomatonState {
            count: state.count.min(part.min.max(u32::from(!part.shifts.is_empty()))),
            ..state
        });
        let count = |node: &PartialPath| {
            node.state
                .as_ref()
                .filter(|_| part.is_some_and(|part| part.max.is_some()))
                .map_or(0, |state| state.count)
        };
        let first_edge =
            if self.mode == Mode::Trail && node.state.is_some() { node.first_edge } else { NONE };
        let visits = self.visits.entry((node.step.vertex, capped, first_edge)).or_default();
        let mut better = visits
            .iter()
            .copied()
            .filter(|&visit| count(&self.nodes[visit as usize]) <= count(node));
        if self.selector != Selector::AllShortest {
            if better.count() >= quota {
                return false;
            }
        } else if better.clone().any(|visit| self.nodes[visit as usize].length < node.length) {
            return false;
        } else if let Some(equal) = better.rfind(|&visit| {
            count(&self.nodes[visit as usize]) == count(node) && self.mode == Mode::Walk
        }) {
            let (paths, equal) = (node.paths, &mut self.nodes[equal as usize]);
            equal.paths = equal.paths.saturating_add(paths);
            if self.needs_steps {
                self.nodes[index as usize].tie = std::mem::replace(&mut equal.tie, index);
                self.nodes[index as usize].paths = 0;
            }
            return false;
        }
        visits.push(index);
        self.spilled += if visits.spilled() { 2 * size_of::<u32>() } else { 0 };
        // The node has these registers, and so has its key.
        let registers = node.state.as_ref().map(|state| &state.registers);
        self.spilled += registers.filter(|list| list.spilled()).map_or(0, |list| list.len() * 16);
        true
    }

    /// Whether nodes are made in the order of their cost, and so can be judged at once.
    fn admits_early(&self) -> bool {
        self.selector != Selector::Cheapest && self.mode == Mode::Walk
    }

    fn push(&mut self, state: Option<AutomatonState>, step: TraceStep, parent: u32, cost: f64) {
        let before = self.nodes.get(parent as usize);
        let (length, paths) = before.map_or((0, 1), |before| (before.length + 1, before.paths));
        let first_edge =
            before.filter(|_| length > 1).map_or(step.edge, |before| before.first_edge);
        let cost = match self.selector {
            Selector::Cheapest => before.map_or(Total::default(), |before| before.cost).plus(cost),
            _ => Total::default(),
        };
        let mut left = 0;
        if let (Some(distances), Some(_), true) = (&self.distances, &state, length > 0) {
            let longest = self.automaton.program.longest.unwrap_or(u64::MAX);
            match distances
                .distance(step.vertex)
                .filter(|&left| u64::from(length) + u64::from(left) <= longest)
            {
                Some(distance) if distance < u32::MAX - 1 => left = distance,
                _ => return,
            }
        }
        let index = self.nodes.len() as u32;
        self.nodes.push(PartialPath {
            state,
            step,
            parent,
            tie: NONE,
            length,
            cost,
            paths,
            first_edge,
        });
        if self.admits_early() && !self.admit(index) {
            // A tie stays, for its equal to point to. It has been counted there.
            if !self.needs_steps || self.nodes[index as usize].paths != 0 {
                self.nodes.pop();
            }
            return;
        }
        let bound = match self.selector {
            Selector::Cheapest => cost.rank(),
            _ => u64::from(length) + u64::from(left),
        };
        // Among equals, the one nearest to the far end goes first; and of free detours, none.
        let rank = if self.selector == Selector::Cheapest { length } else { left };
        self.queue.push(Reverse((bound, rank, index)));
    }

    fn expand(&mut self, index: u32, state: &AutomatonState, found: &mut dyn Report) -> Result<()> {
        let (vertex, length) =
            (self.nodes[index as usize].step.vertex, self.nodes[index as usize].length as usize);
        let mut candidates = std::mem::take(&mut self.candidates);
        let entries = 0..self.automaton.next_move(state).csr.degree(vertex);
        found.spend(entries.len() * if self.mode == Mode::Walk { 16 } else { 16 + length });
        self.automaton.candidates(state, vertex, entries, |_| true, &mut candidates)?;
        check_size(
            self.nodes.len() + candidates.len() * (self.automaton.program.parts.len() + 1),
            "a path search",
        )?;
        let mut states: SmallVec<[AutomatonState; 2]> = SmallVec::new();
        for next in candidates.drain(..) {
            if !self.allows(index, &next) {
                continue;
            }
            let step = self.automaton.trace_step(state, next.edge, next.vertex);
            if self.automaton.follow(state, next.edge, next.vertex, |state| states.push(state))?
                && found.wants(next.vertex)
            {
                self.push(None, step, index, next.cost);
            }
            if matches!(self.mode, Mode::Simple | Mode::Acyclic)
                && Some(next.vertex) == self.ends.to
            {
                states.clear();
            }
            states.drain(..).for_each(|state| self.push(Some(state), step, index, next.cost));
        }
        self.candidates = candidates;
        Ok(())
    }

    /// Reports the path in `listing`, and moves that on to the next tie.
    fn list(&mut self, found: &mut dyn Report) {
        let last = self.listing.pop().expect("a path is being listed");
        let rest: Vec<_> = self.ancestry(last).collect();
        self.listing.extend(rest);
        let nodes = || self.listing.iter().map(|&node| &self.nodes[node as usize]);
        let steps: Vec<_> = nodes().rev().skip(1).map(|node| node.step).collect();
        found.path(self.nodes[self.listing[0] as usize].step.vertex, steps.len() as u32, 1, &steps);
        found.spend(steps.len());
        while let Some(node) = self.listing.pop() {
            if self.nodes[node as usize].tie != NONE {
                return self.listing.push(self.nodes[node as usize].tie);
            }
        }
    }
}

impl PathSearch for Select {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.automaton.context = context.to_vec();
        // Clearing a table costs its capacity, which one large search must not leave to many small ones.
        self.visits.clear();
        self.visits.shrink_to(self.nodes.len());
        self.nodes.clear();
        self.queue.clear();
        (self.ends, self.guess, self.done) = (ends, 0, false);
        (self.reported, self.shortest, self.spilled) = (0, None, 0);
        if let (Some(distances), Some(to)) = (&mut self.distances, ends.to) {
            distances.begin(to);
            if self.mode != Mode::Trail {
                distances.block(ends.from);
            }
        }
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if self.distances.as_mut().is_some_and(|distances| !distances.grow_to(u32::MAX, found)) {
            return Ok(false);
        }
        while !found.is_full() {
            found.spend(32);
            if !self.listing.is_empty() {
                self.list(found);
            } else if let Some(registers) = self.automaton.initial(self.guess) {
                let (step, mut states) = (
                    TraceStep { vertex: self.ends.from, edge: NONE, ..TraceStep::default() },
                    Vec::new(),
                );
                if self.automaton.start(step.vertex, registers, |state| states.push(state))?
                    && found.wants(step.vertex)
                {
                    self.push(None, step, NONE, 0.0);
                }
                // An acyclic path that has left cannot come back.
                if self.mode != Mode::Acyclic || self.ends.to != Some(step.vertex) {
                    states.into_iter().for_each(|state| self.push(Some(state), step, NONE, 0.0));
                }
                self.guess += 1;
            } else if let Some(Reverse((bound, _, index))) = self.queue.pop().filter(|_| !self.done)
            {
                self.done = self.shortest.is_some_and(|shortest| bound > shortest);
                if self.done || !(self.admits_early() || self.admit(index)) {
                    continue;
                }
                let PartialPath { state, step, length, paths, cost, .. } =
                    &self.nodes[index as usize];
                if let Some(state) = state.clone() {
                    self.expand(index, &state, found)?;
                    continue;
                }
                cost.check()?;
                match self.needs_steps {
                    true => self.listing.push(index),
                    false => found.path(step.vertex, *length, *paths, &[]),
                }
                if self.ends.to.is_some() && self.selector == Selector::AllShortest {
                    self.shortest = Some(bound);
                } else if self.ends.to.is_some() {
                    self.reported += 1;
                    self.done = self.reported == self.quota();
                }
            } else {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        let distances = self.distances.as_ref().map_or(0, Levels::bytes);
        bytes_of_growing(&self.nodes)
            + bytes_of_growing_map(&self.visits)
            + bytes_ahead(self.queue.len(), self.queue.capacity(), 16)
            + bytes_of_growing(&self.candidates)
            + bytes_of_growing(&self.listing)
            + self.spilled
            + distances
    }
}
