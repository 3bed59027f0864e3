//! Chooses the operators for one node of a decomposition.

use std::sync::Arc;

use super::clique::Clique;
use super::shape::{Shape, is_lazy};
use super::square::Square;
use crate::operator::Step;
use crate::operator::cliques::{CliqueRows, Cliques};
use crate::operator::connect::Connect;
use crate::operator::count::Count;
use crate::operator::expand::Expand;
use crate::operator::filter::Filter;
use crate::operator::get_vertex::GetVertex;
use crate::operator::given::Given;
use crate::operator::intersect::Intersect;
use crate::operator::scan::Scan;
use crate::operator::squares::Squares;
use crate::operator::target::{Arm, Target};
use crate::operator::weigh::{Factor, Weigh};
use crate::path::{FarEnd, PathOptions, PathStep};
use crate::pattern::{
    Comparison, Condition, PatternVertex, Role, Set, completes, has, members, only,
};
use crate::plan::{Action, OrientedEdge, PlannedStep};
use crate::{Bitmap, Column, Selection, Test};

fn known(selection: &Option<Selection>) -> Option<Arc<Bitmap>> {
    Some(selection.as_ref()?.set()?.bitmap())
}

fn fraction(selection: &Option<Selection>) -> f64 {
    selection.as_ref().map_or(1.0, |selection| selection.fraction.max(1e-9))
}

/// The steps of a stage, while those of one node are added.
pub(super) struct StepList<'a> {
    pub shape: &'a Shape<'a>,
    pub steps: Vec<PlannedStep>,
    pub before: Set,
    pub after: Set,
    pub lent: Set,
    pub rows: f64,
}

