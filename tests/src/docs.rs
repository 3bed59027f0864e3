//! Runs the manual's examples through `relgo-cli`, and compares what it prints with the page.
//!
//! An example is a fenced `sql` block. A `text` block right after it is its output, or its error if
//! that starts with `Error:`. An example with no such block must print nothing, and is run again
//! before each later example of its page, so it is the place to create what those need.
//!
//! The pages' lists of settings, paths and names are checked against the code as well.
//!
//! `RELGO_UPDATE_DOCS=1 cargo test docs::` rewrites the output blocks. Read the diff.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use crate::session::Session;

const README_ARGUMENTS: &str =
    "--data datasets/social/data -f datasets/social/graph.sql -f datasets/social/query.sql";

struct Example<'a> {
    line: usize,
    sql: &'a str,
    /// Where the page has its output.
    output: Option<Range<usize>>,
}

/// The body of the fenced block of this language that opens at `start`, if one does.
fn block(page: &str, start: usize, language: &str) -> Option<Range<usize>> {
    let fence = format!("```{language}\n");
    let body = page[start..].strip_prefix(&fence)?;
    let start = start + fence.len();
    Some(start..start + body.find("```").expect("a block is closed"))
}

fn examples(page: &str) -> Vec<Example<'_>> {
    let example = |(start, _): (usize, &str)| {
        let sql = block(page, start, "sql")?;
        let next = page.len() - page[sql.end + "```".len()..].trim_start().len();
        Some(Example {
            line: page[..start].lines().count() + 1,
            sql: &page[sql],
            output: block(page, next, "text"),
        })
    };
    page.match_indices("```sql\n").filter_map(example).collect()
}

fn cli(folder: &Path) -> Command {
    let mut command = Command::new(crate::cli::binary());
    command.current_dir(folder).arg("--quiet");
    command
}

/// What the command printed, or its error.
fn printed(command: &mut Command) -> Result<String, String> {
    let outcome = command.output().expect("relgo-cli starts");
    if outcome.status.success() {
        Ok(String::from_utf8_lossy(&outcome.stdout).into_owned())
    } else {
        Err(String::from_utf8_lossy(&outcome.stderr).into_owned())
    }
}

/// Checks every example of a page. Gives the folder that they ran in.
fn check_page(name: &str, data: &Path, graph: Option<&Path>) -> TempDir {
    let graph = graph.into_iter().flat_map(|graph| ["-f".as_ref(), graph.as_os_str()]);
    let arguments: Vec<_> =
        ["--data".as_ref(), data.as_os_str()].into_iter().chain(graph).collect();
    check_examples(name, TempDir::new().unwrap(), &arguments)
}

/// With `--database` for their first argument, the examples are not run again: each process finds what the last one left.
fn check_examples(name: &str, folder: TempDir, arguments: &[&OsStr]) -> TempDir {
    let file = crate::root().join(name);
    let page = fs::read_to_string(&file).unwrap();
    let examples = examples(&page);
    assert!(!examples.is_empty(), "{name} has no examples");
    let updating = env::var_os("RELGO_UPDATE_DOCS").is_some_and(|value| value == "1");

    let mut setup: Vec<&str> = Vec::new();
    let mut updates = Vec::new();
    let mut problems = Vec::new();
    for Example { line, sql, output } in examples {
        let mut command = cli(folder.path());
        command.args(arguments);
        for text in setup.iter().copied().chain([sql]) {
            command.args(["-c", text]);
        }
        let outcome = printed(&mut command);
        let expected = output.clone().map_or("", |range| &page[range]);
        // An update may reword a result or an error, but never turns one into the other.
        let same_kind = outcome.is_err() == expected.starts_with("Error:");
        let (Ok(actual) | Err(actual)) = outcome;
        match output {
            None if same_kind && actual.is_empty() => {
                setup.extend((arguments[0] != "--database").then_some(sql))
            }
            Some(_) if same_kind && actual == expected => {}
            Some(range) if same_kind && updating => updates.push((range, actual)),
            _ => problems.push(format!(
                "{name}:{line}\n{sql}the page has\n{expected}but relgo-cli printed\n{actual}"
            )),
        }
    }

    if !updates.is_empty() {
        let mut updated = page.clone();
        for (range, actual) in updates.into_iter().rev() {
            updated.replace_range(range, &actual);
        }
        fs::write(&file, updated).unwrap();
    }
    assert!(problems.is_empty(), "{}", problems.join("\n"));
    folder
}

fn check_social_page(name: &str) {
    let social = crate::root().join("datasets/social");
    check_page(name, &social.join("data"), Some(&social.join("graph.sql")));
}

fn public_data(name: &str) -> Option<PathBuf> {
    crate::shared().map(|shared| shared.join("data").join(name))
}

fn read(name: &str) -> String {
    fs::read_to_string(crate::root().join(name)).unwrap()
}

/// What a page has between single backticks, outside its fenced blocks.
fn code_spans(page: &str) -> Vec<&str> {
    page.split("```").step_by(2).flat_map(|prose| prose.split('`').skip(1).step_by(2)).collect()
}

fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The text of every text file under `folder`.
fn sources(folder: &Path) -> String {
    let text = |entry: std::io::Result<fs::DirEntry>| {
        let path = entry.unwrap().path();
        if path.is_dir() { sources(&path) } else { fs::read_to_string(path).unwrap_or_default() }
    };
    fs::read_dir(folder).unwrap().map(text).collect()
}

