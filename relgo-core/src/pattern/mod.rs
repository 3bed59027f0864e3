//! A pattern whose terms have been looked up in the index: the input of the plan search.

mod cycles;
mod path;
mod set;
mod wanted;

use std::sync::Arc;

pub use path::{
    Allowance, Check, CheckKind, Cost, Hop, Inequality, Mode, Opening, Path, PathElement, Ranking,
    Segment, Selector,
};
pub use set::Set;
pub(crate) use set::{completes, has, members, only};
pub(crate) use wanted::is_special;
pub use wanted::{Carried, Fold, Items, Merge, OVERFLOWED_NUMBER, StepElement, Wanted};

use crate::index::Adjacency;
use crate::{Column, Predicate, Selection};

/// The most vertices in a pattern: sets of them are 128-bit words.
pub const MAX_PATTERN_VERTICES: usize = 128;

/// A position in [`Pattern::vertices`].
pub type PatternVertex = usize;

/// What to match.
#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// The vertex variables.
    pub vertices: Vec<Vertex>,
    /// In a nested pattern, the vertices that the enclosing one has bound. They have no selection.
    pub given: Set,
    /// The edge terms.
    pub edges: Vec<Edge>,
    /// The terms that need a search.
    pub paths: Vec<Arc<Path>>,
    /// The conditions that are not about one element alone.
    pub conditions: Vec<Condition>,
    /// The variables that the result needs.
    pub outputs: Vec<Column>,
    /// One more than the largest column in use.
    pub columns: usize,
    /// What the reader does with equal rows.
    pub duplicates: Duplicates,
    /// Whether the reader may stop after a few rows, so that no operator should work ahead.
    pub limited: bool,
    /// Whether the reader groups by the one vertex of the result, and need not if no two rows have the same.
    pub wants_distinct: bool,
}

impl Pattern {
    /// Each vertex and edge that has a condition: its column, its number of elements, and the condition.
    pub fn selections_mut(&mut self) -> impl Iterator<Item = (Column, usize, &mut Selection)> {
        let vertices = self
            .vertices
            .iter_mut()
            .map(|vertex| (vertex.column, vertex.count, &mut vertex.selection));
        let edges =
            self.edges.iter_mut().map(|edge| (edge.column, edge.count, &mut edge.selection));
        vertices
            .chain(edges)
            .filter_map(|(column, count, selection)| Some((column, count, selection.as_mut()?)))
    }
}

/// What the reader of a match does with equal rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd)]
pub enum Duplicates {
    /// It wants each of them.
    #[default]
    Listed,
    /// It takes one row with a weight for many.
    Counted,
    /// They make no difference to it.
    Ignored,
}

/// A vertex variable.
#[derive(Clone, Debug)]
pub struct Vertex {
    /// Where its ids go.
    pub column: Column,
    /// The number of vertices that it ranges over.
    pub count: usize,
    /// Its own condition.
    pub selection: Option<Selection>,
}

/// An edge term.
#[derive(Clone, Debug)]
pub struct Edge {
    /// Where its ids go.
    pub column: Column,
    /// Its first and second vertex.
    pub ends: [PatternVertex; 2],
    /// The edges that it can match, from the first vertex to the second.
    pub adjacency: Adjacency,
    /// One more than the largest edge id.
    pub count: usize,
    /// Its own condition. Known, unless the edge is required.
    pub selection: Option<Selection>,
    /// What it does to a match.
    pub role: Role,
    /// For an edge that is not required: the end that is no part of the match, if there is one.
    /// Its condition is known.
    pub private: Option<PatternVertex>,
}

/// What an edge term does to a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd)]
pub enum Role {
    /// One match for each edge.
    Required,
    /// As `Required`, but a match with no such edge stays, once.
    Optional,
    /// The match stays if there is such an edge.
    Present,
    /// The match stays if there is none.
    Absent,
}

impl Role {
    /// The matches that one partial match becomes, where it has `edges` such edges.
    #[inline(always)]
    pub(crate) fn weight(self, edges: u64) -> u64 {
        match self {
            Self::Required => edges,
            Self::Optional => edges.max(1),
            Self::Present => edges.min(1),
            Self::Absent => u64::from(edges == 0),
        }
    }
}

/// A condition on several variables.
#[derive(Clone, Debug)]
pub enum Condition {
    /// A comparison of the ids of two vertices that range over the same tables. Since vertices are
    /// numbered in key order, it can stand for a comparison of keys.
    Compare(PatternVertex, Comparison, PatternVertex),
    /// Any other, with the columns that it reads.
    Other(Arc<dyn Predicate>, Vec<Column>),
}

/// How two ids compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// `=`
    Equal,
    /// `<>`
    Different,
    /// `<`
    Less,
    /// `<=`
    AtMost,
}
