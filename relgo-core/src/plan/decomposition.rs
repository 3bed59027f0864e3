//! A decomposition: the tree of operators that the search chose, before it is lowered to steps.

use smallvec::SmallVec;

use crate::pattern::{PatternVertex, Set};

/// An edge term, seen from one of its ends: a link. The links that lead to one vertex are its arms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrientedEdge {
    /// A position among the pattern's edges.
    pub edge: usize,
    /// The end that is bound.
    pub from: PatternVertex,
    /// The end that is reached.
    pub to: PatternVertex,
}

impl OrientedEdge {
    pub(crate) fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }
}

/// A few links.
pub type OrientedEdges = SmallVec<[OrientedEdge; 4]>;

/// A plan for a sub-pattern. `N` is how it refers to other such plans.
#[derive(Clone, Debug)]
pub struct Operation<N> {
    /// Its last operator.
    pub op: Op<N>,
    /// What that operator reads. `None` for a first one.
    pub input: Option<N>,
    /// The vertices of the sub-pattern.
    pub set: Set,
    /// Its estimated rows.
    pub rows: f64,
    /// The rows that its first step makes, before any condition that follows.
    pub made: f64,
    /// Its estimated work in nanoseconds, inputs included.
    pub cost: f64,
}

/// The last operator of a plan.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the variants' comments describe their fields")]
pub enum Op<N> {
    /// Binds `vertex` through these arms, the one bound last at the end; with none, by a scan.
    Extend { vertex: PatternVertex, arms: OrientedEdges, counted: bool, fold: Option<N> },
    /// Starts from the rows of an enclosing pattern.
    Given,
    /// Starts from the edges of this term.
    ScanEdge(usize),
    /// Binds the vertex by searching for the path.
    Path(usize, PatternVertex),
    /// Multiplies by the matches of the trees that hang from the vertex.
    Fold(PatternVertex, N),
    /// Joins with another plan, whose rows are grouped first if the flag is set.
    Join(N, bool),
    /// Merges the rows that agree on every column that is still needed. If the flag is set, no two
    /// rows of the result may agree, whichever threads made them.
    Regroup(bool),
    /// Finds the whole pattern as cliques or squares, each at the one of its vertices that its rank picks.
    Cliques,
}

/// The operators of a plan, each after those that it refers to by position. The last is the root.
pub type Decomposition = Vec<Operation<usize>>;

impl<N> Operation<N> {
    /// The same operation, with each reference to another plan passed through `convert`.
    pub(crate) fn map<M>(&self, mut convert: impl FnMut(&N) -> M) -> Operation<M> {
        let op = match &self.op {
            Op::Extend { vertex, arms, counted, fold } => Op::Extend {
                vertex: *vertex,
                arms: arms.clone(),
                counted: *counted,
                fold: fold.as_ref().map(&mut convert),
            },
            Op::ScanEdge(edge) => Op::ScanEdge(*edge),
            Op::Path(path, vertex) => Op::Path(*path, *vertex),
            Op::Fold(vertex, table) => Op::Fold(*vertex, convert(table)),
            Op::Join(build, grouped) => Op::Join(convert(build), *grouped),
            Op::Regroup(exactly) => Op::Regroup(*exactly),
            Op::Given => Op::Given,
            Op::Cliques => Op::Cliques,
        };
        let Self { set, rows, made, cost, .. } = *self;
        Operation { op, input: self.input.as_ref().map(convert), set, rows, made, cost }
    }
}
