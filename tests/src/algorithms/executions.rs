//! An algorithm runs once for each execution of its query, on the rows of that moment.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use relgo_datafusion::SessionContextExt;

use super::{GRAPH, create_chain};
use crate::scaling::Journey;
use crate::session::{Session, drain, lines};

/// The chain 0, 1, 2, 3, with the count of the rows that the function `seen(x)` has passed on.
async fn counting_session() -> (Session, Arc<AtomicUsize>) {
    let (mut session, rows) = (Session::new(), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&rows);
    let seen = move |arguments: &[ColumnarValue]| -> Result<ColumnarValue> {
        if let ColumnarValue::Array(array) = &arguments[0] {
            counter.fetch_add(array.len(), Ordering::Relaxed);
        }
        Ok(arguments[0].clone())
    };
    let (takes, gives) = (vec![DataType::Float64], DataType::Float64);
    session.ctx.register_udf(create_udf(
        "seen",
        takes,
        gives,
        Volatility::Immutable,
        Arc::new(seen),
    ));
    create_chain(&mut session, 4).await;
    (session, rows)
}

/// A call for `vertex` whose weights are counted. Its edge variable is `edge`.
fn rank(vertex: &str, edge: &str, damping: &str) -> String {
    let options = format!("weight => seen({edge}.w), damping => {damping}, iterations => 1");
    format!("pagerank({vertex}, {options}) OVER (-[{edge}]->)")
}

fn ranks(vertex: &str, edge: &str, damping: &str) -> String {
    let call = rank(vertex, edge, damping);
    format!("GRAPH_TABLE (g MATCH ({vertex}) COLUMNS ({vertex}.id, {call} AS score))")
}

fn in_one_match(first: &str, second: &str) -> String {
    let (a, b) = (rank("a", "r", first), rank("b", "s", second));
    format!("SELECT * FROM GRAPH_TABLE (g MATCH (a {{id: 1}})->(b) COLUMNS ({a} AS x, {b} AS y))")
}

fn in_two_matches(first: &str, second: &str) -> String {
    let (a, b) = (ranks("a", "r", first), ranks("b", "s", second));
    format!("SELECT score FROM {a} WHERE id = 1 UNION ALL SELECT score FROM {b} WHERE id = 2")
}

fn joined(first: &str, second: &str) -> String {
    let (a, b) = (ranks("a", "r", first), ranks("b", "s", second));
    format!("SELECT x.score, y.score FROM {a} x JOIN {b} y ON x.id = y.id WHERE x.id = 1")
}

#[tokio::test]
async fn equal_calls_run_once_and_others_are_kept_apart() {
    let (mut session, seen) = counting_session().await;
    for is_on_index in [true, false] {
        session.run(&format!("SET relgo.algorithms_on_index = {is_on_index}")).await;
        session.answer(&format!("SELECT * FROM {}", ranks("a", "r", "0.4"))).await;
        let once = seen.swap(0, Ordering::Relaxed);
        assert!(once > 0);
        // After one round, each vertex but the first has 1/4 + damping / 16.
        let cases: [(String, &[&str], usize); 6] = [
            (in_one_match("0.4", "0.4"), &["0.2750 0.2750"], 1),
            (in_one_match("0.4", "0.8"), &["0.2750 0.3000"], 2),
            (in_two_matches("0.4", "0.4"), &["0.2750", "0.2750"], 1),
            (in_two_matches("0.4", "0.8"), &["0.2750", "0.3000"], 2),
            (joined("0.4", "0.4"), &["0.2750 0.2750"], 1),
            (joined("0.4", "0.8"), &["0.2750 0.3000"], 2),
        ];
        for (sql, expected, runs) in cases {
            session.check(&sql, expected).await;
            assert_eq!(seen.swap(0, Ordering::Relaxed), runs * once, "{sql}");
        }
    }
}

#[tokio::test]
async fn calls_that_differ_in_a_parameter_are_kept_apart() {
    let (session, _) = counting_session().await;
    let query = session.ctx.prepare_pgq(&in_one_match("$1", "$2")).await.unwrap();
    for (dampings, expected) in [
        ([0.4_f64, 0.4], "0.2750 0.2750"),
        ([0.4, 0.8], "0.2750 0.3000"),
        ([0.8, 0.4], "0.3000 0.2750"),
    ] {
        let values: Vec<ScalarValue> = dampings.into_iter().map(ScalarValue::from).collect();
        let answer = drain(query.execute(values).await.unwrap()).await.unwrap();
        assert_eq!(lines(&answer.rows), [expected]);
    }
}

