//! Finding each clique once gives what a search for every match gives.

use fastrand::Rng;

use crate::random::{Choose, seeds, session_for};
use crate::scaling::Journey;
use crate::session::Session;
use crate::settings::Settings;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

async fn declare(session: &mut Session, vertices: usize, edges: &[(usize, usize)]) {
    let rows: Vec<String> = edges.iter().map(|(src, dst)| format!("({src}, {dst})")).collect();
    let v = format!("CREATE TABLE v AS SELECT value AS id FROM range({vertices})");
    let e = format!("CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES {}", rows.join(", "));
    session.run_all(&[&v, &e, GRAPH]).await;
}

/// A count of the complete patterns of `size` vertices: in all, or for each `member`.
fn counting(size: usize, arrow: &str, conditions: &[String], member: Option<usize>) -> String {
    let pairs = (0..size).flat_map(|a| (a + 1..size).map(move |b| format!("(x{a}){arrow}(x{b})")));
    let (pattern, conditions) = (pairs.collect::<Vec<_>>().join(", "), conditions.join(" AND "));
    let filter = if conditions.is_empty() { "" } else { "WHERE" };
    let (id, grouped) = member.map_or(("", ""), |_| ("id,", "GROUP BY id"));
    format!(
        "SELECT {id} count(*) FROM GRAPH_TABLE (g MATCH {pattern} {filter} {conditions}
           COLUMNS (x{}.id)) {grouped}",
        member.unwrap_or(0)
    )
}

fn ascending(vertices: std::ops::Range<usize>) -> Vec<String> {
    vertices.skip(1).map(|vertex| format!("x{}.id < x{vertex}.id", vertex - 1)).collect()
}

/// Most graphs are simple and undirected. The others have a loop, a parallel edge or a missing one.
fn random_edges(rng: &mut Rng, vertices: usize, both_ways: bool) -> Vec<(usize, usize)> {
    let (density, mut edges) = (rng.pick(&[40, 70, 95]), vec![(0, 1)]);
    for a in 2..vertices {
        edges.extend((0..a).filter(|_| rng.percent(density)).map(|b| (a, b)));
    }
    if both_ways {
        edges.extend(edges.clone().into_iter().map(|(a, b)| (b, a)));
    }
    match rng.u32(..8) {
        0 => edges.push((1, 1)),
        1 => edges.push(rng.pick(&edges)),
        2 if both_ways => _ = edges.pop(),
        _ => {}
    }
    rng.shuffle(&mut edges);
    edges
}

fn random_query(rng: &mut Rng, arrow: &str) -> String {
    let (size, member) = (rng.usize(3..=5), rng.percent(40).then_some(0));
    let first = rng.usize(..2);
    let mut any = |_| {
        let (a, b) = (rng.usize(first..size), rng.usize(first..size));
        format!("x{a}.id {} x{b}.id", rng.pick(&["<", ">", "<=", "<>"]))
    };
    let choices = [Vec::new(), ascending(first..size), (0..2).map(&mut any).collect()];
    let count = counting(size, arrow, &rng.pick(&choices), member);
    if member.is_some() || rng.bool() {
        return count;
    }
    let all: Vec<_> = (0..size).map(|vertex| format!("x{vertex}.id AS id{vertex}")).collect();
    count.replace("count(*)", "*").replace("(x0.id)", &format!("({})", all.join(", ")))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_cliques() {
    let (mut counted, mut asked) = (0, 0);
    for seed in seeds(12) {
        let (mut rng, mut session) = (Rng::with_seed(seed), session_for(seed));
        let (vertices, both_ways) = (rng.usize(5..12), rng.bool());
        declare(&mut session, vertices, &random_edges(&mut rng, vertices, both_ways)).await;
        for _ in 0..5 {
            let sql = random_query(&mut rng, if both_ways { "->" } else { "-" });
            session.journey = None;
            session.apply(&Settings::usual().with("relgo.count_cliques", false));
            let listed = session.answer(&sql).await.rows;
            let batch_size = rng.pick(&[1, 3, 8192]);
            session.apply(&Settings::usual().with("datafusion.execution.batch_size", batch_size));
            session.journey = rng.percent(25).then_some(Journey::Physical);
            session.check_same_rows(&sql, &session.answer(&sql).await.rows, &listed);
            counted += usize::from(session.plan(&sql).await.contains("cliques of"));
            asked += 1;
        }
    }
    assert!(asked < 50 || counted > asked / 4, "only {counted} of {asked} were counted as cliques");
}

/// The lists of a complete graph take several words of bits, and a search of one is resumed.
#[tokio::test]
async fn a_complete_graph() {
    const VERTICES: usize = 140;
    let choose = |from: usize, size: usize| (0..size).fold(1, |n, i| n * (from - i) / (i + 1));
    let mut session = Session::new();
    let edges: Vec<_> = (0..VERTICES).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    declare(&mut session, VERTICES, &edges).await;
    for size in 3..=5 {
        let all = counting(size, "-", &ascending(0..size), None);
        assert!(session.plan(&all).await.contains("cliques of"));
        session.check(&all, &[&choose(VERTICES, size).to_string()]).await;
    }
    for size in 3..=4 {
        let each = counting(size, "-", &ascending(1..size), Some(0));
        let expected = format!("{VERTICES} {}", choose(VERTICES - 1, size - 1));
        let summary = format!("SELECT count(*), n FROM ({each}) t (id, n) GROUP BY n");
        session.check(&summary, &[&expected]).await;
    }
}

#[tokio::test]
async fn an_append_is_seen() {
    let (mut session, triangles) = (Session::new(), counting(3, "-", &ascending(0..3), None));
    let ring: Vec<_> = (0..100).map(|vertex| (vertex, (vertex + 1) % 100)).collect();
    declare(&mut session, 100, &ring).await;
    session.check(&triangles, &["0"]).await;
    session.run("INSERT INTO e VALUES (0, 2)").await;
    session.check(&triangles, &["1"]).await;
    session.run("INSERT INTO e VALUES (2, 0)").await;
    session.check(&triangles, &["2"]).await;
}

/// Cycles of four vertices, under conditions that allow each cycle equally often, and under some that do not.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_squares() {
    const CONDITIONS: [&str; 4] = [
        "a.id < b.id AND a.id < c.id AND b.id < d.id",
        "a.id <> c.id AND b.id <> d.id",
        "a.id < b.id AND b.id < c.id AND c.id < d.id",
        "a.id <> c.id",
    ];
    let mut counted = 0;
    for seed in seeds(10) {
        let (mut rng, mut session) = (Rng::with_seed(seed), session_for(seed));
        let (vertices, both_ways) = (rng.usize(5..20), rng.bool());
        declare(&mut session, vertices, &random_edges(&mut rng, vertices, both_ways)).await;
        for condition in CONDITIONS {
            let pattern =
                ["(a)", "(b)", "(c)", "(d)", "(a)"].join(if both_ways { "->" } else { "-" });
            let sql = format!(
                "SELECT count(*) FROM GRAPH_TABLE (g MATCH {pattern} WHERE {condition} COLUMNS (a.id))"
            );
            session.apply(&Settings::usual().with("relgo.count_cliques", false));
            let expected = session.answer(&sql).await.rows;
            session.apply(&Settings::usual());
            session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected);
            counted += usize::from(session.plan(&sql).await.contains("cycles of"));
        }
    }
    assert!(seeds(10).count() < 10 || counted > 0, "none was counted on the ranked lists");
}
