//! An index that is larger than the memory limit is built on disk, mapped, and verified as it is read.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use object_store::memory::InMemory;
use relgo_datafusion::SessionStateBuilderExt;
use tempfile::TempDir;

use super::{GRAPH, Journey, declare_parquet, files, saving_in};
use crate::session::{Session, builder};

/// The lists of the graph take 6.4 MB, its references 3.2 MB, and the columns of its edges more than 15 MB.
const LIMIT: usize = 4 << 20;
const LOOK_UP: &str =
    "FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 7)->(b)-[r]->(c) COLUMNS (c.name, r.w, r.note))";
const REACHED: &str = "SELECT count(*), sum(hops) FROM GRAPH_TABLE (g MATCH p = ANY SHORTEST (a WHERE a.id = 7)->*(b) COLUMNS (path_length(p) AS hops))";
const SCAN: &str = "SELECT count(*), sum(id), max(note) FROM GRAPH_TABLE (g MATCH (a)-[r WHERE r.w % 3 = 0]->(b) COLUMNS (b.id, r.note))";
const QUERIES: [&str; 7] = [
    "SELECT count(DISTINCT c), max(rank) FROM GRAPH_TABLE (g MATCH (a) COLUMNS (community(a) OVER (->) AS c, pagerank(a, weight => r.w) OVER (-[r]->) AS rank))",
    LOOK_UP,
    REACHED,
    SCAN,
    "SELECT count(DISTINCT c), max(core) FROM GRAPH_TABLE (g MATCH (a) COLUMNS (component(a) OVER (->) AS c, core_number(a) OVER (->) AS core))",
    "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a WHERE a.id < 40)-(b)-(c) COLUMNS (c.id))",
    "FROM GRAPH_TABLE (g MATCH ANY CHEAPEST (a WHERE a.id = 7)-[r COST r.w]->+(b WHERE b.id = 99) COLUMNS (sum(r.w) AS total))",
];

/// 10,000 vertices out of key order, and 400,000 edges, of which one in five leads to a hub.
async fn write_graph() -> TempDir {
    let (data, session) = (TempDir::new().unwrap(), Session::new());
    let v = "SELECT value * 7 % 10000 AS id, 'vertex number ' || value AS name FROM range(10000)";
    let e = "SELECT value * 7919 % 10000 AS src, CASE WHEN value % 5 = 0 THEN 3 ELSE value * 104729 / 7 % 10000 END AS dst,
      value % 97 + 1 AS w, 'the edge with number ' || value AS note FROM range(400000)";
    for (name, rows) in [("v", v), ("e", e)] {
        session
            .answer(&format!("COPY ({rows}) TO '{}/{name}.parquet'", data.path().display()))
            .await;
    }
    data
}

async fn session_over(data: &TempDir, limit: Option<usize>) -> Session {
    let runtime = limit.map_or_else(RuntimeEnvBuilder::new, |bytes| {
        RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0)
    });
    let mut session = Session::from_builder(
        builder().with_runtime_env(runtime.build_arc().unwrap()).with_relgo(),
    );
    declare_parquet(&mut session, data.path()).await;
    session
}

