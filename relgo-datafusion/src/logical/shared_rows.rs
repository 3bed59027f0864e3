//! Rows that are computed once in each execution, and read in several places of a plan.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::Lowerer;
use crate::graph::SlotId;

/// Runs `source`, puts its rows in `slot`, and then gives the rows of `body`.
///
/// Both plans have been analyzed, and are optimized when this is planned physically.
#[derive(Clone, Debug)]
pub(crate) struct SharedRows {
    pub slot: SlotId,
    pub source: LogicalPlan,
    /// The positions among the columns of `source` of those that make up the [`SlotPart::Domain`].
    pub keys: Vec<usize>,
    pub body: LogicalPlan,
}

/// What a slot offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SlotPart {
    /// The columns of the source, and then the `UInt32` number of that row's keys in the domain.
    Rows,
    /// Each different row of keys once, and then its number. NULLs are equal, and 0.0 is not -0.0.
    Domain,
}

/// One part of a slot, as a table inside the body of a [`SharedRows`].
#[derive(Clone, Debug)]
pub(crate) struct SlotTable {
    pub slot: SlotId,
    pub part: SlotPart,
    /// The part's columns, under any names.
    pub schema: SchemaRef,
}

#[async_trait]
impl TableProvider for SlotTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Lowerer::of(session)?.plan_slot(self, projection, session)
    }
}
