//! Looks the terms of a match up in the index.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Operator};
use futures::future::{try_join, try_join_all};
use parking_lot::Mutex;
use relgo_core::Pattern;
use relgo_core::index::Adjacency;
use relgo_core::memory::Reservation;
use relgo_core::pattern::{Comparison, Condition, Edge, Role, Vertex};

use super::paths;
use super::selection::{evaluate, select};
use crate::eval::MatchValues;
use crate::eval::coded::encode;
use crate::eval::expression::predicate;
use crate::eval::read::Read;
use crate::logical::{EdgeTerm, Facet, Match, Var};
use crate::planner::Planner;
use crate::store::Indexer;

/// Finds the terms of one match in the index.
pub(crate) struct TermFinder<'a> {
    pub values: MatchValues<'a>,
    /// The memory of what has been computed for this match alone.
    pub held: Mutex<Vec<Box<dyn Reservation>>>,
}

/// A match's terms, looked up in the index.
pub(crate) struct Terms {
    pub pattern: Pattern,
    /// Where the pattern's conditions come from.
    pub conditions: Vec<Option<usize>>,
    /// For each variable, what its condition costs for each element when it runs over the whole table.
    pub units: Vec<f64>,
}

impl Planner<'_> {
    pub(crate) async fn look_up<'b>(
        &'b self,
        matching: &'b Match,
        indexer: &'b Indexer<'b>,
    ) -> Result<(TermFinder<'b>, Terms)> {
        let values = MatchValues::new(matching, indexer, &self.settings).await?;
        let mut finder = TermFinder { values, held: Mutex::default() };
        let needed = matching.values_needed();
        let hops =
            matching.paths.iter().flat_map(|path| &path.segments).flat_map(|segment| &segment.hops);
        let lists = try_join_all(
            matching
                .edges
                .iter()
                .chain(hops)
                .map(|edge| finder.adjacency(edge))
                .collect::<Vec<_>>(),
        );
        let (lists, reads) = try_join(
            lists,
            try_join_all(needed.iter().map(|&position| Read::load(&finder.values, position))),
        )
        .await?;
        finder.values.keep(&needed, reads)?;
        let terms = finder.terms(lists).await?;
        Ok((finder, terms))
    }
}

