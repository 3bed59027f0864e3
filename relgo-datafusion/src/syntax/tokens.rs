//! Turns each `GRAPH_TABLE (...)` among a statement's tokens into a table function call.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect};
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{
    Location, Span, Token, TokenWithSpan, Tokenizer, Whitespace,
};

use super::algorithms::Function;
use super::ast::{COUNT_PATTERN, EXISTS_PATTERN, OVER_PATTERN};
use crate::error::at;
use crate::limits;

const ARROW_ADVICE: &str = " Two hyphens start an SQL comment: write -> or <- for an edge, or - for one of either direction.";

/// The tokens of some text, with their positions in the statement.
pub(super) struct Tokens<'a> {
    text: &'a str,
    /// Where the text starts in the statement.
    origin: Location,
    pub all: Vec<TokenWithSpan>,
}

pub(super) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(w) if w.quote_style.is_none() && w.value.eq_ignore_ascii_case(word))
}

pub(super) fn is_space(token: &TokenWithSpan) -> bool {
    matches!(token.token, Token::Whitespace(_))
}

/// Turns positions in a statement into offsets in a part of its text. They must be asked for in order.
pub(super) struct Offsets<'a> {
    text: &'a str,
    offset: usize,
    here: Location,
}

impl<'a> Offsets<'a> {
    pub fn new(text: &'a str, origin: Location) -> Self {
        Self { text, offset: 0, here: origin }
    }

    pub fn of(&mut self, goal: Location) -> usize {
        while let Some(next) = self.text[self.offset..].chars().next().filter(|_| self.here < goal)
        {
            self.offset += next.len_utf8();
            self.here = match next {
                '\n' => Location::new(self.here.line + 1, 1),
                _ => Location::new(self.here.line, self.here.column + 1),
            };
        }
        self.offset
    }
}

impl<'a> Tokens<'a> {
    /// Those of a pattern. Some dialects quote names with the brackets of an edge.
    pub fn of_pattern(text: &'a str, origin: Location, dialect: &dyn Dialect) -> Result<Self> {
        let has_brackets = dialect.is_delimited_identifier_start('[');
        Self::new(text, origin, if has_brackets { &GenericDialect } else { dialect })
    }

    pub fn new(text: &'a str, origin: Location, dialect: &dyn Dialect) -> Result<Self> {
        let place = |at: Location| match at.line {
            1 => Location::new(origin.line, origin.column + at.column - 1),
            line => Location::new(origin.line + line.saturating_sub(1), at.column),
        };
        let mut all =
            Tokenizer::new(dialect, text).tokenize_with_location().map_err(|mut error| {
                error.location = place(error.location);
                DataFusionError::from(ParserError::from(error))
            })?;
        all.iter_mut().for_each(|token| {
            token.span = Span::new(place(token.span.start), place(token.span.end))
        });
        Ok(Self { text, origin, all })
    }

    /// Refuses what would nest too deep for the code that walks syntax trees.
    pub fn check_limits(&self) -> Result<()> {
        if self.text.len() > limits::STATEMENT_BYTES {
            let problem = format!(
                "the statement has {} bytes, and the limit is {}",
                self.text.len(),
                limits::STATEMENT_BYTES
            );
            return Err(at(Span::empty(), problem, ""));
        }
        self.check_depth(limits::NESTING, limits::EXPRESSION_TOKENS)
    }

    /// Refuses more than `nesting` brackets around a token, or `length` tokens in an expression.
    pub fn check_depth(&self, nesting: usize, length: usize) -> Result<()> {
        let (mut outer, mut run) = (Vec::new(), 0);
        for token in self.all.iter().filter(|token| !is_space(token)) {
            match token.token {
                Token::LParen | Token::LBracket | Token::LBrace => outer.push(run),
                Token::RParen | Token::RBracket | Token::RBrace => run = outer.pop().unwrap_or(0),
                Token::Comma => run = outer.last().copied().unwrap_or(0),
                _ => run += 1,
            }
            if outer.len() > nesting {
                return Err(at(
                    token.span,
                    format!("parentheses nest deeper than the limit of {nesting}"),
                    "",
                ));
            }
            if run > length {
                let problem =
                    format!("an expression or a path is longer than the limit of {length} tokens");
                return Err(at(token.span, problem, ""));
            }
        }
        Ok(())
    }

