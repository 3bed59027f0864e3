//! Plans the expressions of a `GRAPH_TABLE`.
//!
//! Whatever is about the graph (`v.name`, `labels(v)`, `sum(e.km)`) becomes a value of the match,
//! and is replaced in the syntax tree by that value's name. What is left is ordinary SQL.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, DataFusionError, Result};
use datafusion::functions::expr_fn::date_part;
use datafusion::logical_expr::utils::{find_aggregate_exprs, find_window_exprs};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};
use datafusion::sql::sqlparser::ast::{
    self as sql, AccessExpr, BinaryOperator, FunctionArg, FunctionArgExpr, FunctionArguments,
    Ident, Query, Spanned, TableFactor, Visit, VisitMut, Visitor, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::variables::{Group, Name};
use super::{Binder, subquery_tables};
use crate::error::{at, nearest, suggestion};
use crate::graph::TableId;
use crate::graph::names::{find, lookup};
use crate::graph::types::decoded;
use crate::logical::{Facet, Var};

/// Where in the pattern an expression stands.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    /// In `COLUMNS`, or in the `WHERE` after all paths.
    Outside,
    /// In a term of a path, and under this quantified link of it.
    Term { path: usize, link: Option<usize> },
}

/// A value of the match, as SQL. Having no position tells it from a name that the user wrote.
pub(super) fn resolved(value: Expr) -> sql::Expr {
    sql::Expr::Identifier(Ident::with_quote(
        '"',
        &value.try_as_col().expect("values are columns").name,
    ))
}

pub(super) fn binary(left: sql::Expr, op: BinaryOperator, right: sql::Expr) -> sql::Expr {
    sql::Expr::Nested(Box::new(sql::Expr::BinaryOp {
        left: Box::new(left),
        op,
        right: Box::new(right),
    }))
}

/// The name of a function in lower case, with its arguments, if the call is no more than that.
pub(super) fn parts(call: &sql::Function) -> Option<(String, Vec<&sql::Expr>)> {
    let ([name], FunctionArguments::List(list)) = (&call.name.0[..], &call.args) else {
        return None;
    };
    let args = list.args.iter().map(|arg| {
        if let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = arg { Some(expr) } else { None }
    });
    Some((name.as_ident()?.value.to_ascii_lowercase(), args.collect::<Option<_>>()?))
}

/// Replaces the graph's parts of one expression.
pub(super) struct Resolver<'a, 'b> {
    pub binder: &'a mut Binder<'b>,
    pub place: Place,
    /// Inside an aggregate: the quantified link that it ranges over, once that is known.
    pub aggregate: Option<Option<Group>>,
    /// Inside `previous`.
    pub earlier: bool,
    /// For each subquery and lambda that is open, the names that it declares.
    shadows: Vec<Vec<String>>,
    /// The values that it has named.
    used: Vec<usize>,
}

impl<'b> Binder<'b> {
    pub(super) fn resolver(&mut self, place: Place) -> Resolver<'_, 'b> {
        Resolver {
            binder: self,
            place,
            aggregate: None,
            earlier: false,
            shadows: Vec::new(),
            used: Vec::new(),
        }
    }

    pub(super) fn expression(&mut self, written: sql::Expr, place: Place) -> Result<Expr> {
        let expr = self.resolver(place).plan(written)?;
        let unnests = datafusion::common::tree_node::TreeNode::exists(&expr, |part| {
            Ok(matches!(part, Expr::Unnest(_)))
        })?;
        if unnests
            || (!self.scope.in_columns && !find_aggregate_exprs([&expr]).is_empty())
            || !find_window_exprs([&expr]).is_empty()
        {
            return Err(at(
                Span::empty(),
                format!("{expr} cannot be computed within one match"),
                " Move it outside GRAPH_TABLE.",
            ));
        }
        Ok(expr)
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(&self.matching.schema_of(&self.matching.values_in([expr])).ok()?).ok()
    }

