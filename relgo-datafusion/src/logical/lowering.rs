//! The way from the tables that stand for matches in a logical plan to RelGo's physical planner.
//!
//! Any query planner can plan a scan, so each of RelGo's logical operators ends up as one. Its table finds
//! the physical planner, which comes later on a query's way, in the session's configuration.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;

use super::{Match, SharedRows, SlotTable};
use crate::error::no_relgo;

#[async_trait]
pub(crate) trait Lowering: Send + Sync {
    async fn plan_match(
        &self,
        matching: Match,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>>;

    /// The plan has the columns of the body.
    async fn plan_shared_rows(
        &self,
        shared: SharedRows,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>>;

    fn plan_slot(
        &self,
        table: &SlotTable,
        projection: Option<&Vec<usize>>,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>>;
}

/// In a session's configuration, its [`Lowering`].
pub(crate) struct Lowerer(pub &'static dyn Lowering);

impl Lowerer {
    pub fn of(session: &dyn Session) -> Result<&'static dyn Lowering> {
        session.config().get_extension::<Self>().map(|lowerer| lowerer.0).ok_or_else(no_relgo)
    }
}
