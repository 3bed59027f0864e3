//! What is known about the elements that pass a variable's own condition.

use std::sync::{Arc, OnceLock};

use crate::{Bitmap, Predicate};

/// The selected elements whose real degrees the estimates use.
const SAMPLE: usize = 128;

/// A set of elements, as a list or as a bitmap.
#[derive(Debug)]
pub struct IdSet {
    bound: usize,
    len: usize,
    list: Option<Vec<u32>>,
    bitmap: OnceLock<Arc<Bitmap>>,
}

impl IdSet {
    /// The set of `ids`, which are all below `bound`.
    pub fn from_ids(bound: usize, mut ids: Vec<u32>) -> Self {
        ids.sort_unstable();
        ids.dedup();
        Self { bound, len: ids.len(), list: Some(ids), bitmap: OnceLock::new() }
    }

    /// The set that `bitmap` holds.
    pub fn from_bitmap(bound: usize, bitmap: Bitmap) -> Self {
        Self { bound, len: bitmap.count(), list: None, bitmap: Arc::new(bitmap).into() }
    }

    /// The number of elements.
    pub fn count(&self) -> usize {
        self.len
    }

    /// Whether `id` is one of them.
    pub fn contains(&self, id: u32) -> bool {
        match (self.bitmap.get(), &self.list) {
            (Some(bitmap), _) => bitmap.contains(id),
            (None, list) => list.as_ref().is_some_and(|list| list.binary_search(&id).is_ok()),
        }
    }

    /// The set as a bitmap. A key look-up that only starts a match never needs one.
    pub fn bitmap(&self) -> Arc<Bitmap> {
        let ids = self.list.iter().flatten().copied();
        Arc::clone(self.bitmap.get_or_init(|| Arc::new(Bitmap::from_ids(self.bound, ids))))
    }

    /// Appends up to `room` elements from `start` on.
    pub fn list_from(&self, start: u32, room: usize, into: &mut Vec<u32>) {
        match &self.list {
            Some(list) => {
                into.extend(list[list.partition_point(|&id| id < start)..].iter().take(room))
            }
            None => into.extend(self.bitmap().ids_from(start).take(room)),
        }
    }

    fn sample(&self) -> Vec<u32> {
        let stride = self.len.div_ceil(SAMPLE).max(1);
        match &self.list {
            Some(list) => list.iter().step_by(stride).copied().collect(),
            None => self.bitmap().every(stride),
        }
    }
}

/// How an operator tells whether an element passes.
#[derive(Clone, Debug)]
pub enum Test {
    /// The condition has run over the whole table, or was a key look-up.
    Known(Arc<IdSet>),
    /// The condition runs on the elements that the match reaches, at so many nanoseconds each.
    Lazy(Arc<dyn Predicate>, f64),
}

/// A condition on one variable.
#[derive(Clone, Debug)]
pub struct Selection {
    /// How to apply it.
    pub test: Test,
    /// The share of the elements that pass.
    pub fraction: f64,
    /// Some that do.
    pub sample: Vec<u32>,
}

impl Selection {
    /// Exactly the elements of `set`.
    pub fn known(set: IdSet) -> Self {
        let fraction = set.len as f64 / set.bound.max(1) as f64;
        Self { fraction, sample: set.sample(), test: Test::Known(Arc::new(set)) }
    }

    /// The elements that pass, where they are known.
    pub fn set(&self) -> Option<&Arc<IdSet>> {
        match &self.test {
            Test::Known(set) => Some(set),
            Test::Lazy(..) => None,
        }
    }
}
