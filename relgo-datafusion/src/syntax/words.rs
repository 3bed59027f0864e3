//! A look at a statement's tokens before it is parsed.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, TokenWithSpan, Tokenizer};

use super::tokens::{Offsets, is_space};

/// The tokens of `text` that are no white space. There are none if it cannot be read, which its parser then reports.
pub fn tokens_of(text: &str) -> Vec<TokenWithSpan> {
    let mut tokens =
        Tokenizer::new(&GenericDialect, text).tokenize_with_location().unwrap_or_default();
    tokens.retain(|token| !is_space(token));
    tokens
}

/// The bytes of `text` before `place`.
pub fn offset(text: &str, place: Location) -> usize {
    Offsets::new(text, Location::new(1, 1)).of(place)
}
