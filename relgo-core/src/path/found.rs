//! Turns the paths that a search finds into output rows.

use smallvec::SmallVec;

use super::PathStep;
use super::carry::ItemReader;
use crate::bitmap::passes;
use crate::index::NONE;
use crate::operator::{BUDGET, Output};
use crate::pattern::Items;
use crate::{Result, TraceStep, Traces};

/// The ends of one search.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SearchEnds {
    pub from: u32,
    pub to: Option<u32>,
}

/// A search for the paths of one input row. It keeps its buffers from row to row.
pub(super) trait PathSearch: Send {
    /// Forgets the last search and prepares a new one.
    fn begin(&mut self, ends: SearchEnds, context: &[u32]);
    /// Goes on until `found` is full. Returns whether the search is over.
    fn advance(&mut self, found: &mut dyn Report) -> Result<bool>;
    /// The memory that it holds, or may come to hold in one more call of `advance`.
    fn bytes(&self) -> usize;
}

/// Takes what a search finds.
pub(super) trait Report {
    /// Whether the search should pause.
    fn is_full(&self) -> bool;
    /// Whether one more row fits, whatever work has been done.
    fn has_room(&self) -> bool;
    /// Notes work that was done.
    fn spend(&mut self, work: usize);
    /// Whether paths that end at `vertex` are of use.
    fn wants(&self, vertex: u32) -> bool;
    /// Takes `weight` paths. `steps` are in the order of the search, and may be left out where
    /// they are not needed.
    fn path(&mut self, last: u32, length: u32, weight: u64, steps: &[TraceStep]);
    /// Takes one path of this length to each of `vertices` that is wanted, as far as there is room.
    /// Returns how many of them it has dealt with.
    fn reached(&mut self, vertices: &[u32], length: u32) -> usize {
        one_by_one(self, vertices, length)
    }
    /// Takes `paths` paths with what their carried values merge to. They end at `last`, or else
    /// at several vertices, whose values are among `numbers`.
    fn merged(&mut self, last: Option<u32>, length: u32, paths: u64, numbers: &[i128]);
}

fn one_by_one<R: Report + ?Sized>(found: &mut R, vertices: &[u32], length: u32) -> usize {
    let mut done = 0;
    while done < vertices.len() && !found.is_full() {
        if found.wants(vertices[done]) {
            found.path(vertices[done], length, 1, &[]);
        }
        found.spend(1);
        done += 1;
    }
    done
}

pub(super) struct Found<'a> {
    step: &'a PathStep,
    out: &'a mut Output,
    traces: Traces,
    pub row: usize,
    pub ends: SearchEnds,
    work: usize,
    reader: ItemReader,
}

