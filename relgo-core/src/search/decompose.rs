//! Searches the decompositions of a pattern: all of them if it is small, else greedily.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::EXPANSION_SEEDS;
use super::cost::{InputPlan, Model};
use super::tree::Node;
use crate::pattern::{PatternVertex, Set, completes, has, members, only};
use crate::plan::OUTPUT_ROW;

/// The most connected sub-patterns for which the search is exhaustive. Every pattern of up to ten
/// vertices has fewer, and so has a path of forty.
pub const EXHAUSTIVE_SUB_PATTERNS: usize = 1024;
/// Past this many connected sub-patterns, the greedy search has the first try.
const GREEDY_FIRST: usize = 128;
/// Twice the nanoseconds that the exhaustive search spends on one sub-pattern: it seldom saves more than half.
const SEARCH_PER_SUB_PATTERN: f64 = 12_000.0;
/// The same for each vertex of a costly pattern, for which joins are sought too.
const SEARCH_PER_VERTEX: f64 = 500.0;
/// The start vertices that the greedy search tries.
const GREEDY_STARTS: usize = 6;
/// What a row is expected to cost in the operators that follow, when two plans are compared.
const ROW_AHEAD: f64 = 8.0;
/// No join is looked for where expansions cost less than this.
const JOIN_WORTH_SEEKING: f64 = 400_000.0;

struct PlanSearch<'a> {
    model: &'a Model<'a>,
    exhaustive: bool,
    best: HashMap<Set, Rc<Node>>,
    random: Option<fastrand::Rng>,
    /// Whether plans may store rows.
    stores: bool,
}

/// The cheapest plan found so far, with its score.
type Best = Option<(f64, Node)>;

/// The best plan, and about the nanoseconds that it took to find.
pub(super) fn decompose(model: &Model) -> (Rc<Node>, f64) {
    let (shape, seed) = (model.shape, model.shape.options.seed);
    let mut effort = 0.0;
    let mut search = |exhaustive| {
        let mut search = PlanSearch {
            model,
            exhaustive,
            best: HashMap::default(),
            random: (seed != 0).then(|| fastrand::Rng::with_seed(seed)),
            stores: !shape.pattern.limited && !(1..=EXPANSION_SEEDS).contains(&seed),
        };
        let root = search.plan(shape.all, None);
        let vertices = shape.all.count_ones() as usize;
        effort +=
            (search.best.len().max(GREEDY_STARTS * vertices) * vertices) as f64 * SEARCH_PER_VERTEX;
        root
    };
    let root = match sub_patterns(model) {
        None => search(false),
        // A plan that runs in less time than the whole search would take is good enough.
        Some(count) if count > GREEDY_FIRST && seed == 0 && shape.options.greedy_first => {
            Some(search(false))
                .filter(|greedy| greedy.cost < count as f64 * SEARCH_PER_SUB_PATTERN)
                .unwrap_or_else(|| search(true))
        }
        Some(_) => search(true),
    };
    (root, effort)
}

/// The plan that binds the cheapest vertex next, after those that are given.
pub(super) fn from_given(model: &Model) -> Node {
    let (all, seed) = (model.shape.all, model.shape.options.seed);
    let random = (seed != 0).then(|| fastrand::Rng::with_seed(seed));
    let mut search =
        PlanSearch { model, exhaustive: false, best: HashMap::default(), random, stores: false };
    search.chain(model.given(), all, all).expect("any vertex can be bound by a scan")
}

/// `root`, with its rows grouped if that pays.
pub(super) fn finish(model: &Model, root: Rc<Node>) -> Rc<Node> {
    let seed = model.shape.options.seed;
    if let Some(distinct) = model.distinct(&root) {
        return Rc::new(distinct);
    }
    let total = |node: &Node| node.cost + node.rows * OUTPUT_ROW;
    match model.regroup(&root) {
        Some(grouped) if total(&grouped) < total(&root) || seed > EXPANSION_SEEDS => {
            Rc::new(grouped)
        }
        _ => root,
    }
}

