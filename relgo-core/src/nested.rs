//! Runs a pattern for each row of another, on the ids that the two share.
//!
//! The rows enter the inner pattern's pipeline as its first chunk, with their numbers in a column of
//! their own. Each match takes that number along, which is how it finds its way back to its row.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::index::NONE;
use crate::memory::{Pool, Reservation, bytes_of_growing_map};
use crate::operator::{Operator, Output, Run, Step};
use crate::pipeline::{Pipeline, Progress};
use crate::plan::Plan;
use crate::{Chunk, Column, Error, Result, Traces};

/// The rows of a chunk inside a pattern that is counted, and inside one that is only looked for.
/// Small chunks list fewer matches of a row that has been settled.
const COUNTING_ROWS: usize = 2048;
const LOOKING_ROWS: usize = 128;
/// The most counts that one thread remembers.
const REMEMBERED: usize = 1 << 16;
/// A pipeline whose rows are all settled gets this many more calls to end, and so to stay usable.
const LAST_CALLS: usize = 32;

/// Who waits for the matches of one execution. A count cannot pause, so it asks whether to give up.
#[derive(Debug, Default)]
pub struct Audience {
    listeners: AtomicUsize,
    has_come: AtomicBool,
}

/// A member of an [`Audience`], until it is dropped.
#[derive(Debug)]
pub struct Listener(Arc<Audience>);

impl Audience {
    /// One more reader waits.
    pub fn join(self: &Arc<Self>) -> Listener {
        self.listeners.fetch_add(1, Ordering::SeqCst);
        self.has_come.store(true, Ordering::SeqCst);
        Listener(Arc::clone(self))
    }

    fn has_left(&self) -> bool {
        self.has_come.load(Ordering::SeqCst) && self.listeners.load(Ordering::SeqCst) == 0
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.0.listeners.fetch_sub(1, Ordering::SeqCst);
    }
}

/// A pattern that starts from the variables of an enclosing one.
#[derive(Debug)]
pub struct Nested {
    /// It has one stage, whose first step takes the given rows.
    pub plan: Plan,
    /// The columns of the enclosing pattern that it reads.
    pub given: Vec<Column>,
    /// Those that are vertices of its terms. A row in which one is absent has no match.
    pub required: Vec<Column>,
    /// Where the number of the given row goes.
    pub origin: Column,
    /// Where it reserves its state.
    pub pool: Arc<dyn Pool>,
}

impl Nested {
    fn pipeline(&self, capacity: usize) -> Result<Pipeline> {
        let run = Run { pool: Arc::clone(&self.pool), tables: Vec::new(), share: None };
        Pipeline::new(&self.plan.stages[0], None, &run, capacity)
    }

    /// The rows of `chunk` that can have a match.
    fn candidates<'a>(&'a self, chunk: &'a Chunk) -> impl Iterator<Item = u32> + 'a {
        let is_bound = |&row: &u32| {
            self.required.iter().all(|&column| chunk.columns[column][row as usize] != NONE)
        };
        (0..chunk.len as u32).filter(is_bound)
    }

    fn first_chunk(&self, chunk: &Chunk, rows: Vec<u32>) -> Chunk {
        let mut first = Chunk { len: rows.len(), ..Chunk::new(self.origin + 1) };
        for &column in &self.given {
            let ids = &chunk.columns[column];
            first.columns[column] = rows.iter().map(|&row| ids[row as usize]).collect();
        }
        first.traces.clone_from(&chunk.traces);
        first.columns[self.origin] = rows;
        first
    }
}

/// Counts the matches of a nested pattern.
pub struct Counter {
    /// The pattern.
    pub nested: Nested,
    /// Whether any count above zero is as good as another.
    stops_at_first: bool,
    /// Whether counting again would cost more than remembering.
    remembers: bool,
    audience: Arc<Audience>,
    /// The states that no thread is using.
    idle: Mutex<Vec<CounterState>>,
}

struct CounterState {
    pipeline: Option<Pipeline>,
    known: HashMap<GivenIds, u64>,
    memory: Box<dyn Reservation>,
}

type GivenIds = SmallVec<[u32; 4]>;

impl std::fmt::Debug for Counter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Counter").field("nested", &self.nested).finish_non_exhaustive()
    }
}

impl Counter {
    /// It gives up once all of `audience` have left.
    pub fn new(
        nested: Nested,
        stops_at_first: bool,
        remembers: bool,
        audience: Arc<Audience>,
    ) -> Self {
        Self { nested, stops_at_first, remembers, audience, idle: Mutex::default() }
    }

    /// The number of matches for each row of `chunk`. It sticks at `u64::MAX`.
    pub fn counts(&self, chunk: &Chunk) -> Result<Vec<u64>> {
        let (nested, idle) = (&self.nested, self.idle.lock().pop());
        let mut state = idle.unwrap_or_else(|| CounterState {
            pipeline: None,
            known: HashMap::default(),
            memory: nested.pool.reserve("the counts of a nested pattern"),
        });
        // The number of a path means nothing outside its chunk.
        let reads_path = chunk.traces.iter().any(|(column, _)| nested.given.contains(column));
        let mut counts = vec![0; chunk.len];
        if self.remembers && !reads_path {
            self.count_new_rows(&mut state, chunk, &mut counts)?;
        } else {
            self.count_rows(&mut state, chunk, nested.candidates(chunk).collect(), &mut counts)?;
        }
        self.idle.lock().push(state);
        Ok(counts)
    }

