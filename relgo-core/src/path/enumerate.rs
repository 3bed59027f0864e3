//! Lists every path of a pattern, depth first, on a stack of its own.

use std::ops::Range;
use std::sync::Arc;

use super::PathStep;
use super::automaton::{Automaton, AutomatonState};
use super::candidates::LONG_LIST;
use super::found::{PathSearch, Report, SearchEnds};
use super::levels::Levels;
use super::openings::Openings;
use super::rounds::Rounds;
use super::sorted::CandidateEdge;
use crate::index::Csr;
use crate::memory::bytes_of_growing;
use crate::operator::Bar;
use crate::pattern::{Allowance, Mode};
use crate::{Bitmap, Result, TraceStep};

/// Paths up to this long are searched for a repeated element; longer ones keep a bitmap.
const SHORT: u64 = 12;
/// Taking a step costs as much as reading this many entries of a list.
const STEP_ENTRIES: usize = 32;

/// A partial path with the edges that may follow it.
struct Frame {
    state: AutomatonState,
    vertex: u32,
    /// The edges before it.
    depth: usize,
    todo: Todo,
}

enum Todo {
    Unopened,
    /// Entries of the vertex's list.
    Entries(Range<usize>),
    /// The candidates from this one on, which are tried from the last to the first.
    Candidates(usize),
}

pub(super) struct Enumerate {
    automaton: Automaton,
    mode: Mode,
    /// Whether the last edge of a path can be counted and not followed.
    counts: bool,
    tuned: bool,
    ends: SearchEnds,
    guess: u64,
    frames: Vec<Frame>,
    candidates: Vec<CandidateEdge>,
    steps: Vec<TraceStep>,
    /// The edges or the vertices of `steps`, as the mode has it.
    used: Option<Bitmap>,
    distances: Distances,
    allowances: Vec<Allowance>,
    /// Step by step, what the path has used of each so far.
    spent: Vec<f64>,
    /// The work that the search from the near end still has to do before `distances` gain a level.
    debt: usize,
    rounds: Option<Rounds>,
    openings: Openings,
    looks_ahead: bool,
}

/// How far vertices are from the far end, where that is bound, and which vertex it was.
type Distances = Option<(Levels, Option<u32>)>;

/// The edges in `csr` that `mode` rules out at the end of the path which `steps` make from `first`.
#[inline(always)]
pub(super) fn ruled_out(mode: Mode, csr: &Csr, first: u32, steps: &[TraceStep]) -> usize {
    let vertex = steps.last().map_or(first, |step| step.vertex);
    let vertices = || [first].into_iter().chain(steps.iter().map(|step| step.vertex));
    match mode {
        Mode::Walk => 0,
        Mode::Acyclic | Mode::Simple => vertices()
            .skip(usize::from(mode == Mode::Simple))
            .map(|on| csr.between(vertex, on).len())
            .sum(),
        Mode::Trail => {
            let touching = vertices()
                .zip(steps)
                .filter(|(before, step)| *before == vertex || step.vertex == vertex);
            let listed = |(before, step): &(u32, &TraceStep)| {
                csr.between(vertex, before ^ step.vertex ^ vertex)
                    .any(|index| csr.edges(vertex).get(index) == step.edge)
            };
            touching.filter(listed).count()
        }
    }
}

/// Whether a path of `length` edges to `vertex` can still reach the far end.
#[inline(always)]
fn is_hopeful(distances: &Distances, longest: Option<u64>, vertex: u32, length: usize) -> bool {
    let Some((distances, _)) = distances else { return true };
    let left = longest.unwrap_or(u64::MAX).checked_sub(length as u64);
    left.is_some_and(|left| distances.may_be_within(vertex, left))
}

