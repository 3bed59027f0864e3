//! The execution plans.
//!
//! [`ScanGraphTableExec`] is a scan to the plan above it. It runs all the steps of a match itself, on
//! ids, and shows each as a child of its own once DataFusion has finished optimizing.

mod compact;
mod describe;
mod emit;
mod kept_rows;
mod note;
mod reveal;
mod scan_graph_table;
mod shuffled;
mod step;
mod stream;
mod top_k;
mod unseen;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

pub(crate) use crate::node::{plan_basics, properties};
pub(crate) use kept_rows::KeptRowsExec;
pub(crate) use note::{NoteExec, guard_joins};
pub(crate) use reveal::ShowGraphOperators;
pub(crate) use scan_graph_table::{Execution, Origin, PREDEFINED_JOIN, ScanGraphTableExec};
pub(crate) use shuffled::ShuffledJoinsExec;
pub(crate) use step::StepExec;
pub(crate) use top_k::TopK;

/// `exec`, with the names of `schema` for its columns.
pub(crate) fn renamed(
    exec: Arc<dyn ExecutionPlan>,
    schema: &SchemaRef,
) -> Result<Arc<dyn ExecutionPlan>> {
    if let Some(scan) = exec.downcast_ref::<ScanGraphTableExec>() {
        return Ok(Arc::new(scan.with_schema(Arc::clone(schema))));
    }
    let own = exec.schema();
    let columns =
        own.fields().iter().zip(schema.fields()).enumerate().map(|(index, (from, to))| {
            let column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(from.name(), index));
            // A match's columns can all be NULL, whatever the joins behind it know.
            let widened = || {
                Arc::new(datafusion::physical_expr::expressions::TryCastExpr::new(
                    Arc::clone(&column),
                    to.data_type().clone(),
                )) as _
            };
            (
                if from.is_nullable() == to.is_nullable() && from.data_type() == to.data_type() {
                    Arc::clone(&column)
                } else {
                    widened()
                },
                to.name().clone(),
            )
        });
    Ok(Arc::new(ProjectionExec::try_new(columns, exec)?))
}
