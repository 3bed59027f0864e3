//! RelGo leaves a host's planner, options, permissions and namespaces as they were.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use datafusion::catalog;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::{SQLOptions, col, lit};
use relgo_datafusion::{SessionContextExt, SessionStateBuilderExt};

use super::{EDGES, GRAPH, count, create_chain};
use crate::session::{Session, builder, collect, lines};

/// A planner that knows nothing of RelGo.
#[derive(Debug, Default)]
struct CountingPlanner(AtomicUsize);

#[async_trait]
impl QueryPlanner for CountingPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn catalog::Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.0.fetch_add(1, Ordering::SeqCst);
        DefaultPhysicalPlanner::default().create_physical_plan(plan, session).await
    }
}

#[tokio::test]
async fn a_query_planner_of_the_host_works_before_and_after_with_relgo() {
    for planner_first in [true, false] {
        let planner = Arc::new(CountingPlanner::default());
        let mut session = Session::from_builder(if planner_first {
            builder().with_query_planner(planner.clone()).with_relgo()
        } else {
            builder().with_relgo().with_query_planner(planner.clone())
        });
        create_chain(&mut session).await;
        let before = planner.0.load(Ordering::SeqCst);
        session.check(EDGES, &["1 2", "2 3"]).await;
        assert!(planner.0.load(Ordering::SeqCst) > before);
        session.check(&count("ANY SHORTEST (a)->+(b)"), &["3"]).await;
        assert!(session.plan(EDGES).await.contains("ScanGraphTableExec"));
    }
}

#[test]
fn with_relgo_changes_no_option_of_the_host() {
    let options = |session: Session| -> Vec<(String, Option<String>)> {
        let entries = session.ctx.copied_config().options().entries();
        let of_host = entries.into_iter().filter(|entry| !entry.key.starts_with("relgo."));
        of_host.map(|entry| (entry.key, entry.value)).collect()
    };
    assert_eq!(options(Session::new()), options(Session::without_relgo()));
}

#[tokio::test]
async fn a_session_made_from_another_keeps_its_graphs() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let copy = Session::from_builder(SessionStateBuilder::new_from_existing(session.ctx.state()));
    copy.check(EDGES, &["1 2", "2 3"]).await;
}

#[tokio::test]
async fn sessions_with_private_catalogs_share_no_graph() {
    let (mut first, mut second) = (Session::new(), Session::new());
    create_chain(&mut first).await;
    second.run("CREATE TABLE v (id BIGINT)").await;
    second.run("CREATE TABLE e (src BIGINT, dst BIGINT)").await;
    second.check("SHOW PROPERTY GRAPHS", &[]).await;
    second.check_error(EDGES, &["graph"]).await;
}

#[tokio::test]
async fn two_schemas_with_the_same_names_keep_their_own_rows() {
    let mut session = Session::new();
    for (schema, id) in [("north", 1), ("south", 2)] {
        session.run(&format!("CREATE SCHEMA {schema}")).await;
        session.run(&format!("SET datafusion.catalog.default_schema = '{schema}'")).await;
        session.run("CREATE TABLE v (id BIGINT) AS VALUES (1), (2)").await;
        session
            .run(&format!("CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES ({id}, {id})"))
            .await;
        session.run(GRAPH).await;
        session.check(EDGES, &[&format!("{id} {id}")]).await;
    }
    session.check(&EDGES.replace("(g ", "(north.g "), &["1 1"]).await;
    session.check(&EDGES.replace("(g ", "(datafusion.south.g "), &["2 2"]).await;
}

#[tokio::test]
async fn plain_sql_and_data_frames_reach_a_match() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let sql =
        "SELECT * FROM graph_table('g MATCH (a {name: ''ada''})->{1,2}(b) COLUMNS (b.id, b.name)')";
    let frame = session.ctx.sql(sql).await.unwrap();
    let frame = frame.filter(col("id").gt(lit(2))).unwrap().select_columns(&["name"]).unwrap();
    assert_eq!(lines(&collect(frame).await.unwrap().rows), ["cy"]);
}

