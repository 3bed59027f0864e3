//! Turns a condition on a whole path's length, or on a sum along it, into a limit of its search.
//!
//! The condition stays. The limit only ends the partial paths that cannot pass it any more.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, cast, lit, when};
use relgo_core::path::{Allowance, Segment, Selector};

use super::terms::Resolver;
use crate::logical::{Match, PathTerm, ValueKind};

/// Paths with no more repetitions than this are listed before every edge of a table could be weighed.
const SHORT: u32 = 2;
/// A limit above this many edges spares no search anything.
const LONGEST: f64 = 1e6;
/// Far above the rounding error of a sum of floats.
const TOLERANCE: f64 = 1e-6;

/// What `condition` keeps from being larger than a number, and that number.
fn upper_bound(condition: &Expr) -> Option<(&Expr, f64)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let (value, bound) = match op {
        Operator::Lt | Operator::LtEq | Operator::Eq if right.as_literal().is_some() => {
            (left, right)
        }
        Operator::Gt | Operator::GtEq | Operator::Eq => (right, left),
        _ => return None,
    };
    let bound = bound.as_literal().filter(|own| own.data_type().is_numeric())?;
    let ScalarValue::Float64(Some(mut most)) = bound.cast_to(&DataType::Float64).ok()? else {
        return None;
    };
    if bound.data_type().is_integer() && matches!(op, Operator::Lt | Operator::Gt) {
        most -= 1.0;
    }
    let value = match &**value {
        Expr::Cast(own) if own.field.data_type() == &DataType::Float64 => &own.expr,
        _ => value,
    };
    most.is_finite().then_some((value, most))
}

impl Match {
    /// Lowers the quantifiers of the paths that have no selector to what their conditions allow.
    pub(super) fn limit_lengths(&mut self) {
        let mut limits = Vec::new();
        for (value, most) in self.conditions.iter().filter_map(upper_bound) {
            let mut lengths = Vec::new();
            if let Some(fixed) = self.as_length(value, &mut lengths).filter(|_| most <= LONGEST) {
                limits.extend(lengths.into_iter().map(|length| (length, (most - fixed) as u32)));
            }
        }
        for (length, most) in limits {
            let is_its =
                |path: &&mut PathTerm| path.length == length && path.selector == Selector::All;
            for segment in self.paths.iter_mut().filter(is_its).flat_map(|path| &mut path.segments)
            {
                let Some((min, max)) = &mut segment.bounds else { continue };
                let allowed = (most / segment.hops.len().max(1) as u32).max(*min).max(1);
                *max = Some(max.map_or(allowed, |max| max.min(allowed)));
            }
        }
    }

    /// Where `expr` adds up the lengths of searches and a number of other edges: that number.
    fn as_length(&self, expr: &Expr, lengths: &mut Vec<usize>) -> Option<f64> {
        match expr {
            Expr::Column(own) => {
                let ValueKind::Length(length) = self.value(&own.name).kind else { return None };
                lengths.push(length);
                Some(0.0)
            }
            Expr::Literal(ScalarValue::Int64(Some(edges)), _) => {
                u32::try_from(*edges).ok().map(f64::from)
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus, right }) => {
                Some(self.as_length(left, lengths)? + self.as_length(right, lengths)?)
            }
            _ => None,
        }
    }
}

impl Resolver<'_> {
    /// The first condition on a sum of numbers along `term`, of which none is negative.
    pub(super) async fn allowance(
        &self,
        term: &PathTerm,
        segments: &[Segment],
    ) -> Result<Option<Allowance>> {
        if !self.settings.tuned_paths || term.selector != Selector::All {
            return Ok(None);
        }
        for (value, most) in self.matching.conditions.iter().filter_map(upper_bound) {
            let kind = value.try_as_col().map(|own| &self.matching.value(&own.name).kind);
            let Some(ValueKind::Aggregate { trace, segment, call }) = kind else { continue };
            let Expr::AggregateFunction(call) = &**call else { continue };
            let is_sum = call.func == sum_udaf() && !call.params.distinct;
            let is_short = || matches!(segments[*segment].bounds, Some((_, Some(..=SHORT))));
            if *trace != term.trace || !is_sum || is_short() {
                continue;
            }
            let item = &call.params.args[0];
            let weight = when(item.clone().is_null(), lit(0.0))
                .otherwise(cast(item.clone(), DataType::Float64))?;
            for (hop, own) in segments[*segment].hops.iter().enumerate() {
                if let Some(weights) = self.listed_costs(&weight, &own.edge).await?
                    && weights.iter().all(|&weight| weight >= 0.0)
                {
                    let most = most + most.abs() * TOLERANCE;
                    return Ok(Some(Allowance { segment: *segment, hop, weights, most }));
                }
            }
        }
        Ok(None)
    }
}
