//! Finds the paths that a statement has in the place of tables.

use std::ops::Range;

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use relgo_datafusion::internal::{offset, tokens_of};

/// A name with no dot and no slash is always that of a table.
pub(crate) fn looks_like_path(name: &str) -> bool {
    name.contains(['.', '/', '\\'])
}

/// Whether `path` is neither a URL nor a glob.
pub(crate) fn is_plain_path(path: &str) -> bool {
    !path.contains("://")
        && (!path.contains(['*', '?', '[']) || std::path::Path::new(path).exists())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spelling {
    /// `FROM 'people.csv'`
    Quoted,
    /// `FROM "people.csv"`, which is how a graph is shown.
    Name,
    /// `LOCATION 'people.csv'`
    Location,
}

#[derive(Debug)]
#[cfg_attr(not(feature = "delta"), expect(dead_code))]
pub(crate) struct Mention {
    pub path: String,
    pub spelling: Spelling,
    /// Its place in the statement, with its quotes.
    pub bytes: Range<usize>,
}

/// The keyword of each word of `sql`.
pub(crate) fn keywords_of(sql: &str) -> Vec<Keyword> {
    tokens_of(sql)
        .into_iter()
        .filter_map(
            |token| if let Token::Word(word) = token.token { Some(word.keyword) } else { None },
        )
        .collect()
}

/// The quoted texts of `sql` that stand where a table or a location does.
pub(crate) fn mentions(sql: &str) -> Vec<Mention> {
    // For each open bracket, how an item after a comma is spelled, if the commas there part tables.
    let (mut found, mut lists, mut expected) = (Vec::new(), vec![None], None);
    for TokenWithSpan { token, span } in tokens_of(sql) {
        let mut add = |path: String, spelling| {
            if spelling == Spelling::Location || looks_like_path(&path) {
                found.push(Mention {
                    path,
                    spelling,
                    bytes: offset(sql, span.start)..offset(sql, span.end),
                });
            }
        };
        let innermost = lists.len() - 1;
        match (token, expected.take()) {
            (Token::SingleQuotedString(path), Some(spelling)) => add(path, spelling),
            (Token::Word(word), Some(spelling)) if word.quote_style.is_some() => {
                add(
                    word.value,
                    if spelling == Spelling::Location { spelling } else { Spelling::Name },
                );
                expected = Some(spelling);
            }
            (Token::Period, before) => expected = before,
            (Token::LParen | Token::LBracket | Token::LBrace, before) => {
                lists.push(before);
                expected = before;
            }
            (Token::RParen | Token::RBracket | Token::RBrace, _) => {
                lists.truncate(innermost.max(1))
            }
            (Token::Comma, _) => expected = lists[innermost],
            (Token::Word(word), _) => match word.keyword {
                Keyword::FROM | Keyword::JOIN => {
                    (expected, lists[innermost]) = (Some(Spelling::Quoted), Some(Spelling::Quoted))
                }
                Keyword::TABLES | Keyword::REFERENCES | Keyword::DESCRIBE => {
                    expected = Some(Spelling::Quoted)
                }
                Keyword::LOCATION
                    if sql[..offset(sql, span.start)].to_lowercase().contains("external") =>
                {
                    expected = Some(Spelling::Location)
                }
                Keyword::SELECT
                | Keyword::VALUES
                | Keyword::WHERE
                | Keyword::GROUP
                | Keyword::HAVING
                | Keyword::ORDER
                | Keyword::WINDOW => lists[innermost] = None,
                _ => {}
            },
            _ => {}
        }
    }
    found
}

/// `sql`, with each path that `new_path` gives in the place of the one that it was given.
#[cfg(feature = "delta")]
pub(crate) fn with_paths(
    sql: &str,
    mut new_path: impl FnMut(&Mention) -> datafusion::common::Result<Option<String>>,
) -> datafusion::common::Result<String> {
    let mut text = sql.to_owned();
    for mention in mentions(sql).into_iter().rev() {
        if let Some(path) = new_path(&mention)? {
            let quote = if sql[mention.bytes.start..].starts_with('\'') { "'" } else { "\"" };
            text.replace_range(
                mention.bytes,
                &format!("{quote}{}{quote}", path.replace(quote, &quote.repeat(2))),
            );
        }
    }
    Ok(text)
}
