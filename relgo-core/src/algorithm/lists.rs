//! Neighbour lists as plain slices.

use std::ops::Range;

use parking_lot::Mutex;

use crate::index::check_size;
use crate::{Result, Room, Work};

/// The vertices that a thread takes at a time.
pub(super) const BLOCK: usize = 1024;

/// The vertices below `count`, in blocks.
pub(super) fn blocks(count: usize) -> impl Iterator<Item = Range<u32>> + Send {
    (0..count).step_by(BLOCK).map(move |start| start as u32..count.min(start + BLOCK) as u32)
}

/// A list for each vertex.
#[derive(Clone, Copy)]
pub(super) struct Lists<'a, T = u32> {
    pub offsets: &'a [u32],
    pub entries: &'a [T],
}

impl<'a, T> Lists<'a, T> {
    pub fn vertices(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Where the list of `vertex` is among the entries.
    #[inline(always)]
    pub fn range(&self, vertex: u32) -> Range<usize> {
        let pair = &self.offsets[vertex as usize..][..2];
        pair[0] as usize..pair[1] as usize
    }

    #[inline(always)]
    pub fn of(&self, vertex: u32) -> &'a [T] {
        &self.entries[self.range(vertex)]
    }

    /// About the work of reading them all once.
    pub fn size(&self) -> usize {
        self.offsets.len() + self.entries.len()
    }
}

/// Lists that an algorithm has made for itself.
pub(super) struct BuiltLists<T> {
    pub offsets: Vec<u32>,
    pub entries: Room<T>,
}

impl<T: Copy + Send> BuiltLists<T> {
    /// Has `fill` append the list of each of `count` vertices, which have no more than `most` entries in all. Each
    /// thread gets a scratch state from `start`.
    pub fn new<S: Send>(
        [count, most]: [usize; 2],
        purpose: &str,
        threads: usize,
        work: &Work,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, u32, &mut Vec<T>) + Sync,
    ) -> Result<Self> {
        /// The lists are made in so many rounds, so that few are held twice.
        const ROUNDS: usize = 16;
        let (mut offsets, mut entries) = (vec![0; count + 1], Room::empty(most, purpose, work)?);
        // Small blocks, since the few vertices of a coarse graph can have long lists.
        let block = (count / 256).clamp(1, BLOCK);
        let (round, states) =
            (count.div_ceil(ROUNDS).next_multiple_of(block).max(1), Mutex::new(Vec::new()));
        for (first, lengths) in (0..).step_by(round).zip(offsets[1..].chunks_mut(round)) {
            let mut parts = vec![Vec::new(); lengths.len().div_ceil(block)];
            let pieces = (first..).step_by(block).zip(lengths.chunks_mut(block).zip(&mut parts));
            let resume = || states.lock().pop().unwrap_or_else(&start);
            let used =
                work.share(threads, pieces, resume, |state, (first, (lengths, entries))| {
                    for (vertex, length) in (first..).zip(lengths) {
                        work.check()?;
                        let before = entries.len();
                        fill(state, vertex, entries);
                        *length = (entries.len() - before) as u32;
                    }
                    Ok(())
                })?;
            states.lock().extend(used);
            parts.into_iter().for_each(|part| entries.append(part));
        }
        check_size(entries.len(), "the graph of an algorithm")?;
        (0..count).for_each(|vertex| offsets[vertex + 1] += offsets[vertex]);
        assert_eq!(
            offsets[count] as usize,
            entries.len(),
            "the lists have no more entries than were promised"
        );
        entries.release_after(entries.len())?;
        Ok(Self { offsets, entries })
    }

    pub fn lists(&self) -> Lists<'_, T> {
        Lists { offsets: &self.offsets, entries: &self.entries }
    }
}
