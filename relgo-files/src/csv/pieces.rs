//! Cuts a file's text into pieces of whole rows, so that every core can parse one.

use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use encoding_rs::Encoding;
use futures::{Stream, StreamExt};

use super::layout::{Hints, Layout};
use super::records::{CLOSE_THE_QUOTE, Cursor, line_breaks};
use crate::options::FileOptions;
use crate::scan::blocking;
use crate::text::{BLOCK_BYTES, Bytes, Text, TextFault};

/// The most text in one row, and above the first.
const MOST_ROW_BYTES: usize = 1 << 30;
/// Up to this much text is counted in the pool, and never refused.
const GRANTED_BYTES: usize = 8 * BLOCK_BYTES;
/// The lines that the layout is found from, unless they have more than `GRANTED_BYTES`.
const HEAD_LINES: usize = 1000;
/// So much is left for the last piece, which may end with a mark that is not data.
const TAIL_BYTES: usize = 256;

/// How texts that are no table begin, and what to do about them.
const OTHER_FORMATS: [(&[&str], &str); 4] = [
    (
        &["<?xml", "<graphml", "<gexf", "<!DOCTYPE graphml"],
        "it is XML, which RelGo does not read. Export its vertices and its edges as two CSV files",
    ),
    (&["<!DOCTYPE html", "<!doctype html"], "it is a web page, and not a table"),
    (&["{\"", "[{\""], "it is JSON. Add --file-format json"),
    (
        &["*Vertices ", "*vertices ", "graph [\n", "graph\n["],
        "it is a Pajek or GML file, which RelGo does not read. Export its vertices and its edges as two CSV files",
    ),
];

/// The error for a file that was taken for UTF-8. It has the first line that is not.
#[derive(Debug)]
pub(super) struct NotUtf8(pub usize);

impl std::fmt::Display for NotUtf8 {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "line {} is no longer UTF-8. Run the query again", self.0)
    }
}

impl std::error::Error for NotUtf8 {}

impl NotUtf8 {
    pub fn line_in<T>(outcome: &Result<T>) -> Option<usize> {
        let Err(DataFusionError::External(cause)) = outcome else { return None };
        cause.downcast_ref::<Self>().map(|fault| fault.0)
    }

    pub fn note(line: usize) -> String {
        format!(
            "line {line} is not UTF-8, so the file is read as Windows-1252. --encoding sets another encoding"
        )
    }
}

/// Whole rows.
pub(super) struct Piece {
    pub text: String,
    pub start: Cursor,
    _memory: MemoryReservation,
}

/// A file's text, from some line on.
pub(super) struct Lines {
    source: Text,
    text: String,
    start: Cursor,
    is_fenced: bool,
    memory: MemoryReservation,
}

impl Lines {
    pub fn open(
        bytes: Bytes,
        encoding: Option<&'static Encoding>,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<Self> {
        let source = Text::open(bytes, encoding).map_err(DataFusionError::Execution)?;
        let memory = MemoryConsumer::new("RelGo: reading CSV").register(pool);
        Ok(Self { source, text: String::new(), start: Cursor::START, is_fenced: false, memory })
    }

    fn read_block(&mut self) -> Result<()> {
        match self.source.read_block(&mut self.text) {
            Ok(()) => {}
            Err(TextFault::Other(why)) => return Err(DataFusionError::Execution(why)),
            Err(TextFault::Malformed) => {
                let line =
                    self.start.line + line_breaks(&self.text.as_bytes()[self.start.offset..]);
                return match self.source.is_assumed {
                    true => Err(DataFusionError::External(Box::new(NotUtf8(line)))),
                    false => exec_err!(
                        "line {line} is not valid {}. Correct it, or name the file's encoding with --encoding",
                        self.source.encoding().name()
                    ),
                };
            }
        }
        let bytes = self.text.len();
        if bytes <= GRANTED_BYTES {
            self.memory.resize(bytes);
        } else if bytes > MOST_ROW_BYTES || self.memory.try_resize(bytes).is_err() {
            return exec_err!(
                "the row at line {} has not ended after {} MB, which is all that it may take. If it opens a quote: {CLOSE_THE_QUOTE}",
                self.start.line,
                bytes >> 20
            );
        }
        Ok(())
    }

    /// Reads on until there is twice as much text, so that looking at it again and again takes linear time.
    fn read_more(&mut self) -> Result<()> {
        let enough = (self.text.len() * 2).max(1);
        while self.text.len() < enough && !self.source.has_ended {
            self.read_block()?;
        }
        Ok(())
    }

