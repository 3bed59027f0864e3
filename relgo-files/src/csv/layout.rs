//! Finds the table in a file's text, by the options given or else by guesses.

use std::borrow::Cow;
use std::collections::HashSet;

use super::preamble::Preamble;
use super::records::{Cursor, Dialect};
use super::sniff::{
    UNNAMED, find_separator, guess_header, has_header_word, sample, title_rows, usual_width,
};
use super::typed_header::{Declaration, declared, is_typed_header};
use crate::options::FileOptions;

/// What is known of a file before it is read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hints {
    /// Whether its name is that of an edge list.
    pub is_edge_list: bool,
    /// Whether the table's first file had a header. Later files, and later versions of that one, are not guessed at.
    pub has_header: Option<bool>,
}

pub(super) struct Layout {
    pub dialect: Dialect,
    pub has_header: bool,
    /// A distinct name for each field.
    pub names: Vec<String>,
    /// The type that the header gives each field, if any.
    pub declarations: Vec<Option<Declaration>>,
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
        hints: Hints,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>, String> {
        let preamble = Preamble::of(text, options, hints.is_edge_list, notes)?;
        let (mut start, mut skipped) =
            (preamble.end, preamble.last_comment.is_some() && !preamble.is_edge_list);
        let dialect_of = |separator| Dialect {
            has_comments: preamble.is_edge_list
                && (hints.is_edge_list || preamble.is_matrix || preamble.last_comment.is_some()),
            other_separator: if separator == b' ' && preamble.mixes_spaces {
                b'\t'
            } else {
                separator
            },
            ..Dialect::new(separator, options)
        };
        let has_spaces = hints.is_edge_list || preamble.is_matrix;
        let separator =
            options.separator.or(preamble.separator).or(preamble.mixes_spaces.then_some(b' '));
        let dialect = dialect_of(
            separator
                .unwrap_or_else(|| find_separator(text, start, &dialect_of, has_spaces, notes)),
        );
        let sampled = sample(text, start, dialect);
        if sampled.is_empty() {
            return dialect.next_row(text, &mut start, &mut Vec::new()).map(|_| None);
        }
        let (titles, under_title) = match options.skip {
            Some(_) => (0, false),
            None => title_rows(&sampled, options.header.or(hints.has_header), options),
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

        let is_data = first.has_typed_cell() || hints.is_edge_list;
        let commented =
            preamble.names(usual_width(rows).0).filter(|_| options.header.is_none() && is_data);
        let has_header = match (options.header.or(hints.has_header), &options.columns) {
            (Some(given), _) => given,
            (None, Some(names)) => {
                let mut pairs = names.iter().zip(&first.cells);
                pairs.all(|(name, cell)| name.eq_ignore_ascii_case(cell))
            }
            (None, None) if preamble.is_matrix => false,
            (None, None)
                if under_title || is_typed_header(first.cells.iter().map(|cell| &**cell)) =>
            {
                true
            }
            (None, None)
                if commented.is_some()
                    || (hints.is_edge_list
                        && (first.has_typed_cell() || !has_header_word(first))) =>
            {
                false
            }
            (None, None) => guess_header(first, &rows[1..], options, notes),
        };
        let given: Vec<&str> = match &options.columns {
            Some(names) => names.iter().map(String::as_str).collect(),
            None if has_header => first.cells.iter().map(|cell| cell.trim()).collect(),
            None => commented.unwrap_or_else(|| vec![""; usual_width(rows).0]),
        };
        let is_typed = is_typed_header(given.iter().copied());
        let (given, declarations): (Vec<_>, _) = given
            .into_iter()
            .map(|cell| if is_typed { declared(cell) } else { (cell, None) })
            .unzip();
        Ok(Some(Self {
            dialect,
            has_header,
            declarations,
            names: distinct_names(&given, options.keep_case),
            named: given.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
            body: if has_header { first.end } else { first.start },
        }))
    }

    /// Reads the next row of data into `fields`, and gives its line. The row may be short.
    #[inline]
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
