//! Reads a property as [`Numbers`] in place, with a constant added or multiplied.
//!
//! A path search reads a few values at a time, where making Arrow arrays would be most of the work.

use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::kernel::prefetch;
use relgo_core::{FAILED_NUMBER, NULL_NUMBER, Numbers, float_to_number, number_to_float};

use super::MatchValues;
use super::gather::{FEW_TABLES, native, table_of};
use super::numbers::{NumberKind, append_numbers, range_of};
use super::read::{Read, Source};
use crate::graph::types::keeps_order;

const NANOS_PER_DAY: i128 = 86_400_000_000_000;

#[derive(Debug)]
enum NativeValues {
    Narrow(ScalarBuffer<i32>),
    Wide(ScalarBuffer<i64>),
    Float(ScalarBuffer<f64>),
    Decimal(ScalarBuffer<i128>),
}

impl NativeValues {
    fn of(array: &ArrayRef) -> Option<Self> {
        let data_type = array.data_type();
        match (NumberKind::of(data_type)?, data_type.primitive_width()?) {
            _ if data_type.is_unsigned_integer() => None,
            (NumberKind::Whole, 4) => Some(Self::Narrow(native(array))),
            (NumberKind::Whole, 8) => Some(Self::Wide(native(array))),
            (NumberKind::Whole, 16) => Some(Self::Decimal(native(array))),
            (NumberKind::Float, 8) => Some(Self::Float(native(array))),
            _ => None,
        }
    }

    #[inline(always)]
    fn append(&self, rows: impl Iterator<Item = usize>, into: &mut Vec<i128>) {
        match self {
            Self::Narrow(values) => into.extend(rows.map(|row| i128::from(values[row]))),
            Self::Wide(values) => into.extend(rows.map(|row| i128::from(values[row]))),
            Self::Float(values) => into.extend(rows.map(|row| float_to_number(values[row]))),
            Self::Decimal(values) => into.extend(rows.map(|row| values[row])),
        }
    }
}

/// What is done to a value that has been read.
#[derive(Debug)]
enum Arithmetic {
    /// A sum outside the range fails.
    Add(i128, RangeInclusive<i128>),
    ToFloat,
    AddFloat(f64),
    Multiply(f64),
}

impl Arithmetic {
    /// For a value of `data_type`, `op` and then `constant`.
    fn new(data_type: &DataType, op: Operator, constant: &ScalarValue) -> Option<Self> {
        let sign: i8 = match (op, constant) {
            (Operator::Multiply, &ScalarValue::Float64(factor)) => {
                return factor.map(Self::Multiply);
            }
            (Operator::Plus, _) => 1,
            (Operator::Minus, _) => -1,
            _ => return None,
        };
        let units = match (data_type, constant) {
            (DataType::Float64, &ScalarValue::Float64(added)) => {
                return Some(Self::AddFloat(added? * f64::from(sign)));
            }
            (_, ScalarValue::IntervalMonthDayNano(Some(span))) if span.months == 0 => {
                let unit = match data_type {
                    DataType::Date32 if span.nanoseconds == 0 => NANOS_PER_DAY,
                    // In a time zone, days differ in length.
                    DataType::Timestamp(_, Some(_)) if span.days != 0 => return None,
                    DataType::Timestamp(TimeUnit::Second, _) => 1_000_000_000,
                    DataType::Timestamp(TimeUnit::Millisecond, _) => 1_000_000,
                    DataType::Timestamp(TimeUnit::Microsecond, _) => 1000,
                    DataType::Timestamp(TimeUnit::Nanosecond, _) => 1,
                    _ => return None,
                };
                let nanos = i128::from(span.days) * NANOS_PER_DAY + i128::from(span.nanoseconds);
                (nanos % unit == 0).then_some(nanos / unit)?
            }
            _ if data_type.is_integer() && constant.data_type() == *data_type => {
                units_of(constant)?
            }
            _ => return None,
        };
        Some(Self::Add(units * i128::from(sign), range_of(data_type)?))
    }

    #[inline(always)]
    fn apply(&self, number: i128) -> i128 {
        match self {
            _ if number <= FAILED_NUMBER => number,
            Self::Add(added, range) if range.contains(&(number + added)) => number + added,
            Self::Add(..) => FAILED_NUMBER,
            Self::ToFloat => float_to_number(number as i64 as f64),
            Self::AddFloat(added) => float_to_number(number_to_float(number) + added),
            Self::Multiply(factor) => float_to_number(number_to_float(number) * factor),
        }
    }
}

