//! Intersections with AVX2.

use std::arch::x86_64::*;

use crate::Bitmap;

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

#[target_feature(enable = "avx2")]
pub(super) fn count_marked(list: &[u32], marks: &Bitmap) -> usize {
    let words = marks.words();
    let Some(last) = words.len().checked_sub(1) else { return 0 };
    let (blocks, rest) = list.as_chunks::<8>();
    let mut sums = _mm256_setzero_si256();
    for block in blocks {
        let ids = load(block);
        let index = _mm256_min_epu32(_mm256_srli_epi32::<5>(ids), _mm256_set1_epi32(last as i32));
        // SAFETY: every index is at most `last`, a position in `words`, and is below 2^27.
        let word = unsafe { _mm256_i32gather_epi32::<4>(words.as_ptr().cast(), index) };
        let shifted = _mm256_srlv_epi32(word, _mm256_and_si256(ids, _mm256_set1_epi32(31)));
        sums = _mm256_add_epi32(sums, _mm256_and_si256(shifted, _mm256_set1_epi32(1)));
    }
    let four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    let two = _mm_hadd_epi32(four, four);
    let total = _mm_cvtsi128_si32(_mm_hadd_epi32(two, two)) as u32;
    total as usize + super::count_marked_portably(rest, marks)
}
