//! The operator that runs a path search for each input row.

use std::sync::Arc;

use super::breadth::{Breadth, CountedPaths, Lists};
use super::bulk::Bulk;
use super::cheapest::Cheapest;
use super::enumerate::Enumerate;
use super::forest::Forest;
use super::found::{Found, PathSearch, Report, SearchEnds};
use super::frontier::Frontier;
use super::lanes::Lanes;
use super::meeting::Meeting;
use super::method::{Methods, PathMethod, PathOptions};
use super::pair::Pair;
use super::program::Program;
use super::restricted::Restricted;
use super::select::Select;
use super::tally::Tally;
use super::thinning::{Thinned, Thinning};
use crate::index::{Heights, NONE, Rebase};
use crate::memory::Reservation;
use crate::operator::{Operator, Output, Run, Step};
use crate::pattern::{Mode, Opening, Path};
use crate::{Bitmap, Chunk, Column, Result};

/// The end of a path that its search binds.
pub(crate) struct FarEnd {
    /// The vertices that pass its condition, if that is known.
    pub filter: Option<Arc<Bitmap>>,
    /// Whether a later step reads it.
    pub is_read: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct PathStep {
    pub(super) path: Arc<Path>,
    pub(super) program: Arc<Program>,
    pub(super) reversed: bool,
    /// The columns of the near and the far end.
    pub(super) columns: [Column; 2],
    pub(super) paired: bool,
    /// From the path's ids to those of the near end, and of the far end.
    pub(super) near_ids: Rebase,
    pub(super) far_ids: Rebase,
    pub(super) far_filter: Option<Arc<Bitmap>>,
    /// Whether nothing depends on where a path ends.
    pub(super) far_is_unread: bool,
    /// Whether the search has to report the steps of its paths, unless it carries their values itself.
    pub(super) needs_steps: bool,
    /// Whether its rows have steps or carried values.
    pub(super) is_traced: bool,
    pub(super) reads_length: bool,
    pub(super) tuned: bool,
    /// Present where its searches are expected to read most of their lists.
    pub(super) thinning: Option<Arc<Thinning>>,
    pub(super) methods: Methods,
    pub(super) openings: Vec<Opening>,
    /// The context of the path, and then that of each of those.
    pub context: Vec<Column>,
}

impl PathStep {
    /// `far` is absent where both ends are bound.
    pub fn new(
        path: &Arc<Path>,
        reversed: bool,
        columns: [Column; 2],
        far: Option<FarEnd>,
        is_read: &dyn Fn(Column) -> bool,
        rows: f64,
        options: PathOptions,
    ) -> Self {
        let [near_ids, far_ids] =
            [reversed, !reversed].map(|last| path.end_ids[usize::from(last)].inverse());
        let any_end = far_ids.runs.iter().map(|run| run.1 as usize).sum::<usize>() == path.vertices;
        let (wanted, far_is_free) = (&path.wanted, far.as_ref().is_some_and(|far| !far.is_read));
        let (paired, far_filter) = (far.is_none(), far.and_then(|far| far.filter));
        let is_traced = !wanted.carried.is_empty()
            || path.writes().any(|column| column != path.length && is_read(column));
        let mut step = Self {
            program: Arc::new(Program::new(path, reversed)),
            far_is_unread: any_end
                && far_is_free
                && far_filter.is_none()
                && !wanted.carries_end(usize::from(!reversed)),
            needs_steps: if wanted.carried.is_empty() { is_traced } else { wanted.carries_along() },
            reads_length: is_read(path.length),
            tuned: options.tuned,
            thinning: None,
            methods: (PathMethod::Enumerate, None),
            openings: Vec::new(),
            context: path.context.clone(),
            path: Arc::clone(path),
            is_traced,
            paired,
            far_filter,
            reversed,
            columns,
            near_ids,
            far_ids,
        };
        step.methods = step.choose(rows, far_is_free, options);
        step
    }

