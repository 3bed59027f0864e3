//! The paper's EV index: the two ends of each edge of one table.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::{NONE, References, check_size};
use crate::memory::{Reservation, Unlimited};
use crate::work::STRIDE;
use crate::{Result, Work};

/// The edges of one table. An edge's id is its slot.
///
/// Where each reference names one vertex at most, a slot is a row, and a row that makes no edge
/// has [`NONE`] at one end.
#[derive(Debug)]
pub struct Slots {
    /// The source vertex of each slot.
    pub source: ScalarBuffer<u32>,
    /// The destination vertex of each slot.
    pub destination: ScalarBuffer<u32>,
    /// The row of each slot, where they differ.
    pub rows: Option<ScalarBuffer<u32>>,
    /// Empty where the edges come from no table.
    _references: Vec<Arc<References>>,
    _memory: Box<dyn Reservation>,
}

impl Slots {
    /// Pairs each row's sources with its destinations.
    pub fn new(ends: [Arc<References>; 2], purpose: &str, work: &Work) -> Result<Self> {
        let [from, to] = &ends;
        let mut _memory = work.pool.reserve(purpose);
        if from.next.is_none() && to.next.is_none() {
            let (source, destination) = (from.first.clone(), to.first.clone());
            return Ok(Self {
                source,
                destination,
                rows: None,
                _references: ends.to_vec(),
                _memory,
            });
        }
        let mut count = 0;
        for row in 0..from.first.len() {
            work.check()?;
            count += from.of(row).count() * to.of(row).count();
            check_size(count, purpose)?;
        }
        _memory.resize(count * 12)?;
        let [mut source, mut destination, mut rows] = [(); 3].map(|()| Vec::with_capacity(count));
        for row in 0..from.first.len() {
            for (a, b) in from.of(row).flat_map(|a| to.of(row).map(move |b| (a, b))) {
                if rows.len() % STRIDE == 0 {
                    work.check()?;
                }
                source.push(a);
                destination.push(b);
                rows.push(row as u32);
            }
        }
        let (source, destination) = (source.into(), destination.into());
        Ok(Self {
            source,
            destination,
            rows: Some(rows.into()),
            _references: ends.to_vec(),
            _memory,
        })
    }

    /// Edges from each of `sources` to the same of `destinations`, whose memory the caller has reserved.
    pub(crate) fn between([sources, destinations]: [Vec<u32>; 2]) -> Self {
        let (source, destination) = (sources.into(), destinations.into());
        Self {
            source,
            destination,
            rows: None,
            _references: Vec::new(),
            _memory: Box::new(Unlimited),
        }
    }

    /// The number of edges, and the number of the table's rows that make none.
    pub fn census(&self) -> (usize, usize) {
        let [from, to] = &self._references[..] else { return (self.source.len(), 0) };
        let ends = from.first.iter().zip(&to.first);
        let skipped = ends.filter(|&(&a, &b)| a == NONE || b == NONE).count();
        (self.rows.as_ref().map_or_else(|| self.source.len() - skipped, |rows| rows.len()), skipped)
    }
}
