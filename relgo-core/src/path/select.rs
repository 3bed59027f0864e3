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
use super::automaton::{Automaton, AutomatonState};
use super::dijkstra::Dijkstra;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::Levels;
use super::program::Program;
use super::sorted::CandidateEdge;
use super::total::Sum;
use crate::index::{NONE, check_size};
use crate::memory::{bytes_ahead, bytes_of_growing, bytes_of_growing_map};
use crate::pattern::{Mode, Selector};
use crate::{Error, Result, TraceStep};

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
    cost: Sum,
    /// The paths that end here, ties included. 0 in a node that is itself a tie.
    paths: u64,
    /// The first edge of the path.
    first_edge: u32,
}

type VisitKey = (u32, Option<AutomatonState>, u32);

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
    visits: HashMap<VisitKey, SmallVec<[u32; 2]>>,
    /// The bytes that nodes and visits hold outside themselves.
    spilled: usize,
    queue: BinaryHeap<Reverse<(u128, u64, u32)>>,
    candidates: Vec<CandidateEdge>,
    costs: Vec<Sum>,
    /// The nodes of the tied path that is being reported, from its end to its start.
    listing: Vec<u32>,
    /// Between two bound ends: the paths or the groups reported, the bound of the last, and whether that is all.
    reported: usize,
    last_bound: Option<u128>,
    done: bool,
    /// For `ALL CHEAPEST`, the nodes that a cycle of no cost leads back to, and those that were reported.
    on_free_cycle: Vec<u32>,
    chosen: Vec<u32>,
    /// Under a mode, how far vertices are from the far end.
    distances: Option<Levels>,
    /// Between two bound ends, the least cost that is left from each vertex, and which far end that is for.
    costs_left: Option<(Dijkstra, Option<u32>)>,
}

impl Select {
    /// With a mode other than `WALK`, both ends must be bound.
    pub fn new(step: &PathStep, selector: Selector, mode: Mode, needs_steps: bool) -> Self {
        // After its first edge, the best path of one repeated term repeats nothing by itself.
        let single =
            matches!(selector, Selector::Shortest(1) | Selector::Cheapest(1) | Selector::Groups(1));
        let simple = single && step.path.simple().is_some_and(|(_, min, _)| min <= 1);
        let looks_ahead = matches!(selector, Selector::Cheapest(_))
            && step.path.has_safe_costs
            && (step.paired || mode != Mode::Walk);
        let costs_left =
            || Dijkstra::towards(&step.program, step.path.vertices, |_, taken| taken.cost.clone());
        Self {
            costs_left: looks_ahead.then(|| (costs_left(), None)),
            automaton: Automaton::new(Arc::clone(&step.program)),
            selector,
            mode,
            // Its ties say which paths a cycle of no cost is on.
            needs_steps: needs_steps || selector == Selector::AllCheapest,
            merges: mode == Mode::Walk || simple,
            ends: SearchEnds::default(),
            guess: 0,
            nodes: Vec::new(),
            visits: HashMap::default(),
            spilled: 0,
            queue: BinaryHeap::new(),
            candidates: Vec::new(),
            costs: Vec::new(),
            on_free_cycle: Vec::new(),
            chosen: Vec::new(),
            listing: Vec::new(),
            reported: 0,
            last_bound: None,
            done: false,
            distances: (mode != Mode::Walk)
                .then(|| Levels::towards(&step.program, step.path.vertices)),
        }
    }

    fn quota(&self) -> usize {
        match self.selector {
            Selector::Shortest(k) | Selector::Cheapest(k) | Selector::Groups(k) => k as usize,
            Selector::All | Selector::AllCheapest => 1,
        }
    }

    /// Whether the quota counts lengths or costs, and not paths.
    fn keeps_ties(&self) -> bool {
        matches!(self.selector, Selector::Groups(_) | Selector::AllCheapest)
    }

