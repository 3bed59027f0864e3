//! Binds aggregates: along a path where they name a variable under a quantifier, and otherwise over matches.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident,
    Visit, Visitor,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::elements::text;
use super::expression::{Place, Resolver, resolved};
use super::{Binder, pattern_text};
use crate::error::at;
use crate::graph::names::last_part;
use crate::graph::types::type_of;
use crate::logical::{Facet, ValueKind};
use crate::syntax::ast::{COUNT_PATTERN, EXISTS_PATTERN};
use crate::syntax::mentions::mentions;

/// Makes a call of the standard's `listagg` one of `string_agg`.
fn respell_listagg(call: &mut sql::Function) {
    let FunctionArguments::List(list) = &mut call.args else { return };
    call.name = vec![Ident::with_span(last_part(&call.name).span, "string_agg")].into();
    if let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(item))) = list.args.first_mut() {
        let (kind, expr, data_type) =
            (sql::CastKind::Cast, Box::new(item.clone()), sql::DataType::Text);
        *item = sql::Expr::Cast { kind, expr, data_type, array: false, format: None };
    }
    if list.args.len() == 1 {
        list.args.push(FunctionArg::Unnamed(FunctionArgExpr::Expr(text(""))));
    }
    if !call.within_group.is_empty() {
        list.clauses.push(FunctionArgumentClause::OrderBy(std::mem::take(&mut call.within_group)));
    }
}

/// Looks for a variable under a quantifier, outside any aggregate.
struct ListFinder<'a, 'b> {
    binder: &'a Binder<'b>,
    /// The aggregates that are open.
    depth: usize,
}

impl ListFinder<'_, '_> {
    fn is_list(&self, name: &Ident) -> bool {
        let is_grouped =
            |name: &str| self.binder.scope.find(name).map(|name| name.site().link.is_some());
        let as_property = || is_grouped(self.binder.owners_of(name).ok()?.first()?);
        is_grouped(&self.binder.normalized(name)).or_else(as_property).unwrap_or(false)
    }

    fn is_in_braces(&self, call: &sql::Function) -> Option<bool> {
        let FunctionArguments::List(list) = &call.args else { return None };
        [EXISTS_PATTERN, COUNT_PATTERN]
            .contains(&last_part(&call.name).value.as_str())
            .then_some(())?;
        let (written, origin) = pattern_text(&list.args, Span::empty()).ok()?;
        let named = mentions(written, origin, &*self.binder.dialect().ok()?).ok()?;
        Some(named.iter().any(|mention| self.is_list(&mention.name)))
    }
}

impl Visitor for ListFinder<'_, '_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &sql::Expr) -> ControlFlow<()> {
        let is_list = match expr {
            sql::Expr::Function(call) if self.binder.is_aggregate(call) => {
                self.depth += 1;
                false
            }
            _ if self.depth > 0 => false,
            sql::Expr::Function(call) => self.is_in_braces(call).unwrap_or(false),
            sql::Expr::Identifier(name) => self.is_list(name),
            sql::Expr::CompoundIdentifier(names) => self.is_list(&names[0]),
            _ => false,
        };
        if is_list { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn post_visit_expr(&mut self, expr: &sql::Expr) -> ControlFlow<()> {
        self.depth -= usize::from(
            matches!(expr, sql::Expr::Function(call) if self.binder.is_aggregate(call)),
        );
        ControlFlow::Continue(())
    }
}

impl Binder<'_> {
    /// Whether the arguments of `call` name a variable under a quantifier, outside any aggregate.
    pub(super) fn names_list(&self, call: &sql::Function) -> bool {
        call.args.visit(&mut ListFinder { binder: self, depth: 0 }).is_break()
    }

    pub(super) fn is_aggregate(&self, call: &sql::Function) -> bool {
        let (name, provider) =
            (self.normalized(last_part(&call.name)), self.context.context_provider());
        call.over.is_none()
            && provider.get_function_meta(&name).is_none()
            && (provider.get_aggregate_meta(&name).is_some() || name == "listagg")
    }
}

