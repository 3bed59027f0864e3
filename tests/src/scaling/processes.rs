//! `relgo-cli` processes that save an index, serve as workers, and get killed.

#![cfg(target_os = "linux")]

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::saved::files;
use super::{GRAPH, THREE_AHEAD, TRIANGLES, write_parquet};
use crate::cli::binary;

/// It would take years.
const ENDLESS: &str =
    "SELECT count(*) FROM GRAPH_TABLE (g MATCH TRAIL (a)-{1,60}(b) COLUMNS (a.id))";

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    /// A worker, and its URL.
    fn worker() -> (Self, String) {
        let mut command = Command::new(binary());
        command
            .args(["worker", "--listen", "127.0.0.1:0", "--threads", "1"])
            .env("RELGO_WORKER_TOKEN", "secret");
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let said = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        (Self(child), said.strip_prefix("Listening on ").expect(&said).to_string())
    }

    /// The clock ticks of processor time that it uses in the next 300 ms.
    fn ticks(&self) -> u64 {
        let used = || {
            let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
            stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
        };
        let before = used();
        std::thread::sleep(Duration::from_millis(300));
        used() - before
    }

    fn wait_until(&self, what: &str, holds: fn(u64) -> bool) {
        let began = Instant::now();
        while !(0..3).all(|_| holds(self.ticks())) {
            assert!(began.elapsed() < Duration::from_secs(60), "the worker never {what}");
        }
    }
}

async fn data() -> TempDir {
    let folder = TempDir::new().unwrap();
    write_parquet(folder.path(), 3).await;
    fs::create_dir(folder.path().join(".tmp")).unwrap();
    folder
}

fn shell(data: &TempDir, flags: &[&str], statements: &[&str]) -> Command {
    let mut command = Command::new(binary());
    command.arg("--data").arg(data.path()).args(["-q", "--format", "tsv", "-c", GRAPH]).args(flags);
    command.args(statements.iter().flat_map(|sql| ["-c", sql])).env("RELGO_WORKER_TOKEN", "secret");
    command.env("TMPDIR", data.path().join(".tmp")).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Checks the answer to [`TRIANGLES`], and gives the warnings.
#[track_caller]
fn answered(output: Output) -> String {
    let (out, err) =
        (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    assert_eq!(
        out.lines().last().map(|row| row.replace('\t', " ")).as_deref(),
        Some(THREE_AHEAD),
        "{err}"
    );
    err
}

/// The error of a shell that would otherwise run for years.
#[track_caller]
fn failed(mut running: Child) -> String {
    let began = Instant::now();
    while running.try_wait().unwrap().is_none() {
        if began.elapsed() > Duration::from_secs(120) {
            running.kill().unwrap();
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    let output = running.wait_with_output().unwrap();
    assert!(output.status.code() == Some(1) && output.stdout.is_empty(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[tokio::test]
async fn the_shell_says_what_it_does_not_trust() {
    let (data, index) = (data().await, TempDir::new().unwrap());
    let location = format!("SET relgo.index_location = '{}'", index.path().display());
    let run = || answered(shell(&data, &[], &[&location, TRIANGLES]).output().unwrap());
    assert_eq!((run(), run()), (String::new(), String::new()));
    // Every file is spoiled: their names depend on the folder, and a query need not open them all.
    let all = |extension| {
        files(index.path()).into_keys().filter(move |path| path.extension().unwrap() == extension)
    };

    all("arrow").for_each(|path| fs::write(path, "cut").unwrap());
    let warnings = run();
    assert!(warnings.contains("is damaged: it has 3 bytes"), "{warnings}");
    for path in all("json") {
        let newer = fs::read_to_string(&path).unwrap().replace("\"format\": 2", "\"format\": 3");
        fs::write(path, newer).unwrap();
    }
    let warnings = run();
    assert!(warnings.contains("has format version 3"), "{warnings}");
    write_parquet(data.path(), 3).await;
    let warnings = run();
    assert!(
        warnings.starts_with("Warning: the saved index") && warnings.contains("is stale"),
        "{warnings}"
    );
    assert_eq!(run(), "");
}

#[tokio::test]
async fn a_save_can_be_killed_at_any_file() {
    let data = data().await;
    for written in 1..14 {
        let index = TempDir::new().unwrap();
        let location = format!("SET relgo.index_location = '{}'", index.path().display());
        let mut saver = Process(shell(&data, &[], &[&location, TRIANGLES]).spawn().unwrap());
        let count = || fs::read_dir(index.path().join("relgo-index")).map_or(0, Iterator::count);
        while count() < written && saver.0.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        drop(saver);
        answered(shell(&data, &[], &[&location, TRIANGLES]).output().unwrap());
    }
}

#[tokio::test]
async fn a_worker_that_dies_or_is_gone_is_named() {
    let data = data().await;
    let ((first, first_url), (second, second_url)) = (Process::worker(), Process::worker());
    let flags = ["--workers", &format!("{first_url},{second_url}")];
    let everything = "SET relgo.worker_threshold_ms = 0";
    assert_eq!(answered(shell(&data, &flags, &[everything, TRIANGLES]).output().unwrap()), "");

    let cancelled = Process(shell(&data, &flags, &[ENDLESS]).spawn().unwrap());
    first.wait_until("started", |ticks| ticks > 1);
    drop(cancelled);
    first.wait_until("stopped", |ticks| ticks == 0);

    let scratch = || {
        fs::read_dir(data.path().join(".tmp"))
            .unwrap()
            .map(|entry| entry.unwrap().metadata().unwrap().mode() & 0o777)
            .collect::<Vec<_>>()
    };
    assert_eq!(scratch(), [0o700]);

    let running = shell(&data, &flags, &[ENDLESS]).spawn().unwrap();
    second.wait_until("started", |ticks| ticks > 1);
    drop(second);
    let error = failed(running);
    assert!(
        error.starts_with("Error: ")
            && error.contains(&format!("worker {second_url} failed: it has ended")),
        "{error}"
    );
    first.wait_until("stopped", |ticks| ticks == 0);

    let error = failed(shell(&data, &flags, &[ENDLESS]).spawn().unwrap());
    assert!(
        error.contains(&format!("worker {second_url} cannot be reached"))
            && !error.contains("secret"),
        "{error}"
    );
    answered(shell(&data, &flags, &[TRIANGLES]).output().unwrap());
    assert!(scratch().is_empty());
}

#[tokio::test]
async fn a_worker_that_falls_silent_is_named() {
    let (data, (worker, url)) = (data().await, Process::worker());
    let running = shell(&data, &["--workers", &url], &[ENDLESS]).spawn().unwrap();
    worker.wait_until("started", |ticks| ticks > 1);
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -STOP {}", worker.0.id())])
            .status()
            .unwrap()
            .success()
    );
    assert!(failed(running).contains(&format!("worker {url} failed")));
}
