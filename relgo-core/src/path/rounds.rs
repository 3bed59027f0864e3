//! Has a depth-first search list its lightest paths first, and stop once no other can win an `ORDER BY ... LIMIT`.
//!
//! Each round follows only the partial paths that can end below a ceiling, and the next raises the ceiling.
//! The rounds together cost a few times what the last one does, and hold no more than one path.

use std::sync::Arc;

use super::PathStep;
use super::dijkstra::Dijkstra;
use super::found::{Report, SearchEnds};
use crate::TraceStep;
use crate::index::NONE;
use crate::operator::{BUDGET, Bar};
use crate::pattern::Ranking;

pub(super) struct Rounds {
    ranking: Ranking,
    bar: Arc<Bar>,
    /// The weight that is left from each vertex, and the far end that it is for. `None` where a path may end anywhere.
    left: Option<(Dijkstra, Option<u32>)>,
    /// Whether `left` has been grown for this search. It must then stay as it is.
    is_ready: bool,
    /// For each step of the path: its weight so far, and the least that it can have in the end.
    weights: Vec<[f64; 2]>,
    /// The ceilings of the last round and of this one.
    floor: f64,
    ceiling: f64,
    /// The least ceiling that would have let this round take one more step.
    beyond: f64,
    /// The steps of the last round and of this one.
    work: [u64; 2],
    reported: u64,
}

impl Rounds {
    pub fn new(step: &PathStep, ranking: &Ranking, bar: &Arc<Bar>) -> Self {
        let left = (step.paired || step.far_filter.is_some()).then(|| {
            let mut left = Dijkstra::towards(&step.program, step.path.vertices, |part, taken| {
                ranking.weights[part.segment as usize][taken.hop as usize].clone()
            });
            let ids = &step.path.end_ids[usize::from(!step.reversed)];
            let ends = step.far_filter.iter().flat_map(|filter| filter.ids_from(0));
            left.begin(ends.map(|id| ids.apply(id)).filter(|&id| id != NONE));
            (left, None)
        });
        let (weights, work) = Default::default();
        let (ranking, bar) = (ranking.clone(), Arc::clone(bar));
        Self {
            ranking,
            bar,
            left,
            is_ready: false,
            weights,
            floor: 0.0,
            ceiling: 0.0,
            beyond: 0.0,
            work,
            reported: 0,
        }
    }

    pub fn begin(&mut self, ends: SearchEnds) {
        if let (Some((left, known)), Some(to)) = (&mut self.left, ends.to)
            && known.replace(to) != Some(to)
        {
            left.begin([to]);
        }
        (self.floor, self.ceiling, self.beyond) = (-1.0, 0.0, f64::INFINITY);
        (self.is_ready, self.work) = (false, [0; 2]);
    }

    /// Works on the bounds for a search from `origin`. Returns whether they are ready.
    pub fn prepare(&mut self, origin: u32, found: &mut dyn Report) -> bool {
        self.is_ready =
            self.is_ready || self.left.as_mut().is_none_or(|left| left.0.grow_past(origin, found));
        self.is_ready
    }

    /// The least that a path of `depth` steps can weigh in the end, if `step` comes next; and its weight so far.
    #[inline(always)]
    fn weigh(&self, depth: usize, step: &TraceStep) -> [f64; 2] {
        let [before, least] = depth.checked_sub(1).map_or([0.0; 2], |last| self.weights[last]);
        let weight =
            before + self.ranking.weights[step.segment as usize][step.hop as usize].of(step.edge);
        let left = self.left.as_ref().map_or(0.0, |left| left.0.at_least(step.vertex));
        [weight, least.max(weight + left)]
    }

    /// Whether this round takes `step` after `depth` others.
    #[inline(always)]
    pub fn takes(&mut self, depth: usize, step: &TraceStep) -> bool {
        let [weight, least] = self.weigh(depth, step);
        self.work[1] += 1;
        if least > self.ceiling {
            self.beyond = self.beyond.min(least);
            return false;
        }
        self.weights.truncate(depth);
        self.weights.push([weight, least]);
        least + self.ranking.offset <= self.bar.get()
    }

    /// Whether no earlier round has had the path of `depth` steps. It then counts as reported.
    pub fn is_new(&mut self, depth: usize, found: &mut dyn Report) -> bool {
        let is_new = depth.checked_sub(1).map_or(0.0, |last| self.weights[last][1]) > self.floor;
        self.reported += u64::from(is_new);
        // A pause lets the reader see the first paths, and lower the bar.
        if is_new && self.reported.is_power_of_two() {
            found.spend(BUDGET);
        }
        is_new
    }

    /// Starts another round, unless it could find nothing that wins.
    pub fn next(&mut self) -> bool {
        if self.beyond.is_infinite() || self.beyond + self.ranking.offset > self.bar.get() {
            return false;
        }
        // The ceiling rises faster for as long as the work does not double.
        let growth = if self.work[1] < 2 * self.work[0] { 2.0 } else { 0.5 };
        let rise = if self.floor > 0.0 { (self.ceiling - self.floor) * growth } else { 0.0 };
        (self.floor, self.ceiling) = (self.ceiling, self.beyond.max(self.ceiling + rise));
        (self.beyond, self.work) = (f64::INFINITY, [self.work[1], 0]);
        true
    }

    pub fn bytes(&self) -> usize {
        self.left.as_ref().map_or(0, |left| left.0.bytes()) + self.weights.capacity() * 16
    }
}
