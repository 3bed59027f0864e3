//! Searches that merge, rank or cut paths give what listing them does, and finish where listing would not.

use fastrand::Rng;

use crate::conformance::run_folder_in;
use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::Settings;

const SWITCHES: [&str; 7] = [
    "relgo.tuned_paths",
    "relgo.group_on_ids",
    "relgo.ordered_steps",
    "relgo.merge_paths",
    "relgo.best_first",
    "relgo.reach_in_bulk",
    "relgo.split_at_hubs",
];

const DEFINITION: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
    EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// `edges` gives a source, a destination, and two small numbers that the other properties are made of.
async fn create_graph(session: &mut Session, vertices: usize, edges: &str) {
    let vertices = format!(
        "CREATE TABLE v AS SELECT value AS id, nullif(value * 7 % 5, 3)::INT AS x, 'n' || nullif(value * 5 % 7, 2) AS name,
            (value % 4 * 1.25)::DECIMAL(6, 2) AS price FROM range({vertices})"
    );
    let edges = format!(
        "CREATE TABLE e AS SELECT src, dst, w, t, t::INT AS narrow, (t - 3) * 0.5 AS f, (t * 0.25)::DECIMAL(6, 2) AS d,
            'the same long beginning ' || t AS text, to_timestamp_seconds(t * 43200) AS ts, t::INT::DATE AS day
        FROM ({edges}) AS e (src, dst, w, t)"
    );
    session.run_all(&[&vertices, &edges, DEFINITION]).await;
}

/// A graph with parallel edges and ties. It has a hub whose lists are long enough to be sorted, or it has no cycle.
async fn random_graph(rng: &mut Rng, seed: u64, has_hub: bool) -> Session {
    let weights = ["0", "1", "1", "2", "3", rng.pick(&["1", "1", "NULL", "-2"])];
    let (vertices, is_acyclic) = (if has_hub { 12 } else { 7 }, !has_hub && rng.bool());
    let edge = |_| {
        let mut ends =
            [(); 2].map(|()| if has_hub && rng.percent(40) { 0 } else { rng.usize(..vertices) });
        if is_acyclic {
            ends = [ends[0].min(ends[1]), ends[0].max(ends[1]) + 1];
        }
        let time = if rng.percent(5) { "NULL".to_string() } else { rng.u8(..12).to_string() };
        format!("({}, {}, {}, {time})", ends[0], ends[1], rng.pick(&weights))
    };
    let edges: Vec<_> = (0..if has_hub {
        55
    } else if is_acyclic {
        16
    } else {
        9
    })
        .map(edge)
        .collect();
    let mut session = session_for(seed);
    create_graph(&mut session, vertices, &format!("VALUES (0, 1, 1, 1), {}", edges.join(", ")))
        .await;
    session
}

/// Compares `sql` under the usual settings, and under random ones, with what it gives when every path is listed.
async fn compare(session: &mut Session, rng: &mut Rng, sql: &str) {
    session.apply(
        &SWITCHES.iter().fold(Settings::usual(), |settings, name| settings.with(name, false)),
    );
    let expected = session.answer(sql).await;
    let varied = Settings::random(rng)
        .with("relgo.strategy", "converged")
        .with("datafusion.execution.batch_size", 50);
    for settings in
        [Settings::usual(), Settings::usual().with("relgo.plan_seed", rng.u32(..5000) | 1), varied]
    {
        session.apply(&settings);
        let answer = session.answer(sql).await;
        session.check_same_rows(sql, &answer.rows, &expected.rows);
        let types = |answer: &crate::session::Answer| {
            answer.schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>()
        };
        assert_eq!(types(&answer), types(&expected), "{sql}");
    }
}

