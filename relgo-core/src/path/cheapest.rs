//! Dijkstra's search over one edge term that is repeated without a bound.

use std::cmp::Reverse;
use std::sync::Arc;

use radix_heap::RadixHeapMap;

use super::PathStep;
use super::breadth::Lists;
use super::carry::ItemReader;
use super::found::{PathSearch, Report, SearchEnds};

use super::total::{Total, checked_cost};
use crate::index::{EdgeIds, NONE};
use crate::kernel::prefetch;
use crate::pattern::{Cost, Items, Path};
use crate::{NULL_NUMBER, Result, TraceStep};

const UNREACHED: u64 = u64::MAX;
/// Vertices are settled so many at a time, so that their reads from memory overlap.
const BATCH: usize = 64;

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
    /// The vertices of the latest batch, in the order of their costs, and how many have been reported.
    settled: Vec<u32>,
    reported: usize,
    items: Vec<i128>,
}

impl Cheapest {
    pub fn new(step: &PathStep) -> Self {
        Self {
            path: Arc::clone(&step.path),
            reversed: step.reversed,
            numbers: vec![NULL_NUMBER; step.path.vertices * step.path.wanted.carried.len()],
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
            settled: Vec::new(),
            reported: 0,
            items: Vec::new(),
        }
    }

    fn relax(&mut self, vertex: u32, before: u32, so_far: Total, length: u32) -> Result<usize> {
        let (csr, _, filter) = &self.lists.edges;
        let (list, edges) = (csr.neighbours(vertex), csr.edges(vertex));
        let closed = (self.lists.min == 0 || !self.lists.may_close).then_some(self.ends.from);
        let weight = |index: usize| self.cost.of(edges.get(index));
        let mut kept = [0; BATCH];
        for (start, piece) in (0..).step_by(BATCH).zip(list.chunks(BATCH)) {
            let ranks = &mut self.ranks[..];
            let count = match (&self.cost, &edges) {
                (Cost::Listed(costs), EdgeIds::From(first)) => {
                    let costs = costs[*first as usize + start..].iter().copied();
                    promising(piece, costs, so_far, ranks, &mut kept)
                }
                _ => promising(piece, (start..).map(weight), so_far, ranks, &mut kept),
            };
            for index in kept[..count].iter().map(|&index| start + usize::from(index)) {
                let (next, edge) = (list[index], edges.get(index));
                if filter.as_ref().is_some_and(|set| !set.contains(edge)) {
                    continue;
                }
                let (known, rank) =
                    (&mut ranks[next as usize], so_far.plus(checked_cost(weight(index))?).rank());
                if rank < *known && closed != Some(next) {
                    self.touched.extend((*known == UNREACHED).then_some(next));
                    (*known, self.arrivals[next as usize]) =
                        (rank, Arrival { before, edge, length: length + 1 });
                    self.queue.push(Reverse(rank), next);
                }
            }
        }
        Ok(list.len() * 2 + 4)
    }

    /// Takes from the queue some vertices that all have the least cost. Returns whether it had any.
    fn pop_ties(&mut self) -> bool {
        let Some(first) = self.queue.pop() else { return false };
        let ties = self.queue.keys().take(BATCH).take_while(|&&rank| rank == first.0).count();
        let others = std::iter::from_fn(|| self.queue.pop()).take(ties);
        for (Reverse(rank), vertex) in [first].into_iter().chain(others) {
            if rank == self.ranks[vertex as usize] {
                self.settled.push(vertex);
                self.lists.edges.0.prefetch_list(vertex);
                prefetch(self.arrivals.get(vertex as usize));
            }
        }
        true
    }

    /// Settles the next batch, which is empty at the end of the search. It ends early at the one vertex that is sought.
    fn settle(&mut self, found: &mut dyn Report) -> Result<()> {
        self.settled.clear();
        self.reported = 0;
        let mut relaxed = 0;
        while relaxed < BATCH && (relaxed == 0 || !found.is_full()) && self.pop_ties() {
            let ties = &self.settled[relaxed..];
            if self.ends.to.is_some() && ties.iter().any(|&vertex| found.wants(vertex)) {
                break;
            }
            if let Cost::Listed(costs) = &self.cost {
                for &vertex in ties {
                    if let EdgeIds::From(first) = self.lists.edges.0.edges(vertex) {
                        [0, 8]
                            .into_iter()
                            .for_each(|ahead| prefetch(costs.get(first as usize + ahead)));
                    }
                }
            }
            while let Some(&vertex) = self.settled.get(relaxed) {
                let (cost, length) = (
                    Total::of_rank(self.ranks[vertex as usize]),
                    self.arrivals[vertex as usize].length,
                );
                found.spend(8 + self.relax(vertex, vertex, cost, length)?);
                relaxed += 1;
            }
        }
        Ok(())
    }

    /// Carries the values over the last edge to each vertex of the batch.
    fn carry(&mut self) {
        let (carried, from) = (&self.path.wanted.carried, self.ends.from);
        if carried.is_empty() {
            return;
        }
        self.reader.set(self.settled.iter().map(|&vertex| {
            let Arrival { before, edge, .. } = self.arrivals[vertex as usize];
            [if before == NONE { from } else { before }, edge, vertex]
        }));
        for (position, value) in carried.iter().enumerate() {
            let Items::Along { reads, fold, .. } = &value.items else { continue };
            let place = |vertex: u32| vertex as usize * carried.len() + position;
            self.reader.read(value, reads, self.reversed, &mut self.items);
            for (&vertex, item) in self.settled.iter().zip(self.items.drain(..)) {
                let so_far = match self.arrivals[vertex as usize].before {
                    NONE => NULL_NUMBER,
                    before => self.numbers[place(before)],
                };
                self.numbers[place(vertex)] = value.combine(*fold, so_far, item);
            }
        }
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

/// Notes in `kept` the places of the `neighbours` that are reached more cheaply than before, or whose cost is not
/// valid, and counts them. Few are, and a branch on it would often be mispredicted.
#[inline(always)]
fn promising(
    neighbours: &[u32],
    costs: impl Iterator<Item = f64>,
    so_far: Total,
    ranks: &[u64],
    kept: &mut [u8; BATCH],
) -> usize {
    let mut count = 0;
    for (index, (&next, cost)) in neighbours.iter().zip(costs).enumerate() {
        kept[count % BATCH] = index as u8;
        let is_no_gain = (cost >= 0.0) & (so_far.least_rank_with(cost) >= ranks[next as usize]);
        count += usize::from(!is_no_gain);
    }
    count
}

impl PathSearch for Cheapest {
    fn begin(&mut self, ends: SearchEnds, _context: &[u32]) {
        self.touched.drain(..).for_each(|vertex| self.ranks[vertex as usize] = UNREACHED);
        self.queue.clear();
        self.settled.clear();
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
            let Some(&vertex) = self.settled.get(self.reported) else {
                self.settle(found)?;
                if self.settled.is_empty() {
                    return Ok(true);
                }
                self.carry();
                continue;
            };
            self.reported += 1;
            if found.wants(vertex) {
                Total::of_rank(self.ranks[vertex as usize]).check()?;
                let (length, count) =
                    (self.arrivals[vertex as usize].length, self.path.wanted.carried.len());
                match &self.numbers[vertex as usize * count..][..count] {
                    [] => found.path(vertex, length, 1, &self.steps(vertex)),
                    numbers => found.merged(Some(vertex), length, 1, numbers),
                }
                if self.ends.to.is_some() {
                    return Ok(true);
                }
            }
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
