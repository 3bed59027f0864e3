//! Describes what the rest of a query can tell about the paths of a search.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::{FAILED_NUMBER, NULL_NUMBER, Numbers, float_to_number, number_to_float};

/// Stands for a value that is too large for its type.
pub const OVERFLOWED_NUMBER: i128 = i128::MIN + 2;

/// What is read of the paths of a search. By default that may be anything.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    /// Whether paths are told apart only by their ends, their length and `carried`, so that a search may merge them.
    pub merges: bool,
    /// How the lengths of merged paths combine. With `None`, only paths of one length merge.
    pub length: Option<Merge>,
    /// Whether it matters how many paths have been merged.
    pub counts: bool,
    /// The values that the search works out. A path then has these numbers, in this order and
    /// followed by the weight that the search gave it, in place of its steps.
    pub carried: Vec<Carried>,
    /// Whether all that one vertex reaches may be merged, where nothing else reads the far end.
    pub merges_ends: bool,
}

/// How the values of several paths become one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// Their `min`.
    Least,
    /// Their `max`.
    Greatest,
    /// Their `sum`.
    Total,
}

/// How the items along one path become its value. NULLs are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fold {
    /// They merge as paths do.
    By(Merge),
    /// They are multiplied.
    Product,
}

/// One of the three elements of a step, in the order written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepElement {
    /// The vertex before the edge.
    Before,
    /// The edge.
    Edge,
    /// The vertex after it.
    After,
}

/// Where the items of a [`Carried`] value are.
#[derive(Clone, Debug)]
pub enum Items {
    /// At each step over one edge term.
    Along {
        /// The term's segment, and its position among that segment's hops.
        term: (usize, usize),
        /// The variables that an item reads.
        reads: Vec<StepElement>,
        /// How the items combine.
        fold: Fold,
    },
    /// At the first (0) or the last (1) vertex, with the ids of that variable.
    AtEnd(usize),
}

/// A value of a path that a search works out as it goes.
#[derive(Clone, Debug)]
pub struct Carried {
    /// Where its items are.
    pub items: Items,
    /// What they are.
    pub numbers: Arc<dyn Numbers>,
    /// How the values of merged paths combine.
    pub merge: Merge,
    /// The numbers that its type can hold. `None` for floats.
    pub range: Option<RangeInclusive<i128>>,
}

impl Wanted {
    /// Whether it is enough to know that there is a path of some length to some end.
    pub(crate) fn only_reaches(&self) -> bool {
        let is_plain =
            |value: &Carried| matches!(value.items, Items::AtEnd(_)) && value.merge != Merge::Total;
        !self.counts && self.carried.iter().all(is_plain)
    }

    /// Whether a carried value has items along the path.
    pub(crate) fn carries_along(&self) -> bool {
        self.carried.iter().any(|value| matches!(value.items, Items::Along { .. }))
    }

    /// Whether a carried value is one of the first (0) or the last (1) vertex.
    pub(crate) fn carries_end(&self, end: usize) -> bool {
        self.carried.iter().any(|value| matches!(value.items, Items::AtEnd(at) if at == end))
    }
}

/// Whether `number` stands for NULL, a failure or an overflow.
#[inline(always)]
pub(crate) fn is_special(number: i128) -> bool {
    number <= OVERFLOWED_NUMBER
}

impl Carried {
    /// Combines two numbers. A NULL is left out, and a failure or an overflow stays.
    #[inline(always)]
    pub(crate) fn combine(&self, fold: Fold, a: i128, b: i128) -> i128 {
        if is_special(a.min(b)) {
            return if a.min(b) == NULL_NUMBER { a.max(b) } else { a.min(b) };
        }
        // Whole numbers stick at this size, so a product that is too large can still become zero.
        let bounded = |number: i128| number.max(-i128::MAX + 2);
        match (fold, &self.range) {
            (Fold::By(Merge::Least), _) => a.min(b),
            (Fold::By(Merge::Greatest), _) => a.max(b),
            (Fold::By(Merge::Total), Some(_)) => {
                a.checked_add(b).map_or(OVERFLOWED_NUMBER, bounded)
            }
            (Fold::By(Merge::Total), None) => {
                float_to_number(number_to_float(a) + number_to_float(b))
            }
            (Fold::Product, Some(_)) => match (i64::try_from(a), i64::try_from(b)) {
                (Ok(a), Ok(b)) => i128::from(a) * i128::from(b),
                _ => bounded(a.saturating_mul(b)),
            },
            (Fold::Product, None) => float_to_number(number_to_float(a) * number_to_float(b)),
        }
    }

    /// What `paths` paths, each with the value `number`, merge to.
    #[inline(always)]
    pub(crate) fn repeated(&self, number: i128, paths: u64) -> i128 {
        match (self.merge, &self.range) {
            _ if paths == 1 || is_special(number) => number,
            (Merge::Least | Merge::Greatest, _) => number,
            // The count has stuck.
            (Merge::Total, _) if paths == u64::MAX => OVERFLOWED_NUMBER,
            (Merge::Total, Some(_)) => self.combine(Fold::Product, number, paths.into()),
            (Merge::Total, None) => float_to_number(number_to_float(number) * paths as f64),
        }
    }

    /// `number`, or what stands for an overflow if its type cannot hold it.
    #[inline(always)]
    pub(crate) fn checked(&self, number: i128) -> i128 {
        let fits = self.range.as_ref().is_none_or(|range| range.contains(&number));
        if fits || number <= FAILED_NUMBER { number } else { OVERFLOWED_NUMBER }
    }
}
