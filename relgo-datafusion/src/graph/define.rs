//! Checks the element tables of a statement against the session's tables, and adds them to a graph.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, Constraint, DFSchema, ResolvedTableReference, Result};
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, Volatility};
use datafusion::sql::sqlparser::ast::{
    self as sql, ExprWithAlias, Ident, ObjectName, Spanned, visit_expressions_mut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::names::{find, last_part, lookup, normalized, qualified};
use super::query::ElementQuery;
use super::types::{compared_as, type_of};
use super::{Element, End, Graph, IMPLIED_KEY, Label, Property, TableId, find_table};
use crate::error::{at, suggestion};
use crate::syntax::ast::{ElementTable, LabelClause, Properties, Reference};

/// In a session's configuration, the columns that element tables had, by their aliases. A graph can then
/// be declared again with no look at its tables, some of which may be out of reach.
pub(crate) struct AssumedColumns(pub HashMap<String, SchemaRef>);

impl Graph {
    /// This graph with `tables` added.
    pub async fn with_tables(
        mut self,
        tables: Vec<ElementTable>,
        state: &SessionState,
    ) -> Result<Self> {
        self.derived.take();
        for table in tables {
            let (name, provider) = open(&table, state).await?;
            let element = self.define(table, name, &*provider, state)?;
            self.elements.push(Arc::new(element));
            self.type_implied_tables()?;
        }
        self.check_property_types()?;
        Ok(self)
    }

    pub(super) fn check_property_types(&self) -> Result<()> {
        for edges in [false, true] {
            let mut seen = HashSet::new();
            for property in self.tables(edges).flat_map(|table| &self.elements[table].properties) {
                if seen.insert(&property.name) {
                    self.property_type(self.tables(edges), &property.name)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn table_named(&self, alias: &Ident, edges: bool) -> Result<TableId> {
        let what = if edges { "edge table" } else { "vertex table" };
        let aliases = self.tables(edges).map(|table| self.elements[table].alias.as_str());
        let found = find(alias, what, || format!("graph \"{}\"", self.name.table), aliases)?;
        Ok(self
            .elements
            .iter()
            .position(|element| element.alias == found)
            .expect("the alias was found"))
    }

    /// The vertex table that `name` means after `REFERENCES`: by its alias, or else by its table's name.
    fn referenced_table(&self, name: &ObjectName, options: &ConfigOptions) -> Result<TableId> {
        let (last, full) = (last_part(name), qualified(name, options)?);
        let aliases = self.tables(false).map(|table| self.elements[table].alias.as_str());
        if name.0.len() == 1 && lookup(last, "vertex table", aliases)?.is_some() {
            return self.table_named(last, false);
        }
        let is_it = |&table: &TableId| {
            let known = &self.elements[table].table;
            (name.0.len() == 1 || (&known.catalog, &known.schema) == (&full.catalog, &full.schema))
                && matches!(lookup(last, "table", [&*known.table]), Ok(Some(_)))
        };
        match self.tables(false).filter(is_it).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            [first, second, ..] => {
                let [first, second] = [first, second].map(|table| &self.elements[table].alias);
                let advice = format!(" Write its alias: \"{first}\" or \"{second}\".");
                Err(at(
                    last.span,
                    format!("several vertex tables are made from \"{}\"", last.value),
                    &advice,
                ))
            }
            [] if name.0.len() == 1 => self.table_named(last, false),
            [] => Err(at(
                last.span,
                format!("no vertex table of graph \"{}\" is made from {name}", self.name.table),
                "",
            )),
        }
    }

    /// An end with no `REFERENCES`. Its vertex table is added, unless another end has implied that already.
    fn implying_end(
        &mut self,
        written: &Reference,
        columns: Vec<String>,
        options: &ConfigOptions,
    ) -> Result<End> {
        let (name, alias) =
            (last_part(&written.vertex), normalized(last_part(&written.vertex), options));
        if columns.len() != 1 {
            return Err(at(
                name.span,
                "an end with no REFERENCES has one column",
                " Declare a vertex table, and refer to it.",
            ));
        }
        let vertex =
            self.elements.iter().position(|element| element.alias == alias).unwrap_or_else(|| {
                self.elements.push(Arc::new(Element::implied(&self.name, &alias, &DataType::Null)));
                self.elements.len() - 1
            });
        if !self.elements[vertex].is_implied() {
            let problem = format!(
                "an end with no REFERENCES implies vertices, and the alias \"{alias}\" is taken"
            );
            return Err(at(
                name.span,
                problem,
                &format!(" Write REFERENCES {alias}, or give them another alias with AS."),
            ));
        }
        Ok(End { columns, vertex, referenced: vec![IMPLIED_KEY.to_string()], implies: true })
    }

    fn define(
        &mut self,
        written: ElementTable,
        table: ResolvedTableReference,
        provider: &dyn TableProvider,
        state: &SessionState,
    ) -> Result<Element> {
        let (options, schema) = (state.config_options(), provider.schema());
        let alias = written
            .alias
            .as_ref()
            .map_or_else(|| table.table.to_string(), |alias| normalized(alias, options));
        let key = match &written.key {
            Some(key) => columns(key, &table, &schema)?,
            None => primary_key(provider),
        };
        let ends = match &written.ends {
            Some([from, to]) => Some([
                self.end(from, &table, &schema, options)?,
                self.end(to, &table, &schema, options)?,
            ]),
            None => None,
        };
        if self.elements.iter().any(|element| element.alias == alias) {
            let span = written.alias.as_ref().unwrap_or(last_part(&written.table)).span;
            return Err(at(
                span,
                format!("the alias \"{alias}\" is used twice in graph \"{}\"", self.name.table),
                " Give one table another alias with AS.",
            ));
        }
        let (labels, properties) = Default::default();
        let mut element = Element {
            alias,
            table,
            schema,
            is_static: written.is_static,
            key,
            ends,
            labels,
            properties,
        };
        for label in written.labels {
            element.add_label(label, last_part(&written.table).span, state)?;
        }
        Ok(element)
    }

    fn end(
        &mut self,
        written: &Reference,
        table: &ResolvedTableReference,
        schema: &SchemaRef,
        options: &ConfigOptions,
    ) -> Result<End> {
        let referring = columns(&written.columns, table, schema)?;
        if written.implies {
            return self.implying_end(written, referring, options);
        }
        let (vertex, span) =
            (self.referenced_table(&written.vertex, options)?, last_part(&written.vertex).span);
        let target = &self.elements[vertex];
        let referenced = match &written.referenced {
            Some(names) => columns(names, &target.table, &target.schema)?,
            None if target.key.is_empty() => {
                let problem = format!(
                    "\"{}\" refers to the key of \"{}\", which has none",
                    table.table, target.alias
                );
                return Err(at(span, problem, " Give it a KEY, or name the referenced columns."));
            }
            None => target.key.clone(),
        };
        if referring.len() != referenced.len() {
            let problem = format!(
                "\"{}\" refers with {} column(s) to {} of \"{}\"",
                table.table,
                referring.len(),
                referenced.len(),
                target.alias
            );
            return Err(at(span, problem, ""));
        }
        for (a, b) in referring.iter().zip(&referenced) {
            let (from, to) = (
                schema.field_with_name(a)?.data_type(),
                target.schema.field_with_name(b)?.data_type(),
            );
            if compared_as(from, to).is_none() {
                let problem = format!(
                    "\"{}\".\"{a}\" is {from} and cannot be compared with \"{}\".\"{b}\", which is {to}",
                    table.table, target.alias
                );
                return Err(at(span, problem, ""));
            }
        }
        Ok(End { columns: referring, vertex, referenced, implies: false })
    }
}

async fn open(
    written: &ElementTable,
    state: &SessionState,
) -> Result<(ResolvedTableReference, Arc<dyn TableProvider>)> {
    let (last, options) = (last_part(&written.table), state.config_options());
    let mut name = match &written.query {
        Some(sql) => ElementQuery::name(sql, &normalized(last, options), options),
        None => qualified(&written.table, options)?,
    };
    let assumed = state.config().get_extension::<AssumedColumns>();
    let alias = written.alias.as_ref().map(|alias| &alias.value).unwrap_or(&last.value);
    if let Some(columns) = assumed.as_ref().and_then(|assumed| assumed.0.get(alias)) {
        return Ok((name, Arc::new(EmptyTable::new(Arc::clone(columns)))));
    }
    if let Some(provider) = find_table(&name, state).await? {
        return Ok((name, provider));
    }
    let schema = state
        .catalog_list()
        .catalog(&name.catalog)
        .and_then(|catalog| catalog.schema(&name.schema));
    let known = schema.map(|schema| schema.table_names()).unwrap_or_default();
    name.table =
        lookup(last, "table", known.iter().map(String::as_str))?.map_or(name.table, Arc::from);
    let missing = || {
        at(
            last.span,
            format!("table \"{}\" does not exist", last.value),
            &suggestion(&last.value, known.iter().map(String::as_str)),
        )
    };
    let provider = find_table(&name, state).await?.ok_or_else(missing)?;
    Ok((name, provider))
}

fn column(name: &Ident, table: &ResolvedTableReference, schema: &SchemaRef) -> Result<String> {
    let known = schema.fields().iter().map(|field| field.name().as_str());
    find(name, "column", || format!("table \"{}\"", table.table), known).map(str::to_string)
}

fn columns(
    names: &[Ident],
    table: &ResolvedTableReference,
    schema: &SchemaRef,
) -> Result<Vec<String>> {
    names.iter().map(|name| column(name, table, schema)).collect()
}

fn primary_key(provider: &dyn TableProvider) -> Vec<String> {
    let constraints = provider.constraints().into_iter().flat_map(|constraints| constraints.iter());
    let mut keys = constraints
        .filter_map(|c| if let Constraint::PrimaryKey(columns) = c { Some(columns) } else { None });
    let schema = provider.schema();
    keys.next()
        .into_iter()
        .flatten()
        .filter_map(|&index| Some(schema.fields().get(index)?.name().clone()))
        .collect()
}

impl Element {
    /// A property that is the column `name`.
    pub fn column_property(name: &str, data_type: &DataType) -> Property {
        Property {
            name: name.to_string(),
            expr: Expr::Column(Column::new_unqualified(name)),
            sql: None,
            data_type: data_type.clone(),
        }
    }

    /// `span` is where to report a fault of a label with no name.
    pub(super) fn add_label(
        &mut self,
        label: LabelClause,
        span: Span,
        state: &SessionState,
    ) -> Result<()> {
        let name = label
            .name
            .as_ref()
            .map_or_else(|| self.alias.clone(), |name| normalized(name, state.config_options()));
        let span = label.name.as_ref().map_or(span, |name| name.span);
        if self.has_label(&name) {
            return Err(at(span, format!("\"{}\" has the label \"{name}\" twice", self.alias), ""));
        }
        self.labels.push(Label { name, properties: Vec::new() });
        self.add_properties(self.labels.len() - 1, label.properties, span, state)
    }

    /// Adds properties to the label at this position. Another label may have the same ones.
    pub(super) fn add_properties(
        &mut self,
        label: usize,
        written: Properties,
        span: Span,
        state: &SessionState,
    ) -> Result<()> {
        for property in self.properties_of(written, state)? {
            let known = self.properties.iter().position(|known| known.name == property.name);
            let positions = &mut self.labels[label].properties;
            if known.is_some_and(|known| {
                self.properties[known].expr != property.expr || positions.contains(&known)
            }) {
                return Err(at(
                    span,
                    format!("\"{}\" defines the property \"{}\" twice", self.alias, property.name),
                    "",
                ));
            }
            positions.push(known.unwrap_or(self.properties.len()));
            self.properties.extend(known.is_none().then_some(property));
        }
        Ok(())
    }

    fn properties_of(&self, written: Properties, state: &SessionState) -> Result<Vec<Property>> {
        match written {
            Properties::AllExcept(names) => {
                let except = columns(&names, &self.table, &self.schema)?;
                let fields =
                    self.schema.fields().iter().filter(|field| !except.contains(field.name()));
                Ok(fields
                    .map(|field| Self::column_property(field.name(), field.data_type()))
                    .collect())
            }
            Properties::Listed(listed) => {
                let schema = DFSchema::try_from(Arc::clone(&self.schema))?;
                listed
                    .into_iter()
                    .map(|(expr, name)| self.listed_property(expr, name, &schema, state))
                    .collect()
            }
        }
    }

    fn listed_property(
        &self,
        mut written: sql::Expr,
        name: Option<Ident>,
        schema: &DFSchema,
        state: &SessionState,
    ) -> Result<Property> {
        let span = written.span();
        let exact = visit_expressions_mut(&mut written, |expr| {
            let name = match expr {
                sql::Expr::Identifier(name) => &*name,
                sql::Expr::CompoundIdentifier(parts)
                    if parts.len() == 2
                        && [&*self.alias, &*self.table.table]
                            .iter()
                            .any(|t| t.eq_ignore_ascii_case(&parts[0].value)) =>
                {
                    &parts[1]
                }
                _ => return ControlFlow::Continue(()),
            };
            match column(name, &self.table, &self.schema) {
                Ok(found) => *expr = sql::Expr::Identifier(Ident::with_quote('"', found)),
                Err(error) => return ControlFlow::Break(error),
            }
            ControlFlow::Continue(())
        });
        if let ControlFlow::Break(error) = exact {
            return Err(error);
        }
        let text = super::render::expression(written.clone());
        let expr = state.create_logical_expr_from_sql_expr(
            ExprWithAlias { expr: written, alias: None },
            schema,
        )?;
        // Loaded values are kept until the table changes, so they may depend on nothing else.
        let unsteady = expr.exists(|part| {
            Ok(match part {
                Expr::ScalarFunction(call) => {
                    call.func.signature().volatility != Volatility::Immutable
                }
                Expr::AggregateFunction(_)
                | Expr::WindowFunction(_)
                | Expr::Unnest(_)
                | Expr::Placeholder(_)
                | Expr::ScalarVariable(..) => true,
                Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::Exists(_)
                | Expr::SetComparison(_) => true,
                _ => false,
            })
        })?;
        if unsteady {
            return Err(at(
                span,
                format!("the property {text} depends on more than its own row"),
                " Compute it in a view, and make that the element table.",
            ));
        }
        let name = match (&name, &expr) {
            (Some(name), _) => normalized(name, state.config_options()),
            (None, Expr::Column(column)) => column.name.clone(),
            (None, _) => {
                return Err(at(
                    span,
                    format!("the property {text} needs a name"),
                    " Add one with AS.",
                ));
            }
        };
        let sql = expr.try_as_col().is_none().then_some(text);
        Ok(Property { name, data_type: type_of(&expr, schema)?, expr, sql })
    }
}
