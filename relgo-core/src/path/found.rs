//! Turns the paths that a search finds into output rows.

use super::PathStep;
use crate::bitmap::passes;
use crate::index::NONE;
use crate::operator::{BUDGET, Output};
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
        let mut done = 0;
        while done < vertices.len() && !self.is_full() {
            if self.wants(vertices[done]) {
                self.path(vertices[done], length, 1, &[]);
            }
            self.spend(1);
            done += 1;
        }
        done
    }
}

pub(super) struct Found<'a> {
    pub step: &'a PathStep,
    pub out: &'a mut Output,
    pub traces: Traces,
    pub row: usize,
    pub ends: SearchEnds,
    pub work: usize,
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
        if step.needs_steps {
            self.record(last, steps);
        }
    }
}

impl Found<'_> {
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
