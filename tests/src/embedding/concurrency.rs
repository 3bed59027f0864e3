//! Queries that run at once share one build, and each sees one version of a table that is being written.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::try_join_all;

use super::probe::Probes;
use super::{EDGES, GRAPH, count};
use crate::session::Session;

const READERS: usize = 8;
const WRITES: usize = 25;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn queries_that_start_together_share_one_build() {
    let alone = Probes::versioned();
    alone.session_with_graph().await.check(EDGES, &["1 2", "2 3"]).await;

    let probes = Probes::versioned();
    let session = Arc::new(probes.session_with_graph().await);
    let queries = (0..READERS).map(|_| {
        let session = Arc::clone(&session);
        tokio::spawn(async move { session.check(EDGES, &["1 2", "2 3"]).await })
    });
    try_join_all(queries).await.unwrap();
    assert_eq!(probes.reads(), alone.reads());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn readers_beside_a_writer_see_whole_writes_and_every_finished_one() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT value AS id FROM range(100)").await;
    session.run("CREATE TABLE e (src BIGINT, dst BIGINT, mark BIGINT)").await;
    session.run(GRAPH).await;
    let session = Arc::new(session);
    let finished = Arc::new(AtomicUsize::new(0));
    let mut tasks = vec![tokio::spawn(write(Arc::clone(&session), Arc::clone(&finished)))];
    tasks.extend(
        (0..READERS).map(|_| tokio::spawn(read(Arc::clone(&session), Arc::clone(&finished)))),
    );
    try_join_all(tasks).await.unwrap();
}

/// Each insert adds an edge and its reverse. The other statements change no count.
async fn write(session: Arc<Session>, finished: Arc<AtomicUsize>) {
    for number in 1..=WRITES {
        session.answer(&format!("INSERT INTO e VALUES (0, {number}, 0), ({number}, 0, 0)")).await;
        finished.store(number, Ordering::SeqCst);
        let other = match number % 4 {
            0 => "UPDATE e SET mark = mark + 1".to_string(),
            1 => format!("DELETE FROM v WHERE id = {}", 99 - number),
            2 => GRAPH.replace("CREATE", "CREATE OR REPLACE"),
            _ => "REFRESH PROPERTY GRAPH g".to_string(),
        };
        session.answer(&other).await;
    }
}

async fn read(session: Arc<Session>, finished: Arc<AtomicUsize>) {
    // After `n` inserts, `n` edges leave vertex 0, and each is one half of a round trip with a single mark.
    // Two paths that saw different versions would not give a square.
    let sql = count("(a {id: 0})-[r]->(b)-[s WHERE s.mark = r.mark]->(a), (a)<-(c)");
    loop {
        let before = finished.load(Ordering::SeqCst);
        let matches: usize = session.lines(&sql).await[0].parse().unwrap();
        let after = finished.load(Ordering::SeqCst);
        if !(before..=after + 1).any(|inserts| matches == inserts * inserts) {
            session
                .fail(&sql, &format!("{matches} matches between the inserts {before} and {after}"));
        }
        if before == WRITES {
            return;
        }
        tokio::task::yield_now().await;
    }
}
