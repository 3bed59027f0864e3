//! The triangles at each vertex, each found once at its vertex of lowest rank.

use std::sync::Arc;

use super::lists::blocks;
use super::network::Undirected;
use super::{Network, Outcome, summed};
use crate::index::Ranked;
use crate::kernel::prefetch;
use crate::{Result, Work};

/// A cell has the edges from the lowest vertex in its top two bits, and a count in the rest.
const MARK: u32 = 30;

/// The ranked lists of the index where they serve, or else new ones.
fn ranked(network: &Network, undirected: &Undirected, work: &Work) -> Result<Arc<Ranked>> {
    let csr = &undirected.csr;
    if Arc::ptr_eq(csr, &network.adjacency.forward) && csr.ranked.get().is_none() {
        network.adjacency.rank(work)?;
    }
    csr.ranked.get().cloned().flatten().map_or_else(|| Ranked::of(csr, work).map(Arc::new), Ok)
}

/// For each vertex, the sum over its triangles of what the opposite edge counts.
///
/// `edges` gives that for the entry at a position of the ranked lists: 1, or 2 for both directions.
fn opposite_edges(
    ranked: &Ranked,
    edges: impl Fn(usize) -> u32 + Sync,
    work: &Work,
) -> Result<Vec<i64>> {
    let (count, threads) = (ranked.vertices(), work.threads_for(ranked.wedges as usize / 4));
    let _memory = work.reserve("the search for triangles", count * 12 * threads)?;
    let start = || (vec![0_u32; count], vec![0_i64; count]);
    let parts = work.share(threads, blocks(count), start, |(cells, totals), block| {
        let cells = &mut cells[..];
        for lowest in block.filter(|&lowest| ranked.above(lowest).len() > 1) {
            work.check()?;
            let (list, first) = (ranked.above(lowest), ranked.start(lowest));
            for (position, &vertex) in (first..).zip(list) {
                cells[vertex as usize] = edges(position) << MARK;
                prefetch(ranked.above(vertex).first());
            }
            // The list is in the order of ranks, so no later vertex adds to the cell of an earlier one.
            for (position, &middle) in (first..).zip(list) {
                let (side, mut at_lowest, mut at_middle) = (edges(position), 0, 0);
                let above =
                    if position + 1 < first + list.len() { ranked.above(middle) } else { &[] };
                for (position, &highest) in (ranked.start(middle)..).zip(above) {
                    let cell = &mut cells[highest as usize];
                    let closes = u32::from(*cell >> MARK != 0);
                    at_lowest += closes * edges(position);
                    at_middle += *cell >> MARK;
                    *cell += closes * side;
                }
                let as_highest = std::mem::take(&mut cells[middle as usize]) % (1 << MARK);
                totals[middle as usize] += i64::from(at_middle + as_highest);
                totals[lowest as usize] += i64::from(at_lowest);
            }
        }
        Ok(())
    })?;
    Ok(summed(parts.into_iter().map(|(_, totals)| totals)))
}

pub(super) fn count(network: &Network, work: &Work) -> Result<Outcome> {
    let ranked = ranked(network, &network.undirected(work)?, work)?;
    Ok(Outcome::of_numbers(opposite_edges(&ranked, |_| 1, work)?, 1))
}

pub(super) fn clustering(network: &Network, work: &Work) -> Result<Outcome> {
    let undirected = network.undirected(work)?;
    let ranked = ranked(network, &undirected, work)?;
    let (totals, scale) = if network.adjacency.is_simple(work)? {
        (opposite_edges(&ranked, |_| 1, work)?, 2.0)
    } else {
        let _memory = work.reserve("the directions of edges", ranked.edges())?;
        let sides = [network.outgoing.lists(), network.incoming.lists()];
        let mut directions = Vec::with_capacity(ranked.edges());
        for vertex in 0..ranked.vertices() as u32 {
            work.check()?;
            let has = |side: usize, other: &u32| {
                u8::from(sides[side].of(vertex).binary_search(other).is_ok())
            };
            directions
                .extend(ranked.above(vertex).iter().map(|other| has(0, other) + has(1, other)));
        }
        (opposite_edges(&ranked, |position| directions[position].into(), work)?, 1.0)
    };
    let share = |(total, ends): (i64, &[u32])| {
        let degree = f64::from(ends[1] - ends[0]);
        total as f64 * scale / (degree * (degree - 1.0)).max(1.0)
    };
    let shares = totals.into_iter().zip(undirected.lists().offsets.windows(2)).map(share);
    Ok(Outcome::of_scores(shares.collect(), 1))
}
