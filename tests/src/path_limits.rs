//! A condition on a path's length, or on a sum along it, ends the search early and changes no answer.

use fastrand::Rng;

use crate::random::{Choose, seeds};
use crate::session::Session;
use crate::settings::Settings;

async fn graph_of(vertices: usize, edges: &str) -> Session {
    let mut session = Session::new();
    session.run(&format!("CREATE TABLE v AS SELECT value AS id FROM range({vertices})")).await;
    session.run(&format!("CREATE TABLE e AS SELECT * FROM ({edges}) AS e (src, dst, w)")).await;
    session
        .run("CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)) EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)")
        .await;
    session
}

/// Listing every path of these queries would take years.
#[tokio::test]
async fn a_limit_ends_the_search() {
    let complete = "SELECT a.value AS a, b.value AS b, 10 AS w FROM range(30) a, range(30) b";
    let session = graph_of(30, complete).await;
    for (inside, outside) in [
        ("WHERE sum(r.w) < 30", ""),
        ("WHERE 2.5 >= sum(r.w / 10.0)", ""),
        ("WHERE path_length(p) <= 2", ""),
        ("WHERE path_length(p) IN (1, 2)", ""),
        ("WHERE count(r) < 3", ""),
        ("WHERE sum(coalesce(r.w, 1)::DECIMAL(9, 2)) < 20.001::DECIMAL(9, 3)", ""),
        ("WHERE sum(r.w) <= 1000 AND sum(r.w + 1) <= 22", ""),
        ("", "WHERE total <= 20"),
        ("", "WHERE hops < 3"),
    ] {
        let sql = format!(
            "SELECT count(*) FROM GRAPH_TABLE (g MATCH p = ACYCLIC (a {{id: 0}})-[r]->+(b) {inside} COLUMNS (sum(r.w) AS total, path_length(p) AS hops)) {outside}"
        );
        session.check(&sql, &[&(29 + 29 * 28).to_string()]).await;
    }
    let too_long = "g MATCH (a {id: 0})-[r]->{40,50}(b) WHERE count(r) <= 3 COLUMNS (b.id)";
    session.check(&format!("SELECT count(*) FROM GRAPH_TABLE ({too_long})"), &["0"]).await;
}

#[tokio::test]
async fn limits_change_no_answer() {
    for seed in seeds(6) {
        let rng = &mut Rng::with_seed(seed);
        let weights =
            ["NULL", "0", "1", "2", "3", rng.pick(&["1", "0.1", "-2", "9007199254740993"])];
        let edge = |_| format!("({}, {}, {})", rng.u8(..5), rng.u8(..5), rng.pick(&weights));
        let edges = (0..7).map(edge).collect::<Vec<_>>().join(", ");
        let mut session = graph_of(5, &format!("VALUES (0, 1, 1), {edges}")).await;
        for _ in 0..12 {
            let path = rng.pick(&[
                "TRAIL (a)-[r]->+(b)",
                "ACYCLIC (a)-[r]-*(b {id: 1})",
                "(a)-[r WHERE r.w >= 0]->{2,4}(b)",
                "(a)->()-[r]->{0,3}()<-(b)",
                "SIMPLE (a)(()->()-[r]-())+(b)",
                "TRAIL (a)->{1,2}()<-[r]-+(b)",
                "ALL SHORTEST (a)-[r]->+(b)",
            ]);
            let value = rng.pick(&[
                "sum(r.w)",
                "sum(r.w + a.id)",
                "sum(DISTINCT r.w)",
                "path_length(p)",
                "count(r)",
                "count(r.w)",
                "sum(r.w)::INT",
            ]);
            let (op, bound) =
                (rng.pick(&["<", "<=", "=", ">"]), rng.pick(&["-1", "0", "1", "3", "3.1", "4"]));
            let condition = match rng.u8(..7) {
                0 => format!("{bound} {op} {value}"),
                1 => format!("{value} IN (2, {bound}, 0, 1)"),
                2 => format!("{value} {op} {bound} OR {value} = 2"),
                3 => format!("{value} {op} {bound} AND sum(r.src) < 6"),
                _ => format!("{value} {op} {bound}"),
            };
            let sql = format!(
                "FROM GRAPH_TABLE (g MATCH p = {path} WHERE {condition} COLUMNS (a.id AS a, b.id AS b, edges(p) AS edges))"
            );
            session.apply(&Settings::unchanged().with("relgo.tuned_paths", false));
            let expected = session.answer(&sql).await;
            session.apply(&Settings::unchanged().with("relgo.tuned_paths", true));
            session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected.rows);
        }
    }
}
