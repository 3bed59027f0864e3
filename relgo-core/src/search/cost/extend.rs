//! What it costs to bind or count one more vertex.

use std::rc::Rc;

use super::{INTERSECT_ROW, InputPlan, LIST_IN_MEMORY, Model, SEARCH_STEP, TEST, lazily, parts};
use crate::Selection;
use crate::pattern::{PatternVertex, Set, completes, has, members, only};
use crate::plan::{Op, OrientedEdge};
use crate::search::estimate::selected;
use crate::search::shape::is_lazy;
use crate::search::tree::Node;

impl Model<'_> {
    /// Binds `vertex` next. With `fold`, it is counted with the trees behind it, if it can be.
    pub fn extend(
        &self,
        input: InputPlan,
        vertex: PatternVertex,
        fold: Option<&Rc<Node>>,
    ) -> Option<Node> {
        let (shape, (before, rows_in, _)) = (self.shape, parts(input));
        let with = before | only(vertex);
        let after = with | fold.map_or(0, |table| table.set);
        let counted = shape.can_count(before, vertex, after);
        let fold_cost = match fold {
            Some(table) if counted => self.table_cost(table, vertex)?,
            Some(_) => return None,
            None => 0.0,
        };
        let mut arms = shape.arms(before, vertex);
        arms.sort_by_key(|arm| std::cmp::Reverse(Self::origin(input, arm.from).0));

        let rows = rows_in * self.estimates.growth(before, with);
        let extension =
            Extension { model: self, input, vertex, before, with, after, rows_in, rows, counted };
        let (follow, share) = extension.conditions_after(&arms);
        let shortest = extension.shortest_list(&arms);
        let made = extension.rows_made(&arms, share, shortest);
        let listing = made * (self.row(with) + follow);

        let cost = match arms[..] {
            [] => listing + extension.scan_cost(),
            [arm] if counted => extension.count_cost(arm, fold.is_some()),
            [arm] => extension.expand_cost(arm) + listing,
            _ if !shape.options.intersect => {
                // The last arm is followed, and the others are looked up for each of its entries.
                arms.sort_by(|a, b| extension.length(b).total_cmp(&extension.length(a)));
                rows_in * (LIST_IN_MEMORY + shortest * (self.row(with) + INTERSECT_ROW)) + listing
            }
            [ref stable @ .., fresh] => {
                extension.intersect_cost(stable, fresh)
                    + extension.intersect_output_cost(&arms, made, listing)
            }
        };
        let rows = match fold {
            Some(table) => rows_in.min(rows * self.coverage(table, vertex)),
            None if counted => rows_in.min(rows),
            None => rows,
        };
        let op = Op::Extend { vertex, arms, counted, fold: fold.cloned() };
        let made = if counted { rows } else { made.max(rows / share.max(1.0)) };
        Some(Self::node(op, input, after, rows, cost + fold_cost).making(made))
    }
}

/// A plan and the vertex by which it is to be extended.
struct Extension<'a> {
    model: &'a Model<'a>,
    input: InputPlan<'a>,
    vertex: PatternVertex,
    /// The vertices of the input.
    before: Set,
    /// Those, and the new vertex.
    with: Set,
    /// Those, and the trees that are counted with the new vertex.
    after: Set,
    rows_in: f64,
    /// The rows that pass every condition, if the new vertex is listed.
    rows: f64,
    /// Whether the new vertex is only counted.
    counted: bool,
}

