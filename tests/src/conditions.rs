//! Conditions on tables that are large enough for dictionaries, samples and bitmaps, judged by plain SQL.

use fastrand::Rng;

use crate::random::{Choose, seeds};
use crate::session::Session;
use crate::settings::Settings;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// `kind` has few values and `name` many. `code` is a number only where `kind` is 'k1'.
fn tables(rng: &mut Rng) -> [String; 2] {
    let (rows, text) = (rng.usize(2500..4000), rng.pick(&["Utf8", "LargeUtf8", "Utf8View"]));
    let columns = format!(
        "arrow_cast(nullif('k' || (value * value % 11), 'k3'), '{text}') AS kind,
         arrow_cast('a rather long namé ' || (value * 7 % 2999), '{text}') AS name,
         CASE WHEN value * value % 11 = 1 THEN '' || (value % 5) ELSE 'none' END AS code,
         nullif(value % 13, 4) AS n"
    );
    [
        format!("CREATE TABLE v AS SELECT {rows} - value AS id, {columns} FROM range({rows})"),
        format!(
            "CREATE TABLE e AS SELECT value * 31 % {rows} AS src, value * value % {rows} AS dst, {columns}
             FROM range({rows} * 2)"
        ),
    ]
}

fn condition(rng: &mut Rng) -> String {
    let (variable, digit) = (rng.pick(&["a", "a", "r", "b"]), rng.u32(..10));
    match rng.u32(..17) {
        0 => format!("{variable}.kind = 'k{digit}'"),
        1 => format!("{variable}.kind <> 'k{digit}'"),
        2 => format!("{variable}.kind IN ('k{digit}', 'k5', 'k9', 'k0', NULL)"),
        3 => format!("coalesce({variable}.kind, 'k{digit}') >= 'k4'"),
        4 => format!("({variable}.kind IS NULL OR {variable}.kind LIKE '%{digit}')"),
        5 => format!("{variable}.name LIKE '%{digit}'"),
        6 => format!("{variable}.n BETWEEN {digit} AND 11"),
        7 => format!("{variable}.{} IS NULL", rng.pick(&["n", "kind", "name"])),
        8 => format!("{variable}.{} IS NOT NULL", rng.pick(&["n", "kind", "name"])),
        9 => format!("{variable}.kind < {variable}.code"),
        10 => format!("a.id < {}", rng.u32(..300)),
        11 => format!("{variable}.code = 'none'"),
        12..16 => {
            let parts = ["%", "%", "%", "_", "_", "1", "2", "é", "a", " ", "long"];
            let middle: String = (0..rng.usize(1..5)).map(|_| rng.pick(&parts)).collect();
            let (start, end) = (rng.pick(&["%", "%", "a_", ""]), rng.pick(&["%", "_", ""]));
            format!("{variable}.name {} '{start}{middle}{end}'", rng.pick(&["LIKE", "NOT LIKE"]))
        }
        _ => format!("{variable}.n <> {digit}"),
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tuned_conditions_pass_the_rows_that_sql_does() {
    for seed in seeds(4) {
        let (mut rng, mut session, mut judge) =
            (Rng::with_seed(seed), Session::new(), Session::without_relgo());
        let tables = tables(&mut rng);
        judge.run_all(&tables).await;
        session.run_all(&[&tables[0], &tables[1], GRAPH]).await;
        for _ in 0..16 {
            let conditions: Vec<_> = (0..rng.usize(1..5)).map(|_| condition(&mut rng)).collect();
            let conditions = conditions.join(" AND ");
            let joins = format!(
                "SELECT count(*), sum(a.id * 3 + b.id)
                 FROM v a JOIN e r ON r.src = a.id JOIN v b ON b.id = r.dst WHERE {conditions}"
            );
            let sql = format!(
                "SELECT count(*), sum(x) FROM GRAPH_TABLE (g MATCH (a)-[r]->(b) WHERE {conditions}
                 COLUMNS (a.id * 3 + b.id AS x))"
            );
            let expected = judge.answer(&joins).await.rows;
            let without = |switch| Settings::usual().with(switch, false);
            for settings in [
                Settings::usual(),
                without("relgo.filter_bitmaps"),
                without("relgo.tuned_conditions"),
            ] {
                session.apply(&settings);
                session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected);
            }
        }
    }
}

#[tokio::test]
async fn a_condition_may_fail_on_values_that_another_rules_out() {
    let mut session = Session::new();
    let tables = tables(&mut Rng::with_seed(1));
    session.run_all(&[&tables[0], &tables[1], GRAPH]).await;
    let count = |condition: &str| {
        format!("SELECT count(*) FROM GRAPH_TABLE (g MATCH (a WHERE {condition}) COLUMNS (a.id))")
    };
    let expected = session.answer(&count("a.code IN ('3', '4')")).await.rows;
    let sql = count("a.kind = 'k1' AND CAST(a.code AS INT) > 2");
    session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected);
    session.check_error(&count("CAST(a.code AS INT) > 2"), &["none"]).await;
}
