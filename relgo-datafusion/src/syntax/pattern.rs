//! Parses what stands inside `GRAPH_TABLE (...)`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token};
use relgo_core::path::{Mode, Selector};

use super::ast::{
    Chain, Direction, Filler, GraphPattern, GraphTable, Link, OutputColumn, PartialMode,
    PathPattern, PathPrefix, PatternNotes, Quantifier,
};
use super::cursor::{Cursor, Number};
use super::tokens::{Tokens, is_space};
use super::{mentions, predicates, prefix};
use crate::error::at;
use crate::limits;

pub(super) const CYPHER_ADVICE: &str = " Write SELECT ... FROM GRAPH_TABLE (graph MATCH pattern WHERE condition COLUMNS (a.name, ...)), with any ORDER BY or LIMIT after it.";

/// Parses `text`, which starts at `origin` in its statement.
pub(crate) fn parse(text: &str, origin: Location, dialect: &dyn Dialect) -> Result<GraphTable> {
    let (mut parser, notes) = PatternParser::new(text, origin, dialect)?;
    if parser.cursor.at_word(0, "MATCH")
        && !parser.cursor.at_word(1, "MATCH")
        && parser.cursor.peek(1) != &Token::Period
    {
        return Err(at(parser.cursor.span(), "the name of a graph must stand before MATCH", ""));
    }
    let graph = parser.cursor.qualified_name("the name of a graph")?;
    parser.cursor.expect_words("MATCH")?;
    let (pattern, mut optional) = (parser.pattern()?, Vec::new());
    while parser.cursor.eat_words("OPTIONAL MATCH") {
        optional.push(parser.pattern()?);
    }
    let cursor = &mut parser.cursor;
    let (mut row_per, mut row_per_path) = (Vec::new(), None);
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
        if cursor.eat_words("IN") {
            cursor.expect('(')?;
            row_per_path = Some(cursor.name("a path variable")?);
            cursor.expect(')')?;
        }
    }
    refuse_cypher(cursor)?;
    let columns = match cursor.eat_words("COLUMNS") {
        true => cursor.list(output_column)?,
        false if cursor.peek(0) == &Token::EOF => vec![OutputColumn::Everything],
        false => return cursor.expected("an edge, a comma, WHERE or COLUMNS"),
    };
    refuse_cypher(cursor)?;
    cursor.expect_end()?;
    Ok(GraphTable { graph, pattern, optional, row_per, row_per_path, columns, notes })
}

/// The same for what stands in the braces of `EXISTS` or `COUNT`.
pub(crate) fn parse_nested(
    text: &str,
    origin: Location,
    dialect: &dyn Dialect,
) -> Result<(GraphPattern, PatternNotes)> {
    let (mut parser, notes) = PatternParser::new(text, origin, dialect)?;
    if parser.cursor.peek(1) != &Token::Eq {
        parser.cursor.eat_words("MATCH");
    }
    let pattern = parser.pattern()?;
    if parser.cursor.peek(0) != &Token::EOF {
        let advice = " The braces hold a pattern and its WHERE, and nothing else.";
        return Err(at(
            parser.cursor.span(),
            format!("expected }}, but found {}", parser.cursor.peek(0)),
            advice,
        ));
    }
    Ok((pattern, notes))
}

/// The same for what stands in the `OVER` of an algorithm.
pub(crate) fn parse_over(
    text: &str,
    origin: Location,
    dialect: &dyn Dialect,
) -> Result<(GraphPattern, PatternNotes)> {
    let (mut parser, notes) = PatternParser::new(text, origin, dialect)?;
    let (span, pattern) = (parser.cursor.span(), parser.pattern()?);
    if pattern.paths.len() > 1 {
        let advice = " Each match is an edge from its first vertex to its last. Test anything else with EXISTS { }.";
        return Err(at(span, "OVER holds one path pattern", advice));
    }
    parser.cursor.expect_end()?;
    Ok((pattern, notes))
}

