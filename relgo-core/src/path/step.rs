//! The operator that runs a path search for each input row.

use std::sync::Arc;

use super::breadth::{Breadth, CountedPaths, Lists};
use super::cheapest::Cheapest;
use super::enumerate::Enumerate;
use super::found::{Found, PathSearch, Report, SearchEnds};
use super::lanes::Lanes;
use super::pair::Pair;
use super::program::Program;
use super::restricted::Restricted;
use super::select::Select;
use super::tally::{self, Tally};
use crate::index::{NONE, Rebase};
use crate::memory::Reservation;
use crate::operator::{Operator, Output, Run, Step};
use crate::pattern::{Mode, Path, Selector};
use crate::{Bitmap, Chunk, Column, Result, Traces};

pub(crate) const LANES: &str = "bit-parallel";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PathMethod {
    Enumerate,
    Select,
    Restricted,
    Breadth(CountedPaths),
    Pair,
    Cheapest,
    Lanes,
    Tally,
}

/// The options of the plan search that bear on which path search is picked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathOptions {
    /// Whether the searches that are tuned for one repeated edge term may be used.
    pub tuned: bool,
    /// The seed of a random plan. An odd one picks the bit-parallel search wherever that applies.
    pub seed: u64,
}

#[derive(Debug)]
pub(crate) struct PathStep {
    pub(super) path: Arc<Path>,
    pub(super) program: Arc<Program>,
    pub(super) reversed: bool,
    /// The columns of the near and the far end.
    pub(super) columns: [Column; 2],
    pub(super) paired: bool,
    /// From the path's ids to those of the far end.
    pub(super) far_ids: Rebase,
    pub(super) far_filter: Option<Arc<Bitmap>>,
    /// Whether nothing depends on where a path ends.
    pub(super) far_is_unread: bool,
    pub(super) needs_steps: bool,
    pub(super) tuned: bool,
    method: PathMethod,
}

impl PathStep {
    /// `far` is absent where both ends are bound; else it has the far end's filter and whether
    /// anything reads that end.
    pub fn new(
        path: &Arc<Path>,
        reversed: bool,
        columns: [Column; 2],
        far: Option<(Option<Arc<Bitmap>>, bool)>,
        is_read: &dyn Fn(Column) -> bool,
        rows: f64,
        options: PathOptions,
    ) -> Self {
        let far_ids = path.end_ids[usize::from(!reversed)].inverse();
        let any_end = far_ids.runs.iter().map(|run| run.1 as usize).sum::<usize>() == path.vertices;
        let mut step = Self {
            program: Arc::new(Program::new(path, reversed)),
            paired: far.is_none(),
            far_is_unread: any_end && far.as_ref().is_some_and(|far| !far.1),
            far_filter: far.and_then(|far| far.0),
            needs_steps: path.writes().any(|column| column != path.length && is_read(column)),
            tuned: options.tuned,
            method: PathMethod::Enumerate,
            path: Arc::clone(path),
            reversed,
            columns,
            far_ids,
        };
        step.method = step
            .tuned_method(rows, options)
            .filter(|_| options.tuned)
            .unwrap_or(step.general_method());
        step
    }

    fn general_method(&self) -> PathMethod {
        match (self.path.selector, self.path.mode) {
            (Selector::All, _) => PathMethod::Enumerate,
            (_, Mode::Walk) => PathMethod::Select,
            _ => PathMethod::Restricted,
        }
    }

    fn tuned_method(&self, rows: f64, options: PathOptions) -> Option<PathMethod> {
        let (path, (hop, min, max)) = (&*self.path, self.path.simple()?);
        if path.selector == Selector::All {
            // Short walks are listed faster than they are counted level by level.
            let long = max? > if self.paired { 4 } else { 2 };
            let tallied = (self.paired || self.far_is_unread) && max? <= tally::LONGEST;
            return match path.mode {
                _ if self.needs_steps => None,
                Mode::Walk if long => Some(PathMethod::Breadth(CountedPaths::Walks)),
                _ => tallied.then_some(PathMethod::Tally),
            };
        }
        // A shortest walk repeats nothing, unless it comes back along the edge that it left by.
        if min > 1 || (path.mode == Mode::Trail && hop.adjacency.undirected && min == 1) {
            return None;
        }
        let overlapping =
            rows >= 32.0 && path.estimate(self.reversed, None).rows * 16.0 >= path.vertices as f64;
        match path.selector {
            Selector::Cheapest(1) => max.is_none().then_some(PathMethod::Cheapest),
            Selector::Shortest(1) | Selector::Groups(1) if self.paired => Some(PathMethod::Pair),
            _ if self.needs_steps => None,
            Selector::Shortest(1) if overlapping || options.seed % 2 == 1 => {
                Some(PathMethod::Lanes)
            }
            Selector::Shortest(1) => Some(PathMethod::Breadth(CountedPaths::No)),
            Selector::Groups(1) => Some(PathMethod::Breadth(CountedPaths::Shortest)),
            _ => None,
        }
    }

