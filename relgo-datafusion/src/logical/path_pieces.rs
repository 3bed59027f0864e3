//! Cuts a path into pieces that the plan search can order on their own.
//!
//! A mode says nothing between terms that share no table. So such a path is the join of its pieces, and a piece
//! that is one fixed edge needs no search at all.

use relgo_core::path::{Mode, Selector};

use super::{Match, PathTerm, Segment, ValueKind, Var, Variable};
use crate::graph::TableId;
use crate::limits;

impl Match {
    /// Numbers the elements of `segments` and the vertices `ends` over all the tables that they can be in.
    /// Returns variables for any of those vertices, and for any of those edges.
    pub fn number_path(&mut self, segments: &[Segment], ends: &[Var]) -> [Var; 2] {
        let places = segments.iter().flat_map(|segment| &segment.places).chain(ends).copied();
        let edges = segments.iter().flat_map(|segment| &segment.hops).map(|hop| hop.variable);
        [places.collect::<Vec<_>>(), edges.collect()].map(|members| {
            let tables = self.tables_of(members.iter().copied());
            members.iter().for_each(|&member| self.variables[member].space = Some(tables.clone()));
            self.add_variable(Variable { tables, ..Variable::default() })
        })
    }

    fn tables_of(&self, variables: impl Iterator<Item = Var>) -> Vec<TableId> {
        let mut tables: Vec<_> =
            variables.flat_map(|variable| self.variables[variable].tables.clone()).collect();
        tables.sort_unstable();
        tables.dedup();
        tables
    }

    /// Cuts the paths of all its patterns wherever that changes no match.
    pub fn cut_paths(&mut self) {
        self.cut_outermost_paths();
        for index in 0..self.nested.len() {
            // The pattern of an algorithm is prepared again when it runs.
            if self.nested[index].call.is_none() {
                self.swap_patterns(index);
                self.cut_outermost_paths();
                self.swap_patterns(index);
            }
        }
    }

    fn cut_outermost_paths(&mut self) {
        let mut index = 0;
        while let Some(path) = self.paths.get(index).cloned() {
            let has_room =
                self.vertices.len().max(self.edges.len()) + 2 < limits::PATTERN_TERMS / 2;
            let fixed =
                path.segments.iter().enumerate().filter(|(_, segment)| segment.bounds.is_none());
            let mut places = fixed
                .flat_map(|(at, segment)| (0..segment.places.len()).map(move |place| (at, place)));
            let halves = (has_room && self.is_divisible(&path))
                .then(|| places.find_map(|at| self.halves(&path, at)));
            match halves.flatten() {
                Some((junction, halves)) => self.cut(index, junction, halves),
                None => index += 1,
            }
        }
    }

    /// Whether nothing takes `path` as a whole, but for its mode.
    fn is_divisible(&self, path: &PathTerm) -> bool {
        let is_of_whole = |kind: &ValueKind| matches!(kind, ValueKind::Length(whole) | ValueKind::Elements { trace: whole, .. } if [path.length, path.trace].contains(whole));
        path.selector == Selector::All
            && matches!(path.mode, Mode::Trail | Mode::Acyclic)
            && self.unnest.is_none()
            && self.different_edges.is_empty()
            && !self.values.iter().any(|value| is_of_whole(&value.kind))
    }

    /// The vertex at this `place` of the fixed segment `at`, and the segments on its two sides, if `path` can be cut there.
    fn halves(
        &self,
        path: &PathTerm,
        (at, place): (usize, usize),
    ) -> Option<(Var, [Vec<Segment>; 2])> {
        let Segment { places, hops, .. } = &path.segments[at];
        let part = |range: std::ops::Range<usize>| {
            let (hops, costs) = (hops[range.clone()].to_vec(), vec![None; range.len()]);
            let places = places[range.start..=range.end].to_vec();
            (!range.is_empty()).then_some(Segment { bounds: None, places, hops, costs })
        };
        let before: Vec<_> = path.segments[..at].iter().cloned().chain(part(0..place)).collect();
        let after: Vec<_> = part(place..hops.len())
            .into_iter()
            .chain(path.segments[at + 1..].iter().cloned())
            .collect();
        let (junction, halves) = (places[place], [before, after]);
        let [first, second] = [0, 1].map(|side| {
            let segments = halves[side].iter();
            match path.mode {
                Mode::Trail => self
                    .tables_of(segments.flat_map(|segment| &segment.hops).map(|hop| hop.variable)),
                _ => self.tables_of(
                    segments
                        .flat_map(|segment| segment.places.clone())
                        .filter(|&vertex| vertex != junction),
                ),
            }
        });
        // A search can read the variables of earlier ones only.
        let is_later = |read: &Var| {
            *read != junction
                && halves[1].iter().any(|segment| segment.variables().any(|own| own == *read))
        };
        let looks_ahead = path.checks.iter().any(|(check, segment)| {
            segment.is_some_and(|segment| segment < at)
                && self.variables_in(check).iter().any(is_later)
        });
        let is_apart = !first.iter().any(|table| second.contains(table));
        (is_apart && !looks_ahead && halves.iter().all(|half| !half.is_empty()))
            .then_some((junction, halves))
    }

