//! `relgo-cli` as scripts use it: through arguments, pipes and exit statuses.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::{env, fs, thread};

use tempfile::TempDir;

/// Three people, one of them with markup for a name, who know each other in a chain.
pub const GRAPH: &str = r#"
CREATE TABLE person (id INT, name VARCHAR)
  AS VALUES (1, 'Ada'), (2, 'Bo'), (3, '</script><b>"\N&');
CREATE TABLE knows (src INT, dst INT, since INT) AS VALUES (1, 2, 2001), (2, 3, NULL);
CREATE PROPERTY GRAPH social
  VERTEX TABLES (person KEY (id) LABEL member)
  EDGE TABLES (knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person);
"#;

/// The `relgo-cli` of this build.
///
/// Cargo builds a binary for its own package's tests only, so the first call builds it. Asking for
/// the whole workspace selects the features that `cargo test` did, and compiles nothing twice.
pub fn binary() -> PathBuf {
    static BINARY: OnceLock<PathBuf> = OnceLock::new();
    let build = || {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        cargo.args(["build", "--workspace", "--all-targets"]);
        cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
        if cfg!(feature = "substrait") {
            cargo.args(["--features", "relgo-tests/substrait"]);
        }
        if !cfg!(debug_assertions) {
            cargo.arg("--release");
        }
        // Cargo sets these for a test. Some build scripts watch them, and would run again.
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"];
            if prefixes.iter().any(|prefix| text.starts_with(prefix)) {
                cargo.env_remove(&name);
            }
        }
        let built = cargo.output().expect("cargo starts");
        let said = String::from_utf8_lossy(&built.stderr);
        assert!(built.status.success(), "{said}");

        let tests = env::current_exe().expect("the test executable has a path");
        let profile = tests.ancestors().nth(2).expect("tests are in PROFILE/deps");
        profile.join(format!("relgo-cli{}", env::consts::EXE_SUFFIX))
    };
    BINARY.get_or_init(build).clone()
}

#[derive(Debug)]
struct Outcome {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Outcome {
    #[track_caller]
    fn succeeded(self) -> String {
        assert_eq!(self.status, Some(0), "{self:?}");
        self.out
    }

    #[track_caller]
    fn failed(self) -> String {
        assert!(matches!(self.status, Some(1 | 2)), "{self:?}");
        assert!(self.err.starts_with("Error: "), "{self:?}");
        self.err
    }
}

/// A folder that is the shell's home and its working folder.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    fn start(&self, args: &[&str]) -> Child {
        Command::new(binary())
            .args(args)
            .current_dir(self.path())
            .env("HOME", self.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    }

    fn feed(&self, args: &[&str], input: &[u8]) -> Outcome {
        let mut child = self.start(args);
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input).unwrap());
            child.wait_with_output().unwrap()
        });
        Outcome {
            status: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    fn run(&self, args: &[&str]) -> Outcome {
        self.feed(args, b"")
    }

    /// Runs a script with no row counts and with results as CSV.
    fn script(&self, script: &str) -> Outcome {
        self.run(&["-q", "--format", "csv", "-c", script])
    }
}

fn is_elapsed(line: &str) -> bool {
    line.strip_prefix("Elapsed ")
        .and_then(|rest| rest.strip_suffix(" seconds."))
        .and_then(|seconds| seconds.split_once('.'))
        .is_some_and(|(whole, part)| whole.parse::<u32>().is_ok() && part.len() == 6)
}

mod formats {
    use super::*;

    fn print(format: &str, sql: &str) -> String {
        let args = ["--format", format, "-c", sql];
        Folder::new().run(&args).succeeded()
    }

