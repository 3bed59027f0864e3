//! Every function and option agrees with its naive version on random graphs, under random settings.

use fastrand::Rng;

use super::naive::NaiveGraph;
use super::{Edge, Values, are_close, labels, query, values};
use crate::random::{Choose, seeds, session_for};
use crate::session::Session;
use crate::settings::Settings;

const GRAPH: &str = "CREATE PROPERTY GRAPH g
  VERTEX TABLES (p KEY (id) LABEL p LABEL node, q KEY (id) LABEL q LABEL node)
  EDGE TABLES (
    pp SOURCE KEY (src) REFERENCES p DESTINATION KEY (dst) REFERENCES p LABEL pp LABEL link,
    pq SOURCE KEY (src) REFERENCES p DESTINATION KEY (dst) REFERENCES q LABEL pq LABEL link,
    qq SOURCE KEY (src) REFERENCES q DESTINATION KEY (dst) REFERENCES q LABEL qq LABEL link)";

/// The ids of `p` are below this and those of `q` are not, so ids are in the order of the algorithms' vertices.
const FIRST_Q: usize = 100;
/// After this many rounds, PageRank is well within the tolerance of the comparison.
const SETTLED: usize = 150;
const TOLERANCE: f64 = 1e-7;

/// The property `k` of a vertex.
fn k(id: usize) -> Option<usize> {
    (id % 7 != 3).then_some(id % 4)
}

/// The edges that an edge term matches, each from the vertex on its left to the one on its right.
type Term = fn(&[Edge]) -> Vec<Edge>;

/// What stands in `OVER`, and what it means. Its first edge is `r`.
struct Over {
    text: &'static str,
    terms: &'static [Term],
    /// Whether its first term admits a vertex, and whether its last does.
    ends: [fn(usize) -> bool; 2],
}

fn in_p(id: usize) -> bool {
    id < FIRST_Q
}

fn in_q(id: usize) -> bool {
    id >= FIRST_Q
}

fn in_either(_: usize) -> bool {
    true
}

fn link(edges: &[Edge]) -> Vec<Edge> {
    edges.to_vec()
}

fn pp(edges: &[Edge]) -> Vec<Edge> {
    edges.iter().copied().filter(|edge| in_p(edge.1)).collect()
}

fn pq(edges: &[Edge]) -> Vec<Edge> {
    edges.iter().copied().filter(|edge| in_p(edge.0) && in_q(edge.1)).collect()
}

fn reversed(edges: &[Edge]) -> Vec<Edge> {
    edges.iter().map(|&(from, to, weight)| (to, from, weight)).collect()
}

/// A loop matches once.
fn both_ways(edges: &[Edge]) -> Vec<Edge> {
    reversed(edges).into_iter().filter(|edge| edge.0 != edge.1).chain(link(edges)).collect()
}

const ONE_TERM: [Over; 7] = [
    Over { text: "-[r IS pp]->", terms: &[pp], ends: [in_p, in_p] },
    Over { text: "<-[r IS pp]-", terms: &[|all| reversed(&pp(all))], ends: [in_p, in_p] },
    Over { text: "-[r IS pp]-", terms: &[|all| both_ways(&pp(all))], ends: [in_p, in_p] },
    Over { text: "-[r IS pq]->", terms: &[pq], ends: [in_p, in_q] },
    Over { text: "-[r IS link]-", terms: &[both_ways], ends: [in_either, in_either] },
    Over { text: "(IS node)-[r IS pp]->(IS node)", terms: &[pp], ends: [in_either, in_either] },
    Over { text: "(IS p)-[r IS link]->(IS node)", terms: &[link], ends: [in_p, in_either] },
];

const CONDITIONS_AND_HOPS: [Over; 5] = [
    Over {
        text: "-[r IS link WHERE r.w > 0.5]->",
        terms: &[|all| all.iter().copied().filter(|edge| edge.2 > 0.5).collect()],
        ends: [in_either, in_either],
    },
    Over {
        text: "(x IS p WHERE x.k < 2)-[r IS pp]->(y WHERE y.k IN (1, 2))",
        terms: &[pp],
        ends: [
            |id| in_p(id) && matches!(k(id), Some(0 | 1)),
            |id| in_p(id) && matches!(k(id), Some(1 | 2)),
        ],
    },
    Over {
        text: "(x WHERE x.k > 0)-[r IS link]-(y WHERE y.k > 0)",
        terms: &[both_ways],
        ends: [|id| k(id) > Some(0), |id| k(id) > Some(0)],
    },
    Over {
        text: "-[r IS pq]->()<-[IS pq]-",
        terms: &[pq, |all| reversed(&pq(all))],
        ends: [in_p, in_p],
    },
    Over { text: "-[r IS pp]->()-[IS link]->", terms: &[pp, link], ends: [in_p, in_either] },
];

