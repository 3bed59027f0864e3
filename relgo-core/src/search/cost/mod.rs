//! What each operator adds to the cost of a plan.
//!
//! Costs are nanoseconds on one thread. `bench/run experiments costs` fits the constants from
//! `LIST_IN_ORDER` to `PREDICATE`, and the others are read from profiles.
//! `bench/run experiments plan-quality` shows how well they choose.

mod extend;

use std::rc::Rc;

use super::estimate::{Estimates, sample, selected, with_leaves};
use super::shape::Shape;
use super::tree::Node;
use crate::pattern::{Condition, Duplicates, PatternVertex, Set, completes, has, members, only};
use crate::plan::{OUTPUT_ROW, Op, Operation, OrientedEdge, START};
use crate::{Selection, Test};

/// The entries of an index that still fit in the cache.
const CACHED_ENTRIES: usize = 1 << 19;
/// Finding the list of a vertex: when vertices come in order, in the cache, and in memory.
const LIST_IN_ORDER: f64 = 5.0;
const LIST_IN_CACHE: f64 = 5.0;
const LIST_IN_MEMORY: f64 = 45.0;
/// Testing one list entry against a bitmap.
const TEST: f64 = 0.9;
/// Making one row, and copying one of its columns.
const ROW: f64 = 0.3;
const COLUMN: f64 = 1.0;
/// Setting up the intersection of one row.
const INTERSECT_ROW: f64 = 55.0;
/// Putting a row into a hash table, and looking one up: in the cache, and in memory.
const HASH_IN_CACHE: f64 = 45.0;
const HASH_IN_MEMORY: f64 = 170.0;
/// A condition that the engine evaluates on several elements.
const PREDICATE: f64 = 5.0;
/// One step of a binary search.
const SEARCH_STEP: f64 = 2.0;
/// Adding a row to an array of counts, and preparing one of its cells.
const DENSE_ROW: f64 = 2.0;
const DENSE_CELL: f64 = 1.5;
/// The cells for each row up to which an array of counts is no larger than a hash table.
const CELLS_PER_ROW: f64 = 4.0;
/// Ending a stage and starting the next.
const STAGE: f64 = 3000.0;

pub(super) type InputPlan<'a> = Option<&'a Rc<Node>>;

/// The vertices, the rows and the cost of `input`. With no input, there is one row, which is free.
fn parts(input: InputPlan) -> (Set, f64, f64) {
    input.map_or((0, 1.0, 0.0), |node| (node.set, node.rows, node.cost))
}

fn hashing(rows: f64) -> f64 {
    if rows < CACHED_ENTRIES as f64 / 4.0 { HASH_IN_CACHE } else { HASH_IN_MEMORY }
}

/// For a selection that the engine evaluates row by row: the share of rows that pass, and the cost
/// of one row. Any other selection has been applied by then, so all pass at no cost.
fn lazily(selection: &Option<Selection>) -> (f64, f64) {
    match selection {
        Some(Selection { test: Test::Lazy(_, cost), fraction, .. }) => (fraction.max(1e-9), *cost),
        _ => (1.0, 0.0),
    }
}

/// Whether an array over vertices only has to say which of them have a match.
pub(super) fn marks_suffice(shape: &Shape) -> bool {
    shape.pattern.duplicates == Duplicates::Ignored
}

/// The 64-bit cells of an array over `vertex`.
fn cells(shape: &Shape, vertex: PatternVertex) -> f64 {
    shape.pattern.vertices[vertex].count as f64 / if marks_suffice(shape) { 64.0 } else { 1.0 }
}

/// Whether a sink for `rows` rows of `vertex` should be an array.
pub(super) fn is_dense(shape: &Shape, rows: f64, vertex: PatternVertex) -> bool {
    cells(shape, vertex) < rows * CELLS_PER_ROW + STAGE / DENSE_CELL
}

pub(super) struct Model<'a> {
    pub shape: &'a Shape<'a>,
    pub estimates: Estimates<'a>,
}

impl<'a> Model<'a> {
    pub fn new(shape: &'a Shape<'a>) -> Self {
        Self { shape, estimates: Estimates::new(shape) }
    }

