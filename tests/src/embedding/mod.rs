//! What a host may rely on when RelGo runs inside its process.

mod analyzer_rules;
mod async_functions;
mod cancellation;
mod changes;
mod column_sizes;
mod concurrency;
mod definitions;
mod executions;
mod faults;
mod files;
mod freshness;
mod host;
mod kept_plans;
mod language;
mod limits;
mod memory;
mod probe;
mod scale;
mod store_faults;
mod uploads;
mod versions;

use std::time::Duration;

use crate::session::Session;

/// The graph of most tests here, over the tables `v (id, ...)` and `e (src, dst, ...)`.
const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

const EDGES: &str =
    "SELECT * FROM GRAPH_TABLE (g MATCH (a)-[:e]->(b) COLUMNS (a.id AS a, b.id AS b))";

/// Counts the matches of a pattern that has a vertex `a`.
fn count(pattern: &str) -> String {
    format!("SELECT count(*) FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS (a.id))")
}

/// Makes `g` the chain 1, 2, 3 beside the lone vertex 4.
async fn create_chain(session: &mut Session) {
    session
        .run_all(&[
            "CREATE TABLE v (id BIGINT, name VARCHAR) AS VALUES (1, 'ada'), (2, 'bo'), (3, 'cy'), (4, 'di')",
            "CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (1, 2), (2, 3)",
            GRAPH,
        ])
        .await;
}

/// Makes `g` a graph with an edge from each of its vertices to each, itself included.
async fn create_complete_graph(session: &mut Session, vertices: usize) {
    session.run(&format!("CREATE TABLE v AS SELECT value AS id FROM range({vertices})")).await;
    session.run("CREATE TABLE e AS SELECT a.id AS src, b.id AS dst FROM v a, v b").await;
    session.run(GRAPH).await;
}

/// The bytes reserved from the session's memory pool.
fn reserved(session: &Session) -> usize {
    session.ctx.runtime_env().memory_pool.reserved()
}

/// Waits for something that other tasks bring about, such as freeing what a dropped query held.
pub async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    for _ in 0..6_000 {
        if holds() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    panic!("it never came true that {what}");
}
