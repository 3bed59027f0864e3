//! Exports a query as Substrait, with each match as plain joins.

mod dependent_joins;

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::functions::expr_fn::{concat, replace};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    EmptyRelation, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TableScan, cast, lit,
};
use datafusion::prelude::DataFrame;
use datafusion_substrait::logical_plan::producer::to_substrait_plan;
use datafusion_substrait::substrait::proto::Plan;

use crate::logical::{LogicalMatch, element_id};
use crate::optimizer::rules::MatchTable;
use crate::optimizer::unnest::DependentJoinTable;
use crate::planner::Planner;
use crate::planner::joins::{Obstacle, obstacle};
use crate::settings::Strategy;
use dependent_joins::Domains;

/// The query as a standard Substrait plan, which an engine without RelGo can run.
///
/// Each match becomes joins of the graph's tables, in the order that the optimizer chose. Finding that
/// order reads the tables and builds the index. A pattern that joins cannot express is refused by name.
pub async fn to_substrait(frame: DataFrame) -> Result<Box<Plan>> {
    crate::stack::polled_with_room(export(frame)).await
}

async fn export(frame: DataFrame) -> Result<Box<Plan>> {
    let (state, mut plan) = frame.into_parts();
    let mut domains = Domains::default();
    // A view among a graph's tables may have a match of its own.
    loop {
        plan = state.optimize(&plan)?;
        let mut scans = Vec::new();
        plan.apply_with_subqueries(|node| match node {
            LogicalPlan::TableScan(scan)
                if MatchTable::of(scan).is_some() || DependentJoinTable::of(scan).is_some() =>
            {
                scans.push(scan.clone());
                Ok(TreeNodeRecursion::Continue)
            }
            _ if LogicalMatch::of(node).is_some() => {
                plan_err!("a GRAPH_TABLE has parameters. Give them values before the export")
            }
            _ => Ok(TreeNodeRecursion::Continue),
        })?;
        if scans.is_empty() {
            return to_substrait_plan(&with_standard_functions(plan)?, &state);
        }
        for scan in scans {
            let joins = match DependentJoinTable::of(&scan) {
                Some(table) => domains.restate(&scan, table)?,
                None => Box::pin(as_joins(&scan, &domains, &state)).await?,
            };
            let swap = |node: LogicalPlan| match &node {
                LogicalPlan::TableScan(candidate) if *candidate == scan => {
                    Ok(Transformed::yes(joins.clone()))
                }
                _ => Ok(Transformed::no(node)),
            };
            plan = plan.transform_up_with_subqueries(swap).data()?;
        }
    }
}

/// A plan with the columns and the rows of `scan`, which is a match.
async fn as_joins(
    scan: &TableScan,
    domains: &Domains,
    state: &SessionState,
) -> Result<LogicalPlan> {
    let table = MatchTable::of(scan).expect("only matches are replaced");
    let mut matching = table.with(scan.projection.as_ref(), &scan.filters, None)?;
    let refuse =
        |what: &str| not_impl_err!("{what} cannot be exported as Substrait, which has only joins");
    matching.check_graph()?;
    let (planner, schema) = (Planner::new(state, &matching.catalog), &scan.projected_schema);
    planner.prepare(&mut matching).await?;
    let has_input = domains.attach(&mut matching)?;
    let mut parts = Vec::new();
    if !matching.cannot_match() {
        let indexer = planner.indexer(&matching).await?;
        match obstacle(&matching, &indexer) {
            Some(Obstacle::Refused(what)) => return refuse(what),
            Some(Obstacle::Internal) => {
                return refuse("matchnum, or the id of an element with no key,");
            }
            None => {}
        }
        // Ordering the joins of an input would run the outer query.
        let guide = (planner.settings.strategy == Strategy::Converged && !has_input)
            .then_some(Strategy::Converged);
        parts = planner.logical_joins(&matching, &indexer, guide).await?;
    }
    let mut parts = parts.into_iter().map(|joins| joins.plan);
    let Some(first) = parts.next() else {
        return Ok(LogicalPlan::EmptyRelation(EmptyRelation {
            produce_one_row: false,
            schema: Arc::clone(schema),
        }));
    };
    let all = parts.try_fold(LogicalPlanBuilder::from(first), LogicalPlanBuilder::union)?;
    with_names_of(all.build()?, schema)
}

/// `plan`, with the qualifiers and names of `schema` for its columns.
fn with_names_of(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let named = plan.schema().columns().into_iter().zip(schema.iter());
    let named: Vec<_> = named
        .map(|(column, (qualifier, field)): (Column, _)| {
            Expr::Column(column).alias_qualified(qualifier.cloned(), field.name())
        })
        .collect();
    LogicalPlanBuilder::from(plan).project(named)?.build()
}

/// Spells element ids out, since no other engine has RelGo's function for them.
fn with_standard_functions(plan: LogicalPlan) -> Result<LogicalPlan> {
    let ours = element_id::function();
    let in_node = |node: LogicalPlan| {
        let (names, mut schema) = (NamePreserver::new(&node), DFSchema::empty());
        node.inputs().iter().for_each(|input| schema.merge(input.schema()));
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            let spelled = expr.transform_up(|part| match &part {
                Expr::ScalarFunction(call) if *call.func == ours => {
                    spell(&call.args, &schema).map(Transformed::yes)
                }
                _ => Ok(Transformed::no(part)),
            });
            Ok(spelled?.update_data(|expr| name.restore(expr)))
        })
    };
    plan.transform_up_with_subqueries(in_node).data()
}

/// `alias:key,key`, as `element_ids` writes it.
fn spell(parts: &[Expr], schema: &DFSchema) -> Result<Expr> {
    let mut pieces = Vec::new();
    for (index, part) in parts.iter().enumerate() {
        let data_type = part.get_type(schema)?;
        if data_type.is_binary() || data_type.is_nested() {
            return not_impl_err!(
                "the identity of an element with a {data_type} key cannot be exported as Substrait"
            );
        }
        let special = element_id::ESCAPED.iter().filter(|_| !data_type.is_integer());
        let escape =
            |text, mark: &char| replace(text, lit(mark.to_string()), lit(format!("\\{mark}")));
        let text = special.fold(cast(part.clone(), DataType::Utf8), escape);
        pieces.extend((index > 0).then(|| lit(if index == 1 { ":" } else { "," })));
        pieces.push(
            datafusion::logical_expr::when(part.clone().is_null(), lit("\\N")).otherwise(text)?,
        );
    }
    Ok(concat(pieces))
}