fn refuse_cypher(cursor: &Cursor) -> Result<()> {
    if cursor.at_word(0, "MATCH") {
        let advice = " Put a comma between the paths, or write OPTIONAL MATCH.";
        return Err(at(cursor.span(), "a GRAPH_TABLE has one MATCH", advice));
    }
    let clauses = ["RETURN", "WITH", "UNWIND", "ORDER", "LIMIT", "SKIP", "GROUP"];
    match clauses.into_iter().find(|word| cursor.at_word(0, word)) {
        Some(word) => {
            Err(at(cursor.span(), format!("{word} cannot stand in a GRAPH_TABLE"), CYPHER_ADVICE))
        }
        None => Ok(()),
    }
}

/// Fails for a quantifier that nothing in `path` brings to an end.
fn check_bounded(path: &PathPattern) -> Result<()> {
    for (position, link) in path.chain.links.iter().enumerate() {
        if let Link::Repeat(_, Quantifier { max: None, span, .. }) = link
            && (path.prefix.selector, path.prefix.mode) == (Selector::All, Mode::Walk)
            && !path.chain.modes.iter().any(|part| part.links.contains(&position))
        {
            let advice = " Give it an upper bound, a selector such as ANY SHORTEST, or a mode such as TRAIL.";
            return Err(at(*span, "an unbounded quantifier could match without end", advice));
        }
    }
    Ok(())
}

fn output_column(cursor: &mut Cursor) -> Result<OutputColumn> {
    if cursor.eat('*') {
        return Ok(OutputColumn::Everything);
    }
    if (cursor.peek(1), cursor.peek(2)) == (&Token::Period, &Token::Mul) {
        let variable = cursor.name("a variable")?;
        cursor.expect('.')?;
        cursor.expect('*')?;
        let excluded = match cursor.eat_words("EXCLUDE") || cursor.eat_words("EXCEPT") {
            true if cursor.peek(0) == &Token::LParen => {
                cursor.list(|cursor| cursor.name("a property"))?
            }
            true => vec![cursor.name("a property")?],
            false => Vec::new(),
        };
        return Ok(OutputColumn::PropertiesOf(variable, excluded));
    }
    let expr = Box::new(cursor.expression()?);
    let named = cursor.eat_words("AS") || matches!(cursor.peek(0), Token::Word(_));
    Ok(OutputColumn::Expr(expr, named.then(|| cursor.name("a column name")).transpose()?))
}

struct PatternParser<'a> {
    cursor: Cursor<'a>,
    edges: usize,
}

impl<'a> PatternParser<'a> {
    fn new(text: &str, origin: Location, dialect: &'a dyn Dialect) -> Result<(Self, PatternNotes)> {
        let mut tokens = Tokens::of_pattern(text, origin, dialect)?;
        tokens.check_limits()?;
        tokens.check_arrows()?;
        let mut notes =
            PatternNotes { mentions: mentions::among(&tokens.all), labeled: Vec::new() };
        tokens.wrap_graph_tables(|_, _, _| Ok(Vec::new()))?;
        tokens.wrap_nested_patterns()?;
        tokens.all.retain(|token| !is_space(token));
        let tokens = predicates::rewrite(tokens.all, &mut notes.labeled, dialect)?;
        Ok((Self { cursor: Cursor::new(tokens, dialect), edges: 0 }, notes))
    }

    fn condition(&mut self) -> Result<Option<Expr>> {
        self.cursor.eat_words("WHERE").then(|| self.cursor.expression()).transpose()
    }

    fn pattern(&mut self) -> Result<GraphPattern> {
        let different_edges = self.cursor.eat_words("DIFFERENT EDGES");
        let (mut paths, mut has_prefix) = (Vec::new(), false);
        while paths.is_empty() || self.cursor.eat(',') {
            let cursor = &mut self.cursor;
            let mut variable = None;
            if matches!(cursor.peek(0), Token::Word(_)) && cursor.peek(1) == &Token::Eq {
                variable = Some(cursor.name("a path variable")?);
                cursor.expect('=')?;
            }
            let prefix = prefix::parse(cursor)?;
            has_prefix |= prefix.is_some();
            paths.push(PathPattern {
                variable,
                prefix: prefix.unwrap_or_default(),
                chain: self.chain()?,
            });
        }
        let span = self.cursor.span();
        if self.cursor.eat_words("KEEP") {
            let kept: PathPrefix = prefix::parse(&mut self.cursor)?
                .map_or_else(|| self.cursor.expected("a selector or a mode"), Ok)?;
            if has_prefix {
                return Err(at(
                    span,
                    "with KEEP, no path may have a selector or a mode of its own",
                    "",
                ));
            }
            paths.iter_mut().for_each(|path| path.prefix = kept.clone());
        }
        for path in &mut paths {
            // Parentheses around the whole path change nothing.
            let (prefix, all) = (&mut path.prefix, 0..path.chain.links.len());
            if let Some(whole) =
                path.chain.modes.pop_if(|part| prefix.mode == Mode::Walk && part.links == all)
            {
                prefix.mode = whole.mode;
            }
            check_bounded(path)?;
        }
        Ok(GraphPattern { different_edges, paths, condition: self.condition()? })
    }

