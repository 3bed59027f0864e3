//! A prepared statement keeps its plan until a parameter or the data makes that plan a bad one.

use datafusion::physical_plan::{ExecutionPlan, collect};
use relgo_datafusion::SessionContextExt;

use crate::session::Session;

/// Vertex 0 is a hub. Each other vertex leads to the next.
const SETUP: [&str; 4] = [
    "CREATE TABLE v AS SELECT value AS id FROM range(2000)",
    "CREATE TABLE e AS SELECT value AS src, value + 1 AS dst FROM range(1, 1999)
       UNION ALL SELECT 0, value FROM range(1, 1001)",
    "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
       EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)",
    "PREPARE two_hops(BIGINT) AS
       SELECT * FROM GRAPH_TABLE (g MATCH (a WHERE a.id = $1)->(b)->(c) COLUMNS (b.id AS b, c.id AS c))",
];

fn is_reused(plan: &dyn ExecutionPlan) -> bool {
    plan.metrics().is_some_and(|metrics| metrics.sum_by_name("reused_plans").is_some())
        || plan.children().into_iter().any(|child| is_reused(child.as_ref()))
}

/// The number of rows, and whether the plan was reused.
async fn two_hops(session: &Session, start: u32) -> (usize, bool) {
    let frame = session.ctx.pgq(&format!("EXECUTE two_hops({start})")).await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();
    let reused = is_reused(plan.as_ref());
    let batches = collect(plan, session.ctx.task_ctx()).await.unwrap();
    (batches.iter().map(|batch| batch.num_rows()).sum(), reused)
}

#[tokio::test]
async fn a_hub_or_new_rows_get_a_new_plan() {
    let mut session = Session::new();
    session.run_all(&SETUP).await;
    assert_eq!(two_hops(&session, 5).await, (1, false));
    assert_eq!(two_hops(&session, 6).await, (1, true));
    session.check("EXECUTE two_hops(7)", &["8 9"]).await;
    assert_eq!(two_hops(&session, 0).await, (1000, false));
    assert_eq!(two_hops(&session, 0).await, (1000, true));
    assert_eq!(two_hops(&session, 8).await, (1, true));

    session.run("INSERT INTO e VALUES (6, 1500)").await;
    assert_eq!(two_hops(&session, 5).await, (2, true));
    session.run("INSERT INTO e SELECT 100 + value % 1000, value % 997 FROM range(50000)").await;
    assert_eq!(two_hops(&session, 5).await, (2, false));

    session.run("SET relgo.reuse_plans = false").await;
    assert_eq!(two_hops(&session, 5).await, (2, false));
}
