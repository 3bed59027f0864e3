//! A plan that is ready to run: stages of steps.

mod decomposition;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub use decomposition::{Decomposition, Op, Operation, OrientedEdge, OrientedEdges};

use crate::Column;
use crate::operator::{SinkKind, Step};
use crate::pattern::PatternVertex;

/// The nanoseconds that a row of the result costs: fetching its properties, and the engine's work on it.
pub const OUTPUT_ROW: f64 = 12.0;

/// The nanoseconds that starting an operator costs.
pub(crate) const START: f64 = 300.0;

/// How to find the matches of a pattern.
#[derive(Clone, Debug)]
pub struct Plan {
    /// They run in this order. The last one's rows are the result.
    pub stages: Vec<Arc<Stage>>,
    /// The estimated work, in nanoseconds on one thread.
    pub cost: f64,
    /// The estimated rows of the result.
    pub rows: f64,
    /// Whether no two rows of the result are equal.
    pub distinct: bool,
    /// The vertices, in the order in which they are bound.
    pub order: Vec<PatternVertex>,
    /// What the stages were lowered from.
    pub decomposition: Decomposition,
    /// Whether that was remembered, and not searched for.
    pub is_reused: bool,
}

impl Plan {
    /// Every step of every stage.
    pub fn steps(&self) -> impl Iterator<Item = &PlannedStep> {
        self.stages.iter().flat_map(|stage| &stage.steps)
    }

    /// For a nested pattern, the estimated nanoseconds for each of many given rows.
    pub fn cost_of_a_row(&self) -> f64 {
        (self.cost - START * self.decomposition.len() as f64).max(0.0) + OUTPUT_ROW
    }

    /// Whether a row of the result can stand for several matches that were never listed.
    pub fn counts(&self) -> bool {
        self.steps().any(|step| match step.action {
            Action::Expand { counted, .. } | Action::Path { counts: counted, .. } => counted,
            Action::Cliques
            | Action::Connect(_)
            | Action::Degree(..)
            | Action::Fold(..)
            | Action::Join(..)
            | Action::Optional(_)
            | Action::Regroup(_) => true,
            _ => false,
        })
    }
}

/// Steps that rows stream through without being stored.
#[derive(Debug)]
pub struct Stage {
    /// Its position in the plan.
    pub number: usize,
    /// The steps, from the first to the last.
    pub steps: Vec<PlannedStep>,
    /// What collects the rows. The last stage has nothing.
    pub sink: Option<SinkKind>,
    /// The width of a chunk.
    pub columns: usize,
    /// How many threads the stage is worth.
    pub threads: usize,
    /// How many of the first steps those threads share.
    pub shared_steps: usize,
    /// The rows that a thread takes from the shared steps at a time.
    pub morsel_rows: usize,
}

/// A step in its place.
#[derive(Debug)]
pub struct PlannedStep {
    /// The operator.
    pub step: Arc<dyn Step>,
    /// What it does, in terms of the pattern.
    pub action: Action,
    /// The columns that it reads.
    pub reads: Vec<Column>,
    /// The columns that it binds.
    pub writes: Vec<Column>,
    /// The columns of its input that later steps need.
    pub carried: Vec<Column>,
    /// The estimated rows of its output.
    pub rows: f64,
    /// Its estimated work, in nanoseconds.
    pub cost: f64,
    /// The rows that it has really made.
    pub rows_made: AtomicU64,
    /// The time that it has really taken.
    pub nanoseconds: AtomicU64,
}

/// What a step does. Edges, paths and conditions are positions in the pattern's lists.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the variants' comments describe their fields")]
pub enum Action {
    /// Takes the rows of an enclosing pattern.
    Given,
    /// Extends each row by the optional pattern at this position.
    Optional(usize),
    /// Binds a vertex to each element that passes its condition.
    ScanVertex(PatternVertex),
    /// Binds an edge to each element that passes its condition, with its ends.
    ScanEdge(usize),
    /// Follows `edges` to `vertex`, or only counts where they lead, within these `conditions`.
    /// A count may take in `further` edges at the vertex, and the branches that stage `fold` counted.
    Expand {
        edges: Vec<usize>,
        vertex: PatternVertex,
        counted: bool,
        conditions: Vec<usize>,
        further: Vec<usize>,
        fold: Option<usize>,
    },
    /// Lists the edges towards a vertex.
    ExpandEdge(usize, PatternVertex),
    /// Reads that vertex from those edges.
    GetVertex(usize, PatternVertex),
    /// Lists the cliques that the bound vertex stands for by its rank, or counts those or squares: in all, or for
    /// each of their vertices.
    Cliques,
    /// Looks for an edge between two bound vertices.
    Connect(usize),
    /// Applies the condition of the variable in this column.
    Select(Column),
    /// Applies a condition.
    Filter(usize),
    /// Counts the edges from a vertex.
    Degree(usize, PatternVertex),
    /// Multiplies by what an earlier stage counted for a vertex.
    Fold(usize, PatternVertex),
    /// Joins with an earlier stage on these columns.
    Join(usize, Vec<Column>),
    /// Reads the groups of an earlier stage.
    Regroup(usize),
    /// Searches for `path` from its last vertex if `reversed`, and towards a bound vertex if `paired`.
    Path { path: usize, reversed: bool, paired: bool, method: &'static str, counts: bool },
}
