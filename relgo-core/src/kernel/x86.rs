//! Intersections with AVX2.

use std::arch::x86_64::*;

#[inline]
#[target_feature(enable = "avx2")]
fn load(block: &[u32; 8]) -> __m256i {
    let [a, b, c, d, e, f, g, h] = block.map(|id| id as i32);
    _mm256_setr_epi32(a, b, c, d, e, f, g, h)
}

/// Compares a block of eight with a block of eight, and moves on in the list whose block ends first.
#[target_feature(enable = "avx2")]
pub(super) fn merge(mut a: &[u32], mut b: &[u32], mut found: impl FnMut(u32)) {
    while let (Some(x), Some(y)) = (a.first_chunk::<8>(), b.first_chunk::<8>()) {
        let block = load(x);
        let mut equal = _mm256_setzero_si256();
        for &id in y {
            equal = _mm256_or_si256(equal, _mm256_cmpeq_epi32(block, _mm256_set1_epi32(id as i32)));
        }
        let mut lanes = _mm256_movemask_ps(_mm256_castsi256_ps(equal));
        while lanes != 0 {
            found(x[lanes.trailing_zeros() as usize % 8]);
            lanes &= lanes - 1;
        }
        a = &a[8 * usize::from(x[7] <= y[7])..];
        b = &b[8 * usize::from(y[7] <= x[7])..];
    }
    // One list has a block that was partly compared. What it reported lies before the other's rest.
    super::merge(a, b, found);
}

#[target_feature(enable = "popcnt")]
pub(super) fn with_popcnt<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}
