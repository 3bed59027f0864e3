//! Shows the steps of each match as its children, after the rules that have no business with them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::{KeptRowsExec, ScanGraphTableExec};

#[derive(Debug)]
pub(crate) struct ShowGraphOperators;

/// `node` with its children shown, if it is one of ours.
pub(super) fn revealed(node: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    match (node.downcast_ref::<ScanGraphTableExec>(), node.downcast_ref::<KeptRowsExec>()) {
        (Some(scan), _) => Arc::new(scan.revealed()),
        (_, Some(kept)) => Arc::new(kept.revealed()),
        _ => node,
    }
}

impl PhysicalOptimizerRule for ShowGraphOperators {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let ours = node.is::<ScanGraphTableExec>() || node.is::<KeptRowsExec>();
            Ok(Transformed::new_transformed(revealed(node), ours))
        })
        .data()
    }

    fn name(&self) -> &str {
        "ShowGraphOperators"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
