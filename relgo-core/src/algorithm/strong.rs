//! Strong components: the one of the best connected vertex by two searches, and the rest by Tarjan's method.
//!
//! Real graphs have one giant component, and a search that changes direction finds it without reading most edges.

use super::lists::Lists;
use super::{Network, Outcome};
use crate::index::NONE;
use crate::{Result, Work};

/// A search sweeps over the unreached vertices once those that wait have one in this many of all edges.
const SWEEP_SHARE: usize = 24;

/// Whether `start` reaches each vertex along `lists`.
fn reached_from(start: u32, [lists, reverse]: [Lists; 2], work: &Work) -> Result<Vec<bool>> {
    let mut reached = vec![false; lists.vertices()];
    reached[start as usize] = true;
    let (mut waiting, mut next) = (vec![start], Vec::new());
    while !waiting.is_empty() {
        let edges: usize = waiting.iter().map(|&vertex| lists.of(vertex).len()).sum();
        if edges * SWEEP_SHARE > lists.size() {
            for vertex in 0..reached.len() {
                work.check()?;
                if !reached[vertex]
                    && reverse.of(vertex as u32).iter().any(|&before| reached[before as usize])
                {
                    reached[vertex] = true;
                    next.push(vertex as u32);
                }
            }
        } else {
            for &vertex in &waiting {
                work.check()?;
                for &after in lists.of(vertex) {
                    if !std::mem::replace(&mut reached[after as usize], true) {
                        next.push(after);
                    }
                }
            }
        }
        waiting.clear();
        std::mem::swap(&mut waiting, &mut next);
    }
    Ok(reached)
}

/// Gives a label to each vertex that has none in `labels`.
fn tarjan(lists: Lists, labels: &mut [u32], work: &Work) -> Result<()> {
    const UNSEEN: u32 = 0;
    // For each vertex, the lowest number that it is known to reach. It is `NONE` once it has its label.
    let mut lows: Vec<_> =
        labels.iter().map(|&label| if label == NONE { UNSEEN } else { NONE }).collect();
    // The vertices that are being visited, each with its own number and the neighbours that are left.
    let (mut calls, mut open) = (Vec::<(u32, u32, &[u32])>::new(), Vec::new());
    let (mut starts, mut number) = (0..labels.len() as u32, UNSEEN);
    loop {
        work.check()?;
        let entered = match calls.last_mut() {
            None => match starts.find(|&vertex| lows[vertex as usize] == UNSEEN) {
                None => return Ok(()),
                start => start,
            },
            Some((vertex, _, rest)) => {
                let mut low = lows[*vertex as usize];
                let seen = rest
                    .iter()
                    .map(|&next| lows[next as usize])
                    .take_while(|&other| other != UNSEEN);
                let passed = seen.inspect(|&other| low = low.min(other)).count();
                // The unseen neighbour stays, and gives its own low once it is done.
                (lows[*vertex as usize], *rest) = (low, &rest[passed..]);
                rest.first().copied()
            }
        };
        if let Some(vertex) = entered {
            number += 1;
            lows[vertex as usize] = number;
            calls.push((vertex, number, lists.of(vertex)));
            open.push(vertex);
        } else if let Some((root, own, _)) = calls.pop()
            && lows[root as usize] == own
        {
            while labels[root as usize] == NONE {
                let member = open.pop().expect("a root is open until it has its label") as usize;
                (labels[member], lows[member]) = (root, NONE);
            }
        }
    }
}

pub(super) fn run(network: &Network, work: &Work) -> Result<Outcome> {
    let (count, out, back) =
        (network.vertices(), network.outgoing.lists(), network.incoming.lists());
    let _memory = work.reserve("the search for strong components", count * 64)?;
    let paths = |&vertex: &u32| out.of(vertex).len() as u64 * back.of(vertex).len() as u64;
    let mut labels = vec![NONE; count];
    if let Some(pivot) = (0..count as u32).max_by_key(paths) {
        let directions = [[out, back], [back, out]];
        let mut found = [Vec::new(), Vec::new()];
        let pieces = directions.into_iter().zip(&mut found);
        work.share(
            network.threads_for_few_edges(work).min(2),
            pieces,
            || (),
            |_, (lists, found)| {
                *found = reached_from(pivot, lists, work)?;
                Ok(())
            },
        )?;
        for (label, (&after, &before)) in labels.iter_mut().zip(found[0].iter().zip(&found[1])) {
            *label = if after & before { pivot } else { NONE };
        }
    }
    tarjan(out, &mut labels, work)?;
    Ok(Outcome::of_parts(labels, 3))
}
