//! Lets a match merge a value of its paths for the `min`, `max` or `sum` above it.
//!
//! The aggregate then reads a copy of the value, which holds the least, the greatest or the sum over all the
//! matches that a row stands for. That is right as long as its argument only grows with the value, or for a
//! sum is a multiple of it.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::pattern::Merge;

use crate::graph::types::keeps_order;
use crate::logical::{Facet, Match, Value, ValueKind, column};

fn is_positive(expr: &Expr) -> bool {
    let number = expr.as_literal().filter(|value| value.data_type().is_numeric());
    let number = number.and_then(|value| value.cast_to(&DataType::Float64).ok());
    matches!(number, Some(ScalarValue::Float64(Some(number))) if number > 0.0 && number.is_finite())
}

/// Whether a cast changes a number by no more than a float's rounding.
fn keeps_number(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Int64, DataType::Decimal128(digits, places @ 0..)) => {
            *digits >= 19 + *places as u8
        }
        (DataType::Decimal128(before, few), DataType::Decimal128(after, many)) => {
            few <= many
                && i16::from(*before) - i16::from(*few) <= i16::from(*after) - i16::from(*many)
        }
        _ => from.is_numeric() && (keeps_order(from, to) || *to == DataType::Float64),
    }
}

impl Match {
    /// Makes `argument` read a merged value, if it has one that can be. Returns whether it has.
    pub(super) fn merge_in(
        &mut self,
        argument: &mut Expr,
        merge: Merge,
        counts_nulls: bool,
    ) -> bool {
        !self.paths.is_empty()
            && !argument.is_volatile()
            && (self.merge_along(argument, merge)
                || (!counts_nulls
                    && self.is_at_end(argument)
                    && self.merge_property(argument, merge)))
    }

    fn merged_copy(&mut self, value: Value, merge: Merge) -> Expr {
        let is_same =
            |known: &Value| known.kind == value.kind && known.data_type == value.data_type;
        let mut known = self.reader.merges.iter().filter(|known| known.1 == merge);
        if let Some((name, _)) = known.find(|known| is_same(self.value(&known.0))) {
            return column(name);
        }
        let word = match merge {
            Merge::Least => "min",
            Merge::Greatest => "max",
            Merge::Total => "sum",
        };
        let name = self.unused_name(&format!("{word}({})", value.name));
        self.reader.merges.push((name.clone(), merge));
        self.values.push(Value { name: name.clone(), ..value });
        column(&name)
    }

    /// For a length, or an aggregate along a path.
    fn merge_along(&mut self, expr: &mut Expr, merge: Merge) -> bool {
        let is_sum = merge == Merge::Total;
        match expr {
            Expr::Column(read) => {
                let value = self.value(&read.name).clone();
                let is_wide = matches!(
                    value.data_type,
                    DataType::Int64 | DataType::Float64 | DataType::Decimal128(..)
                );
                let can_merge = match value.kind {
                    ValueKind::Length(_) => !is_sum,
                    ValueKind::Aggregate { .. } => is_wide || !is_sum,
                    _ => false,
                };
                if can_merge {
                    *expr = self.merged_copy(value, merge);
                }
                can_merge
            }
            Expr::Cast(cast) => {
                self.type_of(&cast.expr)
                    .is_ok_and(|from| keeps_number(&from, cast.field.data_type()))
                    && self.merge_along(&mut cast.expr, merge)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let is_float = self.type_of(left).is_ok_and(|data_type| data_type.is_floating());
                let (by_left, by_right) = match op {
                    Operator::Plus => (!is_sum, !is_sum),
                    Operator::Minus => (!is_sum, false),
                    Operator::Multiply => {
                        (is_sum || is_positive(right), is_sum || is_positive(left))
                    }
                    Operator::Divide => ((is_float || !is_sum) && is_positive(right), false),
                    _ => (false, false),
                };
                (by_left && self.merge_along(left, merge))
                    || (by_right && self.merge_along(right, merge))
            }
            _ => false,
        }
    }

    fn is_at_end(&self, expr: &Expr) -> bool {
        matches!(self.variables_in(expr)[..], [variable] if self.paths.iter().any(|path| path.ends.contains(&variable)))
    }

    /// Whether `expr` is no more than a merged value.
    pub(super) fn is_merged(&self, expr: &Expr) -> bool {
        expr.try_as_col().is_some_and(|read| self.merge_of(self.position(&read.name)).is_some())
    }

    /// For a property. A sum gets the type that it is added in.
    pub(super) fn merge_property(&mut self, expr: &mut Expr, merge: Merge) -> bool {
        let (read, added_in) = match &*expr {
            Expr::Cast(cast) if merge == Merge::Total => {
                (&*cast.expr, Some(cast.field.data_type()))
            }
            other => (other, None),
        };
        let is_property = matches!(self.as_facet(read), Some((_, Facet::Property(_))));
        let Some(read) = read.try_as_col().filter(|_| is_property && !self.is_merged(read)) else {
            return false;
        };
        let value = self.value(&read.name).clone();
        let data_type = match (merge, added_in.unwrap_or(&value.data_type)) {
            (_, to) if *to != value.data_type && !keeps_number(&value.data_type, to) => {
                return false;
            }
            (Merge::Total, DataType::Decimal128(_, places)) => {
                DataType::Decimal128(DECIMAL128_MAX_PRECISION, *places)
            }
            (Merge::Total, wide @ (DataType::Int64 | DataType::Float64)) => wide.clone(),
            (Merge::Total, _) | (_, DataType::Dictionary(..)) => return false,
            (_, any) => any.clone(),
        };
        *expr = self.merged_copy(Value { data_type, ..value }, merge);
        true
    }
}
