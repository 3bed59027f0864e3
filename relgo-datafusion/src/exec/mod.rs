//! The execution plans.
//!
//! [`ScanGraphTableExec`] is a scan to the plan above it. Each time it is executed, it opens its match in
//! the [`Scope`] of that execution, and runs the steps that it shows as its children.

mod compact;
mod current_rows;
mod describe;
mod emit;
mod execution;
mod groups;
mod id_batches;
mod note;
mod repeats;
mod reusable;
mod reveal;
mod scan_graph_table;
mod scope;
mod shared_rows;
mod shuffled;
mod slot;
mod step;
mod step_stream;
mod stream;
mod template;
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
pub(crate) use current_rows::{CurrentRowsExec, FirstRun};
pub(crate) use execution::{Execution, Origin, PREDEFINED_JOIN};
pub(crate) use groups::Grouping;
pub use note::unpruned;
pub(crate) use note::{NoteExec, guard_joins};
pub(crate) use repeats::ShareRepeatedMatches;
pub(crate) use reusable::reusable;
pub(crate) use reveal::ShowGraphOperators;
pub(crate) use scan_graph_table::{Reopening, ScanGraphTableExec};
pub(crate) use scope::{Bindings, Scope, leave_room};
pub(crate) use shared_rows::{SharedRowsExec, SlotUse};
pub(crate) use shuffled::ShuffledJoinsExec;
pub(crate) use slot::{SlotRows, SlotScanExec};
pub(crate) use step::StepExec;
pub(crate) use template::{Opened, Opener, Template, UnopenedMatchExec};
pub(crate) use top_k::TopK;

/// `exec`, with the names of `schema` for its columns.
pub(crate) fn renamed(
    exec: Arc<dyn ExecutionPlan>,
    schema: &SchemaRef,
) -> Result<Arc<dyn ExecutionPlan>> {
    if let Some(scan) = exec.downcast_ref::<ScanGraphTableExec>() {
        return Ok(Arc::new(scan.with_schema(Arc::clone(schema))));
    }
    let produced = exec.schema();
    let columns =
        produced.fields().iter().zip(schema.fields()).enumerate().map(|(index, (from, to))| {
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