    pub(super) fn condition(&mut self, written: sql::Expr, place: Place) -> Result<Expr> {
        let expr = self.expression(written, place)?;
        let plain = matches!(&expr, Expr::BinaryExpr(binary) if binary.op.negate().is_some() || binary.op.is_logic_operator());
        match (!plain).then(|| self.type_of(&expr)).flatten() {
            None | Some(DataType::Boolean) => Ok(expr),
            Some(DataType::Null) => Ok(cast(expr, DataType::Boolean)),
            Some(other) => Err(at(
                Span::empty(),
                format!("the condition {expr} is {other}, and must be Boolean"),
                "",
            )),
        }
    }

    pub(super) fn cost(&mut self, written: sql::Expr, place: Place) -> Result<Expr> {
        let (span, expr) = (written.span(), self.expression(written, place)?);
        match self.type_of(&expr).as_ref().map(decoded) {
            Some(DataType::Duration(_) | DataType::Interval(_)) => {
                Ok(cast(date_part(lit("epoch"), expr), DataType::Float64))
            }
            Some(other) if !other.is_numeric() && !other.is_null() => Err(at(
                span,
                format!("the COST is {other}, and must be a number or a duration"),
                "",
            )),
            _ => Ok(expr),
        }
    }

    /// The named variables that have the property `written`.
    pub(super) fn owners_of(&self, written: &Ident) -> Result<Vec<String>> {
        let mut owners = Vec::new();
        for name in &self.scope.names {
            let found =
                lookup(written, "property", self.property_names(name).iter().map(String::as_str))?
                    .is_some();
            owners.extend(found.then(|| name.name.clone()));
        }
        Ok(owners)
    }

    /// The tables whose properties are in scope for a variable whose labels admit `admitted`.
    pub(super) fn scope_of(&self, admitted: &[TableId], is_edge: bool) -> Vec<TableId> {
        if admitted.is_empty() {
            self.matching.graph.tables(is_edge).collect()
        } else {
            admitted.to_vec()
        }
    }

    pub(super) fn property(
        &mut self,
        variable: Var,
        is_edge: bool,
        admitted: &[TableId],
        written: &Ident,
    ) -> Result<Expr> {
        let (graph, scope) =
            (std::sync::Arc::clone(&self.matching.graph), self.scope_of(admitted, is_edge));
        let known = scope
            .iter()
            .flat_map(|&table| &graph.elements[table].properties)
            .map(|property| property.name.as_str());
        let place = || match self.matching.variables[variable].name.as_str() {
            "" => "the tables that the term can match".to_string(),
            name => format!("the tables that \"{name}\" can match"),
        };
        let name = find(written, "property", place, known)?;
        let data_type = graph.property_type(scope.iter().copied(), name)?;
        Ok(self.matching.facet(variable, Facet::Property(name.to_string()), data_type))
    }
}

impl Resolver<'_, '_> {
    pub fn plan(&mut self, mut written: sql::Expr) -> Result<Expr> {
        self.resolve(&mut written)?;
        self.plan_resolved(written)
    }

    /// The values that have been named so far.
    pub fn used(&self) -> &[usize] {
        &self.used
    }

    /// Whether the expression being visited is inside a subquery or a lambda.
    pub fn is_nested(&self) -> bool {
        !self.shadows.is_empty()
    }

    pub fn plan_resolved(&mut self, written: sql::Expr) -> Result<Expr> {
        self.used.sort_unstable();
        self.used.dedup();
        let schema = self.binder.matching.schema_of(&self.used)?;
        // DataFusion reports some calls with the wrong arguments as faults of its own.
        self.binder.context.sql_to_expr(written, &schema).map_err(|error| {
            let text = error.strip_backtrace();
            match text.find("No function matches").filter(|_| text.contains("Internal error")) {
                Some(start) => DataFusionError::Plan(text[start..].to_string()),
                None => error,
            }
        })
    }

