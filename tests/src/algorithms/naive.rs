//! Each algorithm as its definition states it, with no regard for speed.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Edge;

/// A directed graph of the vertices below `count`.
pub struct NaiveGraph {
    pub count: usize,
    pub edges: Vec<Edge>,
}

/// Numbers the parts from 0 in the order of their first vertices.
pub fn numbered(labels: &[usize]) -> Vec<f64> {
    let mut numbers = BTreeMap::new();
    let number = |&label: &usize| {
        let next = numbers.len();
        *numbers.entry(label).or_insert(next) as f64
    };
    labels.iter().map(number).collect()
}

impl NaiveGraph {
    /// The same edges with other weights.
    pub fn weighed(&self, weight: impl Fn(f64) -> f64) -> Self {
        let edges = self.edges.iter().map(|&(from, to, old)| (from, to, weight(old)));
        Self { count: self.count, edges: edges.collect() }
    }

    fn each<T>(&self, value: impl FnMut(usize) -> T) -> Vec<T> {
        (0..self.count).map(value).collect()
    }

    fn successors(&self, vertex: usize) -> BTreeSet<usize> {
        self.edges.iter().filter(|edge| edge.0 == vertex).map(|edge| edge.1).collect()
    }

    fn predecessors(&self, vertex: usize) -> BTreeSet<usize> {
        self.edges.iter().filter(|edge| edge.1 == vertex).map(|edge| edge.0).collect()
    }

    fn neighbours(&self, vertex: usize) -> BTreeSet<usize> {
        let mut all = &self.successors(vertex) | &self.predecessors(vertex);
        all.remove(&vertex);
        all
    }

    /// The length of the shortest edge between each two different vertices that have one.
    fn lengths(&self) -> BTreeMap<(usize, usize), f64> {
        let mut lengths = BTreeMap::<(usize, usize), f64>::new();
        for &(from, to, weight) in self.edges.iter().filter(|edge| edge.0 != edge.1) {
            let known = lengths.entry((from, to)).or_insert(weight);
            *known = known.min(weight);
        }
        lengths
    }

    /// The distance from `source` to each vertex, and the number of shortest paths.
    fn search(&self, source: usize) -> Vec<(f64, f64)> {
        let lengths = self.lengths();
        let mut start = vec![(f64::INFINITY, 0.0); self.count];
        start[source] = (0.0, 1.0);
        let mut found = start.clone();
        loop {
            let mut next = start.clone();
            for (&(from, to), &length) in &lengths {
                let (distance, paths) = (found[from].0 + length, found[from].1);
                if distance < next[to].0 {
                    next[to] = (distance, paths);
                } else if distance == next[to].0 {
                    next[to].1 += paths;
                }
            }
            if next == found {
                return found;
            }
            found = next;
        }
    }

    pub fn pagerank(&self, damping: f64, rounds: usize, teleport: &[f64]) -> Vec<f64> {
        let total: f64 = teleport.iter().sum();
        let mut leaving = vec![0.0; self.count];
        for &(from, _, weight) in &self.edges {
            leaving[from] += weight;
        }
        let mut ranks = self.each(|vertex| teleport[vertex] / total);
        for _ in 0..rounds {
            let stuck = (0..self.count).filter(|&vertex| leaving[vertex] == 0.0);
            let jumping = 1.0 - damping + damping * stuck.map(|vertex| ranks[vertex]).sum::<f64>();
            let mut next = self.each(|vertex| jumping * teleport[vertex] / total);
            for &(from, to, weight) in self.edges.iter().filter(|edge| edge.2 > 0.0) {
                next[to] += damping * ranks[from] * weight / leaving[from];
            }
            ranks = next;
        }
        ranks
    }

    pub fn components(&self) -> Vec<f64> {
        let (mut labels, mut has_changed) = (self.each(|vertex| vertex), true);
        while std::mem::take(&mut has_changed) {
            for &(from, to, _) in &self.edges {
                let least = labels[from].min(labels[to]);
                has_changed |= labels[from] != labels[to];
                (labels[from], labels[to]) = (least, least);
            }
        }
        numbered(&labels)
    }

