//! Counts the short paths of one repeated edge term, where their far end is given or is not read.

use super::PathStep;
use super::breadth::Lists;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::Levels;
use crate::bitmap::passes;
use crate::index::Edges;
use crate::pattern::Mode;
use crate::{Result, TraceStep};

/// The longest paths that are tallied. A path is searched for repeats from end to end.
pub(super) const LONGEST: u32 = 12;

/// Walks all but the last edge of each path, and counts the ways to take the last.
pub(super) struct Tally {
    lists: Lists,
    mode: Mode,
    undirected: bool,
    ends: SearchEnds,
    steps: Vec<TraceStep>,
    /// For each vertex of the path, the next entry of its list.
    next: Vec<usize>,
    /// The paths of each length that are not reported yet.
    counts: Vec<u64>,
    /// How far vertices are from the far end, and which vertex that is.
    distances: Option<(Levels, Option<u32>)>,
}

impl Tally {
    pub fn new(step: &PathStep) -> Self {
        let distances =
            step.paired.then(|| (Levels::towards(&step.program, step.path.vertices), None));
        let (ends, steps, next, counts) = Default::default();
        Self {
            lists: Lists::of(step),
            mode: step.path.mode,
            undirected: step.path.segments[0].hops[0].adjacency.undirected,
            ends,
            steps,
            next,
            counts,
            distances,
        }
    }

    /// Whether the mode lets the path go on over `edge` to `vertex`.
    #[inline(always)]
    fn allows(&self, edge: u32, vertex: u32) -> bool {
        match self.mode {
            Mode::Walk => true,
            Mode::Trail => self.steps.iter().all(|step| step.edge != edge),
            Mode::Acyclic if vertex == self.ends.from => false,
            Mode::Acyclic | Mode::Simple => self.steps.iter().all(|step| step.vertex != vertex),
        }
    }

    /// Whether the path has been at `vertex`, its last, before.
    #[inline(always)]
    fn returns_to(&self, vertex: u32) -> bool {
        vertex == self.ends.from
            || self.steps.iter().rev().skip(1).any(|step| step.vertex == vertex)
    }

    /// The ways to end the path, which is at `vertex`, with one more edge.
    #[inline(always)]
    fn endings(&self, vertex: u32) -> usize {
        let (csr, reverse, filter) = &self.lists.edges;
        let allowed = |edge: u32, to: u32| passes(filter.as_deref(), edge) && self.allows(edge, to);
        match self.ends.to {
            // The far end's list is the same each time, and stays in the cache.
            Some(to) => reverse
                .between(to, vertex)
                .filter(|&index| allowed(reverse.edges(to).get(index), to))
                .count(),
            // Only an edge that can be followed both ways, or a vertex that comes twice, can repeat an edge.
            None if filter.is_none()
                && self.mode == Mode::Trail
                && !self.undirected
                && !self.returns_to(vertex) =>
            {
                csr.degree(vertex)
            }
            None if filter.is_none() => {
                csr.degree(vertex)
                    - super::enumerate::ruled_out(self.mode, csr, self.ends.from, &self.steps)
            }
            None => csr
                .neighbours(vertex)
                .iter()
                .enumerate()
                .filter(|&(index, &to)| allowed(csr.edges(vertex).get(index), to))
                .count(),
        }
    }

    /// Takes the next edge that is worth taking, or else goes back. Returns the work that it took.
    fn step(&mut self, (csr, _, filter): &Edges) -> usize {
        let (depth, vertex) =
            (self.steps.len(), self.steps.last().map_or(self.ends.from, |step| step.vertex));
        let (list, edges, first) = (csr.neighbours(vertex), csr.edges(vertex), self.next[depth]);
        let left = self.lists.max - depth as u32 - 1;
        for (index, &to) in list.iter().enumerate().skip(first) {
            let near = self
                .distances
                .as_ref()
                .is_none_or(|(distances, _)| distances.may_be_within(to, left.into()));
            let edge = edges.get(index);
            if !(near && passes(filter.as_deref(), edge) && self.allows(edge, to)) {
                continue;
            }
            self.counts[depth + 1] += u64::from(self.ends.to.is_none_or(|end| end == to));
            if left == 0 || (self.mode == Mode::Simple && to == self.ends.from) {
                continue;
            }
            self.steps.push(TraceStep { edge, vertex: to, ..TraceStep::default() });
            if left > 1 {
                self.next[depth] = index + 1;
                self.next.push(0);
                return index - first + 8;
            }
            self.counts[depth + 2] += self.endings(to) as u64;
            self.steps.pop();
        }
        self.next.pop();
        self.steps.pop();
        (list.len() - first) * 4 + 8
    }
}

impl PathSearch for Tally {
    fn begin(&mut self, ends: SearchEnds, _context: &[u32]) {
        (self.ends, self.counts) = (ends, vec![0; self.lists.max as usize + 1]);
        self.counts[0] = u64::from(ends.to.is_none_or(|to| to == ends.from));
        self.next.extend((self.lists.max > 0).then_some(0));
        if let (Some((distances, known)), Some(to)) = (&mut self.distances, ends.to)
            && known.replace(to) != Some(to)
        {
            distances.begin(to);
        }
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if self
            .distances
            .as_mut()
            .is_some_and(|(distances, _)| !distances.grow_to(self.lists.max / 2, found))
        {
            return Ok(false);
        }
        let edges = self.lists.edges.clone();
        while !self.next.is_empty() && !found.is_full() {
            found.spend(self.step(&edges));
        }
        // What has been counted goes out at each pause too, for a reader that wants only a few rows.
        let done = self.next.is_empty();
        for length in self.lists.min..=self.lists.max {
            if self.counts[length as usize] > 0 {
                if !found.has_room() {
                    return Ok(false);
                }
                found.path(
                    self.ends.to.unwrap_or(self.ends.from),
                    length,
                    std::mem::take(&mut self.counts[length as usize]),
                    &[],
                );
            }
        }
        Ok(done)
    }

    fn bytes(&self) -> usize {
        self.distances.as_ref().map_or(0, |(distances, _)| distances.bytes())
    }
}