#[tokio::test]
async fn matched_elements_are_distinct_and_connected() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let elements = session.ctx.matched_elements("g MATCH (a)->()", 10).await.unwrap();
    let (edges, vertices): (Vec<_>, Vec<_>) =
        elements.iter().partition(|element| element.ends.is_some());
    assert_eq!((vertices.len(), edges.len()), (3, 2));
    for (source, destination) in edges.iter().filter_map(|edge| edge.ends.as_ref()) {
        assert!(vertices.iter().any(|vertex| vertex.id == *source));
        assert!(vertices.iter().any(|vertex| vertex.id == *destination));
    }
    let first_match = session.ctx.matched_elements("g MATCH (a)->()", 1).await.unwrap();
    assert_eq!(first_match.len(), 3);
}

#[tokio::test]
async fn sql_options_cover_graph_statements() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let read_only =
        SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    let graphs = session.lines("SHOW PROPERTY GRAPHS").await;
    for sql in [
        "CREATE PROPERTY GRAPH h VERTEX TABLES (v)".to_string(),
        "CREATE OR REPLACE PROPERTY GRAPH g VERTEX TABLES (v)".to_string(),
        "ALTER PROPERTY GRAPH g DROP EDGE TABLES (e)".to_string(),
        "DROP PROPERTY GRAPH g".to_string(),
        "SET relgo.strategy = 'agnostic'".to_string(),
        format!("CREATE VIEW pairs AS {EDGES}"),
        format!("CREATE TABLE pairs AS {EDGES}"),
        format!("INSERT INTO e {EDGES}"),
        format!("EXPLAIN ANALYZE INSERT INTO e {EDGES}"),
    ] {
        assert!(session.ctx.pgq_with_options(&sql, read_only).await.is_err(), "{sql}");
    }
    assert_eq!(session.lines("SHOW PROPERTY GRAPHS").await, graphs);
    let frame = session.ctx.pgq_with_options(EDGES, read_only).await.unwrap();
    assert_eq!(lines(&collect(frame).await.unwrap().rows), ["1 2", "2 3"]);
}

#[tokio::test]
async fn a_graph_over_a_view_shows_only_what_the_view_does() {
    let mut session = Session::new();
    session
        .run_all(&[
            "CREATE TABLE staff (id BIGINT, salary INT) AS VALUES (1, 100), (2, 200), (3, 900)",
            "CREATE VIEW v AS SELECT id FROM staff WHERE salary < 500",
            "CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (1, 2), (2, 3), (3, 1)",
            GRAPH,
        ])
        .await;
    session.check("FROM GRAPH_TABLE (g MATCH (a))", &["1", "2"]).await;
    session.check(&count("TRAIL (a)->+(b)"), &["1"]).await;
    session.check_error(&count("(a WHERE a.salary > 0)"), &["salary"]).await;
}

#[tokio::test]
async fn quotes_and_backslashes_stay_text() {
    let mut session = Session::new();
    session
        .run_all(&[
            r#"CREATE TABLE "v""; --" ("k'\" VARCHAR, "a.b" INT) AS VALUES ('x'' OR ''1''=''1', 1), ('\"', 2)"#,
            r#"CREATE TABLE "e)" ("from" VARCHAR, "To" VARCHAR) AS VALUES ('x'' OR ''1''=''1', '\"')"#,
            r#"CREATE PROPERTY GRAPH "g"".h" VERTEX TABLES ("v""; --" KEY ("k'\") LABEL "l|m")
                 EDGE TABLES ("e)" SOURCE KEY ("from") REFERENCES "v""; --"
                                   DESTINATION KEY ("To") REFERENCES "v""; --")"#,
        ])
        .await;
    let sql = r#"SELECT * FROM GRAPH_TABLE ("g"".h" MATCH ("a b":"l|m" WHERE "a b"."k'\" = 'x'' OR ''1''=''1')-[:"e)"]->(z)
                   COLUMNS ("a b"."a.b", z."k'\" AS "k"""))"#;
    let expected = [r#"1 \""#];
    session.check(sql, &expected).await;

    let shown = session.lines(r#"SHOW CREATE PROPERTY GRAPH "g"".h""#).await;
    session.run(r#"DROP PROPERTY GRAPH "g"".h""#).await;
    session.run(&shown[0]).await;
    session.check(sql, &expected).await;

    session.run("SET relgo.strategy = 'agnostic'").await;
    session.run("SET relgo.graph_index = false").await;
    session.check(sql, &expected).await;
}
