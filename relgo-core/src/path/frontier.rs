//! Merges the partial paths that can go on alike, so that each edge is followed once for all of them.
//!
//! A label stands for such paths: it has their number, and a [`Summary`] of each carried value. Labels are
//! expanded level by level, or in another [`Order`] that comes back to fewer vertices.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::PathStep;
use super::automaton::{Automaton, AutomatonState};
use super::carry::{ItemReader, Summary};
use super::found::{PathSearch, Report, SearchEnds};
use super::program::{Cut, Move, OperandSource, Program};
use super::sorted::CandidateEdge;
use crate::index::{Heights, check_size};
use crate::kernel::prefetch;
use crate::memory::{bytes_of_growing, bytes_of_growing_map};
use crate::pattern::{Items, Merge, Path, Selector};
use crate::{Bitmap, FAILED_NUMBER, NULL_NUMBER, Result};

/// The order in which labels are expanded.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Levels,
    /// From the highest vertex down, where no cycle can be reached.
    Heights,
    /// Roughly from the best arrival to the worst, where lengths make no difference.
    Arrivals,
}

#[derive(Clone)]
struct Label {
    vertex: u32,
    /// A bit for each carried value that is NULL.
    nulls: u32,
    length: u32,
    is_expanded: bool,
    paths: u64,
    /// As [`Automaton::take`] gives it.
    state: AutomatonState,
}

pub(super) struct Frontier {
    path: Arc<Path>,
    reversed: bool,
    automaton: Automaton,
    /// Whether one shortest path is wanted for each end, so that a later level need not come back to a state.
    visits_once: bool,
    /// Whether a second path to a label changes nothing.
    only_reaches: bool,
    /// Whether [`last_value_cut`] holds. One label for each vertex is then enough.
    keeps_best_arrival: bool,
    heights: Option<Arc<Heights>>,
    ends: SearchEnds,
    order: Order,
    /// The order where there are no heights to go by.
    usual_order: Order,
    /// For each part, the number of repetitions beyond which the search need not count them.
    caps: Vec<u32>,
    labels: Vec<Label>,
    summaries: Vec<Summary>,
    /// With `keeps_best_arrival`, how much each label rules out. Less is better.
    strictness: Vec<i128>,
    /// For each vertex, one of its labels if it has any. The others are in `crowded`.
    slots: Vec<u32>,
    crowded: HashMap<(u32, u32, AutomatonState), u32>,
    /// The first label that can still be merged with.
    first_open: usize,
    /// The next label to expand. Unless by levels, it is a position in `highest`.
    cursor: usize,
    /// By levels: the first label of the next level.
    level_end: usize,
    /// In another order: the labels that are being expanded, and those of each lower priority.
    highest: Vec<u32>,
    lower: BTreeMap<u32, Vec<u32>>,
    /// By arrivals: the strictness of the first, and how many have been put in `lower`.
    first_arrival: Option<i128>,
    queued: usize,
    /// With `visits_once`, the vertices that have been reported.
    reported: Bitmap,
    candidates: Vec<CandidateEdge>,
    reader: ItemReader,
    numbers: Vec<i128>,
}

/// The one cut through which a path's past bears on its future, if it only ever asks for more, or for less, than the last edge had.
fn last_value_cut(program: &Program) -> Option<&Cut> {
    let [part] = &program.parts[..] else { return None };
    let ([next], [(current, earlier)]) = (&part.moves[..], &part.shifts[..]) else { return None };
    let looks_back = |source: OperandSource| matches!(source, OperandSource::Register(_));
    let mut cuts = next.cuts.iter().filter(|cut| looks_back(cut.bound.0));
    let cut = cuts.next().filter(|cut| {
        cut.blur == 0
            && cut.holds[0] != cut.holds[2]
            && cut.bound.0 == OperandSource::Register(*earlier)
    })?;
    let is_alone = cuts.next().is_none()
        && !next.tests.iter().flat_map(|test| &test.inputs).any(|input| looks_back(input.1));
    (is_alone && part.is_forgetful && next.edge.register == Some(*current)).then_some(cut)
}

