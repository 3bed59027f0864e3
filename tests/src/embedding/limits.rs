//! Input past a stated limit is refused, and input just inside it is answered.

use super::{EDGES, GRAPH, count};
use crate::session::Session;

/// One vertex with a self loop, which matches any connected pattern once.
async fn one_loop() -> Session {
    let mut session = Session::new();
    session.run("CREATE TABLE v (id BIGINT) AS VALUES (1)").await;
    session.run("CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (1, 1)").await;
    session.run(GRAPH).await;
    session
}

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    format!("{}{inner}{}", open.repeat(depth), close.repeat(depth))
}

#[tokio::test]
async fn input_past_a_limit_is_refused() {
    let session = one_loop().await;
    for pattern in [
        format!("(a){}", "->()".repeat(128)),
        format!("(a){}", "->(a)".repeat(129)),
        format!("(a){}", "->()".repeat(100_000)),
        format!("(a){}", ", ()".repeat(10_000)),
        nested("(", "(a)->(b)", ")", 60),
        nested("(", "(a)->(b)", ")", 10_000),
        format!("(a:{})", nested("(", "v", ")", 10_000)),
        format!("(a:{})", nested("! ", "v", "", 10_000)),
        "(a)->{1,1000000001}(b)".to_string(),
        "(a)->{1,99999999999999999999}(b)".to_string(),
        format!("(a WHERE '{}' = '')", "x".repeat(4 << 20)),
    ] {
        session.check_error(&count(&pattern), &["limit"]).await;
    }
    session.check(EDGES, &["1 1"]).await;
}

#[tokio::test]
async fn deep_expressions_overflow_no_stack() {
    let session = one_loop().await;
    let subquery = "(SELECT count(*) FROM GRAPH_TABLE (g MATCH (a) WHERE a.id = ";
    for condition in [
        nested("(", "a.id = 1", ")", 10_000),
        nested("NOT ", "a.id = 1", "", 10_000),
        format!("a.id = {}", nested(subquery, "1", " COLUMNS (a.id)))", 1_000)),
    ] {
        session.check_error(&count(&format!("(a WHERE {condition})")), &[]).await;
    }
    session.check_error(&format!("SELECT {}1", "1 + ".repeat(20_000)), &["limit"]).await;
    // A long chain of operators is deep as a tree, though it is flat as text.
    let labels = count(&format!("(a:v{})", "|v".repeat(50_000)));
    match session.try_answer(&labels).await {
        Ok(answer) => assert_eq!(answer.rows, [["1"]]),
        Err(error) => assert!(error.to_string().contains("limit"), "{error}"),
    }
}

#[tokio::test]
async fn statements_within_statements_overflow_no_stack() {
    let session = one_loop().await;
    for head in ["EXPLAIN ", "EXPLAIN ANALYZE ", "DESCRIBE ", "PREPARE p AS ", "WHILE true "] {
        for (before, depth) in [("", 60), ("", 4_000), ("SELECT 1; ", 4_000)] {
            session.check_error(&format!("{before}{}SELECT 1", head.repeat(depth)), &[]).await;
        }
    }
    session.check(EDGES, &["1 1"]).await;
}

#[tokio::test]
async fn input_inside_the_limits_is_answered() {
    let session = one_loop().await;
    for pattern in [
        format!("(a){}", "->()".repeat(127)),
        format!("(a){}", "->(a)".repeat(128)),
        nested("(", "(a)->(b)", ")", 40),
        "ANY SHORTEST (a)->{1,1000000000}(b)".to_string(),
        "TRAIL (a)->{1,1000000000}(b)".to_string(),
    ] {
        session.check(&count(&pattern), &["1"]).await;
    }
}

#[tokio::test]
async fn the_longest_pattern_runs_as_joins() {
    let mut session = one_loop().await;
    let chain = |edges: usize| count(&format!("(a){}", "->()".repeat(edges)));
    session.run("SET relgo.strategy = 'agnostic'").await;
    session.check(&chain(127), &["1"]).await;
    session.check(&chain(64), &["1"]).await;
    session.run("SET relgo.graph_index = false").await;
    session.check_error(&chain(65), &["limit of 64 edges", "relgo.graph_index"]).await;
    let measured = session.lines(&format!("EXPLAIN ANALYZE {}", chain(64))).await.concat();
    assert_eq!(measured.matches("HashJoinExec").count(), 128);
}

#[tokio::test]
async fn a_table_is_bound_at_any_depth_of_an_expression() {
    let session = one_loop().await;
    for links in 20..40 {
        let condition = format!("missing{}", " IN (SELECT id FROM v)".repeat(links));
        let query = format!("FROM GRAPH_TABLE (g MATCH (a) WHERE {condition} COLUMNS (a.id))");
        session.check_error(&query, &["missing"]).await;
    }
}
