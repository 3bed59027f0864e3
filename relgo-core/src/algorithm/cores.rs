//! Core numbers by peeling: the vertices of each degree are a bucket, which grows as their neighbours go.
//!
//! A vertex is looked at once for each level up to its own core number, so the whole takes linear time. It runs on
//! one thread, since most buckets hold less work than sharing them would cost.

use super::{Network, Outcome};
use crate::kernel::prefetch;
use crate::{Result, Work};

/// How many vertices ahead the lists of a bucket are loaded.
const AHEAD: usize = 4;

pub(super) fn run(network: &Network, work: &Work) -> Result<Outcome> {
    let (undirected, count) = (network.undirected(work)?, network.vertices());
    let (lists, _memory) = (undirected.lists(), work.reserve("the search for cores", count * 12)?);
    // The neighbours that a vertex has left, and once it is peeled its core number.
    let mut degrees: Vec<_> = lists.offsets.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let (mut left, mut bucket) = ((0..count as u32).collect::<Vec<_>>(), vec![0; count + 1]);
    let mut level = 0;
    while !left.is_empty() {
        let (mut kept, mut end) = (0, 0);
        for index in 0..left.len() {
            let vertex = left[index];
            let degree = degrees[vertex as usize];
            (left[kept], bucket[end]) = (vertex, vertex);
            kept += usize::from(degree > level);
            end += usize::from(degree == level);
        }
        left.truncate(kept);
        let mut done = 0;
        while done < end {
            work.check()?;
            prefetch(lists.of(bucket[(done + AHEAD).min(end - 1)]).first());
            for &next in lists.of(bucket[done]) {
                let degree = &mut degrees[next as usize];
                if *degree == level + 1 {
                    (bucket[end], end) = (next, end + 1);
                }
                *degree -= u32::from(*degree > level);
            }
            done += 1;
        }
        level += 1;
    }
    Ok(Outcome::of_numbers(degrees.into_iter().map(i64::from), level as usize))
}
