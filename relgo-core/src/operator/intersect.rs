//! Finds the vertices that several bound vertices all lead to: the worst-case optimal step.
//!
//! It finds each such vertex once. Where an arm has parallel edges, a condition or a variable that
//! is read, a `Connect` step after this one finds its edges.
//!
//! Rows arrive in runs that differ only in the vertex bound last. So the lists of the other, stable
//! arms are intersected once for a run, which then gets the [`IntersectMethod`] that is cheapest for it.

use std::sync::Arc;

use super::single::Single;
use super::target::{Arm, Bounds, Target};
use super::wedges::Wedges;
use super::{BUDGET, Operator, Output, Run, Step};
use crate::bitmap::passes;
use crate::kernel::{self, cut};
use crate::memory::{Reservation, bytes_of};
use crate::{Bitmap, Chunk, Result};

/// Probing a list costs as much as galloping for this many times fewer values.
const PROBE_RATIO: usize = 24;
/// The rows of a run whose lists stand for all of it.
const SAMPLED_ROWS: usize = 8;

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
        if let Some(single) = Single::of(&self) {
            return Ok(Box::new(single));
        }
        let memory = run.pool.reserve("the lists of an intersection");
        Ok(Box::new(Intersecting { step: self, state: IntersectState::default(), memory }))
    }
}

/// How the last arm's list meets the common list of the others.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum IntersectMethod {
    /// They are merged, or one gallops over the other.
    #[default]
    Meet,
    /// The common list is marked, and the other probed.
    Marks,
    /// The other is not read at all.
    Wedges,
}

struct Intersecting {
    step: Arc<Intersect>,
    state: IntersectState,
    memory: Box<dyn Reservation>,
}

#[derive(Default)]
struct IntersectState {
    bounds: Bounds,
    /// The stable arms' vertices in the current run, and where in the input it ends.
    run: Vec<u32>,
    run_end: usize,
    /// The intersection of their lists, where there are several.
    common: Vec<u32>,
    method: IntersectMethod,
    /// The entries of the last arm's lists in this run so far.
    reading: usize,
    marks: Option<Bitmap>,
    marked: bool,
    wedges: Wedges,
    /// The work of counting wedges for the whole common list (0 until known), and that spent on it.
    wedge_price: usize,
    wedge_work: usize,
    /// The last row's result, and how much of it has been passed on.
    found: Vec<u32>,
    emitted: usize,
}

impl Intersect {
    fn common<'a>(&'a self, run: &[u32], computed: &'a [u32]) -> &'a [u32] {
        match (&self.stable[..], run) {
            ([arm], [vertex]) => arm.csr.neighbours(*vertex),
            _ => computed,
        }
    }

    #[inline(always)]
    fn meet(&self, a: &[u32], b: &[u32], found: impl FnMut(u32)) {
        if self.adaptive { kernel::intersect(a, b, found) } else { kernel::merge(a, b, found) }
    }

    /// Forgets the last run, and intersects the stable lists of the one at `row`.
    fn begin_run(&self, state: &mut IntersectState, input: &Chunk, row: usize) -> usize {
        let common = self.common(&state.run, &state.common);
        if let Some(marks) = state.marks.as_mut().filter(|_| state.marked) {
            common.iter().for_each(|&id| marks.clear_around(id));
        }
        let filter = self.target.filter.as_deref();
        state.wedges.clear(state.wedge_work, common, &self.fresh.reverse, filter);
        (state.reading, state.marked, state.wedge_price, state.wedge_work) = (0, false, 0, 0);
        state.run.clear();
        state.run.extend(self.stable.iter().map(|arm| input.columns[arm.from][row]));
        if self.stable.len() == 1 {
            return 1;
        }
        let bounds =
            self.target.bounds_by(input, row, |c| self.stable.iter().any(|arm| arm.from == c));
        let list = |index: usize| {
            let list = self.stable[index].csr.neighbours(state.run[index]);
            &list[cut(list, bounds)]
        };
        let (first, second) = (list(0), list(1));
        state.common.clear();
        self.meet(first, second, |id| state.common.push(id));
        for index in 2..self.stable.len() {
            std::mem::swap(&mut state.common, &mut state.found);
            state.common.clear();
            self.meet(&state.found, list(index), |id| state.common.push(id));
        }
        state.found.clear();
        first.len().min(second.len())
    }
}

