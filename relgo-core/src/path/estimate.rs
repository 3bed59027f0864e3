//! Estimates a path search before it runs.

use crate::glogue;
use crate::pattern::{Mode, Path, Selector};

/// The repetitions that an unbounded quantifier is taken to have.
const UNBOUNDED: u32 = 12;
/// The share of steps that pass a check.
const CHECK_SELECTIVITY: f64 = 0.5;
/// Nanoseconds for following one edge in a tuned search, and in the automaton.
const TUNED_STEP: f64 = 2.0;
const AUTOMATON_STEP: f64 = 15.0;
const HUGE: f64 = 1e18;

/// For one start vertex, and for one pair of ends.
pub(crate) struct PathEstimate {
    pub rows: f64,
    pub cost: f64,
    pub pair_rows: f64,
    pub pair_cost: f64,
    /// For all start vertices together, if one search can merge the far ends of each.
    pub bulk_cost: Option<f64>,
}

impl Path {
    /// About how many of its paths start at one vertex.
    pub fn estimated_paths(&self) -> f64 {
        self.estimate(false, None).rows
    }

    /// `starts` are some of the vertices that the search will start from.
    pub(crate) fn estimate(&self, reversed: bool, starts: Option<&[u32]>) -> PathEstimate {
        let vertices = self.vertices.max(1) as f64;
        let (mut walks, mut visited, mut entries, mut first) = (1.0, 0.0, 0.0, true);
        // A search that merges paths has no more of them on a level than there are edges, or vertices in its result.
        let (mut merged_work, mut merged_rows) = (0.0, 0.0);
        let tallest = self.heights.as_ref().map_or(u32::MAX, |heights| heights[0].greatest);
        for index in 0..self.segments.len() {
            let index = if reversed { self.segments.len() - 1 - index } else { index };
            let segment = &self.segments[index];
            let checks = self.checks.iter().filter(|check| check.segment == Some(index)).count();
            let (mut initial, mut later) = (1.0, CHECK_SELECTIVITY.powi(checks as i32));
            for position in 0..segment.hops.len() {
                let hop = &segment.hops
                    [if reversed { segment.hops.len() - 1 - position } else { position }];
                let (forward, backward) = (&*hop.adjacency.forward, &*hop.adjacency.backward);
                let (csr, reverse) =
                    if reversed { (backward, forward) } else { (forward, backward) };
                let mean = csr.entries as f64 / vertices;
                let share = if hop.edge.filter.is_some() { CHECK_SELECTIVITY } else { 1.0 };
                initial *= share
                    * match starts.filter(|_| std::mem::take(&mut first)) {
                        Some(ids) => {
                            let path_ids =
                                ids.iter().map(|&id| self.end_ids[usize::from(reversed)].apply(id));
                            path_ids
                                .filter(|&id| (id as usize) < self.vertices)
                                .map(|id| csr.degree(id))
                                .sum::<usize>() as f64
                                / ids.len() as f64
                        }
                        None => mean,
                    };
                // A vertex reached over an edge has a larger degree than the average one.
                let biased = glogue::wedges(csr, reverse) / csr.entries.max(1) as f64;
                later *= share * if segment.hops.len() == 1 { biased } else { mean };
                entries += csr.entries as f64;
            }
            let (min, max) = segment.range();
            let max = max.unwrap_or(min.saturating_add(UNBOUNDED)).min(tallest);
            let (mut level, mut accepted) = (walks, if min == 0 { walks } else { 0.0 });
            let sampled = max.min(4 * UNBOUNDED);
            for repetition in 1..=sampled {
                level = (level * if repetition == 1 { initial } else { later }).min(HUGE);
                visited += level;
                merged_work += level.min(entries);
                if repetition >= min.min(sampled) {
                    accepted += level;
                    merged_rows += level.min(vertices);
                }
            }
            walks = accepted.clamp(1e-3, HUGE);
        }
        let step = if self.simple().is_some() { TUNED_STEP } else { AUTOMATON_STEP };
        let reached = -vertices * (-walks / vertices).exp_m1();
        let merges =
            self.wanted.merges && self.mode == Mode::Walk && self.selector == Selector::All;
        let (rows, work) = match self.selector {
            Selector::All if merges => (walks.min(merged_rows + 1.0), merged_work * 2.0),
            Selector::All => (walks, visited * 2.0),
            Selector::Shortest(k) => {
                (walks.min(reached * f64::from(k)), visited.min(entries * f64::from(k)))
            }
            Selector::Groups(k) => {
                (walks.min(reached * 3.0 * f64::from(k)), visited.min(entries * f64::from(k)))
            }
            Selector::Cheapest(k) => {
                (walks.min(reached * f64::from(k)), visited.min(entries * f64::from(k)) * 2.0)
            }
            Selector::AllCheapest => (walks.min(reached * 2.0), visited.min(entries) * 2.0),
        };
        let two_sided = match self.selector {
            // The far end cannot tell which steps will pass their checks.
            Selector::All if !self.checks.is_empty() => false,
            Selector::All => !merges || self.longest().is_some_and(|longest| longest <= 4),
            Selector::Cheapest(_) => self.has_safe_costs,
            _ => self.simple().is_some() && !self.selector.weighs(),
        };
        // Listing the paths to each far end on its own never costs less than listing them to all at once.
        let pair_work =
            if two_sided { 4.0 * work.sqrt() + 4.0 * work / vertices } else { work / 2.0 };
        let has_bulk = self.has_bulk_search(reversed)
            && (self.selector != Selector::All
                || self.longest().is_none_or(|longest| u64::from(tallest) <= longest)
                    && tallest != u32::MAX);
        PathEstimate {
            rows,
            cost: 50.0 + work * step,
            pair_rows: rows / vertices,
            pair_cost: 100.0 + pair_work * step,
            bulk_cost: has_bulk.then_some((vertices + entries) * AUTOMATON_STEP),
        }
    }
}
