//! Random queries that combine matches with SQL, which must answer under any settings as plain joins do.

use fastrand::Rng;

use crate::random::graph::{Graph, Shape};
use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::Settings;

const QUERIES_PER_GRAPH: usize = 7;
const SETTINGS_PER_QUERY: usize = 2;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn matches_beside_sql() {
    compare_with_joins(18, &session_for).await;
}

pub async fn compare_with_joins(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    for seed in seeds(rounds) {
        let rng = &mut Rng::with_seed(seed);
        let shape = Shape { vertices: 6, edges: 9, clean: rng.percent(35) };
        let graph = Graph::random(rng, shape);
        let mut session = session_for(seed);
        session.run_all(&graph.tables_sql).await;
        session.run(&graph.definition).await;
        for _ in 0..QUERIES_PER_GRAPH {
            let sql = query(rng, &graph);
            session.apply(&Settings::plain_joins());
            let journey = session.journey.take();
            let expected = session.answer(&sql).await;
            session.journey = journey;
            for _ in 0..SETTINGS_PER_QUERY {
                session.apply(&Settings::random(rng));
                let actual = session.answer(&sql).await;
                session.check_same_rows(&sql, &actual.rows, &expected.rows);
            }
        }
    }
}

/// A path from the vertex `a` to the vertex `z`.
struct Chain {
    path: String,
    last_table: usize,
    /// A number that may be NULL.
    value: &'static str,
}

impl Chain {
    fn random(rng: &mut Rng, graph: &Graph, first_table: usize) -> Self {
        let mut path = format!("(a:v{first_table}{})", rng.pick(&["", "", "", " WHERE a.x <> 1"]));
        let mut table = first_table;
        let mut value = "z.x";
        for hop in 0..rng.pick(&[1, 1, 1, 2, 2]) {
            let exits: Vec<_> = graph
                .edge_tables
                .iter()
                .flat_map(|edges| [(edges, 0_usize), (edges, 1)])
                .filter(|(edges, near)| edges.ends[*near].vertex_table == table)
                .collect();
            let Some((edges, near)) = rng.choice(exits) else {
                break;
            };
            if hop > 0 {
                path += "()";
            } else if rng.percent(30) {
                value = "r0.w";
            }
            let condition =
                if rng.percent(15) { format!(" WHERE r{hop}.w > 0") } else { String::new() };
            let filler = format!("[r{hop}:{}{condition}]", edges.alias);
            path += &match (rng.percent(15), near) {
                (true, _) => format!("-{filler}-"),
                (false, 0) => format!("-{filler}->"),
                (false, _) => format!("<-{filler}-"),
            };
            table = edges.ends[1 - near].vertex_table;
        }
        path += &format!("(z:v{table})");
        Self { path, last_table: table, value }
    }

    /// The columns are named as a vertex table's are, so that either can stand in a query.
    fn table(&self, condition: Option<&str>) -> String {
        let condition =
            condition.map(|condition| format!(" WHERE {condition}")).unwrap_or_default();
        format!(
            "GRAPH_TABLE (g MATCH {}{condition} COLUMNS (a.id, z.id AS fk, {} AS x))",
            self.path, self.value
        )
    }
}

