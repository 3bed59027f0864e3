//! Counts the cliques of an undirected graph, each at its vertex of lowest rank.
//!
//! The rest of such a clique is in that vertex's [`Ranked`] list, which is short. So the edges within
//! the list become a small matrix of bits, and the search goes on by `AND`s of its rows.

use std::sync::Arc;

use super::{BUDGET, Operator, Output, Run, Step};
use crate::index::Ranked;
use crate::kernel::prefetch;
use crate::memory::{Reservation, bytes_of};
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
        let search =
            ListSearch { places: vec![0; self.ranked.vertices()], ..ListSearch::default() };
        Ok(Box::new(CountingCliques { step: self, phase: CliquePhase::Starting, search, memory }))
    }
}

/// How far the current row is.
#[derive(Clone, Copy)]
enum CliquePhase {
    Starting,
    /// The edges from this place of the list on are still to be found.
    Linking(usize),
    Searching,
    /// The counts from this place on are still to be passed on.
    Emitting(usize),
}

struct CountingCliques {
    step: Arc<Cliques>,
    phase: CliquePhase,
    search: ListSearch,
    memory: Box<dyn Reservation>,
}

/// The search within one list. A place is a position in that list.
#[derive(Default)]
struct ListSearch {
    /// For each vertex, one more than its place; 0 for those that are not in the list.
    places: Vec<u16>,
    hits: Vec<u16>,
    /// The words in a set of places.
    words: usize,
    /// For each place, the set of later ones that it has an edge to.
    links: Vec<u64>,
    /// The places that are in the clique so far.
    chosen: Vec<usize>,
    /// Before each of those, and after the last, the set of places that are still to be tried.
    open: Vec<u64>,
    /// The cliques found, and those at each place if members are counted.
    total: u64,
    totals: Vec<u64>,
}

fn places_in(set: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    set.enumerate().flat_map(|(index, mut word)| {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
            word &= word - 1;
            Some(index * 64 + bit)
        })
    })
}

impl ListSearch {
    fn begin(&mut self, step: &Cliques, list: &[u32]) {
        for (&vertex, place) in list.iter().zip(1..) {
            self.places[vertex as usize] = place;
            prefetch(step.ranked.above(vertex).first());
        }
        (self.total, self.words) = (0, list.len().div_ceil(64));
        self.hits.resize(list.len() + 1, 0);
        self.totals.clear();
        self.totals.resize(step.member.map_or(0, |_| list.len()), 0);
        if step.size > 3 {
            self.links.clear();
            self.links.resize(list.len() * self.words, 0);
            self.open.clear();
            self.open.resize(self.words, !0);
            self.open[self.words - 1] >>= self.words * 64 - list.len();
        }
    }

    /// Finds the edges from `place`, whose own list is `above`. Each is a triangle.
    #[inline(always)]
    fn link(&mut self, step: &Cliques, place: usize, above: &[u32]) {
        let places = &self.places[..];
        if step.size == 3 && step.member.is_none() {
            let hits = above.iter().map(|&neighbour| u64::from(places[neighbour as usize] != 0));
            self.total += hits.sum::<u64>();
            return;
        }
        let (hits, mut found) = (&mut self.hits[..], 0);
        for &neighbour in above {
            let hit = places[neighbour as usize];
            hits[found] = hit;
            found += usize::from(hit != 0);
        }
        let linked_places = hits[..found].iter().map(|&hit| usize::from(hit) - 1);
        if step.size == 3 {
            linked_places.for_each(|linked| self.totals[linked] += 1);
            self.totals[place] += found as u64;
            self.total += found as u64;
        } else {
            let row = &mut self.links[place * self.words..][..self.words];
            linked_places.for_each(|linked| row[linked / 64] |= 1 << (linked % 64));
        }
    }

    /// Counts the edges within the last open set: each completes a clique. Returns the work that it took.
    fn complete(&mut self) -> usize {
        let Self { words, links, chosen, open, totals, .. } = self;
        let (set, mut found, mut work) = (&open[open.len() - *words..], 0, 1);
        places_in(set.iter().copied()).for_each(|place| {
            let common = || links[place * *words..].iter().zip(set).map(|(a, b)| a & b);
            let edges = common().map(|word| u64::from(word.count_ones())).sum::<u64>();
            (found, work) = (found + edges, work + *words);
            if !totals.is_empty() {
                places_in(common()).for_each(|last| totals[last] += 1);
                totals[place] += edges;
                work += edges as usize;
            }
        });
        if !totals.is_empty() {
            chosen.iter().for_each(|&place| totals[place] += found);
        }
        self.total += found;
        work
    }

    /// Goes on, depth first, until `work` is past the budget. Returns whether the search is over.
    fn resume(&mut self, size: usize, work: &mut usize) -> bool {
        loop {
            let last = self.open.len() - self.words;
            let next = match self.chosen.len() + 3 == size {
                true => {
                    *work += self.complete();
                    None
                }
                false => places_in(self.open[last..].iter().copied()).next(),
            };
            match next {
                Some(place) => {
                    self.open[last + place / 64] &= !(1 << (place % 64));
                    self.chosen.push(place);
                    for word in 0..self.words {
                        self.open
                            .push(self.open[last + word] & self.links[place * self.words + word]);
                    }
                }
                None if self.chosen.pop().is_some() => self.open.truncate(last),
                None => return true,
            }
            *work += self.words + 4;
            if *work >= BUDGET {
                return false;
            }
        }
    }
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
                    search.begin(step, list);
                    CliquePhase::Linking(0)
                }
                // The last vertex of the list has none of the others above it.
                CliquePhase::Linking(mut place) if place + 1 < list.len() => {
                    while place + 1 < list.len() && work < BUDGET {
                        let above = step.ranked.above(list[place]);
                        search.link(step, place, above);
                        (place, work) = (place + 1, work + above.len());
                    }
                    CliquePhase::Linking(place)
                }
                CliquePhase::Linking(_) => {
                    list.iter().for_each(|&vertex| search.places[vertex as usize] = 0);
                    if step.size == 3 { CliquePhase::Emitting(0) } else { CliquePhase::Searching }
                }
                CliquePhase::Searching if search.resume(step.size, &mut work) => {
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
        self.memory.resize(bytes_of(&search.places) + bytes_of(&search.links))
    }
}
