//! When RelGo reads a host's own provider again: by its version, on `REFRESH`, or for each query.

use super::probe::Probes;
use super::{EDGES, GRAPH, count};

#[tokio::test]
async fn a_table_is_read_again_only_when_its_version_changes() {
    let probes = Probes::versioned();
    let session = probes.session_with_graph().await;
    session.answer("SHOW PROPERTY GRAPHS").await;
    assert_eq!(probes.reads(), 0, "no query has needed the tables yet");

    session.check(EDGES, &["1 2", "2 3"]).await;
    let reads = probes.reads();
    session.check(EDGES, &["1 2", "2 3"]).await;
    assert_eq!(probes.reads(), reads);

    let vertex_reads = probes.v.reads();
    probes.e.set_rows(&[[3, 1]]);
    session.check(EDGES, &["3 1"]).await;
    assert_eq!(probes.v.reads(), vertex_reads, "the vertices do not depend on the edges");

    probes.v.set_rows(&[[3, 30], [2, 20]]);
    session.check(EDGES, &[]).await;
}

#[tokio::test]
async fn a_table_with_no_version_is_read_for_each_query() {
    let probes = Probes::unversioned();
    let session = probes.session_with_graph().await;
    let reachable = count("ANY SHORTEST (a)->+(b)");
    session.check(EDGES, &["1 2", "2 3"]).await;
    session.check(&reachable, &["3"]).await;
    probes.e.set_rows(&[[1, 2], [2, 3], [3, 1]]);
    session.check(EDGES, &["1 2", "2 3", "3 1"]).await;
    session.check(&reachable, &["9"]).await;
}

#[tokio::test]
async fn explain_names_a_table_whose_changes_cannot_be_seen() {
    let probes = Probes::unversioned();
    let mut session = probes.session();
    session.ctx.register_table("opaque_links", probes.e.clone()).unwrap();
    session.run(&GRAPH.replace("(e SOURCE", "(opaque_links AS e SOURCE")).await;
    let plan = session.lines(&format!("EXPLAIN {EDGES}")).await.join("\n");
    assert!(plan.contains("opaque_links"), "{plan}");
}

#[tokio::test]
async fn a_static_table_keeps_its_index_until_refresh() {
    let probes = Probes::unversioned();
    let mut session = probes.session();
    session
        .run(&GRAPH.replace("(v KEY", "(v STATIC KEY").replace("(e SOURCE", "(e STATIC SOURCE"))
        .await;
    session.check(EDGES, &["1 2", "2 3"]).await;
    let reads = probes.reads();
    probes.e.set_rows(&[[3, 1]]);
    session.check(EDGES, &["1 2", "2 3"]).await;
    assert_eq!(probes.reads(), reads);
    session.run("REFRESH PROPERTY GRAPH g").await;
    session.check(EDGES, &["3 1"]).await;
}

#[tokio::test]
async fn short_lived_sessions_on_one_catalog_build_the_index_once() {
    let probes = Probes::versioned();
    probes.session_with_graph().await.check(EDGES, &["1 2", "2 3"]).await;
    let reads = probes.reads();
    for _ in 0..30 {
        probes.session().check(EDGES, &["1 2", "2 3"]).await;
    }
    assert_eq!(probes.reads(), reads);
}

#[tokio::test]
async fn sessions_with_other_providers_under_the_same_names_see_their_own_rows() {
    let first = Probes::versioned();
    let second = Probes { graphs: first.graphs.clone(), ..Probes::unversioned() };
    // Both edge tables are now at the same version.
    first.e.set_rows(&[[1, 1]]);
    second.e.set_rows(&[[2, 2]]);
    let (one, other) = (first.session_with_graph().await, second.session());
    for _ in 0..2 {
        one.check(EDGES, &["1 1"]).await;
        other.check(EDGES, &["2 2"]).await;
    }
}
