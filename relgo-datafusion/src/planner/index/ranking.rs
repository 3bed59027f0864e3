//! Lets a path search go best first, where only the paths of the least length or sum are wanted.

use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, cast};
use relgo_core::memory::Pool;
use relgo_core::path::{Cost, Path, Ranking, Selector};

use super::costs::{EXACT_FLOATS, listed_costs, or_zero};
use super::terms::TermFinder;
use crate::error::from_core;
use crate::logical::{Along, Facet, PathTerm, ValueKind};

/// With fewer paths from a vertex than this, all are listed sooner than they are ranked.
const FEW_PATHS: f64 = 64.0;
/// Listing a path takes as long as weighing this many edges.
const EDGES_PER_PATH: f64 = 64.0;

/// What the edges of one hop add to a sum.
struct HopWeights {
    hop: usize,
    weights: ScalarBuffer<f64>,
    /// An edge that is followed both ways has the lesser of its two weights.
    are_exact: bool,
}

impl TermFinder<'_> {
    /// `item`, if it reads one element of `segment`, and no sum of it along a trail is negative or too large to be exact.
    async fn hop_weights(
        &self,
        path: &Path,
        segment: usize,
        item: &Expr,
    ) -> Result<Option<HopWeights>> {
        let (segment, variables) =
            (&path.segments[segment], self.values.matching.variables_in(item));
        let edges = segment.hops.iter().enumerate().map(|(hop, term)| (hop, &term.edge, None));
        let vertices = segment
            .places
            .iter()
            .enumerate()
            .map(|(place, term)| (place.saturating_sub(1), term, Some(place > 0)));
        let Some((hop, element, is_after)) =
            edges.chain(vertices).find(|found| variables == [found.1.column])
        else {
            return Ok(None);
        };
        let heaviest = EXACT_FLOATS / (path.longest().unwrap_or(path.edges as u64) + 1) as f64;
        let are_light = |weights: &ScalarBuffer<f64>| {
            weights.iter().all(|weight| (0.0..heaviest).contains(weight))
        };
        let Some(weights) = listed_costs(self, item, element).await?.filter(are_light) else {
            return Ok(None);
        };
        let Some(is_after) = is_after else {
            return Ok(Some(HopWeights { hop, weights, are_exact: true }));
        };
        let mut memory = self.values.indexer.pool.reserve("the costs of edges");
        memory.resize(path.edges * 8).map_err(from_core)?;
        self.held.lock().push(memory);
        let (term, edges) = (segment.hops[hop].clone(), path.edges);
        let weighed = self
            .values
            .indexer
            .work(edges / 4, move |work| term.weigh_by_vertex(&weights, is_after, edges, work));
        let (weights, are_exact) = weighed.await?;
        Ok(Some(HopWeights { hop, weights: weights.into(), are_exact }))
    }

    fn has_many_paths(&self, path: &Path, weighs: bool) -> bool {
        let few = FEW_PATHS.max(if weighs { path.edges as f64 / EDGES_PER_PATH } else { 0.0 });
        self.values.settings.is_eager() || path.longest().is_none() || path.estimated_paths() >= few
    }

    /// Makes `path` a cheapest path, if that has the least of the sum at `position`.
    pub(super) async fn seek_least_sum(
        &self,
        term: &PathTerm,
        position: usize,
        path: &mut Path,
    ) -> Result<()> {
        let Some(Along { segment, function: "sum", item, .. }) =
            self.values.matching.as_along(position)
        else {
            return Ok(());
        };
        // The sum of no repetition is NULL, and not 0.
        let may_be_empty = matches!(term.segments[segment].bounds, Some((0, _)));
        if path.selector != Selector::All
            || may_be_empty
            || path.has_cost_checks()
            || !self.has_many_paths(path, true)
        {
            return Ok(());
        }
        let data_type = self.values.matching.type_of(item)?;
        let units = if let DataType::Decimal128(..) = data_type {
            item.clone()
        } else {
            cast(item.clone(), DataType::Float64)
        };
        let Some(found) =
            self.hop_weights(path, segment, &units).await?.filter(|found| found.are_exact)
        else {
            return Ok(());
        };
        path.segments
            .iter_mut()
            .flat_map(|segment| &mut segment.hops)
            .for_each(|hop| hop.cost = Cost::Constant(0.0));
        path.segments[segment].hops[found.hop].cost = Cost::Listed(found.weights);
        (path.selector, path.has_whole_costs) = (Selector::Cheapest(1), !data_type.is_floating());
        path.has_safe_costs = true;
        Ok(())
    }

    /// A lower bound along `path` on the first key of the reader's order.
    pub(super) async fn ranking(&self, term: &PathTerm, path: &Path) -> Result<Option<Ranking>> {
        let (matching, mut summands) = (self.values.matching, Vec::new());
        let key = matching.reader.order.first().filter(|key| {
            key.asc && path.selector == Selector::All && self.values.settings.best_first
        });
        let Some((key, offset)) =
            key.and_then(|key| Some((key, matching.as_summands(&key.expr, &mut summands)?)))
        else {
            return Ok(None);
        };
        let zeros = |hops: usize| vec![Cost::Constant(0.0); hops];
        let mut weights: Vec<_> =
            path.segments.iter().map(|segment| zeros(segment.hops.len())).collect();
        let mut is_ranked = false;
        // A later summand replaces an earlier one on the same hop, which still leaves a lower bound.
        for position in summands {
            match (&matching.values[position].kind, matching.as_along(position)) {
                (ValueKind::Length(length), _) if *length != term.length => continue,
                (ValueKind::Length(_), _) if !matching.is_optional(term.length) => {
                    weights.iter_mut().for_each(|hops| hops.fill(Cost::Constant(1.0)))
                }
                (_, Some(along)) if along.trace != term.trace => return Ok(None),
                (_, Some(Along { segment, function: "count", item, .. }))
                    if matches!(matching.as_facet(item), Some((_, Facet::RowId))) =>
                {
                    weights[segment][0] = Cost::Constant(1.0)
                }
                (_, Some(Along { segment, function: "sum", item, .. }))
                    if !key.nulls_first && self.has_many_paths(path, true) =>
                {
                    let Some(found) = self.hop_weights(path, segment, &or_zero(item)?).await?
                    else {
                        return Ok(None);
                    };
                    weights[segment][found.hop] = Cost::Listed(found.weights);
                }
                _ => return Ok(None),
            }
            is_ranked = true;
        }
        // The length of an optional path can be NULL.
        let may_be_null = key.nulls_first && !matching.optional.is_empty();
        Ok((is_ranked && !may_be_null && self.has_many_paths(path, false))
            .then_some(Ranking { weights, offset }))
    }
}
