//! Merges the matches of each vertex into one row, for a reader that groups by that vertex.
//!
//! The groups are found by id, so the properties of a vertex are read once for its group and never hashed.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use foldhash::HashMap;
use parking_lot::Mutex;
use relgo_core::memory::{Pool, Reservation};
use relgo_core::pattern::{Merge, OVERFLOWED_NUMBER};
use relgo_core::{Chunk, NULL_NUMBER, float_to_number, number_to_float};

use super::Execution;
use crate::error::from_core;
use crate::eval::MatchValues;
use crate::eval::carried::overflow;
use crate::eval::numbers::{NumberKind, append_numbers, range_of, to_array};
use crate::logical::{ValueKind, Var};

/// With fewer rows than this share of the vertices, a hash table costs less than an array.
const SPARSE: f64 = 1.0 / 32.0;

/// How the rows of a match are grouped.
#[derive(Clone, Debug)]
pub(crate) struct Grouping {
    pub variable: Var,
    /// The number of its ids, if they get a place each.
    dense: Option<usize>,
    /// The outputs that are merged, by their positions among all outputs.
    merged: Vec<(usize, Merge)>,
    /// The bytes that one thread may come to hold.
    pub bytes: f64,
}

impl Grouping {
    /// For a match of about so many `rows`. `None` unless all outputs are about one element, or are numbers that merge.
    pub fn new(values: &MatchValues<'_>, rows: f64) -> Option<Self> {
        let (matching, mut merged, mut keys) = (values.matching, Vec::new(), Vec::new());
        for (output, &position) in matching.outputs.iter().enumerate() {
            let value = &matching.values[position];
            match (matching.merge_of(position), &value.kind) {
                (Some(_), _) if !NumberKind::is_exact(&value.data_type) => return None,
                (Some(merge), _) => merged.push((output, merge)),
                (None, ValueKind::Weight) => {}
                (None, _) => keys.push(position),
            }
        }
        let [variable] = matching.reads(&keys)[..] else { return None };
        let count = values.spaces[variable].count();
        Some(Self {
            variable,
            dense: (rows >= count as f64 * SPARSE).then_some(count),
            bytes: count as f64 * (32 + 32 * merged.len()) as f64,
            merged,
        })
    }
}

enum Places {
    /// One more than the place of each id, or 0.
    Dense(Vec<u32>),
    Sparse(HashMap<u32, u32>),
}

/// The groups of one thread.
pub(super) struct Groups {
    execution: Arc<Execution>,
    grouping: Grouping,
    places: Places,
    ids: Vec<u32>,
    weights: Vec<u64>,
    /// For each merged output, a number for each group.
    numbers: Vec<Vec<i128>>,
    /// The group of each row that is being added.
    found: Vec<u32>,
    memory: Box<dyn Reservation>,
}

/// The groups of the threads that have finished, and how many have not.
pub(super) type FinishedGroups = Arc<Mutex<(Option<Groups>, usize)>>;

/// The groups as rows, with the values of those outputs that are merged.
pub(super) type GroupRows = (Chunk, Vec<(usize, ArrayRef)>);

#[inline(always)]
fn merge_into(
    known: &mut [i128],
    places: &[u32],
    more: &[i128],
    merge: impl Fn(i128, i128) -> i128,
) {
    for (&place, &more) in places.iter().zip(more) {
        let known = &mut known[place as usize];
        *known = match (*known).min(more) {
            NULL_NUMBER => (*known).max(more),
            _ => merge(*known, more),
        };
    }
}

impl Groups {
    pub fn new(execution: &Arc<Execution>) -> Option<Self> {
        let grouping = execution.grouping.clone()?;
        Some(Self {
            execution: Arc::clone(execution),
            places: Places::Sparse(HashMap::default()),
            ids: Vec::new(),
            weights: Vec::new(),
            numbers: vec![Vec::new(); grouping.merged.len()],
            found: Vec::new(),
            memory: execution.pool.reserve("the groups of an aggregate"),
            grouping,
        })
    }

