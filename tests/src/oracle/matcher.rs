//! Finds the matches of a pattern by trying every walk, as the language reference defines them.
//!
//! It knows no index and no plan, and it tests no condition until the walk is whole.

use std::collections::BTreeMap;

use super::evaluate::{Match, Scope, admits, all_different};
use crate::random::condition::{Condition, Operand};
use crate::random::graph::Graph;
use crate::random::pattern::{
    Direction, Filler, Mode, Path, Pattern, Repeat, Selector, Term, fillers,
};
use crate::random::value::Value;

/// The matcher gives up on a pattern after this many steps.
const STEP_BUDGET: usize = 6_000;

/// What to do where a selector may take any of several paths.
#[derive(Clone, Copy, PartialEq)]
pub enum Ties {
    /// Take as many as the selector does.
    Break,
    /// Take all that it could.
    Keep,
}

/// One row of `outputs` for each match, or `None` if there are too many walks to try.
pub fn rows(
    graph: &Graph,
    pattern: &Pattern,
    outputs: &[Operand],
    ties: Ties,
) -> Option<Vec<Vec<Value>>> {
    let mut matcher = Matcher { graph, steps_left: STEP_BUDGET };
    let mut matches =
        vec![Match { bound: vec![Vec::new(); pattern.variable_count], paths: Vec::new() }];
    for path in &pattern.paths {
        // A path under a selector shares only its ends with other paths, and a selector treats each pair of
        // ends alone. So selecting after the earlier paths are bound equals selecting first and joining then.
        let mut longer = Vec::new();
        for earlier in &matches {
            let walks = matcher.walks(earlier, path)?;
            longer.extend(select(graph, path, walks, ties).into_iter().map(|mut walk| {
                walk.found.paths.push(walk.edges);
                walk.found
            }));
        }
        matches = longer;
    }
    let mut rows = Vec::new();
    for found in &matches {
        let scope = Scope { graph, found, repetition: 0 };
        if pattern.paths.iter().all(|path| passes_own_conditions(graph, path, found))
            && pattern.conditions.iter().all(|condition| scope.passes(condition))
            && (!pattern.different_edges || all_different(found.paths.iter().flatten().copied()))
        {
            rows.push(outputs.iter().map(|output| scope.value(output)).collect());
        }
    }
    Some(rows)
}

#[derive(Clone)]
struct Walk {
    found: Match,
    vertices: Vec<usize>,
    edges: Vec<usize>,
    cost: i64,
    /// Where it has stood between the repetitions of the current quantifier.
    stops: Vec<Vec<usize>>,
}

struct Matcher<'a> {
    graph: &'a Graph,
    steps_left: usize,
}

impl Matcher<'_> {
    fn walks(&mut self, earlier: &Match, path: &Path) -> Option<Vec<Walk>> {
        let known = &earlier.bound[fillers(&path.terms)[0].variable.number];
        let firsts = (0..self.graph.vertex_count)
            .filter(|vertex| known.is_empty() || known.contains(vertex));
        let starts: Vec<Walk> = firsts
            .map(|vertex| Walk {
                found: earlier.clone(),
                vertices: vec![vertex],
                edges: Vec::new(),
                cost: 0,
                stops: Vec::new(),
            })
            .collect();
        self.steps_left = self.steps_left.checked_sub(starts.len())?;
        self.follow(starts, &path.terms, path)
    }

    fn follow(&mut self, mut walks: Vec<Walk>, terms: &[Term], path: &Path) -> Option<Vec<Walk>> {
        for term in terms {
            match term {
                Term::Vertex(filler) => walks.retain_mut(|walk| {
                    let here = walk.here();
                    let fits = self.fits(walk, filler, here);
                    walk.bind(filler, here);
                    fits
                }),
                Term::Edge(filler, direction) => {
                    walks = self.step(&walks, filler, *direction, path.mode)?
                }
                Term::Repeat(repeat) => walks = self.repeat(walks, repeat, path)?,
            }
        }
        Some(walks)
    }

    fn step(
        &mut self,
        walks: &[Walk],
        filler: &Filler,
        direction: Direction,
        mode: Mode,
    ) -> Option<Vec<Walk>> {
        let mut longer = Vec::new();
        for walk in walks {
            let here = walk.here();
            for &[edge, source, destination] in &self.graph.edges {
                // A self loop passes both tests, and still makes one step.
                let next = if source == here && direction != Direction::Left {
                    destination
                } else if destination == here && direction != Direction::Right {
                    source
                } else {
                    continue;
                };
                if self.fits(walk, filler, edge) && walk.may_take(edge, next, mode) {
                    self.steps_left = self.steps_left.checked_sub(1)?;
                    let mut walk = walk.clone();
                    walk.bind(filler, edge);
                    walk.edges.push(edge);
                    walk.vertices.push(next);
                    let weight = &self.graph.elements[edge].properties["c"];
                    walk.cost += if filler.has_cost { weight.as_int().unwrap() } else { 1 };
                    longer.push(walk);
                }
            }
        }
        Some(longer)
    }

    /// Unbounded walks never run out, so those that no selector needs are dropped: a walk that makes the same
    /// stop `k + 1` times can be cut into `k` valid walks that are shorter and no dearer.
    ///
    /// `ANY` would be free to return a dropped walk. The test holds RelGo to not doing so.
    fn repeat(&mut self, mut walks: Vec<Walk>, repeat: &Repeat, path: &Path) -> Option<Vec<Walk>> {
        let endless = repeat.max.is_none() && path.mode == Mode::Walk;
        let most_visits = path.selector.quota().unwrap_or(1);
        let looks_back = repeat.step_conditions().any(Condition::uses_previous);
        let remembered = if looks_back { fillers(&repeat.terms) } else { Vec::new() };
        walks.iter_mut().for_each(|walk| walk.stops.clear());
        let mut finished = Vec::new();
        let mut count = 0;
        loop {
            if count >= repeat.min {
                if endless {
                    walks.retain_mut(|walk| walk.stop(&remembered) <= most_visits);
                }
                finished.extend(walks.iter().cloned());
            }
            if walks.is_empty() || repeat.max == Some(count) {
                return Some(finished);
            }
            walks = self.follow(walks, &repeat.terms, path)?;
            count += 1;
        }
    }

    fn fits(&self, walk: &Walk, filler: &Filler, element: usize) -> bool {
        let bound = &walk.found.bound[filler.variable.number];
        let labels = &self.graph.elements[element].labels;
        (filler.variable.is_group || bound.is_empty() || bound[0] == element)
            && filler.labels.as_ref().is_none_or(|expression| admits(expression, labels))
    }
}

