//! Writes the tables and their references as a graph definition.

use std::collections::HashSet;

use datafusion::common::utils::quote_identifier;
use datafusion::sql::sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS,
};

use super::names::EndRole;
use super::references::InferredReference;
use super::tables::ProfiledTable;

/// Words that could be read as part of the definition, or as a value.
const OWN_WORDS: &str = "as key static label default properties no source destination references \
    table tables vertex node edge relationship null true false";

pub(super) fn definition(
    name: &str,
    tables: &[ProfiledTable],
    references: &[Vec<InferredReference>],
) -> String {
    let mut aliases: HashSet<String> = tables.iter().map(|t| t.name.to_lowercase()).collect();
    let (mut vertices, mut edges) = (Vec::new(), Vec::new());
    for (index, (table, outgoing)) in tables.iter().zip(references).enumerate() {
        let table_name = identifier(&table.name);
        let is_target = references.iter().flatten().any(|r| r.target == index);
        let mut aliased = |reference: &InferredReference| {
            let alias = new_alias(table, reference, &mut aliases);
            format!("{table_name} AS {}", identifier(&alias))
        };
        let destination = |reference: &InferredReference| end("DESTINATION", reference, tables);

        if !is_target && let Some((source, destinations)) = as_link(table, outgoing) {
            let source = end("SOURCE", source, tables);
            for reference in &destinations {
                let head = match destinations.len() {
                    1 => table_name.clone(),
                    _ => aliased(reference),
                };
                edges.push(format!("{head}{source}{}", destination(reference)));
            }
            continue;
        }

        // A table that extends another row for row is told apart by that reference.
        let mut key: Vec<String> = table.key.iter().map(|name| identifier(name)).collect();
        let unique = outgoing.iter().find(|reference| reference.is_unique);
        key.extend(unique.map(|reference| identifier(&reference.column.name)));
        if key.is_empty() {
            vertices.push(format!("{table_name} /* has no unique key, so it gets no edges */"));
            continue;
        }
        let key = key.join(", ");
        vertices.push(format!("{table_name} KEY ({key})"));
        for reference in outgoing {
            edges.push(format!(
                "{}\n      SOURCE KEY ({key}) REFERENCES {table_name} ({key}){}\n      NO PROPERTIES",
                aliased(reference),
                destination(reference)
            ));
        }
    }

    let mut text = format!("CREATE PROPERTY GRAPH {name}");
    for (kind, elements) in [("VERTEX", vertices), ("EDGE", edges)] {
        if !elements.is_empty() {
            text += &format!("\n  {kind} TABLES (\n    {}\n  )", elements.join(",\n    "));
        }
    }
    text
}

/// The source and destinations of a table whose rows are edges and not things.
fn as_link<'r, 'a>(
    table: &ProfiledTable,
    outgoing: &'r [InferredReference<'a>],
) -> Option<(&'r InferredReference<'a>, Vec<&'r InferredReference<'a>>)> {
    let at = |end: EndRole| outgoing.iter().find(|r| r.column.words.end() == Some(end));
    if let (Some(source), Some(destination)) = (at(EndRole::Source), at(EndRole::Destination)) {
        return Some((source, vec![destination]));
    }
    let (first, rest) = outgoing.split_first()?;
    let is_reference = |name: &String| outgoing.iter().any(|r| r.column.name == *name);
    let is_link = match rest {
        [] => false,
        _ if table.key.iter().all(is_reference) => true,
        [second] => first.target == second.target,
        _ => false,
    };
    is_link.then(|| (first, rest.iter().collect()))
}

fn end(word: &str, reference: &InferredReference, tables: &[ProfiledTable]) -> String {
    format!(
        "\n      {word} KEY ({}) REFERENCES {} ({})",
        identifier(&reference.column.name),
        identifier(&tables[reference.target].name),
        identifier(&reference.key.name)
    )
}

/// `album_artist` for `Album.ArtistId`.
fn new_alias(
    table: &ProfiledTable,
    reference: &InferredReference,
    taken: &mut HashSet<String>,
) -> String {
    let column = reference.column.name.to_lowercase();
    let column = column.replace(|c: char| !c.is_alphanumeric(), "_");
    let role = column.strip_suffix("id").unwrap_or(&column).trim_matches('_');
    let base = format!("{}_{role}", table.name.to_lowercase());
    let (mut alias, mut repeat) = (base.clone(), 1);
    while !taken.insert(alias.clone()) {
        repeat += 1;
        alias = format!("{base}_{repeat}");
    }
    alias
}

fn identifier(name: &str) -> String {
    let keyword = ALL_KEYWORDS.iter().position(|word| word.eq_ignore_ascii_case(name));
    let is_reserved = keyword.is_some_and(|index| {
        let keyword = &ALL_KEYWORDS_INDEX[index];
        RESERVED_FOR_TABLE_ALIAS.contains(keyword) || RESERVED_FOR_COLUMN_ALIAS.contains(keyword)
    });
    if name.is_empty() || is_reserved || OWN_WORDS.split(' ').any(|word| word == name) {
        format!("\"{name}\"")
    } else {
        quote_identifier(name).into_owned()
    }
}
