//! JSON as a table: a list of objects, or one object after another.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::ReaderBuilder;
use datafusion::arrow::json::reader::infer_json_schema_from_iterator;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::execution::SessionState;
use futures::StreamExt;
use futures::stream::BoxStream;
use relgo_datafusion::internal::OrderedFormat;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::locate::{FileSet, shown};
use crate::options::FileOptions;
use crate::scan::{CHANGED, FileRequest, ReadRows, TextFiles, blocking};
use crate::surveys::Surveys;
use crate::text::{Bytes, Text, TextFault, bytes_of};

/// A file's text as UTF-8.
struct Utf8 {
    source: Text,
    block: String,
    taken: usize,
}

impl Read for Utf8 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Utf8 {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.taken == self.block.len() && !self.source.has_ended {
            self.block.clear();
            self.taken = 0;
            self.source.read_block(&mut self.block).map_err(|fault| match fault {
                TextFault::Other(why) => io::Error::other(why),
                TextFault::Malformed => io::Error::other(format!(
                    "the text is not valid {}. Name its encoding with --encoding",
                    self.source.encoding().name()
                )),
            })?;
        }
        Ok(&self.block.as_bytes()[self.taken..])
    }

    fn consume(&mut self, count: usize) {
        self.taken += count;
    }
}

/// The objects of one file.
struct Records {
    text: Utf8,
    is_in_list: bool,
    count: usize,
    keeps_case: bool,
}

impl Records {
    fn open(bytes: Bytes, options: &FileOptions) -> Result<Self, String> {
        let text =
            Utf8 { source: Text::open(bytes, options.encoding)?, block: String::new(), taken: 0 };
        Ok(Self { text, is_in_list: false, count: 0, keeps_case: options.keep_case })
    }

    fn next_object(&mut self) -> io::Result<Option<Map<String, Value>>> {
        loop {
            match self.text.fill_buf()?.first() {
                None if self.is_in_list => {
                    return Err(io::Error::other("the file ends before its list does"));
                }
                None => return Ok(None),
                Some(b'{') => break,
                Some(b'[') if !self.is_in_list => self.is_in_list = true,
                Some(b']') if self.is_in_list => self.is_in_list = false,
                Some(b',') => {}
                Some(byte) if byte.is_ascii_whitespace() => {}
                Some(b'<') => return Err(io::Error::other("it is XML, and not JSON")),
                Some(_) => {
                    return Err(io::Error::other(
                        "it is not an object. A table is a list of objects, or one object after another",
                    ));
                }
            }
            self.text.consume(1);
        }
        // An object that lies within one block is parsed much more quickly from there.
        let mut within = serde_json::Deserializer::from_slice(self.text.fill_buf()?).into_iter();
        if let Some(Ok(object)) = within.next() {
            let length = within.byte_offset();
            self.text.consume(length);
            return Ok(Some(object));
        }
        Ok(Some(Map::deserialize(&mut serde_json::Deserializer::from_reader(&mut self.text))?))
    }

    fn next_record(&mut self) -> Result<Option<Value>, String> {
        self.count += 1;
        let Some(object) =
            self.next_object().map_err(|error| format!("record {}: {error}", self.count))?
        else {
            return Ok(None);
        };
        let mut record = Map::with_capacity(object.len());
        for (name, mut value) in object {
            keep_digits(&mut value);
            let name = if self.keeps_case || !name.chars().any(char::is_uppercase) {
                name
            } else {
                name.to_lowercase()
            };
            if record.contains_key(&name) {
                return Err(format!(
                    "record {} has \"{name}\" in two letter cases. Add --header-case keep",
                    self.count
                ));
            }
            record.insert(name, value);
        }
        Ok(Some(Value::Object(record)))
    }
}

/// Makes text of the integers that are too large for `BIGINT`, which Arrow would round.
fn keep_digits(value: &mut Value) {
    match value {
        Value::Number(number) if number.is_u64() && !number.is_i64() => {
            *value = Value::String(number.to_string())
        }
        Value::Array(items) => items.iter_mut().for_each(keep_digits),
        Value::Object(fields) => fields.values_mut().for_each(keep_digits),
        _ => {}
    }
}

/// Whether Arrow would cut a fraction off a number in `value` to make it fit `data_type`.
fn loses_fraction(value: &Value, data_type: &DataType) -> bool {
    match (value, data_type) {
        (Value::Number(number), DataType::Int64) => !number.is_i64(),
        (Value::String(text), DataType::Int64) => text.parse::<i64>().is_err(),
        (Value::Array(items), DataType::List(item)) => {
            items.iter().any(|value| loses_fraction(value, item.data_type()))
        }
        (Value::Object(values), DataType::Struct(fields)) => fields.iter().any(|field| {
            values.get(field.name()).is_some_and(|value| loses_fraction(value, field.data_type()))
        }),
        _ => false,
    }
}

