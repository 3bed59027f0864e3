//! Reads the values that stand for all the matches of a row: their least, their greatest or their sum.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::compute::nullif;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, internal_datafusion_err};
use relgo_core::pattern::{Carried, Merge, OVERFLOWED_NUMBER};
use relgo_core::{Chunk, Column, FAILED_NUMBER, NULL_NUMBER, float_to_number, number_to_float};

use super::numbers::{Failure, append_numbers, range_of, to_array};
use super::read::Read;
use crate::logical::{Value, Var};

/// A value that a path search has worked out.
#[derive(Debug)]
pub(crate) struct CarriedValue {
    pub value: Value,
    pub carried: Carried,
    pub trace: Column,
    /// Its position among the carried values of that path.
    pub position: usize,
    pub form: CarriedForm,
    pub failure: Failure,
}

/// What the numbers of a [`CarriedValue`] are.
#[derive(Debug)]
pub(crate) enum CarriedForm {
    /// The value itself.
    Value,
    /// A count, which is 0 where they are NULL.
    Count,
    /// The low 32 bits are an element of this variable, whose value is read in this way.
    Element(Var, Arc<Read>),
}

pub(crate) fn overflow(value: &Value) -> DataFusionError {
    let name = value.name.trim_end_matches('\'');
    exec_datafusion_err!("{name} overflows {}. Cast its argument to DOUBLE", value.data_type)
}

/// The sum of `number` over so many `matches`.
fn repeated(number: i128, matches: u64, data_type: &DataType) -> i128 {
    match data_type.is_floating() {
        _ if matches == 1 || number <= OVERFLOWED_NUMBER => number,
        _ if matches == u64::MAX => OVERFLOWED_NUMBER,
        true => float_to_number(number_to_float(number) * matches as f64),
        false => number
            .checked_mul(matches.into())
            .filter(|sum| range_of(data_type).is_some_and(|range| range.contains(sum)))
            .unwrap_or(OVERFLOWED_NUMBER),
    }
}

impl CarriedValue {
    fn number(&self, chunk: &Chunk, row: usize) -> Result<i128> {
        let all = chunk.carried(self.trace, row);
        let mut number = all[self.position];
        if self.carried.merge == Merge::Total {
            // The steps after the search may have multiplied the weight that it gave the row.
            let (given, now) = (all[all.len() - 1] as u64, chunk.weight(row));
            number = repeated(
                number,
                if now == u64::MAX { now } else { now / given },
                &self.value.data_type,
            );
        }
        match number {
            NULL_NUMBER if matches!(self.form, CarriedForm::Count) => Ok(0),
            OVERFLOWED_NUMBER => Err(overflow(&self.value)),
            FAILED_NUMBER => Err(self.failure.get().map_or_else(
                || internal_datafusion_err!("{} has failed without an error", self.value.name),
                DataFusionError::from,
            )),
            _ => Ok(number),
        }
    }

    pub fn read(&self, chunk: &Chunk) -> Result<ArrayRef> {
        let numbers =
            (0..chunk.len).map(|row| self.number(chunk, row)).collect::<Result<Vec<_>>>()?;
        let CarriedForm::Element(variable, read) = &self.form else {
            return to_array(&numbers, &self.value.data_type);
        };
        // The low bits of NULL are the first element, which exists since the row has a match.
        let values =
            read.read(&Chunk::of(*variable, numbers.iter().map(|&n| n as u32).collect()))?;
        Ok(nullif(
            &values,
            &BooleanArray::from_iter(numbers.iter().map(|&n| Some(n == NULL_NUMBER))),
        )?)
    }
}

/// The sum of `value` over the matches of each row, which all have the one that `each` reads.
pub(super) fn total(value: &Value, wraps: bool, each: &Read, chunk: &Chunk) -> Result<ArrayRef> {
    let (values, mut numbers) = (each.read(chunk)?, Vec::new());
    if chunk.weights.is_empty() {
        return Ok(values);
    }
    append_numbers(&values, &mut numbers)?;
    for (number, &matches) in numbers.iter_mut().zip(&chunk.weights) {
        *number = match wraps && *number != NULL_NUMBER && matches <= i64::MAX as u64 {
            true => (*number as i64).wrapping_mul(matches as i64).into(),
            false => repeated(*number, matches, &value.data_type),
        };
    }
    match numbers.contains(&OVERFLOWED_NUMBER) {
        true => Err(overflow(value)),
        false => to_array(&numbers, &value.data_type),
    }
}
