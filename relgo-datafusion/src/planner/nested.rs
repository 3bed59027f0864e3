//! Plans a logical plan in the middle of planning another.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{CatalogProviderList, MemTable, Session, TableProvider};
use datafusion::common::config::{ConfigOptions, TableOptions};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::registry::ExtensionTypeRegistryRef;
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, WindowUDF,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::prelude::SessionConfig;

use super::Planning;
use super::few_rows::{ByVolume, Volume, pays_on_few_rows};
use crate::exec::{NoteExec, ShareRepeatedMatches};
use crate::settings::Settings;
use crate::store::has_no_limit;
use crate::workarounds::padded_constants::HidePaddedConstants;
use datafusion::physical_plan::operator_statistics::StatisticsRegistry;

/// In a session's configuration, says that RelGo is done with the plan.
#[derive(Debug)]
pub(crate) struct Finished;

/// Plans `plan` without physical optimization, which the plan around it gets once, as a whole.
pub(crate) async fn plan_inside(
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    Inside::new(session, false).plan(plan).await
}

/// As [`plan_inside`], for joins that must make do with little memory. They sort and merge, which can
/// spill, or else build their hash tables from their left sides, whatever DataFusion estimates.
pub(crate) async fn plan_frugally(
    plan: &LogicalPlan,
    session: &dyn Session,
    sorts: bool,
) -> Result<Arc<dyn ExecutionPlan>> {
    // A merge join is not a valid plan until the optimizer has sorted and partitioned its inputs.
    let mut inside = Inside::new(session, sorts);
    let options = inside.config.options_mut();
    // Hash joins share one table, which needs no buffers between partitions.
    (options.optimizer.prefer_hash_join, options.optimizer.repartition_joins) = (!sorts, sorts);
    if sorts {
        options.execution.target_partitions = options.execution.target_partitions.max(2);
    }
    let pin_sides = |node: Arc<dyn ExecutionPlan>| {
        let Some(join) = node.downcast_ref::<HashJoinExec>() else {
            return Ok(Transformed::no(node));
        };
        let sides = vec![
            Arc::clone(join.left()),
            Arc::new(NoteExec::streamed(Arc::clone(join.right()))) as _,
        ];
        replace_children_if_necessary(node, sides).map(Transformed::yes)
    };
    inside.plan(plan).await?.transform_up(pin_sides).data()
}

/// Plans and optimizes joins whose inputs are all partitioned by their keys, for workers to share.
pub(crate) async fn plan_shuffled(
    plan: &LogicalPlan,
    session: &dyn Session,
    sorts: bool,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut inside = Inside::new(session, true);
    let options = inside.config.options_mut();
    options.execution.target_partitions = options.execution.target_partitions.max(2);
    let optimizer = &mut options.optimizer;
    (optimizer.prefer_hash_join, optimizer.repartition_joins, optimizer.join_reordering) =
        (!sorts, true, false);
    (
        optimizer.hash_join_single_partition_threshold,
        optimizer.hash_join_single_partition_threshold_rows,
    ) = (0, 0);
    // A filter that one process narrows as it goes is no use to a scan in another.
    (optimizer.enable_join_dynamic_filter_pushdown, optimizer.repartition_file_min_size) =
        (false, 0);
    inside.plan(plan).await
}

/// `exec`, which [`plan_inside`] has planned, ready to run on its own.
pub(super) fn optimized(
    exec: Arc<dyn ExecutionPlan>,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let rules = Inside::new(session, true).rules;
    rules.iter().try_fold(exec, |exec, rule| rule.optimize(exec, session.config_options()))
}

/// The table to scan for plain joins. A memory table is frozen, so that all its scans agree.
pub(crate) fn frozen(
    indexer: &crate::store::Indexer,
    table: crate::graph::TableId,
) -> Result<Arc<dyn TableProvider>> {
    let version = indexer.table(table);
    Ok(match version.in_memory() {
        Some(batches) => {
            Arc::new(MemTable::try_new(Arc::clone(&version.schema), vec![batches.to_vec()])?)
        }
        None => Arc::clone(indexer.provider(table)),
    })
}

