//! Tells the searches of an execution which rows can no longer be among the first few.

use std::sync::atomic::{AtomicU64, Ordering};

/// The greatest first key that a row may have and still win an `ORDER BY ... LIMIT`.
#[derive(Debug)]
pub struct Bar(AtomicU64);

impl Default for Bar {
    fn default() -> Self {
        Self(f64::INFINITY.to_bits().into())
    }
}

impl Bar {
    /// Lowers it to `most`, unless it is lower already.
    pub fn lower(&self, most: f64) {
        let lowered = |bits| (most < f64::from_bits(bits)).then_some(most.to_bits());
        let _ = self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, lowered);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }
}
