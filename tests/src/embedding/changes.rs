//! A provider gets the whole condition of a `DELETE` or an `UPDATE`, or is not called.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{self, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use relgo_datafusion::SessionContextExt;

use crate::session::Session;

/// Notes what it is asked to change.
#[derive(Debug, Default)]
struct Recorder(Mutex<Vec<String>>);

impl Recorder {
    fn note(
        &self,
        assignments: &[(String, Expr)],
        filters: &[Expr],
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let assignments = assignments.iter().map(|(column, value)| format!("{column} := {value}"));
        self.0.lock().unwrap().push(
            assignments.chain(filters.iter().map(Expr::to_string)).collect::<Vec<_>>().join(", "),
        );
        Ok(Arc::new(EmptyExec::new(Arc::new(Schema::new(vec![Field::new(
            "count",
            DataType::UInt64,
            false,
        )])))))
    }
}

#[async_trait]
impl TableProvider for Recorder {
    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(
            ["x", "y"].map(|name| Field::new(name, DataType::Int64, true)).to_vec(),
        ))
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _session: &dyn catalog::Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(EmptyExec::new(datafusion::common::project_schema(
            &self.schema(),
            projection,
        )?)))
    }

    async fn delete_from(
        &self,
        _session: &dyn catalog::Session,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.note(&[], &filters)
    }

    async fn update(
        &self,
        _session: &dyn catalog::Session,
        assignments: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.note(&assignments, &filters)
    }
}

#[tokio::test]
async fn a_provider_gets_all_of_a_condition_or_nothing() {
    for mut session in [Session::new(), Session::new().through_sql()] {
        let table = Arc::new(Recorder::default());
        session.ctx.register_table("t", table.clone()).unwrap();
        session.run("PREPARE remove(BIGINT) AS DELETE FROM t WHERE x = $1").await;
        for nothing in [
            "DELETE FROM t WHERE x = 1 AND x = 2",
            "UPDATE t SET y = 1 WHERE false",
            "EXECUTE remove(NULL)",
        ] {
            session.check(nothing, &["0"]).await;
        }
        for refused in [
            "DELETE FROM t WHERE x IN (SELECT * FROM range(3))",
            "DELETE FROM t WHERE x = (SELECT 1 FROM range(1))",
            "UPDATE t SET y = 1 WHERE EXISTS (SELECT 1 FROM range(3) WHERE value = x)",
            "DELETE FROM t LIMIT 1",
        ] {
            session.check_error(refused, &["Nothing was changed"]).await;
        }
        assert!(table.0.lock().unwrap().is_empty());
        session
            .run_all(&[
                "EXECUTE remove(3)",
                "UPDATE t SET x = x + y, y = x + y WHERE x + y > 1 AND x + y < 9",
            ])
            .await;
        let expected =
            ["x = Int64(3)", "x := x + y, y := x + y, x + y > Int64(1), x + y < Int64(9)"];
        assert_eq!(*table.0.lock().unwrap(), expected);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn writers_at_the_same_time_lose_nothing() {
    let mut session = Session::new();
    session.run("CREATE TABLE t AS SELECT value AS id, 0 AS n FROM range(3)").await;
    let writer = |sql: &'static str| {
        let ctx = session.ctx.clone();
        tokio::spawn(async move {
            for _ in 0..20 {
                ctx.pgq(sql).await.unwrap().collect().await.unwrap();
            }
        })
    };
    let update = "UPDATE t SET n = n + 1 WHERE id IN (SELECT id FROM t WHERE id < 2)";
    futures::future::try_join_all([
        writer(update),
        writer(update),
        writer("INSERT INTO t VALUES (9, 0)"),
    ])
    .await
    .unwrap();
    session.check("SELECT count(*), sum(n) FROM t", &["23 80"]).await;
}