/// Higher for an arrival that rules out less. Those whose distances from the `first` agree in eight bits share one.
fn priority(strictness: i128, first: i128) -> u32 {
    let ahead = first.saturating_sub(strictness).clamp(-i128::from(i64::MAX), i64::MAX.into());
    let rounded = ((ahead as i64).abs() as f32).to_bits() >> 16;
    if ahead < 0 { (1 << 16) - rounded } else { (1 << 16) + rounded }
}

impl Frontier {
    pub fn new(step: &PathStep) -> Self {
        let (path, visits_once) = (&step.path, step.path.selector != Selector::All);
        let only_reaches = visits_once || path.wanted.only_reaches();
        let keeps_best_arrival = only_reaches && last_value_cut(&step.program).is_some();
        let ignores_lengths = visits_once
            && !step.reads_length
            && step.program.parts.iter().all(|part| part.min <= 1 && part.max.is_none());
        let is_by_arrivals = keeps_best_arrival && ignores_lengths && !step.paired;
        Self {
            path: Arc::clone(path),
            reversed: step.reversed,
            automaton: Automaton::new(Arc::clone(&step.program)),
            visits_once,
            only_reaches,
            keeps_best_arrival,
            heights: step.heights().filter(|_| !visits_once && path.wanted.length.is_some()),
            ends: SearchEnds::default(),
            order: Order::Levels,
            usual_order: if is_by_arrivals { Order::Arrivals } else { Order::Levels },
            caps: Vec::new(),
            labels: Vec::new(),
            summaries: Vec::new(),
            strictness: Vec::new(),
            slots: vec![0; path.vertices],
            crowded: HashMap::default(),
            first_open: 0,
            cursor: 0,
            level_end: 0,
            highest: Vec::new(),
            lower: BTreeMap::new(),
            first_arrival: None,
            queued: 0,
            reported: Bitmap::new(if visits_once { path.vertices } else { 0 }),
            candidates: Vec::new(),
            reader: ItemReader::default(),
            numbers: Vec::new(),
        }
    }

    #[inline(always)]
    fn capped(&self, state: &AutomatonState) -> u32 {
        state.count.min(self.caps[state.part as usize])
    }

    /// The label in the slot of `vertex`. Slots are never cleared, so one counts only if its label points back.
    #[inline(always)]
    fn in_slot(&self, vertex: u32) -> Option<usize> {
        let slot = self.slots[vertex as usize] as usize;
        let label = self.labels.get(slot).filter(|_| slot >= self.first_open)?;
        (label.vertex == vertex).then_some(slot)
    }

    /// The label that `new` merges with. If there is none, `new` has to be added next.
    #[inline(always)]
    fn find(&mut self, new: &Label) -> Option<usize> {
        let next = self.labels.len() as u32;
        let Some(slot) = self.in_slot(new.vertex) else {
            self.slots[new.vertex as usize] = next;
            return None;
        };
        let (known, count) = (&self.labels[slot], self.capped(&new.state));
        if (known.state.part, known.state.position, self.capped(&known.state), known.nulls)
            == (new.state.part, new.state.position, count, new.nulls)
            && known.state.registers.iter().eq(&new.state.registers)
        {
            return Some(slot);
        }
        let key = (new.vertex, new.nulls, AutomatonState { count, ..new.state.clone() });
        Some(*self.crowded.entry(key).or_insert(next))
            .filter(|&found| found != next)
            .map(|found| found as usize)
    }

    #[inline(always)]
    fn add(&mut self, new: &Label, summaries: &[Summary]) {
        let Some(index) = self.find(new) else {
            if self.order != Order::Levels {
                let height = self.heights.as_ref().and_then(|heights| heights.get(new.vertex));
                self.lower.entry(height.unwrap_or(0)).or_default().push(self.labels.len() as u32);
            }
            summaries.iter().for_each(|summary| self.summaries.push(*summary));
            return self.labels.push(new.clone());
        };
        let (known, wanted) = (&mut self.labels[index], &self.path.wanted);
        known.paths = known.paths.saturating_add(new.paths);
        known.length = match wanted.length {
            Some(Merge::Greatest) if !self.visits_once => known.length.max(new.length),
            _ => known.length.min(new.length),
        };
        let known = self.summaries[index * summaries.len()..].iter_mut();
        known
            .zip(&wanted.carried)
            .zip(summaries)
            .for_each(|((known, value), new)| known.merge(value, new));
    }

