//! Runs the sqllogictest files under each setting that chooses another way to the same answer.

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::session::{Session, is_bug};
use crate::settings::{SWITCHES, Settings};

/// The files that the `conformance` folder of `RELGO_SHARED` must hold.
const SHARED_FILES: [&str; 11] = [
    "ddl.slt",
    "errors.slt",
    "fixed_patterns.slt",
    "group_variables.slt",
    "keys.slt",
    "labels.slt",
    "path_modes.slt",
    "predicates.slt",
    "quantifiers.slt",
    "shortest.slt",
    "sql_integration.slt",
];

#[async_trait]
impl AsyncDB for Session {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let mut answer = match self.try_answer(sql).await {
            // The message of an internal error could match what a file expects of a refusal.
            Err(error) if is_bug(&error) => self.fail(sql, &error.to_string()),
            outcome => outcome?,
        };
        if answer.schema.fields().is_empty() {
            return Ok(DBOutput::StatementComplete(0));
        }
        for cell in answer.rows.iter_mut().flatten().filter(|cell| cell.is_empty()) {
            cell.push_str("(empty)");
        }
        Ok(DBOutput::Rows {
            types: vec![DefaultColumnType::Any; answer.schema.fields().len()],
            rows: answer.rows,
        })
    }

    async fn shutdown(&mut self) {}
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut files: Vec<PathBuf> = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "slt"))
        .collect();
    files.sort();
    assert!(!files.is_empty(), "{} holds no .slt file", folder.display());
    files
}

/// Runs each file of the folder in a session of its own, once for each combination of settings.
async fn run_folder(folder: &Path, combinations: &[Settings]) {
    run_folder_in(folder, combinations, &Session::new).await;
}

pub async fn run_folder_in(
    folder: &Path,
    combinations: &[Settings],
    new_session: &dyn Fn() -> Session,
) {
    let mut failures = Vec::new();
    for settings in combinations {
        for file in files_in(folder) {
            let mut runner = Runner::new(|| {
                let mut session = new_session();
                session.note(&format!("First run the earlier statements of {}", file.display()));
                session.apply(settings);
                std::future::ready(Ok::<_, DataFusionError>(session))
            });
            if let Err(error) = runner.run_file_async(&file).await {
                failures.push(format!("{settings}{}", error.display(false)));
            }
        }
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }
}

async fn run_own_files(combinations: &[Settings]) {
    run_folder(&crate::root().join("tests/slt"), combinations).await;
}

fn only(name: &str, value: impl std::fmt::Display) -> Settings {
    Settings::unchanged().with(name, value)
}

/// Every other switch from `first` on, turned off one at a time. Two tests share the switches, for two cores.
fn switches_off(first: usize) -> Vec<Settings> {
    let switches = SWITCHES.iter().skip(first).step_by(2);
    switches.map(|name| only(name, false)).collect()
}

#[tokio::test]
async fn default_settings() {
    run_own_files(&[Settings::unchanged()]).await;
}

#[tokio::test]
async fn kept_plans() {
    let session = || Session::new().through_kept_plans();
    run_folder_in(&crate::root().join("tests/slt"), &[Settings::unchanged()], &session).await;
}

#[tokio::test]
async fn agnostic_strategy() {
    run_own_files(&[only("relgo.strategy", "agnostic")]).await;
}

#[tokio::test]
async fn basic_statistics() {
    run_own_files(&[only("relgo.statistics", "basic")]).await;
}

#[tokio::test]
async fn each_even_switch_off() {
    run_own_files(&switches_off(0)).await;
}

#[tokio::test]
async fn each_odd_switch_off() {
    run_own_files(&switches_off(1)).await;
}

#[tokio::test]
async fn random_plans() {
    let combinations = [(1, 8192), (2, 2), (3, 1)].map(|(seed, rows)| {
        only("relgo.plan_seed", seed).with("datafusion.execution.batch_size", rows)
    });
    run_own_files(&combinations).await;
}

#[tokio::test]
async fn shared_files_under_both_strategies() {
    let Some(shared) = crate::shared() else { return };
    let folder = shared.join("conformance");
    for name in SHARED_FILES {
        assert!(folder.join(name).is_file(), "{} lacks {name}", folder.display());
    }
    let strategies = ["converged", "agnostic"].map(|strategy| only("relgo.strategy", strategy));
    run_folder(&folder, &strategies).await;
}
