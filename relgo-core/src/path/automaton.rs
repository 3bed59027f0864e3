//! Runs a compiled path pattern, one edge at a time.

use std::ops::Range;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::program::{Binding, CompiledCheck, Move, OperandSource, Program};
use super::total::{Sum, checked_cost};
use crate::bitmap::passes;
use crate::index::NONE;
use crate::pattern::{CheckKind, Cost};
use crate::{Chunk, Result, TraceStep};

pub(super) type Registers = SmallVec<[u32; 4]>;

/// A place in the pattern at which the next thing to match is an edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct AutomatonState {
    pub part: u16,
    pub position: u16,
    /// The repetitions of the part that are complete.
    pub count: u32,
    pub registers: Registers,
}

/// An edge that may come next.
#[derive(Clone, Copy, Debug)]
pub(super) struct CandidateEdge {
    pub edge: u32,
    pub vertex: u32,
}

impl Binding {
    #[inline(always)]
    fn admits(&self, id: u32, registers: &[u32]) -> bool {
        passes(self.filter.as_deref(), id)
            && !(self.guessed && self.register.is_some_and(|r| registers[r] != id))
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
        self.edge.admits(edge, registers) && self.vertex.admits(vertex, registers)
    }
}

pub(super) struct Automaton {
    pub program: Arc<Program>,
    /// The values of the path's context in the current input row.
    pub context: Vec<u32>,
    scratch: Chunk,
}

impl Automaton {
    pub fn new(program: Arc<Program>) -> Self {
        Self { scratch: Chunk::new(program.columns), context: Vec::new(), program }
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

    /// Appends those `entries` of the list of `vertex` that lead to a `wanted` vertex and pass every condition.
    pub fn candidates(
        &mut self,
        state: &AutomatonState,
        vertex: u32,
        entries: Range<usize>,
        wanted: impl Fn(u32) -> bool,
        into: &mut Vec<CandidateEdge>,
    ) -> Result<()> {
        let next = &self.program.parts[state.part as usize].moves[state.position as usize];
        let (list, edges, start) =
            (next.csr.neighbours(vertex), next.csr.edges(vertex), into.len());
        // Every entry is written, and kept by moving on: no branch can guess which are wanted.
        into.resize(start + entries.len(), CandidateEdge { edge: NONE, vertex: NONE });
        let (mut end, is_unconditional) = (start, next.is_unconditional());
        for index in entries {
            let (edge, vertex) = (edges.get(index), list[index]);
            (into[end].edge, into[end].vertex) = (edge, vertex);
            let admitted = is_unconditional || next.admits(edge, vertex, &state.registers);
            end += usize::from(wanted(vertex) & admitted);
        }
        into.truncate(end);
        for test in next.tests.iter().filter(|test| state.count > 0 || !test.skips_first_repetition)
        {
            apply(test, &mut self.scratch, &self.context, &state.registers, into, start)?;
        }
        Ok(())
    }

    /// Puts in `costs` what it costs to take each of `candidates` from `state`.
    pub fn costs(
        &mut self,
        state: &AutomatonState,
        candidates: &[CandidateEdge],
        costs: &mut Vec<Sum>,
    ) -> Result<()> {
        let next = &self.program.parts[state.part as usize].moves[state.position as usize];
        let is_exact = self.program.has_whole_costs;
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
            fill(check, &mut self.scratch, &self.context, &state.registers, candidates);
            let more: Vec<_> = match is_exact {
                true => measure.measure_exactly(&self.scratch)?.into_iter().map(Sum).collect(),
                false => {
                    let checked = measure.measure(&self.scratch)?.into_iter().map(checked_cost);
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
        mut next: impl FnMut(AutomatonState),
    ) -> Result<bool> {
        let part = &self.program.parts[state.part as usize];
        let (taken, mut registers) =
            (&part.moves[state.position as usize], Registers::from_slice(&state.registers));
        taken.edge.bind(edge, &mut registers);
        taken.vertex.bind(vertex, &mut registers);
        if state.position as usize + 1 < part.moves.len() {
            next(AutomatonState { position: state.position + 1, registers, ..*state });
            return Ok(false);
        }
        part.shifts.iter().for_each(|&(current, earlier)| registers[earlier] = registers[current]);
        part.dead_after_repetition.iter().for_each(|&register| registers[register] = NONE);
        self.between_repetitions(
            state.part as usize,
            state.count.saturating_add(1),
            vertex,
            registers,
            next,
        )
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
                    apply(test, &mut self.scratch, &self.context, &registers, &mut alive, 0)?;
                }
                if alive.is_empty() {
                    return Ok(false);
                }
            } else {
                if admitted && part.max.is_none_or(|max| count < max) {
                    let mut registers = Registers::from_slice(&registers);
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

/// Evaluates `test` on all of `candidates[start..]` at once.
fn apply(
    test: &CompiledCheck,
    chunk: &mut Chunk,
    context: &[u32],
    registers: &[u32],
    candidates: &mut Vec<CandidateEdge>,
    start: usize,
) -> Result<()> {
    let tried = &mut candidates[start..];
    let (CheckKind::Condition(predicate), false) = (&test.kind, tried.is_empty()) else {
        return Ok(());
    };
    fill(test, chunk, context, registers, tried);
    let mut kept = 0;
    for index in predicate.select(chunk)?.set_indices() {
        tried[kept] = tried[index];
        kept += 1;
    }
    candidates.truncate(start + kept);
    Ok(())
}

/// Gives `chunk` a row for each of `tried`, with the variables that `check` reads.
fn fill(
    check: &CompiledCheck,
    chunk: &mut Chunk,
    context: &[u32],
    registers: &[u32],
    tried: &[CandidateEdge],
) {
    chunk.len = tried.len();
    for &(column, source) in &check.inputs {
        let ids = &mut chunk.columns[column];
        ids.clear();
        match source {
            OperandSource::Context(index) => ids.resize(tried.len(), context[index]),
            OperandSource::Register(register) => ids.resize(tried.len(), registers[register]),
            OperandSource::Edge => ids.extend(tried.iter().map(|candidate| candidate.edge)),
            OperandSource::Vertex => ids.extend(tried.iter().map(|candidate| candidate.vertex)),
        }
    }
}
