//! Aggregates the repetitions of a quantified part within each match, in the order of its path.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, UInt32Array};
use datafusion::arrow::compute::{cast, interleave, nullif, take_arrays};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::{EmitTo, Expr};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column as PhysicalColumn;
use foldhash::HashSet;
use relgo_core::index::NONE;
use relgo_core::{Chunk, Column};

use super::MatchValues;
use super::carried::overflow;
use super::expression::Expression;
use crate::functions::known_aggregate;
use crate::logical::{Segment, Value, ValueKind};

/// An aggregate over the repetitions of one segment, within each match.
#[derive(Debug)]
pub(crate) struct GroupAggregate {
    trace: Column,
    index: usize,
    segment: Segment,
    /// The variables outside the segment that the arguments read.
    outside: Vec<Column>,
    arguments: Vec<Expression>,
    /// Whether the function gets only the first of equal values.
    keeps_first: bool,
    is_optional: bool,
    function: AggregateFunctionExpr,
    /// Its value, if it is a sum of `BIGINT`s. DataFusion would let that wrap around.
    checked_sum: Option<Value>,
}

impl GroupAggregate {
    /// The aggregate at `position`, once the values that it reads are loaded.
    pub(crate) fn new(match_values: &MatchValues<'_>, position: usize) -> Result<Self> {
        let ValueKind::Aggregate { trace, segment: index, call } =
            &match_values.matching.values[position].kind
        else {
            return internal_err!("not an aggregate");
        };
        let value = &match_values.matching.values[position];
        let is_sum = known_aggregate(call).is_some_and(|call| call.func.name() == "sum");
        let checked_sum = (is_sum && value.data_type == DataType::Int64).then(|| value.clone());
        let Expr::AggregateFunction(call) = &**call else {
            return internal_err!("{call} is not an aggregate");
        };
        let arguments = call
            .params
            .args
            .iter()
            .map(|argument| Expression::new(match_values, argument))
            .collect::<Result<Vec<_>>>()?;
        let fields = arguments.iter().enumerate().map(|(index, argument)| {
            Ok(Field::new(index.to_string(), argument.data_type()?, true))
        });
        let schema = Arc::new(Schema::new(fields.collect::<Result<Vec<_>>>()?));
        // A function such as `string_agg` wants to see that its separator is a constant.
        let inputs = arguments.iter().enumerate().map(|(index, argument)| {
            argument
                .constant()
                .unwrap_or_else(|| Arc::new(PhysicalColumn::new(&index.to_string(), index)))
        });
        let builder = AggregateExprBuilder::new(Arc::clone(&call.func), inputs.collect())
            .schema(schema)
            .alias(call.func.name());
        // DataFusion's aggregates may ignore DISTINCT, or give their values in the order of a hash table.
        let keeps_first = call.params.distinct;
        let function = builder
            .with_ignore_nulls(call.params.null_treatment == Some(NullTreatment::IgnoreNulls))
            .build()?;
        let outside = match_values
            .matching
            .reads(&[position])
            .into_iter()
            .filter(|variable| variable != trace)
            .collect();
        let segment = match_values.matching.path_with(*trace).segments[*index].clone();
        Ok(Self {
            trace: *trace,
            index: *index,
            segment,
            outside,
            arguments,
            keeps_first,
            is_optional: match_values.matching.is_optional(*trace),
            function,
            checked_sum,
        })
    }

    /// NULL for a row whose optional path is absent.
    pub(crate) fn read(&self, chunk: &Chunk) -> Result<ArrayRef> {
        let results = self.aggregate(chunk)?;
        if !self.is_optional {
            return Ok(results);
        }
        let absent = (0..chunk.len).map(|row| chunk.trace(self.trace, row).0 == NONE);
        Ok(nullif(&results, &BooleanArray::new(absent.collect(), None))?)
    }

    fn aggregate(&self, chunk: &Chunk) -> Result<ArrayRef> {
        let (mut repetitions, mut rows) = (Chunk::new(chunk.columns.len()), Vec::new());
        for row in 0..chunk.len {
            let (mut before, steps) = chunk.trace(self.trace, row);
            for step in steps {
                if step.segment as usize == self.index {
                    if step.hop == 0 {
                        repetitions.columns[self.segment.places[0]].push(before);
                        rows.push(row);
                    }
                    let hop = &self.segment.hops[step.hop as usize];
                    repetitions.columns[hop.variable].push(step.edge);
                    repetitions.columns[hop.ends[1]].push(step.vertex);
                }
                before = step.vertex;
            }
        }
        repetitions.len = rows.len();
        for &column in &self.outside {
            repetitions.columns[column] =
                rows.iter().map(|&row| chunk.columns[column][row]).collect();
        }
        let mut arguments = self
            .arguments
            .iter()
            .map(|argument| argument.evaluate(&repetitions))
            .collect::<Result<Vec<_>>>()?;
        if self.keeps_first {
            let (mut seen, mut kept) = (HashSet::default(), Vec::new());
            for (index, &row) in rows.iter().enumerate() {
                let values =
                    arguments.iter().map(|argument| ScalarValue::try_from_array(argument, index));
                if seen.insert((row, values.collect::<Result<Vec<_>>>()?)) {
                    kept.push(index as u32);
                }
            }
            rows = kept.iter().map(|&index| rows[index as usize]).collect();
            arguments = take_arrays(&arguments, &UInt32Array::from(kept), None)?;
        }
        if let Some(value) = &self.checked_sum {
            return checked_sums(value, &arguments[0], &rows, chunk.len);
        }
        if self.function.groups_accumulator_supported() {
            // An accumulator expects every group to have a row, so matches with no repetition stay out.
            let (mut places, mut groups) = (vec![(0, 0); chunk.len], Vec::new());
            let mut count = 0;
            for same in rows.chunk_by(|a, b| a == b) {
                places[same[0]] = (1, count);
                groups.resize(groups.len() + same.len(), count);
                count += 1;
            }
            let mut accumulator = self.function.create_groups_accumulator()?;
            accumulator.update_batch(&arguments, &groups, None, count)?;
            let empty = self.function.create_accumulator()?.evaluate()?.to_array()?;
            return Ok(interleave(&[&empty, &accumulator.evaluate(EmitTo::All)?], &places)?);
        }
        let results = (0..chunk.len).map(|row| {
            let (start, end) = (
                rows.partition_point(|&earlier| earlier < row),
                rows.partition_point(|&earlier| earlier <= row),
            );
            let mut accumulator = self.function.create_accumulator()?;
            accumulator.update_batch(
                &arguments
                    .iter()
                    .map(|argument| argument.slice(start, end - start))
                    .collect::<Vec<_>>(),
            )?;
            accumulator.evaluate()
        });
        ScalarValue::iter_to_array(results.collect::<Result<Vec<_>>>()?)
    }
}

/// The sum of `items` for each of `count` matches. `rows` has the match of each item.
fn checked_sums(value: &Value, items: &ArrayRef, rows: &[usize], count: usize) -> Result<ArrayRef> {
    let mut sums = vec![None::<i128>; count];
    for (item, &row) in cast(items, &DataType::Int64)?.as_primitive::<Int64Type>().iter().zip(rows)
    {
        if let Some(item) = item {
            *sums[row].get_or_insert(0) += i128::from(item);
        }
    }
    let sums = sums.into_iter().map(|sum| sum.map(i64::try_from).transpose());
    Ok(Arc::new(sums.collect::<Result<Int64Array, _>>().map_err(|_| overflow(value))?))
}
