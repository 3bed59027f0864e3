//! Lets a `GRAPH_TABLE` in a subquery see the variables of the pattern around it.
//!
//! A subquery that only tests or counts its matches becomes a nested pattern. Any other is planned by DataFusion,
//! which calls a binder of its own for it. The variables reach that one as further arguments.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, Ident, Query, SelectItem, TableFactor,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::elements::{call, text};
use super::expression::{Resolver, parts, resolved};
use super::{Binder, pattern_text};
use crate::error::at;
use crate::graph::names::lookup;
use crate::logical::Facet;
use crate::syntax::ast::{
    Chain, Direction, Filler, GraphPattern, GraphTable, Link, OutputColumn, PathPattern,
};
use crate::syntax::mentions::{Mention, mentions};
use crate::syntax::pattern;

/// The function that an [`EnclosingVariable`] is written as. No name can be written like it.
const MARKER: &str = "enclosing variable";

/// A variable of a pattern around this one. Its values are columns of an outer query.
#[derive(Clone, Debug)]
pub(super) struct EnclosingVariable {
    graph: String,
    name: String,
    is_edge: bool,
    /// The property that is its key. Empty where it has none.
    key: String,
    id: sql::Expr,
    properties: Vec<(String, sql::Expr)>,
}

impl EnclosingVariable {
    fn to_argument(&self) -> FunctionArg {
        let kind = if self.is_edge { "edge" } else { "vertex" };
        let head =
            [text(&self.graph), text(&self.name), text(kind), text(&self.key), self.id.clone()];
        let properties =
            self.properties.iter().flat_map(|(name, value)| [text(name), value.clone()]);
        FunctionArg::Unnamed(FunctionArgExpr::Expr(call(
            MARKER,
            head.into_iter().chain(properties),
        )))
    }

    pub fn from_argument(argument: &FunctionArg) -> Option<Self> {
        let FunctionArg::Unnamed(FunctionArgExpr::Expr(sql::Expr::Function(marker))) = argument
        else {
            return None;
        };
        let (_, values) = parts(marker).filter(|(name, _)| name == MARKER)?;
        let ([graph, name, kind, key, id], properties) = values.split_first_chunk()?;
        let string = |value: &sql::Expr| match value {
            sql::Expr::Value(value) => value.value.clone().into_string(),
            _ => None,
        };
        let properties =
            properties.chunks_exact(2).map(|pair| Some((string(pair[0])?, pair[1].clone())));
        Some(Self {
            graph: string(graph)?,
            name: string(name)?,
            is_edge: string(kind)? == "edge",
            key: string(key)?,
            id: sql::Expr::clone(id),
            properties: properties.collect::<Option<_>>()?,
        })
    }
}

/// The arguments of `table`, if it is a `GRAPH_TABLE`.
fn arguments_of(table: &mut TableFactor) -> Option<&mut Vec<FunctionArg>> {
    let (name, arguments) = match table {
        TableFactor::Table { name, args: Some(arguments), .. } => (name, &mut arguments.args),
        TableFactor::Function { name, args, .. } => (name, args),
        _ => return None,
    };
    name.to_string().eq_ignore_ascii_case("graph_table").then_some(arguments)
}

/// The table of `query`, if it has no other clause and its select list only tests or only `counts` its rows.
fn only_table(query: &Query, counts: bool) -> Option<TableFactor> {
    let select = query.body.as_select()?;
    let ([item], [from]) = (&select.projection[..], &select.from[..]) else { return None };
    let fits = match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } if counts => {
            expr.to_string().eq_ignore_ascii_case("count(*)")
        }
        SelectItem::UnnamedExpr(sql::Expr::Value(_)) | SelectItem::Wildcard(_) => !counts,
        _ => false,
    };
    (fits && query.to_string() == format!("SELECT {item} FROM {}", from.relation))
        .then(|| from.relation.clone())
}