/// The Arrow file whose definition starts with `words`.
fn file_of(index: &Path, words: &str) -> PathBuf {
    let is_it = |path: &PathBuf| {
        fs::read_to_string(path)
            .is_ok_and(|text| text.contains(&format!("\"definition\": \"{words}")))
    };
    files(index)
        .into_keys()
        .filter(|path| path.extension().unwrap() == "json")
        .find(is_it)
        .unwrap()
        .with_extension("arrow")
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn patterns_paths_and_algorithms_run_on_an_index_that_does_not_fit() {
    let (data, index) = (write_graph().await, TempDir::new().unwrap());
    let in_memory = session_over(&data, None).await;
    session_over(&data, Some(LIMIT))
        .await
        .check_error(REACHED, &["memory_limit", "relgo.index_location"])
        .await;
    let mut expected = Vec::new();
    for query in QUERIES {
        expected.push(in_memory.lines(query).await);
    }
    // The first builds the index, the second opens it, and the third has a session with no tables do that.
    for journey in [None, None, Some(Journey::PhysicalAlone)] {
        let mut session = saving_in(session_over(&data, Some(LIMIT)).await, index.path());
        for (query, expected) in QUERIES.iter().zip(&expected) {
            assert!(!session.plan(query).await.contains("plain joins"), "{query}");
            session.journey = journey;
            assert_eq!(session.lines(query).await, *expected, "{query}");
        }
        assert!(session.ctx.runtime_env().memory_pool.reserved() < LIMIT / 2);
    }
    assert!(
        files(index.path())
            .keys()
            .all(|path| ["json", "arrow"].contains(&path.extension().unwrap().to_str().unwrap()))
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn implied_vertices_and_text_keys_are_indexed_on_disk() {
    let (data, index) = (write_graph().await, TempDir::new().unwrap());
    let mut answers = Vec::new();
    for limit in [None, Some(LIMIT)] {
        let mut session = session_over(&data, limit).await;
        if limit.is_some() {
            session = saving_in(session, index.path());
        }
        session
            .run("CREATE VIEW named AS SELECT 'v' || src AS src, 'v' || dst AS dst FROM e")
            .await;
        session.run("CREATE OR REPLACE PROPERTY GRAPH g EDGE TABLES (named SOURCE KEY (src) DESTINATION KEY (dst))").await;
        answers.push(session.lines(&REACHED.replace('7', "'v7'")).await);
    }
    assert_eq!(answers[0], answers[1]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_damaged_block_is_found_when_it_is_first_read() {
    let (data, index) = (write_graph().await, TempDir::new().unwrap());
    let open = async || saving_in(session_over(&data, None).await, index.path());
    let first = open().await;
    let (scanned, reached) = (first.lines(SCAN).await, first.lines(REACHED).await);
    let one_edge = "FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 0)-[r]->(b) COLUMNS (r.note)) ORDER BY 1 LIMIT 1";
    let note = first.lines(one_edge).await;
    drop(first);
    for (words, place, query, expected) in
        [("lists", 0.15, REACHED, &reached), ("the largest", 0.9, SCAN, &scanned)]
    {
        let path = match words {
            "lists" => file_of(index.path(), words),
            _ => files(index.path())
                .into_keys()
                .max_by_key(|path| path.metadata().unwrap().len())
                .unwrap(),
        };
        let whole = fs::read(&path).unwrap();
        let (mut damaged, start) = (whole.clone(), (whole.len() as f64 * place) as usize);
        damaged[start..start + 64].fill(0x7f);
        fs::write(&path, &damaged).unwrap();
        let session = open().await;
        // A look-up elsewhere does not read that block.
        if words == "lists" {
            session
                .answer("FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 0)->(b) COLUMNS (b.id))")
                .await;
            assert!(fs::read(&path).unwrap() == damaged);
        }
        assert_eq!(session.lines(query).await, *expected);
        assert!(fs::read(&path).unwrap() == whole, "{words}");
        assert_eq!(session.lines(one_edge).await, note);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn parts_in_an_object_store_are_cached_up_to_a_size() {
    let (data, cache, store) =
        (write_graph().await, TempDir::new().unwrap(), Arc::new(InMemory::new()));
    let cached = || crate::database::files_in(cache.path());
    let open = async |limit: usize, megabytes: u64| {
        let mut session = session_over(&data, Some(limit)).await;
        session.ctx.register_object_store(&"memory://bucket".parse().unwrap(), store.clone());
        session.run("SET relgo.index_location = 'memory://bucket/graphs'").await;
        session.run(&format!("SET relgo.index_cache = '{}'", cache.path().display())).await;
        session.run(&format!("SET relgo.index_cache_mb = {megabytes}")).await;
        session
    };
    let in_memory = session_over(&data, None).await;
    let (reached, looked_up) = (in_memory.lines(REACHED).await, in_memory.lines(LOOK_UP).await);
    assert_eq!(open(2 * LIMIT, 100).await.lines(REACHED).await, reached);
    let [lists] = &cached()[..] else { panic!("{:?}", cached()) };

    // A copy that is damaged or gone is fetched again.
    let whole = fs::read(lists).unwrap();
    for damaged in [vec![0; whole.len()], Vec::new()] {
        fs::write(lists, damaged).unwrap();
        assert_eq!(open(2 * LIMIT, 100).await.lines(REACHED).await, reached);
        assert!(fs::read(lists).unwrap() == whole);
    }
    assert_eq!(open(4 * LIMIT, 20).await.lines(LOOK_UP).await, looked_up);
    assert!(
        (1..=20 << 20)
            .contains(&cached().iter().map(|file| file.metadata().unwrap().len()).sum::<u64>())
    );
    cached().iter().for_each(|file| fs::remove_file(file).unwrap());
    open(LIMIT, 1).await.check_error(REACHED, &["relgo.index_cache_mb"]).await;
}

/// A limit on the size of files makes writes fail as a full disk does.
#[cfg(unix)]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_disk_with_no_room_is_a_clear_error() {
    let (data, index) = (write_graph().await, TempDir::new().unwrap());
    let script =
        format!("SET relgo.index_location = '{}'; {GRAPH}; {REACHED}", index.path().display());
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", r#"trap '' XFSZ; ulimit -f 1000; exec "$0" -m 4m --data "$1" -c "$2""#]);
    let output = shell.arg(crate::cli::binary()).arg(data.path()).arg(script).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{said}");
    assert!(
        said.contains("does not fit in memory") && said.contains("relgo-index cannot be written"),
        "{said}"
    );
}
