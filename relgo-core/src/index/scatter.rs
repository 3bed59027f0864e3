//! Sorts slots into neighbour lists, by counting.
//!
//! Writing each edge straight to its list would miss the cache every time. So the edges are first dealt out to
//! blocks of vertices, and then each block is sorted while it is in the cache.
//!
//! Lists that go to disk are made in runs of blocks that fit in memory, with one pass over the edges for each run.

use std::ops::Range;

use super::numbering::sort;
use super::{Csr, Ids, Orientation, check_size};
use crate::{Result, Room, Work};

/// With more vertices than this for each edge, sorting the edges is quicker than counting them for each vertex.
const SPARSE: usize = 32;
/// About so many edges are in a block.
const BLOCK_EDGES: usize = 1 << 15;

/// Calls `visit(from, to, edge)` for each edge, with a look at the cancellation flag now and then.
#[inline(always)]
fn for_each_edge(
    parts: &[Orientation],
    work: &Work,
    mut visit: impl FnMut(u32, u32, u32),
) -> Result<()> {
    for part in parts {
        let [from, to] = part.ends();
        from.zip(to, work, |start, from, to| {
            for ((&a, &b), edge) in from.iter().zip(to).zip(part.first_edge + start as u32..) {
                if let Some((a, b)) = part.entry(a, b) {
                    visit(a, b, edge);
                }
            }
        })?;
    }
    Ok(())
}

/// How an edge is kept in the 64 bits of its place until its block is sorted. Such numbers sort as the lists do.
#[derive(Clone, Copy)]
struct Packing {
    /// A block has two to the power of this many vertices.
    from_bits: u32,
    to_bits: u32,
    edge_bits: u32,
}

impl Packing {
    fn new(parts: &[Orientation], [sources, targets]: [usize; 2], slots: usize) -> Self {
        let edges = parts.iter().map(|part| part.first_edge as usize + part.slots.count()).max();
        let [to_bits, edge_bits] =
            [targets, edges.unwrap_or(0)].map(|count| count.max(1).ilog2() + 1);
        let vertices = (BLOCK_EDGES * sources / slots.max(1)).clamp(1, BLOCK_EDGES);
        Self { from_bits: vertices.ilog2().min(64 - to_bits - edge_bits), to_bits, edge_bits }
    }

    #[inline]
    fn pack(self, from: u32, to: u32, edge: u32) -> u64 {
        let from = u64::from(from) & ((1 << self.from_bits) - 1);
        (from << self.to_bits | u64::from(to)) << self.edge_bits | u64::from(edge)
    }

    /// The vertex within its block, the neighbour and the edge.
    #[inline]
    fn unpack(self, entry: u64) -> (usize, u32, u32) {
        let (ends, low) =
            (entry >> self.edge_bits, |value: u64, bits: u32| (value & ((1 << bits) - 1)) as u32);
        ((ends >> self.to_bits) as usize, low(ends, self.to_bits), low(entry, self.edge_bits))
    }
}

/// Turns each count into the sum of those before it, and gives the sum of all.
fn accumulate(counts: &mut [u32]) -> u32 {
    counts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum))
}

