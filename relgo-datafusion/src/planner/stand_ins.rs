//! Plans a match whose keys, inputs, subqueries or algorithms are not known until it runs.
//!
//! Values from the tables take their place, so that the estimates and the plan in `EXPLAIN` are those
//! of a typical execution. No row is ever read from that plan.

use std::time::Instant;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator, lit};

use super::{Effort, Planned, Planner, Planning};
use crate::graph::types::decoded;
use crate::logical::{Facet, Match, ValueKind, subquery_of};
use crate::store::damage::caught;

/// The most stand-ins for the keys of vertices, and for the values of any other column.
const MOST_KEYS: [usize; 2] = [2000, 16];
/// The most rows of an input that stand in.
const MOST_INPUT_ROWS: usize = 256;

fn has_subquery(expr: &Expr) -> bool {
    expr.exists(|part| Ok(subquery_of(part).is_some())).unwrap_or(true)
}

/// Whether `matching` depends on rows that only running the statement finds.
pub(super) fn are_needed(matching: &Match) -> bool {
    !matching.reader.passed.is_empty()
        || matching.graph.elements.last().is_some_and(|element| element.slot().is_some())
        || matching.has_algorithm()
        || matching.exprs().any(has_subquery)
}

/// The column that `condition` equates with something that reads no value of the pattern's own elements.
fn equated_column<'a>(condition: &'a Expr, matching: &Match) -> Option<(&'a str, &'a Expr)> {
    let Expr::BinaryExpr(equal) = condition else { return None };
    let is_outside = |expr: &Expr| {
        matching.variables_in(expr).iter().all(|&variable| matching.slot_of(variable).is_some())
    };
    let sides = [(&equal.left, &equal.right), (&equal.right, &equal.left)].into_iter();
    let mut sides = sides.filter(|(inner, outer)| {
        equal.op == Operator::Eq && is_outside(outer) && !is_outside(inner)
    });
    sides.find_map(|(inner, outer)| Some((inner.try_as_col()?.name.as_str(), &**outer)))
}

impl Planner<'_> {
    pub(super) async fn plan_with_stand_ins(
        &self,
        mut matching: Match,
        planning: &Planning,
        began: Instant,
    ) -> Result<Planned> {
        let unknown = matching.clone();
        let mut passed = std::mem::take(&mut matching.reader.passed);
        for (index, passed) in passed.iter().enumerate() {
            matching.reader.keys[index].1 = self
                .some_values(&unknown, &unknown.reader.keys[index].0, passed.expected as usize)
                .await?;
        }
        let mut inputs = Vec::new();
        for (name, outer) in
            unknown.conditions.iter().filter_map(|condition| equated_column(condition, &unknown))
        {
            if has_subquery(outer) && !outer.any_column_refs() {
                let keys = self.some_values(&unknown, name, 1).await?;
                let name = matching.decoded(name);
                matching.reader.keys.push((name, keys));
            } else if let Some((variable, Facet::Property(column))) = unknown.as_facet(outer) {
                inputs.push((
                    unknown.slot_of(variable),
                    column,
                    self.some_values(&unknown, name, MOST_INPUT_ROWS).await?,
                ));
            }
        }
        without_subqueries(&mut matching)?;
        self.prepare(&mut matching).await?;
        let rows = |slot, schema: &SchemaRef| {
            let count = (planning.slot_rows(slot) as usize).clamp(1, MOST_INPUT_ROWS);
            let columns = schema.fields().iter().map(|field| -> Result<_> {
                let known = inputs.iter().find(|(of, column, values)| {
                    (*of, *column) == (Some(slot), field.name()) && !values.is_empty()
                });
                let Some((_, _, values)) = known else {
                    return Ok(new_null_array(field.data_type(), count));
                };
                let rows = UInt32Array::from_iter_values(
                    (0..count).map(|row| (row % values.len()) as u32),
                );
                Ok(datafusion::arrow::compute::cast(&take(values, &rows, None)?, field.data_type())
                    .unwrap_or_else(|_| new_null_array(field.data_type(), count)))
            });
            let named =
                columns.enumerate().map(|(position, column)| Ok((position.to_string(), column?)));
            Ok(vec![RecordBatch::try_from_iter(named.collect::<Result<Vec<_>>>()?)?])
        };
        self.attach_inputs(&mut matching, rows)?;
        std::mem::swap(&mut matching.reader.passed, &mut passed);
        if matching.cannot_match() {
            return Planned::union(Vec::new(), super::output_schema(&matching));
        }
        let indexer = self.indexer(&matching).await?;
        super::check_types(&matching, &indexer)?;
        let resolved = self.resolve(&matching, &indexer, Effort::Estimate).await?;
        let planned = resolved.into_exec(&matching, &indexer, began, None)?;
        // The real input may be far larger than its stand-in, and then counting is likely to pay.
        Ok(Planned { counts: true, ..planned })
    }

    /// About `count` values that the value `name` has, evenly spread over its first table.
    async fn some_values(&self, matching: &Match, name: &str, count: usize) -> Result<ArrayRef> {
        let (value, data_type) = (matching.value(name), decoded(&matching.value(name).data_type));
        let none = new_null_array(&data_type, 0);
        let ValueKind::Element(variable, Facet::Property(property)) = &value.kind else {
            return Ok(none);
        };
        let tables = matching.variables[*variable]
            .tables
            .iter()
            .filter(|&&table| matching.graph.elements[table].slot().is_none());
        let mut found = tables
            .filter_map(|&table| Some((table, matching.graph.elements[table].property(property)?)));
        let Some((table, property)) = found.next() else { return Ok(none) };
        let mut needs = matching.columns_needed();
        needs.retain(|&table, _| matching.graph.elements[table].slot().is_none());
        let indexer =
            crate::store::Indexer::open(&matching.graph, needs, &self.snapshot, self.session)
                .await?;
        let all = indexer.values(table, property.expr.clone(), data_type.clone()).await?;
        let count =
            count.clamp(1, MOST_KEYS[usize::from(!matching.is_key_value(name))]).min(all.count());
        let rows = UInt32Array::from_iter_values(
            (0..count).map(|row| ((2 * row + 1) * all.count() / (2 * count)) as u32),
        );
        caught(|| {
            Ok(datafusion::arrow::compute::cast(
                &take(all.with_rows(rows.values()), &rows, None)?,
                &data_type,
            )?)
        })
    }
}

/// Drops the conditions that have a subquery. Any other subquery is taken to give NULL.
fn without_subqueries(matching: &mut Match) -> Result<()> {
    matching.conditions.retain(|condition| !has_subquery(condition));
    matching
        .paths
        .iter_mut()
        .for_each(|path| path.checks.retain(|(check, _)| !has_subquery(check)));
    let null = |part: Expr| match (&part, subquery_of(&part)) {
        (_, None) => Ok(Transformed::no(part)),
        (Expr::ScalarSubquery(_), _) => {
            Ok(Transformed::yes(lit(ScalarValue::try_from(part.get_type(&DFSchema::empty())?)?)))
        }
        _ => Ok(Transformed::yes(lit(ScalarValue::Boolean(None)))),
    };
    for expr in matching.exprs_mut() {
        *expr = std::mem::take(expr).transform_down(null).data()?;
    }
    Ok(())
}