    #[test]
    fn each_prints_rows() {
        let sql = "SELECT * FROM (VALUES (1, 'a,\"b'), (2, NULL)) t(n, s)";
        let (first, second) = (r#"{"n":1,"s":"a,\"b"}"#, r#"{"n":2,"s":null}"#);
        let rule = "+---+------+\n";
        assert_eq!(
            print("table", sql),
            format!("{rule}| n | s    |\n{rule}| 1 | a,\"b |\n| 2 | NULL |\n{rule}")
        );
        assert_eq!(print("csv", sql), "n,s\n1,\"a,\"\"b\"\n2,\n");
        assert_eq!(print("tsv", sql), "n\ts\n1\t\"a,\"\"b\"\n2\t\n");
        assert_eq!(print("json", sql), format!("[{first},{second}]\n"));
        assert_eq!(print("ndjson", sql), format!("{first}\n{second}\n"));
        assert_eq!(print("none", sql), "");
        let repeated = "SELECT * FROM (SELECT 1 AS n) a, (SELECT 2 AS n) b";
        assert_eq!(print("ndjson", repeated), "{\"n\":1,\"n_2\":2}\n");
    }

    #[test]
    fn no_rows_differ_from_no_result() {
        let sql =
            "CREATE TABLE t (n INT); SET datafusion.execution.batch_size = 5; SELECT n FROM t";
        assert_eq!(print("csv", sql), "n\n");
        assert_eq!(print("json", sql), "[]\n");
        assert_eq!(print("ndjson", sql), "");
        assert_eq!(print("table", sql).matches("| n |").count(), 1);
    }

    #[test]
    fn batches_join_into_one_result() {
        let sql =
            "SET datafusion.execution.batch_size = 1; SELECT value AS n FROM range(3) ORDER BY n";
        assert_eq!(print("csv", sql), "n\n0\n1\n2\n");
        assert_eq!(print("json", sql), "[{\"n\":0},{\"n\":1},{\"n\":2}]\n");
    }

    #[test]
    fn a_definition_is_printed_ready_to_run() {
        let tables = "CREATE TABLE v (id INT) AS VALUES (1);";
        let suggested = print("table", &format!("{tables} SUGGEST PROPERTY GRAPH g"));
        let shown = print("table", &format!("{tables} {suggested} SHOW CREATE PROPERTY GRAPH g"));
        assert!(shown.starts_with("CREATE PROPERTY GRAPH ") && shown.ends_with(";\n"), "{shown}");
    }

    #[test]
    fn csv_takes_lists() {
        assert_eq!(print("csv", "SELECT [1, 2] AS l"), "l\n\"[1, 2]\"\n");
    }

    #[test]
    fn a_table_passes_no_escape_codes() {
        let table = print("table", "SELECT chr(27) || '[2J' AS s");
        assert!(table.contains("\u{fffd}[2J"), "{table}");
    }

    #[test]
    fn none_computes_every_row() {
        let sql = "SELECT 1 / (99999 - value) FROM range(100000)";
        let error = Folder::new().run(&["--format", "none", "-c", sql]).failed();
        assert!(error.contains("Divide by zero"), "{error}");
    }

    #[test]
    fn maxrows_cuts_a_table_and_says_so() {
        let sql = "SELECT 'x' AS s FROM range(100)";
        let cut = Folder::new().run(&["-q", "--maxrows", "2", "-c", sql]);
        assert!(cut.err.starts_with("Showing 2 of 100 rows."), "{cut:?}");
        assert_eq!(cut.out.matches("| x |").count(), 2);
        let whole = Folder::new().run(&["--maxrows", "inf", "-c", sql]);
        assert_eq!(whole.err, "100 rows\n");
        assert_eq!(whole.out.matches("| x |").count(), 100);
        assert_eq!(print("csv", sql).lines().count(), 101);
    }

    #[test]
    fn an_endless_result_streams_until_the_pipe_closes() {
        let sql = "SELECT value FROM range(1000000000000000)";
        for format in ["csv", "tsv", "json", "ndjson"] {
            let folder = Folder::new();
            let mut child = folder.start(&["--format", format, "--timing", "-c", sql]);
            let mut out = BufReader::new(child.stdout.take().unwrap());
            assert!(!out.fill_buf().unwrap().is_empty());
            drop(out);
            let ended = child.wait_with_output().unwrap();
            assert_eq!(String::from_utf8_lossy(&ended.stderr), "");
            assert!(ended.status.success());
        }
    }
}

mod scripts {
    use super::*;

