//! Weak components by a union-find that samples first, after Sutton, Ben-Nun and Barak's Afforest (2018).
//!
//! Two edges of each vertex are enough to form most of the largest component. Its vertices then skip their
//! other edges, since any that matter are seen from their other ends.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::lists::blocks;
use super::{Network, Outcome};
use crate::{Result, Work};

const SAMPLED_EDGES: usize = 2;
/// The vertices that are asked which component is the largest.
const SAMPLED_VERTICES: usize = 256;

/// The parent of each vertex, which is never above it.
struct Forest(Vec<AtomicU32>);

impl Forest {
    /// Halves the way as it goes. Any ancestor is a valid parent, so threads may overwrite one another.
    #[inline(always)]
    fn root(&self, mut vertex: u32) -> u32 {
        loop {
            let parent = self.0[vertex as usize].load(Relaxed);
            let above = self.0[parent as usize].load(Relaxed);
            if parent == above {
                return parent;
            }
            self.0[vertex as usize].store(above, Relaxed);
            vertex = above;
        }
    }

    #[inline(always)]
    fn unite(&self, a: u32, b: u32) {
        loop {
            let (a, b) = (self.root(a), self.root(b));
            let (low, high) = (a.min(b), a.max(b));
            if low == high
                || self.0[high as usize].compare_exchange(high, low, Relaxed, Relaxed).is_ok()
            {
                return;
            }
        }
    }

    /// Some vertex of what is probably the largest tree.
    fn in_largest(&self) -> u32 {
        let stride = self.0.len().div_ceil(SAMPLED_VERTICES).max(1);
        let mut roots: Vec<_> =
            (0..self.0.len() as u32).step_by(stride).map(|vertex| self.root(vertex)).collect();
        roots.sort_unstable();
        roots.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(0, |same| same[0])
    }
}

pub(super) fn run(network: &Network, work: &Work) -> Result<Outcome> {
    let (count, threads) = (network.vertices(), network.threads_for_few_edges(work));
    let _memory = work.reserve("the search for components", count * 8)?;
    let forest = Forest((0..count as u32).map(AtomicU32::new).collect());
    let (out, back) = (network.outgoing.lists(), network.incoming.lists());
    work.share(
        threads,
        blocks(count),
        || (),
        |_, block| {
            for vertex in block {
                out.of(vertex)
                    .iter()
                    .take(SAMPLED_EDGES)
                    .for_each(|&next| forest.unite(vertex, next));
            }
            Ok(())
        },
    )?;
    let largest = forest.in_largest();
    work.share(
        threads,
        blocks(count),
        || (),
        |_, block| {
            for vertex in block.filter(|&vertex| forest.root(vertex) != forest.root(largest)) {
                let rest = out.of(vertex).iter().skip(SAMPLED_EDGES).chain(back.of(vertex));
                rest.for_each(|&next| forest.unite(vertex, next));
            }
            Ok(())
        },
    )?;
    let mut roots: Vec<_> = forest.0.into_iter().map(AtomicU32::into_inner).collect();
    // A parent comes before its children, and so has its root already.
    (0..count).for_each(|vertex| roots[vertex] = roots[roots[vertex] as usize]);
    Ok(Outcome::of_parts(roots, 2))
}

#[test]
fn threads_find_the_same_components() {
    const VERTICES: u32 = 300_000;
    let mut rng = fastrand::Rng::with_seed(1);
    let ends = [(); 2].map(|()| Vec::from_iter((0..VERTICES * 3 / 2).map(|_| rng.u32(..VERTICES))));
    let (one, four) = (Work::default(), Work { threads: 4, ..Work::default() });
    let mut list = super::EdgeList::new(&*one.pool);
    list.add([&ends[0], &ends[1]], &[], &[]).unwrap();
    let network = list.finish(VERTICES as usize, &one).unwrap();
    assert_eq!(network.threads_for_few_edges(&four), 4);
    for run in [run, super::strong::run] {
        assert!(run(&network, &one).unwrap().values == run(&network, &four).unwrap().values);
    }
}