/// The lists from `sizes[0]` vertices to `sizes[1]`, from the edges of `parts`.
pub(super) fn build(
    parts: &[Orientation],
    sizes: [usize; 2],
    purpose: &str,
    work: &Work,
) -> Result<Csr> {
    let (sources, slots) = (sizes[0], parts.iter().map(|part| part.slots.count()).sum());
    check_size(slots, "an edge variable")?;
    if slots * SPARSE < sources {
        return build_sparse(parts, sources, purpose, work);
    }
    let packing = Packing::new(parts, sizes, slots);
    let blocks = sources.div_ceil(1 << packing.from_bits);
    let room = |length| Room::<u32>::zeroed(length, purpose, work);
    let (mut starts, mut sorted, mut last) = (room(blocks + 1)?, true, 0);
    for_each_edge(parts, work, |from, to, _| {
        starts[(from >> packing.from_bits) as usize] += 1;
        let entry = u64::from(from) << 32 | u64::from(to);
        sorted &= last <= entry;
        last = entry;
    })?;
    let (total, mut offsets) = (accumulate(&mut starts) as usize, room(sources + 1)?);
    if let [part] = parts
        && sorted
        && (total, part.first_to, part.first_edge) == (part.slots.count(), 0, 0)
        && let Some(neighbours) = part.ends()[1].unpatched()
    {
        for_each_edge(parts, work, |from, _, _| offsets[from as usize] += 1)?;
        accumulate(&mut offsets);
        return Ok(Csr::new(offsets.into(), neighbours.clone(), None));
    }

    let (mut neighbours, mut edges) = (room(total)?, room(total)?);
    let is_on_disk = neighbours.is_on_disk() || edges.is_on_disk();
    offsets[sources] = total as u32;
    let lists =
        Lists { offsets: &mut offsets[..sources], neighbours: &mut neighbours, edges: &mut edges };
    let sorter = Sorter { parts, packing, starts: &starts, work };
    if is_on_disk {
        sorter.fill_in_runs(lists, purpose)?
    } else {
        sorter.fill_on_all_threads(0..blocks, lists)?
    }
    Ok(Csr::new(offsets.into(), neighbours.into(), Some(edges.into())))
}

/// The same for few edges, such as those from the input of a match.
fn build_sparse(parts: &[Orientation], sources: usize, purpose: &str, work: &Work) -> Result<Csr> {
    let mut entries = Vec::new();
    for_each_edge(parts, work, |from, to, edge| entries.push([from, to, edge]))?;
    sort(&mut entries, &|&entry| entry, 1, work)?;
    let mut offsets = Room::zeroed(sources + 1, purpose, work)?;
    let (mut occupied, mut max_degree, mut done, mut start) = (0, 0, 0, 0);
    for list in entries.chunk_by(|a, b| a[0] == b[0]) {
        offsets[done..=list[0][0] as usize].fill(start);
        (done, start) = (list[0][0] as usize + 1, start + list.len() as u32);
        (occupied, max_degree) = (occupied + 1, max_degree.max(list.len()));
    }
    offsets[done..].fill(start);
    let parallel = entries.windows(2).any(|pair| pair[0][..2] == pair[1][..2]);
    let [neighbours, edges] = [1, 2].map(|field| {
        Room::collect(entries.len(), entries.iter().map(|entry| entry[field]), purpose, work)
            .map(Ids::from)
    });
    let facts = [sources, occupied, max_degree, parallel.into()];
    Ok(Csr::restored(offsets.into(), neighbours?, Some(edges?), facts))
}

/// Room for the lists of a range of vertices.
struct Lists<'a> {
    offsets: &'a mut [u32],
    neighbours: &'a mut [u32],
    edges: &'a mut [u32],
}

impl Lists<'_> {
    /// Splits off the room of its first vertices.
    fn take(&mut self, vertices: usize, edges: usize) -> Self {
        Self {
            offsets: self
                .offsets
                .split_off_mut(..vertices.min(self.offsets.len()))
                .unwrap_or_default(),
            neighbours: self.neighbours.split_off_mut(..edges).unwrap_or_default(),
            edges: self.edges.split_off_mut(..edges).unwrap_or_default(),
        }
    }
}

/// Makes the lists of blocks.
#[derive(Clone, Copy)]
struct Sorter<'a> {
    parts: &'a [Orientation],
    packing: Packing,
    /// The first place of each block, and then the number of entries.
    starts: &'a [u32],
    work: &'a Work,
}

