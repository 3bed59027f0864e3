//! Waits for work, and meanwhile looks out for Ctrl-C, `interrupt` and the time-out.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryPool;
use futures::FutureExt;
use pyo3::prelude::*;
use tokio::runtime::{Handle, Runtime};

use crate::errors::Stop;

/// How long work that should be quick stays on the caller's thread. A hop to another takes as long as a look-up.
const QUICK: Duration = Duration::from_millis(2);
/// The time between two looks at what may stop the work.
const TICK: Duration = Duration::from_millis(10);
/// Work that ends sooner than this shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_secs(1);
const TICKS_PER_PROGRESS: u32 = 20;
/// The stack that a kept plan gets on the caller's thread, whose own may be small.
const STACK_BYTES: usize = 4 << 20;

/// Runs `work` with the GIL released. A thread that finds the GIL taken sleeps for longer than a look-up takes, so
/// it first waits a moment for another thread that is between two statements.
fn without_gil<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> T {
    const PATIENCE: Duration = Duration::from_micros(100);
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    py.detach(|| {
        IS_TAKEN.store(false, Ordering::Relaxed);
        let (outcome, ended) = (work(), Instant::now());
        while IS_TAKEN.swap(true, Ordering::Relaxed) && ended.elapsed() < PATIENCE {
            std::hint::spin_loop();
        }
        outcome
    })
}

/// What all the statements of a connection share.
pub struct Workplace {
    pub runtime: &'static Runtime,
    pub pool: Arc<dyn MemoryPool>,
    /// How often `interrupt` has been called.
    pub interrupts: AtomicU64,
    /// It is called with the seconds so far and the bytes reserved, and with nothing at the end.
    pub progress: Option<Py<PyAny>>,
}

/// The waiting for one statement, which may take several calls.
#[derive(Clone)]
pub struct Waiter {
    place: Arc<Workplace>,
    limit: Option<Duration>,
    /// The time that has been waited. What the caller does between two batches does not count.
    spent: Duration,
    interrupts: u64,
    /// Only this thread takes the GIL. One of another library may be awaited by a caller who holds it.
    thread: ThreadId,
}

impl Waiter {
    pub fn new(place: &Arc<Workplace>, limit: Option<Duration>) -> Self {
        Self {
            place: Arc::clone(place),
            limit,
            spent: Duration::ZERO,
            interrupts: place.interrupts.load(Ordering::Relaxed),
            thread: thread::current().id(),
        }
    }

    /// An interrupt that came while nobody waited for the statement is not meant for it.
    pub fn resume(&mut self) {
        *self = Self { spent: self.spent, ..Self::new(&self.place, self.limit) };
    }

    fn check(&self, waited: Duration) -> Result<(), Stop> {
        match self.limit {
            _ if self.place.interrupts.load(Ordering::Relaxed) != self.interrupts => {
                Err(Stop::Interrupted)
            }
            Some(limit) if self.spent + waited > limit => Err(Stop::TimedOut(limit)),
            _ => Ok(()),
        }
    }

    /// Runs `work` with the GIL released. `statement` is what an error's position refers to.
    pub fn run<T: Send + 'static>(
        &mut self,
        py: Python<'_>,
        statement: Option<&str>,
        is_quick: bool,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> PyResult<T> {
        let outcome = without_gil(py, || self.wait(is_quick, work))
            .map_err(|stop| stop.into_exception(statement));
        crate::warnings::hand_over(py).and(outcome)
    }

    pub fn wait<T: Send + 'static>(
        &mut self,
        is_quick: bool,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T, Stop> {
        self.check(Duration::ZERO)?;
        let began = Instant::now();
        let mut work = Box::pin(
            AssertUnwindSafe(work)
                .catch_unwind()
                .map(|outcome| outcome.map_err(Stop::Panicked)?.map_err(Stop::Failed)),
        );
        let at_once = (is_quick && Handle::try_current().is_err()).then(|| {
            let start = async { tokio::time::timeout(QUICK, &mut work).await.ok() };
            stacker::maybe_grow(STACK_BYTES, STACK_BYTES, || self.place.runtime.block_on(start))
        });
        let outcome = at_once.flatten().unwrap_or_else(|| self.wait_elsewhere(began, work));
        self.spent += began.elapsed();
        outcome
    }

    fn wait_elsewhere<T: Send + 'static>(
        &self,
        began: Instant,
        work: impl Future<Output = Result<T, Stop>> + Send + 'static,
    ) -> Result<T, Stop> {
        let (sender, receiver) = sync_channel(1);
        let task = self.place.runtime.spawn(async move { _ = sender.send(work.await) });
        let (mut ticks, mut is_shown) = (0, false);
        let outcome = loop {
            match receiver.recv_timeout(TICK) {
                Ok(outcome) => break outcome,
                Err(RecvTimeoutError::Disconnected) => break Err(Stop::Interrupted),
                Err(RecvTimeoutError::Timeout) => ticks += 1,
            }
            let shows = ticks % TICKS_PER_PROGRESS == 0 && began.elapsed() > PROGRESS_AFTER;
            is_shown |= shows;
            let figures = (began.elapsed().as_secs_f64(), self.place.pool.reserved());
            if let Err(stop) = self
                .check(began.elapsed())
                .and_then(|()| self.tell_python(shows.then_some(Some(figures))))
            {
                break Err(stop);
            }
        };
        task.abort();
        if is_shown {
            self.tell_python(Some(None))?;
        }
        outcome
    }

    /// Lets Python handle its signals, and gives the progress function any `news`.
    fn tell_python(&self, news: Option<Option<(f64, usize)>>) -> Result<(), Stop> {
        if thread::current().id() != self.thread {
            return Ok(());
        }
        let told = Python::try_attach(|py| {
            py.check_signals()?;
            news.zip(self.place.progress.as_ref())
                .map_or(Ok(()), |(news, progress)| progress.call1(py, (news,)).map(drop))
        });
        told.map_or(Err(Stop::Interrupted), |told| told.map_err(Stop::Raised))
    }
}
