//! Lists the cliques, each in every order that the pattern allows.

use std::sync::Arc;

use super::search::{CliquePhase, ListSearch};
use crate::index::Ranked;
use crate::memory::Reservation;
use crate::operator::{BUDGET, Operator, Output, Run, Step};
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct CliqueRows {
    pub ranked: Arc<Ranked>,
    /// The vertex of lowest rank. It is also one of `columns`, and is written anew.
    pub lowest: Column,
    pub columns: Vec<Column>,
    /// For each of `columns`, which vertex of a clique it holds in each match, by the order of their ids.
    pub places: Vec<Vec<u8>>,
}

impl Step for CliqueRows {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let mut memory = run.pool.reserve("the search for cliques");
        memory.resize(self.ranked.vertices() * 2)?;
        let search = ListSearch::new(&self.ranked, true, false);
        let (phase, clique) = (CliquePhase::Starting, Vec::new());
        Ok(Box::new(ListingCliques { step: self, phase, search, clique, memory }))
    }
}

struct ListingCliques {
    step: Arc<CliqueRows>,
    phase: CliquePhase,
    search: ListSearch,
    /// The vertices of the clique that was found last, in the order of their ids.
    clique: Vec<u32>,
    memory: Box<dyn Reservation>,
}

impl Operator for ListingCliques {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        use CliquePhase::{Emitting, Linking, Searching, Starting};
        let Self { step, search, clique, .. } = self;
        let (others, matches, mut work) = (step.columns.len() - 1, step.places[0].len(), 0);
        while *row < input.len && out.room() > 0 && work < BUDGET {
            let lowest = input.columns[step.lowest][*row];
            let list = step.ranked.above(lowest);
            self.phase = match self.phase {
                Starting if list.len() < others => Starting,
                Starting => {
                    search.begin(&step.ranked, list);
                    Linking(0)
                }
                Linking(place) => search.link_from(&step.ranked, list, place, &mut work),
                Searching if !search.step(search.chosen.len() < others) => Starting,
                Searching if search.chosen.len() < others => Searching,
                Searching => {
                    clique.clear();
                    clique.extend(search.chosen.iter().map(|&place| list[place]).chain([lowest]));
                    clique.sort_unstable();
                    Emitting(0)
                }
                Emitting(first) => {
                    let end = matches.min(first + out.room());
                    for (&column, places) in step.columns.iter().zip(&step.places) {
                        let ids =
                            places[first..end].iter().map(|&place| clique[usize::from(place)]);
                        out.chunk.columns[column].extend(ids);
                    }
                    out.repeat(*row, end - first);
                    if end == matches { Searching } else { Emitting(end) }
                }
            };
            work += 8;
            *row += usize::from(matches!(self.phase, Starting));
        }
        self.memory.resize(search.bytes())
    }
}
