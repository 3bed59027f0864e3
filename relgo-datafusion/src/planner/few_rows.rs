//! Keeps a plan that reads few rows in one partition, since sharing them out costs more than it saves.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_optimizer::{PhysicalOptimizerContext, PhysicalOptimizerRule};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs};

use crate::exec::{ScanGraphTableExec, SlotScanExec};
use crate::optimizer::converged::PlannedTable;
use crate::optimizer::unnest::DependentJoinTable;

const FEW_ROWS: usize = 20_000;

/// The rules that take longer than they could save on so few rows.
const FOR_MANY_ROWS: [&str; 9] = [
    "FilterPushdown",
    "FilterPushdown(Post)",
    "ProjectionPushdown",
    "LimitedDistinctAggregation",
    "LimitAggregation",
    "LimitPushPastWindows",
    "PushdownSort",
    "TopKRepartition",
    "WindowTopN",
];

pub(super) type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// How many rows a plan reads.
#[derive(PartialEq)]
pub(super) enum Volume {
    /// Too few to share out.
    Few,
    /// It has a dependent join, whose matches are planned with the physical plan.
    Unknown,
    Many,
}

/// The rows that `exec` reads, or `FEW_ROWS` if it reads anything but matches.
#[recursive::recursive]
fn rows_read(exec: &Arc<dyn ExecutionPlan>) -> usize {
    if exec.is::<ScanGraphTableExec>() {
        let statistics = exec.statistics_from_inputs(&[], &StatisticsArgs::new()).ok();
        return statistics
            .and_then(|known| known.num_rows.get_value().copied())
            .unwrap_or(FEW_ROWS);
    }
    match &exec.children()[..] {
        [] if exec.is::<SlotScanExec>() || exec.is::<EmptyExec>() => 0,
        [] => FEW_ROWS,
        children => children.iter().map(|child| rows_read(child)).fold(0, usize::saturating_add),
    }
}

/// Whether `plan` only does arithmetic on the rows of a match that one thread makes. That thread is then the slower
/// part, however many rows there are.
fn only_waits_for_a_match(mut plan: &LogicalPlan) -> Result<bool> {
    let is_costly = |part: &Expr| {
        Ok(matches!(
            part,
            Expr::ScalarFunction(_) | Expr::Like(_) | Expr::SimilarTo(_) | Expr::ScalarSubquery(_)
        ))
    };
    loop {
        plan = match plan {
            LogicalPlan::Projection(projection) => {
                for expr in &projection.expr {
                    if expr.exists(is_costly)? {
                        return Ok(false);
                    }
                }
                &projection.input
            }
            LogicalPlan::SubqueryAlias(alias) => &alias.input,
            LogicalPlan::TableScan(scan) => {
                let provider = source_as_provider(&scan.source).ok();
                let planned =
                    provider.as_deref().and_then(|table| table.downcast_ref::<PlannedTable>());
                let scan =
                    planned.and_then(|planned| planned.0.downcast_ref::<ScanGraphTableExec>());
                return Ok(scan.is_some_and(|scan| {
                    scan.execution.split.is_none() && scan.execution.threads() == 1
                }));
            }
            _ => return Ok(false),
        };
    }
}

impl Volume {
    pub fn of(plan: &LogicalPlan) -> Result<Self> {
        if only_waits_for_a_match(plan)? {
            return Ok(Self::Few);
        }
        let (mut rows, mut is_known) = (0usize, true);
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                let provider = source_as_provider(&scan.source).ok();
                match provider.as_deref().and_then(|table| table.downcast_ref::<PlannedTable>()) {
                    Some(planned) => rows = rows.saturating_add(rows_read(&planned.0)),
                    None if DependentJoinTable::of(scan).is_some() => is_known = false,
                    None => rows = rows.max(FEW_ROWS),
                }
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(match rows < FEW_ROWS {
            true if is_known => Self::Few,
            true => Self::Unknown,
            false => Self::Many,
        })
    }
}

pub(super) fn pays_on_few_rows(rule: &PhysicalRule) -> bool {
    !FOR_MANY_ROWS.contains(&rule.name())
}

/// A rule that first looks at how many rows its plan reads.
#[derive(Debug)]
pub(super) struct ByVolume {
    pub rule: PhysicalRule,
    pub one_partition: Arc<ConfigOptions>,
}

impl ByVolume {
    fn on_few_rows(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        if pays_on_few_rows(&self.rule) {
            self.rule.optimize(plan, &self.one_partition)
        } else {
            Ok(plan)
        }
    }
}

impl PhysicalOptimizerRule for ByVolume {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if rows_read(&plan) < FEW_ROWS {
            self.on_few_rows(plan)
        } else {
            self.rule.optimize(plan, options)
        }
    }

    fn optimize_with_context(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        context: &dyn PhysicalOptimizerContext,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if rows_read(&plan) < FEW_ROWS {
            self.on_few_rows(plan)
        } else {
            self.rule.optimize_with_context(plan, context)
        }
    }

    fn name(&self) -> &str {
        self.rule.name()
    }

    fn schema_check(&self) -> bool {
        self.rule.schema_check()
    }
}
