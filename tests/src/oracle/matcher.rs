//! Finds the matches of a pattern by trying every walk, as the language reference defines them.
//!
//! It knows no index and no plan, and it tests no condition until the walk is whole.

use std::cell::Cell;
use std::collections::BTreeMap;

use super::evaluate::{Match, Scope, admits, all_different};
use crate::random::condition::{Condition, Operand};
use crate::random::graph::Graph;
use crate::random::pattern::{
    Cost, Direction, FIRST_LEVEL, Filler, Mode, Path, Pattern, Repeat, Selector, Term, fillers,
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
    let matcher = Matcher { graph, steps_left: Cell::new(Some(STEP_BUDGET)) };
    let nothing = Match { bound: vec![Vec::new(); pattern.variable_count], ..Match::default() };
    let mut matches = matcher.matches(pattern, &nothing, ties)?;
    for optional in &pattern.optional {
        matches = matcher.left_join(matches, optional, ties)?;
    }
    let mut rows = Vec::new();
    for found in &matches {
        let scope = Scope { matcher: &matcher, found, repetition: 0 };
        rows.push(outputs.iter().map(|output| scope.value(output)).collect());
    }
    // A nested pattern may have used the last step.
    matcher.spend(0)?;
    Some(rows)
}

#[derive(Clone)]
struct Walk {
    found: Match,
    vertices: Vec<usize>,
    edges: Vec<usize>,
    cost: i64,
    /// The modes in force, each with the number of edges that the walk had where it began.
    modes: Vec<(Mode, usize)>,
    /// Where it has stood between the repetitions of the current quantifier.
    stops: Vec<Vec<usize>>,
}

pub struct Matcher<'a> {
    pub graph: &'a Graph,
    /// `None` once it has given up.
    steps_left: Cell<Option<usize>>,
}

