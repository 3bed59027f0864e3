//! The modules of each crate import one way.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

/// A module may name those before it.
const CORE: &[&str] = &[
    "error",
    "memory",
    "work",
    "room",
    "bitmap",
    "chunk",
    "predicate",
    "kernel",
    "index",
    "selection",
    "glogue",
    "pattern",
    "operator",
    "path",
    "plan",
    "split",
    "pipeline",
    "nested",
    "search",
    "algorithm",
];
const EXTENSION: &[&str] = &[
    "error",
    "limits",
    "settings",
    "stack",
    "node",
    "syntax",
    "graph",
    "functions",
    "store",
    "logical",
    "bind",
    "optimizer",
    "eval",
    "exec",
    "workarounds",
    "planner",
    "suggest",
    "session",
    "api",
    "codec",
    "cluster",
    "substrait",
];

/// The text of each source file of a crate, by its path in `src`.
fn sources(name: &str) -> BTreeMap<PathBuf, String> {
    let root = crate::root().join(name).join("src");
    let (mut folders, mut files) = (vec![root.clone()], BTreeMap::new());
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                files.insert(
                    path.strip_prefix(&root).unwrap().to_path_buf(),
                    fs::read_to_string(&path).unwrap(),
                );
            }
        }
    }
    files
}

fn first_word(text: &str) -> &str {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap_or_default()
}

fn code_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.starts_with("//"))
}

fn code_of(text: &str) -> String {
    code_lines(text).collect::<Vec<_>>().join(" ")
}

/// The first word of a path, or those of the paths in its braces.
fn heads(path: &str) -> Vec<&str> {
    match path.strip_prefix('{').and_then(|list| list.split('}').next()) {
        Some(list) => list.split(',').map(|item| first_word(item.trim())).collect(),
        None => vec![first_word(path)],
    }
}

fn check_imports(name: &str, order: &[&str]) {
    let (roots, files): (Vec<_>, Vec<_>) =
        sources(name).into_iter().partition(|(path, _)| path == Path::new("lib.rs"));
    // A name that the crate exports counts as the module that it comes from.
    let root = code_of(&roots[0].1);
    let exports = root.split("pub use ").skip(1).filter_map(|path| path.split_once("::"));
    let exports = exports.filter(|(module, _)| *module != "crate");
    let exports: Vec<_> = exports.map(|(module, names)| (module, heads(names))).collect();
    let rank = |name: &str| {
        let module =
            exports.iter().find(|(_, names)| names.contains(&name)).map_or(name, |export| export.0);
        order.iter().position(|known| *known == module)
    };
    let mut backwards = Vec::new();
    for (path, text) in files {
        let (module, code) = (first_word(path.to_str().unwrap()), code_of(&text));
        let limit = rank(module).unwrap_or_else(|| panic!("{module} has no place in the order"));
        let named = code.split("crate::").skip(1).flat_map(heads);
        let later = named.filter(|named| rank(named) > Some(limit));
        backwards.extend(later.map(|named| format!("{} names {named}", path.display())));
    }
    assert!(backwards.is_empty(), "{backwards:#?}");
}

#[test]
fn the_core_imports_one_way() {
    check_imports("relgo-core", CORE);
}

#[test]
fn the_extension_imports_one_way() {
    check_imports("relgo-datafusion", EXTENSION);
}