impl Sorter<'_> {
    /// Splits the room of `blocks` off the start of `rest`.
    fn room_of<'a>(self, blocks: &Range<usize>, rest: &mut Lists<'a>) -> Lists<'a> {
        let entries = self.starts[blocks.end] - self.starts[blocks.start];
        rest.take(blocks.len() << self.packing.from_bits, entries as usize)
    }

    /// Sorts as many blocks at a time as a share of the free memory holds, and writes each such run in order.
    fn fill_in_runs(self, mut rest: Lists, purpose: &str) -> Result<()> {
        // The other direction is built meanwhile, and needs as much.
        let most = (self.work.pool.free_bytes() / 3 / 8).min(rest.edges.len());
        let _memory = self.work.reserve(purpose, most * 8)?;
        let (mut neighbours, mut edges, mut start) = (vec![0; most], vec![0; most], 0);
        while start + 1 < self.starts.len() {
            let limit = self.starts[start] as usize + most;
            let end =
                (self.starts.partition_point(|&place| place as usize <= limit) - 1).max(start + 1);
            let blocks = std::mem::replace(&mut start, end)..end;
            let on_disk = self.room_of(&blocks, &mut rest);
            let length = on_disk.edges.len();
            if length > most {
                self.fill(blocks, on_disk)?;
                continue;
            }
            let (neighbours, edges) = (&mut neighbours[..length], &mut edges[..length]);
            self.fill_on_all_threads(
                blocks,
                Lists { offsets: on_disk.offsets, neighbours, edges },
            )?;
            on_disk.neighbours.copy_from_slice(neighbours);
            on_disk.edges.copy_from_slice(edges);
        }
        Ok(())
    }

    /// Each thread reads every edge, and writes those of its own range of blocks.
    fn fill_on_all_threads(self, blocks: Range<usize>, mut rest: Lists) -> Result<()> {
        let (total, mut start) = (rest.edges.len(), blocks.start);
        let threads = self.work.threads_for(total);
        let shares = (1..=threads).map(|share| {
            let goal = self.starts[blocks.start] as usize + total * share / threads;
            let end = match share == threads {
                true => blocks.end,
                false => self.starts.partition_point(|&place| (place as usize) < goal).max(start),
            };
            let own = std::mem::replace(&mut start, end)..end;
            (self.room_of(&own, &mut rest), own)
        });
        self.work.each(shares, |(lists, blocks)| self.fill(blocks, lists)).map(drop)
    }

    fn fill(self, blocks: Range<usize>, mut lists: Lists) -> Result<()> {
        let Self { parts, packing, starts, work } = self;
        let mut cursors: Vec<u32> =
            starts[blocks.clone()].iter().map(|at| at - starts[blocks.start]).collect();
        for_each_edge(parts, work, |from, to, edge| {
            if let Some(cursor) =
                cursors.get_mut(((from >> packing.from_bits) as usize).wrapping_sub(blocks.start))
            {
                let entry = packing.pack(from, to, edge);
                lists.neighbours[*cursor as usize] = (entry >> 32) as u32;
                lists.edges[*cursor as usize] = entry as u32;
                *cursor += 1;
            }
        })?;
        let mut entries: Vec<u64> = Vec::new();
        for block in blocks {
            work.check()?;
            let Lists { offsets, neighbours, edges } =
                self.room_of(&(block..block + 1), &mut lists);
            let dealt = || {
                neighbours
                    .iter()
                    .zip(&*edges)
                    .map(|(&high, &low)| u64::from(high) << 32 | u64::from(low))
            };
            dealt().for_each(|entry| offsets[packing.unpack(entry).0] += 1);
            entries.resize(accumulate(offsets) as usize, 0);
            for entry in dealt() {
                let cursor = &mut offsets[packing.unpack(entry).0];
                entries[*cursor as usize] = entry;
                *cursor += 1;
            }
            // Each cursor is now at the end of its list.
            let mut start = 0;
            for offset in offsets {
                let list = &mut entries[start as usize..*offset as usize];
                if !list.is_sorted() {
                    sort(list, &|&entry| entry, 1, work)?;
                }
                start = std::mem::replace(offset, starts[block] + start);
            }
            for ((neighbour, edge), &entry) in neighbours.iter_mut().zip(edges).zip(&entries) {
                (_, *neighbour, *edge) = packing.unpack(entry);
            }
        }
        Ok(())
    }
}