    /// Refuses a long chain of `EXPLAIN`s, which DataFusion parses by recursion with no limit.
    pub fn check_explains(&self) -> Result<()> {
        for statement in self.all.split(|token| token.token == Token::SemiColon) {
            let mut explains = statement
                .iter()
                .take_while(|token| !["SELECT", "FROM"].iter().any(|w| is_word(&token.token, w)))
                .filter(|token| is_word(&token.token, "EXPLAIN"));
            if let Some(token) = explains.nth(limits::NESTING) {
                let problem = format!("EXPLAIN nests deeper than the limit of {}", limits::NESTING);
                return Err(at(token.span, problem, ""));
            }
        }
        Ok(())
    }

    /// Refuses Cypher's `-->`, `<--` and `--`, which would silently comment out the rest of a line.
    pub fn check_arrows(&self) -> Result<()> {
        for pair in self.all.windows(2) {
            if let Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) = &pair[1].token
                && matches!(pair[0].token, Token::RParen | Token::Lt)
                && comment.trim_start_matches('>').starts_with(['(', '['])
            {
                return Err(at(pair[1].span, "the pattern is unfinished", ARROW_ADVICE));
            }
        }
        Ok(())
    }

    fn next_after(&self, index: usize) -> Option<usize> {
        (index + 1..self.all.len()).find(|&next| !is_space(&self.all[next]))
    }

    /// The opening parenthesis, if a `GRAPH_TABLE` with a pattern in it starts at `index`.
    fn graph_table_at(&self, index: usize) -> Option<usize> {
        let open =
            self.next_after(index).filter(|_| is_word(&self.all[index].token, "graph_table"))?;
        let named = matches!(self.all[self.next_after(open)?].token, Token::Word(_));
        (self.all[open].token == Token::LParen && named).then_some(open)
    }

    pub fn has_graph_table(&self) -> bool {
        self.all.iter().any(|token| is_word(&token.token, "graph_table"))
    }

    /// Replaces what is inside each `GRAPH_TABLE (...)` with its text as a string, followed by the
    /// tokens that `more` gives for that text.
    pub fn wrap_graph_tables(
        &mut self,
        more: impl Fn(&[TokenWithSpan], &str, Location) -> Result<Vec<TokenWithSpan>>,
    ) -> Result<()> {
        let mut offsets = Offsets::new(self.text, self.origin);
        let mut replacements = Vec::new();
        let mut index = 0;
        while index < self.all.len() {
            if let Some(open) = self.graph_table_at(index) {
                let close = self.closing(open)?;
                let (start, end) = (self.all[open].span, self.all[close].span);
                let text = &self.text[offsets.of(start.end)..offsets.of(end.start)];
                // The parenthesis stands where the string's opening quote would.
                let string = TokenWithSpan::new(
                    Token::SingleQuotedString(text.to_string()),
                    start.union(&end),
                );
                let rest = more(&self.all[open + 1..close], text, start.end)?;
                replacements.push((open + 1..close, [string].into_iter().chain(rest)));
                index = close;
            }
            index += 1;
        }
        for (range, tokens) in replacements.into_iter().rev() {
            self.all.splice(range, tokens);
        }
        Ok(())
    }

    /// The function that stands for it and its opening brace, if `EXISTS {` or `COUNT {` starts a pattern at `index`.
    fn nested_pattern_at(&self, index: usize) -> Option<(&'static str, usize)> {
        let words = [("EXISTS", EXISTS_PATTERN), ("COUNT", COUNT_PATTERN)];
        let (_, function) =
            words.into_iter().find(|(word, _)| is_word(&self.all[index].token, word))?;
        let open = self.next_after(index).filter(|&open| self.all[open].token == Token::LBrace)?;
        // A variable or a label of that name may be followed by its properties.
        let first =
            self.next_after(open).filter(|&first| self.all[first].token != Token::RBrace)?;
        let is_key = matches!(self.all[first].token, Token::Word(_))
            && self.all[self.next_after(first)?].token == Token::Colon;
        (!is_key).then_some((function, open))
    }

    /// Where the call before it starts and where its parenthesis opens, if an `OVER` with a pattern is at `index`.
    fn over_at(&self, index: usize) -> Option<(usize, usize)> {
        let open = self.next_after(index).filter(|_| is_word(&self.all[index].token, "OVER"))?;
        let first = &self.all[self.next_after(open)?].token;
        let starts_window = ["PARTITION", "ORDER", "ROWS", "RANGE", "GROUPS"]
            .iter()
            .any(|word| is_word(first, word))
            || *first == Token::RParen
            || (matches!(first, Token::Word(_))
                && self.all[self.next_after(self.next_after(open)?)?].token == Token::RParen);
        let mut before =
            (0..index).rev().filter(|&earlier| !is_space(&self.all[earlier])).peekable();
        let is_call = self.all[*before.peek()?].token == Token::RParen;
        let mut depth = 0;
        before.find(|&earlier| {
            let token = &self.all[earlier].token;
            depth += i32::from(*token == Token::RParen) - i32::from(*token == Token::LParen);
            depth == 0
        })?;
        let name = before.next()?;
        let Token::Word(word) = &self.all[name].token else { return None };
        // A word starts a named window too, so only an algorithm can have a path that starts with one.
        let is_pattern = !matches!(first, Token::Word(_)) || Function::named(&word.value).is_some();
        (is_call && self.all[open].token == Token::LParen && is_pattern && !starts_window)
            .then_some((name, open))
    }

    /// Replaces each pattern in braces or in `OVER` with a call that has its text as a string.
    /// Those inside a `GRAPH_TABLE` must be in its string already.
    pub fn wrap_nested_patterns(&mut self) -> Result<()> {
        let (mut offsets, mut index) = (Offsets::new(self.text, self.origin), 0);
        while index < self.all.len() {
            if let Some((function, open)) = self.nested_pattern_at(index) {
                let close = self.matching_bracket(open, &Token::RBrace);
                let close =
                    close.ok_or_else(|| self.unclosed(open, "the brace before the pattern"))?;
                let (start, end) = (self.all[open].span, self.all[close].span);
                let text = self.text[offsets.of(start.end)..offsets.of(end.start)].to_string();
                let call = [
                    TokenWithSpan::new(Token::make_word(function, None), self.all[index].span),
                    TokenWithSpan::new(Token::LParen, start),
                    TokenWithSpan::new(Token::SingleQuotedString(text), start.union(&end)),
                    TokenWithSpan::new(Token::RParen, end),
                ];
                self.all.splice(index..=close, call);
            } else if let Some((name, open)) = self.over_at(index) {
                let close = self.matching_bracket(open, &Token::RParen);
                let close =
                    close.ok_or_else(|| self.unclosed(open, "the parenthesis after OVER"))?;
                let (start, end, called) =
                    (self.all[open].span, self.all[close].span, self.all[name].span);
                let text = self.text[offsets.of(start.end)..offsets.of(end.start)].to_string();
                let pattern =
                    TokenWithSpan::new(Token::SingleQuotedString(text), start.union(&end));
                self.all.splice(index..close, [TokenWithSpan::new(Token::Comma, start), pattern]);
                let wrapper = [Token::make_word(OVER_PATTERN, None), Token::LParen];
                self.all.splice(name..name, wrapper.map(|token| TokenWithSpan::new(token, called)));
                index += 2;
            }
            index += 1;
        }
        Ok(())
    }

    fn closing(&self, open: usize) -> Result<usize> {
        let close = self.matching_bracket(open, &Token::RParen);
        close.ok_or_else(|| self.unclosed(open, "the parenthesis after GRAPH_TABLE"))
    }

    fn matching_bracket(&self, open: usize, closing: &Token) -> Option<usize> {
        let mut depth = 0;
        (open..self.all.len()).find(|&index| {
            let token = &self.all[index].token;
            depth += i32::from(*token == self.all[open].token) - i32::from(token == closing);
            depth == 0
        })
    }

    fn unclosed(&self, open: usize, bracket: &str) -> DataFusionError {
        let comment = self.all[open..]
            .iter()
            .find(|t| matches!(t.token, Token::Whitespace(Whitespace::SingleLineComment { .. })));
        match comment {
            Some(comment) => at(comment.span, "the pattern is unfinished", ARROW_ADVICE),
            None => at(self.all[open].span, format!("{bracket} is never closed"), ""),
        }
    }
}
