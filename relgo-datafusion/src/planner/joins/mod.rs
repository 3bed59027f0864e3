//! Runs a fixed-length match as joins of one relation for each vertex and each edge: the paper's Lemma 1.
//!
//! The relations are the tables themselves, or scans of the index with its ids as join keys. The
//! second is GRainDB's predefined join.

mod nested;
mod relations;
mod unroll;

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::physical_plan::union::UnionExec;
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::Role;

use super::nested::{plan_frugally, plan_inside};
use super::{Effort, Planned, Planner, output_schema};
use crate::exec::PREDEFINED_JOIN;
use crate::limits;
use crate::logical::{Arm, Facet, Match, Reader, ValueKind, Var, column};
use crate::optimizer::converged::PlannedTable;
use crate::optimizer::join_order::{Link, cheapest, joined_rows};
use crate::planner::joins::unroll::unroll;
use crate::settings::Strategy;
use crate::stack::{polled_with_room, with_room};
use crate::store::Indexer;

/// The edges of one walk that may become joins.
const UNROLLED_EDGES: usize = 24;

/// The bytes to allow for one row of a hash table.
pub(crate) const HASHED_ROW_BYTES: f64 = 100.0;

/// Why a match cannot run as joins.
pub(crate) enum Obstacle {
    /// With the index off, it is refused under this name.
    Refused(&'static str),
    /// It reads something that only the index has, and runs there whatever the settings.
    Internal,
}

pub(crate) fn obstacle(matching: &Match, indexer: &Indexer) -> Option<Obstacle> {
    let (mut patterns, mut edges) = (1usize, matching.edges.len());
    for (index, path) in matching.paths.iter().enumerate() {
        let bounds = path.segments[0].bounds;
        let what = match bounds.and_then(|(min, max)| Some((min as usize, max? as usize))) {
            _ if path.selector != Selector::All => "a path selector",
            _ if matching.unnest.is_some() => "ONE ROW PER VERTEX or PER STEP",
            _ if path.mode != Mode::Walk
                && path.segments.iter().any(|segment| segment.bounds.is_some()) =>
            {
                "a path mode over a quantifier"
            }
            _ if matching.reads_steps(index) || path.segments.len() > 1 || bounds.is_none() => {
                "an aggregate over a path, or a list of its elements,"
            }
            Some((min, max))
                if max * path.segments[0].hops.len() <= UNROLLED_EDGES
                    && patterns * (max - min + 1) <= limits::UNROLLED_PATTERNS =>
            {
                patterns *= max - min + 1;
                edges += max * path.segments[0].hops.len();
                continue;
            }
            _ => "a quantifier with so large a bound",
        };
        return Some(Obstacle::Refused(what));
    }
    if edges > limits::JOINED_EDGES {
        return Some(Obstacle::Refused("a pattern past the limit of 64 edges"));
    }
    let numbered = |&table: &usize| {
        let element = &matching.graph.elements[table];
        element.key.is_empty()
            || (element.is_edge() && !indexer.edges_are_rows(table).unwrap_or(false))
    };
    let internal = matching.values_needed().into_iter().any(|position| {
        match &matching.values[position].kind {
            ValueKind::Element(variable, Facet::ElementId) => {
                matching.variables[*variable].tables.iter().any(numbered)
            }
            ValueKind::Element(variable, Facet::EndId(side)) => {
                let mut tables = matching.variables[*variable].tables.iter();
                tables
                    .any(|&table| numbered(&matching.graph.elements[table].vertices(false)[*side]))
            }
            kind => *kind == ValueKind::Number,
        }
    });
    let is_input = |&(table, _): &Arm| matching.graph.elements[table].slot().is_some();
    (internal
        || matching.has_algorithm()
        || matching.reader.counts_different.is_some()
        || !matching.can_join_nested()
        || matching
            .edges
            .iter()
            .any(|edge| edge.role != Role::Required || edge.arms.iter().any(is_input)))
    .then_some(Obstacle::Internal)
}

/// A fixed-length match as a logical plan.
pub(crate) struct Joins {
    pub plan: LogicalPlan,
    /// The estimated rows of its result, and those of all its hash tables.
    pub rows: f64,
    pub built: f64,
}

/// One input of the joins. Relation `i` is vertex `i`, and the edges follow.
pub(crate) struct Relation {
    pub plan: LogicalPlan,
    pub rows: f64,
}

/// The relations, and for each end of each edge its join condition and the vertices that it ranges over.
pub(crate) struct Relations {
    pub all: Vec<Relation>,
    pub ends: Vec<[(Expr, f64); 2]>,
}

impl Planner<'_> {
    /// RelGoHash, or GRainDB: joins that the index guides.
    pub(crate) async fn as_guided_joins(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
    ) -> Result<Planned> {
        self.as_joins(matching, indexer, Some(self.settings.strategy)).await
    }

