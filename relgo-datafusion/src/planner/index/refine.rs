//! Decides which conditions are worth running over their whole tables.

use datafusion::common::Result;
use relgo_core::plan::{Action, Plan};
use relgo_core::{Pattern, Selection, Test};

use super::selection::evaluate;
use super::terms::TermFinder;
use crate::error::is_out_of_memory;
use crate::logical::Var;

/// A condition is run over its table for the sake of a better plan if that costs no more than this
/// share of the plan at hand.
const WORTH_KNOWING: f64 = 0.3;

/// Runs those conditions over their tables for which `plan` shows that it pays. Returns whether
/// there were any.
pub(crate) async fn refine(
    finder: &TermFinder<'_>,
    pattern: &mut Pattern,
    plan: &Plan,
    units: &mut [f64],
) -> Result<bool> {
    let reached = |column: Var| {
        let steps = plan.stages.iter().flat_map(|stage| stage.steps.windows(2));
        steps
            .filter(|pair| pair[1].action == Action::Select(column))
            .map(|pair| pair[0].rows)
            .sum::<f64>()
    };
    let limited = pattern.limited;
    let mut candidates: Vec<(f64, Var, &mut Selection)> = Vec::new();
    for (column, count, selection) in pattern.selections_mut() {
        if units[column] > 0.0
            && let Test::Lazy(_, lazily) = selection.test
        {
            let (cost, rare) = (count as f64 * units[column], selection.sample.len() < 8);
            let cheaper = cost < reached(column) * lazily && !limited;
            candidates.extend(
                (cheaper || (rare && cost < plan.cost * WORTH_KNOWING))
                    .then_some((cost, column, selection)),
            );
        }
    }
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    // What the cheap ones show may make the dear ones needless.
    let (mut spent, mut any) = (0.0, false);
    for (cost, column, selection) in candidates {
        if any && cost > (spent * 4.0f64).max(plan.cost * 0.02) {
            break;
        }
        match evaluate(finder, column, selection, std::mem::take(&mut units[column])).await {
            Ok(known) => *selection = known,
            Err(error) if is_out_of_memory(&error) => return Ok(any),
            Err(_) => {}
        }
        (spent, any) = (spent + cost, true);
    }
    Ok(any)
}