    #[test]
    fn commands_and_files_run_in_the_order_given() {
        let folder = Folder::new();
        folder.write("b.sql", "\u{feff}SELECT 2 AS b;\r\n-- the end");
        let args =
            ["-q", "--format=csv", "-c", "SELECT 1 a", "-f", "b.sql", "-c", "-- x\nSELECT 3 c"];
        let outcome = folder.run(&args);
        assert_eq!(outcome.err, "");
        assert_eq!(outcome.succeeded(), "a\n1\nb\n2\nc\n3\n");
    }

    #[test]
    fn the_first_error_stops_a_file() {
        let folder = Folder::new();
        folder.write("a.sql", "SELECT 1 a;\n-- next\nSELECT nope;\nSELECT 2 b;");
        let outcome = folder.run(&["-q", "--format=csv", "-f", "a.sql", "-c", "SELECT 3"]);
        assert_eq!(outcome.out, "a\n1\n");
        let error = outcome.failed();
        assert!(error.contains("in the statement at a.sql:3"), "{error}");
        let error = folder.run(&["-f", "missing.sql"]).failed();
        assert!(error.contains("cannot open missing.sql"), "{error}");
    }

    #[test]
    fn standard_input_goes_on_after_an_error() {
        let input = b"SELECT nope;\nSELECT\n'\xe9';\nSELECT 1 a";
        let outcome = Folder::new().feed(&["-q", "--format=csv", "--timing"], input);
        assert_eq!(outcome.out, "a\n1\n");
        let error = outcome.failed();
        assert!(error.contains("line 3 of the input is not valid UTF-8"), "{error}");
        assert_eq!(error.lines().filter(|line| is_elapsed(line)).count(), 3);
    }

    #[test]
    fn a_statement_runs_as_soon_as_its_semicolon_arrives() {
        let folder = Folder::new();
        let mut child = folder.start(&["-q", "--format=ndjson", "--timing"]);
        let mut stdin = child.stdin.take().unwrap();
        let mut out = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut err = BufReader::new(child.stderr.take().unwrap()).lines();
        for n in 1..3 {
            write!(stdin, "SELECT {n} AS n;").unwrap();
            assert!(is_elapsed(&err.next().unwrap().unwrap()));
            assert_eq!(out.next().unwrap().unwrap(), format!("{{\"n\":{n}}}"));
        }
        drop(stdin);
        assert!(child.wait().unwrap().success());
    }

    #[test]
    fn semicolons_in_quotes_and_comments_end_nothing() {
        let script = r#";; SELECT 'a;''b' AS "x;"; -- it's; a comment
            /* one; /* two; */ it's; */ SELECT $$c;'$$ AS `y;`;
            SELECT $t$d;$$;$t$ /* ; */ AS z; SELECT E'e\';''\\' AS a$b$;
            SELECT 'f\' AS w; SELECT 4-/* ; */-2 AS v"#;
        assert_eq!(
            Folder::new().script(script).succeeded(),
            "x;\na;'b\ny;\nc;'\nz\nd;$$;\na$b$\ne';'\\\nw\nf\\\nv\n6\n"
        );
    }

    #[test]
    fn a_statement_may_have_very_many_lines() {
        let input = format!("SELECT length('{}') AS n;", ";\n".repeat(500_000));
        let outcome = Folder::new().feed(&["--format=csv"], input.as_bytes());
        assert_eq!(outcome.succeeded(), "n\n1000000\n");
    }

    #[test]
    fn what_never_closes_is_an_error() {
        for script in ["SELECT 'a;", "SELECT $x$a;", "/* SELECT 1;"] {
            let outcome = Folder::new().script(script);
            assert_eq!(outcome.out, "");
            outcome.failed();
        }
    }

