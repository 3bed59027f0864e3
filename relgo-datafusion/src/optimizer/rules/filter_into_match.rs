//! Moves the conditions above a match into its pattern, where the plan search can start from them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Filter, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::logical::{LogicalMatch, unqualified};
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct FilterIntoMatchRule;

impl OptimizerRule for FilterIntoMatchRule {
    fn name(&self) -> &str {
        "filter_into_match"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Filter(filter) = &plan else { return Ok(Transformed::no(plan)) };
        let Some(node) = LogicalMatch::of(&filter.input)
            .filter(|_| Settings::of(&config.options()).filter_into_match)
        else {
            return Ok(Transformed::no(plan));
        };
        let conjuncts = split_conjunction(&filter.predicate).into_iter().cloned();
        let (moved, kept): (Vec<_>, Vec<_>) =
            conjuncts.partition(|conjunct| node.matching.can_take(conjunct));
        if moved.is_empty() {
            return Ok(Transformed::no(plan));
        }
        let changed = node.changed(|matching| {
            moved.into_iter().try_for_each(|conjunct| {
                unqualified(conjunct).map(|condition| matching.conditions.push(condition))
            })
        })?;
        Ok(Transformed::yes(match conjunction(kept) {
            Some(rest) => {
                LogicalPlan::Filter(Filter::try_new(rest, Arc::new(changed.into_plan()))?)
            }
            None => changed.into_plan(),
        }))
    }
}
