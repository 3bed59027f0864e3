//! Database folders: what they keep, and what they survive.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use relgo_datafusion::SessionContextExt;
use tempfile::TempDir;

use crate::data_files::{Folder, assert_mentions};
use crate::session::Session;

const DATABASE: &[&str] = &["--database", "db"];
const NAMES: &str = "SELECT table_name FROM information_schema.tables WHERE table_schema <> 'information_schema' ORDER BY 1";

pub async fn open(folder: &Path) -> Session {
    let session = Session::new();
    relgo_files::open_database(&session.ctx, folder).await.unwrap();
    session
}

pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

pub fn copy(from: &Path, to: &Path) {
    for file in files_in(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }
}

#[test]
fn format_1_opens_whole() {
    let folder = Folder::with(&[]);
    copy(&crate::root().join("tests/saved/database-1"), &folder.path.path().join("db"));
    let (_, out, err) = folder.run(&["-q", "--database", "db"], "FROM downstream ORDER BY 1, 2; INSERT INTO pond (id) VALUES (4); SELECT * FROM pond WHERE id = 4; FROM notes.visit");
    assert_eq!(
        (&*out, &*err),
        (
            "source,target,km\nMill,Quay,1.5\nQuay,Weir,2.0\ncount\n1\nid,name\n4,unnamed\npond\n3\n",
            ""
        )
    );
}

#[test]
fn everything_lasts_and_moves_but_what_is_temporary() {
    let folder = Folder::with(&[
        ("in/e.txt", "1;2;-\n2;3;x\n"),
        ("in/x.csv", "n\n7\n"),
        ("db/own.csv", "n\n8\n"),
        ("else/README", ""),
    ]);
    let script = "CREATE TABLE v (id BIGINT PRIMARY KEY, name TEXT DEFAULT 'it''''s'); INSERT INTO v (id) VALUES (1), (2), (3);
        CREATE EXTERNAL TABLE x STORED AS CSV LOCATION 'in/x.csv';
        CREATE PROPERTY GRAPH first VERTEX TABLES (v) EDGE TABLES (e SOURCE KEY (a) REFERENCES v DESTINATION KEY (b) REFERENCES v);
        ALTER PROPERTY GRAPH first RENAME TO g; ALTER PROPERTY GRAPH g ADD VERTEX TABLES ('db/own.csv');
        CREATE SCHEMA s; SET datafusion.catalog.default_schema = 's';
        CREATE VIEW z AS FROM GRAPH_TABLE (public.g MATCH (a)-[e]->() COLUMNS (a.id, a.name, e.c));
        SET datafusion.catalog.default_schema = 'public';
        CREATE VIEW a AS SELECT z.*, 'in/x.csv' AS place, p.n + x.n AS n FROM s.z z, 'in/x.csv' p, x;
        SELECT 5 AS n INTO selected; INSERT INTO selected VALUES (NULL);
        CREATE TEMP TABLE secret AS SELECT 'hidden text' AS id; CREATE TEMPORARY VIEW tv AS SELECT 1;
        CREATE TEMPORARY PROPERTY GRAPH tg VERTEX TABLES (secret KEY (id)); FROM GRAPH_TABLE (tg MATCH (a) COLUMNS (a.id))";
    folder.rows(
        &["--database", "db", "--data", "in/e.txt", "--columns", "a,b,c", "--null", "-"],
        script,
    );
    fs::rename(folder.path.path().join("db"), folder.path.path().join("else/moved")).unwrap();
    let moved = ["-p", "else", "--database", "moved"];
    assert_eq!(
        folder.rows(&moved, "FROM a ORDER BY id"),
        "id,name,c,place,n\n1,it''s,,in/x.csv,14\n2,it''s,x,in/x.csv,14\n"
    );
    assert_eq!(
        folder.rows(&moved, "FROM GRAPH_TABLE (g MATCH (o IS own) COLUMNS (o.n))"),
        "n\n8\n"
    );
    assert_eq!(folder.rows(&moved, NAMES), "table_name\na\ne\nselected\nv\nx\nz\n");
    assert_eq!(folder.rows(&moved, "SHOW PROPERTY GRAPHS").lines().count(), 2);
    let is_in =
        |file: &PathBuf| String::from_utf8_lossy(&fs::read(file).unwrap()).contains("hidden text");
    assert!(!files_in(&folder.path.path().join("else")).iter().any(is_in));

    folder.rows(&moved, "DROP PROPERTY GRAPH g CASCADE; DROP SCHEMA s CASCADE; DROP TABLE v; DROP TABLE e; DROP TABLE selected");
    assert_eq!(folder.rows(&moved, NAMES), "table_name\nx\n");
    assert!(files_in(&folder.path.path().join("else/moved/tables")).is_empty());
    assert!(folder.path.path().join("in/e.txt").exists());
}

