//! Times each intersection kernel on a list of 64 ids against ever longer ones.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use relgo_core::{Bitmap, kernel};

const SHORT: usize = 64;
const VERTICES: u32 = 100_000;
/// Enough different pairs that the processor cannot learn their branches.
const PAIRS: usize = 128;

fn sorted_ids(random: &mut fastrand::Rng, length: usize) -> Vec<u32> {
    let mut ids: Vec<_> = (0..length).map(|_| random.u32(..VERTICES)).collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}

fn intersections(criterion: &mut Criterion) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut group = criterion.benchmark_group("intersect");
    for ratio in [1, 4, 16, 64] {
        let pairs: Vec<_> = (0..PAIRS)
            .map(|_| (sorted_ids(&mut random, SHORT), sorted_ids(&mut random, SHORT * ratio)))
            .collect();
        macro_rules! time {
            ($kernel:ident) => {
                group.bench_function(BenchmarkId::new(stringify!($kernel), ratio), |bencher| {
                    bencher.iter(|| {
                        let mut found = 0;
                        for (short, long) in black_box(&pairs) {
                            kernel::$kernel(short, long, |_| found += 1);
                        }
                        found
                    })
                });
            };
        }
        time!(merge);
        time!(vector_merge);
        time!(gallop);
        time!(intersect);

        // One list stays marked while many are tested against it, so marking is not timed.
        let marks = Bitmap::from_ids(VERTICES as usize, pairs[0].1.iter().copied());
        group.bench_function(BenchmarkId::new("count_marked", ratio), |bencher| {
            bencher.iter(|| {
                let pairs = black_box(&pairs).iter();
                pairs.map(|(short, _)| kernel::count_marked(short, &marks)).sum::<usize>()
            })
        });
    }
    group.finish();
}

criterion_group!(benches, intersections);
criterion_main!(benches);
