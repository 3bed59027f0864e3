//! A host's analyzer rules hide the same rows from a match as from SQL, whoever built the index.

use std::sync::{Arc, Mutex};

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::{col, lit};
use tempfile::TempDir;

use super::{EDGES, GRAPH, count};
use crate::session::Session;
use crate::settings::Settings;

/// Hides the row of `v` that has this id.
#[derive(Debug)]
struct Hide(Mutex<i64>);

impl AnalyzerRule for Hide {
    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        let id = *self.0.lock().unwrap();
        plan.transform_up_with_subqueries(|node| match &node {
            LogicalPlan::TableScan(scan) if scan.table_name.table() == "v" => {
                LogicalPlanBuilder::from(node)
                    .filter(col("id").not_eq(lit(id)))?
                    .build()
                    .map(Transformed::yes)
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }

    fn name(&self) -> &str {
        "hide"
    }
}

/// A session that shares the tables and the graphs of `owner`.
fn guest(owner: &Session, rule: &Arc<Hide>) -> Session {
    Session::from_builder(
        SessionStateBuilder::new_from_existing(owner.ctx.state()).with_analyzer_rule(rule.clone()),
    )
}

#[tokio::test]
async fn each_session_sees_its_own_rows() {
    const JOINED: &str =
        "SELECT a.id, b.id FROM v a JOIN e ON a.id = e.src JOIN v b ON b.id = e.dst";
    for kind in ["memory", "PARQUET", "CSV", "view", "static", "saved"] {
        let (folder, mut owner) = (TempDir::new().unwrap(), Session::new());
        let (rows, path) = ("SELECT value AS id FROM range(1, 5)", folder.path().display());
        let mut graph = GRAPH.to_string();
        match kind {
            "PARQUET" | "CSV" => {
                owner.run(&format!("COPY ({rows}) TO '{path}/v.{}'", kind.to_lowercase())).await;
                owner
                    .run(&format!("CREATE EXTERNAL TABLE v STORED AS {kind} LOCATION '{path}/'"))
                    .await;
            }
            _ => owner.run(&format!("CREATE TABLE v AS {rows}")).await,
        }
        match kind {
            "view" => {
                owner.run("CREATE VIEW w AS FROM v").await;
                graph = graph.replace("(v KEY", "(w AS v KEY");
            }
            "static" => graph = graph.replace("(v KEY", "(v STATIC KEY"),
            "saved" => owner.run(&format!("SET relgo.index_location = '{path}'")).await,
            _ => {}
        }
        owner.run("CREATE TABLE e AS SELECT value AS src, value + 1 AS dst FROM range(1, 4)").await;
        owner.run(&graph).await;
        let rule = Arc::new(Hide(Mutex::new(1)));
        let mut guest = guest(&owner, &rule);
        guest.note(kind);
        for (hidden, edges) in [(1, ["2 3", "3 4"]), (4, ["1 2", "2 3"])] {
            *rule.0.lock().unwrap() = hidden;
            for settings in [Settings::plain_joins(), Settings::usual()] {
                guest.apply(&settings);
                guest.check(EDGES, &edges).await;
                guest.check(JOINED, &edges).await;
            }
            guest.check(&count("ANY SHORTEST (a)->+(b)"), &["3"]).await;
            owner.check(EDGES, &["1 2", "2 3", "3 4"]).await;
            owner.check(JOINED, &["1 2", "2 3", "3 4"]).await;
        }
    }
}

#[tokio::test]
async fn hidden_rows_are_not_changed() {
    let mut owner = Session::new();
    owner.run("CREATE TABLE v AS SELECT value AS id FROM range(1, 5)").await;
    let guest = guest(&owner, &Arc::new(Hide(Mutex::new(2))));
    guest.check("DELETE FROM v WHERE id IN (SELECT * FROM range(4))", &["2"]).await;
    owner.check("FROM v", &["2", "4"]).await;
}
