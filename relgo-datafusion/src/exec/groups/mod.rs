//! Merges the matches of each group into one row, for a reader that groups by values of elements.
//!
//! The groups are found by id. So a value is read once for each element, and a key that identifies one is not hashed.

mod different;
mod keys;

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use parking_lot::Mutex;
use relgo_core::memory::{Pool, Reservation};
use relgo_core::pattern::{Merge, OVERFLOWED_NUMBER};
use relgo_core::{Chunk, NULL_NUMBER, float_to_number, number_to_float};

use different::Different;
use keys::{GroupKey, GroupNumbers};

use super::Execution;
use crate::error::from_core;
use crate::eval::MatchValues;
use crate::eval::carried::overflow;
use crate::eval::numbers::{NumberKind, append_numbers, range_of, to_array};
use crate::logical::Var;

/// With fewer rows than this share of the vertices, a hash table costs less than an array.
const SPARSE: f64 = 1.0 / 32.0;

/// Values are hashed once for each element, which takes a few times as long as it takes DataFusion for a row.
/// That pays where an element has this many rows, and costs little on a table of no more than `FEW_ELEMENTS`.
const ROWS_PER_ELEMENT: f64 = 4.0;
const FEW_ELEMENTS: usize = 1 << 16;

/// How the rows of a match are grouped.
#[derive(Clone, Debug)]
pub(crate) struct Grouping {
    keys: Vec<GroupKey>,
    /// The outputs that are merged, by their positions among all outputs.
    merged: Vec<(usize, Merge)>,
    /// The variable whose different elements are a group's weight, and the number of its ids.
    different: Option<(Var, usize)>,
    /// The bytes that one thread may come to hold.
    pub bytes: f64,
    /// Whether it should be quicker than DataFusion's.
    pub pays: bool,
}

impl Grouping {
    /// For a match of about so many `rows`. `None` unless each output is grouped by, or is a number that merges.
    pub fn new(values: &MatchValues<'_>, rows: f64) -> Option<Self> {
        let (matching, mut merged) = (values.matching, Vec::new());
        for (output, &position) in matching.outputs.iter().enumerate() {
            let Some(merge) = matching.merge_of(position) else { continue };
            merged.push((
                output,
                NumberKind::is_exact(&matching.values[position].data_type).then_some(merge)?,
            ));
        }
        let (mut keys, mut groups, mut pays) = (Vec::new(), 1.0, true);
        for (variable, positions) in matching.grouped_elements(&matching.grouped_outputs())? {
            let read = |&position: &usize| {
                (values.read_of(position), matching.values[position].data_type.clone())
            };
            let read: Vec<_> = positions.iter().map(read).collect();
            let coded = if let [(read, _)] = &read[..] {
                read.of_one_table().map(|(_, all)| Arc::clone(all))
            } else {
                None
            };
            let codes =
                coded.as_ref().and_then(|all| Some(all.dictionary.get()?.as_ref()?.examples.len()));
            let count = codes.unwrap_or(values.spaces[variable].count());
            pays &=
                read.is_empty() || count <= FEW_ELEMENTS || count as f64 * ROWS_PER_ELEMENT <= rows;
            groups *= count as f64;
            let dense = (rows >= count as f64 * SPARSE).then_some(count);
            keys.push(GroupKey {
                variable,
                dense,
                values: read,
                coded: coded.filter(|_| codes.is_some()),
            });
        }
        let different =
            matching.counted_variable().map(|variable| (variable, values.spaces[variable].count()));
        // Estimates can be far too low, so one variable is taken to come with all its elements.
        let groups = if keys.len() > 1 { groups.min(rows * 8.0) } else { groups };
        let bytes = groups * (32 * (keys.len() + merged.len())) as f64
            + different.map_or(0.0, |_| rows * 64.0);
        Some(Self { keys, merged, different, bytes, pays })
    }

    pub fn variables(&self) -> impl Iterator<Item = Var> {
        self.keys.iter().map(|key| key.variable)
    }
}

/// The groups of one thread.
pub(super) struct Groups {
    execution: Arc<Execution>,
    grouping: Grouping,
    numbered: GroupNumbers,
    weights: Vec<u64>,
    different: Option<Different>,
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
            numbered: GroupNumbers::new(&grouping.keys),
            different: grouping.different.map(|(_, bound)| Different::new(bound)),
            weights: Vec::new(),
            numbers: vec![Vec::new(); grouping.merged.len()],
            found: Vec::new(),
            memory: execution.pool.reserve("the groups of an aggregate"),
            grouping,
        })
    }

    /// Finds or makes the groups of the rows of `chunk`, and adds their weights. It makes room for so many `pairs`.
    fn count(&mut self, chunk: &Chunk, pairs: usize) -> Result<()> {
        let groups = (self.weights.len() + chunk.len) * (16 + 32 * self.numbers.len());
        let different = self.different.as_ref().map_or(0, |different| different.bytes(pairs));
        self.memory
            .resize(groups + self.numbered.bytes(chunk.len) + different)
            .map_err(from_core)?;
        self.numbered.find(chunk, &mut self.found)?;
        let count = self.numbered.examples.len;
        self.weights.resize(count, 0);
        self.numbers.iter_mut().for_each(|numbers| numbers.resize(count, NULL_NUMBER));
        if self.different.is_none() {
            for (row, &place) in self.found.iter().enumerate() {
                let weight = &mut self.weights[place as usize];
                *weight = weight.saturating_add(chunk.weight(row));
            }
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
                // A sum starts at zero, so it is never -0.
                let unsigned =
                    |&number: &i128| if number == float_to_number(-0.0) { 0 } else { number };
                let more: Vec<_> = more.iter().map(unsigned).collect();
                merge_into(known, places, &more, |a, b| {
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
        self.count(chunk, chunk.len)?;
        if let Some((different, (variable, _))) =
            self.different.as_mut().zip(self.grouping.different)
        {
            different.add(
                self.found.iter().copied(),
                &chunk.columns[variable][..chunk.len],
                self.weights.len(),
            );
        }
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
            let pairs = other.different.as_ref().map_or(0, |different| different.ids.len());
            self.count(&Chunk { weights: other.weights, ..other.numbered.examples }, pairs)?;
            if let Some((different, more)) = self.different.as_mut().zip(other.different) {
                let groups = more.groups.iter().map(|&group| self.found[group as usize]);
                different.add(groups, &more.ids, self.weights.len());
            }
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
        let count = self.weights.len();
        let weights = self.different.map_or(self.weights, |mut different| different.counts(count));
        Ok((Chunk { weights, ..self.numbered.examples }, merged))
    }
}