#[test]
fn a_second_process_reads_neither_the_file_nor_builds() {
    let folder = Folder::with(&[("e.csv", "a,b\n1,2\n2,3\n")]);
    let query = "FROM GRAPH_TABLE (g MATCH ({id: 1})->()->(c) COLUMNS (c.id))";
    folder.rows(
        &["--database", "db", "--data", "e.csv"],
        &format!(
            "CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b)); {query}"
        ),
    );
    let (_, out, err) =
        folder.run(&["--database", "db", "--object-store-profiling", "trace"], query);
    assert_eq!(out, "id\n3\n");
    let requests = |verb: &str, file: &str| {
        err.to_lowercase().lines().filter(|line| line.contains(verb) && line.contains(file)).count()
    };
    assert!(
        requests("get", "e.csv") + requests("put", "relgo-index") == 0
            && requests("get", "relgo-index") > 0,
        "{err}"
    );
    folder.write("e.csv", b"b;a;c\n2;1;x\n7;2;y\n");
    let (_, out, err) = folder.run(&["-q", "--database", "db"], query);
    assert_eq!((&*out, &*err), ("id\n7\n", ""));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_is_gone_fails_only_what_needs_it() {
    let folder = Folder::with(&[
        ("d/knows.csv", "a,b\n1,2\n"),
        ("d/likes.csv", "a,b\n1,3\n"),
        ("d/v.csv", "id\n1\n2\n3\n"),
    ]);
    let ends = "SOURCE KEY (a) REFERENCES v DESTINATION KEY (b) REFERENCES v";
    folder.rows(&["--database", "db", "--data", "d"], &format!("CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)) EDGE TABLES (knows {ends}, likes {ends}); CREATE VIEW liked AS SELECT b FROM likes"));
    let (file, along) = (folder.path.path().join("d/likes.csv"), |label: &str| {
        format!("FROM GRAPH_TABLE (g MATCH ()-[IS {label}]->(b) COLUMNS (b.id))")
    });
    let before = open(&folder.path.path().join("db")).await;
    before.check("FROM liked", &["3"]).await;
    fs::remove_file(&file).unwrap();
    let after = open(&folder.path.path().join("db")).await;
    for session in [&before, &after] {
        session.check(&along("knows"), &["2"]).await;
        for sql in [&along("likes"), "FROM liked", "SELECT count(a) FROM likes"] {
            session.check_error(sql, &["likes.csv"]).await;
        }
    }
    fs::write(&file, "a,b\n2,1\n").unwrap();
    for session in [&before, &after] {
        session.check("FROM liked", &["1"]).await;
        session.check(&along("likes"), &["1"]).await;
    }
}

#[test]
fn what_cannot_be_kept_is_refused_and_changes_nothing() {
    let folder = Folder::with(&[("t.csv", "id\n1\n")]);
    folder.rows(
        DATABASE,
        "CREATE TABLE t (id INT NOT NULL); INSERT INTO t VALUES (1); CREATE VIEW v AS FROM t",
    );
    let definitions = folder.path.path().join("db/definitions.json");
    let before = fs::read_to_string(&definitions).unwrap();
    for (sql, word) in [
        (
            "CREATE EXTERNAL TABLE u STORED AS CSV LOCATION 'http://me:dummy@127.0.0.1:1/u.csv'",
            "credentials",
        ),
        (
            "CREATE EXTERNAL TABLE u STORED AS CSV LOCATION 't.csv' OPTIONS ('aws.secret_access_key' 'dummy')",
            "credentials",
        ),
        ("CREATE OR REPLACE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.csv'", "Error"),
        ("CREATE OR REPLACE TABLE t AS SELECT 1 / (value - 9000) AS id FROM range(10000)", "zero"),
        ("CREATE OR REPLACE TEMP TABLE t AS SELECT 2", "temporary"),
        ("CREATE OR REPLACE VIEW v AS FROM v", "replaces"),
        ("CREATE TABLE u AS SELECT INTERVAL '1 day' AS span", "span"),
        ("INSERT INTO t VALUES (2), (NULL)", "null"),
        ("UPDATE t SET id = NULL", "null"),
    ] {
        let (_, out, err) = run_script(start(&folder), &format!("{sql};\nFROM v;\n"));
        assert_mentions(&err, &[word]);
        assert_eq!(
            (out, fs::read_to_string(&definitions).unwrap()),
            ("id\n1\n".into(), before.clone()),
            "{sql}"
        );
    }
    assert_mentions(
        &folder.run(&["--database", "db", "--data", "t.csv"], "SELECT 1").2,
        &["Error", "--table"],
    );
    for (text, word) in [
        (before.replace("\"format\": 1", "\"format\": 2"), "newer release"),
        (before[..50].to_owned(), "damaged"),
    ] {
        fs::write(&definitions, &text).unwrap();
        assert_mentions(
            &folder.run(DATABASE, "CREATE TABLE u (id INT)").2,
            &["definitions.json", word],
        );
        assert_eq!(fs::read_to_string(&definitions).unwrap(), text);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn changes_give_what_they_give_in_memory() {
    let folder = TempDir::new().unwrap();
    let (sessions, mut random) =
        ([open(folder.path()).await, Session::new()], fastrand::Rng::with_seed(18));
    let mut statements = vec![
        "CREATE TABLE e AS SELECT value % 50 AS a, value * 7 % 53 AS b, nullif('n' || value, 'n5') AS note FROM range(20000)".to_owned(),
        "CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))".to_owned(),
    ];
    statements.extend((0..60).map(|round| match (random.usize(..8), random.i32(0..50)) {
        (0, id) => format!("DELETE FROM e WHERE a = {id} AND b IN (FROM GRAPH_TABLE (g MATCH ({{id: {id}}})<-(x) COLUMNS (x.id)))"),
        (1, id) => format!("UPDATE e SET b = b + 1, note = note || '!' WHERE a = {id} AND note LIKE '%7'"),
        (_, id) => format!("INSERT INTO e VALUES ({}, {id}, NULL)", round + 50),
    }));
    let total = "SELECT count(*), sum(x * y * length(note)) FROM GRAPH_TABLE (g MATCH (x)-[e]->(y) COLUMNS (x.id AS x, y.id AS y, e.note))";
    for (round, sql) in statements.iter().enumerate() {
        assert_eq!(sessions[0].lines(sql).await, sessions[1].lines(sql).await, "{sql}");
        if round % 10 == 1 {
            assert_eq!(
                sessions[0].lines(total).await,
                sessions[1].lines(total).await,
                "after {sql}"
            );
        }
    }
    assert_eq!(open(folder.path()).await.lines(total).await, sessions[1].lines(total).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_sees_what_another_has_done() {
    let folder = TempDir::new().unwrap();
    let [first, second] = [open(folder.path()).await, open(folder.path()).await];
    first.answer("CREATE TABLE t AS SELECT 1 AS id").await;
    second.answer("CREATE VIEW v AS SELECT id + 1 AS id FROM t").await;
    first.answer("CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))").await;
    let query = "FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id))";
    second.check(query, &["2"]).await;
    let late_insert = second.ctx.pgq("INSERT INTO t VALUES (9)").await.unwrap();
    first.answer("CREATE OR REPLACE TABLE t AS SELECT id * 10 AS id FROM t").await;
    assert!(late_insert.collect().await.unwrap_err().to_string().contains("replaced"));
    second.check(query, &["11"]).await;
    second.answer("DROP PROPERTY GRAPH g").await;
    first.check_error(query, &["does not exist"]).await;
}

fn start(folder: &Folder) -> Child {
    let mut command = Command::new(crate::cli::binary());
    command
        .args(DATABASE)
        .args(["-q", "--timing", "--format", "csv"])
        .current_dir(folder.path.path());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn run_script(mut shell: Child, script: &str) -> (bool, String, String) {
    shell.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    let output = shell.wait_with_output().unwrap();
    (
        output.status.success(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn two_processes_lose_nothing() {
    let folder = Folder::with(&[]);
    folder.rows(DATABASE, "CREATE TABLE t AS SELECT 0 AS id, 0 AS n");
    std::thread::scope(|scope| {
        for process in 1..=2 {
            let step = |round| {
                format!(
                    "UPDATE t SET n = n + 1 WHERE id = 0; INSERT INTO t VALUES ({process}, 1); CREATE VIEW v{process}_{round} AS SELECT 1;\n"
                )
            };
            let (shell, script): (_, String) = (start(&folder), (0..8).map(step).collect());
            scope.spawn(move || {
                let (succeeded, _, err) = run_script(shell, &script);
                assert!(succeeded, "{err}");
            });
        }
    });
    assert_eq!(
        folder.rows(DATABASE, "SELECT id, sum(n) AS n FROM t GROUP BY id ORDER BY id"),
        "id,n\n0,16\n1,8\n2,8\n"
    );
    assert_eq!(folder.rows(DATABASE, NAMES).lines().count(), 18);
}

/// All that a session has, as text.
async fn contents(session: &Session) -> Vec<String> {
    let mut all = session.lines("SHOW PROPERTY GRAPHS").await;
    let mut names =
        session.ctx.catalog("datafusion").unwrap().schema("public").unwrap().table_names();
    names.sort();
    for name in names {
        all.push(format!("{name}: {:?}", session.lines(&format!("FROM {name}")).await));
    }
    all
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kill_leaves_the_statements_that_returned_or_one_more() {
    const SCRIPT: [&str; 10] = [
        "CREATE TABLE e AS SELECT value AS a, value + 1 AS b FROM range(5)",
        "INSERT INTO e VALUES (7, 8)",
        "CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))",
        "CREATE VIEW far AS FROM GRAPH_TABLE (g MATCH ()->()->(c) COLUMNS (c.id))",
        "UPDATE e SET b = b + 1 WHERE a IN (FROM far)",
        "CREATE TABLE kept AS FROM far",
        "DELETE FROM e WHERE a = 0",
        "CREATE OR REPLACE TABLE e AS SELECT b AS a, a AS b FROM e",
        "DROP PROPERTY GRAPH g CASCADE",
        "DROP TABLE e",
    ];
    let (in_memory, mut states) = (Session::new(), vec![Vec::new()]);
    for sql in SCRIPT {
        in_memory.answer(sql).await;
        states.push(contents(&in_memory).await);
    }
    // The first run is not killed. It shows how long each statement takes, so that the kills fall within them.
    let mut times: Vec<Duration> = Vec::new();
    for moment in std::iter::once(None).chain((0..50).map(Some)) {
        let folder = Folder::with(&[]);
        let (mut shell, mut began) = (start(&folder), Instant::now());
        shell.stdin.take().unwrap().write_all((SCRIPT.join(";\n") + ";\n").as_bytes()).unwrap();
        let mut ends = BufReader::new(shell.stderr.take().unwrap())
            .lines()
            .map(|line| assert!(line.as_ref().unwrap().starts_with("Elapsed"), "{line:?}"));
        let mut returned = 0;
        for () in ends.by_ref().take(moment.map_or(SCRIPT.len(), |moment| moment / 5)) {
            times.extend(
                moment.is_none().then(|| std::mem::replace(&mut began, Instant::now()).elapsed()),
            );
            returned += 1;
        }
        std::thread::sleep(
            moment.map_or(Duration::ZERO, |moment| times[returned] * (moment as u32 % 5 + 1) / 5),
        );
        shell.kill().unwrap();
        shell.wait().unwrap();
        returned += ends.count();

        let reopened = open(&folder.path.path().join("db")).await;
        let found = contents(&reopened).await;
        assert!(
            states[returned..].iter().take(2).any(|state| *state == found),
            "{returned} had returned: {found:?}"
        );
        reopened.answer("CREATE VIEW last AS SELECT 1").await;
        let folders =
            fs::read_dir(folder.path.path().join("db/tables")).into_iter().flatten().count();
        assert_eq!(
            folders,
            found.iter().filter(|line| line.starts_with("e:") || line.starts_with("kept:")).count()
        );
    }
}
