//! Makes values of whole elements and paths.
//!
//! They are calls of `named_struct` on the values of a match, so a field that nothing uses is never read.

use std::sync::Arc;

use datafusion::arrow::array::StructArray;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
};

use super::Binder;
use super::expression::{Place, resolved};
use super::variables::Name;
use crate::graph::types::type_of;
use crate::graph::{Element, TableId};
use crate::logical::{Facet, ValueKind, Var};

pub(super) fn text(value: &str) -> sql::Expr {
    sql::Expr::value(sql::Value::SingleQuotedString(value.to_string()))
}

pub(super) fn call(name: &str, arguments: impl IntoIterator<Item = sql::Expr>) -> sql::Expr {
    let args =
        arguments.into_iter().map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)));
    let list = sql::FunctionArgumentList {
        duplicate_treatment: None,
        args: args.collect(),
        clauses: Vec::new(),
    };
    sql::Expr::Function(sql::Function {
        name: vec![Ident::new(name)].into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(list),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

fn record<'a>(fields: impl IntoIterator<Item = (&'a str, sql::Expr)>) -> sql::Expr {
    call("named_struct", fields.into_iter().flat_map(|(name, value)| [text(name), value]))
}

/// `value`, or NULL where `witness` is.
pub(super) fn if_present(witness: sql::Expr, value: sql::Expr) -> sql::Expr {
    sql::Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: None,
        conditions: vec![sql::CaseWhen {
            condition: sql::Expr::IsNotNull(Box::new(witness)),
            result: value,
        }],
        else_result: None,
    }
}

/// An element variable, with the tables whose properties are in scope.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub variable: Var,
    pub is_edge: bool,
    pub admitted: &'a [TableId],
}

impl Name {
    pub fn subject(&self, variable: Var) -> Subject<'_> {
        Subject { variable, is_edge: self.is_edge, admitted: &self.admitted }
    }
}

impl Binder<'_> {
    /// The properties that are in scope for `name`, in the order defined.
    pub(super) fn property_names(&self, name: &Name) -> Vec<String> {
        self.names_in_scope(name.subject(name.site().variable))
    }

    fn names_in_scope(&self, subject: Subject) -> Vec<String> {
        let (scope, mut names) = (self.scope_of(subject.admitted, subject.is_edge), Vec::new());
        for property in
            scope.iter().flat_map(|&table| &self.matching.graph.elements[table].properties)
        {
            names.extend((!names.contains(&property.name)).then(|| property.name.clone()));
        }
        names
    }

    /// Every property in scope, with its name.
    pub(super) fn all_properties(&mut self, subject: Subject) -> Result<Vec<(String, Expr)>> {
        let Subject { variable, is_edge, admitted } = subject;
        let names = self.names_in_scope(subject).into_iter();
        names
            .map(|name| {
                Ok((
                    name.clone(),
                    self.property(variable, is_edge, admitted, &Ident::with_quote('"', name))?,
                ))
            })
            .collect()
    }

    /// `labels(x)`.
    pub(super) fn labels_of(&mut self, variable: Var) -> sql::Expr {
        let list = |_, element: &Element| {
            let names: Vec<_> = element.label_names().into_iter().map(ScalarValue::from).collect();
            ScalarValue::List(ScalarValue::new_list_nullable(&names, &DataType::Utf8))
        };
        resolved(self.per_table(variable, DataType::new_list(DataType::Utf8, true), list))
    }

    fn property_record(&mut self, subject: Subject) -> Result<sql::Expr> {
        let properties = self.all_properties(subject)?;
        if properties.is_empty() {
            // No call makes a struct with no fields.
            let none = |_, _: &Element| {
                ScalarValue::Struct(Arc::new(StructArray::new_empty_fields(1, None)))
            };
            return Ok(resolved(self.per_table(
                subject.variable,
                DataType::Struct(Fields::empty()),
                none,
            )));
        }
        Ok(record(properties.iter().map(|(name, value)| (name.as_str(), resolved(value.clone())))))
    }

    /// `value`, or NULL where `variable` has no element.
    fn unless_absent(&mut self, variable: Var, value: sql::Expr) -> sql::Expr {
        match self.matching.may_be_absent(variable) {
            true => if_present(resolved(self.matching.identity(variable)), value),
            false => value,
        }
    }

    /// `properties(x)`.
    pub(super) fn properties_value(&mut self, subject: Subject) -> Result<sql::Expr> {
        let properties = self.property_record(subject)?;
        Ok(self.unless_absent(subject.variable, properties))
    }

    fn element_record(&mut self, subject: Subject) -> Result<sql::Expr> {
        let variable = subject.variable;
        let id = resolved(self.matching.facet(variable, Facet::ElementId, DataType::Utf8));
        let mut fields = vec![
            ("id", id),
            ("labels", self.labels_of(variable)),
            ("properties", self.property_record(subject)?),
        ];
        for (side, name) in
            ["source", "destination"].into_iter().enumerate().filter(|_| subject.is_edge)
        {
            fields.push((
                name,
                resolved(self.matching.facet(variable, Facet::EndId(side), DataType::Utf8)),
            ));
        }
        Ok(record(fields))
    }

    /// A vertex or an edge.
    pub(super) fn element_value(&mut self, subject: Subject) -> Result<sql::Expr> {
        let element = self.element_record(subject)?;
        Ok(self.unless_absent(subject.variable, element))
    }

    /// The list of the vertices of a path, or of its edges: their ids, or the `whole` elements.
    pub(super) fn along_path(
        &mut self,
        name: &str,
        trace: Var,
        edges: bool,
        whole: bool,
    ) -> Result<sql::Expr> {
        let variable = self.matching.path_with(trace).items[usize::from(edges)];
        let admitted = self.matching.variables[variable].tables.clone();
        let item = match whole {
            true => {
                self.element_record(Subject { variable, is_edge: edges, admitted: &admitted })?
            }
            false => resolved(self.matching.facet(variable, Facet::ElementId, DataType::Utf8)),
        };
        let item = self.resolver(Place::Outside).plan(item)?;
        let data_type =
            type_of(&item, &self.matching.schema_of(&self.matching.values_in([&item]))?)?;
        let kind = ValueKind::Elements { trace, edges, item: Box::new(item) };
        Ok(self.named_value(name, kind, DataType::new_list(data_type, true)))
    }

    /// The path `name`, which is the one search with this `trace`.
    pub(super) fn path_value(&mut self, name: &str, trace: Var) -> Result<sql::Expr> {
        let vertices = self.along_path(&format!("{name}.vertices"), trace, false, true)?;
        let edges = self.along_path(&format!("{name}.edges"), trace, true, true)?;
        let path = record([("vertices", vertices.clone()), ("edges", edges)]);
        Ok(if self.matching.is_optional(trace) { if_present(vertices, path) } else { path })
    }
}