impl Matcher<'_> {
    /// The ways to extend `outer` by `pattern`, without its `OPTIONAL MATCH` clauses.
    pub fn matches(&self, pattern: &Pattern, outer: &Match, ties: Ties) -> Option<Vec<Match>> {
        if pattern.declared().iter().any(|variable| outer.absent.contains(&variable.number)) {
            return Some(Vec::new());
        }
        let mut matches = vec![outer.clone()];
        for path in &pattern.paths {
            // A path under a selector shares only its ends with other paths, and a selector treats each pair of
            // ends alone. So selecting after the earlier paths are bound equals selecting first and joining then.
            let mut longer = Vec::new();
            for earlier in &matches {
                let walks = self.walks(earlier, path)?;
                longer.extend(select(self, path, walks, ties).into_iter().map(|mut walk| {
                    walk.found.paths.insert(path.number, walk.edges);
                    walk.found
                }));
            }
            matches = longer;
        }
        matches.retain(|found| self.passes(pattern, found));
        Some(matches)
    }

    /// Tests all that no selector has tested.
    fn passes(&self, pattern: &Pattern, found: &Match) -> bool {
        let scope = Scope { matcher: self, found, repetition: 0 };
        let mut unselected = pattern.paths.iter().filter(|path| path.selector == Selector::All);
        let edges = pattern.paths.iter().flat_map(|path| &found.paths[&path.number]);
        unselected.all(|path| passes_own_conditions(self, path, found))
            && pattern.conditions.iter().all(|condition| scope.passes(condition))
            && (!pattern.different_edges || all_different(edges.copied()))
    }

    fn left_join(&self, matches: Vec<Match>, optional: &Pattern, ties: Ties) -> Option<Vec<Match>> {
        let mut joined = Vec::new();
        for mut found in matches {
            let longer = self.matches(optional, &found, ties)?;
            if longer.is_empty() {
                for variable in optional.declared() {
                    if found.bound[variable.number].is_empty() {
                        found.absent.push(variable.number);
                    }
                }
                joined.push(found);
            }
            joined.extend(longer);
        }
        Some(joined)
    }

    fn spend(&self, steps: usize) -> Option<usize> {
        self.steps_left.set(self.steps_left.get().and_then(|left| left.checked_sub(steps)));
        self.steps_left.get()
    }

    fn walks(&self, earlier: &Match, path: &Path) -> Option<Vec<Walk>> {
        let known = &earlier.bound[fillers(&path.terms)[0].variable.number];
        let firsts = (0..self.graph.vertex_count)
            .filter(|vertex| known.is_empty() || known.contains(vertex));
        let starts: Vec<Walk> = firsts
            .map(|vertex| Walk {
                found: earlier.clone(),
                vertices: vec![vertex],
                edges: Vec::new(),
                cost: 0,
                modes: vec![(path.mode, 0)],
                stops: Vec::new(),
            })
            .collect();
        self.spend(starts.len())?;
        let Some((part, mode)) = &path.part else { return self.follow(starts, &path.terms, path) };
        let walks = self.follow(starts, &path.terms[..part.start], path)?;
        let walks = self.follow_in_mode(walks, &path.terms[part.clone()], *mode, path)?;
        self.follow(walks, &path.terms[part.end..], path)
    }

    /// Follows terms that stand in parentheses, where `mode` holds for them alone.
    fn follow_in_mode(
        &self,
        mut walks: Vec<Walk>,
        terms: &[Term],
        mode: Mode,
        path: &Path,
    ) -> Option<Vec<Walk>> {
        for walk in &mut walks {
            walk.modes.push((mode, walk.edges.len()));
        }
        let mut longer = self.follow(walks, terms, path)?;
        for walk in &mut longer {
            walk.modes.pop();
        }
        Some(longer)
    }

    fn follow(&self, mut walks: Vec<Walk>, terms: &[Term], path: &Path) -> Option<Vec<Walk>> {
        for term in terms {
            match term {
                Term::Vertex(filler) => walks.retain_mut(|walk| {
                    let here = walk.here();
                    let fits = self.fits(walk, filler, here);
                    walk.bind(filler, here);
                    fits
                }),
                Term::Edge(filler, direction) => walks = self.step(&walks, filler, *direction)?,
                Term::Repeat(repeat) => walks = self.repeat(walks, repeat, path)?,
            }
        }
        Some(walks)
    }

    fn step(&self, walks: &[Walk], filler: &Filler, direction: Direction) -> Option<Vec<Walk>> {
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
                if self.fits(walk, filler, edge) && walk.may_take(edge, next) {
                    self.spend(1)?;
                    let cost = self.cost(walk, filler, edge);
                    let mut walk = walk.clone();
                    walk.bind(filler, edge);
                    walk.edges.push(edge);
                    walk.vertices.push(next);
                    walk.cost += cost;
                    longer.push(walk);
                }
            }
        }
        Some(longer)
    }

    /// What it costs `walk` to take `edge` next.
    fn cost(&self, walk: &Walk, filler: &Filler, edge: usize) -> i64 {
        let level = |edge: usize| self.graph.elements[edge].properties["c"].as_int().unwrap();
        match filler.cost {
            Cost::Unit => 1,
            Cost::Plain => level(edge),
            Cost::Positive => level(edge) + 1,
            Cost::Change => {
                let previous = walk.found.bound[filler.variable.number].last();
                1 + (level(edge) - previous.map_or(FIRST_LEVEL, |&earlier| level(earlier))).abs()
            }
        }
    }

    /// Unbounded walks never run out, so those that no selector needs are dropped: a walk that makes the same
    /// stop `k + 1` times can be cut into `k` valid walks that are shorter and no dearer.
    ///
    /// `ANY` would be free to return a dropped walk. The test holds RelGo to not doing so.
    fn repeat(&self, mut walks: Vec<Walk>, repeat: &Repeat, path: &Path) -> Option<Vec<Walk>> {
        let endless = repeat.max.is_none()
            && walks.iter().flat_map(|walk| &walk.modes).all(|(mode, _)| *mode == Mode::Walk);
        let most_visits = path.selector.count();
        let looks_back = repeat.step_conditions().any(Condition::uses_previous)
            || fillers(&repeat.terms).iter().any(|filler| filler.cost == Cost::Change);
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
            walks = self.follow_in_mode(walks, &repeat.terms, repeat.mode, path)?;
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

    fn may_take(&self, edge: usize, next: usize) -> bool {
        self.modes.iter().all(|&(mode, start)| {
            let (vertices, edges) = (&self.vertices[start..], &self.edges[start..]);
            match mode {
                Mode::Walk => true,
                Mode::Trail => !edges.contains(&edge),
                Mode::Acyclic => !vertices.contains(&next),
                Mode::Simple => {
                    let closed = !edges.is_empty() && self.here() == vertices[0];
                    !closed && !vertices[1..].contains(&next)
                }
            }
        })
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

fn passes_own_conditions(matcher: &Matcher<'_>, path: &Path, found: &Match) -> bool {
    let passes = |condition: &Condition, repetition: usize| {
        Scope { matcher, found, repetition }.passes(condition)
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

fn select(matcher: &Matcher<'_>, path: &Path, walks: Vec<Walk>, ties: Ties) -> Vec<Walk> {
    if path.selector == Selector::All {
        return walks;
    }
    let rank = |walk: &Walk| match path.selector {
        Selector::Any(_) => 0,
        Selector::Cheapest(_) | Selector::AllCheapest => walk.cost,
        _ => walk.edges.len() as i64,
    };
    let mut by_ends: BTreeMap<(usize, usize), Vec<Walk>> = BTreeMap::new();
    for walk in walks {
        if passes_own_conditions(matcher, path, &walk.found) {
            by_ends.entry((walk.vertices[0], walk.here())).or_default().push(walk);
        }
    }
    let quota = path.selector.quota();
    let mut chosen = Vec::new();
    for mut rivals in by_ends.into_values() {
        rivals.sort_by_key(rank);
        let mut ranks: Vec<i64> = rivals.iter().map(rank).collect();
        if quota.is_none() {
            ranks.dedup();
        }
        let wanted = path.selector.count().min(ranks.len());
        if quota.is_some() && ties == Ties::Break {
            rivals.truncate(wanted);
        } else {
            let worst = ranks[wanted - 1];
            rivals.retain(|walk| rank(walk) <= worst);
        }
        chosen.extend(rivals);
    }
    chosen
}
