//! What the structure of a pattern allows, whatever the data.

use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::visit::EdgeRef;

use super::Options;
use crate::index::Csr;
use crate::pattern::{
    Comparison, Condition, PatternVertex, Role, Set, completes, has, members, only,
};
use crate::plan::{OrientedEdge, OrientedEdges};
use crate::{Column, Pattern, Selection, Test};

pub(super) fn is_lazy(selection: &Option<Selection>) -> bool {
    selection.as_ref().is_some_and(|selection| matches!(selection.test, Test::Lazy(..)))
}

pub(super) struct Shape<'a> {
    pub pattern: &'a Pattern,
    pub options: &'a Options,
    /// The vertices that plans bind. The others are leaves, which are only ever counted.
    pub all: Set,
    /// The required edges between two different vertices of `all`.
    graph: UnGraph<(), usize>,
    /// For each vertex, the others that such an edge joins it to.
    pub adjacent: Vec<Set>,
    /// For each vertex, the others that a plan may go on to.
    pub reaches: Vec<Set>,
    /// For each vertex, the edges to its leaves.
    pub leaves: Vec<OrientedEdges>,
    /// For each vertex, the trees that hang from it and that nothing reads.
    pub behind: Vec<Set>,
    /// Loops and edges that are not required: they are looked for once both ends are bound.
    pub checks: Vec<(usize, Set)>,
    /// The vertices that each condition needs.
    pub conditions: Vec<Set>,
    /// The vertices that each path needs.
    pub paths: Vec<Set>,
    /// For each vertex, those whose ids the conditions make smaller, directly or not.
    pub smaller: Vec<Set>,
    /// For each column, the vertices with which it is bound.
    pub binds: Vec<Set>,
    /// For each vertex, everything that needs it: it can be dropped once these are all bound.
    needed_until: Vec<Set>,
    /// The vertices that the result needs.
    outputs: Set,
    /// The columns of edges and paths that something reads, with the vertices that bind them and
    /// the vertices by which the last reader is done.
    extras: Vec<(Column, Set, Option<Set>)>,
}

impl<'a> Shape<'a> {
    pub fn new(pattern: &'a Pattern, options: &'a Options) -> Self {
        let count = pattern.vertices.len();
        let pair = |ends: [PatternVertex; 2]| only(ends[0]) | only(ends[1]);
        let mut binds = vec![0; pattern.columns];
        (0..count).for_each(|v| binds[pattern.vertices[v].column] = only(v));
        pattern.edges.iter().for_each(|edge| binds[edge.column] = pair(edge.ends));
        let needs =
            |binds: &[Set], columns: &[Column]| columns.iter().fold(0, |set, &c| set | binds[c]);
        let mut paths = Vec::new();
        for path in &pattern.paths {
            let set = pair(path.ends) | needs(&binds, &path.context);
            paths.push(set);
            path.writes().for_each(|column| binds[column] = set);
        }
        let conditions: Vec<_> = (pattern.conditions.iter())
            .map(|condition| match condition {
                Condition::Compare(a, _, b) => pair([*a, *b]),
                Condition::Other(_, columns) => needs(&binds, columns),
            })
            .collect();

        // For each column, the vertices by which its last reader is done; `None` if nothing reads it.
        let mut until: Vec<Option<Set>> = vec![None; pattern.columns];
        let mut read = |column: Column, set: Set| *until[column].get_or_insert(0) |= set;
        for (condition, &set) in pattern.conditions.iter().zip(&conditions) {
            match condition {
                Condition::Compare(a, _, b) => {
                    [a, b].iter().for_each(|&&v| read(pattern.vertices[v].column, set))
                }
                Condition::Other(_, columns) => {
                    columns.iter().for_each(|&column| read(column, set))
                }
            }
        }
        for (path, &set) in pattern.paths.iter().zip(&paths) {
            let ends = path.ends.map(|v| pattern.vertices[v].column);
            path.context.iter().chain(&ends).for_each(|&column| read(column, set));
        }
        let is_output = |column: Column| pattern.outputs.contains(&column);
        let is_read = |column: Column| until[column].is_some() || is_output(column);
        let is_vertex = |column: Column| pattern.vertices.iter().any(|v| v.column == column);
        let extras = (0..pattern.columns).filter(|&c| is_read(c) && !is_vertex(c));
        let extras = extras.map(|c| (c, binds[c], until[c].filter(|_| !is_output(c)))).collect();

        let mut degree = vec![0; count];
        pattern.edges.iter().flat_map(|edge| edge.ends).for_each(|v| degree[v] += 1);
        let unread =
            |v: PatternVertex| !is_read(pattern.vertices[v].column) && !has(pattern.given, v);
        let mut shape = Self {
            pattern,
            options,
            all: (0..count).fold(0, |set, v| set | only(v)),
            graph: UnGraph::with_capacity(count, pattern.edges.len()),
            adjacent: vec![0; count],
            reaches: Vec::new(),
            leaves: vec![OrientedEdges::new(); count],
            behind: vec![0; count],
            checks: Vec::new(),
            smaller: smaller_ids(pattern),
            needed_until: pattern.vertices.iter().map(|v| until[v.column].unwrap_or(0)).collect(),
            outputs: (0..count)
                .filter(|&v| is_output(pattern.vertices[v].column))
                .fold(0, |s, v| s | only(v)),
            conditions,
            paths,
            extras,
            binds,
        };
        (0..count).for_each(|_| _ = shape.graph.add_node(()));
        for (index, edge) in pattern.edges.iter().enumerate() {
            let [a, b] = edge.ends;
            let plain = options.fold && edge.selection.is_none() && !is_read(edge.column);
            let is_leaf = |v: PatternVertex| match edge.role {
                Role::Required => {
                    degree[v] == 1 && unread(v) && plain && pattern.vertices[v].selection.is_none()
                }
                _ => edge.private == Some(v),
            };
            if let Some((from, to)) = [(a, b), (b, a)].into_iter().find(|&(_, to)| is_leaf(to)) {
                shape.leaves[from].push(OrientedEdge { edge: index, from, to });
                shape.all &= !only(to);
                continue;
            }
            shape.needed_until[a] |= only(b);
            shape.needed_until[b] |= only(a);
            if a == b || edge.role != Role::Required {
                shape.checks.push((index, pair(edge.ends)));
            } else {
                shape.graph.add_edge(NodeIndex::new(a), NodeIndex::new(b), index);
                shape.adjacent[a] |= only(b);
                shape.adjacent[b] |= only(a);
            }
        }
        shape.connect_components();
        if options.fold && !pattern.limited {
            shape.find_trees(unread, |edge| !is_read(pattern.edges[edge].column));
        }
        shape
    }

