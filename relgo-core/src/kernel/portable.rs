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
