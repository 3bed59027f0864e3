//! A decomposition: the tree of operators that the search chose, before it is lowered to steps.

use std::rc::Rc;

use super::shape::{Links, Set};
use crate::pattern::PatternVertex;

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
    Extend { vertex: PatternVertex, arms: Links, counted: bool, fold: Option<N> },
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
    /// Counts the whole pattern as the cliques whose vertex of lowest rank its input has bound.
    Cliques,
}

/// The operators of a plan, each after those that it refers to by position. The last is the root.
pub type Decomposition = Vec<Operation<usize>>;

/// While the search runs, plans share their inputs.
#[derive(Debug)]
pub(super) struct Node(pub Operation<Rc<Node>>);

impl std::ops::Deref for Node {
    type Target = Operation<Rc<Node>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<N> Operation<N> {
    fn map<M>(&self, mut other: impl FnMut(&N) -> M) -> Operation<M> {
        let op = match &self.op {
            Op::Extend { vertex, arms, counted, fold } => Op::Extend {
                vertex: *vertex,
                arms: arms.clone(),
                counted: *counted,
                fold: fold.as_ref().map(&mut other),
            },
            Op::ScanEdge(edge) => Op::ScanEdge(*edge),
            Op::Path(path, vertex) => Op::Path(*path, *vertex),
            Op::Fold(vertex, table) => Op::Fold(*vertex, other(table)),
            Op::Join(build, grouped) => Op::Join(other(build), *grouped),
            Op::Regroup(exactly) => Op::Regroup(*exactly),
            Op::Cliques => Op::Cliques,
        };
        let Self { set, rows, made, cost, .. } = *self;
        Operation { op, input: self.input.as_ref().map(other), set, rows, made, cost }
    }
}

impl Node {
    /// Appends this plan to `flat`, and returns its position.
    pub fn flatten(&self, flat: &mut Decomposition) -> usize {
        let own = self.map(|other| other.flatten(flat));
        flat.push(own);
        flat.len() - 1
    }

    /// The whole plan.
    pub fn root_of(flat: &Decomposition) -> Self {
        Self::unflatten(flat, flat.len() - 1)
    }

    fn unflatten(flat: &Decomposition, position: usize) -> Self {
        Self(flat[position].map(|&other| Rc::new(Self::unflatten(flat, other))))
    }

    pub fn making(self, made: f64) -> Self {
        Self(Operation { made, ..self.0 })
    }
}