    /// Lets plans cross between the parts of a pattern that share no variable.
    fn connect_components(&mut self) {
        self.reaches = self.adjacent.clone();
        for &set in &self.paths {
            members(set).for_each(|v| self.reaches[v] |= set & !only(v));
        }
        let components: Vec<_> =
            (0..self.reaches.len()).map(|v| self.component(self.all, v)).collect();
        self.reaches
            .iter_mut()
            .zip(components)
            .for_each(|(set, component)| *set |= self.all & !component);
    }

    /// Peels off unread vertices with one edge left, from the outside in.
    fn find_trees(
        &mut self,
        unread: impl Fn(PatternVertex) -> bool,
        unread_edge: impl Fn(usize) -> bool,
    ) {
        let checked = self.checks.iter().fold(0, |set, check| set | check.1);
        let mut left = self.all;
        while let Some(link) = members(left & !checked).filter(|&v| unread(v)).find_map(|v| {
            let links = self.arms(left, v);
            (links.len() == 1 && unread_edge(links[0].edge)).then(|| links[0])
        }) {
            self.behind[link.from] |= self.behind[link.to] | only(link.to);
            left &= !only(link.to);
        }
    }

    /// The vertices of `set` that a plan can reach from `start` without leaving it.
    pub fn component(&self, set: Set, start: PatternVertex) -> Set {
        let (mut seen, mut frontier) = (only(start), only(start));
        while frontier != 0 {
            frontier = members(frontier).fold(0, |next, v| next | self.reaches[v]) & set & !seen;
            seen |= frontier;
        }
        seen
    }

    pub fn is_connected(&self, set: Set) -> bool {
        members(set).next().is_none_or(|first| self.component(set, first) == set)
    }

    /// The required edges that lead from `set` to `vertex`: its complete star.
    pub fn arms(&self, set: Set, vertex: PatternVertex) -> OrientedEdges {
        let edges = self.graph.edges(NodeIndex::new(vertex));
        let links =
            edges.map(|e| OrientedEdge { edge: *e.weight(), from: e.target().index(), to: vertex });
        links.filter(|link| has(set, link.from)).collect()
    }

