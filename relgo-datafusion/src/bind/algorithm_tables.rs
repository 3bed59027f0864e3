//! Writes DuckPGQ's table functions, such as `pagerank(graph, vertex_label, edge_label)`, as a `GRAPH_TABLE`.

use datafusion::common::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, Ident, ObjectName,
};

use crate::error::at;
use crate::graph::names::{find, last_part};
use crate::store::catalog::Graphs;
use crate::syntax::ast::{GraphTable, OutputColumn};
use crate::syntax::{pattern, statement};

/// Each function's name, its algorithm, how its edge term ends, and the name of its value.
const FUNCTIONS: [[&str; 4]; 3] = [
    ["pagerank", "pagerank", "->", "pagerank"],
    ["weakly_connected_component", "component", "->", "componentid"],
    ["local_clustering_coefficient", "clustering", "-", "local_clustering_coefficient"],
];

/// The name that `argument` is, or that it holds as a string.
fn name_in(argument: &FunctionArg) -> Option<ObjectName> {
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument else { return None };
    Some(ObjectName::from(match expr {
        sql::Expr::Identifier(name) => vec![name.clone()],
        sql::Expr::CompoundIdentifier(parts) => parts.clone(),
        sql::Expr::Value(text) => {
            vec![Ident::with_span(text.span, text.value.clone().into_string()?)]
        }
        _ => return None,
    }))
}

/// Whether the host has a table function `name`.
fn is_hosts(name: &str, arguments: &[FunctionArg], context: &dyn RelationPlannerContext) -> bool {
    let values: Vec<Expr> = arguments.iter().map(|argument| lit(argument.to_string())).collect();
    let found = context.context_provider().get_table_function_source(name, values);
    !found.is_err_and(|error| {
        error.to_string().contains(&format!("table function '{name}' not found"))
    })
}

/// What the table function `name` stands for, if it is one of these.
pub(super) fn as_graph_table(
    name: &ObjectName,
    arguments: &[FunctionArg],
    graphs: &Graphs,
    context: &dyn RelationPlannerContext,
) -> Result<Option<GraphTable>> {
    let [called] = &name.0[..] else { return Ok(None) };
    let is_called = |function: &[&str; 4]| {
        called.as_ident().is_some_and(|called| called.value.eq_ignore_ascii_case(function[0]))
    };
    let found = FUNCTIONS
        .into_iter()
        .find(is_called)
        .filter(|function| !is_hosts(function[0], arguments, context));
    let Some([function, algorithm, arrow, value]) = found else { return Ok(None) };
    let (span, options) = (last_part(name).span, context.context_provider().options());
    let names: Option<Vec<_>> = arguments.iter().map(name_in).collect();
    let Some([graph, vertex, edge]) = names.as_deref() else {
        return Err(at(
            span,
            format!("{function} takes the names of a graph, a vertex label and an edge label"),
            "",
        ));
    };
    let (defined, dialect) = (graphs.find(graph, options)?, statement::dialect(options)?);
    let quote = if dialect.is_delimited_identifier_start('"') { '"' } else { '`' };
    let label = |written: &ObjectName, is_edge: bool| {
        let tables = defined.elements.iter().filter(|element| element.is_edge() == is_edge);
        let known = tables.flat_map(|element| &element.labels).map(|label| label.name.as_str());
        let what = if is_edge { "edge label" } else { "vertex label" };
        let place = || format!("graph \"{}\"", defined.name.table);
        find(last_part(written), what, place, known).map(|label| Ident::with_quote(quote, label))
    };
    let (vertex, edge) = (label(vertex, false)?, label(edge, true)?);
    let over = format!("(IS {vertex})-[IS {edge}]{arrow}(IS {vertex})");
    let text = format!("g MATCH (v IS {vertex}) COLUMNS ({algorithm}(v) OVER ({over}) AS {value})");
    let mut table = pattern::parse(&text, span.start, &*dialect)?;
    table.graph = graph.clone();
    table.columns.insert(0, OutputColumn::KeyOf(Ident::with_span(span, "v")));
    Ok(Some(table))
}
