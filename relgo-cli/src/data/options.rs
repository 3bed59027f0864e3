//! The command-line options that say which files to read, and how.

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use encoding_rs::Encoding;

/// Every `--data`, each with the options that follow it.
///
/// clap's derive forgets the order of arguments, so `Args` is written out.
#[derive(Clone, Debug, Default)]
pub struct DataOptions {
    pub(super) sources: Vec<(String, FileOptions)>,
}

/// How to read one `--data`. What is not set is found from the file.
#[derive(Clone, Debug, Default)]
pub(super) struct FileOptions {
    pub table: Option<String>,
    pub format: Option<DataFormat>,
    pub columns: Option<Vec<String>>,
    pub header: Option<bool>,
    pub keep_case: bool,
    pub skip: Option<usize>,
    pub separator: Option<u8>,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub keep_spaces: bool,
    pub nulls: Vec<String>,
    pub text: Vec<String>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<&'static Encoding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DataFormat {
    Csv,
    Parquet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// Stands for `none` as a separator, quote or escape: UTF-8 never has this byte.
pub(super) const NO_BYTE: u8 = 0xFF;

const HEADING: &str = "Files (an option applies to the --data before it; before the first, to all)";

/// Each option's name, value and help.
#[rustfmt::skip]
const FILE_OPTIONS: [(&str, &str, &str); 15] = [
    ("table", "NAME", "The table's name. A folder becomes this one table"),
    ("columns", "A,B,...", "The column names of a file with no header"),
    ("header", "yes|no", "Whether the first row holds the column names"),
    ("header-case", "lower|keep", "The letter case of a CSV file's column names [default: lower]"),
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
    ("file-format", "csv|parquet", "The format, where the file's name does not tell it"),
];

impl FileOptions {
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
                let (csv, parquet) = (DataFormat::Csv, DataFormat::Parquet);
                self.format = Some(either(value, ("csv", csv), ("parquet", parquet))?);
            }
            _ => return Err("there is no such option".into()),
        }
        Ok(())
    }

    pub fn is_null(&self, value: &str) -> bool {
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

/// An option's values, each with its place on the command line.
fn placed<'a>(matches: &'a ArgMatches, name: &str) -> Vec<(usize, &'a String)> {
    match (matches.indices_of(name), matches.get_many::<String>(name)) {
        (Some(places), Some(values)) => places.zip(values).collect(),
        _ => Vec::new(),
    }
}

impl FromArgMatches for DataOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let paths = placed(matches, "data");
        let mut sources: Vec<_> =
            paths.iter().map(|&(_, path)| (path.clone(), FileOptions::default())).collect();
        for (name, ..) in FILE_OPTIONS {
            for (place, value) in placed(matches, name) {
                let invalid = |why: String| {
                    clap::Error::raw(ErrorKind::InvalidValue, format!("--{name} {value}: {why}"))
                };
                let shareable = paths.len() == 1 || !matches!(name, "table" | "columns");
                let owners = match paths.iter().rposition(|&(start, _)| start < place) {
                    Some(last) => {
                        // The shell turns an unquoted glob into several paths after one --data.
                        let apart = |pair: &[(usize, &String)]| pair[0].0 + 1 < pair[1].0;
                        let gap = paths[..=last].windows(2).rposition(apart);
                        gap.map_or(0, |gap| gap + 1)..last + 1
                    }
                    None if shareable => 0..paths.len(),
                    None => return Err(invalid("put it after the --data that it is for".into())),
                };
                for (_, options) in &mut sources[owners] {
                    options.set(name, value).map_err(invalid)?;
                }
            }
        }
        Ok(Self { sources })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.sources.extend(Self::from_arg_matches(matches)?.sources);
        Ok(())
    }
}

impl Args for DataOptions {
    fn augment_args(command: Command) -> Command {
        let option = |name: &'static str, value: &'static str, help: &'static str| {
            Arg::new(name)
                .long(name)
                .value_name(value)
                .help(help)
                .help_heading(HEADING)
                .action(ArgAction::Append)
        };
        let data = "A CSV or Parquet file, a folder of them, a glob or a URL, to query as tables. Repeatable";
        command.arg(option("data", "PATH", data).num_args(1..)).args(FILE_OPTIONS.map(
            |(name, value, help)| {
                option(name, value, help).requires("data").allow_hyphen_values(name == "null")
            },
        ))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
