//! Describes a part of a pattern that needs a path search.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::{PatternVertex, Wanted};
use crate::index::{Adjacency, Heights, Rebase};
use crate::work::STRIDE;
use crate::{Bitmap, Column, Measure, Numbers, Predicate, Result, Work};

/// A path pattern between two vertex variables.
///
/// All its vertices are numbered in one way, over every table that the path can visit, and so are
/// all its edges.
#[derive(Clone, Debug)]
pub struct Path {
    /// Its first and last vertex.
    pub ends: [PatternVertex; 2],
    /// From the ids of those variables to the path's.
    pub end_ids: [Rebase; 2],
    /// The number of vertex ids.
    pub vertices: usize,
    /// The number of edge ids.
    pub edges: usize,
    /// Its parts, in the order written. Each begins where the one before it ends.
    pub segments: Vec<Segment>,
    /// The conditions and the costs that read more than one element.
    pub checks: Vec<Check>,
    /// Limits beyond which no path is wanted. A search may ignore them.
    pub allowances: Vec<Allowance>,
    /// Conditions that the first step of each wanted path passes. A search may ignore them.
    pub openings: Vec<Opening>,
    /// What its paths are ranked by, where only the first few are wanted.
    pub ranking: Option<Ranking>,
    /// What is read of its paths.
    pub wanted: Wanted,
    /// The heights over its edges, in the order written and reversed, if they have been found.
    pub heights: Option<[Arc<Heights>; 2]>,
    /// What it may repeat.
    pub mode: Mode,
    /// Which paths are kept for each pair of ends.
    pub selector: Selector,
    /// Whether every cost is a whole number, so that sums are exact.
    pub has_whole_costs: bool,
    /// Whether its costs may be looked at ahead of the search: each is known, and no sum of them can fail.
    pub has_safe_costs: bool,
    /// The variables outside the path that its checks read. None belongs to a later path.
    pub context: Vec<Column>,
    /// Where the number of its edges goes.
    pub length: Column,
    /// Where the path itself goes.
    pub trace: Column,
}

/// A chain of edge terms, repeated or not.
#[derive(Clone, Debug)]
pub struct Segment {
    /// The least and the most repetitions. `None` where there is no quantifier.
    pub bounds: Option<(u32, Option<u32>)>,
    /// The vertex terms, of which there is one more than there are hops.
    pub places: Vec<PathElement>,
    /// The edge terms.
    pub hops: Vec<Hop>,
}

/// A vertex or an edge variable inside a path, with the elements that it may bind.
#[derive(Clone, Debug)]
pub struct PathElement {
    /// Its variable.
    pub column: Column,
    /// The elements that pass its labels and its own condition.
    pub filter: Option<Arc<Bitmap>>,
}

/// An edge term inside a path.
#[derive(Clone, Debug)]
pub struct Hop {
    /// Its variable and its condition.
    pub edge: PathElement,
    /// The edges that it can match, in the direction written.
    pub adjacency: Adjacency,
    /// What an edge weighs.
    pub cost: Cost,
}

/// What the edges of a term weigh.
#[derive(Clone, Debug)]
pub enum Cost {
    /// The same for each. Zero where a [`Check`] computes it.
    Constant(f64),
    /// A value for each edge id; NaN for NULL.
    Listed(ScalarBuffer<f64>),
}

/// The most that the edges of one term may weigh together.
#[derive(Clone, Debug)]
pub struct Allowance {
    /// The term's segment.
    pub segment: usize,
    /// Its position among that segment's hops.
    pub hop: usize,
    /// A weight for each edge id. None is negative.
    pub weights: ScalarBuffer<f64>,
    /// The limit of their sum.
    pub most: f64,
}

/// A condition on the first edge of a path and the vertex after it.
#[derive(Clone, Debug)]
pub struct Opening {
    /// What to evaluate.
    pub condition: Arc<dyn Predicate>,
    /// The variables outside the path that it reads.
    pub context: Vec<Column>,
}

/// A lower bound on the first key of an `ORDER BY ... LIMIT`, which grows along a path.
#[derive(Clone, Debug)]
pub struct Ranking {
    /// For each segment, what the edges of each of its hops add. Nothing is negative.
    pub weights: Vec<Vec<Cost>>,
    /// What the key has beyond that.
    pub offset: f64,
}

/// A condition that compares a value of one variable with a value of another.
#[derive(Clone, Debug)]
pub struct Inequality {
    /// The variables and their values. Two sides that are the same value of one term share their [`Numbers`].
    pub sides: [(Column, Arc<dyn Numbers>); 2],
    /// Whether the condition holds where the first is less than, equal to, and greater than the second.
    pub holds: [bool; 3],
    /// Numbers that differ by less than this do not decide the condition.
    pub blur: u8,
}