#[tokio::test]
async fn only_explain_analyze_runs_it() {
    let (mut session, seen) = counting_session().await;
    let sql = format!("SELECT * FROM {}", ranks("a", "r", "0.4"));
    session.answer(&format!("EXPLAIN {sql}")).await;
    let plan = session.plan(&sql).await;
    assert!(plan.contains("algorithm=[pagerank(") && !plan.contains("rounds"), "{plan}");
    assert_eq!(seen.load(Ordering::Relaxed), 0);

    let sql = sql.replace("iterations => 1", "iterations => 7");
    for (is_on_index, place) in [(true, "the index"), (false, "a graph of its own")] {
        session.run(&format!("SET relgo.algorithms_on_index = {is_on_index}")).await;
        let measured = session.lines(&format!("EXPLAIN ANALYZE {sql}")).await.concat();
        let effort = format!("on {place}: 4 vertices, 3 edges, 7 rounds in");
        assert!(measured.contains(&effort), "{measured}");
    }
}

#[tokio::test]
async fn each_execution_reads_the_current_rows() {
    let mut session = Session::new();
    session.run("CREATE TABLE v (id BIGINT) AS VALUES (1), (2), (3)").await;
    session.run("CREATE TABLE e (src BIGINT, dst BIGINT, w BIGINT) AS VALUES (1, 2, 1)").await;
    session.run(GRAPH).await;
    let sql = "SELECT * FROM GRAPH_TABLE (g MATCH (n) COLUMNS (n.id,
      component(n) OVER (-[]->) AS part, triangles(n) OVER (-[r WHERE r.w > 0]-) AS heavy))";
    let kept = session.ctx.prepare_pgq(sql).await.unwrap();
    let steps: [(&str, &[&str]); 6] = [
        ("SELECT 1", &["1 0 0", "2 0 0", "3 1 0"]),
        ("INSERT INTO e VALUES (2, 3, 1), (3, 1, 1), (3, 0, 1)", &["1 0 1", "2 0 1", "3 0 1"]),
        ("INSERT INTO v VALUES (0), (4)", &["0 0 0", "1 0 1", "2 0 1", "3 0 1", "4 1 0"]),
        ("UPDATE e SET w = 0 WHERE src = 1", &["0 0 0", "1 0 0", "2 0 0", "3 0 0", "4 1 0"]),
        ("DELETE FROM e WHERE src = 3", &["0 0 0", "1 1 0", "2 1 0", "3 1 0", "4 2 0"]),
        ("DELETE FROM v WHERE id = 2", &["0 0 0", "1 1 0", "3 2 0", "4 3 0"]),
    ];
    for (change, expected) in steps {
        session.run(change).await;
        // The second execution finds the plan of the first.
        for _ in 0..2 {
            let answer = drain(kept.execute(Vec::new()).await.unwrap()).await.unwrap();
            assert_eq!(lines(&answer.rows), expected, "after {change}");
        }
        session.check(sql, expected).await;
    }
}

#[tokio::test]
async fn plans_survive_the_codec() {
    let mut session = Session::new();
    create_chain(&mut session, 4).await;
    let calls = "SELECT * FROM GRAPH_TABLE (g MATCH (n) COLUMNS (n.id,
      pagerank(n, weight => r.w, teleport => n.id = 0, damping => 0.5, iterations => 1)
        OVER (-[r]->) AS score,
      component(n) OVER ((a WHERE core_number(a) OVER (-[]-) > 0)-[]->()-[]->()) AS part))";
    let table = "SELECT * FROM weakly_connected_component(g, v, e)";
    for journey in [Journey::Bound, Journey::Optimized, Journey::Physical] {
        session.journey = Some(journey);
        session.note(&format!("Its journey is {journey:?}"));
        session.check(calls, &["0 0.5000 0", "1 0.5000 1", "2 0.0000 0", "3 0.0000 1"]).await;
        session.check(table, &["0 0", "1 0", "2 0", "3 0"]).await;
    }
}
