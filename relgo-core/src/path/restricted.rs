//! Selects paths under a mode other than `WALK`.
//!
//! That is hard in general, so it is done in two steps. A search for the best walks finds which ends
//! can be reached at all, and most of those walks obey the mode anyway. Only the other ends get a
//! search of their own, which keeps partial paths apart.

use foldhash::HashSet;

use super::PathStep;
use super::found::{PathSearch, Report, SearchEnds};
use super::select::Select;
use crate::pattern::{Mode, Selector};
use crate::{Result, TraceStep};

pub(super) struct Restricted {
    mode: Mode,
    /// Whether one good walk settles an end.
    single: bool,
    ends: SearchEnds,
    context: Vec<u32>,
    walks: Select,
    walking: bool,
    /// The ends that are left, and the one that `paths` is working on.
    open: Vec<u32>,
    current: Option<u32>,
    paths: Select,
}

impl Restricted {
    pub fn new(step: &PathStep) -> Self {
        let (selector, mode) = (step.path.selector, step.path.mode);
        let single = matches!(selector, Selector::Shortest(1) | Selector::Cheapest(1));
        Self {
            mode,
            single,
            ends: SearchEnds::default(),
            context: Vec::new(),
            walks: Select::new(
                step,
                if single { selector } else { Selector::Shortest(1) },
                Mode::Walk,
                single,
            ),
            walking: false,
            open: Vec::new(),
            current: None,
            paths: Select::new(step, selector, mode, step.needs_steps),
        }
    }
}

/// Stands between a search and the real report.
struct Sieve<'a> {
    found: &'a mut dyn Report,
    /// In the second step, the one end that is wanted.
    only: Option<u32>,
    /// In the first: whether a walk settles its end, and where the other ends go.
    judge: &'a dyn Fn(&[TraceStep]) -> bool,
    open: &'a mut Vec<u32>,
}

impl Report for Sieve<'_> {
    fn is_full(&self) -> bool {
        self.found.is_full()
    }

    fn has_room(&self) -> bool {
        self.found.has_room()
    }

    fn spend(&mut self, work: usize) {
        self.found.spend(work);
    }

    fn wants(&self, vertex: u32) -> bool {
        self.only.map_or_else(|| self.found.wants(vertex), |only| vertex == only)
    }

    fn path(&mut self, last: u32, length: u32, weight: u64, steps: &[TraceStep]) {
        match self.only.is_some() || (self.judge)(steps) {
            true => self.found.path(last, length, weight, steps),
            false => self.open.push(last),
        }
    }

    fn merged(&mut self, last: Option<u32>, length: u32, paths: u64, numbers: &[i128]) {
        self.found.merged(last, length, paths, numbers);
    }
}

fn obeys(mode: Mode, first: u32, steps: &[TraceStep]) -> bool {
    let mut seen = HashSet::default();
    let returns = steps.iter().position(|step| step.vertex == first);
    match mode {
        Mode::Walk => true,
        Mode::Trail => steps.iter().all(|step| seen.insert(step.edge)),
        Mode::Acyclic | Mode::Simple => {
            returns.is_none_or(|index| mode == Mode::Simple && index + 1 == steps.len())
                && steps.iter().all(|step| seen.insert(step.vertex))
        }
    }
}

impl PathSearch for Restricted {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.walks.begin(ends, context);
        (self.ends, self.context, self.walking) = (ends, context.to_vec(), true);
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        let (mode, single, from) = (self.mode, self.single, self.ends.from);
        let judge = |steps: &[TraceStep]| single && obeys(mode, from, steps);
        while !found.is_full() {
            let mut sieve =
                Sieve { found, only: self.current, judge: &judge, open: &mut self.open };
            if self.walking {
                self.walking = !self.walks.advance(&mut sieve)?;
            } else if self.current.is_some() {
                if self.paths.advance(&mut sieve)? {
                    self.current = None;
                }
            } else {
                let Some(to) = self.open.pop() else { return Ok(true) };
                self.paths.begin(SearchEnds { from, to: Some(to) }, &self.context);
                self.current = Some(to);
            }
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        self.walks.bytes() + self.paths.bytes() + self.open.capacity() * 4
    }
}
