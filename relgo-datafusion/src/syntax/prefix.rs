//! Parses the selector and the mode that stand before a path, or after `KEEP`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Expr;
use relgo_core::path::{Mode, Selector};

use super::ast::PathPrefix;
use super::cursor::{Cursor, Number};
use crate::error::at;

pub(super) const MODES: [(&str, Mode); 4] = [
    ("WALK", Mode::Walk),
    ("TRAIL", Mode::Trail),
    ("ACYCLIC", Mode::Acyclic),
    ("SIMPLE", Mode::Simple),
];

pub(super) fn mode(cursor: &mut Cursor) -> Option<Mode> {
    let mode = MODES.into_iter().find(|(word, _)| cursor.eat_words(word)).map(|(_, mode)| mode);
    let _ = cursor.eat_words("PATH") || cursor.eat_words("PATHS");
    mode
}

/// `None` where nothing is written.
pub(super) fn parse(cursor: &mut Cursor) -> Result<Option<PathPrefix>> {
    let (span, start) = (cursor.span(), cursor.position());
    let mut count_parameter: Option<Expr> = None;
    let mut count = |cursor: &mut Cursor| {
        Ok(match cursor.number()? {
            Some(Number::Known(0)) => {
                return Err(at(span, "a selector must ask for one path or more", ""));
            }
            Some(Number::Known(count)) => Some(count),
            Some(Number::Parameter(parameter)) => {
                count_parameter = Some(*parameter);
                Some(1)
            }
            None => None,
        })
    };
    let (mut may_group, mut lacks_count) = (false, false);
    let mut selector = if cursor.eat_words("ALL SHORTEST") {
        Selector::Groups(1)
    } else if cursor.eat_words("ALL CHEAPEST") {
        Selector::AllCheapest
    } else if cursor.eat_words("ANY SHORTEST") {
        Selector::Shortest(1)
    } else if cursor.eat_words("ANY CHEAPEST") {
        Selector::Cheapest(1)
    } else if cursor.eat_words("ANY") {
        Selector::Shortest(count(cursor)?.unwrap_or(1))
    } else if cursor.eat_words("CHEAPEST") {
        Selector::Cheapest(
            count(cursor)?.map_or_else(|| cursor.expected("the number of paths"), Ok)?,
        )
    } else if cursor.eat_words("SHORTEST") {
        let written = count(cursor)?;
        (may_group, lacks_count) = (true, written.is_none());
        Selector::Shortest(written.unwrap_or(1))
    } else {
        cursor.eat_words("ALL");
        Selector::All
    };
    // The standard has GROUPS after the mode, and people write it before.
    let groups = |cursor: &mut Cursor| {
        may_group && (cursor.eat_words("GROUP") || cursor.eat_words("GROUPS"))
    };
    let (before, mode, after) = (groups(cursor), mode(cursor), groups(cursor));
    match selector {
        Selector::Shortest(count) if before || after => selector = Selector::Groups(count),
        _ if lacks_count => return cursor.expected("the number of paths, or GROUPS"),
        _ => {}
    }
    let prefix = PathPrefix { selector, count_parameter, mode: mode.unwrap_or_default() };
    Ok((cursor.position() > start).then_some(prefix))
}
