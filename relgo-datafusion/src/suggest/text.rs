//! Writes the tables and their references as a graph definition.

use std::collections::{HashMap, HashSet};

use datafusion::common::utils::quote_identifier;
use datafusion::sql::sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS,
};

use super::edge_lists::implying_ends;
use super::names::EndRole;
use super::references::InferredReference;
use super::tables::{Column, Kind, ProfiledTable};

/// Words that could be read as part of the definition, or as a value.
const OWN_WORDS: &str = "as key static label default properties no source destination references \
    table tables vertex node edge relationship null true false";

/// A definition that is being written.
pub(super) struct Draft {
    pub vertices: Vec<String>,
    pub edges: Vec<String>,
    /// Those that are taken, in lower case.
    aliases: HashSet<String>,
    /// For the vertices that ends imply, by the alias that they would like and the kind of their ids, the one that they have.
    implied: HashMap<(String, bool), String>,
}

impl Draft {
    pub fn new(tables: &[ProfiledTable]) -> Self {
        let aliases = tables.iter().map(|table| table.name.to_lowercase()).collect();
        Self { vertices: Vec::new(), edges: Vec::new(), aliases, implied: HashMap::new() }
    }

    /// `wanted`, with a number after it if it is taken.
    pub fn new_alias(&mut self, wanted: &str) -> String {
        let base = wanted.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "_");
        let mut aliases =
            std::iter::once(base.clone()).chain((2..).map(|repeat| format!("{base}_{repeat}")));
        identifier(
            &aliases.find(|alias| self.aliases.insert(alias.clone())).expect("some number is free"),
        )
    }

    /// Lets another element table have the name of `table` for its alias.
    pub fn free_alias(&mut self, table: &ProfiledTable) {
        self.aliases.remove(&table.name.to_lowercase());
    }

    /// The alias of the implied vertices that would like to be called `wanted`. Texts and numbers are kept apart.
    pub fn implied_alias(&mut self, wanted: &str, is_text: bool) -> String {
        let key = (wanted.to_owned(), is_text);
        let alias = self.implied.get(&key).cloned().unwrap_or_else(|| self.new_alias(wanted));
        self.implied.entry(key).or_insert(alias).clone()
    }

    fn add_edge_list(&mut self, table: &ProfiledTable, ends: [(&Column, &str); 2]) {
        let mut text = identifier(&table.name);
        let is_text =
            ends.iter().any(|(column, wanted)| column.kind == Kind::Text && *wanted == "node");
        for (word, (column, wanted)) in ["SOURCE", "DESTINATION"].into_iter().zip(ends) {
            let alias = self.implied_alias(wanted, is_text || column.kind == Kind::Text);
            let renamed =
                if alias == identifier("node") { String::new() } else { format!(" AS {alias}") };
            text += &format!("\n      {word} KEY ({}){renamed}", identifier(&column.name));
        }
        self.edges.push(text);
    }

    pub fn statement(self, name: &str) -> String {
        let mut text = format!("CREATE PROPERTY GRAPH {name}");
        for (kind, elements) in [("VERTEX", self.vertices), ("EDGE", self.edges)] {
            if !elements.is_empty() {
                text += &format!("\n  {kind} TABLES (\n    {}\n  )", elements.join(",\n    "));
            }
        }
        text
    }
}

pub(super) fn add_tables(
    draft: &mut Draft,
    tables: &[ProfiledTable],
    references: &[Vec<InferredReference>],
) {
    let targets: HashSet<_> =
        references.iter().flatten().map(|reference| reference.target).collect();
    for (index, (table, outgoing)) in tables.iter().zip(references).enumerate() {
        let table_name = identifier(&table.name);
        let is_target = targets.contains(&index);
        if let Some(ends) = implying_ends(table).filter(|_| !is_target && outgoing.is_empty()) {
            draft.add_edge_list(table, ends);
            continue;
        }
        let aliased = |draft: &mut Draft, reference: &InferredReference| {
            let column = reference.column.name.to_lowercase();
            let role = column
                .strip_suffix("id")
                .unwrap_or(&column)
                .trim_matches(|c: char| !c.is_alphanumeric());
            format!("{table_name} AS {}", draft.new_alias(&format!("{}_{role}", table.name)))
        };
        let destination = |reference: &InferredReference| end("DESTINATION", reference, tables);

        if !is_target && let Some((source, destinations)) = as_link(table, outgoing) {
            let source = end("SOURCE", source, tables);
            for reference in &destinations {
                let head = match destinations.len() {
                    1 => table_name.clone(),
                    _ => aliased(draft, reference),
                };
                draft.edges.push(format!("{head}{source}{}", destination(reference)));
            }
            continue;
        }

        // A table that extends another row for row is told apart by that reference.
        let mut key: Vec<String> = table.key.iter().map(|name| identifier(name)).collect();
        let unique = outgoing.iter().find(|reference| reference.is_unique);
        key.extend(unique.map(|reference| identifier(&reference.column.name)));
        if key.is_empty() {
            draft
                .vertices
                .push(format!("{table_name} /* has no unique key, so it gets no edges */"));
            continue;
        }
        let key = key.join(", ");
        draft.vertices.push(format!("{table_name} KEY ({key})"));
        for reference in outgoing {
            let head = aliased(draft, reference);
            draft.edges.push(format!(
                "{head}\n      SOURCE KEY ({key}) REFERENCES {table_name} ({key}){}\n      NO PROPERTIES",
                destination(reference)
            ));
        }
    }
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

pub(super) fn identifier(name: &str) -> String {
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
