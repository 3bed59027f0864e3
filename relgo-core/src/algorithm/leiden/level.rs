//! The undirected graph of one level.

use crate::algorithm::Network;
use crate::algorithm::lists::{BuiltLists, Lists};
use crate::algorithm::votes::Votes;
use crate::memory::Reservation;
use crate::{Error, Result, Work};

/// The most edges. It leaves each weight 12 bits at least, and their sum within 62.
const MOST_EDGES: u128 = 1 << 48;
const PURPOSE: &str = "the search for communities";

/// An entry of a list.
pub(super) trait Link: Copy + Sync {
    /// The neighbour, and a weight above zero.
    fn get(&self) -> (u32, i64);
}

impl Link for u32 {
    #[inline(always)]
    fn get(&self) -> (u32, i64) {
        (*self, 1)
    }
}

/// Packed, since the lists of the coarser levels are most of the memory.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct WeightedLink(u32, i64);

impl Link for WeightedLink {
    #[inline(always)]
    fn get(&self) -> (u32, i64) {
        (self.0, self.1)
    }
}

/// Lists that hold each neighbour once, in order on the first level, and no loop.
#[derive(Clone, Copy)]
pub(super) struct Level<'a, L> {
    pub lists: Lists<'a, L>,
    /// The weight of all edges at each vertex, where a loop counts twice.
    pub strengths: &'a [i64],
}

pub(super) struct BuiltLevel {
    lists: BuiltLists<WeightedLink>,
    strengths: Vec<i64>,
    _memory: Box<dyn Reservation>,
}

/// The vertices of each set of a partition, in order.
pub(super) struct Members {
    offsets: Vec<u32>,
    entries: Vec<u32>,
}

impl Members {
    /// `labels` are below `count`.
    pub fn of(labels: &[u32], count: usize) -> Self {
        let (mut offsets, mut entries) = (vec![0; count + 1], vec![0; labels.len()]);
        labels.iter().for_each(|&label| offsets[label as usize] += 1);
        (0..count).for_each(|label| offsets[label + 1] += offsets[label]);
        for (vertex, &label) in labels.iter().enumerate().rev() {
            offsets[label as usize] -= 1;
            entries[offsets[label as usize] as usize] = vertex as u32;
        }
        Self { offsets, entries }
    }

    pub fn lists(&self) -> Lists<'_> {
        Lists { offsets: &self.offsets, entries: &self.entries }
    }
}

impl BuiltLevel {
    /// The first level: the edges of `network` in both directions, with their weights as integers.
    pub fn of(network: &Network, work: &Work) -> Result<Self> {
        let total = network.counts.as_ref().map_or(network.edges() as u128, |counts| {
            counts.iter().map(|&count| u128::from(count)).sum()
        });
        if total > MOST_EDGES {
            return Err(Error::Invalid(format!(
                "its graph has {total} edges, and the limit is 2^48"
            )));
        }
        let unit = if network.is_weighted() { ((1 << 60) / total.max(1)) as f64 } else { 1.0 };
        let links = |vertex: u32| {
            [&network.outgoing, &network.incoming].into_iter().flat_map(move |side| {
                side.lists().range(vertex).map(move |position| {
                    let edge = side.edge(position);
                    let each = (network.relative_weight(edge) * unit).ceil() as i64;
                    (side.lists().entries[position], each * network.count(edge) as i64)
                })
            })
        };
        let (count, threads) = (network.vertices(), network.threads(work));
        let lists = BuiltLists::new(
            [count, network.edges() * 2],
            PURPOSE,
            threads,
            work,
            Vec::new,
            |all, vertex, list| {
                all.clear();
                all.extend(links(vertex).filter(|&(other, weight)| other != vertex && weight > 0));
                all.sort_by_key(|link: &(u32, i64)| link.0);
                let merged = all.chunk_by(|a, b| a.0 == b.0);
                list.extend(
                    merged
                        .map(|same| WeightedLink(same[0].0, same.iter().map(|link| link.1).sum())),
                );
            },
        )?;
        let strength = |vertex| work.check().map(|()| links(vertex).map(|link| link.1).sum());
        Self::new(lists, (0..count as u32).map(strength).collect::<Result<_>>()?, work)
    }

    fn new(lists: BuiltLists<WeightedLink>, strengths: Vec<i64>, work: &Work) -> Result<Self> {
        let _memory = work.reserve(PURPOSE, strengths.len() * 12)?;
        Ok(Self { lists, strengths, _memory })
    }

    pub fn level(&self) -> Level<'_, WeightedLink> {
        Level { lists: self.lists.lists(), strengths: &self.strengths }
    }
}

impl<L: Link> Level<'_, L> {
    /// The level with a vertex for each of `groups`.
    pub fn joined(self, groups: &[u32], members: &Members, work: &Work) -> Result<BuiltLevel> {
        let (members, threads) = (members.lists(), work.threads_for(self.lists.size()));
        let count = members.vertices();
        let most = self.lists.entries.len().min(count.saturating_mul(count));
        let lists = BuiltLists::new(
            [count, most],
            PURPOSE,
            threads,
            work,
            || Votes::new(count),
            |votes, group, list| {
                for &vertex in members.of(group).iter().take_while(|_| work.check().is_ok()) {
                    let links = self.lists.of(vertex).iter().map(Link::get);
                    votes.add(links.map(|(other, weight)| (groups[other as usize], weight)));
                }
                votes.drain(|other, weight| {
                    list.extend((other != group).then_some(WeightedLink(other, weight)))
                });
            },
        )?;
        work.check()?;
        let mut strengths = vec![0; count];
        groups
            .iter()
            .zip(self.strengths)
            .for_each(|(&group, strength)| strengths[group as usize] += strength);
        BuiltLevel::new(lists, strengths, work)
    }
}
