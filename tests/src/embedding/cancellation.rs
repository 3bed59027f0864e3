//! Dropping a query stops its work and harms no other query.
//!
//! These tests run on one thread, where work that never yields would keep a time-out from firing.

use std::time::Duration;

use futures::StreamExt;
use relgo_datafusion::SessionContextExt;
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::probe::{Fault, Probes};
use super::{EDGES, count, create_complete_graph, eventually, reserved};
use crate::session::Session;

fn live_tasks() -> usize {
    Handle::current().metrics().num_alive_tasks()
}

#[tokio::test]
async fn a_time_out_stops_a_search_that_emits_nothing() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 40).await;
    let never = "a.id + b.id + c.id + d.id + f.id + h.id + i.id < 0";
    for pattern in [
        "TRAIL (a)->+(b)".to_string(),
        "ACYCLIC (a)->{41,}(b)".to_string(),
        format!("(a)->(b)->(c)->(d)->(f)->(h)->(i)->(a) WHERE {never}"),
    ] {
        let sql = count(&pattern);
        // A search may prove that there is no match. It must not hold the thread until it has tried them all.
        if let Ok(answer) = timeout(Duration::from_millis(400), session.lines(&sql)).await {
            assert_eq!(answer, ["0"], "{sql}");
        }
        eventually("the query's tasks end", || live_tasks() == 0).await;
        session.check(&count("(a)->(b)"), &["1600"]).await;
    }
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn dropping_a_stream_stops_the_work_below_it() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 40).await;
    let sql = "SELECT * FROM GRAPH_TABLE (g MATCH (a)->{9}(b) COLUMNS (a.id AS a, b.id AS b))";
    let mut stream = session.ctx.pgq(sql).await.unwrap().execute_stream().await.unwrap();
    let batch = stream.next().await.unwrap().unwrap();
    assert!(batch.num_rows() <= session.ctx.copied_config().batch_size());
    drop(stream);
    eventually("the query's tasks end", || live_tasks() == 0).await;
    session.run("DROP PROPERTY GRAPH g").await;
    eventually("the pool is empty", || reserved(&session) == 0).await;
}

#[tokio::test]
async fn a_cancelled_build_stops_reading_and_leaves_nothing_half_made() {
    let probes = Probes::versioned();
    let session = probes.session_with_graph().await;
    probes.e.set_fault(Fault::Stall);
    tokio::select! {
        rows = session.lines(EDGES) => panic!("a stalled read gave {rows:?}"),
        () = eventually("the build reads the edges", || probes.e.open_reads() > 0) => {}
    }
    eventually("the read is dropped", || probes.e.open_reads() == 0).await;
    probes.e.set_fault(Fault::None);
    session.check(EDGES, &["1 2", "2 3"]).await;
}

#[tokio::test]
async fn a_cancelled_build_fails_no_query_that_waited_for_it() {
    let probes = Probes::versioned();
    let (first, second) = (probes.session_with_graph().await, probes.session());
    probes.e.set_fault(Fault::Stall);
    let builder = tokio::spawn(async move { first.lines(EDGES).await });
    eventually("the build reads the edges", || probes.e.open_reads() > 0).await;
    let waiter = tokio::spawn(async move { second.lines(EDGES).await });
    // On one thread, this lets the second query run until it has to wait.
    tokio::time::sleep(Duration::from_millis(100)).await;
    builder.abort();
    assert!(builder.await.unwrap_err().is_cancelled());
    probes.e.set_fault(Fault::None);
    assert_eq!(waiter.await.unwrap(), ["1 2", "2 3"]);
}
