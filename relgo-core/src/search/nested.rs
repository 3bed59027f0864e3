//! Plans a pattern that starts from the rows of another, and adds optional ones to a plan.

use std::sync::Arc;

use super::cost::Model;
use super::shape::Shape;
use super::share::share;
use super::steps::StepList;
use super::{Options, decompose, lower};
use crate::Pattern;
use crate::nested::Optional;
use crate::plan::{Action, Plan, Stage};

/// A plan of one stage for `pattern`, whose given vertices are bound. Its rows and its cost are those for one given row.
pub fn plan_nested(pattern: &Pattern, options: &Options) -> Plan {
    debug_assert!(pattern.limited, "a pipeline that is fed again and again stores nothing");
    let options = Options { threads: 1, ..options.clone() };
    let shape = Shape::new(pattern, &options);
    lower::lower(&shape, &decompose::from_given(&Model::new(&shape)))
}

/// `plan`, which is for `pattern`, with a last step for each of `parts`.
pub fn with_optional(
    mut plan: Plan,
    pattern: &Pattern,
    options: &Options,
    parts: Vec<Optional>,
) -> Plan {
    if parts.is_empty() {
        return plan;
    }
    let last =
        plan.stages.pop().and_then(Arc::into_inner).expect("a new plan has a stage to itself");
    let (shape, mut carried) = (Shape::new(pattern, options), pattern.outputs.clone());
    let mut list = StepList {
        shape: &shape,
        steps: last.steps,
        before: 0,
        after: 0,
        lent: 0,
        rows: plan.rows,
    };
    for (index, part) in parts.into_iter().enumerate() {
        let (reads, writes) = (part.nested.given.clone(), part.writes.clone());
        let cost = list.rows * part.nested.plan.cost_of_a_row();
        list.rows *= part.nested.plan.rows.max(1.0);
        list.push(part, Action::Optional(index), reads, writes.clone());
        let step = list.steps.last_mut().expect("it has just been added");
        (step.carried, step.cost) = (carried.clone(), cost);
        carried.extend(writes);
        plan.cost += cost;
    }
    plan.rows = list.rows;
    let (threads, shared_steps, morsel_rows) = share(&list.steps, &shape, true);
    plan.stages.push(Arc::new(Stage {
        steps: list.steps,
        threads,
        shared_steps,
        morsel_rows,
        ..last
    }));
    plan
}