/// A session with other physical rules or options. Most are marked as [`Finished`].
pub(crate) struct Inside<'a> {
    session: &'a dyn Session,
    rules: Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>>,
    config: SessionConfig,
    /// A copy, once someone wants to change them.
    table_options: Option<TableOptions>,
}

impl<'a> Inside<'a> {
    pub fn new(session: &'a dyn Session, optimizes: bool) -> Self {
        let config = session.config().clone().with_extension(Arc::new(Finished));
        let mut rules = Vec::new();
        if optimizes {
            rules.push(Arc::new(HidePaddedConstants) as _);
            // Shared rows cannot spill.
            let settings = Settings::of(session.config_options());
            if settings.share_matches && has_no_limit(session) {
                rules.push(Arc::new(ShareRepeatedMatches::new(&settings)) as _);
            }
            rules.extend_from_slice(session.physical_optimizers());
        }
        Self { session, rules, config, table_options: None }
    }

    /// The session as it is, for the planners of one statement.
    pub fn within(session: &'a dyn Session, planning: &Arc<Planning>) -> Self {
        let config = session.config().clone().with_extension(Arc::clone(planning));
        Self { session, rules: session.physical_optimizers().to_vec(), config, table_options: None }
    }

    /// The same for a part of the statement, which is optimized physically with the whole.
    pub fn for_part(session: &'a dyn Session, planning: &Arc<Planning>) -> Self {
        Self { rules: Vec::new(), ..Self::within(session, planning) }
    }

    /// For a whole statement, which reads this `volume` of rows.
    pub(super) fn for_volume(session: &'a dyn Session, volume: Volume) -> Self {
        let mut inside = Self::new(session, true);
        if volume == Volume::Few {
            inside.rules.retain(pays_on_few_rows);
            inside.config.options_mut().execution.target_partitions = 1;
        } else if volume == Volume::Unknown {
            let mut options = ConfigOptions::clone(session.config_options());
            options.execution.target_partitions = 1;
            let one_partition = Arc::new(options);
            for rule in &mut inside.rules {
                *rule = Arc::new(ByVolume {
                    rule: Arc::clone(rule),
                    one_partition: Arc::clone(&one_partition),
                });
            }
        }
        inside
    }

    async fn plan(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        self.session.query_planner().create_physical_plan(plan, self).await
    }
}

macro_rules! delegate {
    ($($name:ident -> $result:ty;)*) => { $(fn $name(&self) -> $result { self.session.$name() })* };
}

#[async_trait]
impl Session for Inside<'_> {
    delegate! {
        session_id -> &str;
        catalog_list -> Arc<dyn CatalogProviderList>;
        query_planner -> Arc<dyn datafusion::execution::context::QueryPlanner + Send + Sync>;
        scalar_functions -> &HashMap<String, Arc<ScalarUDF>>;
        higher_order_functions -> &HashMap<String, Arc<HigherOrderUDF>>;
        aggregate_functions -> &HashMap<String, Arc<AggregateUDF>>;
        window_functions -> &HashMap<String, Arc<WindowUDF>>;
        extension_type_registry -> &ExtensionTypeRegistryRef;
        runtime_env -> &Arc<RuntimeEnv>;
        execution_props -> &ExecutionProps;
        as_any -> &dyn Any;
        task_ctx -> Arc<TaskContext>;
        statistics_registry -> Option<&StatisticsRegistry>;
    }

    fn config(&self) -> &SessionConfig {
        &self.config
    }

    fn physical_optimizers(&self) -> &[Arc<dyn PhysicalOptimizerRule + Send + Sync>] {
        &self.rules
    }

    fn table_options(&self) -> &TableOptions {
        self.table_options.as_ref().unwrap_or(self.session.table_options())
    }

    fn table_options_mut(&mut self) -> &mut TableOptions {
        self.table_options.get_or_insert_with(|| self.session.table_options().clone())
    }

    fn optimize(&self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        self.session.optimize(plan)
    }

    async fn create_physical_plan(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        self.session.create_physical_plan(plan).await
    }

    fn create_physical_expr(&self, expr: Expr, schema: &DFSchema) -> Result<Arc<dyn PhysicalExpr>> {
        self.session.create_physical_expr(expr, schema)
    }
}
