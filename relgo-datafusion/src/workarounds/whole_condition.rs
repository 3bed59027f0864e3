//! Sees to it that a table provider gets the whole condition of a `DELETE` or an `UPDATE`, or is not called.
//!
//! DataFusion hands it the filters that it finds in the optimized plan. It passes over all else, so a
//! condition that has become a join or an empty relation changes every row.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result, not_impl_err};
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, TableScan, WriteOp, lit,
};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::logical::change_of;

pub(super) fn verb(statement: &DmlStatement) -> &'static str {
    if statement.op == WriteOp::Update { "UPDATE" } else { "DELETE" }
}

pub(super) fn refuse_limit(statement: &DmlStatement) -> Result<()> {
    match &*statement.input {
        LogicalPlan::Limit(_) => not_impl_err!(
            "{} cannot have a LIMIT. Nothing was changed. Choose the rows in a subquery: WHERE id IN (SELECT id ... LIMIT n)",
            verb(statement)
        ),
        _ => Ok(()),
    }
}

/// It runs after DataFusion's rules.
#[derive(Debug)]
pub(crate) struct KeepWholeConditionRule;

impl OptimizerRule for KeepWholeConditionRule {
    fn name(&self) -> &str {
        "keep_whole_condition"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match plan.exists(|node| Ok(change_of(node).is_some()))? {
            true => with_whole_conditions(plan).map(Transformed::yes),
            false => Ok(Transformed::no(plan)),
        }
    }
}

/// `plan`, in which each `DELETE` and `UPDATE` has a shape that DataFusion reads rightly.
pub(crate) fn with_whole_conditions(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_down(|node| match change_of(&node) {
        Some(statement) => restated(statement).map(Transformed::yes),
        None => Ok(Transformed::no(node)),
    })
    .data()
}

fn restated(statement: &DmlStatement) -> Result<LogicalPlan> {
    refuse_limit(statement)?;
    if matches!(&*statement.input, LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row) {
        return LogicalPlanBuilder::empty(true).project([lit(0_u64).alias("count")])?.build();
    }
    let Some(Picked { scan, conditions, columns }) = Picked::of(&statement.input, statement)?
    else {
        return not_impl_err!(
            "this {0} cannot be handed to table \"{1}\" whole: it depends on more than that table's own columns. Nothing was changed. Only on a memory table or a table of a database can {0} have a subquery or a GRAPH_TABLE",
            verb(statement),
            statement.table_name
        );
    };
    let mut input =
        LogicalPlanBuilder::scan(scan.table_name.clone(), Arc::clone(&scan.source), None)?;
    if let Some(condition) = conditions.into_iter().reduce(Expr::and) {
        input = input.filter(condition)?;
    }
    if statement.op == WriteOp::Update {
        let names = statement.input.schema().fields().iter().map(|field| field.name());
        input =
            input.project(columns.into_iter().zip(names).map(|(value, name)| value.alias(name)))?;
    }
    Ok(LogicalPlan::Dml(DmlStatement { input: Arc::new(input.build()?), ..statement.clone() }))
}

/// Rows of one scan that pass conditions. All expressions read the scan's own columns.
struct Picked<'a> {
    scan: &'a TableScan,
    conditions: Vec<Expr>,
    columns: Vec<Expr>,
}

impl<'a> Picked<'a> {
    fn of(plan: &'a LogicalPlan, statement: &DmlStatement) -> Result<Option<Self>> {
        let input = match plan {
            LogicalPlan::TableScan(scan)
                if scan.fetch.is_none() && scan.table_name == statement.table_name =>
            {
                let columns =
                    scan.projected_schema.columns().into_iter().map(Expr::Column).collect();
                return Ok(Some(Self { scan, conditions: scan.filters.clone(), columns }));
            }
            _ if plan.expressions().iter().any(has_subquery) => return Ok(None),
            LogicalPlan::Filter(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                plan.inputs()[0]
            }
            _ => return Ok(None),
        };
        let Some(mut picked) = Self::of(input, statement)? else { return Ok(None) };
        let exprs = plan.expressions().into_iter().map(|expr| picked.inlined(expr, input.schema()));
        let exprs = exprs.collect::<Result<Vec<_>>>()?;
        match plan {
            LogicalPlan::Filter(_) => {
                let new: Vec<_> =
                    exprs.into_iter().filter(|expr| !picked.conditions.contains(expr)).collect();
                picked.conditions.extend(new);
            }
            LogicalPlan::Projection(_) => picked.columns = exprs,
            _ => {}
        }
        Ok(Some(picked))
    }

    /// `expr`, which reads `schema`, over the scan's columns.
    fn inlined(&self, expr: Expr, schema: &DFSchema) -> Result<Expr> {
        let value_of = |column: &Column| {
            schema.index_of_column(column).map(|index| self.columns[index].clone())
        };
        expr.transform_up(|part| match part {
            Expr::Column(column) => value_of(&column).map(Transformed::yes),
            Expr::Alias(alias) => Ok(Transformed::yes(*alias.expr)),
            other => Ok(Transformed::no(other)),
        })
        .data()
    }
}

fn has_subquery(expr: &Expr) -> bool {
    expr.exists(|part| Ok(crate::logical::subquery_of(part).is_some())).unwrap_or(true)
}
