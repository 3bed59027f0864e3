//! The bar that a terminal shows while work takes long.
//!
//! A query does not know how much of it is left, so the bar sweeps, beside what is known: the time,
//! the rows so far and the memory reserved.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use datafusion::execution::memory_pool::MemoryPool;
use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressStyle};

use crate::streams;

/// Work that ends sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(400);
const FRAME: Duration = Duration::from_millis(100);
const SWEEP: [&str; 9] = [
    "[===    ]",
    "[ ===   ]",
    "[  ===  ]",
    "[   === ]",
    "[    ===]",
    "[   === ]",
    "[  ===  ]",
    "[ ===   ]",
    "[=======]",
];

/// The default shows nothing and costs nothing.
#[derive(Default)]
pub struct Progress(Option<Shown>);

struct Shown {
    bar: ProgressBar,
    rows: Arc<AtomicUsize>,
    /// Dropping this ends the thread that draws.
    _alive: Sender<()>,
}

impl Progress {
    /// Draws from a thread of its own, so the bar moves even while every worker is busy.
    pub fn start(activity: &'static str, pool: Arc<dyn MemoryPool>) -> Self {
        let style = ProgressStyle::with_template("{spinner} {wide_msg}")
            .expect("the template is valid")
            .tick_strings(&SWEEP);
        let bar = ProgressBar::new_spinner().with_style(style);
        let rows = Arc::new(AtomicUsize::new(0));
        let (alive, ended) = mpsc::channel::<()>();
        let shown = Shown { bar: bar.clone(), rows: Arc::clone(&rows), _alive: alive };
        let began = Instant::now();
        let drawing = thread::Builder::new().spawn(move || {
            let mut wait = DELAY;
            while ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) && !bar.is_finished() {
                let mut message = format!("{activity}: {:.1} s", began.elapsed().as_secs_f64());
                if let rows @ 1.. = rows.load(Ordering::Relaxed) {
                    message += &format!(", {} rows", HumanCount(rows as u64));
                }
                if let bytes @ 1.. = pool.reserved() {
                    message += &format!(", {} reserved", HumanBytes(bytes as u64));
                }
                bar.set_message(message + " (Ctrl-C cancels)");
                bar.tick();
                wait = FRAME;
            }
        });
        Self(drawing.is_ok().then_some(shown))
    }

    pub fn set_rows(&self, rows: usize) {
        if let Some(shown) = &self.0 {
            shown.rows.store(rows, Ordering::Relaxed);
        }
    }

    /// Writes a line to standard error, above the bar.
    pub fn note(&self, line: &str) {
        match &self.0 {
            Some(shown) => shown.bar.suspend(|| streams::note(line)),
            None => streams::note(line),
        }
    }

    /// Removes the bar for good, so that output can take its line.
    pub fn clear(&self) {
        if let Some(shown) = &self.0
            && !shown.bar.is_finished()
        {
            shown.bar.finish_and_clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
