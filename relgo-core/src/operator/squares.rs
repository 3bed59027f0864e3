//! Counts the cycles of four vertices in an undirected graph, each at its vertex of highest rank.
//!
//! Two wedges from that vertex to the same far end are one cycle. Their middles rank lower, and so have the
//! shorter lists: no hub's list is read on behalf of a smaller vertex (Chiba and Nishizeki, 1985).

use std::sync::Arc;

use super::{BUDGET, Operator, Output, Run, Step};
use crate::index::{Csr, NONE, Ranked};
use crate::memory::Reservation;
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct Squares {
    pub csr: Arc<Csr>,
    pub ranked: Arc<Ranked>,
    pub highest: Column,
    /// The matches that one cycle stands for.
    pub weight: u64,
}

/// What is known of one far end.
#[derive(Clone, Copy)]
struct FarEnd {
    rank: u32,
    /// The wedges from `from` that end here.
    wedges: u32,
    from: u32,
}

impl Step for Squares {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let mut _memory = run.pool.reserve("the search for cycles");
        _memory.resize(self.ranked.vertices() * size_of::<FarEnd>())?;
        let ends =
            self.ranked.ranks.iter().map(|&rank| FarEnd { rank, wedges: 0, from: NONE }).collect();
        Ok(Box::new(CountingSquares { step: self, ends, done: 0, _memory }))
    }
}

struct CountingSquares {
    step: Arc<Squares>,
    ends: Vec<FarEnd>,
    /// The entries of the current row's list that are done.
    done: usize,
    _memory: Box<dyn Reservation>,
}

impl Operator for CountingSquares {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let (Squares { csr, highest, weight, .. }, ends, mut work) =
            (&*self.step, &mut self.ends[..], 0);
        while *row < input.len && out.room() > 0 && work < BUDGET {
            let from = input.columns[*highest][*row];
            let (list, rank, mut cycles) = (csr.neighbours(from), ends[from as usize].rank, 0);
            while self.done < list.len() && work < BUDGET {
                csr.prefetch(list, self.done);
                let middle = list[self.done];
                let far_ends =
                    if ends[middle as usize].rank < rank { csr.neighbours(middle) } else { &[] };
                for &far in far_ends {
                    let end = &mut ends[far as usize];
                    let known = end.wedges * u32::from(end.from == from);
                    cycles += u64::from(known * u32::from(end.rank < rank));
                    (end.wedges, end.from) = (known + 1, from);
                }
                (self.done, work) = (self.done + 1, work + far_ends.len() + 2);
            }
            out.weigh(*row, cycles.saturating_mul(*weight));
            work += 1;
            if self.done == list.len() {
                (*row, self.done) = (*row + 1, 0);
            }
        }
        Ok(())
    }
}
