//! Lets the table of a `DELETE` have an alias, which DataFusion drops.
//!
//! Besides failing most such statements, that lets `DELETE FROM t old WHERE t.x = 1` name the wrong table.
//! The statement is planned as the `SELECT` of the same rows, and then made a `DELETE` again.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self as sql, FromTable, SetExpr, TableFactor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

/// The `DELETE` that `statement` is, explains or prepares.
fn delete_in(statement: &mut Statement) -> Option<&mut sql::Delete> {
    let mut inner = match statement {
        Statement::Explain(explain) => return delete_in(&mut explain.statement),
        Statement::Statement(inner) => &mut **inner,
        _ => return None,
    };
    if let sql::Statement::Prepare { statement, .. } = inner {
        inner = statement;
    }
    if let sql::Statement::Delete(delete) = inner { Some(delete) } else { None }
}

/// As `SessionState::statement_to_plan`.
pub(crate) async fn statement_to_plan(
    mut statement: Statement,
    state: &SessionState,
) -> Result<LogicalPlan> {
    let Some(delete) = delete_in(&mut statement) else {
        return state.statement_to_plan(statement).await;
    };
    let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
    let is_aliased = matches!(
        from.first().map(|table| &table.relation),
        Some(TableFactor::Table { alias: Some(_), .. })
    );
    if !is_aliased || delete.selection.is_none() || delete.limit.is_some() {
        return state.statement_to_plan(statement).await;
    }
    let mut query = Parser::new(&GenericDialect).try_with_sql("SELECT *")?.parse_query()?;
    if let SetExpr::Select(select) = &mut *query.body {
        (select.from, select.selection) = (from.clone(), delete.selection.take());
    }
    let mut select = sql::Statement::Query(query);
    // The parameters' types are those that `PREPARE` declares.
    if let Statement::Statement(outer) = &statement
        && let sql::Statement::Prepare { name, data_types, .. } = &**outer
    {
        select = sql::Statement::Prepare {
            name: name.clone(),
            data_types: data_types.clone(),
            statement: Box::new(select),
        };
    }
    let (rows, fields) =
        match state.statement_to_plan(Statement::Statement(Box::new(select))).await? {
            LogicalPlan::Statement(datafusion::logical_expr::Statement::Prepare(prepare)) => {
                (prepare.input, prepare.fields)
            }
            plan => (Arc::new(plan), Vec::new()),
        };
    let LogicalPlan::Projection(all_columns) = &*rows else {
        return not_impl_err!("this DELETE cannot have an alias");
    };
    let with_condition = |node: LogicalPlan| match node {
        LogicalPlan::Dml(delete) if delete.op == WriteOp::Delete => {
            Ok(Transformed::yes(LogicalPlan::Dml(DmlStatement {
                input: Arc::clone(&all_columns.input),
                ..delete
            })))
        }
        other => Ok(Transformed::no(other)),
    };
    let mut plan = state.statement_to_plan(statement).await?.transform_up(with_condition).data()?;
    if let LogicalPlan::Statement(datafusion::logical_expr::Statement::Prepare(prepare)) = &mut plan
    {
        prepare.fields = fields;
    }
    Ok(plan)
}
