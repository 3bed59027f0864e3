//! The prompt of `relgo-cli`, driven through a pseudo-terminal.
#![cfg(unix)]

use std::fs;
use std::path::Path;
use std::process::Command;

use rexpect::process::WaitStatus;
use rexpect::session::{PtySession, spawn_command};
use tempfile::TempDir;

use crate::cli::{GRAPH, binary};

/// The line editor turns bracketed paste on when it starts to read, and off when it has a line.
/// The prompt is no such sign, since it is drawn again for every key.
const READING: &str = "\x1b[?2004h";
const DONE_READING: &str = "\x1b[?2004l";

/// Only a test that has already failed waits this long.
const PATIENCE_MS: u64 = 120_000;

struct Terminal {
    pty: PtySession,
    /// What was printed before the first prompt.
    greeting: String,
}

impl Terminal {
    fn open(home: &Path, args: &[&str]) -> Self {
        let mut command = Command::new(binary());
        command.args(args).current_dir(home);
        command.env("HOME", home).env("TERM", "xterm");
        command.env_remove("NO_COLOR");
        let mut pty = spawn_command(command, Some(PATIENCE_MS)).unwrap();
        let greeting = pty.exp_string(READING).unwrap();
        Self { pty, greeting }
    }

    fn press(&mut self, keys: &str) {
        self.pty.send(keys).unwrap();
        self.pty.flush().unwrap();
    }

    /// Presses the keys and Enter. Gives what the editor drew, and what was printed after it.
    fn submit(&mut self, keys: &str) -> (String, String) {
        self.press(&format!("{keys}\r"));
        let drawn = self.pty.exp_string(DONE_READING).unwrap();
        (drawn, self.pty.exp_string(READING).unwrap())
    }

    #[track_caller]
    fn expect(&mut self, keys: &str, expected: &str) {
        let (_, printed) = self.submit(keys);
        assert!(printed.contains(expected), "{keys:?} printed {printed:?}");
    }

    #[track_caller]
    fn quit_with(mut self, keys: &str) {
        self.press(keys);
        self.pty.exp_eof().unwrap();
        let status = self.pty.process().wait().unwrap();
        assert!(matches!(status, WaitStatus::Exited(_, 0)), "{status:?}");
    }
}

/// A home whose rc file defines the graph.
fn home() -> TempDir {
    let home = TempDir::new().unwrap();
    fs::write(home.path().join(".relgorc"), GRAPH).unwrap();
    home
}

#[test]
fn a_statement_runs_on_until_its_semicolon() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    assert!(terminal.greeting.contains("\\? for help"));
    terminal.expect("SELECT length(';\r') +\r40 AS n -- ;\r;", "| 42 |");
    terminal.expect("\\dg", "social");
    terminal.quit_with("\\q\r");
}

#[test]
fn help_and_exit_need_no_backslash() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    terminal.expect("help", "\\draw");
    terminal.quit_with("exit\r");
}

#[test]
fn history_outlives_the_session() {
    let home = home();
    let mut first = Terminal::open(home.path(), &["-q"]);
    assert!(!first.greeting.contains("RelGo"));
    first.expect("SELECT 6 *\r7 AS n;", "| 42 |");
    first.quit_with("\x04");

    let mut second = Terminal::open(home.path(), &[]);
    second.expect("\x1b[A", "| 42 |");
    second.quit_with("\x04");
}

#[test]
fn tab_completes_every_kind_of_name() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    terminal.expect(
        "sele\t * FROM GRAPH_T\t (soc\t MATCH (:mem\t)-[k]->() COLUMNS (k.sin\t));",
        "| 2001 ",
    );
    terminal.submit("CREATE TABLE \"Zoo Animals\" AS VALUES (77);");
    terminal.expect("SELECT * FROM zo\t;", "| 77 ");
    terminal.expect("\\ps\t", "maxrows 40");
}

#[test]
fn tab_knows_edges_from_vertices() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    terminal.submit("CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id) LABEL pal PROPERTIES (name AS short), person AS other LABEL one PROPERTIES (id AS size))
        EDGE TABLES (knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person LABEL pays PROPERTIES (since AS sum));".replace('\n', " ").as_str());
    terminal.expect("FROM GRAPH_TABLE (g MATCH (a IS pal {s\t: 'Ada'})-[e:p\t]->(:p\t) COLUMNS (a.s\t || e.s\t AS x));", "| Ada2001 ");
}

#[test]
fn input_is_highlighted() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    let (drawn, _) = terminal.submit("SELECT 'from' AS name; -- why");
    for painted in ["\x1b[1;34mSELECT", "\x1b[32m'from'", "\x1b[0m name;", "\x1b[2m-- why"] {
        assert!(drawn.contains(painted), "{painted:?} is not in {drawn:?}");
    }
}

#[test]
fn an_error_has_a_caret_and_ends_nothing() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &["--maxrows", "1"]);
    terminal.expect(
        "SELECT id, nmae FROM person;",
        "  1 | SELECT id, nmae FROM person;\r\n    |            ^",
    );
    terminal.expect("SELECT * FROM person;", "Showing 1 of 3 rows");
    terminal.quit_with("\x04");
}

#[test]
fn ctrl_c_cancels_only_the_statement() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    for _ in 0..2 {
        terminal.press("SELECT sum(value % 2) FROM range(1000000000000000);\r");
        terminal.pty.exp_string("Running: ").unwrap();
        terminal.pty.send_control('c').unwrap();
        let printed = terminal.pty.exp_string(READING).unwrap();
        assert!(printed.contains("Error: the statement was cancelled"), "{printed:?}");
        terminal.expect("SELECT name FROM person WHERE id = 1;", "| Ada ");
    }
}

#[test]
fn ctrl_c_at_the_prompt_drops_the_line() {
    let home = home();
    let mut terminal = Terminal::open(home.path(), &[]);
    terminal.press("SELECT 'unfinished\x03");
    terminal.pty.exp_string(READING).unwrap();
    terminal.expect("SELECT 42 AS n;", "| 42 |");
}
