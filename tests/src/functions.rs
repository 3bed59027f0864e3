//! Every built-in scalar function gives the same as a property, in a condition and in a cost as it does in SQL.

use datafusion::logical_expr::Volatility;

use crate::session::Session;

const TABLE: &str = "CREATE TABLE t AS SELECT id, id + 1 AS i, id / 4.0 AS f, 'a' || id AS s, id = 1 AS b,
    to_timestamp(id * 86400) AS ts, [id, 7] AS l, [id / 2.0, 1.0] AS fl, map(['k'], [id]) AS m,
    named_struct('k', id) AS r, CAST(CAST(id AS INT) AS DATE) AS d FROM (VALUES (1), (2)) AS numbers (id)";

/// A function is called with the first of these that it accepts.
const ARGUMENTS: [&str; 36] = [
    "f",
    "s",
    "i",
    "l",
    "ts",
    "m",
    "s, s",
    "f, f",
    "i, i",
    "s, i",
    "l, i",
    "l, l",
    "fl, fl",
    "fl, f",
    "l, s",
    "i, l",
    "'day', ts",
    "ts, '%Y'",
    "s, 'Utf8View'",
    "i, 'Int32'",
    "s, 'hex'",
    "s, 'md5'",
    "r, 'k'",
    "m, 'k'",
    "s, s, s",
    "i, i, i",
    "s, s, i",
    "l, i, i",
    "l, i, i, i",
    "interval '1 day', ts",
    "s, 'k', 'v'",
    "'k', i",
    "'2020-01-0' || id",
    "'10:00:0' || id",
    "md5(s), 'hex'",
    "",
];

/// No argument here fits these.
const LEFT_OUT: [&str; 4] = ["union_extract", "union_tag", "input_file_name", "file_row_index"];

fn graph(property: &str) -> String {
    format!(
        "CREATE OR REPLACE PROPERTY GRAPH g VERTEX TABLES (t KEY (id) PROPERTIES (id, {property} AS p))
         EDGE TABLES (t AS e SOURCE KEY (id) REFERENCES t DESTINATION KEY (id) REFERENCES t)"
    )
}

#[tokio::test]
async fn each_function_as_a_property_a_condition_and_a_cost() {
    let mut session = Session::new();
    session.run(TABLE).await;
    let mut functions: Vec<_> = session.ctx.state().scalar_functions().values().cloned().collect();
    functions.sort_by(|a, b| a.name().cmp(b.name()));
    functions.dedup_by(|a, b| a.name() == b.name());
    let mut uncalled = Vec::new();
    for function in functions.iter().filter(|function| !LEFT_OUT.contains(&function.name())) {
        let mut found = None;
        for arguments in ARGUMENTS {
            let call = format!("\"{}\"({arguments})", function.name());
            if let Ok(answer) = session.try_answer(&format!("SELECT id, {call} FROM t")).await {
                found = Some((call, arguments, answer.rows));
                break;
            }
        }
        let Some((call, arguments, expected)) = found else {
            uncalled.push(function.name());
            continue;
        };
        if function.signature().volatility == Volatility::Immutable {
            session.answer(&graph(&call)).await;
            let sql = "FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id, a.p))";
            session.check_same_rows(&graph(&call), &session.answer(sql).await.rows, &expected);
        } else {
            session.check_error(&graph(&call), &["depends on more than its own row"]).await;
            session.answer(&graph("i")).await;
        }
        let of_edge = |argument: &str| match argument.split_once("|| ") {
            Some((text, column)) => format!("{text}|| e.{column}"),
            None if argument == "md5(s)" => "md5(e.s)".to_string(),
            None if argument.is_empty() || argument.contains('\'') => argument.to_string(),
            None => format!("e.{argument}"),
        };
        let call = format!(
            "\"{}\"({})",
            function.name(),
            arguments.split(", ").map(of_edge).collect::<Vec<_>>().join(", ")
        );
        let known = session.lines(&format!("SELECT id FROM t e WHERE {call} IS NOT NULL")).await;
        let known: Vec<_> = known.iter().map(String::as_str).collect();
        let cost = format!("COST CASE WHEN {call} IS NULL THEN 1 ELSE 2 END");
        for pattern in [
            format!("(a)-[e WHERE {call} IS NOT NULL]->()"),
            format!("ANY CHEAPEST (a)-[e WHERE {call} IS NOT NULL {cost}]->+()"),
        ] {
            session
                .check(&format!("FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS (a.id))"), &known)
                .await;
        }
    }
    assert!(uncalled.is_empty(), "no arguments fit {uncalled:?}");
}
