//! Times each algorithm on a graph whose degrees are as skewed as those of a social network.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use relgo_core::Work;
use relgo_core::algorithm::{Algorithm, EdgeList, Network, Sampling, Until};

/// The graph has two to the power of this many vertices.
const SCALE: u32 = 16;
const EDGES: usize = 16 << SCALE;

/// An edge of an R-MAT graph with the chances of Graph500, which picks a quarter of the matrix for each bit.
fn skewed_edge(random: &mut fastrand::Rng) -> (usize, usize) {
    (0..SCALE).fold((0, 0), |(from, to), _| match random.u32(..100) {
        0..57 => (from * 2, to * 2),
        57..76 => (from * 2, to * 2 + 1),
        76..95 => (from * 2 + 1, to * 2),
        _ => (from * 2 + 1, to * 2 + 1),
    })
}

/// The same directed graph each time, with loops and parallel edges.
fn network(is_weighted: bool, work: &Work) -> Network {
    let mut random = fastrand::Rng::with_seed(1);
    // Without this, the hubs would have the lowest ids.
    let mut ids: Vec<u32> = (0..1 << SCALE).collect();
    random.shuffle(&mut ids);
    let ends = (0..EDGES).map(|_| skewed_edge(&mut random));
    let (from, to): (Vec<u32>, Vec<u32>) = ends.map(|(from, to)| (ids[from], ids[to])).unzip();
    let weighted = if is_weighted { EDGES } else { 0 };
    let weights: Vec<f64> = (0..weighted).map(|_| 1.0 + random.f64()).collect();
    let mut edges = EdgeList::new(&*work.pool);
    edges.add([&from[..], &to[..]], &weights, &[]).expect("the pool has no limit");
    edges.finish(ids.len(), work).expect("the weights are valid")
}

fn algorithms(criterion: &mut Criterion) {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let work = Work { threads, ..Work::default() };
    let (plain, weighted) = (network(false, &work), network(true, &work));
    let pagerank = Algorithm::PageRank { damping: 0.85, until: Until::Rounds(20) };
    let community = Algorithm::Community { resolution: 1.0, seed: 0 };
    let samples = |count: usize| Sampling { samples: Some(count), seed: 0 };

    let mut group = criterion.benchmark_group("algorithm");
    group.sample_size(10);
    for (name, algorithm, network) in [
        ("pagerank", pagerank, &plain),
        ("weighted_pagerank", pagerank, &weighted),
        ("component", Algorithm::Component, &plain),
        ("strong_component", Algorithm::StrongComponent, &plain),
        ("community", community, &plain),
        ("weighted_community", community, &weighted),
        ("label_propagation", Algorithm::LabelPropagation { iterations: 10 }, &plain),
        ("core_number", Algorithm::CoreNumber, &plain),
        ("triangles", Algorithm::Triangles, &plain),
        ("clustering", Algorithm::Clustering, &plain),
        ("betweenness", Algorithm::Betweenness(samples(128)), &plain),
        ("weighted_betweenness", Algorithm::Betweenness(samples(8)), &weighted),
        ("harmonic", Algorithm::Harmonic(samples(256)), &plain),
    ] {
        group.bench_function(name, |bencher| {
            bencher.iter(|| algorithm.run(black_box(network), &work).expect("nothing stops it"))
        });
    }
    group.finish();
}

criterion_group!(benches, algorithms);
criterion_main!(benches);