impl Intersecting {
    /// Finds the run that starts at `row`, and picks its method. Returns the work that it took.
    fn plan_run(&mut self, input: &Chunk, row: usize) -> Result<usize> {
        let (step, state, mut work) = (&*self.step, &mut self.state, 8);
        let same = |(arm, &vertex): (&Arm, &u32)| input.columns[arm.from][row] == vertex;
        if state.run.is_empty() || !step.stable.iter().zip(&state.run).all(same) {
            work += step.begin_run(state, input, row);
        }
        state.run_end = step.stable.iter().rev().fold(input.len, |end, arm| {
            let ids = &input.columns[arm.from][row..end];
            row + ids.iter().take_while(|&&id| id == ids[0]).count()
        });
        let (common, rows) = (step.common(&state.run, &state.common), state.run_end - row);
        state.method = if state.marked { IntersectMethod::Marks } else { IntersectMethod::Meet };
        if !step.adaptive || common.is_empty() || (rows == 1 && state.wedge_work == 0) {
            return Ok(work);
        }
        let (fresh, sampled) = (&step.fresh, rows.min(SAMPLED_ROWS));
        let degree = |index: usize| {
            fresh.csr.degree(input.columns[fresh.from][row + index * rows / sampled])
        };
        state.reading += (0..sampled).map(degree).sum::<usize>() * rows / sampled;
        if step.counted && step.target.except.is_empty() && state.reading > 32 * common.len() {
            if state.wedge_price == 0 {
                state.wedge_price =
                    common.iter().map(|&id| fresh.reverse.degree(id)).sum::<usize>() + 1;
            }
            // A window that jumps about costs more than it saves.
            if state.reading > 3 * state.wedge_price && state.wedge_work <= 4 * state.wedge_price {
                if state.wedges.counts.is_empty() {
                    self.memory.resize(fresh.csr.sources * 4 + fresh.reverse.sources / 8)?;
                    state.wedges.counts = vec![0; fresh.csr.sources];
                }
                state.method = IntersectMethod::Wedges;
                return Ok(work + common.len());
            }
        }
        // Marks must pay for setting them, and the first ones for the bitmap too.
        let price = common.len() + state.marks.as_ref().map_or(fresh.reverse.sources / 1024, |_| 0);
        if !state.marked && state.reading + PROBE_RATIO * rows >= price {
            let (marks, filter) = (
                state.marks.get_or_insert_with(|| Bitmap::new(fresh.reverse.sources)),
                step.target.filter.as_deref(),
            );
            common.iter().filter(|&&id| passes(filter, id)).for_each(|&id| marks.insert(id));
            (state.marked, state.method, work) =
                (true, IntersectMethod::Marks, work + common.len());
        }
        Ok(work)
    }

    /// Counts rows of the run by its wedges.
    fn by_wedges(&mut self, from: &[u32], row: &mut usize, out: &mut Output) -> usize {
        let (step, state) = (&*self.step, &mut self.state);
        let (common, bounds) = (step.common(&state.run, &state.common), state.bounds.of(*row));
        let end = state.run_end.min(*row + out.room());
        let end = (*row..end).find(|&next| state.bounds.of(next) != bounds).unwrap_or(end);
        let work = state.wedges.move_to(
            cut(common, bounds),
            common,
            &step.fresh.reverse,
            step.target.filter.as_deref(),
        );
        out.weigh_each(*row..end, |row| u64::from(state.wedges.counts[from[row] as usize]));
        state.wedge_work += work;
        if state.wedge_work > 4 * state.wedge_price {
            state.run_end = end;
        }
        work + end - std::mem::replace(row, end)
    }