    /// Adds the candidates that arrive better than any path has so far.
    fn add_arrivals(&mut self, state: &AutomatonState, length: u32) {
        let cut =
            last_value_cut(&self.automaton.program).expect("the search keeps the best arrival");
        let edges: SmallVec<[u32; 32]> = self.candidates.iter().map(|next| next.edge).collect();
        self.numbers.clear();
        cut.bound.1.read(&[&edges], &mut self.numbers);
        let count = state.count.saturating_add(1).min(self.caps[0]);
        for (row, (next, &bound)) in self.candidates.iter().zip(&self.numbers).enumerate() {
            self.prefetch_rival(self.candidates.get(row + 8));
            let strictness = match bound {
                NULL_NUMBER => i128::MAX,
                // It has to be tried, to raise its failure.
                FAILED_NUMBER => i128::MIN,
                _ if cut.holds[2] => bound,
                _ => -bound,
            };
            let rival = self
                .in_slot(next.vertex)
                .filter(|&slot| self.capped(&self.labels[slot].state) == count);
            if rival.is_some_and(|slot| self.strictness[slot] <= strictness) {
                continue;
            }
            let state = self.automaton.take(state, next.edge, next.vertex);
            let label = Label {
                vertex: next.vertex,
                nulls: 0,
                length,
                is_expanded: false,
                paths: 1,
                state,
            };
            let slot = match rival.filter(|&slot| slot >= self.level_end) {
                Some(slot) => {
                    (self.labels[slot], self.strictness[slot]) = (label, strictness);
                    slot
                }
                None => {
                    self.slots[next.vertex as usize] = self.labels.len() as u32;
                    self.labels.push(label);
                    self.strictness.push(strictness);
                    self.labels.len() - 1
                }
            };
            if self.order == Order::Arrivals {
                let first = *self.first_arrival.get_or_insert(strictness);
                self.lower.entry(priority(strictness, first)).or_default().push(slot as u32);
                self.queued += 1;
            }
        }
    }

    /// Adds the paths of label `index`, each with each of the candidates.
    fn add_candidates(&mut self, index: usize, state: &AutomatonState) {
        let (path, Label { vertex, length, paths, .. }) =
            (Arc::clone(&self.path), &self.labels[index]);
        let (vertex, length, paths, carried) = (*vertex, *length + 1, *paths, &path.wanted.carried);
        let (candidates, mut numbers) =
            (std::mem::take(&mut self.candidates), std::mem::take(&mut self.numbers));
        let step = self.automaton.trace_step(state, 0, 0);
        // The values that have an item at this move, each with where its items start.
        let mut changing: SmallVec<[_; 2]> = SmallVec::new();
        numbers.clear();
        for (position, value) in carried.iter().enumerate() {
            if let Items::Along { term, reads, fold } = &value.items
                && *term == (step.segment.into(), step.hop.into())
            {
                if changing.is_empty() {
                    self.reader.set(candidates.iter().map(|next| [vertex, next.edge, next.vertex]));
                }
                changing.push((position, *fold, numbers.len()));
                self.reader.read(value, reads, self.reversed, &mut numbers);
            }
        }
        let before: SmallVec<[Summary; 2]> =
            self.summaries[index * carried.len()..][..carried.len()].into();
        let mut after = SmallVec::<[Summary; 2]>::from_slice(&before);
        let (nulls_before, state_after) =
            (self.labels[index].nulls, self.automaton.take(state, 0, 0));
        let mut new =
            Label { vertex, nulls: 0, length, is_expanded: false, paths, state: state_after };
        for (row, next) in candidates.iter().enumerate() {
            self.prefetch_rival(candidates.get(row + 8));
            let mut nulls = nulls_before;
            for &(position, fold, first) in &changing {
                after[position] = before[position].extended(
                    &carried[position],
                    fold,
                    numbers[first + row],
                    paths,
                );
                nulls &= !(u32::from(!after[position].is_null()) << position);
            }
            if !state.registers.is_empty() {
                new.state = self.automaton.take(state, next.edge, next.vertex);
            }
            (new.vertex, new.nulls) = (next.vertex, nulls);
            self.add(&new, &after);
        }
        (self.candidates, self.numbers) = (candidates, numbers);
    }

