//! Reads the headers of Neo4j's and Neptune's import files, which give types: `age:int`.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum DeclaredType {
    Text,
    Whole,
    Real,
    Boolean,
    /// A date, with or without a time.
    Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Declaration {
    pub of_values: DeclaredType,
    /// Whether a field holds several values, with semicolons between them.
    pub is_list: bool,
}

/// A cell's name, and its type in lower case with what follows that: `(single)`, `[]`.
fn split(cell: &str) -> Option<(&str, String)> {
    let without_options = cell.split('{').next()?;
    let colon =
        without_options[..without_options.find('(').unwrap_or(without_options.len())].rfind(':')?;
    Some((&cell[..colon], without_options[colon + 1..].to_lowercase()))
}

fn first_word(kind: &str) -> &str {
    kind.split(['(', '[']).next().unwrap_or_default().trim()
}

/// Whether `cells` are the header of an import file: one of them names a vertex, or the start of an edge.
pub(super) fn is_typed_header<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    cells.any(|cell| {
        // In `dc:id`, the part before the colon is a namespace.
        let is_marked =
            |name: &str| name.is_empty() || cell.contains(":ID") || cell.contains(":START_ID");
        matches!(cell, "~id" | "~from")
            || split(cell).is_some_and(|(name, kind)| {
                is_marked(name) && matches!(first_word(&kind), "id" | "start_id")
            })
    })
}

/// The name and the type of a property. Any other cell, such as `:START_ID(Person)`, is a name as it stands.
pub(super) fn declared(cell: &str) -> (&str, Option<Declaration>) {
    let Some((name, kind)) = split(cell).filter(|(name, _)| !name.is_empty()) else {
        return (cell, None);
    };
    let of_values = match first_word(&kind) {
        "string" | "char" | "point" | "duration" | "time" | "localtime" => DeclaredType::Text,
        "byte" | "short" | "int" | "long" => DeclaredType::Whole,
        "float" | "double" => DeclaredType::Real,
        "bool" | "boolean" => DeclaredType::Boolean,
        "date" | "datetime" | "localdatetime" => DeclaredType::Moment,
        _ => return (cell, None),
    };
    (name, Some(Declaration { of_values, is_list: kind.ends_with("[]") }))
}
