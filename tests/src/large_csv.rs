//! CSV files of several blocks, which are cut up for the cores.

use std::fmt::Write;

use crate::data_files::{Folder, assert_mentions, on_file};

const ROWS: usize = 40_000;

#[test]
fn quoted_line_breaks_survive_every_cut() {
    for (seed, end) in ["\n", "\r\n", "\r"].into_iter().enumerate() {
        let (mut random, mut text, mut lengths) =
            (fastrand::Rng::with_seed(seed as u64), format!("id,note{end}"), 0);
        for id in 0..ROWS {
            let words = ["é", ",", "\"", end, "words and more words", "1,\"2"];
            let note: String =
                (0..random.usize(1..9)).map(|_| words[random.usize(..words.len())]).collect();
            let (note, written) = match random.bool() {
                true => (note.clone(), format!(" \"{}\"", note.replace('"', "\"\""))),
                false => ("a 5\" nail".to_owned(), "a 5\" nail".to_owned()),
            };
            lengths += note.chars().count() * id;
            write!(text, "{id},{written}{end}").unwrap();
        }
        let (_, out, err) =
            on_file(text, &[], "SELECT count(*) AS n, sum(length(note) * id) AS total FROM t");
        assert_eq!(out, format!("n,total\n{ROWS},{lengths}\n"), "{end:?}: {err}");
    }
}

#[test]
fn the_last_block_has_its_say() {
    let rows: String =
        (0..ROWS).map(|id| format!("{id},some text that fills the block é\r\n")).collect();
    let (first, line) = ("SELECT note FROM t WHERE id = 0", format!("line {}", ROWS + 2));
    let (_, out, err) =
        on_file([format!("id,note\r\n{rows}").as_bytes(), b"7,\xE9\r\n"].concat(), &[], first);
    assert!(out.ends_with("Ã©\n"), "{out}");
    assert_mentions(&err, &[&line, "Windows-1252"]);
    assert_mentions(
        &on_file(format!("id,note\r\n{rows}7,\"open\r\n{rows}"), &[], first).2,
        &[&line, "never closes"],
    );
    assert_mentions(
        &on_file(format!("id,note\r\n{rows}7,a,b\r\n"), &[], first).2,
        &[&line, "3 fields"],
    );
    assert_eq!(
        on_file(format!("```csv\nid,note\n{rows}```\n"), &[], "SELECT max(id) AS n FROM t").1,
        format!("n\n{}\n", ROWS - 1)
    );
}

#[test]
fn a_file_may_be_larger_than_the_memory_limit() {
    let rows: String = (0..ROWS * 2).map(|id| format!("{id},{:200}x\n", "")).collect();
    let (_, out, err) =
        on_file(format!("id,note\n{rows}"), &["-m", "8m"], "SELECT max(id) AS n FROM t");
    assert_eq!(out, format!("n\n{}\n", ROWS * 2 - 1), "{err}");
    assert_mentions(
        &on_file(format!("id,note\n1,\"{rows}"), &["-m", "8m"], "FROM t").2,
        &["Error", "quote"],
    );
}

#[test]
fn a_further_column_is_read_once_and_by_itself() {
    let folder = Folder::with(&[("t.csv", "a,b,c,d\n3,1,x,5\n1,2,y,6\n")]);
    let query = |column: &str| {
        format!("FROM GRAPH_TABLE (g MATCH ({{id: 1}})-[e]->() COLUMNS (e.{column}));")
    };
    let graph = "CREATE PROPERTY GRAPH g EDGE TABLES (t SOURCE KEY (a) DESTINATION KEY (b));";
    let (_, out, err) = folder.run(
        &["--data", "t.csv"],
        &format!("{graph} {}\n\\object_store_profiling trace\n{}", query("c"), query("d")),
    );
    assert_eq!(out, "c\ny\nd\n6\n");
    assert_eq!(
        err.lines()
            .filter(|line| line.to_lowercase().contains("get") && line.contains("t.csv"))
            .count(),
        1,
        "{err}"
    );
}
