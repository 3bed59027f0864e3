//! Delta tables that another program changes. `relgo-python/tests` has those that Python's `deltalake` writes and reads.

use relgo_files::FileOptions;
use tempfile::TempDir;

use crate::data_files::{Folder, assert_mentions};
use crate::database::open;
use crate::session::Session;

const GRAPH: &str =
    "CREATE PROPERTY GRAPH g EDGE TABLES (pay SOURCE KEY (src) DESTINATION KEY (dst))";
const PAID: &str =
    "FROM GRAPH_TABLE (g MATCH (a)-[e]->(b) COLUMNS (a.id AS a, b.id AS b, e.amount))";

#[test]
fn only_the_rows_of_the_latest_version_count() {
    let Some(shared) = crate::shared() else { return };
    let (folder, data) = (Folder::with(&[]), shared.join("cases/files/delta"));
    let (data, rows) = (data.to_str().unwrap(), "src,dst,amount\n1,2,99\n2,3,20\n");
    assert_eq!(folder.rows(&["--data", data], "FROM pay ORDER BY 1"), rows);
    assert_eq!(
        folder.rows(
            &[],
            &format!(
                "CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION '{data}/pay'; FROM t ORDER BY 1"
            )
        ),
        rows
    );
    assert_mentions(&folder.run(&["--data", data], "DELETE FROM pay").2, &["only read"]);
    assert_mentions(
        &folder.run(&[], "CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION '.'").2,
        &["Error", "Delta"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_index_follows_each_version() {
    let folder = TempDir::new().unwrap();
    let (writer, reader) = (open(&folder.path().join("a b 5% é")).await, Session::new());
    writer.answer("CREATE TABLE pay (src INT, dst INT, amount INT) AS VALUES (1, 2, 10)").await;
    relgo_files::attach(
        &reader.ctx,
        folder.path().join("a b 5% é/tables").to_str().unwrap(),
        &FileOptions::default(),
    )
    .await
    .unwrap();
    reader.answer(GRAPH).await;
    for (change, rows) in [
        ("INSERT INTO pay VALUES (2, 3, 20)", &["1 2 10", "2 3 20"][..]),
        ("UPDATE pay SET dst = 9, amount = amount + 1 WHERE src = 2", &["1 2 10", "2 9 21"]),
        ("DELETE FROM pay WHERE src = 1", &["2 9 21"]),
        ("INSERT OVERWRITE pay VALUES (5, 6, 7)", &["5 6 7"]),
        ("DROP TABLE pay", &[]),
        ("CREATE TABLE pay (src INT, dst INT, amount INT) AS VALUES (8, 8, 8)", &["8 8 8"]),
    ] {
        writer.answer(change).await;
        match rows {
            [] => drop(reader.check_error(PAID, &["Delta"]).await),
            _ => reader.check(PAID, rows).await,
        }
    }
}

#[test]
fn a_path_that_would_be_read_as_another_is_refused() {
    let (_, _, err) = Folder::with(&[]).run(&["--database", "a%20b"], "CREATE TABLE t (id INT)");
    assert_mentions(&err, &["a%20b", "Rename"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_filter_finds_nan() {
    let folder = TempDir::new().unwrap();
    let session = open(folder.path()).await;
    session.answer("CREATE TABLE n (i INT, f DOUBLE)").await;
    session.answer("INSERT INTO n VALUES (1, 'NaN'), (2, 1.0)").await;
    for condition in ["f <> 1.0", "f > 5", "f = 'NaN'::DOUBLE"] {
        session.check(&format!("SELECT i FROM n WHERE {condition}"), &["1"]).await;
    }
}
