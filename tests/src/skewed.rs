//! Graphs with hubs, sources and sinks, large enough for every adaptive method to be chosen.
//!
//! They are too large for the brute-force matcher, so the judge is the index with every switch off.

use fastrand::Rng;

use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::{SWITCHES, Settings};

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// The edges of each pattern, between the variables a to d.
const SHAPES: [&str; 7] = [
    "ab bc ca",
    "ab bc ca",
    "ab bc cd da",
    "ab bc ca cd",
    "ab bc ca bd cd",
    "ab bc ca ad bd cd",
    "ab bc",
];

/// Each vertex has a random share of the edges that leave, and another of those that arrive. Many have none.
fn tables(rng: &mut Rng, vertices: usize) -> [String; 2] {
    let mut ends = || -> Vec<usize> {
        let share =
            |vertex| std::iter::repeat_n(vertex, rng.pick(&[0, 0, 0, 1, 1, 1, 1, 2, 3, 40]));
        (0..vertices).flat_map(share).chain([0]).collect()
    };
    let (sources, destinations) = (ends(), ends());
    let mut edges: Vec<_> =
        (0..vertices * 4).map(|_| (rng.pick(&sources), rng.pick(&destinations))).collect();
    if rng.percent(80) {
        edges.sort_unstable();
        edges.dedup();
    }
    let packed: Vec<_> =
        edges.iter().map(|(src, dst)| (src * vertices + dst).to_string()).collect();
    [
        format!("CREATE TABLE v AS SELECT value AS id, value % 7 AS x FROM range({vertices})"),
        format!(
            "CREATE TABLE e AS SELECT n / {vertices} AS src, n % {vertices} AS dst
             FROM (SELECT CAST(unnest(string_to_array('{}', ',')) AS BIGINT) AS n)",
            packed.join(",")
        ),
    ]
}

fn query(rng: &mut Rng, vertices: usize) -> String {
    let shape = rng.pick(&SHAPES);
    let names: Vec<char> = "abcd".chars().filter(|&name| shape.contains(name)).collect();
    let term = |pair: &str| {
        let arrow = rng.pick(&["->", "->", "->", "->", "<-", "<-", "-"]);
        format!("({}){arrow}({})", &pair[..1], &pair[1..])
    };
    let pattern = shape.split(' ').map(term).collect::<Vec<_>>().join(", ");
    let mut conditions = vec!["true".to_string()];
    for _ in 0..rng.usize(..3) {
        let (one, other) = (rng.pick(&names), rng.pick(&names));
        conditions.push(match rng.u32(..5) {
            0 => format!("{one}.id > {}", rng.usize(..vertices)),
            1 => format!("{one}.x < {}", rng.u32(1..7)),
            _ if one == other => continue,
            2 => format!("{one}.id <> {other}.id"),
            _ => format!("{one}.id < {other}.id"),
        });
    }
    let (conditions, read) = (conditions.join(" AND "), rng.pick(&names));
    let result = rng.pick(&["count(*)", "count(*)", "count(*), sum(id)", "count(DISTINCT id)"]);
    format!(
        "SELECT {result} FROM GRAPH_TABLE (g MATCH {pattern} WHERE {conditions} COLUMNS ({read}.id))"
    )
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn adaptive_methods_change_no_count() {
    let switches = SWITCHES.iter().filter(|name| *name != "relgo.graph_index");
    let plain = switches.fold(Settings::usual(), |all, name| all.with(name, false));
    for seed in seeds(8) {
        let (mut rng, mut session) = (Rng::with_seed(seed), session_for(seed));
        let vertices = rng.pick(&[150, 400, 800]);
        session.run_all(&tables(&mut rng, vertices)).await;
        session.run(GRAPH).await;
        for _ in 0..8 {
            let sql = query(&mut rng, vertices);
            session.apply(&plain);
            let expected = session.answer(&sql).await.rows;
            for plan_seed in [0, rng.u32(1..1000), rng.u32(1..1000), rng.u32(1000..1_000_000)] {
                session.apply(&Settings::usual().with("relgo.plan_seed", plan_seed));
                session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected);
            }
        }
    }
}

/// Only sources lead to vertex 0, so counting its wedges is no work. It must still be undone for vertex 1.
#[tokio::test]
async fn wedges_that_cost_nothing_are_cleared() {
    let mut session = Session::new();
    let v = "CREATE TABLE v AS SELECT value AS id FROM range(150)";
    let e =
        "CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (2, 0), (3, 0), (4, 0), (5, 1), (100, 1)
      UNION ALL SELECT a.value, b.value FROM range(2) a, range(10, 20) b
      UNION ALL SELECT b.value, c.value FROM range(10, 20) b, range(100, 150) c";
    session.run_all(&[v, e, GRAPH]).await;
    let triangles = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)->(b)->(c)->(a) COLUMNS (a.id))";
    for plan_seed in 0..20 {
        session.apply(&Settings::usual().with("relgo.plan_seed", plan_seed));
        session.check(triangles, &["30"]).await;
    }
}
