//! Shows the terms of a match's pattern to a host.

use datafusion::logical_expr::Expr;
use relgo_core::path::Mode;
use relgo_core::pattern::Role;

use crate::logical::{EdgeTerm, Match, PathTerm, Segment, Var};
use crate::syntax::ast::Direction;

/// A vertex variable or an edge variable of a [`MatchNode`](crate::MatchNode).
///
/// Two from one node are equal if they are the same variable, even if it is anonymous.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MatchVariable {
    position: Var,
    name: String,
    labels: String,
    tables: Vec<String>,
}

impl MatchVariable {
    pub(super) fn new(matching: &Match, position: Var) -> Self {
        let (variable, elements) = (&matching.variables[position], &matching.graph.elements);
        Self {
            position,
            name: variable.name.clone(),
            labels: variable.label.clone(),
            tables: variable.tables.iter().map(|&table| elements[table].alias.clone()).collect(),
        }
    }

    /// Its name. `None` if it is anonymous.
    pub fn name(&self) -> Option<&str> {
        Some(self.name.as_str()).filter(|name| !name.is_empty())
    }

    /// Its label expression as the query has it, such as `post|comment`. `None` if it has none.
    pub fn labels(&self) -> Option<&str> {
        Some(self.labels.as_str()).filter(|labels| !labels.is_empty())
    }

    /// The aliases of the element tables that it can match, given its labels and its neighbours.
    pub fn element_tables(&self) -> &[String] {
        &self.tables
    }
}

/// Which way an edge of a pattern points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EdgeDirection {
    /// `-[]->`
    Right,
    /// `<-[]-`
    Left,
    /// `-[]-`
    Either,
    /// `~[]~`, which matches nothing, since every edge of a graph has a direction.
    Undirected,
}

/// An edge of a pattern, between two of its vertices.
#[derive(Clone, Debug, PartialEq)]
pub struct MatchEdge {
    variable: MatchVariable,
    ends: [MatchVariable; 2],
    direction: EdgeDirection,
    is_required: bool,
}

impl MatchEdge {
    pub(super) fn new(matching: &Match, edge: &EdgeTerm) -> Self {
        Self {
            variable: MatchVariable::new(matching, edge.variable),
            ends: edge.ends.map(|end| MatchVariable::new(matching, end)),
            direction: match edge.direction {
                Direction::Right => EdgeDirection::Right,
                Direction::Left => EdgeDirection::Left,
                Direction::Either => EdgeDirection::Either,
                Direction::Neither => EdgeDirection::Undirected,
            },
            is_required: edge.role == Role::Required,
        }
    }

    /// The edge's variable, with its labels and tables.
    pub fn variable(&self) -> &MatchVariable {
        &self.variable
    }

    /// The vertex on its left in the pattern.
    pub fn left(&self) -> &MatchVariable {
        &self.ends[0]
    }

    /// The vertex on its right in the pattern.
    pub fn right(&self) -> &MatchVariable {
        &self.ends[1]
    }

    /// Which way it points.
    pub fn direction(&self) -> EdgeDirection {
        self.direction
    }

    /// Whether each match binds it to an edge. If not, it is optional or only tested for.
    pub fn is_required(&self) -> bool {
        self.is_required
    }
}

/// A part of a pattern that takes a path search.
#[derive(Clone, Debug, PartialEq)]
pub struct MatchPath {
    ends: [MatchVariable; 2],
    segments: Vec<MatchSegment>,
    selector: String,
    mode: &'static str,
    conditions: Vec<Expr>,
}

impl MatchPath {
    pub(super) fn new(matching: &Match, path: &PathTerm) -> Self {
        let segments = path.segments.iter().filter(|segment| !segment.hops.is_empty());
        Self {
            ends: path.ends.map(|end| MatchVariable::new(matching, end)),
            segments: segments.map(|segment| MatchSegment::new(matching, segment)).collect(),
            selector: path.selector_text().unwrap_or_else(|| "ALL".to_string()),
            mode: match path.mode {
                Mode::Walk => "WALK",
                Mode::Trail => "TRAIL",
                Mode::Acyclic => "ACYCLIC",
                Mode::Simple => "SIMPLE",
            },
            conditions: path.checks.iter().map(|(condition, _)| condition.clone()).collect(),
        }
    }

    /// The vertex of the pattern at its left end.
    pub fn left(&self) -> &MatchVariable {
        &self.ends[0]
    }

    /// The vertex of the pattern at its right end.
    pub fn right(&self) -> &MatchVariable {
        &self.ends[1]
    }

    /// Its runs of edges, from left to right.
    pub fn segments(&self) -> &[MatchSegment] {
        &self.segments
    }

    /// Which paths it keeps, such as `ALL`, `ANY SHORTEST`, `SHORTEST 3`, `ALL SHORTEST` or
    /// `ANY CHEAPEST`. `ANY` is searched for, and shown, as `ANY SHORTEST`.
    pub fn selector(&self) -> &str {
        &self.selector
    }

    /// What a path may not repeat: `WALK`, `TRAIL`, `ACYCLIC` or `SIMPLE`.
    pub fn mode(&self) -> &str {
        self.mode
    }

    /// The conditions that the search checks on its way.
    pub fn conditions(&self) -> &[Expr] {
        &self.conditions
    }
}

/// A run of edges in a [`MatchPath`], which a quantifier may repeat.
#[derive(Clone, Debug, PartialEq)]
pub struct MatchSegment {
    edges: Vec<MatchEdge>,
    bounds: (u32, Option<u32>),
}

impl MatchSegment {
    fn new(matching: &Match, segment: &Segment) -> Self {
        Self {
            edges: segment.hops.iter().map(|hop| MatchEdge::new(matching, hop)).collect(),
            bounds: segment.bounds.unwrap_or((1, Some(1))),
        }
    }

    /// The edges of one repetition. Their vertices belong to the search: the ends of the path appear
    /// here as anonymous variables.
    pub fn edges(&self) -> &[MatchEdge] {
        &self.edges
    }

    /// The quantifier's lower bound, or 1 if there is no quantifier.
    pub fn min_repetitions(&self) -> u32 {
        self.bounds.0
    }

    /// The quantifier's upper bound, or 1 if there is no quantifier. `None` if it is unbounded.
    pub fn max_repetitions(&self) -> Option<u32> {
        self.bounds.1
    }
}
