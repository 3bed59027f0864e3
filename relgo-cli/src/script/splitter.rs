//! Cuts a stream of bytes into pieces, each as soon as its last byte arrives.

use std::{mem, str};

use super::scanner::{Region, Scanner};
use crate::failure::Failure;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A statement up to its `;`, or a backslash command up to the end of its line. The blanks and
/// comments before it are left out.
pub struct Piece {
    bytes: Vec<u8>,
    /// The line of the input on which it starts, from 1.
    pub line: usize,
}

impl Piece {
    pub fn is_command(&self) -> bool {
        self.bytes.starts_with(b"\\")
    }

    pub fn text(&self) -> Result<&str, Failure> {
        str::from_utf8(&self.bytes).map_err(|error| {
            let (valid, rest) = self.bytes.split_at(error.valid_up_to());
            let line = self.line + valid.iter().filter(|&&byte| byte == b'\n').count();
            Failure::Message(format!(
                "line {line} of the input is not valid UTF-8 (byte 0x{:02X}); save it as UTF-8",
                rest[0]
            ))
        })
    }
}

#[derive(Default)]
pub struct Splitter {
    scanner: Scanner,
    /// The piece so far. Empty between pieces.
    bytes: Vec<u8>,
    first_line: usize,
    lines_ended: usize,
}

impl Splitter {
    /// Whether `text` leaves no statement or comment open.
    pub fn is_complete(text: &str) -> bool {
        let mut splitter = Self::default();
        for byte in text.bytes().chain(*b"\n") {
            splitter.push(byte);
        }
        splitter.finish().is_none()
    }

    /// Takes the next byte, and gives the piece that it ends.
    pub fn push(&mut self, byte: u8) -> Option<Piece> {
        self.lines_ended += usize::from(byte == b'\n');
        if self.bytes.starts_with(b"\\") {
            self.bytes.push(byte);
            return (byte == b'\n').then(|| self.cut());
        }

        let (region, opening) = self.scanner.step(byte);
        if region == Region::Comment && self.bytes.len() == opening {
            self.bytes.clear();
            return None;
        }
        if self.bytes.is_empty() {
            if byte.is_ascii_whitespace() || byte == b';' {
                return None;
            }
            self.first_line = self.lines_ended + 1;
        }
        self.bytes.push(byte);
        if self.bytes == BYTE_ORDER_MARK {
            self.cut();
        }
        (region == Region::Code && byte == b';').then(|| self.cut())
    }

    /// Gives the last piece, which needs no `;`.
    pub fn finish(mut self) -> Option<Piece> {
        if self.bytes.is_empty() && self.scanner.is_in_block_comment() {
            // The parser reports the comment that never ends, which may have swallowed statements.
            self.bytes.extend_from_slice(b"/*");
        }
        (!self.bytes.is_empty()).then(|| self.cut())
    }

    fn cut(&mut self) -> Piece {
        self.scanner = Scanner::default();
        Piece { bytes: mem::take(&mut self.bytes), line: self.first_line }
    }
}