    /// Puts the two `halves` of the path at `index`, which meet at `junction`, in its place.
    fn cut(&mut self, index: usize, junction: Var, halves: [Vec<Segment>; 2]) {
        let whole = self.paths.remove(index);
        self.variables[junction].space = None;
        self.vertices.push(junction);
        let firsts = [0, whole.segments.len() - halves[1].len()];
        let ends = [[whole.ends[0], junction], [junction, whole.ends[1]]];
        let mut pieces = Vec::new();
        for ((segments, first), ends) in halves.into_iter().zip(firsts).zip(ends) {
            match &segments[..] {
                [Segment { bounds: None, hops, .. }] if hops.len() == 1 => {
                    self.variables[hops[0].variable].space = None;
                    self.edges.push(super::EdgeTerm { ends, ..hops[0].clone() });
                    if whole.mode == Mode::Acyclic
                        && self.variables[ends[0]]
                            .tables
                            .iter()
                            .any(|table| self.variables[ends[1]].tables.contains(table))
                    {
                        let different = self.identity(ends[0]).not_eq(self.identity(ends[1]));
                        self.conditions.push(different);
                    }
                }
                _ => pieces.push(self.piece(&whole, segments, first, ends, junction)),
            }
        }
        for (check, _) in whole.checks.into_iter().filter(|check| check.1.is_none()) {
            let reads = self.variables_in(&check);
            match pieces.iter_mut().find(|piece| reads.iter().all(|&read| piece.owns(read))) {
                Some(piece) => piece.checks.push((check, None)),
                None => self.conditions.push(check),
            }
        }
        self.paths.splice(index..index, pieces);
    }

    /// A search for `segments`, which start at the position `first` among those of `whole`.
    fn piece(
        &mut self,
        whole: &PathTerm,
        mut segments: Vec<Segment>,
        first: usize,
        ends: [Var; 2],
        junction: Var,
    ) -> PathTerm {
        // The ends are variables of the pattern, so inside the search they need stand-ins.
        let stand_ins = ends.map(|end| {
            self.add_variable(Variable {
                tables: self.variables[end].tables.clone(),
                ..Variable::default()
            })
        });
        let stand_in = stand_ins[usize::from(ends[1] == junction)];
        for segment in &mut segments {
            let named = segment
                .places
                .iter_mut()
                .chain(segment.hops.iter_mut().flat_map(|hop| &mut hop.ends));
            named.filter(|vertex| **vertex == junction).for_each(|vertex| *vertex = stand_in);
        }
        let items = self.number_path(&segments, &stand_ins);
        let [length, trace] =
            [whole.length, whole.trace].map(|old| self.add_variable(self.variables[old].clone()));
        let position = |old: usize| {
            old.checked_sub(first)
                .filter(|&new| segments.get(new).is_some_and(|own| own.bounds.is_some()))
        };
        for value in &mut self.values {
            if let ValueKind::Aggregate { trace: of, segment, .. } = &mut value.kind
                && let Some(new) = position(*segment).filter(|_| *of == whole.trace)
            {
                (*of, *segment) = (trace, new);
            }
        }
        let checks = whole
            .checks
            .iter()
            .filter_map(|(check, segment)| Some((check.clone(), Some(position((*segment)?)?))));
        let is_own = |variable: Var| {
            segments.iter().any(|segment| segment.variables().any(|own| own == variable))
        };
        let earlier: Vec<_> = whole.earlier.iter().copied().filter(|pair| is_own(pair.0)).collect();
        for &(current, before) in &earlier {
            self.variables[before].space = self.variables[current].space.clone();
        }
        let (checks, parameters) = (checks.collect(), Vec::new());
        PathTerm {
            ends,
            segments,
            checks,
            earlier,
            mode: whole.mode,
            selector: whole.selector,
            parameters,
            length,
            trace,
            items,
        }
    }
}
