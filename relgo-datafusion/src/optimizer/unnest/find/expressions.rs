//! Replaces a subquery in an expression by the result of a dependent join.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, Result, ScalarValue, internal_err, not_impl_err, plan_err};
use datafusion::functions_aggregate::expr_fn::max;
use datafusion::logical_expr::expr::SetQuantifier;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Operator, binary_expr, cast, lit, when,
};

use super::super::{columns_of, filtered};
use super::SubqueryFinder;
use super::choice::{SubqueryPlace, map_chosen};
use crate::logical::{DependentKind, is_correlated, references_in};

/// The inputs of the node whose subqueries are being replaced.
pub(super) struct OuterRows {
    pub inputs: Vec<LogicalPlan>,
    /// Each subquery so far, with what stands for it. DataFusion wants some expressions of a node to be equal.
    replaced: Vec<(Expr, SubqueryPlace, Expr)>,
}

impl OuterRows {
    pub fn new(inputs: Vec<LogicalPlan>) -> Self {
        Self { inputs, replaced: Vec::new() }
    }
}

/// The position of the one input that `subquery` reads, or 0 if it reads none. `None` if it reads two.
pub(super) fn input_read_by(subquery: &Expr, inputs: &[LogicalPlan]) -> Option<usize> {
    let mut names: Vec<Column> = subquery.column_refs().into_iter().cloned().collect();
    names.extend(references_in(subquery).into_iter().map(|reference| reference.column));
    let mut read = (0..inputs.len()).filter(|&position| {
        names.iter().any(|name| inputs[position].schema().maybe_index_of_column(name).is_some())
    });
    let first = read.next().unwrap_or(0);
    read.next().is_none().then_some(first)
}

/// `operand operator ANY (rows)`. `IN` and `ALL` are stated through it.
struct AnyComparison {
    operand: Expr,
    operator: Operator,
    rows: LogicalPlan,
}

fn only_column(rows: &LogicalPlan) -> Result<Expr> {
    match <[_; 1]>::try_from(columns_of(rows)) {
        Ok([only]) => Ok(only),
        Err(columns) => plan_err!("the subquery has {} columns, and must have one", columns.len()),
    }
}

/// The greatest `value` among `rows`, as a plan.
fn greatest(rows: LogicalPlan, value: Expr) -> Result<LogicalPlan> {
    let calls = vec![max(value).alias("__greatest")];
    Aggregate::try_new(Arc::new(rows), Vec::new(), calls).map(LogicalPlan::Aggregate)
}

impl SubqueryFinder {
    pub(super) fn expression(
        &mut self,
        expr: Expr,
        place: SubqueryPlace,
        outer: &mut OuterRows,
    ) -> Result<Transformed<Expr>> {
        map_chosen(expr, place, self.is_inside, &mut |subquery, place| {
            let mut known = outer.replaced.iter();
            if let Some((_, _, result)) =
                known.find(|known| known.0 == subquery && known.1 == place)
            {
                return Ok(Transformed::yes(result.clone()));
            }
            let Some(position) = input_read_by(&subquery, &outer.inputs) else {
                return not_impl_err!(
                    "a subquery in the ON of a FULL JOIN cannot read both sides of the join. Write it as a LEFT JOIN, and add the right side's other rows with UNION ALL"
                );
            };
            let result = self.result_of(&subquery, place, &mut outer.inputs[position])?;
            outer.replaced.push((subquery, place, result.clone()));
            Ok(Transformed::yes(result))
        })
    }

    fn result_of(
        &mut self,
        subquery: &Expr,
        place: SubqueryPlace,
        outer: &mut LogicalPlan,
    ) -> Result<Expr> {
        let (operand, operator, rows, is_negated) = match subquery {
            Expr::ScalarSubquery(inner) => {
                only_column(&inner.subquery)?;
                return self.value(
                    outer,
                    LogicalPlan::clone(&inner.subquery),
                    DependentKind::Scalar,
                    None,
                );
            }
            Expr::Exists(exists) => {
                let rows = LogicalPlan::clone(&exists.subquery.subquery);
                let found = self.value(outer, rows, DependentKind::Exists, None)?;
                return Ok(if exists.negated { !found } else { found });
            }
            Expr::InSubquery(within) => {
                (&within.expr, Some(Operator::Eq), &within.subquery, within.negated)
            }
            Expr::SetComparison(set) => match set.quantifier {
                SetQuantifier::Any => (&set.expr, Some(set.op), &set.subquery, false),
                SetQuantifier::All => (&set.expr, set.op.negate(), &set.subquery, true),
            },
            _ => return internal_err!("{subquery} is not a subquery"),
        };
        let Some(operator) = operator else {
            return plan_err!("ALL needs a comparison, such as = or <");
        };
        let (operand, rows) = (Expr::clone(operand), LogicalPlan::clone(&rows.subquery));
        let ignores_null = place.ignores_null() && !is_negated;
        let holds = self.any(AnyComparison { operand, operator, rows }, ignores_null, outer)?;
        Ok(if is_negated { !holds } else { holds })
    }

    fn value(
        &mut self,
        outer: &mut LogicalPlan,
        rows: LogicalPlan,
        kind: DependentKind,
        given: Option<(Column, Expr)>,
    ) -> Result<Expr> {
        Ok(self.attach(outer, rows, kind, given, &[])?.remove(0))
    }

    /// True if the comparison is true for a row, else NULL if it is NULL for one, else false.
    fn any(
        &mut self,
        comparison: AnyComparison,
        ignores_null: bool,
        outer: &mut LogicalPlan,
    ) -> Result<Expr> {
        let AnyComparison { operand, operator, rows } = comparison;
        let (name, item) = (self.fresh_name("operand", outer.schema()), only_column(&rows)?);
        let field = Arc::new(Field::new(&name, operand.get_type(outer.schema())?, true));
        let parameter = Column::new_unqualified(name);
        let test = binary_expr(
            Expr::OuterReferenceColumn(field, parameter.clone()),
            operator,
            item.clone(),
        );
        let (given, unknown) =
            (Some((parameter, operand.clone())), lit(ScalarValue::Boolean(None)));
        if ignores_null {
            return self.value(outer, filtered(rows, vec![test])?, DependentKind::Exists, given);
        }
        // Reading these rows twice costs less than comparing each with each operand.
        if operator == Operator::Eq && !is_correlated(&rows) && !operand.is_volatile() {
            let found = self.value(
                outer,
                filtered(rows.clone(), vec![test])?,
                DependentKind::Exists,
                given,
            )?;
            let has_null = greatest(rows, cast(item.is_null(), DataType::Int32))?;
            let has_null = self.value(outer, has_null, DependentKind::Scalar, None)?;
            return when(found, lit(true))
                .when(has_null.clone().is_null(), lit(false))
                .when(operand.is_null().or(has_null.eq(lit(1_i32))), unknown)
                .otherwise(lit(false));
        }
        let [if_false, if_null, if_true] = [0_i32, 1, 2].map(lit);
        let rank = when(test.clone(), if_true.clone())
            .when(test.is_null(), if_null.clone())
            .otherwise(if_false)?;
        let best = self.value(outer, greatest(rows, rank)?, DependentKind::Scalar, given)?;
        when(best.clone().eq(if_true), lit(true))
            .when(best.eq(if_null), unknown)
            .otherwise(lit(false))
    }
}
