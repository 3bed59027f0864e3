//! Works out what the edges of a cheapest path weigh.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, cast, lit, when};

use relgo_core::path::{Cost, PathElement};
use relgo_core::{Chunk, Measure, Room};

use super::terms::TermFinder;
use crate::error::is_out_of_memory;
use crate::eval::expression::Expression;
use crate::graph::types::decoded;
use crate::logical::{Match, PathTerm};
use crate::store::damage::is_damage;

/// Floats hold every whole number up to this one.
pub(super) const EXACT_FLOATS: f64 = (1u64 << 53) as f64;
/// The most decimal places at which a weight of 1 is still a whole number of 64 bits.
const MOST_PLACES: i8 = 18;

/// The one type that all costs of a path are added in.
#[derive(Clone, Copy)]
pub(super) enum CostType {
    Float,
    /// Whole numbers, which count units of this decimal place.
    Exact(i8),
}

impl CostType {
    pub fn of(term: &PathTerm, matching: &Match) -> Result<Self> {
        let mut places = 0;
        for cost in term.segments.iter().flat_map(|segment| segment.costs.iter().flatten()) {
            match decoded(&matching.type_of(cost)?) {
                DataType::Decimal32(_, scale)
                | DataType::Decimal64(_, scale)
                | DataType::Decimal128(_, scale)
                    if scale <= MOST_PLACES =>
                {
                    places = places.max(scale)
                }
                whole if whole.is_integer() || whole.is_null() => {}
                _ => return Ok(Self::Float),
            }
        }
        Ok(Self::Exact(places))
    }

    /// `cost` in this type.
    pub fn typed(self, cost: &Expr) -> Expr {
        match self {
            Self::Float => cast(cost.clone(), DataType::Float64),
            Self::Exact(places) => cast(cost.clone(), DataType::Decimal128(38, places)),
        }
    }

    /// What an edge with no `COST` weighs.
    pub fn one(self) -> Cost {
        Cost::Constant(if let Self::Exact(places) = self {
            10_f64.powi(places.into())
        } else {
            1.0
        })
    }

    /// The weight of every edge, unless `cost` has to be evaluated step by step. No path has more than `steps` edges.
    pub async fn listed(
        self,
        finder: &TermFinder<'_>,
        cost: &Expr,
        edge: &PathElement,
        steps: usize,
    ) -> Result<Option<Cost>> {
        if let Expr::Literal(value, _) = cost
            && let Ok(ScalarValue::Float64(Some(weight))) = value.cast_to(&DataType::Float64)
            && matches!(self, Self::Float | Self::Exact(0))
            && (0.0..EXACT_FLOATS / (steps + 1) as f64).contains(&weight)
        {
            return Ok(Some(Cost::Constant(weight)));
        }
        let typed = if let Self::Exact(1..) = self { self } else { Self::Float }.typed(cost);
        let are_usable = |costs: &ScalarBuffer<f64>| match self {
            Self::Float => true,
            // The error for a negative cost shows it, which a count of its units would not.
            Self::Exact(places) => {
                let (least, most) =
                    (if places == 0 { f64::MIN } else { 0.0 }, EXACT_FLOATS / (steps + 1) as f64);
                !costs.iter().any(|&cost| cost < least || cost >= most)
            }
        };
        Ok(listed_costs(finder, &typed, edge).await?.filter(are_usable).map(Cost::Listed))
    }
}

/// What `item` adds to a sum, as a float.
pub(super) fn or_zero(item: &Expr) -> Result<Expr> {
    when(item.clone().is_null(), lit(0.0)).otherwise(cast(item.clone(), DataType::Float64))
}

/// Whether no cost is NULL or negative, and no sum of them can overflow.
pub(super) fn are_safe(cost: &Cost) -> bool {
    match cost {
        Cost::Constant(_) => true,
        Cost::Listed(costs) => {
            costs.iter().fold(true, |all, cost| all & (0.0..EXACT_FLOATS).contains(cost))
        }
    }
}

/// The column that `expr` is, if it holds floats and no NULL, so that it serves as it is.
fn stored_floats(finder: &TermFinder<'_>, expr: &Expr) -> Option<ScalarBuffer<f64>> {
    let read = match expr {
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Float64 => &*cast.expr,
        other => other,
    };
    let read = finder.values.read_of(finder.values.matching.position(&read.try_as_col()?.name));
    let floats = read.of_one_table()?.1.array().as_primitive_opt::<Float64Type>()?;
    // With a -0 among them, their bits would not sort as they do.
    let signs = || floats.values().iter().fold(0, |signs, float| signs | float.to_bits()) >> 63;
    (floats.null_count() == 0 && signs() == 0).then(|| floats.values().clone())
}

/// The cost of every edge that passes its condition, if it depends on the edge alone.
pub(crate) async fn listed_costs(
    finder: &TermFinder<'_>,
    expr: &Expr,
    edge: &PathElement,
) -> Result<Option<ScalarBuffer<f64>>> {
    const PIECE: usize = 1 << 14;
    let (column, filter, count) =
        (edge.column, edge.filter.clone(), finder.values.spaces[edge.column].count());
    if !finder.values.settings.filter_bitmaps
        || expr.is_volatile()
        || finder.values.matching.is_costly(expr)
        || finder.values.matching.variables_in(expr).iter().any(|&variable| variable != column)
    {
        return Ok(None);
    }
    if let Some(stored) = stored_floats(finder, expr) {
        return Ok(Some(stored));
    }
    let measure = Expression::new(&finder.values, expr)?;
    let costs = finder.values.indexer.work(count / 16, move |work| {
        let mut costs = Room::zeroed(count, "the costs of edges", work)?;
        let pieces = (0..).step_by(PIECE).zip(costs.chunks_mut(PIECE));
        work.share(
            work.threads_for(count / 4),
            pieces,
            || (),
            |_, (start, costs)| {
                let ids = (start as u32..(start + costs.len()) as u32)
                    .filter(|&id| filter.as_ref().is_none_or(|set| set.contains(id)));
                let chunk = Chunk::of(column, ids.collect());
                for (&id, cost) in chunk.columns[column].iter().zip(measure.measure(&chunk)?) {
                    costs[id as usize - start] = cost;
                }
                Ok(())
            },
        )?;
        Ok(costs.into())
    });
    match costs.await {
        Err(error) if is_out_of_memory(&error) || is_damage(&error) => Err(error),
        // It may fail on edges that no search reaches.
        outcome => Ok(outcome.ok()),
    }
}
