//! Evaluates a DataFusion expression on the ids of a chunk.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, SchemaRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, Operator};
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use relgo_core::{Chunk, Column, Measure, Predicate};

use super::read::{Read, Source};
use super::terms::Resolver;
use crate::error::into_core;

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

/// A comparison of two properties that are 64-bit integers underneath, and never NULL. A path search
/// evaluates its conditions on a few edges at a time, where making Arrow arrays would be most of the work.
#[derive(Debug)]
struct Compare {
    sides: [(Column, ScalarBuffer<i64>); 2],
    /// Whether the condition holds where the first is less than, equal to, and greater than the second.
    holds: [bool; 3],
    _reads: Vec<Arc<Read>>,
}

impl Predicate for Compare {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let value = |side: usize, row: usize| {
            self.sides[side].1[chunk.columns[self.sides[side].0][row] as usize]
        };
        Ok(BooleanBuffer::collect_bool(chunk.len, |row| {
            self.holds[(value(0, row).cmp(&value(1, row)) as i8 + 1) as usize]
        }))
    }
}

impl Resolver<'_> {
    pub(super) fn read_of(&self, position: usize) -> Arc<Read> {
        Arc::clone(
            self.reads[position].as_ref().expect("every value that is needed has been loaded"),
        )
    }

    /// `expr`, which has been coerced.
    pub(super) fn expression(&self, expr: &Expr) -> Result<Expression> {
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

    pub(super) fn predicate(&self, expr: &Expr) -> Result<Arc<dyn Predicate>> {
        Ok(match self.comparison(expr) {
            Some(compare) => Arc::new(compare),
            None => Arc::new(self.expression(expr)?),
        })
    }

    fn comparison(&self, expr: &Expr) -> Option<Compare> {
        let Expr::BinaryExpr(binary) = expr else { return None };
        let holds = match binary.op {
            Operator::Lt => [true, false, false],
            Operator::LtEq => [true, true, false],
            Operator::Eq => [false, true, false],
            Operator::NotEq => [true, false, true],
            Operator::GtEq => [false, true, true],
            Operator::Gt => [false, false, true],
            _ => return None,
        };
        let read =
            |side: &Expr| Some(self.read_of(self.matching.position(&side.try_as_col()?.name)));
        let _reads = vec![read(&binary.left)?, read(&binary.right)?];
        let side = |read: &Read| {
            let Read::Element {
                column,
                sources,
                data_type: DataType::Int64 | DataType::Timestamp(..) | DataType::Date64,
                ..
            } = read
            else {
                return None;
            };
            let [Source::Values(values)] = &sources[..] else { return None };
            let data = values.array.to_data();
            (values.array.null_count() == 0).then(|| {
                (*column, ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()))
            })
        };
        Some(Compare { sides: [side(&_reads[0])?, side(&_reads[1])?], holds, _reads })
    }
}
