//! Makes record batches of a piece of a file.

use std::sync::Arc;

use chrono::NaiveTime;
use datafusion::arrow::array::{
    ArrayRef, BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, ListBuilder,
    RecordBatch, RecordBatchOptions, StringViewBuilder, TimestampMicrosecondBuilder,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{Date32Type, SchemaRef};

use super::layout::Layout;
use super::pieces::Piece;
use super::sniff::UNNAMED;
use super::survey::Columns;
use super::types::{Reading, UTC};
use super::values::{self, Moment, Number};
use crate::options::{DateOrder, DecimalMark, FileOptions};
use crate::scan::CHANGED;

/// The columns that a scan wants of one file.
pub(super) struct WantedColumns {
    schema: SchemaRef,
    /// For each, its place in this file's rows and how to read it.
    columns: Vec<(usize, Reading)>,
    batch_size: usize,
}

impl WantedColumns {
    pub fn new(
        table: &Columns,
        layout: &Layout,
        schema: SchemaRef,
        batch_size: usize,
    ) -> Result<Self, String> {
        let absent = |name: &&String| !layout.names.contains(name) && !name.starts_with(UNNAMED);
        if let Some(name) = table.names.iter().find(absent) {
            return Err(format!("it has no column \"{name}\". {CHANGED}"));
        }
        let columns = schema.fields().iter().map(|field| {
            let place = |names: &[String]| names.iter().position(|name| name == field.name());
            let reading = place(&table.names).map_or(Reading::Text, |index| table.readings[index]);
            (place(&layout.names).unwrap_or(usize::MAX), reading)
        });
        Ok(Self { columns: columns.collect(), schema, batch_size })
    }

    pub fn batches(
        &self,
        piece: &Piece,
        layout: &Layout,
        options: &FileOptions,
    ) -> Result<Vec<RecordBatch>, String> {
        let (mut batches, mut at, mut fields) = (Vec::new(), piece.start, Vec::new());
        let mut rows_left = super::records::line_breaks(&piece.text.as_bytes()[at.offset..]) + 1;
        loop {
            let capacity = rows_left.min(self.batch_size);
            let mut builders: Vec<_> =
                self.columns.iter().map(|&(_, reading)| Builder::new(reading, capacity)).collect();
            let mut rows = 0;
            while rows < self.batch_size
                && let Some(line) = layout.next_row(&piece.text, &mut at, &mut fields)?
            {
                for (index, (builder, &(place, _))) in
                    builders.iter_mut().zip(&self.columns).enumerate()
                {
                    match fields.get(place).filter(|field| !options.is_null(field)) {
                        Some(value) => {
                            builder.push(value).ok_or_else(|| self.misfit(line, value, index))?
                        }
                        None => builder.push_null(),
                    }
                }
                rows += 1;
            }
            if rows == 0 {
                return Ok(batches);
            }
            rows_left -= rows;
            batches.push(self.batch(builders, rows)?);
        }
    }

    fn misfit(&self, line: usize, value: &str, column: usize) -> String {
        let field = self.schema.field(column);
        format!(
            "line {line} has {value:?} in column \"{}\", which is of type {}. {CHANGED}",
            field.name(),
            field.data_type()
        )
    }

    fn batch(&self, builders: Vec<Builder>, rows: usize) -> Result<RecordBatch, String> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let arrays = builders.into_iter().zip(self.schema.fields()).map(|(builder, field)| {
            cast_with_options(&builder.finish(), field.data_type(), &strict).map_err(|error| {
                format!("column \"{}\" is not as its header declares: {error}", field.name())
            })
        });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            arrays.collect::<Result<_, _>>()?,
            &options,
        )
        .map_err(|error| error.to_string())
    }
}

enum Builder {
    Text(StringViewBuilder),
    Boolean(BooleanBuilder),
    Whole(Int64Builder, DecimalMark),
    Real(Float64Builder, DecimalMark),
    Date(Date32Builder, DateOrder),
    Local(TimestampMicrosecondBuilder, DateOrder),
    Instant(TimestampMicrosecondBuilder, DateOrder),
    /// Of text, which is cast to the declared type.
    List(ListBuilder<StringViewBuilder>),
}

