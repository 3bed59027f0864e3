//! Intersections with AVX2.

use std::arch::x86_64::*;

#[inline]
#[target_feature(enable = "avx2")]
fn load(block: &[u32; 8]) -> __m256i {
    let [a, b, c, d, e, f, g, h] = block.map(|id| id as i32);
    _mm256_setr_epi32(a, b, c, d, e, f, g, h)
}

#[target_feature(enable = "avx2")]
pub(super) fn merge(a: &[u32], b: &[u32], found: impl FnMut(u32)) {
    let shared = |x: &[u32; 8], y: &[u32; 8]| {
        let block = load(x);
        let mut equal = _mm256_setzero_si256();
        for &id in y {
            equal = _mm256_or_si256(equal, _mm256_cmpeq_epi32(block, _mm256_set1_epi32(id as i32)));
        }
        _mm256_movemask_ps(_mm256_castsi256_ps(equal)) as u32
    };
    super::portable::merge_blocks(a, b, shared, found);
}

#[target_feature(enable = "popcnt")]
pub(super) fn with_popcnt<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}
