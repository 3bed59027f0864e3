//! A plan that the catalog has kept gives what planning would.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use relgo_datafusion::{GraphCatalog, PreparedQuery, SessionContextExt, SessionStateBuilderExt};

use super::{GRAPH, create_chain, create_complete_graph};
use crate::session::{Session, builder, drain, lines};

fn successors(id: &str) -> String {
    format!(
        "SELECT * FROM GRAPH_TABLE (g MATCH (a WHERE a.id = {id})->(b) COLUMNS (b.name)) ORDER BY name LIMIT 5"
    )
}

async fn execute(query: &PreparedQuery, values: Vec<ScalarValue>) -> Vec<String> {
    lines(&drain(query.execute(values).await.unwrap()).await.unwrap().rows)
}

async fn once(session: &Session, sql: &str) -> Vec<String> {
    execute(&session.ctx.prepare_pgq(sql).await.unwrap(), Vec::new()).await
}

/// `tag(x)` adds a number to `x`, and counts how often it is bound.
#[derive(Debug)]
struct Tag {
    added: i64,
    bound: Arc<AtomicUsize>,
    signature: Signature,
}

impl PartialEq for Tag {
    fn eq(&self, other: &Self) -> bool {
        self.added == other.added
    }
}

impl Eq for Tag {}

impl std::hash::Hash for Tag {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.added.hash(state);
    }
}

impl ScalarUDFImpl for Tag {
    fn name(&self) -> &str {
        "tag"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        self.bound.fetch_add(1, Ordering::Relaxed);
        Ok(DataType::Int64)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let added = ScalarValue::from(self.added).to_scalar()?;
        let sums = datafusion::arrow::compute::kernels::numeric::add(
            &call.args[0].to_array(call.number_rows)?,
            &added,
        )?;
        Ok(ColumnarValue::Array(sums))
    }
}

fn register_tag(session: &Session, added: i64) -> Arc<AtomicUsize> {
    let (bound, signature) =
        (Arc::default(), Signature::exact(vec![DataType::Int64], Volatility::Immutable));
    session.ctx.register_udf(ScalarUDF::from(Tag { added, bound: Arc::clone(&bound), signature }));
    bound
}

#[tokio::test]
async fn a_new_value_needs_no_planning() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 30).await;
    let bound = register_tag(&session, 100);
    for sql in [
        "SELECT tag(max(id)) FROM GRAPH_TABLE (g MATCH (a WHERE a.id = ?)->(b) WHERE b.id <= ? COLUMNS (b.id))",
        "SELECT tag(max(id)) FROM GRAPH_TABLE (g MATCH (a {id: ?})->{1,2}(b) COLUMNS (a.id))",
        "SELECT tag(max(a)) FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.id AS a)) WHERE a = ?",
        "SELECT tag(max(src)) FROM e JOIN v ON dst = id WHERE src = ?",
    ] {
        for id in 0..6 {
            if id == 3 {
                bound.store(0, Ordering::Relaxed);
            }
            assert_eq!(
                once(&session, &sql.replace('?', &id.to_string())).await,
                [(100 + id).to_string()]
            );
        }
        assert_eq!(bound.load(Ordering::Relaxed), 0, "{sql}");
    }
}

#[tokio::test]
async fn the_switch_turns_kept_plans_off() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let bound = register_tag(&session, 0);
    let query = session
        .ctx
        .prepare_pgq("SELECT tag(id) FROM GRAPH_TABLE (g MATCH (a {id: $1}) COLUMNS (a.id))")
        .await
        .unwrap();
    execute(&query, vec![1_i64.into()]).await;
    session.run("SET relgo.reuse_plans = false").await;
    bound.store(0, Ordering::Relaxed);
    assert_eq!(execute(&query, vec![2_i64.into()]).await, ["2"]);
    assert!(bound.load(Ordering::Relaxed) > 0);
}

#[tokio::test]
async fn a_prepared_query_follows_rows_tables_graphs_and_functions() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    register_tag(&session, 10);
    let sql = "SELECT tag(id) FROM GRAPH_TABLE (g MATCH (a WHERE a.id = $1)->(b) COLUMNS (b.id))";
    let query = session.ctx.prepare_pgq(sql).await.unwrap();
    let check = async |expected: &[&str]| {
        for _ in 0..2 {
            assert_eq!(execute(&query, vec![2_i64.into()]).await, expected);
        }
    };
    check(&["13"]).await;
    session.run("INSERT INTO e VALUES (2, 4)").await;
    check(&["13", "14"]).await;
    session
        .run("CREATE OR REPLACE TABLE e (src BIGINT, dst BIGINT) AS VALUES (2, 1), (4, 2)")
        .await;
    check(&["11"]).await;
    register_tag(&session, 20);
    check(&["21"]).await;
    session.run("DROP PROPERTY GRAPH g").await;
    assert!(
        query
            .execute(vec![2_i64.into()])
            .await
            .is_err_and(|error| error.to_string().contains("does not exist"))
    );
    session
        .run(&GRAPH.replace("(src)", "(to)").replace("(dst)", "(src)").replace("(to)", "(dst)"))
        .await;
    check(&["24"]).await;
}

#[tokio::test]
async fn values_of_other_types_mean_what_their_literals_would() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    let query = session.ctx.prepare_pgq(&successors("$1")).await.unwrap();
    let cases: [(ScalarValue, &[&str]); 7] = [
        (1_i64.into(), &["bo"]),
        (2_i32.into(), &["cy"]),
        (1.5.into(), &[]),
        (2.0.into(), &["cy"]),
        (ScalarValue::Int64(None), &[]),
        (2_i64.into(), &["cy"]),
        (ScalarValue::Null, &[]),
    ];
    for (value, expected) in cases {
        assert_eq!(execute(&query, vec![value.clone()]).await, expected, "{value:?}");
    }
    for values in [vec![], vec![1_i64.into(), 2_i64.into()]] {
        assert!(async { drain(query.execute(values).await?).await }.await.is_err());
    }
}

