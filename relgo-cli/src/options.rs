//! The command line.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, ValueEnum};

use crate::data::DataOptions;
use crate::output::Format;
use crate::profiling::Profiling;
use crate::streams;

/// A shell for SQL/PGQ graph queries over files and Delta tables.
///
/// Without -c or -f, statements are read from the terminal or from standard input.
#[derive(Parser)]
#[command(name = "relgo-cli", version)]
pub struct Options {
    /// Run these statements, then exit. May be repeated, and mixed with -f
    #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
    script_texts: Vec<String>,

    /// Run the statements in these files, then exit. May be repeated, and mixed with -c
    #[arg(short = 'f', long = "file", value_name = "FILE", num_args = 1..)]
    script_files: Vec<PathBuf>,

    /// Every -c and -f, in the order given.
    #[arg(skip)]
    pub sources: Vec<Source>,

    /// Run these files first, in place of ~/.relgorc
    #[arg(short, long, value_name = "FILE", num_args = 1..)]
    pub rc: Vec<PathBuf>,

    /// Keep tables, views, graphs and their index in this folder, which is made if there is none
    #[cfg(feature = "delta")]
    #[arg(long, value_name = "FOLDER")]
    pub database: Option<PathBuf>,

    /// Stop each statement or picture that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub timeout: Option<Duration>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub format: Format,

    /// The most rows that a table shows: a number, or inf
    #[arg(long, value_name = "N", default_value = "40", value_parser = parse_max_rows)]
    pub maxrows: usize,

    /// Print the time that each statement took, on standard error
    #[arg(long)]
    pub timing: bool,

    /// Print no banner, progress or row counts. Guesses about files are still reported
    #[arg(short, long)]
    pub quiet: bool,

    /// Highlight input even where NO_COLOR is set
    #[arg(long)]
    pub color: bool,

    /// Limit the memory of queries and graph indexes, such as 512m or 4g
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size, global = true)]
    pub memory_limit: Option<usize>,

    /// How operators share the memory under -m
    #[arg(long, value_name = "TYPE", value_enum, default_value_t = PoolType::Greedy, global = true)]
    pub mem_pool_type: PoolType,

    /// How many of the largest users of memory an out-of-memory error names
    #[arg(long, value_name = "N", default_value_t = 3)]
    pub top_memory_consumers: usize,

    /// Limit the disk space for queries that spill, such as 10g
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size, global = true)]
    pub disk_limit: Option<usize>,

    /// The number of rows in a batch
    #[arg(short, long, value_name = "N")]
    pub batch_size: Option<NonZeroUsize>,

    /// Resolve relative paths from this folder
    #[arg(short = 'p', long, value_name = "FOLDER")]
    pub data_path: Option<PathBuf>,

    /// Report each statement's requests to files and object stores
    #[arg(long, value_name = "MODE", value_enum, default_value_t = Profiling::Disabled)]
    pub object_store_profiling: Profiling,

    #[cfg(feature = "cluster")]
    #[command(flatten)]
    pub cluster: crate::cluster::ClusterOptions,

    #[command(flatten)]
    pub data_options: DataOptions,
}

/// Statements that the command line gives or names.
pub enum Source {
    Text(String),
    File(PathBuf),
}

#[derive(Clone, Copy, ValueEnum)]
pub enum PoolType {
    /// First come, first served
    Greedy,
    /// An equal share for each operator that can spill
    Fair,
}

impl Options {
    /// Reads the arguments. After an error, `--help` or `--version`, gives the status to exit with.
    pub fn from_command_line(arguments: Vec<OsString>) -> Result<Self, u8> {
        let parsed = Self::command().try_get_matches_from(arguments).and_then(|matches| {
            let mut options = Self::from_arg_matches(&matches)?;
            options.sources = options.sources_in_order(&matches);
            Ok(options)
        });
        parsed.map_err(|error| {
            if !error.use_stderr() {
                let _ = error.print();
                return 0;
            }
            let text = error.to_string();
            let text = text.trim_start_matches("error: ").trim_end();
            streams::note(&format!("Error: {text}"));
            2
        })
    }

    fn sources_in_order(&self, matches: &ArgMatches) -> Vec<Source> {
        let places =
            |id: &str| -> Vec<usize> { matches.indices_of(id).into_iter().flatten().collect() };
        let texts = self.script_texts.iter().cloned().map(Source::Text);
        let files = self.script_files.iter().cloned().map(Source::File);
        let mut sources: Vec<_> =
            texts.zip(places("script_texts")).chain(files.zip(places("script_files"))).collect();
        sources.sort_by_key(|(_, place)| *place);
        sources.into_iter().map(|(source, _)| source).collect()
    }
}

/// A number of rows, where no limit is `usize::MAX`.
pub fn parse_max_rows(text: &str) -> Result<usize, String> {
    match text.to_ascii_lowercase().as_str() {
        "inf" | "infinite" | "none" => Ok(usize::MAX),
        number => number
            .parse()
            .map_err(|_| format!("\"{text}\" is not a number of rows; write a number, or inf")),
    }
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "write a number of seconds above 0, such as 30 or 0.5".into())
}

/// A number of bytes. Every unit is a power of 1024, however it is spelled.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let advice = || "write a number and a unit (k, m, g or t), such as 512m or 1.5g".to_string();
    let text = text.to_ascii_lowercase();
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let power = match &text[number.len()..] {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 1,
        "m" | "mb" | "mib" => 2,
        "g" | "gb" | "gib" => 3,
        "t" | "tb" | "tib" => 4,
        _ => return Err(advice()),
    };
    let number: f64 = number.trim().parse().map_err(|_| advice())?;
    let bytes = number * 1024_f64.powi(power);
    if (0.0..usize::MAX as f64).contains(&bytes) { Ok(bytes as usize) } else { Err(advice()) }
}
