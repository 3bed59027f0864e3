//! Looks the terms of a path search up in the index.

use std::sync::Arc;

use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use relgo_core::index::Adjacency;
use relgo_core::path::{Check, CheckKind, Cost, Hop, Path, PathElement, Segment, Selector};
use relgo_core::pattern::Wanted;
use relgo_core::{Bitmap, Chunk, Predicate};

use super::costs::{CostType, are_safe};
use super::inequality::Inequalities;
use super::openings::openings;
use super::path_limits::allowances;
use super::selection::{evaluate, select};
use super::terms::TermFinder;
use crate::eval::expression::{Expression, predicate};
use crate::eval::ranges::sort_scanned;
use crate::logical::{Level, Match, PathTerm, Var};
use crate::store::Space;

/// A condition, the quantified segment that it is for, and the variables that it reads.
type PendingCheck<'a> = (&'a Expr, Option<usize>, Vec<Var>);

/// The search for `term`. `lists` are those of its hops, in order.
pub(crate) async fn path(
    finder: &TermFinder<'_>,
    level: Level<'_>,
    term: &PathTerm,
    lists: &mut (impl Iterator<Item = Adjacency> + Send),
) -> Result<Path> {
    let mut unplaced = pending_checks(finder.values.matching, term);
    let [vertices, edges] = term.items.map(|item| &finder.values.spaces[item]);
    let cost_type = CostType::of(term, finder.values.matching)?;
    let (mut segments, mut checks) = (Vec::new(), Vec::new());
    for (index, segment) in term.segments.iter().enumerate() {
        let mut places = elements(finder, term, index, &mut unplaced).await?;
        let mut hops = Vec::new();
        for (edge, cost) in places.split_off(segment.places.len()).into_iter().zip(&segment.costs) {
            let cost = match cost {
                None => cost_type.one(),
                Some(expr) => {
                    match cost_type.listed(finder, expr, &edge, vertices.count()).await? {
                        Some(costs) => costs,
                        None => {
                            let measure =
                                Arc::new(Expression::new(&finder.values, &cost_type.typed(expr))?);
                            checks.push(check(
                                finder,
                                term,
                                expr,
                                Some(index),
                                CheckKind::Cost(measure),
                            ));
                            Cost::Constant(0.0)
                        }
                    }
                }
            };
            hops.push(Hop { edge, adjacency: lists.next().expect("each hop has its lists"), cost });
        }
        segments.push(Segment { bounds: segment.bounds, places, hops });
    }
    let mut inequalities = Inequalities::new(&finder.values, term);
    for (expr, segment, _) in unplaced {
        let kind = CheckKind::Condition(predicate(&finder.values, expr)?);
        checks.push(Check {
            inequality: inequalities.of(expr)?,
            ..check(finder, term, expr, segment, kind)
        });
    }
    let mut context: Vec<_> = checks
        .iter()
        .flat_map(|check| &check.reads)
        .copied()
        .filter(|&variable| !term.owns(variable))
        .collect();
    context.sort_unstable();
    context.dedup();
    let settings = finder.values.settings;
    let mut path = Path {
        ends: term
            .ends
            .map(|end| level.vertex(end).expect("the ends of a path are vertices of the pattern")),
        end_ids: term.ends.map(|end| finder.values.spaces[end].rebase_to(vertices)),
        vertices: vertices.count(),
        edges: edges.count(),
        mode: term.mode,
        selector: term.selector,
        has_whole_costs: matches!(cost_type, CostType::Exact(_)),
        length: term.length,
        trace: term.trace,
        allowances: allowances(finder, term, &segments).await?,
        openings: openings(finder, term)?,
        segments,
        checks,
        context,
        ranking: None,
        // Whether one shortest path needs its steps is for the search to find out.
        wanted: Wanted {
            merges: settings.merge_paths && term.selector == Selector::Shortest(1),
            counts: true,
            ..Wanted::default()
        },
        heights: None,
        has_safe_costs: false,
    };
    path.has_safe_costs = settings.best_first
        && path.selector.weighs()
        && !path.has_cost_checks()
        && path.segments.iter().flat_map(|segment| &segment.hops).all(|hop| are_safe(&hop.cost));
    if !settings.merge_paths {
        return Ok(path);
    }
    let is_eager = settings.is_eager();
    let studied = finder
        .values
        .indexer
        .work(path.work_to_study(), move |work| path.study_cycles(is_eager, work).map(|()| path));
    studied.await
}

