//! Finds out where the walks of a path cannot repeat anything, so that its mode costs nothing.

use std::sync::Arc;

use super::{Check, Hop, Inequality, Mode, Path, Selector};
use crate::index::{Edges, Heights};
use crate::{Result, Work};

/// Paths of up to this many edges gain nothing from heights.
const SHORT: u64 = 4;
/// Beyond this many edges, paths are worth heights that no later query can use.
const LONG: u64 = 8;

impl Path {
    fn hops(&self) -> impl Iterator<Item = &Hop> {
        self.segments.iter().flat_map(|segment| &segment.hops)
    }

    /// The edges of all its terms, each set once.
    fn edge_sets(&self, reversed: bool, is_filtered: bool) -> Vec<Edges> {
        let mut sets: Vec<Edges> = Vec::new();
        for hop in self.hops() {
            let lists = if reversed { hop.adjacency.reversed() } else { hop.adjacency.clone() };
            if !sets.iter().any(|set| Arc::ptr_eq(&set.0, &lists.forward) && set.2.is_none()) {
                let filter = hop.edge.filter.clone().filter(|_| is_filtered);
                sets.push((lists.forward, lists.backward, filter));
            }
        }
        sets
    }

    /// Whether each edge must have a greater value than the one before it, or each a smaller one.
    fn always_moves_on(&self) -> bool {
        let ([segment], Some(hop)) = (&self.segments[..], self.hops().next()) else { return false };
        let is_strict = |check: &Check| {
            let Some(Inequality { sides: [first, second], holds, .. }) = &check.inequality else {
                return false;
            };
            !holds[1]
                && !check.earlier.is_empty()
                && Arc::ptr_eq(&first.1, &second.1)
                && check.reads == [hop.edge.column]
        };
        segment.hops.len() == 1 && self.checks.iter().any(is_strict)
    }

    /// Whether it is one edge term of which no vertex has two, in one of its directions, and costs play no part.
    fn is_to_one(&self) -> bool {
        let is_to_one = |hop: &Hop| {
            hop.adjacency.forward.max_degree.min(hop.adjacency.backward.max_degree) <= 1
        };
        !self.selector.weighs() && self.simple().is_some_and(|(hop, ..)| is_to_one(hop))
    }

    /// Whether, beside that, it has no cycle. One path at most then joins two vertices, whatever its mode or selector.
    pub(crate) fn is_forest(&self) -> bool {
        self.is_to_one() && self.heights.as_ref().is_some_and(|heights| !heights[0].has_cycle())
    }

    /// Whether heights help enough to be worked out for this query alone.
    fn is_worth_own_heights(&self) -> bool {
        self.longest().is_none_or(|longest| longest > LONG)
            && (self.mode != Mode::Walk
                || self.checks.is_empty() && self.hops().all(|hop| hop.edge.filter.is_none()))
    }

    /// About how many edges [`Self::study_cycles`] reads.
    pub fn work_to_study(&self) -> usize {
        let is_kept = matches!(&self.edge_sets(false, self.is_worth_own_heights())[..], [(csr, _, None)] if csr.heights.get().is_some());
        if is_kept || !self.gains_from_heights(false) { 0 } else { self.edges }
    }

    fn gains_from_heights(&self, is_eager: bool) -> bool {
        // One shortest or cheapest walk over a single term repeats nothing by itself.
        let selects_walks = self.mode == Mode::Walk
            || (matches!(self.selector, Selector::Shortest(1) | Selector::Cheapest(1))
                && matches!(self.simple(), Some((_, ..=1, _))));
        (is_eager || self.longest().is_none_or(|longest| longest > SHORT))
            && (self.selector == Selector::All || !selects_walks || self.is_to_one())
            && self.hops().next().is_some()
            && !self.hops().any(|hop| hop.adjacency.undirected)
    }

    /// Finds its heights, if they are of use or it `is_eager`. Makes it a `WALK` if no walk could repeat what its mode forbids.
    pub fn study_cycles(&mut self, is_eager: bool, work: &Work) -> Result<()> {
        if self.mode == Mode::Trail && self.always_moves_on() {
            self.mode = Mode::Walk;
        }
        let is_thorough = is_eager || self.is_worth_own_heights();
        if !self.gains_from_heights(is_eager)
            || (self.edge_sets(false, false).len() > 1 && !is_thorough)
        {
            return Ok(());
        }
        let find = |is_filtered: bool| -> Result<_> {
            let of = |reversed| Heights::of(&self.edge_sets(reversed, is_filtered), work);
            Ok([of(false)?, of(true)?])
        };
        let mut heights = find(false)?;
        if heights[0].has_cycle() && is_thorough && self.hops().any(|hop| hop.edge.filter.is_some())
        {
            heights = find(true)?;
        }
        if !heights[0].has_cycle() {
            self.mode = Mode::Walk;
        }
        self.heights = Some(heights);
        Ok(())
    }
}
