//! Finds the edges that pass the conditions of a move.

use std::collections::hash_map::Entry;
use std::ops::Range;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::program::{CompiledCheck, Move, OperandSource};
use super::sorted::{CandidateEdge, SortedList, Sweep, Window, read_tried};
use crate::index::NONE;
use crate::memory::bytes_of_growing_map;
use crate::pattern::CheckKind;
use crate::{Chunk, Result};

/// Lists of this many entries are sorted when a search comes to them for the second time.
pub(super) const LONG_LIST: usize = 16;

/// Where a partial path stands, as far as the conditions of its next move can tell.
#[derive(Clone, Copy)]
pub(super) struct Standpoint<'a> {
    pub next: &'a Move,
    /// The part and the position of that move.
    pub place: (u16, u16),
    pub vertex: u32,
    pub is_first_repetition: bool,
    pub registers: &'a [u32],
    pub context: &'a [u32],
}

impl Standpoint<'_> {
    fn runs(&self, check: &CompiledCheck) -> bool {
        !(self.is_first_repetition && check.skips_first_repetition)
    }

    fn known(&self, source: OperandSource) -> u32 {
        match source {
            OperandSource::Context(index) => self.context[index],
            OperandSource::Register(register) => self.registers[register],
            OperandSource::Edge | OperandSource::Vertex => NONE,
        }
    }

    /// Gives `chunk` a row for each of `tried`, with the variables that `check` reads.
    pub fn fill(&self, check: &CompiledCheck, chunk: &mut Chunk, tried: &[CandidateEdge]) {
        chunk.len = tried.len();
        for &(column, source) in &check.inputs {
            let ids = &mut chunk.columns[column];
            ids.clear();
            match source {
                OperandSource::Edge => ids.extend(tried.iter().map(|candidate| candidate.edge)),
                OperandSource::Vertex => ids.extend(tried.iter().map(|candidate| candidate.vertex)),
                _ => ids.resize(tried.len(), self.known(source)),
            }
        }
    }

    /// Appends those `entries` of the list whose elements pass their filters, and lead to a `wanted` vertex.
    #[inline(always)]
    fn list(
        &self,
        entries: Range<usize>,
        wanted: impl Fn(u32) -> bool,
        into: &mut Vec<CandidateEdge>,
    ) {
        let (list, edges) =
            (self.next.csr.neighbours(self.vertex), self.next.csr.edges(self.vertex));
        let (mut end, is_unconditional) = (into.len(), self.next.is_unconditional());
        // Every entry is written, and kept by moving on: no branch can guess which are wanted.
        into.resize(end + entries.len(), CandidateEdge { edge: NONE, vertex: NONE });
        let room = into.as_mut_slice();
        for index in entries {
            let (edge, vertex) = (edges.get(index), list[index]);
            room[end] = CandidateEdge { edge, vertex };
            let admitted = is_unconditional || self.next.admits(edge, vertex, self.registers);
            end += usize::from(wanted(vertex) & admitted);
        }
        into.truncate(end);
    }
}

/// Evaluates `test` on all of `candidates[start..]` at once. `fill` gives a chunk their rows.
pub(super) fn apply(
    test: &CompiledCheck,
    chunk: &mut Chunk,
    fill: impl FnOnce(&mut Chunk, &[CandidateEdge]),
    candidates: &mut Vec<CandidateEdge>,
    start: usize,
) -> Result<()> {
    let tried = &mut candidates[start..];
    let (CheckKind::Condition(predicate), false) = (&test.kind, tried.is_empty()) else {
        return Ok(());
    };
    fill(chunk, tried);
    let mut kept = 0;
    for index in predicate.select(chunk)?.set_indices() {
        tried[kept] = tried[index];
        kept += 1;
    }
    candidates.truncate(start + kept);
    Ok(())
}

enum Visited {
    Once,
    Sorted(Box<SortedList>),
    /// A condition fails on one of its entries, which no path may come to try.
    Unsortable,
}

/// The place of a move, and a vertex.
type ListKey = ((u16, u16), u32);

/// Runs the conditions of moves. It keeps the lists that it has sorted from search to search.
#[derive(Default)]
pub(super) struct CandidateFinder {
    pub scratch: Chunk,
    lists: HashMap<ListKey, Visited>,
    sweeps: HashMap<(ListKey, u32), Sweep>,
    list_bytes: usize,
    sweep_bytes: usize,
    ids: Vec<u32>,
    numbers: Vec<i128>,
    positions: Vec<usize>,
}

impl CandidateFinder {
    pub fn new(columns: usize) -> Self {
        Self { scratch: Chunk::new(columns), ..Self::default() }
    }

    /// Appends those `entries` that lead to a `wanted` vertex and pass every condition. Returns the work that it took.
    ///
    /// With a `round`, it may leave out the edges that it has given for that round since [`Self::forget`].
    #[inline(always)]
    pub fn find(
        &mut self,
        at: Standpoint,
        entries: Range<usize>,
        round: Option<u32>,
        wanted: impl Fn(u32) -> bool,
        into: &mut Vec<CandidateEdge>,
    ) -> Result<usize> {
        let (start, work) = (into.len(), entries.len());
        let may_sort = work >= LONG_LIST
            && !at.next.cuts.is_empty()
            && work == at.next.csr.degree(at.vertex)
            && at.next.cuts.iter().all(|cut| at.runs(&cut.check));
        if may_sort && let Some(work) = self.find_sorted(at, round, &wanted, into)? {
            return Ok(work);
        }
        at.list(entries, wanted, into);
        // The tests on the step alone come first, since they may guard the others.
        let tests = |is_local| at.next.tests.iter().filter(move |test| test.is_local() == is_local);
        self.test(at, tests(true), into, start)?;
        let are_sure = self.cut(at, into, start);
        let unsure = at.next.cuts.iter().filter(|_| !are_sure).map(|cut| &cut.check);
        self.test(at, tests(false).chain(unsure), into, start)?;
        Ok(work)
    }