impl Report for Found<'_> {
    #[inline]
    fn is_full(&self) -> bool {
        self.out.room() == 0 || self.work + self.traces.steps.len() >= BUDGET
    }

    fn has_room(&self) -> bool {
        self.out.room() > 0
    }

    fn reached(&mut self, vertices: &[u32], length: u32) -> usize {
        if self.step.is_traced {
            return one_by_one(self, vertices, length);
        }
        let (step, vertices) = (self.step, &vertices[..vertices.len().min(self.out.room())]);
        let (ends, filter) =
            (&mut self.out.chunk.columns[step.columns[1]], step.far_filter.as_deref());
        let before = ends.len();
        match step.far_ids.runs[..] {
            [(0, size, 0)] if size as usize == step.path.vertices && filter.is_none() => {
                ends.extend(vertices)
            }
            _ => ends.extend(
                vertices
                    .iter()
                    .map(|&vertex| step.far_ids.apply(vertex))
                    .filter(|&id| id != NONE && passes(filter, id)),
            ),
        }
        let added = ends.len() - before;
        self.out.chunk.columns[step.path.length].resize(before + added, length);
        self.out.repeat(self.row, added);
        self.work += vertices.len();
        vertices.len()
    }

    #[inline]
    fn spend(&mut self, work: usize) {
        self.work += work;
    }

    #[inline]
    fn wants(&self, vertex: u32) -> bool {
        match self.ends.to {
            Some(to) => vertex == to,
            None => {
                let id = self.step.far_ids.apply(vertex);
                id != NONE && passes(self.step.far_filter.as_deref(), id)
            }
        }
    }

    #[inline]
    fn path(&mut self, last: u32, length: u32, weight: u64, steps: &[TraceStep]) {
        let step = self.step;
        if step.path.wanted.carried.is_empty() {
            self.add_row(last, length, weight);
            if step.is_traced {
                self.record(last, steps);
            }
            return;
        }
        let numbers = step.path.wanted.carried.iter().map(|value| {
            let number = self.reader.fold(value, (self.ends.from, steps), step.reversed);
            value.repeated(value.checked(number), weight)
        });
        let numbers: SmallVec<[_; 4]> = numbers.collect();
        self.work += steps.len();
        self.merged(Some(last), length, weight, &numbers);
    }

    fn merged(&mut self, last: Option<u32>, length: u32, paths: u64, numbers: &[i128]) {
        let (step, wanted) = (self.step, &self.step.path.wanted);
        let weight = if wanted.counts { paths } else { 1 };
        self.add_row(last.unwrap_or(NONE), length, weight);
        if wanted.carried.is_empty() {
            return;
        }
        let all = &mut self.traces.numbers;
        for (value, &number) in wanted.carried.iter().zip(numbers) {
            let end = match value.items {
                Items::AtEnd(end) if end == usize::from(step.reversed) => {
                    Some(step.near_ids.apply(self.ends.from))
                }
                Items::AtEnd(_) => last.map(|last| step.far_ids.apply(last)),
                Items::Along { .. } => None,
            };
            let at_end = end.and_then(|id| {
                value.numbers.read(&[&[id]], all);
                all.pop()
            });
            all.push(value.checked(at_end.map_or(number, |number| value.repeated(number, paths))));
        }
        self.out.chunk.columns[step.path.trace].push(self.traces.paths.len() as u32);
        self.traces.push(self.ends.from, [], &[weight.into()]);
    }
}

impl<'a> Found<'a> {
    pub fn new(step: &'a PathStep, out: &'a mut Output) -> Self {
        let (traces, ends, reader) = Default::default();
        Self { step, out, traces, row: 0, ends, work: 0, reader }
    }

    /// Gives the rows their paths.
    pub fn finish(self) {
        if self.step.is_traced {
            self.out.chunk.traces.push((self.step.path.trace, self.traces.into()));
        }
    }

    #[inline(always)]
    fn add_row(&mut self, last: u32, length: u32, weight: u64) {
        let (step, chunk) = (self.step, &mut self.out.chunk);
        if weight != 1 || !chunk.weights.is_empty() {
            chunk.weights.resize(self.out.parents.len(), 1);
            chunk.weights.push(weight);
        }
        self.out.parents.push(self.row as u32);
        chunk.columns[step.path.length].push(length);
        if self.ends.to.is_none() {
            chunk.columns[step.columns[1]].push(step.far_ids.apply(last));
        }
    }

    /// Keeps the path in the order written, and binds its variables that are not lists.
    fn record(&mut self, last: u32, steps: &[TraceStep]) {
        let (path, all, columns) =
            (&*self.step.path, &mut self.traces.steps, &mut self.out.chunk.columns);
        let (start, mut first) = (all.len(), self.ends.from);
        if self.step.reversed {
            let before =
                |index: usize| index.checked_sub(1).map_or(self.ends.from, |i| steps[i].vertex);
            all.extend(
                (0..steps.len())
                    .rev()
                    .map(|index| TraceStep { vertex: before(index), ..steps[index] }),
            );
            first = last;
        } else {
            all.extend(steps);
        }
        columns[path.trace].push(self.traces.paths.len() as u32);
        self.traces.paths.push((first, all.len()));

        let written = &all[start..];
        for (index, segment) in path.segments.iter().enumerate().filter(|(_, s)| s.bounds.is_none())
        {
            let at = written.partition_point(|step| (step.segment as usize) < index);
            columns[segment.places[0].column]
                .push(at.checked_sub(1).map_or(first, |i| written[i].vertex));
            for ((hop, place), step) in
                segment.hops.iter().zip(&segment.places[1..]).zip(&written[at..])
            {
                columns[hop.edge.column].push(step.edge);
                columns[place.column].push(step.vertex);
            }
        }
    }
}
