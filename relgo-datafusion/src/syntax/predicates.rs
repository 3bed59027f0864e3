//! Turns the predicates that only SQL/PGQ has into function calls, which sqlparser can parse.

use datafusion::common::Result;
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::ast::{IS_DESTINATION, IS_LABELED, IS_SOURCE, LabelExpr};
use super::cursor::Cursor;
use super::tokens::is_word;

/// Rewrites `tokens`, which hold no white space. Label expressions are moved to `labeled`.
pub(super) fn rewrite(
    tokens: Vec<TokenWithSpan>,
    labeled: &mut Vec<LabelExpr>,
    dialect: &dyn Dialect,
) -> Result<Vec<TokenWithSpan>> {
    let word = |index: usize, word: &str| {
        tokens.get(index).is_some_and(|token| is_word(&token.token, word))
    };
    if !(0..tokens.len())
        .any(|index| ["LABELED", "SOURCE", "DESTINATION"].iter().any(|kind| word(index, kind)))
    {
        return Ok(tokens);
    }
    let (mut out, mut index) = (Vec::new(), 0);
    while let Some(subject) = tokens.get(index) {
        let negated = word(index + 2, "NOT");
        let kind = index + 2 + usize::from(negated);
        let ends_filler = word(kind + 1, "WHERE")
            || matches!(
                tokens.get(kind + 1).map(|t| &t.token),
                Some(Token::RParen | Token::RBracket | Token::LBrace)
            );
        let at = |token: Token| TokenWithSpan::new(token, subject.span);
        let call = if !(matches!(subject.token, Token::Word(_)) && word(index + 1, "IS")) {
            None
        } else if word(kind, "LABELED") && !ends_filler {
            let reach = tokens[kind + 1..]
                .iter()
                .position(|t| t.token == Token::Comma || is_word(&t.token, "IS"));
            let rest = &tokens[kind + 1..reach.map_or(tokens.len(), |reach| kind + 2 + reach)];
            let mut cursor = Cursor::new(rest.to_vec(), dialect);
            labeled.push(cursor.label_expression()?);
            Some((
                IS_LABELED,
                at(Token::Number((labeled.len() - 1).to_string(), false)),
                kind + 1 + cursor.position(),
            ))
        } else if let Some(edge) = edge_after(&tokens, kind) {
            let names = [("SOURCE", IS_SOURCE), ("DESTINATION", IS_DESTINATION)];
            names
                .iter()
                .find(|(end, _)| word(kind, end))
                .map(|(_, name)| (*name, tokens[edge].clone(), edge + 1))
        } else {
            None
        };
        let Some((name, argument, next)) = call else {
            out.push(subject.clone());
            index += 1;
            continue;
        };
        out.push(at(Token::LParen));
        out.extend(negated.then(|| at(Token::make_keyword("NOT"))));
        out.extend([
            at(Token::make_word(name, None)),
            at(Token::LParen),
            subject.clone(),
            at(Token::Comma),
            argument,
        ]);
        out.extend([at(Token::RParen), at(Token::RParen)]);
        index = next;
    }
    Ok(out)
}

/// Where the edge of `IS SOURCE [OF] edge` is, if the word at `kind` is not a label.
fn edge_after(tokens: &[TokenWithSpan], kind: usize) -> Option<usize> {
    let next = &tokens.get(kind + 1)?.token;
    if is_word(next, "OF") {
        return tokens.get(kind + 2).map(|_| kind + 2);
    }
    (matches!(next, Token::Word(_)) && !is_word(next, "WHERE") && !is_word(next, "COST"))
        .then_some(kind + 1)
}
