//! Finds the vertices that several bound vertices all lead to: the worst-case optimal step.
//!
//! It finds each such vertex once. Where an arm has parallel edges, a condition or a variable that
//! is read, a `Connect` step after this one finds its edges.
//!
//! Rows arrive in runs that differ only in the vertex bound last. So the lists of the other, stable
//! arms are intersected once for a run, and the last arm's list is then, whichever is cheapest,
//! merged with the result, probed against marks of it, or not read at all (see [`Wedges`]).

use std::ops::Range;
use std::sync::Arc;

use super::target::{Arm, Target};
use super::{BUDGET, Operator, Output, Run, Step};
use crate::bitmap::passes;
use crate::index::Csr;
use crate::kernel::{self, cut};
use crate::memory::{Reservation, bytes_of};
use crate::{Bitmap, Chunk, Result};

/// Probing a list costs as much as galloping for this many times fewer values.
const PROBE_RATIO: usize = 24;

#[derive(Debug)]
pub(crate) struct Intersect {
    /// In the order in which their vertices were bound.
    pub stable: Vec<Arm>,
    pub fresh: Arm,
    pub target: Target,
    /// Whether the vertices are only counted.
    pub counted: bool,
    /// Whether anything but the textbook merge may be used.
    pub adaptive: bool,
}

impl Step for Intersect {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let memory = run.pool.reserve("the lists of an intersection");
        Ok(Box::new(Intersecting { step: self, state: State::default(), memory }))
    }
}

struct Intersecting {
    step: Arc<Intersect>,
    state: State,
    memory: Box<dyn Reservation>,
}

#[derive(Default)]
struct State {
    /// The stable arms' vertices in the current run.
    run: Vec<u32>,
    /// The intersection of their lists, where there are several.
    common: Vec<u32>,
    /// The list entries read for this run so far.
    spent: usize,
    marks: Option<Bitmap>,
    marked: bool,
    wedges: Wedges,
    /// The current row's result, and how much of it has been passed on.
    found: Vec<u32>,
    emitted: usize,
}

/// For every vertex, how many of its neighbours are in a window of the common list.
///
/// Walking back from the common list counts them for all rows of a run at once. That is how a
/// 4-cycle is counted in the time of its wedges.
#[derive(Default)]
struct Wedges {
    counts: Vec<u32>,
    window: Range<usize>,
    /// The work of counting for the whole common list; 0 until it is known.
    price: usize,
    /// The work spent on moving the window in this run.
    moved: usize,
}

impl Wedges {
    fn move_to(
        &mut self,
        window: Range<usize>,
        common: &[u32],
        reverse: &Csr,
        filter: Option<&Bitmap>,
    ) -> usize {
        let (old, mut work) = (std::mem::replace(&mut self.window, window.clone()), 0);
        for (a, b, change) in [(&old, &window, u32::MAX), (&window, &old, 1)] {
            for index in (a.start..a.end.min(b.start)).chain(a.start.max(b.end)..a.end) {
                if passes(filter, common[index]) {
                    let list = reverse.neighbours(common[index]);
                    for &id in list {
                        self.counts[id as usize] = self.counts[id as usize].wrapping_add(change);
                    }
                    work += list.len();
                }
            }
        }
        self.moved += work;
        work
    }
}

impl Intersect {
    fn common<'a>(&'a self, run: &[u32], computed: &'a [u32]) -> &'a [u32] {
        match (&self.stable[..], run) {
            ([arm], [vertex]) => arm.csr.neighbours(*vertex),
            _ => computed,
        }
    }

    fn meet(&self, a: &[u32], b: &[u32], found: impl FnMut(u32)) {
        if self.adaptive { kernel::intersect(a, b, found) } else { kernel::merge(a, b, found) }
    }

    fn continues(&self, run: &[u32], input: &Chunk, row: usize) -> bool {
        !run.is_empty()
            && self.stable.iter().zip(run).all(|(arm, &v)| input.columns[arm.from][row] == v)
    }

    fn begin_run(&self, state: &mut State, input: &Chunk, row: usize) {
        let common = self.common(&state.run, &state.common);
        if let Some(marks) = state.marks.as_mut().filter(|_| state.marked) {
            common.iter().for_each(|&id| marks.remove(id));
        }
        if !state.wedges.window.is_empty() {
            state.wedges.move_to(0..0, common, &self.fresh.reverse, self.target.filter.as_deref());
        }
        (state.spent, state.marked, state.wedges.price, state.wedges.moved) = (0, false, 0, 0);
        state.run.clear();
        state.run.extend(self.stable.iter().map(|arm| input.columns[arm.from][row]));
        if self.stable.len() > 1 {
            let bounds =
                self.target.bounds_by(input, row, |c| self.stable.iter().any(|arm| arm.from == c));
            let list = |index: usize| {
                let list = self.stable[index].csr.neighbours(state.run[index]);
                &list[cut(list, bounds)]
            };
            state.common.clear();
            self.meet(list(0), list(1), |id| state.common.push(id));
            for index in 2..self.stable.len() {
                std::mem::swap(&mut state.common, &mut state.found);
                state.common.clear();
                self.meet(&state.found, list(index), |id| state.common.push(id));
            }
            state.found.clear();
            state.spent = list(0).len().min(list(1).len());
        }
    }
}

