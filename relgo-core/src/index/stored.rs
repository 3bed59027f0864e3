//! The parts of the index as named Arrow arrays, which an engine can save and open again.
//!
//! The names and the meanings of the arrays are a file format: see `docs/scaling.md`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, UInt32Array, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{ArrowPrimitiveType, Float64Type, UInt32Type, UInt64Type};

use super::{Adjacency, Csr, KeyFault, Numbering, References};
use crate::memory::Reservation;
use crate::{Error, Result};

/// Arrays of any lengths, each with a name.
#[derive(Clone, Debug, Default)]
pub struct Arrays(pub Vec<(String, ArrayRef)>);

/// A part that can be saved.
pub trait Stored: Send + Sync + 'static {
    /// All that it holds. The arrays share its buffers where they can.
    fn to_arrays(&self) -> Arrays;

    /// The part that gave `arrays`. It keeps `memory`, which accounts for them.
    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>) -> Result<Self>
    where
        Self: Sized;
}

pub(super) fn missing(name: &str) -> Error {
    Error::Invalid(format!("it has no valid array \"{name}\""))
}

impl Arrays {
    /// The array with this name.
    pub fn get(&self, name: &str) -> Result<&ArrayRef> {
        self.0
            .iter()
            .find(|(stored, _)| stored == name)
            .map(|(_, array)| array)
            .ok_or_else(|| missing(name))
    }

    fn values<T: ArrowPrimitiveType>(&self, name: &str) -> Option<ScalarBuffer<T::Native>> {
        Some(self.get(name).ok()?.as_primitive_opt::<T>()?.values().clone())
    }

    pub(super) fn ids(&self, name: &str) -> Option<ScalarBuffer<u32>> {
        self.values::<UInt32Type>(name)
    }

    pub(super) fn add_ids(&mut self, name: &str, ids: Option<ScalarBuffer<u32>>) {
        self.0
            .extend(ids.map(|ids| (name.to_string(), Arc::new(UInt32Array::new(ids, None)) as _)));
    }

    /// The array with this name, which has `N` numbers.
    pub fn numbers<const N: usize>(&self, name: &str) -> Result<[usize; N]> {
        let numbers =
            self.values::<UInt64Type>(name).and_then(|values| <[u64; N]>::try_from(&*values).ok());
        numbers.map(|numbers| numbers.map(|number| number as usize)).ok_or_else(|| missing(name))
    }

    /// Adds a few numbers.
    pub fn add_numbers(&mut self, name: &str, numbers: &[usize]) {
        let numbers = UInt64Array::from_iter_values(numbers.iter().map(|&number| number as u64));
        self.0.push((name.to_string(), Arc::new(numbers)));
    }
}

impl Stored for Numbering {
    fn to_arrays(&self) -> Arrays {
        let (kind, row) = match self.fault {
            None => (0, 0),
            Some(KeyFault::Null(row)) => (1, row),
            Some(KeyFault::Duplicate(row)) => (2, row),
        };
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[self.count, kind, row]);
        arrays.add_ids("rows", self.rows.clone());
        arrays
    }

    fn from_arrays(arrays: &Arrays, _memory: Box<dyn Reservation>) -> Result<Self> {
        let [count, kind, row] = arrays.numbers("facts")?;
        let fault = match kind {
            0 => None,
            1 => Some(KeyFault::Null(row)),
            _ => Some(KeyFault::Duplicate(row)),
        };
        Ok(Self { count, rows: arrays.ids("rows"), fault, _memory })
    }
}

impl Stored for References {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[self.nulls, self.dangling]);
        arrays.add_ids("first", Some(self.first.clone()));
        arrays.add_ids("next", self.next.clone());
        arrays
    }

    fn from_arrays(arrays: &Arrays, _memory: Box<dyn Reservation>) -> Result<Self> {
        let [nulls, dangling] = arrays.numbers("facts")?;
        let first = arrays.ids("first").ok_or_else(|| missing("first"))?;
        Ok(Self { first, next: arrays.ids("next"), nulls, dangling, _memory })
    }
}

