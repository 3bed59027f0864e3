//! Merges all the far ends of each vertex, in time that is linear for all vertices together.
//!
//! What a vertex reaches is its strong component and what the components after that reach. Tarjan's search
//! finishes those first. Its results are kept from row to row, and it visits only what some row reaches.

use std::sync::Arc;

use super::PathStep;
use super::breadth::Lists;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::for_each_neighbour;
use crate::bitmap::passes;
use crate::index::{NONE, Rebase};
use crate::kernel::prefetch;
use crate::memory::{bytes_of, bytes_of_growing};
use crate::pattern::{Fold, Items, Merge, Mode, Path, Selector};
use crate::{NULL_NUMBER, Result};

#[derive(Clone, Copy, Default)]
struct Visit {
    /// 0 before the visit. During it, the earliest visit that it is known to lead back to.
    low: u32,
    /// 0 until its component is complete, and then a number that the component has alone.
    component: u32,
    /// The far ends that it reaches, or the paths to them.
    ends: u64,
}

/// A vertex that is being visited.
struct Descent {
    vertex: u32,
    /// The number of its visit.
    number: u32,
    /// The next entry of its list.
    entry: u32,
}

pub(super) struct Bulk {
    path: Arc<Path>,
    lists: Lists,
    far: (usize, Rebase),
    origin: u32,
    visits: Vec<Visit>,
    visited: u32,
    /// For each vertex, a number for each carried value.
    numbers: Vec<i128>,
    descents: Vec<Descent>,
    /// The visited vertices whose component is not complete.
    unfinished: Vec<u32>,
    row: Vec<i128>,
}

impl Path {
    /// Whether a search by components gives the right rows. With no selector, it does where no cycle can be reached.
    pub fn has_bulk_search(&self, reversed: bool) -> bool {
        let Some((hop, min @ ..=1, max)) = self.simple().filter(|_| self.wanted.merges_ends) else {
            return false;
        };
        let lists = &hop.adjacency;
        let arriving = if reversed { &lists.forward } else { &lists.backward };
        let counts_none_twice = lists.undirected || arriving.max_degree <= 1;
        let may_return =
            self.mode == Mode::Walk || !(lists.undirected || self.mode == Mode::Acyclic);
        match self.selector {
            Selector::All => self.heights.is_some(),
            Selector::Shortest(1) => {
                max.is_none()
                    && (min == 0 || may_return)
                    && (self.wanted.only_reaches() || counts_none_twice)
            }
            _ => false,
        }
    }
}

impl Bulk {
    /// The bytes that it holds for each vertex.
    pub fn bytes_per_vertex(path: &Path) -> usize {
        size_of::<Visit>() + path.wanted.carried.len() * size_of::<i128>()
    }

    pub fn new(step: &PathStep) -> Self {
        let path = &step.path;
        Self {
            path: Arc::clone(path),
            lists: Lists::of(step),
            far: (usize::from(!step.reversed), step.far_ids.clone()),
            origin: NONE,
            visits: vec![Visit::default(); path.vertices],
            visited: 0,
            numbers: vec![0; path.vertices * path.wanted.carried.len()],
            descents: Vec::new(),
            unfinished: Vec::new(),
            row: Vec::new(),
        }
    }

    /// Starts loading all that the visits of the first neighbours of `vertex` begin with.
    fn look_ahead(&self, vertex: u32) {
        let (csr, carried) = (&self.lists.edges.0, &self.path.wanted.carried);
        for &next in csr.neighbours(vertex).iter().take(16) {
            csr.prefetch_offset(next);
            prefetch(self.visits.get(next as usize));
            prefetch(self.numbers.get(next as usize * carried.len()));
            carried.iter().for_each(|value| value.numbers.prefetch(&[self.far.1.apply(next)]));
        }
    }

    /// Starts the visit of `vertex`, which so far reaches only itself.
    fn enter(&mut self, vertex: u32, found: &dyn Report) {
        if self.path.outgrows_cache() {
            self.look_ahead(vertex);
        }
        let (is_end, carried) = (found.wants(vertex), &self.path.wanted.carried);
        self.visited += 1;
        self.visits[vertex as usize] =
            Visit { low: self.visited, component: 0, ends: is_end.into() };
        self.descents.push(Descent { vertex, number: self.visited, entry: 0 });
        self.unfinished.push(vertex);
        self.row.clear();
        for value in carried {
            match value.items {
                Items::AtEnd(end) if is_end && end == self.far.0 => {
                    value.numbers.read(&[&[self.far.1.apply(vertex)]], &mut self.row)
                }
                _ => self.row.push(NULL_NUMBER),
            }
        }
        let numbers = self.numbers[vertex as usize * carried.len()..].iter_mut();
        numbers.zip(&self.row).for_each(|(number, read)| *number = *read);
    }