impl Extension<'_> {
    fn vertex_selection(&self) -> &Option<Selection> {
        &self.model.shape.pattern.vertices[self.vertex].selection
    }

    fn edge_selection(&self, arm: OrientedEdge) -> &Option<Selection> {
        &self.model.shape.pattern.edges[arm.edge].selection
    }

    /// The length of the list that an input row reads for `arm`.
    fn length(&self, arm: &OrientedEdge) -> f64 {
        self.model.estimates.list_length(self.before, *arm)
    }

    /// How many input rows in succession read the same list for `arm`.
    fn run(&self, arm: &OrientedEdge) -> f64 {
        (self.rows_in / Model::origin(self.input, arm.from).1).max(1.0)
    }

    /// The cost for one row of the conditions that follow the operator, and the share that passes.
    fn conditions_after(&self, arms: &[OrientedEdge]) -> (f64, f64) {
        let (mut follow, mut share) = self.model.completion(self.before, self.with, None);
        let edges = arms.iter().map(|&arm| self.edge_selection(arm));
        for selection in edges.chain([self.vertex_selection()]) {
            let (fraction, cost) = lazily(selection);
            (follow, share) = (cost + fraction * follow, share * fraction);
        }
        (follow, share)
    }

    /// The most rows that the operator makes from one input row.
    fn shortest_list(&self, arms: &[OrientedEdge]) -> f64 {
        // An intersection holds a vertex once, but a single list holds it once for each parallel edge.
        let vertices = self.model.shape.pattern.vertices[self.vertex].count as f64;
        let most = if arms.len() == 1 { f64::MAX } else { vertices };
        arms.iter().map(|arm| self.length(arm)).fold(most, f64::min)
    }

    /// The rows that leave the operator itself, of which `share` pass the conditions that follow.
    fn rows_made(&self, arms: &[OrientedEdge], share: f64, shortest: f64) -> f64 {
        let Self { model, rows_in, rows, .. } = *self;
        let selection = self.vertex_selection();
        match *arms {
            [] => rows_in * selected(model.shape, self.vertex) / lazily(selection).0,
            [arm] => {
                let usual = model.estimates.usual_growth(self.before, arm) / share;
                let lazy = is_lazy(selection) || is_lazy(self.edge_selection(arm));
                (if lazy { (rows_in * usual).max(rows) } else { rows / share })
                    .min(rows_in * shortest)
            }
            _ => (rows / share).min(rows_in * shortest),
        }
    }

    /// Finding the selected vertices among all of them. That is free where they are few.
    fn scan_cost(&self) -> f64 {
        let are_many = self.vertex_selection().as_ref().is_some_and(|s| s.sample.len() > 16);
        let vertices = self.model.shape.pattern.vertices[self.vertex].count as f64;
        self.rows_in * vertices * if are_many { 0.03 } else { 0.0 }
    }

    /// Counting the entries of one list for each input row.
    fn count_cost(&self, arm: OrientedEdge, folds: bool) -> f64 {
        let Self { model, input, vertex, before, with, after, rows_in, .. } = *self;
        let shape = model.shape;
        let absent = shape.checks.iter().find(|check| completes(check.1, before, with));
        let weighed =
            shape.leaves[vertex].len() + usize::from(folds) + usize::from(absent.is_some());
        let tested =
            self.vertex_selection().iter().count() + self.edge_selection(arm).iter().count();
        let compared =
            shape.conditions.iter().filter(|&&needs| completes(needs, before, with)).count();
        let bounded = (shape.smaller[vertex] & before != 0)
            || members(before).any(|v| has(shape.smaller[v], vertex));
        let shared = if absent.is_some() || bounded { 1.0 } else { self.run(&arm) };
        let marking = absent.map_or(0.0, |check| {
            let from = members(check.1 & before).next().expect("one end was bound before");
            let csr = shape.csr(OrientedEdge { edge: check.0, from, to: vertex });
            4.0 * TEST * csr.entries as f64 / csr.occupied.max(1) as f64
                * Model::origin(input, from).1.min(rows_in)
        });
        let list = self.length(&arm) * (weighed as f64 * 1.5 + tested as f64) * TEST / shared;
        let each = model.list_access(input, arm)
            + list
            + compared as f64 * INTERSECT_ROW
            + model.row(after)
            + 2.0;
        marking + rows_in * each
    }

    /// Reading one list for each input row.
    fn expand_cost(&self, arm: OrientedEdge) -> f64 {
        let tested = self.vertex_selection().is_some() || self.edge_selection(arm).is_some();
        let list = self.length(&arm) * if tested { 2.0 * TEST } else { 0.1 };
        self.rows_in * (self.model.list_access(self.input, arm) + list)
    }

    /// Intersecting the list of `fresh` with those of `stable`, which stay the same for a run of rows.
    fn intersect_cost(&self, stable: &[OrientedEdge], fresh: OrientedEdge) -> f64 {
        let Self { model, input, vertex, .. } = *self;
        let newest = stable.last().expect("two arms");
        let (fresh_length, run) = (self.length(&fresh), self.run(newest));
        let common = stable.iter().map(|arm| self.length(arm)).fold(f64::MAX, f64::min);
        let setup: f64 = stable
            .iter()
            .skip(1)
            .map(|arm| INTERSECT_ROW + meeting(common, self.length(arm)))
            .sum();
        let mut each =
            meeting(common, fresh_length).min(fresh_length * TEST + 3.0 * TEST * common / run);
        if self.counted && model.shape.options.adaptive {
            let back =
                model.estimates.list_length(only(vertex) | only(newest.from), fresh.reversed());
            each = each.min(3.0 * TEST * common * back / run - INTERSECT_ROW / 2.0);
        }
        let access =
            model.list_access(input, fresh) + (model.list_access(input, *newest) + setup) / run;
        self.rows_in * (INTERSECT_ROW + access + each)
    }

    /// Making the rows of an intersection, with those of their edges that are needed.
    fn intersect_output_cost(&self, arms: &[OrientedEdge], made: f64, listing: f64) -> f64 {
        if self.counted {
            return self.rows_in.min(self.rows) * self.model.row(self.after);
        }
        let connects = arms.iter().filter(|&&arm| self.model.shape.needs_edges(arm)).count() as f64;
        listing + made * connects * 2.0 * INTERSECT_ROW
    }
}

/// Intersecting two lists of these lengths: by merging or by galloping, whichever is cheaper.
fn meeting(a: f64, b: f64) -> f64 {
    let galloping = a.min(b) * SEARCH_STEP * (a.max(b) / a.min(b).max(1.0) + 2.0).log2() * 2.0;
    (TEST * 1.5 * (a + b)).min(galloping)
}
