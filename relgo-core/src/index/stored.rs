//! The parts of the index as named Arrow arrays, which an engine can save and open again.
//!
//! The names and the meanings of the arrays are a file format: see `docs/index-format.md`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{ArrowPrimitiveType, UInt32Type, UInt64Type};

use super::reference_patch::Unmatched;
use super::{Checks, Ends, Ids, KeyFault, Numbering, References, Root};
use crate::memory::Reservation;
use crate::{Error, Result, Work};

/// Starts the names of the arrays that may differ between two parts with one root.
pub const PATCH: &str = "patch.";

/// Arrays of any lengths, each with a name.
#[derive(Clone, Debug, Default)]
pub struct Arrays {
    /// They may not have been verified.
    pub named: Vec<(String, ArrayRef)>,
    /// Set where they lie in a file whose blocks have yet to be verified.
    pub checks: Option<Arc<Checks>>,
}

/// A part that can be saved.
pub trait Stored: Send + Sync + 'static {
    /// All that it holds. The arrays share its buffers where they can.
    fn to_arrays(&self) -> Arrays;

    /// The part that gave `arrays`. It keeps `memory`, which accounts for them.
    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>, work: &Work) -> Result<Self>
    where
        Self: Sized;

    /// Parts with one root differ only in the arrays whose names start with [`PATCH`].
    fn root(&self) -> Option<Root> {
        None
    }
}

pub(super) const OPENING: &str = "the patch of a saved index";

pub(super) fn missing(name: &str) -> Error {
    Error::Invalid(format!("it has no valid array \"{name}\""))
}

fn verify_all(data: &arrow::array::ArrayData, checks: &Checks) {
    let nulls = data.nulls().map(|nulls| nulls.buffer());
    data.buffers().iter().chain(nulls).for_each(|buffer| checks.verify(buffer));
    data.child_data().iter().for_each(|child| verify_all(child, checks));
}

impl Checks {
    /// [`Self::verify`] for all the buffers of `array`.
    pub fn verify_array(&self, array: &ArrayRef) {
        verify_all(&array.to_data(), self);
    }
}

impl Arrays {
    /// The array with this name, which the caller has to verify.
    pub fn unverified(&self, name: &str) -> Result<&ArrayRef> {
        let found = self.named.iter().find(|(stored, _)| stored == name);
        found.map(|(_, array)| array).ok_or_else(|| missing(name))
    }

    /// The array with this name.
    pub fn get(&self, name: &str) -> Result<&ArrayRef> {
        self.unverified(name)
            .inspect(|array| self.checks.iter().for_each(|checks| checks.verify_array(array)))
    }

    /// Adds an array.
    pub fn add(&mut self, name: &str, array: ArrayRef) {
        self.named.push((name.to_string(), array));
    }

    pub(super) fn values<T: ArrowPrimitiveType>(
        &self,
        name: &str,
    ) -> Option<ScalarBuffer<T::Native>> {
        Some(self.get(name).ok()?.as_primitive_opt::<T>()?.values().clone())
    }

    pub(super) fn ids(&self, name: &str) -> Option<Ids> {
        let ids = self.unverified(name).ok()?.as_primitive_opt::<UInt32Type>()?;
        Some(Ids::saved(ids.values().clone(), self.checks.clone()))
    }

    /// The ids with this name, or none.
    pub(super) fn few_ids(&self, name: &str) -> Vec<u32> {
        self.values::<UInt32Type>(name).map(|ids| ids.to_vec()).unwrap_or_default()
    }

    /// Ids that lie in a file are added as they are. Whoever writes them has to verify them.
    pub(super) fn add_ids(&mut self, name: &str, ids: Option<&Ids>) {
        if let Some(ids) = ids {
            self.checks = self.checks.take().or_else(|| ids.checks().cloned());
            self.add(name, Arc::new(UInt32Array::new(ids.unverified().clone(), None)));
        }
    }

    pub(super) fn add_few_ids(&mut self, name: &str, ids: &[u32]) {
        self.add_ids(name, (!ids.is_empty()).then(|| ids.to_vec().into()).as_ref());
    }

