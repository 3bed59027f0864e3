//! Works out which tables each variable can be in, by passing constraints along the pattern.

use datafusion::common::Result;

use super::Binder;
use super::variables::{Layout, LinkLayout};
use crate::graph::names::find;
use crate::graph::{Graph, TableId};
use crate::logical::{Arm, Match, Var};
use crate::syntax::ast::{Direction, LabelExpr};

pub(super) fn label_text(label: &LabelExpr, nested: bool) -> String {
    let join = |parts: &[LabelExpr], mark: &str| match parts {
        [one] => label_text(one, nested),
        _ => {
            let text =
                parts.iter().map(|part| label_text(part, true)).collect::<Vec<_>>().join(mark);
            if nested { format!("({text})") } else { text }
        }
    };
    match label {
        LabelExpr::Name(name) => name.value.clone(),
        LabelExpr::Any => "%".to_string(),
        LabelExpr::Not(inner) => format!("!{}", label_text(inner, true)),
        LabelExpr::And(parts) => join(parts, "&"),
        LabelExpr::Or(parts) => join(parts, "|"),
    }
}

/// For each table of the graph, whether `label` admits it.
pub(super) fn evaluate(label: &LabelExpr, matching: &mut Match) -> Result<Vec<bool>> {
    let graph = std::sync::Arc::clone(&matching.graph);
    let mut fold = |parts: &[LabelExpr], any: bool| {
        parts.iter().try_fold(vec![!any; graph.elements.len()], |so_far, part| {
            Ok(so_far
                .iter()
                .zip(evaluate(part, matching)?)
                .map(|(&a, b)| if any { a || b } else { a && b })
                .collect())
        })
    };
    match label {
        LabelExpr::And(parts) => fold(parts, false),
        LabelExpr::Or(parts) => fold(parts, true),
        LabelExpr::Name(name) => {
            let known = graph
                .elements
                .iter()
                .flat_map(|element| &element.labels)
                .map(|label| label.name.as_str());
            let name = find(name, "label", || format!("graph \"{}\"", graph.name.table), known)?;
            matching.labels.iter_mut().for_each(|labels| _ = labels.insert(name.to_string()));
            Ok(graph.elements.iter().map(|element| element.has_label(name)).collect())
        }
        LabelExpr::Any => {
            matching.labels = None;
            Ok(vec![true; graph.elements.len()])
        }
        LabelExpr::Not(inner) => {
            matching.labels = None;
            Ok(evaluate(inner, matching)?.into_iter().map(|admitted| !admitted).collect())
        }
    }
}

impl Binder<'_> {
    /// The vertex or edge tables that `label` admits.
    pub(super) fn admitted(
        &mut self,
        label: Option<&LabelExpr>,
        is_edge: bool,
    ) -> Result<Vec<TableId>> {
        let admits = label.map(|label| evaluate(label, &mut self.matching)).transpose()?;
        Ok(self
            .matching
            .graph
            .tables(is_edge)
            .filter(|&table| admits.as_ref().is_none_or(|admits| admits[table]))
            .collect())
    }
}

/// The ways to follow an edge term from one of its ends' tables to one of the other's.
pub(super) fn arms(matching: &Match, edge: Var, direction: Direction, ends: [Var; 2]) -> Vec<Arm> {
    let ways: &[bool] = match direction {
        Direction::Right => &[false],
        Direction::Left => &[true],
        Direction::Either => &[false, true],
        Direction::Neither => &[],
    };
    let (graph, tables): (&Graph, _) =
        (&matching.graph, |variable: Var| &matching.variables[variable].tables);
    let fits = |&(table, reversed): &Arm| {
        let [from, to] = graph.elements[table].vertices(reversed);
        tables(ends[0]).binary_search(&from).is_ok()
            && tables(ends[1]).binary_search(&to).is_ok()
            && (ends[0] != ends[1] || from == to)
    };
    tables(edge)
        .iter()
        .flat_map(|&table| ways.iter().map(move |&reversed| (table, reversed)))
        .filter(fits)
        .collect()
}

/// Drops tables from variables until every one that is left has a neighbour which fits.
pub(super) fn narrow(matching: &mut Match, layouts: &[Layout]) {
    let size = |matching: &Match| {
        matching.variables.iter().map(|variable| variable.tables.len()).sum::<usize>()
    };
    loop {
        let before = size(matching);
        layouts.iter().for_each(|layout| narrow_chain(matching, layout));
        if size(matching) == before {
            return;
        }
    }
}

fn keep(matching: &mut Match, variable: Var, allowed: impl IntoIterator<Item = TableId>) {
    let mut allowed: Vec<_> = allowed.into_iter().collect();
    allowed.sort_unstable();
    matching.variables[variable].tables.retain(|table| allowed.binary_search(table).is_ok());
}

fn narrow_chain(matching: &mut Match, layout: &Layout) {
    for (link, ends) in layout.links.iter().zip(layout.vertices.windows(2)) {
        match link {
            LinkLayout::Edge(edge, direction) => {
                let arms = arms(matching, *edge, *direction, [ends[0], ends[1]]);
                keep(matching, *edge, arms.iter().map(|arm| arm.0));
                for (side, &end) in ends.iter().enumerate() {
                    let tables: Vec<_> = arms
                        .iter()
                        .map(|&(table, reversed)| {
                            matching.graph.elements[table].vertices(reversed)[side]
                        })
                        .collect();
                    keep(matching, end, tables);
                }
            }
            LinkLayout::Repeat(inner, min) => {
                narrow_chain(matching, inner);
                let inside = [inner.vertices[0], inner.vertices[inner.vertices.len() - 1]];
                for side in 0..2 {
                    let tables = |matching: &Match, variables: &[Var]| {
                        variables
                            .iter()
                            .flat_map(|&v| matching.variables[v].tables.clone())
                            .collect::<Vec<_>>()
                    };
                    // A repetition starts where the link does, or where the one before it ended.
                    keep(matching, inside[side], tables(matching, &[ends[side], inside[1 - side]]));
                    let neighbours = [inside[side], ends[1 - side]];
                    keep(
                        matching,
                        ends[side],
                        tables(matching, &neighbours[..if *min == 0 { 2 } else { 1 }]),
                    );
                }
            }
        }
    }
}