/// Something that the engine evaluates during the search.
#[derive(Clone, Debug)]
pub struct Check {
    /// What to evaluate.
    pub kind: CheckKind,
    /// For a condition, the quantified segment at each repetition of which it is evaluated, if any.
    /// For a cost, the segment of its edge.
    pub segment: Option<usize>,
    /// The variables that it reads.
    pub reads: Vec<Column>,
    /// Variables whose value one repetition earlier it reads, and the columns where it expects that.
    pub earlier: Vec<(Column, Column)>,
    /// The condition in another form, if it has it. A search can then cut sorted lists by it.
    pub inequality: Option<Inequality>,
}

/// The kinds of [`Check`].
#[derive(Clone, Debug)]
pub enum CheckKind {
    /// A condition.
    Condition(Arc<dyn Predicate>),
    /// A cost.
    Cost(Arc<dyn Measure>),
}

/// What a path may repeat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd)]
pub enum Mode {
    /// Anything.
    #[default]
    Walk,
    /// No edge.
    Trail,
    /// No vertex.
    Acyclic,
    /// No vertex, except that the last may be the first.
    Simple,
}

/// Which paths are kept for each pair of ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd)]
pub enum Selector {
    /// Every one.
    #[default]
    All,
    /// This many of the shortest. They serve for `ANY` too.
    Shortest(u32),
    /// All whose length is among this many of the least.
    Groups(u32),
    /// This many of the cheapest.
    Cheapest(u32),
    /// All that are as cheap as the cheapest.
    AllCheapest,
}

impl Selector {
    /// Whether it goes by `COST`, and not by length.
    pub fn weighs(self) -> bool {
        matches!(self, Self::Cheapest(_) | Self::AllCheapest)
    }
}

impl Cost {
    /// What `edge` weighs.
    #[inline(always)]
    pub(crate) fn of(&self, edge: u32) -> f64 {
        match self {
            Self::Constant(cost) => *cost,
            Self::Listed(costs) => costs[edge as usize],
        }
    }
}

impl Hop {
    /// For each of the path's `edges`, the weight of the vertex after it, or of the one before it. An edge that it
    /// follows both ways gets the lesser of two. Also returns whether those never differ.
    pub fn weigh_by_vertex(
        &self,
        by_vertex: &[f64],
        is_after: bool,
        edges: usize,
        work: &Work,
    ) -> Result<(Vec<f64>, bool)> {
        let csr = if is_after { &self.adjacency.backward } else { &self.adjacency.forward };
        let (mut weights, mut are_exact) = (vec![f64::INFINITY; edges], true);
        for (vertex, &weight) in (0..csr.sources as u32).zip(by_vertex) {
            if (vertex as usize).is_multiple_of(STRIDE) {
                work.check()?;
            }
            for index in 0..csr.degree(vertex) {
                let known = &mut weights[csr.edges(vertex).get(index) as usize];
                are_exact &= known.is_infinite() || *known == weight;
                *known = known.min(weight);
            }
        }
        Ok((weights, are_exact))
    }
}

impl Segment {
    /// The least and the most repetitions: exactly one where there is no quantifier.
    pub(crate) fn range(&self) -> (u32, Option<u32>) {
        self.bounds.unwrap_or((1, Some(1)))
    }

    /// The columns of its vertex terms, then those of its edge terms.
    pub(crate) fn columns(&self) -> impl Iterator<Item = Column> + '_ {
        self.places.iter().chain(self.hops.iter().map(|hop| &hop.edge)).map(|place| place.column)
    }
}

impl Path {
    /// The columns that a search can bind, besides its far end.
    pub(crate) fn writes(&self) -> impl Iterator<Item = Column> + '_ {
        let single = self.segments.iter().filter(|segment| segment.bounds.is_none());
        single.flat_map(Segment::columns).chain([self.length, self.trace])
    }

    /// Whether a cost reads the repetition before. A search from the last vertex would meet that too late.
    pub(crate) fn is_one_way(&self) -> bool {
        let looks_back =
            |check: &Check| matches!(check.kind, CheckKind::Cost(_)) && !check.earlier.is_empty();
        self.checks.iter().any(looks_back)
    }

    /// The most edges in a path.
    pub fn longest(&self) -> Option<u64> {
        let edges =
            |segment: &Segment| Some(u64::from(segment.range().1?) * segment.hops.len() as u64);
        self.segments.iter().map(edges).sum()
    }

    /// Whether its mode allows every walk.
    pub fn may_repeat(&self) -> bool {
        self.mode == Mode::Walk
    }

    /// Whether the engine works a cost out step by step.
    pub fn has_cost_checks(&self) -> bool {
        self.checks.iter().any(|check| matches!(check.kind, CheckKind::Cost(_)))
    }

    /// Whether it is one edge term, repeated or not, with no condition but those on single edges.
    pub fn is_simple(&self) -> bool {
        self.simple().is_some()
    }

    /// The one edge term and its bounds, where the path is no more than that.
    pub(crate) fn simple(&self) -> Option<(&Hop, u32, Option<u32>)> {
        let [segment] = &self.segments[..] else { return None };
        let ([hop], (min, max)) = (&segment.hops[..], segment.range()) else { return None };
        (self.checks.is_empty() && segment.places.iter().all(|place| place.filter.is_none()))
            .then_some((hop, min, max))
    }
}
