//! The six algorithms of LDBC Graphalytics give the published values on its validation graphs.

use std::collections::BTreeSet;
use std::path::Path;

use super::naive::numbered;
use super::{Edge, Values, are_close, create_graph, labels, query, values};
use crate::session::Session;
use crate::settings::Settings;

/// What the files have for a vertex that a search does not reach.
const UNREACHED: f64 = i64::MAX as f64;

enum Comparison {
    Within(f64),
    AsPartitions,
}

/// The numbers on each line of a file.
fn numbers(file: &Path) -> Vec<Vec<f64>> {
    let text =
        std::fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    lines.map(|line| line.split_whitespace().map(|word| word.parse().unwrap()).collect()).collect()
}

/// The edges of one graph. An undirected edge comes once.
fn edges(folder: &Path, kind: &str) -> Vec<Edge> {
    let weighted = folder.join(format!("{kind}-input.e"));
    if weighted.exists() {
        let rows = numbers(&weighted);
        return rows.iter().map(|row| (row[0] as usize, row[1] as usize, row[2])).collect();
    }
    let mut edges = Vec::new();
    for row in numbers(&folder.join(format!("{kind}-input"))) {
        let listed = row[1..].iter().filter(|&&to| kind == "dir" || row[0] < to);
        edges.extend(listed.map(|&to| (row[0] as usize, to as usize, 1.0)));
    }
    edges
}

/// Checks an algorithm on both its graphs. `sql` gets the end of an edge term, which is `->` or `-`.
async fn validate(algorithm: &str, comparison: Comparison, sql: impl Fn(&str) -> String) {
    let Some(shared) = crate::shared() else { return };
    let folder = shared.join("data/graphalytics").join(algorithm);
    for (kind, arrow) in [("dir", "->"), ("undir", "-")] {
        let output = numbers(&folder.join(format!("{kind}-output")));
        let vertices: BTreeSet<usize> = output.iter().map(|row| row[0] as usize).collect();
        let reached = output.iter().filter(|row| row[1] < UNREACHED);
        let expected: Values = reached.map(|row| (row[0] as usize, row[1])).collect();

        let (mut session, sql) = (Session::new(), sql(arrow));
        create_graph(&mut session, &Vec::from_iter(vertices), &edges(&folder, kind)).await;
        for is_on_index in [true, false] {
            session.apply(&Settings::unchanged().with("relgo.algorithms_on_index", is_on_index));
            let actual = values(&session, &sql).await.remove(0);
            let is_right = match comparison {
                Comparison::Within(tolerance) => are_close(&actual, &expected, tolerance),
                Comparison::AsPartitions => {
                    numbered(&labels(&actual)) == numbered(&labels(&expected))
                }
            };
            if !is_right {
                let problem = format!("{algorithm}, {kind}: expected {expected:?}\ngot {actual:?}");
                session.fail(&sql, &problem);
            }
        }
    }
}

fn over(call: &str, arrow: &str) -> String {
    query("(n)", &[format!("{call} OVER (-[]{arrow})")])
}

#[tokio::test]
async fn breadth_first_search() {
    let sql = |arrow: &str| {
        query(&format!("p = ANY SHORTEST (a WHERE a.id = 1)-[]{arrow}*(n)"), &["path_length(p)"])
    };
    validate("bfs", Comparison::Within(0.0), sql).await;
}

#[tokio::test]
async fn single_source_shortest_paths() {
    let sql = |arrow: &str| {
        let pattern = format!("ANY CHEAPEST (a WHERE a.id = 1)-[r COST r.w]{arrow}*(n)");
        query(&pattern, &["coalesce(sum(r.w), 0)"])
    };
    validate("sssp", Comparison::Within(1e-6), sql).await;
}

#[tokio::test]
async fn pagerank() {
    let sql = |arrow: &str| {
        let iterations = if arrow == "->" { 14 } else { 26 };
        over(&format!("pagerank(n, iterations => {iterations})"), arrow)
    };
    validate("pr", Comparison::Within(1e-6), sql).await;
}

#[tokio::test]
async fn weak_components() {
    validate("wcc", Comparison::AsPartitions, |arrow: &str| over("component(n)", arrow)).await;
}

#[tokio::test]
async fn label_propagation() {
    let sql = |arrow: &str| over("label_propagation(n, iterations => 5)", arrow);
    validate("cdlp", Comparison::AsPartitions, sql).await;
}

#[tokio::test]
async fn local_clustering_coefficient() {
    validate("lcc", Comparison::Within(1e-6), |arrow: &str| over("clustering(n)", arrow)).await;
}