    #[test]
    fn only_a_named_rc_file_runs_before_a_script() {
        let folder = Folder::new();
        folder.write(".relgorc", "SELECT 0 AS home;");
        folder.write("mine", "\\pset format ndjson");
        assert_eq!(folder.script("SELECT 1 a").succeeded(), "a\n1\n");
        let outcome = folder.run(&["--rc", "mine", "-c", "SELECT 1 a"]);
        assert_eq!(outcome.succeeded(), "{\"a\":1}\n");
    }
}

mod errors {
    use super::*;

    #[test]
    fn a_caret_marks_a_syntax_error() {
        let error = Folder::new().script("SELECT 1,\n  2 + ) FROM t").failed();
        assert!(error.ends_with("  2 |   2 + ) FROM t\n    |       ^\n"), "{error}");
    }

    #[test]
    fn a_caret_marks_an_unknown_label() {
        let query = "SELECT * FROM GRAPH_TABLE (social\nMATCH (p:membr) COLUMNS (p.id))";
        let error = Folder::new().script(&format!("{GRAPH}{query}")).failed();
        let excerpt = "  2 | MATCH (p:membr) COLUMNS (p.id))\n    |          ^\n";
        assert!(error.ends_with(excerpt), "{error}");
    }

    #[test]
    fn a_long_line_is_cut_around_the_caret() {
        let sql = format!("SELECT '{}' + ) {}", "é".repeat(500), "x ".repeat(500));
        let error = Folder::new().script(&sql).failed();
        let last: Vec<&str> = error.lines().rev().take(2).collect();
        let column = |line: &str, mark: char| line.chars().position(|c| c == mark);
        assert!(last[1].chars().count() < 140, "{error}");
        assert_eq!(column(last[0], '^'), column(last[1], ')'), "{error}");
    }

    #[test]
    fn bad_arguments_are_errors_too() {
        for args in [["-m", "lots"], ["--format", "xml"], ["--maxrows", "x"], ["-b", "0"]] {
            let error = Folder::new().run(&args).failed();
            assert!(error.contains(args[1]), "{error}");
        }
    }

    #[test]
    fn the_memory_limit_names_its_consumers() {
        let sql = "SELECT count(DISTINCT value), sum(value), array_agg(value) FROM range(3000000)";
        let error = Folder::new().run(&["-m", "1m", "-c", sql]).failed();
        assert!(error.contains("Resources exhausted"), "{error}");
        assert!(error.contains("top memory consumers"), "{error}");
    }
}

mod commands {
    use super::*;

    #[test]
    fn tables_and_graphs_are_listed_and_described() {
        for (command, expected) in [
            ("\\d", "datafusion,public,knows,BASE TABLE"),
            ("\\d knows;", "since,Int32"),
            ("\\dg", "datafusion,public,social"),
            ("\\dg social", "edge,knows"),
            ("\\?", "\\draw FILE GRAPH"),
            ("\\h", "path_length\n"),
            ("\\h ABS", "absolute value"),
            ("\\pset maxrows inf\n\\pset", "\\pset maxrows inf\n"),
        ] {
            let out = Folder::new().script(&format!("{GRAPH}{command}")).succeeded();
            assert!(out.contains(expected), "{command}: {out}");
        }
    }

    #[test]
    fn settings_hold_until_quit() {
        let script = "\\pset format json\n\\quiet off\n\\timing on\nSELECT 1 a; \\q\nSELECT nope";
        let outcome = Folder::new().script(script);
        let notes: Vec<&str> = outcome.err.lines().collect();
        assert!(matches!(notes[..], ["1 row", time] if is_elapsed(time)), "{outcome:?}");
        assert_eq!(outcome.succeeded(), "[{\"a\":1}]\n");
    }