    /// Fails with [`NotUtf8`] if reading the file would.
    pub fn check_encoding(mut self) -> Result<()> {
        while self.source.is_assumed && !self.source.has_ended {
            self.read_block()?;
            let done = self.text.len() - usize::from(self.text.ends_with('\r'));
            self.start.line += line_breaks(&self.text.as_bytes()[..done]);
            self.text.drain(..done);
        }
        Ok(())
    }

    /// Removes DOS's end-of-file mark, and the end of a Markdown fence around the whole text.
    fn trim_end(&mut self) {
        self.text.truncate(self.text.trim_end_matches('\u{1A}').len().max(self.start.offset));
        let inside = self
            .text
            .trim_end()
            .strip_suffix("```")
            .filter(|inside| self.is_fenced && inside.ends_with(['\n', '\r']));
        self.text.truncate(inside.map_or(self.text.len(), str::len).max(self.start.offset));
    }

    /// Finds the table, and goes to its first row. Gives `None` for a blank file.
    pub fn find_layout(
        &mut self,
        options: &FileOptions,
        hints: Hints,
        notes: &mut Vec<String>,
    ) -> Result<Option<Layout>> {
        self.read_more()?;
        let head = self.text.trim_start();
        if let Some((_, advice)) = OTHER_FORMATS
            .iter()
            .find(|(starts, _)| starts.iter().any(|start| head.starts_with(start)))
        {
            return exec_err!("{advice}");
        }
        self.is_fenced = self.text.starts_with("```");
        if self.is_fenced {
            self.text.drain(..self.text.find(['\n', '\r']).unwrap_or(0));
        }
        loop {
            let (is_whole, mut guesses) = (self.source.has_ended, Vec::new());
            if is_whole {
                self.trim_end();
            }
            let head = &self.text[..if is_whole {
                self.text.len()
            } else {
                self.text.rfind(['\n', '\r']).unwrap_or(0)
            }];
            let found = Layout::find(head, options, hints, &mut guesses);
            let is_enough = |layout: &Layout| {
                let below = &head.as_bytes()[layout.body.offset..];
                line_breaks(below) >= HEAD_LINES || below.len() >= GRANTED_BYTES / 2
            };
            if is_whole || matches!(&found, Ok(Some(layout)) if is_enough(layout)) {
                let layout = found.map_err(DataFusionError::Execution)?;
                notes.append(&mut guesses);
                self.start = layout.as_ref().map_or(self.start, |layout| layout.body);
                return Ok(layout);
            }
            self.read_more()?;
        }
    }

    fn next_piece(&mut self, layout: &Layout) -> Result<Option<Piece>> {
        if self.text.len() < BLOCK_BYTES && !self.source.has_ended {
            self.read_block()?;
        }
        let end = loop {
            if self.source.has_ended {
                self.trim_end();
                break self.text.len();
            }
            let rows = &self.text.as_bytes()[self.start.offset..];
            match layout.dialect.last_row_end(&rows[..rows.len().saturating_sub(TAIL_BYTES)]) {
                Some(end) => break self.start.offset + end,
                None => self.read_more()?,
            }
        };
        if end == self.start.offset {
            return Ok(None);
        }
        let (rest, start) = (self.text.split_off(end), self.start);
        let text = std::mem::replace(&mut self.text, rest);
        self.start =
            Cursor { offset: 0, line: start.line + line_breaks(&text.as_bytes()[start.offset..]) };
        Ok(Some(Piece {
            _memory: self.memory.split(text.len().min(self.memory.size())),
            text,
            start,
        }))
    }

    /// What `parse` makes of each piece, in their order. One thread reads while the others parse.
    pub fn parse_pieces<T: Send + 'static>(
        self,
        layout: Arc<Layout>,
        threads: usize,
        parse: impl Fn(&Layout, Piece) -> Result<T, String> + Send + Sync + 'static,
    ) -> impl Stream<Item = Result<T>> {
        let (parse, for_reading) = (Arc::new(parse), Arc::clone(&layout));
        let pieces = futures::stream::try_unfold(self, move |mut lines| {
            let layout = Arc::clone(&for_reading);
            blocking(move || Ok(lines.next_piece(&layout)?.map(|piece| (piece, lines))))
        });
        let parsed = pieces.map(move |piece| {
            let (parse, layout) = (Arc::clone(&parse), Arc::clone(&layout));
            blocking(move || parse(&layout, piece?).map_err(|why| exec_datafusion_err!("{why}")))
        });
        parsed.buffered(if threads > 1 { threads * 2 } else { 1 })
    }
}
