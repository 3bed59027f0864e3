//! Recognises a pattern that only counts the cycles of four different vertices in an undirected graph.

use std::sync::Arc;

use super::clique::only_lists;
use crate::Pattern;
use crate::index::{Adjacency, Ranked};
use crate::pattern::{Comparison, Condition, PatternVertex, members};

pub(super) struct Square<'a> {
    pub adjacency: &'a Adjacency,
    /// The matches for each cycle.
    pub weight: u64,
}

impl<'a> Square<'a> {
    pub fn of(pattern: &'a Pattern) -> Option<Self> {
        if (pattern.vertices.len(), pattern.edges.len()) != (4, 4) || !pattern.outputs.is_empty() {
            return None;
        }
        let (adjacency, joined) = only_lists(pattern)?;
        let opposite = |vertex: PatternVertex| {
            members(0b1111 & !joined[vertex]).find(|&other| other != vertex)
        };
        if joined.iter().any(|others| others.count_ones() != 2) {
            return None;
        }
        let holds = |condition: &Condition, ids: &[usize; 4]| match *condition {
            Condition::Compare(a, Comparison::Equal, b) => Some(ids[a] == ids[b]),
            Condition::Compare(a, Comparison::Different, b) => Some(ids[a] != ids[b]),
            Condition::Compare(a, Comparison::Less, b) => Some(ids[a] < ids[b]),
            Condition::Compare(a, Comparison::AtMost, b) => Some(ids[a] <= ids[b]),
            Condition::Other(..) => None,
        };
        // There are three cycles on four ids, told apart by the id opposite the lowest. Each must have equally many
        // matches, and no walk that turns back may have one.
        let mut matches = [0; 4];
        for code in 0..256 {
            let ids = [0, 2, 4, 6].map(|shift| code >> shift & 3);
            let is_walk = pattern.edges.iter().all(|edge| ids[edge.ends[0]] != ids[edge.ends[1]]);
            let verdicts: Option<Vec<_>> =
                pattern.conditions.iter().map(|condition| holds(condition, &ids)).collect();
            if is_walk && !verdicts?.contains(&false) {
                let lowest = ids
                    .iter()
                    .position(|&id| id == 0)
                    .filter(|_| (1..4).all(|id| ids.contains(&id)))?;
                matches[ids[opposite(lowest)?]] += 1;
            }
        }
        let weight = matches[1];
        (weight > 0 && matches[1..] == [weight; 3]).then_some(Self { adjacency, weight })
    }

    /// The ranks to search by, if they have been made and no loop makes further matches.
    pub fn ranked(&self) -> Option<&'a Arc<Ranked>> {
        self.adjacency.forward.ranked.get()?.as_ref().filter(|ranked| !ranked.has_loops)
    }
}
