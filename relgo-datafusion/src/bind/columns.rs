//! Binds `COLUMNS`, and puts the plan of a `GRAPH_TABLE` together.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, TableReference};
use datafusion::logical_expr::utils::{conjunction, find_aggregate_exprs};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::sql::sqlparser::ast::{self as sql, Ident, TableAlias, visit_expressions_mut};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::Binder;
use super::expression::{Place, parts};
use crate::error::at;
use crate::graph::names::find;
use crate::logical::{Facet, LogicalMatch, references_in};
use crate::syntax::ast::{OVER_PATTERN, OutputColumn};

/// `columns` of `matches`. If some have aggregates, those range over the matches that agree in the others.
fn projected(matches: LogicalPlan, columns: Vec<Expr>) -> Result<LogicalPlan> {
    let calls = find_aggregate_exprs(&columns);
    if calls.is_empty() {
        return Projection::try_new(columns, Arc::new(matches)).map(LogicalPlan::Projection);
    }
    let mut keys = Vec::new();
    for column in columns.iter().filter(|&column| find_aggregate_exprs([column]).is_empty()) {
        let key = column.clone().unalias();
        keys.extend((key.as_literal().is_none() && !keys.contains(&key)).then_some(key));
    }
    let parts: Vec<_> = keys.iter().chain(&calls).cloned().collect();
    let name = |position: usize| format!("#{position}");
    let mut named: Vec<_> = parts
        .iter()
        .enumerate()
        .map(|(position, part)| part.clone().alias(name(position)))
        .collect();
    let named_calls = named.split_off(keys.len());
    let over_groups = |part: Expr| match (parts.iter().position(|known| *known == part), &part) {
        (Some(position), _) => Ok(Transformed::new(
            crate::logical::column(&name(position)),
            true,
            TreeNodeRecursion::Jump,
        )),
        (None, Expr::Column(loose)) => Err(at(
            Span::empty(),
            format!(
                "{} stands beside an aggregate over matches, and is no output of its own",
                loose.name
            ),
            " Add it to COLUMNS, or move it into the aggregate.",
        )),
        _ => Ok(Transformed::no(part)),
    };
    let columns = columns
        .into_iter()
        .map(|column| column.transform_down(over_groups).data())
        .collect::<Result<_>>()?;
    let groups = LogicalPlanBuilder::from(matches).aggregate(named, named_calls)?.build()?;
    Projection::try_new(columns, Arc::new(groups)).map(LogicalPlan::Projection)
}

/// The text of `expr`, with its patterns in braces and in `OVER` again.
fn as_written(expr: &sql::Expr) -> String {
    let mut expr = expr.clone();
    let _ = visit_expressions_mut(&mut expr, |part| {
        if let sql::Expr::Function(call) = part
            && let Some((name, arguments)) = parts(call)
            && let (Some(word), [sql::Expr::Value(pattern)]) =
                (name.strip_suffix(" { }"), &arguments[..])
            && let Some(pattern) = pattern.value.clone().into_string()
        {
            *part =
                sql::Expr::Identifier(Ident::new(format!("{} {{{pattern}}}", word.to_uppercase())));
        }
        if let sql::Expr::Function(call) = part
            && let Some((name, arguments)) = parts(call)
            && let (true, [algorithm, sql::Expr::Value(pattern)]) =
                (name.eq_ignore_ascii_case(OVER_PATTERN), &arguments[..])
            && let Some(pattern) = pattern.value.clone().into_string()
        {
            *part = sql::Expr::Identifier(Ident::new(format!("{algorithm} OVER ({pattern})")));
        }
        ControlFlow::<()>::Continue(())
    });
    expr.to_string()
}

/// Gives each column that has the name of an earlier one `_2`, `_3` and so on.
fn number_repeats(columns: &mut [(String, Expr)]) {
    let written: HashSet<_> = columns.iter().map(|(name, _)| name.clone()).collect();
    let mut taken = HashSet::new();
    for (name, _) in columns {
        if taken.contains(name) {
            let mut numbered = (2_usize..).map(|number| format!("{name}_{number}"));
            let free = numbered.find(|other| !taken.contains(other) && !written.contains(other));
            *name = free.expect("some number is free");
        }
        taken.insert(name.clone());
    }
}

