//! Follows one repeated edge term where no two walks meet: up or down a forest, such as replies or managers.
//!
//! Nothing has to be marked there. So all rows of a chunk move one edge at a time, and their reads overlap.

use std::sync::Arc;

use super::PathStep;
use super::breadth::Lists;
use crate::bitmap::passes;
use crate::index::NONE;
use crate::memory::{Reservation, bytes_of};
use crate::operator::{BUDGET, Operator, Output};
use crate::{Chunk, Result};

/// A path that has been found, and not yet passed on or extended.
#[derive(Clone, Copy, Default)]
struct Walker {
    row: u32,
    vertex: u32,
    length: u32,
}

pub(super) struct Forest {
    step: Arc<PathStep>,
    lists: Lists,
    /// A stack, so that it grows with the depth of a tree and not with its size.
    waiting: Vec<Walker>,
    extended: Vec<Walker>,
    memory: Box<dyn Reservation>,
}

impl Forest {
    pub fn new(step: Arc<PathStep>, memory: Box<dyn Reservation>) -> Self {
        Self { lists: Lists::of(&step), step, waiting: Vec::new(), extended: Vec::new(), memory }
    }

    /// Extends the walkers from `first` on, the last one first, until the budget is spent. Returns where it stopped.
    fn extend(&mut self, first: usize) -> usize {
        let (csr, _, filter) = &self.lists.edges;
        let (extended, most) = (&mut self.extended, self.lists.max);
        extended.clear();
        if let (Some((offsets @ [_, ..], neighbours @ [_, ..])), ..=1, None) =
            (csr.buffers(), csr.max_degree, filter)
        {
            // Whether a vertex has a parent decides no branch.
            let mut kept = 0;
            extended.resize(self.waiting.len() - first, Walker::default());
            for &Walker { row, vertex, length } in &self.waiting[first..] {
                let ends = &offsets[vertex as usize..][..2];
                let parent = neighbours[(ends[0] as usize).min(neighbours.len() - 1)];
                extended[kept] = Walker { row, vertex: parent, length: length + 1 };
                kept += usize::from((ends[0] < ends[1]) & (length < most));
            }
            extended.truncate(kept);
            return first;
        }
        let (mut end, mut work) = (self.waiting.len(), 0);
        while end > first && work < BUDGET {
            end -= 1;
            csr.prefetch_offset(self.waiting[end.saturating_sub(16)].vertex);
            csr.prefetch_list(self.waiting[end.saturating_sub(8)].vertex);
            let Walker { row, vertex, length } = self.waiting[end];
            let (list, edges) =
                (if length < most { csr.neighbours(vertex) } else { &[] }, csr.edges(vertex));
            let next = list.iter().enumerate().filter(|&(index, _)| {
                filter.as_ref().is_none_or(|set| set.contains(edges.get(index)))
            });
            extended.extend(next.map(|(_, &vertex)| Walker { row, vertex, length: length + 1 }));
            work += list.len();
        }
        end
    }
}

impl Operator for Forest {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        if self.waiting.is_empty() {
            let step = &*self.step;
            let start = |row: usize| {
                Some(Walker { row: row as u32, vertex: step.ends(input, row)?.from, length: 0 })
            };
            self.waiting.extend((0..input.len).filter_map(start));
        }
        let mut work = 0;
        while !self.waiting.is_empty() && out.room() * 2 > out.capacity && work < BUDGET {
            let first = self.extend(self.waiting.len().saturating_sub(out.room()));
            let (step, done) = (&*self.step, &self.waiting[first..]);
            let end = |walker: &Walker| step.far_ids.apply(walker.vertex);
            let is_wanted = |index: usize| {
                let id = end(&done[index]);
                done[index].length >= self.lists.min
                    && id != NONE
                    && passes(step.far_filter.as_deref(), id)
            };
            crate::kernel::each_passing(done.len(), is_wanted, |index| {
                out.parents.push(done[index].row);
                out.chunk.columns[step.columns[1]].push(end(&done[index]));
                out.chunk.columns[step.path.length].push(done[index].length);
            });
            work += 8 * (done.len() + self.extended.len());
            self.waiting.truncate(first);
            self.waiting.extend(&self.extended);
        }
        if self.waiting.is_empty() {
            *row = input.len;
        }
        self.memory.resize(bytes_of(&self.waiting) + bytes_of(&self.extended))
    }
}
