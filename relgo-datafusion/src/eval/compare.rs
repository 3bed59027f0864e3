//! Compares integer and time properties, and finds NULLs, without making Arrow arrays of the values.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Operator};
use relgo_core::{Chunk, Column, Predicate};

use super::MatchValues;
use super::gather::{FEW_TABLES, native, table_of, test_each};
use super::read::{Read, Source};

/// A comparison of two properties that are 64-bit integers underneath, and never NULL. A path search
/// evaluates its conditions on a few edges at a time, where making Arrow arrays would be most of the work.
#[derive(Debug)]
struct Compare {
    sides: [(Column, ScalarBuffer<i64>); 2],
    /// Whether the condition holds where the first is less than, equal to, and greater than the second.
    holds: [bool; 3],
    _reads: Vec<Arc<Read>>,
}

impl Predicate for Compare {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let value = |side: usize, row: usize| {
            self.sides[side].1[chunk.columns[self.sides[side].0][row] as usize]
        };
        Ok(BooleanBuffer::collect_bool(chunk.len, |row| {
            self.holds[(value(0, row).cmp(&value(1, row)) as i8 + 1) as usize]
        }))
    }
}

/// Bounds on one property that is an integer underneath.
#[derive(Debug)]
struct Interval<T: ArrowNativeType> {
    column: Column,
    /// For each table, its first id and its values.
    starts: Vec<u32>,
    tables: Vec<ScalarBuffer<T>>,
    /// There are none where there are several tables.
    nulls: Option<NullBuffer>,
    low: i64,
    /// How far the upper bound is above `low`.
    width: u64,
    _read: Arc<Read>,
}

impl<T: ArrowNativeType + Into<i64>> Interval<T> {
    fn shared(_read: &Arc<Read>, [low, high]: [i64; 2]) -> Option<Arc<dyn Predicate>> {
        let Read::Element { column, space, sources, data_type, may_be_absent: false } = &**_read
        else {
            return None;
        };
        let arrays = sources.iter().map(Source::array).collect::<Option<Vec<_>>>()?;
        let fits = |array: &&ArrayRef| {
            array.data_type() == data_type && (arrays.len() == 1 || array.null_count() == 0)
        };
        ((1..=FEW_TABLES).contains(&arrays.len()) && arrays.iter().all(fits)).then(|| {
            Arc::new(Self {
                column: *column,
                starts: space.starts[..arrays.len()].to_vec(),
                tables: arrays.iter().map(|array| native(array)).collect(),
                nulls: arrays[0].nulls().filter(|nulls| nulls.null_count() > 0).cloned(),
                low,
                width: high.abs_diff(low),
                _read: Arc::clone(_read),
            }) as _
        })
    }

    /// A value below `low` wraps round to above `width`, so one comparison checks both bounds.
    #[inline(always)]
    fn holds(&self, value: T) -> u8 {
        u8::from(value.into().wrapping_sub(self.low) as u64 <= self.width)
    }
}

impl<T: ArrowNativeType + Into<i64>> Predicate for Interval<T> {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let ids = &chunk.columns[self.column][..chunk.len];
        let within = match &self.tables[..] {
            [values] => test_each(ids, |id| self.holds(values[id as usize])),
            tables => test_each(ids, |id| {
                let table = table_of(&self.starts[1..], id);
                self.holds(tables[table][(id - self.starts[table]) as usize])
            }),
        };
        Ok(match &self.nulls {
            None => within,
            Some(nulls) => &within & &test_each(ids, |id| nulls.is_valid(id as usize).into()),
        })
    }

    fn select_range(&self, column: Column, ids: Range<usize>) -> relgo_core::Result<BooleanBuffer> {
        let table = table_of(&self.starts[1..], ids.start as u32);
        let first = self.starts[table] as usize;
        let Some(values) = self.tables[table].get(ids.start - first..ids.end - first) else {
            return self.select(&Chunk::of(column, (ids.start as u32..ids.end as u32).collect()));
        };
        let within = test_each(values, |value| self.holds(value));
        Ok(match &self.nulls {
            None => within,
            Some(nulls) => &within & &nulls.inner().slice(ids.start, ids.len()),
        })
    }
}

/// Whether a property is NULL, or whether it is not.
#[derive(Debug)]
struct Presence {
    column: Column,
    present: BooleanBuffer,
    _read: Arc<Read>,
    wanted: bool,
}