    fn chain(&mut self) -> Result<Chain> {
        let mut chain = Chain { vertices: vec![Vec::new()], ..Chain::default() };
        if !matches!(self.cursor.peek_mark(), Some('(' | '<' | '-' | '~')) {
            if self.cursor.at_word(0, "shortestPath") || self.cursor.at_word(0, "allShortestPaths")
            {
                let advice = " Write p = ANY SHORTEST (a)->+(b), or ALL SHORTEST.";
                return Err(at(self.cursor.span(), "a selector stands before its path", advice));
            }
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
                let before = chain.links.len();
                chain.modes.extend(part.modes.into_iter().map(|inner| PartialMode {
                    links: before + inner.links.start..before + inner.links.end,
                    ..inner
                }));
                chain.links.extend(part.links);
                chain.conditions.extend(part.conditions);
                continue;
            };
            if part.repeats(0..part.links.len()) {
                return Err(at(quantifier.span, "quantifiers do not nest", ""));
            }
            if part.links.is_empty() {
                return Err(at(quantifier.span, "a quantifier needs an edge to repeat", ""));
            }
            chain.links.push(Link::Repeat(part, quantifier));
            chain.vertices.push(Vec::new());
        }
    }

    /// Whether a mode comes next, and not a variable of its name.
    fn at_mode(&self) -> bool {
        let cursor = &self.cursor;
        let starts_term = cursor.peek(1).to_string().starts_with(['(', '<', '-', '~']);
        prefix::MODES.iter().any(|(word, _)| cursor.at_word(0, word))
            && (starts_term || cursor.at_word(1, "PATH") || cursor.at_word(1, "PATHS"))
    }

    /// A vertex term, or a part of a path in parentheses.
    fn parenthesised(&mut self) -> Result<Chain> {
        self.cursor.expect('(')?;
        let (span, mode) =
            (self.cursor.span(), self.at_mode().then(|| prefix::mode(&mut self.cursor)).flatten());
        let chain =
            if mode.is_some() || matches!(self.cursor.peek_mark(), Some('(' | '<' | '-' | '~')) {
                let mut chain = self.chain()?;
                let links = 0..chain.links.len();
                let mode = mode.filter(|&mode| mode != Mode::Walk && !links.is_empty());
                chain.modes.extend(mode.map(|mode| PartialMode { mode, links, span }));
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
            ..Chain::default()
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
        let mut parameters = [None, None];
        let (min, max) = if cursor.eat('*') {
            (0, None)
        } else if cursor.eat('+') {
            (1, None)
        } else if cursor.eat('?') {
            (0, Some(1))
        } else if cursor.eat('{') {
            let (min, max) = match (cursor.number()?, cursor.eat(',')) {
                (min, true) => (min, cursor.number()?),
                (Some(count), false) => (Some(count.clone()), Some(count)),
                (None, false) => return cursor.expected("the bounds of a quantifier"),
            };
            cursor.expect('}')?;
            let mut bound = |side: usize, number, widest| match number {
                Number::Known(count) => count,
                Number::Parameter(parameter) => {
                    parameters[side] = Some(parameter);
                    widest
                }
            };
            (
                min.map_or(0, |min| bound(0, min, 0)),
                max.map(|max| bound(1, max, limits::QUANTIFIER)),
            )
        } else {
            return Ok(None);
        };
        if max.is_some_and(|max| max < min) {
            return Err(at(span, "the quantifier's upper bound is below its lower bound", ""));
        }
        Ok(Some(Quantifier { min, max, parameters, span }))
    }
}
