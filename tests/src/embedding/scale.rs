//! Queries whose cost must follow the size of their input or answer, and not the number of their matches.

use relgo_datafusion::SessionContextExt;

use super::{GRAPH, count, create_complete_graph};
use crate::random::value::join;
use crate::session::Session;

#[tokio::test]
async fn counts_are_exact_up_to_the_largest_bigint_and_an_error_beyond() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 100).await;
    let chain = |hops: usize| count(&format!("(a){}", "->()".repeat(hops)));
    session.check(&chain(4), &["10000000000"]).await;
    session.check(&chain(8), &["1000000000000000000"]).await;
    // Between 2^63 and 2^64, which an unsigned count would hold.
    let star = format!("(a WHERE a.id < 10){}", ", (a)->()".repeat(9));
    for sql in [count(&star), chain(9), chain(30)] {
        session.check_error(&sql, &[]).await;
    }
    // The counts overflow only on branches that lead to no match.
    let dead_end = format!("(a WHERE a.id * 2 = 1){}", "->()".repeat(12));
    session.check(&count(&dead_end), &["0"]).await;
}

#[tokio::test]
async fn duplicates_that_do_not_matter_are_not_enumerated() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 100).await;
    let matches = format!("GRAPH_TABLE (g MATCH (a){}->(z) COLUMNS (z.id))", "->()".repeat(12));
    session.check(&format!("SELECT count(DISTINCT id), max(id) FROM {matches}"), &["100 99"]).await;
    let walks = "GRAPH_TABLE (g MATCH (a {id: 0})->{1,12}(z) COLUMNS (z.id))";
    let united = format!("SELECT count(*) FROM (SELECT id + 1 FROM {walks} UNION SELECT 0)");
    session.check(&united, &["101"]).await;
}

#[tokio::test]
async fn scattered_references_to_sparse_keys_find_their_vertices() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT (value * 617 % 3000) * 7 AS id FROM range(3000)").await;
    // Every third destination is no key.
    let ends = "(value * 1237 % 3000) * 7 AS src, (value * 811 % 3000) * 7 + value % 3 / 2 AS dst";
    session.run(&format!("CREATE TABLE e AS SELECT {ends} FROM range(3000)")).await;
    session.run(GRAPH).await;
    session.check(&count("(a)-[r]->(b) WHERE a.id = r.src AND b.id = r.dst"), &["2000"]).await;
    session.check(&count("(a)->(b)"), &["2000"]).await;
}

#[tokio::test]
async fn no_acyclic_way_back_to_the_start_is_sought() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 30).await;
    session.check(&count("SHORTEST 2 ACYCLIC (a {id: 0})->+(z)"), &["58"]).await;
    session.check(&count("ANY SHORTEST ACYCLIC (a {id: 0})->{2,}(z)"), &["29"]).await;
}

#[tokio::test]
async fn limit_stops_a_search_of_astronomically_many_paths() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 60).await;
    for pattern in [
        format!("(a){}->(z)", "->()".repeat(10)),
        "(a)->{12}(z)".to_string(),
        "(a)-{1,1000}(z)".to_string(),
        "TRAIL (a)->+(z)".to_string(),
        "ACYCLIC (a {id: 0})->{20,}(z)".to_string(),
        "ALL SHORTEST (a)->{12,}(z)".to_string(),
    ] {
        let sql = format!(
            "SELECT * FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS (a.id AS a, z.id AS z)) LIMIT 10"
        );
        assert_eq!(session.answer(&sql).await.rows.len(), 10, "{sql}");
    }
}

#[tokio::test]
async fn a_long_chain_overflows_no_stack() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(50001)").await;
    session.run("CREATE TABLE e AS SELECT value AS src, value + 1 AS dst FROM range(50000)").await;
    session.run(GRAPH).await;
    for prefix in ["ANY SHORTEST", "ALL SHORTEST", "SHORTEST 2", "ANY CHEAPEST", "TRAIL", "ACYCLIC"]
    {
        let sql = format!(
            "SELECT * FROM GRAPH_TABLE (g MATCH p = {prefix} (a {{id: 0}})-[r]->+(z {{id: 50000}})
               COLUMNS (path_length(p) AS hops, max(r.dst) AS far))"
        );
        session.check(&sql, &["50000 50000"]).await;
    }
    session.check(&count("ANY (a {id: 0})->*(z)"), &["50001"]).await;
}

#[tokio::test]
async fn a_hub_is_expanded_in_batches() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(50001)").await;
    session.run("CREATE TABLE e AS SELECT 0 AS src, value + 1 AS dst FROM range(50000)").await;
    session.run(GRAPH).await;
    let sql = "SELECT * FROM GRAPH_TABLE (g MATCH (a {id: 0})->(b) COLUMNS (b.id))";
    let frame = session.ctx.pgq(sql).await.unwrap();
    let sizes: Vec<usize> =
        frame.collect().await.unwrap().iter().map(|batch| batch.num_rows()).collect();
    assert_eq!(sizes.iter().sum::<usize>(), 50_000);
    assert!(sizes.iter().all(|&rows| rows <= 8192), "{sizes:?}");
    session.check(&count("(a)<-(hub)->(b)"), &["2500000000"]).await;
}

#[tokio::test]
async fn many_edge_tables_do_not_multiply_the_plans() {
    let mut session = Session::new();
    session.run("CREATE TABLE v (id BIGINT) AS VALUES (1), (2)").await;
    session.run("CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (1, 2), (2, 1)").await;
    let tables = (0..100).map(|n| {
        format!("e AS e{n} SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v")
    });
    let tables = join(tables, ", ");
    session
        .run(&format!("CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)) EDGE TABLES ({tables})"))
        .await;
    session.check(&count("(a)-[:e7]->()-[:e99]->()"), &["2"]).await;
    session.check(&count("(a)->()->()->()"), &["2000000"]).await;
}
