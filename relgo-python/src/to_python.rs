//! Makes Python values of Arrow arrays.

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, Date32Type, DurationMicrosecondType, Float64Type, Int32Type, Int64Type,
    IntervalMonthDayNanoType, IntervalUnit, Time64MicrosecondType, TimeUnit,
    TimestampMicrosecondType, UInt64Type,
};
use arrow::util::display::array_value_to_string;
use chrono::{DateTime, TimeDelta};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::errors::{failed, raise};

type Values<'py> = Vec<Bound<'py, PyAny>>;

pub fn tuples<'py, 'a>(
    py: Python<'py>,
    batches: impl IntoIterator<Item = &'a RecordBatch>,
) -> PyResult<Bound<'py, PyList>> {
    let rows = PyList::empty(py);
    for batch in batches {
        py.check_signals()?;
        let columns =
            batch.columns().iter().zip(batch.schema_ref().fields()).map(|(column, field)| {
                values(py, column).map_err(|error| {
                    raise(
                        "DataError",
                        format!(
                            "column \"{}\" has a value that Python cannot hold: {}",
                            field.name(),
                            error.value(py)
                        ),
                    )
                })
            });
        let columns = columns.collect::<PyResult<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            rows.append(PyTuple::new(py, columns.iter().map(|column| &column[row]))?)?;
        }
    }
    Ok(rows)
}

fn each<'py, T: IntoPyObject<'py>>(
    py: Python<'py>,
    values: impl IntoIterator<Item = Option<T>>,
) -> PyResult<Values<'py>> {
    values.into_iter().map(|value| value.into_bound_py_any(py)).collect()
}

/// What `make` gives for each row of `array` that is not NULL.
fn each_row<'py, T: IntoPyObject<'py>>(
    py: Python<'py>,
    array: &dyn Array,
    make: impl Fn(usize) -> PyResult<T>,
) -> PyResult<Values<'py>> {
    (0..array.len())
        .map(|row| array.is_valid(row).then(|| make(row)).transpose()?.into_bound_py_any(py))
        .collect()
}

fn in_range<T>(value: Option<T>) -> PyResult<T> {
    value.ok_or_else(|| pyo3::exceptions::PyOverflowError::new_err("it is out of range"))
}

fn values<'py>(py: Python<'py>, array: &ArrayRef) -> PyResult<Values<'py>> {
    use DataType::*;
    use TimeUnit::Microsecond;
    let as_type = |data_type: DataType| {
        values(
            py,
            &cast_with_options(
                array,
                &data_type,
                &CastOptions { safe: false, ..CastOptions::default() },
            )
            .map_err(failed)?,
        )
    };
    let text = |row: usize| array_value_to_string(array, row).map_err(failed);
    match array.data_type() {
        Null => each(py, (0..array.len()).map(|_| None::<bool>)),
        Boolean => each(py, array.as_boolean()),
        Int32 => each(py, array.as_primitive::<Int32Type>()),
        Int64 => each(py, array.as_primitive::<Int64Type>()),
        UInt64 => each(py, array.as_primitive::<UInt64Type>()),
        Int8 | Int16 | UInt8 | UInt16 | UInt32 => as_type(Int64),
        Float64 => each(py, array.as_primitive::<Float64Type>()),
        Float16 | Float32 => as_type(Float64),
        Utf8 => each(py, array.as_string::<i32>()),
        LargeUtf8 => each(py, array.as_string::<i64>()),
        Utf8View => each(py, array.as_string_view()),
        LargeBinary => each(py, array.as_binary::<i64>()),
        Binary | BinaryView | FixedSizeBinary(_) => as_type(LargeBinary),
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => {
            let decimal = py.import("decimal")?.getattr("Decimal")?;
            each_row(py, array, |row| decimal.call1((text(row)?,)))
        }
        Date32 => each_row(py, array, |row| {
            in_range(array.as_primitive::<Date32Type>().value_as_date(row))
        }),
        Date64 => as_type(Date32),
        Time64(Microsecond) => each_row(py, array, |row| {
            in_range(array.as_primitive::<Time64MicrosecondType>().value_as_time(row))
        }),
        Time32(_) | Time64(_) => as_type(Time64(Microsecond)),
        Timestamp(Microsecond, zone) => each_row(py, array, |row| {
            let time = in_range(DateTime::from_timestamp_micros(
                array.as_primitive::<TimestampMicrosecondType>().value(row),
            ))?;
            if zone.is_some() {
                time.into_bound_py_any(py)
            } else {
                time.naive_utc().into_bound_py_any(py)
            }
        }),
        Timestamp(_, zone) => as_type(Timestamp(Microsecond, zone.clone())),
        Duration(Microsecond) => each_row(py, array, |row| {
            Ok(TimeDelta::microseconds(array.as_primitive::<DurationMicrosecondType>().value(row)))
        }),
        Duration(_) => as_type(Duration(Microsecond)),
        Interval(IntervalUnit::MonthDayNano) => each_row(py, array, |row| {
            let span = array.as_primitive::<IntervalMonthDayNanoType>().value(row);
            Ok(in_range(TimeDelta::try_days(i64::from(span.months) * 30 + i64::from(span.days)))?
                + TimeDelta::nanoseconds(span.nanoseconds))
        }),
        Interval(_) => as_type(Interval(IntervalUnit::MonthDayNano)),
        Dictionary(_, item) => as_type(DataType::clone(item)),
        RunEndEncoded(_, item) => as_type(item.data_type().clone()),
        LargeList(_) => {
            let lists = array.as_list::<i64>();
            let (first, last) =
                (lists.offsets()[0] as usize, lists.offsets()[lists.len()] as usize);
            let items = values(py, &lists.values().slice(first, last - first))?;
            each_row(py, array, |row| {
                PyList::new(
                    py,
                    &items[lists.offsets()[row] as usize - first
                        ..lists.offsets()[row + 1] as usize - first],
                )
            })
        }
        List(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            as_type(LargeList(item.clone()))
        }
        Struct(fields) => {
            let columns = array
                .as_struct()
                .columns()
                .iter()
                .map(|column| values(py, column))
                .collect::<PyResult<Vec<_>>>()?;
            let names = each(py, fields.iter().map(|field| Some(field.name())))?;
            each_row(py, array, |row| {
                dictionary(py, names.iter().zip(columns.iter().map(|column| &column[row])))
            })
        }
        Map(..) => each_row(py, array, |row| {
            let entries = array.as_map().value(row);
            dictionary(
                py,
                values(py, entries.column(0))?.iter().zip(&values(py, entries.column(1))?),
            )
        }),
        Union(..) => {
            each_row(py, array, |row| Ok(values(py, &array.as_union().value(row))?.remove(0)))
        }
    }
}

fn dictionary<'py: 'a, 'a>(
    py: Python<'py>,
    entries: impl Iterator<Item = (&'a Bound<'py, PyAny>, &'a Bound<'py, PyAny>)>,
) -> PyResult<Bound<'py, PyDict>> {
    let dictionary = PyDict::new(py);
    for (key, value) in entries {
        dictionary.set_item(key, value)?;
    }
    Ok(dictionary)
}
