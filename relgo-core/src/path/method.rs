//! Picks the search for a path, by what the query reads of it.

use super::breadth::CountedPaths;
use super::{PathStep, tally};
use crate::pattern::{Cost, Mode, Selector};

pub(crate) const LANES: &str = "bit-parallel";
/// From this many input rows on, searches overlap enough to share their work.
const MANY_ROWS: f64 = 32.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PathMethod {
    Enumerate,
    Select,
    Restricted,
    Frontier,
    Bulk,
    Breadth(CountedPaths),
    Pair,
    Cheapest,
    Meeting,
    Lanes,
    Tally,
    Forest,
}

/// The options of the plan search that bear on which path search is picked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathOptions {
    /// Whether the searches that are tuned for one repeated edge term may be used.
    pub tuned: bool,
    /// The seed of a random plan.
    pub seed: u64,
}

impl PathOptions {
    /// Whether to use what pays only on large graphs, so that tests reach it.
    pub fn is_eager(self) -> bool {
        self.seed % 2 == 1
    }
}

/// A method, and the one for the starts from which it would be wrong because they reach a cycle.
pub(super) type Methods = (PathMethod, Option<PathMethod>);

impl PathStep {
    /// `far_is_free` says whether nothing but carried values reads the far end.
    pub(super) fn choose(&self, rows: f64, far_is_free: bool, options: PathOptions) -> Methods {
        let (path, is_eager) = (&*self.path, options.is_eager());
        let general = match (path.selector, path.mode) {
            (Selector::All, _) => PathMethod::Enumerate,
            (_, Mode::Walk) => PathMethod::Select,
            _ => PathMethod::Restricted,
        };
        if path.ranking.is_some() {
            return (general, None);
        }
        let usual = self.tuned_method(rows, options).filter(|_| options.tuned).unwrap_or(general);
        let merging = self.merging_pays(usual, is_eager).then_some(PathMethod::Frontier);
        let for_cycles = merging.filter(|_| path.mode == Mode::Walk).unwrap_or(usual);
        let is_bulk =
            far_is_free && path.has_bulk_search(self.reversed) && (rows >= MANY_ROWS || is_eager);
        match merging {
            _ if is_bulk => {
                (PathMethod::Bulk, (path.selector == Selector::All).then_some(for_cycles))
            }
            _ if options.tuned && path.is_forest() && !self.paired && !self.is_traced => {
                (PathMethod::Forest, None)
            }
            Some(method) if path.mode != Mode::Walk && path.heights.is_some() => {
                (method, Some(usual))
            }
            _ => (for_cycles, None),
        }
    }

    /// Whether a search that merges paths is right for a walk, and quicker than `usual`.
    fn merging_pays(&self, usual: PathMethod, is_eager: bool) -> bool {
        let (path, program) = (&*self.path, &*self.program);
        if !path.wanted.merges || !program.guesses.is_empty() {
            return false;
        }
        if path.selector != Selector::All {
            let is_reachability = path.selector == Selector::Shortest(1) && !self.needs_steps;
            return is_reachability && usual == PathMethod::Select && program.parts.len() == 1;
        }
        // Few short paths can be merged, and listing them costs less.
        let short = match (self.paired, program.registers > 0) {
            (true, true) => 8,
            (true, false) => 4,
            (false, true) if path.wanted.only_reaches() => 1,
            (false, true) => 3,
            (false, false) => 2,
        };
        let skips_levels = path.heights.as_ref().is_some_and(|heights| !heights[0].has_cycle())
            && path.wanted.length.is_some();
        is_eager
            || (program.longest.is_none_or(|longest| longest > short)
                && (skips_levels || usual != PathMethod::Breadth(CountedPaths::Walks)))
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
        let overlapping = rows >= MANY_ROWS
            && path.estimate(self.reversed, None).rows * 16.0 >= path.vertices as f64;
        match path.selector {
            Selector::Cheapest(1) if max.is_some() => None,
            Selector::Cheapest(1) if self.paired && path.has_safe_costs => {
                Some(PathMethod::Meeting)
            }
            Selector::Cheapest(1) => Some(PathMethod::Cheapest),
            Selector::Shortest(1) | Selector::Groups(1) if self.paired => Some(PathMethod::Pair),
            // That search carries values from vertex to vertex.
            Selector::Shortest(1)
                if path.wanted.carries_along()
                    && max.is_none()
                    && matches!(hop.cost, Cost::Constant(1.0)) =>
            {
                Some(PathMethod::Cheapest)
            }
            _ if self.needs_steps => None,
            Selector::Shortest(1) if !self.is_traced && (overlapping || options.is_eager()) => {
                Some(PathMethod::Lanes)
            }
            Selector::Shortest(1) => Some(PathMethod::Breadth(CountedPaths::No)),
            Selector::Groups(1) => Some(PathMethod::Breadth(CountedPaths::Shortest)),
            _ => None,
        }
    }

    /// Whether a row can stand for several paths.
    pub fn counts(&self) -> bool {
        use PathMethod::{Breadth, Cheapest, Forest, Lanes, Meeting};
        !matches!(self.methods.0, Breadth(CountedPaths::No) | Cheapest | Meeting | Lanes | Forest)
    }

    /// The name of the search, for `EXPLAIN`.
    pub fn method(&self) -> &'static str {
        let has_cycle = self.path.heights.as_ref().is_some_and(|heights| heights[0].has_cycle());
        let lists_some =
            has_cycle && matches!(self.methods.1, Some(PathMethod::Enumerate | PathMethod::Tally));
        match self.methods.0 {
            PathMethod::Enumerate if self.path.ranking.is_some() => {
                "lightest first, until no path can win"
            }
            PathMethod::Enumerate => "depth-first, listing every path",
            PathMethod::Select => "best-first",
            PathMethod::Restricted => "best-first under a mode",
            PathMethod::Frontier if lists_some => {
                "merging paths, but listing those that can reach a cycle"
            }
            PathMethod::Frontier => "merging paths",
            PathMethod::Bulk if lists_some => {
                "by components, but listing paths that can reach a cycle"
            }
            PathMethod::Bulk => "by components",
            PathMethod::Breadth(CountedPaths::No) => "breadth-first",
            PathMethod::Breadth(_) => "breadth-first, counting",
            PathMethod::Tally => "depth-first, counting",
            PathMethod::Pair => "two-sided",
            PathMethod::Cheapest => "Dijkstra",
            PathMethod::Meeting => "two-sided Dijkstra",
            PathMethod::Lanes => LANES,
            PathMethod::Forest => "through a forest",
        }
    }
}
