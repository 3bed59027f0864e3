//! Reads words and single punctuation marks from sqlparser's `Parser`.
//!
//! The tokenizer glues marks together as the operators of its dialect suggest (`->*`, `<->`, `!!`),
//! so a pattern is read one mark at a time.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName, Value};
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use super::ast::LabelExpr;
use super::tokens::{Offsets, is_word};
use crate::error::at;
use crate::limits;

/// A bound of a quantifier, or the number of a selector.
#[derive(Clone)]
pub(super) enum Number {
    Known(u32),
    Parameter(Box<Expr>),
}

pub(super) struct Cursor<'a> {
    parser: Parser<'a>,
    /// The marks of the next token that have been read.
    read: usize,
    /// The position of the end of the text.
    end: Span,
}

impl<'a> Cursor<'a> {
    pub fn new(tokens: Vec<TokenWithSpan>, dialect: &'a dyn Dialect) -> Self {
        let end =
            tokens.last().map_or(Span::empty(), |last| Span::new(last.span.end, last.span.end));
        let parser = Parser::new(dialect)
            .with_recursion_limit(limits::NESTING)
            .with_tokens_with_locations(tokens);
        Self { parser, read: 0, end }
    }

    pub fn peek(&self, ahead: usize) -> &Token {
        &self.parser.peek_nth_token_ref(ahead).token
    }

    /// How many of the tokens have been read.
    pub fn position(&self) -> usize {
        self.parser.index()
    }

    pub fn span(&self) -> Span {
        Some(self.parser.peek_token_ref().span)
            .filter(|span| span.start.line != 0)
            .unwrap_or(self.end)
    }

    pub fn expected<T>(&self, what: &str) -> Result<T> {
        let found = match self.peek(0) {
            Token::EOF => "the end".to_string(),
            token => token.to_string().chars().take(40).collect(),
        };
        Err(at(self.span(), format!("expected {what}, but found {found}"), ""))
    }

    /// The next mark, and whether it is the last of its token.
    fn mark(&self) -> Option<(char, bool)> {
        let single = match self.peek(0) {
            Token::Word(_) | Token::Number(..) | Token::EOF => return None,
            Token::LParen => '(',
            Token::RParen => ')',
            Token::LBracket => '[',
            Token::RBracket => ']',
            Token::Minus => '-',
            Token::Comma => ',',
            token => {
                let text = token.to_string();
                let marks = text.bytes().all(|byte| b"{}<>-~*+?!&|%:=;.".contains(&byte));
                return text
                    .chars()
                    .nth(self.read)
                    .filter(|_| marks)
                    .map(|mark| (mark, self.read + 1 == text.len()));
            }
        };
        Some((single, true))
    }

    pub fn peek_mark(&self) -> Option<char> {
        self.mark().map(|(mark, _)| mark)
    }

    pub fn eat(&mut self, mark: char) -> bool {
        let Some((_, last)) = self.mark().filter(|next| next.0 == mark) else { return false };
        self.read = if last { 0 } else { self.read + 1 };
        if last {
            self.parser.advance_token();
        }
        true
    }

    pub fn expect(&mut self, mark: char) -> Result<()> {
        if self.eat(mark) { Ok(()) } else { self.expected(&mark.to_string()) }
    }

    pub fn at_word(&self, ahead: usize, word: &str) -> bool {
        is_word(self.peek(ahead), word)
    }

    /// Reads `words`, which are separated by spaces, if they all come next.
    pub fn eat_words(&mut self, words: &str) -> bool {
        let found = words.split(' ').enumerate().all(|(ahead, word)| self.at_word(ahead, word));
        words.split(' ').filter(|_| found).for_each(|_| self.parser.advance_token());
        found
    }

    pub fn expect_words(&mut self, words: &str) -> Result<()> {
        if self.eat_words(words) { Ok(()) } else { self.expected(words) }
    }

    pub fn expect_end(&mut self) -> Result<()> {
        while self.eat(';') {}
        if self.peek(0) == &Token::EOF { Ok(()) } else { self.expected("the end") }
    }

    pub fn name(&mut self, what: &str) -> Result<Ident> {
        match self.peek(0) {
            Token::Word(_) => Ok(self.parser.parse_identifier()?),
            _ => self.expected(what),
        }
    }

    /// The name of a table, or a path in single quotes.
    pub fn table_name(&mut self, what: &str) -> Result<ObjectName> {
        let Token::SingleQuotedString(path) = self.peek(0).clone() else {
            return self.qualified_name(what);
        };
        let span = self.span();
        self.parser.advance_token();
        Ok(vec![Ident::with_quote_and_span('\'', span, path)].into())
    }