/// The connected sub-patterns, or a bound on them if they are few. `None` if there are too many.
fn sub_patterns(model: &Model) -> Option<usize> {
    let shape = model.shape;
    let bound = 1 << shape.all.count_ones().min(16);
    if bound <= GREEDY_FIRST {
        return Some(bound);
    }
    let mut open: Vec<Set> = members(shape.all).map(only).collect();
    let mut seen: HashSet<Set> = open.iter().copied().collect();
    while let Some(set) = open.pop() {
        let next = members(set).fold(0, |next, v| next | shape.reaches[v]) & shape.all & !set;
        open.extend(members(next).map(|v| set | only(v)).filter(|&larger| seen.insert(larger)));
        if seen.len() > EXHAUSTIVE_SUB_PATTERNS {
            return None;
        }
    }
    Some(seen.len())
}

impl PlanSearch<'_> {
    fn consider(&mut self, best: &mut Best, candidate: Option<Node>) {
        let Some(node) = candidate else { return };
        let score =
            self.random.as_mut().map_or(node.cost + node.rows * ROW_AHEAD, fastrand::Rng::f64);
        if best.as_ref().is_none_or(|(lowest, _)| score < *lowest) {
            *best = Some((score, node));
        }
    }

    /// The best plan for `set`. With `root`, the set is that vertex with the trees behind it.
    fn plan(&mut self, set: Set, root: Option<PatternVertex>) -> Rc<Node> {
        if let Some(node) = self.best.get(&set) {
            return Rc::clone(node);
        }
        let mut best = None;
        if self.exhaustive {
            self.by_last_operator(set, &mut best);
        } else {
            self.greedily(set, root, &mut best);
        }
        let node = Rc::new(best.expect("some vertex of a connected pattern can be bound last").1);
        self.best.insert(set, Rc::clone(&node));
        node
    }

    /// The plan for the trees behind `vertex`, if `set` has them all.
    fn table(&mut self, set: Set, vertex: PatternVertex) -> Option<Rc<Node>> {
        let shape = self.model.shape;
        let behind = shape.behind[vertex];
        let whole = behind | only(vertex);
        // The table would repeat whatever is about its root alone.
        let foldable = self.stores && behind != 0 && whole & !set == 0 && whole != set;
        (foldable && !shape.has_loop(vertex) && has(shape.live(whole), vertex))
            .then(|| self.plan(whole, Some(vertex)))
    }

    /// Considers each way to bind `vertex` after `input`.
    fn bind(
        &mut self,
        input: InputPlan,
        vertex: PatternVertex,
        fold: Option<&Rc<Node>>,
        best: &mut Best,
    ) {
        let model = self.model;
        let beaten = |(lowest, _): &(f64, Node)| input.is_some_and(|input| input.cost >= *lowest);
        if self.random.is_none() && best.as_ref().is_some_and(beaten) {
            return;
        }
        let grouped =
            input.filter(|_| self.stores).and_then(|input| model.regroup(input)).map(Rc::new);
        for input in [input].into_iter().chain(grouped.as_ref().map(Some)) {
            self.consider(best, model.extend(input, vertex, fold));
            if let (Some(input), None) = (input, fold) {
                for path in 0..model.shape.paths.len() {
                    self.consider(best, model.path(input, path, vertex));
                }
            }
        }
    }

    fn by_last_operator(&mut self, set: Set, best: &mut Best) {
        let (model, shape) = (self.model, self.model.shape);
        for vertex in members(set) {
            let rest = set & !only(vertex);
            if shape.is_connected(rest) {
                let input = (rest != 0).then(|| self.plan(rest, None));
                self.bind(input.as_ref(), vertex, None, best);
            }
            let rest = rest & !shape.behind[vertex];
            if shape.is_connected(rest | only(vertex))
                && let Some(table) = self.table(set, vertex)
            {
                let input = self.plan(rest | only(vertex), None);
                self.consider(best, model.fold(&input, vertex, &table));
                if shape.is_connected(rest) {
                    let input = self.plan(rest, None);
                    self.bind(Some(&input), vertex, Some(&table), best);
                }
            }
            if set.count_ones() == 2 {
                for link in shape.arms(set, vertex).into_iter().filter(|link| link.from < vertex) {
                    self.consider(best, model.scan_edge(link));
                }
            }
        }
        let costly = best.as_ref().is_some_and(|(_, node)| node.cost > JOIN_WORTH_SEEKING);
        if self.stores && shape.options.hash_join && (costly || self.random.is_some()) {
            self.by_join(set, best);
        }
    }

    /// Splits `set` at one vertex, or at two that share no edge.
    fn by_join(&mut self, set: Set, best: &mut Best) {
        let shape = self.model.shape;
        let links: u32 = members(set).map(|v| (shape.adjacent[v] & set).count_ones()).sum();
        let cyclic = links / 2 >= set.count_ones();
        let pairs = members(set).filter(|_| cyclic).flat_map(|a| {
            members(set & !shape.adjacent[a])
                .filter(move |&b| b > a)
                .map(move |b| only(a) | only(b))
        });
        let separators = members(set).map(only).chain(pairs);
        // An edge within the shared vertices would be counted by both sides.
        for shared in
            separators.filter(|shared| shape.checks.iter().all(|check| check.1 & !shared != 0))
        {
            let mut left = set & !shared;
            while let Some(first) = members(left).next() {
                let part = shape.component(set & !shared, first);
                left &= !part;
                let (inner, outer) = (part | shared, set & !part);
                let touches =
                    |side: Set| members(shared).all(|v| shape.adjacent[v] & side & !shared != 0);
                if !(touches(inner)
                    && touches(outer)
                    && shape.is_connected(inner)
                    && shape.is_connected(outer))
                {
                    continue;
                }
                let (a, b) = (self.plan(inner, None), self.plan(outer, None));
                for (probe, build) in [(&a, &b), (&b, &a)] {
                    // A path's steps do not outlive the chunk that they were found in.
                    if !shape.paths.iter().any(|&needs| completes(needs, 0, build.set)) {
                        self.consider(best, self.model.join(probe, build));
                    }
                }
            }
        }
    }

    /// From a few start vertices, always binds the vertex that is cheapest next.
    fn greedily(&mut self, set: Set, root: Option<PatternVertex>, best: &mut Best) {
        let (model, shape) = (self.model, self.model.shape);
        let foldable =
            members(set).filter(|&v| Some(v) != root && shape.behind[v] | only(v) != set);
        let trees = foldable.fold(0, |trees, v| trees | shape.behind[v]);
        let mut cores = vec![set];
        cores.extend((self.stores && trees != 0).then_some(set & !trees));
        for core in cores {
            let mut starts: Vec<_> =
                members(core).filter_map(|v| model.extend(None, v, None)).collect();
            starts.sort_by(|a, b| a.rows.total_cmp(&b.rows));
            if let Some(random) = &mut self.random {
                random.shuffle(&mut starts);
            }
            // The tables of a large tree are planned from their root alone, or there would be too many.
            for start in starts.into_iter().take(if root.is_none() { GREEDY_STARTS } else { 1 }) {
                let chain = self.chain(start, core, set);
                self.consider(best, chain);
            }
        }
    }

    /// Extends `node` over `core`, and folds in the rest of `set`.
    fn chain(&mut self, mut node: Node, core: Set, set: Set) -> Option<Node> {
        let (model, shape) = (self.model, self.model.shape);
        while node.set != set {
            let (input, mut next) = (Rc::new(node), None);
            let unfolded = members(input.set & core).find(|&v| {
                let behind = shape.behind[v];
                behind != 0 && behind & (core | input.set) == 0
            });
            if let Some(vertex) = unfolded {
                node = model.fold(&input, vertex, &self.table(set, vertex)?)?;
                continue;
            }
            let reached = members(input.set).fold(0, |next, v| next | shape.reaches[v]);
            for vertex in members(core & !input.set).filter(|&v| has(reached, v) || input.set == 0)
            {
                self.bind(Some(&input), vertex, None, &mut next);
            }
            node = next?.1;
        }
        Some(node)
    }
}
