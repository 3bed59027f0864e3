//! Writes each way to spell a parameter as `$1`, `$2` and so on, which is what RelGo takes.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;
use pyo3::prelude::*;
use relgo_datafusion::internal::{offset, tokens_of};

use crate::errors::raise;

/// Whether a `?` after `before` makes a part of a pattern optional.
fn is_quantifier(before: &str, after: &str) -> bool {
    let before = before.trim_end();
    before.ends_with([')', ']'])
        || before.ends_with("->")
        || (["]-", ")-", ")<-", "]~", "]~>"].iter().any(|arrow| before.ends_with(arrow))
            && after.trim_start().starts_with('('))
}

/// The text, and the name of each parameter if they have names. `x IN $list` becomes `x = ANY($1)`.
#[pyfunction]
pub fn number_parameters(sql: &str) -> PyResult<(String, Vec<String>)> {
    let tokens = tokens_of(sql);
    let is_word = |place: Option<usize>, keyword| {
        place.is_some_and(
            |place| matches!(&tokens[place].token, Token::Word(word) if word.keyword == keyword),
        )
    };
    let (mut text, mut done, mut names, mut marks, mut has_numbers) =
        (String::new(), 0, Vec::<String>::new(), 0, false);
    for (place, token) in tokens.iter().enumerate() {
        let Token::Placeholder(written) = &token.token else { continue };
        let (mut start, end) = (offset(sql, token.span.start), offset(sql, token.span.end));
        let number = match (&written[1..], written[1..].parse::<usize>()) {
            (_, Ok(number)) => {
                has_numbers = true;
                number
            }
            ("", _) if written != "?" || is_quantifier(&sql[..start], &sql[end..]) => continue,
            ("", _) => {
                marks += 1;
                marks
            }
            (name, _) => {
                names.extend((!names.iter().any(|known| known == name)).then(|| name.to_owned()));
                names.iter().position(|known| known == name).expect("it has been added") + 1
            }
        };
        // Keeping the width keeps the columns of an error right.
        let mut new = format!("{:1$}", format!("${number}"), end - start);
        if is_word(place.checked_sub(1), Keyword::IN) {
            let is_negated = is_word(place.checked_sub(2), Keyword::NOT);
            start = offset(sql, tokens[place - 1 - usize::from(is_negated)].span.start);
            new = format!("{}({new})", if is_negated { "<> ALL" } else { "= ANY" });
        }
        text += &sql[done..start];
        text += &new;
        done = end;
    }
    if usize::from(has_numbers) + usize::from(marks > 0) + usize::from(!names.is_empty()) > 1 {
        return Err(raise(
            "ProgrammingError",
            "a statement's parameters are all written as $name, all as $1, or all as ?",
        ));
    }
    Ok((text + &sql[done..], names))
}
