//! Makes the expressions of a match ready to evaluate.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue, exec_err, not_impl_err};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::physical_plan::collect;
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::{Duplicates, Role};

use super::Planner;
use crate::graph::types::{refuse_async, simplifier};
use crate::logical::{Match, subquery_of};

impl Planner<'_> {
    async fn run(&self, plan: &LogicalPlan) -> Result<Vec<Vec<ScalarValue>>> {
        let batches =
            collect(self.session.create_physical_plan(plan).await?, self.session.task_ctx())
                .await?;
        let row = |batch: &RecordBatch, row| {
            batch.columns().iter().map(|column| ScalarValue::try_from_array(column, row)).collect()
        };
        batches
            .iter()
            .flat_map(|batch| (0..batch.num_rows()).map(move |index| row(batch, index)))
            .collect()
    }

    /// Replaces the subqueries that DataFusion could not see, those inside a search, by their results.
    async fn without_subqueries(&self, mut expr: Expr) -> Result<Expr> {
        loop {
            let mut first = None;
            expr.apply(|part| {
                first = subquery_of(part).map(|_| part.clone());
                Ok(if first.is_some() {
                    TreeNodeRecursion::Stop
                } else {
                    TreeNodeRecursion::Continue
                })
            })?;
            let Some((found, inner)) =
                first.as_ref().and_then(|found| Some((found, subquery_of(found)?)))
            else {
                return Ok(expr);
            };
            if !inner.outer_ref_columns.is_empty() {
                return not_impl_err!(
                    "an SQL subquery cannot be correlated under a quantifier or a selector, in braces, or in an OPTIONAL MATCH. Write it as EXISTS {{ }} or COUNT {{ }}, or move it out"
                );
            }
            let limited = |rows| {
                LogicalPlanBuilder::from(Arc::clone(&inner.subquery)).limit(0, rows)?.build()
            };
            let result = match found {
                Expr::Exists(exists) => {
                    lit(self.run(&limited(Some(1))?).await?.is_empty() == exists.negated)
                }
                Expr::InSubquery(within) => match self.run(&limited(None)?).await? {
                    rows if rows.is_empty() => lit(within.negated),
                    rows => within
                        .expr
                        .clone()
                        .in_list(rows.into_iter().flatten().map(lit).collect(), within.negated),
                },
                Expr::ScalarSubquery(_) => match &self.run(&limited(Some(2))?).await?[..] {
                    [] => lit(ScalarValue::try_from(inner.subquery.schema().field(0).data_type())?),
                    [row] => lit(row[0].clone()),
                    _ => return exec_err!("a scalar subquery returned more than one row"),
                },
                _ => {
                    return not_impl_err!(
                        "ANY and ALL subqueries cannot stand under a quantifier or a selector. Use IN or EXISTS"
                    );
                }
            };
            expr = expr
                .transform_down(|part| {
                    Ok(if part == *found {
                        Transformed::yes(result.clone())
                    } else {
                        Transformed::no(part)
                    })
                })
                .data()?;
        }
    }

    /// Coerces and simplifies, as DataFusion does with the expressions that it can see.
    pub async fn prepare(&self, matching: &mut Match) -> Result<()> {
        let branch_of = |condition: &Expr| {
            let reads = matching.variables_in(condition);
            matching.edges.iter().position(|edge| {
                edge.role != Role::Required
                    && reads.iter().any(|&read| read == edge.variable || Some(read) == edge.private)
            })
        };
        let branches: Vec<_> = matching.conditions.iter().map(branch_of).collect();
        if matching.exprs().next().is_some() {
            matching.decode_dictionaries()?;
            let schema = Arc::new(matching.schema_of(&matching.values_in(matching.exprs()))?);
            let simplifier = simplifier(Arc::clone(&schema), self.session);
            for expr in matching.exprs_mut().collect::<Vec<_>>() {
                if is_plain_comparison(expr, &schema) {
                    continue;
                }
                refuse_async(expr, "a path search")?;
                let coerced = simplifier.coerce(
                    Box::pin(self.without_subqueries(std::mem::take(expr))).await?,
                    &schema,
                )?;
                // An aggregate along a path must stay one call.
                *expr = if matches!(coerced, Expr::AggregateFunction(_)) {
                    coerced
                        .map_children(|child| simplifier.simplify(child).map(Transformed::yes))
                        .data()?
                } else {
                    simplifier.simplify(coerced)?
                };
            }
        }
        let mut conditions: Vec<Expr> = Vec::new();
        for (condition, branch) in
            std::mem::take(&mut matching.conditions).into_iter().zip(branches)
        {
            for conjunct in split_conjunction_owned(condition)
                .into_iter()
                .filter(|conjunct| *conjunct != lit(true))
            {
                match branch.filter(|_| !conjunct.any_column_refs()) {
                    // A branch that is not required fails alone.
                    Some(edge) => matching.edges[edge].arms.clear(),
                    None => {
                        conditions.extend((!conditions.contains(&conjunct)).then_some(conjunct))
                    }
                }
            }
        }
        matching.conditions = conditions;
        matching.take_path_numbers()?;
        if self.settings.cut_paths && self.settings.uses_operators() {
            matching.cut_paths();
        }
        if !matching.nested.is_empty() && self.settings.uses_operators() {
            matching.settle_for_one_path();
            if self.settings.aggregate_into_match {
                matching.lift_bare_edges();
            }
        }
        if self.settings.tuned_paths && self.settings.uses_operators() && !matching.paths.is_empty()
        {
            matching.limit_lengths();
            search_for_trails(matching);
        }

        // Where duplicates make no difference, a quantifier only has to find which ends are joined.
        if matching.reader.duplicates == Duplicates::Ignored && self.settings.uses_operators() {
            for index in 0..matching.paths.len() {
                if !matching.paths[index].selector.weighs() && !matching.reads_path(index) {
                    matching.paths[index].selector = Selector::Shortest(1);
                }
            }
        }
        Ok(())
    }
}

/// Under `DIFFERENT EDGES`, a path with no selector is a trail. If it is the whole pattern, nothing is left to check.
fn search_for_trails(matching: &mut Match) {
    for path in &mut matching.paths {
        if matching.different_edges.contains(&path.trace)
            && (path.selector, path.mode) == (Selector::All, Mode::Walk)
        {
            path.mode = Mode::Trail;
        }
        if matching.different_edges == [path.trace]
            && matches!(path.mode, Mode::Trail | Mode::Acyclic)
        {
            matching.different_edges.clear();
        }
    }
}

/// Whether `expr` compares a value with a literal or a value of the same type. Most conditions do,
/// and simplifying one costs as much as the rest of a key look-up.
fn is_plain_comparison(expr: &Expr, schema: &DFSchema) -> bool {
    let Expr::BinaryExpr(binary) = expr else { return false };
    let type_of = |side: &Expr| match side {
        Expr::Column(column) => schema
            .field_with_unqualified_name(&column.name)
            .ok()
            .map(|field| field.data_type().clone()),
        Expr::Literal(value, _) => (!value.is_null()).then(|| value.data_type()),
        _ => None,
    };
    let compares = binary.op.negate().is_some() && binary.op.swap().is_some();
    compares
        && binary.left.try_as_col().is_some()
        && type_of(&binary.left) == type_of(&binary.right)
}
