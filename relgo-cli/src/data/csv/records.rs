//! Splits text into rows of fields.
//!
//! The `csv` crate accepts any input: after a quote that never closes, it takes the rows that follow
//! as one value. It also cannot tell padding from spaces inside quotes. Both would lose data here.

use std::borrow::Cow;

use crate::data::options::{FileOptions, NO_BYTE};

/// A place in the text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    offset: usize,
    pub line: usize,
}

impl Cursor {
    pub const START: Self = Self { offset: 0, line: 1 };

    pub fn next_line<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        let rest = text.get(self.offset..).filter(|rest| !rest.is_empty())?;
        let line = &rest[..rest.find(['\n', '\r']).unwrap_or(rest.len())];
        self.offset += line.len();
        self.pass_line_end(text.as_bytes());
        Some(line)
    }

    fn pass_line_end(&mut self, bytes: &[u8]) {
        self.offset += match &bytes[self.offset..] {
            [] => 0,
            [b'\r', b'\n', ..] => 2,
            _ => 1,
        };
        self.line += 1;
    }
}

/// Counts line ends of all three kinds.
pub(super) fn line_breaks(bytes: &[u8]) -> usize {
    let ends_line =
        |&i: &usize| bytes[i] == b'\n' || (bytes[i] == b'\r' && bytes.get(i + 1) != Some(&b'\n'));
    (0..bytes.len()).filter(ends_line).count()
}

/// The characters that shape a file. Each is ASCII or [`NO_BYTE`], so fields are whole characters.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    pub separator: u8,
    quote: u8,
    escape: u8,
    trim: bool,
}

impl Dialect {
    pub fn new(separator: u8, options: &FileOptions) -> Self {
        let quote = options.quote.unwrap_or(b'"');
        Self {
            separator,
            quote,
            escape: options.escape.filter(|&e| e != quote).unwrap_or(NO_BYTE),
            trim: !options.keep_spaces,
        }
    }

    /// Reads the next row that is not blank into `fields`, and gives the line it starts on.
    pub fn next_row<'a>(
        &self,
        text: &'a str,
        at: &mut Cursor,
        fields: &mut Vec<Cow<'a, str>>,
    ) -> Result<Option<usize>, String> {
        let bytes = text.as_bytes();
        while at.offset < bytes.len() {
            let line = at.line;
            let mut quoted = false;
            fields.clear();
            loop {
                while self.trim && bytes.get(at.offset).is_some_and(|&b| self.leads(b)) {
                    at.offset += 1;
                }
                if bytes.get(at.offset) == Some(&self.quote) {
                    quoted = true;
                    fields.push(self.quoted_field(text, at)?);
                } else {
                    let rest = &text[at.offset..];
                    let length = rest.bytes().position(|b| self.ends_field(b));
                    let field = &rest[..length.unwrap_or(rest.len())];
                    at.offset += field.len();
                    let field = if self.trim { field.trim_ascii_end() } else { field };
                    fields.push(Cow::Borrowed(field));
                }
                if bytes.get(at.offset) != Some(&self.separator) {
                    break;
                }
                at.offset += 1;
            }
            at.pass_line_end(bytes);
            // A line of just "" is how writers spell a NULL in a table of one column.
            if fields.iter().any(|field| !field.is_empty()) || (quoted && fields.len() == 1) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// Whether `byte` is padding before a value. So a run of spaces is one space separator.
    fn leads(&self, byte: u8) -> bool {
        byte == b' ' || (byte == b'\t' && self.separator != b'\t')
    }

    fn ends_field(&self, byte: u8) -> bool {
        byte == self.separator || byte == b'\n' || byte == b'\r'
    }

    fn quoted_field<'a>(&self, text: &'a str, at: &mut Cursor) -> Result<Cow<'a, str>, String> {
        let bytes = text.as_bytes();
        let mut value = Cow::Borrowed("");
        let mut piece = at.offset + 1;
        let mut end = piece;
        loop {
            let Some(&byte) = bytes.get(end) else {
                return Err(format!(
                    "line {} opens a quote that never closes. Close it, or add --quote none if quotes are ordinary characters",
                    at.line
                ));
            };
            if byte == self.quote || byte == self.escape {
                let next = bytes.get(end + 1);
                if next == Some(&self.quote) || next == Some(&byte) {
                    value.to_mut().push_str(&text[piece..end]);
                    piece = end + 1;
                    end += 1;
                } else if byte == self.quote {
                    break;
                }
            }
            end += 1;
        }
        value += &text[piece..end];

        let mut after = end + 1;
        while bytes.get(after).is_some_and(|&b| self.leads(b) && b != self.separator) {
            after += 1;
        }
        if bytes.get(after).is_some_and(|&b| !self.ends_field(b)) {
            return Err(format!(
                "line {} has a quoted value with text after its closing quote. Add --quote none if quotes are ordinary characters, or --escape '\\' if they are written \\\"",
                at.line
            ));
        }
        at.line += line_breaks(&bytes[at.offset..end]);
        at.offset = after;
        Ok(value)
    }
}
