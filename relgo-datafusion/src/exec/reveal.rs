//! Shows the steps of each match as its children, after the rules that have no business with them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::ScanGraphTableExec;

#[derive(Debug)]
pub(crate) struct ShowGraphOperators;

impl PhysicalOptimizerRule for ShowGraphOperators {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<ScanGraphTableExec>() {
            Some(scan) => Ok(Transformed::yes(Arc::new(scan.revealed()) as _)),
            None => Ok(Transformed::no(node)),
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
