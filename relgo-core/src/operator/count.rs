//! Counts the matches of one edge term whose far vertex nothing reads.

use std::sync::Arc;

use super::target::{Arm, Target};
use super::weigh::Factor;
use super::{BUDGET, Operator, Output, Run, Step};
use crate::bitmap::passes;
use crate::index::NONE;
use crate::kernel::{count_marked, cut, each_passing};
use crate::memory::Reservation;
use crate::{Bitmap, Chunk, Result};

/// Lists up to this long are searched as one block, whatever their length: no branch depends on it.
const BLOCK: usize = 8;

#[derive(Debug)]
pub(crate) struct Count {
    pub arm: Arm,
    pub target: Target,
    /// The branches that hang from the far vertex.
    pub factors: Vec<Factor>,
    /// Edges that must not lead to the far vertex. They have no condition.
    pub absent: Option<Arm>,
}

impl Step for Count {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let marked = self.absent.as_ref().map_or(0, |arm| arm.reverse.sources);
        let mut _memory = run.pool.reserve("the marks of a count");
        _memory.resize(marked / 8)?;
        let factors = self.factors.iter().map(|factor| factor.in_run(run)).collect();
        let (marks, last) = (Bitmap::new(marked), ((NONE, 0, (0, 0)), 0));
        Ok(Box::new(CountingNeighbours {
            step: self,
            factors,
            marks,
            marked_for: NONE,
            last,
            _memory,
        }))
    }
}

struct CountingNeighbours {
    step: Arc<Count>,
    factors: Vec<Factor>,
    /// The neighbours of `marked_for` by the absent edges.
    marks: Bitmap,
    marked_for: u32,
    /// The last sum and what it depended on. Consecutive rows often share it.
    last: ((u32, u32, (u32, u32)), u128),
    _memory: Box<dyn Reservation>,
}

impl Operator for CountingNeighbours {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let step = Arc::clone(&self.step);
        let (Count { arm, target, .. }, mut work) = (&*step, 0);
        let plain = arm.filter.is_none() && target.filter.is_none() && !target.is_bounded();
        // A reference to a row that must pass a condition.
        let alone = self.factors.is_empty() && target.except.is_empty() && step.absent.is_none();
        if let (Some(([], neighbours)), None, Some(marks)) =
            (arm.csr.buffers(), &arm.filter, target.filter.as_deref())
            && alone
            && !target.is_bounded()
        {
            let rows = out.claim(input, row);
            let from = &input.columns[arm.from][rows.clone()];
            let passes = |index: usize| marks.contains(neighbours[from[index] as usize]);
            each_passing(from.len(), passes, |index| out.parents.push((rows.start + index) as u32));
            return Ok(());
        }
        // A reference to a row whose branches have been counted.
        if let (Some(([], neighbours)), [Factor::Counted(table)], None) =
            (arm.csr.buffers(), &self.factors[..], &step.absent)
            && plain
            && target.except.is_empty()
        {
            let (from, rows) = (&input.columns[arm.from], out.claim(input, row));
            out.weigh_each(rows, |row| table.weight(neighbours[from[row] as usize]));
            return Ok(());
        }
        // All of a list but one id.
        if let (Some((offsets @ [_, ..], neighbours)), [column], None) =
            (arm.csr.buffers(), &target.except[..], &step.absent)
            && plain
            && self.factors.is_empty()
        {
            let (from, except) = (&input.columns[arm.from], &input.columns[*column]);
            out.weigh_each(out.claim(input, row), |row| {
                arm.csr.prefetch(from, row);
                let pair = &offsets[from[row] as usize..][..2];
                let (length, id) = (pair[1] - pair[0], except[row]);
                let equal = match neighbours[pair[0] as usize..].first_chunk::<BLOCK>() {
                    Some(block) if length as usize <= BLOCK => {
                        let is_equal =
                            |(&neighbour, place)| u32::from((neighbour == id) & (place < length));
                        block.iter().zip(0..).map(is_equal).sum()
                    }
                    _ => arm.csr.between(from[row], id).len() as u32,
                };
                u64::from(length - equal)
            });
            return Ok(());
        }
        if plain && self.factors.is_empty() && target.except.len() <= 1 {
            self.count_lists(input, row, out);
            return Ok(());
        }
        while *row < input.len && out.room() > 0 && work < BUDGET {
            arm.csr.prefetch(&input.columns[arm.from], *row);
            let (from, bounds) = (input.columns[arm.from][*row], target.bounds(input, *row));
            if let Some(absent) = &step.absent {
                work += self.mark(absent, input.columns[absent.from][*row]);
            }
            let key = (from, self.marked_for, bounds);
            if key != self.last.0 {
                let allowed = cut(arm.csr.neighbours(from), bounds);
                work += allowed.len();
                self.last = (key, self.sum(from, allowed));
            }
            // `<>` subtracts. The sum is exact in 128 bits, so the difference is too.
            let excepted = target.excepted(input, *row, bounds);
            let less: u128 = excepted.map(|id| self.sum(from, arm.csr.between(from, id))).sum();
            out.weigh(*row, u64::try_from(self.last.1 - less).unwrap_or(u64::MAX));
            *row += 1;
        }
        Ok(())
    }
}

