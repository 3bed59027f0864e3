//! Intersections of sorted lists of ids.
//!
//! Every kernel calls `found` with each value that both sides hold, in increasing order. Where a
//! list repeats a value it may be reported more than once.

#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use portable::{gallop, merge};

use crate::Bitmap;

/// From this ratio of lengths on, galloping beats merging (`cargo bench -p relgo-core`).
const GALLOP_RATIO: usize = 16;

/// Intersects with whichever kernel suits the lengths and the processor.
#[inline]
pub fn intersect(a: &[u32], b: &[u32], found: impl FnMut(u32)) {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    if short.len() * GALLOP_RATIO < long.len() || short.len() <= 2 {
        gallop(short, long, found);
    } else {
        vector_merge(short, long, found);
    }
}

/// [`merge`] with vector instructions, where the processor has them.
#[inline]
pub fn vector_merge(a: &[u32], b: &[u32], found: impl FnMut(u32)) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has the one feature that the function is compiled for.
        return unsafe { x86::merge(a, b, found) };
    }
    #[cfg(target_arch = "aarch64")]
    if std::arch::is_aarch64_feature_detected!("neon") {
        // SAFETY: the processor has the one feature that the function is compiled for.
        return unsafe { neon::merge(a, b, found) };
    }
    merge(a, b, found);
}

/// Runs `kernel`, which must be inlined, with one instruction for counting a word's bits where the processor has it.
#[inline(always)]
pub(crate) fn with_bit_counts<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("popcnt") {
        // SAFETY: the processor has the one feature that the function is compiled for.
        return unsafe { x86::with_popcnt(kernel) };
    }
    kernel()
}

/// Appends the values of `list` that are marked.
#[inline]
pub fn probe(list: &[u32], marks: &Bitmap, found: &mut Vec<u32>) {
    // Every value is written and only the marked ones are kept, so there is no branch to miss.
    let mut end = found.len();
    found.resize(end + list.len(), 0);
    for &id in list {
        found[end] = id;
        end += usize::from(marks.contains(id));
    }
    found.truncate(end);
}

/// The positions of the set bits of `word`.
#[inline(always)]
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(bit)
    })
}

/// Calls `found` with each position below `count` that `passes`, in order.
///
/// Up to 64 are tested before any is reported. So the tests neither branch nor wait for a store.
#[inline(always)]
pub(crate) fn each_passing(
    count: usize,
    passes: impl Fn(usize) -> bool,
    mut found: impl FnMut(usize),
) {
    let mut start = 0;
    while start < count {
        let end = count.min(start + 64);
        let word = (start..end).rfold(0u64, |word, index| word << 1 | u64::from(passes(index)));
        set_bits(word).for_each(|bit| found(start + bit));
        start = end;
    }
}

/// The number of values of `list` that are marked.
#[inline]
pub fn count_marked(list: &[u32], marks: &Bitmap) -> usize {
    list.iter().map(|&id| usize::from(marks.contains(id))).sum()
}

/// The number of values in `low..high` that are marked. With one bound, reading from the other end
/// of the list needs no search.
#[inline(always)]
pub fn count_marked_within(list: &[u32], bounds: (u32, u32), marks: &Bitmap) -> usize {
    let marked = |&id: &u32| usize::from(marks.contains(id));
    match bounds {
        (0, high) => list.iter().take_while(|&&id| id < high).map(marked).sum(),
        (low, u32::MAX) => list.iter().rev().take_while(|&&id| id >= low).map(marked).sum(),
        _ => count_marked(&list[cut(list, bounds)], marks),
    }
}

/// Asks the processor to start loading `value`.
#[inline(always)]
pub fn prefetch<T>(value: Option<&T>) {
    #[cfg(target_arch = "x86_64")]
    if let Some(value) = value {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and the address is that of a reference.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast()) };
    }
    #[cfg(target_arch = "aarch64")]
    if let Some(value) = value {
        // SAFETY: every AArch64 processor has `prfm`. It is a hint, which cannot fault and changes
        // no memory, register or flag.
        unsafe {
            std::arch::asm!(
                "prfm pldl1keep, [{address}]",
                address = in(reg) std::ptr::from_ref(value),
                options(nostack, readonly, preserves_flags),
            );
        }
    }
    let _ = value;
}

/// The positions of the values in `low..high`.
#[inline(always)]
pub fn cut(list: &[u32], (low, high): (u32, u32)) -> std::ops::Range<usize> {
    let start = if low == 0 { 0 } else { list.partition_point(|&id| id < low) };
    let end = if high == u32::MAX { list.len() } else { list.partition_point(|&id| id < high) };
    start..end.max(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_agrees_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let bound = random.u32(1..400);
            let mut list = || {
                let longest = [3, 20, 300][random.usize(..3)];
                let mut ids: Vec<_> =
                    (0..random.usize(..longest)).map(|_| random.u32(..bound)).collect();
                ids.sort_unstable();
                ids
            };
            let (a, b) = (list(), list());
            let marked: Vec<_> = a.iter().copied().filter(|id| b.contains(id)).collect();
            let marks = Bitmap::from_ids(bound as usize, b.iter().copied());
            assert_eq!(count_marked(&a, &marks), marked.len());
            for bounds in [(0, bound / 2), (bound / 2, u32::MAX), (bound / 3, bound / 2)] {
                assert_eq!(count_marked_within(&a, bounds, &marks), cut(&marked, bounds).len());
            }

            let mut found = [(); 5].map(|()| Vec::new());
            merge(&a, &b, |id| found[0].push(id));
            gallop(&a, &b, |id| found[1].push(id));
            vector_merge(&a, &b, |id| found[2].push(id));
            intersect(&a, &b, |id| found[3].push(id));
            probe(&a, &marks, &mut found[4]);
            let mut expected = marked;
            expected.dedup();
            for mut ids in found {
                ids.dedup();
                assert_eq!(ids, expected, "{a:?} and {b:?}");
            }
        }
    }
}
