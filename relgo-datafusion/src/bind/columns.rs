//! Binds `COLUMNS`, and puts the plan of a `GRAPH_TABLE` together.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result, TableReference};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Projection};
use datafusion::sql::sqlparser::ast::{self as sql, Ident, TableAlias};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::Binder;
use super::expression::Place;
use crate::error::at;
use crate::logical::{Facet, LogicalMatch, ValueKind, column, references_in};
use crate::syntax::ast::{GraphTable, OutputColumn};

impl Binder<'_> {
    /// Every property in scope of the variable `name`.
    fn all_properties(&mut self, name: &Ident) -> Result<Vec<(String, Expr)>> {
        let variable = self.resolver(Place::Outside).element(name)?;
        let declared = self.scope.find(&self.normalized(name)).expect("it is an element");
        let (graph, scope) =
            (Arc::clone(&self.matching.graph), self.scope_of(&declared.admitted, declared.is_edge));
        let mut properties: Vec<(String, Expr)> = Vec::new();
        for property in scope.iter().flat_map(|&table| &graph.elements[table].properties) {
            if !properties.iter().any(|(known, _)| *known == property.name) {
                let data_type = graph.property_type(scope.iter().copied(), &property.name)?;
                properties.push((
                    property.name.clone(),
                    self.matching.facet(
                        variable,
                        Facet::Property(property.name.clone()),
                        data_type,
                    ),
                ));
            }
        }
        Ok(properties)
    }

    /// The ids of the pattern's vertices and edges, and lists of those along its paths.
    fn element_ids(&mut self) -> Vec<(String, Expr)> {
        let matching = &mut self.matching;
        let single: Vec<_> = matching
            .vertices
            .iter()
            .copied()
            .chain(matching.edges.iter().map(|edge| edge.variable))
            .collect();
        let mut ids: Vec<_> = single
            .into_iter()
            .map(|variable| matching.facet(variable, Facet::ElementId, DataType::Utf8))
            .collect();
        for (trace, edges) in matching
            .paths
            .iter()
            .flat_map(|path| [(path.trace, false), (path.trace, true)])
            .collect::<Vec<_>>()
        {
            let position = matching.add_value(
                "elements",
                ValueKind::Elements { trace, edges },
                DataType::new_list(DataType::Utf8, true),
            );
            ids.push(column(&matching.values[position].name));
        }
        ids.into_iter().enumerate().map(|(index, id)| (index.to_string(), id)).collect()
    }

    fn columns(&mut self, written: Vec<OutputColumn>) -> Result<Vec<(String, Expr)>> {
        let mut columns: Vec<(String, Expr)> = Vec::new();
        for item in written {
            let (span, more) = match item {
                OutputColumn::Expr(expr, alias) => {
                    let last = if let sql::Expr::CompoundIdentifier(names) = &*expr {
                        names.last()
                    } else {
                        None
                    };
                    let named =
                        alias.as_ref().or(last).map(|name| (name.span, self.normalized(name)));
                    let (span, name) = named.unwrap_or_else(|| (Span::empty(), expr.to_string()));
                    (span, vec![(name, self.expression(*expr, Place::Outside)?)])
                }
                OutputColumn::PropertiesOf(variable) => {
                    (variable.span, self.all_properties(&variable)?)
                }
                OutputColumn::ElementIds => (Span::empty(), self.element_ids()),
                OutputColumn::Everything => {
                    let single = self.scope.names.iter().filter(|name| name.site().link.is_none());
                    let mut all = Vec::new();
                    for variable in single.map(|name| name.name.clone()).collect::<Vec<_>>() {
                        let properties = self.all_properties(&Ident::with_quote('"', &variable))?;
                        all.extend(
                            properties
                                .into_iter()
                                .map(|(name, value)| (format!("{variable}_{name}"), value)),
                        );
                    }
                    (Span::empty(), all)
                }
            };
            for (name, expr) in more {
                if columns.iter().any(|(known, _)| *known == name) {
                    return Err(at(
                        span,
                        format!("two columns are named \"{name}\""),
                        " Rename one with AS.",
                    ));
                }
                columns.push((name, expr));
            }
        }
        Ok(columns)
    }

    pub(super) fn output(
        mut self,
        table: GraphTable,
        alias: Option<TableAlias>,
    ) -> Result<LogicalPlan> {
        self.add_unnest(&table.row_per)?;
        self.scope.in_columns = true;
        let mut columns = self.columns(table.columns)?;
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
        Ok(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?))
    }
}
