//! The function that fails a scalar subquery with several rows.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::cast::as_int64_array;
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// Takes a subquery's first value and its number of rows, and returns the value.
pub(crate) fn only_row() -> ScalarUDF {
    ScalarUDF::new_from_impl(OnlyRow(Signature::any(2, Volatility::Immutable)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct OnlyRow(Signature);

impl ScalarUDFImpl for OnlyRow {
    fn name(&self) -> &str {
        "relgo_only_row"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        let [value, _] = take_function_args(self.name(), arguments)?;
        Ok(value.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value, counts] = take_function_args(self.name(), call.args)?;
        let counts = counts.into_array(call.number_rows)?;
        if as_int64_array(&counts)?.iter().flatten().any(|count| count > 1) {
            return exec_err!(
                "a scalar subquery returned more than one row. Use an aggregate, or ORDER BY with LIMIT 1"
            );
        }
        Ok(value)
    }
}