impl Resolver<'_, '_> {
    /// What the aggregate `call` stands for. `None` for one over matches, which is left to SQL.
    pub fn aggregate_call(
        &mut self,
        call: &mut sql::Function,
        span: Span,
    ) -> Result<Option<sql::Expr>> {
        let name = self.binder.normalized(last_part(&call.name));
        if self.binder.context.context_provider().get_aggregate_meta(&name).is_none() {
            respell_listagg(call);
        }
        let may_be_over_matches = self.binder.scope.in_columns && self.aggregate.is_none();
        if !may_be_over_matches || self.binder.names_list(call) {
            return self.group_aggregate(call, span).map(Some);
        }
        // To count elements, it is enough to tell them apart.
        if let (FunctionArguments::List(list), "count") = (&mut call.args, name.as_str())
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(counted))] = &mut list.args[..]
            && let sql::Expr::Identifier(variable) = counted
            && self.is_element(variable)
        {
            *counted = self.identity(&variable.clone())?;
        }
        Ok(None)
    }

    fn group_aggregate(&mut self, call: &sql::Function, span: Span) -> Result<sql::Expr> {
        if !matches!(self.place, Place::Outside) || self.aggregate.is_some() {
            return Err(at(
                span,
                "an aggregate cannot stand in an element's condition or in another aggregate",
                " Move it to the WHERE after the pattern.",
            ));
        }
        let (name, mut call) = (call.to_string(), call.clone());
        let mut inner = self.binder.resolver(Place::Outside);
        inner.aggregate = Some(None);
        let counts = last_part(&call.name).value.eq_ignore_ascii_case("count");
        if let FunctionArguments::List(list) = &mut call.args {
            let is_about_nulls =
                |clause: &_| matches!(clause, FunctionArgumentClause::IgnoreOrRespectNulls(_));
            if !list.clauses.iter().all(is_about_nulls)
                || call.filter.is_some()
                || !call.within_group.is_empty()
            {
                return Err(at(
                    span,
                    "an aggregate over a path follows the path, and takes no ORDER BY or FILTER",
                    "",
                ));
            }
            for arg in &mut list.args {
                let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = arg else { continue };
                match expr {
                    sql::Expr::Identifier(x) if counts && inner.is_element(x) => {
                        let element = inner.element(x)?;
                        *expr = resolved(inner.binder.matching.facet(
                            element,
                            Facet::RowId,
                            DataType::UInt32,
                        ));
                        inner.resolve(expr)?;
                    }
                    _ => inner.resolve(expr)?,
                }
            }
        }
        let Some(Some(group)) = inner.aggregate else {
            let advice = " In a condition it ranges over a variable under a quantifier. To range over matches, put it in COLUMNS or outside GRAPH_TABLE.";
            return Err(at(
                span,
                format!("the aggregate {name} has no list to range over"),
                advice,
            ));
        };
        // DataFusion reports some calls with the wrong arguments as faults of its own.
        let misuse = |error: DataFusionError| match error.to_string().contains("Internal error") {
            true => at(span, format!("{name} has the wrong number or types of arguments"), ""),
            false => error,
        };
        let call = inner.plan_resolved(sql::Expr::Function(call)).map_err(misuse)?.unalias();
        if !matches!(call, Expr::AggregateFunction(_)) {
            return Err(at(span, format!("{name} cannot range over a path"), ""));
        }
        let matching = &self.binder.matching;
        let data_type =
            type_of(&call, &matching.schema_of(&matching.values_in([&call]))?).map_err(misuse)?;
        let (trace, segment) = self.binder.search_of(group);
        let kind = ValueKind::Aggregate { trace, segment, call: Box::new(call) };
        Ok(self.binder.named_value(&name, kind, data_type))
    }
}
