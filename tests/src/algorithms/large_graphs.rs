//! Graphs that are large enough to be shared among threads, or deep enough to overflow a stack.

use fastrand::Rng;

use super::naive::NaiveGraph;
use super::{Values, are_close, create_chain, create_graph, labels, query, values};
use crate::random::Choose;
use crate::session::Session;
use crate::settings::Settings;

const VERTICES: usize = 4_000;
/// An algorithm takes a second thread from about 130,000 edges on.
const EDGES: usize = 160_000;
/// A vertex is planted in the community of its id modulo this.
const PLANTED: usize = 40;

/// Makes `g` a graph where about four edges in five stay within a planted community.
async fn create_planted(session: &mut Session) -> NaiveGraph {
    let mut rng = Rng::with_seed(1);
    let edge = |_| {
        let (from, anywhere) = (rng.usize(..VERTICES), rng.usize(..VERTICES));
        let nearby = anywhere - anywhere % PLANTED + from % PLANTED;
        (from, if rng.percent(80) { nearby } else { anywhere }, 0.1 + rng.f64())
    };
    let graph = NaiveGraph { count: VERTICES, edges: (0..EDGES).map(edge).collect() };
    create_graph(session, &Vec::from_iter(0..VERTICES), &graph.edges).await;
    graph
}

/// The values of `calls` on one thread, which must be those on four within `tolerance`.
async fn on_any_threads(session: &mut Session, calls: &[&str], tolerance: f64) -> Vec<Values> {
    let (sql, partitions) = (query("(n)", calls), "datafusion.execution.target_partitions");
    session.apply(&Settings::unchanged().with(partitions, 1));
    let on_one = values(session, &sql).await;
    session.apply(&Settings::unchanged().with(partitions, 4));
    let on_four = values(session, &sql).await;
    for ((call, one), four) in calls.iter().zip(&on_one).zip(&on_four) {
        assert_eq!(one.len(), VERTICES, "{call}");
        assert!(are_close(four, one, tolerance), "{call} depends on the number of threads");
    }
    on_one
}

#[tokio::test]
async fn communities_are_as_good_as_planted_ones_on_any_threads() {
    let mut session = Session::new();
    let weighted = create_planted(&mut session).await;
    let plain = weighted.weighed(|_| 1.0);
    let calls = [
        "community(n) OVER (-[]->)",
        "community(n, weight => r.w, seed => 5) OVER (-[r]->)",
        // The planted ones are so clear that any order finds them. These depend on the order.
        "community(n, weight => r.w, resolution => 40, seed => 5) OVER (-[r]->)",
    ];
    let found = on_any_threads(&mut session, &calls, 0.0).await;
    let found: Vec<Vec<usize>> = found.iter().map(labels).collect();
    assert!(found.iter().all(|parts| plain.connects(parts)), "a community is not connected");
    assert!(found[2].iter().max() > found[1].iter().max(), "the resolution has no effect");

    let planted: Vec<usize> = (0..VERTICES).map(|id| id % PLANTED).collect();
    for (graph, parts) in [(&plain, &found[0]), (&weighted, &found[1])] {
        let (actual, wanted) = (graph.modularity(parts), graph.modularity(&planted));
        assert!(actual > wanted - 0.01, "the modularity is {actual}, and {wanted} was planted");
    }
}

#[tokio::test]
async fn other_values_are_the_same_on_any_threads() {
    let mut session = Session::new();
    let graph = create_planted(&mut session).await;
    let calls = [
        "pagerank(n, weight => r.w, iterations => 3) OVER (-[r]->)",
        "pagerank(n) OVER (-[]->)",
        "component(n) OVER (-[]->)",
        "strong_component(n) OVER (-[]->)",
        "label_propagation(n, iterations => 2) OVER (-[]->)",
        "core_number(n) OVER (-[]->)",
        "triangles(n) OVER (-[]->)",
        "clustering(n) OVER (-[]->)",
        "betweenness(n, samples => 70) OVER (-[]->)",
        "betweenness(n, samples => 4, weight => r.w) OVER (-[r]->)",
        "harmonic(n, samples => 200) OVER (-[]->)",
    ];
    let found = on_any_threads(&mut session, &calls, 1e-10).await;
    let ranks: Values = (0..VERTICES).zip(graph.pagerank(0.85, 3, &[1.0; VERTICES])).collect();
    assert!(are_close(&found[0], &ranks, 1e-12), "the ranks are not the naive ones");
}

#[tokio::test]
async fn a_long_chain_overflows_no_stack() {
    let mut session = Session::new();
    create_chain(&mut session, 200_000).await;
    for (value, greatest) in [
        ("component(n) OVER (-[]->)", "0"),
        ("component(n) OVER (<-[]-)", "0"),
        ("strong_component(n) OVER (-[]->)", "199999"),
        ("strong_component(n) OVER (-[]-)", "0"),
        ("core_number(n) OVER (-[]->)", "1"),
        ("least(community(n) OVER (-[]->), 10)", "10"),
        ("signum(harmonic(n, samples => 1) OVER (-[]-))", "1.0000"),
        ("signum(betweenness(n, samples => 1) OVER (-[]-))", "1.0000"),
        ("signum(betweenness(n, samples => 1, weight => r.w) OVER (-[r]-))", "1.0000"),
    ] {
        let sql = format!("SELECT max(x) FROM GRAPH_TABLE (g MATCH (n) COLUMNS ({value} AS x))");
        session.check(&sql, &[greatest]).await;
    }
}
