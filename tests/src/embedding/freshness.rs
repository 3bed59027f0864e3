//! A query sees the current rows of memory tables and views, whatever was indexed before.

use super::{EDGES, GRAPH, count, create_chain};
use crate::session::Session;

const NAMES: &str =
    "SELECT * FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.name AS a, b.name AS b))";

#[tokio::test]
async fn every_kind_of_write_is_seen() {
    let steps: [(&str, &[&str]); 9] = [
        ("INSERT INTO e VALUES (3, 4), (4, 0)", &["ada bo", "bo cy", "cy di"]),
        ("INSERT INTO v VALUES (0, 'zed')", &["ada bo", "bo cy", "cy di", "di zed"]),
        ("UPDATE v SET name = 'bea' WHERE id = 2", &["ada bea", "bea cy", "cy di", "di zed"]),
        ("UPDATE e SET dst = 1 WHERE src = 2", &["ada bea", "bea ada", "cy di", "di zed"]),
        ("UPDATE v SET id = 9 WHERE id = 3", &["ada bea", "bea ada", "di zed"]),
        ("DELETE FROM v WHERE id = 0", &["ada bea", "bea ada"]),
        ("DELETE FROM e WHERE src = 1", &["bea ada"]),
        ("DELETE FROM e", &[]),
        ("INSERT INTO e VALUES (4, 1)", &["di ada"]),
    ];
    for strategy in ["converged", "agnostic"] {
        let mut session = Session::new();
        session.run(&format!("SET relgo.strategy = '{strategy}'")).await;
        create_chain(&mut session).await;
        session.run(&format!("CREATE VIEW names AS {NAMES}")).await;
        session.run(&format!("PREPARE names AS {NAMES}")).await;
        let readers = [NAMES, "SELECT * FROM names", "EXECUTE names"];
        for sql in readers {
            session.check(sql, &["ada bo", "bo cy"]).await;
        }
        for (write, expected) in steps {
            session.run(write).await;
            for sql in readers {
                session.check(sql, expected).await;
            }
        }
        session.run("CREATE OR REPLACE TABLE e (src BIGINT, dst BIGINT) AS VALUES (9, 9)").await;
        session.check(NAMES, &["cy cy"]).await;
    }
}

#[tokio::test]
async fn appends_between_queries_add_up() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(50)").await;
    session
        .run("CREATE TABLE e AS SELECT value % 50 AS src, value * 7 % 47 AS dst FROM range(400)")
        .await;
    session.run(GRAPH).await;
    let joins = "SELECT count(*) FROM e x JOIN e y ON x.dst = y.src JOIN e z ON y.dst = z.src AND z.dst = x.src";
    session.run("SET relgo.joins_into_match = false").await;
    for round in 0..8 {
        let expected = session.lines(joins).await;
        session.check(&count("(a)->(b)->(c)->(a)"), &[&expected[0]]).await;
        session.check(&count("(a)<-(b)<-(c)<-(a)"), &[&expected[0]]).await;
        session
            .run(&format!(
                "INSERT INTO e VALUES ({round}, 49), (49, {round}), ({round}, {round}), (77, 1)"
            ))
            .await;
    }
}

#[tokio::test]
async fn a_view_follows_its_inputs() {
    let mut session = Session::new();
    session
        .run_all(&[
            "CREATE TABLE v (id BIGINT) AS VALUES (1), (2), (3)",
            "CREATE TABLE log (src BIGINT, dst BIGINT) AS VALUES (1, 2), (2, 3)",
            "CREATE TABLE banned (id BIGINT)",
            "CREATE VIEW allowed AS SELECT * FROM log WHERE src NOT IN (SELECT id FROM banned)",
            "CREATE VIEW e AS SELECT * FROM allowed",
            GRAPH,
        ])
        .await;
    session.check(EDGES, &["1 2", "2 3"]).await;
    session.run("INSERT INTO log VALUES (3, 1)").await;
    session.check(EDGES, &["1 2", "2 3", "3 1"]).await;
    session.run("INSERT INTO banned VALUES (2)").await;
    session.check(EDGES, &["1 2", "3 1"]).await;
    session.run("CREATE OR REPLACE VIEW e AS SELECT dst AS src, src AS dst FROM allowed").await;
    session.check(EDGES, &["2 1", "1 3"]).await;
}

#[tokio::test]
async fn a_view_of_the_clock_is_read_anew_each_time() {
    let mut session = Session::new();
    session
        .run_all(&[
            "CREATE TABLE v (id BIGINT) AS VALUES (1), (2)",
            "CREATE TABLE log (src BIGINT, dst BIGINT) AS VALUES (1, 2)",
            "CREATE VIEW e AS SELECT *, now() AS seen FROM log",
            GRAPH,
        ])
        .await;
    for sql in [
        "SELECT * FROM GRAPH_TABLE (g MATCH ()-[r]->() COLUMNS (r.seen))",
        "SELECT * FROM GRAPH_TABLE (g MATCH ANY SHORTEST ()-[r]->+() COLUMNS (max(r.seen) AS seen))",
    ] {
        let first = session.lines(sql).await;
        assert_eq!(first.len(), 1);
        tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        assert_ne!(session.lines(sql).await, first, "{sql}");
    }
}

#[tokio::test]
async fn a_dropped_table_or_column_is_named_with_its_graph() {
    let mut session = Session::new();
    session
        .run_all(&[
            "CREATE TABLE stop (id INT, name VARCHAR) AS VALUES (1, 'quay'), (2, 'mill')",
            "CREATE TABLE ride (src INT, dst INT, fare INT) AS VALUES (1, 2, 5)",
            "CREATE PROPERTY GRAPH transit VERTEX TABLES (stop KEY (id))
               EDGE TABLES (ride SOURCE KEY (src) REFERENCES stop DESTINATION KEY (dst) REFERENCES stop)",
        ])
        .await;
    let fares = "SELECT * FROM GRAPH_TABLE (transit MATCH ()-[r]->() COLUMNS (r.fare))";
    let stops = "SELECT * FROM GRAPH_TABLE (transit MATCH (s:stop) COLUMNS (s.name))";
    session.check(fares, &["5"]).await;

    session.run("DROP TABLE ride").await;
    session.check_error(fares, &["transit", "ride"]).await;
    session.check(stops, &["quay", "mill"]).await;

    session.run("CREATE TABLE ride (src INT, dst INT) AS VALUES (1, 2)").await;
    session.check_error(fares, &["transit", "ride", "fare"]).await;

    session
        .run("CREATE OR REPLACE TABLE ride (fare INT, dst INT, src INT) AS VALUES (7, 1, 2)")
        .await;
    session.check(fares, &["7"]).await;
}

#[tokio::test]
async fn a_duplicate_key_is_an_error_only_while_it_lasts() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    session.check(EDGES, &["1 2", "2 3"]).await;
    session.run("INSERT INTO v VALUES (4711, 'one'), (4711, 'two')").await;
    session.check_error(EDGES, &["4711"]).await;
    session.run("DELETE FROM v WHERE name = 'two'").await;
    session.check(EDGES, &["1 2", "2 3"]).await;
}
