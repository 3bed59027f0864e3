//! Turns a property's `Expr` into the syntax tree that a statement would have for it.
//!
//! A definition must survive `SHOW CREATE`, so an expression that SQL cannot say is refused.
//! DataFusion's unparser would change the types of some literals and casts without a word.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Case, Cast, ColumnarValue, Expr, TryCast, cast, lit};
use datafusion::sql::sqlparser::ast::{self as sql, ExprWithAlias, visit_expressions_mut};
use datafusion::sql::unparser::expr_to_sql;

/// The syntax tree that `state` plans as an expression with the values of `expr`.
pub(super) fn to_syntax(expr: Expr, state: &SessionState) -> Result<sql::Expr> {
    let expr = expr.transform_up(|part| writable(part, state).map(Transformed::yes))?.data;
    let mut syntax = expr_to_sql(&expr)?;
    let _ = visit_expressions_mut(&mut syntax, |part| {
        make_unambiguous(part);
        ControlFlow::<()>::Continue(())
    });
    Ok(syntax)
}

/// `part`, or something equal to it whose outermost node the unparser keeps intact.
fn writable(part: Expr, state: &SessionState) -> Result<Expr> {
    match &part {
        Expr::Literal(value, _) => {
            let forms = [part.clone(), cast(part.clone(), value.data_type())];
            match forms.into_iter().find(|form| reads_back_as(form, value, state)) {
                Some(form) => Ok(form),
                None => plan_err!("SQL cannot write the value {value:?}"),
            }
        }
        Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => {
            let data_type = field.data_type();
            let null = cast(lit(ScalarValue::Null), data_type.clone());
            if !reads_back_as(&null, &ScalarValue::try_from(data_type)?, state) {
                return plan_err!("SQL cannot write a cast to {data_type}");
            }
            Ok(part)
        }
        // The unparser leaves these two out where it cannot write them.
        Expr::Case(Case { expr, else_expr, .. }) => {
            for branch in expr.iter().chain(else_expr) {
                expr_to_sql(branch)?;
            }
            Ok(part)
        }
        _ => Ok(part),
    }
}

/// Whether the SQL for `constant` gives `value`. The session chooses among the string types.
fn reads_back_as(constant: &Expr, value: &ScalarValue, state: &SessionState) -> bool {
    let read_back = || {
        let (written, no_columns) = (expr_to_sql(constant).ok()?, DFSchema::empty());
        let written = ExprWithAlias { expr: written, alias: None };
        let planned = state.create_logical_expr_from_sql_expr(written, &no_columns).ok()?;
        let physical = state.create_physical_expr(planned, &no_columns).ok()?;
        match physical.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty()))).ok()? {
            ColumnarValue::Scalar(read) => Some(read),
            ColumnarValue::Array(_) => None,
        }
    };
    let is_text = |scalar: &ScalarValue| DataType::is_string(&scalar.data_type());
    // `NaN` and `inf` would be written as bare words.
    let is_finite = match value {
        ScalarValue::Float16(number) => number.is_none_or(|number| number.is_finite()),
        ScalarValue::Float32(number) => number.is_none_or(f32::is_finite),
        ScalarValue::Float64(number) => number.is_none_or(f64::is_finite),
        _ => true,
    };
    is_finite
        && read_back().is_some_and(|read| match is_text(&read) && is_text(value) {
            true => read.try_as_str() == value.try_as_str(),
            false => read == *value,
        })
}

/// Quotes names, and puts operators in parentheses so that the text of `part` parses as `part` again.
fn make_unambiguous(part: &mut sql::Expr) {
    match part {
        sql::Expr::Identifier(name) => name.quote_style = Some('"'),
        sql::Expr::CompoundIdentifier(names) => {
            names.iter_mut().for_each(|name| name.quote_style = Some('"'));
        }
        sql::Expr::Nested(inner) if matches!(**inner, sql::Expr::Nested(_)) => {
            *part = (**inner).clone();
        }
        sql::Expr::Nested(_)
        | sql::Expr::Value(_)
        | sql::Expr::Function(_)
        | sql::Expr::Cast { .. }
        | sql::Expr::Case { .. } => {}
        _ => *part = sql::Expr::Nested(Box::new(part.clone())),
    }
}
