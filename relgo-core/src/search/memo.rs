//! Remembers the decompositions of a pattern that is planned repeatedly.
//!
//! A decomposition is valid for any pattern with the same outline. It is still a good one while the
//! sizes that it was chosen for hold, whatever parameters or data they now come from.

use std::collections::VecDeque;

use parking_lot::Mutex;

use super::cost::Model;
use super::shape::is_lazy;
use crate::Selection;
use crate::pattern::{Condition, Set, members, only};
use crate::plan::Decomposition;

/// The most decompositions that are kept for one pattern.
const KEPT: usize = 16;
/// A decomposition is not used again once a size has grown or shrunk by this factor.
const DRIFT: f64 = 3.0;
/// Sizes below this are all alike.
const FEW: f64 = 16.0;

/// The decompositions that have been found for one pattern, the newest first.
#[derive(Debug, Default)]
pub struct Memo(Mutex<VecDeque<(Situation, Decomposition)>>);

/// What a search starts from.
#[derive(Debug)]
pub(super) struct Situation {
    /// All that decides which operators are allowed.
    outline: Vec<usize>,
    /// The estimated matches of each vertex, edge and path, and the free memory.
    sizes: Vec<f64>,
}

impl Situation {
    pub fn of(model: &Model) -> Self {
        let (shape, pattern, options) = (model.shape, model.shape.pattern, model.shape.options);
        let bits = |flags: &[bool]| flags.iter().fold(0, |all, &flag| all << 1 | usize::from(flag));
        let kind = |selection: &Option<Selection>| bits(&[selection.is_some(), is_lazy(selection)]);
        let mut outline = vec![
            bits(&[options.intersect, options.adaptive, options.fuse, options.fold]),
            bits(&[options.hash_join, options.glogue, options.sample, options.greedy_first]),
            bits(&[options.tuned_paths, pattern.limited, pattern.wants_distinct]),
            options.threads,
            pattern.duplicates as usize,
            pattern.vertices.len(),
            pattern.edges.len(),
            pattern.paths.len(),
        ];
        let mut add = |numbers: &[usize]| {
            outline.push(numbers.len());
            outline.extend(numbers);
        };
        add(&pattern.outputs);
        pattern.vertices.iter().for_each(|vertex| add(&[vertex.column, kind(&vertex.selection)]));
        for edge in &pattern.edges {
            let lists = &edge.adjacency;
            let facts = [lists.forward.parallel, lists.backward.parallel, lists.ends.is_some()];
            add(&[edge.column, edge.role as usize, kind(&edge.selection), bits(&facts)]);
            add(&edge.ends);
            add(edge.private.as_slice());
        }
        for path in &pattern.paths {
            add(&path.ends);
            add(&path.context);
            add(&path.writes().collect::<Vec<_>>());
        }
        for condition in &pattern.conditions {
            match condition {
                Condition::Compare(a, comparison, b) => add(&[*comparison as usize, *a, *b]),
                Condition::Other(_, columns) => add(&[&[usize::MAX], &columns[..]].concat()),
            }
        }
        let edges = pattern.edges.iter().map(|edge| only(edge.ends[0]) | only(edge.ends[1]));
        let parts = members(shape.all).map(only).chain(edges).chain(shape.paths.iter().copied());
        let sizes = parts.map(|set: Set| model.estimates.growth(0, set & shape.all));
        Self { outline, sizes: sizes.chain([options.memory]).map(|size| size.max(FEW)).collect() }
    }

    fn is_like(&self, other: &Self) -> bool {
        let is_near = |(a, b): (&f64, &f64)| a.max(*b) <= a.min(*b) * DRIFT;
        self.outline == other.outline && self.sizes.iter().zip(&other.sizes).all(is_near)
    }
}

impl Memo {
    pub(super) fn recall(&self, now: &Situation) -> Option<Decomposition> {
        self.0.lock().iter().find(|(then, _)| then.is_like(now)).map(|(_, known)| known.clone())
    }

    pub(super) fn keep(&self, situation: Situation, decomposition: Decomposition) {
        let mut known = self.0.lock();
        known.truncate(KEPT - 1);
        known.push_front((situation, decomposition));
    }
}
