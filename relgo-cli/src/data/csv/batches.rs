//! Reads one file as record batches.

use std::borrow::Cow;
use std::sync::Arc;

use chrono::NaiveTime;
use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, RecordBatch, RecordBatchOptions,
    StringViewArray, TimestampMicrosecondArray,
};
use datafusion::arrow::datatypes::{Date32Type, SchemaRef};

use super::decode;
use super::layout::Layout;
use super::records::Cursor;
use super::sniff::UNNAMED;
use super::survey::Columns;
use super::types::{Reading, UTC};
use super::values::{self, Moment, Number};

const CHANGED: &str = "The file has changed since the table was made; start again to read it anew";

pub(super) struct Batches {
    text: String,
    layout: Layout,
    at: Cursor,
    columns: Arc<Columns>,
    schema: SchemaRef,
    /// For each column of `schema`, its place in this file's rows and how to read it.
    wanted: Vec<(usize, Reading)>,
    batch_size: usize,
}

impl Batches {
    /// The layout is found anew, as the file may have been saved in another way since the survey.
    /// Gives `None` if it is blank.
    pub fn open(
        file: &str,
        bytes: Vec<u8>,
        columns: Arc<Columns>,
        schema: SchemaRef,
        batch_size: usize,
    ) -> Result<Option<Self>, String> {
        let mut guesses = Vec::new();
        let text = decode::text(bytes, columns.options.encoding, &mut guesses)?;
        let Some(layout) = Layout::find(&text, &columns.options, &mut guesses)? else {
            return Ok(None);
        };
        columns.report(file, guesses);
        let absent = |name: &&String| !layout.names.contains(name) && !name.starts_with(UNNAMED);
        if let Some(name) = columns.names.iter().find(absent) {
            return Err(format!("it has no column \"{name}\". {CHANGED}"));
        }
        let mut wanted = Vec::new();
        for field in schema.fields() {
            let place = |names: &[String]| names.iter().position(|name| name == field.name());
            let reading = place(&columns.names).map_or(Reading::Text, |i| columns.readings[i]);
            wanted.push((place(&layout.names).unwrap_or(usize::MAX), reading));
        }
        Ok(Some(Self { at: layout.body, text, layout, columns, schema, wanted, batch_size }))
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>, String> {
        let mut cells: Vec<Vec<Option<Cow<str>>>> = vec![Vec::new(); self.wanted.len()];
        let (mut fields, mut lines) = (Vec::new(), Vec::new());
        while lines.len() < self.batch_size {
            let Some(line) = self.layout.next_row(&self.text, &mut self.at, &mut fields)? else {
                break;
            };
            lines.push(line);
            for (column, &(place, _)) in cells.iter_mut().zip(&self.wanted) {
                let field = fields.get_mut(place).map(std::mem::take);
                column.push(field.filter(|field| !self.columns.options.is_null(field)));
            }
        }
        if lines.is_empty() {
            return Ok(None);
        }
        let mut arrays = Vec::new();
        for (index, column) in cells.iter().enumerate() {
            arrays.push(array(column, self.wanted[index].1).map_err(|row| {
                let field = self.schema.field(index);
                format!(
                    "line {} has {:?} in column \"{}\", which is of type {}. {CHANGED}",
                    lines[row],
                    column[row].as_deref().unwrap_or_default(),
                    field.name(),
                    field.data_type()
                )
            })?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(lines.len()));
        RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options)
            .map(Some)
            .map_err(|error| error.to_string())
    }
}

/// The error is the first row that does not fit.
fn array(cells: &[Option<Cow<str>>], reading: Reading) -> Result<ArrayRef, usize> {
    let array: ArrayRef = match reading {
        Reading::Text => Arc::new(cells.iter().map(|c| c.as_deref()).collect::<StringViewArray>()),
        Reading::Boolean => Arc::new(BooleanArray::from(parse(cells, values::boolean)?)),
        Reading::Whole(mark) => {
            let numbers = parse(cells, |text| match values::number(text, mark)? {
                Number::Whole(whole) => Some(whole),
                Number::Real(_) => None,
            })?;
            Arc::new(Int64Array::from(numbers))
        }
        Reading::Real(mark) => {
            let numbers = parse(cells, |text| match values::number(text, mark)? {
                Number::Whole(whole) => Some(whole as f64),
                Number::Real(real) => Some(real),
            })?;
            Arc::new(Float64Array::from(numbers))
        }
        Reading::Date(order) => {
            let days = parse(cells, |text| match values::moment(text, order)? {
                Moment::Date(date) => Some(Date32Type::from_naive_date(date)),
                _ => None,
            })?;
            Arc::new(Date32Array::from(days))
        }
        Reading::Local(order) => {
            let times = parse(cells, |text| {
                let time = match values::moment(text, order)? {
                    Moment::Date(date) => date.and_time(NaiveTime::MIN),
                    Moment::Local(time) => time,
                    Moment::Instant(_) => return None,
                };
                Some(time.and_utc().timestamp_micros())
            })?;
            Arc::new(TimestampMicrosecondArray::from(times))
        }
        Reading::Instant(order) => {
            let times = parse(cells, |text| match values::moment(text, order)? {
                Moment::Instant(time) => Some(time.and_utc().timestamp_micros()),
                _ => None,
            })?;
            Arc::new(TimestampMicrosecondArray::from(times).with_timezone(UTC))
        }
    };
    Ok(array)
}

fn parse<T>(
    cells: &[Option<Cow<str>>],
    value: impl Fn(&str) -> Option<T>,
) -> Result<Vec<Option<T>>, usize> {
    let mut parsed = Vec::with_capacity(cells.len());
    for (row, cell) in cells.iter().enumerate() {
        parsed.push(match cell {
            Some(text) => Some(value(text.trim_ascii()).ok_or(row)?),
            None => None,
        });
    }
    Ok(parsed)
}
