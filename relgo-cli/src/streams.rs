//! Writes to the standard streams without panicking when their reader has gone.

use std::io::{self, ErrorKind, Write};

use crate::failure::Failure;

/// Writes results to standard output, and flushes it.
pub fn print(bytes: &[u8]) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    let written = out.write_all(bytes).and_then(|()| out.flush());
    written.map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::io("cannot write to standard output", &error),
    })
}

/// Writes a line to standard error in one piece. If that fails, there is nowhere left to say so.
pub fn note(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
