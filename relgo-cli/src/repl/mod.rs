//! The interactive prompt.

mod complete;
mod highlight;
mod keywords;
mod names;
mod pattern;

use std::borrow::Cow;
use std::io::ErrorKind;
use std::{env, mem};

use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::{FileHistory, History};
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Behavior, CompletionType, Config, Context, Editor, Helper};

use crate::failure::Failure;
use crate::options::Options;
use crate::script::Splitter;
use crate::shell::{Halt, OnError, Shell};
use crate::streams;
use names::Names;

const PROMPT: &str = "relgo> ";
const HISTORY_ENTRIES: usize = 5000;

/// Reads and runs statements until `\q` or Ctrl-D.
pub fn run(shell: &mut Shell, options: &Options) -> Result<(), Failure> {
    let home = env::home_dir();
    let mut rc_files = options.rc.clone();
    if rc_files.is_empty() {
        let default = home.as_ref().map(|home| home.join(".relgorc"));
        rc_files.extend(default.filter(|file| file.exists()));
    }
    for file in &rc_files {
        if shell.run_file(file) == Err(Halt::Quit) {
            return Ok(());
        }
    }
    if !shell.quiet {
        let version = env!("CARGO_PKG_VERSION");
        streams::note(&format!(
            "RelGo {version}. End a statement with ; and type \\? for help or \\q to quit."
        ));
    }

    let broken = |error: ReadlineError| Failure::Message(format!("the terminal failed: {error}"));
    let color = options.color || env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut history = FileHistory::with_config(&config().map_err(broken)?);
    let mut history_file = home.map(|home| home.join(".relgo_history"));
    if let Some(file) = &history_file {
        // The first session has no file yet. Any other trouble shows when the file is written.
        let _ = history.load(file);
    }
    loop {
        let input = match read(Assistant { shell, color }, &mut history) {
            Ok(input) => input,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Io(error)) if error.kind() == ErrorKind::InvalidData => {
                streams::note("Error: the input is not valid UTF-8; set the terminal to UTF-8");
                continue;
            }
            Err(error) => return Err(broken(error)),
        };
        history.add(input.trim_end()).map_err(broken)?;
        if let Some(file) = &history_file
            && let Err(error) = history.append(file)
        {
            streams::note(&format!("History is not saved: {}: {error}", file.display()));
            history_file = None;
        }
        let script = command_for_word(&input).unwrap_or(input.as_str());
        if shell.run_script(script.as_bytes(), None, OnError::Stop) == Err(Halt::Quit) {
            return Ok(());
        }
    }
}

/// The command for a word that other shells know. Alone, it would wait for a `;` and then fail.
fn command_for_word(entry: &str) -> Option<&'static str> {
    match entry.trim().trim_end_matches(';').to_ascii_lowercase().as_str() {
        "exit" | "quit" => Some("\\q"),
        "help" => Some("\\?"),
        _ => None,
    }
}

fn config() -> rustyline::Result<Config> {
    Ok(Config::builder()
        .max_history_size(HISTORY_ENTRIES)?
        .completion_type(CompletionType::List)
        .behavior(Behavior::PreferTerm)
        .build())
}

/// An editor owns SIGINT for as long as it lives, so each prompt has its own: Ctrl-C must reach the
/// statement that runs in between.
fn read(assistant: Assistant, history: &mut FileHistory) -> rustyline::Result<String> {
    let mut editor = Editor::with_history(config()?, mem::take(history))?;
    editor.set_helper(Some(assistant));
    let input = editor.readline(PROMPT);
    *history = mem::take(editor.history_mut());
    input
}

/// Answers the line editor's questions about the text being typed.
struct Assistant<'a> {
    shell: &'a Shell,
    color: bool,
}

impl Helper for Assistant<'_> {}

impl Hinter for Assistant<'_> {
    type Hint = String;
}

impl Validator for Assistant<'_> {
    fn validate(&self, typed: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let entry = typed.input();
        Ok(if command_for_word(entry).is_some() || Splitter::is_complete(entry) {
            ValidationResult::Valid(None)
        } else {
            ValidationResult::Incomplete
        })
    }
}

impl Highlighter for Assistant<'_> {
    fn highlight<'l>(&self, line: &'l str, _cursor: usize) -> Cow<'l, str> {
        if self.color { Cow::Owned(highlight::paint(line)) } else { Cow::Borrowed(line) }
    }

    fn highlight_char(&self, _line: &str, _cursor: usize, kind: CmdKind) -> bool {
        self.color && kind != CmdKind::MoveCursor
    }
}

impl Completer for Assistant<'_> {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _context: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let names = self.shell.runtime.block_on(Names::of(&self.shell.ctx));
        complete::candidates(line, cursor, &names)
    }
}
