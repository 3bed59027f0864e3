//! Finds the words of a pattern that may name a variable, in its nested patterns too.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::tokens::{Tokens, is_space, is_word};

/// A word that stands where a variable can. Only the binder knows whether it is one.
#[derive(Clone, Debug)]
pub(crate) struct Mention {
    pub name: Ident,
    /// The word after its dot.
    pub property: Option<Ident>,
    /// Whether it is the argument of `path_length`.
    pub is_measured: bool,
}

/// The mentions in `text`, which starts at `origin` in its statement.
pub(crate) fn mentions(
    text: &str,
    origin: Location,
    dialect: &dyn Dialect,
) -> Result<Vec<Mention>> {
    Ok(among(&Tokens::of_pattern(text, origin, dialect)?.all))
}

pub(super) fn among(tokens: &[TokenWithSpan]) -> Vec<Mention> {
    let tokens: Vec<_> = tokens.iter().filter(|token| !is_space(token)).collect();
    let name = |index: usize| match tokens.get(index) {
        Some(TokenWithSpan { token: Token::Word(word), span }) => Some(word.to_ident(*span)),
        _ => None,
    };
    let mention = |index: usize| {
        let near = |offset: isize| {
            let token = index.checked_add_signed(offset).and_then(|index| tokens.get(index));
            token.map_or(&Token::EOF, |token| &token.token)
        };
        let has_dot = near(1) == &Token::Period;
        let is_other_name = match (near(-1), near(1)) {
            (Token::Period, _) | (Token::LBrace | Token::Comma, Token::Colon) => true,
            (Token::Colon, _) => !has_dot,
            (before, _) => is_word(before, "IS") || is_word(before, "AS"),
        };
        Some(Mention {
            name: name(index).filter(|_| !is_other_name)?,
            property: name(index + 2).filter(|_| has_dot),
            is_measured: is_word(near(-2), "path_length"),
        })
    };
    (0..tokens.len()).filter_map(mention).collect()
}
