//! Changes after which a patched index has differed from a fresh one.

use crate::session::Session;

const IMPLIED: &str =
    "CREATE OR REPLACE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))";

#[tokio::test]
async fn one_of_two_opposite_edges_is_deleted_from_undirected_lists() {
    for gone in [1, 2] {
        let mut session = Session::new();
        let both_ways = "FROM GRAPH_TABLE (g MATCH (x)-[r]-(y) COLUMNS (x.id, y.id AS y, r.n))";
        session
            .run_all(&[
                "CREATE TABLE e (n INT, a INT, b INT) AS VALUES (1, 2, 1), (2, 1, 2), (3, 3, 1)",
                IMPLIED,
                both_ways,
            ])
            .await;
        session.run(&format!("DELETE FROM e WHERE n = {gone}")).await;
        session
            .check(
                both_ways,
                &[&format!("1 2 {}", 3 - gone), &format!("2 1 {}", 3 - gone), "1 3 3", "3 1 3"],
            )
            .await;
    }
}

#[tokio::test]
async fn other_columns_imply_other_vertices() {
    let (mut session, vertices) = (Session::new(), "FROM GRAPH_TABLE (g MATCH (x) COLUMNS (x.id))");
    session
        .run_all(&[
            "CREATE TABLE e (a INT, b INT, c INT) AS VALUES (1, 2, 7), (2, 3, 8)",
            IMPLIED,
            vertices,
        ])
        .await;
    session.run(&IMPLIED.replace("(b)", "(c)")).await;
    session.check(vertices, &["1", "2", "7", "8"]).await;
}

#[tokio::test]
async fn an_algorithm_breaks_ties_in_key_order_whenever_its_vertices_came() {
    let labels =
        "GRAPH_TABLE (g MATCH (p) COLUMNS (p.id, label_propagation(p) OVER (-[]-) AS label))";
    let edges = "GRAPH_TABLE (g MATCH (x)->{1,2}(y) COLUMNS (x.id))";
    // In the second, another match may already run on the ids as they are.
    for query in [
        format!("FROM {labels}"),
        format!("SELECT id, -1 FROM {edges} UNION ALL SELECT * FROM {labels}"),
    ] {
        let mut session = Session::new();
        let rows = "CREATE TABLE e (a INT, b INT) AS VALUES (10, 20), (20, 30), (30, 10), (30, 40), (40, 50), (50, 60)";
        session
            .run_all(&[rows, IMPLIED, &query, "INSERT INTO e VALUES (5, 40), (5, 60), (35, 5)"])
            .await;
        let patched = session.lines(&query).await;
        session.run("REFRESH PROPERTY GRAPH g").await;
        assert_eq!(patched, session.lines(&query).await);
    }
}
