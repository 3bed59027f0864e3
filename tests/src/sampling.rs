//! Trying a plan on a sample corrects estimates that conditions and degrees have made wrong together.

use crate::session::Session;

/// Every 50th film is tagged, and only those have a long cast. No count of small patterns shows that,
/// since the tag is a condition.
const FILMS: [&str; 6] = [
    "CREATE TABLE film AS SELECT value AS id FROM range(50000)",
    "CREATE TABLE word AS SELECT value AS id FROM range(50)",
    "CREATE TABLE tag AS SELECT value AS film, value % 50 AS word FROM range(50000)",
    "CREATE TABLE part AS SELECT f.value AS film, p.value AS word
       FROM range(0, 50000, 50) f, range(40) p",
    "CREATE TABLE sequel AS SELECT f.value AS film, (f.value + 50 * p.value) % 50000 AS next
       FROM range(50000) f, range(10) p",
    "CREATE PROPERTY GRAPH g VERTEX TABLES (film KEY (id), word KEY (id)) EDGE TABLES (
       tag SOURCE KEY (film) REFERENCES film DESTINATION KEY (word) REFERENCES word,
       part SOURCE KEY (film) REFERENCES film DESTINATION KEY (word) REFERENCES word,
       sequel SOURCE KEY (film) REFERENCES film DESTINATION KEY (next) REFERENCES film)",
];

const PARTS: &str = "FROM GRAPH_TABLE (g
  MATCH (w WHERE w.id = 0)<-[:tag]-(a)-[:sequel]->(b)-[:sequel]->(c)-[:part]->(p)
  COLUMNS (w.id AS w, a.id AS a, b.id AS b, c.id AS c, p.id AS p))";
const MATCHES: f64 = 1000.0 * 10.0 * 10.0 * 40.0;

async fn estimate(session: &Session) -> f64 {
    let plan = session.plan(PARTS).await;
    let (_, rest) = plan.split_once("estimated_rows=").expect(&plan);
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[tokio::test]
async fn a_sample_finds_a_correlation_two_edges_away() {
    let mut session = Session::new();
    session.run_all(&FILMS).await;
    session.check(&format!("SELECT count(*) FROM ({PARTS})"), &[&MATCHES.to_string()]).await;
    let sampled = estimate(&session).await;
    assert!((0.5..2.0).contains(&(sampled / MATCHES)), "{sampled}");
    session.run("SET relgo.sample_plans = false").await;
    assert!(estimate(&session).await < MATCHES / 10.0);
}
