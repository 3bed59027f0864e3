//! Counts the matches of a nested pattern for each row of a chunk.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{Audience, Everywhere, Nested};
use crate::memory::{Reservation, bytes_of_growing_map};
use crate::pipeline::{Pipeline, Progress};
use crate::{Chunk, Result};

/// The rows of a chunk inside a pattern that is counted, and inside one that is only looked for.
/// Small chunks list fewer matches of a row that has been settled.
const COUNTING_ROWS: usize = 2048;
const LOOKING_ROWS: usize = 128;
/// The most counts that one thread remembers.
const REMEMBERED: usize = 1 << 16;
/// A pipeline whose rows are all settled gets this many more calls to end, and so to stay usable.
const LAST_CALLS: usize = 32;

/// Counts the matches of a nested pattern.
pub struct Counter {
    /// The pattern.
    pub nested: Nested,
    /// The same pattern for all vertices at once, where that can be had.
    pub everywhere: Option<Everywhere>,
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
        Self {
            nested,
            everywhere: None,
            stops_at_first,
            remembers,
            audience,
            idle: Mutex::default(),
        }
    }

    /// The number of matches for each row of `chunk`. It sticks at `u64::MAX`.
    pub fn counts(&self, chunk: &Chunk) -> Result<Vec<u64>> {
        let Some(everywhere) = &self.everywhere else { return self.counts_by_row(chunk) };
        let (ahead, began) = (chunk.len as f64 * self.nested.plan.cost_of_a_row(), Instant::now());
        if let Some(counts) = everywhere.counts(chunk, ahead, &self.nested.pool, &self.audience) {
            return Ok(counts);
        }
        self.counts_by_row(chunk)
            .inspect(|_| everywhere.note_spent(began.elapsed().as_nanos() as u64))
    }

    fn counts_by_row(&self, chunk: &Chunk) -> Result<Vec<u64>> {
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
        let mut is_done = false;
        self.audience.repeat(|| {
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
                Progress::Done => is_done = true,
            }
            last_calls -= usize::from(self.stops_at_first && unsettled == 0);
            Ok(!is_done && last_calls > 0)
        })?;
        state.pipeline = is_done.then_some(pipeline);
        Ok(())
    }
}
