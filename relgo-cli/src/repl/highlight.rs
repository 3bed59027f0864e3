//! Colours the text being typed.

use super::keywords::{self, is_word_char};
use crate::script::{Region, Scanner};

const KEYWORD: &str = "\x1b[1;34m";
const NUMBER: &str = "\x1b[35m";
const QUOTED: &str = "\x1b[32m";
const COMMENT: &str = "\x1b[2m";
const PLAIN: &str = "\x1b[0m";

/// The same text with ANSI colours, which take no room on the line.
pub fn paint(text: &str) -> String {
    let mut regions = Vec::with_capacity(text.len());
    let mut scanner = Scanner::default();
    for (at, byte) in text.bytes().enumerate() {
        let (region, opening) = scanner.step(byte);
        regions.push(region);
        regions[at - opening..].fill(region);
    }

    let mut painted = String::new();
    let mut start = 0;
    for run in regions.chunk_by(|a, b| a == b) {
        // A region starts and ends at ASCII, so a run never splits a character.
        let part = &text[start..start + run.len()];
        match run[0] {
            Region::Code => paint_code(part, &mut painted),
            Region::Quoted => painted.extend([QUOTED, part, PLAIN]),
            Region::Comment => painted.extend([COMMENT, part, PLAIN]),
        }
        start += run.len();
    }
    painted
}

fn paint_code(mut code: &str, painted: &mut String) {
    let mut is_name = false;
    while let Some(first) = code.chars().next() {
        let end = code.find(|c: char| is_word_char(c) != is_word_char(first));
        let (part, rest) = code.split_at(end.unwrap_or(code.len()));
        if first.is_ascii_digit() {
            painted.extend([NUMBER, part, PLAIN]);
        } else if !is_name && keywords::contains(part) {
            painted.extend([KEYWORD, part, PLAIN]);
        } else {
            painted.push_str(part);
        }
        is_name = part.ends_with(['.', ':']) && !part.ends_with("::");
        code = rest;
    }
}
