//! Intersections with NEON.

use std::arch::aarch64::*;

/// A register holds four ids, so a block takes two.
#[inline]
#[target_feature(enable = "neon")]
fn load(block: &[u32; 8]) -> [uint32x4_t; 2] {
    let [a, b, c, d, e, f, g, h] = *block;
    [register([a, b, c, d]), register([e, f, g, h])]
}

#[inline]
#[target_feature(enable = "neon")]
fn register([a, b, c, d]: [u32; 4]) -> uint32x4_t {
    vsetq_lane_u32::<3>(d, vsetq_lane_u32::<2>(c, vsetq_lane_u32::<1>(b, vdupq_n_u32(a))))
}

/// One bit for each lane that is all ones. NEON has no instruction for this, so the bits are summed.
#[inline]
#[target_feature(enable = "neon")]
fn lane_bits(low: uint32x4_t, high: uint32x4_t) -> u32 {
    let [low_bits, high_bits] = load(&[1, 2, 4, 8, 16, 32, 64, 128]);
    vaddvq_u32(vorrq_u32(vandq_u32(low, low_bits), vandq_u32(high, high_bits)))
}

/// Compares a block of eight with a block of eight, and moves on in the list whose block ends first.
#[target_feature(enable = "neon")]
pub(super) fn merge(mut a: &[u32], mut b: &[u32], mut found: impl FnMut(u32)) {
    while let (Some(x), Some(y)) = (a.first_chunk::<8>(), b.first_chunk::<8>()) {
        let [low, high] = load(x);
        let (mut low_equal, mut high_equal) = (vdupq_n_u32(0), vdupq_n_u32(0));
        for &id in y {
            let repeated = vdupq_n_u32(id);
            low_equal = vorrq_u32(low_equal, vceqq_u32(low, repeated));
            high_equal = vorrq_u32(high_equal, vceqq_u32(high, repeated));
        }
        let mut lanes = lane_bits(low_equal, high_equal);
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
