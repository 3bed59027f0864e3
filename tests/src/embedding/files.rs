//! A query sees the current files of a listing table, whatever DataFusion has cached about them.

use std::path::Path;
use std::time::SystemTime;

use super::{EDGES, GRAPH};
use crate::session::Session;

const WEIGHTS: &str =
    "SELECT * FROM GRAPH_TABLE (g MATCH (a)-[r]->(b) COLUMNS (a.id AS a, b.id AS b, r.weight))";

/// Writes from another session, as another process would.
async fn write(file: &Path, rows: &str) {
    let sql = format!(
        "COPY (SELECT column1 AS src, column2 AS dst, column3 AS weight FROM (VALUES {rows})) TO {}",
        literal(file)
    );
    Session::without_relgo().run(&sql).await;
}

/// As from an archive: files with equally many rows have one size and one modification time.
async fn restore(file: &Path, rows: &str) {
    write(file, rows).await;
    let file = std::fs::File::options().write(true).open(file).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
}

fn literal(path: &Path) -> String {
    format!("'{}'", path.display().to_string().replace('\'', "''"))
}

async fn session_over(location: &Path, format: &str) -> Session {
    let mut session = Session::new();
    session.run("CREATE TABLE v (id BIGINT) AS VALUES (1), (2), (3), (4)").await;
    let location = literal(location);
    session.run(&format!("CREATE EXTERNAL TABLE e STORED AS {format} LOCATION {location}")).await;
    session.run(GRAPH).await;
    session
}

#[tokio::test]
async fn added_replaced_and_removed_files_are_seen() {
    for format in ["csv", "parquet"] {
        let folder = tempfile::tempdir().unwrap();
        let file = |name: &str| folder.path().join(format!("{name}.{format}"));
        write(&file("b"), "(1, 2, 5)").await;
        let session = session_over(&folder.path().join(""), format).await;
        session.check(WEIGHTS, &["1 2 5"]).await;

        write(&file("a"), "(2, 3, 6)").await;
        session.check(WEIGHTS, &["1 2 5", "2 3 6"]).await;

        // The new file is as long as the old one.
        write(&file("b"), "(1, 4, 7)").await;
        session.check(WEIGHTS, &["1 4 7", "2 3 6"]).await;

        write(&file("b"), "(1, 4, 7), (4, 4, 8), (4, 1, 9)").await;
        session.check(WEIGHTS, &["1 4 7", "2 3 6", "4 4 8", "4 1 9"]).await;

        std::fs::remove_file(file("b")).unwrap();
        session.check(WEIGHTS, &["2 3 6"]).await;
    }
}

#[tokio::test]
async fn a_column_loaded_late_belongs_to_the_file_as_it_is_now() {
    for format in ["csv", "parquet"] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(format!("e.{format}"));
        write(&file, "(1, 2, 5), (2, 3, 6)").await;
        let session = session_over(&file, format).await;
        session.check(EDGES, &["1 2", "2 3"]).await;
        write(&file, "(2, 3, 7), (1, 2, 8)").await;
        session.check(WEIGHTS, &["1 2 8", "2 3 7"]).await;
    }
}

#[tokio::test]
async fn a_file_that_vanishes_leaves_no_old_answer() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("e.parquet");
    restore(&file, "(1, 2, 5)").await;
    let session = session_over(&file, "parquet").await;
    session.check(EDGES, &["1 2"]).await;

    std::fs::remove_file(&file).unwrap();
    // DataFusion may take the missing file for an empty folder.
    match session.try_answer(WEIGHTS).await {
        Ok(answer) => session.check_same_rows(WEIGHTS, &answer.rows, &[]),
        Err(error) => assert!(error.to_string().contains("e.parquet"), "{error}"),
    }

    restore(&file, "(3, 4, 6)").await;
    session.check(WEIGHTS, &["3 4 6"]).await;
}

#[tokio::test]
async fn a_restored_file_is_not_taken_for_the_one_before() {
    for through_view in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("e.parquet");
        restore(&file, "(1, 2, 5)").await;
        let mut session = session_over(&file, "parquet").await;
        if through_view {
            session.run("CREATE VIEW heavy AS SELECT * FROM e WHERE weight > 0").await;
            session.run("ALTER PROPERTY GRAPH g DROP EDGE TABLES (e)").await;
            session
                .run("ALTER PROPERTY GRAPH g ADD EDGE TABLES (heavy SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)")
                .await;
        }
        // DataFusion knows the first file, and the index does not.
        session.check("SELECT * FROM e", &["1 2 5"]).await;
        for (rows, expected) in [("(3, 4, 6)", "3 4 6"), ("(2, 1, 7)", "2 1 7")] {
            restore(&file, rows).await;
            session.check(WEIGHTS, &[expected]).await;
        }
    }
}

#[tokio::test]
async fn rows_inserted_into_a_listing_table_are_seen() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("first.parquet"), "(1, 2, 5)").await;
    let mut session = session_over(&folder.path().join(""), "parquet").await;
    session.check(WEIGHTS, &["1 2 5"]).await;
    session.run("INSERT INTO e VALUES (2, 3, 6)").await;
    session.check(WEIGHTS, &["1 2 5", "2 3 6"]).await;
}

#[tokio::test]
async fn a_table_beside_a_match_is_read_from_the_index_once_that_has_it() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(format!("{name}.parquet"));
    write(&file("a"), "(1, 2, 5), (2, 3, 1), (9, 2, 7)").await;
    let session = session_over(&folder.path().join(""), "parquet").await;
    let sql = "SELECT heavy.src, next FROM e AS heavy,
        GRAPH_TABLE (g MATCH (a WHERE a.id = heavy.dst)->(b) COLUMNS (b.id AS next)) WHERE weight > 4";
    session.check(sql, &["1 3", "9 3"]).await;
    let plan = session.plan(sql).await;
    assert!(plan.contains("from=joins") && !plan.contains("file_type=parquet"), "{plan}");
    session.check(sql, &["1 3", "9 3"]).await;

    write(&file("b"), "(4, 1, 8)").await;
    for _ in 0..2 {
        session.check(sql, &["1 3", "9 3", "4 2"]).await;
    }
}
