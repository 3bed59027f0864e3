//! The paper's EV index: the two ends of each edge of one table.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;

use super::{Ends, NONE, References, check_size};
use crate::work::STRIDE;
use crate::{Result, Room, Work};

/// The edges of one table. An edge's id is its slot.
///
/// Where each reference names one vertex at most, a slot is a row, and a row that makes no edge
/// has [`NONE`] at one end.
#[derive(Debug)]
pub struct Slots {
    /// The source vertex of each slot.
    pub source: Ends,
    /// The destination vertex of each slot.
    pub destination: Ends,
    /// The row of each slot, where they differ.
    pub rows: Option<ScalarBuffer<u32>>,
    /// Empty where the edges come from no table.
    references: Vec<Arc<References>>,
}

impl Slots {
    /// Pairs each row's sources with its destinations.
    pub fn new(ends: [Arc<References>; 2], purpose: &str, work: &Work) -> Result<Self> {
        let [from, to] = &ends;
        if from.next.is_none() && to.next.is_none() {
            let (source, destination) = (from.first.clone(), to.first.clone());
            return Ok(Self { source, destination, rows: None, references: ends.to_vec() });
        }
        let mut count = 0;
        for row in 0..from.first.count() as u32 {
            work.check()?;
            count += from.of(row).count() * to.of(row).count();
            check_size(count, purpose)?;
        }
        let room = || Room::zeroed(count, purpose, work);
        let (mut source, mut destination, mut rows, mut slot) = (room()?, room()?, room()?, 0);
        for row in 0..from.first.count() as u32 {
            for (a, b) in from.of(row).flat_map(|a| to.of(row).map(move |b| (a, b))) {
                if slot % STRIDE == 0 {
                    work.check()?;
                }
                (source[slot], destination[slot], rows[slot]) = (a, b, row);
                slot += 1;
            }
        }
        let (source, destination) = (Ends::of(source), Ends::of(destination));
        Ok(Self { source, destination, rows: Some(rows.into()), references: ends.to_vec() })
    }

    /// Edges from each of `sources` to the same of `destinations`, whose memory the caller has reserved.
    pub(crate) fn between([sources, destinations]: [Vec<u32>; 2]) -> Self {
        let (source, destination) = (Ends::of(sources), Ends::of(destinations));
        Self { source, destination, rows: None, references: Vec::new() }
    }

    /// The number of slots.
    pub fn count(&self) -> usize {
        self.source.count()
    }

    /// The number of edges, and the number of the table's rows that make none.
    pub fn census(&self, work: &Work) -> Result<(usize, usize)> {
        let [from, to] = &self.references[..] else { return Ok((self.count(), 0)) };
        let mut skipped = 0;
        from.first.zip(&to.first, work, |_, from, to| {
            skipped += from.iter().zip(to).filter(|&(&a, &b)| a == NONE || b == NONE).count();
        })?;
        let edges = self.rows.as_ref().map_or_else(|| self.count() - skipped, |rows| rows.len());
        Ok((edges, skipped - from.gaps))
    }
}
