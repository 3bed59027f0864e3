//! Finds the shape of a query's text: the text with `$1`, `$2` and so on for the literals that it compares with.
//!
//! This runs before each query, so it does not parse. It can afford to be mistaken: a plan with open
//! parameters is made only where the shape, with the values put back, is bound to the same plan as the text.

use std::fmt::Write;

use datafusion::common::ScalarValue;

/// Further literals stay in the text.
const MOST_LITERALS: usize = 64;
/// A longer statement is generated, and unlikely to come again.
const LONGEST_TEXT: usize = 1 << 16;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct ShapedText {
    pub shape: String,
    /// Empty where the text has parameters of its own.
    pub literals: Vec<ScalarValue>,
}

/// What the text so far makes of a literal that comes next.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Elsewhere,
    Compared,
    /// It is compared, and follows the name of this type.
    Typed(&'static str),
}

impl ShapedText {
    /// `None` unless `sql` looks like a query.
    pub fn of(sql: &str) -> Option<Self> {
        let first = tokens(sql).find(|token| !is_blank(token))?;
        let is_query =
            ["SELECT", "WITH", "FROM", "("].iter().any(|word| first.eq_ignore_ascii_case(word));
        if !is_query || sql.len() > LONGEST_TEXT {
            return None;
        }
        // Dialects differ on where a string with one of these ends.
        Some(match sql.contains(['$', '\\']) {
            true => Self { shape: sql.trim_end().to_string(), literals: Vec::new() },
            false => Self::with_parameters(sql),
        })
    }

    fn with_parameters(sql: &str) -> Self {
        let mut text = Self { shape: String::with_capacity(sql.len()), literals: Vec::new() };
        let (mut position, mut is_in_between, mut type_start) = (Position::Elsewhere, false, 0);
        for token in tokens(sql) {
            let is = |word: &str| token.eq_ignore_ascii_case(word);
            if position != Position::Elsewhere
                && text.literals.len() < MOST_LITERALS
                && let Some(value) = literal(token)
            {
                text.literals.push(value);
                let number = text.literals.len();
                let _ = match std::mem::replace(&mut position, Position::Elsewhere) {
                    Position::Typed(name) => {
                        text.shape.truncate(type_start);
                        write!(text.shape, "CAST(${number} AS {name})")
                    }
                    _ => write!(text.shape, "${number}"),
                };
                continue;
            }
            let type_name = || ["DATE", "TIMESTAMP"].into_iter().find(|name| is(name));
            position = match token {
                _ if is_blank(token) => position,
                "=" | "<>" | "!=" | "<" | "<=" | ">" | ">=" | ":" => Position::Compared,
                _ if is("BETWEEN") || (is_in_between && is("AND")) => {
                    is_in_between = is("BETWEEN");
                    Position::Compared
                }
                _ if position == Position::Compared => {
                    type_start = text.shape.len();
                    type_name().map_or(Position::Elsewhere, Position::Typed)
                }
                _ => Position::Elsewhere,
            };
            text.shape.push_str(token);
        }
        // This tells it from a text that was written with parameters, whose columns may have other names.
        text.shape.push('\n');
        text
    }

    /// The words that may name a function.
    pub(super) fn words(&self) -> impl Iterator<Item = &str> {
        let words =
            tokens(&self.shape).filter(|token| !is_blank(token) && !token.starts_with('\''));
        let words = words.map(|token| token.trim_matches(['"', '`']));
        let next = words.clone().skip(1);
        words.zip(next).filter(|(_, next)| *next == "(").map(|(word, _)| word)
    }
}

fn is_blank(token: &str) -> bool {
    token.starts_with(|first: char| first.is_ascii_whitespace())
        || token.starts_with("--")
        || token.starts_with("/*")
}

fn literal(token: &str) -> Option<ScalarValue> {
    match token.strip_prefix('\'') {
        Some(rest) => Some(ScalarValue::Utf8(Some(rest.strip_suffix('\'')?.replace("''", "'")))),
        None => token.parse::<i64>().ok().map(ScalarValue::from),
    }
}

/// Words, numbers, quoted texts, comments, blanks and runs of operator signs. Together they are all of `sql`.
fn tokens(mut sql: &str) -> impl Iterator<Item = &str> + Clone {
    std::iter::from_fn(move || {
        let token;
        (token, sql) = sql.split_at(token_length(sql)?);
        Some(token)
    })
}

fn token_length(sql: &str) -> Option<usize> {
    let bytes = sql.as_bytes();
    let run =
        |belongs: fn(&u8) -> bool| 1 + bytes[1..].iter().take_while(|byte| belongs(byte)).count();
    let through = |end: &str| sql[2..].find(end).map_or(sql.len(), |at| 2 + at + end.len());
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let is_sign = |byte: &u8| b"<>=!:-~@|&#^".contains(byte);
    Some(match bytes {
        [] => return None,
        [b'-', b'-', ..] => through("\n"),
        [b'/', b'*', ..] => through("*/"),
        [quote @ (b'\'' | b'"' | b'`'), ..] => {
            // A doubled quote ends one piece and starts the next.
            let mut length = 0;
            while bytes.get(length) == Some(quote) {
                let end = bytes[length + 1..].iter().position(|byte| byte == quote);
                length = end.map_or(bytes.len(), |at| length + at + 2);
            }
            length
        }
        [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => {
            run(|byte| byte.is_ascii_alphanumeric() || b"_.".contains(byte) || !byte.is_ascii())
        }
        [first, ..] if is_in_word(first) => run(is_in_word),
        [first, ..] if is_sign(first) => run(is_sign),
        [first, ..] if first.is_ascii_whitespace() => run(u8::is_ascii_whitespace),
        _ => 1,
    })
}