    /// With `guide`, the joins are in the converged optimizer's order, or on the index's ids.
    pub(crate) async fn as_joins(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        guide: Option<Strategy>,
    ) -> Result<Planned> {
        let mut parts = Vec::new();
        for Joins { plan, rows, built } in self.logical_joins(matching, indexer, guide).await? {
            let plan = with_room(|| self.session.optimize(&plan))?;
            let exec = match self.session.runtime_env().memory_pool.memory_limit() {
                MemoryLimit::Finite(limit) => {
                    polled_with_room(plan_frugally(
                        &plan,
                        self.session,
                        built * HASHED_ROW_BYTES > limit as f64,
                    ))
                    .await?
                }
                _ => polled_with_room(plan_inside(&plan, self.session)).await?,
            };
            parts.push(Planned::new(with_room(|| crate::exec::guard_joins(exec))?.0, rows));
        }
        let joined = Planned::union(parts, output_schema(matching))?;
        let exec = crate::exec::renamed(joined.exec, &output_schema(matching))?;
        // A union takes any filter. DataFusion finds a filter's columns by name, and so offers it one
        // that is about the other side of an outer join.
        let has_union = with_room(|| exec.exists(|node| Ok(node.is::<UnionExec>())))?;
        let joined = Planned { exec, ..joined };
        Ok(if has_union { joined.noted("has a union of joins".to_string()) } else { joined })
    }

    /// The joins for each length that the match's walks can have.
    pub async fn logical_joins(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        guide: Option<Strategy>,
    ) -> Result<Vec<Joins>> {
        let mut parts = Vec::new();
        for mut fixed in unroll(matching)? {
            fixed.reader = Reader::default();
            parts.push(self.with_nested(fixed, indexer, guide).await?);
        }
        Ok(parts)
    }

    /// The joins of a match that has no searches and no nested patterns.
    async fn fixed_joins(
        &self,
        mut fixed: Match,
        indexer: &Indexer<'_>,
        guide: Option<Strategy>,
    ) -> Result<Joins> {
        let order = match guide {
            Some(Strategy::Converged) => {
                Some(self.resolve(&fixed, indexer, Effort::Order).await?.plan.order)
            }
            _ => None,
        };
        let different = std::mem::take(&mut fixed.different_edges);
        for (a, b) in different
            .iter()
            .enumerate()
            .flat_map(|(index, &a)| different[..index].iter().map(move |&b| (a, b)))
        {
            let condition = fixed.identity(a).not_eq(fixed.identity(b));
            fixed.conditions.push(condition);
        }
        let relations = match guide {
            Some(Strategy::Agnostic) => self.indexed_relations(&mut fixed, indexer).await?,
            _ => self.table_relations(&fixed, indexer).await?,
        };
        join(&fixed, relations, order, self.settings.join_order)
    }

    /// Scans of the index. An edge is only read between vertices that pass their conditions, which
    /// is GRainDB's sideways information passing.
    async fn indexed_relations(
        &self,
        matching: &mut Match,
        indexer: &Indexer<'_>,
    ) -> Result<Relations> {
        let (needed, mut relations) =
            (matching.values_needed(), Relations { all: Vec::new(), ends: Vec::new() });
        let terms = matching
            .vertices
            .iter()
            .map(|&vertex| (vertex, None))
            .chain(matching.edges.iter().map(|edge| (edge.variable, Some(edge))));
        for (variable, edge) in terms.collect::<Vec<_>>() {
            let mut part = Match {
                vertices: edge.map_or(vec![variable], |edge| edge.ends.to_vec()),
                edges: edge.into_iter().cloned().collect(),
                ..matching.clone()
            };
            let ends = part.vertices.clone();
            part.vertices.dedup();
            let alone = |reads: Vec<Var>| {
                reads.len() == 1 && (reads[0] == variable || ends.contains(&reads[0]))
            };
            part.conditions.retain(|condition| alone(matching.variables_in(condition)));
            part.outputs = needed
                .iter()
                .copied()
                .filter(|&position| matching.reads(&[position]) == [variable])
                .collect();
            let mut names: Vec<_> = part
                .outputs
                .iter()
                .map(|&position| matching.values[position].name.clone())
                .collect();
            for (side, &end) in ends.iter().enumerate() {
                let id = part.facet(end, Facet::RowId, DataType::UInt32);
                part.outputs.push(part.values_in([&id])[0]);
                names.push(format!("#{variable}.{side}"));
            }
            let planned = self.resolve(&part, indexer, Effort::Best).await?.into_exec(
                &part,
                indexer,
                Instant::now(),
                Some(PREDEFINED_JOIN),
            )?;
            let fields = planned
                .exec
                .schema()
                .fields()
                .iter()
                .zip(names)
                .map(|(field, name)| field.as_ref().clone().with_name(name))
                .collect::<Vec<_>>();
            let exec = crate::exec::renamed(
                planned.exec,
                &Arc::new(datafusion::arrow::datatypes::Schema::new(fields)),
            )?;
            let name = datafusion::common::TableReference::bare(format!("term {variable}"));
            let plan = LogicalPlanBuilder::scan(
                name,
                provider_as_source(Arc::new(PlannedTable(exec))),
                None,
            )?
            .build()?;
            relations.all.push(Relation { plan, rows: planned.rows });
            if let Some(edge) = edge {
                let rows = |end: Var| {
                    relations.all[matching
                        .vertices
                        .iter()
                        .position(|&vertex| vertex == end)
                        .expect("an end is a vertex")]
                    .rows
                };
                let end = |side: usize| {
                    (
                        column(&format!("#{variable}.{side}"))
                            .eq(column(&format!("#{}.0", edge.ends[side]))),
                        rows(edge.ends[side]),
                    )
                };
                relations.ends.push([end(0), end(1)]);
            }
        }
        let applied: Vec<_> = matching
            .conditions
            .iter()
            .map(|condition| matching.variables_in(condition).len() == 1)
            .collect();
        matching.conditions = std::mem::take(&mut matching.conditions)
            .into_iter()
            .zip(applied)
            .filter(|(_, applied)| !applied)
            .map(|(condition, _)| condition)
            .collect();
        Ok(relations)
    }
}

