//! Parses backslash commands.

use std::path::Path;

use clap::ValueEnum;

use crate::options::parse_max_rows;
use crate::output::Format;
use crate::profiling::Profiling;

/// Each command's name, its arguments and what it does.
pub const COMMANDS: [(&str, &str, &str); 18] = [
    ("\\?", "", "list these commands"),
    ("\\q", "", "quit"),
    ("\\d", "", "list the tables"),
    ("\\d", "TABLE", "describe a table"),
    ("\\dg", "", "list the graphs"),
    ("\\dg", "GRAPH", "describe a graph"),
    ("\\draw", "FILE GRAPH", "draw a graph's schema, as .html or .dot"),
    ("\\draw", "FILE GRAPH MATCH ... [LIMIT N]", "draw the first matches"),
    ("\\draw", "... LABEL BY PROPERTY, ...", "choose the text on each element"),
    ("\\draw", "... SIZE BY VALUE", "size elements by a value, such as a rank"),
    ("\\draw", "... COLOR BY VALUE", "colour vertices by a value"),
    ("\\h", "[FUNCTION]", "list the functions, or describe one"),
    ("\\i", "FILE", "run the statements in a file"),
    ("\\pset", "[format FORMAT]", "table, csv, tsv, json, ndjson or none"),
    ("\\pset", "[maxrows N]", "the most rows in a table, or inf"),
    ("\\quiet", "[on|off]", "leave out progress and row counts"),
    ("\\timing", "[on|off]", "print each statement's time"),
    ("\\object_store_profiling", "[MODE]", "disabled, summary or trace"),
];

pub enum Command<'a> {
    Help,
    Quit,
    /// A short way to write this statement.
    Statement(String),
    Functions,
    Function(&'a str),
    Include(&'a Path),
    Draw {
        file: &'a Path,
        subject: &'a str,
    },
    ShowSettings,
    Set(Setting),
}

pub enum Setting {
    Format(Format),
    MaxRows(usize),
    Quiet(bool),
    Timing(bool),
    Profiling(Profiling),
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a str) -> Result<Self, String> {
        let (name, rest) = first_word(line.trim().trim_end_matches(';'));
        Ok(match (name, rest) {
            ("\\?", "") => Self::Help,
            ("\\q", "") => Self::Quit,
            ("\\d", "") => Self::Statement(
                "SELECT * FROM information_schema.tables \
                 WHERE table_schema <> 'information_schema' ORDER BY 1, 2, 3"
                    .into(),
            ),
            ("\\d", table) => Self::Statement(format!("DESCRIBE {table}")),
            ("\\dg", "") => Self::Statement("SHOW PROPERTY GRAPHS".into()),
            ("\\dg", graph) => Self::Statement(format!("DESCRIBE PROPERTY GRAPH {graph}")),
            ("\\h", "") => Self::Functions,
            ("\\h", function) => Self::Function(function),
            ("\\i", "") => return Err(usage(name)),
            ("\\i", file) => match quoted(file) {
                Some((file, "")) => Self::Include(Path::new(file)),
                _ => Self::Include(Path::new(file)),
            },
            ("\\draw", _) => match quoted(rest).unwrap_or_else(|| first_word(rest)) {
                (_, "") => return Err(usage(name)),
                (file, subject) => Self::Draw { file: Path::new(file), subject },
            },
            ("\\pset" | "\\quiet" | "\\timing" | "\\object_store_profiling", "") => {
                Self::ShowSettings
            }
            ("\\pset", _) => match first_word(rest) {
                ("format" | "maxrows", "") => Self::ShowSettings,
                ("format", value) => Self::Set(Setting::Format(choice(value)?)),
                ("maxrows", value) => Self::Set(Setting::MaxRows(parse_max_rows(value)?)),
                _ => return Err(usage(name)),
            },
            ("\\quiet", value) => Self::Set(Setting::Quiet(switch(value)?)),
            ("\\timing", value) => Self::Set(Setting::Timing(switch(value)?)),
            ("\\object_store_profiling", value) => Self::Set(Setting::Profiling(choice(value)?)),
            _ => return Err(usage(name)),
        })
    }
}

fn usage(name: &str) -> String {
    let forms: Vec<String> = COMMANDS
        .iter()
        .filter(|(command, arguments, _)| *command == name && !arguments.starts_with("..."))
        .map(|(_, arguments, _)| format!("{name} {arguments}").trim_end().to_string())
        .collect();
    if forms.is_empty() {
        format!("there is no command {name}; \\? lists the commands")
    } else {
        format!("write {}", forms.join(" or "))
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim())
}

/// What stands between the quotes that `text` starts with, and what follows them.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let quote = text.chars().next().filter(|c| matches!(c, '\'' | '"'))?;
    let (inside, rest) = text[1..].split_once(quote)?;
    Some((inside, rest.trim()))
}

fn switch(value: &str) -> Result<bool, String> {
    match value.to_ascii_lowercase().as_str() {
        "on" | "true" | "t" | "yes" | "y" => Ok(true),
        "off" | "false" | "f" | "no" | "n" => Ok(false),
        _ => Err(format!("\"{value}\" is neither on nor off")),
    }
}

fn choice<T: ValueEnum>(value: &str) -> Result<T, String> {
    T::from_str(value, true).map_err(|_| {
        let known: Vec<String> = T::value_variants()
            .iter()
            .filter_map(T::to_possible_value)
            .map(|known| known.get_name().to_string())
            .collect();
        format!("\"{value}\" is not one of {}", known.join(", "))
    })
}