#[tokio::test]
async fn sessions_on_one_catalog_keep_their_own_tables_and_settings() {
    let catalog = GraphCatalog::new();
    let [mut first, mut second] =
        [(); 2].map(|()| Session::from_builder(builder().with_relgo_catalog(catalog.clone())));
    create_chain(&mut first).await;
    second.run("CREATE TABLE v (id BIGINT, name VARCHAR) AS VALUES (1, 'x'), (2, 'y')").await;
    second.run("CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES (1, 2), (2, 1), (2, 9)").await;
    for _ in 0..2 {
        for (session, expected) in [(&first, ["bo", "cy"]), (&second, ["y", "x"])] {
            assert_eq!(
                [once(session, &successors("1")).await, once(session, &successors("2")).await]
                    .concat(),
                expected
            );
        }
    }
    let sql = "SELECT nullif(name, 'bo') FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (b.name)) ORDER BY 1 LIMIT 1";
    assert_eq!(once(&first, sql).await, ["cy"]);
    first.run("SET datafusion.sql_parser.default_null_ordering = 'nulls_first'").await;
    assert_eq!(once(&first, sql).await, ["NULL"]);
}

#[tokio::test]
async fn the_time_is_that_of_each_run() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    session.run("CREATE VIEW timed AS SELECT now() AS at FROM GRAPH_TABLE (g MATCH (a {id: 1}) COLUMNS (a.id))").await;
    for sql in
        ["SELECT * FROM timed", "FROM GRAPH_TABLE (g MATCH (a {id: 1}) COLUMNS (now() AS at))"]
    {
        let query = session.ctx.prepare_pgq(sql).await.unwrap();
        let first = execute(&query, Vec::new()).await;
        tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        assert_ne!(execute(&query, Vec::new()).await, first, "{sql}");
    }
}

#[tokio::test]
async fn parameters_outside_the_match_and_in_lists_take_each_value() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 6).await;
    let from = "FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.id AS a, b.id AS b))";
    for sql in [
        format!("SELECT b + $2 {from} WHERE a = $1"),
        format!("SELECT b {from} WHERE a = $1 ORDER BY b LIMIT $2"),
        format!("SELECT b {from} WHERE a IN ($1, 7, 8, 9) AND a IN ($2, 10, 11, 12)"),
        format!("SELECT a {from} WHERE b < $1 GROUP BY a HAVING count(*) > $2"),
    ] {
        let query = session.ctx.prepare_pgq(&sql).await.unwrap();
        for (x, y) in [(1_i64, 2_i64), (3, 2), (2, 2), (4, 1), (1, 2)] {
            let written = sql.replace("$1", &x.to_string()).replace("$2", &y.to_string());
            assert_eq!(
                execute(&query, vec![x.into(), y.into()]).await,
                session.lines(&written).await,
                "{written}"
            );
        }
    }
}

#[tokio::test]
async fn literals_in_names_comments_and_strings_stay() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    for id in 1..4 {
        let sql = format!(
            "SELECT id = {id}, ' = {id} ' AS \"x = {id}\" /* = '*/ FROM GRAPH_TABLE (g MATCH (a {{id: 2}}) COLUMNS (a.id))"
        );
        let kept =
            drain(session.ctx.prepare_pgq(&sql).await.unwrap().execute(Vec::new()).await.unwrap())
                .await
                .unwrap();
        let planned = session.answer(&sql).await;
        assert_eq!((kept.rows, kept.schema), (planned.rows, planned.schema));
    }
}

#[tokio::test]
async fn preparing_checks_a_statement_and_runs_nothing() {
    let mut session = Session::new();
    create_chain(&mut session).await;
    assert!(session.ctx.prepare_pgq(&successors("$1").replace("b.name", "b.nome")).await.is_err());
    let insert = session.ctx.prepare_pgq("INSERT INTO e VALUES (3, $1)").await.unwrap();
    session.check(&successors("3"), &[]).await;
    execute(&insert, vec![4_i64.into()]).await;
    session.check(&successors("3"), &["di"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn threads_run_one_query_at_once() {
    let mut session = Session::new();
    create_complete_graph(&mut session, 50).await;
    let sql = "SELECT id, count(*) FROM GRAPH_TABLE (g MATCH (a {id: $1})->(b)->(c) WHERE c.id >= $1 COLUMNS (c.id)) GROUP BY id ORDER BY id LIMIT 1";
    let query = session.ctx.prepare_pgq(sql).await.unwrap();
    let tasks = (0..50_i64).map(|id| {
        let query = query.clone();
        tokio::spawn(async move {
            assert_eq!(execute(&query, vec![id.into()]).await, [format!("{id} 50")])
        })
    });
    futures::future::try_join_all(tasks).await.unwrap();
}

#[tokio::test]
async fn kept_plans_keep_no_table_and_no_session_alive() {
    let catalog = GraphCatalog::new();
    let mut session = Session::from_builder(builder().with_relgo_catalog(catalog.clone()));
    create_chain(&mut session).await;
    for id in ["1", "2", "3"] {
        once(&session, &successors(id)).await;
    }
    let table = Arc::downgrade(&session.ctx.table_provider("e").await.unwrap());
    drop(session);
    assert_eq!(table.strong_count(), 0, "{catalog:?}");
}