/// Whether `table` has one row for each match of its pattern.
fn lists_matches(table: &GraphTable) -> bool {
    let is_plain = |column: &OutputColumn| match column {
        OutputColumn::Expr(expr, _) => {
            matches!(
                **expr,
                sql::Expr::Identifier(_) | sql::Expr::CompoundIdentifier(_) | sql::Expr::Value(_)
            )
        }
        _ => true,
    };
    table.optional.is_empty() && table.row_per.is_empty() && table.columns.iter().all(is_plain)
}

impl Resolver<'_, '_> {
    /// `query` as a nested pattern, if it is one that names a variable of this pattern.
    pub fn subquery_as_pattern(
        &mut self,
        query: &Query,
        counts: bool,
    ) -> Result<Option<sql::Expr>> {
        let Some(mut table) = only_table(query, counts).filter(|_| !self.is_nested()) else {
            return Ok(None);
        };
        let Some(arguments) = arguments_of(&mut table) else { return Ok(None) };
        let (written, origin) = pattern_text(arguments, Span::empty())?;
        let inner = pattern::parse(written, origin, &*self.binder.dialect()?)?;
        let (options, matching) =
            (self.binder.context.context_provider().options(), &self.binder.matching);
        let is_same_graph =
            matching.catalog.find(&inner.graph, options)?.name == matching.graph.name;
        let is_shared = |mention: &Mention| self.is_element(&mention.name);
        if !is_same_graph || !lists_matches(&inner) || !inner.notes.mentions.iter().any(is_shared) {
            return Ok(None);
        }
        let span = Span::new(origin, origin);
        self.nested_value(inner.pattern, inner.notes, inner.columns, counts, span).map(Some)
    }

    /// Gives `table`, if it is a `GRAPH_TABLE`, the variables that its text names.
    pub fn share_variables(&mut self, table: &mut TableFactor) -> Result<()> {
        let Some(arguments) = arguments_of(table) else { return Ok(()) };
        let (written, origin) = pattern_text(arguments, Span::empty())?;
        let (mut shared, named) =
            (Vec::<EnclosingVariable>::new(), mentions(written, origin, &*self.binder.dialect()?)?);
        for mention in &named {
            let name = self.binder.normalized(&mention.name);
            if shared.iter().any(|known| known.name == name) || self.is_shadowed(&name) {
                continue;
            }
            match self.is_element(&mention.name) {
                true => shared.push(self.as_enclosing(&mention.name, &named)?),
                false => shared
                    .extend(self.binder.enclosing.iter().find(|outer| outer.name == name).cloned()),
            }
        }
        arguments.extend(shared.iter().map(EnclosingVariable::to_argument));
        Ok(())
    }

    /// The variable `written`, with the properties of it that are among `named`.
    fn as_enclosing(&mut self, written: &Ident, named: &[Mention]) -> Result<EnclosingVariable> {
        let (variable, name) = (self.element(written)?, self.binder.normalized(written));
        let declared = self.binder.scope.find(&name).expect("it is an element").clone();
        let in_scope = self.binder.property_names(&declared);
        let key = in_scope.iter().find(|property| self.binder.matching.is_key(variable, property));
        let mut read: Vec<&str> = key.map(String::as_str).into_iter().collect();
        for mention in named.iter().filter(|mention| self.binder.normalized(&mention.name) == name)
        {
            if let Some(property) = &mention.property {
                read.extend(lookup(property, "property", in_scope.iter().map(String::as_str))?);
            }
        }
        let mut properties = Vec::new();
        for property in read {
            let exactly = Ident::with_quote('"', property);
            let value =
                self.binder.property(variable, declared.is_edge, &declared.admitted, &exactly)?;
            properties.push((property.to_string(), resolved(value)));
        }
        Ok(EnclosingVariable {
            graph: self.binder.matching.graph.name.to_string(),
            key: key.cloned().unwrap_or_default(),
            id: resolved(self.binder.matching.facet(variable, Facet::ElementId, DataType::Utf8)),
            is_edge: declared.is_edge,
            name,
            properties,
        })
    }