impl Builder {
    fn new(reading: Reading, rows: usize) -> Self {
        match reading {
            Reading::Text => Self::Text(StringViewBuilder::with_capacity(rows)),
            Reading::Boolean => Self::Boolean(BooleanBuilder::with_capacity(rows)),
            Reading::Whole(mark) => Self::Whole(Int64Builder::with_capacity(rows), mark),
            Reading::Real(mark) => Self::Real(Float64Builder::with_capacity(rows), mark),
            Reading::Date(order) => Self::Date(Date32Builder::with_capacity(rows), order),
            Reading::Local(order) => {
                Self::Local(TimestampMicrosecondBuilder::with_capacity(rows), order)
            }
            Reading::Instant(order) => Self::Instant(
                TimestampMicrosecondBuilder::with_capacity(rows).with_timezone(UTC),
                order,
            ),
            Reading::List(_) => Self::List(ListBuilder::new(StringViewBuilder::new())),
        }
    }

    /// Gives `None` if `value` is not of its type.
    #[inline]
    fn push(&mut self, value: &str) -> Option<()> {
        let number = |mark| {
            values::plain_whole(value)
                .map(Number::Whole)
                .or_else(|| values::number(value.trim_ascii(), mark))
        };
        let moment = |order| values::moment(value.trim_ascii(), order);
        match self {
            Self::Text(texts) => texts.append_value(value),
            Self::Boolean(booleans) => booleans.append_value(values::boolean(value.trim_ascii())?),
            Self::Whole(numbers, mark) => match number(*mark)? {
                Number::Whole(whole) => numbers.append_value(whole),
                Number::Real(_) => return None,
            },
            Self::Real(numbers, mark) => numbers.append_value(match number(*mark)? {
                Number::Whole(whole) => whole as f64,
                Number::Real(real) => real,
            }),
            Self::Date(days, order) => match moment(*order)? {
                Moment::Date(date) => days.append_value(Date32Type::from_naive_date(date)),
                _ => return None,
            },
            Self::Local(times, order) => {
                let time = match moment(*order)? {
                    Moment::Date(date) => date.and_time(NaiveTime::MIN),
                    Moment::Local(time) => time,
                    Moment::Instant(_) => return None,
                };
                times.append_value(time.and_utc().timestamp_micros());
            }
            Self::Instant(times, order) => match moment(*order)? {
                Moment::Instant(time) => times.append_value(time.and_utc().timestamp_micros()),
                _ => return None,
            },
            Self::List(lists) => lists.append_value(
                value
                    .split(';')
                    .map(|item| Some(item.trim_ascii()).filter(|item| !item.is_empty())),
            ),
        }
        Some(())
    }

    fn push_null(&mut self) {
        match self {
            Self::Text(texts) => texts.append_null(),
            Self::Boolean(booleans) => booleans.append_null(),
            Self::Whole(numbers, _) => numbers.append_null(),
            Self::Real(numbers, _) => numbers.append_null(),
            Self::Date(days, _) => days.append_null(),
            Self::Local(times, _) | Self::Instant(times, _) => times.append_null(),
            Self::List(lists) => lists.append_null(),
        }
    }

    fn finish(self) -> ArrayRef {
        match self {
            Self::Text(mut texts) => Arc::new(texts.finish()),
            Self::Boolean(mut booleans) => Arc::new(booleans.finish()),
            Self::Whole(mut numbers, _) => Arc::new(numbers.finish()),
            Self::Real(mut numbers, _) => Arc::new(numbers.finish()),
            Self::Date(mut days, _) => Arc::new(days.finish()),
            Self::Local(mut times, _) | Self::Instant(mut times, _) => Arc::new(times.finish()),
            Self::List(mut lists) => Arc::new(lists.finish()),
        }
    }
}