    /// `node`, and those before it on its path.
    fn ancestry(nodes: &[PartialPath], node: u32) -> impl Iterator<Item = u32> + Clone + '_ {
        let known = |node: u32| (node != NONE).then_some(node);
        std::iter::successors(known(node), move |&node| known(nodes[node as usize].parent))
    }

    /// Whether the mode lets the path to `node` go on with `next`.
    fn allows(&self, node: u32, next: &CandidateEdge) -> bool {
        let mut steps = Self::ancestry(&self.nodes, node)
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

    /// What `node` has in common with those that can go on as it can.
    fn key_of(&self, node: &PartialPath) -> VisitKey {
        // Past the lower bound, fewer repetitions are as good as more. `previous` tells none from some.
        let capped = node.state.clone().map(|state| {
            let part = &self.automaton.program.parts[state.part as usize];
            let count = state.count.min(part.min.max(u32::from(!part.shifts.is_empty())));
            AutomatonState { count, ..state }
        });
        let first_edge =
            if self.mode == Mode::Trail && node.state.is_some() { node.first_edge } else { NONE };
        (node.step.vertex, capped, first_edge)
    }

    /// The repetitions that `node` has used of a bounded number.
    fn used(program: &Program, node: &PartialPath) -> u32 {
        let is_bounded = |state: &&AutomatonState| program.parts[state.part as usize].max.is_some();
        node.state.as_ref().filter(is_bounded).map_or(0, |state| state.count)
    }

    /// Whether `node` can still lead to a selected path. A tie is attached to its equal instead.
    fn admit(&mut self, index: u32) -> bool {
        let (node, quota, keeps_ties) =
            (&self.nodes[index as usize], self.quota(), self.keeps_ties());
        if !self.merges && node.state.is_some() {
            return true;
        }
        let (key, nodes, program) = (self.key_of(node), &self.nodes, &*self.automaton.program);
        let (visits, used) = (self.visits.entry(key).or_default(), Self::used(program, node));
        let rivals = visits.iter().map(|&visit| (visit, &nodes[visit as usize]));
        let rivals = rivals.filter(|(_, rival)| Self::used(program, rival) <= used);
        let is_beaten = match self.selector {
            Selector::Groups(_) => {
                // Visits come in the order of their lengths.
                let mut lengths: SmallVec<[u32; 4]> =
                    rivals.clone().map(|(_, rival)| rival.length).collect();
                lengths.dedup();
                lengths.partition_point(|&length| length < node.length) >= quota
            }
            Selector::AllCheapest => rivals.clone().any(|(_, rival)| rival.cost < node.cost),
            _ => rivals.clone().count() >= quota,
        };
        if is_beaten {
            return false;
        }
        if keeps_ties && self.mode == Mode::Walk {
            let mut equals = rivals
                .filter(|(_, rival)| rival.cost == node.cost && Self::used(program, rival) == used);
            if let Some((equal, _)) = equals.clone().rfind(|(_, rival)| rival.length == node.length)
            {
                self.attach_tie(index, equal);
                return false;
            }
            let free = Self::ancestry(nodes, node.parent)
                .take_while(|&before| nodes[before as usize].cost == node.cost);
            if self.selector == Selector::AllCheapest
                && let Some((repeated, _)) =
                    equals.find(|(visit, _)| free.clone().any(|before| before == *visit))
            {
                self.on_free_cycle.push(repeated);
                return false;
            }
        }
        visits.push(index);
        self.spilled += if visits.spilled() { 2 * size_of::<u32>() } else { 0 };
        // The node has these registers, and so has its key.
        let registers = node.state.as_ref().map(|state| &state.registers);
        self.spilled += registers.filter(|list| list.spilled()).map_or(0, |list| list.len() * 16);
        true
    }

    fn attach_tie(&mut self, index: u32, equal: u32) {
        let (paths, equal) = (self.nodes[index as usize].paths, &mut self.nodes[equal as usize]);
        equal.paths = equal.paths.saturating_add(paths);
        if self.needs_steps {
            self.nodes[index as usize].tie = std::mem::replace(&mut equal.tie, index);
            self.nodes[index as usize].paths = 0;
        }
    }

    /// Whether a node is judged when it is made. All ties must have come together before one is expanded.
    fn admits_early(&self) -> bool {
        !matches!(self.selector, Selector::Cheapest(_)) && self.mode == Mode::Walk
    }

    /// Whether the node that has come to the head of the queue is still wanted.
    fn is_wanted(&mut self, index: u32) -> bool {
        match self.selector {
            _ if !self.admits_early() => self.admit(index),
            // A cheaper way may have been found since it was admitted.
            Selector::AllCheapest => {
                let (node, program) = (&self.nodes[index as usize], &*self.automaton.program);
                let mut rivals = self.visits[&self.key_of(node)]
                    .iter()
                    .map(|&visit| &self.nodes[visit as usize]);
                !rivals.any(|rival| {
                    rival.cost < node.cost
                        && Self::used(program, rival) <= Self::used(program, node)
                })
            }
            _ => true,
        }
    }

    fn push(&mut self, state: Option<AutomatonState>, step: TraceStep, parent: u32, cost: Sum) {
        let before = self.nodes.get(parent as usize);
        let (length, paths) = before.map_or((0, 1), |before| (before.length + 1, before.paths));
        let first_edge =
            before.filter(|_| length > 1).map_or(step.edge, |before| before.first_edge);
        let is_exact = self.automaton.program.has_whole_costs;
        let cost = before.map_or(cost, |before| before.cost.plus(cost, is_exact));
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
        let cost_left = match (&self.costs_left, &state) {
            (Some((costs, _)), Some(_)) => costs.at_least(step.vertex),
            _ => 0.0,
        };
        if cost_left.is_infinite() {
            return;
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
        // Among equals, the one nearest to the far end goes first; and of free detours, none.
        self.queue.push(Reverse(match self.selector.weighs() {
            true => {
                let nearness = u64::from((cost_left as f32).to_bits()) << 32 | u64::from(length);
                (cost.plus(Sum::at_most(cost_left, is_exact), is_exact).0, nearness, index)
            }
            false => (u128::from(length) + u128::from(left), left.into(), index),
        }));
    }

    /// Fails if a reported path could go round a cycle any number of times, and cost no more.
    fn check_free_cycles(&mut self) -> Result<()> {
        if self.on_free_cycle.is_empty() {
            return Ok(());
        }
        let mut is_on_path = vec![false; self.nodes.len()];
        while let Some(index) = self.chosen.pop() {
            if index != NONE && !std::mem::replace(&mut is_on_path[index as usize], true) {
                let node = &self.nodes[index as usize];
                self.chosen.extend([node.parent, node.tie]);
            }
        }
        match self.on_free_cycle.iter().any(|&node| is_on_path[node as usize]) {
            true => Err(Error::Invalid(
                "ALL CHEAPEST has no end, because a cheapest path can repeat a cycle whose COST is zero. Give the quantifier an upper bound, or the path a mode such as ACYCLIC".into(),
            )),
            false => Ok(()),
        }
    }

    /// Where only the best path over an edge is of use, which is the first: a number for the states that compete for it.
    fn round_of(&self, state: &AutomatonState) -> Option<u32> {
        let part = &self.automaton.program.parts[state.part as usize];
        let takes_one = self.mode == Mode::Walk && self.quota() == 1 && !self.keeps_ties();
        (takes_one && self.automaton.next_move(state).measures.is_empty())
            .then_some(part.max.map_or(state.count.min(part.min), |_| state.count))
    }

    fn expand(&mut self, index: u32, state: &AutomatonState, found: &mut dyn Report) -> Result<()> {
        let (vertex, length) =
            (self.nodes[index as usize].step.vertex, self.nodes[index as usize].length as usize);
        let mut candidates = std::mem::take(&mut self.candidates);
        let entries = 0..self.automaton.next_move(state).csr.degree(vertex);
        let round = self.round_of(state);
        let work =
            self.automaton.candidates(state, vertex, entries, round, |_| true, &mut candidates)?;
        found.spend(
            work + candidates.len() * if self.mode == Mode::Walk { 16 } else { 16 + length },
        );
        check_size(
            self.nodes.len() + candidates.len() * (self.automaton.program.parts.len() + 1),
            "a path search",
        )?;
        let mut states: SmallVec<[AutomatonState; 2]> = SmallVec::new();
        let mut costs = std::mem::take(&mut self.costs);
        if self.selector.weighs() {
            self.automaton.costs(state, &candidates, &mut costs)?;
        }
        for (position, next) in candidates.drain(..).enumerate() {
            if !self.allows(index, &next) {
                continue;
            }
            let cost = costs.get(position).copied().unwrap_or_default();
            let step = self.automaton.trace_step(state, next.edge, next.vertex);
            if self.automaton.follow(state, next.edge, next.vertex, |state| states.push(state))?
                && found.wants(next.vertex)
            {
                self.push(None, step, index, cost);
            }
            if matches!(self.mode, Mode::Simple | Mode::Acyclic)
                && Some(next.vertex) == self.ends.to
            {
                states.clear();
            }
            states.drain(..).for_each(|state| self.push(Some(state), step, index, cost));
        }
        (self.candidates, self.costs) = (candidates, costs);
        Ok(())
    }

    /// Reports the path in `listing`, and moves that on to the next tie.
    fn list(&mut self, found: &mut dyn Report) {
        let last = self.listing.pop().expect("a path is being listed");
        let rest: Vec<_> = Self::ancestry(&self.nodes, last).collect();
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
        (self.reported, self.last_bound, self.spilled) = (0, None, 0);
        self.automaton.finder.forget();
        if let (Some((costs, known)), Some(to)) = (&mut self.costs_left, ends.to)
            && known.replace(to) != Some(to)
        {
            costs.begin([to]);
        }
        self.on_free_cycle.clear();
        self.chosen.clear();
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
        if self
            .costs_left
            .as_mut()
            .is_some_and(|(costs, _)| !costs.grow_past(self.ends.from, found))
        {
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
                    self.push(None, step, NONE, Sum::default());
                }
                // An acyclic path that has left cannot come back.
                if self.mode != Mode::Acyclic || self.ends.to != Some(step.vertex) {
                    states
                        .into_iter()
                        .for_each(|state| self.push(Some(state), step, NONE, Sum::default()));
                }
                self.guess += 1;
            } else if let Some(Reverse((bound, _, index))) = self.queue.pop().filter(|_| !self.done)
            {
                self.done = self.reported == self.quota()
                    && self.last_bound.is_some_and(|last| bound > last);
                if self.done || !self.is_wanted(index) {
                    continue;
                }
                let PartialPath { state, step, length, paths, cost, .. } =
                    &self.nodes[index as usize];
                if let Some(state) = state.clone() {
                    self.expand(index, &state, found)?;
                    continue;
                }
                cost.check(self.automaton.program.has_whole_costs)?;
                match self.needs_steps {
                    true => self.listing.push(index),
                    false => found.path(step.vertex, *length, *paths, &[]),
                }
                self.chosen.extend((self.selector == Selector::AllCheapest).then_some(index));
                if self.ends.to.is_some() {
                    let is_tie = self.keeps_ties() && self.last_bound.replace(bound) == Some(bound);
                    self.reported += usize::from(!is_tie);
                    self.done = !self.keeps_ties() && self.reported == self.quota();
                }
            } else {
                return self.check_free_cycles().map(|()| true);
            }
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        let distances = self.distances.as_ref().map_or(0, Levels::bytes);
        bytes_of_growing(&self.nodes)
            + bytes_of_growing_map(&self.visits)
            + bytes_ahead(self.queue.len(), self.queue.capacity(), 32)
            + bytes_of_growing(&self.costs)
            + bytes_of_growing(&self.chosen)
            + bytes_of_growing(&self.candidates)
            + bytes_of_growing(&self.listing)
            + self.costs_left.as_ref().map_or(0, |(costs, _)| costs.bytes())
            + self.automaton.finder.bytes()
            + self.spilled
            + distances
    }
}
