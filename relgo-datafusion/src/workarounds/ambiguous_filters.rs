//! Keeps a filter that DataFusion pushes down a physical plan from landing on the wrong column.
//!
//! On its way down, a filter finds its columns by their names alone, and physical plans have no table
//! names. So where two columns share a name, it takes the first. While DataFusion's rule runs, a barrier
//! stands over each input whose names could mislead it, and turns back the filters that use those names.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterDescription, FilterDescription, FilterPushdownPhase,
};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use foldhash::HashSet;

use crate::node::plan_basics;

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// Wraps those of `rules` that push filters down.
pub(crate) fn guard(rules: &mut [Rule]) {
    for rule in rules.iter_mut().filter(|rule| rule.name().starts_with("FilterPushdown")) {
        *rule = Arc::new(GuardedPushdown(Arc::clone(rule)));
    }
}

#[derive(Debug)]
struct GuardedPushdown(Rule);

/// The names of `node`'s input number `side` that may stand for another column than a filter from above means.
fn misleading_names(
    node: &Arc<dyn ExecutionPlan>,
    side: usize,
    input: &Arc<dyn ExecutionPlan>,
) -> Vec<String> {
    let (schema, output, mut seen) = (input.schema(), node.schema(), HashSet::default());
    let names = || schema.fields().iter().map(|field| field.name());
    let mut misleading: Vec<_> = names().filter(|name| !seen.insert(*name)).cloned().collect();
    let name_of = |expr: &Arc<dyn PhysicalExpr>| {
        expr.downcast_ref::<Column>().map(|column| column.name().to_string())
    };
    if node.is::<UnionExec>() {
        let pairs = names().zip(output.fields());
        misleading.extend(
            pairs.filter(|(name, field)| *name != field.name()).map(|(name, _)| name.clone()),
        );
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        let keys = aggregate.group_expr().expr().iter();
        misleading.extend(
            keys.filter(|(key, name)| name_of(key).as_ref() != Some(name))
                .map(|(_, name)| name.clone()),
        );
    } else if let Some(join) = node.downcast_ref::<HashJoinExec>()
        && *join.join_type() == [JoinType::RightSemi, JoinType::LeftSemi][side]
    {
        // A filter on a key of the side that comes out is offered to the other side too.
        let keys = join
            .on()
            .iter()
            .map(|(left, right)| if side == 0 { (right, left) } else { (left, right) });
        misleading.extend(keys.filter_map(|(kept, other)| {
            name_of(kept).filter(|name| name_of(other).as_ref() != Some(name))
        }));
    }
    misleading.retain(|name| schema.index_of(name).is_ok());
    misleading
}

impl PhysicalOptimizerRule for GuardedPushdown {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let guarded = plan.transform_up(|node| {
            let inputs = node.children().into_iter().enumerate();
            let barriers: Vec<_> = inputs
                .map(|(side, input)| (misleading_names(&node, side, input), Arc::clone(input)))
                .collect();
            if barriers.iter().all(|(names, _)| names.is_empty()) {
                return Ok(Transformed::no(node));
            }
            let inputs = barriers
                .into_iter()
                .map(|(names, input)| BarrierExec::over(input, names))
                .collect();
            replace_children_if_necessary(node, inputs).map(Transformed::yes)
        })?;
        let pushed = self.0.optimize(guarded.data, config)?;
        if !guarded.transformed {
            return Ok(pushed);
        }
        let without_barrier =
            |node: Arc<dyn ExecutionPlan>| match node.downcast_ref::<BarrierExec>() {
                Some(barrier) => Ok(Transformed::yes(Arc::clone(&barrier.children[0]))),
                None => Ok(Transformed::no(node)),
            };
        pushed.transform_up(without_barrier).data()
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

/// Lets no filter pass that reads a column with one of `names`.
#[derive(Debug)]
struct BarrierExec {
    names: Vec<String>,
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

impl BarrierExec {
    fn over(input: Arc<dyn ExecutionPlan>, names: Vec<String>) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { names, properties: Arc::clone(input.properties()), children: [input] })
    }
}

impl DisplayAs for BarrierExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for BarrierExec {
    plan_basics!();

    fn name(&self) -> &str {
        "BarrierExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Self::over(children.remove(0), self.names.clone()))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.children[0].execute(partition, context)
    }

    fn gather_filters_for_pushdown(
        &self,
        _phase: FilterPushdownPhase,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _config: &ConfigOptions,
    ) -> Result<FilterDescription> {
        let columns = filters.iter().flat_map(collect_columns);
        let barred: HashSet<_> = columns
            .filter(|column| self.names.iter().any(|name| name == column.name()))
            .map(|column| column.index())
            .collect();
        let allowed =
            (0..self.schema().fields().len()).filter(|index| !barred.contains(index)).collect();
        let child = ChildFilterDescription::from_child_with_allowed_indices(
            &filters,
            allowed,
            &self.children[0],
        )?;
        Ok(FilterDescription::new().with_child(child))
    }
}