    fn report(&mut self, index: usize, found: &mut dyn Report) {
        let (Label { vertex, length, paths, .. }, wanted) =
            (&self.labels[index], &self.path.wanted);
        if self.visits_once {
            if !self.reported.contains(*vertex) {
                self.reported.insert(*vertex);
                found.path(*vertex, *length, 1, &[]);
            }
            return;
        }
        let summaries = self.summaries[index * wanted.carried.len()..].iter().zip(&wanted.carried);
        self.numbers.clear();
        self.numbers.extend(summaries.map(|(summary, value)| summary.result(value)));
        found.merged(
            Some(*vertex),
            *length,
            if self.only_reaches { 1 } else { *paths },
            &self.numbers,
        );
    }

    /// Reports label `index` if its paths are complete, and takes them one edge further. Returns whether the search is over.
    fn expand(&mut self, index: usize, found: &mut dyn Report) -> Result<bool> {
        // One that was improved while it waited is in the queue twice.
        if std::mem::replace(&mut self.labels[index].is_expanded, true) {
            return Ok(false);
        }
        let Label { vertex, length, ref state, .. } = self.labels[index];
        let mut states: SmallVec<[AutomatonState; 2]> = SmallVec::new();
        if self.automaton.resume(state.clone(), vertex, |state| states.push(state))?
            && found.wants(vertex)
        {
            self.report(index, found);
            if self.visits_once && self.ends.to.is_some() {
                return Ok(true);
            }
        }
        let is_last = self.automaton.program.longest == Some(u64::from(length) + 1)
            && self.order != Order::Heights;
        for state in &states {
            let csr = &self.automaton.next_move(state).csr;
            let entries = match self.ends.to {
                Some(to) if is_last => csr.between(vertex, to),
                _ => 0..csr.degree(vertex),
            };
            let round =
                (self.only_reaches && self.order != Order::Heights).then(|| self.capped(state));
            self.candidates.clear();
            let work = self.automaton.candidates(
                state,
                vertex,
                entries,
                round,
                |_| true,
                &mut self.candidates,
            )?;
            found.spend(work + self.candidates.len() * 8);
            check_size(self.labels.len() + self.candidates.len(), "a path search")?;
            match self.keeps_best_arrival && self.order != Order::Heights {
                _ if self.candidates.is_empty() => {}
                true => self.add_arrivals(state, length + 1),
                false => self.add_candidates(index, state),
            }
        }
        Ok(false)
    }

    /// The label that is expanded after so many others, if that is known.
    #[inline(always)]
    fn upcoming(&self, others: usize) -> Option<&Label> {
        let position = self.cursor + others;
        self.labels.get(if self.order != Order::Levels {
            *self.highest.get(position)? as usize
        } else {
            position
        })
    }

    /// That label and its move, unless its paths can go no further.
    #[inline(always)]
    fn upcoming_move(&self, others: usize) -> Option<(&Label, &Move)> {
        let label = self.upcoming(others).filter(|label| !label.is_expanded)?;
        let part = &self.automaton.program.parts[label.state.part as usize];
        let next = part.moves.get(label.state.position as usize).or(part.moves.first())?;
        part.max.is_none_or(|max| label.state.count < max).then_some((label, next))
    }

    /// Each stage reads what the one above it has loaded a few labels earlier.
    fn look_ahead(&self) {
        if let Some(&index) = self.highest.get(self.cursor + 12) {
            self.prefetch_label(index as usize);
        }
        if let Some((label, next)) = self.upcoming_move(9) {
            next.csr.prefetch_offset(label.vertex);
        }
        if let Some((label, next)) = self.upcoming_move(6) {
            next.csr.prefetch_list(label.vertex);
            if let Some((numbers, register)) = next.first_bound().filter(|_| label.state.count > 0)
            {
                numbers.prefetch(&label.state.registers[register..=register]);
            }
        }
        if let Some((label, next)) = self.upcoming_move(3) {
            next.prefetch_tried(label.vertex);
            self.path.prefetch_items(next, label.vertex, self.reversed);
            for &vertex in next.first_neighbours(label.vertex) {
                prefetch(self.slots.get(vertex as usize));
            }
        }
        if let Some((label, next)) = self.upcoming_move(1) {
            for &vertex in next.first_neighbours(label.vertex) {
                self.prefetch_label(self.slots[vertex as usize] as usize);
            }
        }
    }

