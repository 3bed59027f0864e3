//! What a change makes RelGo read and write. A part that is built again is saved again, which shows.

use std::fs;

use futures::TryStreamExt;
use relgo_datafusion::SessionContextExt;

use super::{STORAGES, Site, Storage};
use crate::database::files_in;
use crate::scaling::files;
use crate::session::Session;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";
const FROM_TEN: &str =
    "FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 10)-[r]->(b) COLUMNS (b.id, r.w))";
/// No patch in these tests has so many bytes, and the references and the lists do.
const LARGE: u64 = 60_000;

/// 10,000 vertices with even keys, each with edges to the next two, and one edge to the key 11.
async fn ring(storage: Storage, is_saved: bool) -> Site {
    let mut site = Site::new(storage, is_saved).await;
    site.create("v", "SELECT nullif(value * 2, -1) AS id, 'n' AS name FROM range(10000)").await;
    site.create("e", "SELECT value / 2 * 2 AS src, (value / 2 + 1 + value % 2) * 2 % 20000 AS dst, value AS w FROM range(20000)").await;
    site.insert("e", "SELECT 10 AS src, 11 AS dst, -1 AS w").await;
    site.define(GRAPH).await;
    site.session.check(FROM_TEN, &["12 10", "14 11"]).await;
    site
}

