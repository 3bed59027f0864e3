//! Evaluates a DataFusion expression on the ids of a chunk.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Schema, SchemaRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use relgo_core::path::bad_cost;
use relgo_core::{Chunk, Measure, Predicate};

use super::MatchValues;
use super::compare::tuned;
use super::read::Read;
use crate::error::into_core;

#[derive(Debug)]
pub(crate) struct Expression {
    physical: Arc<dyn PhysicalExpr>,
    reads: Vec<Arc<Read>>,
    schema: SchemaRef,
}

impl Expression {
    /// `expr`, which has been coerced.
    pub(crate) fn new(match_values: &MatchValues<'_>, expr: &Expr) -> Result<Self> {
        let positions = match_values.matching.values_in([expr]);
        let fields = positions
            .iter()
            .map(|&position| match_values.matching.values[position].field().with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let (props, context) =
            (match_values.indexer.session.execution_props(), PhysicalPlanningContext::default());
        let physical =
            create_physical_expr(expr, &DFSchema::try_from(Arc::clone(&schema))?, props, &context)?;
        Ok(Self {
            physical,
            reads: positions.iter().map(|&position| match_values.read_of(position)).collect(),
            schema,
        })
    }

    pub fn evaluate(&self, chunk: &Chunk) -> Result<ArrayRef> {
        let columns = self.reads.iter().map(|read| read.read(chunk)).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(chunk.len));
        self.physical
            .evaluate(&RecordBatch::try_new_with_options(
                Arc::clone(&self.schema),
                columns,
                &options,
            )?)?
            .into_array(chunk.len)
    }

    pub fn data_type(&self) -> Result<DataType> {
        self.physical.data_type(&self.schema)
    }

    /// Itself, if it is a literal.
    pub fn constant(&self) -> Option<Arc<dyn PhysicalExpr>> {
        self.physical.is::<Literal>().then(|| Arc::clone(&self.physical))
    }
}

impl Predicate for Expression {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let result = self.evaluate(chunk).map_err(into_core)?;
        let Some(result) = result.as_boolean_opt() else {
            return Ok(BooleanBuffer::new_unset(chunk.len));
        };
        Ok(result
            .nulls()
            .map_or_else(|| result.values().clone(), |nulls| result.values() & nulls.inner()))
    }
}

impl Measure for Expression {
    fn measure(&self, chunk: &Chunk) -> relgo_core::Result<Vec<f64>> {
        let result = self.evaluate(chunk).map_err(into_core)?;
        if let Some(costs) = result.as_primitive_opt::<Decimal128Type>() {
            return Ok(costs
                .iter()
                .map(|units| units.map_or(f64::NAN, |units| units as f64))
                .collect());
        }
        let costs = result.as_primitive::<Float64Type>();
        // Adding zero turns -0 into 0, whose bits sort first.
        Ok(match costs.nulls() {
            None => costs.values().iter().map(|cost| cost + 0.0).collect(),
            Some(_) => costs.iter().map(|cost| cost.map_or(f64::NAN, |cost| cost + 0.0)).collect(),
        })
    }

    fn measure_exactly(&self, chunk: &Chunk) -> relgo_core::Result<Vec<u128>> {
        let result = self.evaluate(chunk).map_err(into_core)?;
        let costs = result.as_primitive::<Decimal128Type>();
        let checked = |(row, units): (usize, Option<i128>)| match units {
            Some(units) => u128::try_from(units).map_err(|_| bad_cost(&costs.value_as_string(row))),
            None => Err(bad_cost("NULL")),
        };
        costs.iter().enumerate().map(checked).collect()
    }
}

/// `expr` as a test: a tuned one if there is one for its form.
pub(crate) fn predicate(match_values: &MatchValues<'_>, expr: &Expr) -> Result<Arc<dyn Predicate>> {
    Ok(match match_values.settings.tuned_conditions.then(|| tuned(match_values, expr)).flatten() {
        Some(tuned) => tuned,
        None => Arc::new(Expression::new(match_values, expr)?),
    })
}