    pub fn resolve(&mut self, written: &mut sql::Expr) -> Result<()> {
        match VisitMut::visit(written, self) {
            ControlFlow::Break(error) => Err(*error),
            ControlFlow::Continue(()) => Ok(()),
        }
    }

    /// Whether a subquery or a lambda that is open has declared `name`.
    pub fn is_shadowed(&self, name: &str) -> bool {
        self.shadows.iter().flatten().any(|hidden| hidden == name)
    }

    /// Whether `name` is an element variable here.
    pub fn is_element(&self, name: &Ident) -> bool {
        let normalized = self.binder.normalized(name);
        name.span != Span::empty()
            && !self.is_shadowed(&normalized)
            && self.binder.scope.find(&normalized).is_some()
    }

    /// The error for a name that is no element variable. `also` is said after it, and starts with a space.
    pub fn unknown(&self, name: &Ident, also: &str) -> DataFusionError {
        let (scope, written) = (&self.binder.scope, &name.value);
        if scope.find_path(&self.binder.normalized(name)).is_some() {
            let advice =
                format!(" Use vertices({written}), edges({written}) or path_length({written}).");
            return at(
                name.span,
                format!("\"{written}\" is a path, and not a vertex or an edge"),
                &advice,
            );
        }
        let known = scope
            .names
            .iter()
            .map(|declared| declared.name.as_str())
            .chain(scope.paths.iter().filter_map(|path| path.name.as_deref()));
        at(
            name.span,
            format!("variable \"{}\" is not in the pattern", name.value),
            &format!("{}{also}", suggestion(&name.value, known)),
        )
    }

    /// The variable that `written` means here.
    pub fn element(&mut self, written: &Ident) -> Result<Var> {
        let scope = &self.binder.scope;
        let name = scope
            .find(&self.binder.normalized(written))
            .ok_or_else(|| self.unknown(written, ""))?;
        let (site, here) = match self.place {
            Place::Outside => (name.site(), None),
            Place::Term { path, link } => match name.site_in(path) {
                None if scope.paths[path].selective && name.site().path >= scope.first_path => {
                    let problem = format!(
                        "\"{}\" belongs to another path, and a path with a selector is matched alone",
                        name.name
                    );
                    return Err(at(
                        written.span,
                        problem,
                        " Move the condition to the WHERE after the pattern.",
                    ));
                }
                in_path => (in_path.unwrap_or(name.site()), link.map(|link| (path, link))),
            },
        };
        let Some(group) = site.link.map(|link| (site.path, link)) else { return Ok(site.variable) };
        if let Some(ranged) = &mut self.aggregate {
            if *ranged.get_or_insert(group) != group {
                return Err(at(
                    written.span,
                    "an aggregate can range over one quantifier only",
                    "",
                ));
            }
        } else if here != Some(group) {
            let problem =
                format!("\"{}\" is declared under a quantifier, so here it is a list", name.name);
            return Err(at(
                written.span,
                problem,
                &format!(
                    " Use an aggregate, such as count({0}) or array_agg({0}.property).",
                    name.name
                ),
            ));
        }
        Ok(if self.earlier { self.binder.earlier(group, site.variable) } else { site.variable })
    }

    /// The same, with its declaration.
    pub fn declared(&mut self, written: &Ident) -> Result<(Var, Name)> {
        let element = self.element(written)?;
        let name = self.binder.scope.find(&self.binder.normalized(written));
        Ok((element, name.expect("it is an element").clone()))
    }

    /// `variable.property`, if that is a variable of this pattern or of one around it.
    fn property(&mut self, variable: &Ident, property: &Ident) -> Result<Option<sql::Expr>> {
        if !self.is_element(variable) {
            return self.enclosing_property(variable, property);
        }
        let (element, name) = self.declared(variable)?;
        Ok(Some(resolved(self.binder.property(element, name.is_edge, &name.admitted, property)?)))
    }

