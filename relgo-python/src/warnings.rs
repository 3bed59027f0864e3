//! Hands RelGo's warnings, such as its guesses about files, to Python's `warnings`.

use std::sync::atomic::{AtomicBool, Ordering};

use log::{Level, LevelFilter, Log, Metadata, Record};
use parking_lot::Mutex;
use pyo3::prelude::*;

/// They wait here, since a thread that works cannot wait for the GIL.
static WAITING: Mutex<Vec<String>> = Mutex::new(Vec::new());
static ANY_IS_WAITING: AtomicBool = AtomicBool::new(false);

struct Warnings;

impl Log for Warnings {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= Level::Warn && metadata.target().starts_with("relgo")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            WAITING.lock().push(record.args().to_string());
            ANY_IS_WAITING.store(true, Ordering::Release);
        }
    }

    fn flush(&self) {}
}

pub fn collect_from_now_on() {
    if log::set_logger(&Warnings).is_ok() {
        log::set_max_level(LevelFilter::Warn);
    }
}

pub fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    py.import("relgo.errors")?.call_method1("warn", (message,)).map(drop)
}

pub fn hand_over(py: Python<'_>) -> PyResult<()> {
    if !ANY_IS_WAITING.load(Ordering::Acquire) {
        return Ok(());
    }
    ANY_IS_WAITING.store(false, Ordering::Release);
    let waiting = std::mem::take(&mut *WAITING.lock());
    waiting.iter().try_for_each(|message| warn(py, message))
}
