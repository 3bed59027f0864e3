//! The functions and predicates of SQL/PGQ.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{self as sql, BinaryOperator, Ident};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::Binder;
use super::elements::if_present;
use super::expression::{Place, Resolver, binary, parts, resolved};
use super::labels::evaluate;
use super::variables::{Group, PathInfo};
use crate::error::{at, suggestion};
use crate::graph::Element;
use crate::graph::names::{find, last_part};
use crate::logical::{Facet, ValueKind, Var, Variable, column};
use crate::syntax::ast::{
    COUNT_PATTERN, EXISTS_PATTERN, IS_DESTINATION, IS_LABELED, IS_SOURCE, OVER_PATTERN,
};

/// Joins conditions by `AND`, as a balanced tree.
fn all(mut conditions: Vec<sql::Expr>) -> sql::Expr {
    let second = conditions.split_off(conditions.len() / 2);
    match conditions.is_empty() {
        true => second.into_iter().next().expect("there is a condition"),
        false => binary(all(conditions), BinaryOperator::And, all(second)),
    }
}

/// How the function `name` is called, if it is one of SQL/PGQ's.
fn usage(name: &str) -> Option<String> {
    Some(match name {
        "matchnum" => "matchnum() takes no arguments, and belongs in COLUMNS".to_string(),
        "property_exists" => {
            "property_exists takes an element variable and the name of a property".to_string()
        }
        "same" | "all_different" => format!("{name} takes two element variables or more"),
        "vertex_equal" | "edge_equal" => format!("{name} takes two element variables"),
        "element_id" | "vertex_id" | "edge_id" | "labels" | "properties" | "element_number"
        | "path_length" | "vertices" | "edges" => {
            format!("{name} takes one variable of the pattern")
        }
        _ => return None,
    })
}

/// Our function for what Cypher's `name` gives of a path or an element. It is empty for other names.
fn instead_of_cypher(name: &str) -> &'static str {
    match name {
        "length" | "size" => "path_length",
        "nodes" => "vertices",
        "relationships" | "rels" => "edges",
        "id" | "elementid" => "element_id",
        "type" | "label" => "labels",
        _ => "",
    }
}

impl Binder<'_> {
    /// The variable that holds `variable` as it was one repetition earlier.
    pub(super) fn earlier(&mut self, group: Group, variable: Var) -> Var {
        let term = self.term_of(self.search_of(group).0);
        if let Some(pair) = self.matching.paths[term].earlier.iter().find(|pair| pair.0 == variable)
        {
            return pair.1;
        }
        let current = &self.matching.variables[variable];
        let earlier = self.matching.add_variable(Variable {
            name: format!("previous({})", current.name),
            ..current.clone()
        });
        self.matching.paths[term].earlier.push((variable, earlier));
        earlier
    }

    /// The trace of the search, and the segment of it, that a quantified link became.
    pub(super) fn search_of(&self, group: Group) -> (Var, usize) {
        self.scope
            .groups
            .iter()
            .find(|(known, _)| *known == group)
            .expect("every quantified link is in a search")
            .1
    }

    pub(super) fn named_value(
        &mut self,
        name: &str,
        kind: ValueKind,
        data_type: DataType,
    ) -> sql::Expr {
        let position = self.matching.add_value(name, kind, data_type);
        resolved(column(&self.matching.values[position].name))
    }

    pub(super) fn per_table(
        &mut self,
        variable: Var,
        data_type: DataType,
        value: impl Fn(usize, &Element) -> ScalarValue,
    ) -> Expr {
        let tables = &self.matching.variables[variable].tables;
        let values = tables
            .iter()
            .map(|&table| (table, value(table, &self.matching.graph.elements[table])))
            .collect();
        self.matching.facet(variable, Facet::PerTable(values), data_type)
    }
}