impl Predicate for Presence {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let ids = &chunk.columns[self.column][..chunk.len];
        let passes = |row: usize| self.present.value(ids[row] as usize) == self.wanted;
        Ok(BooleanBuffer::collect_bool(ids.len(), passes))
    }

    fn select_range(
        &self,
        _column: Column,
        ids: Range<usize>,
    ) -> relgo_core::Result<BooleanBuffer> {
        let present = self.present.slice(ids.start, ids.len());
        Ok(if self.wanted { present } else { !&present })
    }
}

fn as_integer(value: &ScalarValue) -> Option<i64> {
    match *value {
        ScalarValue::Int32(number) | ScalarValue::Date32(number) => number.map(i64::from),
        ScalarValue::Int64(number)
        | ScalarValue::Date64(number)
        | ScalarValue::TimestampSecond(number, _)
        | ScalarValue::TimestampMillisecond(number, _)
        | ScalarValue::TimestampMicrosecond(number, _)
        | ScalarValue::TimestampNanosecond(number, _) => number,
        _ => None,
    }
}

/// `condition`, if it has one of the forms of this file.
pub(crate) fn tuned(
    match_values: &MatchValues<'_>,
    condition: &Expr,
) -> Option<Arc<dyn Predicate>> {
    match condition {
        Expr::IsNull(value) => presence(match_values, value, false),
        Expr::IsNotNull(value) => presence(match_values, value, true),
        _ => interval(match_values, condition)
            .or_else(|| Some(Arc::new(comparison(match_values, condition)?))),
    }
}

fn presence(
    match_values: &MatchValues<'_>,
    value: &Expr,
    wanted: bool,
) -> Option<Arc<dyn Predicate>> {
    let _read = match_values.read_of(match_values.matching.position(&value.try_as_col()?.name));
    let (column, values) = _read.of_one_table()?;
    let is_flat =
        values.array().data_type().is_primitive() || values.array().data_type().is_string();
    let present = values.array().nulls().filter(|_| is_flat)?.inner().clone();
    Some(Arc::new(Presence { column, present, _read, wanted }))
}

fn interval(match_values: &MatchValues<'_>, condition: &Expr) -> Option<Arc<dyn Predicate>> {
    let (mut name, mut low, mut high) = (None, i64::MIN, i64::MAX);
    for part in split_conjunction(condition) {
        let Expr::BinaryExpr(binary) = part else { return None };
        let (compared, bound) = (&binary.left.try_as_col()?.name, binary.right.as_literal()?);
        if *name.get_or_insert(compared) != compared
            || bound.data_type() != match_values.matching.value(compared).data_type
        {
            return None;
        }
        let bound = as_integer(bound)?;
        (low, high) = match binary.op {
            Operator::Lt => (low, high.min(bound.checked_sub(1)?)),
            Operator::LtEq => (low, high.min(bound)),
            Operator::Eq => (low.max(bound), high.min(bound)),
            Operator::GtEq => (low.max(bound), high),
            Operator::Gt => (low.max(bound.checked_add(1)?), high),
            _ => return None,
        };
    }
    let read = match_values.read_of(match_values.matching.position(name.filter(|_| low <= high)?));
    match match_values.matching.value(name?).data_type.primitive_width()? {
        4 => Interval::<i32>::shared(&read, [low, high]),
        _ => Interval::<i64>::shared(&read, [low, high]),
    }
}

/// Whether the comparison `op` holds where its left side is less than, equal to, and greater than its right.
pub(crate) fn outcomes(op: Operator) -> Option<[bool; 3]> {
    Some(match op {
        Operator::Lt => [true, false, false],
        Operator::LtEq => [true, true, false],
        Operator::Eq => [false, true, false],
        Operator::NotEq => [true, false, true],
        Operator::GtEq => [false, true, true],
        Operator::Gt => [false, false, true],
        _ => return None,
    })
}

fn comparison(match_values: &MatchValues<'_>, expr: &Expr) -> Option<Compare> {
    let Expr::BinaryExpr(binary) = expr else { return None };
    let holds = outcomes(binary.op)?;
    let read = |side: &Expr| {
        Some(match_values.read_of(match_values.matching.position(&side.try_as_col()?.name)))
    };
    let _reads = vec![read(&binary.left)?, read(&binary.right)?];
    let side = |read: &Read| {
        let Read::Element {
            column,
            sources,
            data_type: DataType::Int64 | DataType::Timestamp(..) | DataType::Date64,
            may_be_absent: false,
            ..
        } = read
        else {
            return None;
        };
        let [Source::Values(values)] = &sources[..] else { return None };
        (values.array().null_count() == 0).then(|| (*column, native(values.array())))
    };
    Some(Compare { sides: [side(&_reads[0])?, side(&_reads[1])?], holds, _reads })
}