    fn row(&self, set: Set) -> f64 {
        ROW + COLUMN * f64::from(self.shape.live(set).count_ones())
    }

    /// How many operators ago `vertex` was bound, the rows there were then, and whether by a scan.
    fn origin(input: InputPlan, vertex: PatternVertex) -> (usize, f64, bool) {
        let chain = std::iter::successors(input, |node| node.input.as_ref());
        let bound_here = |node: &Node| {
            matches!(node.op, Op::Regroup(_)) || !has(parts(node.input.as_ref()).0, vertex)
        };
        let (age, node) =
            chain.enumerate().find(|(_, node)| bound_here(node)).expect("the vertex is bound");
        (age, node.rows, matches!(node.op, Op::Extend { .. }) && node.input.is_none())
    }

    fn list_access(&self, input: InputPlan, arm: OrientedEdge) -> f64 {
        let csr = self.shape.csr(arm);
        match Self::origin(input, arm.from) {
            (_, _, true) => LIST_IN_ORDER,
            _ if csr.sources + csr.entries < CACHED_ENTRIES => LIST_IN_CACHE,
            (_, then, _) => {
                LIST_IN_CACHE + (LIST_IN_MEMORY - LIST_IN_CACHE) * (then / parts(input).1).min(1.0)
            }
        }
    }

    /// The cost for one row of the leaves, checks, conditions and paths that `after` completes, and
    /// the factor by which they change the number of rows.
    fn completion(&self, before: Set, after: Set, searched: Option<usize>) -> (f64, f64) {
        let (shape, new) = (self.shape, |needs: Set| completes(needs, before, after));
        let (mut cost, mut share) = (0.0, 1.0);
        for vertex in members(after & !before) {
            cost += shape.leaves[vertex].len() as f64 * (LIST_IN_CACHE + self.row(after));
            share *= with_leaves(shape, vertex).max(1e-6);
        }
        cost += shape.checks.iter().filter(|check| new(check.1)).count() as f64 * INTERSECT_ROW;
        for (condition, _) in
            shape.pattern.conditions.iter().zip(&shape.conditions).filter(|c| new(*c.1))
        {
            if matches!(condition, Condition::Other(..)) {
                cost += PREDICATE * share;
                share *= 0.3;
            }
        }
        for index in (0..shape.paths.len()).filter(|&p| new(shape.paths[p]) && Some(p) != searched)
        {
            let estimate = shape.pattern.paths[index].estimate(false, None);
            cost += estimate.pair_cost * share;
            share *= estimate.pair_rows.max(1e-12);
        }
        (cost, share)
    }

    fn node(op: Op<Rc<Node>>, input: InputPlan, set: Set, rows: f64, cost: f64) -> Node {
        let (rows, cost) = (rows.clamp(1e-3, 1e100), parts(input).2 + START + cost);
        Node(Operation { op, input: input.cloned(), set, rows, made: rows, cost })
    }

    /// The operators of `node` at today's estimates. `None` if they are no longer allowed.
    pub fn reprice(&self, node: &Node) -> Option<Rc<Node>> {
        let again = |child: &Option<Rc<Node>>| {
            child.as_ref().map_or(Some(None), |child| self.reprice(child).map(Some))
        };
        let priced = match (&node.op, again(&node.input)?) {
            (Op::Extend { vertex, fold, .. }, input) => {
                self.extend(input.as_ref(), *vertex, again(fold)?.as_ref())
            }
            (&Op::ScanEdge(edge), _) => {
                let [a, b] = self.shape.pattern.edges[edge].ends;
                self.scan_edge(OrientedEdge { edge, from: a.min(b), to: a.max(b) })
            }
            (&Op::Path(path, vertex), input) => self.path(&input?, path, vertex),
            (Op::Fold(vertex, table), input) => self.fold(&input?, *vertex, &self.reprice(table)?),
            (Op::Join(build, _), input) => self.join(&input?, &self.reprice(build)?),
            (Op::Given | Op::Cliques, _) => None,
            (Op::Regroup(_), input) => {
                let input = input?;
                return Some(self.regroup(&input).map_or(input, Rc::new));
            }
        };
        priced.map(Rc::new)
    }

