//! Turns a file's bytes into text.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::records::line_breaks;

/// How files that are not CSV begin, and what to do about them.
const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (b"PAR1\x15", "it is Parquet. Add --file-format parquet"),
    (b"PK\x03\x04", "it is a workbook or a zip archive. Save or unpack it as CSV"),
    (b"\xD0\xCF\x11\xE0", "it is a workbook. Save it as CSV"),
    (b"ARROW1\0", "it is Arrow. Use CREATE EXTERNAL TABLE ... STORED AS ARROW"),
    (b"{\"", "it is JSON. Use CREATE EXTERNAL TABLE ... STORED AS JSON"),
];

pub(super) fn text(
    bytes: Vec<u8>,
    encoding: Option<&'static Encoding>,
    notes: &mut Vec<String>,
) -> Result<String, String> {
    characters(bytes, encoding, notes).map(unwrapped)
}

/// Removes DOS's end-of-file mark and a Markdown fence around the whole text. No line moves.
fn unwrapped(mut text: String) -> String {
    text.truncate(text.trim_end_matches('\u{1A}').len());
    if text.starts_with("```")
        && let Some(inside) = text.trim_end().strip_suffix("```")
        && inside.ends_with(['\n', '\r'])
        && let Some(start) = inside.find(['\n', '\r'])
    {
        return inside[start..].to_owned();
    }
    text
}

fn characters(
    bytes: Vec<u8>,
    encoding: Option<&'static Encoding>,
    notes: &mut Vec<String>,
) -> Result<String, String> {
    let mut bytes = unpack(bytes).map_err(|error| format!("it cannot be unpacked: {error}"))?;
    if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err((*advice).to_owned());
    }
    let known = match Encoding::for_bom(&bytes) {
        Some((marked, length)) => {
            bytes.drain(..length);
            Some(marked)
        }
        None => encoding.or_else(|| unmarked_utf16(&bytes)),
    };
    if let Some(encoding) = known.filter(|&encoding| encoding != UTF_8) {
        return match encoding.decode_without_bom_handling(&bytes) {
            (text, false) => Ok(text.into_owned()),
            (text, true) => {
                let valid = text.find('\u{FFFD}').unwrap_or_default();
                Err(not_in(encoding, &text.as_bytes()[..valid]))
            }
        };
    }
    String::from_utf8(bytes).or_else(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        if known.is_some() {
            return Err(not_in(UTF_8, valid));
        }
        notes.push(format!(
            "line {} is not UTF-8, so the file is read as Windows-1252. --encoding sets another encoding",
            line_breaks(valid) + 1
        ));
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(error.as_bytes());
        Ok(text.into_owned())
    })
}

fn not_in(encoding: &'static Encoding, valid: &[u8]) -> String {
    format!(
        "line {} is not valid {}. Correct it, or name the file's encoding with --encoding",
        line_breaks(valid) + 1,
        encoding.name()
    )
}

fn unpack(bytes: Vec<u8>) -> std::io::Result<Vec<u8>> {
    if bytes.starts_with(b"\x1F\x8B") {
        let mut unpacked = Vec::new();
        MultiGzDecoder::new(bytes.as_slice()).read_to_end(&mut unpacked)?;
        Ok(unpacked)
    } else if bytes.starts_with(b"\x28\xB5\x2F\xFD") {
        zstd::stream::decode_all(bytes.as_slice())
    } else {
        Ok(bytes)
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
