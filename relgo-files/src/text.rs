//! Turns a file's bytes into text, a block at a time.

use std::io::{self, Cursor, Read};

use datafusion::common::Result;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use futures::{AsyncRead, AsyncReadExt, TryStreamExt};
use object_store::path::Path;
use object_store::{GetResultPayload, ObjectStore, ObjectStoreExt};

/// The bytes that are read at a time. A block and the rows made of it fit a core's cache.
pub(crate) const BLOCK_BYTES: usize = 512 << 10;
/// The bytes that show how a file is packed or encoded.
const HEAD_BYTES: u64 = 1024;

/// How files that hold no table of text begin, and what to do about them.
const OTHER_FORMATS: [(&[u8], &str); 4] = [
    (b"PAR1\x15", "it is Parquet. Add --file-format parquet"),
    (b"PK\x03\x04", "it is a workbook or a zip archive. Save or unpack it as CSV"),
    (b"\xD0\xCF\x11\xE0", "it is a workbook. Save it as CSV"),
    (b"ARROW1\0", "it is Arrow. Add --file-format arrow"),
];

/// A file's bytes. Reading them blocks.
pub(crate) type Bytes = Box<dyn Read + Send>;

pub(crate) async fn bytes_of(store: &dyn ObjectStore, file: &Path) -> Result<Bytes> {
    struct Blocking<R>(R);
    impl<R: AsyncRead + Unpin> Read for Blocking<R> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            futures::executor::block_on(self.0.read(buffer))
        }
    }
    Ok(match store.get(file).await?.payload {
        GetResultPayload::File(file, _) => Box::new(file),
        GetResultPayload::Stream(pieces) => {
            Box::new(Blocking(pieces.map_err(io::Error::from).into_async_read()))
        }
    })
}

/// The first bytes, and a reader that starts with them again.
fn peek(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(bytes))))
}

fn unreadable(error: impl std::fmt::Display) -> String {
    format!("it cannot be read or unpacked: {error}")
}

pub(crate) enum TextFault {
    /// The bytes after those that were decoded are not valid in the encoding.
    Malformed,
    Other(String),
}

pub(crate) struct Text {
    bytes: Bytes,
    decoder: Decoder,
    block: Vec<u8>,
    /// Whether it is read as UTF-8 only because nothing names an encoding.
    pub is_assumed: bool,
    pub has_ended: bool,
}

impl Text {
    /// A byte-order mark overrules `encoding`.
    pub fn open(bytes: Bytes, encoding: Option<&'static Encoding>) -> Result<Self, String> {
        let (head, bytes) = peek(bytes).map_err(unreadable)?;
        let packing = infer::get(&head).and_then(|kind| kind.extension().parse().ok());
        let packing: FileCompressionType = packing.unwrap_or(FileCompressionType::UNCOMPRESSED);
        let (head, bytes) =
            peek(packing.convert_read(bytes).map_err(unreadable)?).map_err(unreadable)?;
        if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(start, _)| head.starts_with(start)) {
            return Err((*advice).to_owned());
        }
        let known = Encoding::for_bom(&head)
            .map(|(marked, _)| marked)
            .or(encoding)
            .or_else(|| unmarked_utf16(&head));
        let decoder = known.unwrap_or(UTF_8).new_decoder();
        Ok(Self {
            bytes,
            decoder,
            block: Vec::new(),
            is_assumed: known.is_none(),
            has_ended: false,
        })
    }

    pub fn encoding(&self) -> &'static Encoding {
        self.decoder.encoding()
    }

    /// Appends the next block to `text`.
    pub fn read_block(&mut self, text: &mut String) -> Result<(), TextFault> {
        self.block.clear();
        let read = self.bytes.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.block);
        self.has_ended = read.map_err(|error| TextFault::Other(unreadable(error)))? < BLOCK_BYTES;
        text.reserve(
            self.decoder
                .max_utf8_buffer_length_without_replacement(self.block.len())
                .expect("a block is small"),
        );
        match self.decoder.decode_to_string_without_replacement(&self.block, text, self.has_ended).0
        {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(TextFault::Malformed),
        }
    }
}

/// Separators, digits and Latin letters leave every other byte of UTF-16 zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(1024)];
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&b| b == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even.max(odd) * 8 <= head.len() || even.min(odd) * 8 > even.max(odd) {
        return None;
    }
    Some(if odd > even { UTF_16LE } else { UTF_16BE })
}
