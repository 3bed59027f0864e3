//! Gives a match an input: the values that it takes from an outer query.
//!
//! The input is one more vertex table, with a vertex for each row of a slot's domain. An equality between
//! one of its columns and a property then becomes an edge, and the plan search needs to know no more.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::Expr;

use super::{Facet, Match, Var, Variable};
use crate::graph::SlotId;

impl Match {
    /// The slot whose domain `variable` ranges over, if it is an input.
    pub fn slot_of(&self, variable: Var) -> Option<SlotId> {
        self.graph.elements[*self.variables[variable].tables.first()?].slot()
    }

    /// Pairs each match with each row of the domain of `slot`, whose columns are `schema`. Returns a value
    /// for each of those columns, for conditions and outputs to read.
    pub fn take_input(&mut self, slot: SlotId, schema: &SchemaRef) -> Vec<Expr> {
        let graph = self.graph.with_input(slot, schema);
        let tables = vec![graph.elements.len() - 1];
        self.graph = Arc::new(graph);
        let variable =
            self.add_variable(Variable { name: "input".into(), tables, ..Variable::default() });
        self.vertices.push(variable);
        let fields = schema.fields().iter();
        fields
            .map(|field| {
                self.facet(
                    variable,
                    Facet::Property(field.name().clone()),
                    field.data_type().clone(),
                )
            })
            .collect()
    }
}
