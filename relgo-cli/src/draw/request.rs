//! Reads what follows the file's name in `\draw`.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use relgo_datafusion::internal::{offset, tokens_of};

/// How many matches are drawn where the command gives no `LIMIT`.
const DEFAULT_LIMIT: usize = 200;

/// The matches to draw, and how.
pub struct Request<'a> {
    /// `graph MATCH ...`
    pub pattern: &'a str,
    pub limit: usize,
    /// Each is a property's name or an expression. An element takes the first that gives it a value.
    pub labels: Vec<&'a str>,
    pub sizes: Vec<&'a str>,
    pub colors: Vec<&'a str>,
}

pub fn is_only_a_name(subject: &str) -> bool {
    let parser = Parser::new(&GenericDialect {}).try_with_sql(subject);
    parser.is_ok_and(|mut parser| {
        parser.parse_object_name(false).is_ok() && parser.peek_token().token == Token::EOF
    })
}

/// The word that `token` is, in upper case, or nothing.
pub fn word_of(token: Option<&TokenWithSpan>) -> String {
    match token.map(|spanned| &spanned.token) {
        Some(Token::Word(word)) if word.quote_style.is_none() => word.value.to_uppercase(),
        _ => String::new(),
    }
}

impl<'a> Request<'a> {
    pub fn parse(subject: &'a str) -> Result<Self, String> {
        let tokens = tokens_of(subject);
        // Where each clause starts, and each later item of a clause.
        let (mut marks, mut depth) = (Vec::new(), 0_i32);
        for (place, spanned) in tokens.iter().enumerate() {
            let next = tokens.get(place + 1);
            match (&spanned.token, word_of(Some(spanned)).as_str()) {
                (Token::LParen | Token::LBracket | Token::LBrace, _) => depth += 1,
                (Token::RParen | Token::RBracket | Token::RBrace, _) => depth -= 1,
                _ if depth > 0 => {}
                (_, "LABEL" | "SIZE" | "COLOR" | "COLOUR") if word_of(next) == "BY" => {
                    marks.push((place, 2))
                }
                (_, "LIMIT")
                    if next.is_some_and(|next| matches!(next.token, Token::Number(..))) =>
                {
                    marks.push((place, 1))
                }
                (Token::Comma, _) if !marks.is_empty() => marks.push((place, 1)),
                _ => {}
            }
        }
        let pattern = marks
            .first()
            .map_or(subject, |&(first, _)| &subject[..offset(subject, tokens[first].span.start)]);
        let mut request = Self {
            pattern,
            limit: DEFAULT_LIMIT,
            labels: Vec::new(),
            sizes: Vec::new(),
            colors: Vec::new(),
        };
        let mut clause = String::new();
        for (index, &(place, length)) in marks.iter().enumerate() {
            clause =
                Some(word_of(tokens.get(place))).filter(|word| !word.is_empty()).unwrap_or(clause);
            let item =
                &tokens[place + length..marks.get(index + 1).map_or(tokens.len(), |next| next.0)];
            let (first, last) =
                item.first().zip(item.last()).ok_or_else(|| format!("{clause} needs a value"))?;
            let text = &subject[offset(subject, first.span.start)..offset(subject, last.span.end)];
            match clause.as_str() {
                "LIMIT" => {
                    request.limit = text
                        .parse()
                        .map_err(|_| format!("LIMIT takes a number of matches, and not {text}"))?
                }
                "LABEL" => request.labels.push(text),
                "SIZE" => request.sizes.push(text),
                _ => request.colors.push(text),
            }
        }
        Ok(request)
    }
}
