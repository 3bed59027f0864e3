//! Finds the tables that list edges between vertices which have no table.

use super::names::EndRole;
use super::tables::{Column, Kind, ProfiledTable};

/// The source and the destination of a table that refers to no other, each with the alias of the vertices that it implies.
pub(super) fn implying_ends(table: &ProfiledTable) -> Option<[(&Column, &str); 2]> {
    let as_nodes = |[source, destination]: [_; 2]| Some([(source, "node"), (destination, "node")]);
    let overlap =
        |[source, destination]: &[&Column; 2]| source.sample.overlaps(&destination.sample);
    let at = |role| table.columns.iter().find(|column| column.words.end() == Some(role));
    // A start and an end may as well be those of a range.
    let is_plain = |ends: &[&Column; 2]| {
        overlap(ends)
            || ends[0].kind != Kind::Integer
            || !ends[0].name.eq_ignore_ascii_case("start")
    };
    let loosely_named = at(EndRole::Source).zip(at(EndRole::Destination)).map(<[_; 2]>::from);
    let is_of_times = |ends: &[&Column; 2]| ends[0].name.to_lowercase().starts_with("start");
    if let Some(ends) = table
        .named_ends()
        .filter(is_plain)
        .or(loosely_named.filter(|ends| overlap(ends) && !is_of_times(ends)))
    {
        return as_nodes(ends);
    }
    let [first, second, ..] = &table.columns[..] else { return None };
    let (ends, are_keys) =
        ([first, second], first.words.is_key_like() && second.words.is_key_like());
    if first.words.is_plain_key() && !first.words.is_twin_of(&second.words) || second.place != 1 {
        return None;
    }
    if first.words.is_twin_of(&second.words) && first.kind == second.kind {
        as_nodes(ends)
    } else if are_keys && table.key.is_empty() && !second.words.is_plain_key() {
        Some(ends.map(|column| (column, column.words.stem())))
    } else if table.bare_pair().is_some() && (first.words.is_unnamed() || overlap(&ends))
        || (table.width <= 3
            && first.kind == Kind::Text
            && second.kind == Kind::Text
            && overlap(&ends)
            && !table.copies_key(second))
    {
        as_nodes(ends)
    } else {
        None
    }
}
