//! Gives the inputs of a match their rows, and makes an edge of each equality between an input and a vertex.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::MemTable;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator};

use super::Planner;
use crate::graph::types::keeps_order;
use crate::graph::{Element, End, Graph, SlotId, TableId};
use crate::limits;
use crate::logical::{EdgeTerm, Facet, Match, ValueKind, Var, Variable};

/// A condition that equates a column of a vertex with an expression of one input.
struct InputEquality<'a> {
    vertex: Var,
    /// That column in each of the vertex's tables.
    columns: Vec<(TableId, String)>,
    value: &'a Expr,
    data_type: DataType,
}

impl<'a> InputEquality<'a> {
    fn of(condition: &'a Expr, input: Var, matching: &Match) -> Option<Self> {
        let Expr::BinaryExpr(equal) = condition else { return None };
        let sides = [(&*equal.left, &*equal.right), (&*equal.right, &*equal.left)];
        sides.into_iter().filter(|_| equal.op == Operator::Eq).find_map(|(inner, value)| {
            let inner = if let Expr::Cast(cast) = inner { &*cast.expr } else { inner };
            let (vertex, Facet::Property(name)) = matching.as_facet(inner)? else { return None };
            let is_free = matching.vertices.contains(&vertex)
                && !matching.edges.iter().any(|edge| edge.private == Some(vertex));
            (is_free
                && matching.slot_of(vertex).is_none()
                && matching.variables_in(value) == [input]
                && !value.is_volatile())
            .then_some(())?;
            let data_type =
                value.get_type(&matching.schema_of(&matching.values_in([value])).ok()?).ok()?;
            let read_as = &matching.value(&inner.try_as_col()?.name).data_type;
            let column = |&table: &TableId| {
                let property = matching.graph.elements[table].property(name)?;
                let is_exact =
                    keeps_order(&property.data_type, read_as) && keeps_order(read_as, &data_type);
                Some((table, property.column().filter(|_| is_exact)?.to_string()))
            };
            let columns =
                matching.variables[vertex].tables.iter().map(column).collect::<Option<_>>()?;
            (!data_type.is_floating() && !data_type.is_nested() && !data_type.is_null())
                .then_some(Self { vertex, columns, value, data_type })
        })
    }
}

impl Planner<'_> {
    /// `rows_of` gives the domain of a slot, whose columns are those of a schema. `matching` has been prepared.
    pub(super) fn attach_inputs(
        &self,
        matching: &mut Match,
        rows_of: impl Fn(SlotId, &SchemaRef) -> Result<Vec<RecordBatch>>,
    ) -> Result<()> {
        let inputs: Vec<_> = matching
            .vertices
            .iter()
            .filter_map(|&vertex| Some((vertex, matching.slot_of(vertex)?)))
            .collect();
        if inputs.is_empty() {
            return Ok(());
        }
        if matching.vertices.len() > limits::PATTERN_TERMS {
            return plan_err!(
                "a pattern that names an outer query can have {} vertices at most",
                limits::PATTERN_TERMS - inputs.len()
            );
        }
        let mut graph = Graph::clone(&matching.graph);
        for (input, slot) in inputs {
            let table = matching.variables[input].tables[0];
            let schema = Arc::clone(&graph.elements[table].schema);
            let batches = rows_of(slot, &schema)?;
            let mut fields: Vec<_> = schema
                .fields()
                .iter()
                .map(|field| Field::clone(field).with_nullable(true))
                .collect();
            let mut columns: Vec<_> =
                batches.iter().map(|batch| batch.columns().to_vec()).collect();
            let mut links = Vec::new();
            for (index, condition) in matching.conditions.iter().enumerate() {
                let has_room = self.settings.uses_operators()
                    && matching.edges.len() + links.len() < limits::PATTERN_TERMS;
                let Some(equality) =
                    InputEquality::of(condition, input, matching).filter(|_| has_room)
                else {
                    continue;
                };
                // The expression may fail on a row that another condition rules out. It then stays a condition.
                let Ok(values) =
                    self.evaluate_on_input(equality.value, matching, &schema, &batches)
                else {
                    continue;
                };
                columns.iter_mut().zip(values).for_each(|(batch, values)| batch.push(values));
                fields.push(Field::new(format!("#reference {index}"), equality.data_type, true));
                links.push((index, equality.vertex, equality.columns));
            }
            let schema = Arc::new(Schema::new(fields));
            Arc::make_mut(&mut graph.elements[table]).schema = Arc::clone(&schema);
            for (index, vertex, referenced) in links.into_iter().rev() {
                let label = Match::conditions_text([&matching.conditions.remove(index)]);
                let tables: Vec<_> = (graph.elements.len()..).take(referenced.len()).collect();
                for (vertex, column) in referenced {
                    let own_row = End {
                        columns: Vec::new(),
                        vertex: table,
                        referenced: Vec::new(),
                        implies: false,
                    };
                    let reference = End {
                        columns: vec![format!("#reference {index}")],
                        vertex,
                        referenced: vec![column],
                        implies: false,
                    };
                    graph.elements.push(Arc::new(Element {
                        ends: Some([own_row, reference]),
                        ..Element::clone(&graph.elements[table])
                    }));
                }
                let arms = tables.iter().map(|&table| (table, false)).collect();
                let variable =
                    matching.add_variable(Variable { tables, label, ..Variable::default() });
                matching
                    .edges
                    .push(EdgeTerm { arms, ..EdgeTerm::forward(variable, table, [input, vertex]) });
            }
            let batches = columns
                .into_iter()
                .map(|columns| RecordBatch::try_new(Arc::clone(&schema), columns));
            let batches = batches.collect::<Result<_, _>>()?;
            graph.inputs.push((slot, Arc::new(MemTable::try_new(schema, vec![batches])?)));
        }
        matching.graph = Arc::new(graph);
        Ok(())
    }

    /// `expr`, which reads one input with the columns of `schema`, for each of its batches.
    fn evaluate_on_input(
        &self,
        expr: &Expr,
        matching: &Match,
        schema: &SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<Vec<ArrayRef>> {
        let positions = matching.values_in([expr]);
        let read = matching.schema_of(&positions)?;
        let physical = self.session.create_physical_expr(expr.clone(), &read)?;
        let evaluate = |batch: &RecordBatch| {
            let column = |&position: &usize| {
                let value = &matching.values[position];
                let ValueKind::Element(_, Facet::Property(name)) = &value.kind else {
                    return plan_err!("{} is no column of the input", value.name);
                };
                Ok(datafusion::arrow::compute::cast(
                    batch.column(schema.index_of(name)?),
                    &value.data_type,
                )?)
            };
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            let columns = positions.iter().map(column).collect::<Result<_>>()?;
            physical
                .evaluate(&RecordBatch::try_new_with_options(
                    Arc::clone(read.inner()),
                    columns,
                    &options,
                )?)?
                .into_array(batch.num_rows())
        };
        batches.iter().map(evaluate).collect()
    }
}
