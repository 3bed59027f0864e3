//! Runs long, blocking work on several threads, so that it can be cancelled.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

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
    /// The threads, which start when they are first needed and end with the work.
    pub helpers: Arc<Mutex<Option<Arc<ThreadPool>>>>,
}

impl Default for Work {
    fn default() -> Self {
        Self {
            threads: 1,
            pool: Arc::new(Unlimited),
            cancelled: Arc::default(),
            helpers: Arc::default(),
        }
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

    /// At least so many threads.
    fn helpers(&self, count: usize) -> Result<Arc<ThreadPool>> {
        let mut helpers = self.helpers.lock();
        if let Some(enough) = helpers.as_ref().filter(|pool| pool.current_num_threads() >= count) {
            return Ok(Arc::clone(enough));
        }
        let started = ThreadPoolBuilder::new().num_threads(count).build();
        let started = started.map_err(|error| Error::Engine(error.into()))?;
        Ok(Arc::clone(helpers.insert(Arc::new(started))))
    }

    /// The same work with half of the threads, and helpers of its own.
    pub(crate) fn half(&self) -> Self {
        Self { threads: self.threads.div_ceil(2), helpers: Arc::default(), ..self.clone() }
    }

    /// Runs a `task` that shares out many short rounds among so many `threads`. It runs on one of those, which
    /// then wait for one another without going to sleep.
    pub fn in_rounds<T: Send>(
        &self,
        threads: usize,
        task: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        if threads > 1 { self.helpers(threads)?.install(task) } else { task() }
    }

    /// Runs `task` on each item, as many at once as there are threads, and returns the results in order.
    pub fn each<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<_> = items.into_iter().collect();
        let threads = items.len().min(self.threads);
        if threads <= 1 {
            return items.into_iter().map(task).collect();
        }
        let mut results: Vec<_> = items.iter().map(|_| Err(Error::Cancelled)).collect();
        self.helpers(threads - 1)?.in_place_scope(|scope| {
            let (task, mut jobs) = (&task, items.into_iter().zip(&mut results));
            let own = jobs.next();
            jobs.for_each(|(item, result)| scope.spawn(move |_| *result = task(item)));
            own.into_iter().for_each(|(item, result)| *result = task(item));
        });
        results.into_iter().collect()
    }
}
