//! Chooses what the Tab key offers, from the text before the cursor.

use std::collections::BTreeSet;

use rustyline::completion::{FilenameCompleter, Pair};

use super::keywords::{self, is_word_char};
use super::names::Names;
use super::pattern::Pattern;
use crate::script::COMMANDS;

#[derive(Clone, Copy)]
enum Kind {
    Keyword,
    Table,
    Column,
    Function,
    Graph,
    Label,
    Property,
}

/// Where the word being completed starts, and what may replace it.
pub fn candidates(
    entry: &str,
    cursor: usize,
    names: &Names,
) -> rustyline::Result<(usize, Vec<Pair>)> {
    let typed = &entry[..cursor];
    let line = typed.rsplit('\n').next().unwrap_or(typed).trim_start();
    match line.split_once(' ') {
        None if line.starts_with('\\') => {
            let commands = COMMANDS.iter().map(|(name, ..)| name.to_string());
            let matching = commands.filter(|name| name.starts_with(line)).collect();
            return Ok((typed.len() - line.len(), pairs(matching)));
        }
        Some(("\\i" | "\\draw", file)) if !file.trim_start().contains(' ') => {
            return FilenameCompleter::new().complete_path(typed, typed.len());
        }
        _ => {}
    }

    let before = typed.trim_end_matches(is_word_char);
    let prefix = &typed[before.len()..];
    let lower_prefix = prefix.to_lowercase();
    let fits = |name: &str| name.to_lowercase().starts_with(&lower_prefix);
    let mut found = BTreeSet::new();
    let pattern = Pattern::around(entry, before.len(), &names.graphs);
    let properties = pattern.as_ref().and_then(|pattern| match before.strip_suffix('.') {
        Some(owner) => {
            pattern.properties(Some(&owner[owner.trim_end_matches(is_word_char).len()..]))
        }
        None => pattern.properties(None).filter(|_| pattern.is_at_map_key()),
    });
    for kind in if properties.is_some() { &[Kind::Property] } else { expected(before) } {
        // DataFusion folds an unquoted name to lower case. Graphs, labels and properties match in
        // any case.
        let (known, folds) = match kind {
            Kind::Keyword => {
                let lower = prefix.chars().any(char::is_lowercase);
                for keyword in keywords::all().filter(|keyword| fits(keyword)) {
                    found.insert(if lower { keyword.to_lowercase() } else { keyword.to_string() });
                }
                continue;
            }
            Kind::Table => (names.tables.clone(), true),
            Kind::Column => (names.columns.clone(), true),
            Kind::Function => (names.functions.clone(), true),
            Kind::Graph => {
                (names.graphs.iter().map(|graph| graph.name().table.to_string()).collect(), false)
            }
            Kind::Label => (pattern.as_ref().map(Pattern::labels).unwrap_or_default(), false),
            Kind::Property => (properties.clone().unwrap_or_default(), false),
        };
        for name in known.iter().filter(|name| fits(name)) {
            // A graph may have the name of a table. Offering both spellings would complete neither.
            if !found.contains(name) {
                found.insert(identifier(name, folds));
            }
        }
    }
    Ok((before.len(), pairs(found)))
}

/// The kinds of name that can follow `before`, judged by its last word or sign.
fn expected(before: &str) -> &'static [Kind] {
    use Kind::{Column, Function, Graph, Keyword, Label, Table};
    let before = before.trim_end();
    if before.ends_with('.') {
        return &[Column, Table];
    }
    if before.ends_with([':', '|', '&', '!']) && !before.ends_with("::") && !before.ends_with("||")
    {
        return &[Label];
    }
    if let Some(call) = before.strip_suffix('(')
        && last_word(call.trim_end()) == "GRAPH_TABLE"
    {
        return &[Graph];
    }
    match last_word(before).as_str() {
        "\\D" => &[Table],
        "\\H" => &[Function],
        "\\DG" | "GRAPH" => &[Graph],
        "LABELED" => &[Label],
        "IS" => &[Label, Keyword],
        "FROM" | "JOIN" | "INTO" | "TABLE" | "DESCRIBE" => &[Table, Keyword],
        "" if before.is_empty() || before.ends_with(';') => &[Keyword],
        _ => &[Keyword, Table, Column, Function, Graph],
    }
}

fn last_word(text: &str) -> String {
    let before = text.trim_end_matches(|c: char| is_word_char(c) || c == '\\');
    text[before.len()..].to_uppercase()
}

/// The name as a statement must spell it.
fn identifier(name: &str, folds: bool) -> String {
    let plain = name.chars().all(is_word_char) && !name.starts_with(char::is_numeric);
    let changed_by_folding = folds && name.chars().any(char::is_uppercase);
    if plain && !changed_by_folding {
        name.to_string()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

fn pairs(words: BTreeSet<String>) -> Vec<Pair> {
    let pair = |word: String| Pair { display: word.clone(), replacement: word };
    words.into_iter().map(pair).collect()
}
