//! Lets `COPY` write lists and structs to a CSV file, as JSON text. Arrow's writer refuses them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use crate::functions::to_json;
use crate::graph::types::decoded;

pub(crate) fn with_nested_values_as_text(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Copy(mut copy) = plan else { return Ok(plan) };
    let schema = copy.input.schema();
    if copy.file_type.get_ext() == "csv"
        && schema.fields().iter().any(|field| field.data_type().is_nested())
    {
        let columns = schema.iter().map(|(table, field)| match Expr::from((table, field)) {
            column if decoded(field.data_type()).is_nested() => {
                to_json().call(vec![column]).alias_qualified(table.cloned(), field.name())
            }
            column => column,
        });
        copy.input = Arc::new(LogicalPlan::Projection(Projection::try_new(
            columns.collect(),
            Arc::clone(&copy.input),
        )?));
    }
    Ok(LogicalPlan::Copy(copy))
}
