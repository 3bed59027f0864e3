//! Parses what stands inside `GRAPH_TABLE (...)`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect};
use datafusion::sql::sqlparser::tokenizer::{Location, Token};
use relgo_core::path::{Mode, Selector};

use super::ast::{
    Chain, Direction, Filler, GraphTable, Link, OutputColumn, PathPattern, Quantifier,
};
use super::cursor::Cursor;
use super::predicates;
use super::tokens::{Tokens, is_space};
use crate::error::at;
use crate::limits;

/// Parses `text`, which starts at `origin` in its statement.
pub(crate) fn parse(text: &str, origin: Location, dialect: &dyn Dialect) -> Result<GraphTable> {
    // Some dialects quote names with the brackets of an edge.
    let lexer = if dialect.is_delimited_identifier_start('[') { &GenericDialect } else { dialect };
    let mut tokens = Tokens::new(text, origin, lexer)?;
    tokens.check_limits()?;
    tokens.check_arrows()?;
    tokens.wrap_graph_tables(|_, _, _| Ok(Vec::new()))?;
    tokens.all.retain(|token| !is_space(token));
    let mut labeled = Vec::new();
    let cursor = Cursor::new(predicates::rewrite(tokens.all, &mut labeled, dialect)?, dialect);
    let mut parser = PatternParser { cursor, edges: 0 };

    let graph = parser.cursor.qualified_name("the name of a graph")?;
    parser.cursor.expect_words("MATCH")?;
    let different_edges = parser.cursor.eat_words("DIFFERENT EDGES");
    let mut paths = vec![parser.path()?];
    while parser.cursor.eat(',') {
        paths.push(parser.path()?);
    }
    let condition = parser.condition()?;
    let cursor = &mut parser.cursor;
    let mut row_per = Vec::new();
    if cursor.eat_words("ONE ROW PER") && !cursor.eat_words("MATCH") {
        let (span, steps) = (cursor.span(), cursor.eat_words("STEP"));
        if !steps && !cursor.eat_words("VERTEX") {
            return cursor.expected("MATCH, VERTEX or STEP");
        }
        row_per = cursor.list(|cursor| cursor.name("a variable"))?;
        if row_per.len() != if steps { 3 } else { 1 } {
            return Err(at(
                span,
                "ONE ROW PER VERTEX takes one variable, and ONE ROW PER STEP three",
                "",
            ));
        }
    }
    let columns = match cursor.eat_words("COLUMNS") {
        true => cursor.list(output_column)?,
        false if cursor.peek(0) == &Token::EOF => vec![OutputColumn::Everything],
        false => return cursor.expected("an edge, a comma, WHERE or COLUMNS"),
    };
    cursor.expect_end()?;
    Ok(GraphTable { graph, different_edges, paths, condition, row_per, columns, labeled })
}

fn output_column(cursor: &mut Cursor) -> Result<OutputColumn> {
    if cursor.eat('*') {
        return Ok(OutputColumn::Everything);
    }
    if (cursor.peek(1), cursor.peek(2)) == (&Token::Period, &Token::Mul) {
        let variable = cursor.name("a variable")?;
        cursor.expect('.')?;
        cursor.expect('*')?;
        return Ok(OutputColumn::PropertiesOf(variable));
    }
    let expr = Box::new(cursor.expression()?);
    let named = cursor.eat_words("AS") || matches!(cursor.peek(0), Token::Word(_));
    Ok(OutputColumn::Expr(expr, named.then(|| cursor.name("a column name")).transpose()?))
}

struct PatternParser<'a> {
    cursor: Cursor<'a>,
    edges: usize,
}