/// The vertices in order, and the edges that have both their ends.
struct Tables {
    vertices: Vec<usize>,
    edges: Vec<Edge>,
}

impl Tables {
    /// Small tables in no order, with loops, parallel edges, lone vertices and dangling references.
    async fn create(session: &mut Session, rng: &mut Rng) -> Self {
        let ids = [0..rng.usize(6..14), FIRST_Q..FIRST_Q + rng.usize(3..7)];
        let vertices: Vec<usize> = ids[0].clone().chain(ids[1].clone()).collect();
        for (name, ids) in ["p", "q"].into_iter().zip(&ids) {
            let row = |id| format!("({id}, {})", k(id).map_or("NULL".into(), |k| k.to_string()));
            let mut rows: Vec<String> = ids.clone().map(row).collect();
            rng.shuffle(&mut rows);
            let rows = rows.join(", ");
            let sql = format!("CREATE TABLE {name} (id BIGINT, k BIGINT) AS VALUES {rows}");
            session.run(&sql).await;
        }
        let mut edges = Vec::new();
        for (name, from, to) in [("pp", 0, 0), ("pq", 0, 1), ("qq", 1, 1)] {
            // The first vertex of a table gets no edge, and the id after its last is no vertex.
            let (from, to) = (&ids[from], &ids[to]);
            let mut drawn: Vec<Edge> = Vec::new();
            for _ in 0..rng.usize(4..4 * from.len()) {
                let source = rng.usize(from.start + 1..=from.end);
                let destination = rng.usize(to.start + 1..=to.end);
                // Sums of these weights are exact, so equally short paths tie.
                for _ in 0..rng.pick(&[1, 1, 1, 2]) {
                    drawn.push((source, destination, rng.pick(&[0.5, 1.0, 1.5, 2.0])));
                }
            }
            let rows: Vec<String> = drawn.iter().map(|edge| format!("{edge:?}")).collect();
            let (columns, rows) = ("(src BIGINT, dst BIGINT, w DOUBLE)", rows.join(", "));
            session.run(&format!("CREATE TABLE {name} {columns} AS VALUES {rows}")).await;
            edges.extend(drawn.into_iter().filter(|edge| edge.0 < from.end && edge.1 < to.end));
        }
        session.run(GRAPH).await;
        Self { vertices, edges }
    }

    /// The ids of the vertices of `over`, and its graph on their positions.
    fn graph(&self, over: &Over) -> (Vec<usize>, NaiveGraph) {
        let [first, last] = over.ends;
        let mut matches = over.terms[0](&self.edges);
        for term in &over.terms[1..] {
            let (hops, mut longer) = (term(&self.edges), Vec::new());
            for (from, middle, weight) in matches {
                let onward = hops.iter().filter(|hop| hop.0 == middle);
                longer.extend(onward.map(|hop| (from, hop.1, weight)));
            }
            matches = longer;
        }
        matches.retain(|edge| first(edge.0) && last(edge.1));
        let mut ids = self.vertices.clone();
        ids.retain(|&id| first(id) || last(id));
        let place = |id: usize| ids.binary_search(&id).unwrap();
        let edges = matches.iter().map(|edge| (place(edge.0), place(edge.1), edge.2)).collect();
        let graph = NaiveGraph { count: ids.len(), edges };
        (ids, graph)
    }
}

