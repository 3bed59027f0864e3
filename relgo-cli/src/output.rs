//! Formats a result's rows, a batch at a time.

use std::collections::HashSet;
use std::sync::Arc;
use std::{io, mem};

use clap::ValueEnum;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::json::{ArrayWriter, LineDelimitedWriter, WriterBuilder};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions, array_value_to_string};
use datafusion::arrow::util::pretty::pretty_format_batches_with_options;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::prelude::SessionContext;

use crate::explain;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Aligned columns, up to --maxrows rows
    Table,
    /// Comma-separated values under a header
    Csv,
    /// Tab-separated values under a header
    Tsv,
    /// One array of objects
    Json,
    /// One object on each line
    #[value(alias = "nd-json")]
    Ndjson,
    /// Compute every row and print nothing
    None,
}

/// Turns batches into the bytes to print. Only a table holds on to rows.
pub enum Printer {
    Nothing,
    Table {
        kept: Vec<RecordBatch>,
        room: usize,
        settings: Arc<ConfigOptions>,
    },
    Separated {
        separator: u8,
        /// The header waits for the first batch, so a query that fails at once prints nothing.
        header: Option<SchemaRef>,
    },
    Json(ArrayWriter<Vec<u8>>),
    Ndjson(LineDelimitedWriter<Vec<u8>>),
}

impl Printer {
    pub fn new(format: Format, schema: SchemaRef, max_rows: usize, ctx: &SessionContext) -> Self {
        let json = || WriterBuilder::new().with_explicit_nulls(true);
        match format {
            Format::None => Self::Nothing,
            Format::Table => Self::Table {
                room: if explain::is_plan(&schema) { usize::MAX } else { max_rows },
                kept: vec![RecordBatch::new_empty(schema)],
                settings: Arc::clone(ctx.state_ref().read().config_options()),
            },
            Format::Csv | Format::Tsv => Self::Separated {
                separator: if format == Format::Csv { b',' } else { b'\t' },
                header: Some(schema),
            },
            Format::Json => Self::Json(json().build(Vec::new())),
            Format::Ndjson => Self::Ndjson(json().build(Vec::new())),
        }
    }

    /// Takes the next batch, and gives what can be printed now.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<Vec<u8>> {
        match self {
            Self::Nothing => Ok(Vec::new()),
            Self::Table { kept, room, .. } => {
                let rows = batch.num_rows().min(*room);
                if rows > 0 {
                    kept.push(batch.slice(0, rows));
                    *room -= rows;
                }
                Ok(Vec::new())
            }
            Self::Separated { separator, header } => separated(*separator, header.take(), batch),
            Self::Json(writer) => {
                writer.write(&with_distinct_names(batch)?)?;
                Ok(mem::take(writer.get_mut()))
            }
            Self::Ndjson(writer) => {
                writer.write(&with_distinct_names(batch)?)?;
                Ok(mem::take(writer.get_mut()))
            }
        }
    }

    /// Gives what is left to print after the last batch.
    pub fn finish(self) -> Result<Vec<u8>> {
        match self {
            Self::Table { kept, settings, .. } => {
                let style = FormatOptions::try_from(&settings.format)?;
                let table = match definition(&kept) {
                    Some(statement) => format!("{statement};"),
                    None if explain::is_plan(kept[0].schema_ref()) => explain::text(&kept)?,
                    None => pretty_format_batches_with_options(&kept, &style)?.to_string(),
                };
                // A value must not be able to move the cursor or recolour the terminal.
                let is_code = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
                let text = format!("{table}\n").replace(is_code, "\u{fffd}");
                Ok(text.into_bytes())
            }
            Self::Separated { separator, header: Some(schema) } => {
                let no_rows = RecordBatch::new_empty(Arc::clone(&schema));
                separated(separator, Some(schema), &no_rows)
            }
            Self::Json(mut writer) => {
                writer.finish()?;
                writer.get_mut().push(b'\n');
                Ok(writer.into_inner())
            }
            Self::Nothing | Self::Separated { .. } | Self::Ndjson(_) => Ok(Vec::new()),
        }
    }
}

/// A reader of JSON keeps one value for a name, so a repeated one gets a number.
fn with_distinct_names(batch: &RecordBatch) -> Result<RecordBatch> {
    let (schema, mut taken) = (batch.schema(), HashSet::new());
    let fields = schema.fields().iter().map(|field| {
        let numbered = (2..).map(|repeat| format!("{}_{repeat}", field.name()));
        let unused = numbered.filter(|name| schema.fields().find(name).is_none());
        let mut names = std::iter::once(field.name().clone()).chain(unused);
        let name = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
        field.as_ref().clone().with_name(name)
    });
    let renamed = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    Ok(RecordBatch::try_new(renamed, batch.columns().to_vec())?)
}

/// The result of `SUGGEST` or `SHOW CREATE PROPERTY GRAPH`, which a frame would make unfit to paste.
fn definition(batches: &[RecordBatch]) -> Option<String> {
    let mut filled = batches.iter().filter(|batch| batch.num_rows() > 0);
    let batch = filled.next()?;
    if filled.next().is_some() || batch.num_rows() > 1 || batch.num_columns() > 1 {
        return None;
    }
    let text = array_value_to_string(batch.column_by_name("statement")?.as_ref(), 0).ok()?;
    text.starts_with("CREATE PROPERTY GRAPH ").then_some(text)
}

/// Arrow's own CSV writer refuses lists, and labels and paths are lists.
fn separated(separator: u8, header: Option<SchemaRef>, batch: &RecordBatch) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::<u8>::new());
    if let Some(schema) = header {
        let names = schema.fields().iter().map(|field| field.name());
        writer.write_record(names).map_err(io::Error::from)?;
    }
    let style = FormatOptions::default();
    let mut columns = Vec::with_capacity(batch.num_columns());
    for column in batch.columns() {
        columns.push(ArrayFormatter::try_new(column.as_ref(), &style)?);
    }
    let mut values = vec![String::new(); columns.len()];
    for row in 0..batch.num_rows() {
        for (column, value) in columns.iter().zip(&mut values) {
            value.clear();
            column.value(row).write(value)?;
        }
        writer.write_record(&values).map_err(io::Error::from)?;
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}
