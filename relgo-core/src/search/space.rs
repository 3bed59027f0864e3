//! Counts the plans that each approach can choose from: the paper's comparison of search spaces.

use foldhash::HashMap;

/// A graph of up to 64 nodes, as the neighbours of each.
struct SmallGraph(Vec<u64>);

impl SmallGraph {
    fn new(nodes: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut neighbours = vec![0; nodes];
        for (a, b) in links {
            neighbours[a] |= 1 << b;
            neighbours[b] |= 1 << a;
        }
        Self(neighbours)
    }

    fn around(&self, set: u64) -> u64 {
        (0..self.0.len())
            .filter(|node| set >> node & 1 != 0)
            .fold(0, |all, node| all | self.0[node])
    }

    fn is_connected(&self, set: u64) -> bool {
        let mut seen = set & set.wrapping_neg();
        while self.around(seen) & set & !seen != 0 {
            seen |= self.around(seen) & set;
        }
        seen == set
    }
}

/// The subsets of `set` other than itself and the empty one.
fn parts(set: u64) -> impl Iterator<Item = u64> {
    std::iter::successors(Some(set), move |&part| Some(part.checked_sub(1)? & set))
        .filter(move |&part| part != 0 && part != set)
}

fn count(set: u64, known: &mut HashMap<u64, u128>, splits: &impl Fn(u64) -> Vec<Vec<u64>>) -> u128 {
    if set.count_ones() == 1 {
        return 1;
    }
    if let Some(&plans) = known.get(&set) {
        return plans;
    }
    let plans = splits(set)
        .iter()
        .map(|inputs| inputs.iter().map(|&part| count(part, known, splits)).product::<u128>())
        .sum();
    known.insert(set, plans);
    plans
}

/// The join trees without cross products over one relation for each vertex and each edge.
pub fn join_trees(vertices: usize, edges: &[(usize, usize)]) -> u128 {
    let links = edges
        .iter()
        .enumerate()
        .flat_map(|(edge, &(a, b))| [(a, vertices + edge), (b, vertices + edge)]);
    let graph = SmallGraph::new(vertices + edges.len(), links);
    let splits = |set: u64| {
        let joinable = |&part: &u64| graph.is_connected(part) && graph.is_connected(set & !part);
        parts(set).filter(joinable).map(|part| vec![part, set & !part]).collect()
    };
    count((1 << graph.0.len()) - 1, &mut HashMap::default(), &splits)
}

/// The decomposition trees: each node adds a complete star, or joins two induced sub-patterns.
pub fn decompositions(vertices: usize, edges: &[(usize, usize)]) -> u128 {
    let graph = SmallGraph::new(vertices, edges.iter().copied());
    let splits = |set: u64| {
        let mut splits = Vec::new();
        for part in parts(set).filter(|&part| graph.is_connected(part)) {
            let rest = set & !part;
            let counterpart = rest | (graph.around(rest) & set);
            if rest.count_ones() == 1 {
                splits.push(vec![part]);
            } else if counterpart != set && graph.is_connected(counterpart) {
                splits.push(vec![part, counterpart]);
            }
        }
        splits
    };
    count((1 << vertices) - 1, &mut HashMap::default(), &splits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_paths_have_the_plans_that_one_can_list() {
        // A chain of n relations has Catalan(n - 1) shapes, with two orders at each join.
        assert_eq!(join_trees(2, &[(0, 1)]), 2 * 4);
        assert_eq!(join_trees(3, &[(0, 1), (1, 2)]), 14 * 16);
        assert_eq!(decompositions(2, &[(0, 1)]), 2);
        assert_eq!(decompositions(3, &[(0, 1), (1, 2)]), 4);
    }
}