    #[test]
    fn a_mistake_says_what_to_write() {
        let folder = Folder::new();
        folder.write("a loop.sql", "\\i 'a loop.sql'");
        for (command, expected) in [
            ("\\nope", "\\? lists the commands"),
            ("\\pset format xml", "table, csv, tsv, json, ndjson, none"),
            ("\\h nope", "\\h lists the functions"),
            ("\\draw g.html", "write \\draw FILE GRAPH"),
            ("\\draw g.png g", ".html or .dot"),
            ("\\draw g.dot nowhere", "nowhere"),
            ("\\i a loop.sql", "include itself"),
        ] {
            let error = folder.script(command).failed();
            assert!(error.contains(expected), "{command}: {error}");
        }
    }

    #[test]
    fn a_file_added_to_a_folder_is_seen() {
        let folder = Folder::new();
        fs::create_dir(folder.path().join("t")).unwrap();
        folder.write("t/1.csv", "n\n1\n");
        let script = "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't/';
            SELECT sum(n) AS total FROM t;
            COPY (SELECT 2 AS n) TO 't/2.csv';
            \\object_store_profiling trace
            SELECT sum(n) AS total FROM t";
        let outcome = folder.script(script);
        assert!(outcome.err.contains("t/2.csv (4 bytes)"), "{outcome:?}");
        assert_eq!(outcome.succeeded(), "total\n1\ncount\n1\ntotal\n3\n");
    }
}

mod pictures {
    use super::*;

    fn draw(file: &str, subject: &str) -> String {
        let folder = Folder::new();
        let command = format!("\\draw '{file}' {subject}");
        assert_eq!(folder.run(&["-c", GRAPH, "-c", &command]).succeeded(), "");
        folder.read(file)
    }

    #[test]
    fn values_choose_labels_sizes_and_colors() {
        let dot = draw(
            "g.dot",
            "social MATCH (a)-[k]->(b) LABEL BY id, k.since + 1 SIZE BY pagerank(a) OVER (->) COLOR BY a.id > 1 LIMIT 9",
        );
        let line = |start: &str| {
            dot.lines().find(|line| line.contains(start)).unwrap_or_else(|| panic!("{dot}"))
        };
        let size = |id: u32| {
            line(&format!("[label=\"{id}\""))
                .split("fontsize=")
                .nth(1)
                .map_or(14.0, |rest| rest[..4].parse::<f64>().unwrap())
        };
        assert!(size(1) < size(2) && size(2) < size(3), "{dot}");
        let color = |id: u32| line(&format!("[label=\"{id}\"")).split("fillcolor").nth(1);
        assert!(color(1) != color(2) && color(2) == color(3), "{dot}");
        line("[label=\"2002\"");
        for (options, word) in
            [("LABEL BY nmae", "name"), ("SIZE BY name", "numbers"), ("SIZE BY", "needs a value")]
        {
            let error = Folder::new()
                .run(&["-c", GRAPH, "-c", &format!("\\draw g.dot social MATCH (a) {options}")])
                .failed();
            assert!(error.contains(word), "{error}");
        }
    }

    #[test]
    fn no_two_boxes_overlap() {
        for edges in [
            "a.value, b.value FROM range(10) a, range(10) b",
            "0, value FROM range(300)",
            "value, value FROM range(40)",
        ] {
            let folder = Folder::new();
            let graph = format!(
                "CREATE TABLE e (a BIGINT, b BIGINT) AS SELECT {}; CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))",
                edges.replacen(',', " AS x,", 1)
            );
            folder.run(&["-c", &graph, "-c", "\\draw g.html g MATCH (v)->() LABEL BY 'A long name ' || v.id SIZE BY id LIMIT 999"]).succeeded();
            let page = folder.read("g.html");
            let data = page
                .split("application/json\">")
                .nth(1)
                .unwrap()
                .split("</script>")
                .next()
                .unwrap();
            let data: serde_json::Value = serde_json::from_str(data).unwrap();
            let boxes = data["vertices"].as_array().unwrap();
            for (a, b) in (0..boxes.len()).flat_map(|a| (0..a).map(move |b| (&boxes[a], &boxes[b])))
            {
                let [a, b] = [a, b].map(|place| {
                    ["x", "y", "width", "height"].map(|key| place[key].as_f64().unwrap())
                });
                assert!(
                    (0..2).any(|axis| (a[axis] - b[axis]).abs() * 2.0 > a[axis + 2] + b[axis + 2]),
                    "{a:?} {b:?}"
                );
            }
        }
    }

