//! What `EXPLAIN` says of a match and of its steps.

use std::fmt;

use datafusion::physical_plan::DisplayFormatType;
use relgo_core::pattern::Duplicates;
use relgo_core::plan::{Action, PlannedStep};

use super::Execution;
use crate::logical::{Match, Var};
use crate::store::CallEffort;

/// Labelled facts. The first one's label is left out of the one-line form.
type Facts = Vec<(&'static str, String)>;

pub(super) fn write(
    name: &str,
    facts: &Facts,
    format: DisplayFormatType,
    f: &mut fmt::Formatter,
) -> fmt::Result {
    if format == DisplayFormatType::TreeRender {
        return facts.iter().try_for_each(|(label, fact)| writeln!(f, "{label}={fact}"));
    }
    write!(f, "{name}: {}", facts[0].1)?;
    facts[1..].iter().try_for_each(|(label, fact)| write!(f, ", {label}={fact}"))
}

fn estimate(rows: f64) -> (&'static str, String) {
    (
        "estimated_rows",
        if rows < 1e15 { format!("{:.0}", rows.ceil()) } else { format!("{rows:.1e}") },
    )
}

impl Execution {
    pub(super) fn summary(&self) -> Facts {
        let (matching, reader) = (&self.matching, &self.matching.reader);
        let what = if self.title.is_some() {
            matching.pattern_text()
        } else {
            format!("graph {}", matching.graph.name.table)
        };
        let mut facts =
            vec![("match", what), ("columns", format!("[{}]", matching.outputs_text()))];
        facts.extend(matching.graph.is_derived.then(|| ("from", "joins".to_string())));
        facts.extend(
            (reader.duplicates != Duplicates::Listed)
                .then(|| ("duplicates", format!("{:?}", reader.duplicates).to_lowercase())),
        );
        facts.extend(reader.by_variable.then(|| ("needs", "each element once".to_string())));
        facts.extend(self.grouping.as_ref().map(|grouping| {
            let names: Vec<_> =
                grouping.variables().map(|variable| matching.variable_name(variable)).collect();
            (
                "grouped_by",
                if names.len() == 1 { names.concat() } else { format!("[{}]", names.join(", ")) },
            )
        }));
        facts.extend(
            matching
                .counted_variable()
                .map(|variable| ("counts_different", matching.variable_name(variable))),
        );
        let order = || reader.order.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        facts.extend(reader.limit.map(|limit| {
            if reader.order.is_empty() {
                ("limit", limit.to_string())
            } else {
                ("top", format!("{limit} by [{}]", order()))
            }
        }));
        facts.extend(self.split.map(|split| ("divided_by", matching.variable_name(split.column))));
        for &(index, effort) in &self.calls {
            let effort = effort.map(|CallEffort { is_on_index, vertices, edges, rounds, time }| {
                let place = if is_on_index { "the index" } else { "a graph of its own" };
                format!(
                    " on {place}: {vertices} vertices, {edges} edges, {rounds} rounds in {time:.2?}"
                )
            });
            facts.push((
                "algorithm",
                format!("[{}{}]", matching.call_text(index), effort.unwrap_or_default()),
            ));
        }
        facts.push(estimate(self.plan.rows));
        facts
    }

    /// The conditions that are about `variables` one at a time, and the keys that were passed to them.
    fn own_conditions(&self, variables: &[Var]) -> Vec<String> {
        let matching = &self.matching;
        let about = |reads: Vec<Var>| reads.len() == 1 && variables.contains(&reads[0]);
        let selecting = matching
            .conditions
            .iter()
            .enumerate()
            .filter(|(index, _)| !self.conditions.contains(&Some(*index)));
        let written = selecting
            .map(|(_, condition)| condition)
            .filter(|condition| about(matching.variables_in(condition)));
        let passed = matching
            .reader
            .keys
            .iter()
            .filter(|(name, _)| about(matching.reads(&[matching.position(name)])));
        written
            .map(|condition| Match::conditions_text([condition]))
            .chain(passed.map(|(name, keys)| match matching.reader.passed.is_empty() {
                true => format!("{name} IN ({} passed keys)", keys.len()),
                false => format!("{name} IN (passed keys)"),
            }))
            .collect()
    }

    fn condition(&self, index: usize) -> String {
        self.conditions[index].map_or_else(
            || "DIFFERENT EDGES".to_string(),
            |position| Match::conditions_text([&self.matching.conditions[position]]),
        )
    }

    pub(super) fn describe(&self, step: &PlannedStep) -> Facts {
        let matching = &self.matching;
        let (vertex, edge) =
            (|index: usize| matching.vertices[index], |index: usize| &matching.edges[index]);
        let away =
            |index: usize, from: Var| edge(index).ends[usize::from(edge(index).ends[0] == from)];
        let names = |columns: &[Var]| {
            columns
                .iter()
                .map(|&column| matching.variable_name(column))
                .collect::<Vec<_>>()
                .join(", ")
        };
        // The variables that it binds or counts, whose conditions it applies unless a later step does.
        let (mut facts, mut involved, mut conditions): (Facts, Vec<Var>, Vec<String>) =
            Default::default();
        let what = match &step.action {
            Action::ScanVertex(index) => {
                involved.push(vertex(*index));
                matching.vertex_text(vertex(*index))
            }
            Action::ScanEdge(index) | Action::Connect(index) => {
                involved.push(edge(*index).variable);
                matching.edge_text(edge(*index), edge(*index).ends[1])
            }
            Action::Expand {
                edges, vertex: to, counted, conditions: compared, further, ..
            } => {
                involved.extend([vertex(*to)].into_iter().chain(
                    edges.iter().filter(|_| edges.len() == 1).map(|&index| edge(index).variable),
                ));
                conditions.extend(compared.iter().map(|&index| self.condition(index)));
                facts.extend(counted.then(|| ("counted", "true".to_string())));
                let further = further
                    .iter()
                    .map(|&index| matching.edge_text(edge(index), away(index, vertex(*to))));
                edges
                    .iter()
                    .map(|&index| matching.edge_text(edge(index), vertex(*to)))
                    .chain(further)
                    .collect::<Vec<_>>()
                    .join(", ")
            }
            Action::ExpandEdge(index, to) => {
                involved.extend([edge(*index).variable, vertex(*to)]);
                matching.edge_text(edge(*index), vertex(*to))
            }
            Action::Cliques => {
                conditions.extend((0..self.conditions.len()).map(|index| self.condition(index)));
                facts.extend((step.writes.len() <= 1).then(|| ("counted", "true".to_string())));
                facts.extend((step.writes.len() == 1).then(|| ("for_each", names(&step.writes))));
                let is_square = matching.vertices.len() == 4 && matching.edges.len() == 4;
                format!(
                    "{} of [{}]",
                    if is_square { "cycles" } else { "cliques" },
                    names(&matching.vertices)
                )
            }
            Action::Given => names(&step.carried),
            Action::Optional(position) => {
                matching.level_text(matching.nested[matching.optional[*position]].level())
            }
            Action::GetVertex(_, to) => matching.vertex_text(vertex(*to)),
            Action::Select(column) => self.own_conditions(&[*column]).join(" AND "),
            Action::Filter(index) => self.condition(*index),
            Action::Degree(index, from) => {
                involved.extend([edge(*index).variable, away(*index, vertex(*from))]);
                facts.push(("counted", "true".to_string()));
                matching.edge_text(edge(*index), away(*index, vertex(*from)))
            }
            Action::Fold(_, at) => format!("counts for each {}", matching.vertex_text(vertex(*at))),
            Action::Join(_, key) => format!("on [{}]", names(key)),
            Action::Regroup(_) => format!("by [{}]", names(&step.writes)),
            Action::Path { path, reversed, paired, method, .. } => {
                let path = &matching.paths[*path];
                let [from, to] = [*reversed, !*reversed].map(|last| path.ends[usize::from(last)]);
                involved.extend((!paired).then_some(to));
                facts.push((
                    "from",
                    if *paired {
                        names(&[from, to]).replace(", ", " and ")
                    } else {
                        names(&[from])
                    },
                ));
                facts.push(("search", (*method).to_string()));
                matching.path_text(path)
            }
        };
        involved.retain(|&variable| {
            !self.plan.steps().any(|other| other.action == Action::Select(variable))
        });
        conditions.extend(self.own_conditions(&involved));
        facts.extend((!conditions.is_empty()).then(|| ("where", conditions.join(" AND "))));
        [("match", what)].into_iter().chain(facts).chain([estimate(step.rows)]).collect()
    }
}
