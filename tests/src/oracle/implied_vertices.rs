//! Judges a graph whose edges imply its vertices by one that lists them with `SELECT DISTINCT`.

use fastrand::Rng;

use super::check;
use super::forms::Query;
use crate::random::value::{Value, join};
use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::Settings;

const IMPLIED: &str = "CREATE PROPERTY GRAPH implied EDGE TABLES (
    e0 SOURCE KEY (src) DESTINATION KEY (dst),
    e1 SOURCE KEY (src) DESTINATION KEY (dst))";

const LISTED: &str = "CREATE PROPERTY GRAPH listed
  VERTEX TABLES ((SELECT DISTINCT id FROM (
      SELECT src AS id FROM e0 UNION ALL SELECT dst AS id FROM e0
      UNION ALL SELECT src AS id FROM e1 UNION ALL SELECT dst AS id FROM e1) AS ids
    WHERE id IS NOT NULL) AS node KEY (id))
  EDGE TABLES (
    e0 SOURCE KEY (src) REFERENCES node (id) DESTINATION KEY (dst) REFERENCES node (id),
    e1 SOURCE KEY (src) REFERENCES node (id) DESTINATION KEY (dst) REFERENCES node (id))";

/// What follows `MATCH`, and whether plain joins may refuse it. The first is asked at every stage.
const MATCHES: [(&str, bool); 9] = [
    ("(a IS node) COLUMNS (a.id)", false),
    ("(a)-[r]->(b) COLUMNS (a.id AS c0, r.w, b.id AS c1)", false),
    ("(a)-[IS e0]-(b)<-[IS e1]-(c) COLUMNS (a.id AS c0, b.id AS c1, c.id AS c2)", false),
    ("(a)->(b)->(c)->(a) COLUMNS (count(*) AS n)", false),
    ("(a) WHERE NOT EXISTS { (a)-[]-() } COLUMNS (a.id)", false),
    ("(a) COLUMNS (a.id, COUNT { (a)<-[IS e0]-() } AS n)", false),
    ("(a) OPTIONAL MATCH (a)-[r IS e1]->(b) WHERE r.w > 0 COLUMNS (a.id AS c0, b.id AS c1)", false),
    ("(a)->{0,2}(b) COLUMNS (a.id AS c0, b.id AS c1)", true),
    ("p = ANY SHORTEST (a)->*(b) COLUMNS (a.id AS c0, b.id AS c1, path_length(p) AS n)", true),
];

const MATCHES_PER_STAGE: usize = 3;

/// Tables start with this many different ids, and the later `INSERT` draws from twice as many.
const FIRST_IDS: i64 = 7;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn follow_inserts_and_deletes() {
    for seed in seeds(8) {
        let rng = &mut Rng::with_seed(seed);
        let mut session = session_for(seed);
        let is_text = rng.percent(30);
        for table in ["e0", "e1"] {
            let id_type = if is_text { "VARCHAR" } else { rng.pick(&["INT", "BIGINT"]) };
            session
                .run(&format!("CREATE TABLE {table} (src {id_type}, dst {id_type}, w INT)"))
                .await;
            session.run(&insert(rng, table, FIRST_IDS, is_text)).await;
        }
        session.run_all(&[IMPLIED, LISTED]).await;
        compare(rng, &mut session).await;

        let table = rng.pick(&["e0", "e1"]);
        session.run(&insert(rng, table, 2 * FIRST_IDS, is_text)).await;
        compare(rng, &mut session).await;

        let (table, gone) = (rng.pick(&["e0", "e1"]), id(rng, FIRST_IDS, is_text));
        session.run(&format!("DELETE FROM {table} WHERE src = {gone} OR w = 0")).await;
        compare(rng, &mut session).await;
    }
}

async fn compare(rng: &mut Rng, session: &mut Session) {
    let mut chosen = vec![MATCHES[0]];
    chosen.extend((0..MATCHES_PER_STAGE).map(|_| rng.pick(&MATCHES[1..])));
    for (text, searches) in chosen {
        let sql = |graph: &str| format!("SELECT * FROM GRAPH_TABLE ({graph} MATCH {text})");
        session.apply(&Settings::usual());
        let expected = session.answer(&sql("listed")).await.rows;
        let settings = Settings::random(rng);
        session.apply(&settings);
        let query = Query { sql: sql("implied"), expected, ordered: false, choice: None };
        check(session, &query, searches && settings.is_plain_joins()).await;
    }
}

/// A row with one NULL end makes no edge, and still implies the vertex at its other end.
fn insert(rng: &mut Rng, table: &str, id_count: i64, is_text: bool) -> String {
    let mut rows = Vec::new();
    for _ in 0..rng.usize(2..=8) {
        let [source, destination] = [(); 2]
            .map(|()| if rng.percent(15) { Value::Null } else { id(rng, id_count, is_text) });
        rows.push(format!("({source}, {destination}, {})", rng.u8(..3)));
    }
    format!("INSERT INTO {table} VALUES {}", join(rows, ", "))
}

fn id(rng: &mut Rng, id_count: i64, is_text: bool) -> Value {
    let number = rng.i64(0..id_count) * 3 - 4;
    if is_text { Value::Text(format!("k{number}")) } else { Value::Int(number) }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn many_scattered_ids_are_found_once_each() {
    for id in ["(# - 5) * 1000003", "ltrim(CAST(# AS TEXT), '0')", "'a rather long name ' || #"] {
        let session = Session::new();
        let [src, dst] = ["nullif(value % 30011, 9)", "(value * 7 % 40009)"]
            .map(|number| id.replace('#', number));
        let typed = |end: &str| {
            if id.starts_with('(') { end.to_owned() } else { format!("CAST({end} AS TEXT)") }
        };
        session
            .answer(&format!(
                "CREATE TABLE e0 AS SELECT {} AS src, {} AS dst FROM range(100000)",
                typed(&src),
                typed(&dst)
            ))
            .await;
        session
            .answer(
                "CREATE PROPERTY GRAPH g EDGE TABLES (e0 SOURCE KEY (src) DESTINATION KEY (dst))",
            )
            .await;
        session
            .check(
                "SELECT count(*), count(DISTINCT id) FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id))",
                &["40009 40009"],
            )
            .await;
        let ends = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-[e]->(b) COLUMNS (a.id AS a, b.id AS b, e.src, e.dst)) WHERE a = src AND b = dst";
        session.check(ends, &["99996"]).await;
    }
}
