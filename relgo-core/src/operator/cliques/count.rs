//! Counts the cliques: in all, or for each of their vertices.

use std::sync::Arc;

use super::search::{CliquePhase, ListSearch};
use crate::index::Ranked;
use crate::operator::{BUDGET, Operator, Output, Run, Step};

use crate::memory::Reservation;
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct Cliques {
    pub ranked: Arc<Ranked>,
    /// The vertices in a clique: three or more.
    pub size: usize,
    /// The vertex of lowest rank.
    pub lowest: Column,
    /// Where each vertex of a clique goes, if the cliques are counted for each of theirs.
    pub member: Option<Column>,
    /// The matches that one clique, or one member of it, stands for.
    pub weight: u64,
}

impl Step for Cliques {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let mut memory = run.pool.reserve("the search for cliques");
        memory.resize(self.ranked.vertices() * 2)?;
        let search = ListSearch::new(&self.ranked, self.size > 3, self.member.is_some());
        Ok(Box::new(CountingCliques { step: self, phase: CliquePhase::Starting, search, memory }))
    }
}

struct CountingCliques {
    step: Arc<Cliques>,
    phase: CliquePhase,
    search: ListSearch,
    memory: Box<dyn Reservation>,
}

impl Operator for CountingCliques {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let (step, search, mut work) = (&*self.step, &mut self.search, 0);
        while *row < input.len && out.room() > 0 && work < BUDGET {
            let lowest = input.columns[step.lowest][*row];
            let list = step.ranked.above(lowest);
            self.phase = match self.phase {
                CliquePhase::Starting if list.len() + 1 < step.size => CliquePhase::Starting,
                CliquePhase::Starting => {
                    search.begin(&step.ranked, list);
                    CliquePhase::Linking(0)
                }
                CliquePhase::Linking(place) => {
                    search.link_from(&step.ranked, list, place, &mut work)
                }
                CliquePhase::Searching if search.count(step.size, &mut work) => {
                    CliquePhase::Emitting(0)
                }
                CliquePhase::Searching => CliquePhase::Searching,
                CliquePhase::Emitting(first) => {
                    let members = list.iter().copied().zip(search.totals.iter().copied());
                    let all = members.chain([(lowest, search.total)]).skip(first);
                    let end = first + out.room();
                    for (vertex, count) in all.take(out.room()).filter(|&(_, count)| count != 0) {
                        step.member.inspect(|&column| out.chunk.columns[column].push(vertex));
                        out.weigh(*row, count.saturating_mul(step.weight));
                    }
                    if end > search.totals.len() {
                        CliquePhase::Starting
                    } else {
                        CliquePhase::Emitting(end)
                    }
                }
            };
            work += list.len() + 1;
            *row += usize::from(matches!(self.phase, CliquePhase::Starting));
        }
        self.memory.resize(search.bytes())
    }
}