    /// Finds or makes the groups of `ids`, and adds `weights` to them. Those are 1 if there are none.
    fn count(&mut self, ids: &[u32], weights: &[u64]) -> Result<()> {
        let (groups, found) = (&mut self.ids, &mut self.found);
        let bytes_per_group = 2 * (28 + 16 * self.numbers.len());
        let bytes =
            (groups.len() + ids.len()) * bytes_per_group + 4 * self.grouping.dense.unwrap_or(0);
        self.memory.resize(bytes).map_err(from_core)?;
        if let (Some(count), Places::Sparse(_)) = (self.grouping.dense, &self.places) {
            self.places = Places::Dense(vec![0; count]);
        }
        let mut place_of = |id: u32, known: &mut u32| {
            if *known == 0 {
                groups.push(id);
                *known = groups.len() as u32;
            }
            *known - 1
        };
        found.clear();
        match &mut self.places {
            Places::Dense(places) => {
                found.extend(ids.iter().map(|&id| place_of(id, &mut places[id as usize])))
            }
            Places::Sparse(places) => {
                found.extend(ids.iter().map(|&id| place_of(id, places.entry(id).or_default())))
            }
        }
        self.weights.resize(groups.len(), 0);
        self.numbers.iter_mut().for_each(|numbers| numbers.resize(groups.len(), NULL_NUMBER));
        for (row, &place) in found.iter().enumerate() {
            let weight = &mut self.weights[place as usize];
            *weight = weight.saturating_add(weights.get(row).copied().unwrap_or(1));
        }
        Ok(())
    }

    /// Merges `more`, which has a number for each row that was counted last, into the output at `index`.
    fn merge(&mut self, index: usize, more: &[i128]) {
        let ((output, merge), matching) = (self.grouping.merged[index], &self.execution.matching);
        let (known, places) = (&mut self.numbers[index], &self.found);
        match merge {
            Merge::Least => merge_into(known, places, more, i128::min),
            Merge::Greatest => merge_into(known, places, more, i128::max),
            Merge::Total if matching.values[matching.outputs[output]].data_type.is_floating() => {
                merge_into(known, places, more, |a, b| {
                    float_to_number(number_to_float(a) + number_to_float(b))
                })
            }
            Merge::Total => merge_into(known, places, more, |a, b| {
                let sum = a.checked_add(b).filter(|_| a.min(b) != OVERFLOWED_NUMBER);
                sum.map_or(OVERFLOWED_NUMBER, |sum| sum.max(OVERFLOWED_NUMBER))
            }),
        }
    }

    pub fn add(&mut self, chunk: &Chunk) -> Result<()> {
        self.count(&chunk.columns[self.grouping.variable][..chunk.len], &chunk.weights)?;
        let mut more = Vec::new();
        for index in 0..self.numbers.len() {
            more.clear();
            append_numbers(
                &self.execution.outputs[self.grouping.merged[index].0].read(chunk)?,
                &mut more,
            )?;
            self.merge(index, &more);
        }
        Ok(())
    }

    /// Hands its groups in. The last thread to do so gets those of all.
    pub fn finish(mut self, finished: &FinishedGroups) -> Result<GroupRows> {
        loop {
            let mut finished = finished.lock();
            let Some(other) = finished.0.take() else {
                finished.1 -= 1;
                if finished.1 == 0 {
                    break;
                }
                finished.0 = Some(self);
                return Ok(GroupRows::default());
            };
            drop(finished);
            self.count(&other.ids, &other.weights)?;
            other.numbers.iter().enumerate().for_each(|(index, more)| self.merge(index, more));
        }
        let (matching, mut merged) = (&self.execution.matching, Vec::new());
        for (&(output, _), numbers) in self.grouping.merged.iter().zip(&self.numbers) {
            let value = &matching.values[matching.outputs[output]];
            let range = range_of(&value.data_type).filter(|_| !matching.lets_sum_wrap(value));
            let fits = |number: &i128| {
                *number == NULL_NUMBER || range.as_ref().is_none_or(|range| range.contains(number))
            };
            if !numbers.iter().all(fits) {
                return Err(overflow(value));
            }
            merged.push((output, to_array(numbers, &value.data_type)?));
        }
        Ok((Chunk { weights: self.weights, ..Chunk::of(self.grouping.variable, self.ids) }, merged))
    }
}