impl Enumerate {
    pub fn new(step: &PathStep, bar: &Arc<Bar>) -> Self {
        let (path, program) = (&step.path, &step.program);
        let long = program.longest.is_none_or(|longest| longest > SHORT) && path.mode != Mode::Walk;
        let guided = step.paired && step.tuned && program.longest.is_none_or(|longest| longest > 2);
        Self {
            automaton: Automaton::new(Arc::clone(program)),
            mode: path.mode,
            counts: step.far_is_unread && !step.needs_steps && step.tuned && path.ranking.is_none(),
            tuned: step.tuned,
            ends: SearchEnds::default(),
            guess: 0,
            frames: Vec::new(),
            candidates: Vec::new(),
            steps: Vec::new(),
            used: long.then(|| {
                Bitmap::new(if path.mode == Mode::Trail { path.edges } else { path.vertices })
            }),
            allowances: path.allowances.clone(),
            spent: Vec::new(),
            debt: 0,
            openings: Openings::new(step),
            looks_ahead: path.outgrows_cache(),
            rounds: path.ranking.as_ref().map(|ranking| Rounds::new(step, ranking, bar)),
            distances: guided.then(|| (Levels::towards(program, path.vertices), None)),
        }
    }

    #[inline(always)]
    fn element(&self, edge: u32, vertex: u32) -> u32 {
        if self.mode == Mode::Trail { edge } else { vertex }
    }

    /// Whether the mode lets the path go on over `edge` to `vertex`.
    #[inline(always)]
    fn allows(&self, edge: u32, vertex: u32) -> bool {
        let element = self.element(edge, vertex);
        match (self.mode, &self.used) {
            (Mode::Walk, _) => true,
            (Mode::Acyclic, _) if vertex == self.ends.from => false,
            (_, Some(used)) => !used.contains(element),
            (_, None) => {
                !self.steps.iter().any(|step| self.element(step.edge, step.vertex) == element)
            }
        }
    }

    /// Whether the allowances cover `step`, which is then charged to them.
    fn affords(&mut self, step: &TraceStep) -> bool {
        let (count, place) = (self.allowances.len(), (step.segment.into(), step.hop.into()));
        self.spent.truncate(self.steps.len() * count);
        self.allowances.iter().all(|Allowance { segment, hop, weights, most }| {
            let before = self.spent.len().checked_sub(count).map_or(0.0, |last| self.spent[last]);
            let weight = if place == (*segment, *hop) { weights[step.edge as usize] } else { 0.0 };
            self.spent.push(before + weight);
            before + weight <= *most
        })
    }

    fn back_to(&mut self, depth: usize) {
        while self.steps.len() > depth {
            let step = self.steps.pop().expect("the path is longer");
            let element = self.element(step.edge, step.vertex);
            self.used.iter_mut().for_each(|used| used.remove(element));
        }
    }

    /// Works out which edges the top frame has to try.
    fn open(&mut self, found: &mut dyn Report) -> Result<Todo> {
        let Frame { state, vertex, depth, .. } = self.frames.last().expect("there is a frame");
        let (next, program) = (self.automaton.next_move(state), &self.automaton.program);
        let last = self.tuned && program.longest == Some(*depth as u64 + 1);
        let entries = match self.ends.to {
            Some(to) if last => next.csr.between(*vertex, to),
            _ => 0..next.csr.degree(*vertex),
        };
        let opens = *depth == 0 && !self.openings.is_empty();
        let plain = next.tests.is_empty() && next.cuts.is_empty() && !opens;
        if last
            && self.counts
            && plain
            && state.part as usize + 1 == program.parts.len()
            && next.is_unconditional()
        {
            let paths =
                entries.len() - ruled_out(self.mode, &next.csr, self.ends.from, &self.steps);
            if paths > 0 {
                found.path(*vertex, *depth as u32 + 1, paths as u64, &[]);
            }
            return Ok(Todo::Entries(0..0));
        }
        // Where paths are long, going towards the far end first finds some before time ends.
        let sorted = self
            .distances
            .as_ref()
            .filter(|_| program.longest.is_none_or(|longest| longest > SHORT));
        if plain && sorted.is_none() {
            return Ok(Todo::Entries(entries));
        }
        let start = self.candidates.len();
        let (distances, longest) = (&self.distances, program.longest);
        let hopeful = |next| is_hopeful(distances, longest, next, depth + 1);
        let work = self.automaton.candidates(
            state,
            *vertex,
            entries,
            None,
            hopeful,
            &mut self.candidates,
        )?;
        if opens {
            self.openings.keep(&self.automaton.context, &mut self.candidates, start);
        }
        if self.looks_ahead && !last {
            let next = self.automaton.next_move(state);
            for candidate in self.candidates[start..].iter().rev().take(16) {
                next.csr.prefetch_offset(candidate.vertex);
                next.first_bound().iter().for_each(|bound| bound.0.prefetch(&[candidate.edge]));
            }
        }
        found.spend(work + 64);
        self.debt = self.debt.saturating_sub(work);
        if let Some((distances, _)) = sorted {
            self.candidates[start..]
                .sort_by_key(|next| std::cmp::Reverse(distances.distance(next.vertex)));
        }
        Ok(Todo::Candidates(start))
    }