/// Calls, each with the results that it may have. Only one that samples has several.
fn expectations(ids: &[usize], weighted: &NaiveGraph) -> Vec<(&'static str, Vec<Vec<f64>>)> {
    let (plain, even) = (weighted.weighed(|_| 1.0), vec![1.0; ids.len()]);
    let teleport: Vec<f64> = ids.iter().map(|&id| k(id).unwrap_or(0) as f64).collect();
    let total = |parts: &[Vec<f64>]| -> Vec<f64> {
        (0..ids.len()).map(|vertex| parts.iter().map(|part| part[vertex]).sum()).collect()
    };
    let scaled = |parts: &[Vec<f64>]| -> Vec<Vec<f64>> {
        let count = ids.len() as f64;
        parts.iter().map(|part| part.iter().map(|value| value * count).collect()).collect()
    };
    let (by_hops, by_length) = (plain.betweenness_by_source(), weighted.betweenness_by_source());
    let harmonic = plain.harmonic_by_target();
    vec![
        ("pagerank(n)", vec![plain.pagerank(0.85, SETTLED, &even)]),
        (
            "pagerank(n, weight => r.w, damping => 0.5, tolerance => 1e-12)",
            vec![weighted.pagerank(0.5, SETTLED, &even)],
        ),
        (
            "pagerank(n, weight => r.w - 0.5, teleport => n.k, iterations => 3)",
            vec![weighted.weighed(|weight| weight - 0.5).pagerank(0.85, 3, &teleport)],
        ),
        ("component(n)", vec![plain.components()]),
        ("strong_component(n)", vec![plain.strong_components()]),
        ("community(n, resolution => 0)", vec![plain.components()]),
        ("label_propagation(n)", vec![plain.label_propagation(10)]),
        ("label_propagation(n, iterations => 1)", vec![plain.label_propagation(1)]),
        ("core_number(n)", vec![plain.core_numbers()]),
        ("triangles(n)", vec![plain.triangles()]),
        ("clustering(n)", vec![plain.clustering()]),
        ("betweenness(n)", vec![total(&by_hops)]),
        ("betweenness(n, weight => r.w, samples => 1000)", vec![total(&by_length)]),
        ("betweenness(n, samples => 1, seed => 7)", scaled(&by_hops)),
        ("harmonic(n)", vec![total(&harmonic)]),
        ("harmonic(n, samples => 1, seed => 7)", scaled(&harmonic)),
    ]
}

async fn check_values(session: &Session, over: &Over, ids: &[usize], graph: &NaiveGraph) {
    for group in expectations(ids, graph).chunks(4) {
        let calls: Vec<String> =
            group.iter().map(|(call, _)| format!("{call} OVER ({})", over.text)).collect();
        let sql = query("(n)", &calls);
        for ((call, allowed), actual) in group.iter().zip(values(session, &sql).await) {
            let by_id = |result: &[f64]| -> Values {
                ids.iter().copied().zip(result.iter().copied()).collect()
            };
            let allowed: Vec<Values> = allowed.iter().map(|result| by_id(result)).collect();
            if !allowed.iter().any(|expected| are_close(&actual, expected, TOLERANCE)) {
                session.fail(&sql, &format!("{call}: expected one of {allowed:?}\ngot {actual:?}"));
            }
        }
    }
}

/// Communities have no one right answer. They are connected, and the same under the usual settings.
async fn check_communities(session: &mut Session, over: &Over, ids: &[usize], graph: &NaiveGraph) {
    let calls = ["community(n)", "community(n, weight => r.w, resolution => 1.5, seed => 3)"];
    let sql = query("(n)", &calls.map(|call| format!("{call} OVER ({})", over.text)));
    let found = values(session, &sql).await;
    if !found.iter().all(|parts| parts.keys().eq(ids) && graph.connects(&labels(parts))) {
        session.fail(&sql, &format!("these are not connected parts of {ids:?}: {found:?}"));
    }
    session.note(&format!("Other settings gave {found:?}"));
    session.apply(&Settings::usual());
    if values(session, &sql).await != found {
        session.fail(&sql, "the communities depend on the settings");
    }
}

/// Four rounds try each pattern on and off the index, with one partition and with four.
async fn judge(patterns: &[Over], usual_rounds: u64) {
    for seed in seeds(usual_rounds) {
        let (mut session, mut rng) = (session_for(seed), Rng::with_seed(seed));
        let tables = Tables::create(&mut session, &mut rng).await;
        for over in patterns {
            let settings = Settings::random(&mut rng)
                .with("relgo.algorithms_on_index", seed & 2 == 0)
                .with("datafusion.execution.target_partitions", if seed & 1 == 0 { 1 } else { 4 });
            session.apply(&settings);
            let (ids, graph) = tables.graph(over);
            check_values(&session, over, &ids, &graph).await;
            check_communities(&mut session, over, &ids, &graph).await;
        }
    }
}

#[tokio::test]
async fn one_edge_term() {
    judge(&ONE_TERM, 4).await;
}

#[tokio::test]
async fn conditions_and_two_hops() {
    judge(&CONDITIONS_AND_HOPS, 2).await;
}
