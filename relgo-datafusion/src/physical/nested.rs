//! Plans a logical plan in the middle of planning another.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{CatalogProviderList, MemTable, Session, TableProvider};
use datafusion::common::config::TableOptions;
use datafusion::common::{DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::execution::TaskContext;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::registry::ExtensionTypeRegistryRef;
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableScan, TableType, WindowUDF,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::prelude::SessionConfig;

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

/// Plans `plan`, which has been optimized and rewritten, to be run on its own.
pub(crate) async fn plan_whole(
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let planned = match plan {
        LogicalPlan::TableScan(scan) => {
            datafusion::datasource::source_as_provider(&scan.source).ok()
        }
        _ => None,
    };
    match planned
        .as_deref()
        .and_then(|table| table.downcast_ref::<PlannedTable>())
        .filter(|table| table.0.children().is_empty())
    {
        Some(table) => Ok(Arc::clone(&table.0)),
        None => Inside::new(session, true).plan(plan).await,
    }
}

/// A scan that is planned as `exec`. Scans with one name are taken for the same rows.
pub(crate) fn scan_of(
    exec: Arc<dyn ExecutionPlan>,
    name: String,
    projected_schema: DFSchemaRef,
) -> LogicalPlan {
    let (table_name, source) =
        (TableReference::bare(name), provider_as_source(Arc::new(PlannedTable(exec))));
    let (projection, filters, fetch, statistics_requests) = Default::default();
    LogicalPlan::TableScan(TableScan {
        table_name,
        source,
        projection,
        projected_schema,
        filters,
        fetch,
        statistics_requests,
    })
}

#[derive(Debug)]
pub(crate) struct PlannedTable(pub Arc<dyn ExecutionPlan>);

#[async_trait]
impl TableProvider for PlannedTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(projection), schema) = (projection, self.0.schema()) else {
            return Ok(Arc::clone(&self.0));
        };
        let columns = projection.iter().map(|&index| {
            let name = schema.field(index).name();
            (Arc::new(Column::new(name, index)) as Arc<dyn PhysicalExpr>, name.clone())
        });
        Ok(Arc::new(ProjectionExec::try_new(columns, Arc::clone(&self.0))?))
    }
}

/// The table to scan for plain joins. A memory table is frozen, so that all its scans agree.
pub(super) fn frozen(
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

/// The session, marked as [`Finished`].
struct Inside<'a> {
    session: &'a dyn Session,
    optimizes: bool,
    config: SessionConfig,
    table_options: TableOptions,
}

impl<'a> Inside<'a> {
    fn new(session: &'a dyn Session, optimizes: bool) -> Self {
        let config = session.config().clone().with_extension(Arc::new(Finished));
        Self { session, optimizes, config, table_options: session.table_options().clone() }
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
    }

    fn config(&self) -> &SessionConfig {
        &self.config
    }

    fn physical_optimizers(
        &self,
    ) -> &[Arc<dyn datafusion::physical_optimizer::PhysicalOptimizerRule + Send + Sync>] {
        if self.optimizes { self.session.physical_optimizers() } else { &[] }
    }

    fn table_options(&self) -> &TableOptions {
        &self.table_options
    }

    fn table_options_mut(&mut self) -> &mut TableOptions {
        &mut self.table_options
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
