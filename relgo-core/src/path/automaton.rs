//! Runs a compiled path pattern, one edge at a time.

use std::ops::Range;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::candidates::{CandidateFinder, Standpoint, apply};
use super::program::{Binding, Move, OperandSource, Program};
use super::sorted::CandidateEdge;
use super::total::{Sum, checked_cost};
use crate::bitmap::passes;
use crate::index::NONE;
use crate::pattern::{CheckKind, Cost};
use crate::{Chunk, Result, TraceStep};

pub(super) type Registers = SmallVec<[u32; 4]>;

/// A copy that calls nothing, as `clone` would. A search makes several for each edge.
#[inline(always)]
fn copied(registers: &[u32]) -> Registers {
    if registers.len() > 4 {
        return Registers::from_slice(registers);
    }
    let inline = std::array::from_fn(|index| registers.get(index).copied().unwrap_or(NONE));
    Registers::from_buf_and_len(inline, registers.len())
}

/// A place in the pattern at which the next thing to match is an edge.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct AutomatonState {
    pub part: u16,
    pub position: u16,
    /// The repetitions of the part that are complete.
    pub count: u32,
    pub registers: Registers,
}

/// As a position: a repetition is complete, and it is open whether another follows.
const BETWEEN: u16 = u16::MAX;

impl Clone for AutomatonState {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self { registers: copied(&self.registers), ..*self }
    }
}

impl AutomatonState {
    /// The state before the first vertex, for [`Automaton::resume`].
    pub fn first(registers: Registers) -> Self {
        Self { part: 0, position: BETWEEN, count: 0, registers }
    }

    fn standpoint<'a>(
        &'a self,
        program: &'a Program,
        vertex: u32,
        context: &'a [u32],
    ) -> Standpoint<'a> {
        Standpoint {
            next: &program.parts[self.part as usize].moves[self.position as usize],
            place: (self.part, self.position),
            vertex,
            is_first_repetition: self.count == 0,
            registers: &self.registers,
            context,
        }
    }
}

impl Binding {
    #[inline(always)]
    fn admits(&self, id: u32, registers: &[u32]) -> bool {
        passes(self.filter.as_deref(), id)
            & !(self.guessed && self.register.is_some_and(|r| registers[r] != id))
    }

    #[inline(always)]
    fn bind(&self, id: u32, registers: &mut [u32]) {
        if let Some(register) = self.register {
            registers[register] = id;
        }
    }
}

impl Move {
    /// Whether every edge and vertex passes.
    pub fn is_unconditional(&self) -> bool {
        [&self.edge, &self.vertex]
            .iter()
            .all(|binding| binding.filter.is_none() && !binding.guessed)
    }

    /// Whether the edge and the vertex pass their own conditions.
    #[inline(always)]
    pub fn admits(&self, edge: u32, vertex: u32, registers: &[u32]) -> bool {
        self.edge.admits(edge, registers) & self.vertex.admits(vertex, registers)
    }
}

pub(super) struct Automaton {
    pub program: Arc<Program>,
    /// The values of the path's context in the current input row.
    pub context: Vec<u32>,
    pub finder: CandidateFinder,
}

impl Automaton {
    pub fn new(program: Arc<Program>) -> Self {
        Self { finder: CandidateFinder::new(program.columns), context: Vec::new(), program }
    }

    /// The registers with which a search starts, for each combination of guesses.
    pub fn initial(&self, mut combination: u64) -> Option<Registers> {
        let mut registers: Registers = smallvec![NONE; self.program.registers];
        for &(register, values) in &self.program.guesses {
            registers[register] = combination.checked_rem(u64::from(values))? as u32;
            combination /= u64::from(values);
        }
        (combination == 0).then_some(registers)
    }

    #[inline(always)]
    pub fn next_move(&self, state: &AutomatonState) -> &Move {
        &self.program.parts[state.part as usize].moves[state.position as usize]
    }

    #[inline(always)]
    pub fn trace_step(&self, state: &AutomatonState, edge: u32, vertex: u32) -> TraceStep {
        TraceStep {
            segment: self.program.parts[state.part as usize].segment,
            hop: self.next_move(state).hop,
            edge,
            vertex,
        }
    }

    /// As [`CandidateFinder::find`], on the list of `vertex`.
    #[inline(always)]
    pub fn candidates(
        &mut self,
        state: &AutomatonState,
        vertex: u32,
        entries: Range<usize>,
        round: Option<u32>,
        wanted: impl Fn(u32) -> bool,
        into: &mut Vec<CandidateEdge>,
    ) -> Result<usize> {
        // Otherwise it matters by which path an edge is reached.
        let round = round.filter(|_| self.program.parts[state.part as usize].is_forgetful);
        let at = state.standpoint(&self.program, vertex, &self.context);
        self.finder.find(at, entries, round, wanted, into)
    }

