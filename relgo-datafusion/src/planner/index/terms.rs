//! Looks the terms of a match up in the index.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Operator};
use futures::future::{try_join, try_join_all};
use parking_lot::Mutex;
use relgo_core::index::Adjacency;
use relgo_core::memory::Reservation;
use relgo_core::nested::{Audience, Optional};
use relgo_core::pattern::{Comparison, Condition, Edge, Role, Vertex};
use relgo_core::search::Options;
use relgo_core::{Pattern, Selection};

use super::paths;
use super::selection::{evaluate, select};
use crate::eval::MatchValues;
use crate::eval::coded::{encode, encode_groups};
use crate::eval::expression::predicate;
use crate::eval::ranges::sort_scanned;
use crate::eval::read::Read;
use crate::logical::{EdgeTerm, Facet, Level, Match, ValueKind, Var};
use crate::planner::{Effort, Planner};
use crate::store::{CallEffort, Indexer};

/// Finds the terms of one match in the index.
pub(crate) struct TermFinder<'a> {
    pub values: MatchValues<'a>,
    /// The memory of what has been computed for this match alone.
    pub held: Mutex<Vec<Box<dyn Reservation>>>,
    /// Who waits for it, where it counts a nested pattern.
    pub audience: Option<Arc<Audience>>,
    /// The algorithms that it reads, by the positions of their patterns, with what they took if they have run.
    pub calls: Vec<(usize, Option<CallEffort>)>,
}

/// A match's terms, looked up in the index.
pub(crate) struct Terms {
    pub pattern: Pattern,
    /// Where the pattern's conditions come from.
    pub conditions: Vec<Option<usize>>,
    /// For each variable, what its condition costs for each element when it runs over the whole table.
    pub units: Vec<f64>,
    /// The steps that follow those of the pattern.
    pub optional: Vec<Optional>,
}

impl Planner<'_> {
    pub(crate) async fn look_up<'b>(
        &'b self,
        matching: &'b Match,
        indexer: &'b Indexer<'b>,
        options: &Options,
        effort: Effort,
    ) -> Result<(TermFinder<'b>, Terms)> {
        let values = MatchValues::new(matching, indexer, &self.settings).await?;
        let mut finder = TermFinder::new(values);
        let (needed, level) = (matching.values_needed(), matching.outermost());
        let loads =
            try_join_all(needed.iter().map(|&position| Read::load(&finder.values, position)));
        let (lists, reads) = try_join(finder.lists(level), loads).await?;
        let mut composed = Vec::new();
        for (position, read) in needed.into_iter().zip(reads) {
            match read {
                Some(read) => finder.values.keep(position, read),
                None => composed.push(position),
            }
        }
        // Each comes after those of its kind that it reads.
        for position in composed {
            let read = match matching.values[position].kind {
                ValueKind::Nested { pattern, counts } => {
                    Box::pin(finder.counter(pattern, counts, options)).await?
                }
                ValueKind::Element(variable, Facet::Algorithm(index)) => {
                    // While a statement is planned, NULLs stand in for the values.
                    let computed = match effort {
                        Effort::Best => Some(self.computed(matching, indexer, index).await?),
                        Effort::Estimate | Effort::Order => None,
                    };
                    finder.calls.push((index, computed.as_ref().map(|computed| computed.effort)));
                    let tables = computed.as_ref().map_or(&[][..], |computed| &computed.tables);
                    Read::computed(
                        &finder.values,
                        variable,
                        tables,
                        &matching.values[position].data_type,
                    )
                }
                _ => Read::along_path(&finder.values, position)?,
            };
            finder.values.keep(position, read);
        }
        if matching.reader.wants_distinct && self.settings.group_on_ids {
            encode_groups(&finder.values).await?;
        }
        let mut terms = finder.terms(level, lists).await?;
        describe_outputs(matching, &mut terms.pattern);
        if !matching.paths.is_empty() || !matching.reader.merges.is_empty() {
            Box::pin(finder.tell_paths(&mut terms.pattern)).await?;
        }
        for position in 0..matching.optional.len() {
            terms.optional.push(Box::pin(finder.optional(position, options)).await?);
        }
        Ok((finder, terms))
    }
}

impl<'a> TermFinder<'a> {
    pub(super) fn new(values: MatchValues<'a>) -> Self {
        Self { values, held: Mutex::default(), audience: None, calls: Vec::new() }
    }

    /// Those of the edge terms of `level`, and then those of the hops of its paths.
    pub(super) async fn lists(&self, level: Level<'_>) -> Result<Vec<Adjacency>> {
        let hops =
            level.paths.iter().flat_map(|path| &path.segments).flat_map(|segment| &segment.hops);
        let lists: Vec<_> =
            level.edges.iter().chain(hops).map(|edge| self.adjacency(edge)).collect();
        try_join_all(lists).await
    }

    async fn adjacency(&self, edge: &EdgeTerm) -> Result<Adjacency> {
        let ends = edge.ends.map(|end| &*self.values.spaces[end]);
        self.values
            .indexer
            .adjacency(
                &self.values.matching.arms(edge),
                &self.values.spaces[edge.variable],
                ends,
                false,
            )
            .await
    }