#[tokio::test]
async fn ordered_steps_change_no_answer() {
    for seed in seeds(4) {
        let rng = &mut Rng::with_seed(seed);
        let mut session = random_graph(rng, seed, true).await;
        for _ in 0..15 {
            let condition = |_| {
                let (value, op) = (
                    rng.pick(&["t", "narrow", "f", "d", "text", "ts", "day"]),
                    rng.pick(&["<", "<=", ">", ">=", ">", "="]),
                );
                match rng.u8(..14) {
                    0 => format!("r.ts {op} previous(r.ts) + INTERVAL '1 day'"),
                    1 => format!("previous(r.day) {op} r.day - INTERVAL '2 days'"),
                    2 => format!("r.t - previous(r.t) {op} 2"),
                    3 => format!("r.f {op} -0.5 * previous(r.narrow)"),
                    4 => "r.t BETWEEN previous(r.t) AND previous(r.t) + 3".to_string(),
                    5 => format!("r.t {op} previous(r.w) * 3"),
                    6 => format!("r.w {op} a.x"),
                    7 => format!("r.w {op} 1"),
                    _ => format!("r.{value} {op} previous(r.{value})"),
                }
            };
            let conditions: Vec<_> = (0..1 + seed % 2).map(condition).collect();
            let step = format!("[r WHERE {}]", conditions.join(" AND "));
            let path = rng.pick(&[
                "(a)-@->{1,3}(b)",
                "(a)<-@-{2,3}(b {id: 2})",
                "TRAIL (a)-@->{2,3}(a), (b {id: 1})",
                "ANY SHORTEST (a)-@->+(b)",
                "ANY (a)-@-*(b)",
                "(a {id: 3})-@-{1,3}(b)",
            ]);
            let select = rng.pick(&[
                "DISTINCT a, b",
                "DISTINCT b, n",
                "n, count(*)",
                "b, min(n)",
                "a, count(DISTINCT b)",
            ]);
            let grouping = if select.starts_with("DISTINCT") { "" } else { "GROUP BY 1" };
            let path = path.replace('@', &step);
            let sql = format!(
                "SELECT {select} FROM GRAPH_TABLE (g MATCH p = {path} COLUMNS (a.id AS a, b.id AS b, path_length(p) AS n)) {grouping}"
            );
            compare(&mut session, rng, &sql).await;
        }
    }
}

#[tokio::test]
async fn merging_and_ranking_change_no_answer() {
    for seed in seeds(8) {
        let rng = &mut Rng::with_seed(seed);
        let mut session = random_graph(rng, seed, false).await;
        for _ in 0..15 {
            let path = rng.pick(&[
                "p = TRAIL (a)(-[r]->(s))+(b)",
                "p = ACYCLIC (a {id: 0})(-[r]->(s))*(b)",
                "p = SIMPLE (a)(<-[r]-(s))+(b {id: 0})",
                "p = (a)(-[r]->(s)){1,6}(b)",
                "p = (a)(-[r WHERE r.w > 0]-(s)){0,3}(b)",
                "p = ()->(a)(-[r]->(s)){2,5}(b)->()",
                "DIFFERENT EDGES p = (a)(-[r]->(s)){1,9}(b)",
                "p = TRAIL (a)(-[r]->(s)->())+()->{0,2}(b)",
                "p = TRAIL (a)(-[r]->(s))+(b) WHERE max(r.t) > 4",
                "()-[q]->(a), p = (a)(-[r]->(s)){1,3}(b) WHERE array_agg(r.t)[1] > q.t",
                "p = TRAIL (a)(-[r]-(s)){1,4}(b) WHERE coalesce(first_value(s.x + r.w), 3) > a.x",
            ]);
            let mut value = || {
                rng.pick(&[
                    "path_length(p)",
                    "sum(r.w)",
                    "sum(r.w)",
                    "sum(r.d)",
                    "sum(r.f)",
                    "sum(s.x)",
                    "product(r.w)",
                    "product(r.f)",
                    "min(r.w)",
                    "max(r.narrow)",
                    "count(r.w)",
                    "count(r)",
                    "a.x + sum(r.w)",
                    "product(r.w) * b.price",
                    "sum(r.w * s.x) / 2.0",
                    "a.x",
                    "b.price",
                ])
            };
            let from = format!(
                "FROM GRAPH_TABLE (g MATCH {path} COLUMNS (a.id AS a, b.id AS b, {} AS y, {} AS z))",
                value(),
                value()
            );
            let mut call = |column| {
                format!("{}({column})", rng.pick(&["min", "min", "max", "sum", "sum", "avg"]))
            };
            let (first, second) = (call("y"), call("z"));
            let sql = match rng.u8(..8) {
                0 => format!("SELECT y {from} ORDER BY y LIMIT 3"),
                1 => format!(
                    "SELECT y, b {from} ORDER BY y NULLS {}, b LIMIT 5",
                    rng.pick(&["FIRST", "LAST"])
                ),
                2 => format!("SELECT {first} {from}"),
                3 => format!("SELECT a, b, min(y) {from} GROUP BY a, b"),
                4 => format!("SELECT b, {first}, count(*) {from} GROUP BY b"),
                _ => format!(
                    "SELECT {key}, {first}, {second} {from} GROUP BY {key}",
                    key = rng.pick(&["a", "b"])
                ),
            };
            compare(&mut session, rng, &sql).await;
        }
    }
}

