//! Parses one statement: a graph statement itself, any other through DataFusion.

use std::ops::ControlFlow;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, not_impl_err, plan_datafusion_err};
use datafusion::sql::parser::{CopyToSource, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self as sql, Select, SelectFlavor, SelectItem, VisitMut, VisitorMut, WildcardAdditionalOptions,
    visit_relations,
};
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::ast::{GraphPattern, GraphStatement, MATCHED_ELEMENTS, OutputColumn};
use super::cursor::Cursor;
use super::tokens::{Tokens, is_space, is_word};
use super::{definition, lateral, pattern};
use crate::error::at;

pub(crate) enum Parsed {
    Graph(GraphStatement),
    /// With whether `GRAPH_TABLE` occurs in it.
    Sql(Box<Statement>, bool),
}

pub(crate) fn dialect(options: &ConfigOptions) -> Result<Box<dyn Dialect>> {
    let name = &options.sql_parser.dialect;
    dialect_from_str(name)
        .ok_or_else(|| plan_datafusion_err!("the SQL dialect {name} is not supported"))
}

pub(crate) fn parse(sql: &str, options: &ConfigOptions) -> Result<Parsed> {
    let dialect = dialect(options)?;
    let mut tokens = Tokens::new(sql, Location::new(1, 1), &*dialect)?;
    let head: Vec<_> = tokens.all.iter().filter(|token| !is_space(token)).take(6).collect();
    let starts_with = |words: &[&str]| {
        words.len() <= head.len()
            && words.iter().zip(&head).all(|(word, token)| is_word(&token.token, word))
    };
    if starts_with(&["MATCH"]) || starts_with(&["OPTIONAL", "MATCH"]) {
        return Err(at(
            head[0].span,
            "a statement cannot start with MATCH",
            pattern::CYPHER_ADVICE,
        ));
    }
    let head = if starts_with(&["CREATE", "OR"]) { &head[..] } else { &head[..head.len().min(5)] };
    let about_graph = |pair: &[&TokenWithSpan]| {
        is_word(&pair[0].token, "PROPERTY")
            && ["GRAPH", "GRAPHS"].iter().any(|w| is_word(&pair[1].token, w))
    };
    if head.windows(2).any(about_graph)
        && !["SELECT", "FROM"].iter().any(|word| is_word(&head[0].token, word))
    {
        tokens.check_limits()?;
        return definition::parse(&mut Cursor::new(tokens.all, &*dialect), sql).map(Parsed::Graph);
    }
    let has_graph_table = tokens.has_graph_table();
    if has_graph_table {
        tokens.check_limits()?;
        tokens.wrap_graph_tables(|inner, text, origin| {
            match inner.iter().any(|token| is_word(&token.token, "FROM")) {
                true => mention_tables(text, origin, &*dialect),
                false => Ok(Vec::new()),
            }
        })?;
    } else {
        // DataFusion has a limit of its own on brackets.
        tokens.check_depth(usize::MAX, crate::limits::PLAIN_EXPRESSION_TOKENS)?;
    }
    tokens.check_explains()?;
    let builder = DFParserBuilder::new(tokens.all).with_dialect(&*dialect);
    let mut parser =
        builder.with_recursion_limit(options.sql_parser.recursion_limit.get()).build()?;
    let mut statements = crate::stack::with_room_in_debug(|| parser.parse_statements())?;
    if statements.len() > 1 {
        return not_impl_err!("only one SQL statement can be run at a time");
    }
    let mut statement = statements
        .pop_front()
        .ok_or_else(|| plan_datafusion_err!("there is no SQL statement in the text"))?;
    take_temporary(&mut statement);
    complete_selects(&mut statement);
    Ok(Parsed::Sql(Box::new(statement), has_graph_table))
}

/// DataFusion refuses `TEMPORARY`, though all that it creates ends with the session.
fn take_temporary(statement: &mut Statement) {
    match statement {
        Statement::CreateExternalTable(table) => table.temporary = false,
        Statement::Statement(inner) => match &mut **inner {
            sql::Statement::CreateTable(table) => table.temporary = false,
            sql::Statement::CreateView(view) => view.temporary = false,
            _ => {}
        },
        _ => {}
    }
}

