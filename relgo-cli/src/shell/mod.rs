//! Runs scripts against one session.

mod commands;
mod statement;

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use datafusion::prelude::SessionContext;
use futures::FutureExt;
use tokio::runtime::Handle;

use crate::failure::Failure;
use crate::options::Options;
use crate::output::Format;
use crate::profiling::{Profiler, Profiling};
use crate::progress::Progress;
use crate::script::{Piece, Splitter};
use crate::{session, streams};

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
    timeout: Option<Duration>,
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
        let profiler = Arc::new(Profiler::new(relgo_files::object_stores()));
        Ok(Self {
            ctx: session::build(options, profiler.clone(), interactive)?,
            runtime,
            quiet: options.quiet,
            format: options.format,
            max_rows: options.maxrows,
            timing: options.timing,
            timeout: options.timeout,
            profiling: options.object_store_profiling,
            profiler,
            interactive,
            stderr_is_terminal: io::stderr().is_terminal(),
            open_files: 0,
            failed: false,
        })
    }

    /// Opens the database, and attaches what `--data` names.
    pub fn load(&self, options: &Options) -> Result<(), Failure> {
        let progress = self.progress("Loading");
        let attached = self.runtime.block_on(async {
            relgo_files::allow_quoted_paths(&self.ctx)?;
            #[cfg(feature = "delta")]
            if let Some(folder) = &options.database {
                relgo_files::open_database(&self.ctx, folder).await?;
            }
            relgo_files::attach_all(&self.ctx, &options.data_options.sources).await
        })?;
        // Even a quiet shell says what it guessed: a wrong guess changes the answers.
        attached.notes.iter().for_each(|line| progress.note(line));
        Ok(())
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

    /// Whether something may stop a statement, so that this thread must never be busy for long.
    fn may_stop(&self) -> bool {
        self.interactive || self.timeout.is_some()
    }

    /// Runs `work` on this thread. Ctrl-C or the time-out drops it, and DataFusion then aborts the tasks it began.
    fn wait<T>(&self, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        let work = AssertUnwindSafe(work)
            .catch_unwind()
            .map(|outcome| outcome.unwrap_or(Err(Failure::Panicked)));
        if !self.may_stop() {
            return self.runtime.block_on(work);
        }
        // An unused branch is never polled, so a script leaves Ctrl-C to the system.
        let (interrupt, limit) =
            (async { tokio::signal::ctrl_c().await }, self.timeout.unwrap_or_default());
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                Ok(()) = interrupt, if self.interactive => Err(Failure::Cancelled),
                outcome = work => outcome,
 () = tokio::time::sleep(limit), if self.timeout.is_some() => Err(Failure::TimedOut(limit)),
            }
        })
    }
}