    /// Puts in `costs` what it costs to take each of `candidates` from `state`.
    pub fn costs(
        &mut self,
        state: &AutomatonState,
        candidates: &[CandidateEdge],
        costs: &mut Vec<Sum>,
    ) -> Result<()> {
        let at = state.standpoint(&self.program, NONE, &self.context);
        let (next, is_exact, scratch) =
            (at.next, self.program.has_whole_costs, &mut self.finder.scratch);
        costs.clear();
        for candidate in candidates {
            let cost = match &next.cost {
                Cost::Constant(cost) => *cost,
                Cost::Listed(costs) => checked_cost(costs[candidate.edge as usize])?,
            };
            costs.push(Sum::of(cost, is_exact));
        }
        for check in next.measures.iter().filter(|_| !candidates.is_empty()) {
            let CheckKind::Cost(measure) = &check.kind else { continue };
            at.fill(check, scratch, candidates);
            let more: Vec<_> = match is_exact {
                true => measure.measure_exactly(scratch)?.into_iter().map(Sum).collect(),
                false => {
                    let checked = measure.measure(scratch)?.into_iter().map(checked_cost);
                    checked.map(|cost| Ok(Sum::of(cost?, false))).collect::<Result<_>>()?
                }
            };
            costs.iter_mut().zip(more).for_each(|(cost, more)| *cost = cost.plus(more, is_exact));
        }
        Ok(())
    }

    /// Takes an edge. Calls `next` with each state that can follow; returns whether the path may end.
    #[inline]
    pub fn follow(
        &mut self,
        state: &AutomatonState,
        edge: u32,
        vertex: u32,
        next: impl FnMut(AutomatonState),
    ) -> Result<bool> {
        self.resume(self.take(state, edge, vertex), vertex, next)
    }

    /// The first half of [`Self::follow`]. Paths that it gives the same state at one vertex can go on alike.
    #[inline(always)]
    pub fn take(&self, state: &AutomatonState, edge: u32, vertex: u32) -> AutomatonState {
        let part = &self.program.parts[state.part as usize];
        let (taken, mut registers) =
            (&part.moves[state.position as usize], copied(&state.registers));
        taken.edge.bind(edge, &mut registers);
        taken.vertex.bind(vertex, &mut registers);
        if state.position as usize + 1 < part.moves.len() {
            return AutomatonState { position: state.position + 1, registers, ..*state };
        }
        part.shifts.iter().for_each(|&(current, earlier)| registers[earlier] = registers[current]);
        part.dead_after_repetition.iter().for_each(|&register| registers[register] = NONE);
        AutomatonState {
            position: BETWEEN,
            count: state.count.saturating_add(1),
            registers,
            ..*state
        }
    }

    /// The second half.
    #[inline(always)]
    pub fn resume(
        &mut self,
        state: AutomatonState,
        vertex: u32,
        mut next: impl FnMut(AutomatonState),
    ) -> Result<bool> {
        if state.position != BETWEEN {
            next(state);
            return Ok(false);
        }
        self.between_repetitions(state.part as usize, state.count, vertex, state.registers, next)
    }

    /// As [`Self::follow`], at the first vertex.
    pub fn start(
        &mut self,
        vertex: u32,
        registers: Registers,
        next: impl FnMut(AutomatonState),
    ) -> Result<bool> {
        self.between_repetitions(0, 0, vertex, registers, next)
    }

    #[inline]
    fn between_repetitions(
        &mut self,
        first: usize,
        mut count: u32,
        vertex: u32,
        mut registers: Registers,
        mut next: impl FnMut(AutomatonState),
    ) -> Result<bool> {
        for (index, part) in self.program.parts.iter().enumerate().skip(first) {
            let admitted = part.entry.admits(vertex, &registers);
            if part.moves.is_empty() {
                part.entry.bind(vertex, &mut registers);
                let mut alive = vec![CandidateEdge { edge: NONE, vertex }; usize::from(admitted)];
                for test in &part.tests {
                    let fill = |chunk: &mut Chunk, _: &[CandidateEdge]| {
                        chunk.len = 1;
                        for &(column, source) in &test.inputs {
                            chunk.columns[column] = vec![match source {
                                OperandSource::Context(index) => self.context[index],
                                OperandSource::Register(register) => registers[register],
                                OperandSource::Edge | OperandSource::Vertex => vertex,
                            }];
                        }
                    };
                    apply(test, &mut self.finder.scratch, fill, &mut alive, 0)?;
                }
                if alive.is_empty() {
                    return Ok(false);
                }
            } else {
                if admitted && part.max.is_none_or(|max| count < max) {
                    let mut registers = copied(&registers);
                    part.entry.bind(vertex, &mut registers);
                    next(AutomatonState { part: index as u16, position: 0, count, registers });
                }
                if count < part.min {
                    return Ok(false);
                }
            }
            part.dead_after_part.iter().for_each(|&register| registers[register] = NONE);
            count = 0;
        }
        Ok(true)
    }
}
