//! Intersections that need no particular processor.

/// Walks both lists in step.
#[inline]
pub fn merge(a: &[u32], b: &[u32], mut found: impl FnMut(u32)) {
    let (mut i, mut j) = (0, 0);
    while let (Some(&x), Some(&y)) = (a.get(i), b.get(j)) {
        if x == y {
            found(x);
        }
        i += usize::from(x <= y);
        j += usize::from(y <= x);
    }
}

/// Looks each value of `short` up in what is left of `long`, by doubling steps.
#[inline]
pub fn gallop(short: &[u32], mut long: &[u32], mut found: impl FnMut(u32)) {
    let first_step = long.len() / short.len().max(1) + 1;
    for &id in short {
        let mut step = first_step;
        while step < long.len() && long[step] < id {
            long = &long[step..];
            step *= 2;
        }
        long = &long[long[..step.min(long.len())].partition_point(|&entry| entry < id)..];
        if long.first() == Some(&id) {
            found(id);
        }
    }
}

/// Compares a block of eight with a block of eight, and moves on in the list whose block ends first.
/// `shared` gives a bit for each id of its first block that is in its second too.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
pub(super) fn merge_blocks(
    mut a: &[u32],
    mut b: &[u32],
    shared: impl Fn(&[u32; 8], &[u32; 8]) -> u32,
    mut found: impl FnMut(u32),
) {
    while let (Some(x), Some(y)) = (a.first_chunk::<8>(), b.first_chunk::<8>()) {
        super::set_bits(shared(x, y).into()).for_each(|lane| found(x[lane % 8]));
        a = &a[8 * usize::from(x[7] <= y[7])..];
        b = &b[8 * usize::from(y[7] <= x[7])..];
    }
    // One list has a block that was partly compared. What it reported lies before the other's rest.
    merge(a, b, found);
}
