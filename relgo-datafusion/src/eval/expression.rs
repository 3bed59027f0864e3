//! Evaluates a DataFusion expression on the ids of a chunk.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, SchemaRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use relgo_core::{Chunk, Measure, Predicate};

use super::read::Read;
use crate::error::into_core;
use crate::planner::index::terms::Resolver;

#[derive(Debug)]
pub(crate) struct Expression {
    physical: Arc<dyn PhysicalExpr>,
    reads: Vec<Arc<Read>>,
    schema: SchemaRef,
}

impl Expression {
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
        let costs = result.as_primitive::<Float64Type>();
        // Adding zero turns -0 into 0, whose bits sort first.
        Ok(match costs.nulls() {
            None => costs.values().iter().map(|cost| cost + 0.0).collect(),
            Some(_) => costs.iter().map(|cost| cost.map_or(f64::NAN, |cost| cost + 0.0)).collect(),
        })
    }
}

impl Resolver<'_> {
    pub(crate) fn read_of(&self, position: usize) -> Arc<Read> {
        Arc::clone(
            self.reads[position].as_ref().expect("every value that is needed has been loaded"),
        )
    }

    /// `expr`, which has been coerced.
    pub(crate) fn expression(&self, expr: &Expr) -> Result<Expression> {
        let positions = self.matching.values_in([expr]);
        let fields = positions
            .iter()
            .map(|&position| self.matching.values[position].field().with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let (props, context) =
            (self.indexer.session.execution_props(), PhysicalPlanningContext::default());
        let physical =
            create_physical_expr(expr, &DFSchema::try_from(Arc::clone(&schema))?, props, &context)?;
        Ok(Expression {
            physical,
            reads: positions.iter().map(|&position| self.read_of(position)).collect(),
            schema,
        })
    }

    pub(crate) fn predicate(&self, expr: &Expr) -> Result<Arc<dyn Predicate>> {
        Ok(match self.settings.tuned_conditions.then(|| self.tuned(expr)).flatten() {
            Some(tuned) => tuned,
            None => Arc::new(self.expression(expr)?),
        })
    }
}
