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

#[target_feature(enable = "neon")]
pub(super) fn merge(a: &[u32], b: &[u32], found: impl FnMut(u32)) {
    let shared = |x: &[u32; 8], y: &[u32; 8]| {
        let [low, high] = load(x);
        let (mut low_equal, mut high_equal) = (vdupq_n_u32(0), vdupq_n_u32(0));
        for &id in y {
            let repeated = vdupq_n_u32(id);
            low_equal = vorrq_u32(low_equal, vceqq_u32(low, repeated));
            high_equal = vorrq_u32(high_equal, vceqq_u32(high, repeated));
        }
        lane_bits(low_equal, high_equal)
    };
    super::portable::merge_blocks(a, b, shared, found);
}
