//! What the newer parts of the language do beyond giving rows: their plans, their reads and their files.

use std::time::Duration;

use datafusion::common::ScalarValue;
use relgo_datafusion::SessionContextExt;

use super::probe::Probes;
use super::{count, create_complete_graph, eventually, reserved};
use crate::session::{Session, collect, lines};

#[tokio::test]
async fn nested_patterns_are_no_joins() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 5).await;
    for (pattern, shown) in [
        ("(a)->()->(c) WHERE NOT EXISTS { (a)->(c) }", "NOT EXISTS (a)"),
        ("(a) WHERE COUNT { (a)->()->(c WHERE c.id > a.id) } > 1", "COUNT {"),
        ("(a) OPTIONAL MATCH (a)->()", "OPTIONAL (a)"),
        ("(a) OPTIONAL MATCH (a)->()->(a)", "OptionalMatchExec"),
    ] {
        let plan = session.plan(&count(pattern)).await;
        assert!(plan.contains(shown) && !plan.contains("JoinExec"), "{plan}");
    }
}

#[tokio::test]
async fn only_the_fields_that_are_used_are_read() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 5).await;
    let matches = "GRAPH_TABLE (g MATCH (a)-[r]->() COLUMNS (a, r))";
    for (fields, read) in [
        ("a['properties']['id']", "columns=[a.id]"),
        ("r['properties']['src'], r['source']", "columns=[r.src, source_id(r)]"),
    ] {
        let plan = session.plan(&format!("SELECT {fields} FROM {matches}")).await;
        assert!(plan.contains(read), "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_count_stops_when_its_reader_has_gone() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 40).await;
    let sql = count("(a) WHERE COUNT { TRAIL (a)->+() } > 0");
    assert!(tokio::time::timeout(Duration::from_millis(400), session.lines(&sql)).await.is_err());
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn implied_vertices_cost_no_second_scan() {
    let probes = Probes::versioned();
    let mut session = probes.session();
    session
        .run("CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (src) DESTINATION KEY (dst))")
        .await;
    let ids = "FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.id, b.id))";
    session.check(ids, &["1 2", "2 3"]).await;
    assert_eq!(probes.e.reads(), 1);
    probes.e.set_rows(&[[8, 9]]);
    session.check(ids, &["8 9"]).await;
    assert_eq!(probes.e.reads(), 2);
}

#[tokio::test]
async fn parameters_can_have_names() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 5).await;
    let sql =
        count("(a {id: $from})->{1,$hops}(b) WHERE EXISTS { (b)->(c WHERE c.id > b.id + $gap) }");
    let values = [("from", 0_i64), ("hops", 2), ("gap", 2)]
        .map(|(name, value)| (name, ScalarValue::from(value)));
    let frame = session.ctx.pgq(&sql).await.unwrap().with_param_values(values.to_vec()).unwrap();
    assert_eq!(lines(&collect(frame).await.unwrap().rows), ["12"]);
}

#[tokio::test]
async fn copy_writes_an_element_to_csv_as_text() {
    let (mut session, folder) = (Session::new(), tempfile::tempdir().unwrap());
    create_complete_graph(&mut session, 2).await;
    let file = folder.path().join("out.csv");
    let rows = "FROM GRAPH_TABLE (g MATCH (a {id: 1}) COLUMNS (a.id, labels(a) AS kinds, properties(a) AS all))";
    session.run(&format!("COPY ({rows}) TO '{}'", file.display())).await;
    let expected = "id,kinds,all\n1,\"[\"\"v\"\"]\",\"{\"\"id\"\":1}\"\n";
    assert_eq!(std::fs::read_to_string(file).unwrap(), expected);
}
