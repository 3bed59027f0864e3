//! What a scan shows of a column's values, as hashes.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use datafusion::error::Result;
use foldhash::quality::FixedState;

/// How many different values of a column are looked for in a key.
const SAMPLE: usize = 256;

/// The hash of each value. An integer has the same one in every type, and as text.
pub(super) fn hashes(column: &ArrayRef) -> Result<Vec<Option<u64>>> {
    let hasher = FixedState::default();
    let of_integer = |value: i128| hasher.hash_one(value);
    let of_text = |text: &str| match text.parse::<i128>() {
        Ok(value)
            if !text.starts_with('+')
                && !text.starts_with("-0")
                && (text.len() == 1 || !text.starts_with('0')) =>
        {
            of_integer(value)
        }
        _ => hasher.hash_one(text),
    };
    Ok(match column.data_type() {
        DataType::Dictionary(_, values) => return hashes(&cast(column, values)?),
        DataType::Int64 => column
            .as_primitive::<Int64Type>()
            .iter()
            .map(|value| value.map(|value| of_integer(value.into())))
            .collect(),
        DataType::Float64 => {
            let of_float = |value: f64| {
                if value.fract() == 0.0 {
                    of_integer(value as i128)
                } else {
                    hasher.hash_one(value.to_bits())
                }
            };
            column.as_primitive::<Float64Type>().iter().map(|value| value.map(of_float)).collect()
        }
        text if text.is_string() => cast(column, &DataType::Utf8View)?
            .as_string_view()
            .iter()
            .map(|text| text.map(of_text))
            .collect(),
        number if number.is_numeric() => cast(column, &DataType::Decimal128(38, 0))?
            .as_primitive::<Decimal128Type>()
            .iter()
            .map(|value| value.map(of_integer))
            .collect(),
        _ => cast(column, &DataType::LargeBinary)?
            .as_binary::<i64>()
            .iter()
            .map(|bytes| bytes.map(|bytes| hasher.hash_one(bytes)))
            .collect(),
    })
}

/// The values with the lowest hashes. They are a fair sample, and the same one in every column that has them.
#[derive(Debug, Default)]
pub(super) struct Sample {
    /// The rows that are not NULL.
    pub values: usize,
    /// Each with its number of rows.
    lowest: BTreeMap<u64, usize>,
    /// Once the sample is full, its highest hash.
    bound: Option<u64>,
}

impl Sample {
    pub fn add(&mut self, hashes: &[Option<u64>]) {
        for &hash in hashes.iter().flatten() {
            self.values += 1;
            if self.bound.is_none_or(|bound| hash <= bound) {
                *self.lowest.entry(hash).or_default() += 1;
                if self.lowest.len() > SAMPLE {
                    self.lowest.pop_last();
                    self.bound = self.lowest.keys().next_back().copied();
                }
            }
        }
    }

    /// The number of different values. It is an estimate for more than the sample holds.
    pub fn distinct(&self) -> usize {
        let estimate = |bound: u64| ((SAMPLE - 1) as f64 * u64::MAX as f64 / bound as f64) as usize;
        match self.bound {
            Some(_) if !self.has_repeats() => self.values,
            Some(bound) => estimate(bound).clamp(SAMPLE, self.values),
            None => self.lowest.len(),
        }
    }

    pub fn has_repeats(&self) -> bool {
        self.lowest.values().any(|&rows| rows > 1)
    }

    /// All the different values, if the sample has them all.
    pub fn whole(&self) -> Option<impl Iterator<Item = u64>> {
        self.bound.is_none().then(|| self.lowest.keys().copied())
    }

    /// Whether the samples alone show that `key` lacks nearly all of these values.
    pub fn is_far_from(&self, key: &Self) -> bool {
        const TELLING: usize = 12;
        let comparable = self.lowest.range(..=key.bound.unwrap_or(u64::MAX)).take(TELLING);
        comparable.take_while(|(hash, _)| !key.lowest.contains_key(hash)).count()
            == TELLING.min(self.lowest.len())
    }

    /// The share of the sampled rows whose value passes `test`.
    pub fn share(&self, test: impl Fn(u64) -> bool) -> f64 {
        let (passed, all) = self.lowest.iter().fold((0, 0), |(passed, all), (&hash, &rows)| {
            (passed + if test(hash) { rows } else { 0 }, all + rows)
        });
        passed as f64 / all.max(1) as f64
    }

    /// Whether it has a good part of its values in common with `other`.
    pub fn overlaps(&self, other: &Self) -> bool {
        let common = self.lowest.keys().filter(|hash| other.lowest.contains_key(hash)).count();
        common > 0 && common * 5 >= self.lowest.len().min(other.lowest.len())
    }
}