impl Site {
    /// Checks [`FROM_TEN`], and that it saves nothing large but for a column that is in `rewritten`.
    async fn check_patched(&self, expected: &[&str], rewritten: &str) {
        let before = files(self.folder.path());
        self.session.check(FROM_TEN, expected).await;
        for (path, time) in files(self.folder.path()) {
            let manifest = fs::read_to_string(path.with_extension("json")).unwrap();
            let is_excused = manifest.contains(&format!(r#"[\"{rewritten}\"] as"#));
            let is_small = path.metadata().unwrap().len() < LARGE;
            assert!(
                before.get(&path) == Some(&time) || is_small || is_excused,
                "{:?} {expected:?}: {manifest}",
                self.storage
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn added_rows_are_patched_in_by_this_process_and_by_later_ones() {
    for (storage, restarts) in STORAGES
        .into_iter()
        .zip([false; 3])
        .chain([(Storage::Folders, true), (Storage::Database, true)])
    {
        let mut site = ring(storage, true).await;
        for (table, rows, expected) in [
            ("e", "SELECT 10 AS src, 500 AS dst, 7 AS w", &["12 10", "14 11", "500 7"][..]),
            ("v", "SELECT 11 AS id, 'late' AS name", &["11 -1", "12 10", "14 11", "500 7"]),
            (
                "e",
                "SELECT 10 AS src, 11 AS dst, 8 AS w",
                &["11 -1", "11 8", "12 10", "14 11", "500 7"],
            ),
        ] {
            site.insert(table, rows).await;
            for _ in 0..2 {
                if restarts {
                    site.restart().await;
                }
                site.check_patched(expected, "").await;
            }
        }
    }
}

#[tokio::test]
async fn updates_and_deletions_in_memory_keep_the_lists() {
    let mut site = ring(Storage::Memory, true).await;
    for (change, expected, rewritten) in [
        ("UPDATE v SET name = 'other'", &["12 10", "14 11"][..], ""),
        ("UPDATE e SET w = 0 WHERE w = 10", &["12 0", "14 11"], "w"),
        ("UPDATE e SET dst = 600 WHERE w = 11", &["12 0", "600 11"], ""),
        ("DELETE FROM e WHERE w = 0", &["600 11"], ""),
    ] {
        site.session.run(change).await;
        site.check_patched(expected, rewritten).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_removed_file_and_a_rewritten_vertex_table_keep_the_lists() {
    let mut site = ring(Storage::Folders, true).await;
    let before = site.files_of("e");
    site.insert("e", "SELECT 10 AS src, 500 AS dst, 7 AS w").await;
    site.check_patched(&["12 10", "14 11", "500 7"], "").await;
    site.files_of("e")
        .into_iter()
        .filter(|file| !before.contains(file))
        .for_each(|file| fs::remove_file(file).unwrap());
    site.check_patched(&["12 10", "14 11"], "").await;

    let mut site = ring(Storage::Database, true).await;
    site.session.run("UPDATE v SET name = 'other' WHERE id = 12").await;
    site.check_patched(&["12 10", "14 11"], "id").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn only_the_new_files_of_a_delta_table_are_read() {
    let mut site = ring(Storage::Database, true).await;
    let old = files_in(&site.folder.path().join("tables"));
    site.insert("v", "SELECT 11, 'late'").await;
    site.insert("e", "SELECT 10, 500, 7").await;
    old.iter()
        .filter(|file| file.extension().is_some_and(|kind| kind == "parquet"))
        .for_each(|file| fs::write(file, "").unwrap());
    site.restart().await;
    site.session.check(FROM_TEN, &["11 -1", "12 10", "14 11", "500 7"]).await;
}

#[tokio::test]
async fn a_table_that_grows_leaves_the_lists_of_the_tables_after_it() {
    let mut site = ring(Storage::Memory, true).await;
    site.create("later", "SELECT src, dst + 100 AS dst, w + 100 AS w FROM e").await;
    site.define("ALTER PROPERTY GRAPH g ADD EDGE TABLES (later SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)").await;
    site.session.check(FROM_TEN, &["12 10", "14 11", "112 110", "114 111"]).await;
    site.insert("e", "SELECT 40, 500, 7").await;
    site.check_patched(&["12 10", "14 11", "112 110", "114 111"], "").await;
}

#[tokio::test]
async fn a_running_query_keeps_its_versions() {
    let mut site = ring(Storage::Memory, false).await;
    site.insert("e", "SELECT 10, 500, 7").await;
    let all = "FROM GRAPH_TABLE (g MATCH (a)-[r]->(b) COLUMNS (b.name, r.w))";
    site.session.run("SET datafusion.execution.batch_size = 100").await;
    let expected = site.session.lines(all).await;
    let mut running = site.session.ctx.pgq(all).await.unwrap().execute_stream().await.unwrap();
    let (first, schema) = (running.try_next().await.unwrap().unwrap(), running.schema());
    for change in [
        "INSERT INTO v VALUES (11, 'late')",
        "INSERT INTO e VALUES (2, 4, 6)",
        "DELETE FROM e WHERE w > 19990",
        "UPDATE v SET name = 'x'",
    ] {
        site.session.run_all(&[change, all]).await;
    }
    let batches = futures::StreamExt::chain(futures::stream::iter([Ok(first)]), running);
    let stream = datafusion::physical_plan::stream::RecordBatchStreamAdapter::new(schema, batches);
    assert_eq!(
        crate::session::lines(&crate::session::drain(Box::pin(stream)).await.unwrap().rows),
        expected
    );
}

#[tokio::test]
async fn a_key_that_arrives_twice_is_refused_until_it_goes() {
    let mut site = ring(Storage::Memory, false).await;
    for (rows, problem) in
        [("(12, 'bad')", "(12)"), ("(13, 'bad'), (13, 'bad')", "(13)"), ("(NULL, 'bad')", "NULL")]
    {
        site.session.run(&format!("INSERT INTO v VALUES {rows}")).await;
        site.session.check_error(FROM_TEN, &["key (id)", problem]).await;
        site.session.run("DELETE FROM v WHERE name = 'bad'").await;
        site.session.check(FROM_TEN, &["12 10", "14 11"]).await;
    }
}

#[tokio::test]
async fn a_table_whose_changes_cannot_be_seen_leaves_the_others_their_index() {
    let mut site = ring(Storage::Memory, true).await;
    site.session.run_all(&[
        "CREATE TABLE log (src BIGINT, dst BIGINT, at TIMESTAMP) AS VALUES (12, 40, '2001-01-01'), (12, 42, '2201-01-01')",
        "CREATE VIEW past AS SELECT src, dst FROM log WHERE at < now()",
        "ALTER PROPERTY GRAPH g ADD EDGE TABLES (past SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)",
    ]).await;
    let query = "FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 12)->(b) COLUMNS (b.id))";
    let plan = site.session.plan(query).await;
    assert!(
        plan.contains("ScanGraphTableExec") && plan.contains("\"past\" cannot be seen"),
        "{plan}"
    );
    site.session.check(query, &["14", "16", "40"]).await;
    let large = |site: &Site| {
        files(site.folder.path())
            .into_iter()
            .filter(|(path, _)| path.metadata().unwrap().len() > LARGE)
            .collect::<Vec<_>>()
    };
    let before = large(&site);
    site.session.run("INSERT INTO log VALUES (12, 44, '2002-01-01')").await;
    site.session.check(query, &["14", "16", "40", "44"]).await;
    assert_eq!(large(&site), before);
}

#[tokio::test]
async fn added_vertices_are_put_in_key_order_for_a_query_that_compares_keys() {
    let mut session = Session::new();
    session.run_all(&[
        "CREATE TABLE v AS SELECT value * 2 AS id FROM range(100)",
        "CREATE TABLE e AS SELECT a.value AS src, b.value AS dst FROM range(8) a, range(8) b WHERE a.value < b.value",
        GRAPH,
    ]).await;
    let triangles = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-(b)-(c)-(a) WHERE a.id < b.id AND b.id < c.id COLUMNS (a.id))";
    session.check(triangles, &["4"]).await;
    session.run("INSERT INTO v VALUES (3)").await;
    let plan = session.plan(triangles).await;
    session.check(triangles, &["10"]).await;
    session.run("REFRESH PROPERTY GRAPH g").await;
    assert_eq!(session.plan(triangles).await, plan);
}
