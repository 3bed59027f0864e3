//! Joins of thousands of skewed rows, which reach the fast paths, answer as in a session without RelGo.
//!
//! All tables have the same column names, and the keys take each type in turn.

use fastrand::Rng;

use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::Settings;

/// Ways to make a key, and a reference to it, from the number `#`.
const KEY_TYPES: [[&str; 2]; 12] = [
    ["#", "#"],
    ["CAST(# AS INT)", "#"],
    ["# - 900", "CAST(# - 900 AS SMALLINT)"],
    ["arrow_cast(#, 'UInt64')", "arrow_cast(#, 'UInt32')"],
    ["arrow_cast('k' || (#), 'Utf8')", "arrow_cast('k' || (#), 'Utf8View')"],
    [
        "arrow_cast('a key of some length ' || (#), 'Utf8View')",
        "arrow_cast('a key of some length ' || (#), 'LargeUtf8')",
    ],
    ["arrow_cast('k' || (#), 'Utf8')", "arrow_cast('k' || (#), 'Dictionary(Int32, Utf8)')"],
    ["arrow_cast('k' || (#), 'Dictionary(Int32, Utf8)')", "arrow_cast('k' || (#), 'Utf8')"],
    ["CAST(CAST(# AS INT) AS DATE)", "CAST(CAST(# AS INT) AS DATE)"],
    ["to_timestamp_seconds(#)", "to_timestamp_seconds(#)"],
    ["CAST(# AS DECIMAL(10, 2))", "CAST(# AS DECIMAL(10, 2))"],
    ["arrow_cast('k' || (#), 'Binary')", "arrow_cast('k' || (#), 'Binary')"],
];
const VERTICES: usize = 2500;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
    EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// `v` and `e` are the graph's. `x` is like `e`, and in no graph. Low ids are hubs, and some references dangle.
fn tables(rng: &mut Rng, [key, reference]: [&str; 2]) -> Vec<String> {
    let dangling = rng.pick(&[0, 50]);
    let mut end = |power: u32| {
        let share = format!("(value * {} % 10007) / 10007.0", rng.u32(100..9000));
        let number =
            format!("CAST(floor(power({share}, {power}) * {}) AS BIGINT)", VERTICES + dangling);
        format!("CASE WHEN value % 97 <> {power} THEN {} END", reference.replace('#', &number))
    };
    let rest = "value % 50 AS a, value * 7 % 31 AS z, 'name ' || (value % 40) AS s";
    let id = key.replace('#', &format!("value * 7 % {VERTICES}"));
    vec![
        format!("CREATE TABLE v AS SELECT {id} AS id, {rest} FROM range({VERTICES})"),
        format!(
            "CREATE TABLE e AS SELECT {} AS src, {} AS dst, {rest} FROM range(6000)",
            end(2),
            end(1)
        ),
        format!(
            "CREATE TABLE x AS SELECT {} AS src, {} AS dst, {rest} FROM range(2000)",
            end(1),
            end(3)
        ),
    ]
}

fn edges(rng: &mut Rng) -> String {
    match rng.u8(..10) {
        0 => "(SELECT * FROM x WHERE a < 9 UNION ALL SELECT dst, src, z, a, s FROM x WHERE a < 9)"
            .into(),
        1 => "(SELECT * FROM e WHERE z < 5 UNION ALL SELECT * FROM x WHERE z < 5)".into(),
        2 => "x".into(),
        _ => "e".into(),
    }
}

/// A chain of vertices and edges, as `t0`, `t1` and so on.
fn query(rng: &mut Rng) -> String {
    let (mut from, mut last) =
        ("v t0 JOIN e t1 ON t0.id = t1.src".to_string(), "t1.dst".to_string());
    let (mut conditions, count) =
        (vec![format!("t{}.a < {}", rng.u8(..2), rng.u8(1..12))], rng.usize(2..6));
    for index in 2..count {
        let kind = rng.pick(&["JOIN", "JOIN", "JOIN", "JOIN", "LEFT JOIN"]);
        if index % 2 == 0 {
            from += &format!("\n{kind} v t{index} ON t{index}.id = {last}");
        } else {
            from += &format!("\n{kind} {} t{index} ON t{index}.src = {last}", edges(rng));
            last = format!("t{index}.dst");
        }
    }
    let column = |rng: &mut Rng| format!("t{}.{}", rng.usize(..count), rng.pick(&["a", "z"]));
    if rng.percent(50) {
        from += &format!(
            "\nJOIN (SELECT value AS a, value % 3 AS z FROM range(0, 30, 4) UNION ALL SELECT 1, 2) w ON w.a = {}",
            column(rng)
        );
    }
    for _ in 0..rng.usize(..3) {
        conditions.push(match rng.u8(..5) {
            0 => format!("{} <= {}", column(rng), column(rng)),
            1 => format!("t{}.s LIKE '%1%'", rng.usize(..count)),
            2 => format!(
                "{}EXISTS (SELECT 1 FROM e WHERE e.src = {last} AND e.z < 20)",
                rng.pick(&["", "NOT "])
            ),
            3 => format!(
                "EXISTS (SELECT 1 FROM x WHERE x.z = {} AND x.a > {} + 40)",
                column(rng),
                column(rng)
            ),
            _ => format!("{} > 3", column(rng)),
        });
    }
    let (from, one, two) =
        (format!("FROM {from}\nWHERE {}", conditions.join(" AND ")), column(rng), column(rng));
    match rng.u8(..6) {
        0 => format!("SELECT count(*), sum({one}), count(DISTINCT {last}), min(t1.s) {from}"),
        1 => format!("SELECT t0.id, count(*) AS n, max({one}) AS m {from} GROUP BY t0.id"),
        2 => format!("SELECT {one} AS p, t0.id, {two} AS q {from} ORDER BY 1, 2, 3 LIMIT 40"),
        3 => format!(
            "SELECT count(*), sum(r) FROM (SELECT rank() OVER (PARTITION BY {one} ORDER BY {two}) AS r {from}) WHERE r > 0"
        ),
        4 => format!("SELECT {one} AS p {from} UNION SELECT {two} + 100 {from}"),
        _ => format!("SELECT {last}, {one} AS p, {two} AS q, t1.s {from}"),
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn large_random_joins_give_the_same_rows() {
    let (mut queries, mut rewritten) = (0, 0);
    for seed in seeds(KEY_TYPES.len() as u64) {
        let rng = &mut Rng::with_seed(seed);
        let setup = tables(rng, KEY_TYPES[seed as usize % KEY_TYPES.len()]);
        let (mut plain, mut relgo) = (Session::without_relgo(), session_for(seed));
        plain.run_all(&setup).await;
        // With these filters DataFusion itself can lose rows.
        plain.run("SET datafusion.optimizer.enable_dynamic_filter_pushdown = false").await;
        relgo.run_all(&setup).await;
        relgo.run(GRAPH).await;
        for _ in 0..5 {
            let sql = query(rng);
            let expected = plain.answer(&sql).await;
            let random = Settings::random(rng)
                .with("datafusion.execution.batch_size", rng.pick(&[500, 8192]));
            for settings in [random, Settings::usual()] {
                relgo.apply(&settings);
                relgo.check_same_rows(&sql, &relgo.answer(&sql).await.rows, &expected.rows);
            }
            queries += 1;
            rewritten += usize::from(relgo.plan(&sql).await.contains("from=joins"));
        }
    }
    assert!(rewritten * 4 >= queries * 3, "only {rewritten} of {queries} queries became matches");
}