    /// The array with this name, which has `N` numbers.
    pub fn numbers<const N: usize>(&self, name: &str) -> Result<[usize; N]> {
        let numbers =
            self.values::<UInt64Type>(name).and_then(|values| <[u64; N]>::try_from(&*values).ok());
        numbers.map(|numbers| numbers.map(|number| number as usize)).ok_or_else(|| missing(name))
    }

    /// Adds a few numbers.
    pub fn add_numbers(&mut self, name: &str, numbers: &[usize]) {
        self.add(
            name,
            Arc::new(UInt64Array::from_iter_values(numbers.iter().map(|&number| number as u64))),
        );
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
        arrays.add_numbers("facts", &[self.settled, kind, row]);
        arrays.add_ids("rows", self.rows.as_ref());
        arrays.add_numbers("patch.facts", &[self.count]);
        arrays
    }

    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>, _work: &Work) -> Result<Self> {
        let [settled, kind, row] = arrays.numbers("facts")?;
        let [count] = arrays.numbers("patch.facts").unwrap_or([settled]);
        let fault = match kind {
            0 => None,
            1 => Some(KeyFault::Null(row)),
            _ => Some(KeyFault::Duplicate(row)),
        };
        let (rows, later, root) = (arrays.ids("rows"), Arc::default(), Root::fresh());
        Ok(Self { count, settled, rows, fault, later, root, _memory: memory.into() })
    }

    fn root(&self) -> Option<Root> {
        Some(self.root)
    }
}

const ENDS_PATCH: [&str; 3] = ["patch.changed", "patch.first", "patch.appended"];

impl Stored for References {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_ids("first", Some(&self.first.built));
        arrays.add_ids("next", self.next.clone().map(Ids::from).as_ref());
        arrays.add_numbers("digest", &[self.first.digest() as usize]);
        arrays.add_numbers("patch.facts", &[self.nulls, self.dangling, self.gaps]);
        self.keys.inspect(|keys| arrays.add_numbers("patch.keys", keys));
        ENDS_PATCH
            .iter()
            .zip(self.first.patch())
            .for_each(|(name, ids)| arrays.add_few_ids(name, ids));
        if let Some(unmatched) = &self.unmatched {
            arrays.add_few_ids("patch.dangling", &unmatched.ids);
            for (column, values) in unmatched.values.iter().enumerate() {
                arrays.add(&format!("patch.dangling.{column}"), Arc::clone(values));
            }
        }
        arrays
    }

    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>, work: &Work) -> Result<Self> {
        let in_format_1 = |_| arrays.numbers("facts").map(|[nulls, dangling]| [nulls, dangling, 0]);
        let [nulls, dangling, gaps] = arrays.numbers("patch.facts").or_else(in_format_1)?;
        let mut first = Ends::of(arrays.ids("first").ok_or_else(|| missing("first"))?);
        if let Ok([digest]) = arrays.numbers("digest") {
            first = first.with_digest(digest as u64);
        }
        let ids = arrays.few_ids("patch.dangling");
        // A copy, since a slice of the file counts as all of it.
        let column = |column| {
            let values = arrays.get(&format!("patch.dangling.{column}")).ok()?;
            let copy = arrow::compute::take(
                values,
                &UInt32Array::from_iter_values(0..values.len() as u32),
                None,
            )
            .ok()?;
            Some(
                copy.as_string_view_opt()
                    .map_or_else(|| Arc::clone(&copy), |texts| Arc::new(texts.gc()) as _),
            )
        };
        let is_kept = (1..=work.pool.free_bytes() / 1024).contains(&ids.len());
        let unmatched =
            is_kept.then(|| Unmatched::new(ids, (0..).map_while(column).collect(), OPENING, work));
        Ok(Self {
            first: first.with_patch(ENDS_PATCH.map(|name| arrays.few_ids(name)), OPENING, work)?,
            next: arrays.values::<UInt32Type>("next"),
            nulls,
            dangling,
            keys: arrays.numbers("patch.keys").ok(),
            gaps,
            unmatched: unmatched.transpose()?,
            _memory: memory.into(),
        })
    }

    fn root(&self) -> Option<Root> {
        Some(self.first.root)
    }
}
