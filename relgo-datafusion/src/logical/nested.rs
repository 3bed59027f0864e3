//! The patterns that run for each match of another: `EXISTS { }`, `COUNT { }` and `OPTIONAL MATCH`.
//!
//! They have their variables and values in the lists of the one [`Match`], so an inner expression reads an
//! outer variable as it reads any other.

use datafusion::logical_expr::Expr;
use relgo_core::path::Selector;
use relgo_core::pattern::{Duplicates, Role};

use super::{Call, EdgeTerm, Match, PathTerm, ValueKind, Var};

/// The terms and conditions of a nested pattern. They mean what those of a [`Match`] do.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct NestedPattern {
    /// The vertices of enclosing patterns that are among its terms.
    pub shared: Vec<Var>,
    /// Its own vertices.
    pub vertices: Vec<Var>,
    pub edges: Vec<EdgeTerm>,
    pub paths: Vec<PathTerm>,
    pub conditions: Vec<Expr>,
    pub different_edges: Vec<Var>,
    /// The algorithm whose graph it is.
    pub call: Option<Call>,
}

/// The terms and conditions of any one pattern of a match.
#[derive(Clone, Copy)]
pub(crate) struct Level<'a> {
    pub shared: &'a [Var],
    pub vertices: &'a [Var],
    pub edges: &'a [EdgeTerm],
    pub paths: &'a [PathTerm],
    pub conditions: &'a [Expr],
    pub different_edges: &'a [Var],
}

impl<'a> Level<'a> {
    /// Its conditions, with the checks and the costs of its paths.
    pub fn exprs(self) -> impl Iterator<Item = &'a Expr> {
        self.conditions.iter().chain(self.paths.iter().flat_map(PathTerm::exprs))
    }

    /// Whether `variable` gets its value from this pattern.
    pub fn binds(self, variable: Var) -> bool {
        let in_path = |path: &PathTerm| {
            path.owns(variable)
                || [path.length, path.trace].contains(&variable)
                || path.items.contains(&variable)
        };
        self.vertices.contains(&variable)
            || self.edges.iter().any(|edge| edge.variable == variable)
            || self.paths.iter().any(in_path)
    }

    /// The position of `variable` among its vertices, of which the shared ones come last.
    pub fn vertex(self, variable: Var) -> Option<usize> {
        self.vertices.iter().chain(self.shared).position(|&vertex| vertex == variable)
    }
}

impl NestedPattern {
    pub fn level(&self) -> Level<'_> {
        let Self { shared, vertices, edges, paths, conditions, different_edges, .. } = self;
        Level { shared, vertices, edges, paths, conditions, different_edges }
    }

    /// Its one edge, if it is no more than an edge from a shared vertex. A list's length or one search answers it.
    pub fn as_bare_edge(&self) -> Option<&EdgeTerm> {
        let ([edge], [], []) = (&self.edges[..], &self.paths[..], &self.conditions[..]) else {
            return None;
        };
        let all_are_ends =
            self.shared.iter().chain(&self.vertices).all(|vertex| edge.ends.contains(vertex));
        (all_are_ends && !self.shared.is_empty()).then_some(edge)
    }
}

