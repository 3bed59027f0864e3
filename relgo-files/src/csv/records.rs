//! Splits text into rows of fields.
//!
//! The `csv` crate accepts any input: after a quote that never closes, it takes the rows that follow
//! as one value. It also cannot tell padding from spaces inside quotes. Both would lose data here.

use std::borrow::Cow;

use memchr::{memchr_iter, memchr2, memrchr2};

use crate::options::{FileOptions, NO_BYTE};

pub(super) const CLOSE_THE_QUOTE: &str =
    "Close it, or add --quote none if quotes are ordinary characters";

/// A place in the text.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    pub offset: usize,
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

    #[inline]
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
    let lone_returns = memchr_iter(b'\r', bytes).filter(|&i| bytes.get(i + 1) != Some(&b'\n'));
    memchr_iter(b'\n', bytes).count() + lone_returns.count()
}

/// Whether a line of an edge list is a comment, wherever it stands. `#7` may be a value.
pub(super) fn is_comment(line: &[u8]) -> bool {
    matches!(
        line,
        [b'#' | b'%']
            | [b'#' | b'%', b' ' | b'\t' | b'\n' | b'\r', ..]
            | [b'#', b'#', ..]
            | [b'%', b'%', ..]
    )
}

/// The characters that shape a file. Each is ASCII or [`NO_BYTE`], so fields are whole characters.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    pub separator: u8,
    /// A tab where that counts as a space, and otherwise the same.
    pub other_separator: u8,
    pub quote: u8,
    pub escape: u8,
    pub trim: bool,
    /// Whether comments may stand between the rows.
    pub has_comments: bool,
}

impl Dialect {
    pub fn new(separator: u8, options: &FileOptions) -> Self {
        let quote = options.quote.unwrap_or(b'"');
        Self {
            separator,
            other_separator: separator,
            quote,
            escape: options.escape.filter(|&e| e != quote).unwrap_or(NO_BYTE),
            trim: !options.keep_spaces,
            has_comments: false,
        }
    }

    /// Where the last whole row of `bytes` ends, if they start with a row. It goes from quote to quote, so it is
    /// much quicker than reading the rows.
    pub fn last_row_end(&self, bytes: &[u8]) -> Option<usize> {
        let line_start = |from: usize, to: usize| {
            memrchr2(b'\n', b'\r', &bytes[from..to]).map(|end| from + end + 1)
        };
        // The other half of a final CR may be yet to come.
        let end = bytes.len() - usize::from(bytes.last() == Some(&b'\r'));
        let (mut found, mut at) = (None, 0);
        while let Some(quote) = bytes
            .get(at..end)
            .and_then(|rest| memchr::memchr(self.quote, rest))
            .map(|place| at + place)
        {
            found = line_start(at, quote).or(found);
            let row = &bytes[found.unwrap_or(0)..];
            let before = bytes[..quote]
                .iter()
                .rev()
                .find(|&&byte| self.ends_field(byte) || !(self.trim && self.leads(byte)));
            at = quote + 1;
            if before.is_none_or(|&byte| self.ends_field(byte))
                && !(self.has_comments && is_comment(row))
            {
                match self.closing_quote(bytes, at, |_| {}) {
                    Some(closing) => at = closing + 1,
                    None => return found,
                }
            }
        }
        line_start(at.min(end), end).or(found)
    }

    /// The place of the quote that ends the value which starts at `at`. `escaped` is told of each escape on the way.
    #[inline]
    fn closing_quote(
        &self,
        bytes: &[u8],
        mut at: usize,
        mut escaped: impl FnMut(usize),
    ) -> Option<usize> {
        loop {
            at += memchr2(self.quote, self.escape, bytes.get(at..)?)?;
            let (byte, next) = (bytes[at], bytes.get(at + 1));
            if next == Some(&self.quote) || next == Some(&byte) {
                escaped(at);
                at += 1;
            } else if byte == self.quote {
                return Some(at);
            }
            at += 1;
        }
    }

    /// Where the unquoted value that starts at `at` ends. It looks at eight bytes at a time.
    #[inline]
    fn field_end(&self, bytes: &[u8], mut at: usize) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        while let Some(word) = bytes[at..].first_chunk().copied().map(u64::from_le_bytes) {
            let equal_to = |byte: u8| {
                let differences = word ^ (ONES * u64::from(byte));
                differences.wrapping_sub(ONES) & !differences
            };
            let ends = (equal_to(self.separator)
                | equal_to(self.other_separator)
                | equal_to(b'\n')
                | equal_to(b'\r'))
                & (ONES << 7);
            if ends != 0 {
                return at + ends.trailing_zeros() as usize / 8;
            }
            at += 8;
        }
        at + bytes[at..].iter().take_while(|&&byte| !self.ends_field(byte)).count()
    }

    /// Reads the next row that is not blank into `fields`, and gives the line it starts on.
    #[inline]
    pub fn next_row<'a>(
        &self,
        text: &'a str,
        at: &mut Cursor,
        fields: &mut Vec<Cow<'a, str>>,
    ) -> Result<Option<usize>, String> {
        let bytes = text.as_bytes();
        while at.offset < bytes.len() {
            if self.has_comments && is_comment(&bytes[at.offset..]) {
                at.next_line(text);
                continue;
            }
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
                    let field = &text[at.offset..self.field_end(bytes, at.offset)];
                    at.offset += field.len();
                    let field = if self.trim { field.trim_ascii_end() } else { field };
                    fields.push(Cow::Borrowed(field));
                }
                if bytes
                    .get(at.offset)
                    .is_none_or(|&byte| byte != self.separator && byte != self.other_separator)
                {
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
        byte == self.separator || byte == self.other_separator || byte == b'\n' || byte == b'\r'
    }

    fn quoted_field<'a>(&self, text: &'a str, at: &mut Cursor) -> Result<Cow<'a, str>, String> {
        let bytes = text.as_bytes();
        let mut value = Cow::Borrowed("");
        let mut piece = at.offset + 1;
        let end = self.closing_quote(bytes, piece, |escape| {
            value.to_mut().push_str(&text[piece..escape]);
            piece = escape + 1;
        });
        let Some(end) = end else {
            return Err(format!(
                "line {} opens a quote that never closes. {CLOSE_THE_QUOTE}",
                at.line
            ));
        };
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
        if memchr2(b'\n', b'\r', &bytes[at.offset..end]).is_some() {
            at.line += line_breaks(&bytes[at.offset..end]);
        }
        at.offset = after;
        Ok(value)
    }
}
