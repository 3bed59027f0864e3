//! Shows the line of a statement that an error is about, with a caret under the place.

use datafusion::error::DataFusionError;

/// How many characters of a long line are shown on each side of the place.
const CONTEXT: usize = 60;

/// Two lines of text, or nothing if the error names no place in `statement`.
pub fn excerpt(statement: &str, error: &DataFusionError, message: &str) -> Option<String> {
    let (line, column) = position(statement, error, message)?;
    let text = statement.lines().nth(line.checked_sub(1)?)?;
    let chars: Vec<char> = text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let at = column.checked_sub(1).filter(|&at| at <= chars.len())?;

    let (from, to) = (at.saturating_sub(CONTEXT), chars.len().min(at + CONTEXT));
    let head = if from > 0 { "..." } else { "" };
    let tail = if to < chars.len() { "..." } else { "" };
    let shown: String = chars[from..to].iter().collect();
    let indent = head.len() + chars[from..at].iter().copied().map(cells).sum::<usize>();
    let margin = " ".repeat(line.to_string().len());
    let indent = " ".repeat(indent);
    Some(format!("  {line} | {head}{shown}{tail}\n  {margin} | {indent}^"))
}

/// A line and a column, both counted from 1.
fn position(statement: &str, error: &DataFusionError, message: &str) -> Option<(usize, usize)> {
    // The positions of a pattern given as a string count from the start of that string.
    if has_pattern_in_string(statement) {
        return None;
    }
    numbers_after(message, "(line ", ", column ")
        .or_else(|| numbers_after(message, "at Line: ", ", Column: "))
        .or_else(|| {
            let start = error.diagnostic()?.span?.start;
            Some((start.line as usize, start.column as usize))
        })
}

fn has_pattern_in_string(statement: &str) -> bool {
    let squeezed: String = statement.split_whitespace().collect();
    squeezed.to_ascii_lowercase().contains("graph_table('")
}

fn numbers_after(message: &str, first: &str, second: &str) -> Option<(usize, usize)> {
    let (_, rest) = message.rsplit_once(first)?;
    let (line, rest) = rest.split_once(second)?;
    let column = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    Some((line.parse().ok()?, column.parse().ok()?))
}

/// The width of a character on a terminal: right for accents, East Asian scripts and most emoji.
fn cells(c: char) -> usize {
    match u32::from(c) {
        0x300..=0x36F | 0x200B..=0x200F | 0xFE00..=0xFE0F => 0,
        0x1100..=0x115F
        | 0x2E80..=0xA4CF
        | 0xAC00..=0xD7A3
        | 0xF900..=0xFAFF
        | 0xFF00..=0xFF60
        | 0x1F300..=0x1FAFF
        | 0x20000..=0x3FFFD => 2,
        _ => 1,
    }
}
