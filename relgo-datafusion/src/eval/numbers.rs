//! Gives path searches the values of elements as integers that sort as the values do.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, UInt64Array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, UInt64Type};
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::Expr;
use relgo_core::{Chunk, FAILED_NUMBER, NULL_NUMBER, Numbers, float_to_number, number_to_float};

use super::MatchValues;
use super::expression::Expression;
use super::stored_numbers::StoredNumbers;
use crate::logical::Var;

/// How the values of a type become numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NumberKind {
    /// Integers, decimals and times count their units.
    Whole,
    Float,
    /// Only the first bytes are kept, so texts that differ can have one number.
    Text,
}

impl NumberKind {
    pub fn of(data_type: &DataType) -> Option<Self> {
        match data_type {
            DataType::Float32 | DataType::Float64 => Some(Self::Float),
            DataType::Interval(_) => None,
            DataType::Decimal128(..) => Some(Self::Whole),
            _ if data_type.is_integer() || data_type.is_temporal() => Some(Self::Whole),
            _ => data_type.is_string().then_some(Self::Text),
        }
    }

    /// Whether the numbers of a type can be turned back into its values.
    pub fn is_exact(data_type: &DataType) -> bool {
        matches!(Self::of(data_type), Some(Self::Whole | Self::Float))
    }

    /// Numbers that differ by less than this may stand for values in any order. The two zeros of floats differ by 1.
    pub fn blur(self) -> u8 {
        match self {
            Self::Whole => 0,
            Self::Text => 1,
            Self::Float => 2,
        }
    }
}

/// The numbers that a type of whole units can hold. `None` for floats.
pub(crate) fn range_of(data_type: &DataType) -> Option<RangeInclusive<i128>> {
    let bits = 8 * data_type.primitive_width().filter(|_| !data_type.is_floating())?;
    Some(match data_type {
        DataType::Decimal128(digits, _) => {
            let most = 10_i128.pow((*digits).into()) - 1;
            -most..=most
        }
        _ if data_type.is_unsigned_integer() => 0..=(1 << bits) - 1,
        _ => -(1 << (bits - 1))..=(1 << (bits - 1)) - 1,
    })
}

/// Appends the numbers of `array`, whose type has a [`NumberKind`].
pub(crate) fn append_numbers(array: &ArrayRef, into: &mut Vec<i128>) -> Result<()> {
    fn append<T>(
        values: impl IntoIterator<Item = Option<T>>,
        number: impl Fn(T) -> i128,
        into: &mut Vec<i128>,
    ) {
        into.extend(values.into_iter().map(|value| value.map_or(NULL_NUMBER, &number)));
    }
    let of_text = |text: &str| {
        let mut first = [0; 16];
        first.iter_mut().zip(text.bytes()).for_each(|(place, byte)| *place = byte);
        (u128::from_be_bytes(first) >> 1) as i128
    };
    let as_type = |data_type| cast(array, &data_type);
    match array.data_type() {
        DataType::Decimal128(..) => append(array.as_primitive::<Decimal128Type>(), |n| n, into),
        DataType::UInt64 => append(array.as_primitive::<UInt64Type>(), i128::from, into),
        DataType::Float32 | DataType::Float64 => {
            append(as_type(DataType::Float64)?.as_primitive::<Float64Type>(), float_to_number, into)
        }
        text if text.is_string() => {
            append(as_type(DataType::Utf8View)?.as_string_view(), of_text, into)
        }
        _ => append(as_type(DataType::Int64)?.as_primitive::<Int64Type>(), i128::from, into),
    }
    Ok(())
}

/// The values of `numbers`, which are NULL or in the range of `data_type`. That is no text.
pub(crate) fn to_array(numbers: &[i128], data_type: &DataType) -> Result<ArrayRef> {
    let values = numbers.iter().map(|&number| (number != NULL_NUMBER).then_some(number));
    let array: ArrayRef = match data_type {
        DataType::Decimal128(..) => {
            Arc::new(Decimal128Array::from_iter(values).with_data_type(data_type.clone()))
        }
        DataType::UInt64 => Arc::new(UInt64Array::from_iter(values.map(|n| Some(n? as u64)))),
        DataType::Float32 | DataType::Float64 => {
            Arc::new(Float64Array::from_iter(values.map(|n| n.map(number_to_float))))
        }
        _ => Arc::new(Int64Array::from_iter(values.map(|n| Some(n? as i64)))),
    };
    match data_type {
        DataType::Date32 | DataType::Time32(_) => {
            Ok(cast(&cast(&array, &DataType::Int32)?, data_type)?)
        }
        _ => Ok(cast(&array, data_type)?),
    }
}

/// The first error that an expression has had. A search sees only that a value has failed.
pub(crate) type Failure = Arc<OnceLock<Arc<DataFusionError>>>;

#[derive(Debug)]
struct EvaluatedNumbers {
    expression: Expression,
    variables: Vec<Var>,
    failure: Failure,
}

impl EvaluatedNumbers {
    fn try_read(&self, ids: &[&[u32]], into: &mut Vec<i128>) -> Result<()> {
        let width = self.variables.iter().max().map_or(0, |last| last + 1);
        let mut chunk = Chunk { len: ids[0].len(), ..Chunk::new(width) };
        for (&variable, ids) in self.variables.iter().zip(ids) {
            chunk.columns[variable] = ids.to_vec();
        }
        append_numbers(&self.expression.evaluate(&chunk)?, into)
    }
}

impl Numbers for EvaluatedNumbers {
    fn read(&self, ids: &[&[u32]], into: &mut Vec<i128>) {
        match ids[0].len() {
            0 => {}
            rows => match self.try_read(ids, into) {
                Ok(()) => {}
                Err(error) if rows == 1 => {
                    self.failure.get_or_init(|| Arc::new(error));
                    into.push(FAILED_NUMBER);
                }
                // The rows that fail may be on no path that is wanted.
                Err(_) => {
                    for half in [0..rows / 2, rows / 2..rows] {
                        let ids: Vec<_> = ids.iter().map(|ids| &ids[half.clone()]).collect();
                        self.read(&ids, into);
                    }
                }
            },
        }
    }
}

/// `expr`, which has a [`NumberKind`] and reads no more than `variables`. There is at least one of those.
///
/// With a `failure` to put its error in, a value fails only where `expr` does. Without, it may also be one
/// that is hard to work out.
pub(crate) fn numbers(
    match_values: &MatchValues<'_>,
    expr: &Expr,
    variables: &[Var],
    failure: Option<&Failure>,
) -> Result<Arc<dyn Numbers>> {
    let stored =
        match_values.settings.tuned_conditions.then(|| StoredNumbers::new(match_values, expr));
    Ok(match stored.flatten().filter(|stored| failure.is_none() || !stored.can_fail()) {
        Some(stored) => Arc::new(stored),
        None => Arc::new(EvaluatedNumbers {
            expression: Expression::new(match_values, expr)?,
            variables: variables.to_vec(),
            failure: failure.cloned().unwrap_or_default(),
        }),
    })
}