/// Each direction's name, and the column of the EV index that its neighbours may be.
const DIRECTIONS: [(&str, &str); 2] = [("forward", "to"), ("backward", "from")];

impl Stored for Adjacency {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[usize::from(self.undirected)]);
        for (name, ends) in ["from", "to"].iter().zip(self.ends.iter().flatten()) {
            arrays.add_ids(name, Some(ends.whole()));
        }
        for ((name, end), csr) in DIRECTIONS.iter().zip([&self.forward, &self.backward]) {
            let facts = [csr.sources, csr.occupied, csr.max_degree, usize::from(csr.parallel)];
            let (offsets, neighbours, edges) = csr.whole();
            let shared = arrays.ids(end).is_some_and(|ends| ends.ptr_eq(&neighbours));
            arrays.add_numbers(&format!("{name}.facts"), &facts);
            arrays.add_ids(&format!("{name}.offsets"), (!offsets.is_empty()).then_some(offsets));
            arrays.add_ids(&format!("{name}.neighbours"), (!shared).then_some(neighbours));
            arrays.add_ids(&format!("{name}.edges"), edges);
        }
        arrays
    }

    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>) -> Result<Self> {
        let [forward, backward] = DIRECTIONS.map(|(name, end)| {
            let ids = |part: &str| arrays.ids(&format!("{name}.{part}"));
            let neighbours = ids("neighbours").or(arrays.ids(end)).ok_or_else(|| missing(end))?;
            let offsets = ids("offsets").unwrap_or_else(|| Vec::new().into());
            let facts = arrays.numbers(&format!("{name}.facts"))?;
            Ok::<_, Error>(Csr::restored(offsets, neighbours, ids("edges"), facts))
        });
        let ends = arrays.ids("from").zip(arrays.ids("to")).map(<[_; 2]>::from);
        Ok(Self::restored([forward?, backward?], ends, arrays.numbers("facts")? == [1], memory))
    }
}

/// Marks the id of an index that has the same id in every process.
const NAMED: u64 = 1 << 63;

impl Adjacency {
    /// Gives the lists ids that follow from `name`, so that saved counts can refer to them.
    pub fn name(&self, name: u64) {
        self.forward.set_id(NAMED | name << 1);
        self.backward.set_id(NAMED | name << 1 | 1);
    }

    /// How many of GLogue's counts start with these edges.
    pub fn known_counts(&self) -> usize {
        self.forward.counts.lock().len() + self.backward.counts.lock().len()
    }

    /// Those counts, where the other edges are named.
    pub fn counts_to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        for ((name, _), csr) in DIRECTIONS.iter().zip([&self.forward, &self.backward]) {
            let mut counts: Vec<_> = csr.counts.lock().clone().into_iter().collect();
            counts.retain(|(other_ids, _)| other_ids.iter().all(|&id| id == 0 || id & NAMED != 0));
            counts.sort_unstable_by_key(|(other_ids, _)| *other_ids);
            let other_ids =
                UInt64Array::from_iter_values(counts.iter().flat_map(|&(other_ids, _)| other_ids));
            let counts = Float64Array::from_iter_values(counts.iter().map(|&(_, count)| count));
            arrays.0.push((format!("{name}.others"), Arc::new(other_ids)));
            arrays.0.push((format!("{name}.counts"), Arc::new(counts)));
        }
        arrays
    }

    /// Takes in what [`Self::counts_to_arrays`] gave.
    pub fn add_counts(&self, arrays: &Arrays) {
        for ((name, _), csr) in DIRECTIONS.iter().zip([&self.forward, &self.backward]) {
            let other_ids = arrays.values::<UInt64Type>(&format!("{name}.others"));
            let counts = arrays.values::<Float64Type>(&format!("{name}.counts"));
            if let Some((other_ids, counts)) = other_ids.zip(counts) {
                let other_ids = other_ids.as_chunks::<2>().0.iter().copied();
                csr.counts.lock().extend(other_ids.zip(counts.iter().copied()));
            }
        }
    }
}
