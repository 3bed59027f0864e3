//! Communities by the Leiden method of Traag, Waltman and van Eck (2019).
//!
//! On each level, vertices move to the communities that gain the most. Each community is then split into
//! connected groups, and those are the vertices of the next level. Weights are integers, so that no sum depends
//! on its order. Vertices move on one thread, in an order that the seed decides, while groups are formed and
//! joined on all threads, since no community affects another there.

mod level;
mod moving;
mod refining;

use level::{Level, Link, Members};

use super::votes::Votes;
use super::{Network, Outcome, renumber};
use crate::{Result, Work};

/// The second pass starts from the communities of the first, and gains about 0.01 of modularity. A third
/// gains a tenth of that.
const PASSES: usize = 2;

/// One run of the method.
struct Leiden<'a> {
    /// Joining two sets of vertices costs this times the product of their strengths.
    penalty: f64,
    random: fastrand::Rng,
    levels: usize,
    work: &'a Work,
}

/// The next level, and the communities that its vertices start in.
type Coarser = (level::BuiltLevel, Vec<u32>);

impl Leiden<'_> {
    /// Improves `communities` on `level`. Returns the group of each vertex, and the next level unless no two
    /// vertices are in one group.
    fn coarsen<L: Link>(
        &mut self,
        level: Level<L>,
        mut communities: Vec<u32>,
    ) -> Result<(Vec<u32>, Option<Coarser>)> {
        self.levels += 1;
        self.move_vertices(level, &mut communities)?;
        let count = renumber(&mut communities);
        let mut groups = self.refine(level, &communities, &Members::of(&communities, count))?;
        let count = renumber(&mut groups);
        if count == groups.len() {
            return Ok((groups, None));
        }
        let mut inherited = vec![0; count];
        groups
            .iter()
            .zip(communities)
            .for_each(|(&group, community)| inherited[group as usize] = community);
        let joined = level.joined(&groups, &Members::of(&groups, count), self.work)?;
        Ok((groups, Some((joined, inherited))))
    }

    fn communities<L: Link>(&mut self, first: Level<L>) -> Result<Vec<u32>> {
        let mut communities: Vec<_> = (0..first.strengths.len() as u32).collect();
        for _ in 0..PASSES {
            let mut next;
            (communities, next) = self.coarsen(first, communities)?;
            while let Some((level, inherited)) = next {
                let groups;
                (groups, next) = self.coarsen(level.level(), inherited)?;
                communities.iter_mut().for_each(|vertex| *vertex = groups[*vertex as usize]);
            }
        }
        Ok(communities)
    }
}

pub(super) fn run(network: &Network, resolution: f64, seed: u64, work: &Work) -> Result<Outcome> {
    let bytes = network.vertices() * (64 + Votes::BYTES_PER_LABEL * work.threads);
    let _memory = work.reserve("the search for communities", bytes)?;
    let leiden = |strengths: &[i64]| Leiden {
        penalty: resolution / strengths.iter().sum::<i64>().max(1) as f64,
        random: fastrand::Rng::with_seed(seed),
        levels: 0,
        work,
    };
    let (mut state, communities);
    if network.is_uniform() && network.adjacency.is_simple(work)? {
        let lists = network.outgoing.lists();
        let strengths: Vec<_> =
            lists.offsets.windows(2).map(|ends| i64::from(ends[1] - ends[0])).collect();
        state = leiden(&strengths);
        communities = state.communities(Level { lists, strengths: &strengths })?;
    } else {
        let first = level::BuiltLevel::of(network, work)?;
        state = leiden(first.level().strengths);
        communities = state.communities(first.level())?;
    }
    Ok(Outcome::of_parts(communities, state.levels))
}
