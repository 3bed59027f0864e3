//! Drives the operators of one stage on one thread, depth first.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use parking_lot::Mutex;

use crate::memory::Reservation;
use crate::operator::{Operator, Output, Run, Share};
use crate::plan::{PlannedStep, Stage};
use crate::{Chunk, Column, Result};

/// The first steps of a stage, which its threads share.
///
/// Each thread takes a small chunk, a morsel, when it needs one. Since the shared steps can stop in
/// the middle of a list, one start vertex or one hub is spread over all threads, and no thread ever
/// waits for another to be polled.
pub struct Morsels(Mutex<Pipeline>);

impl Morsels {
    /// Starts the shared steps of `stage`.
    pub fn new(stage: &Arc<Stage>, run: &Run, capacity: usize) -> Result<Arc<Self>> {
        let mut pipeline = Pipeline::with(stage, 0..stage.shared_steps, None, run, capacity)?;
        if let Some(last) = pipeline.levels.last_mut() {
            let listed = stage.morsel_rows * last.share.map_or(1, |share| share.count as usize);
            last.out.capacity = listed.min(capacity);
        }
        Ok(Arc::new(Self(Mutex::new(pipeline))))
    }
}

/// What one call to [`Pipeline::advance`] came to.
#[derive(Debug)]
pub enum Progress<'a> {
    /// Rows, which the caller may take away.
    Rows(&'a mut Chunk),
    /// Some work, but no rows yet.
    Busy,
    /// There are no more rows.
    Done,
}

struct Level {
    step: usize,
    operator: Box<dyn Operator>,
    /// The first row of the level's input that is not done.
    row: usize,
    out: Output,
    /// Set at the step where the matches are divided among processes.
    share: Option<Share>,
}

/// A chain of operators.
pub struct Pipeline {
    stage: Arc<Stage>,
    morsels: Option<Arc<Morsels>>,
    source: Chunk,
    levels: Vec<Level>,
    _memory: Box<dyn Reservation>,
}

impl Pipeline {
    /// The steps of `stage` that follow `morsels`; with none, all of them.
    pub fn new(
        stage: &Arc<Stage>,
        morsels: Option<Arc<Morsels>>,
        run: &Run,
        capacity: usize,
    ) -> Result<Self> {
        let first = morsels.as_ref().map_or(0, |_| stage.shared_steps);
        Self::with(stage, first..stage.steps.len(), morsels, run, capacity)
    }

    /// One step of `stage` alone. Unless it is the first, it has no rows until it is fed some.
    pub fn of_step(stage: &Arc<Stage>, step: usize, run: &Run, capacity: usize) -> Result<Self> {
        let mut pipeline = Self::with(stage, step..step + 1, None, run, capacity)?;
        pipeline.source.len = usize::from(step == 0);
        Ok(pipeline)
    }

    /// Gives it more input, once it is done with the last.
    pub fn feed(&mut self, input: Chunk) {
        self.source = input;
        self.levels[0].row = 0;
    }

    fn with(
        stage: &Arc<Stage>,
        steps: Range<usize>,
        morsels: Option<Arc<Morsels>>,
        run: &Run,
        capacity: usize,
    ) -> Result<Self> {
        let mut _memory = run.pool.reserve("the buffers of a match");
        let width = |step: &PlannedStep| 12 + 4 * (step.carried.len() + step.writes.len());
        _memory.resize(stage.steps[steps.clone()].iter().map(width).sum::<usize>() * capacity)?;
        let level = |step: usize| {
            let out = Output { parents: Vec::new(), chunk: Chunk::new(stage.columns), capacity };
            Ok(Level {
                step,
                operator: Arc::clone(&stage.steps[step].step).start(run)?,
                row: 0,
                out,
                share: run
                    .share
                    .filter(|share| (share.split.stage, share.split.step) == (stage.number, step)),
            })
        };
        let levels = steps.map(level).collect::<Result<_>>()?;
        // Without morsels, the first operator extends the one match of the empty pattern.
        let source = Chunk { len: usize::from(morsels.is_none()), ..Chunk::new(stage.columns) };
        Ok(Self { stage: Arc::clone(stage), morsels, source, levels, _memory })
    }