impl PatternParser<'_> {
    fn condition(&mut self) -> Result<Option<Expr>> {
        self.cursor.eat_words("WHERE").then(|| self.cursor.expression()).transpose()
    }

    fn path(&mut self) -> Result<PathPattern> {
        let cursor = &mut self.cursor;
        let mut variable = None;
        if matches!(cursor.peek(0), Token::Word(_)) && cursor.peek(1) == &Token::Eq {
            variable = Some(cursor.name("a path variable")?);
            cursor.expect('=')?;
        }
        let span = cursor.span();
        let selector = if cursor.eat_words("ALL SHORTEST") {
            Selector::AllShortest
        } else if cursor.eat_words("ANY SHORTEST") {
            Selector::Shortest(1)
        } else if cursor.eat_words("ANY CHEAPEST") {
            Selector::Cheapest
        } else if cursor.eat_words("ANY") {
            Selector::Shortest(cursor.count()?.unwrap_or(1))
        } else if cursor.eat_words("SHORTEST") {
            Selector::Shortest(
                cursor.count()?.map_or_else(|| cursor.expected("the number of paths"), Ok)?,
            )
        } else {
            cursor.eat_words("ALL");
            Selector::All
        };
        if selector == Selector::Shortest(0) {
            return Err(at(span, "a selector must ask for one path or more", ""));
        }
        let modes = [
            ("WALK", Mode::Walk),
            ("TRAIL", Mode::Trail),
            ("ACYCLIC", Mode::Acyclic),
            ("SIMPLE", Mode::Simple),
        ];
        let mode = modes
            .into_iter()
            .find(|(word, _)| cursor.eat_words(word))
            .map_or(Mode::Walk, |(_, mode)| mode);
        let _ = cursor.eat_words("PATH") || cursor.eat_words("PATHS");
        let chain = self.chain()?;
        for link in &chain.links {
            if let Link::Repeat(_, Quantifier { max: None, span, .. }) = link
                && (selector, mode) == (Selector::All, Mode::Walk)
            {
                let advice = " Give it an upper bound, a selector such as ANY SHORTEST, or a mode such as TRAIL.";
                return Err(at(*span, "an unbounded quantifier could match without end", advice));
            }
        }
        Ok(PathPattern { variable, selector, mode, chain })
    }

    fn chain(&mut self) -> Result<Chain> {
        let mut chain = Chain { vertices: vec![Vec::new()], ..Chain::default() };
        if !matches!(self.cursor.peek_mark(), Some('(' | '<' | '-' | '~')) {
            return self.cursor.expected("a vertex such as (v), or an edge");
        }
        loop {
            let part = match self.cursor.peek_mark() {
                Some('(') => self.parenthesised()?,
                Some('<' | '-' | '~') => self.edge()?,
                _ => return Ok(chain),
            };
            let Some(quantifier) = self.quantifier()? else {
                let mut vertices = part.vertices.into_iter();
                chain
                    .vertices
                    .last_mut()
                    .expect("a chain has a vertex")
                    .extend(vertices.next().into_iter().flatten());
                chain.vertices.extend(vertices);
                chain.links.extend(part.links);
                chain.conditions.extend(part.conditions);
                continue;
            };
            if part.links.iter().any(|link| matches!(link, Link::Repeat(..))) {
                return Err(at(quantifier.span, "quantifiers do not nest", ""));
            }
            if part.links.is_empty() {
                return Err(at(quantifier.span, "a quantifier needs an edge to repeat", ""));
            }
            chain.links.push(Link::Repeat(part, quantifier));
            chain.vertices.push(Vec::new());
        }
    }

    /// A vertex term, or a part of a path in parentheses.
    fn parenthesised(&mut self) -> Result<Chain> {
        self.cursor.expect('(')?;
        let chain = if matches!(self.cursor.peek_mark(), Some('(' | '<' | '-' | '~')) {
            let mut chain = self.chain()?;
            chain.conditions.extend(self.condition()?);
            chain
        } else {
            let (span, filler) = (self.cursor.span(), self.filler()?);
            if filler.cost.is_some() {
                return Err(at(span, "only an edge has a COST", ""));
            }
            Chain { vertices: vec![vec![filler]], ..Chain::default() }
        };
        self.cursor.expect(')')?;
        Ok(chain)
    }

    fn edge(&mut self) -> Result<Chain> {
        self.edges += 1;
        if self.edges > limits::PATTERN_TERMS {
            return Err(at(
                self.cursor.span(),
                format!("the pattern has more edges than the limit of {}", limits::PATTERN_TERMS),
                "",
            ));
        }
        let left = self.cursor.eat('<');
        let line = if self.cursor.peek_mark() == Some('~') { '~' } else { '-' };
        self.cursor.expect(line)?;
        let mut filler = Filler::default();
        if self.cursor.eat('[') {
            filler = self.filler()?;
            if self.cursor.peek_mark() == Some('*') {
                return Err(at(
                    self.cursor.span(),
                    "a quantifier follows the edge",
                    " Write -[e]->{1,3} for Cypher's -[e*1..3]->.",
                ));
            }
            self.cursor.expect(']')?;
            self.cursor.expect(line)?;
        }
        let direction = match (left, self.cursor.eat('>')) {
            (false, true) => Direction::Right,
            (true, false) => Direction::Left,
            (false, false) if line == '~' => Direction::Neither,
            _ => Direction::Either,
        };
        Ok(Chain {
            vertices: vec![Vec::new(), Vec::new()],
            links: vec![Link::Edge(Box::new(filler), direction)],
            conditions: Vec::new(),
        })
    }

    fn filler(&mut self) -> Result<Filler> {
        let (cursor, mut filler) = (&mut self.cursor, Filler::default());
        // `cost` is a variable where what follows could not start an expression.
        let cost_is_name = cursor.at_word(1, "IS")
            || cursor.at_word(1, "WHERE")
            || matches!(
                cursor.peek(1),
                Token::Colon | Token::RParen | Token::RBracket | Token::LBrace
            );
        let keyword = cursor.at_word(0, "IS")
            || cursor.at_word(0, "WHERE")
            || (cursor.at_word(0, "COST") && !cost_is_name);
        if matches!(cursor.peek(0), Token::Word(_)) && !keyword {
            filler.variable = Some(cursor.name("a variable")?);
        }
        if cursor.eat_words("IS") || cursor.eat(':') {
            filler.label = Some(cursor.label_expression()?);
        }
        if cursor.eat('{') {
            while !cursor.eat('}') {
                if !filler.equalities.is_empty() && !cursor.eat(',') {
                    return cursor.expected("a comma or }");
                }
                let property = cursor.name("a property")?;
                cursor.expect(':')?;
                filler.equalities.push((property, cursor.expression()?));
            }
        }
        filler.condition = self.condition()?;
        filler.cost =
            self.cursor.eat_words("COST").then(|| self.cursor.expression()).transpose()?;
        Ok(filler)
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>> {
        let (span, cursor) = (self.cursor.span(), &mut self.cursor);
        let (min, max) = if cursor.eat('*') {
            (0, None)
        } else if cursor.eat('+') {
            (1, None)
        } else if cursor.eat('?') {
            (0, Some(1))
        } else if cursor.eat('{') {
            let bounds = match (cursor.count()?, cursor.eat(',')) {
                (min, true) => (min.unwrap_or(0), cursor.count()?),
                (Some(count), false) => (count, Some(count)),
                (None, false) => return cursor.expected("the bounds of a quantifier"),
            };
            cursor.expect('}')?;
            bounds
        } else {
            return Ok(None);
        };
        if max.is_some_and(|max| max < min) {
            return Err(at(span, "the quantifier's upper bound is below its lower bound", ""));
        }
        Ok(Some(Quantifier { min, max, span }))
    }
}
