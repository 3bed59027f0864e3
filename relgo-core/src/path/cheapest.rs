//! Dijkstra's search over one edge term that is repeated without a bound.

use std::cmp::Reverse;
use std::sync::Arc;

use radix_heap::RadixHeapMap;

use super::PathStep;
use super::breadth::Lists;
use super::carry::ItemReader;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::for_each_neighbour;
use super::total::{Total, checked_cost};
use crate::index::NONE;

use crate::pattern::{Cost, Path};
use crate::{NULL_NUMBER, Result, TraceStep};

const UNREACHED: u64 = u64::MAX;

/// The cheapest known way to a vertex.
#[derive(Clone, Copy)]
struct Arrival {
    /// The vertex before, or [`NONE`] for the origin at the start of the path.
    before: u32,
    edge: u32,
    length: u32,
}

pub(super) struct Cheapest {
    path: Arc<Path>,
    reversed: bool,
    /// For each vertex that is settled, the values that have been carried to it.
    numbers: Vec<i128>,
    reader: ItemReader,
    lists: Lists,
    cost: Cost,
    needs_steps: bool,
    ends: SearchEnds,
    started: bool,
    /// For each vertex, the rank of the cost of its arrival, or `UNREACHED`. Most edges read nothing else.
    ranks: Vec<u64>,
    arrivals: Vec<Arrival>,
    touched: Vec<u32>,
    queue: RadixHeapMap<Reverse<u64>, u32>,
}

impl Cheapest {
    pub fn new(step: &PathStep) -> Self {
        Self {
            path: Arc::clone(&step.path),
            reversed: step.reversed,
            numbers: vec![0; step.path.vertices * step.path.wanted.carried.len()],
            reader: ItemReader::default(),
            lists: Lists::of(step),
            cost: step.program.parts[0].moves[0].cost.clone(),
            needs_steps: step.needs_steps,
            ends: SearchEnds::default(),
            started: false,
            ranks: vec![UNREACHED; step.path.vertices],
            arrivals: vec![Arrival { before: NONE, edge: NONE, length: 0 }; step.path.vertices],
            touched: Vec::new(),
            queue: RadixHeapMap::new(),
        }
    }

    fn relax(&mut self, vertex: u32, before: u32, so_far: Total, length: u32) -> Result<usize> {
        let (csr, _, filter) = &self.lists.edges;
        let (may_close, mut failure) = (self.lists.min > 0 && self.lists.may_close, Ok(0.0));
        let Self { ranks, arrivals, touched, queue, .. } = self;
        let (ranks, from) = (&mut ranks[..], self.ends.from);
        let (listed, constant) = match &self.cost {
            Cost::Listed(costs) => (&costs[..], 0.0),
            Cost::Constant(cost) => (&[][..], *cost),
        };
        let work = for_each_neighbour(csr, filter.as_deref(), vertex, |next, edge| {
            let weight = listed.get(edge as usize).copied().unwrap_or(constant);
            if weight.is_nan() || weight < 0.0 {
                failure = checked_cost(weight);
                return false;
            }
            let (known, rank) = (&mut ranks[next as usize], so_far.plus(weight).rank());
            if rank < *known && (may_close || next != from) {
                touched.extend((*known == UNREACHED).then_some(next));
                (*known, arrivals[next as usize]) =
                    (rank, Arrival { before, edge, length: length + 1 });
                queue.push(Reverse(rank), next);
                csr.prefetch_offset(next);
            }
            true
        });
        failure.map(|_| work * 2)
    }

    /// Carries the values over the last edge to `vertex`, and gives them.
    fn carry(&mut self, vertex: u32) -> &[i128] {
        let (Arrival { before, edge, .. }, carried) =
            (self.arrivals[vertex as usize], &self.path.wanted.carried);
        let step = [TraceStep { edge, vertex, ..TraceStep::default() }];
        for (position, value) in carried.iter().enumerate() {
            let (first, so_far) = match before {
                NONE => (self.ends.from, NULL_NUMBER),
                _ => (before, self.numbers[before as usize * carried.len() + position]),
            };
            self.numbers[vertex as usize * carried.len() + position] =
                self.reader.fold(value, so_far, (first, &step), self.reversed);
        }
        &self.numbers[vertex as usize * carried.len()..][..carried.len()]
    }

    fn steps(&self, last: u32) -> Vec<TraceStep> {
        let before = |&vertex: &u32| {
            Some(self.arrivals[vertex as usize].before).filter(|&before| before != NONE)
        };
        let step = |vertex: u32| TraceStep {
            edge: self.arrivals[vertex as usize].edge,
            vertex,
            ..TraceStep::default()
        };
        let mut steps: Vec<_> =
            std::iter::successors(self.needs_steps.then_some(last), before).map(step).collect();
        steps.reverse();
        steps
    }
}

impl PathSearch for Cheapest {
    fn begin(&mut self, ends: SearchEnds, _context: &[u32]) {
        self.touched.drain(..).for_each(|vertex| self.ranks[vertex as usize] = UNREACHED);
        self.queue.clear();
        (self.ends, self.started) = (ends, false);
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if !std::mem::replace(&mut self.started, true) {
            if self.lists.min == 0 && found.wants(self.ends.from) {
                found.path(self.ends.from, 0, 1, &[]);
                if self.ends.to.is_some() {
                    return Ok(true);
                }
            }
            found.spend(self.relax(self.ends.from, NONE, Total::default(), 0)?);
        }
        while !found.is_full() {
            let Some((Reverse(rank), vertex)) = self.queue.pop() else { return Ok(true) };
            found.spend(8);
            if rank != self.ranks[vertex as usize] {
                continue;
            }
            self.lists.edges.0.prefetch_list(vertex);
            let (arrival, cost) = (self.arrivals[vertex as usize], Total::of_rank(rank));
            let numbers = self.carry(vertex);
            if found.wants(vertex) {
                cost.check()?;
                match numbers.is_empty() {
                    true => found.path(vertex, arrival.length, 1, &self.steps(vertex)),
                    false => found.merged(Some(vertex), arrival.length, 1, numbers),
                }
                if self.ends.to.is_some() {
                    return Ok(true);
                }
            }
            found.spend(self.relax(vertex, vertex, cost, arrival.length)?);
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        self.arrivals.len() * (size_of::<Arrival>() + 8)
            + self.touched.capacity() * 4
            + self.numbers.len() * size_of::<i128>()
            + self.queue.len() * 64
    }
}