/// Checks that a README shows exactly this output.
fn check_shown(readme: &str, output: &str) {
    let page = read(readme);
    let shown = format!("```text\n{output}```");
    assert!(page.contains(&shown), "{readme} does not show\n{output}");
}

#[test]
fn language_reference() {
    check_social_page("docs/language.md");
}

#[test]
fn recipes_page() {
    check_social_page("docs/recipes.md");
}

#[test]
fn migration_page() {
    check_social_page("docs/migrating.md");
}

#[test]
fn embedding_page() {
    check_social_page("docs/embedding.md");
}

#[test]
fn settings_page() {
    check_social_page("docs/settings.md");
}

#[test]
fn settings_page_has_every_setting_with_its_default() {
    let entries = Session::new().ctx.copied_config().options().entries();
    let mut real: Vec<String> = entries
        .into_iter()
        .filter(|entry| entry.key.starts_with("relgo."))
        .map(|entry| match entry.value.filter(|value| !value.is_empty()) {
            Some(value) => format!("| `{}` | `{value}` ", entry.key),
            None => format!("| `{}` | empty ", entry.key),
        })
        .collect();
    let mut listed: Vec<String> = read("docs/settings.md")
        .lines()
        .filter(|line| line.starts_with("| `relgo."))
        .map(|line| line.split('|').take(3).collect::<Vec<_>>().join("|"))
        .collect();
    real.sort();
    listed.sort();
    assert!(!real.is_empty(), "the session has no relgo settings");
    assert_eq!(listed, real, "docs/settings.md (left) differs from the session (right)");
}

#[test]
fn architecture_names_paths_that_exist() {
    let page = read("ARCHITECTURE.md");
    let mut paths = code_spans(&page);
    paths.retain(|span| span.contains('/'));
    assert!(!paths.is_empty(), "ARCHITECTURE.md names no path");
    paths.retain(|path| !crate::root().join(path).exists());
    assert!(paths.is_empty(), "ARCHITECTURE.md names paths that do not exist: {paths:?}");
}

#[test]
fn architecture_uses_names_that_the_code_has() {
    let code = ["relgo-core/src", "relgo-datafusion/src"]
        .map(|folder| sources(&crate::root().join(folder)))
        .concat();
    let known: HashSet<&str> = identifiers(&code).collect();
    let page = read("ARCHITECTURE.md");
    let spans = code_spans(&page).into_iter().filter(|span| !span.contains('/'));
    let mut names: Vec<&str> = spans.flat_map(identifiers).collect();
    assert!(!names.is_empty(), "ARCHITECTURE.md names nothing");
    names.retain(|name| !known.contains(name));
    assert!(names.is_empty(), "ARCHITECTURE.md has names that the code lacks: {names:?}");
}

#[test]
fn readme_program_is_the_example() {
    let readme = read("README.md");
    let start = readme.find("```rust\n").expect("README.md has a Rust block");
    let program = block(&readme, start, "rust").unwrap();
    assert_eq!(&readme[program], read("relgo-datafusion/examples/readme.rs"));
}

#[test]
fn tutorial() {
    let folder = TempDir::new().unwrap();
    fs::copy(crate::root().join("datasets/marsh/feeds.txt"), folder.path().join("feeds.txt"))
        .unwrap();
    printed(cli(folder.path()).args([
        "--database",
        "marsh",
        "--data",
        "feeds.txt",
        "-c",
        "SELECT 1",
    ]))
    .unwrap();
    let folder =
        check_examples("docs/tutorial.md", folder, &["--database".as_ref(), "marsh".as_ref()]);
    assert!(fs::read_to_string(folder.path().join("marsh.html")).unwrap().contains("heron"));
}

#[test]
fn database_page() {
    check_examples(
        "docs/database.md",
        TempDir::new().unwrap(),
        &["--database".as_ref(), "ponds".as_ref()],
    );
}

#[test]
fn tutorial_on_tables() {
    let Some(chinook) = public_data("chinook") else {
        return;
    };
    let folder = check_page("docs/tutorial-tables.md", &chinook, None);
    for (picture, word) in [("schema.html", "reports_to"), ("grunge.html", "Nirvana")] {
        let page = fs::read_to_string(folder.path().join(picture)).unwrap();
        assert!(page.contains(word), "{picture} does not show {word}");
    }
}

#[test]
fn readme_query() {
    let readme = read("README.md");
    let words: Vec<&str> = readme.split_whitespace().filter(|w| *w != "\\").collect();
    let command = format!("cargo run --bin relgo-cli -- {README_ARGUMENTS}");
    assert!(words.join(" ").contains(&command), "README.md lacks {command}");

    let output = printed(cli(&crate::root()).args(README_ARGUMENTS.split(' '))).unwrap();
    check_shown("datasets/social/README.md", &output);
    check_shown("README.md", &output);
}

#[test]
fn snb_query_on_raw_files() {
    let Some(snb) = public_data("snb-csv") else {
        return;
    };
    let mut command = cli(&crate::root());
    for part in ["static", "dynamic"] {
        command.arg("--data").arg(snb.join(part));
    }
    command.args(["-f", "datasets/snb/graph.sql", "-f", "datasets/snb/query.sql"]);
    check_shown("datasets/snb/README.md", &printed(&mut command).unwrap());
}

#[test]
fn algorithms_page() {
    check_social_page("docs/algorithms.md");
}
