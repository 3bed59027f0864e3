//! Gives a statement's parameters their values.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::logical_expr::{
    DdlStatement, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, Statement,
    Values, WriteOp, cast, lit,
};

use crate::logical::{position_of, replace_parameters};

pub(super) fn no_parameters<T>() -> Result<T> {
    plan_err!("a statement about graphs takes no parameters")
}

/// `plan`, with `values` for `$1`, `$2` and so on.
pub(super) fn with_values(plan: LogicalPlan, values: &[ScalarValue]) -> Result<LogicalPlan> {
    if values.is_empty() {
        return Ok(plan);
    }
    if matches!(
        plan,
        LogicalPlan::Ddl(DdlStatement::CreateView(_))
            | LogicalPlan::Statement(Statement::Prepare(_))
    ) {
        return plan_err!(
            "a view or a prepared statement is kept as its text, so it takes no values"
        );
    }
    let is_insert =
        matches!(&plan, LogicalPlan::Dml(change) if matches!(change.op, WriteOp::Insert(_)));
    let plan = plan
        .transform_up_with_subqueries(|node| match node {
            LogicalPlan::Values(rows) => typed_rows(rows, values, is_insert),
            other => Ok(Transformed::no(other)),
        })
        .data()?;
    let highest = Cell::new(0);
    let plan = replace_parameters(plan, &|parameter| {
        let position = position_of(parameter)?;
        highest.set(highest.get().max(position + 1));
        values.get(position).cloned().map(lit)
    })?;
    let expected = highest.get();
    if expected != values.len() {
        return plan_err!(
            "the statement has {expected} parameters, but {} values were given",
            values.len()
        );
    }
    with_stored_types(plan)
}

/// Casts each cell to the type of its column: the table's in an `INSERT`, and otherwise the one that holds all its values.
fn typed_rows(
    rows: Values,
    values: &[ScalarValue],
    is_insert: bool,
) -> Result<Transformed<LogicalPlan>> {
    if !rows
        .values
        .iter()
        .flatten()
        .any(|cell| cell.exists(|part| Ok(matches!(part, Expr::Placeholder(_)))).unwrap_or(false))
    {
        return Ok(Transformed::no(LogicalPlan::Values(rows)));
    }
    let mut schema = Arc::clone(&rows.schema);
    if !is_insert || schema.fields().iter().any(|field| field.data_type().is_null()) {
        let filled = replace_parameters(LogicalPlan::Values(rows.clone()), &|parameter| {
            values.get(position_of(parameter)?).cloned().map(lit)
        })?;
        let LogicalPlan::Values(filled) = filled else {
            unreachable!("only its cells have changed")
        };
        schema = Arc::clone(LogicalPlanBuilder::values(filled.values)?.schema());
    }
    let typed = |row: Vec<Expr>| {
        row.into_iter()
            .zip(schema.fields())
            .map(|(cell, field)| cast(cell, field.data_type().clone()))
            .collect()
    };
    let values = rows.values.into_iter().map(typed).collect();
    Ok(Transformed::yes(LogicalPlan::Values(Values { schema, values })))
}

/// Casts what an `INSERT` or an `UPDATE` stores to the types of its table.
fn with_stored_types(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Dml(mut change) = plan else { return Ok(plan) };
    if let (WriteOp::Insert(_) | WriteOp::Update, LogicalPlan::Projection(stored)) =
        (&change.op, &*change.input)
    {
        let (table, input): (_, &DFSchema) = (change.target.schema(), stored.input.schema());
        let columns = stored.expr.iter().zip(table.fields()).map(|(value, field)| {
            Ok(value.clone().unalias().cast_to(field.data_type(), input)?.alias(field.name()))
        });
        let stored =
            Projection::try_new(columns.collect::<Result<_>>()?, Arc::clone(&stored.input))?;
        change.input = Arc::new(LogicalPlan::Projection(stored));
    }
    Ok(LogicalPlan::Dml(change))
}
