//! Searches for the cliques that have one vertex as their lowest.
//!
//! The rest of such a clique is in that vertex's [`Ranked`] list, which is short. So the edges within
//! the list become a small matrix of bits, and the search goes on by `AND`s of its rows.

use crate::index::Ranked;
use crate::kernel::{prefetch, set_bits, with_bit_counts};
use crate::memory::bytes_of;
use crate::operator::BUDGET;

/// How far the current row is.
#[derive(Clone, Copy)]
pub(super) enum CliquePhase {
    Starting,
    /// The edges from this place of the list on are still to be found.
    Linking(usize),
    Searching,
    /// The results from this one on are still to be passed on.
    Emitting(usize),
}

/// The search within one list. A place is a position in that list.
#[derive(Default)]
pub(super) struct ListSearch {
    /// Whether the edges within the list are kept. Triangles can be counted without them.
    has_links: bool,
    has_totals: bool,
    /// For each vertex, one more than its place; 0 for those that are not in the list.
    places: Vec<u16>,
    hits: Vec<u16>,
    /// The words in a set of places.
    words: usize,
    /// For each place, the set of later ones that it has an edge to.
    links: Vec<u64>,
    /// The places that are in the clique so far.
    pub chosen: Vec<usize>,
    /// Before each of those, and after the last, the set of places that are still to be tried.
    open: Vec<u64>,
    /// The cliques found, and those at each place if members are counted.
    pub total: u64,
    pub totals: Vec<u64>,
}

fn places_in(set: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    set.enumerate().flat_map(|(index, word)| set_bits(word).map(move |bit| index * 64 + bit))
}

impl ListSearch {
    pub fn new(ranked: &Ranked, has_links: bool, has_totals: bool) -> Self {
        Self { has_links, has_totals, places: vec![0; ranked.vertices()], ..Self::default() }
    }

    pub fn bytes(&self) -> usize {
        bytes_of(&self.places) + bytes_of(&self.links)
    }

    pub fn begin(&mut self, ranked: &Ranked, list: &[u32]) {
        for (&vertex, place) in list.iter().zip(1..) {
            self.places[vertex as usize] = place;
            prefetch(ranked.above(vertex).first());
        }
        (self.total, self.words) = (0, list.len().div_ceil(64));
        self.hits.resize(list.len() + 1, 0);
        self.totals.clear();
        self.totals.resize(if self.has_totals { list.len() } else { 0 }, 0);
        if self.has_links {
            self.links.clear();
            self.links.resize(list.len() * self.words, 0);
            self.open.clear();
            self.open.resize(self.words, !0);
            self.open[self.words - 1] >>= self.words * 64 - list.len();
        }
    }

    /// Finds the edges from `place`, whose own list is `above`. Each is a triangle.
    #[inline(always)]
    fn link(&mut self, place: usize, above: &[u32]) {
        let places = &self.places[..];
        if !self.has_links && !self.has_totals {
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
        if !self.has_links {
            linked_places.for_each(|linked| self.totals[linked] += 1);
            self.totals[place] += found as u64;
            self.total += found as u64;
        } else {
            let row = &mut self.links[place * self.words..][..self.words];
            linked_places.for_each(|linked| row[linked / 64] |= 1 << (linked % 64));
        }
    }

    /// Links `list` from `place` on, until `work` is past the budget. Returns the phase that follows.
    #[inline(always)]
    pub fn link_from(
        &mut self,
        ranked: &Ranked,
        list: &[u32],
        mut place: usize,
        work: &mut usize,
    ) -> CliquePhase {
        // The last vertex of the list has none of the others above it.
        while place + 1 < list.len() {
            if *work >= BUDGET {
                return CliquePhase::Linking(place);
            }
            let above = ranked.above(list[place]);
            self.link(place, above);
            (place, *work) = (place + 1, *work + above.len());
        }
        list.iter().for_each(|&vertex| self.places[vertex as usize] = 0);
        if self.has_links { CliquePhase::Searching } else { CliquePhase::Emitting(0) }
    }

    /// Counts the edges within the last open set: each completes a clique. Returns the work that it took.
    #[inline(always)]
    fn complete(&mut self) -> usize {
        let Self { words, links, chosen, open, totals, .. } = self;
        let (set, mut found, mut work) = (&open[open.len() - *words..], 0, 1);
        for place in places_in(set.iter().copied()) {
            let common = || links[place * *words..].iter().zip(set).map(|(a, b)| a & b);
            let edges = common().map(|word| u64::from(word.count_ones())).sum::<u64>();
            (found, work) = (found + edges, work + *words);
            if !totals.is_empty() {
                places_in(common()).for_each(|last| totals[last] += 1);
                totals[place] += edges;
                work += edges as usize;
            }
        }
        if !totals.is_empty() {
            chosen.iter().for_each(|&place| totals[place] += found);
        }
        self.total += found;
        work
    }

    /// Chooses one more place if it `may_deepen` and can, and otherwise gives up the last. Returns whether the
    /// search goes on.
    #[inline(always)]
    pub fn step(&mut self, may_deepen: bool) -> bool {
        let last = self.open.len() - self.words;
        let next = places_in(self.open[last..].iter().copied()).next();
        match next.filter(|_| may_deepen) {
            Some(place) => {
                self.open[last + place / 64] &= !(1 << (place % 64));
                self.chosen.push(place);
                for word in 0..self.words {
                    self.open.push(self.open[last + word] & self.links[place * self.words + word]);
                }
            }
            None if self.chosen.pop().is_some() => self.open.truncate(last),
            None => return false,
        }
        true
    }

    /// Counts on, depth first, until `work` is past the budget. Returns whether the search is over.
    pub fn count(&mut self, size: usize, work: &mut usize) -> bool {
        with_bit_counts(
            #[inline(always)]
            || loop {
                let lacks_an_edge = self.chosen.len() + 3 == size;
                if lacks_an_edge {
                    *work += self.complete();
                }
                if !self.step(!lacks_an_edge) {
                    return true;
                }
                *work += self.words + 4;
                if *work >= BUDGET {
                    return false;
                }
            },
        )
    }
}
