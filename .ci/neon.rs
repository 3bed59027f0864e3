//! The root of a crate that holds only the kernels, so that `.ci/neon` need not compile Arrow.

#[allow(dead_code, reason = "the rest of relgo-core calls some of it")]
#[path = "../relgo-core/src/kernel/mod.rs"]
pub mod kernel;

/// Stands in for `relgo_core::Bitmap`.
pub struct Bitmap(Vec<bool>);

impl Bitmap {
    pub fn from_ids(bound: usize, ids: impl IntoIterator<Item = u32>) -> Self {
        let mut marks = vec![false; bound];
        ids.into_iter().for_each(|id| marks[id as usize] = true);
        Self(marks)
    }

    pub fn contains(&self, id: u32) -> bool {
        self.0[id as usize]
    }
}

/// Without NEON, the kernels' own test would pass on the portable merge.
#[test]
fn the_processor_has_neon() {
    assert!(std::arch::is_aarch64_feature_detected!("neon"));
}

/// Inline assembly is only assembled where it is used.
#[test]
fn a_prefetch_runs() {
    let ids = [1u32, 2, 3];
    kernel::each_passing(ids.len() + 1, |_| true, |index| kernel::prefetch(ids.get(index)));
}
