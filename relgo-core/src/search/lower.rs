//! Turns a decomposition into stages of steps.

use std::sync::Arc;

use super::cost::{is_dense, marks_suffice};
use super::shape::Shape;
use super::share::share;
use super::steps::StepList;
use super::tree::Node;
use crate::Column;
use crate::operator::SinkKind;
use crate::operator::join::Join;
use crate::operator::weigh::{Factor, Weigh};
use crate::pattern::{PatternVertex, Set, members, only};
use crate::plan::{Action, Op, Plan, PlannedStep, Stage};

pub(super) fn lower(shape: &Shape, root: &Node) -> Plan {
    let mut lowering = Lowering { shape, stages: Vec::new(), order: Vec::new() };
    lowering.stage(root, 0, None, &shape.pattern.outputs);
    let mut decomposition = Vec::new();
    root.flatten(&mut decomposition);
    Plan {
        decomposition,
        stages: lowering.stages,
        cost: root.cost,
        rows: root.rows,
        distinct: matches!(root.op, Op::Regroup(true)),
        order: lowering.order,
        is_reused: false,
    }
}

struct Lowering<'a> {
    shape: &'a Shape<'a>,
    stages: Vec<Arc<Stage>>,
    order: Vec<PatternVertex>,
}

impl Lowering<'_> {
    /// Adds the stage that ends with `node`, and returns its number.
    ///
    /// The vertices in `lent` are bound by the stage that reads this one too, and that one counts
    /// their leaves.
    fn stage(
        &mut self,
        node: &Node,
        lent: Set,
        sink: Option<SinkKind>,
        outputs: &[Column],
    ) -> usize {
        let mut steps = self.steps(node, lent);
        let mut needed = outputs.to_vec();
        needed.sort_unstable();
        needed.dedup();
        for step in steps.iter_mut().rev() {
            needed.retain(|column| !step.writes.contains(column));
            step.carried.clone_from(&needed);
            needed.extend(&step.reads);
            needed.sort_unstable();
            needed.dedup();
        }
        let (threads, shared_steps, morsel_rows) = share(&steps, self.shape, sink.is_none());
        let columns = self.shape.pattern.columns;
        self.stages.push(Arc::new(Stage {
            number: self.stages.len(),
            steps,
            sink,
            columns,
            threads,
            shared_steps,
            morsel_rows,
        }));
        self.stages.len() - 1
    }

    /// Adds a stage that stores the columns of `node` which are still needed. `grouping` is as the
    /// flag of [`Op::Regroup`].
    fn store(
        &mut self,
        node: &Node,
        lent: Set,
        grouping: Option<bool>,
        key: Vec<Column>,
    ) -> (usize, Vec<Column>) {
        let (shape, live) = (self.shape, self.shape.live(node.set));
        let vertices = || members(live).map(|v| &shape.pattern.vertices[v]);
        let columns: Vec<_> =
            vertices().map(|v| v.column).chain(shape.live_extras(node.set)).collect();
        let dense = members(live).next().filter(|&vertex| {
            columns.len() == 1
                && grouping.is_some_and(|exactly| exactly || is_dense(shape, node.rows, vertex))
        });
        let sink = SinkKind {
            columns: columns.clone(),
            grouped: grouping.is_some(),
            dense: dense.map(|vertex| shape.pattern.vertices[vertex].count),
            marks: marks_suffice(shape),
            key: Some(key),
        };
        (self.stage(node, lent, Some(sink), &columns), columns)
    }

    /// Adds a stage that counts the matches of `table` for each value of `vertex`.
    fn count(&mut self, table: &Node, vertex: PatternVertex) -> usize {
        let variable = &self.shape.pattern.vertices[vertex];
        let sink = SinkKind {
            columns: vec![variable.column],
            grouped: true,
            dense: Some(variable.count),
            marks: marks_suffice(self.shape),
            key: None,
        };
        self.stage(table, only(vertex), Some(sink), &[variable.column])
    }

    fn steps(&mut self, node: &Node, lent: Set) -> Vec<PlannedStep> {
        let shape = self.shape;
        let steps = match (&node.op, &node.input) {
            (Op::Regroup(_), _) | (_, None) => Vec::new(),
            (_, Some(input)) => self.steps(input, lent),
        };
        let before = node.input.as_ref().map_or(0, |input| input.set);
        let mut list = StepList {
            shape,
            steps,
            before,
            after: node.set,
            lent,
            rows: node.made.max(node.rows),
        };
        let first = list.steps.len();
        let mut inputs_cost = node.input.as_ref().map_or(0.0, |input| input.cost);
        match &node.op {
            Op::Extend { vertex, arms, counted: true, fold } => {
                self.order.push(*vertex);
                inputs_cost += fold.as_ref().map_or(0.0, |table| table.cost);
                let stage = fold.as_ref().map(|table| self.count(table, *vertex));
                list.count(*vertex, arms, stage);
            }
            Op::Extend { vertex, arms, .. } => {
                self.order.push(*vertex);
                list.extend(*vertex, arms);
            }
            Op::Given => list.given(),
            Op::ScanEdge(edge) => {
                self.order.extend(shape.pattern.edges[*edge].ends);
                list.scan_edge(*edge);
            }
            Op::Path(path, vertex) => {
                self.order.push(*vertex);
                list.path(*path, Some(*vertex));
                list.select_vertex(*vertex, false);
                shape.arms(before, *vertex).into_iter().for_each(|arm| list.connect(arm));
                list.complete(&[], Some(*path), 0);
            }
            Op::Fold(vertex, table) => {
                inputs_cost += table.cost;
                let (stage, column) = (self.count(table, *vertex), list.column(*vertex));
                list.push(
                    Weigh { column, factor: Factor::Stage(stage) },
                    Action::Fold(stage, *vertex),
                    vec![column],
                    vec![],
                );
            }
            Op::Join(build, grouped) => {
                inputs_cost += build.cost;
                let key: Vec<_> = members(before & build.set).map(|v| list.column(v)).collect();
                let (stage, mut payload) = self.store(
                    build,
                    (before | lent) & build.set,
                    grouped.then_some(false),
                    key.clone(),
                );
                payload.retain(|column| !key.contains(column));
                let join = Join { stage, key: key.clone(), payload: payload.clone() };
                list.push(join, Action::Join(stage, key.clone()), key, payload);
                list.complete(&[], None, build.set);
            }
            Op::Cliques => {
                self.order.extend(members(node.set & !before));
                list.cliques();
            }
            Op::Regroup(exactly) => {
                let input = node.input.as_ref().expect("groups are made of something");
                let (stage, payload) = self.store(input, lent, Some(*exactly), Vec::new());
                inputs_cost = node.cost - node.rows;
                let join = Join { stage, key: Vec::new(), payload: payload.clone() };
                list.push(join, Action::Regroup(stage), vec![], payload);
            }
        }
        let step_cost = (node.cost - inputs_cost) / (list.steps.len() - first) as f64;
        list.steps[first..].iter_mut().for_each(|step| step.cost = step_cost);
        list.steps.last_mut().into_iter().for_each(|step| step.rows = node.rows);
        list.steps
    }
}
