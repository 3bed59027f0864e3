//! Runs long, blocking work on several threads, so that it can be cancelled.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::memory::{Pool, Reservation, Unlimited};
use crate::{Error, Result};

/// Rows between two looks at the cancellation flag: about a millisecond of work.
pub(crate) const STRIDE: usize = 1 << 16;

/// What a build may use.
#[derive(Clone, Debug)]
pub struct Work {
    /// The most threads to run at once.
    pub threads: usize,
    /// Where memory is reserved.
    pub pool: Arc<dyn Pool>,
    /// Set when nobody waits for the result any more.
    pub cancelled: Arc<AtomicBool>,
}

impl Default for Work {
    fn default() -> Self {
        Self { threads: 1, pool: Arc::new(Unlimited), cancelled: Arc::default() }
    }
}

impl Work {
    /// Fails if the work has been cancelled.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Reserves `bytes` until the result is dropped.
    pub fn reserve(&self, purpose: &str, bytes: usize) -> Result<Box<dyn Reservation>> {
        let mut reservation = self.pool.reserve(purpose);
        reservation.resize(bytes)?;
        Ok(reservation)
    }

    /// How many threads `rows` rows are worth.
    pub fn threads_for(&self, rows: usize) -> usize {
        self.threads.min(rows / STRIDE).max(1)
    }

    /// Runs `task` on each of `pieces`, on so many `threads`. A thread takes the next piece when it is free, and
    /// keeps the state that `start` has given it. Returns those states.
    pub fn share<P, S: Send>(
        &self,
        threads: usize,
        pieces: impl Iterator<Item = P> + Send,
        start: impl Fn() -> S + Sync,
        task: impl Fn(&mut S, P) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let pieces = Mutex::new(pieces);
        self.each(0..threads, |_| {
            let mut state = start();
            loop {
                let Some(piece) = pieces.lock().next() else { return Ok(state) };
                self.check()?;
                task(&mut state, piece)?;
            }
        })
    }

    /// Runs `task` on each item, a thread for each, and returns the results in order.
    pub fn each<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut items = items.into_iter();
        let first = items.next();
        std::thread::scope(|scope| {
            let threads: Vec<_> = items.map(|item| scope.spawn(|| task(item))).collect();
            let joined = threads.into_iter().map(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
            first.map(&task).into_iter().chain(joined).collect()
        })
    }
}
