//! Matches a name as written with the names that exist.

use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};

use crate::error::{at, suggestion};

/// The name as DataFusion would keep it.
pub(crate) fn normalized(name: &Ident, options: &ConfigOptions) -> String {
    match name.quote_style.is_none() && options.sql_parser.enable_ident_normalization {
        true => name.value.to_ascii_lowercase(),
        false => name.value.clone(),
    }
}

/// The name with the session's catalog and schema filled in.
pub(crate) fn qualified(
    name: &ObjectName,
    options: &ConfigOptions,
) -> Result<ResolvedTableReference> {
    let reference = object_name_to_table_reference(
        name.clone(),
        options.sql_parser.enable_ident_normalization,
    )?;
    Ok(reference.resolve(&options.catalog.default_catalog, &options.catalog.default_schema))
}

pub(crate) fn last_part(name: &ObjectName) -> &Ident {
    name.0.last().and_then(|part| part.as_ident()).expect("names are parsed as identifiers")
}

fn same_letters(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || (!a.is_ascii() && a.to_lowercase() == b.to_lowercase())
}

/// The one of `known` that `name` means: itself if it is quoted, else any that differs only in case.
pub(crate) fn lookup<'a>(
    name: &Ident,
    what: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Result<Option<&'a str>> {
    let means = |candidate: &&str| {
        if name.quote_style.is_some() {
            *candidate == name.value
        } else {
            same_letters(candidate, &name.value)
        }
    };
    let mut found = known.into_iter().filter(means);
    let Some(first) = found.next() else { return Ok(None) };
    match found.find(|other| *other != first) {
        None => Ok(Some(first)),
        Some(other) => Err(at(
            name.span,
            format!("{what} \"{}\" is ambiguous", name.value),
            &format!(" Write \"{first}\" or \"{other}\", in double quotes."),
        )),
    }
}

/// As [`lookup`], but a name that is not there is an error. `place` says where it was looked for.
pub(crate) fn find<'a>(
    name: &Ident,
    what: &str,
    place: impl Fn() -> String,
    known: impl IntoIterator<Item = &'a str> + Clone,
) -> Result<&'a str> {
    lookup(name, what, known.clone())?.ok_or_else(|| {
        at(
            name.span,
            format!("{what} \"{}\" is not in {}", name.value, place()),
            &suggestion(&name.value, known),
        )
    })
}