    /// Counts each different row once, unless an earlier chunk had it.
    fn count_new_rows(
        &self,
        state: &mut CounterState,
        chunk: &Chunk,
        counts: &mut [u64],
    ) -> Result<()> {
        let (mut firsts, mut rows, mut repeats) = (HashMap::default(), Vec::new(), Vec::new());
        for row in self.nested.candidates(chunk) {
            let ids = self.nested.given.iter().map(|&column| chunk.columns[column][row as usize]);
            let ids: GivenIds = ids.collect();
            match state.known.get(&ids) {
                Some(&count) => counts[row as usize] = count,
                None => match *firsts.entry(ids).or_insert(row) {
                    first if first == row => rows.push(row),
                    first => repeats.push((row, first)),
                },
            }
        }
        self.count_rows(state, chunk, rows, counts)?;
        repeats.into_iter().for_each(|(row, first)| counts[row as usize] = counts[first as usize]);
        if state.known.len() > REMEMBERED {
            state.known.clear();
        }
        state.known.extend(firsts.into_iter().map(|(ids, row)| (ids, counts[row as usize])));
        if state.memory.resize(bytes_of_growing_map(&state.known)).is_err() {
            state.known = HashMap::default();
        }
        Ok(())
    }

    fn count_rows(
        &self,
        state: &mut CounterState,
        chunk: &Chunk,
        rows: Vec<u32>,
        counts: &mut [u64],
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let (nested, mut unsettled, mut last_calls) = (&self.nested, rows.len(), LAST_CALLS);
        let capacity = if self.stops_at_first { LOOKING_ROWS } else { COUNTING_ROWS };
        let mut pipeline = state.pipeline.take().map_or_else(|| nested.pipeline(capacity), Ok)?;
        pipeline.feed(nested.first_chunk(chunk, rows));
        while last_calls > 0 {
            if self.audience.has_left() {
                return Err(Error::Cancelled);
            }
            let settled = self.stops_at_first.then_some((nested.origin, &*counts));
            match pipeline.advance_without(settled)? {
                Progress::Rows(matches) => {
                    for (index, &row) in matches.columns[nested.origin].iter().enumerate() {
                        let count = &mut counts[row as usize];
                        unsettled -= usize::from(*count == 0);
                        *count = count.saturating_add(matches.weight(index));
                    }
                }
                Progress::Busy => {}
                Progress::Done => {
                    state.pipeline = Some(pipeline);
                    break;
                }
            }
            last_calls -= usize::from(self.stops_at_first && unsettled == 0);
        }
        Ok(())
    }
}

/// Extends each row by each match of a nested pattern. A row with none stays, with the new variables absent.
#[derive(Debug)]
pub struct Optional {
    /// The pattern.
    pub nested: Nested,
    /// Its variables that later steps read.
    pub writes: Vec<Column>,
    /// Those of them that hold paths.
    pub traces: Vec<Column>,
}

impl Step for Optional {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        let phase = OptionalPhase::Idle;
        Ok(Box::new(Extending { step: self, pipeline: None, matched: Vec::new(), phase }))
    }
}

enum OptionalPhase {
    Idle,
    Matching,
    /// The rows with no match are being passed on, from this one.
    Unmatched(usize),
}

struct Extending {
    step: Arc<Optional>,
    /// It is made when the size of a chunk is known.
    pipeline: Option<Pipeline>,
    /// For each row of the current input.
    matched: Vec<bool>,
    phase: OptionalPhase,
}

impl Extending {
    /// Returns whether there may be more matches.
    fn pass_matches(&mut self, out: &mut Output) -> Result<bool> {
        let pipeline = self.pipeline.as_mut().expect("it has been fed");
        let matches = match pipeline.advance()? {
            Progress::Rows(matches) => matches,
            Progress::Busy => return Ok(true),
            Progress::Done => return Ok(false),
        };
        std::mem::swap(&mut out.parents, &mut matches.columns[self.step.nested.origin]);
        std::mem::swap(&mut out.chunk.weights, &mut matches.weights);
        for &column in &self.step.writes {
            std::mem::swap(&mut out.chunk.columns[column], &mut matches.columns[column]);
        }
        let traces = matches.traces.iter().filter(|(column, _)| self.step.traces.contains(column));
        out.chunk.traces.extend(traces.cloned());
        out.parents.iter().for_each(|&row| self.matched[row as usize] = true);
        Ok(true)
    }

    /// Returns the first row that it has not come to.
    fn pass_unmatched(&self, first: usize, out: &mut Output) -> usize {
        let rows = first..self.matched.len().min(first + out.capacity);
        out.select(rows.clone(), |row| !self.matched[row]);
        for &column in &self.step.writes {
            // An absent path is one that starts nowhere.
            let is_path = self.step.traces.contains(&column);
            out.chunk.columns[column].resize(out.parents.len(), if is_path { 0 } else { NONE });
            if is_path {
                let mut nowhere = Traces::default();
                nowhere.push(NONE, []);
                out.chunk.traces.push((column, Arc::new(nowhere)));
            }
        }
        rows.end
    }
}

impl Operator for Extending {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        match self.phase {
            OptionalPhase::Idle => {
                let nested = &self.step.nested;
                let pipeline =
                    self.pipeline.take().map_or_else(|| nested.pipeline(out.capacity), Ok)?;
                let first = nested.first_chunk(input, nested.candidates(input).collect());
                self.pipeline.insert(pipeline).feed(first);
                self.matched.clear();
                self.matched.resize(input.len, false);
                self.phase = OptionalPhase::Matching;
            }
            OptionalPhase::Matching => {
                if !self.pass_matches(out)? {
                    self.phase = OptionalPhase::Unmatched(0);
                }
            }
            OptionalPhase::Unmatched(first) => match self.pass_unmatched(first, out) {
                next if next < input.len => self.phase = OptionalPhase::Unmatched(next),
                end => (*row, self.phase) = (end, OptionalPhase::Idle),
            },
        }
        Ok(())
    }
}
