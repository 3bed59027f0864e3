//! Multiplies weights by the matches of a branch that nothing reads.

use std::sync::Arc;

use super::{BUDGET, Operator, Output, Run, StageTable, Step};
use crate::bitmap::passes;
use crate::index::Csr;
use crate::pattern::Role;
use crate::{Bitmap, Chunk, Column, Result};

/// The number of matches of a branch, as a function of the vertex that it hangs from.
#[derive(Clone, Debug)]
pub(crate) enum Factor {
    /// A branch of one edge, with no conditions.
    Degree(Arc<Csr>, Role),
    /// A branch of one edge, with the edges and the far vertices that pass.
    Filtered(Arc<Csr>, Role, [Option<Arc<Bitmap>>; 2]),
    /// A branch that this stage counts.
    Stage(usize),
    /// What that stage counted, once the plan runs.
    Counted(Arc<StageTable>),
}

impl Factor {
    pub fn in_run(&self, run: &Run) -> Self {
        match self {
            Self::Stage(stage) => Self::Counted(run.table(*stage)),
            ready => ready.clone(),
        }
    }

    #[inline(always)]
    pub fn of(&self, vertex: u32) -> u64 {
        match self {
            Self::Degree(csr, role) => role.weight(csr.degree(vertex) as u64),
            Self::Counted(table) => table.weight(vertex),
            Self::Filtered(csr, role, filters) => role.weight(count_passing(csr, filters, vertex)),
            Self::Stage(_) => unreachable!("operators look their stages up when they start"),
        }
    }
}

fn count_passing(csr: &Csr, [edges, vertices]: &[Option<Arc<Bitmap>>; 2], vertex: u32) -> u64 {
    let ids = csr.edges(vertex);
    let passing = csr.neighbours(vertex).iter().enumerate().filter(|&(index, &far)| {
        passes(vertices.as_deref(), far) && passes(edges.as_deref(), ids.get(index))
    });
    passing.count() as u64
}

#[derive(Debug)]
pub(crate) struct Weigh {
    pub column: Column,
    pub factor: Factor,
}

impl Step for Weigh {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Self { column: self.column, factor: self.factor.in_run(run) }))
    }
}

impl Operator for Weigh {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let vertices = &input.columns[self.column];
        match &self.factor {
            Factor::Filtered(csr, ..) => {
                let (mut work, mut last) = (0, None);
                while *row < input.len && out.room() > 0 && work < BUDGET {
                    let vertex = vertices[*row];
                    let known = last.filter(|&(known, _)| known == vertex);
                    let (_, weight) = *last.insert(known.unwrap_or_else(|| {
                        work += csr.degree(vertex);
                        (vertex, self.factor.of(vertex))
                    }));
                    out.weigh(*row, weight);
                    *row += 1;
                }
            }
            Factor::Degree(csr, role) => {
                let rows = out.claim(input, row);
                match (csr.buffers(), role) {
                    (Some((offsets @ [_, ..], _)), Role::Required | Role::Optional) => {
                        let least = u32::from(*role == Role::Optional);
                        out.weigh_each(rows, |row| {
                            let pair = &offsets[vertices[row] as usize..][..2];
                            u64::from((pair[1] - pair[0]).max(least))
                        });
                    }
                    _ => out.weigh_each(rows, |row| self.factor.of(vertices[row])),
                }
            }
            factor => out.weigh_each(out.claim(input, row), |row| factor.of(vertices[row])),
        }
        Ok(())
    }
}
