//! A provider that misbehaves gives a right answer or its own error, and the next query works.

use super::probe::{Fault, INJECTED, Probes};
use super::{EDGES, count};

const SIZES: &str =
    "SELECT * FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.size AS a, b.size AS b))";

#[tokio::test]
async fn a_failed_build_leaves_nothing_behind() {
    for fault in [Fault::FailToPlan, Fault::FailHalfway] {
        for in_edges in [false, true] {
            let probes = Probes::versioned();
            let session = probes.session_with_graph().await;
            let table = if in_edges { &probes.e } else { &probes.v };
            table.set_fault(fault);
            session.check_error(EDGES, &[INJECTED]).await;
            session.check_error(&count("ANY (a)->+(b)"), &[INJECTED]).await;
            table.set_fault(Fault::None);
            session.check(EDGES, &["1 2", "2 3"]).await;
        }
    }
}

#[tokio::test]
async fn a_failed_rebuild_does_not_fall_back_on_the_old_index() {
    let probes = Probes::versioned();
    let session = probes.session_with_graph().await;
    session.check(EDGES, &["1 2", "2 3"]).await;
    probes.e.set_rows(&[[3, 1], [1, 1]]);
    probes.e.set_fault(Fault::FailHalfway);
    session.check_error(EDGES, &[INJECTED]).await;
    probes.e.set_fault(Fault::None);
    session.check(EDGES, &["3 1", "1 1"]).await;
}

#[tokio::test]
async fn a_failed_column_load_is_tried_again() {
    let probes = Probes::versioned();
    let session = probes.session_with_graph().await;
    session.check(EDGES, &["1 2", "2 3"]).await;
    let reads = probes.v.reads();
    probes.v.set_fault(Fault::FailHalfway);
    match session.try_answer(SIZES).await {
        Ok(_) => assert_eq!(probes.v.reads(), reads, "a failed read went unreported"),
        Err(error) => assert!(error.to_string().contains(INJECTED), "{error}"),
    }
    probes.v.set_fault(Fault::None);
    session.check(SIZES, &["10 20", "20 30"]).await;
}

#[tokio::test]
async fn columns_line_up_when_each_read_has_another_order() {
    for probes in [Probes::versioned(), Probes::unversioned()] {
        let vertices: Vec<[i64; 2]> = (0..100).map(|id| [id, id * 10]).collect();
        let edges: Vec<[i64; 2]> = (0..300).map(|row| [row % 100, row * 7 % 97]).collect();
        probes.v.set_rows(&vertices);
        probes.e.set_rows(&edges);
        probes.v.set_fault(Fault::Shuffle);
        probes.e.set_fault(Fault::Shuffle);
        let session = probes.session_with_graph().await;
        // Each query needs a column that those before it did not.
        for pattern in [
            "(a)->(b)",
            "(a)->(b) WHERE b.size = b.id * 10",
            "(a)-[r]->(b) WHERE r.src * 10 = a.size AND r.dst + 1 = b.id + 1",
            "TRAIL (a)-[r]->{1}(b) WHERE sum(r.dst) * 10 = b.size",
        ] {
            session.check(&count(pattern), &["300"]).await;
        }
    }
}