    /// `variable.property`, if that is a variable of a pattern around this one.
    pub fn enclosing_property(
        &self,
        variable: &Ident,
        property: &Ident,
    ) -> Result<Option<sql::Expr>> {
        let name = self.binder.normalized(variable);
        let outer = self.binder.enclosing.iter().find(|outer| outer.name == name);
        let Some(outer) =
            outer.filter(|_| variable.span != Span::empty() && !self.is_shadowed(&name))
        else {
            return Ok(None);
        };
        let found =
            lookup(property, "property", outer.properties.iter().map(|(name, _)| name.as_str()))?;
        match outer.properties.iter().find(|(name, _)| Some(name.as_str()) == found) {
            Some((_, value)) => Ok(Some(value.clone())),
            None => {
                let problem = format!(
                    "property \"{}\" is not in the tables that \"{name}\" can match",
                    property.value
                );
                Err(at(property.span, problem, ""))
            }
        }
    }
}

impl Binder<'_> {
    fn same_graph(&self) -> Vec<EnclosingVariable> {
        let graph = self.matching.graph.name.to_string();
        self.enclosing.iter().filter(|outer| outer.graph == graph).cloned().collect()
    }

    /// Adds a term to `pattern` for each enclosing variable that the text uses as an element, and that
    /// no term of `pattern` has. Returns their names.
    pub(super) fn add_enclosing_terms(&self, pattern: &mut GraphPattern) -> Vec<String> {
        let mut added = Vec::new();
        for outer in self.same_graph() {
            let is_it = |name: &Ident| self.normalized(name) == outer.name;
            let is_declared =
                pattern.fillers().any(|filler| filler.variable.as_ref().is_some_and(is_it));
            let mut uses = self.notes.mentions.iter().filter(|mention| mention.property.is_none());
            let Some(mention) = uses.find(|mention| is_it(&mention.name)).filter(|_| !is_declared)
            else {
                continue;
            };
            let filler = Filler { variable: Some(mention.name.clone()), ..Filler::default() };
            let (vertices, links) = match outer.is_edge {
                true => (
                    vec![Vec::new(), Vec::new()],
                    vec![Link::Edge(Box::new(filler), Direction::Right)],
                ),
                false => (vec![vec![filler]], Vec::new()),
            };
            let chain = Chain { vertices, links, ..Chain::default() };
            pattern.paths.push(PathPattern { variable: None, prefix: Default::default(), chain });
            added.push(outer.name);
        }
        added
    }

    /// Makes each variable that has the name of an enclosing one the same element.
    pub(super) fn equate_with_enclosing(&mut self) -> Result<()> {
        for outer in self.same_graph() {
            let Some(declared) = self.scope.find(&outer.name).cloned() else { continue };
            let problem = match (declared.is_edge == outer.is_edge, declared.site().link) {
                (false, _) => Some("is both a vertex and an edge"),
                (true, Some(_)) => Some("is declared both under a quantifier and outside it"),
                (true, None) => None,
            };
            if let Some(problem) = problem {
                let advice = " The pattern around this one has it too. Rename one.";
                return Err(at(Span::empty(), format!("\"{}\" {problem}", outer.name), advice));
            }
            let variable = declared.site().variable;
            let mut pairs =
                vec![(self.matching.facet(variable, Facet::ElementId, DataType::Utf8), outer.id)];
            // The id decides, and the key lets the match start there.
            if let Some((key, value)) =
                outer.properties.into_iter().find(|(name, _)| *name == outer.key)
                && self.matching.is_key(variable, &key)
            {
                let key = Ident::with_quote('"', key);
                pairs.push((self.property(variable, false, &declared.admitted, &key)?, value));
            }
            for (inner, value) in pairs {
                self.above.push(inner.eq(self.context.sql_to_expr(value, &DFSchema::empty())?));
            }
        }
        Ok(())
    }
}
