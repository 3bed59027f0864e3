//! States a dependent join as outer rows that are computed once and joined to the unnested subquery.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{JoinType, Result};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{Expr, ExprSchemable, FetchType, LogicalPlan, SkipType, lit};

use super::push::{Decorrelated, Decorrelator, joined, slot_scan};
use super::{DependentJoinTable, columns_of, filtered, only_row, projected};
use crate::graph::SlotId;
use crate::logical::{DependentKind, SharedRows, SlotPart, SlotTable, column, unqualified};

/// The rows of `table` that pass `filters`, with the columns at the positions `outputs`.
pub(crate) fn shared_rows(
    table: &DependentJoinTable,
    outputs: &[usize],
    filters: &[Expr],
) -> Result<SharedRows> {
    let ([outer, subquery], dependence) = (table.plans(), &table.join.dependence);
    let (schema, slot, outer_columns) = (table.schema(), SlotId::unique(), columns_of(outer));
    let name = |position: usize| schema.field(position).name();
    let mut carried: BTreeSet<usize> = outputs.iter().copied().collect();
    for read in filters.iter().flat_map(Expr::column_refs) {
        carried.insert(schema.index_of(&read.name)?);
    }
    carried.retain(|&position| position < outer_columns.len());

    let keys = dependence.keys.iter().zip(&dependence.parameters).enumerate();
    let mut keys: Vec<_> = keys
        .map(|(position, (key, parameter))| {
            key.clone().alias(format!("{}@{position}", parameter.name))
        })
        .collect();
    // A subquery that reads nothing of the outer rows has a domain of one row.
    keys.extend(keys.is_empty().then(|| lit(0_i32).alias("constant")));
    let key_positions: Vec<_> = (carried.len()..carried.len() + keys.len()).collect();
    let values =
        carried.iter().map(|&position| outer_columns[position].clone().alias(name(position)));
    let source = projected(outer.clone(), values.chain(keys))?;

    let fields = source.schema().fields();
    let rows = SlotTable {
        slot,
        part: SlotPart::Rows,
        schema: numbered(fields.iter().map(|f| Field::clone(f))),
    };
    let rows = slot_scan("outer rows".to_string(), rows)?;
    let domain =
        numbered(fields[carried.len()..].iter().map(|f| Field::clone(f).with_nullable(true)));
    let mut decorrelator = Decorrelator::new(slot, domain, &dependence.parameters);
    let (answers, results) = answers(&mut decorrelator, subquery, dependence.kind)?;

    let join_type =
        if dependence.kind == DependentKind::Inner { JoinType::Inner } else { JoinType::Left };
    let mut row_columns = columns_of(&rows);
    let on = row_columns.pop().into_iter().zip(answers.number).collect();
    let body = joined(rows, answers.plan, join_type, on)?;
    let mut named: Vec<_> = row_columns.into_iter().take(carried.len()).collect();
    for (result, field) in results.into_iter().zip(&schema.fields()[outer_columns.len()..]) {
        named.push(result.cast_to(field.data_type(), body.schema())?.alias(field.name()));
    }
    let filters = filters.iter().cloned().map(unqualified).collect::<Result<_>>()?;
    let body = filtered(projected(body, named.into_iter().map(without_qualifier))?, filters)?;
    let body = projected(body, outputs.iter().map(|&position| column(name(position))))?;
    Ok(SharedRows { slot, source, keys: key_positions, body })
}

fn without_qualifier(expr: Expr) -> Expr {
    match expr.try_as_col().map(|column| column.name.clone()) {
        Some(name) => expr.alias(name),
        None => expr,
    }
}

/// `fields`, and then the number of a domain row.
fn numbered(fields: impl Iterator<Item = Field>) -> SchemaRef {
    let number = Field::new("number", DataType::UInt32, false);
    Arc::new(Schema::new(fields.chain([number]).collect::<Vec<_>>()))
}

/// The rows that the outer rows are joined to, and the results as expressions above that join.
fn answers(
    decorrelator: &mut Decorrelator,
    subquery: &LogicalPlan,
    kind: DependentKind,
) -> Result<(Decorrelated, Vec<Expr>)> {
    let subquery = if kind == DependentKind::Exists { without_limit(subquery) } else { subquery };
    let rows = decorrelator.push(subquery, Vec::new())?;
    let (rows, _) = decorrelator.with_number(rows)?;
    match kind {
        DependentKind::Exists => {
            let (found, number) = decorrelator.group(rows, Vec::new(), Vec::new())?;
            Ok((found, vec![number.is_not_null()]))
        }
        DependentKind::Scalar if !has_one_row_at_most(subquery) => {
            let firsts = rows.columns.iter().map(|value| first_value(value.clone(), Vec::new()));
            let calls = firsts.chain([count(lit(1_i64))]).collect();
            let (counted, _) = decorrelator.group(rows, Vec::new(), calls)?;
            let value = only_row().call(counted.columns.clone());
            Ok((counted, vec![value]))
        }
        _ => {
            let results = rows.columns.clone();
            Ok((rows, results))
        }
    }
}

/// A plan that is empty exactly if `plan` is.
fn without_limit(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Limit(limit)
            if matches!(limit.get_skip_type(), Ok(SkipType::Literal(0)))
                && matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(1..)))) =>
        {
            &limit.input
        }
        _ => plan,
    }
}

fn has_one_row_at_most(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Filter, Limit, Projection, Sort, SubqueryAlias};
    match plan {
        Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        Limit(limit) if matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(0 | 1)))) => {
            true
        }
        Projection(_) | SubqueryAlias(_) | Filter(_) | Sort(_) | Limit(_) => {
            plan.inputs().into_iter().all(has_one_row_at_most)
        }
        _ => false,
    }
}