    /// Whether a row can stand for several paths.
    pub fn counts(&self) -> bool {
        !matches!(
            self.method,
            PathMethod::Breadth(CountedPaths::No) | PathMethod::Cheapest | PathMethod::Lanes
        )
    }

    /// The name of the search, for `EXPLAIN`.
    pub fn method(&self) -> &'static str {
        match self.method {
            PathMethod::Enumerate => "depth-first",
            PathMethod::Select => "best-first",
            PathMethod::Restricted => "best-first under a mode",
            PathMethod::Breadth(CountedPaths::No) => "breadth-first",
            PathMethod::Breadth(_) => "breadth-first, counting",
            PathMethod::Tally => "depth-first, counting",
            PathMethod::Pair => "two-sided",
            PathMethod::Cheapest => "Dijkstra",
            PathMethod::Lanes => LANES,
        }
    }

    /// The ends of the search for `row`, unless one is not in the path's tables.
    pub(super) fn ends(&self, input: &Chunk, row: usize) -> Option<SearchEnds> {
        let id = |end: usize| {
            let id = self.path.end_ids[end ^ usize::from(self.reversed)]
                .apply(input.columns[self.columns[end]][row]);
            (id != NONE).then_some(id)
        };
        Some(SearchEnds { from: id(0)?, to: if self.paired { Some(id(1)?) } else { None } })
    }

    fn search(
        &self,
        method: PathMethod,
        memory: &mut dyn Reservation,
    ) -> Result<Box<dyn PathSearch>> {
        let per_vertex = match method {
            PathMethod::Breadth(CountedPaths::No)
            | PathMethod::Enumerate
            | PathMethod::Tally
            | PathMethod::Restricted => 4,
            PathMethod::Pair => 8,
            PathMethod::Breadth(_) | PathMethod::Cheapest => 20,
            PathMethod::Select | PathMethod::Lanes => 0,
        };
        memory.resize(self.path.vertices * per_vertex)?;
        Ok(match method {
            PathMethod::Enumerate => Box::new(Enumerate::new(self)),
            PathMethod::Select | PathMethod::Lanes => {
                Box::new(Select::new(self, self.path.selector, Mode::Walk, self.needs_steps))
            }
            PathMethod::Restricted => Box::new(Restricted::new(self)),
            PathMethod::Breadth(counting) => Box::new(Breadth::new(Lists::of(self), counting)),
            PathMethod::Tally => Box::new(Tally::new(self)),
            PathMethod::Pair => Box::new(Pair::new(self)),
            PathMethod::Cheapest => Box::new(Cheapest::new(self)),
        })
    }
}

impl Step for PathStep {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let mut memory = run.pool.reserve("the state of a path search");
        if self.method == PathMethod::Lanes {
            return Ok(Box::new(Lanes::new(self, memory)?));
        }
        let search = self.search(self.method, &mut *memory)?;
        Ok(Box::new(Searching { step: self, search, running: false, context: Vec::new(), memory }))
    }
}

struct Searching {
    step: Arc<PathStep>,
    search: Box<dyn PathSearch>,
    running: bool,
    context: Vec<u32>,
    memory: Box<dyn Reservation>,
}

impl Operator for Searching {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let step = &*self.step;
        let mut found = Found {
            step,
            out,
            traces: Traces::default(),
            row: 0,
            ends: SearchEnds::default(),
            work: 0,
        };
        while *row < input.len && !found.is_full() {
            if let Some(ends) = step.ends(input, *row) {
                (found.row, found.ends) = (*row, ends);
                if !self.running {
                    self.context.clear();
                    self.context.extend(
                        step.path.context.iter().map(|&column| input.columns[column][*row]),
                    );
                    self.search.begin(ends, &self.context);
                }
                self.running = !self.search.advance(&mut found)?;
            }
            found.spend(16);
            *row += usize::from(!self.running);
        }
        if step.needs_steps {
            let traces = Arc::new(found.traces);
            out.chunk.traces.push((step.path.trace, traces));
        }
        self.memory.resize(self.search.bytes())
    }
}
