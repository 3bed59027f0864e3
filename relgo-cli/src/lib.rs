//! `relgo-cli`, a shell for SQL/PGQ graph queries over files and Delta tables.
//!
//! Text comes from the arguments, a file, standard input or the `repl`. `script` cuts it into
//! statements and backslash commands, `shell` runs them, `output` formats their rows, and `failure`
//! words their errors.
//!
//! It is a library only so that the Python package can hold the same shell. Nothing in it is a stable interface.

mod allocator;
mod caret;
#[cfg(feature = "cluster")]
mod cluster;
mod data;
mod draw;
mod explain;
mod failure;
#[doc(hidden)]
pub mod for_python;
mod functions;
mod options;
mod output;

mod profiling;
mod progress;
mod repl;
#[cfg(feature = "cluster")]
mod scratch;
mod script;
mod session;
mod shell;

mod streams;
mod warnings;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::time::Duration;
use std::{env, thread};

use failure::Failure;
use options::{Options, Source};
use shell::{Halt, OnError, Shell};
use tokio::runtime::Runtime;

/// Plans and expressions are walked by recursion. Only the pages in use take memory.
const STACK_SIZE: usize = 64 << 20;

/// How long the exit waits for the tasks of an abandoned statement to remove their spill files.
const SHUTDOWN_WAIT: Duration = Duration::from_millis(500);

/// Runs the shell with these arguments, the first of which is its name. Gives its exit status.
#[doc(hidden)]
pub fn main(arguments: Vec<OsString>) -> u8 {
    let options = match Options::from_command_line(arguments) {
        Ok(options) => options,
        Err(status) => return status,
    };
    let started = thread::Builder::new()
        .name("shell".into())
        .stack_size(STACK_SIZE)
        .spawn(move || run(&options));
    let outcome = match started {
        Ok(thread) => thread.join().unwrap_or(Err(Failure::Panicked)),
        Err(error) => Err(Failure::io("cannot start a thread", &error)),
    };
    outcome.unwrap_or_else(|failure| {
        streams::note(&failure.report(None));
        1
    })
}

/// With no `threads`, one for each core.
fn runtime(threads: Option<NonZeroUsize>) -> Result<Runtime, Failure> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    if let Some(threads) = threads {
        builder.worker_threads(threads.get());
    }
    let built = builder.thread_stack_size(STACK_SIZE).enable_all().build();
    built.map_err(|error| Failure::io("cannot start its threads", &error))
}

fn run(options: &Options) -> Result<u8, Failure> {
    if let Some(folder) = &options.data_path {
        env::set_current_dir(folder)
            .map_err(|error| Failure::io(format!("cannot enter {}", folder.display()), &error))?;
    }
    warnings::print_from_now_on();
    #[cfg(feature = "cluster")]
    if let Some(role) = &options.cluster.role {
        return cluster::work(options, role).map(|()| 0);
    }
    let runtime = runtime(None)?;

    let interactive = options.sources.is_empty() && io::stdin().is_terminal();
    let mut shell = {
        let _inside = runtime.enter();
        Shell::new(options, runtime.handle().clone(), interactive)?
    };
    shell.load(options)?;
    let failed = if interactive {
        repl::run(&mut shell, options)?;
        false
    } else {
        run_scripts(&mut shell, options) == Err(Halt::Failed) || shell.has_failed()
    };

    drop(shell);
    runtime.shutdown_timeout(SHUTDOWN_WAIT);
    Ok(u8::from(failed))
}

fn run_scripts(shell: &mut Shell, options: &Options) -> Result<(), Halt> {
    for file in &options.rc {
        shell.run_file(file)?;
    }
    if options.sources.is_empty() {
        return shell.run_script(io::stdin().lock(), None, OnError::Continue);
    }
    options.sources.iter().try_for_each(|source| match source {
        Source::Text(text) => shell.run_script(text.as_bytes(), None, OnError::Stop),
        Source::File(file) => shell.run_file(file),
    })
}
