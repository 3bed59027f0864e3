//! Neighbour lists as plain slices.

use std::ops::Range;

use crate::index::check_size;
use crate::{Result, Work};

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
    pub entries: Vec<T>,
}

impl<T: Copy + Send> BuiltLists<T> {
    /// Has `fill` append the list of each of `count` vertices. Each thread gets a scratch state from `start`.
    ///
    /// While it runs, the entries take twice their final memory.
    pub fn new<S: Send>(
        count: usize,
        threads: usize,
        work: &Work,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, u32, &mut Vec<T>) + Sync,
    ) -> Result<Self> {
        let mut offsets = vec![0; count + 1];
        // Small blocks, since the few vertices of a coarse graph can have long lists.
        let block = (count / 64).clamp(1, BLOCK);
        let mut parts = vec![Vec::new(); count.div_ceil(block)];
        let pieces = offsets[1..].chunks_mut(block).zip(&mut parts).enumerate();
        work.share(threads, pieces, start, |state, (number, (lengths, entries))| {
            for (vertex, length) in ((number * block) as u32..).zip(lengths) {
                work.check()?;
                let before = entries.len();
                fill(state, vertex, entries);
                *length = (entries.len() - before) as u32;
            }
            entries.shrink_to_fit();
            Ok(())
        })?;
        let total = parts.iter().map(Vec::len).sum();
        check_size(total, "the graph of an algorithm")?;
        (0..count).for_each(|vertex| offsets[vertex + 1] += offsets[vertex]);
        let mut entries = Vec::with_capacity(total);
        for part in parts {
            work.check()?;
            entries.extend(part);
        }
        Ok(Self { offsets, entries })
    }

    pub fn lists(&self) -> Lists<'_, T> {
        Lists { offsets: &self.offsets, entries: &self.entries }
    }
}
