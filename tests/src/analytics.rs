//! The rules for analytical queries apply where they should, and change no answer.

use fastrand::Rng;

use crate::random::{Choose, seeds, session_for};
use crate::scaling::Journey;
use crate::session::Session;
use crate::settings::Settings;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id), note KEY (id))
  EDGE TABLES (
    knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person,
    note AS wrote SOURCE KEY (author) REFERENCES person (id) DESTINATION KEY (id) REFERENCES note (id)
      LABEL wrote NO PROPERTIES,
    note AS answers SOURCE KEY (id) REFERENCES note (id) DESTINATION KEY (parent) REFERENCES note (id)
      LABEL answers NO PROPERTIES)";

/// A switch, what the plan shows only while it is on, and a query.
const CASES: &[(&str, &str, &str)] = &[
    (
        "group_on_ids",
        "grouped_by",
        "SELECT town, topic, count(*), sum(size), max(size) FROM GRAPH_TABLE (g
           MATCH (a IS person)-[IS knows]->()-[IS wrote]->(n) COLUMNS (a.town, n.topic, n.size)) GROUP BY town, topic",
    ),
    (
        "group_on_ids",
        "counts_different",
        "SELECT town, count(DISTINCT n) FROM GRAPH_TABLE (g
           MATCH (a IS person)-[IS knows]->()-[IS wrote]->(n) COLUMNS (a.town, element_id(n) AS n)) GROUP BY town",
    ),
    (
        "group_on_ids",
        "counts_different",
        "SELECT count(DISTINCT id) FROM GRAPH_TABLE (g
           MATCH (a IS person WHERE a.town = 't1')-[IS knows]->()-[IS knows]->(c) COLUMNS (c.id))",
    ),
    (
        "group_on_ids",
        "#partial", "SELECT p.id, count(m.size), sum(m.size), count(*) FROM person p LEFT JOIN (SELECT * FROM GRAPH_TABLE (g
           MATCH TRAIL (a)-[IS wrote]->(n)-[IS answers]->{0,}(top WHERE top.parent IS NULL) COLUMNS (a.id, n.size))) m
         ON m.id = p.id GROUP BY p.id",
    ),
    (
        "cut_paths",
        "ExpandExec",
        "SELECT town, count(*) FROM GRAPH_TABLE (g
           MATCH TRAIL (a IS person WHERE a.id < 3)-[IS knows]->{1,2}(b)-[IS wrote]->(n)-[IS answers]->{0,3}(top)
           COLUMNS (b.town)) GROUP BY town",
    ),
    (
        "tuned_paths",
        "through a forest",
        "SELECT * FROM GRAPH_TABLE (g MATCH TRAIL (n IS note)-[IS answers]->{1,}(top) COLUMNS (n.id, top.id AS top))",
    ),
    (
        "share_matches", "SharedRowsExec",
        "WITH busy AS (SELECT id, count(*) AS n FROM GRAPH_TABLE (g
           MATCH (a)-[IS knows]->()-[IS knows]->()-[IS wrote]->(n) WHERE n.size % 3 = a.id % 3 COLUMNS (a.id)) GROUP BY id)
         SELECT a.id, b.id FROM busy a JOIN busy b ON a.n = b.n + 1",
    ),
];

/// People, of whom the first is a hub, and a forest of notes. Some values and references are NULL.
async fn declare(session: &mut Session, rng: &mut Rng, people: usize, notes: usize) {
    let mut draw = |below: usize| {
        let mixed = format!("abs(CAST(sin(value * {} + 1) * 1e9 AS BIGINT))", rng.u32(1..1000));
        format!("({mixed} % {below})")
    };
    let person = format!(
        "CREATE TABLE person AS SELECT value AS id, 't' || nullif({}, 0) AS town FROM range({people})",
        draw(5)
    );
    let knows = format!(
        "CREATE TABLE knows AS SELECT {} * least({}, 1) AS src, {} AS dst FROM range({})",
        draw(people),
        draw(4),
        draw(people),
        people * 3
    );
    let note = format!(
        "CREATE TABLE note AS SELECT value AS id, nullif({}, 1) AS author, 'topic ' || nullif({}, 0) AS topic,
           nullif({}, 7) AS size, CASE WHEN value % 5 > 0 THEN {} % value END AS parent FROM range({notes})",
        draw(people), draw(notes / 8), draw(notes), draw(notes)
    );
    session.run_all(&[&person, &knows, &note, GRAPH]).await;
}

