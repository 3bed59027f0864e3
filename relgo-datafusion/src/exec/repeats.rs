//! Runs a match once where a query has it several times, as a `WITH` table that is read twice does.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::{ScanGraphTableExec, SharedRowsExec, SlotScanExec, SlotUse};
use crate::graph::SlotId;
use crate::logical::{Match, SlotPart};
use crate::settings::Settings;

/// The most rows that are kept, by the estimate, unless they are groups that the match holds anyway.
const MOST_ROWS: f64 = 100_000.0;
/// A match that takes fewer nanoseconds than this is as quickly run again.
const WORTH_SHARING: f64 = 100_000.0;
/// The operators that a slot can be filled above. Their rows come in no order.
const MEETING_POINTS: [&str; 5] =
    ["CrossJoinExec", "HashJoinExec", "NestedLoopJoinExec", "SharedRowsExec", "UnionExec"];

#[derive(Debug)]
pub(crate) struct ShareRepeatedMatches {
    /// Whether to share quick ones too, so that tests reach it.
    is_eager: bool,
}

impl ShareRepeatedMatches {
    pub fn new(settings: &Settings) -> Self {
        Self { is_eager: settings.is_eager() }
    }

    /// The match that `plan` is, if it gives the same few rows wherever it stands.
    fn shareable<'a>(&self, plan: &'a Arc<dyn ExecutionPlan>) -> Option<&'a Match> {
        let scan = plan.downcast_ref::<ScanGraphTableExec>()?;
        let (execution, matching) = (&scan.execution, &scan.reopening.as_ref()?.template.matching);
        let is_held = matching.reader.wants_distinct
            || matching.reader.limit.is_some_and(|limit| limit as f64 <= MOST_ROWS);
        let fits = (is_held || execution.plan.rows <= MOST_ROWS) && execution.split.is_none();
        let has_input = !matching.reader.passed.is_empty()
            || matching.vertices.iter().any(|&vertex| matching.slot_of(vertex).is_some());
        let pays = execution.plan.cost >= WORTH_SHARING || self.is_eager;
        (fits && pays && !has_input && !matching.exprs().any(Expr::is_volatile)).then_some(matching)
    }

    #[recursive::recursive]
    fn count(&self, wanted: &Match, plan: &Arc<dyn ExecutionPlan>) -> usize {
        let own =
            usize::from(self.shareable(plan).is_some_and(|matching| matching.is_same(wanted)));
        own + plan.children().into_iter().map(|child| self.count(wanted, child)).sum::<usize>()
    }

    /// Runs `scan` at the lowest operator of `plan` that has all its `copies` below it.
    fn share(
        &self,
        scan: &Arc<dyn ExecutionPlan>,
        copies: usize,
        plan: Arc<dyn ExecutionPlan>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(wanted), slot) = (self.shareable(scan), SlotId::unique()) else {
            return Ok(plan);
        };
        let read = |node: Arc<dyn ExecutionPlan>| {
            let copy = node.downcast_ref::<ScanGraphTableExec>();
            let Some(copy) = copy.filter(|_| self.count(wanted, &node) > 0) else {
                return Ok(Transformed::no(node));
            };
            let columns = (0..node.schema().fields().len()).collect();
            let rows = SlotScanExec::new(
                slot,
                SlotPart::Rows,
                columns,
                node.schema(),
                copy.execution.plan.rows,
            );
            Ok(Transformed::yes(Arc::new(rows) as _))
        };
        let fill = |node: Arc<dyn ExecutionPlan>| {
            if !MEETING_POINTS.contains(&node.name()) || self.count(wanted, &node) < copies {
                return Ok(Transformed::no(node));
            }
            let shared = SharedRowsExec::new(
                slot,
                SlotUse::Repeated,
                Arc::clone(scan),
                node.transform_up(read).data()?,
            )?;
            Ok(Transformed::yes(Arc::new(shared) as _))
        };
        plan.transform_up(fill).data()
    }
}

impl PhysicalOptimizerRule for ShareRepeatedMatches {
    fn optimize(
        &self,
        mut plan: Arc<dyn ExecutionPlan>,
        _options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut scans = Vec::new();
        plan.apply(|node| {
            scans.extend(self.shareable(node).map(|_| Arc::clone(node)));
            Ok(TreeNodeRecursion::Continue)
        })?;
        for scan in scans.iter().skip(1) {
            let copies = self.shareable(scan).map_or(0, |wanted| self.count(wanted, &plan));
            if copies > 1 {
                plan = self.share(scan, copies, plan)?;
            }
        }
        Ok(plan)
    }

    fn name(&self) -> &str {
        "ShareRepeatedMatches"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