    pub fn identity(&mut self, variable: &Ident) -> Result<sql::Expr> {
        let element = self.element(variable)?;
        Ok(resolved(self.binder.matching.identity(element)))
    }

    fn is_outer_column(&mut self, expr: &sql::Expr) -> Result<bool> {
        let planned =
            self.binder.context.sql_expr_to_logical_expr(expr.clone(), &DFSchema::empty())?;
        Ok(!matches!(planned, Expr::Column(_)))
    }

    /// The error for a name with no dot, which may have been meant as a variable or as a property.
    fn unknown_alone(&self, written: &Ident) -> DataFusionError {
        let names = &self.binder.scope.names;
        let known: Vec<_> =
            names.iter().flat_map(|name| self.binder.property_names(name)).collect();
        let all =
            || names.iter().map(|name| name.name.as_str()).chain(known.iter().map(String::as_str));
        match nearest(&written.value, all()).filter(|near| self.binder.scope.find(near).is_none()) {
            Some(_) => {
                let problem = format!(
                    "\"{}\" is no variable, no property of one, and no outer column",
                    written.value
                );
                at(written.span, problem, &suggestion(&written.value, all()))
            }
            None => self.unknown(written, ""),
        }
    }

    /// What a name stands for on its own. `None` where that is for SQL to say.
    fn bare_name(&mut self, written: &Ident) -> Result<Option<sql::Expr>> {
        if written.span == Span::empty() || self.is_nested() {
            return Ok(None);
        }
        if self.is_element(written) {
            let (element, name) = self.declared(written)?;
            return self.binder.element_value(name.subject(element)).map(Some);
        }
        if let Some(path) = self.path(written)? {
            return self
                .binder
                .path_value(&self.binder.normalized(written), path.trace(written)?)
                .map(Some);
        }
        if self.is_outer_column(&sql::Expr::Identifier(written.clone()))? {
            return Ok(None);
        }
        match &self.binder.owners_of(written)?[..] {
            [] => Err(self.unknown_alone(written)),
            [only] => self.property(&Ident::with_quote_and_span('"', written.span, only), written),
            [first, second, ..] => Err(at(
                written.span,
                format!("several variables have the property \"{}\"", written.value),
                &format!(" Write {first}.{0} or {second}.{0}.", written.value),
            )),
        }
    }