fn without(switch: &str) -> Settings {
    Settings::usual().with(&format!("relgo.{switch}"), false)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_rule_changes_an_answer() {
    for seed in seeds(3) {
        let (mut rng, mut session) = (Rng::with_seed(seed), session_for(seed));
        let (people, notes) = (rng.usize(4..30), rng.usize(20..200));
        declare(&mut session, &mut rng, people, notes).await;
        for round in 0..2 {
            for (switch, _, sql) in CASES {
                session.journey = None;
                session.apply(&without(switch));
                let expected = session.answer(sql).await.rows;
                let batch_size = rng.pick(&[1, 7, 8192]);
                session.apply(
                    &Settings::usual()
                        .with("datafusion.execution.batch_size", batch_size)
                        .with("relgo.plan_seed", rng.u8(..3)),
                );
                session.journey = rng.percent(25).then_some(Journey::Physical);
                session.check_same_rows(sql, &session.answer(sql).await.rows, &expected);
            }
            session.journey = None;
            session
                .run(&format!("INSERT INTO note VALUES ({}, 0, 'new', 3, 1)", notes + round))
                .await;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_rule_shows_in_the_plan() {
    let mut session = Session::new();
    declare(&mut session, &mut Rng::with_seed(1), 200, 4000).await;
    for (switch, sign, sql) in CASES {
        for (settings, is_on) in [(Settings::usual(), true), (without(switch), false)] {
            session.apply(&settings);
            let plan = session.plan(sql).await;
            assert_eq!(plan.contains(sign), is_on, "{sign} with {switch} = {is_on}:\n{plan}");
        }
    }
}

/// A column is sorted after a few narrow conditions, and the order must not outlast a change.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn narrow_conditions_are_asked_again() {
    const NOTES: usize = 70_000;
    let (mut rng, mut session) = (Rng::with_seed(2), Session::new());
    declare(&mut session, &mut rng, 10, NOTES).await;
    for round in 0..8 {
        let (low, topic) = (rng.usize(..NOTES), rng.usize(100..800));
        for condition in [
            format!("n.size BETWEEN {low} AND {}", low + 50),
            format!("n.size IN ({low}, 7, 3) AND n.topic IS NOT NULL"),
            format!("n.size > {}", NOTES - round * 9),
            format!("n.topic LIKE 'topic {topic}%'"),
            format!("n.topic = 'topic {topic}'"),
        ] {
            let sql = format!(
                "SELECT * FROM GRAPH_TABLE (g MATCH (n IS note WHERE {condition}) COLUMNS (n.id))"
            );
            let expected =
                session.answer(&format!("SELECT id FROM note n WHERE {condition}")).await;
            session.check_same_rows(&sql, &session.answer(&sql).await.rows, &expected.rows);
        }
        if round == 4 {
            session.run(&format!("INSERT INTO note VALUES ({NOTES}, 0, 'topic 1', 3, 1)")).await;
        }
    }
}

#[tokio::test]
async fn grouping_early_does_no_harm() {
    let mut session = Session::new();
    session.run_all(&[
        "CREATE TABLE p (id BIGINT, text VARCHAR, zero DOUBLE) AS VALUES (1, '10', -0.0), (2, 'n/a', -0.0)",
        "CREATE TABLE e (a BIGINT, b BIGINT) AS VALUES (1, 1), (2, 2)",
        "CREATE TABLE wanted (k BIGINT) AS VALUES (1)",
        "CREATE PROPERTY GRAPH g VERTEX TABLES (p KEY (id))
           EDGE TABLES (e SOURCE KEY (a) REFERENCES p DESTINATION KEY (b) REFERENCES p)",
    ]).await;
    let matches = "GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.id, b.text, b.zero))";
    let cast = format!(
        "SELECT k, max(CAST(text AS INT)) FROM wanted LEFT JOIN {matches} m ON k = m.id GROUP BY k"
    );
    session.check(&cast, &["1 10"]).await;
    let sums = format!("SELECT CAST(sum(zero) AS VARCHAR) FROM {matches} GROUP BY id");
    session.check(&sums, &["0.0", "0.0"]).await;
}