    /// Counts rows of the run.
    fn count(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> usize {
        let (step, state, mut work) = (&*self.step, &self.state, 0);
        let (common, filter) =
            (step.common(&state.run, &state.common), step.target.filter.as_deref());
        let (from, marks) =
            (&input.columns[step.fresh.from], state.marks.as_ref().filter(|_| state.marked));
        let end = state.run_end.min(*row + out.room());
        while *row < end && work < BUDGET {
            step.fresh.csr.prefetch(from, *row);
            let (fresh, bounds) = (step.fresh.csr.neighbours(from[*row]), state.bounds.of(*row));
            let mut count = 0;
            match marks {
                Some(marks) if fresh.len() <= PROBE_RATIO * common.len() => {
                    count = kernel::count_marked_within(fresh, bounds, marks)
                }
                _ => step.meet(&common[cut(common, bounds)], &fresh[cut(fresh, bounds)], |id| {
                    count += usize::from(passes(filter, id))
                }),
            }
            if !step.target.except.is_empty() {
                let has = |id: &u32| {
                    common.binary_search(id).is_ok()
                        && fresh.binary_search(id).is_ok()
                        && passes(filter, *id)
                };
                count -= step.target.excepted(input, *row, bounds).filter(has).count();
            }
            out.weigh(*row, count as u64);
            work += fresh.len().min(PROBE_RATIO * common.len())
                + if step.adaptive { 4 } else { fresh.len() + common.len() };
            *row += 1;
        }
        work
    }

    /// Lists the vertices of rows of the run.
    fn list(&mut self, from: &[u32], row: &mut usize, out: &mut Output) -> usize {
        let (step, mut work) = (&*self.step, 0);
        let IntersectState { bounds, run, run_end, common, marks, marked, found, emitted, .. } =
            &mut self.state;
        let (common, filter) = (step.common(run, common), step.target.filter.as_deref());
        let repeats = step.stable.iter().chain([&step.fresh]).any(|arm| arm.csr.parallel);
        while *row < *run_end && out.room() > 0 && work < BUDGET {
            if found.is_empty() {
                step.fresh.csr.prefetch(from, *row);
                let (fresh, bounds) = (step.fresh.csr.neighbours(from[*row]), bounds.of(*row));
                let fresh = &fresh[cut(fresh, bounds)];
                match marks
                    .as_ref()
                    .filter(|_| *marked && fresh.len() <= PROBE_RATIO * common.len())
                {
                    Some(marks) => kernel::probe(fresh, marks, found),
                    None => step.meet(&common[cut(common, bounds)], fresh, |id| {
                        found.extend(passes(filter, id).then_some(id))
                    }),
                }
                work += fresh.len().min(PROBE_RATIO * common.len())
                    + if step.adaptive { 4 } else { fresh.len() + common.len() };
                if repeats {
                    found.dedup();
                }
            }
            let end = found.len().min(*emitted + out.room());
            out.chunk.columns[step.target.column].extend(found[*emitted..end].iter().copied());
            out.repeat(*row, end - *emitted);
            *emitted = end;
            if end == found.len() {
                found.clear();
                (*row, *emitted) = (*row + 1, 0);
            }
        }
        work
    }
}

impl Operator for Intersecting {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let (from, mut work) = (&input.columns[self.step.fresh.from], 0);
        if self.state.run_end == 0 {
            self.state.bounds.compute(&self.step.target, input);
        }
        while *row < input.len && out.room() > 0 && work < BUDGET {
            if *row >= self.state.run_end {
                work += self.plan_run(input, *row)?;
            }
            if self.step.common(&self.state.run, &self.state.common).is_empty() {
                *row = self.state.run_end;
            } else if self.state.method == IntersectMethod::Wedges {
                work += self.by_wedges(from, row, out);
            } else {
                work += if self.step.counted {
                    self.count(input, row, out)
                } else {
                    self.list(from, row, out)
                };
            }
        }
        if *row == input.len {
            self.state.run_end = 0;
        }
        let IntersectState { common, found, wedges, marks, .. } = &self.state;
        let marks = marks.as_ref().map_or(0, |marks| marks.words().len() * 4);
        self.memory.resize(bytes_of(common) + bytes_of(found) + bytes_of(&wedges.counts) + marks)
    }
}