impl Walk {
    fn here(&self) -> usize {
        self.vertices[self.vertices.len() - 1]
    }

    fn bind(&mut self, filler: &Filler, element: usize) {
        let bound = &mut self.found.bound[filler.variable.number];
        if filler.variable.is_group || bound.is_empty() {
            bound.push(element);
        }
    }

    fn may_take(&self, edge: usize, next: usize, mode: Mode) -> bool {
        match mode {
            Mode::Walk => true,
            Mode::Trail => !self.edges.contains(&edge),
            Mode::Acyclic => !self.vertices.contains(&next),
            Mode::Simple => {
                let closed = !self.edges.is_empty() && self.here() == self.vertices[0];
                !closed && !self.vertices[1..].contains(&next)
            }
        }
    }

    /// Notes all that the next repetition can depend on, and counts the times the walk has stood so.
    fn stop(&mut self, remembered: &[&Filler]) -> usize {
        let mut stop = vec![self.here()];
        stop.extend(
            remembered.iter().filter_map(|filler| self.found.bound[filler.variable.number].last()),
        );
        let earlier = self.stops.iter().filter(|other| **other == stop).count();
        self.stops.push(stop);
        earlier + 1
    }
}

fn passes_own_conditions(graph: &Graph, path: &Path, found: &Match) -> bool {
    let passes = |condition: &Condition, repetition: usize| {
        Scope { graph, found, repetition }.passes(condition)
    };
    path.terms.iter().all(|term| match term {
        Term::Vertex(filler) | Term::Edge(filler, _) => {
            filler.conditions.iter().all(|condition| passes(condition, 0))
        }
        Term::Repeat(repeat) => {
            let repetitions = found.bound[fillers(&repeat.terms)[0].variable.number].len();
            repeat
                .step_conditions()
                .all(|condition| (0..repetitions).all(|repetition| passes(condition, repetition)))
        }
    })
}

fn select(graph: &Graph, path: &Path, walks: Vec<Walk>, ties: Ties) -> Vec<Walk> {
    if path.selector == Selector::All {
        return walks;
    }
    let rank = |walk: &Walk| match path.selector {
        Selector::Any(_) => 0,
        Selector::AnyCheapest => walk.cost,
        _ => walk.edges.len() as i64,
    };
    let mut by_ends: BTreeMap<(usize, usize), Vec<Walk>> = BTreeMap::new();
    for walk in walks {
        if passes_own_conditions(graph, path, &walk.found) {
            by_ends.entry((walk.vertices[0], walk.here())).or_default().push(walk);
        }
    }
    let quota = path.selector.quota();
    let mut chosen = Vec::new();
    for mut rivals in by_ends.into_values() {
        rivals.sort_by_key(rank);
        let wanted = quota.unwrap_or(1).min(rivals.len());
        if quota.is_some() && ties == Ties::Break {
            rivals.truncate(wanted);
        } else {
            let worst = rank(&rivals[wanted - 1]);
            rivals.retain(|walk| rank(walk) <= worst);
        }
        chosen.extend(rivals);
    }
    chosen
}
