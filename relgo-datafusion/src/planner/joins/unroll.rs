//! Writes a match with bounded walks as fixed-length matches, so that it can run as joins.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Expr;

use crate::logical::{EdgeTerm, Facet, Match, PathTerm, ValueKind, Var, Variable, column};

/// One match for each combination of lengths. Every path is one quantified segment with a bound.
pub(crate) fn unroll(matching: &Match) -> Result<Vec<Match>> {
    let mut matches = vec![Match { paths: Vec::new(), ..matching.clone() }];
    for path in &matching.paths {
        let (min, max) =
            path.segments[0].bounds.expect("a walk that is not one search is a quantified segment");
        let counts = || min..=max.unwrap_or(min);
        matches = matches
            .iter()
            .flat_map(|one| counts().map(|count| repeat(one.clone(), path, count)))
            .collect::<Result<_>>()?;
    }
    matches.retain(|one| !one.cannot_match());
    Ok(matches)
}

fn repeat(mut matching: Match, path: &PathTerm, count: u32) -> Result<Match> {
    let (segment, mut here, mut edges) = (&path.segments[0], path.ends[0], Vec::new());
    let mut before: Vec<(Var, Var)> = Vec::new();
    for repetition in 1..=count {
        // Each of the segment's variables, with the one that stands for it in this repetition.
        let mut copies = Vec::new();
        for (index, original) in segment.variables().enumerate() {
            let variable = Variable { space: None, ..matching.variables[original].clone() };
            let shared = [
                (index == 0).then_some(here),
                (index == segment.hops.len() && repetition == count).then_some(path.ends[1]),
            ];
            let copy = shared.into_iter().flatten().next().unwrap_or_else(|| {
                matching
                    .vertices
                    .extend((index < segment.places.len()).then_some(matching.variables.len()));
                matching.add_variable(variable.clone())
            });
            matching.variables[copy].tables.retain(|table| variable.tables.contains(table));
            copies.push((original, copy));
        }
        let find = |pairs: &[(Var, Var)], variable: Var| {
            pairs.iter().find(|pair| pair.0 == variable).map(|pair| pair.1)
        };
        let copy = |variable: Var| find(&copies, variable).unwrap_or(variable);
        for hop in &segment.hops {
            matching.edges.push(EdgeTerm {
                variable: copy(hop.variable),
                ends: hop.ends.map(copy),
                ..hop.clone()
            });
            edges.push(copy(hop.variable));
        }
        let original =
            |variable: Var| path.earlier.iter().find(|pair| pair.1 == variable).map(|pair| pair.0);
        for (check, _) in &path.checks {
            if repetition == 1
                && matching
                    .variables_in(check)
                    .into_iter()
                    .any(|variable| original(variable).is_some())
            {
                continue;
            }
            let copied = check.clone().transform(|part| {
                let Expr::Column(read) = &part else { return Ok(Transformed::no(part)) };
                let value = matching.value(&read.name).clone();
                let ValueKind::Element(variable, facet) = value.kind else {
                    return Ok(Transformed::no(part));
                };
                let variable = original(variable)
                    .and_then(|current| find(&before, current))
                    .unwrap_or(copy(variable));
                let position = matching.add_value(
                    &value.name,
                    ValueKind::Element(variable, facet),
                    value.data_type,
                );
                Ok(Transformed::yes(column(&matching.values[position].name)))
            });
            matching.conditions.push(copied.data()?);
        }
        here = copy(segment.places[segment.hops.len()]);
        before = copies;
    }
    if here != path.ends[1] {
        let same = matching.identity(here).eq(matching.identity(path.ends[1]));
        matching.conditions.push(same);
    }
    if let Some(position) =
        matching.different_edges.iter().position(|&variable| variable == path.trace)
    {
        matching.different_edges.splice(position..=position, edges);
    }
    let length = ScalarValue::Int64(Some(i64::from(count) * segment.hops.len() as i64));
    let constant = Facet::PerTable(
        matching.variables[here].tables.iter().map(|&table| (table, length.clone())).collect(),
    );
    let lengths =
        matching.values.iter_mut().filter(|value| value.kind == ValueKind::Length(path.length));
    lengths.for_each(|value| value.kind = ValueKind::Element(here, constant.clone()));
    Ok(matching)
}
