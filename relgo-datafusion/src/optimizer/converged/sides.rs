//! Aggregates one side of a hub for groups that are on its other side, without listing the pairs.
//!
//! Where one vertex is all that joins two sides of a pattern, the matches at that vertex are every match of one
//! side with every match of the other. So each side is aggregated for each such vertex, and the results are combined.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchemaRef, JoinType, Result};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, cast, lit};
use relgo_core::pattern::Role;

use super::Planned;
use super::aggregate_into_match::{Aggregation, Need, PlannedAggregation, checked, sum};
use super::hubs::{MARGIN, work_of};
use super::merge_matches::identified;
use super::rewrite::Rewriter;
use super::view::project;
use crate::graph::types::decoded;
use crate::logical::{Facet, Match, Reader, Var, WEIGHT_TYPE, column};

/// The most vertices at which a split is planned.
const MOST_TRIED: usize = 3;

/// An [`Aggregation`] as two, whose rows are joined on the key of the hub.
struct Sides {
    /// The side that has the keys, and the other. The first key of each is the hub's.
    parts: [Aggregation; 2],
    /// The aggregates over the joined rows.
    combined: Vec<Expr>,
    /// The results of the calls, from those.
    results: Vec<Expr>,
}

/// The column of a side's rows that has its call at `position`.
fn partial_name(side: usize, position: usize) -> String {
    format!("#{side}.{position}")
}

fn hub_name(side: usize) -> String {
    format!("#{side}.hub")
}

/// Whether `expr` cannot fail. A side has matches that the whole pattern lacks, and those must raise nothing.
fn is_harmless(matching: &Match, expr: &Expr) -> bool {
    match expr {
        Expr::Column(_) | Expr::Literal(..) => true,
        Expr::Cast(cast) => {
            let (from, to) = (matching.type_of(&cast.expr), cast.field.data_type());
            is_harmless(matching, &cast.expr)
                && from.is_ok_and(|from| match to {
                    DataType::Int64 => from.is_signed_integer(),
                    DataType::Float64 => from.is_numeric(),
                    _ => false,
                })
        }
        _ => false,
    }
}

impl Match {
    /// Whether its matches are no more than its vertices, edges and conditions say.
    fn is_plain(&self) -> bool {
        !self.graph.is_derived
            && self.graph.elements.iter().all(|element| element.slot().is_none())
            && self.nested.is_empty()
            && self.different_edges.is_empty()
            && self.reader.keys.is_empty()
            && self.edges.iter().all(|edge| edge.role == Role::Required)
    }

    /// The key of `vertex`, if two matches can be joined on it.
    fn key_of(&mut self, vertex: Var) -> Option<Expr> {
        let (graph, &[table]) = (Arc::clone(&self.graph), &self.variables[vertex].tables[..])
        else {
            return None;
        };
        let mut properties = graph.elements[table].properties.iter();
        let key = properties.find(|property| self.is_key(vertex, &property.name))?;
        let value = self.facet(vertex, Facet::Property(key.name.clone()), key.data_type.clone());
        (decoded(&key.data_type) == key.data_type && identified(self, &value).is_some())
            .then_some(value)
    }

    /// The variables that edges and conditions tie to `first`, other than through `hub`.
    fn tied_to(&self, mut first: Vec<Var>, hub: Var) -> Vec<Var> {
        let edges = self.edges.iter().map(|edge| vec![edge.variable, edge.ends[0], edge.ends[1]]);
        let mut ties: Vec<_> =
            edges.chain(self.conditions.iter().map(|c| self.variables_in(c))).collect();
        first.retain(|&variable| variable != hub);
        while let Some(index) = ties.iter().position(|tie| tie.iter().any(|v| first.contains(v))) {
            first.extend(ties.swap_remove(index).into_iter().filter(|&variable| variable != hub));
        }
        first
    }

    /// The part of it whose variables are all `on_side`.
    fn side(&self, on_side: impl Fn(&Var) -> bool) -> Self {
        let mut side = Self {
            outputs: Vec::new(),
            reader: Reader::default(),
            memo: Arc::default(),
            ..self.clone()
        };
        side.vertices.retain(&on_side);
        side.edges.retain(|edge| on_side(&edge.variable));
        side.conditions.retain(|condition| self.variables_in(condition).iter().all(&on_side));
        side
    }
}