    #[inline(always)]
    fn test<'a>(
        &mut self,
        at: Standpoint,
        tests: impl Iterator<Item = &'a CompiledCheck>,
        into: &mut Vec<CandidateEdge>,
        start: usize,
    ) -> Result<()> {
        for test in tests.filter(|test| at.runs(test)) {
            apply(
                test,
                &mut self.scratch,
                |chunk, tried| at.fill(test, chunk, tried),
                into,
                start,
            )?;
        }
        Ok(())
    }

    fn window(&mut self, at: Standpoint, cut: usize) -> Window {
        let cut = &at.next.cuts[cut];
        self.numbers.clear();
        cut.bound.1.read(&[&[at.known(cut.bound.0)]], &mut self.numbers);
        Window::new(cut, self.numbers[0])
    }

    /// Drops those of `into[start..]` that a cut rules out. Returns whether the cuts are sure of the rest.
    fn cut(&mut self, at: Standpoint, into: &mut Vec<CandidateEdge>, start: usize) -> bool {
        let mut are_sure = true;
        for (index, cut) in at.next.cuts.iter().enumerate().filter(|(_, cut)| at.runs(&cut.check)) {
            if into.len() == start {
                break;
            }
            let (window, mut end) = (self.window(at, index), start);
            read_tried(&cut.tried, &into[start..], &mut self.ids, &mut self.numbers);
            for (position, &number) in (start..).zip(&self.numbers) {
                let may_hold = window.may_hold(number);
                are_sure &= !may_hold | window.holds(number);
                into[end] = into[position];
                end += usize::from(may_hold);
            }
            into.truncate(end);
        }
        are_sure
    }

    fn sort(&mut self, at: Standpoint) -> Visited {
        let mut entries = Vec::new();
        at.list(0..at.next.csr.degree(at.vertex), |_| true, &mut entries);
        let tests = at.next.tests.iter().filter(|test| test.is_local());
        let passed = self.test(at, tests, &mut entries, 0).ok();
        let list = passed.and_then(|()| SortedList::new(&at.next.cuts, &entries));
        self.list_bytes += list.as_ref().map_or(0, SortedList::bytes);
        list.map_or(Visited::Unsortable, |list| Visited::Sorted(Box::new(list)))
    }

    /// As [`Self::find`], on the sorted list. `None` if there is none.
    fn find_sorted(
        &mut self,
        at: Standpoint,
        round: Option<u32>,
        wanted: impl Fn(u32) -> bool,
        into: &mut Vec<CandidateEdge>,
    ) -> Result<Option<usize>> {
        // What passes a guess depends on the registers.
        if at.next.edge.guessed || at.next.vertex.guessed {
            return Ok(None);
        }
        let (key, start, mut work) = ((at.place, at.vertex), into.len(), 32);
        let windows: SmallVec<[_; 4]> =
            (0..at.next.cuts.len()).map(|cut| self.window(at, cut)).collect();
        let list = loop {
            match self.lists.entry(key) {
                Entry::Vacant(entry) => {
                    entry.insert(Visited::Once);
                    return Ok(None);
                }
                Entry::Occupied(entry) => match entry.into_mut() {
                    Visited::Sorted(list) => break &**list,
                    Visited::Unsortable => return Ok(None),
                    Visited::Once => {}
                },
            }
            work += at.next.csr.degree(at.vertex) * 8;
            let sorted = self.sort(at);
            self.lists.insert(key, sorted);
        };
        let range = list.range(&windows);
        let round = round.filter(|_| range.len() >= LONG_LIST);
        let sweep = round.map(|round| {
            self.sweeps.entry((key, round)).or_insert_with(|| {
                self.sweep_bytes += list.entries.len() * 4;
                Sweep::new(list)
            })
        });
        work += range.len() / if sweep.is_some() { 16 } else { 1 };
        self.positions.clear();
        let are_sure = list.scan(&windows, range, sweep, |position| {
            if wanted(list.entries[position].vertex) {
                into.push(list.entries[position]);
                self.positions.extend(round.map(|_| position));
            }
        });
        let unsure = at.next.cuts.iter().filter(|_| !are_sure).map(|cut| &cut.check);
        for test in at.next.tests.iter().filter(|test| !test.is_local()).chain(unsure) {
            if at.runs(test) {
                apply(
                    test,
                    &mut self.scratch,
                    |chunk, tried| at.fill(test, chunk, tried),
                    into,
                    start,
                )?;
            }
        }
        if let Some(sweep) = round.and_then(|round| self.sweeps.get_mut(&(key, round))) {
            // Those that have passed are still in the order of their positions.
            let mut passed = into[start..].iter().peekable();
            for &position in &self.positions {
                if passed.next_if(|next| next.edge == list.entries[position].edge).is_some() {
                    sweep.take(position);
                }
            }
        }
        Ok(Some(work + (into.len() - start)))
    }

    /// Forgets which edges it has given.
    pub fn forget(&mut self) {
        if !self.sweeps.is_empty() {
            (self.sweeps, self.sweep_bytes) = Default::default();
        }
    }

    pub fn bytes(&self) -> usize {
        bytes_of_growing_map(&self.lists)
            + bytes_of_growing_map(&self.sweeps)
            + self.list_bytes
            + self.sweep_bytes
    }
}
