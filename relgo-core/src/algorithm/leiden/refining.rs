//! Splits each community into connected groups: a vertex that is still alone joins the best group beside it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32};

use super::Leiden;
use super::level::{Level, Link, Members};
use crate::Result;
use crate::algorithm::votes::Votes;

impl Leiden<'_> {
    /// The group of each vertex, named by one of its members.
    pub(super) fn refine<L: Link>(
        &self,
        level: Level<L>,
        communities: &[u32],
        members: &Members,
    ) -> Result<Vec<u32>> {
        let (count, members) = (communities.len(), members.lists());
        // One thread has all the vertices of a community, and uses what it reads of no other.
        let groups: Vec<_> = (0..count as u32).map(AtomicU32::new).collect();
        let totals: Vec<_> = level.strengths.iter().copied().map(AtomicI64::new).collect();
        let is_joined: Vec<_> = (0..count).map(|_| AtomicBool::new(false)).collect();
        let threads = self.work.threads_for(level.lists.size());
        let shared = (0..members.vertices() as u32).map(|community| members.of(community));
        let shared = shared.filter(|vertices| vertices.len() > 1);
        self.work.share(
            threads,
            shared,
            || Votes::new(count),
            |votes, vertices| {
                for &vertex in
                    vertices.iter().filter(|&&vertex| !is_joined[vertex as usize].load(Relaxed))
                {
                    self.work.check()?;
                    let (community, strength) =
                        (communities[vertex as usize], level.strengths[vertex as usize]);
                    let links = level.lists.of(vertex).iter().map(Link::get);
                    let within =
                        links.filter(|&(other, _)| communities[other as usize] == community);
                    votes.add(
                        within
                            .map(|(other, weight)| (groups[other as usize].load(Relaxed), weight)),
                    );
                    let (price, mut best, mut most) = (self.penalty * strength as f64, vertex, 0.0);
                    votes.drain(|group, weight| {
                        let gain =
                            weight as f64 - price * totals[group as usize].load(Relaxed) as f64;
                        if gain > most {
                            (best, most) = (group, gain);
                        }
                    });
                    if best != vertex {
                        groups[vertex as usize].store(best, Relaxed);
                        is_joined[best as usize].store(true, Relaxed);
                        totals[best as usize]
                            .store(totals[best as usize].load(Relaxed) + strength, Relaxed);
                    }
                }
                Ok(())
            },
        )?;
        Ok(groups.into_iter().map(AtomicU32::into_inner).collect())
    }
}
