//! Label propagation as LDBC Graphalytics defines it: all vertices take the most common label of their
//! neighbours at once, and the lowest of those that tie. A neighbour in both directions counts twice.

use std::cmp::Reverse;

use parking_lot::Mutex;

use super::lists::BLOCK;
use super::votes::Votes;
use super::{Network, Outcome};
use crate::{Result, Work};

pub(super) fn run(network: &Network, iterations: usize, work: &Work) -> Result<Outcome> {
    let (count, threads) = (network.vertices(), network.threads(work));
    let bytes = count * (16 + Votes::BYTES_PER_LABEL * threads);
    let _memory = work.reserve("the state of label propagation", bytes)?;
    let sides = [network.outgoing.lists(), network.incoming.lists()];
    let mut labels: Vec<_> = (0..count as u32).collect();
    let (mut next, mut rounds, mut spare) = (vec![0; count], 0, Mutex::new(Vec::new()));
    while rounds < iterations {
        let start = || spare.lock().pop().unwrap_or_else(|| Votes::new(count));
        let pieces = next.chunks_mut(BLOCK).enumerate();
        let used = work.share(threads, pieces, start, |votes, (block, next)| {
            for (vertex, new) in (block * BLOCK..).zip(next) {
                for lists in sides {
                    let neighbours = lists.of(vertex as u32).chunk_by(|a, b| a == b);
                    votes.add(neighbours.map(|same| (labels[same[0] as usize], 1)));
                }
                let mut best = (0, Reverse(labels[vertex]));
                votes.drain(|label, weight| best = best.max((weight, Reverse(label))));
                *new = best.1.0;
            }
            Ok(())
        })?;
        (spare, rounds) = (Mutex::new(used), rounds + 1);
        if next == labels {
            break;
        }
        std::mem::swap(&mut labels, &mut next);
    }
    Ok(Outcome::of_parts(labels, rounds))
}