    /// Lets the distances from the far end keep up with the search. Returns whether that may go on.
    #[inline(always)]
    fn meet(&mut self, found: &mut dyn Report) -> bool {
        let Some((distances, _)) = &mut self.distances else { return true };
        let Some(longest) = self.automaton.program.longest.filter(|&longest| longest <= SHORT)
        else {
            return distances.grow_to(u32::MAX, found);
        };
        // The two ends do equal work, however the conditions thin out the paths.
        if self.debt > 0 || u64::from(distances.depth) + 1 >= longest {
            return true;
        }
        let is_complete = distances.grow_to(distances.depth + 1, found);
        if is_complete {
            self.debt = if distances.frontier().is_empty() {
                usize::MAX
            } else {
                distances.frontier_work()
            };
        }
        is_complete
    }

    /// The next edge of the top frame that the path may take.
    fn next_edge(&mut self, found: &mut dyn Report) -> Result<Option<(u32, u32)>> {
        let top = self.frames.len() - 1;
        self.back_to(self.frames[top].depth);
        if matches!(self.frames[top].todo, Todo::Unopened) {
            self.frames[top].todo = self.open(found)?;
        }
        let Frame { state, vertex, depth, todo } = &self.frames[top];
        let longest = self.automaton.program.longest;
        match todo {
            Todo::Entries(entries) => {
                let taken = self.automaton.next_move(state);
                let (list, edges) = (taken.csr.neighbours(*vertex), taken.csr.edges(*vertex));
                let index = entries.clone().find(|&i| {
                    is_hopeful(&self.distances, longest, list[i], depth + 1)
                        && self.allows(edges.get(i), list[i])
                        && taken.admits(edges.get(i), list[i], &state.registers)
                });
                let work = index.unwrap_or(entries.end) - entries.start;
                found.spend(work);
                self.debt = self.debt.saturating_sub(work);
                let Some(index) = index else { return Ok(None) };
                let next = (edges.get(index), list[index]);
                self.frames[top].todo = Todo::Entries(index + 1..entries.end);
                Ok(Some(next))
            }
            &Todo::Candidates(start) => {
                let index = (start..self.candidates.len()).rfind(|&i| {
                    let CandidateEdge { edge, vertex } = self.candidates[i];
                    is_hopeful(&self.distances, longest, vertex, depth + 1)
                        && self.allows(edge, vertex)
                });
                let next = index.map(|i| (self.candidates[i].edge, self.candidates[i].vertex));
                self.candidates.truncate(index.unwrap_or(start));
                if self.looks_ahead && longest != Some(*depth as u64 + 1) {
                    let (taken, mut later) =
                        (self.automaton.next_move(state), self.candidates[start..].iter().rev());
                    // A long list has its values beside it, once it is sorted.
                    let short =
                        later.next().filter(|next| taken.csr.degree(next.vertex) < LONG_LIST);
                    short.iter().for_each(|next| taken.prefetch_tried(next.vertex));
                    later.take(2).for_each(|next| taken.csr.prefetch_list(next.vertex));
                }
                Ok(next)
            }
            Todo::Unopened => unreachable!("the frame was opened above"),
        }
    }
}