#[tokio::test]
async fn bulk_and_split_aggregates_change_no_answer() {
    for seed in seeds(6) {
        let rng = &mut Rng::with_seed(seed);
        let mut session = random_graph(rng, seed, false).await;
        for _ in 0..15 {
            let pattern = rng.pick(&[
                "ANY (a)-*(b)",
                "ANY (a)->+(b)",
                "ANY TRAIL (a)-[r WHERE r.w > 0]-+(b)",
                "ANY ACYCLIC (a)<-*(b WHERE b.x > 0)",
                "TRAIL (a)->*(b)",
                "(a)->{1,9}(b)",
                "(a)->()->(b)",
                "(a)-[r WHERE r.w > a.x]->(c WHERE c.x > 0)<-()-(b) WHERE b.id <> c.id",
                "(a)-(c)-(b) WHERE a <> b",
                "(a)->(c)<-(b), (c)->()",
            ]);
            let from = format!(
                "FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS (a.id AS a, a.x AS ax, a.name AS an, b.id AS b, b.x, b.name, b.price))"
            );
            let calls = [
                "min(b)",
                "max(x)",
                "min(name)",
                "max(an)",
                "sum(x)",
                "sum(price)",
                "sum(ax)",
                "count(*)",
                "avg(x)",
                "count(DISTINCT a)",
            ];
            let calls = rng.choose_multiple(calls, 1 + seed as usize % 3).join(", ");
            let sql = match rng.u8(..6) {
                0 => format!("SELECT {calls} {from}"),
                1 => format!(
                    "SELECT {0}, b {from} ORDER BY {0} {1}, b LIMIT 4",
                    rng.pick(&["a", "ax", "an"]),
                    rng.pick(&["ASC", "DESC"])
                ),
                _ => format!(
                    "SELECT {key}, {calls} {from} GROUP BY {key}",
                    key = rng.pick(&["a", "a", "b", "ax"])
                ),
            };
            compare(&mut session, rng, &sql).await;
        }
    }
}

#[tokio::test]
async fn errors_along_paths_are_not_lost() {
    let mut session = Session::new();
    let edges = "VALUES (0, 1, 9223372036854775807, 1), (0, 1, 1, 0), (1, 2, 2, 1), (3, 4, 1, 1)";
    create_graph(&mut session, 5, edges).await;
    for merges in [true, false] {
        session.apply(&Settings::usual().with("relgo.merge_paths", merges));
        for (value, word) in
            [("sum(r.w)", "overflows"), ("product(r.w)", "overflows"), ("max(1 / r.t)", "zero")]
        {
            let sql = |start| {
                format!(
                    "SELECT min(y) FROM GRAPH_TABLE (g MATCH TRAIL ({{id: {start}}})-[r]->+() COLUMNS ({value} AS y))"
                )
            };
            session.check_error(&sql(0), &[word]).await;
            session.check(&sql(3), &["1"]).await;
        }
    }
}

/// Listing the paths, or the pairs, of any of these would take from minutes to years.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn large_answers_are_not_listed() {
    run_folder_in(&crate::root().join("tests/cliffs"), &[Settings::unchanged()], &Session::new)
        .await;
}