    /// Starts from one row of an enclosing pattern.
    pub fn given(&self) -> Node {
        let set = self.shape.pattern.given;
        Self::node(Op::Given, None, set, 1.0, self.completion(0, set, None).0)
    }

    /// Starts from the edges that pass the condition of `link`.
    pub fn scan_edge(&self, link: OrientedEdge) -> Option<Node> {
        let (shape, set) = (self.shape, only(link.from) | only(link.to));
        let edge = &shape.pattern.edges[link.edge];
        let selection = edge.selection.as_ref().filter(|_| edge.adjacency.ends.is_some())?;
        let (fraction, evaluation) = lazily(&edge.selection);
        let passing = edge.count as f64 * selection.fraction;
        let ends: f64 = edge
            .ends
            .iter()
            .map(|&v| LIST_IN_CACHE + lazily(&shape.pattern.vertices[v].selection).1)
            .sum();
        let parallel = (shape.arms(set, link.to).len() - 1) as f64 * INTERSECT_ROW;
        let each = ends + parallel + self.row(set) + self.completion(0, set, None).0;
        let cost = edge.count as f64 * 0.03
            + passing / fraction * (evaluation + LIST_IN_CACHE)
            + passing * each;
        let rows = self.estimates.growth(0, set);
        Some(Self::node(Op::ScanEdge(link.edge), None, set, rows, cost).making(passing / fraction))
    }

    /// Binds `vertex` by searching for path `index` from its other end.
    pub fn path(&self, input: &Rc<Node>, index: usize, vertex: PatternVertex) -> Option<Node> {
        let (shape, path) = (self.shape, &self.shape.pattern.paths[index]);
        let after = input.set | only(vertex);
        let reversed = path.ends[0] == vertex;
        let from = path.ends[usize::from(reversed)];
        let reads_vertex = path.context.iter().any(|&column| shape.binds[column] & !input.set != 0);
        if !path.ends.contains(&vertex)
            || !has(input.set, from)
            || shape.paths[index] & !after != 0
            || reads_vertex
            || (reversed && path.is_one_way())
        {
            return None;
        }
        let estimate = path.estimate(reversed, sample(shape, from));
        if let Some(bulk) = estimate.bulk_cost.filter(|_| !shape.is_read_after(vertex, index)) {
            let cost = (input.rows * estimate.cost).min(bulk) + input.rows * self.row(after);
            return Some(Self::node(Op::Path(index, vertex), Some(input), after, input.rows, cost));
        }
        let selection = &shape.pattern.vertices[vertex].selection;
        let kept = selection.as_ref().map_or(1.0, |s| s.fraction);
        let connects = shape.arms(input.set, vertex).len() as f64 * 2.0 * INTERSECT_ROW;
        let each = self.row(after)
            + lazily(selection).1
            + kept * (connects + self.completion(input.set, after, Some(index)).0);
        let cost = input.rows * (estimate.cost + estimate.rows * each);
        let rows = input.rows * self.estimates.growth(input.set, after);
        let made = input.rows * estimate.rows * kept / lazily(selection).0;
        Some(Self::node(Op::Path(index, vertex), Some(input), after, rows, cost).making(made))
    }

    fn table_cost(&self, table: &Node, vertex: PatternVertex) -> Option<f64> {
        let cells = cells(self.shape, vertex);
        let fits = cells * 8.0 * self.shape.options.threads as f64 <= self.shape.options.memory;
        fits.then_some(table.cost + table.rows * DENSE_ROW + cells * DENSE_CELL + STAGE)
    }

    /// The share of the selected vertices for which `table` has a count.
    fn coverage(&self, table: &Node, vertex: PatternVertex) -> f64 {
        (table.rows.min(self.estimates.distinct(table.set, vertex)) / selected(self.shape, vertex))
            .min(1.0)
    }

