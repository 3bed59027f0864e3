//! Turns a condition on a whole path's length, or on a sum along it, into a limit of its search.
//!
//! The condition stays. The limit only ends the partial paths that cannot pass it any more.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::path::{Allowance, Segment, Selector};

use super::costs::{EXACT_FLOATS, listed_costs, or_zero};
use super::terms::TermFinder;
use crate::logical::{Facet, Match, PathTerm, ValueKind, Var};

/// Paths with no more repetitions than this are listed before every edge of a table could be weighed.
const SHORT: u32 = 2;
/// A limit above this many edges spares no search anything.
const LONGEST: f64 = 1e6;
/// Far above the rounding error of a sum of floats.
const TOLERANCE: f64 = 1e-6;

fn as_number(literal: &Expr) -> Option<f64> {
    let value = literal.as_literal().filter(|value| value.data_type().is_numeric())?;
    let ScalarValue::Float64(number) = value.cast_to(&DataType::Float64).ok()? else { return None };
    number.filter(|number| number.is_finite())
}

/// What `condition` keeps from being larger than a number, and that number.
fn upper_bound(condition: &Expr) -> Option<(&Expr, f64)> {
    if let Expr::InList(InList { expr, list, negated: false }) = condition {
        let most = list.iter().try_fold(f64::MIN, |most, item| Some(most.max(as_number(item)?)))?;
        return Some((expr, most));
    }
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let (value, bound) = match op {
        Operator::Or => {
            let ((value, first), (second_value, second)) =
                (upper_bound(left)?, upper_bound(right)?);
            return (value == second_value).then_some((value, first.max(second)));
        }
        Operator::Lt | Operator::LtEq | Operator::Eq if right.as_literal().is_some() => {
            (left, right)
        }
        Operator::Gt | Operator::GtEq | Operator::Eq => (right, left),
        _ => return None,
    };
    let is_whole = bound.as_literal()?.data_type().is_integer();
    let excluded = u8::from(is_whole && matches!(op, Operator::Lt | Operator::Gt));
    Some((value, as_number(bound)? - f64::from(excluded)))
}

impl Match {
    /// What its conditions keep from being larger than a number, each with that number.
    fn upper_bounds(&self) -> impl Iterator<Item = (&Expr, f64)> {
        self.conditions.iter().filter_map(upper_bound).map(|(value, most)| match value {
            Expr::Cast(cast) if self.keeps_value(&cast.expr, cast.field.data_type()) => {
                (&*cast.expr, most)
            }
            _ => (value, most),
        })
    }

    /// Whether a cast of `value` changes it by no more than a float's rounding.
    fn keeps_value(&self, value: &Expr, to: &DataType) -> bool {
        match (value.try_as_col().map(|column| &self.value(&column.name).data_type), to) {
            (_, DataType::Float64) => true,
            (Some(DataType::Int64), DataType::Decimal128(_, 0..)) => true,
            (Some(DataType::Decimal128(_, before)), DataType::Decimal128(_, after)) => {
                before <= after
            }
            _ => false,
        }
    }

    /// Lowers the quantifiers of the paths that have no selector to what their conditions allow.
    pub(crate) fn limit_lengths(&mut self) {
        // A path, one of its segments, and the most repetitions of that.
        let mut limits = Vec::new();
        for (value, most) in self.upper_bounds().filter(|(_, most)| *most <= LONGEST) {
            let mut lengths = Vec::new();
            let (fixed, counted) = (self.as_length(value, &mut lengths), self.as_count(value));
            for (index, path) in
                self.paths.iter().enumerate().filter(|(_, path)| path.selector == Selector::All)
            {
                for (place, segment) in path.segments.iter().enumerate() {
                    if let Some(fixed) = fixed.filter(|_| lengths.contains(&path.length)) {
                        limits.push((
                            index,
                            place,
                            (most - fixed) / segment.hops.len().max(1) as f64,
                        ));
                    } else if counted == Some((path.trace, place)) {
                        limits.push((index, place, most));
                    }
                }
            }
        }
        for (path, segment, most) in limits {
            if let Some((min, max)) = &mut self.paths[path].segments[segment].bounds {
                // No path passes such a condition, so the shortest ones will do to find that out.
                *min = (*min).min(most as u32 + 1);
                let allowed = (most as u32).max(*min).max(1);
                *max = Some(max.map_or(allowed, |max| max.min(allowed)));
            }
        }
    }

    /// The path and the segment that `expr` ranges over, if it is this aggregate without `DISTINCT`; and its argument.
    fn as_aggregate(&self, expr: &Expr, function: &str) -> Option<(Var, usize, &Expr)> {
        let along = self.as_along(self.position(&expr.try_as_col()?.name))?;
        (along.function == function).then_some((along.trace, along.segment, along.item))
    }

    /// The path and the segment whose repetitions `expr` counts.
    fn as_count(&self, expr: &Expr) -> Option<(Var, usize)> {
        let (trace, segment, argument) = self.as_aggregate(expr, "count")?;
        matches!(self.as_facet(argument)?, (_, Facet::RowId)).then_some((trace, segment))
    }

    /// Where `expr` adds up the lengths of searches and a number of other edges: that number.
    fn as_length(&self, expr: &Expr, lengths: &mut Vec<usize>) -> Option<f64> {
        let mut summands = Vec::new();
        let edges = self.as_summands(expr, &mut summands)?;
        for position in summands {
            let ValueKind::Length(length) = self.values[position].kind else { return None };
            lengths.push(length);
        }
        Some(edges)
    }
}

/// The conditions on sums of numbers along `term`, of which none is negative.
pub(crate) async fn allowances(
    finder: &TermFinder<'_>,
    term: &PathTerm,
    segments: &[Segment],
) -> Result<Vec<Allowance>> {
    let mut allowances = Vec::new();
    if !finder.values.settings.tuned_paths || term.selector != Selector::All {
        return Ok(allowances);
    }
    for (value, most) in finder.values.matching.upper_bounds().collect::<Vec<_>>() {
        let Some((trace, segment, item)) = finder.values.matching.as_aggregate(value, "sum") else {
            continue;
        };
        if trace != term.trace || matches!(segments[segment].bounds, Some((_, Some(..=SHORT)))) {
            continue;
        }
        let weight = or_zero(item)?;
        for (position, hop) in segments[segment].hops.iter().enumerate() {
            if let Some(weights) = listed_costs(finder, &weight, &hop.edge).await?
                && weights.iter().all(|&weight| (0.0..EXACT_FLOATS).contains(&weight))
            {
                let most = most + most.abs() * TOLERANCE;
                allowances.push(Allowance { segment, hop: position, weights, most });
                break;
            }
        }
    }
    Ok(allowances)
}
