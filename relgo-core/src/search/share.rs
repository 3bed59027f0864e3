//! Decides how the threads divide the work of a stage.

use super::shape::Shape;
use crate::plan::{Action, OUTPUT_ROW, PlannedStep};

/// The work, in nanoseconds, that pays for starting one more thread.
const WORK_PER_THREAD: f64 = 400_000.0;
/// The morsels that each thread should get, so that they all finish at about the same time.
const MORSELS_PER_THREAD: f64 = 128.0;
/// The least work, in nanoseconds, that pays for taking a morsel.
const WORK_PER_MORSEL: f64 = 10_000.0;

/// The threads, the shared steps and the rows in a morsel.
pub(super) fn share(steps: &[PlannedStep], shape: &Shape, is_last: bool) -> (usize, usize, usize) {
    let options = shape.options;
    if options.seed > super::EXPANSION_SEEDS {
        return (
            options.threads,
            1 + options.seed as usize % steps.len(),
            1 + options.seed as usize % 3,
        );
    }
    let reading = steps.last().filter(|_| is_last).map_or(0.0, |step| step.rows * OUTPUT_ROW);
    let total = steps.iter().map(|step| step.cost).sum::<f64>() + reading;
    let threads = options.threads.min((total / WORK_PER_THREAD) as usize).max(1);
    let morsels = (threads as f64 * MORSELS_PER_THREAD).min(total / WORK_PER_MORSEL).max(1.0);

    // Share more steps while rows are too few to divide, or one hub could make most of the next.
    let (mut shared, mut cost) = (1, steps[0].cost);
    while let Some(next) = steps.get(shared) {
        let hub = match &next.action {
            Action::Expand { edges, vertex, counted: false, .. } => {
                let edge = &shape.pattern.edges[edges[0]];
                let csr = if edge.ends[1] == *vertex {
                    &edge.adjacency.forward
                } else {
                    &edge.adjacency.backward
                };
                csr.max_degree as f64 * 8.0 * threads as f64 > next.rows.max(csr.entries as f64)
            }
            _ => false,
        };
        let rows = steps[shared - 1].rows;
        cost += next.cost;
        let affordable = cost < total / (2.0 * threads as f64) || rows < 1.5;
        if !(affordable && (rows < morsels || hub)) {
            break;
        }
        shared += 1;
    }
    // Threads that would mostly wait for the shared steps are not started. They would take turns at those, and
    // each turn moves the steps' state to another core.
    let common = steps[..shared].iter().map(|step| step.cost).sum::<f64>();
    let private = total - common;
    let busy = (private / WORK_PER_THREAD).min(1.0 + 2.0 * private / common.max(1.0));
    let threads = threads.min(busy as usize).max(1);
    let lanes = steps[shared..].iter().any(
        |step| matches!(step.action, Action::Path { method, .. } if method == crate::path::LANES),
    );
    (threads, shared, ((steps[shared - 1].rows / morsels) as usize).max(if lanes { 64 } else { 1 }))
}
