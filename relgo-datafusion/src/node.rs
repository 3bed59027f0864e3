//! What all of RelGo's execution plans have in common.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning};
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};

pub(crate) fn properties(schema: SchemaRef, partitions: usize) -> Arc<PlanProperties> {
    let partitioning = Partitioning::UnknownPartitioning(partitions);
    let properties = PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))
}

/// What DataFusion needs to know of an operator to choose the sides of a join.
pub(crate) fn estimated_statistics(schema: &SchemaRef, rows: f64) -> Arc<Statistics> {
    let rows = rows.min(1e15).ceil() as usize;
    let width = schema
        .fields()
        .iter()
        .map(|field| field.data_type().primitive_width().unwrap_or(24))
        .sum::<usize>();
    let statistics = Statistics::new_unknown(schema).with_num_rows(Precision::Inexact(rows));
    Arc::new(statistics.with_total_byte_size(Precision::Inexact(rows.saturating_mul(width.max(1)))))
}

/// `context`, with `value` in its configuration. This is how one execution of a plan hands state to the
/// nodes below it, without any other execution seeing it.
pub(crate) fn with_extension<T: Send + Sync + 'static>(
    context: &TaskContext,
    value: Arc<T>,
) -> Arc<TaskContext> {
    Arc::new(TaskContext::new(
        context.task_id(),
        context.session_id(),
        context.session_config().clone().with_extension(value),
        context.scalar_functions().clone(),
        context.higher_order_functions().clone(),
        context.aggregate_functions().clone(),
        context.window_functions().clone(),
        context.runtime_env(),
    ))
}

/// The methods of `ExecutionPlan` that are the same for all of ours.
macro_rules! plan_basics {
    () => {
        $crate::node::plan_basics!(but children);

        fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
            self.children.iter().collect()
        }
    };
    (but children) => {
        fn properties(&self) -> &Arc<datafusion::physical_plan::PlanProperties> {
            &self.properties
        }

        fn benefits_from_input_partitioning(&self) -> Vec<bool> {
            vec![false; self.children().len()]
        }

        fn apply_expressions(
            &self,
            _visit: &mut dyn FnMut(
                &Arc<dyn datafusion::physical_expr::PhysicalExpr>,
            ) -> Result<datafusion::common::tree_node::TreeNodeRecursion>,
        ) -> Result<datafusion::common::tree_node::TreeNodeRecursion> {
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        }
    };
}
pub(crate) use plan_basics;
