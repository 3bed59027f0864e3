//! Snapshots of the plans of the paper's queries, on a small social network of our own.
//!
//! After a deliberate change, `INSTA_UPDATE=always cargo test plans::` rewrites them. Read the diff.

use std::fs;

use crate::session::Session;

/// The tables of `bench/graphs/snb.sql`. Every value is a function of its row's number.
///
/// Places 0 to 4 are countries and the rest are cities. Person 0 is a hub. Times run over the 1,000
/// days from the start of 2010.
const TABLES: &str = "
CREATE TABLE place AS
  SELECT value AS id, concat(CASE WHEN value < 5 THEN 'Country' ELSE 'City' END, value) AS name,
    '' AS url, CASE WHEN value < 5 THEN 'country' ELSE 'city' END AS type,
    CASE WHEN value >= 5 THEN value % 5 END AS parent_id
  FROM generate_series(0, 24);
CREATE TABLE organisation AS
  SELECT value AS id, 'company' AS type, concat('Firm', value) AS name, '' AS url, value % 5 AS place_id
  FROM generate_series(0, 29);
CREATE TABLE tagclass AS
  SELECT value AS id, concat('Class', value) AS name, '' AS url,
    CASE WHEN value >= 3 THEN value % 3 END AS parent_id
  FROM generate_series(0, 8);
CREATE TABLE tag AS
  SELECT value AS id, concat('Tag', value) AS name, '' AS url, value % 9 AS class_id
  FROM generate_series(0, 46);
CREATE TABLE person AS
  SELECT value AS id, concat('First', value % 10) AS first_name, concat('Last', value % 37) AS last_name,
    CASE WHEN value % 2 = 0 THEN 'female' ELSE 'male' END AS gender, DATE '1990-01-01' AS birthday,
    to_timestamp(1262304000 + value * 86400) AS created, concat('192.0.2.', value) AS ip,
    concat('Browser', value % 3) AS browser, 5 + value % 20 AS city_id, '' AS emails, 'en' AS languages
  FROM generate_series(0, 199);
CREATE TABLE forum AS
  SELECT value AS id, concat('Forum', value) AS title, to_timestamp(1262304000 + value * 86400) AS created,
    value * 2 AS moderator_id
  FROM generate_series(0, 99);
CREATE TABLE post AS
  SELECT value AS id, to_timestamp(1262304000 + value * 37 % 1000 * 86400) AS created, 'en' AS language,
    value % 90 AS length, value % 200 AS creator_id, value % 7 % 5 AS country_id,
    (value % 200 + value % 3) / 2 % 100 AS forum_id
  FROM generate_series(0, 1499);
CREATE TABLE comment AS
  SELECT value AS id, to_timestamp(1262304000 + value % 997 * 86400) AS created, value % 70 AS length,
    (value + value % 3) % 200 AS creator_id, value % 7 % 5 AS country_id,
    CASE WHEN value < 3000 THEN value % 1500 END AS parent_post_id,
    CASE WHEN value >= 3000 THEN value - 3000 END AS parent_comment_id
  FROM generate_series(0, 3999);
CREATE TABLE friendship AS
  SELECT value / 4 AS a, (value / 4 + 1 + value % 4) % 200 AS b FROM generate_series(0, 799)
  UNION ALL SELECT 0, value FROM generate_series(20, 180, 4);
CREATE TABLE knows AS
  SELECT src, dst, to_timestamp(1262304000 + (src + dst) * 13 % 1000 * 86400) AS created
  FROM (SELECT a AS src, b AS dst FROM friendship UNION ALL SELECT b, a FROM friendship) AS both_ways
  ORDER BY src, dst;
CREATE TABLE likes_post AS
  SELECT (value + 1) % 200 AS person_id, value AS post_id, to_timestamp(1350000000 + value) AS created
  FROM generate_series(0, 999);
CREATE TABLE likes_comment AS
  SELECT (value + 3) % 200 AS person_id, value AS comment_id, to_timestamp(1350000000 + value) AS created
  FROM generate_series(0, 1299);
CREATE TABLE has_member AS
  SELECT value / 12 AS forum_id, (value / 12 * 2 + value % 12) % 200 AS person_id,
    to_timestamp(1262304000 + value * 11 % 1000 * 86400) AS joined
  FROM generate_series(0, 1199);
CREATE TABLE post_tag AS
  SELECT value / 2 AS post_id, value % 47 AS tag_id FROM generate_series(0, 2999);
CREATE TABLE comment_tag AS
  SELECT value AS comment_id, value % 47 AS tag_id FROM generate_series(0, 2499);
CREATE TABLE forum_tag AS
  SELECT value / 3 AS forum_id, value % 47 AS tag_id FROM generate_series(0, 299);
CREATE TABLE has_interest AS
  SELECT value / 5 AS person_id, value % 47 AS tag_id FROM generate_series(0, 999);
CREATE TABLE study_at AS
  SELECT value AS person_id, value % 30 AS org_id, 2000 + value % 12 AS class_year
  FROM generate_series(0, 149);
CREATE TABLE work_at AS
  SELECT value / 2 AS person_id, value % 30 AS org_id, 2000 + value % 14 AS work_from
  FROM generate_series(0, 399)";

