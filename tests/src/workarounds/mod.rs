//! The faults of DataFusion that RelGo makes up for. Each test shows one in a session without RelGo, so it
//! fails once DataFusion is mended, and the file of that name in `relgo-datafusion/src/workarounds` can go.

mod folders;
mod web_files;

use crate::session::Session;

/// Checks that `query` gives `right` after `setup`, and that DataFusion alone does not.
async fn check_mended(setup: &[impl AsRef<str>], query: &str, right: &[&str]) {
    let (mut relgo, plain) = (Session::new(), Session::without_relgo());
    relgo.run_all(setup).await;
    relgo.check(query, right).await;
    for statement in setup {
        let _ = plain.try_answer(statement.as_ref()).await;
    }
    let alone = plain.try_answer(query).await.map(|answer| crate::session::lines(&answer.rows));
    assert!(
        !alone.is_ok_and(|lines| lines == right),
        "DataFusion now answers this rightly: {query}"
    );
}

const NUMBERS: &str = "CREATE TABLE t AS SELECT value AS id FROM range(10)";
const COUNT: &str = "SELECT count(*) FROM t";

#[tokio::test]
async fn row_changes_and_whole_condition() {
    check_mended(&[NUMBERS, "DELETE FROM t WHERE id IN (SELECT * FROM range(2))"], COUNT, &["8"])
        .await;
    check_mended(&[NUMBERS, "DELETE FROM t WHERE id = 1 AND id = 2"], COUNT, &["10"]).await;
    check_mended(&[NUMBERS, "EXPLAIN DELETE FROM t"], COUNT, &["10"]).await;
}

#[tokio::test]
async fn delete_alias() {
    check_mended(&[NUMBERS, "DELETE FROM t old WHERE old.id = 1"], COUNT, &["9"]).await;
}

#[tokio::test]
async fn replaced_tables() {
    let replace = "CREATE OR REPLACE TABLE t AS SELECT 1 AS id";
    check_mended(&[NUMBERS, &format!("PREPARE n AS {COUNT}"), replace], "EXECUTE n", &["1"]).await;
    check_mended(
        &[NUMBERS, &format!("CREATE VIEW n AS {COUNT}"), replace],
        "SELECT * FROM n",
        &["1"],
    )
    .await;
}

#[tokio::test]
async fn from_without_select() {
    check_mended(&["CREATE TABLE t AS SELECT 4"], "FROM t", &["4"]).await;
}

#[tokio::test]
async fn ambiguous_filters() {
    let folder = tempfile::TempDir::new().unwrap();
    let mut setup = Vec::new();
    for (name, rows) in [
        ("x", "SELECT value AS a, value AS z FROM range(100)"),
        ("y", "SELECT value AS a, value + 1000 AS z FROM range(100)"),
        ("w", "SELECT value + 1000 AS id FROM range(5)"),
    ] {
        let file = format!("{}/{name}.parquet", folder.path().display());
        setup.extend([
            format!("COPY ({rows}) TO '{file}'"),
            format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{file}'"),
        ]);
    }
    setup.push("SET datafusion.optimizer.join_reordering = false".into());
    // The filter on `y.z` passes a join whose input has `x.z` first.
    let query = "SELECT sum(x.z) FROM w LEFT JOIN (x JOIN y ON x.a = y.a JOIN x other ON other.a = y.a) ON w.id = y.z";
    check_mended(&setup, query, &["10"]).await;
}
