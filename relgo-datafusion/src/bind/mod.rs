//! From the syntax tree of a `GRAPH_TABLE` to a logical plan.
//!
//! [`variables`] decides what each name stands for, [`labels`] which tables each variable can be
//! in, [`terms`] what runs as a search, [`expression`] what each expression reads, and [`columns`]
//! what comes out: a projection, over any conditions that DataFusion must see, over a `Match`.
//! [`nested`] binds a pattern within a pattern the same way.

mod aggregates;
mod algorithm_tables;
mod algorithms;
mod columns;
mod elements;
mod enclosing;
mod expression;
mod functions;
mod labels;
mod nested;
mod subquery_tables;
mod terms;
mod variables;

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, ObjectName, TableAlias, TableFactor,
};
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Span};

pub(crate) use subquery_tables::{TABLE_FUNCTION, TableByName};

use crate::error::at;
use crate::graph::names::last_part;
use crate::logical::Match;
use crate::store::catalog::Graphs;
use crate::syntax::ast::{GraphTable, MATCHED_ELEMENTS, OutputColumn, PatternNotes};
use crate::syntax::{pattern, statement};
use enclosing::EnclosingVariable;

/// Plans `graph_table('...')`.
#[derive(Debug)]
pub(crate) struct GraphTablePlanner(pub Graphs);

/// The state of binding one `GRAPH_TABLE`.
struct Binder<'a> {
    context: &'a mut dyn RelationPlannerContext,
    matching: Match,
    scope: variables::PatternScope,
    notes: PatternNotes,
    enclosing: Vec<EnclosingVariable>,
    /// The conditions that stay above the match: those with an outer column, and most subqueries.
    above: Vec<datafusion::logical_expr::Expr>,
}

impl Binder<'_> {
    fn dialect(&self) -> Result<Box<dyn Dialect>> {
        statement::dialect(self.context.context_provider().options())
    }
}

impl RelationPlanner for GraphTablePlanner {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, args: Some(args), alias, .. } = &relation
            && let Some(table) =
                algorithm_tables::as_graph_table(name, &args.args, &self.0, context)?
        {
            crate::stack::widen_guards();
            let name = crate::graph::names::last_part(name).clone();
            let own = TableAlias { explicit: false, name, columns: Vec::new(), at: None };
            let plan = self.bind(table, Vec::new(), alias.clone().or(Some(own)), context)?;
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))));
        }
        let is_ours = |name: &ObjectName| matches!(&name.0[..], [one] if one.as_ident().is_some_and(|n| n.value.eq_ignore_ascii_case("graph_table") || n.value == MATCHED_ELEMENTS));
        let (name, arguments, alias) = match relation {
            TableFactor::Table { name, args: Some(args), alias, .. } if is_ours(&name) => {
                (name, args.args, alias)
            }
            TableFactor::Function { name, args, alias, .. } if is_ours(&name) => {
                (name, args, alias)
            }
            other => return subquery_tables::plan(other, context),
        };
        crate::stack::widen_guards();
        let (text, origin) = pattern_text(&arguments, last_part(&name).span)?;
        let mut table = pattern::parse(
            text,
            origin,
            &*statement::dialect(context.context_provider().options())?,
        )?;
        if last_part(&name).value == MATCHED_ELEMENTS {
            table.columns = vec![OutputColumn::ElementIds];
        }
        let enclosing = arguments.iter().filter_map(EnclosingVariable::from_argument).collect();
        let plan = self.bind(table, enclosing, alias, context)?;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))))
    }
}

/// The first argument, and where it starts. Others name tables for DataFusion to look up, or enclosing variables.
fn pattern_text(arguments: &[FunctionArg], span: Span) -> Result<(&str, Location)> {
    let expr = |argument| {
        if let &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) = argument {
            Some(expr)
        } else {
            None
        }
    };
    let mentions = arguments.iter().skip(1).all(|argument| {
        matches!(expr(argument), Some(sql::Expr::Subquery(_)))
            || EnclosingVariable::from_argument(argument).is_some()
    });
    if let Some(sql::Expr::Value(value)) = arguments.first().and_then(expr).filter(|_| mentions) {
        let after = |quote: usize| {
            Location::new(value.span.start.line.max(1), value.span.start.column + quote as u64)
        };
        match &value.value {
            sql::Value::SingleQuotedString(text) | sql::Value::EscapedStringLiteral(text) => {
                return Ok((text, after(1)));
            }
            sql::Value::DollarQuotedString(text) => {
                return Ok((&text.value, after(2 + text.tag.as_ref().map_or(0, String::len))));
            }
            _ => {}
        }
    }
    Err(at(
        span,
        "GRAPH_TABLE takes a pattern",
        " Write GRAPH_TABLE (g MATCH ...) through pgq(), or graph_table('g MATCH ...') anywhere.",
    ))
}

impl GraphTablePlanner {
    fn bind(
        &self,
        table: GraphTable,
        enclosing: Vec<EnclosingVariable>,
        alias: Option<TableAlias>,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<LogicalPlan> {
        let options = context.context_provider().options();
        let graph = self.0.find(&table.graph, options)?.under(options)?;
        let GraphTable { mut pattern, optional, row_per, row_per_path, columns, notes, .. } = table;
        let (matching, (scope, above)) = (Match::new(&self.0, &graph), Default::default());
        let mut binder = Binder { context, matching, scope, notes, enclosing, above };
        binder.scope.unnests_only_path = !row_per.is_empty() && row_per_path.is_none();
        binder.scope.unlisted = binder.add_enclosing_terms(&mut pattern);
        let layouts = binder.declare(&pattern)?;
        labels::narrow(&mut binder.matching, &layouts);
        binder.add_terms(pattern, &layouts)?;
        binder.equate_with_enclosing()?;
        let outermost = binder.scope.paths.len();
        optional.into_iter().try_for_each(|pattern| binder.add_optional(pattern))?;
        binder.add_unnest(&row_per, row_per_path.as_ref(), outermost)?;
        binder.output(columns, alias)
    }
}

/// Whether `name`, which DataFusion has found in a statement, is one of RelGo's table functions.
pub(crate) fn is_graph_table(name: &datafusion::common::TableReference) -> bool {
    name.schema().is_none() && name.table().eq_ignore_ascii_case("graph_table")
}
