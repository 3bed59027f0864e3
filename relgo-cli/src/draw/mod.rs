//! `\draw`, which writes a picture of a graph's schema or of a pattern's matches.

mod dot;
mod html;
mod matches;
mod picture;
mod schema;

use std::fs;
use std::path::Path;

use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::failure::Failure;
use picture::Picture;

/// How many matches are drawn where the command gives no `LIMIT`.
const DEFAULT_LIMIT: usize = 200;

/// Draws `subject`, a graph's name or `graph MATCH ...`. Gives the picture's caption.
pub async fn to_file(ctx: &SessionContext, file: &Path, subject: &str) -> Result<String, Failure> {
    let name = file.display();
    let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
    let render: fn(&Picture) -> String = match extension.to_str() {
        Some("html" | "htm") => html::render,
        Some("dot" | "gv") => dot::render,
        _ => {
            let message = format!("cannot draw to {name}; end the name with .html or .dot");
            return Err(Failure::Message(message));
        }
    };
    let picture = if is_only_a_name(subject) {
        schema::picture(ctx, subject).await?
    } else {
        let (pattern, limit) = split_limit(subject).unwrap_or((subject, DEFAULT_LIMIT));
        matches::picture(ctx, pattern, limit).await?
    };
    fs::write(file, render(&picture))
        .map_err(|error| Failure::io(format!("cannot write {name}"), &error))?;
    Ok(picture.caption)
}

fn is_only_a_name(subject: &str) -> bool {
    let parser = Parser::new(&GenericDialect {}).try_with_sql(subject);
    parser.is_ok_and(|mut parser| {
        parser.parse_object_name(false).is_ok() && parser.peek_token().token == Token::EOF
    })
}

/// Takes a final `LIMIT n`, and any comment after it, off a pattern.
fn split_limit(subject: &str) -> Option<(&str, usize)> {
    let tokens = Tokenizer::new(&GenericDialect {}, subject).tokenize_with_location().ok()?;
    let mut last =
        tokens.iter().rev().filter(|spanned| !matches!(spanned.token, Token::Whitespace(_)));
    let (number, keyword) = (last.next()?, last.next()?);
    let (Token::Number(number, _), Token::Word(word)) = (&number.token, &keyword.token) else {
        return None;
    };
    let limit = number.parse().ok().filter(|_| word.keyword == Keyword::LIMIT)?;
    let Location { line, column } = keyword.span.start;
    let start: usize = subject.split_inclusive('\n').take(line as usize - 1).map(str::len).sum();
    let (within, _) = subject[start..].char_indices().nth(column as usize - 1)?;
    Some((&subject[..start + within], limit))
}