/// The number of a constant that counts whole units, unless it is NULL.
pub(crate) fn units_of(constant: &ScalarValue) -> Option<i128> {
    NumberKind::of(&constant.data_type()).filter(|kind| *kind == NumberKind::Whole)?;
    let mut numbers = Vec::new();
    append_numbers(&constant.to_array().ok()?, &mut numbers).ok()?;
    numbers.pop().filter(|&number| number != NULL_NUMBER)
}

#[derive(Debug)]
pub(crate) struct StoredNumbers {
    /// For each table, its first id and its values.
    starts: Vec<u32>,
    tables: Vec<(NativeValues, Option<NullBuffer>)>,
    arithmetic: Vec<Arithmetic>,
    data_type: DataType,
    _read: Arc<Read>,
}

impl StoredNumbers {
    /// `expr`, if it has such a form.
    pub fn new(match_values: &MatchValues<'_>, expr: &Expr) -> Option<Self> {
        let (mut stored, step) = match expr {
            Expr::Column(column) => {
                return Self::of(
                    match_values.read_of(match_values.matching.position(&column.name)),
                );
            }
            Expr::Cast(cast) => {
                let (mut stored, to) =
                    (Self::new(match_values, &cast.expr)?, cast.field.data_type());
                match std::mem::replace(&mut stored.data_type, to.clone()) {
                    from if keeps_order(&from, to) => return Some(stored),
                    from if from.is_integer() && *to == DataType::Float64 => {
                        (stored, Arithmetic::ToFloat)
                    }
                    _ => return None,
                }
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let (value, constant) = match right.as_literal() {
                    Some(constant) => (left, constant),
                    None => (right, left.as_literal().filter(|_| *op != Operator::Minus)?),
                };
                let stored = Self::new(match_values, value)?;
                let step = Arithmetic::new(&stored.data_type, *op, constant)?;
                (stored, step)
            }
            _ => return None,
        };
        stored.arithmetic.push(step);
        Some(stored)
    }

    fn of(read: Arc<Read>) -> Option<Self> {
        let Read::Element { space, sources, data_type, may_be_absent: false, .. } = &*read else {
            return None;
        };
        let table = |source: &Source| {
            let array = source.array().filter(|_| sources.len() <= FEW_TABLES)?;
            Some((
                NativeValues::of(array)?,
                array.nulls().filter(|nulls| nulls.null_count() > 0).cloned(),
            ))
        };
        Some(Self {
            starts: space.starts[..sources.len()].to_vec(),
            tables: sources.iter().map(table).collect::<Option<_>>()?,
            arithmetic: Vec::new(),
            data_type: data_type.clone(),
            _read: Arc::clone(&read),
        })
    }

    /// This value plus `added`, for one side of a difference. It fails where that could overflow.
    pub fn for_difference(mut self, added: i128) -> Option<Self> {
        let (least, most) = range_of(&self.data_type)?.into_inner();
        self.arithmetic.push(Arithmetic::Add(0, least / 2 + 1..=most / 2));
        self.arithmetic.push(Arithmetic::Add(added, FAILED_NUMBER + 1..=i128::MAX));
        Some(self)
    }

    pub fn can_fail(&self) -> bool {
        self.arithmetic.iter().any(|step| matches!(step, Arithmetic::Add(..)))
    }
}

impl Numbers for StoredNumbers {
    fn read(&self, ids: &[&[u32]], into: &mut Vec<i128>) {
        let (ids, start) = (ids[0], into.len());
        if let [(values, None)] = &self.tables[..] {
            values.append(ids.iter().map(|&id| id as usize), into);
        } else {
            for &id in ids {
                let table = table_of(&self.starts[1..], id);
                let ((values, nulls), row) =
                    (&self.tables[table], (id - self.starts[table]) as usize);
                match nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    true => into.push(NULL_NUMBER),
                    false => values.append([row].into_iter(), into),
                }
            }
        }
        for step in &self.arithmetic {
            into[start..].iter_mut().for_each(|number| *number = step.apply(*number));
        }
    }

    fn prefetch(&self, ids: &[u32]) {
        for &id in ids {
            let table = table_of(&self.starts[1..], id);
            let row = id.wrapping_sub(self.starts[table]) as usize;
            match &self.tables[table].0 {
                NativeValues::Narrow(values) => prefetch(values.get(row)),
                NativeValues::Wide(values) => prefetch(values.get(row)),
                NativeValues::Float(values) => prefetch(values.get(row)),
                NativeValues::Decimal(values) => prefetch(values.get(row)),
            }
        }
    }
}