    /// Starts loading the label that a path will be compared with once it has taken `next`.
    #[inline(always)]
    fn prefetch_rival(&self, next: Option<&CandidateEdge>) {
        next.iter().for_each(|next| self.prefetch_label(self.slots[next.vertex as usize] as usize));
    }

    #[inline(always)]
    fn prefetch_label(&self, index: usize) {
        prefetch(self.labels.get(index).map(|label| &label.vertex));
        prefetch(self.strictness.get(index));
        prefetch(self.summaries.get(index * self.path.wanted.carried.len()));
    }

    fn next_label(&mut self) -> Option<usize> {
        if self.order != Order::Levels {
            if self.cursor == self.highest.len() {
                (self.highest, self.cursor) = (self.lower.pop_last()?.1, 0);
            }
            self.cursor += 1;
            return Some(self.highest[self.cursor - 1] as usize);
        }
        if self.cursor == self.level_end {
            if !self.visits_once {
                self.forget_level();
            }
            self.level_end = self.labels.len();
        }
        self.cursor += 1;
        (self.cursor <= self.labels.len()).then_some(self.cursor - 1)
    }

    /// Drops the labels that have been expanded. The rest are complete, and nothing merges with them any more.
    fn forget_level(&mut self) {
        self.summaries.drain(..self.cursor * self.path.wanted.carried.len());
        self.strictness.drain(..self.cursor.min(self.strictness.len()));
        self.labels.drain(..self.cursor);
        (self.cursor, self.first_open) = (0, self.labels.len());
        self.forget_crowds();
    }

    fn forget_crowds(&mut self) {
        // Clearing a table costs its capacity, which one large level must not leave to many small ones.
        let size = self.crowded.len();
        self.crowded.clear();
        self.crowded.shrink_to(size);
        self.automaton.finder.forget();
    }
}

impl PathSearch for Frontier {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.automaton.context.clear();
        self.automaton.context.extend(context);
        for label in self.labels.drain(..).filter(|_| self.visits_once) {
            self.reported.remove(label.vertex);
        }
        self.summaries.clear();
        self.strictness.clear();
        self.highest.clear();
        self.lower.clear();
        self.forget_crowds();
        let height = self.heights.as_ref().and_then(|heights| heights.get(ends.from));
        (self.ends, self.order) = (ends, height.map_or(self.usual_order, |_| Order::Heights));
        (self.first_arrival, self.queued) = (None, 0);
        (self.first_open, self.cursor, self.level_end) = (0, 0, 0);
        // Level by level, the first visit has used the fewest repetitions.
        let is_slack = |max: u32| self.visits_once || height.is_some_and(|height| height <= max);
        let parts = self.automaton.program.parts.iter();
        self.caps = parts
            .map(|part| if part.max.is_none_or(is_slack) { part.min.max(1) } else { u32::MAX })
            .collect();
        let registers = self.automaton.initial(0).expect("the search has nothing to guess");
        let state = AutomatonState::first(registers);
        let summaries = vec![Summary::NULL; self.path.wanted.carried.len()];
        let nulls = if summaries.is_empty() { 0 } else { u32::MAX };
        self.add(
            &Label { vertex: ends.from, nulls, length: 0, is_expanded: false, paths: 1, state },
            &summaries,
        );
        self.strictness.extend(self.keeps_best_arrival.then_some(i128::MIN));
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        while !found.is_full() {
            found.spend(16);
            let Some(index) = self.next_label() else { return Ok(true) };
            if self.path.outgrows_cache() {
                self.look_ahead();
            }
            if self.expand(index, found)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        bytes_of_growing(&self.labels)
            + bytes_of_growing(&self.summaries)
            + bytes_of_growing(&self.strictness)
            + bytes_of_growing(&self.candidates)
            + bytes_of_growing(&self.numbers)
            + bytes_of_growing_map(&self.crowded)
            + usize::from(self.order != Order::Levels)
                * (self.labels.capacity().max(self.queued) * 8 + self.lower.len() * 64)
            + self.slots.len() * 4
            + self.automaton.finder.bytes()
    }
}