impl Resolver<'_, '_> {
    /// What `call` stands for, if it is about the graph.
    pub fn function(&mut self, call: &mut sql::Function) -> Result<Option<sql::Expr>> {
        let (span, called) = (last_part(&call.name).span, last_part(&call.name).value.as_str());
        if [EXISTS_PATTERN, COUNT_PATTERN].contains(&called) {
            return self.braces(call, called == COUNT_PATTERN, span).map(Some);
        }
        if called == OVER_PATTERN {
            return self.algorithm(call, span).map(Some);
        }
        self.refuse_call_without_graph(call)?;
        if !self.is_nested() && self.binder.is_aggregate(call) {
            return self.aggregate_call(call, span);
        }
        let provider = self.binder.context.context_provider();
        let Some((name, args)) = parts(call) else { return Ok(None) };
        let is_hosts = provider.get_function_meta(&name).is_some();
        let variables: Vec<_> = args
            .iter()
            .map_while(|arg| {
                if let sql::Expr::Identifier(name) = arg { Some(name.clone()) } else { None }
            })
            .collect();
        let about_paths = variables.first().is_some_and(|first| {
            self.binder.scope.paths.iter().any(|p| p.name == Some(self.binder.normalized(first)))
        });
        // A host's function of the same name keeps working on ordinary values.
        if is_hosts
            && !about_paths
            && !variables.first().is_some_and(|first| self.is_element(first))
        {
            return Ok(None);
        }
        let is = |wanted: &str| name.eq_ignore_ascii_case(wanted);
        let value = match (name.as_str(), &variables[..], args.len()) {
            ("element_id" | "vertex_id" | "edge_id", [x], 1) => {
                let element = self.element(x)?;
                resolved(self.binder.matching.facet(element, Facet::ElementId, DataType::Utf8))
            }
            ("labels", [x], 1) => {
                let element = self.element(x)?;
                self.binder.labels_of(element)
            }
            ("properties", [x], 1) => {
                let (element, name) = self.declared(x)?;
                self.binder.properties_value(name.subject(element))?
            }
            ("vertex_equal" | "edge_equal", [_, _], 2) => {
                self.compare_elements(&variables, true)?
            }
            ("property_exists", [x, property], 2) => self.property_exists(x, property)?,
            (_, [x], 2) if is(IS_LABELED) => self.is_labeled(x, args[1], span)?,
            (_, [vertex, edge], 2) if is(IS_SOURCE) || is(IS_DESTINATION) => {
                self.is_end_of(vertex, edge, usize::from(is(IS_DESTINATION)), span)?
            }
            ("same" | "all_different", [_, _, ..], count)
                if count == variables.len() && count <= crate::limits::PATTERN_TERMS =>
            {
                self.compare_elements(&variables, is("same"))?
            }
            ("path_length" | "vertices" | "edges", [path], 1) => self.about_path(&name, path)?,
            ("element_number", [x], 1) => self.element_number(x)?,
            ("matchnum", [], 0) if self.binder.scope.in_columns && self.aggregate.is_none() => {
                self.binder.named_value("matchnum()", ValueKind::Number, DataType::Int64)
            }
            ("previous", _, 1) => self.previous(args[0].clone(), span)?,
            (_, [x], 1)
                if !instead_of_cypher(&name).is_empty() && (about_paths || self.is_element(x)) =>
            {
                let advice = format!(" Write {}({x}).", instead_of_cypher(&name));
                return Err(at(
                    span,
                    format!("{name} does not take a variable of the pattern"),
                    &advice,
                ));
            }
            (_, _, 1)
                if !is_hosts
                    && call.over.is_none()
                    && usage(&name).is_none()
                    && matches!(self.place, Place::Outside)
                    && !self.is_nested()
                    && self.binder.names_list(call) =>
            {
                let known = self.binder.context.context_provider().udaf_names();
                let advice = suggestion(&name, known.iter().map(String::as_str));
                return Err(at(span, format!("there is no aggregate {name}"), &advice));
            }
            _ => return usage(&name).map_or(Ok(None), |usage| Err(at(span, usage, ""))),
        };
        Ok(Some(value))
    }

    /// `property_exists(x, property)`.
    fn property_exists(&mut self, x: &Ident, property: &Ident) -> Result<sql::Expr> {
        let (element, graph) = (self.element(x)?, Arc::clone(&self.binder.matching.graph));
        let known = graph
            .elements
            .iter()
            .flat_map(|element| &element.properties)
            .map(|known| known.name.as_str());
        let name = find(property, "property", || format!("graph \"{}\"", graph.name.table), known)?;
        Ok(resolved(self.binder.per_table(element, DataType::Boolean, |_, table| {
            table.property(name).is_some().into()
        })))
    }

    /// `x IS LABELED ...`, where `number` says which of the label expressions of the query follows.
    fn is_labeled(&mut self, x: &Ident, number: &sql::Expr, span: Span) -> Result<sql::Expr> {
        let label = number
            .to_string()
            .parse()
            .ok()
            .and_then(|index: usize| self.binder.notes.labeled.get(index));
        let admits = evaluate(
            label.ok_or_else(|| at(span, "there is no such function", ""))?,
            &mut self.binder.matching,
        )?;
        let element = self.element(x)?;
        Ok(resolved(
            self.binder.per_table(element, DataType::Boolean, |table, _| admits[table].into()),
        ))
    }

