//! Sorts slots into neighbour lists, by counting.

use std::ops::Range;

use super::numbering::sort;
use super::{Csr, NONE, Orientation, check_size};
use crate::kernel::prefetch;
use crate::work::STRIDE;
use crate::{Result, Work};

/// With more vertices than this for each edge, sorting the edges is quicker than counting them for each vertex.
const SPARSE: usize = 32;
/// So many entries wait for their cache misses together.
const DELAY: usize = 32;

/// Calls `visit(from, to, edge)` for each edge, with a look at the cancellation flag now and then.
#[inline(always)]
pub(super) fn for_each_edge(
    parts: &[Orientation],
    work: &Work,
    mut visit: impl FnMut(u32, u32, u32),
) -> Result<()> {
    for part in parts {
        let (from, to) = part.ends();
        let mut edge = part.first_edge;
        for (from, to) in from.chunks(STRIDE).zip(to.chunks(STRIDE)) {
            work.check()?;
            for (&a, &b) in from.iter().zip(to) {
                if a != NONE && b != NONE && !(part.skip_loops && a == b) {
                    visit(a + part.first_from, b + part.first_to, edge);
                }
                edge += 1;
            }
        }
    }
    Ok(())
}

/// The lists of `sources` vertices, from the edges of `parts`.
pub(super) fn build(parts: &[Orientation], sources: usize, work: &Work) -> Result<Csr> {
    let slots = parts.iter().map(|part| part.slots.source.len()).sum();
    check_size(slots, "an edge variable")?;
    if slots * SPARSE < sources {
        return build_sparse(parts, sources, work);
    }
    let mut offsets = vec![0u32; sources + 1];
    let (mut sorted, mut last) = (true, 0);
    for_each_edge(parts, work, |from, to, _| {
        offsets[from as usize + 1] += 1;
        let entry = u64::from(from) << 32 | u64::from(to);
        sorted &= last <= entry;
        last = entry;
    })?;
    let mut total = 0;
    for offset in &mut offsets {
        total += *offset;
        *offset = total;
    }
    let total = total as usize;
    if let [part] = parts
        && sorted
        && (total, part.first_to, part.first_edge) == (part.slots.source.len(), 0, 0)
    {
        return Ok(Csr::new(offsets, part.ends().1.clone(), None));
    }

    // Each thread reads every edge, and writes those of its own range of vertices.
    let (mut neighbours, mut edges) = (vec![0; total], vec![0; total]);
    let threads = work.threads_for(total);
    let mut shares = Vec::new();
    let (mut free_neighbours, mut free_edges) = (&mut neighbours[..], &mut edges[..]);
    let mut start = 0;
    for share in 1..=threads {
        let goal = total * share / threads;
        let end = offsets.partition_point(|&offset| (offset as usize) < goal).min(sources);
        let size = (offsets[end] - offsets[start]) as usize;
        let (share_neighbours, rest) = free_neighbours.split_at_mut(size);
        free_neighbours = rest;
        let (share_edges, rest) = free_edges.split_at_mut(size);
        free_edges = rest;
        shares.push((start..end, share_neighbours, share_edges));
        start = end;
    }
    work.each(shares, |(vertices, neighbours, edges)| {
        fill(parts, &offsets, vertices, neighbours, edges, work)
    })?;
    Ok(Csr::new(offsets, neighbours.into(), Some(edges.into())))
}

/// The same for few edges, such as those from the input of a match.
fn build_sparse(parts: &[Orientation], sources: usize, work: &Work) -> Result<Csr> {
    let mut entries = Vec::new();
    for_each_edge(parts, work, |from, to, edge| entries.push([from, to, edge]))?;
    sort(&mut entries, &|&entry| entry, 1, work)?;
    let (mut offsets, mut start) = (Vec::with_capacity(sources + 1), 0);
    let (mut occupied, mut max_degree) = (0, 0);
    for list in entries.chunk_by(|a, b| a[0] == b[0]) {
        offsets.resize(list[0][0] as usize + 1, start);
        start += list.len() as u32;
        (occupied, max_degree) = (occupied + 1, max_degree.max(list.len()));
    }
    offsets.resize(sources + 1, start);
    let parallel = entries.windows(2).any(|pair| pair[0][..2] == pair[1][..2]);
    let [neighbours, edges] =
        [1, 2].map(|field| entries.iter().map(|entry| entry[field]).collect());
    Ok(Csr::restored(
        offsets.into(),
        neighbours,
        Some(edges),
        [sources, occupied, max_degree, parallel.into()],
    ))
}

fn fill(
    parts: &[Orientation],
    offsets: &[u32],
    vertices: Range<usize>,
    neighbours: &mut [u32],
    edges: &mut [u32],
    work: &Work,
) -> Result<()> {
    let base = offsets[vertices.start];
    let mut cursors: Vec<u32> = offsets[vertices.clone()].iter().map(|at| at - base).collect();
    // Each entry is written a little later than its place is asked for.
    let (mut waiting, mut count) = ([[0; 3]; DELAY], 0);
    for_each_edge(parts, work, |from, to, edge| {
        if let Some(cursor) = cursors.get_mut((from as usize).wrapping_sub(vertices.start)) {
            prefetch(neighbours.get(*cursor as usize));
            prefetch(edges.get(*cursor as usize));
            let [place, to, edge] =
                std::mem::replace(&mut waiting[count % DELAY], [*cursor, to, edge]);
            if count >= DELAY {
                (neighbours[place as usize], edges[place as usize]) = (to, edge);
            }
            *cursor += 1;
            count += 1;
        }
    })?;
    for &[place, to, edge] in waiting.iter().take(count) {
        (neighbours[place as usize], edges[place as usize]) = (to, edge);
    }
    let mut entries: Vec<u64> = Vec::new();
    let mut start = 0;
    for end in cursors {
        let list = start..end as usize;
        start = list.end;
        if neighbours[list.clone()].is_sorted() {
            continue;
        }
        entries.clear();
        entries.extend(list.clone().map(|i| u64::from(neighbours[i]) << 32 | u64::from(edges[i])));
        sort(&mut entries, &|&entry| entry, 1, work)?;
        for (index, entry) in list.zip(&entries) {
            (neighbours[index], edges[index]) = ((entry >> 32) as u32, *entry as u32);
        }
    }
    Ok(())
}