    /// Does a bounded amount of work, at the last operator that has input left.
    pub fn advance(&mut self) -> Result<Progress<'_>> {
        self.advance_without(None)
    }

    /// The same, but it drops each row whose number in a column has a count above zero.
    pub(crate) fn advance_without(
        &mut self,
        settled: Option<(Column, &[u64])>,
    ) -> Result<Progress<'_>> {
        let input_rows = |depth: usize| match depth {
            0 => self.source.len,
            _ => self.levels[depth - 1].out.chunk.len,
        };
        let Some(depth) = (0..self.levels.len()).rfind(|&d| self.levels[d].row < input_rows(d))
        else {
            return self.refill();
        };
        let (before, rest) = self.levels.split_at_mut(depth);
        let (level, after) = rest.split_first_mut().expect("depth is a level");
        let input = before.last_mut().map_or(&mut self.source, |level| &mut level.out.chunk);
        let step = &self.stage.steps[level.step];

        let began = Instant::now();
        level.out.parents.clear();
        level.out.chunk.clear();
        level.operator.advance(input, &mut level.row, &mut level.out)?;
        carry(step, input, level.row == input.len, &mut level.out);
        level.share.inspect(|share| share.drop_foreign_rows(&mut level.out.chunk));
        if let Some((column, counts)) = settled {
            drop_settled_rows(&mut level.out.chunk, column, counts);
        }
        step.rows_made.fetch_add(level.out.chunk.len as u64, Ordering::Relaxed);
        step.nanoseconds.fetch_add(began.elapsed().as_nanos() as u64, Ordering::Relaxed);

        match after.first_mut() {
            Some(next) => next.row = 0,
            None if level.out.chunk.len > 0 => return Ok(Progress::Rows(&mut level.out.chunk)),
            None => {}
        }
        Ok(Progress::Busy)
    }

    fn refill(&mut self) -> Result<Progress<'_>> {
        let Some(morsels) = &self.morsels else { return Ok(Progress::Done) };
        match morsels.0.lock().advance()? {
            Progress::Rows(chunk) => std::mem::swap(chunk, &mut self.source),
            Progress::Busy => return Ok(Progress::Busy),
            Progress::Done => return Ok(Progress::Done),
        }
        match self.levels.first_mut() {
            Some(first) => first.row = 0,
            None => return Ok(Progress::Rows(&mut self.source)),
        }
        Ok(Progress::Busy)
    }
}

fn drop_settled_rows(chunk: &mut Chunk, column: Column, counts: &[u64]) {
    let is_open = |row: &u32| counts[chunk.columns[column][*row as usize] as usize] == 0;
    if !(0..chunk.len as u32).all(|row| is_open(&row)) {
        *chunk = chunk.take(&(0..chunk.len as u32).filter(is_open).collect::<Vec<_>>());
    }
}

/// Completes an operator's output with the columns and weights of the rows it came from.
fn carry(step: &PlannedStep, input: &mut Chunk, finished: bool, out: &mut Output) {
    let Output { parents, chunk, .. } = out;
    chunk.len = parents.len();
    let in_place = finished
        && parents.len() == input.len
        && parents.iter().zip(0..).fold(true, |same, (&parent, row)| same & (parent == row));
    for &column in &step.carried {
        let (from, to) = (&mut input.columns[column], &mut chunk.columns[column]);
        if in_place {
            std::mem::swap(from, to);
        } else {
            to.extend(parents.iter().map(|&row| from[row as usize]));
        }
    }
    let needed = input.traces.iter().filter(|(column, _)| step.carried.contains(column));
    chunk.traces.extend(needed.cloned());
    if input.weights.is_empty() {
        return;
    }
    let inherited = parents.iter().map(|&row| input.weights[row as usize]);
    if chunk.weights.is_empty() {
        chunk.weights.extend(inherited);
    } else {
        chunk
            .weights
            .iter_mut()
            .zip(inherited)
            .for_each(|(weight, by)| *weight = weight.saturating_mul(by));
    }
}
