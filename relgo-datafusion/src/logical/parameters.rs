//! Fills the parameters of a match in when it is opened.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility, lit};

use super::{Match, map_keeping_names};

/// The position among a statement's values of the one that `$1`, `$2` and so on stand for.
pub(crate) fn position_of(parameter: &Placeholder) -> Option<usize> {
    parameter.id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// What is to take the place of a parameter, if anything.
pub(crate) type Replacement<'a> = &'a dyn Fn(&Placeholder) -> Option<Expr>;

pub(super) fn replace_in(expr: Expr, replacement: Replacement) -> Result<Transformed<Expr>> {
    expr.transform_up(|mut part| {
        let subquery = match &mut part {
            Expr::Placeholder(parameter) => {
                return Ok(replacement(parameter).map_or(Transformed::no(part), Transformed::yes));
            }
            Expr::ScalarSubquery(subquery) => subquery,
            Expr::InSubquery(within) => &mut within.subquery,
            Expr::Exists(exists) => &mut exists.subquery,
            Expr::SetComparison(comparison) => &mut comparison.subquery,
            _ => return Ok(Transformed::no(part)),
        };
        subquery.subquery =
            replace_parameters(LogicalPlan::clone(&subquery.subquery), replacement)?.into();
        Ok(Transformed::yes(part))
    })
}

/// `plan` with some of its parameters replaced. Its columns keep their names.
pub(crate) fn replace_parameters(
    plan: LogicalPlan,
    replacement: Replacement,
) -> Result<LogicalPlan> {
    plan.transform_up(|node| {
        let replaced = map_keeping_names(node, |expr| replace_in(expr, replacement))?;
        // A parameter's type may reach the columns of any node above it.
        replaced.map_data(LogicalPlan::recompute_schema)
    })
    .data()
}

/// Whether `expr` can have another value in the next query, as `now()` does.
pub(crate) fn varies_between_queries(expr: &Expr) -> Result<bool> {
    expr.exists(|part| {
        Ok(match part {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            Expr::HigherOrderFunction(call) => {
                call.func.signature().volatility != Volatility::Immutable
            }
            other => matches!(other, Expr::ScalarVariable(..)),
        })
    })
}

/// Casts the literals that are cast, which spares most conditions the simplifier. One that fails is left to it.
fn with_cast_literals(expr: Expr) -> Result<Expr> {
    expr.transform_up(|part| {
        if let Expr::Cast(cast) = &part
            && let Expr::Literal(value, None) = &*cast.expr
            && let Ok(value) = value.cast_to(cast.field.data_type())
        {
            return Ok(Transformed::yes(lit(value)));
        }
        Ok(Transformed::no(part))
    })
    .data()
}

impl Match {
    /// Puts `values` in the place of `$1`, `$2` and so on.
    pub fn fill_in(&mut self, values: &[ScalarValue]) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        let value = |parameter: &Placeholder| values.get(position_of(parameter)?).cloned().map(lit);
        for expr in self.exprs_mut() {
            let filled = replace_in(std::mem::take(expr), &value)?;
            *expr = if filled.transformed { with_cast_literals(filled.data)? } else { filled.data };
        }
        Ok(())
    }
}
