//! Prints warnings, such as that a saved index could not be trusted.

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::streams;

struct Warnings;

impl Log for Warnings {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= Level::Warn && metadata.target().starts_with("relgo")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            streams::note(&format!("Warning: {}", record.args()));
        }
    }

    fn flush(&self) {}
}

pub fn print_from_now_on() {
    if log::set_logger(&Warnings).is_ok() {
        log::set_max_level(LevelFilter::Warn);
    }
}