    /// The heights in the direction of the search.
    pub(super) fn heights(&self) -> Option<Arc<Heights>> {
        Some(Arc::clone(&self.path.heights.as_ref()?[usize::from(self.reversed)]))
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

    /// The bytes that a search takes as soon as it is made.
    fn bytes_at_start(&self, method: PathMethod) -> usize {
        let per_vertex = match method {
            PathMethod::Breadth(CountedPaths::No) | PathMethod::Tally | PathMethod::Frontier => 4,
            PathMethod::Pair | PathMethod::Select => 8,
            PathMethod::Enumerate | PathMethod::Restricted => 12,
            PathMethod::Breadth(_) => 20,
            PathMethod::Cheapest => 20 + self.path.wanted.carried.len() * size_of::<i128>(),
            PathMethod::Meeting => 40,
            PathMethod::Bulk => Bulk::bytes_per_vertex(&self.path),
            PathMethod::Lanes | PathMethod::Forest => 0,
        };
        self.path.vertices * per_vertex
    }

    fn search(&self, method: PathMethod, run: &Run) -> Box<dyn PathSearch> {
        match method {
            PathMethod::Enumerate => Box::new(Enumerate::new(self, &run.bar)),
            PathMethod::Select | PathMethod::Lanes | PathMethod::Forest => {
                Box::new(Select::new(self, self.path.selector, Mode::Walk, self.needs_steps))
            }
            PathMethod::Restricted => Box::new(Restricted::new(self)),
            PathMethod::Frontier => Box::new(Frontier::new(self)),
            PathMethod::Bulk => Box::new(Bulk::new(self)),
            PathMethod::Breadth(counting) => Box::new(Breadth::new(Lists::of(self), counting)),
            PathMethod::Tally => Box::new(Tally::new(self)),
            PathMethod::Pair => Box::new(Pair::new(self)),
            PathMethod::Cheapest => Box::new(Cheapest::new(self)),
            PathMethod::Meeting => Box::new(Meeting::new(self)),
        }
    }

    /// Whether the first of its methods is right for a search from `origin`.
    fn suits_first_method(&self, origin: u32) -> bool {
        let (Some(heights), (method, Some(_))) = (&self.path.heights, self.methods) else {
            return true;
        };
        // A search by components does not count repetitions.
        let most = self.program.longest.filter(|_| method == PathMethod::Bulk).unwrap_or(u64::MAX);
        heights[usize::from(self.reversed)]
            .get(origin)
            .is_some_and(|height| u64::from(height) <= most)
    }
}

impl Step for PathStep {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let mut memory = run.pool.reserve("the state of a path search");
        if self.methods.0 == PathMethod::Lanes {
            return Ok(Box::new(Lanes::new(self, memory)?));
        }
        if self.methods.0 == PathMethod::Forest {
            return Ok(Box::new(Forest::new(self, memory)));
        }
        let methods = [self.methods.0].into_iter().chain(self.methods.1);
        memory.resize(methods.clone().map(|method| self.bytes_at_start(method)).sum())?;
        let thinned = self.thinned(run);
        let step = thinned.as_ref().map_or(self, |thinned| Arc::clone(&thinned.step));
        let searches = methods.map(|method| step.search(method, run)).collect();
        Ok(Box::new(Searching {
            step,
            _thinned: thinned,
            searches,
            running: None,
            context: Vec::new(),
            memory,
        }))
    }
}

struct Searching {
    step: Arc<PathStep>,
    _thinned: Option<Arc<Thinned>>,
    /// One for each of the step's methods.
    searches: Vec<Box<dyn PathSearch>>,
    /// The one that is in the middle of a row.
    running: Option<usize>,
    context: Vec<u32>,
    memory: Box<dyn Reservation>,
}

impl Operator for Searching {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let step = &*self.step;
        let mut found = Found::new(step, out);
        while *row < input.len && !found.is_full() {
            if let Some(ends) = step.ends(input, *row) {
                (found.row, found.ends) = (*row, ends);
                let running = *self.running.get_or_insert_with(|| {
                    self.context.clear();
                    self.context
                        .extend(step.context.iter().map(|&column| input.columns[column][*row]));
                    let chosen = usize::from(!step.suits_first_method(ends.from));
                    self.searches[chosen].begin(ends, &self.context);
                    chosen
                });
                if self.searches[running].advance(&mut found)? {
                    self.running = None;
                }
            }
            found.spend(16);
            *row += usize::from(self.running.is_none());
        }
        found.finish();
        self.memory.resize(self.searches.iter().map(|search| search.bytes()).sum())
    }
}