    /// The lists that lead along `link`.
    pub fn csr(&self, link: OrientedEdge) -> &'a std::sync::Arc<Csr> {
        let edge = &self.pattern.edges[link.edge];
        if edge.ends[0] == link.from { &edge.adjacency.forward } else { &edge.adjacency.backward }
    }

    /// The vertices of `set` that are still needed once it is matched.
    pub fn live(&self, set: Set) -> Set {
        let needed = members(set).filter(|&v| self.needed_until[v] & !set != 0);
        needed.fold(self.outputs & set, |live, v| live | only(v))
    }

    /// The columns of edges and paths that are still needed once `set` is matched.
    pub fn live_extras(&self, set: Set) -> impl Iterator<Item = Column> {
        let live = move |binds: Set, until: Option<Set>| {
            binds & !set == 0 && until.is_none_or(|until| until & !set != 0)
        };
        self.extras.iter().filter(move |extra| live(extra.1, extra.2)).map(|extra| extra.0)
    }

    /// Whether a loop, or a path back to itself, is at `vertex`.
    pub fn has_loop(&self, vertex: PatternVertex) -> bool {
        self.checks
            .iter()
            .map(|check| check.1)
            .chain(self.paths.iter().copied())
            .any(|needs| needs == only(vertex))
    }

    /// Whether a step reads `vertex` after the search for path `index` has bound it.
    pub fn is_read_after(&self, vertex: PatternVertex, index: usize) -> bool {
        !(self.options.fold
            && self.leaves[vertex].is_empty()
            && !is_lazy(&self.pattern.vertices[vertex].selection)
            && self.is_only_needed_by(vertex, index))
    }

    /// Whether nothing but the search for path `index` needs `vertex`.
    fn is_only_needed_by(&self, vertex: PatternVertex, index: usize) -> bool {
        let other_paths = self
            .paths
            .iter()
            .enumerate()
            .filter(|(path, _)| *path != index)
            .map(|(_, needs)| needs);
        let checks = self.checks.iter().map(|check| &check.1);
        !has(self.outputs, vertex)
            && self.adjacent[vertex] == 0
            && !other_paths.chain(&self.conditions).chain(checks).any(|&needs| has(needs, vertex))
    }

    /// Whether anything reads the edge or the path in `column`.
    pub fn is_read(&self, column: Column) -> bool {
        self.extras.iter().any(|extra| extra.0 == column)
    }

    /// Whether finding the vertices that `link` leads to says nothing yet about its edges.
    pub fn needs_edges(&self, link: OrientedEdge) -> bool {
        let edge = &self.pattern.edges[link.edge];
        edge.selection.is_some() || self.csr(link).parallel || self.is_read(edge.column)
    }

    /// Whether the step from `before` to `vertex` can count its matches and not list them.
    /// `after` is `before`, the vertex, and the trees that are folded into it.
    pub fn can_count(&self, before: Set, vertex: PatternVertex, after: Set) -> bool {
        let (pattern, arms) = (self.pattern, self.arms(before, vertex));
        if !self.options.fold
            || !self.options.fuse
            || arms.is_empty()
            || has(self.live(after), vertex)
        {
            return false;
        }
        let new = |needs: &Set| completes(*needs, before, after);
        let conditions =
            self.conditions.iter().zip(&pattern.conditions).filter(|(needs, _)| new(needs));
        let mut checks =
            self.checks.iter().filter(|check| new(&check.1)).map(|check| &pattern.edges[check.0]);
        let simple = !is_lazy(&pattern.vertices[vertex].selection)
            && !self.paths.iter().any(new)
            && conditions
                .into_iter()
                .all(|(_, c)| matches!(c, Condition::Compare(a, _, b) if a != b));
        if let [arm] = arms[..] {
            let edge = &pattern.edges[arm.edge];
            let unfiltered = |leaf: &OrientedEdge| {
                pattern.edges[leaf.edge].selection.is_none()
                    && pattern.vertices[leaf.to].selection.is_none()
            };
            simple
                && !is_lazy(&edge.selection)
                && !self.is_read(edge.column)
                && self.leaves[vertex].iter().all(unfiltered)
                && checks.next().is_none_or(|e| {
                    e.role == Role::Absent && e.selection.is_none() && e.ends[0] != e.ends[1]
                })
                && checks.next().is_none()
        } else {
            simple
                && self.options.intersect
                && checks.next().is_none()
                && self.leaves[vertex].is_empty()
                && after == before | only(vertex)
                && !arms.iter().any(|&arm| self.needs_edges(arm))
        }
    }
}

/// The transitive closure of the `<` conditions.
fn smaller_ids(pattern: &Pattern) -> Vec<Set> {
    let mut smaller = vec![0; pattern.vertices.len()];
    for condition in &pattern.conditions {
        if let Condition::Compare(a, Comparison::Less, b) = condition {
            smaller[*b] |= only(*a);
        }
    }
    for via in 0..smaller.len() {
        let below = smaller[via];
        smaller.iter_mut().filter(|set| has(**set, via)).for_each(|set| *set |= below);
    }
    smaller
}
