//! A path pattern, compiled for one direction of reading.
//!
//! A register holds an element that some check still has to read. Registers are part of a search's
//! state, so each is cleared as soon as it is dead.

use std::sync::Arc;

use crate::index::Csr;
use crate::pattern::{CheckKind, Cost, Inequality};
use crate::{Bitmap, Column, Numbers};

#[derive(Debug)]
pub(super) struct Program {
    pub parts: Vec<ProgramPart>,
    pub registers: usize,
    /// Registers that are read before the search reaches their term, and how many values each can
    /// have. The search tries every value, and compares when it gets there.
    pub guesses: Vec<(usize, u32)>,
    /// The most edges in a path.
    pub longest: Option<u64>,
    pub columns: usize,
    pub has_whole_costs: bool,
}

/// A segment, in the order of the search.
#[derive(Debug)]
pub(super) struct ProgramPart {
    pub segment: u16,
    pub min: u32,
    pub max: Option<u32>,
    pub entry: Binding,
    pub moves: Vec<Move>,
    /// The tests of a part that has no moves.
    pub tests: Vec<CompiledCheck>,
    /// After a repetition, the first register of each pair is copied to the second.
    pub shifts: Vec<(usize, usize)>,
    pub dead_after_repetition: Vec<usize>,
    pub dead_after_part: Vec<usize>,
    /// Whether it has one move, after which the registers hold nothing of the path before that.
    pub is_forgetful: bool,
}

#[derive(Debug)]
pub(super) struct Move {
    pub hop: u16,
    pub csr: Arc<Csr>,
    pub reverse: Arc<Csr>,
    pub edge: Binding,
    pub vertex: Binding,
    pub cost: Cost,
    pub tests: Vec<CompiledCheck>,
    /// The tests that compare the step with an element which is known before it. Those on one value stand together.
    pub cuts: Vec<Cut>,
    /// The costs that the engine evaluates, on the edges that pass those tests.
    pub measures: Vec<CompiledCheck>,
}

#[derive(Debug)]
pub(super) struct Binding {
    pub filter: Option<Arc<Bitmap>>,
    pub register: Option<usize>,
    pub guessed: bool,
}

#[derive(Debug)]
pub(super) struct CompiledCheck {
    pub kind: CheckKind,
    pub inputs: Vec<(Column, OperandSource)>,
    pub skips_first_repetition: bool,
    pub inequality: Option<Inequality>,
}

impl CompiledCheck {
    /// Whether it reads nothing but the step that is being tried.
    pub fn is_local(&self) -> bool {
        !self.skips_first_repetition && self.inputs.iter().all(|input| input.1.is_tried())
    }
}

/// A test that keeps one end of a list which is sorted by `tried`.
#[derive(Debug)]
pub(super) struct Cut {
    /// A value of the edge or the vertex that is being tried.
    pub tried: (OperandSource, Arc<dyn Numbers>),
    /// A value of an element that is known already.
    pub bound: (OperandSource, Arc<dyn Numbers>),
    /// Whether the test holds where `tried` is less than, equal to, and greater than `bound`.
    pub holds: [bool; 3],
    /// Where the two differ by less than this, `check` decides.
    pub blur: u8,
    pub check: CompiledCheck,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OperandSource {
    /// This position in the path's context.
    Context(usize),
    Register(usize),
    /// The edge that is being tried, and the vertex that it leads to.
    Edge,
    Vertex,
}

impl OperandSource {
    pub fn is_tried(self) -> bool {
        matches!(self, Self::Edge | Self::Vertex)
    }
}
