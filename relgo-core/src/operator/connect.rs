//! Finds the edges between two vertices that are both bound.

use std::sync::Arc;

use super::target::Arm;
use super::{BUDGET, Operator, Output, Run, Step};
use crate::bitmap::passes;
use crate::pattern::Role;
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct Connect {
    pub arm: Arm,
    pub to: Column,
    pub role: Role,
    /// Where the edges go. With none, they are counted.
    pub edge: Option<Column>,
}

impl Step for Connect {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Connecting { step: self, done: 0 }))
    }
}

struct Connecting {
    step: Arc<Connect>,
    done: usize,
}

impl Operator for Connecting {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let Connect { arm, to, role, edge } = &*self.step;
        let (filter, mut work) = (arm.filter.as_deref(), 0);
        // Search the lists that are shorter on average.
        let (csr, from, to) = match arm.csr.occupied >= arm.reverse.occupied {
            true => (&*arm.csr, &input.columns[arm.from], &input.columns[*to]),
            false => (&*arm.reverse, &input.columns[*to], &input.columns[arm.from]),
        };
        while *row < input.len && out.room() > 0 && work < BUDGET {
            csr.prefetch(from, *row);
            let found = csr.between(from[*row], to[*row]);
            let ids = |range: std::ops::Range<usize>| {
                let edges = csr.edges(from[*row]);
                range.map(move |index| edges.get(index)).filter(move |&id| passes(filter, id))
            };
            work += found.len() + 8;
            if let Some(column) = edge {
                let start = found.start + self.done;
                let end = found.end.min(start + out.room());
                out.chunk.columns[*column].extend(ids(start..end));
                out.parents.resize(out.chunk.columns[*column].len(), *row as u32);
                self.done += end - start;
                if end < found.end {
                    continue;
                }
            } else {
                let count = if filter.is_none() { found.len() } else { ids(found).count() };
                out.weigh(*row, role.weight(count as u64));
            }
            (*row, self.done) = (*row + 1, 0);
        }
        if !csr.parallel {
            out.chunk.weights.clear();
        }
        Ok(())
    }
}