impl Sides {
    /// `None` unless `hub` lies between the keys and a call, and each call reads one side.
    fn new(aggregation: &Aggregation, hub: Var) -> Option<Self> {
        let (mut matching, grouped) = (aggregation.matching.clone(), &aggregation.keys);
        let (key, read) = (matching.key_of(hub)?, matching.values_in(grouped));
        let near = matching.tied_to(matching.reads(&read), hub);
        let is_on = |side: usize, variable: &Var| {
            *variable == hub || near.contains(variable) == (side == 0)
        };
        let mut parts = [0, 1].map(|side| Aggregation {
            matching: matching.side(|variable| is_on(side, variable)),
            keys: vec![key.clone()],
            calls: vec![(count(lit(1_i64)), Need::Count)],
        });
        parts[0].keys.extend(read.iter().map(|&position| column(&matching.values[position].name)));
        let mut sides = Self { parts, combined: Vec::new(), results: Vec::new() };
        for (call, need) in &aggregation.calls {
            let (Expr::AggregateFunction(call), read) = (call, matching.variables_in(call)) else {
                return None;
            };
            let side = (0..2).find(|&side| read.iter().all(|variable| is_on(side, variable)))?;
            if call.params.filter.is_some()
                || !call.params.args.iter().all(|arg| is_harmless(&matching, arg))
            {
                return None;
            }
            let result = sides.add(side, call, *need, &matching)?;
            sides.results.push(result);
        }
        (!near.is_empty() && sides.parts[1].calls.len() > 1).then_some(sides)
    }

    /// Has `side` work out `call`, and gives its result over both sides.
    fn add(
        &mut self,
        side: usize,
        call: &AggregateFunction,
        need: Need,
        matching: &Match,
    ) -> Option<Expr> {
        let others = || column(&partial_name(1 - side, 0));
        let mut combine = |func, need, combined: &dyn Fn(Expr) -> Expr| {
            let calls = &mut self.parts[side].calls;
            let partial = column(&partial_name(side, calls.len()));
            calls.push((Expr::AggregateFunction(AggregateFunction { func, ..call.clone() }), need));
            let name = format!("#combined{}", self.combined.len());
            self.combined.push(combined(partial).alias(&name));
            column(&name)
        };
        let counted = |partial| sum(cast(partial, WEIGHT_TYPE) * cast(others(), WEIGHT_TYPE), None);
        let weight_type = match matching.type_of(call.params.args.first()?).ok()? {
            DataType::Decimal128(..) => WEIGHT_TYPE,
            other => other,
        };
        let summed = |partial: Expr| sum(partial * cast(others(), weight_type.clone()), None);
        let (func, as_sum) = (Arc::clone(&call.func), Need::Sum { is_added: false });
        Some(match (need, call.func.name()) {
            (Need::Nothing, "min") => combine(func, need, &min),
            (Need::Nothing, "max") => combine(func, need, &max),
            (Need::Nothing, _) => return None,
            (Need::Count, _) => checked(combine(func, need, &counted)),
            (Need::Sum { .. }, _) => combine(func, need, &summed),
            (Need::Average { .. }, _) => {
                let items = checked(combine(count_udaf(), Need::Count, &counted));
                combine(sum_udaf(), as_sum, &summed) / cast(items, DataType::Float64)
            }
        })
    }
}

impl Rewriter<'_> {
    /// `aggregation` with a match for each side of some vertex, if that is cheaper than `whole`.
    pub(super) async fn aggregate_by_sides(
        &self,
        aggregation: &Aggregation,
        whole: &Planned,
        schema: &DFSchemaRef,
    ) -> Result<Option<LogicalPlan>> {
        let Aggregation { matching, keys, .. } = aggregation;
        let hubs = matching.vertices.iter().filter(|_| matching.is_plain());
        let splits: Vec<_> =
            hubs.filter_map(|&hub| Sides::new(aggregation, hub)).take(MOST_TRIED).collect();
        let mut least =
            if self.settings().is_eager() { f64::INFINITY } else { work_of(whole) / MARGIN };
        let mut best = None;
        for sides in splits {
            let near = self.plan_aggregation(sides.parts[0].clone()).await?;
            let far = self.plan_aggregation(sides.parts[1].clone()).await?;
            let work = work_of(&near.planned) + work_of(&far.planned);
            if work < least {
                (least, best) = (work, Some((sides, [near, far])));
            }
        }
        let Some((Sides { parts, combined, results }, [near, far])) = best else { return Ok(None) };
        let rows = |side: usize, planned: PlannedAggregation| {
            let (input, exprs) = planned.finish()?;
            // The keys of the whole read these values by their names.
            let values =
                parts[side].keys[1..].iter().flat_map(Expr::try_as_col).map(|key| key.name.clone());
            let partials = (0..).map(|position| partial_name(side, position));
            let names = [hub_name(side)].into_iter().chain(values).chain(partials);
            let named = exprs.into_iter().zip(names).map(|(expr, name)| expr.alias(name));
            LogicalPlanBuilder::from(input).project(named)?.build()
        };
        let (near, far) = (rows(0, near)?, rows(1, far)?);
        let [near_key, far_key] = [0, 1].map(|side| vec![Column::new_unqualified(hub_name(side))]);
        let joined = LogicalPlanBuilder::from(far)
            .join(near, JoinType::Inner, (far_key, near_key), None)?
            .build()?;
        let name = |index: usize| format!("#key{index}");
        let groups = keys.iter().enumerate().map(|(index, key)| key.clone().alias(name(index)));
        let grouped = Aggregate::try_new(Arc::new(joined), groups.collect(), combined)?;
        let outputs = (0..keys.len()).map(|index| column(&name(index))).chain(results).collect();
        project(LogicalPlan::Aggregate(grouped), outputs, schema).map(Some)
    }
}
