//! Finds the tables of a subquery inside `graph_table('...')`.
//!
//! DataFusion looks a statement's tables up before it plans, and does not see those in a string. Of
//! all that runs while it plans, only a table function is given the session.

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast::{self as sql, TableFactor};
use futures::FutureExt;

use crate::graph::find_table;
use crate::graph::names::qualified;

pub(crate) const TABLE_FUNCTION: &str = "relgo table";

/// Marks a table as one inside a pattern.
pub(super) fn mark(table: &mut TableFactor) {
    if let TableFactor::Table { args: None, with_hints, .. } = table {
        with_hints.push(marker());
    }
}

fn marker() -> sql::Expr {
    sql::Expr::Identifier(TABLE_FUNCTION.into())
}

pub(super) fn plan(
    mut relation: TableFactor,
    context: &mut dyn RelationPlannerContext,
) -> Result<RelationPlanning> {
    let TableFactor::Table { name, alias, with_hints, .. } = &mut relation else {
        return Ok(RelationPlanning::Original(Box::new(relation)));
    };
    if with_hints.pop_if(|hint| *hint == marker()).is_none() {
        return Ok(RelationPlanning::Original(Box::new(relation)));
    }
    let (name, alias) = (name.clone(), alias.clone());
    let planned = match context.plan(relation) {
        Ok(plan) => PlannedRelation::new(plan, None),
        Err(missing) => {
            let full = qualified(&name, context.context_provider().options())?;
            let parts = [full.catalog, full.schema, full.table].map(|part| lit(&*part)).to_vec();
            let source = context
                .context_provider()
                .get_table_function_source(TABLE_FUNCTION, parts)
                .map_err(|_| missing)?;
            PlannedRelation::new(
                LogicalPlanBuilder::scan(
                    context.object_name_to_table_reference(name)?,
                    source,
                    None,
                )?
                .build()?,
                alias,
            )
        }
    };
    Ok(RelationPlanning::Planned(Box::new(planned)))
}

/// The table with a given catalog, schema and name, if its schema can answer without waiting.
#[derive(Debug)]
pub(crate) struct TableByName;

impl TableFunctionImpl for TableByName {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let parts: Vec<Arc<str>> = args
            .exprs()
            .iter()
            .filter_map(|part| Some(part.as_literal()?.try_as_str()??.into()))
            .collect();
        let Ok([catalog, schema, table]) = <[_; 3]>::try_from(parts) else {
            return plan_err!("a table is named by three strings");
        };
        let name = ResolvedTableReference { catalog, schema, table };
        let found = find_table(&name, args.session()).now_or_never().transpose()?.flatten();
        found.ok_or_else(|| plan_datafusion_err!("table '{name}' not found"))
    }
}
