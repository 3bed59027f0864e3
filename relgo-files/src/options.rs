//! The options that say how to read a file.

use datafusion::common::{Result, config_datafusion_err};
use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

/// How to read a file, a folder or a glob. What is not set is found from the files.
#[derive(Clone, Debug, Default)]
pub struct FileOptions {
    pub(crate) table: Option<String>,
    pub(crate) format: Option<DataFormat>,
    pub(crate) columns: Option<Vec<String>>,
    pub(crate) header: Option<bool>,
    pub(crate) keep_case: bool,
    pub(crate) skip: Option<usize>,
    pub(crate) separator: Option<u8>,
    pub(crate) quote: Option<u8>,
    pub(crate) escape: Option<u8>,
    pub(crate) keep_spaces: bool,
    pub(crate) nulls: Vec<String>,
    pub(crate) text: Vec<String>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<DecimalMark>,
    pub(crate) encoding: Option<&'static Encoding>,
    /// Each option as it was given, which is how a database keeps it.
    pub(crate) given: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataFormat {
    Csv,
    Parquet,
    Json,
    Arrow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Stands for `none` as a separator, quote or escape: UTF-8 never has this byte.
pub(crate) const NO_BYTE: u8 = 0xFF;

/// Each option's name, what its value looks like, and its meaning.
#[rustfmt::skip]
pub const FILE_OPTIONS: &[(&str, &str, &str)] = &[
    ("table", "NAME", "The table's name. A folder becomes this one table"),
    ("columns", "A,B,...", "The column names of a file with no header"),
    ("header", "yes|no", "Whether the first row holds the column names"),
    ("header-case", "lower|keep", "The letter case of the column names of CSV and JSON [default: lower]"),
    ("skip", "LINES", "The number of lines above the table"),
    ("separator", "CHAR", "One character, or tab, space or none"),
    ("quote", "CHAR", "One character, or none [default: \"]"),
    ("escape", "CHAR", "What stands before a quote inside quotes [default: a second quote]"),
    ("trim", "yes|no", "Whether spaces around unquoted values are removed [default: yes]"),
    ("null", "TEXT", "A value that means NULL, as an empty one does. Repeatable [default: \\N]"),
    ("text", "A,B,...", "Columns that stay text, whatever they hold"),
    ("date-order", "dmy|mdy", "How to read 01/02/2024"),
    ("decimal", "point|comma", "The decimal mark"),
    ("encoding", "NAME", "The encoding, such as windows-1251 or shift_jis"),
    ("file-format", "csv|parquet|json|arrow", "The format, where the file's name does not tell it"),
];

impl FileOptions {
    /// These options, with one of [`FILE_OPTIONS`] set as the shell's flag of that name sets it.
    pub fn with(mut self, name: &str, value: &str) -> Result<Self> {
        self.set(name, value).map_err(|why| config_datafusion_err!("--{name} {value}: {why}"))?;
        self.given.push((name.to_owned(), value.to_owned()));
        Ok(self)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let list = || -> Vec<String> { value.split(',').map(|c| c.trim().to_owned()).collect() };
        match name {
            "table" if value.is_empty() => return Err("give a name".into()),
            "table" => self.table = Some(value.to_lowercase()),
            "columns" => self.columns = Some(list()),
            "header" => self.header = Some(either(value, ("yes", true), ("no", false))?),
            "header-case" => self.keep_case = either(value, ("lower", false), ("keep", true))?,
            "skip" => self.skip = Some(value.parse().map_err(|_| "give a number of lines")?),
            "separator" => self.separator = Some(character(value)?),
            "quote" => self.quote = Some(character(value)?),
            "escape" => self.escape = Some(character(value)?),
            "trim" => self.keep_spaces = either(value, ("yes", false), ("no", true))?,
            "null" => self.nulls.push(value.to_owned()),
            "text" => self.text.extend(list().iter().map(|c| c.to_lowercase())),
            "date-order" => {
                let (day, month) = (DateOrder::DayFirst, DateOrder::MonthFirst);
                self.date_order = Some(either(value, ("dmy", day), ("mdy", month))?);
            }
            "decimal" => {
                let (point, comma) = (DecimalMark::Point, DecimalMark::Comma);
                self.decimal = Some(match value {
                    "." => point,
                    "," => comma,
                    _ => either(value, ("point", point), ("comma", comma))?,
                });
            }
            "encoding" => {
                let known = Encoding::for_label(value.as_bytes());
                self.encoding = Some(known.ok_or("give a name such as utf-8 or windows-1251")?);
            }
            "file-format" => {
                self.format = Some(match value.to_lowercase().as_str() {
                    "csv" => DataFormat::Csv,
                    "parquet" => DataFormat::Parquet,
                    "json" | "ndjson" | "jsonl" => DataFormat::Json,
                    "arrow" => DataFormat::Arrow,
                    _ => return Err("give csv, parquet, json or arrow".into()),
                });
            }
            _ => return Err("there is no such option".into()),
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn is_null(&self, value: &str) -> bool {
        value.is_empty()
            || match self.nulls.as_slice() {
                [] => value == "\\N",
                markers => markers.iter().any(|marker| marker == value),
            }
    }
}

fn either<T>(value: &str, first: (&str, T), second: (&str, T)) -> Result<T, String> {
    if value.eq_ignore_ascii_case(first.0) {
        Ok(first.1)
    } else if value.eq_ignore_ascii_case(second.0) {
        Ok(second.1)
    } else {
        Err(format!("give {} or {}", first.0, second.0))
    }
}

fn character(value: &str) -> Result<u8, String> {
    match value.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        b"none" => Ok(NO_BYTE),
        &[byte] if !matches!(byte, b'\n' | b'\r') => Ok(byte),
        _ => Err("give one ASCII character, or tab, space or none".into()),
    }
}
