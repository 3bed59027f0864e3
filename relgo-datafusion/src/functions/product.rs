//! The aggregate that multiplies numbers.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, Int64Array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Float64Type};
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, not_impl_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use crate::graph::types::decoded;

/// A product of integers sticks at this size, which no result can have. A later zero still makes it zero,
/// so whether it overflows does not depend on the order of its factors.
const TOO_LARGE: i128 = (1 << 63) + 1;
const WHOLE_STATE: DataType = DataType::Decimal128(38, 0);

pub(crate) fn product() -> AggregateUDF {
    AggregateUDF::new_from_impl(Product(Signature::user_defined(Volatility::Immutable)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Product(Signature);

impl AggregateUDFImpl for Product {
    fn name(&self) -> &str {
        "product"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        let [factor] = take_function_args(self.name(), arguments)?;
        match decoded(factor) {
            whole if whole.is_integer() || whole.is_null() => Ok(vec![DataType::Int64]),
            number if number.is_numeric() => Ok(vec![DataType::Float64]),
            other => plan_err!("product takes numbers, and not {other}"),
        }
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(self.coerce_types(arguments)?.remove(0))
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let data_type =
            if call.return_type().is_integer() { WHOLE_STATE } else { DataType::Float64 };
        Ok(vec![Arc::new(Field::new(format_state_name(call.name, "product"), data_type, true))])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Products::new(&call)?))
    }

    fn groups_accumulator_supported(&self, _call: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Products::new(&call)?))
    }
}

/// For each group, the product so far. `None` until it has a factor.
#[derive(Clone, Debug)]
enum Products {
    Whole(Vec<Option<i128>>),
    Fractional(Vec<Option<f64>>),
}

fn multiply<T: Copy>(
    products: &mut [Option<T>],
    factors: impl Iterator<Item = Option<T>>,
    groups: &[usize],
    filter: Option<&BooleanArray>,
    times: impl Fn(T, T) -> T,
) {
    for (row, (factor, &group)) in factors.zip(groups).enumerate() {
        if let Some(factor) =
            factor.filter(|_| filter.is_none_or(|kept| kept.is_valid(row) && kept.value(row)))
        {
            products[group] =
                Some(products[group].map_or(factor, |product| times(product, factor)));
        }
    }
}

impl Products {
    fn new(call: &AccumulatorArgs) -> Result<Self> {
        if call.is_distinct {
            return not_impl_err!(
                "product cannot take DISTINCT here. Multiply the rows of a SELECT DISTINCT"
            );
        }
        Ok(if call.return_type().is_integer() {
            Self::Whole(Vec::new())
        } else {
            Self::Fractional(Vec::new())
        })
    }

    /// `factors` are arguments or states.
    fn add(
        &mut self,
        factors: &ArrayRef,
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        match self {
            Self::Whole(products) => {
                products.resize(count, None);
                let (factors, times) = (cast(factors, &WHOLE_STATE)?, |a: i128, b: i128| {
                    (a * b).clamp(-TOO_LARGE, TOO_LARGE)
                });
                multiply(
                    products,
                    factors.as_primitive::<Decimal128Type>().iter(),
                    groups,
                    filter,
                    times,
                );
            }
            Self::Fractional(products) => {
                products.resize(count, None);
                multiply(
                    products,
                    factors.as_primitive::<Float64Type>().iter(),
                    groups,
                    filter,
                    |a, b| a * b,
                );
            }
        }
        Ok(())
    }

    fn take_states(&mut self, emit_to: EmitTo) -> ArrayRef {
        match self {
            Self::Whole(products) => Arc::new(
                Decimal128Array::from(emit_to.take_needed(products)).with_data_type(WHOLE_STATE),
            ),
            Self::Fractional(products) => {
                Arc::new(Float64Array::from(emit_to.take_needed(products)))
            }
        }
    }

    /// A copy that has one group, which is all that an [`Accumulator`] has.
    fn only_group(&self) -> Self {
        match self {
            Self::Whole(products) => Self::Whole(vec![products.first().copied().flatten()]),
            Self::Fractional(products) => {
                Self::Fractional(vec![products.first().copied().flatten()])
            }
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Whole(products) => products.capacity() * size_of::<Option<i128>>(),
            Self::Fractional(products) => products.capacity() * size_of::<Option<f64>>(),
        }
    }
}

impl GroupsAccumulator for Products {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.add(&values[0], groups, filter, count)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.add(&states[0], groups, None, count)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let Self::Whole(products) = self else { return Ok(self.take_states(emit_to)) };
        let results = emit_to
            .take_needed(products)
            .into_iter()
            .map(|product| product.map(i64::try_from).transpose());
        let results = results.collect::<Result<Int64Array, _>>().map_err(|_| {
            exec_datafusion_err!(
                "a product of integers overflows BIGINT. Cast its argument to DOUBLE"
            )
        });
        Ok(Arc::new(results?))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.take_states(emit_to)])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut alone = if matches!(self, Self::Whole(_)) {
            Self::Whole(Vec::new())
        } else {
            Self::Fractional(Vec::new())
        };
        let rows: Vec<_> = (0..values[0].len()).collect();
        alone.add(&values[0], &rows, filter, rows.len())?;
        Ok(vec![alone.take_states(EmitTo::All)])
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}

impl Accumulator for Products {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(&values[0], &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        Accumulator::update_batch(self, states)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(
            &GroupsAccumulator::evaluate(&mut self.only_group(), EmitTo::All)?,
            0,
        )
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.only_group().take_states(EmitTo::All), 0)?])
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.bytes()
    }
}