    /// Adds what `from` has to what `into` has.
    #[inline(always)]
    fn absorb(&mut self, into: u32, from: u32) {
        let (into, from, carried) = (into as usize, from as usize, &self.path.wanted.carried);
        self.visits[into].ends = self.visits[into].ends.saturating_add(self.visits[from].ends);
        for (position, value) in carried.iter().enumerate() {
            let [into, from] = [into, from].map(|vertex| vertex * carried.len() + position);
            self.numbers[into] =
                value.combine(Fold::By(value.merge), self.numbers[into], self.numbers[from]);
        }
    }

    /// Gives all vertices of the component that `root` began what they reach together.
    fn complete(&mut self, root: u32) -> usize {
        let first =
            self.unfinished.iter().rposition(|&vertex| vertex == root).expect("it is unfinished");
        let (component, width) = (self.visits[root as usize].low, self.path.wanted.carried.len());
        (first + 1..self.unfinished.len())
            .for_each(|member| self.absorb(root, self.unfinished[member]));
        self.visits[root as usize].component = component;
        for &member in &self.unfinished[first + 1..] {
            self.visits[member as usize] = self.visits[root as usize];
            self.numbers.copy_within(
                root as usize * width..(root as usize + 1) * width,
                member as usize * width,
            );
        }
        self.unfinished.drain(first..).len()
    }

    /// Goes on along the list of the deepest vertex, up to the next one that is new.
    fn descend(&mut self, found: &mut dyn Report) {
        let top = self.descents.len() - 1;
        let Descent { vertex, number, entry } = self.descents[top];
        let degree = self.lists.edges.0.degree(vertex);
        for index in entry as usize..degree {
            let (csr, _, filter) = &self.lists.edges;
            if !passes(filter.as_deref(), csr.edges(vertex).get(index)) {
                continue;
            }
            let next = csr.neighbours(vertex)[index];
            match self.visits[next as usize] {
                Visit { low: 0, .. } => {
                    // The edge is looked at again on the way back.
                    self.descents[top].entry = index as u32;
                    found.spend(index - entry as usize + 8);
                    let siblings = csr.neighbours(vertex)[index..].iter().take(3);
                    siblings.for_each(|&sibling| csr.prefetch_list(sibling));
                    return self.enter(next, found);
                }
                Visit { low, component: 0, .. } => {
                    let visit = &mut self.visits[vertex as usize];
                    visit.low = visit.low.min(low);
                }
                _ => self.absorb(vertex, next),
            }
        }
        self.descents.pop();
        let completed =
            if self.visits[vertex as usize].low == number { self.complete(vertex) } else { 0 };
        found.spend(degree - entry as usize + completed + 4);
    }

    fn report(&mut self, found: &mut dyn Report) {
        let (carried, origin) = (&self.path.wanted.carried, self.visits[self.origin as usize]);
        let numbers_of =
            |vertex: u32| &self.numbers[vertex as usize * carried.len()..][..carried.len()];
        let (mut ends, mut has_itself) = (0_u64, self.lists.min == 0);
        self.row.clear();
        self.row.resize(carried.len(), NULL_NUMBER);
        if !has_itself {
            let (csr, _, filter) = &self.lists.edges;
            found.spend(for_each_neighbour(csr, filter.as_deref(), self.origin, |next, _| {
                let visit = self.visits[next as usize];
                (ends, has_itself) =
                    (ends.saturating_add(visit.ends), visit.component == origin.component);
                for ((number, value), &more) in
                    self.row.iter_mut().zip(carried).zip(numbers_of(next))
                {
                    *number = value.combine(Fold::By(value.merge), *number, more);
                }
                !has_itself
            }));
        }
        if has_itself {
            ends = origin.ends;
            self.row.copy_from_slice(numbers_of(self.origin));
        }
        if ends > 0 {
            let is_counted =
                self.path.wanted.counts || carried.iter().any(|value| value.merge == Merge::Total);
            found.merged(None, 0, if is_counted { ends } else { 1 }, &self.row);
        }
    }
}

impl PathSearch for Bulk {
    fn begin(&mut self, ends: SearchEnds, _context: &[u32]) {
        self.origin = ends.from;
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if self.visits[self.origin as usize].low == 0 {
            self.enter(self.origin, found);
        }
        while !found.is_full() {
            if self.descents.is_empty() {
                self.report(found);
                return Ok(true);
            }
            self.descend(found);
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        bytes_of(&self.visits)
            + bytes_of(&self.numbers)
            + bytes_of_growing(&self.descents)
            + bytes_of_growing(&self.unfinished)
    }
}
