//! The text that identifies an element: its table's alias, and its key or its number.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};

/// The characters that get a backslash. It comes first, for those who replace them one after another.
pub(crate) const ESCAPED: [char; 4] = ['\\', ',', ':', '#'];

fn push_escaped(text: &str, id: &mut String) {
    for char in text.chars() {
        id.extend(ESCAPED.contains(&char).then_some('\\').into_iter().chain([char]));
    }
}

/// `alias:key,key` for each row of `key`; or with `mark` `#`, `alias#number`.
pub(crate) fn element_ids(alias: &str, mark: char, key: &[ArrayRef]) -> Result<ArrayRef> {
    // Without quotes, a list of two strings reads like a list of one with a comma.
    let options = |column: &ArrayRef| {
        FormatOptions::new().with_null("NULL").with_quoted_strings(column.data_type().is_nested())
    };
    let formatters = key
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options(column)))
        .collect::<std::result::Result<Vec<_>, _>>()?;
    let (mut ids, mut id, mut part) = (StringBuilder::new(), String::new(), String::new());
    for row in 0..key[0].len() {
        id.clear();
        push_escaped(alias, &mut id);
        for (index, (column, formatter)) in key.iter().zip(&formatters).enumerate() {
            id.push(if index == 0 { mark } else { ',' });
            part.clear();
            write!(part, "{}", formatter.value(row))?;
            if column.is_null(row) { id.push_str("\\N") } else { push_escaped(&part, &mut id) }
        }
        ids.append_value(&id);
    }
    Ok(Arc::new(ids.finish()))
}

/// Whether `id` is that of an element of the table `alias`.
pub(crate) fn names_table(id: &str, alias: &str) -> bool {
    let mut prefix = String::new();
    push_escaped(alias, &mut prefix);
    id.strip_prefix(&prefix).is_some_and(|rest| rest.starts_with([':', '#']))
}

/// [`element_ids`] of a key, as an expression for plain joins.
pub(crate) fn element_id(alias: &str, key: Vec<Expr>) -> Expr {
    function().call([lit(alias)].into_iter().chain(key).collect())
}

/// Its arguments are the alias and the key.
pub(crate) fn function() -> ScalarUDF {
    ElementId(Signature::variadic_any(Volatility::Immutable)).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ElementId(Signature);

impl ScalarUDFImpl for ElementId {
    fn name(&self) -> &str {
        "relgo_element_id"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [ColumnarValue::Scalar(alias), key @ ..] = &call.args[..] else {
            return internal_err!("an element id starts with a constant alias");
        };
        let key = key
            .iter()
            .map(|argument| argument.to_array(call.number_rows))
            .collect::<Result<Vec<_>>>()?;
        element_ids(&alias.to_string(), ':', &key).map(ColumnarValue::Array)
    }
}
