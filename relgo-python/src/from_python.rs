//! Makes Arrow values of Python's.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Date32Type, Field};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc};
use datafusion::common::ScalarValue;
use datafusion::common::scalar::ScalarStructBuilder;
use datafusion::logical_expr::type_coercion::binary::type_union_coercion;
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDateTime, PyDelta, PyDict, PyFloat, PyFrozenSet, PyInt,
    PyList, PyRange, PySet, PyString, PyTime, PyTuple,
};

use crate::errors::{failed, raise};

/// How deep lists and dictionaries may nest. It stops one that holds itself.
const MOST_DEPTH: usize = 32;

pub fn scalar(value: &Bound<'_, PyAny>) -> PyResult<ScalarValue> {
    nested(value, 0)
}

/// Values of several types get one that holds them all.
pub fn array(values: &Bound<'_, PyAny>, depth: usize) -> PyResult<ArrayRef> {
    let items =
        values.try_iter()?.map(|item| nested(&item?, depth + 1)).collect::<PyResult<Vec<_>>>()?;
    let mut common = DataType::Null;
    for data_type in items.iter().map(ScalarValue::data_type) {
        if data_type != common {
            let both = type_union_coercion(&common, &data_type).filter(|_| {
                common.is_null()
                    || data_type.is_null()
                    || common.is_string() == data_type.is_string()
            });
            common = both.ok_or_else(|| {
                raise(
                    "DataError",
                    format!("one list cannot hold values of the types {common} and {data_type}"),
                )
            })?;
        }
    }
    if items.is_empty() {
        return Ok(arrow::array::new_empty_array(&common));
    }
    let typed = items
        .into_iter()
        .map(|item| if item.data_type() == common { Ok(item) } else { item.cast_to(&common) });
    typed.collect::<Result<Vec<_>, _>>().and_then(ScalarValue::iter_to_array).map_err(failed)
}

fn decimal(text: &str) -> PyResult<ScalarValue> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = (whole.trim_start_matches(['-', '0']).len() + fraction.len()).max(1);
    match format!("{whole}{fraction}").parse() {
        Ok(value) if digits <= 38 => {
            Ok(ScalarValue::Decimal128(Some(value), digits as u8, fraction.len() as i8))
        }
        _ => Err(raise("DataError", format!("{text} is not a number of at most 38 digits"))),
    }
}

fn moment(value: &Bound<'_, PyAny>) -> PyResult<ScalarValue> {
    // Only pandas' NaT differs from itself.
    if value.ne(value)? {
        return Ok(ScalarValue::Null);
    }
    let (time, zone): (DateTime<Utc>, _) = match value.call_method0("utcoffset")?.is_none() {
        true => (value.extract::<NaiveDateTime>()?.and_utc(), None),
        false => (value.call_method1("astimezone", (Utc,))?.extract()?, Some("+00:00".into())),
    };
    let nanoseconds =
        value.getattr_opt("nanosecond")?.map(|more| more.extract::<i64>()).transpose()?;
    Ok(match nanoseconds.filter(|&more| more > 0) {
        Some(more) => {
            ScalarValue::TimestampNanosecond(Some(time.timestamp_micros() * 1000 + more), zone)
        }
        None => ScalarValue::TimestampMicrosecond(Some(time.timestamp_micros()), zone),
    })
}

fn nested(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<ScalarValue> {
    if depth > MOST_DEPTH {
        return Err(raise(
            "DataError",
            format!("a value nests deeper than the limit of {MOST_DEPTH}"),
        ));
    }
    let is_of =
        |module: &str, class: &str| value.is_instance(&value.py().import(module)?.getattr(class)?);
    Ok(if value.is_none() {
        ScalarValue::Null
    } else if value.is_instance_of::<PyBool>() {
        value.extract::<bool>()?.into()
    } else if value.is_instance_of::<PyInt>() {
        return value
            .extract::<i64>()
            .map(Into::into)
            .or_else(|_| value.extract::<u64>().map(Into::into))
            .or_else(|_| decimal(&value.str()?.to_cow()?));
    } else if let Ok(text) = value.cast::<PyString>() {
        text.to_cow()
            .map_err(|error| raise("DataError", format!("a text is not valid Unicode: {error}")))?
            .into_owned()
            .into()
    } else if value.is_instance_of::<PyFloat>() {
        value.extract::<f64>()?.into()
    } else if value.is_instance_of::<PyBytes>() || value.is_instance_of::<PyByteArray>() {
        ScalarValue::Binary(Some(value.extract()?))
    } else if value.is_instance_of::<PyList>()
        || value.is_instance_of::<PyTuple>()
        || value.is_instance_of::<PySet>()
        || value.is_instance_of::<PyFrozenSet>()
        || value.is_instance_of::<PyRange>()
    {
        datafusion::common::utils::SingleRowListArrayBuilder::new(array(value, depth)?)
            .build_list_scalar()
    } else if let Ok(fields) = value.cast::<PyDict>() {
        let mut built = ScalarStructBuilder::new();
        for (name, field) in fields {
            let field = nested(&field, depth + 1)?;
            built = built
                .with_scalar(Field::new(name.str()?.to_cow()?, field.data_type(), true), field);
        }
        built.build().map_err(failed)?
    } else if value.is_instance_of::<PyDateTime>() {
        moment(value)?
    } else if value.is_instance_of::<PyDate>() {
        ScalarValue::Date32(Some(Date32Type::from_naive_date(value.extract::<NaiveDate>()?)))
    } else if value.is_instance_of::<PyTime>() {
        let time: NaiveTime = value.extract()?;
        ScalarValue::Time64Nanosecond(Some(
            i64::from(time.num_seconds_from_midnight()) * 1_000_000_000
                + i64::from(time.nanosecond()),
        ))
    } else if value.is_instance_of::<PyDelta>() {
        let span: TimeDelta = value.extract()?;
        // DataFusion compares days before nanoseconds, and the difference of two times has no days.
        let nanoseconds = span
            .num_nanoseconds()
            .ok_or_else(|| raise("DataError", "a timedelta can span at most 292 years"))?;
        ScalarValue::new_interval_mdn(0, 0, nanoseconds)
    } else if is_of("decimal", "Decimal")? {
        decimal(&value.call_method1("__format__", ("f",))?.extract::<String>()?)?
    } else if is_of("uuid", "UUID")? {
        value.str()?.to_cow()?.into_owned().into()
    } else {
        return nested(
            &value.py().import("relgo._parameters")?.call_method1("plain_value", (value,))?,
            depth + 1,
        );
    })
}
