//! An algorithm that cannot finish says why, or stops when it is told to.

use std::time::{Duration, Instant};

use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use relgo_datafusion::SessionStateBuilderExt;

use super::{Edge, create_chain, create_graph};
use crate::embedding::eventually;
use crate::session::{Session, builder};

const VERTICES: usize = 100_000;

fn greatest(call: &str) -> String {
    format!("SELECT max(x) FROM GRAPH_TABLE (g MATCH (n) COLUMNS ({call} AS x))")
}

fn reserved(session: &Session) -> usize {
    session.ctx.runtime_env().memory_pool.reserved()
}

#[tokio::test]
async fn state_that_outgrows_the_pool_is_refused() {
    // There is room for the index, and not for the 64 bytes that this search takes for each vertex.
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(65 * VERTICES, 1.0);
    let runtime = runtime.build_arc().unwrap();
    let mut session = Session::from_builder(builder().with_runtime_env(runtime).with_relgo());
    create_graph(&mut session, &Vec::from_iter(0..VERTICES), &[(0, 1, 1.0)]).await;
    let sql = greatest("strong_component(n) OVER (-[]->)");
    let error = session.check_error(&sql, &["the search for strong components"]).await;
    assert!(matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)), "{error}");

    session.check(&greatest("component(n) OVER (-[]->)"), &["99998"]).await;
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn dropping_a_query_stops_its_algorithm() {
    let mut session = Session::new();
    create_chain(&mut session, VERTICES).await;
    session.check(&greatest("component(n) OVER (-[]->)"), &["0"]).await;
    let idle = reserved(&session);
    // Each would take minutes. The memory that it has reserved shows whether it runs.
    for call in [
        "pagerank(n, iterations => 1000000) OVER (-[]->)",
        "label_propagation(n, iterations => 1000000) OVER (-[]->)",
        "harmonic(n) OVER (-[]->)",
        "betweenness(n) OVER (-[]->)",
        "betweenness(n, weight => r.w) OVER (-[r]->)",
    ] {
        let (sql, is_busy) = (greatest(call), || reserved(&session) > idle + 25 * VERTICES);
        tokio::select! {
            outcome = session.try_answer(&sql) => panic!("{call} ended: {outcome:?}"),
            () = eventually("the algorithm runs", is_busy) => {}
        }
        let dropped = Instant::now();
        eventually("the algorithm has stopped", || reserved(&session) < idle + 18 * VERTICES).await;
        // Far more than it needs, so that a busy machine does not fail the test.
        assert!(dropped.elapsed() < Duration::from_secs(3), "{call} stopped late");
    }
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn more_shortest_paths_than_a_float_holds_are_an_error() {
    // Layers of two vertices, each of which doubles the paths.
    let (mut session, ids) = (Session::new(), Vec::from_iter(0..2_060_usize));
    let onward = |from: usize| [2, 3].map(|step| (from, from / 2 * 2 + step, 1.0));
    let edges: Vec<Edge> = (0..ids.len() - 2).flat_map(onward).collect();
    create_graph(&mut session, &ids, &edges).await;
    let sql = greatest("betweenness(n) OVER (-[]->)");
    session.check_error(&sql, &["betweenness", "more shortest paths than a float"]).await;
}

#[tokio::test]
async fn too_many_edges_for_communities_are_an_error() {
    let mut session = Session::new();
    create_graph(&mut session, &[0], &[(0, 0, 1.0); 500]).await;
    let sql = greatest(&format!("community(n) OVER ((){})", "-[]->()".repeat(6)));
    session.check_error(&sql, &["community", "15625000000000000 edges", "2^48"]).await;
}

#[tokio::test]
async fn a_volatile_condition_on_an_end_is_an_error() {
    let mut session = Session::new();
    create_chain(&mut session, 1_000).await;
    let over = "(a WHERE a.id * random() < a.id / 2)-[]->(b WHERE b.id * random() < b.id / 2)";
    let sql = greatest(&format!("component(n) OVER ({over})"));
    session.check_error(&sql, &["component", "the same result each time"]).await;
}

#[tokio::test]
async fn calls_nest_no_deeper_than_other_patterns() {
    let mut session = Session::new();
    create_chain(&mut session, 2).await;
    let around =
        |call: String, _: usize| format!("component(n) OVER (-[]->(n WHERE {call} = 0)-[]->)");
    let call = (0..16).fold("component(n) OVER (-[]->)".to_string(), around);
    session.check_error(&greatest(&call), &["nest deeper than the limit of 16"]).await;
}
