//! Each execution of a plan is on its own, and reads the rows that the tables have then.

use std::sync::Arc;

use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::StreamExt;
use relgo_datafusion::SessionContextExt;

use super::{EDGES, create_chain, create_complete_graph};
use crate::session::{Session, drain, lines};

async fn plan(session: &Session, sql: &str) -> Arc<dyn ExecutionPlan> {
    session.ctx.pgq(sql).await.unwrap().create_physical_plan().await.unwrap()
}

async fn run(session: &Session, plan: &Arc<dyn ExecutionPlan>) -> Vec<String> {
    lines(
        &drain(execute_stream(Arc::clone(plan), session.ctx.task_ctx()).unwrap())
            .await
            .unwrap()
            .rows,
    )
}

#[tokio::test]
async fn a_plan_that_is_held_sees_current_rows() {
    let joined = format!("SELECT name FROM ({EDGES}) JOIN v ON id = b");
    let correlated =
        format!("SELECT id FROM v WHERE EXISTS (SELECT 1 FROM ({EDGES}) WHERE a = v.id)");
    for sql in [EDGES, &joined, &correlated, "SELECT name FROM e JOIN v ON dst = id"] {
        let mut session = Session::new();
        create_chain(&mut session).await;
        let plan = plan(&session, sql).await;
        let before = run(&session, &plan).await;
        assert_eq!(run(&session, &plan).await, before, "{sql}");
        session.run("INSERT INTO e VALUES (3, 4)").await;
        let after = run(&session, &plan).await;
        assert_eq!((before.len(), after.len()), (2, 3), "{sql}");
        assert_eq!(after, session.lines(sql).await, "{sql}");
    }
}

#[tokio::test]
async fn a_change_between_planning_and_the_first_execution_is_seen() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let plan = plan(&session, EDGES).await;
    session.run("DELETE FROM e WHERE src = 1").await;
    assert_eq!(run(&session, &plan).await, ["2 3"]);
}

#[tokio::test]
async fn an_abandoned_execution_leaves_nothing_to_the_next() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 200).await;
    let plan = plan(&session, EDGES).await;
    let mut abandoned = execute_stream(Arc::clone(&plan), session.ctx.task_ctx()).unwrap();
    assert!(abandoned.next().await.unwrap().unwrap().num_rows() < 40_000);
    let (first, second) = tokio::join!(run(&session, &plan), run(&session, &plan));
    drop(abandoned);
    assert_eq!([first.len(), second.len(), run(&session, &plan).await.len()], [40_000; 3]);
}

#[tokio::test]
async fn explain_runs_no_subquery_and_no_join_input() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let failing = "SELECT 1 / (id - id) AS id FROM v LIMIT 1";
    for sql in [
        format!("SELECT b FROM ({EDGES}) JOIN ({failing}) ON a = id"),
        format!("FROM GRAPH_TABLE (g MATCH (a WHERE a.id = ({failing}))->(b) COLUMNS (b.id))"),
        format!(
            "FROM GRAPH_TABLE (g MATCH (a)-[x WHERE x.src > ({failing})]->{{1,2}}(b) COLUMNS (b.id))"
        ),
    ] {
        session.answer(&format!("EXPLAIN {sql}")).await;
        session.check_error(&sql, &["Divide by zero"]).await;
    }
}
