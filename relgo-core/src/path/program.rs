//! A path pattern, compiled for one direction of reading.
//!
//! A register holds an element that some check still has to read. Registers are part of a search's
//! state, so each is cleared as soon as it is dead.

use std::sync::Arc;

use crate::index::Csr;
use crate::pattern::{CheckKind, Cost};
use crate::{Bitmap, Column};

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
}

#[derive(Clone, Copy, Debug)]
pub(super) enum OperandSource {
    /// This position in the path's context.
    Context(usize),
    Register(usize),
    /// The edge that is being tried, and the vertex that it leads to.
    Edge,
    Vertex,
}
