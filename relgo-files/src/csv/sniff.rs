//! Guesses from a file's first rows how it is written.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::records::{Cursor, Dialect};
use super::values::{is_digits, is_typed};
use crate::options::FileOptions;

const SAMPLE_ROWS: usize = 200;
const MOST_TITLE_ROWS: usize = 30;
/// Those least likely to occur inside a value come first.
const SEPARATORS: [u8; 4] = *b"\t|;,";
/// A row of text that starts with one of these words, or has two, is taken for a header without remark.
const HEADER_WORDS: &str = "id key name code src dst source target destination from to start end \
    type kind label title city country parent child user person email description value text";
/// Text that often stands for a missing number, and so is no sign of a header.
const MISSING: [&str; 7] = ["na", "n/a", "#n/a", "null", "none", "-", "?"];
/// What a column with no name is called, before its number.
pub(super) const UNNAMED: &str = "column_";

pub(super) struct Row<'a> {
    pub start: Cursor,
    pub end: Cursor,
    pub line: usize,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn has_typed_cell(&self) -> bool {
        self.cells.iter().any(|cell| is_typed(cell) || cell == "\\N")
    }
}

/// The first rows, up to any that is malformed.
pub(super) fn sample(text: &str, mut at: Cursor, dialect: Dialect) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS {
        let (start, mut cells) = (at, Vec::new());
        let Ok(Some(line)) = dialect.next_row(text, &mut at, &mut cells) else {
            break;
        };
        rows.push(Row { start, end: at, line, cells });
    }
    rows
}

/// The commonest number of fields, and how many rows have it.
pub(super) fn usual_width(rows: &[Row]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for row in rows {
        *counts.entry(row.cells.len()).or_insert(0_usize) += 1;
    }
    counts.into_iter().max_by_key(|&(_, rows)| rows).unwrap_or_default()
}

/// With `has_spaces`, the format says that spaces separate the values unless something else does.
pub(super) fn find_separator(
    text: &str,
    start: Cursor,
    dialect_of: &dyn Fn(u8) -> Dialect,
    has_spaces: bool,
    notes: &mut Vec<String>,
) -> u8 {
    // Lists and decimal commas split most rows too, but not the header, and not all equally.
    let scores = SEPARATORS.map(|separator| {
        let rows = sample(text, start, dialect_of(separator));
        let (width, agreeing) = usual_width(&rows);
        let splits_first = rows.first().is_some_and(|row| row.cells.len() > 1);
        let split = rows.iter().filter(|row| row.cells.len() > 1).count();
        (width > 1 || splits_first).then_some((split, agreeing))
    });
    let best = scores.into_iter().max().unwrap_or_default();
    let mut winners = SEPARATORS.into_iter().zip(scores).filter(|&(_, score)| score == best);
    match (winners.next(), winners.next()) {
        (Some((chosen, Some(_))), other) => {
            if let Some((other, _)) = other {
                notes.push(format!(
                    "from line {} on, both {:?} and {:?} could be the separator; the first is used. --separator settles it",
                    start.line,
                    char::from(chosen),
                    char::from(other)
                ));
            }
            chosen
        }
        _ if has_spaces => b' ',
        _ if is_spaced_numbers(&sample(text, start, dialect_of(b' '))) => {
            notes.push(format!(
                "from line {} on, spaces are taken for the separator. --separator space confirms that; --separator none keeps each line whole",
                start.line
            ));
            b' '
        }
        _ => b',',
    }
}

/// Whether `rows` are like an edge list: equally wide, and only numbers below the first.
fn is_spaced_numbers(rows: &[Row]) -> bool {
    let Some((first, below)) = rows.split_first() else {
        return false;
    };
    let fits = |row: &Row| {
        row.filled() == first.filled()
            && row.cells.iter().all(|cell| cell.is_empty() || is_typed(cell))
    };
    first.filled() > 1 && !below.is_empty() && below.iter().all(fits)
}