impl Intersecting {
    /// Counts the vertices of `row`, or lists them in `found`. Returns the count and the work.
    #[inline(always)]
    fn solve(&mut self, input: &Chunk, row: usize) -> Result<(usize, usize)> {
        let (step, state, mut work) = (&*self.step, &mut self.state, 4);
        if !step.continues(&state.run, input, row) {
            step.begin_run(state, input, row);
            work += state.spent;
        }
        let common = step.common(&state.run, &state.common);
        let (filter, mut bounds) = (step.target.filter.as_deref(), step.target.bounds(input, row));
        if common.last().is_none_or(|&last| last < bounds.0) {
            return Ok((0, work));
        }
        let from = input.columns[step.fresh.from][row];
        let (reverse, fresh) = (&*step.fresh.reverse, step.fresh.csr.neighbours(from));
        let mut excepted = 0;
        if step.counted {
            let has =
                |id: &u32| common.binary_search(id).is_ok() && fresh.binary_search(id).is_ok();
            excepted = step
                .target
                .excepted(input, row, bounds)
                .filter(|id| has(id) && passes(filter, *id))
                .count();
            let wedges = &mut state.wedges;
            if wedges.price == 0 && step.adaptive && state.spent > 16 * common.len() {
                wedges.price = common.iter().map(|&id| reverse.degree(id)).sum::<usize>() + 1;
            }
            let worthwhile =
                wedges.price > 0 && state.spent * 2 > wedges.price && row + 1 < input.len;
            if (worthwhile || wedges.moved > 0) && wedges.moved <= 4 * wedges.price {
                if wedges.counts.is_empty() {
                    let vertices = step.fresh.csr.sources;
                    self.memory.resize(vertices * 4 + reverse.sources / 8)?;
                    wedges.counts = vec![0; vertices];
                }
                let at = |index: usize, limit: u32| {
                    common.get(index).is_none_or(|&id| id >= limit)
                        && (index == 0 || common[index - 1] < limit)
                };
                if !(at(wedges.window.start, bounds.0) && at(wedges.window.end, bounds.1)) {
                    work += wedges.move_to(cut(common, bounds), common, reverse, filter);
                }
                return Ok((wedges.counts[from as usize] as usize - excepted, work));
            }
        }

        if !state.marked
            && step.adaptive
            && row + 1 < input.len
            && step.continues(&state.run, input, row + 1)
        {
            // Marks must pay for setting them, and the first ones for the bitmap too.
            let price = common.len() + state.marks.as_ref().map_or(reverse.sources / 1024, |_| 0);
            if state.spent + 8 * fresh.len() >= price {
                let marks = state.marks.get_or_insert_with(|| Bitmap::new(reverse.sources));
                common.iter().filter(|&&id| passes(filter, id)).for_each(|&id| marks.insert(id));
                state.marked = true;
            }
        }
        if fresh.len() > PROBE_RATIO * common.len() {
            bounds.0 = bounds.0.max(common[0]);
        }
        let fresh = &fresh[cut(fresh, bounds)];
        let mut count = 0;
        match &state.marks {
            Some(marks) if state.marked && fresh.len() <= PROBE_RATIO * common.len() => {
                match step.counted {
                    true => count = kernel::count_marked(fresh, marks),
                    false => kernel::probe(fresh, marks, &mut state.found),
                }
            }
            _ => {
                let common = &common[cut(common, bounds)];
                match step.counted {
                    true => step.meet(common, fresh, |id| count += usize::from(passes(filter, id))),
                    false => step.meet(common, fresh, |id| {
                        state.found.extend(passes(filter, id).then_some(id))
                    }),
                }
            }
        }
        let read = fresh.len().min(PROBE_RATIO * common.len()) + 4;
        state.spent += read;
        Ok((count - excepted, work + read))
    }
}

impl Operator for Intersecting {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let repeats = self.step.stable.iter().chain([&self.step.fresh]).any(|arm| arm.csr.parallel);
        let mut work = 0;
        while *row < input.len && out.room() > 0 && work < BUDGET {
            if self.state.found.is_empty() {
                let (count, spent) = self.solve(input, *row)?;
                work += spent;
                out.weigh(*row, count as u64);
                if repeats {
                    self.state.found.dedup();
                }
            }
            let State { found, emitted, .. } = &mut self.state;
            if !found.is_empty() {
                let end = found.len().min(*emitted + out.room());
                out.chunk.columns[self.step.target.column].extend_from_slice(&found[*emitted..end]);
                out.repeat(*row, end - *emitted);
                *emitted = end;
                if end < found.len() {
                    break;
                }
                found.clear();
                *emitted = 0;
            }
            *row += 1;
        }
        let State { common, found, wedges, marks, .. } = &self.state;
        let marks = marks.as_ref().map_or(0, |marks| marks.words().len() * 4);
        self.memory.resize(bytes_of(common) + bytes_of(found) + bytes_of(&wedges.counts) + marks)
    }
}