    /// Whether `vertex` is the source (`side` 0) or the destination (`side` 1) of `edge`.
    fn is_end_of(
        &mut self,
        vertex: &Ident,
        edge: &Ident,
        side: usize,
        span: Span,
    ) -> Result<sql::Expr> {
        let (identity, element) = (self.identity(vertex)?, self.element(edge)?);
        let is_edge = |name: &Ident| {
            self.binder
                .scope
                .find(&self.binder.normalized(name))
                .is_some_and(|declared| declared.is_edge)
        };
        if is_edge(vertex) || !is_edge(edge) {
            return Err(at(
                span,
                "IS SOURCE OF and IS DESTINATION OF take a vertex and then an edge",
                "",
            ));
        }
        let end = self.binder.matching.facet(element, Facet::EndIdentity(side), DataType::Utf8View);
        Ok(binary(identity, BinaryOperator::Eq, resolved(end)))
    }

    /// Whether `variables` are all the `same` element, or else all different.
    fn compare_elements(&mut self, variables: &[Ident], same: bool) -> Result<sql::Expr> {
        let identities = variables.iter().map(|x| self.identity(x)).collect::<Result<Vec<_>>>()?;
        let op = if same { BinaryOperator::Eq } else { BinaryOperator::NotEq };
        let pairs = (1..variables.len())
            .flat_map(|i| (if same { i - 1 } else { 0 }..i).map(move |j| (j, i)));
        Ok(all(pairs
            .map(|(i, j)| binary(identities[i].clone(), op.clone(), identities[j].clone()))
            .collect()))
    }

    /// `element_number(x)`.
    fn element_number(&mut self, x: &Ident) -> Result<sql::Expr> {
        let element = self.element(x)?;
        let item = self
            .binder
            .matching
            .unnest
            .as_ref()
            .and_then(|unnest| unnest.items.iter().position(|&item| item == element));
        let item = item.ok_or_else(|| {
            at(x.span, "element_number takes a variable of ONE ROW PER VERTEX or PER STEP", "")
        })?;
        Ok(self.binder.named_value(
            &format!("element_number({})", x.value),
            ValueKind::Position(item),
            DataType::Int64,
        ))
    }

    /// The path that `written` names, if it is complete here.
    pub fn path(&self, written: &Ident) -> Result<Option<PathInfo>> {
        let (name, scope) = (self.binder.normalized(written), &self.binder.scope);
        let Some(index) = scope.paths.iter().position(|path| path.name.as_ref() == Some(&name))
        else {
            return Ok(None);
        };
        if index >= scope.first_path && !matches!(self.place, Place::Outside) {
            return Err(at(
                written.span,
                format!("the path \"{name}\" is not complete inside the pattern"),
                " Move the condition to the WHERE after it.",
            ));
        }
        Ok(Some(scope.paths[index].clone()))
    }

    fn about_path(&mut self, function: &str, written: &Ident) -> Result<sql::Expr> {
        let name = self.binder.normalized(written);
        let path = match self.path(written)? {
            None if self.is_element(written) => {
                return Err(at(
                    written.span,
                    format!("{function} takes a path variable, and \"{name}\" is an element"),
                    "",
                ));
            }
            None => return Err(self.unknown(written, "")),
            Some(path) => path,
        };
        let (call, binder) = (format!("{function}({name})"), &mut *self.binder);
        if function != "path_length" {
            return binder.along_path(&call, path.trace(written)?, function == "edges", false);
        }
        let mut fixed = sql::Expr::value(sql::Value::Number(path.fixed_edges.to_string(), false));
        if let Some(edge) = path.fixed_edge.filter(|&edge| binder.matching.is_optional(edge)) {
            fixed = if_present(resolved(binder.matching.identity(edge)), fixed);
        }
        let searched = path.traces.iter().map(|&trace| {
            let length = binder.matching.path_with(trace).length;
            binder.named_value(&call, ValueKind::Length(length), DataType::Int64)
        });
        Ok(searched
            .chain((path.fixed_edges > 0 || path.traces.is_empty()).then_some(fixed))
            .reduce(|sum, more| binary(sum, BinaryOperator::Plus, more))
            .expect("a path has a part"))
    }

    fn previous(&mut self, mut argument: sql::Expr, span: Span) -> Result<sql::Expr> {
        let (Place::Term { path, link: Some(link) }, false) = (self.place, self.earlier) else {
            return Err(at(
                span,
                "previous() belongs in a condition or a COST under a quantifier, and does not nest",
                "",
            ));
        };
        self.earlier = true;
        let outcome = self.resolve(&mut argument);
        self.earlier = false;
        outcome?;
        let earlier =
            &self.binder.matching.path_with(self.binder.search_of((path, link)).0).earlier;
        if !self
            .binder
            .matching
            .reads(self.used())
            .iter()
            .any(|variable| earlier.iter().any(|pair| pair.1 == *variable))
        {
            return Err(at(
                span,
                "previous() needs a variable that is declared under the quantifier",
                "",
            ));
        }
        Ok(sql::Expr::Nested(Box::new(argument)))
    }
}
