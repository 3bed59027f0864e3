//! Verifies each block of a mapped file when it is first read.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use arrow::buffer::{Buffer, ScalarBuffer};
use twox_hash::XxHash3_128;

use crate::work::STRIDE;
use crate::{Result, Work};

/// What a thread unwinds with when it meets a damaged block: the name of the file.
///
/// Lists are read in the innermost loops, which cannot return an error, and must not go on with wrong ids. The
/// engine catches this wherever it calls into the index.
#[derive(Debug)]
pub struct Damage(pub String);

/// The digest of one block, which is the same in every release.
pub fn block_digest(block: &[u8]) -> u64 {
    XxHash3_128::oneshot(block) as u64
}

/// A file, with the digests that its blocks must have.
pub struct Checks {
    file: Buffer,
    name: String,
    /// A block has two to the power of this many bytes.
    block_bits: u32,
    digests: Vec<u64>,
    passed: Vec<AtomicBool>,
    on_damage: Box<dyn Fn() + Send + Sync>,
}

impl fmt::Debug for Checks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checks").field(&self.name).finish()
    }
}

impl Checks {
    /// `None` unless there is a digest for each block. `on_damage` is called before a thread unwinds.
    pub fn new(
        file: Buffer,
        name: String,
        (block_bytes, digests): (usize, Vec<u64>),
        on_damage: impl Fn() + Send + Sync + 'static,
    ) -> Option<Self> {
        (block_bytes.is_power_of_two() && digests.len() == file.len().div_ceil(block_bytes)).then(
            || Self {
                file,
                name,
                block_bits: block_bytes.ilog2(),
                passed: digests.iter().map(|_| AtomicBool::new(false)).collect(),
                digests,
                on_damage: Box::new(on_damage),
            },
        )
    }

    /// The first and the last block of `values`, unless they are empty or not in the file.
    #[inline(always)]
    fn blocks<T>(&self, values: &[T]) -> Option<(usize, usize)> {
        let start = values.as_ptr().addr().wrapping_sub(self.file.as_ptr().addr());
        (start < self.file.len() && !values.is_empty()).then(|| {
            (start >> self.block_bits, (start + size_of_val(values) - 1) >> self.block_bits)
        })
    }

    /// Returns only if `values` are as they were written. Otherwise it unwinds with [`Damage`].
    #[inline(always)]
    pub fn verify<T>(&self, values: &[T]) {
        if let Some((first, last)) = self.blocks(values)
            && (first != last || !self.passed[first].load(Relaxed))
        {
            self.verify_blocks(first, last);
        }
    }

    #[cold]
    fn verify_blocks(&self, first: usize, last: usize) {
        if !(first..=last).all(|block| self.passes(block)) {
            (self.on_damage)();
            std::panic::resume_unwind(Box::new(Damage(self.name.clone())));
        }
    }

    fn passes(&self, block: usize) -> bool {
        if self.passed[block].load(Relaxed) {
            return true;
        }
        let end = self.file.len().min((block + 1) << self.block_bits);
        let passes = block_digest(&self.file[block << self.block_bits..end]) == self.digests[block];
        self.passed[block].store(passes, Relaxed);
        passes
    }

    /// Whether `bytes` are as they were written.
    pub fn are_intact(&self, bytes: &[u8]) -> bool {
        self.blocks(bytes)
            .is_none_or(|(first, last)| (first..=last).all(|block| self.passes(block)))
    }

    /// Whether all of `values` have been verified already.
    pub fn are_verified<T>(&self, values: &[T]) -> bool {
        self.blocks(values).is_none_or(|(first, last)| {
            self.passed[first..=last].iter().all(|passed| passed.load(Relaxed))
        })
    }
}

/// Ids that may be in a file whose blocks have yet to be verified.
#[derive(Clone, Debug)]
pub struct Ids {
    values: ScalarBuffer<u32>,
    checks: Option<Arc<Checks>>,
}

impl<T: Into<ScalarBuffer<u32>>> From<T> for Ids {
    fn from(values: T) -> Self {
        Self { values: values.into(), checks: None }
    }
}

impl Ids {
    pub(super) fn saved(values: ScalarBuffer<u32>, checks: Option<Arc<Checks>>) -> Self {
        Self { values, checks }
    }

    /// All of them.
    pub fn all(&self) -> &ScalarBuffer<u32> {
        self.checks.as_ref().inspect(|checks| checks.verify(&self.values));
        &self.values
    }

    /// The same ids once all have been verified, so that they need no more checks.
    pub(super) fn verified(&self, work: &Work) -> Result<Self> {
        for piece in self.values.chunks(STRIDE) {
            work.check()?;
            self.checks.as_ref().inspect(|checks| checks.verify(piece));
        }
        Ok(self.values.clone().into())
    }

    #[inline(always)]
    pub(super) fn slice(&self, range: std::ops::Range<usize>) -> &[u32] {
        let values = &self.values[range];
        self.checks.as_ref().inspect(|checks| checks.verify(values));
        values
    }

    /// All of them, for a caller that reads only what it knows to be verified.
    #[inline(always)]
    pub(super) fn unverified(&self) -> &ScalarBuffer<u32> {
        &self.values
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn checks(&self) -> Option<&Arc<Checks>> {
        self.checks.as_ref()
    }

    pub(super) fn is_verified(&self) -> bool {
        self.checks.as_ref().is_none_or(|checks| checks.are_verified(&self.values))
    }
}