/// Joins the relations: vertex by vertex in `vertex_order`, or else by cost or as written.
fn join(
    matching: &Match,
    relations: Relations,
    vertex_order: Option<Vec<usize>>,
    by_cost: bool,
) -> Result<Joins> {
    let (vertices, mut links, mut conditions) =
        (matching.vertices.len(), Vec::<Link>::new(), Vec::new());
    let vertex = |variable: Var| {
        matching.vertices.iter().position(|&known| known == variable).expect("an end is a vertex")
    };
    for (index, (edge, ends)) in matching.edges.iter().zip(relations.ends).enumerate() {
        for (&end, (condition, count)) in edge.ends.iter().zip(ends) {
            links.push(([vertex(end), vertices + index], 1.0 / count.max(1.0)));
            conditions.push(condition);
        }
    }
    let rows: Vec<_> = relations.all.iter().map(|relation| relation.rows).collect();
    let order = match vertex_order {
        None if by_cost => cheapest(&rows, &links),
        given => {
            let (bound, mut order) = (given.unwrap_or_else(|| (0..vertices).collect()), Vec::new());
            for (step, &next) in bound.iter().enumerate() {
                let closes = |edge: &usize| {
                    matching.edges[*edge]
                        .ends
                        .map(|end| bound.iter().position(|&known| known == vertex(end)))
                        .into_iter()
                        .max()
                        == Some(Some(step))
                };
                let mut edges =
                    (0..matching.edges.len()).filter(closes).map(|edge| vertices + edge);
                order.extend(edges.next().into_iter().chain([next]).chain(edges));
            }
            order
        }
    };

    let (mut plan, mut so_far) = (relations.all[order[0]].plan.clone(), rows[order[0]]);
    let mut built = 0.0;
    for (step, &next) in order.iter().enumerate().skip(1) {
        built += so_far.min(rows[next]);
        let applies = |([a, b], _): &Link| {
            (*a == next && order[..step].contains(b)) || (*b == next && order[..step].contains(a))
        };
        let on: Vec<_> = links
            .iter()
            .zip(&conditions)
            .filter(|(link, _)| applies(link))
            .map(|(_, condition)| condition.clone())
            .collect();
        // The left side is the one that is built.
        let other = relations.all[next].plan.clone();
        let (left, right) = match so_far <= rows[next] {
            true => (plan, other),
            // With no alias between them, DataFusion would rebuild these joins as a left-deep tree.
            false => (other, LogicalPlanBuilder::from(plan).alias(format!("#{step}"))?.build()?),
        };
        plan = match on.is_empty() {
            true => LogicalPlanBuilder::from(left).cross_join(right)?.build()?,
            false => LogicalPlanBuilder::from(left).join_on(right, JoinType::Inner, on)?.build()?,
        };
        so_far = joined_rows(so_far, &order[..step], next, &rows, &links).0;
    }
    let mut builder = LogicalPlanBuilder::from(plan);
    if let Some(condition) = conjunction(matching.conditions.iter().cloned()) {
        builder = builder.filter(condition)?;
    }
    Ok(Joins { plan: builder.project(output_columns(matching)?)?.build()?, rows: so_far, built })
}

/// The outputs of `matching`, over columns with the names of its values.
fn output_columns(matching: &Match) -> Result<Vec<Expr>> {
    let output = |(index, &position): (usize, &usize)| match &matching.values[position] {
        value if value.kind == ValueKind::Weight => {
            Ok(lit(ScalarValue::new_one(&value.data_type)?).alias(format!("#{index}")))
        }
        value => Ok(column(&value.name).alias(format!("#{index}"))),
    };
    matching.outputs.iter().enumerate().map(output).collect()
}
