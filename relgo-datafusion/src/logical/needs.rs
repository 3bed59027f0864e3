//! What running a match takes of its values, its tables and its paths.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::pattern::Role;

use super::{Facet, Level, Match, ValueKind};
use crate::graph::TableId;

impl Match {
    /// The positions of the values that are output or read, sorted.
    pub fn values_needed(&self) -> Vec<usize> {
        let optional = self.optional.iter().map(|&index| self.nested[index].level());
        let tests = [self.outermost()].into_iter().chain(optional).flat_map(Level::exprs);
        let mut needed = self.values_in(tests);
        needed.extend(self.results());
        needed.extend(self.reader.keys.iter().map(|(name, _)| self.position(name)));
        self.add_values_read(&mut needed, false);
        needed
    }

    /// Adds to `needed` the values that those are made of, and sorts it. Those that algorithms read are
    /// added only `within_calls`.
    pub(super) fn add_values_read(&self, needed: &mut Vec<usize>, within_calls: bool) {
        let mut done = 0;
        while let Some(&position) = needed.get(done) {
            let read = match &self.values[position].kind {
                ValueKind::Nested { pattern, .. } => {
                    self.values_in(self.nested[*pattern].level().exprs())
                }
                ValueKind::Element(_, Facet::Algorithm(index)) if within_calls => {
                    self.values_in(self.call_exprs(*index))
                }
                kind => self.values_in(kind.expr()),
            };
            let new: Vec<_> =
                read.into_iter().filter(|position| !needed.contains(position)).collect();
            needed.extend(new);
            done += 1;
        }
        needed.sort_unstable();
        needed.dedup();
    }

    /// Its element tables, each with the columns that its values read.
    pub fn columns_needed(&self) -> BTreeMap<TableId, Vec<&str>> {
        let mut needs: BTreeMap<_, Vec<&str>> = (0..self.variables.len())
            .flat_map(|v| self.space(v))
            .map(|&table| (table, Vec::new()))
            .collect();
        let mut needed = self.values_needed();
        if self.has_algorithm() {
            self.add_values_read(&mut needed, true);
        }
        for position in needed {
            let &ValueKind::Element(variable, ref facet) = &self.values[position].kind else {
                continue;
            };
            for &table in &self.variables[variable].tables {
                let (element, columns) =
                    (&self.graph.elements[table], needs.entry(table).or_default());
                match facet {
                    Facet::Property(name) => columns.extend(
                        element
                            .property(name)
                            .iter()
                            .flat_map(|property| property.expr.column_refs())
                            .map(|column| column.name.as_str()),
                    ),
                    Facet::ElementId | Facet::KeyColumn(_) => {
                        columns.extend(element.key.iter().map(String::as_str))
                    }
                    _ => {}
                }
            }
        }
        needs
    }

    /// The positions in `schema` of all the columns of `table` that it reads, sorted.
    pub fn columns_read(&self, table: TableId, schema: &SchemaRef) -> Result<Vec<usize>> {
        let needs = self.graph.with_references(self.columns_needed());
        let names = needs.get(&table).into_iter().flatten();
        let columns = names.map(|name| self.graph.column(table, schema, name));
        Ok(columns.collect::<Result<BTreeSet<_>>>()?.into_iter().collect())
    }

    /// Whether the value `name` is the key of a vertex.
    pub fn is_key_value(&self, name: &str) -> bool {
        matches!(&self.value(name).kind, ValueKind::Element(variable, Facet::Property(property)) if self.is_key(*variable, property))
    }

    /// The vertex tables that it reads quicker with ids in key order: those of its algorithms, and those whose keys a
    /// condition puts in order, as `a.id < b.id` does.
    pub fn tables_in_key_order(&self) -> Vec<TableId> {
        let levels =
            [self.outermost()].into_iter().chain(self.nested.iter().map(|nested| nested.level()));
        let key_of = |side: &Expr| match self.as_facet(side)? {
            (variable, Facet::Property(name)) if self.is_key(variable, name) => {
                Some(self.space(variable))
            }
            _ => None,
        };
        let compared =
            levels.flat_map(|level| level.conditions).filter_map(|condition| match condition {
                Expr::BinaryExpr(BinaryExpr {
                    left,
                    op: Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq,
                    right,
                }) => key_of(left)
                    .filter(|&tables| tables.len() == 1 && Some(tables) == key_of(right)),
                _ => None,
            });
        let calls =
            self.nested.iter().filter_map(|nested| Some(self.space(nested.call.as_ref()?.vertex)));
        compared.chain(calls).flatten().copied().collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Whether no tables fit the pattern, or a condition is never true.
    pub fn cannot_match(&self) -> bool {
        let private = |vertex: &usize| self.edges.iter().any(|edge| edge.private == Some(*vertex));
        let never = |condition: &Expr| matches!(condition.as_literal(), Some(value) if *value != ScalarValue::Boolean(Some(true)));
        self.vertices
            .iter()
            .any(|vertex| self.variables[*vertex].tables.is_empty() && !private(vertex))
            || self
                .edges
                .iter()
                .any(|edge| edge.role == Role::Required && self.arms(edge).is_empty())
            || self.conditions.iter().any(never)
    }
}