impl Binder<'_> {
    /// Every property in scope of the variable `name`, but for those that are `excluded`.
    fn properties_of(&mut self, name: &Ident, excluded: &[Ident]) -> Result<Vec<(String, Expr)>> {
        let (variable, declared) = self.resolver(Place::Outside).declared(name)?;
        let (known, mut properties) =
            (self.property_names(&declared), self.all_properties(declared.subject(variable))?);
        for written in excluded {
            let place = || format!("the tables that \"{}\" can match", declared.name);
            let unwanted = find(written, "property", place, known.iter().map(String::as_str))?;
            properties.retain(|(name, _)| name != unwanted);
        }
        Ok(properties)
    }

    /// The key columns of the vertex `name`, which all its tables must share.
    fn key_of(&mut self, name: &Ident) -> Result<Vec<(String, Expr)>> {
        let (variable, graph) =
            (self.resolver(Place::Outside).element(name)?, Arc::clone(&self.matching.graph));
        let tables = self.matching.variables[variable].tables.clone();
        let key_of = |&table: &usize| {
            let element = &graph.elements[table];
            let typed = |column: &String| {
                Ok((column.clone(), element.schema.field_with_name(column)?.data_type().clone()))
            };
            element.key.iter().map(typed).collect::<Result<Vec<_>>>()
        };
        let mut keys = tables.iter().map(key_of).collect::<Result<Vec<_>>>()?;
        keys.dedup();
        let [key] = &keys[..] else {
            let advice = " Call the algorithm in a GRAPH_TABLE, and choose the columns there.";
            return Err(at(
                name.span,
                "the tables of the vertex label have different keys",
                advice,
            ));
        };
        let output = |(column, data_type): &(String, DataType)| {
            // As a property, it can be looked up.
            let is_property = self.matching.is_key(variable, column);
            let facet = if is_property { Facet::Property } else { Facet::KeyColumn };
            (
                column.clone(),
                self.matching.facet(variable, facet(column.clone()), data_type.clone()),
            )
        };
        Ok(key.iter().map(output).collect())
    }

    /// The ids of the pattern's vertices and edges, and lists of those along its paths.
    fn element_ids(&mut self) -> Result<Vec<(String, Expr)>> {
        let matching = &mut self.matching;
        let optional = matching.optional.iter().map(|&index| matching.nested[index].level());
        let levels: Vec<_> = [matching.outermost()].into_iter().chain(optional).collect();
        let edges = levels.iter().flat_map(|level| level.edges).map(|edge| edge.variable);
        let single: Vec<_> =
            levels.iter().flat_map(|level| level.vertices).copied().chain(edges).collect();
        let traces: Vec<_> =
            levels.iter().flat_map(|level| level.paths).map(|path| path.trace).collect();
        let mut ids: Vec<_> = single
            .into_iter()
            .map(|variable| matching.facet(variable, Facet::ElementId, DataType::Utf8))
            .collect();
        for (trace, edges) in traces.into_iter().flat_map(|trace| [(trace, false), (trace, true)]) {
            let list = self.along_path("elements", trace, edges, false)?;
            ids.push(self.resolver(Place::Outside).plan(list)?);
        }
        Ok(ids.into_iter().enumerate().map(|(index, id)| (index.to_string(), id)).collect())
    }

    fn columns(&mut self, written: Vec<OutputColumn>) -> Result<Vec<(String, Expr)>> {
        let mut columns: Vec<(String, Expr)> = Vec::new();
        for item in written {
            match item {
                OutputColumn::Expr(expr, alias) => {
                    let last = match &*expr {
                        sql::Expr::CompoundIdentifier(names) => names.last(),
                        sql::Expr::Identifier(name) => Some(name),
                        _ => None,
                    };
                    let name = alias
                        .as_ref()
                        .or(last)
                        .map_or_else(|| as_written(&expr), |name| self.normalized(name));
                    columns.push((name, self.expression(*expr, Place::Outside)?));
                }
                OutputColumn::PropertiesOf(variable, excluded) => {
                    columns.extend(self.properties_of(&variable, &excluded)?)
                }
                OutputColumn::KeyOf(name) => columns.extend(self.key_of(&name)?),
                OutputColumn::ElementIds => columns.extend(self.element_ids()?),
                OutputColumn::Everything => {
                    let names = self.scope.names.iter();
                    let single = names.filter(|name| {
                        name.site().link.is_none() && !self.scope.unlisted.contains(&name.name)
                    });
                    for variable in single.map(|name| name.name.clone()).collect::<Vec<_>>() {
                        let properties =
                            self.properties_of(&Ident::with_quote('"', &variable), &[])?;
                        columns.extend(
                            properties
                                .into_iter()
                                .map(|(name, value)| (format!("{variable}_{name}"), value)),
                        );
                    }
                }
            }
        }
        number_repeats(&mut columns);
        Ok(columns)
    }

    pub(super) fn output(
        mut self,
        written: Vec<OutputColumn>,
        alias: Option<TableAlias>,
    ) -> Result<LogicalPlan> {
        self.scope.in_columns = true;
        let mut columns = self.columns(written)?;
        if let Some(TableAlias { name, columns: renamed, .. }) =
            alias.as_ref().filter(|alias| !alias.columns.is_empty())
        {
            if renamed.len() != columns.len() {
                return Err(at(
                    name.span,
                    format!(
                        "the alias names {} columns, and the table has {}",
                        renamed.len(),
                        columns.len()
                    ),
                    "",
                ));
            }
            columns
                .iter_mut()
                .zip(renamed)
                .for_each(|(output, new)| output.0 = self.normalized(&new.name));
        }

        // A subquery names the values that it reads as outer columns.
        let mut outputs =
            self.matching.values_in(columns.iter().map(|(_, expr)| expr).chain(&self.above));
        for reference in
            columns.iter().map(|(_, expr)| expr).chain(&self.above).flat_map(references_in)
        {
            let mut values = self.matching.values.iter();
            outputs.extend(values.position(|value| value.name == reference.column.name));
        }
        outputs.sort_unstable();
        outputs.dedup();
        self.matching.outputs = outputs;

        let graph = &self.matching.graph.name.table;
        let qualifier = TableReference::bare(graph.to_string());
        let qualify = |expr: Expr| {
            expr.transform(|part| match part {
                Expr::Column(column) => Ok(Transformed::yes(Expr::Column(Column::new(
                    Some(qualifier.clone()),
                    column.name,
                )))),
                other => Ok(Transformed::no(other)),
            })
            .data()
        };
        // With no alias, the table goes by the name of its graph.
        let name = alias.map_or_else(|| graph.to_string(), |alias| self.normalized(&alias.name));
        let relation = Some(TableReference::bare(name));
        let exprs = columns
            .into_iter()
            .map(|(name, expr)| Ok(qualify(expr)?.alias_qualified(relation.clone(), name)))
            .collect::<Result<_>>()?;
        let mut plan = LogicalMatch::new(self.matching, qualifier.clone())?.into_plan();
        if let Some(condition) = conjunction(self.above) {
            plan = LogicalPlan::Filter(Filter::try_new(qualify(condition)?, Arc::new(plan))?);
        }
        projected(plan, exprs)
    }
}