    pub fn fold(&self, input: &Rc<Node>, vertex: PatternVertex, table: &Rc<Node>) -> Option<Node> {
        let set = input.set | table.set;
        let cost = self.table_cost(table, vertex)? + input.rows * (LIST_IN_CACHE + self.row(set));
        let rows = input.rows
            * self
                .estimates
                .growth(input.set, set)
                .min(self.coverage(table, vertex).sqrt())
                .min(1.0);
        Some(Self::node(Op::Fold(vertex, Rc::clone(table)), Some(input), set, rows, cost))
    }

    /// The rows that grouping `node` by its live vertices leaves, and what that costs.
    fn grouping(&self, node: &Node) -> Option<(f64, f64)> {
        let (shape, live) = (self.shape, self.shape.live(node.set));
        if !shape.options.fold || shape.live_extras(node.set).next().is_some() {
            return None;
        }
        let values: f64 = members(live).map(|v| self.estimates.distinct(node.set, v)).product();
        // Groups are at most the matches of the live vertices alone, where those hang together.
        let values = values.min(self.estimates.growth(0, live).max(1.0));
        // Rows can only agree where a variable has been dropped.
        let groups = if live == node.set { node.rows } else { values.min(node.rows) };
        let cost = match members(live).collect::<smallvec::SmallVec<[_; 2]>>()[..] {
            [] => 0.0,
            [v] if is_dense(shape, node.rows, v) => {
                node.rows * DENSE_ROW + cells(shape, v) * DENSE_CELL
            }
            _ => node.rows * hashing(groups),
        };
        Some((groups, cost + STAGE))
    }

    fn fits(&self, rows: f64, set: Set) -> bool {
        rows * (24.0 + 8.0 * f64::from(self.shape.live(set).count_ones()))
            <= self.shape.options.memory
    }

    pub fn regroup(&self, input: &Rc<Node>) -> Option<Node> {
        let pattern = self.shape.pattern;
        if pattern.duplicates == Duplicates::Listed || pattern.limited {
            return None;
        }
        let (groups, cost) = self.grouping(input)?;
        let worthwhile = (groups < input.rows * 0.7 || self.shape.options.seed != 0)
            && self.fits(groups, input.set);
        worthwhile.then(|| {
            Self::node(
                Op::Regroup(false),
                Some(input),
                input.set,
                groups,
                cost + groups * self.row(input.set),
            )
        })
    }

    /// Groups the result by its one vertex, if that spares the reader a grouping of its own.
    pub fn distinct(&self, root: &Rc<Node>) -> Option<Node> {
        let (shape, live) = (self.shape, self.shape.live(root.set));
        let vertex = members(live)
            .next()
            .filter(|_| shape.pattern.wants_distinct && live.count_ones() == 1)?;
        let (groups, _) = self.grouping(root)?;
        let cost = root.rows * DENSE_ROW + cells(shape, vertex) * DENSE_CELL;
        let pays =
            cost < STAGE + root.rows * 4.0 * OUTPUT_ROW && self.table_cost(root, vertex).is_some();
        pays.then(|| Self::node(Op::Regroup(true), Some(root), root.set, groups, cost + STAGE))
    }

    /// A hash join costs about its inputs plus its output.
    pub fn join(&self, probe: &Rc<Node>, build: &Rc<Node>) -> Option<Node> {
        let (set, shared) = (probe.set | build.set, probe.set & build.set);
        let grouping = self.grouping(build).filter(|(groups, _)| *groups < build.rows * 0.5);
        let (stored, preparing) =
            grouping.unwrap_or((build.rows, build.rows * self.row(build.set) + STAGE));
        let partners = self.estimates.growth(probe.set, set) * stored
            / self.estimates.growth(0, build.set).max(stored);
        let rows = probe.rows * partners.min(stored);
        let (follow, share) = self.completion(set & !shared, set, None);
        let lookups =
            if shared == 0 { 0.0 } else { (stored + probe.rows + rows / 2.0) * hashing(stored) };
        let cost = build.cost
            + preparing
            + lookups
            + rows / share * (self.row(set) + 2.0 + follow.min(PREDICATE));
        let op = Op::Join(Rc::clone(build), grouping.is_some());
        self.fits(stored, build.set).then(|| Self::node(op, Some(probe), set, rows, cost))
    }
}