impl CountingNeighbours {
    /// The common case, in which every entry of a list counts once, but for one id and the absent edges.
    fn count_lists(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) {
        /// Lists up to this long are read whole, which has no branch to mispredict.
        const SHORT: usize = 16;
        let step = Arc::clone(&self.step);
        let (csr, from, mut work) = (&*step.arm.csr, &input.columns[step.arm.from], 0);
        let except = step.target.except.first().map(|&column| &input.columns[column]);
        let absent = step.absent.as_ref().map(|arm| (arm, &input.columns[arm.from]));
        let end = input.len.min(*row + out.room());
        while *row < end && work < BUDGET {
            csr.prefetch(from, *row);
            let (list, id) = (csr.neighbours(from[*row]), except.map_or(NONE, |ids| ids[*row]));
            let mut count = list.len();
            if let Some((arm, vertices)) = absent.filter(|_| count > 0) {
                work += count + self.mark(arm, vertices[*row]);
                count -= count_marked(list, &self.marks);
            }
            if id != NONE && count > 0 && (absent.is_none() || !self.marks.contains(id)) {
                count -= match list.len() <= SHORT {
                    true => list.iter().filter(|&&neighbour| neighbour == id).count(),
                    false => csr.between(from[*row], id).len(),
                };
            }
            out.weigh(*row, count as u64);
            *row += 1;
        }
    }

    fn mark(&mut self, absent: &Arm, vertex: u32) -> usize {
        if vertex == self.marked_for {
            return 0;
        }
        if self.marked_for != NONE {
            absent
                .csr
                .neighbours(self.marked_for)
                .iter()
                .for_each(|&id| self.marks.clear_around(id));
        }
        absent.csr.neighbours(vertex).iter().for_each(|&id| self.marks.insert(id));
        self.marked_for = vertex;
        absent.csr.degree(vertex)
    }

    /// The matches through these entries of the list of `from`.
    #[inline]
    fn sum(&self, from: u32, entries: std::ops::Range<usize>) -> u128 {
        let Count { arm, target, absent, .. } = &*self.step;
        let list = &arm.csr.neighbours(from)[entries.clone()];
        let marks = absent.as_ref().map(|_| &self.marks);
        match (&arm.filter, &target.filter, marks, &self.factors[..]) {
            (None, None, None, []) => list.len() as u128,
            (None, Some(set), None, []) => count_marked(list, set) as u128,
            (None, None, Some(marks), []) => (list.len() - count_marked(list, marks)) as u128,
            (None, None, None, [factor]) => list.iter().map(|&id| u128::from(factor.of(id))).sum(),
            (None, None, Some(marks), [factor]) => list
                .iter()
                .map(|&id| u128::from(factor.of(id) * u64::from(!marks.contains(id))))
                .sum(),
            (edge_filter, vertex_filter, marks, factors) => {
                let edges = arm.csr.edges(from);
                let passing = entries.zip(list).filter(|&(index, &id)| {
                    passes(vertex_filter.as_deref(), id)
                        && passes(edge_filter.as_deref(), edges.get(index))
                        && !marks.is_some_and(|marks| marks.contains(id))
                });
                let weight = |id| factors.iter().fold(1u64, |all, f| all.saturating_mul(f.of(id)));
                passing.map(|(_, &id)| u128::from(weight(id))).sum()
            }
        }
    }
}
