//! A session without RelGo runs what is exported as Substrait.

use super::{Journey, THREE_AHEAD, TRIANGLES, declare_in_memory};
use crate::mixed_queries::compare_with_joins;
use crate::oracle::judge_fixed_patterns;
use crate::random::session_for;
use crate::session::Session;

fn exporting(seed: u64) -> Session {
    let mut session = session_for(seed);
    session.journey = Some(Journey::Substrait);
    session
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn fixed_patterns() {
    judge_fixed_patterns(8, &exporting).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn matches_beside_sql() {
    compare_with_joins(4, &exporting).await;
}

#[tokio::test]
async fn only_what_joins_can_express_is_exported() {
    let mut session = exporting(0);
    declare_in_memory(&mut session, 3).await;
    session.check(TRIANGLES, &[THREE_AHEAD]).await;
    let from_zero =
        |path: &str| format!("SELECT count(*) FROM GRAPH_TABLE (g MATCH {path} COLUMNS (b.id))");
    session.check(&from_zero("({id: 0})->{1,2}(b)"), &["12"]).await;
    session
        .check_error(&from_zero("ANY SHORTEST ({id: 0})->+(b)"), &["a path selector", "Substrait"])
        .await;
}

#[tokio::test]
async fn correlated_matches_are_exported_as_joins() {
    let (mut exported, mut direct) = (exporting(0), session_for(0));
    declare_in_memory(&mut exported, 3).await;
    declare_in_memory(&mut direct, 3).await;
    let ahead = "GRAPH_TABLE (g MATCH (a WHERE a.id = o.id)->(b WHERE b.id > o.id) COLUMNS (b.id))";
    let outer = "GRAPH_TABLE (g MATCH (x WHERE x.id < 5) COLUMNS (x.id)) o";
    for sql in [
        format!("SELECT o.id, (SELECT count(*) FROM {ahead}) FROM {outer}"),
        format!("SELECT o.id, EXISTS (SELECT 1 FROM {ahead}) FROM {outer}"),
        format!("SELECT o.id, m.id AS next FROM {outer}, LATERAL (SELECT * FROM {ahead}) m"),
    ] {
        let expected = direct.lines(&sql).await;
        assert_eq!(exported.lines(&sql).await, expected, "{sql}");
    }
}
