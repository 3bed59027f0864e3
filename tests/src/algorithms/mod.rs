//! The algorithms that give each vertex a value. `tests/slt/algorithms.slt` has the small cases.

mod executions;
mod graphalytics;
mod large_graphs;
mod limits;
mod naive;
mod random_graphs;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};

use crate::session::Session;

/// The graph of most tests here, over the tables `v (id)` and `e (src, dst, w)`.
const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// A source, a destination and a weight.
type Edge = (usize, usize, f64);

/// The value of each vertex that has one, by its id.
type Values = BTreeMap<usize, f64>;

/// Makes `g` of these vertices and edges.
async fn create_graph(session: &mut Session, vertices: &[usize], edges: &[Edge]) {
    fn integers(ids: impl Iterator<Item = usize>) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(ids.map(|id| id as i64)))
    }
    let weights: ArrayRef =
        Arc::new(Float64Array::from_iter_values(edges.iter().map(|edge| edge.2)));
    let v = RecordBatch::try_from_iter([("id", integers(vertices.iter().copied()))]);
    let e = RecordBatch::try_from_iter([
        ("src", integers(edges.iter().map(|edge| edge.0))),
        ("dst", integers(edges.iter().map(|edge| edge.1))),
        ("w", weights),
    ]);
    session.ctx.register_batch("v", v.unwrap()).unwrap();
    session.ctx.register_batch("e", e.unwrap()).unwrap();
    session.note("The test fills the tables v (id) and e (src, dst, w).");
    session.run(GRAPH).await;
}

/// Makes `g` a chain of the vertices from 0 to `vertices - 1`, whose edges weigh 1.
async fn create_chain(session: &mut Session, vertices: usize) {
    let ids: Vec<usize> = (0..vertices).collect();
    let edges: Vec<Edge> = (1..vertices).map(|id| (id - 1, id, 1.0)).collect();
    create_graph(session, &ids, &edges).await;
}

/// A query for the id of the vertex `n` of `pattern`, and for `columns` as text, which keeps all digits of a float.
fn query(pattern: &str, columns: &[impl AsRef<str>]) -> String {
    let (mut outer, mut inner) = ("id".to_string(), "n.id".to_string());
    for (index, column) in columns.iter().enumerate() {
        outer += &format!(", CAST(c{index} AS VARCHAR) AS c{index}");
        inner += &format!(",\n  {} AS c{index}", column.as_ref());
    }
    format!("SELECT {outer} FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS ({inner}))")
}

/// The values in each column of a [`query`].
async fn values(session: &Session, sql: &str) -> Vec<Values> {
    let answer = session.answer(sql).await;
    let column = |index: usize| -> Values {
        let rows = answer.rows.iter().filter(|row| row[index] != "NULL");
        rows.map(|row| (row[0].parse().unwrap(), row[index].parse().unwrap())).collect()
    };
    (1..answer.schema.fields().len()).map(column).collect()
}

/// Whether the same vertices have values, and those differ by no more than `tolerance`, or that share above 1.
fn are_close(actual: &Values, expected: &Values, tolerance: f64) -> bool {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    actual.keys().eq(expected.keys()) && actual.values().zip(expected.values()).all(is_close)
}

/// The label of each vertex, where the values are whole numbers.
fn labels(values: &Values) -> Vec<usize> {
    values.values().map(|&value| value as usize).collect()
}
