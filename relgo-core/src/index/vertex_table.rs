//! Finds vertices by the values of their columns.

use std::hash::{BuildHasher, Hash};

use arrow::array::ArrayRef;

use super::NONE;
use super::keys::nulls_of;
use crate::kernel::prefetch;

use crate::work::STRIDE;
use crate::{Result, Room, Work};

/// So many values wait for their cache misses together.
const GROUP: usize = 64;

/// An open-addressing hash table of vertices, which leaves the keys where they are.
pub(super) struct VertexHashTable {
    /// The bits of an entry that no vertex needs have bits of its hash, so that few other keys are looked at.
    buckets: Room<u32>,
    vertex_bits: u32,
    /// For each vertex, the next one with the same value.
    pub next: Option<Room<u32>>,
    hasher: foldhash::fast::RandomState,
}

impl VertexHashTable {
    fn empty(count: usize, purpose: &str, work: &Work) -> Result<Self> {
        let size = (count * 2 + 1).next_power_of_two();
        Ok(Self {
            buckets: Room::filled(size, NONE, purpose, work)?,
            vertex_bits: ((count + 1).next_power_of_two() - 1) as u32,
            next: None,
            hasher: foldhash::fast::RandomState::default(),
        })
    }

    /// No key has to be compared with another, so each waits for one cache miss, which can be started early.
    pub fn of_distinct(keys: &[i64], purpose: &str, work: &Work) -> Result<Self> {
        let mut table = Self::empty(keys.len(), purpose, work)?;
        for (vertex, key) in keys.iter().enumerate() {
            if vertex % STRIDE == 0 {
                work.check()?;
            }
            keys.get(vertex + GROUP).inspect(|later| table.expect(table.hasher.hash_one(later)));
            let hash = table.hasher.hash_one(key);
            let (bucket, _) = table.search(hash, |_| false);
            table.buckets[bucket] = table.tag(hash) | vertex as u32;
        }
        Ok(table)
    }

    pub fn new<K: Hash + Eq>(
        columns: &[ArrayRef],
        key: impl Fn(usize) -> K,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let count = columns[0].len();
        let mut table = Self::empty(count, purpose, work)?;
        let nulls = nulls_of(columns);
        for vertex in (0..count).rev() {
            if vertex % STRIDE == 0 {
                work.check()?;
            }
            vertex
                .checked_sub(GROUP)
                .inspect(|&later| table.expect(table.hasher.hash_one(key(later))));
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(vertex)) {
                continue;
            }
            let hash = table.hasher.hash_one(key(vertex));
            let (bucket, same) = table.search(hash, |other| key(other) == key(vertex));
            table.buckets[bucket] = table.tag(hash) | vertex as u32;
            if same != NONE {
                let next = table
                    .next
                    .take()
                    .map_or_else(|| Room::filled(count, NONE, purpose, work), Ok)?;
                table.next.insert(next)[vertex] = same;
            }
        }
        Ok(table)
    }

    #[inline]
    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !self.vertex_bits
    }

    #[inline]
    fn expect(&self, hash: u64) {
        prefetch(self.buckets.get(hash as usize & (self.buckets.len() - 1)));
    }

    /// The bucket and the first vertex that `is_it` accepts, or else a free bucket and [`NONE`].
    #[inline]
    fn search(&self, hash: u64, is_it: impl Fn(usize) -> bool) -> (usize, u32) {
        let (mask, tag) = (self.buckets.len() - 1, self.tag(hash));
        let mut bucket = hash as usize & mask;
        loop {
            let entry = self.buckets[bucket];
            let vertex = entry & self.vertex_bits;
            if entry == NONE {
                return (bucket, NONE);
            } else if entry ^ vertex == tag && is_it(vertex as usize) {
                return (bucket, vertex);
            }
            bucket = (bucket + 1) & mask;
        }
    }

    /// Puts in `found` the vertex of each row's `value`. `expect_key` starts to load what comparing a key will read.
    #[inline]
    pub fn find_all<K: Hash + Eq>(
        &self,
        found: &mut [u32],
        value: impl Fn(usize) -> K,
        key: impl Fn(usize) -> K,
        expect_key: impl Fn(&K),
    ) {
        let (mut hashes, mut keys) = ([0; GROUP], Vec::with_capacity(GROUP));
        for (found, first) in found.chunks_mut(GROUP).zip((0..).step_by(GROUP)) {
            for (row, hash) in hashes[..found.len()].iter_mut().enumerate() {
                *hash = self.hasher.hash_one(value(first + row));
                self.expect(*hash);
            }
            for (vertex, &hash) in found.iter_mut().zip(&hashes) {
                *vertex = self.search(hash, |_| true).1;
            }
            keys.clear();
            keys.extend(found.iter().map(|&vertex| {
                (vertex != NONE).then(|| key(vertex as usize)).inspect(&expect_key)
            }));
            for (row, (vertex, likely)) in found.iter_mut().zip(&keys).enumerate() {
                let value = value(first + row);
                if likely.as_ref().is_some_and(|likely| *likely != value) {
                    *vertex = self.search(hashes[row], |other| key(other) == value).1;
                }
            }
        }
    }
}
