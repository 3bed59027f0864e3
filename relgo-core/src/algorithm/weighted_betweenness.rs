//! Betweenness where edges have lengths: Brandes' method over Dijkstra's search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::betweenness::outcome;
use super::lists::{BuiltLists, Lists};
use super::{Network, Outcome, Sampling};
use crate::{Error, Result, Work};

/// What a search knows of one vertex.
#[derive(Clone, Copy)]
struct Visit {
    distance: f64,
    paths: f64,
    /// On the way back, what each path to it adds to the dependency of the vertex before it. Zero until then.
    carried: f64,
    is_settled: bool,
}

const UNSEEN: Visit =
    Visit { distance: f64::INFINITY, paths: 0.0, carried: 0.0, is_settled: false };

fn search(
    lists: Lists<(u32, f64)>,
    source: u32,
    (visits, scores): &mut (Vec<Visit>, Vec<f64>),
    work: &Work,
) -> Result<()> {
    visits[source as usize] = Visit { distance: 0.0, paths: 1.0, ..UNSEEN };
    // The bits of floats that are not negative sort as the floats do.
    let (mut queue, mut order) = (BinaryHeap::from([Reverse((0, source))]), Vec::new());
    while let Some(Reverse((_, from))) = queue.pop() {
        work.check()?;
        if std::mem::replace(&mut visits[from as usize].is_settled, true) {
            continue;
        }
        order.push(from);
        let Visit { distance, paths, .. } = visits[from as usize];
        for &(to, length) in lists.of(from) {
            let (visit, further) = (&mut visits[to as usize], distance + length);
            if further < visit.distance {
                (visit.distance, visit.paths) = (further, paths);
                queue.push(Reverse((further.to_bits(), to)));
            } else if further.is_infinite() {
                return Err(Error::Invalid(
                    "the weights along a path overflow. Scale them down".into(),
                ));
            } else if further == visit.distance && !visit.is_settled {
                visit.paths += paths;
            }
        }
    }
    for &from in order[1..].iter().rev() {
        work.check()?;
        let Visit { distance, paths, .. } = visits[from as usize];
        let after = lists.of(from).iter().map(|&(to, length)| (visits[to as usize], length));
        let tight = after.filter(|(visit, length)| visit.distance == distance + length);
        let sum: f64 = tight.map(|(visit, _)| visit.carried).sum();
        scores[from as usize] += paths * sum;
        visits[from as usize].carried = 1.0 / paths + sum;
    }
    order.into_iter().for_each(|vertex| visits[vertex as usize] = UNSEEN);
    Ok(())
}

pub(super) fn run(network: &Network, sampling: Sampling, work: &Work) -> Result<Outcome> {
    let (count, out) = (network.vertices(), network.outgoing.lists());
    let (sources, scale) = sampling.choose(count);
    let threads =
        work.threads_for(out.size().saturating_mul(sources.len())).min(sources.len()).max(1);
    let purpose = "the state of betweenness";
    let _memory = work.reserve(purpose, count * (4 + 96 * threads))?;
    // Of parallel edges only the shortest is kept, and no loop is.
    let fill = |_: &mut (), from: u32, list: &mut Vec<(u32, f64)>| {
        let start = list.len();
        for position in out.range(from).filter(|&position| out.entries[position] != from) {
            let (to, length) =
                (out.entries[position], network.weight(network.outgoing.edge(position)));
            match list[start..].last_mut().filter(|last| last.0 == to) {
                Some(last) => last.1 = last.1.min(length),
                None => list.push((to, length)),
            }
        }
    };
    let shortest = BuiltLists::new(
        [count, network.edges()],
        purpose,
        network.threads(work),
        work,
        || (),
        fill,
    )?;
    if shortest.entries.iter().any(|entry| entry.1 == 0.0) {
        // Round a cycle of such edges there would be no end to the shortest paths.
        return Err(Error::Invalid(
            "the weight of an edge is 0, and as a length it must be above zero. Exclude such edges with a WHERE in OVER".into(),
        ));
    }
    let start = || (vec![UNSEEN; count], vec![0.0; count]);
    let parts = work.share(threads, sources.iter(), start, |state, &source| {
        search(shortest.lists(), source, state, work)
    })?;
    outcome(parts.into_iter().map(|part| part.1).collect(), scale, sources.len())
}
