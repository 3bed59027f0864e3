//! GLogue: the number of matches of patterns with up to three vertices.
//!
//! Vertices and edges are counted by the index itself. Wedges and triangles are counted here, when
//! a query first asks, and kept in the index of their first edge. So only labels in use are paid
//! for, and the counts are renewed with the index.

use crate::index::Csr;
use crate::kernel;

/// Up to this many vertices, wedges are counted exactly.
const EXACT_WEDGE_VERTICES: usize = 1 << 18;
/// The edges that a sampled count keeps: the paper's sparsification.
const SAMPLED_EDGES: usize = 2048;
/// The list entries after which a triangle count makes do with the edges it has seen.
const TRIANGLE_WORK: usize = 1 << 22;
/// Counts outlive the indexes of their other edges, so old ones are dropped now and then.
const KEPT_COUNTS: usize = 4096;

fn remembered(first: &Csr, other_ids: [u64; 2], count: impl FnOnce() -> f64) -> f64 {
    if let Some(&known) = first.counts.lock().get(&other_ids) {
        return known;
    }
    let value = count();
    let mut counts = first.counts.lock();
    if counts.len() >= KEPT_COUNTS {
        counts.clear();
    }
    counts.insert(other_ids, value);
    value
}

/// All edges of `csr` if there are few, else a seeded sample; in random order.
fn sparsified(csr: &Csr) -> impl Iterator<Item = (u32, u32)> {
    let edges = csr.places();
    let mut random = fastrand::Rng::with_seed(edges as u64);
    let mut positions: Vec<_> = match edges <= SAMPLED_EDGES {
        true => (0..edges).collect(),
        false => (0..SAMPLED_EDGES).map(|_| random.usize(..edges)).collect(),
    };
    random.shuffle(&mut positions);
    csr.entries_at(positions)
}

/// The matches of `(x)<-[a]-(v)-[b]->(y)`.
pub fn wedges(a: &Csr, b: &Csr) -> f64 {
    // Sampling the edges of the more skewed side finds its hubs.
    let (a, b) =
        if (a.max_degree, a.entries) >= (b.max_degree, b.entries) { (a, b) } else { (b, a) };
    remembered(a, [b.id(), 0], || {
        if a.sources <= EXACT_WEDGE_VERTICES {
            return (0..a.sources as u32).map(|v| (a.degree(v) * b.degree(v)) as f64).sum();
        }
        let degrees: Vec<_> = sparsified(a).map(|(v, _)| b.degree(v)).collect();
        degrees.iter().sum::<usize>() as f64 / degrees.len().max(1) as f64 * a.entries as f64
    })
}

/// The matches of `(x)-[xy]->(y), (x)-[xz]->(z), (y)-[yz]->(z)`.
pub fn triangles(xy: &Csr, xz: &Csr, yz: &Csr) -> f64 {
    remembered(xy, [xz.id(), yz.id()], || {
        let (mut seen, mut found, mut work) = (0, 0usize, 0);
        for (x, y) in sparsified(xy) {
            let (from_x, from_y) = (xz.neighbours(x), yz.neighbours(y));
            let mut last = None;
            kernel::intersect(from_x, from_y, |z| {
                if last.replace(z) != Some(z) {
                    found += xz.between(x, z).len() * yz.between(y, z).len();
                }
            });
            seen += 1;
            work += from_x.len().min(from_y.len());
            if work > TRIANGLE_WORK {
                break;
            }
        }
        // A sample that finds nothing does not show that there is nothing.
        let found = if seen < xy.entries { (found as f64).max(0.5) } else { found as f64 };
        found / seen.max(1) as f64 * xy.entries as f64
    })
}