impl StepList<'_> {
    pub fn push(
        &mut self,
        step: impl Step + 'static,
        action: Action,
        reads: Vec<Column>,
        writes: Vec<Column>,
    ) {
        let (step, carried, rows) = (Arc::new(step), Vec::new(), self.rows);
        let (rows_made, nanoseconds) = Default::default();
        self.steps.push(PlannedStep {
            step,
            action,
            reads,
            writes,
            carried,
            rows,
            cost: 0.0,
            rows_made,
            nanoseconds,
        });
    }

    pub fn column(&self, vertex: PatternVertex) -> Column {
        self.shape.pattern.vertices[vertex].column
    }

    fn arm(&self, link: OrientedEdge) -> Arm {
        let adjacency = &self.shape.pattern.edges[link.edge].adjacency;
        let csr = Arc::clone(self.shape.csr(link));
        let reverse = if Arc::ptr_eq(&csr, &adjacency.forward) {
            &adjacency.backward
        } else {
            &adjacency.forward
        };
        let filter = known(&self.shape.pattern.edges[link.edge].selection);
        Arm { from: self.column(link.from), csr, reverse: Arc::clone(reverse), filter }
    }

    /// The column of the edge, if anything reads it.
    fn edge_column(&self, edge: usize) -> Option<Column> {
        let edge = &self.shape.pattern.edges[edge];
        (self.shape.is_read(edge.column) || is_lazy(&edge.selection)).then_some(edge.column)
    }

    /// Applies a variable's condition: a lazy one always, a known one if `known_too`.
    fn select(&mut self, column: Column, selection: &Option<Selection>, known_too: bool) {
        let filter = match selection.as_ref().map(|selection| &selection.test) {
            Some(Test::Lazy(predicate, _)) => Filter::Other(Arc::clone(predicate)),
            Some(Test::Known(set)) if known_too => Filter::Member(column, set.bitmap()),
            _ => return,
        };
        self.rows *= fraction(selection);
        self.push(filter, Action::Select(column), vec![column], vec![]);
    }

    pub fn select_vertex(&mut self, vertex: PatternVertex, known_too: bool) {
        self.select(self.column(vertex), &self.shape.pattern.vertices[vertex].selection, known_too);
    }

    fn select_edge(&mut self, edge: usize) {
        let edge = &self.shape.pattern.edges[edge];
        self.select(edge.column, &edge.selection, false);
    }

    pub fn connect(&mut self, link: OrientedEdge) {
        let (arm, to, edge) = (self.arm(link), self.column(link.to), self.edge_column(link.edge));
        let (role, reads) = (self.shape.pattern.edges[link.edge].role, vec![arm.from, to]);
        self.push(
            Connect { arm, to, role, edge },
            Action::Connect(link.edge),
            reads,
            edge.into_iter().collect(),
        );
        self.select_edge(link.edge);
    }

    /// What the comparisons that this node completes say about `vertex`, and which those are.
    fn target(&self, vertex: PatternVertex, counted: bool) -> (Target, Vec<usize>) {
        let shape = self.shape;
        let filter = known(&shape.pattern.vertices[vertex].selection);
        let (mut target, mut used) =
            (Target { column: self.column(vertex), filter, ..Target::default() }, Vec::new());
        for (index, condition) in shape.pattern.conditions.iter().enumerate() {
            let &Condition::Compare(a, comparison, b) = condition else { continue };
            if a == b
                || !completes(shape.conditions[index], self.before, self.before | only(vertex))
            {
                continue;
            }
            let compared = self.column(if a == vertex { b } else { a });
            match comparison {
                Comparison::Less if a == vertex => target.below.push((compared, 0)),
                Comparison::Less => target.from.push((compared, 1)),
                Comparison::AtMost if a == vertex => target.below.push((compared, 1)),
                Comparison::AtMost => target.from.push((compared, 0)),
                Comparison::Equal => {
                    target.from.push((compared, 0));
                    target.below.push((compared, 1));
                }
                Comparison::Different if counted => target.except.push(compared),
                Comparison::Different => continue,
            }
            used.push(index);
        }
        // What follows from a chain of comparisons cuts the lists early.
        for bound in members(shape.live(self.before)) {
            let column = self.column(bound);
            if has(shape.smaller[vertex], bound)
                && !target.from.contains(&(column, 1))
                && has(shape.adjacent[vertex], bound)
            {
                target.from.push((column, 1));
            }
            if has(shape.smaller[bound], vertex)
                && !target.below.contains(&(column, 0))
                && has(shape.adjacent[vertex], bound)
            {
                target.below.push((column, 0));
            }
        }
        (target, used)
    }

    fn reads(&self, arms: &[OrientedEdge], target: &Target) -> Vec<Column> {
        let bounds = target.from.iter().chain(&target.below).map(|bound| bound.0);
        arms.iter()
            .map(|arm| self.column(arm.from))
            .chain(bounds)
            .chain(target.except.iter().copied())
            .collect()
    }

    fn intersect(&self, arms: &[OrientedEdge], target: Target, counted: bool) -> Intersect {
        let mut stable: Vec<_> = arms.iter().map(|&link| self.arm(link)).collect();
        let fresh = stable.pop().expect("an intersection has two arms");
        Intersect { stable, fresh, target, counted, adaptive: self.shape.options.adaptive }
    }

    pub fn extend(&mut self, vertex: PatternVertex, arms: &[OrientedEdge]) {
        let (shape, column) = (self.shape, self.column(vertex));
        let variable = &shape.pattern.vertices[vertex];
        let Some((&last, other_arms)) = arms.split_last() else {
            let only = variable.selection.as_ref().and_then(|selection| selection.set().cloned());
            self.push(
                Scan { column, count: variable.count, only, ends: None },
                Action::ScanVertex(vertex),
                vec![],
                vec![column],
            );
            self.select_vertex(vertex, false);
            return self.complete(&[], None, 0);
        };
        let (target, conditions) = self.target(vertex, false);
        let intersects = !other_arms.is_empty() && shape.options.intersect;
        let followed = if intersects { arms } else { std::slice::from_ref(&last) };
        let (reads, edges) =
            (self.reads(followed, &target), followed.iter().map(|arm| arm.edge).collect());
        let action = Action::Expand {
            edges,
            vertex,
            counted: false,
            conditions: conditions.clone(),
            further: Vec::new(),
            fold: None,
        };
        let edge = &shape.pattern.edges[last.edge];
        if intersects {
            self.push(self.intersect(arms, target, false), action, reads, vec![column]);
            arms.iter().filter(|&&arm| shape.needs_edges(arm)).for_each(|&arm| self.connect(arm));
        } else {
            if let Some(ends) = edge.adjacency.ends.as_ref().filter(|_| !shape.options.fuse) {
                let expand = Expand {
                    arm: self.arm(last),
                    target,
                    edge: Some(edge.column),
                    vertices: false,
                };
                self.push(expand, Action::ExpandEdge(last.edge, vertex), reads, vec![edge.column]);
                let ends = ends[usize::from(edge.ends[1] == vertex)].clone();
                let get = GetVertex { edge: edge.column, ends, vertex: column };
                self.push(
                    get,
                    Action::GetVertex(last.edge, vertex),
                    vec![edge.column],
                    vec![column],
                );
            } else {
                let edge = self.edge_column(last.edge);
                let writes = [column].into_iter().chain(edge).collect();
                self.push(
                    Expand { arm: self.arm(last), target, edge, vertices: true },
                    action,
                    reads,
                    writes,
                );
            }
            self.select_edge(last.edge);
            other_arms.iter().for_each(|&arm| self.connect(arm));
        }
        self.select_vertex(vertex, false);
        self.complete(&conditions, None, 0);
    }

    pub fn count(&mut self, vertex: PatternVertex, arms: &[OrientedEdge], stage: Option<usize>) {
        let shape = self.shape;
        let (target, conditions) = self.target(vertex, true);
        let (mut reads, edges) =
            (self.reads(arms, &target), arms.iter().map(|arm| arm.edge).collect::<Vec<_>>());
        let [link] = *arms else {
            let action = Action::Expand {
                edges,
                vertex,
                counted: true,
                conditions,
                further: Vec::new(),
                fold: None,
            };
            return self.push(self.intersect(arms, target, true), action, reads, vec![]);
        };
        let mut further: Vec<_> = shape.leaves[vertex].iter().map(|leaf| leaf.edge).collect();
        let absent =
            shape.checks.iter().find(|check| completes(check.1, self.before, self.after)).map(
                |&(edge, ends)| {
                    further.push(edge);
                    self.arm(OrientedEdge {
                        edge,
                        from: members(ends & self.before).next().expect("one end is bound"),
                        to: vertex,
                    })
                },
            );
        reads.extend(absent.as_ref().map(|arm| arm.from));
        let leaves = shape.leaves[vertex].iter().map(|&leaf| self.factor(leaf));
        let factors = leaves.chain(stage.map(Factor::Stage)).collect();
        let action =
            Action::Expand { edges, vertex, counted: true, conditions, further, fold: stage };
        self.push(Count { arm: self.arm(link), target, factors, absent }, action, reads, vec![]);
    }

    pub fn cliques(&mut self) {
        if let Some(square) = Square::of(self.shape.pattern) {
            let ranked = Arc::clone(square.ranked().expect("the lists are ranked before planning"));
            let (csr, highest) = (Arc::clone(&square.adjacency.forward), self.column(0));
            let step = Squares { csr, ranked, highest, weight: square.weight };
            return self.push(step, Action::Cliques, vec![highest], vec![]);
        }
        let clique = Clique::of(self.shape.pattern).expect("the search has recognised it");
        let ranked = Arc::clone(clique.ranked().expect("the lists are ranked before planning"));
        let (size, weight) = (self.shape.pattern.vertices.len(), clique.weight);
        let (lowest, member) =
            (self.column(clique.lowest()), clique.member.map(|v| self.column(v)));
        if let Some(places) = clique.places() {
            let columns: Vec<_> = (0..size).map(|vertex| self.column(vertex)).collect();
            let step = CliqueRows { ranked, lowest, columns: columns.clone(), places };
            return self.push(step, Action::Cliques, vec![lowest], columns);
        }
        let step = Cliques { ranked, size, lowest, member, weight };
        self.push(step, Action::Cliques, vec![lowest], member.into_iter().collect());
    }

    fn factor(&self, leaf: OrientedEdge) -> Factor {
        let (pattern, csr) = (self.shape.pattern, Arc::clone(self.shape.csr(leaf)));
        let edge = &pattern.edges[leaf.edge];
        match [known(&edge.selection), known(&pattern.vertices[leaf.to].selection)] {
            [None, None] => Factor::Degree(csr, edge.role),
            filters => Factor::Filtered(csr, edge.role, filters),
        }
    }

    /// Takes the given rows, and applies all that is about their vertices alone.
    pub fn given(&mut self) {
        let (shape, given) = (self.shape, self.after);
        self.push(Given, Action::Given, vec![], vec![]);
        for vertex in members(given) {
            shape
                .arms(given & (only(vertex) - 1), vertex)
                .into_iter()
                .for_each(|arm| self.connect(arm));
        }
        self.complete(&[], None, 0);
    }

    pub fn scan_edge(&mut self, index: usize) {
        let (shape, edge) = (self.shape, &self.shape.pattern.edges[index]);
        let columns = edge.ends.map(|end| self.column(end));
        let only = edge.selection.as_ref().and_then(|selection| selection.set().cloned());
        let scan = Scan {
            column: edge.column,
            count: edge.count,
            only,
            ends: edge.adjacency.ends.clone().map(|ends| (ends, columns)),
        };
        self.push(scan, Action::ScanEdge(index), vec![], vec![edge.column, columns[0], columns[1]]);
        self.select_edge(index);
        edge.ends.into_iter().for_each(|end| self.select_vertex(end, true));
        shape
            .arms(self.after, edge.ends[1])
            .into_iter()
            .filter(|arm| arm.edge != index)
            .for_each(|arm| self.connect(arm));
        self.complete(&[], None, 0);
    }

    /// Searches for a path: towards `vertex`, or between two bound vertices.
    pub fn path(&mut self, index: usize, vertex: Option<PatternVertex>) {
        let (shape, path) = (self.shape, &self.shape.pattern.paths[index]);
        let reversed = vertex == Some(path.ends[0]);
        let [from, to] =
            [reversed, !reversed].map(|last| self.column(path.ends[usize::from(last)]));
        let far = vertex.map(|v| FarEnd {
            filter: known(&shape.pattern.vertices[v].selection),
            is_read: shape.is_read_after(v, index),
        });
        let rows_in = self.steps.last().map_or(1.0, |step| step.rows);
        let options = PathOptions { tuned: shape.options.tuned_paths, seed: shape.options.seed };
        let step = PathStep::new(
            path,
            reversed,
            [from, to],
            far,
            &|column| shape.is_read(column),
            rows_in,
            options,
        )
        .expecting(rows_in, options.is_eager())
        .with_openings(|column| self.steps.iter().any(|step| step.writes.contains(&column)));
        let reads = step
            .context
            .iter()
            .copied()
            .chain([from])
            .chain(vertex.is_none().then_some(to))
            .collect();
        let writes = path.writes().chain(vertex.map(|_| to)).collect();
        let action = Action::Path {
            path: index,
            reversed,
            paired: vertex.is_none(),
            method: step.method(),
            counts: step.counts(),
        };
        self.push(step, action, reads, writes);
    }

    /// Adds everything else that this node makes possible, but for the conditions that are `applied`,
    /// the path that was `searched`, and what a join has done on its `build` side.
    pub fn complete(&mut self, applied: &[usize], searched: Option<usize>, build: Set) {
        let (shape, before, after) = (self.shape, self.before, self.after);
        let new =
            |needs: Set| completes(needs, before, after) && (needs & !build != 0 || build == 0);
        let paths: Vec<_> = (0..shape.paths.len())
            .filter(|&p| new(shape.paths[p]) && Some(p) != searched)
            .collect();
        let waits = |index: &usize| match &shape.pattern.conditions[*index] {
            Condition::Other(_, reads) => {
                paths.iter().any(|&p| shape.pattern.paths[p].writes().any(|c| reads.contains(&c)))
            }
            Condition::Compare(..) => false,
        };
        let conditions = (0..shape.conditions.len())
            .filter(|c| new(shape.conditions[*c]) && !applied.contains(c));
        let (late, early): (Vec<_>, Vec<_>) = conditions.partition(waits);
        for &(edge, _) in shape.checks.iter().filter(|check| new(check.1)) {
            let [from, to] = shape.pattern.edges[edge].ends;
            self.connect(OrientedEdge { edge, from, to });
        }
        early.into_iter().for_each(|index| self.condition(index));
        for vertex in members(after & !before & !build & !self.lent) {
            // The leaf that drops the most goes first. One that each vertex has once changes nothing.
            let mut leaves = shape.leaves[vertex].clone();
            leaves.sort_by_key(|&leaf| {
                (shape.pattern.edges[leaf.edge].role == Role::Optional, shape.csr(leaf).occupied)
            });
            for leaf in leaves {
                if matches!(self.factor(leaf), Factor::Degree(csr, role) if role != Role::Absent && csr.max_degree == 1 && csr.occupied == csr.sources)
                {
                    continue;
                }
                let column = self.column(vertex);
                self.push(
                    Weigh { column, factor: self.factor(leaf) },
                    Action::Degree(leaf.edge, vertex),
                    vec![column],
                    vec![],
                );
            }
        }
        paths.iter().for_each(|&index| self.path(index, None));
        late.into_iter().for_each(|index| self.condition(index));
    }

    fn condition(&mut self, index: usize) {
        let (filter, reads) = match &self.shape.pattern.conditions[index] {
            &Condition::Compare(a, comparison, b) => (
                Filter::Compare(self.column(a), comparison, self.column(b)),
                vec![self.column(a), self.column(b)],
            ),
            Condition::Other(predicate, reads) => {
                (Filter::Other(Arc::clone(predicate)), reads.clone())
            }
        };
        self.push(filter, Action::Filter(index), reads, vec![]);
    }
}
