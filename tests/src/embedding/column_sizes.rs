//! A match's batches hold their own values, and no column is too large for its type.

use relgo_datafusion::SessionContextExt;

use super::GRAPH;
use crate::session::Session;

#[tokio::test]
async fn a_batch_holds_no_buffer_of_a_whole_column() {
    let mut session = Session::new();
    let text = "'a name of some length, number ' || value";
    for value in [
        "value".to_string(),
        format!("arrow_cast({text}, 'Utf8')"),
        format!("arrow_cast({text}, 'Utf8View')"),
        format!("arrow_cast({text}, 'BinaryView')"),
        format!("[named_struct('name', arrow_cast({text}, 'Utf8View'))]"),
    ] {
        session
            .run(&format!(
                "CREATE OR REPLACE TABLE v AS SELECT value AS id, {value} AS p FROM range(20000)"
            ))
            .await;
        session.run("CREATE OR REPLACE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))").await;
        for condition in ["true", "a.id % 3 = 0"] {
            session.run("SET datafusion.execution.batch_size = 500").await;
            let sql = format!("FROM GRAPH_TABLE (g MATCH (a WHERE {condition}) COLUMNS (a.p))");
            for batch in session.ctx.pgq(&sql).await.unwrap().collect().await.unwrap() {
                let bytes = batch.get_array_memory_size();
                assert!(
                    bytes < 4000 + batch.num_rows() * 150,
                    "{value}: {bytes} bytes for {} rows",
                    batch.num_rows()
                );
            }
        }
    }
}

#[tokio::test]
async fn text_of_more_than_two_gigabytes() {
    let mut session = Session::new();
    session.run("CREATE TABLE v AS SELECT value AS id, arrow_cast(repeat('x', 1000000), 'Utf8') AS doc FROM range(35)").await;
    // The new rows share the buffer of the first.
    for round in 0..6 {
        session.run(&format!("INSERT INTO v SELECT id + {}, doc FROM v", 35 << round)).await;
    }
    session.run_all(&["CREATE TABLE e AS SELECT 5 AS src, 2239 AS dst", GRAPH]).await;
    session.check("SELECT octet_length(doc), arrow_typeof(doc) FROM GRAPH_TABLE (g MATCH ()->(b) COLUMNS (b.doc))", &["1000000 Utf8"]).await;
}
