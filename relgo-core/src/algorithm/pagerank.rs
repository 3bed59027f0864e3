//! PageRank by pulling: each vertex adds up the shares of those that lead to it.

use super::lists::{BLOCK, Lists};
use super::{Network, Outcome};
use crate::{Error, Result, Room, Work};

const PURPOSE: &str = "the state of PageRank";

/// A walk that has not settled after this many rounds is given up.
const MOST_ROUNDS: usize = 10_000;

/// When PageRank stops.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Until {
    /// Once the ranks change by less than this in sum.
    Tolerance(f64),
    /// After exactly this many rounds.
    Rounds(usize),
}

/// How rank flows along the edges.
struct Flow<'a> {
    incoming: Lists<'a>,
    /// For each vertex, the factor from its rank to its share. Zero where it has no way out.
    scales: Vec<f64>,
    /// For each incoming entry, the chance that a walker at its source takes it. Empty where all are alike.
    chances: Room<f64>,
}

impl<'a> Flow<'a> {
    fn of(network: &'a Network, work: &Work) -> Result<Self> {
        let (out, incoming) = (network.outgoing.lists(), network.incoming.lists());
        let vertices = 0..network.vertices() as u32;
        if network.is_uniform() {
            let scale = |degree: usize| if degree == 0 { 0.0 } else { 1.0 / degree as f64 };
            let scales = vertices.map(|vertex| scale(out.of(vertex).len())).collect();
            return Ok(Self { incoming, scales, chances: Room::empty(0, PURPOSE, work)? });
        }
        if (0..network.edges()).any(|edge| network.count(edge) == u64::MAX) {
            return Err(Error::Invalid("the count of the matches between two vertices overflows. Give the pattern a selector, such as ANY, or fewer hops".into()));
        }
        // Each weight is taken as a share of the greatest at its source, so that no sum overflows.
        let weight = |edge: usize, greatest: f64| {
            network.weight(edge) / greatest * network.count(edge) as f64
        };
        let of_source = |vertex: u32| {
            work.check()?;
            let edges = || out.range(vertex).map(|position| network.outgoing.edge(position));
            let greatest =
                edges().map(|edge| network.weight(edge)).fold(f64::MIN_POSITIVE, f64::max);
            Ok((greatest, edges().map(|edge| weight(edge, greatest)).sum()))
        };
        let sources = vertices.map(of_source).collect::<Result<Vec<(f64, f64)>>>()?;
        let mut chances = Room::zeroed(incoming.entries.len(), PURPOSE, work)?;
        for (position, &source) in incoming.entries.iter().enumerate() {
            work.check()?;
            let (greatest, total) = sources[source as usize];
            chances[position] =
                weight(network.incoming.edge(position), greatest) / total.max(f64::MIN_POSITIVE);
        }
        let scales = sources.into_iter().map(|(_, total)| f64::from(total > 0.0)).collect();
        Ok(Self { incoming, scales, chances })
    }

    /// The rank that arrives at `vertex`.
    #[inline(always)]
    fn arriving(&self, vertex: u32, shares: &[f64]) -> f64 {
        let range = self.incoming.range(vertex);
        let sources = &self.incoming.entries[range.clone()];
        if !self.chances.is_empty() {
            let parts = sources.iter().zip(&self.chances[range]);
            return parts.map(|(&source, chance)| shares[source as usize] * chance).sum();
        }
        // Four sums do not wait for one another. The last three entries may belong to the next lists, and are
        // masked, so that the length of a short list decides no branch.
        let (fours, rest) = sources.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for four in fours {
            (0..4).for_each(|lane| sums[lane] += shares[four[lane] as usize]);
        }
        match self.incoming.entries[range.end - rest.len()..].first_chunk::<3>() {
            Some(last) => {
                const MASKS: [[f64; 3]; 4] = [[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0; 3]];
                let mask = &MASKS[rest.len() % 4];
                (0..3).for_each(|lane| sums[lane] += shares[last[lane] as usize] * mask[lane]);
            }
            None => rest.iter().for_each(|&source| sums[0] += shares[source as usize]),
        }
        (sums[0] + sums[1]) + (sums[2] + sums[3])
    }
}

pub(super) fn run(network: &Network, damping: f64, until: Until, work: &Work) -> Result<Outcome> {
    let count = network.vertices();
    let _memory = work.reserve(PURPOSE, count * 32)?;
    let (flow, uniform) = (Flow::of(network, work)?, 1.0 / count as f64);
    let teleport = |vertex: usize| network.teleport.as_ref().map_or(uniform, |all| all[vertex]);
    let mut ranks: Vec<_> = (0..count).map(teleport).collect();
    let mut shares: Vec<_> = ranks.iter().zip(&flow.scales).map(|(rank, by)| rank * by).collect();
    let mut next = vec![0.0; count];
    // The rank of the vertices that have no way out.
    let mut stuck: f64 =
        ranks.iter().zip(&flow.scales).filter(|(_, by)| **by == 0.0).map(|(rank, _)| rank).sum();
    // The change and the stuck rank of each block. Added in this order, they are the same on any number of threads.
    let mut sums = vec![[0.0; 2]; count.div_ceil(BLOCK)];
    let (most, mut change) = (most_rounds(damping, until), 0.0);
    for round in 1..=most {
        let jumping = 1.0 - damping + damping * stuck;
        let pieces = ranks.chunks_mut(BLOCK).zip(next.chunks_mut(BLOCK)).zip(&mut sums).enumerate();
        work.share(
            network.threads(work),
            pieces,
            || (),
            |_, (block, ((ranks, next), sums))| {
                let (mut change, mut stuck, shares) = (0.0, 0.0, &shares[..]);
                for (vertex, (rank, share)) in (block * BLOCK..).zip(ranks.iter_mut().zip(next)) {
                    let new =
                        damping * flow.arriving(vertex as u32, shares) + jumping * teleport(vertex);
                    let scale = flow.scales[vertex];
                    change += (new - *rank).abs();
                    stuck += new * f64::from(scale == 0.0);
                    (*rank, *share) = (new, new * scale);
                }
                *sums = [change, stuck];
                Ok(())
            },
        )?;
        std::mem::swap(&mut shares, &mut next);
        [change, stuck] = [0, 1].map(|which| sums.iter().map(|sums| sums[which]).sum());
        if matches!(until, Until::Tolerance(tolerance) if change < tolerance) {
            return Ok(Outcome::of_scores(ranks, round));
        }
    }
    match until {
        Until::Rounds(_) => Ok(Outcome::of_scores(ranks, most)),
        Until::Tolerance(tolerance) => Err(Error::Invalid(format!(
            "it did not converge: after {most} rounds the ranks still change by {change:.1e}, and the tolerance is {tolerance:e}. Raise the tolerance, lower the damping, or give a number of iterations"
        ))),
    }
}

fn most_rounds(damping: f64, until: Until) -> usize {
    match until {
        Until::Rounds(rounds) => rounds,
        // Each round shrinks the change by the damping. What is left well after that is rounding.
        Until::Tolerance(tolerance) => {
            (((tolerance / 2.0).ln() / damping.ln()) as usize).saturating_add(100).min(MOST_ROUNDS)
        }
    }
}