/// The columns of all the records in `set`.
async fn survey(set: &FileSet, options: &FileOptions) -> Result<Schema> {
    let (store, options, runtime) =
        (Arc::clone(&set.store), options.clone(), tokio::runtime::Handle::current());
    let files: Vec<_> = set
        .files
        .iter()
        .map(|file| (shown(&set.root, &file.location), file.location.clone()))
        .collect();
    let (place, wanted) = (set.place.clone(), Arc::new(()));
    let is_wanted = Arc::downgrade(&wanted);
    let schema = blocking(move || {
        let records = files.iter().flat_map(|(place, file)| {
            let bytes = runtime
                .block_on(bytes_of(&*store, file))
                .map_err(|error| error.message().into_owned());
            let mut records = bytes.and_then(|bytes| Records::open(bytes, &options));
            let next = move || {
                records
                    .as_mut()
                    .map_err(|why| why.clone())
                    .and_then(Records::next_record)
                    .transpose()
            };
            std::iter::from_fn(next).map(move |record| {
                record.map_err(|why| ArrowError::ExternalError(format!("{place}: {why}").into()))
            })
        });
        infer_json_schema_from_iterator(records.take_while(|_| is_wanted.strong_count() > 0))
            .map_err(|error| match error {
                ArrowError::ExternalError(why) => exec_datafusion_err!("{why}"),
                other => exec_datafusion_err!(
                    "{place}: a field has values of kinds that no one column can hold: {other}"
                ),
            })
    })
    .await?;
    drop(wanted);
    match schema.fields().is_empty() {
        true => exec_err!("{} has no record with a field, so it makes no table", set.place),
        false => Ok(schema),
    }
}

/// Reads all of `set`.
pub(crate) async fn format(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
) -> Result<OrderedFormat> {
    let surveys = Surveys::of(state, set, options);
    let schema: Option<Schema> =
        surveys.known_or(async { survey(set, options).await.map(Some) }).await?;
    let typed = |field: &Arc<datafusion::arrow::datatypes::Field>| {
        let is_text =
            field.data_type().is_null() || options.text.contains(&field.name().to_lowercase());
        field.as_ref().clone().with_data_type(if is_text {
            DataType::Utf8
        } else {
            field.data_type().clone()
        })
    };
    let schema = Arc::new(Schema::new(
        schema.iter().flat_map(|schema| schema.fields().iter().map(typed)).collect::<Vec<_>>(),
    ));
    let scan = Arc::new(TextFiles(Arc::new(JsonReader(options.clone()))));
    Ok(OrderedFormat { extension: "json", schema, scan, reading: surveys.reading(&()) })
}

#[derive(Debug)]
struct JsonReader(FileOptions);

fn next_batch(
    records: &mut Records,
    schema: &SchemaRef,
    batch_size: usize,
) -> Result<Option<RecordBatch>> {
    let (mut rows, row_type) = (Vec::new(), DataType::Struct(schema.fields().clone()));
    while rows.len() < batch_size
        && let Some(row) = records.next_record().map_err(DataFusionError::Execution)?
    {
        if loses_fraction(&row, &row_type) {
            return exec_err!(
                "record {} has another value where there were only integers. {CHANGED}",
                records.count
            );
        }
        rows.push(row);
    }
    if schema.fields().is_empty() {
        let count =
            datafusion::arrow::array::RecordBatchOptions::new().with_row_count(Some(rows.len()));
        return Ok(Some(RecordBatch::try_new_with_options(
            Arc::clone(schema),
            Vec::new(),
            &count,
        )?)
        .filter(|_| !rows.is_empty()));
    }
    let mut decoder =
        ReaderBuilder::new(Arc::clone(schema)).with_coerce_primitive(true).build_decoder()?;
    decoder
        .serialize(&rows)
        .and_then(|()| decoder.flush())
        .map_err(|error| exec_datafusion_err!("a value does not fit its column: {error}"))
}

#[async_trait]
impl ReadRows for JsonReader {
    fn file_type(&self) -> &'static str {
        "json"
    }

    async fn rows(
        self: Arc<Self>,
        request: FileRequest,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let bytes = bytes_of(&*request.store, &request.file.location).await?;
        let records =
            blocking(move || Records::open(bytes, &self.0).map_err(DataFusionError::Execution))
                .await?;
        let batches = futures::stream::try_unfold(records, move |mut records| {
            let schema = Arc::clone(&request.schema);
            blocking(move || {
                Ok(next_batch(&mut records, &schema, request.batch_size)?
                    .map(|batch| (batch, records)))
            })
        });
        Ok(batches.boxed())
    }
}