    pub fn strong_components(&self) -> Vec<f64> {
        let found = self.each(|vertex| self.search(vertex));
        let reaches = |from: usize, to: usize| found[from][to].0.is_finite();
        let first = |a: usize| (0..a).find(|&b| reaches(a, b) && reaches(b, a)).unwrap_or(a);
        numbered(&self.each(first))
    }

    pub fn label_propagation(&self, iterations: usize) -> Vec<f64> {
        let mut labels = self.each(|vertex| vertex);
        for _ in 0..iterations {
            labels = self.each(|vertex| {
                let mut votes = BTreeMap::<usize, usize>::new();
                for voter in self.successors(vertex).into_iter().chain(self.predecessors(vertex)) {
                    *votes.entry(labels[voter]).or_default() += 1;
                }
                let best = votes.into_iter().max_by_key(|&(label, count)| (count, Reverse(label)));
                best.map_or(labels[vertex], |(label, _)| label)
            });
        }
        numbered(&labels)
    }

    pub fn core_numbers(&self) -> Vec<f64> {
        let neighbours = self.each(|vertex| self.neighbours(vertex));
        let (mut left, mut cores) = (BTreeSet::from_iter(0..self.count), vec![0.0; self.count]);
        let mut core = 0;
        while let Some((degree, vertex)) = left
            .iter()
            .map(|&vertex| (neighbours[vertex].intersection(&left).count(), vertex))
            .min()
        {
            core = degree.max(core);
            cores[vertex] = core as f64;
            left.remove(&vertex);
        }
        cores
    }

    /// The ordered pairs of neighbours of `vertex` where the second is among `linked` of the first.
    fn linked_pairs(&self, vertex: usize, linked: fn(&Self, usize) -> BTreeSet<usize>) -> f64 {
        let around = self.neighbours(vertex);
        let pairs = |&first: &usize| {
            linked(self, first).intersection(&around).filter(|&&second| second != first).count()
        };
        around.iter().map(pairs).sum::<usize>() as f64
    }

    pub fn triangles(&self) -> Vec<f64> {
        self.each(|vertex| self.linked_pairs(vertex, Self::neighbours) / 2.0)
    }

    pub fn clustering(&self) -> Vec<f64> {
        self.each(|vertex| match self.neighbours(vertex).len() {
            0 | 1 => 0.0,
            degree => self.linked_pairs(vertex, Self::successors) / (degree * (degree - 1)) as f64,
        })
    }

    /// For each source, what its paths add to the betweenness of each vertex.
    pub fn betweenness_by_source(&self) -> Vec<Vec<f64>> {
        let found = self.each(|vertex| self.search(vertex));
        let share = |source: usize, middle: usize, target: usize| -> f64 {
            let (before, after) = (found[source][middle], found[middle][target]);
            let (distance, paths) = found[source][target];
            let is_between = middle != source && middle != target && before.0 + after.0 == distance;
            if is_between && distance.is_finite() { before.1 * after.1 / paths } else { 0.0 }
        };
        self.each(|source| {
            self.each(|middle| (0..self.count).map(|end| share(source, middle, end)).sum::<f64>())
        })
    }

    /// For each vertex that is reached, what it adds to the harmonic centrality of each vertex.
    pub fn harmonic_by_target(&self) -> Vec<Vec<f64>> {
        let found = self.each(|vertex| self.search(vertex));
        self.each(|to| self.each(|from| if from == to { 0.0 } else { 1.0 / found[from][to].0 }))
    }

    /// Whether the edges within each part connect it.
    pub fn connects(&self, labels: &[usize]) -> bool {
        let within = self.edges.iter().filter(|edge| labels[edge.0] == labels[edge.1]);
        let parts = Self { count: self.count, edges: within.copied().collect() };
        parts.components() == numbered(labels)
    }

    /// The modularity of the parts, whose labels are below the number of vertices. Direction is ignored.
    pub fn modularity(&self, labels: &[usize]) -> f64 {
        let total: f64 = self.edges.iter().map(|edge| edge.2).sum();
        let (mut within, mut shares) = (0.0, vec![0.0_f64; self.count]);
        for &(from, to, weight) in &self.edges {
            shares[labels[from]] += weight / total / 2.0;
            shares[labels[to]] += weight / total / 2.0;
            if labels[from] == labels[to] {
                within += weight / total;
            }
        }
        within - shares.iter().map(|share| share * share).sum::<f64>()
    }
}