/// Joins a left side `l` with a right side `r`. At least one of them is a match.
fn query(rng: &mut Rng, graph: &Graph) -> String {
    let first_table =
        graph.edge_tables[rng.usize(..graph.edge_tables.len())].ends[rng.usize(..2)].vertex_table;
    let left_chain = Chain::random(rng, graph, first_table);
    let left_is_table = rng.percent(35);
    let (key, other_key, right_table) = if left_is_table || rng.bool() {
        ("l.id", "l.fk", first_table)
    } else {
        ("l.fk", "l.id", left_chain.last_table)
    };
    let left = if left_is_table { format!("v{first_table}") } else { left_chain.table(None) };
    let right_chain = Chain::random(rng, graph, right_table);
    let right = if !left_is_table && rng.percent(20) {
        format!("v{right_table}")
    } else {
        right_chain.table(None)
    };

    // The same condition, as the outer query writes it and as the pattern does.
    let (mut outside, mut inside) = (format!("r.id = {key}"), format!("a.id = {key}"));
    if rng.percent(30) {
        outside += &format!(" AND r.fk = {other_key}");
        inside += &format!(" AND z.id = {other_key}");
    }
    let equalities = outside.clone();
    let correlated_by_equalities = right_chain.table(Some(&inside));
    if rng.percent(20) {
        outside += rng.pick(&[" AND r.x <> l.x", " AND r.x > 1", " AND l.x > 1"]);
        inside += rng.pick(&[" AND z.x <> l.x", " AND z.x > 1"]);
    }
    let correlated = right_chain.table(Some(&inside));

    let not = rng.pick(&["", "NOT "]);
    let measure = rng.pick(&["count(*)", "count(*)", "count(r.x)", "sum(r.x)", "max(r.x)"]);
    let scalar = |source: String| {
        format!("(SELECT l.id, l.x, (SELECT {measure} FROM {source}) AS n FROM {left} l) l")
    };
    let (from, value) = match rng.u8(..15) {
        0 | 1 => (format!("{left} l\nJOIN {right} r ON {outside}"), "r.x"),
        2 | 3 => (format!("{left} l\nLEFT JOIN {right} r ON {outside}"), "r.x"),
        4 => (format!("{left} l\nLEFT JOIN {right} r ON {outside} WHERE r.id IS NULL"), "l.x"),
        5 | 6 => (
            format!("{left} l\nWHERE {not}EXISTS (SELECT 1 FROM {right} r WHERE {outside})"),
            "l.x",
        ),
        7 => (format!("{left} l\nWHERE {not}EXISTS (SELECT 1 FROM {correlated} r)"), "l.x"),
        8 | 9 => {
            let column = rng.pick(&["r.id", "r.fk"]);
            (format!("{left} l\nWHERE {key} {not}IN (SELECT {column} FROM {right} r)"), "l.x")
        }
        10 => (format!("{left} l,\nLATERAL {correlated} r"), "r.x"),
        11 => (scalar(format!("{right} r WHERE {equalities}")), "l.n"),
        12 => {
            let first = format!("SELECT x FROM {correlated} r ORDER BY x LIMIT 2");
            (format!("{left} l,\nLATERAL ({first}) r"), "r.x")
        }
        13 => {
            let part = rng.pick(&["id", "fk"]);
            let counted =
                format!("SELECT *, count(*) OVER (PARTITION BY {part}) AS n FROM {right}");
            (format!("{left} l\nJOIN ({counted}) r ON {outside}"), "r.n")
        }
        _ => (scalar(format!("{correlated_by_equalities} r")), "l.n"),
    };
    select(rng, "l.id", value, &from)
}

/// A query over `from` that returns rows, counts them, or groups them. `value` is a number.
pub fn select(rng: &mut Rng, key: &str, value: &str, from: &str) -> String {
    match rng.u8(..10) {
        0..=2 => format!("SELECT {key} AS k, {value} AS v FROM {from}"),
        3 | 4 => format!("SELECT count(*) FROM {from}"),
        5 => format!("SELECT DISTINCT {key} FROM {from}"),
        6 => format!("SELECT min({value}), max({key}) FROM {from}"),
        7 => format!("SELECT count(DISTINCT {value}), count(DISTINCT {key}) FROM {from}"),
        8 => format!(
            "SELECT count(DISTINCT {key}), max({value}) FILTER (WHERE CAST({key} AS VARCHAR) > '2') FROM {from}"
        ),
        _ => format!(
            "SELECT {key}, count(*), count({value}), sum({value}) FROM {from}\nGROUP BY {key}"
        ),
    }
}
