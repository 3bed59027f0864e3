//! Finds the table in a file's text, by the options given or else by guesses.

use std::borrow::Cow;
use std::collections::HashSet;

use super::records::{Cursor, Dialect};
use super::sniff::{UNNAMED, find_separator, guess_header, sample, title_rows, usual_width};
use crate::data::options::FileOptions;

pub(super) struct Layout {
    pub dialect: Dialect,
    pub has_header: bool,
    /// A distinct name for each field.
    pub names: Vec<String>,
    /// The fields up to the last one that was given a name. Trailing separators make the rest.
    pub named: usize,
    /// Where the first row of data is.
    pub body: Cursor,
}

impl Layout {
    /// Gives `None` for a file with no rows and no header.
    pub fn find(
        text: &str,
        options: &FileOptions,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>, String> {
        let (mut start, declared, mut skipped) = preamble(text, options);
        let separator = options.separator.or(declared);
        let separator = separator.unwrap_or_else(|| find_separator(text, start, options, notes));
        let dialect = Dialect::new(separator, options);
        let sampled = sample(text, start, dialect);
        if sampled.is_empty() {
            return dialect.next_row(text, &mut start, &mut Vec::new()).map(|_| None);
        }
        let (titles, under_title) = match options.skip {
            Some(_) => (0, false),
            None => title_rows(&sampled, options),
        };
        skipped |= titles > 0;
        let rows = &sampled[titles..];
        let first = &rows[0];
        if skipped {
            notes.push(format!(
                "the table starts at line {}; what is above is taken for a title. --skip sets how many lines that is",
                first.line
            ));
        }

        let has_header = match (options.header, &options.columns) {
            (Some(given), _) => given,
            (None, Some(names)) => {
                let mut pairs = names.iter().zip(&first.cells);
                pairs.all(|(name, cell)| name.eq_ignore_ascii_case(cell))
            }
            (None, None) if under_title => true,
            (None, None) => guess_header(first, &rows[1..], options, notes),
        };
        let given: Vec<&str> = match &options.columns {
            Some(names) => names.iter().map(String::as_str).collect(),
            None if has_header => first.cells.iter().map(|cell| cell.trim()).collect(),
            None => vec![""; usual_width(rows).0],
        };
        Ok(Some(Self {
            dialect,
            has_header,
            names: distinct_names(&given, options.keep_case),
            named: given.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
            body: if has_header { first.end } else { first.start },
        }))
    }

    /// Reads the next row of data into `fields`, and gives its line. The row may be short.
    pub fn next_row<'a>(
        &self,
        text: &'a str,
        at: &mut Cursor,
        fields: &mut Vec<Cow<'a, str>>,
    ) -> Result<Option<usize>, String> {
        let width = self.names.len();
        match self.dialect.next_row(text, at, fields)? {
            Some(line) if fields.iter().skip(width).any(|field| !field.is_empty()) => Err(format!(
                "line {line} has {} fields, but the table has {width} columns. Quote values that contain {:?}, or set --separator, --skip or --columns",
                fields.len(),
                char::from(self.dialect.separator)
            )),
            line => Ok(line),
        }
    }
}

/// Passes `--skip` lines, a `sep=` line and comments. Gives the place after them, the separator
/// declared, and whether there were comments.
fn preamble(text: &str, options: &FileOptions) -> (Cursor, Option<u8>, bool) {
    let (mut start, mut declared, mut comments) = (Cursor::START, None, false);
    let mut next = start;
    while let Some(line) = next.next_line(text) {
        let is_comment = line == "#" || line.starts_with("# ") || line.starts_with("##");
        if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator] =
            line.trim_matches('"').as_bytes()
        {
            declared = Some(*separator);
        } else if let Some(skip) = options.skip {
            if start.line > skip {
                break;
            }
        } else if is_comment {
            comments = true;
        } else if !line.trim().is_empty() {
            break;
        }
        start = next;
    }
    (start, declared, comments)
}

fn distinct_names(given: &[&str], keep_case: bool) -> Vec<String> {
    let written: HashSet<String> = given.iter().map(|name| name.to_lowercase()).collect();
    let mut taken = HashSet::new();
    let mut names = Vec::new();
    for (index, &name) in given.iter().enumerate() {
        let base = match name {
            "" => format!("{UNNAMED}{}", index + 1),
            _ if keep_case => name.to_owned(),
            _ => name.to_lowercase(),
        };
        let (mut name, mut repeat) = (base.clone(), 1);
        while (repeat > 1 && written.contains(&name.to_lowercase()))
            || !taken.insert(name.to_lowercase())
        {
            repeat += 1;
            name = format!("{base}_{repeat}");
        }
        names.push(name);
    }
    names
}