/// A query for the ids of all elements of each match of `pattern`, whose positions errors give.
pub(crate) fn select_elements(pattern: &str, options: &ConfigOptions) -> Result<Statement> {
    let (dialect, origin) = (dialect(options)?, Location::new(1, 1));
    let head = [
        Token::make_keyword("SELECT"),
        Token::Mul,
        Token::make_keyword("FROM"),
        Token::make_word(MATCHED_ELEMENTS, Some('"')),
        Token::LParen,
    ];
    let mut tokens = head.map(TokenWithSpan::wrap).to_vec();
    tokens.push(TokenWithSpan::at(
        Token::SingleQuotedString(pattern.to_string()),
        Location::new(1, 0),
        origin,
    ));
    tokens.extend(
        mention_tables(pattern, origin, &*dialect)?
            .into_iter()
            .chain([TokenWithSpan::wrap(Token::RParen)]),
    );
    DFParserBuilder::new(tokens).with_dialect(&*dialect).build()?.parse_statement()
}

/// DataFusion looks tables up before it plans, and cannot see into a string. These further
/// arguments name the tables of the pattern's subqueries.
fn mention_tables(
    text: &str,
    origin: Location,
    dialect: &dyn Dialect,
) -> Result<Vec<TokenWithSpan>> {
    let table = pattern::parse(text, origin, dialect)?;
    let patterns = || [&table.pattern].into_iter().chain(&table.optional);
    let mut exprs: Vec<_> = patterns().flat_map(|pattern| &pattern.condition).collect();
    exprs.extend(
        table
            .columns
            .iter()
            .filter_map(|c| if let OutputColumn::Expr(expr, _) = c { Some(&**expr) } else { None }),
    );
    exprs.extend(patterns().flat_map(GraphPattern::chains).flat_map(|chain| &chain.conditions));
    for filler in patterns().flat_map(GraphPattern::fillers) {
        exprs.extend(
            filler
                .equalities
                .iter()
                .map(|pair| &pair.1)
                .chain(&filler.condition)
                .chain(&filler.cost),
        );
    }
    let mut tokens = Vec::new();
    for expr in exprs {
        let _ = visit_relations(expr, |name| {
            tokens.extend([
                Token::Comma,
                Token::LParen,
                Token::make_keyword("SELECT"),
                Token::Mul,
                Token::make_keyword("FROM"),
            ]);
            let parts = name.0.iter().filter_map(|part| part.as_ident());
            tokens.extend(
                parts
                    .flat_map(|part| {
                        [Token::Period, Token::make_word(&part.value, part.quote_style)]
                    })
                    .skip(1),
            );
            tokens.push(Token::RParen);
            ControlFlow::<()>::Continue(())
        });
    }
    Ok(tokens.into_iter().map(TokenWithSpan::wrap).collect())
}

/// Takes the names off the arguments of `EXECUTE q(name := value, ...)`, which DataFusion does not know.
pub(crate) fn take_argument_names(statement: &mut Statement) -> Result<Vec<String>> {
    let Statement::Statement(inner) = statement else { return Ok(Vec::new()) };
    let sql::Statement::Execute { parameters, .. } = &mut **inner else { return Ok(Vec::new()) };
    let mut names = Vec::new();
    for argument in parameters.iter_mut() {
        if let sql::Expr::BinaryOp { left, op: sql::BinaryOperator::Assignment, right } = argument
            && let sql::Expr::Identifier(name) = &**left
        {
            names.push(name.value.clone());
            *argument = sql::Expr::clone(right);
        }
    }
    match names.is_empty() || names.len() == parameters.len() {
        true => Ok(names),
        false => {
            Err(plan_datafusion_err!("the arguments of EXECUTE must all have names, or none may"))
        }
    }
}

/// Adds what DataFusion needs written out: the `*` of `FROM t` alone, and the `LATERAL` of a `GRAPH_TABLE`.
fn complete_selects(statement: &mut Statement) {
    struct Selects;
    impl VisitorMut for Selects {
        type Break = ();
        fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
            lateral::show_left_tables(select);
            if select.flavor == SelectFlavor::FromFirstNoSelect {
                select.flavor = SelectFlavor::Standard;
                select.projection =
                    vec![SelectItem::Wildcard(WildcardAdditionalOptions::default())];
            }
            ControlFlow::Continue(())
        }
    }
    match statement {
        Statement::Statement(inner) => _ = VisitMut::visit(inner, &mut Selects),
        Statement::Explain(explain) => complete_selects(&mut explain.statement),
        Statement::CopyTo(copy) => {
            if let CopyToSource::Query(query) = &mut copy.source {
                let _ = VisitMut::visit(query, &mut Selects);
            }
        }
        _ => {}
    }
}
