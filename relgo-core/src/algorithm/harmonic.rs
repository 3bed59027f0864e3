//! Harmonic centrality, by searches backwards from the vertices that are reached.

use super::waves::{LANES, Waves};
use super::{Network, Outcome, Sampling, summed};
use crate::{Result, Work};

pub(super) fn run(network: &Network, sampling: Sampling, work: &Work) -> Result<Outcome> {
    let (count, lists) = (network.vertices(), network.incoming.lists());
    let (targets, scale) = sampling.choose(count);
    let batches = targets.len().div_ceil(LANES);
    let threads = work.threads_for(lists.size().saturating_mul(batches)).min(batches).max(1);
    let bytes = count * (Waves::BYTES_PER_VERTEX + 80) * threads;
    let _memory = work.reserve("the state of harmonic centrality", bytes)?;
    let start = || (Waves::new(count), vec![0.0; count], vec![false; count]);
    let parts =
        work.share(threads, targets.chunks(LANES), start, |(waves, sums, is_met), batch| {
            let (mut level, mut next, mut met) = (waves.begin(batch), Vec::new(), batch.to_vec());
            let mut distance = 0.0;
            while !level.is_empty() {
                waves.advance(lists, &level, &mut next, work, |_, _, _| {})?;
                distance += 1.0;
                for &(vertex, lanes) in &next {
                    sums[vertex as usize] += f64::from(lanes.count_ones()) * scale / distance;
                    met.extend(
                        (!std::mem::replace(&mut is_met[vertex as usize], true)).then_some(vertex),
                    );
                }
                level.clear();
                std::mem::swap(&mut level, &mut next);
            }
            for vertex in met {
                waves.forget(vertex);
                is_met[vertex as usize] = false;
            }
            Ok(())
        })?;
    Ok(Outcome::of_scores(summed(parts.into_iter().map(|part| part.1)), targets.len()))
}