    /// `condition` as a comparison of ids, if it is one of identities or of keys.
    fn compares_ids(&self, level: Level, condition: &Expr) -> Option<Condition> {
        let (Expr::BinaryExpr(binary), matching) = (condition, self.values.matching) else {
            return None;
        };
        let side = |expr: &Expr| {
            let (variable, facet) = matching.as_facet(expr)?;
            let is_id = match facet {
                Facet::Identity => true,
                Facet::Property(name)
                    if self.values.settings.key_order && matching.space(variable).len() == 1 =>
                {
                    let data_type = &matching.value(&expr.try_as_col()?.name).data_type;
                    let is_equality = matches!(binary.op, Operator::Eq | Operator::NotEq);
                    !data_type.is_floating()
                        && matching.is_ordered_key(variable, name, data_type)
                        && (is_equality || self.values.spaces[variable].is_in_key_order())
                }
                _ => false,
            };
            level
                .vertex(variable)
                .filter(|_| is_id)
                .map(|vertex| (vertex, matching.space(variable), *facet == Facet::Identity))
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

    /// For each variable that `level` binds, its selection, and what that costs for each element of a whole table.
    /// `tests` gets the positions of the other conditions.
    async fn selections(
        &self,
        level: Level<'_>,
        tests: &mut Vec<usize>,
    ) -> Result<(Vec<Option<Selection>>, Vec<f64>)> {
        let matching = self.values.matching;
        let elements: Vec<_> = level
            .vertices
            .iter()
            .copied()
            .chain(level.edges.iter().map(|edge| edge.variable))
            .collect();
        let (mut by_variable, mut costly) =
            (vec![Vec::new(); matching.variables.len()], Vec::new());
        for (index, condition) in level.conditions.iter().enumerate() {
            match matching.variables_in(condition)[..] {
                [variable] if elements.contains(&variable) && matching.is_costly(condition) => {
                    costly.push((variable, index))
                }
                [variable] if elements.contains(&variable) => {
                    encode(&self.values, condition).await?;
                    by_variable[variable].push(condition)
                }
                _ => tests.push(index),
            }
        }
        let (mut selections, mut units) =
            (vec![None; by_variable.len()], vec![0.0; by_variable.len()]);
        for variable in elements {
            sort_scanned(&self.values, variable, &by_variable[variable]).await?;
            let Some((mut selection, unit)) = select(self, variable, &by_variable[variable])?
            else {
                continue;
            };
            if level.edges.iter().any(|edge| {
                edge.role != Role::Required
                    && (edge.variable == variable || edge.private == Some(variable))
            }) {
                selection = evaluate(self, variable, &selection, unit).await?;
            }
            (selections[variable], units[variable]) = (Some(selection), unit);
        }
        // A nested pattern runs on what the quick conditions have left.
        for (variable, index) in costly {
            if selections[variable].is_some() {
                tests.push(index);
            } else {
                let (selection, unit) =
                    self.costly_selection(variable, &level.conditions[index])?;
                (selections[variable], units[variable]) = (Some(selection), unit);
            }
        }
        Ok((selections, units))
    }

    pub(super) async fn terms(&self, level: Level<'_>, mut lists: Vec<Adjacency>) -> Result<Terms> {
        let (matching, mut pattern, mut tests) =
            (self.values.matching, Pattern::default(), Vec::new());
        let (mut selections, units) = self.selections(level, &mut tests).await?;
        for condition in tests.iter().map(|&index| &level.conditions[index]) {
            pattern.conditions.push(match self.compares_ids(level, condition) {
                Some(comparison) => comparison,
                None => Condition::Other(
                    predicate(&self.values, condition)?,
                    matching.variables_in(condition),
                ),
            });
        }
        let mut origins: Vec<_> = tests.into_iter().map(Some).collect();
        if !level.different_edges.is_empty() {
            let test = Arc::new(paths::different_edges(self, level));
            pattern.conditions.push(Condition::Other(test, level.different_edges.to_vec()));
            origins.push(None);
        }
        let vertex = |variable: Var| {
            level.vertex(variable).expect("the ends of a term are vertices of the pattern")
        };
        for &column in level.vertices.iter().chain(level.shared) {
            pattern.vertices.push(Vertex {
                column,
                count: self.values.spaces[column].count(),
                selection: selections[column].take(),
            });
        }
        let mut hops = lists.split_off(level.edges.len()).into_iter();
        for (edge, adjacency) in level.edges.iter().zip(lists) {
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
        for path in level.paths {
            pattern
                .paths
                .push(Arc::new(Box::pin(paths::path(self, level, path, &mut hops)).await?));
        }
        Ok(Terms { pattern, conditions: origins, units, optional: Vec::new() })
    }
}

/// Tells `pattern` which variables the plan above reads, and how it reads them.
fn describe_outputs(matching: &Match, pattern: &mut Pattern) {
    let reader = &matching.reader;
    pattern.outputs = matching.read_last(0);
    pattern.outputs.retain(|&variable| !matching.is_optional(variable));
    if let Some(unnest) = &matching.unnest {
        pattern.outputs.retain(|variable| !unnest.items.contains(variable));
        pattern.outputs.push(unnest.trace);
    }
    pattern.columns = matching.variables.len();
    (pattern.duplicates, pattern.wants_distinct) =
        (reader.duplicates, matching.is_grouped_by_identity() && matching.optional.is_empty());
    pattern.limited = reader.limit.is_some() && reader.order.is_empty();
}
