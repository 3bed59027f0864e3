//! Tells the statements that change the rows which a table has.

use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};

/// The statement that `node` is, if that is a `DELETE` or an `UPDATE`.
pub(crate) fn change_of(node: &LogicalPlan) -> Option<&DmlStatement> {
    match node {
        LogicalPlan::Dml(statement)
            if matches!(statement.op, WriteOp::Delete | WriteOp::Update) =>
        {
            Some(statement)
        }
        _ => None,
    }
}