impl TermFinder<'_> {
    async fn adjacency(&self, edge: &EdgeTerm) -> Result<Adjacency> {
        let ends = edge.ends.map(|end| &*self.values.spaces[end]);
        self.values
            .indexer
            .adjacency(
                &self.values.matching.arms(edge),
                &self.values.spaces[edge.variable],
                ends,
                self.values.settings.incremental_index,
            )
            .await
    }

    pub fn vertex(&self, variable: Var) -> Option<usize> {
        self.values.matching.vertices.iter().position(|&vertex| vertex == variable)
    }

    /// `condition` as a comparison of ids, if it is one of identities or of keys.
    fn compares_ids(&self, condition: &Expr) -> Option<Condition> {
        let (Expr::BinaryExpr(binary), matching) = (condition, self.values.matching) else {
            return None;
        };
        let side = |expr: &Expr| {
            let (variable, facet) = matching.as_facet(expr)?;
            let is_id = match facet {
                Facet::Identity => true,
                Facet::Property(name)
                    if self.values.settings.key_order
                        && matching.variables[variable].tables.len() == 1 =>
                {
                    let data_type = &matching.value(&expr.try_as_col()?.name).data_type;
                    !data_type.is_floating() && matching.is_ordered_key(variable, name, data_type)
                }
                _ => false,
            };
            self.vertex(variable).filter(|_| is_id).map(|vertex| {
                (vertex, &matching.variables[variable].tables, *facet == Facet::Identity)
            })
        };
        let ((a, first, by_identity), (b, second, also)) =
            (side(&binary.left)?, side(&binary.right)?);
        (first == second && by_identity == also).then_some(match binary.op {
            Operator::Eq => Condition::Compare(a, Comparison::Equal, b),
            Operator::NotEq => Condition::Compare(a, Comparison::Different, b),
            Operator::Lt => Condition::Compare(a, Comparison::Less, b),
            Operator::LtEq => Condition::Compare(a, Comparison::AtMost, b),
            Operator::Gt => Condition::Compare(b, Comparison::Less, a),
            Operator::GtEq => Condition::Compare(b, Comparison::AtMost, a),
            _ => return None,
        })
    }

    async fn terms(&self, mut lists: Vec<Adjacency>) -> Result<Terms> {
        let (matching, mut pattern, mut origins) =
            (self.values.matching, Pattern::default(), Vec::new());
        let elements = || {
            matching.vertices.iter().copied().chain(matching.edges.iter().map(|edge| edge.variable))
        };
        let mut by_variable: Vec<Vec<&Expr>> = vec![Vec::new(); matching.variables.len()];
        for (index, condition) in matching.conditions.iter().enumerate() {
            match matching.variables_in(condition) {
                reads if reads.len() == 1 && elements().any(|variable| variable == reads[0]) => {
                    encode(&self.values, condition).await?;
                    by_variable[reads[0]].push(condition)
                }
                reads => {
                    pattern.conditions.push(self.compares_ids(condition).map_or_else(
                        || {
                            predicate(&self.values, condition)
                                .map(|test| Condition::Other(test, reads))
                        },
                        Ok,
                    )?);
                    origins.push(Some(index));
                }
            }
        }
        if !matching.different_edges.is_empty() {
            pattern.conditions.push(Condition::Other(
                Arc::new(paths::different_edges(self)),
                matching.different_edges.clone(),
            ));
            origins.push(None);
        }

        let (mut selections, mut units) =
            (vec![None; by_variable.len()], vec![0.0; by_variable.len()]);
        for variable in elements().collect::<Vec<_>>() {
            let Some((mut selection, unit)) = select(self, variable, &by_variable[variable])?
            else {
                continue;
            };
            if matching.edges.iter().any(|edge| {
                edge.role != Role::Required
                    && (edge.variable == variable || edge.private == Some(variable))
            }) {
                selection = evaluate(self, variable, &selection, unit).await?;
            }
            (selections[variable], units[variable]) = (Some(selection), unit);
        }
        let vertex = |variable: Var| {
            self.vertex(variable).expect("the ends of a term are vertices of the pattern")
        };
        for &column in &matching.vertices {
            pattern.vertices.push(Vertex {
                column,
                count: self.values.spaces[column].count(),
                selection: selections[column].take(),
            });
        }
        let mut hops = lists.split_off(matching.edges.len()).into_iter();
        for (edge, adjacency) in matching.edges.iter().zip(lists) {
            let (column, ends, private) =
                (edge.variable, edge.ends.map(vertex), edge.private.map(vertex));
            let (count, selection) =
                (self.values.spaces[column].count(), selections[column].take());
            pattern.edges.push(Edge {
                column,
                ends,
                adjacency,
                count,
                selection,
                role: edge.role,
                private,
            });
        }
        for path in &matching.paths {
            pattern.paths.push(Arc::new(Box::pin(paths::path(self, path, &mut hops)).await?));
        }
        describe_outputs(matching, &mut pattern);
        Ok(Terms { pattern, conditions: origins, units })
    }
}

/// Tells `pattern` which variables the plan above reads, and how it reads them.
fn describe_outputs(matching: &Match, pattern: &mut Pattern) {
    let reader = &matching.reader;
    let values: Vec<_> = matching
        .values_in(reader.order.iter().map(|key| &key.expr))
        .into_iter()
        .chain(matching.outputs.iter().copied())
        .collect();
    pattern.outputs = matching.reads(&values);
    if let Some(unnest) = &matching.unnest {
        pattern.outputs.retain(|variable| !unnest.items.contains(variable));
        pattern.outputs.push(unnest.trace);
    }
    pattern.columns = matching.variables.len();
    (pattern.duplicates, pattern.wants_distinct) = (reader.duplicates, reader.wants_distinct);
    pattern.limited = reader.limit.is_some() && reader.order.is_empty();
}
