//! Moves each vertex to the neighbouring community where it adds the most to the modularity.

use super::Leiden;
use super::level::{Level, Link};
use crate::Result;
use crate::algorithm::votes::Votes;

/// The vertices that are visited in their own order, so that their lists are read in sequence.
const RUN: usize = 16;
/// The most sweeps over the vertices of one level.
const MOST_SWEEPS: usize = 32;
/// A sweep that adds less than this to the modularity is the last. The next level gains more for less.
const SETTLED: f64 = 1e-3;

impl Leiden<'_> {
    pub(super) fn move_vertices<L: Link>(
        &mut self,
        level: Level<L>,
        communities: &mut [u32],
    ) -> Result<()> {
        let count = communities.len();
        let (mut totals, mut sizes) = (vec![0; count], vec![0_u32; count]);
        for (&community, strength) in communities.iter().zip(level.strengths) {
            totals[community as usize] += strength;
            sizes[community as usize] += 1;
        }
        let mut empty: Vec<_> =
            (0..count as u32).filter(|&label| sizes[label as usize] == 0).collect();
        let run = (count / 256).clamp(1, RUN);
        let mut starts: Vec<_> = (0..count).step_by(run).collect();
        self.random.shuffle(&mut starts);
        // Only the neighbours of a vertex that has moved are looked at again.
        let (mut is_due, mut votes) = (vec![true; count], Votes::new(count));
        let settled = SETTLED * level.strengths.iter().sum::<i64>() as f64 / 2.0;
        for _ in 0..MOST_SWEEPS {
            let mut gained = 0.0;
            for vertex in starts.iter().flat_map(|&start| start..count.min(start + run)) {
                if !std::mem::take(&mut is_due[vertex]) {
                    continue;
                }
                self.work.check()?;
                let (old, strength) = (communities[vertex], level.strengths[vertex]);
                let links = || level.lists.of(vertex as u32).iter().map(Link::get);
                votes.add(links().map(|(other, weight)| (communities[other as usize], weight)));
                totals[old as usize] -= strength;
                let price = self.penalty * strength as f64;
                let gain = |community: u32, weight: i64| {
                    weight as f64 - price * totals[community as usize] as f64
                };
                let staying = gain(old, votes.of(old));
                let (mut best, mut most) = (old, staying);
                votes.drain(|community, weight| {
                    let gain = gain(community, weight);
                    if gain > most {
                        (best, most) = (community, gain);
                    }
                });
                // Alone it gains nothing, which can be the best there is.
                if most < 0.0 {
                    (best, most) =
                        (empty.pop().expect("it has company, so some community is empty"), 0.0);
                }
                totals[best as usize] += strength;
                if best != old {
                    communities[vertex] = best;
                    sizes[best as usize] += 1;
                    sizes[old as usize] -= 1;
                    empty.extend((sizes[old as usize] == 0).then_some(old));
                    links().for_each(|(other, _)| {
                        is_due[other as usize] |= communities[other as usize] != best
                    });
                    gained += most - staying;
                }
            }
            if gained <= settled {
                break;
            }
        }
        Ok(())
    }
}