/// A value for each parameter of the queries, chosen so that every query has rows.
const PARAMETERS: [(&str, &str); 13] = [
    ("person", "10"),
    ("friend", "11"),
    ("name", "'First1'"),
    ("before", "TIMESTAMP '2011-06-01 00:00:00'"),
    ("since", "TIMESTAMP '2010-06-01 00:00:00'"),
    ("start", "TIMESTAMP '2011-01-01 00:00:00'"),
    ("end", "TIMESTAMP '2011-04-01 00:00:00'"),
    ("x", "'Country1'"),
    ("y", "'Country2'"),
    ("country", "'Country1'"),
    ("year", "2010"),
    ("tag", "'Tag22'"),
    ("class", "'Class1'"),
];

/// A filter outside the match, an unread edge property, a cycle, and conditions on both sides of a hop.
const RULE_BY_RULE: [&str; 4] = ["QR1", "QR3", "QC1", "IC11-1"];

struct Query {
    name: String,
    pgq: String,
    /// The same question as plain joins.
    sql: String,
}

fn read(file: &str) -> String {
    fs::read_to_string(crate::root().join(file)).unwrap()
}

/// The queries of the workload, whose file has each name in `"` and each text in `'''`.
fn queries() -> Vec<Query> {
    let mut workload = read("bench/workloads/paper.toml");
    for (name, value) in PARAMETERS {
        workload = workload.replace(&format!("${{{name}}}"), value);
    }
    let query = |entry: &str| {
        let field = |key: &str, quote: &str| {
            let (_, rest) = entry.split_once(&format!("\n{key} = {quote}")).unwrap();
            rest.split_once(quote).unwrap().0.trim().to_string()
        };
        Query { name: field("name", "\""), pgq: field("pgq", "'''"), sql: field("sql", "'''") }
    };
    let queries: Vec<Query> = workload.split("[[query]]").skip(1).map(query).collect();
    assert_eq!(queries.len(), 25);
    queries
}

async fn tables() -> Session {
    let mut session = Session::new();
    for statement in TABLES.split(';') {
        session.run(statement).await;
    }
    session
}

async fn declare_graph(session: &mut Session) {
    let definition = read("bench/graphs/snb.sql");
    session.run(definition.trim_end_matches([';', '\n'])).await;
}

/// The named plans that `EXPLAIN` or `EXPLAIN VERBOSE` gives, in order.
async fn explained(session: &Session, statement: &str) -> Vec<(String, String)> {
    let rows = session.answer(statement).await.rows;
    let named = |row: &Vec<String>| (row[0].clone(), row[1].trim_end().to_string());
    rows.iter().map(named).collect()
}

/// A plan for a query that finds nothing, or the wrong rows, would not be worth keeping.
#[tokio::test(flavor = "multi_thread")]
async fn every_query_has_the_rows_of_its_joins() {
    let mut session = tables().await;
    let mut cases = Vec::new();
    for query in queries() {
        let expected = session.answer(&query.sql).await.rows;
        assert!(!expected.is_empty(), "{} has no rows", query.name);
        cases.push((query.pgq, expected));
    }
    declare_graph(&mut session).await;
    for (pgq, expected) in cases {
        let actual = session.answer(&pgq).await.rows;
        session.check_same_rows(&pgq, &actual, &expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn physical_plans() {
    let mut session = tables().await;
    declare_graph(&mut session).await;
    for Query { name, pgq, .. } in queries() {
        let plans = explained(&session, &format!("EXPLAIN {pgq}")).await;
        let Some((_, plan)) = plans.iter().find(|(stage, _)| stage == "physical_plan") else {
            session.fail(&pgq, &format!("no physical plan among {plans:?}"));
        };
        assert!(plan.contains("ScanGraphTableExec"), "{name}: {plan}");
        insta::assert_snapshot!(format!("physical_{name}"), plan, &pgq);
    }
}

/// Without fusing, an expansion is the paper's two operators.
#[tokio::test(flavor = "multi_thread")]
async fn unfused_plan() {
    let mut session = tables().await;
    declare_graph(&mut session).await;
    session.run("SET relgo.trim_and_fuse = false").await;
    let pgq = "SELECT count(*) FROM GRAPH_TABLE (snb
        MATCH (a IS person)-[IS knows]->(b)-[IS knows]->(c)<-[IS knows]-(a) COLUMNS (a.id))";
    let plan = session.plan(pgq).await;
    for operator in ["ScanGraphTable", "ExpandIntersect", "GetVertex", "ExpandEdge", "ScanVertex"] {
        assert!(plan.contains(&format!("{operator}Exec")), "{plan}");
    }
    insta::assert_snapshot!("unfused", plan, pgq);
}

#[tokio::test(flavor = "multi_thread")]
async fn logical_plans_after_each_rule() {
    let mut session = tables().await;
    declare_graph(&mut session).await;
    let queries = queries();
    for name in RULE_BY_RULE {
        let pgq = &queries.iter().find(|query| query.name == name).unwrap().pgq;
        let mut stages = explained(&session, &format!("EXPLAIN VERBOSE {pgq}")).await;
        stages.retain(|(stage, plan)| {
            let is_step =
                stage == "initial_logical_plan" || stage.starts_with("logical_plan after");
            is_step && plan != "SAME TEXT AS ABOVE"
        });
        stages.dedup_by(|(_, later), (_, earlier)| later == earlier);
        assert!(stages.len() > 1, "no rule changed {name}");
        let steps: Vec<String> =
            stages.iter().map(|(stage, plan)| format!("== {stage}\n{plan}")).collect();
        insta::assert_snapshot!(format!("rules_{name}"), steps.join("\n\n"), pgq);
    }
}
