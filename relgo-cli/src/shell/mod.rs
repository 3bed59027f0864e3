//! Runs scripts against one session.

mod commands;
mod statement;

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::FutureExt;
use tokio::runtime::Handle;

use crate::data::{self, DataOptions};
use crate::failure::Failure;
use crate::options::Options;
use crate::output::Format;
use crate::profiling::{Profiler, Profiling};
use crate::progress::Progress;
use crate::script::{Piece, Splitter};
use crate::{session, stores, streams};

/// How deep `\i` may nest. It stops a file that includes itself.
const MAX_OPEN_FILES: usize = 32;

/// Why a script ended early.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Halt {
    /// An error, which has been reported.
    Failed,
    /// `\q`, or a closed standard output.
    Quit,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnError {
    Stop,
    Continue,
}

/// The file and line on which a statement starts, if it comes from a file.
type Origin<'a> = Option<(&'a Path, usize)>;

pub struct Shell {
    pub ctx: SessionContext,
    pub runtime: Handle,
    pub quiet: bool,
    format: Format,
    max_rows: usize,
    timing: bool,
    profiling: Profiling,
    profiler: Arc<Profiler>,
    /// Whether Ctrl-C cancels a statement. Elsewhere it ends the process, as it does any other.
    interactive: bool,
    stderr_is_terminal: bool,
    open_files: usize,
    failed: bool,
}

impl Shell {
    pub fn new(options: &Options, runtime: Handle, interactive: bool) -> Result<Self, Failure> {
        let profiler = Arc::new(Profiler::new(stores::registry()));
        Ok(Self {
            ctx: session::build(options, profiler.clone(), interactive)?,
            runtime,
            quiet: options.quiet,
            format: options.format,
            max_rows: options.maxrows,
            timing: options.timing,
            profiling: options.object_store_profiling,
            profiler,
            interactive,
            stderr_is_terminal: io::stderr().is_terminal(),
            open_files: 0,
            failed: false,
        })
    }

    /// Registers the tables that `--data` names.
    pub fn load(&self, options: &DataOptions) -> Result<(), Failure> {
        let progress = self.progress("Loading");
        // Even a quiet shell says what it guessed: a wrong guess changes the answers.
        let notify = |line: &str| progress.note(line);
        let loading = data::register(&self.ctx, options, &notify);
        Ok(self.runtime.block_on(loading)?)
    }

    /// Whether any error has been reported.
    pub fn has_failed(&self) -> bool {
        self.failed
    }

    /// Runs a file up to its first error.
    pub fn run_file(&mut self, path: &Path) -> Result<(), Halt> {
        let name = path.display();
        if self.open_files == MAX_OPEN_FILES {
            let message = format!("\\i nests {MAX_OPEN_FILES} deep; does {name} include itself?");
            return Err(self.fail(&Failure::Message(message), None, None));
        }
        let file = File::open(path).map_err(|error| {
            let failure = Failure::io(format!("cannot open {name}"), &error);
            self.fail(&failure, None, None)
        })?;
        self.open_files += 1;
        let outcome = self.run_script(BufReader::new(file), Some(path), OnError::Stop);
        self.open_files -= 1;
        outcome
    }

    /// Runs each statement as soon as its end has been read. `file` names the input in errors.
    pub fn run_script(
        &mut self,
        input: impl BufRead,
        file: Option<&Path>,
        on_error: OnError,
    ) -> Result<(), Halt> {
        let mut splitter = Splitter::default();
        for byte in input.bytes() {
            let byte = byte.map_err(|error| {
                let name = file.unwrap_or(Path::new("standard input")).display();
                let failure = Failure::io(format!("cannot read {name}"), &error);
                self.fail(&failure, None, None)
            })?;
            if let Some(piece) = splitter.push(byte) {
                self.run_piece(&piece, file, on_error)?;
            }
        }
        match splitter.finish() {
            Some(piece) => self.run_piece(&piece, file, on_error),
            None => Ok(()),
        }
    }

    fn run_piece(
        &mut self,
        piece: &Piece,
        file: Option<&Path>,
        on_error: OnError,
    ) -> Result<(), Halt> {
        let origin = file.map(|file| (file, piece.line));
        let outcome = if piece.is_command() {
            self.run_command(piece.text(), origin)
        } else {
            self.run_statement(piece.text(), origin)
        };
        match outcome {
            Err(Halt::Failed) if on_error == OnError::Continue => Ok(()),
            other => other,
        }
    }

    /// Reports a failure. `statement` is the text that its position refers to.
    fn fail(&mut self, failure: &Failure, statement: Option<&str>, origin: Origin) -> Halt {
        if matches!(failure, Failure::OutputClosed) {
            return Halt::Quit;
        }
        self.failed = true;
        let mut report = failure.report(statement);
        if let Some((file, line)) = origin {
            report += &format!("\n  in the statement at {}:{line}", file.display());
        }
        streams::note(&report);
        Halt::Failed
    }

    fn progress(&self, activity: &'static str) -> Progress {
        if self.stderr_is_terminal && !self.quiet {
            Progress::start(activity, Arc::clone(&self.ctx.runtime_env().memory_pool))
        } else {
            Progress::default()
        }
    }

    /// Runs `work` on this thread. Ctrl-C drops it, and DataFusion then aborts the tasks it began.
    fn wait<T>(&self, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        let work = AssertUnwindSafe(work)
            .catch_unwind()
            .map(|outcome| outcome.unwrap_or(Err(Failure::Panicked)));
        if !self.interactive {
            return self.runtime.block_on(work);
        }
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                Ok(()) = tokio::signal::ctrl_c() => Err(Failure::Cancelled),
                outcome = work => outcome,
            }
        })
    }
}