/// How many rows stand above the table (never all), and whether it took a header to show that.
pub(super) fn title_rows(
    rows: &[Row],
    has_header: Option<bool>,
    options: &FileOptions,
) -> (usize, bool) {
    let widest = rows.iter().map(Row::filled).max().unwrap_or_default();
    let mut candidates = rows.iter().take(MOST_TITLE_ROWS);
    let full = candidates.position(|row| row.filled() == widest).unwrap_or_default();
    let lone = |row: &Row| row.filled() == 1 && !row.cells[0].is_empty() && !row.has_typed_cell();
    let (top, header) = (&rows[0], &rows[full]);
    let may_be_header = has_header.unwrap_or(options.columns.is_none())
        && !header.has_typed_cell()
        && header.cells.len() >= usual_width(rows).0
        && rows[..full].iter().all(|row| row.filled() < usual_width(&rows[full..]).0);
    let is_titled = rows[..full].iter().all(lone)
        && (has_header_word(header) || top.cells.len() > 1 || top.cells[0].contains(' '));
    let is_header =
        may_be_header && (is_titled || heads_typed_column(header, &rows[full + 1..], options));
    if is_header {
        return (full, full > 0);
    }
    // With no header below it, a single word is more likely a header itself than a title.
    let is_title = |row: &&Row| row.cells.len() == 1 && lone(row) && row.cells[0].contains(' ');
    (rows[..full].iter().take_while(is_title).count(), false)
}

/// The values of one column that are not NULL.
fn column<'a>(rows: &'a [Row], index: usize, options: &FileOptions) -> Vec<&'a str> {
    let cells = rows.iter().filter_map(|row| row.cells.get(index));
    cells.map(|cell| &**cell).filter(|cell| !options.is_null(cell)).collect()
}

/// Whether `row` has text above a column of mostly numbers or dates.
fn heads_typed_column(row: &Row, below: &[Row], options: &FileOptions) -> bool {
    row.cells.iter().enumerate().any(|(index, cell)| {
        let values = column(below, index, options);
        let typed = values.iter().filter(|value| is_typed(value)).count();
        let is_missing = MISSING.iter().any(|marker| marker.eq_ignore_ascii_case(cell));
        !is_missing && !options.is_null(cell) && !is_typed(cell) && typed * 2 > values.len()
    })
}

pub(super) fn is_header_word(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let mut words = cell.split(|c: char| !c.is_alphabetic());
    !cell.trim().contains([' ', '@', '/'])
        && words.any(|word| HEADER_WORDS.split(' ').any(|known| known == word))
}

pub(super) fn has_header_word(row: &Row) -> bool {
    row.cells.iter().any(|cell| is_header_word(cell))
}

/// Whether two values differ only in their numbers, as `user1` and `user27` do.
fn is_same_series(a: &str, b: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    a.contains(is_digit)
        && b.contains(is_digit)
        && a.replace(is_digit, "") == b.replace(is_digit, "")
}

pub(super) fn guess_header(
    first: &Row,
    below: &[Row],
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> bool {
    let columns = || {
        let cells = first.cells.iter().enumerate();
        cells.map(|(index, cell)| (&**cell, column(below, index, options)))
    };
    let is_header = if first.has_typed_cell() {
        // country,2023,2024
        let is_year = |cell: &str| {
            is_digits(cell) && cell.len() == 4 && (cell.starts_with("19") || cell.starts_with("20"))
        };
        !is_typed(&first.cells[0])
            && columns().all(|(cell, values)| match is_year(cell) {
                true => !values.is_empty() && !values.into_iter().any(is_year),
                false => !is_typed(cell) && cell != "\\N",
            })
    } else if heads_typed_column(first, below, options) {
        return true;
    } else if columns().any(|(cell, values)| values.iter().any(|value| is_same_series(cell, value)))
    {
        false
    } else if has_header_word(first) {
        // One such word further along, as in `Ada,user`, may well be a value.
        let words = first.cells.iter().filter(|cell| is_header_word(cell)).count();
        if (words > 1 || is_header_word(&first.cells[0]))
            && !columns().any(|(cell, values)| values.contains(&cell))
        {
            return true;
        }
        true
    } else {
        // Among text, a row is data if it repeats a value or has a code like those below it.
        !columns().any(|(cell, values)| {
            let is_like = |value: &str| {
                value.len() == cell.len()
                    && value.bytes().all(|b| b.is_ascii_uppercase() || b.is_ascii_digit())
            };
            let alike = values.iter().filter(|value| is_like(value)).count();
            values.contains(&cell)
                || (is_like(cell) && alike >= 5 && alike * 10 >= values.len() * 9)
        })
    };
    let (line, cell) = (first.line, &first.cells[0]);
    notes.push(if is_header {
        format!("line {line} ({cell:?}, ...) is taken for the header. If it is data, add --columns or --header no")
    } else {
        format!("line {line} ({cell:?}, ...) is taken for data, so the columns are {UNNAMED}1 and so on. Name them with --columns, or add --header yes")
    });
    is_header
}
