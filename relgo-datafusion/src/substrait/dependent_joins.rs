//! States a dependent join with standard operators, which read its outer rows as often as they need them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::datasource::{ViewTable, source_as_provider};
use datafusion::functions_window::expr_fn::dense_rank;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, TableScan, cast,
};

use super::with_names_of;
use crate::graph::{Graph, SlotId};
use crate::logical::{Match, SlotPart, SlotTable};
use crate::optimizer::unnest::{DependentJoinTable, only_row, shared_rows};

/// The domain of each dependent join that has been restated.
#[derive(Default)]
pub(super) struct Domains(Vec<(SlotId, LogicalPlan)>);

fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

impl Domains {
    /// A plan with the columns and the rows of `scan`, which reads `table`.
    pub fn restate(&mut self, scan: &TableScan, table: &DependentJoinTable) -> Result<LogicalPlan> {
        let all = || (0..scan.source.schema().fields().len()).collect();
        let shared =
            shared_rows(table, &scan.projection.clone().unwrap_or_else(all), &scan.filters)?;
        let columns = columns_of(&shared.source);
        let keys: Vec<_> = shared.keys.iter().map(|&key| columns[key].clone()).collect();

        // Equal keys have equal ranks, so every reading of the outer rows numbers them alike.
        let order = keys.iter().map(|key| key.clone().sort(true, true)).collect();
        let rank = dense_rank().order_by(order).build()?.alias("#rank");
        let number = cast(crate::logical::column("#rank"), DataType::UInt32).alias("#number");
        let ranked = LogicalPlanBuilder::from(shared.source).window([rank])?;
        let rows = ranked.clone().project(columns.into_iter().chain([number.clone()]))?.build()?;
        let domain = ranked.project(keys.into_iter().chain([number]))?.distinct()?.build()?;

        let body = shared.body.transform_up_with_subqueries(|node| {
            refuse_row_checks(&node)?;
            let LogicalPlan::TableScan(scan) = &node else { return Ok(Transformed::no(node)) };
            let provider = source_as_provider(&scan.source)?;
            let part = match provider.downcast_ref::<SlotTable>() {
                Some(table) if table.slot != shared.slot => return Ok(Transformed::no(node)),
                Some(SlotTable { part: SlotPart::Rows, .. }) => &rows,
                Some(SlotTable { part: SlotPart::Domain, .. }) => &domain,
                None => return Ok(Transformed::no(node)),
            };
            with_names_of(part.clone(), &scan.projected_schema).map(Transformed::yes)
        });
        let body = body.data()?;
        self.0.push((shared.slot, domain));
        with_names_of(body, &scan.projected_schema)
    }

    /// Gives each input of `matching` its domain, as a view. Returns whether it has an input.
    pub fn attach(&self, matching: &mut Match) -> Result<bool> {
        let mut graph = Graph::clone(&matching.graph);
        for (slot, domain) in &self.0 {
            let input = matching.graph.elements.iter().find(|input| input.slot() == Some(*slot));
            let Some(input) = input else { continue };
            let names = DFSchema::try_from(Schema::clone(&input.schema))?;
            let view = ViewTable::new(with_names_of(domain.clone(), &names)?, None);
            graph.inputs.push((*slot, Arc::new(view)));
        }
        let has_input = !graph.inputs.is_empty();
        if has_input {
            matching.graph = Arc::new(graph);
        }
        Ok(has_input)
    }
}

/// No standard function fails a query for a second row.
fn refuse_row_checks(node: &LogicalPlan) -> Result<()> {
    let check = only_row();
    let is_check =
        |part: &Expr| Ok(matches!(part, Expr::ScalarFunction(call) if *call.func == check));
    for expr in node.expressions() {
        if expr.exists(is_check)? {
            return not_impl_err!(
                "a correlated subquery that may give several rows cannot be exported as Substrait. Use an aggregate, or LIMIT 1"
            );
        }
    }
    Ok(())
}