    pub fn qualified_name(&mut self, what: &str) -> Result<ObjectName> {
        let mut parts = vec![self.name(what)?];
        while self.eat('.') {
            parts.push(self.name(what)?);
        }
        Ok(parts.into())
    }

    pub fn expression(&mut self) -> Result<Expr> {
        let (span, start) = (self.span(), self.position());
        if self.read != 0 || self.peek(0) == &Token::EOF {
            return self.expected("an expression");
        }
        self.parser.parse_expr().map_err(|error| match error {
            ParserError::RecursionLimitExceeded => at(
                span,
                format!("an expression nests deeper than the limit of {}", limits::NESTING),
                "",
            ),
            _ if self.has_edge_near(start) => at(
                span,
                "a pattern in an expression stands in braces",
                " Write EXISTS { (a)->(b) } or COUNT { (a)->(b) }.",
            ),
            other => DataFusionError::from(other),
        })
    }

    /// Whether a vertex term and an edge are among the tokens that a failed expression had come to, from `start`.
    fn has_edge_near(&self, start: usize) -> bool {
        let token = |index: usize| &self.parser.token_at(index).token;
        (start..self.position() + 3).any(|index| {
            matches!(
                (token(index), token(index + 1), token(index + 2)),
                (Token::RParen, Token::Arrow, Token::LParen)
                    | (Token::RParen, Token::Minus, Token::LBracket)
                    | (Token::RParen, Token::Lt, Token::Minus)
            )
        })
    }

    /// The part of `sql` that is in the parentheses which come next, if any do.
    pub fn parenthesised_text(&mut self, sql: &str) -> Result<Option<String>> {
        let open = self.span();
        if !self.eat('(') {
            return Ok(None);
        }
        let mut depth = 1;
        loop {
            let token = self.parser.next_token();
            match token.token {
                Token::LParen => depth += 1,
                Token::RParen if depth > 1 => depth -= 1,
                Token::RParen => {
                    let mut offsets = Offsets::new(sql, Location::new(1, 1));
                    return Ok(Some(
                        sql[offsets.of(open.end)..offsets.of(token.span.start)].trim().to_string(),
                    ));
                }
                Token::EOF => {
                    return Err(at(open, "the parenthesis before the query is never closed", ""));
                }
                _ => {}
            }
        }
    }

    /// A whole number or a parameter, if one comes next.
    pub fn number(&mut self) -> Result<Option<Number>> {
        if let Token::Placeholder(name) = self.peek(0)
            && name.starts_with('$')
        {
            let parameter = Expr::Value(Value::Placeholder(name.clone()).with_span(self.span()));
            self.parser.advance_token();
            return Ok(Some(Number::Parameter(Box::new(parameter))));
        }
        let Token::Number(digits, _) = self.peek(0) else { return Ok(None) };
        if digits.ends_with('.') && self.peek(1).to_string().starts_with('.') {
            return Err(at(
                self.span(),
                "a comma stands between the bounds",
                " Write {1,3} for Cypher's 1..3.",
            ));
        }
        if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.expected("a whole number");
        }
        let Some(count) = digits.parse().ok().filter(|&count| count <= limits::QUANTIFIER) else {
            return Err(at(
                self.span(),
                format!(
                    "the number is above the limit of {} for a quantifier or a selector",
                    limits::QUANTIFIER
                ),
                "",
            ));
        };
        self.parser.advance_token();
        Ok(Some(Number::Known(count)))
    }

    /// Items with commas between them, and perhaps one after the last, in parentheses.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect('(')?;
        let mut items = vec![item(self)?];
        while self.eat(',') && self.peek(0) != &Token::RParen {
            items.push(item(self)?);
        }
        if self.eat(')') { Ok(items) } else { self.expected("a comma or )") }
    }

    pub fn label_expression(&mut self) -> Result<LabelExpr> {
        let mut any = Vec::new();
        while any.is_empty() || self.eat('|') {
            let mut all = vec![self.label_factor()?];
            while self.eat('&') {
                all.push(self.label_factor()?);
            }
            any.push(LabelExpr::And(all));
        }
        Ok(LabelExpr::Or(any))
    }

    fn label_factor(&mut self) -> Result<LabelExpr> {
        let mut negated = false;
        while self.eat('!') {
            negated = !negated;
        }
        let factor = if self.eat('%') {
            LabelExpr::Any
        } else if self.eat('(') {
            let inner = self.label_expression()?;
            self.expect(')')?;
            inner
        } else {
            LabelExpr::Name(self.name("a label")?)
        };
        Ok(if negated { LabelExpr::Not(Box::new(factor)) } else { factor })
    }
}
