//! Writes any value as JSON text.

use std::sync::Arc;

use datafusion::arrow::array::{Array, StringBuilder};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::arrow::json::writer::{EncoderOptions, make_encoder};
use datafusion::common::Result;
use datafusion::common::utils::take_function_args;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

pub(crate) fn to_json() -> ScalarUDF {
    ScalarUDF::new_from_impl(ToJson(Signature::any(1, Volatility::Immutable)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ToJson(Signature);

impl ScalarUDFImpl for ToJson {
    fn name(&self) -> &str {
        "to_json"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value] = take_function_args(self.name(), call.args)?;
        let values = value.into_array(call.number_rows)?;
        let field = Arc::new(Field::new("", values.data_type().clone(), true));
        let (options, nulls) =
            (EncoderOptions::default().with_explicit_nulls(true), values.logical_nulls());
        let mut encoder = make_encoder(&field, &values, &options)?;
        let (mut texts, mut bytes) = (StringBuilder::new(), Vec::new());
        for row in 0..values.len() {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                texts.append_null();
                continue;
            }
            bytes.clear();
            encoder.encode(row, &mut bytes);
            texts.append_value(String::from_utf8_lossy(&bytes));
        }
        Ok(ColumnarValue::Array(Arc::new(texts.finish())))
    }
}
