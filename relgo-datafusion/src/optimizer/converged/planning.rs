//! What the rewrites ask of the physical planner, which comes after them.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchemaRef, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::graph::SlotId;
use crate::logical::Match;

#[async_trait]
pub(crate) trait MatchPlanner: Send + Sync {
    async fn plan_match(&self, matching: Match, effort: Effort) -> Result<Planned>;

    /// `exec`, with the names of `schema` for its columns.
    fn rename(
        &self,
        exec: Arc<dyn ExecutionPlan>,
        schema: &SchemaRef,
    ) -> Result<Arc<dyn ExecutionPlan>>;

    /// Plans a join whose one side puts its rows in a slot, where a match on the other side finds its keys.
    async fn plan_passing(
        &self,
        passing: Passing,
        join: &LogicalPlan,
    ) -> Result<Arc<dyn ExecutionPlan>>;

    /// The estimated rows of a slot.
    fn slot_rows(&self, slot: SlotId) -> f64;

    fn expect_slot_rows(&self, slot: SlotId, rows: f64);

    /// Says that estimates have decided the shape of the plan, so that it suits only similar parameters.
    fn note_chosen_by_cost(&self);
}

/// The side of a join that passes its keys. It has been rewritten.
pub(crate) struct Passing {
    pub slot: SlotId,
    pub source: LogicalPlan,
    /// With more rows than this, it passes no keys.
    pub most: usize,
}

/// How hard to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Only the estimates are wanted, so no condition runs over a large table.
    Estimate,
    /// Only an order of vertices is wanted.
    Order,
    Best,
}

/// A match that is ready to run.
pub(crate) struct Planned {
    pub exec: Arc<dyn ExecutionPlan>,
    /// Whether any weight can differ from 1.
    pub counts: bool,
    /// Whether no two rows are about the same elements.
    pub distinct: bool,
    /// Its estimated rows, and its estimated work in nanoseconds.
    pub rows: f64,
    pub cost: f64,
    /// The most elements that one of its vertex variables ranges over.
    pub largest_table: f64,
}

/// A scan that is planned as `exec`. Scans with one name are taken for the same rows.
pub(crate) fn scan_of(
    exec: Arc<dyn ExecutionPlan>,
    name: String,
    projected_schema: DFSchemaRef,
) -> LogicalPlan {
    scan_with(Arc::new(PlannedTable(exec)), name, projected_schema)
}

/// A scan of all of `table`, whose columns go by the names in `projected_schema`.
pub(super) fn scan_with(
    table: Arc<dyn TableProvider>,
    name: String,
    projected_schema: DFSchemaRef,
) -> LogicalPlan {
    let (table_name, source) = (TableReference::bare(name), provider_as_source(table));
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