impl PathSearch for Enumerate {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.back_to(0);
        self.automaton.context.clear();
        self.automaton.context.extend(context);
        self.rounds.iter_mut().for_each(|rounds| rounds.begin(ends));
        (self.ends, self.guess) = (ends, 0);
        if let (Some((distances, known)), Some(to)) = (&mut self.distances, ends.to)
            && known.replace(to) != Some(to)
        {
            distances.begin(to);
            self.debt = distances.frontier_work();
        }
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if self.rounds.as_mut().is_some_and(|rounds| !rounds.prepare(self.ends.from, found)) {
            return Ok(false);
        }
        while self.meet(found) && !found.is_full() {
            found.spend(8);
            self.debt = self.debt.saturating_sub(STEP_ENTRIES);
            let (vertex, accepted);
            if self.frames.is_empty() {
                let Some(registers) = self.automaton.initial(self.guess) else {
                    if !self.rounds.as_mut().is_some_and(Rounds::next) {
                        return Ok(true);
                    }
                    self.guess = 0;
                    continue;
                };
                self.back_to(0);
                (vertex, self.guess) = (self.ends.from, self.guess + 1);
                let may_leave = self.mode != Mode::Acyclic || self.ends.to != Some(vertex);
                accepted = self.automaton.start(vertex, registers, |state| {
                    self.frames.extend(may_leave.then_some(Frame {
                        state,
                        vertex,
                        depth: 0,
                        todo: Todo::Unopened,
                    }));
                })?;
            } else if let Some((edge, next)) = self.next_edge(found)? {
                let state = self.frames[self.frames.len() - 1].state.clone();
                let step = self.automaton.trace_step(&state, edge, next);
                let depth = self.steps.len();
                if !self.affords(&step)
                    || self.rounds.as_mut().is_some_and(|rounds| !rounds.takes(depth, &step))
                {
                    continue;
                }
                let element = self.element(edge, next);
                self.used.iter_mut().for_each(|used| used.insert(element));
                self.steps.push(step);
                // A path ends when it is back at its start, or at a far end that it may not visit twice.
                let ends = match self.mode {
                    Mode::Simple | Mode::Acyclic => {
                        next == self.ends.from || Some(next) == self.ends.to
                    }
                    Mode::Walk | Mode::Trail => false,
                };
                let depth = self.steps.len();
                vertex = next;
                accepted = self.automaton.follow(&state, edge, vertex, |state| {
                    self.frames.extend((!ends).then_some(Frame {
                        state,
                        vertex,
                        depth,
                        todo: Todo::Unopened,
                    }));
                })?;
            } else {
                self.frames.pop();
                continue;
            }
            let is_new = |rounds: &mut Rounds, found: &mut dyn Report| {
                rounds.is_new(self.steps.len(), found)
            };
            if accepted
                && found.wants(vertex)
                && self.rounds.as_mut().is_none_or(|rounds| is_new(rounds, found))
            {
                found.path(vertex, self.steps.len() as u32, 1, &self.steps);
            }
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        let used = self.used.as_ref().map_or(0, |used| used.words().len() * 4);
        let distances = self.distances.as_ref().map_or(0, |(distances, _)| distances.bytes());
        bytes_of_growing(&self.frames)
            + bytes_of_growing(&self.candidates)
            + bytes_of_growing(&self.steps)
            + bytes_of_growing(&self.spent)
            + self.rounds.as_ref().map_or(0, Rounds::bytes)
            + self.automaton.finder.bytes()
            + used
            + distances
    }
}
