//! What RelGo holds is reserved from DataFusion's pool, stays within its limit, and is given back.

use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use relgo_datafusion::SessionStateBuilderExt;

use super::{GRAPH, count, create_complete_graph, eventually, reserved};
use crate::session::{Session, builder, lines};

fn session_with_limit(bytes: usize) -> Session {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0).build_arc().unwrap();
    let mut session = Session::from_builder(builder().with_runtime_env(runtime).with_relgo());
    session.note(&format!("The memory limit is {bytes} bytes."));
    session
}

/// 100 vertices, and 1,000 edges from each to the next around a ring.
async fn create_thick_ring(session: &mut Session) {
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(100)").await;
    session.run("CREATE TABLE e AS SELECT value % 100 AS src, (value + 1) % 100 AS dst FROM range(100000)").await;
    session.run(GRAPH).await;
}

#[tokio::test]
async fn the_index_is_reserved_until_its_graph_is_dropped() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 100).await;
    assert_eq!(reserved(&session), 0);
    session.check(&count("(a)->(b)->(a)"), &["10000"]).await;
    assert!(reserved(&session) >= 10_000 * size_of::<u32>());
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn queries_and_rebuilds_leave_the_pool_level() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 30).await;
    let queries = [count("(a)->(b)->(c)->(a)"), count("ANY SHORTEST (a)->+(b)")];
    let mut level = None;
    for _ in 0..6 {
        session.run("UPDATE e SET dst = (dst + 1) % 30").await;
        session.check(&queries[0], &["27000"]).await;
        session.check(&queries[1], &["900"]).await;
        // Six snapshots would need several times what the first did.
        let first = *level.get_or_insert(reserved(&session));
        eventually("old snapshots are freed", || reserved(&session) < 2 * first).await;
    }
}

#[tokio::test]
async fn a_fixed_pattern_runs_as_joins_where_the_index_does_not_fit() {
    let mut session = session_with_limit(300 << 10);
    create_thick_ring(&mut session).await;
    session.run("SET datafusion.execution.target_partitions = 1").await;
    session.check(&count("(a)->(b)"), &["100000"]).await;

    let error =
        session.check_error(&count("ANY SHORTEST (a)-[r]-+(b) WHERE sum(r.src) >= 0"), &[]).await;
    assert!(matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)), "{error}");
    session.check(&count("(a)"), &["100"]).await;
}

#[tokio::test]
async fn plain_sql_runs_as_written_where_the_index_does_not_fit() {
    let mut session = session_with_limit(300 << 10);
    create_thick_ring(&mut session).await;
    session.run("SET datafusion.execution.target_partitions = 1").await;
    session.run("SET relgo.plan_seed = 1").await;
    let sql = "SELECT count(*) FROM v a JOIN e ON e.src = a.id";
    session.through_sql().check(sql, &["100000"]).await;
}

#[tokio::test]
async fn any_limit_gives_the_right_answer_or_a_resource_error() {
    let queries = [
        (count("(a)->(b)->(c)->(a)"), "8000"),
        (count("(a)-(b)-(c) WHERE a.id < c.id"), "14440"),
        (count("ALL SHORTEST (a)->{2,}(b)"), "8000"),
        (count("ANY CHEAPEST (a)-[r COST r.dst]->+(b)"), "400"),
    ];
    for bytes in [1, 2 << 10, 16 << 10, 128 << 10, 1 << 20, 64 << 20] {
        let mut session = session_with_limit(bytes);
        // A cross join needs memory, so these edges come from arithmetic.
        session.run("CREATE TABLE v AS SELECT value AS id FROM range(20)").await;
        session
            .run("CREATE TABLE e AS SELECT value / 20 AS src, value % 20 AS dst FROM range(400)")
            .await;
        session.run(GRAPH).await;
        for (sql, expected) in &queries {
            match session.try_answer(sql).await {
                Ok(answer) if lines(&answer.rows) == [*expected] => {}
                Ok(answer) => {
                    session.fail(sql, &format!("expected {expected}, got {:?}", answer.rows))
                }
                Err(error)
                    if bytes < 64 << 20
                        && matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => {}
                Err(error) => session.fail(sql, &error.to_string()),
            }
        }
        session.run("DROP PROPERTY GRAPH g").await;
        eventually("the pool is empty", || reserved(&session) == 0).await;
    }
}

#[tokio::test]
async fn an_unused_index_makes_room_for_another() {
    let definition = |name: &str| {
        GRAPH
            .replace("GRAPH g", &format!("GRAPH {name}"))
            .replace("(e SOURCE", &format!("({name} SOURCE"))
    };
    let reach = |name: &str| count("ANY SHORTEST (a)->+(b)").replace("(g ", &format!("({name} "));
    let edges = "SELECT value % 100 AS src, (value + 1) % 100 AS dst FROM range(20000)";

    let mut unlimited = Session::new();
    unlimited.run("CREATE TABLE v AS SELECT value AS id FROM range(100)").await;
    unlimited.run(&format!("CREATE TABLE ring AS {edges}")).await;
    unlimited.run(&definition("ring")).await;
    unlimited.check(&reach("ring"), &["10000"]).await;

    // There is room to build one index, with its buffers, but not to keep them all.
    let mut session = session_with_limit(10 * reserved(&unlimited));
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(100)").await;
    for number in 0..14 {
        let name = format!("ring{number}");
        session.run(&format!("CREATE TABLE {name} AS {edges}")).await;
        session.run(&definition(&name)).await;
        session.check(&reach(&name), &["10000"]).await;
    }
}

#[tokio::test]
async fn a_search_that_would_outgrow_the_pool_is_refused() {
    let mut session = session_with_limit(20 << 20);
    create_complete_graph(&mut session, 2).await;
    for pattern in
        ["ANY SHORTEST (a)->{1000000000}(b)", "ANY CHEAPEST (a)-[COST 1]->{1000000000}(b)"]
    {
        session.check_error(&count(pattern), &["the state of a path search"]).await;
    }
}