    fn replace(&mut self, expr: &mut sql::Expr) -> Result<()> {
        match expr {
            sql::Expr::CompoundIdentifier(names) if names.len() >= 2 => {
                let Some(value) = self.property(&names[0], &names[1])? else {
                    let (first, is_ours) =
                        (names[0].clone(), !self.is_nested() && names[0].span != Span::empty());
                    return if is_ours && !self.is_outer_column(expr)? {
                        Err(self.unknown(
                            &first,
                            &format!(" No outer query has a column {expr} either."),
                        ))
                    } else {
                        Ok(())
                    };
                };
                let fields: Vec<_> = names
                    .drain(2..)
                    .map(|name| {
                        AccessExpr::Dot(sql::Expr::Identifier(Ident {
                            span: Span::empty(),
                            ..name
                        }))
                    })
                    .collect();
                *expr = if fields.is_empty() {
                    value
                } else {
                    sql::Expr::CompoundFieldAccess { root: Box::new(value), access_chain: fields }
                };
            }
            sql::Expr::CompoundFieldAccess { root, access_chain } => {
                if let (
                    sql::Expr::Identifier(variable),
                    Some(AccessExpr::Dot(sql::Expr::Identifier(property))),
                ) = (&mut **root, access_chain.first())
                {
                    if let Some(value) = self.property(&variable.clone(), property)? {
                        **root = value;
                        access_chain.remove(0);
                    } else {
                        variable.span = Span::empty();
                    }
                }
                for access in access_chain {
                    if let AccessExpr::Dot(sql::Expr::Identifier(field)) = access {
                        field.span = Span::empty();
                    }
                }
            }
            sql::Expr::BinaryOp { left, op: BinaryOperator::Eq | BinaryOperator::NotEq, right } => {
                if let (sql::Expr::Identifier(a), sql::Expr::Identifier(b)) = (&**left, &**right)
                    && !self.is_nested()
                    && self.is_element(a)
                    && self.is_element(b)
                {
                    (**left, **right) = (self.identity(a)?, self.identity(b)?);
                }
            }
            sql::Expr::Function(call) => {
                if let Some(value) = self.function(call)? {
                    *expr = value;
                }
            }
            sql::Expr::Lambda(lambda) => self.shadows.push(
                lambda.params.iter().map(|param| self.binder.normalized(&param.name)).collect(),
            ),
            sql::Expr::IsNull(tested) | sql::Expr::IsNotNull(tested) => {
                if let sql::Expr::Identifier(name) = &**tested
                    && !self.is_nested()
                    && self.is_element(name)
                {
                    **tested = self.identity(name)?;
                }
            }
            sql::Expr::Identifier(name) => {
                if let Some(value) = self.bare_name(name)? {
                    *expr = value;
                }
            }
            sql::Expr::Exists { subquery, negated } => {
                if let Some(found) = self.subquery_as_pattern(subquery, false)? {
                    let op = sql::UnaryOperator::Not;
                    *expr = if *negated {
                        sql::Expr::UnaryOp { op, expr: Box::new(found) }
                    } else {
                        found
                    };
                }
            }
            sql::Expr::Subquery(query) => {
                if let Some(count) = self.subquery_as_pattern(query, true)? {
                    *expr = count;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl VisitorMut for Resolver<'_, '_> {
    type Break = Box<DataFusionError>;

    fn pre_visit_expr(&mut self, expr: &mut sql::Expr) -> ControlFlow<Self::Break> {
        self.replace(expr)
            .map_or_else(|error| ControlFlow::Break(Box::new(error)), ControlFlow::Continue)
    }

    fn post_visit_expr(&mut self, expr: &mut sql::Expr) -> ControlFlow<Self::Break> {
        match expr {
            sql::Expr::Lambda(_) => drop(self.shadows.pop()),
            sql::Expr::Identifier(name) if name.span == Span::empty() => {
                self.used.extend(
                    self.binder.matching.values.iter().position(|value| value.name == name.value),
                );
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        /// The tables of the query itself, and how deep in queries the visit is.
        struct QueryTables(Vec<Ident>, usize);
        impl Visitor for QueryTables {
            type Break = ();
            fn pre_visit_query(&mut self, _query: &Query) -> ControlFlow<()> {
                self.1 += 1;
                ControlFlow::Continue(())
            }
            fn post_visit_query(&mut self, _query: &Query) -> ControlFlow<()> {
                self.1 -= 1;
                ControlFlow::Continue(())
            }
            fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
                match table {
                    _ if self.1 > 1 => {}
                    TableFactor::Table { alias: Some(alias), .. }
                    | TableFactor::Derived { alias: Some(alias), .. } => {
                        self.0.push(alias.name.clone())
                    }
                    TableFactor::Table { name, .. } => {
                        self.0.extend(name.0.last().and_then(|part| part.as_ident()).cloned())
                    }
                    _ => {}
                }
                ControlFlow::Continue(())
            }
        }
        let mut tables = QueryTables(Vec::new(), 0);
        let _ = Visit::visit(&*query, &mut tables);
        self.shadows.push(tables.0.iter().map(|name| self.binder.normalized(name)).collect());
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _query: &mut Query) -> ControlFlow<Self::Break> {
        self.shadows.pop();
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut sql::Select) -> ControlFlow<Self::Break> {
        crate::syntax::lateral::show_left_tables(select);
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Self::Break> {
        self.share_variables(table)
            .map_or_else(|error| ControlFlow::Break(Box::new(error)), ControlFlow::Continue)
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Self::Break> {
        subquery_tables::mark(table);
        ControlFlow::Continue(())
    }
}
