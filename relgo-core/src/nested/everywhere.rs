//! Counts a nested pattern for all vertices at once, where it is given one vertex and nothing else.
//!
//! On its own the pattern can start anywhere, and fold its branches, so that may cost far less than its rows do.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::Audience;
use crate::memory::{Pool, Reservation};
use crate::operator::{Run, Sink};
use crate::pipeline::{Pipeline, Progress};
use crate::plan::Plan;
use crate::{Chunk, Column, Result, Work};

const CHUNK_ROWS: usize = 2048;
/// The nanoseconds for preparing the count of one vertex, and for adding one row to it.
const CELL: f64 = 0.5;
const ROW: f64 = 2.0;

/// A count for each vertex, with the memory that they take.
type HeldCounts = (Vec<u64>, Box<dyn Reservation>);

/// A nested pattern as a pattern of its own, whose one output is the vertex that it is given.
#[derive(Debug)]
pub struct Everywhere {
    /// Its plan.
    pub plan: Plan,
    column: Column,
    vertices: usize,
    /// The nanoseconds that counting row by row has taken so far.
    spent: AtomicU64,
    /// `None` if it has failed, as it may on elements that no row leads to, or for lack of memory.
    counts: OnceLock<Option<HeldCounts>>,
}

impl Everywhere {
    /// `plan` gives `column`, which ranges over so many `vertices`.
    pub fn new(plan: Plan, column: Column, vertices: usize) -> Self {
        Self { plan, column, vertices, spent: AtomicU64::new(0), counts: OnceLock::new() }
    }

    /// The estimated nanoseconds that it takes.
    pub fn cost(&self) -> f64 {
        self.plan.cost + self.plan.rows * ROW + self.vertices as f64 * CELL
    }

    pub(super) fn note_spent(&self, nanoseconds: u64) {
        self.spent.fetch_add(nanoseconds, Ordering::Relaxed);
    }

    /// The counts of the rows of `chunk`, once counting row by row would cost as much as all vertices do.
    /// Those rows are expected to add `ahead` nanoseconds.
    pub(super) fn counts(
        &self,
        chunk: &Chunk,
        ahead: f64,
        pool: &Arc<dyn Pool>,
        audience: &Audience,
    ) -> Option<Vec<u64>> {
        if self.counts.get().is_none()
            && self.spent.load(Ordering::Relaxed) as f64 + ahead < self.cost()
        {
            return None;
        }
        let (counts, _) =
            self.counts.get_or_init(|| self.count_all(pool, audience).ok()).as_ref()?;
        // An absent vertex is beyond the last.
        Some(
            chunk.columns[self.column]
                .iter()
                .map(|&id| counts.get(id as usize).copied().unwrap_or(0))
                .collect(),
        )
    }

    fn count_all(
        &self,
        pool: &Arc<dyn Pool>,
        audience: &Audience,
    ) -> Result<(Vec<u64>, Box<dyn Reservation>)> {
        let work = Work { pool: Arc::clone(pool), ..Work::default() };
        let memory =
            work.reserve("the counts of a nested pattern", self.vertices * size_of::<u64>())?;
        let tables = self.plan.stages.iter().map(|_| OnceLock::new()).collect();
        let (run, mut counts) = (
            Run { pool: Arc::clone(pool), tables, share: None, bar: Arc::default() },
            vec![0_u64; self.vertices],
        );
        for stage in &self.plan.stages {
            let mut sink = stage
                .sink
                .as_ref()
                .map(|kind| Sink::new(kind, stage.columns, &**pool))
                .transpose()?;
            let mut pipeline = Pipeline::new(stage, None, &run, CHUNK_ROWS)?;
            audience.repeat(|| {
                match (pipeline.advance()?, &mut sink) {
                    (Progress::Rows(chunk), Some(sink)) => sink.add(chunk)?,
                    (Progress::Rows(chunk), None) => {
                        for (row, &id) in chunk.columns[self.column].iter().enumerate() {
                            counts[id as usize] =
                                counts[id as usize].saturating_add(chunk.weight(row));
                        }
                    }
                    (Progress::Busy, _) => {}
                    (Progress::Done, _) => return Ok(false),
                }
                Ok(true)
            })?;
            if let Some(sink) = sink {
                let _ = run.tables[stage.number].set(Arc::new(Sink::finish(vec![sink], &work)?));
            }
        }
        Ok((counts, memory))
    }
}