impl Match {
    /// The pattern after `MATCH`.
    pub fn outermost(&self) -> Level<'_> {
        let Self { vertices, edges, paths, conditions, different_edges, .. } = self;
        Level { shared: &[], vertices, edges, paths, conditions, different_edges }
    }

    /// The searches of all its patterns.
    pub fn all_paths(&self) -> impl Iterator<Item = &PathTerm> {
        self.paths.iter().chain(self.nested.iter().flat_map(|nested| &nested.paths))
    }

    /// Makes the nested pattern at `index` the outermost one, and puts that one in its place.
    pub fn swap_patterns(&mut self, index: usize) {
        let nested = &mut self.nested[index];
        std::mem::swap(&mut self.vertices, &mut nested.vertices);
        std::mem::swap(&mut self.edges, &mut nested.edges);
        std::mem::swap(&mut self.paths, &mut nested.paths);
        std::mem::swap(&mut self.conditions, &mut nested.conditions);
        std::mem::swap(&mut self.different_edges, &mut nested.different_edges);
    }

    /// The variables of enclosing patterns that the nested pattern at `index` needs, sorted.
    pub fn given(&self, index: usize) -> Vec<Var> {
        let level = self.nested[index].level();
        let mut given = self.reads(&self.values_in(level.exprs()));
        given.retain(|&variable| !level.binds(variable));
        given.extend(level.shared);
        given.sort_unstable();
        given.dedup();
        given
    }

    /// Whether an `OPTIONAL MATCH` binds `variable`.
    pub fn is_optional(&self, variable: Var) -> bool {
        self.optional.iter().any(|&index| self.nested[index].level().binds(variable))
    }

    /// Whether `variable` can be without an element where it is read.
    pub fn may_be_absent(&self, variable: Var) -> bool {
        let is_first_cost = |path: &PathTerm| {
            let mut costs = path.segments.iter().flat_map(|segment| segment.costs.iter().flatten());
            path.earlier.iter().any(|pair| pair.1 == variable)
                && costs.any(|cost| self.variables_in(cost).contains(&variable))
        };
        self.unnest.as_ref().is_some_and(|unnest| unnest.items[1..].contains(&variable))
            || self.is_optional(variable)
            || self.all_paths().any(is_first_cost)
    }

    /// Whether `expr` runs a nested pattern that can take any time for one row.
    pub fn is_costly(&self, expr: &Expr) -> bool {
        !self.nested.is_empty()
            && self.values_in([expr]).into_iter().any(|position| {
                matches!(self.values[position].kind, ValueKind::Nested { pattern, .. }
                    if self.nested[pattern].as_bare_edge().is_none())
            })
    }

    /// Makes a term of the outermost pattern of each bare edge that is only tested or counted. The plan
    /// search can then fold it into other steps.
    pub fn lift_bare_edges(&mut self) {
        for condition in std::mem::take(&mut self.conditions) {
            let (test, role) = match &condition {
                Expr::Not(test) => (&**test, Role::Absent),
                test => (test, Role::Present),
            };
            let kind = test.try_as_col().map(|column| self.value(&column.name).kind.clone());
            let is_lifted = matches!(kind, Some(ValueKind::Nested { pattern, counts: false }) if self.lift(pattern, role));
            self.conditions.extend((!is_lifted).then_some(condition));
        }
        for position in (0..self.optional.len()).rev() {
            let index = self.optional[position];
            let level = self.nested[index].level();
            if !self.read_last(position + 1).into_iter().any(|variable| level.binds(variable))
                && (self.reader.duplicates == Duplicates::Ignored
                    || self.lift(index, Role::Optional))
            {
                self.optional.remove(position);
            }
        }
    }

    fn lift(&mut self, index: usize, role: Role) -> bool {
        let nested = &self.nested[index];
        let has_room = self.vertices.len().max(self.edges.len()) < crate::limits::PATTERN_TERMS;
        let Some(edge) = nested.as_bare_edge().filter(|edge| {
            has_room
                && nested.shared.iter().all(|vertex| self.vertices.contains(vertex))
                && !self.edges.iter().any(|known| known.variable == edge.variable)
        }) else {
            return false;
        };
        let private = nested.vertices.first().copied();
        self.edges.push(EdgeTerm { role, private, ..edge.clone() });
        self.vertices.extend(private);
        true
    }

    /// The variables that are read once the first `done` optional patterns have run, sorted.
    pub fn read_last(&self, done: usize) -> Vec<Var> {
        let mut variables = self.reads(&self.results());
        variables.extend(self.optional[done..].iter().flat_map(|&index| self.given(index)));
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// Lets each search in an `EXISTS` find one path for a pair of ends, unless something reads its paths.
    pub fn settle_for_one_path(&mut self) {
        for position in 0..self.values.len() {
            let ValueKind::Nested { pattern, counts: false } = self.values[position].kind else {
                continue;
            };
            for index in 0..self.nested[pattern].paths.len() {
                let (nested, path) = (&self.nested[pattern], &self.nested[pattern].paths[index]);
                let others = nested.paths.iter().filter(|other| other.trace != path.trace);
                let exprs = nested.conditions.iter().chain(others.flat_map(PathTerm::exprs));
                let is_read = |&variable: &Var| {
                    path.owns(variable) || [path.length, path.trace].contains(&variable)
                };
                if nested.different_edges.is_empty()
                    && !path.selector.weighs()
                    && !self.reads(&self.values_in(exprs)).iter().any(is_read)
                {
                    self.nested[pattern].paths[index].selector = Selector::Shortest(1);
                }
            }
        }
    }
}