/// The conditions of `term`. A conjunction is split if all its parts read the repetition before.
fn pending_checks<'a>(matching: &Match, term: &'a PathTerm) -> Vec<PendingCheck<'a>> {
    let looks_back = |part: &&Expr| {
        matching
            .variables_in(part)
            .iter()
            .any(|&read| term.earlier.iter().any(|pair| pair.1 == read))
    };
    let mut checks = Vec::new();
    for (condition, segment) in &term.checks {
        let parts = Some(split_conjunction(condition)).filter(|parts| parts.iter().all(looks_back));
        let parts = parts.unwrap_or_else(|| vec![condition]);
        checks.extend(parts.into_iter().map(|part| (part, *segment, matching.variables_in(part))));
    }
    checks
}

/// The vertices and then the edges of the segment at `index`. The conditions that become their filters
/// are taken out of `unplaced`.
async fn elements(
    finder: &TermFinder<'_>,
    term: &PathTerm,
    index: usize,
    unplaced: &mut Vec<PendingCheck<'_>>,
) -> Result<Vec<PathElement>> {
    let segment = &term.segments[index];
    let mut places = Vec::new();
    for column in segment.variables().collect::<Vec<_>>() {
        let about = |(expr, checked_in, reads): &PendingCheck<'_>| {
            *reads == [column]
                && *checked_in == segment.bounds.map(|_| index)
                && !expr.is_volatile()
                && !finder.values.matching.is_costly(expr)
        };
        let conditions: Vec<_> =
            unplaced.iter().filter(|check| about(check)).map(|check| check.0).collect();
        let mut filter = bitmap(finder, column, &conditions).await?;
        unplaced.retain(|check| !(filter.is_some() && about(check)));
        // Elsewhere a hop's lists lead to the right tables only.
        let (space, tables) =
            (&finder.values.spaces[column], &finder.values.matching.variables[column].tables);
        if segment.hops.is_empty() && space.tables != *tables {
            let mut allowed = Bitmap::from_ids(
                space.count(),
                tables.iter().filter_map(|&table| space.ids(table)).flatten(),
            );
            filter.iter().for_each(|passing| allowed.intersect(passing));
            filter = Some(Arc::new(allowed));
        }
        places.push(PathElement { column, filter });
    }
    Ok(places)
}

fn check(
    finder: &TermFinder<'_>,
    term: &PathTerm,
    expr: &Expr,
    segment: Option<usize>,
    kind: CheckKind,
) -> Check {
    let mut reads = finder.values.matching.variables_in(expr);
    let earlier: Vec<_> =
        term.earlier.iter().copied().filter(|pair| reads.contains(&pair.1)).collect();
    reads.retain(|variable| !earlier.iter().any(|pair| pair.1 == *variable));
    Check { kind, segment, reads, earlier, inequality: None }
}

/// The elements that pass `conditions`, unless those have to be evaluated step by step.
async fn bitmap(
    finder: &TermFinder<'_>,
    variable: Var,
    conditions: &[&Expr],
) -> Result<Option<Arc<Bitmap>>> {
    if conditions.is_empty() || !finder.values.settings.filter_bitmaps {
        return Ok(None);
    }
    sort_scanned(&finder.values, variable, conditions).await?;
    let Some((selection, unit)) = select(finder, variable, conditions)? else { return Ok(None) };
    Ok(evaluate(finder, variable, &selection, unit)
        .await
        .ok()
        .and_then(|known| Some(known.set()?.bitmap())))
}

pub(crate) fn different_edges(finder: &TermFinder<'_>, level: Level) -> DifferentEdges {
    let term = |&variable: &Var| match level.paths.iter().find(|path| path.trace == variable) {
        Some(path) => (variable, true, Arc::clone(&finder.values.spaces[path.items[1]])),
        None => (variable, false, Arc::clone(&finder.values.spaces[variable])),
    };
    DifferentEdges(level.different_edges.iter().map(term).collect())
}

/// `DIFFERENT EDGES`: columns, whether each holds paths, and how its edges are numbered.
#[derive(Debug)]
pub(crate) struct DifferentEdges(Vec<(Var, bool, Arc<Space>)>);

impl Predicate for DifferentEdges {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let mut edges = Vec::new();
        Ok(BooleanBuffer::collect_bool(chunk.len, |row| {
            edges.clear();
            for (column, is_path, space) in &self.0 {
                let identity = |edge: u32| {
                    let (table, id) = space.locate(edge);
                    (space.tables[table], id)
                };
                match is_path {
                    true => edges
                        .extend(chunk.trace(*column, row).1.iter().map(|step| identity(step.edge))),
                    false => edges.push(identity(chunk.columns[*column][row])),
                }
            }
            edges.sort_unstable();
            edges.windows(2).all(|pair| pair[0] != pair[1])
        }))
    }
}
