//! Runs `DELETE` and `UPDATE` on a memory table or a versioned one, whatever their conditions.
//!
//! DataFusion hands a table the filters that it finds in the optimized plan, and overlooks the joins and
//! the empty relations that a `WHERE` can become. It also changes the table while it plans, even for
//! `EXPLAIN`, one partition after another.
//!
//! Here the statement becomes an ordinary query for the numbers of the rows to change, and their new values.
//! That query is the input of an `INSERT` into a [`Changes`] table, which any query planner can plan.

mod exec;
mod in_files;
mod in_memory;
mod numbered;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, interleave};
use datafusion::arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, TableReference, not_impl_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableScan, TableType, WriteOp,
};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;

use self::exec::ChangeRowsExec;
use self::numbered::{NumberedRows, ROW_NUMBER};
use super::whole_condition::{refuse_limit, verb};
use crate::logical::change_of;
use crate::store::versioned::VersionedTable;

/// It runs before DataFusion's rules, while the statement has the shape in which it was written.
#[derive(Debug)]
pub(crate) struct ChangeRowsRule;

impl OptimizerRule for ChangeRowsRule {
    fn name(&self) -> &str {
        "change_memory_rows"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !plan.exists(|node| Ok(change_of(node).is_some()))? {
            return Ok(Transformed::no(plan));
        }
        plan.transform_down(|node| {
            let Some(statement) = change_of(&node) else { return Ok(Transformed::no(node)) };
            refuse_limit(statement)?;
            match source_as_provider(&statement.target) {
                Ok(table) if table.is::<MemTable>() || table.is::<VersionedTable>() => {
                    as_insert(statement, table).map(Transformed::yes)
                }
                _ => Ok(Transformed::no(node)),
            }
        })
    }
}

fn as_insert(statement: &DmlStatement, table: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    let (mut outputs, mut assigned, mut rows) = (Vec::new(), Vec::new(), &*statement.input);
    if let (WriteOp::Update, LogicalPlan::Projection(projection)) = (&statement.op, rows) {
        rows = &projection.input;
        for (position, (value, field)) in
            projection.expr.iter().zip(table.schema().fields()).enumerate()
        {
            let value = value.clone().unalias();
            if value.try_as_col().is_none_or(|column| column.name != *field.name()) {
                outputs.push(value.alias(format!("new {}", field.name())));
                assigned.push(position);
            }
        }
    }
    let rows = with_row_numbers(rows, statement, &table)?;
    outputs.push(row_number_of(&rows)?);
    let input = LogicalPlanBuilder::from(rows).project(outputs)?.build()?;
    let changes = Changes {
        name: statement.table_name.to_string(),
        table,
        assigned: (statement.op == WriteOp::Update).then_some(assigned),
        schema: Arc::clone(input.schema().inner()),
    };
    let name = TableReference::bare(format!("{} on {}", verb(statement), statement.table_name));
    let (target, insert) =
        (provider_as_source(Arc::new(changes)), WriteOp::Insert(InsertOp::Append));
    Ok(LogicalPlan::Dml(DmlStatement::new(name, target, insert, Arc::new(input))))
}

fn row_number_of(plan: &LogicalPlan) -> Result<Expr> {
    Ok(Expr::Column(Column::from(plan.schema().qualified_field_with_unqualified_name(ROW_NUMBER)?)))
}

/// `plan`, which picks rows of `table`, with their numbers as one more column. Joins and projections
/// come from a host's analyzer rules.
fn with_row_numbers(
    plan: &LogicalPlan,
    statement: &DmlStatement,
    table: &Arc<dyn TableProvider>,
) -> Result<LogicalPlan> {
    let is_target = |scan: &TableScan| {
        source_as_provider(&scan.source).is_ok_and(|scanned| Arc::ptr_eq(&scanned, table))
            && scan.filters.is_empty()
    };
    match plan {
        LogicalPlan::TableScan(scan) if is_target(scan) => {
            let numbered = provider_as_source(Arc::new(NumberedRows::new(Arc::clone(table))));
            LogicalPlanBuilder::scan(scan.table_name.clone(), numbered, None)?.build()
        }
        LogicalPlan::Projection(projection) => {
            let input = with_row_numbers(&projection.input, statement, table)?;
            let exprs = projection.expr.iter().cloned().chain([row_number_of(&input)?]).collect();
            Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
        }
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Join(_) => {
            let mut inputs: Vec<_> = plan.inputs().into_iter().cloned().collect();
            inputs[0] = with_row_numbers(&inputs[0], statement, table)?;
            plan.with_new_exprs(plan.expressions(), inputs)
        }
        other => not_impl_err!(
            "{} cannot tell which rows of \"{}\" come out of {}. Nothing was changed",
            verb(statement),
            statement.table_name,
            other.display()
        ),
    }
}

/// Each row that is inserted into it changes one row of a table. Its last column is that row's number.
#[derive(Clone, Debug)]
struct Changes {
    name: String,
    table: Arc<dyn TableProvider>,
    /// For an `UPDATE`, the positions in the table of its other columns. `None` for a `DELETE`.
    assigned: Option<Vec<usize>>,
    schema: SchemaRef,
}

/// A row of a table's batch or file, with the batch and the row of the changes that are about it.
type Change = (usize, (usize, usize));

/// The changes in `found` for each of a table's batches or files, in the order of their rows. No row has two.
fn by_piece(found: &[RecordBatch], pieces: usize) -> Vec<Vec<Change>> {
    let mut all: Vec<Vec<Change>> = vec![Vec::new(); pieces];
    for (source, batch) in found.iter().enumerate() {
        let numbers = batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>();
        for (row, &number) in numbers.values().iter().enumerate() {
            all[(number >> 32) as usize].push((number as u32 as usize, (source, row)));
        }
    }
    for changes in &mut all {
        changes.sort_unstable();
        changes.dedup_by_key(|change| change.0);
    }
    all
}

impl Changes {
    /// The batch `old`, with `changes` made.
    fn changed(
        &self,
        old: &RecordBatch,
        changes: &[Change],
        found: &[RecordBatch],
    ) -> Result<RecordBatch> {
        let Some(assigned) = &self.assigned else {
            let mut stays = vec![true; old.num_rows()];
            changes.iter().for_each(|&(row, _)| stays[row] = false);
            return Ok(filter_record_batch(old, &BooleanArray::from(stays))?);
        };
        let mut sources: Vec<_> = changes.iter().map(|&(_, (source, _))| source).collect();
        sources.sort_unstable();
        sources.dedup();
        let mut places: Vec<_> = (0..old.num_rows()).map(|row| (sources.len(), row)).collect();
        for &(row, (source, new_row)) in changes {
            places[row] = (sources.partition_point(|&earlier| earlier < source), new_row);
        }
        let mut columns: Vec<ArrayRef> = old.columns().to_vec();
        for (output, &column) in assigned.iter().enumerate() {
            let new = sources.iter().map(|&source| found[source].column(output));
            let arrays: Vec<&dyn Array> =
                new.chain([old.column(column)]).map(AsRef::as_ref).collect();
            columns[column] = interleave(&arrays, &places)?;
        }
        Ok(RecordBatch::try_new(self.table.schema(), columns)?)
    }
}

#[async_trait]
impl TableProvider for Changes {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        not_impl_err!("the changes to \"{}\" cannot be read", self.name)
    }

    async fn insert_into(
        &self,
        _session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        _operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(ChangeRowsExec::new(self.clone(), input)))
    }
}