    #[test]
    fn a_schema_has_its_counts() {
        let dot = draw("the schema.dot", "social");
        assert!(dot.contains(r#"v0 [label="person\n3""#), "{dot}");
        assert!(dot.contains(r#"v0 -> v0 [label="knows\n2""#), "{dot}");
    }

    #[test]
    fn an_unknown_graph_has_no_position() {
        let error = Folder::new().run(&["-c", GRAPH, "-c", "\\draw g.dot socal"]).failed();
        assert!(error.contains("socal") && !error.contains("(line"), "{error}");
    }

    #[test]
    fn matches_stop_at_the_limit() {
        let all = draw("g.dot", "social MATCH (a)-[]->(b)");
        assert!(all.contains("3 vertices and 2 edges, from at most 200 matches"), "{all}");
        assert!(all.contains("since: NULL"), "{all}");
        let one = draw("g.dot", "social MATCH (a)-[]->(b) limit 1");
        assert!(one.contains("2 vertices and 1 edge, from at most 1 match"), "{one}");
    }

    #[test]
    fn a_comment_neither_hides_a_limit_nor_gives_one() {
        for (end, expected) in [
            ("/* é */ LIMIT 1 -- one", "at most 1 match"),
            ("LIMIT /* one */ 1", "at most 1 match"),
            ("-- LIMIT 1", "at most 200 matches"),
        ] {
            let dot = draw("g.dot", &format!("social MATCH (a)-[]->(b) {end}"));
            assert!(dot.contains(expected), "{end}: {dot}");
        }
    }

    #[test]
    fn markup_in_the_data_stays_text() {
        let pattern = "social MATCH (a)-[]->(b) WHERE a.id < 3";
        let dot = draw("g.dot", pattern);
        assert!(dot.contains(r#"label="</script><b>\"\\N&amp;""#), "{dot}");
        let html = draw("g.html", pattern);
        assert!(html.contains(r#"\u003c/script>\u003cb>\"\\N&"#), "{html}");
        assert_eq!(html.matches("</script>").count(), 2);
        assert!(!html.contains("://"), "the page refers to nothing outside it");
    }
}

#[test]
fn a_time_out_stops_one_statement() {
    let script = "SELECT count(*) FROM range(1000000000000) WHERE value % 7 = 9;\nSELECT 42 AS n;";
    let mut shell = Command::new(binary());
    shell
        .args(["--timeout", "2", "--format", "csv"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut shell = shell.spawn().unwrap();
    shell.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    let output = shell.wait_with_output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr)
            .starts_with("Error: the statement timed out after 2 seconds")
    );
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b"n\n42\n"[..]));
    assert!(Folder::new().run(&["--timeout", "0", "-c", "SELECT 1"]).failed().contains("above 0"));
}

#[test]
fn a_plan_fits_100_columns_and_loses_no_word() {
    let names: Vec<_> = (0..30).map(|number| format!("'name {number}'")).collect();
    let sql = format!(
        "EXPLAIN FROM GRAPH_TABLE (social MATCH (a)->(b WHERE b.name IN ({})) COLUMNS (a.id)) ORDER BY 1",
        names.join(", ")
    );
    let [table, json] = ["table", "json"].map(|format| {
        Folder::new().run(&["-c", GRAPH, "--format", format, "-c", &sql]).succeeded()
    });
    assert!(table.lines().all(|line| line.chars().count() <= 100), "{table}");
    let rows: Vec<serde_json::Value> = serde_json::from_str(&json).unwrap();
    let whole: String = rows
        .iter()
        .flat_map(|row| ["plan_type", "plan"].map(|column| row[column].as_str().unwrap()))
        .collect();
    assert_eq!(table.replace([' ', '\n', '|'], ""), whole.replace([' ', '\n'], ""));
}
