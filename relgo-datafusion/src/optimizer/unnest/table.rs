//! Makes a dependent join the scan of a table that unnests it when it is planned physically.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, TableReference};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType,
    UserDefinedLogicalNodeCore,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};

use super::shared::shared_rows;
use super::{columns_of, has_node, projected};
use crate::logical::{DependentJoin, Lowerer, is_movable};
use crate::settings::Settings;

/// It runs after every rule that must not see the subquery.
#[derive(Debug)]
pub(crate) struct ScanDependentJoinsRule;

impl OptimizerRule for ScanDependentJoinsRule {
    fn name(&self) -> &str {
        "scan_dependent_joins"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let Some(join) = DependentJoin::of(&plan) else { return Ok(Transformed::no(plan)) };
        let join = join.hiding_subquery(false);
        // PREPARE optimizes with no start time, and leaves the analyzer to EXECUTE. A host's rules
        // there must still find the tables.
        let awaits_analyzer =
            !join.dependence.is_analyzed && config.query_execution_start_time().is_none();
        let whole = join.clone().into_plan();
        if awaits_analyzer
            || (!Settings::of(&config.options()).keeps_placeholders && has_placeholders(&whole))
        {
            return Ok(Transformed::yes(whole));
        }
        // DataFusion takes two scans with one name for the same rows.
        let name = TableReference::bare(config.alias_generator().next("dependent_join"));
        let source = provider_as_source(Arc::new(DependentJoinTable::new(join)));
        let scan = LogicalPlanBuilder::scan(name, source, None)?.build()?;
        let named = columns_of(&scan).into_iter().zip(plan.schema().iter());
        let named = named
            .map(|(column, (table, field))| column.alias_qualified(table.cloned(), field.name()));
        projected(scan, named).map(Transformed::yes)
    }
}

fn has_placeholders(plan: &LogicalPlan) -> bool {
    let has_one =
        |expr: &Expr| expr.exists(|part| Ok(matches!(part, Expr::Placeholder(_)))).unwrap_or(true);
    has_node(plan, |node| node.expressions().iter().any(has_one))
}

/// A dependent join, as a table.
#[derive(Debug)]
pub(crate) struct DependentJoinTable {
    pub join: DependentJoin,
    schema: SchemaRef,
}

impl DependentJoinTable {
    pub fn new(join: DependentJoin) -> Self {
        // The columns of a table have no qualifiers to tell them apart.
        let fields = join.schema().fields().iter().enumerate().map(|(position, field)| {
            Field::clone(field).with_name(format!("{}:{position}", field.name()))
        });
        let metadata = join.schema().metadata().clone();
        let schema = Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata));
        Self { join, schema }
    }

    pub fn of(scan: &TableScan) -> Option<&Self> {
        scan.source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
    }

    /// The outer plan and the subquery.
    pub fn plans(&self) -> [&LogicalPlan; 2] {
        [&self.join.outer, &self.join.subquery]
    }
}

#[async_trait]
impl TableProvider for DependentJoinTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match is_movable(filter) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let outputs =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let shared = crate::stack::with_room(|| shared_rows(self, &outputs, filters))?;
        let exec = Lowerer::of(session)?.plan_shared_rows(shared, session).await?;
        with_metadata(exec, &self.schema.project(&outputs)?)
    }
}

/// DataFusion refuses to aggregate rows whose metadata is not what the logical plan says.
fn with_metadata(exec: Arc<dyn ExecutionPlan>, wanted: &Schema) -> Result<Arc<dyn ExecutionPlan>> {
    let given = exec.schema();
    let mut fields = given.fields().iter().zip(wanted.fields());
    if given.metadata() == wanted.metadata()
        && fields.all(|(given, wanted)| given.metadata() == wanted.metadata())
    {
        return Ok(exec);
    }
    let columns = given.fields().iter().enumerate().map(|(position, field)| {
        ProjectionExpr::new(Arc::new(Column::new(field.name(), position)), field.name())
    });
    Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(columns, exec, wanted)?))
}
