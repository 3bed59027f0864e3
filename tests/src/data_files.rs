//! `--data`: files as people save them, in folders and in object stores.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::Duration;

use tempfile::TempDir;

use crate::cli::binary;

const ALL_ROWS: &str = "SELECT * FROM t ORDER BY 1";

/// The working folder of a run, with the environment that it gets.
pub struct Folder {
    pub path: TempDir,
    environment: Vec<(&'static str, String)>,
}

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self { path: TempDir::new().unwrap(), environment: Vec::new() };
        for (name, text) in files {
            folder.write(name, text.as_bytes());
        }
        folder
    }

    pub fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.path.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Gives whether the run succeeded, its results as CSV, and its standard error.
    pub fn run(&self, args: &[&str], sql: &str) -> (bool, String, String) {
        let output = Command::new(binary())
            .args(args)
            .args(["--format", "csv", "-c", sql])
            .current_dir(self.path.path())
            .env_clear()
            .envs(self.environment.clone())
            .output()
            .unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        (output.status.success(), text(output.stdout), text(output.stderr))
    }

    #[track_caller]
    pub fn rows(&self, args: &[&str], sql: &str) -> String {
        let (succeeded, out, err) = self.run(args, sql);
        assert!(succeeded, "{args:?}: {err}");
        out
    }
}

/// Runs `sql` on one file, `t.csv`.
pub fn on_file(bytes: impl AsRef<[u8]>, options: &[&str], sql: &str) -> (bool, String, String) {
    let folder = Folder::with(&[]);
    folder.write("t.csv", bytes.as_ref());
    let mut args = vec!["--data", "t.csv"];
    args.extend(options);
    folder.run(&args, sql)
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in: {text}");
    }
}

mod spellings {
    use super::*;

    const PLAIN: &str = "id,name,price,day\n007,Zoë,1234.5,2024-01-31\n010,Bo,2.25,2024-02-01\n";
    const QUERY: &str =
        "SELECT id, name, price * 2 AS twice, date_part('month', day) AS m FROM t ORDER BY id";
    const ANSWER: &str = "id,name,twice,m\n007,Zoë,2469.0,1\n010,Bo,4.5,2\n";

    #[track_caller]
    fn assert_same(what: &str, bytes: impl AsRef<[u8]>) {
        let (_, out, err) = on_file(bytes, &[], QUERY);
        assert_eq!(out, ANSWER, "{what}: {err}");
    }

    #[test]
    fn layouts_give_one_table() {
        let semicolons = PLAIN.replace(',', ";");
        let quoted = |line: &str| format!("\"{}\"\n", line.replace(',', "\", \""));
        let texts = [
            PLAIN.to_owned(),
            PLAIN.replace(',', "\t"),
            PLAIN.replace(',', "|"),
            PLAIN.replace(',', " , "),
            PLAIN.replace('\n', "\r\n"),
            PLAIN.replace('\n', "\r"),
            PLAIN.replace('\n', ",\n"),
            PLAIN.replace('\n', "\n\n  \n,,,\n"),
            PLAIN.replace("id,name", "ID ,Name"),
            PLAIN.trim_end().to_owned(),
            PLAIN.lines().map(quoted).collect(),
            format!("sep=;\n{semicolons}"),
            format!("Price list,,,\n,,,\n{PLAIN}"),
            format!("# Exported: today\n# \"Shop\n{PLAIN}"),
            format!("Details,,Values,\n{PLAIN}"),
            format!("```csv\n{PLAIN}```\n"),
            format!("{PLAIN}\u{1A}"),
            semicolons.replace('.', ","),
            semicolons.replace("1234.5", "1.234,5").replace("2.25", "2,25"),
            PLAIN.replace("1234.5", "\"1,234.5\""),
            PLAIN.replace("1234.5", "1.2345E+03"),
        ];
        for text in texts {
            assert_same(&text, text.as_bytes());
        }
    }

    #[test]
    fn dates_give_one_table() {
        let dates = [
            ("31/01/2024", "01/02/2024"),
            ("1/31/2024", "2/1/2024"),
            ("31.01.2024", "01.02.2024"),
            ("2024/01/31", "2024/02/01"),
            ("31 Jan 2024", "1 February 2024"),
            ("2024-01-31 11:30 PM", "2024-02-01T00:00:00.5"),
            ("2024-02-01T05:00:00+05:30", "2024-02-01T00:00:00Z"),
        ];
        for (first, second) in dates {
            let text = PLAIN.replace("2024-02-01", second).replace("2024-01-31", first);
            assert_same(first, text);
        }
    }

    #[test]
    fn encodings_give_one_table() {
        let marked = format!("\u{FEFF}{PLAIN}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        assert_same("UTF-8", &marked);
        assert_same("UTF-16LE", utf16(&marked, u16::to_le_bytes));
        assert_same("UTF-16BE", utf16(&marked, u16::to_be_bytes));
        assert_same("unmarked UTF-16", utf16(PLAIN, u16::to_le_bytes));
        let western: Vec<u8> = PLAIN.chars().map(|c| u8::try_from(c).unwrap()).collect();
        assert_same("Windows-1252", &western);
        assert_mentions(&on_file(&western, &[], QUERY).2, &["line 2", "--encoding"]);
        let cyrillic = on_file(b"name\n\xC4\xE0\n", &["--encoding", "windows-1251"], ALL_ROWS);
        assert_eq!(cyrillic.1, "name\nДа\n");
    }

    #[test]
    fn compression_gives_one_table() {
        let folder = Folder::with(&[("t.csv", PLAIN)]);
        for (file, codec) in [
            ("a/t.csv.gz", "gzip"),
            ("b/t.csv.zst", "zstd"),
            ("c/t.csv.bz2", "bzip2"),
            ("d/t.csv.xz", "xz"),
        ] {
            let copy = format!(
                "COPY t TO '{file}' STORED AS CSV OPTIONS ('format.compression' '{codec}')"
            );
            folder.rows(&["--data", "t.csv"], &copy);
            assert_eq!(folder.rows(&["--data", file], QUERY), ANSWER);
            // Packed files that were joined are one text, and one that was cut short is an error.
            let packed = fs::read(folder.path.path().join(file)).unwrap();
            let count = "SELECT count(*) AS n FROM t";
            assert_eq!(on_file(packed.repeat(2), &[], count).1, "n\n5\n", "{codec}");
            assert_mentions(
                &on_file(&packed[..packed.len() - 9], &[], count).2,
                &["Error", "unpacked"],
            );
        }
        assert_eq!(
            on_file("BZ,1\nCA,2\n", &["--columns", "id,n"], ALL_ROWS).1,
            "id,n\nBZ,1\nCA,2\n"
        );
    }
}

mod rows {
    use super::*;

    #[test]
    fn a_late_row_changes_the_type() {
        let many: String = (0..20_000).map(|n| format!("{n},{n}\n")).collect();
        let text = format!("a,b\n{many}0.5,n/a\n");
        let sql = "SELECT count(*) AS n, sum(a) AS total, count(b) AS b FROM t";
        let (_, out, err) = on_file(&text, &[], sql);
        assert_eq!(out, "n,total,b\n20001,199990000.5,20001\n");
        assert_mentions(&err, &["line 20002", "n/a", "--null"]);
        let (_, out, _) = on_file(&text, &["--null", "n/a"], "SELECT max(b) AS b FROM t");
        assert_eq!(out, "b\n19999\n");
    }

    #[test]
    fn what_a_number_would_lose_stays_text() {
        let text = "id,phone,big,hash\n007,+4930123,123456789012345678901,12e3\n";
        assert_eq!(on_file(text, &[], ALL_ROWS).1, text);
    }

    #[test]
    fn a_ledger_has_its_own_minus() {
        let text = "id;a;b;pair;grade\n1;(20.25);20,25-;(1,2);5-\n";
        let (_, out, err) = on_file(text, &[], ALL_ROWS);
        assert_eq!(out, "id,a,b,pair,grade\n1,-20.25,-20.25,\"(1,2)\",5-\n", "{err}");
    }

    #[test]
    fn a_quiet_run_reports_its_guesses() {
        let (_, _, err) = on_file("id,v\n1,2\nTotal,2\n", &["-q"], ALL_ROWS);
        assert_mentions(&err, &["line 3", "totals"]);
        assert_eq!(on_file("id,v\n1,2\n", &["-q"], ALL_ROWS).2, "");
    }

    #[test]
    fn an_edge_list_keeps_its_first_edge() {
        for text in ["1 2\n2  3\n", "user1,item1\nuser2,item1\n"] {
            let (_, out, err) = on_file(text, &[], "SELECT count(column_2) AS n FROM t");
            assert_eq!(out, "n\n2\n", "{text}: {err}");
            assert_mentions(&err, &["line 1", "--columns"]);
        }
        let addresses = "a@user.example,b@user.example\nc@user.example,d@user.example\n";
        assert_mentions(&on_file(addresses, &[], ALL_ROWS).2, &["line 1", "--header"]);
    }

    #[test]
    fn a_repeated_header_is_reported() {
        let (_, out, err) = on_file("src,dst\na,b\nsrc,dst\nc,d\n", &[], ALL_ROWS);
        assert_eq!(out, "src,dst\na,b\nc,d\nsrc,dst\n");
        assert_mentions(&err, &["line 3 repeats the header"]);
    }

    #[test]
    fn quotes_hold_separators_and_line_breaks() {
        let text = "id,note\n1,\"a, \"\"b\"\"\nc\"\n2,d\n";
        assert_eq!(on_file(text, &[], ALL_ROWS).1, text);
        let escaped = "id,note\n1,\"a, \\\"b\\\"\nc\"\n2,d\n";
        assert_eq!(on_file(escaped, &["--escape", "\\"], ALL_ROWS).1, text);
    }

    #[test]
    fn columns_get_distinct_names() {
        let (_, out, _) = on_file("P.id|P.id||x\n1|2|3|4\n", &[], ALL_ROWS);
        assert_eq!(out, "p.id,p.id_2,column_3,x\n1,2,3,4\n");
    }

    #[test]
    fn a_first_row_of_data_is_kept() {
        let (_, out, err) = on_file("1,a\n2,b\n", &[], ALL_ROWS);
        assert_eq!(out, "column_1,column_2\n1,a\n2,b\n");
        assert_mentions(&err, &["line 1", "--columns"]);
        let (_, out, _) = on_file("a,b\nc,d\n", &["--columns", "x,y"], ALL_ROWS);
        assert_eq!(out, "x,y\na,b\nc,d\n");
        assert_mentions(&on_file("a,b\nc,d\n", &[], ALL_ROWS).2, &["line 1", "--header"]);
    }

    #[test]
    fn a_doubtful_header_is_reported() {
        for text in ["Ada,NA\nBen,3.5\nCleo,4\n", "Ada,user\nBen,admin\n"] {
            assert_mentions(&on_file(text, &[], ALL_ROWS).2, &["line 1", "--header"]);
        }
    }

    #[test]
    fn a_short_row_is_filled_with_nulls() {
        let (_, out, err) = on_file("id,a,b\n1,2,3\n4,5\n", &[], ALL_ROWS);
        assert_eq!(out, "id,a,b\n1,2,3\n4,5,\n");
        assert_mentions(&err, &["line 3"]);
    }

    #[test]
    fn a_doubt_names_its_line_and_option() {
        let cases = [
            ("id,v\n1,01/02/2024\n", "line 2", ["--date-order", "mdy"], "1,2024-01-02\n"),
            ("id;v\n1;1.234\n", "line 2", ["--decimal", "comma"], "1,1234\n"),
            ("id,v\n1,a\n2,\"b\n3,c\n", "line 3", ["--quote", "none"], "3,c\n"),
            ("v\n1,5\n2,5\n", "line 2", ["--separator", "none"], "2.5\n"),
        ];
        for (text, line, option, last_row) in cases {
            let (succeeded, _, err) = on_file(text, &[], ALL_ROWS);
            assert!(!succeeded, "{text}");
            assert_mentions(&err, &["t.csv", line, option[0]]);
            let (_, out, err) = on_file(text, &option, ALL_ROWS);
            assert!(out.ends_with(last_row), "{text}: {out}{err}");
        }
    }

    #[test]
    fn an_empty_file_needs_columns() {
        assert_mentions(&on_file("", &[], ALL_ROWS).2, &["empty", "--columns"]);
        let count = "SELECT count(id) AS n FROM t";
        assert_eq!(on_file("", &["--columns", "id"], count).1, "n\n0\n");
        assert_eq!(on_file("id,name\n", &[], count).1, "n\n0\n");
    }
}

mod places {
    use super::*;

    #[test]
    fn each_file_has_its_own_options() {
        let folder = Folder::with(&[("a.txt", "1;-\n"), ("b.txt", "1 NA\n")]);
        let args = "--data a.txt --table x --columns k,v --null - \
                    --data b.txt --table y --columns k,w --null NA --separator space";
        let args: Vec<&str> = args.split(' ').collect();
        let sql = "SELECT count(*) AS n FROM x JOIN y USING (k) WHERE v IS NULL AND w IS NULL";
        assert_eq!(folder.rows(&args, sql), "n\n1\n");
    }

    #[test]
    fn a_folder_gives_its_files_and_subfolders() {
        let folder = Folder::with(&[
            ("d [1]/People.CSV", "id\n1\n"),
            ("d [1]/README.md", "\"Not data"),
            ("d [1]/sales/year=2023/a.csv", "id,n\n1,10\n"),
            ("d [1]/sales/year=2024/a.csv", "n;id\n20;1\n"),
            ("d [1]/sales/_SUCCESS", "done"),
            ("d [1]/mixed/cats.csv", "id,lives\n1,9\n"),
            ("d [1]/mixed/dogs.csv", "id,tricks\n1,3\n"),
        ]);
        let sql = "SELECT n, lives, tricks FROM people, sales, cats, dogs WHERE year = 2024";
        assert_eq!(folder.rows(&["--data", "d [1]"], sql), "n,lives,tricks\n20,9,3\n");
    }

    #[test]
    fn a_glob_gives_one_table() {
        let folder = Folder::with(&[
            ("log-1.csv", "id\n1\n"),
            ("log-2.csv", "id\n2\n"),
            ("old/log-3.csv", "id\n4\n"),
        ]);
        let sum = "SELECT sum(id) AS n FROM log";
        assert_eq!(folder.rows(&["--data", "log-*.csv"], sum), "n\n3\n");
        assert_eq!(folder.rows(&["--data", "**/log-*.csv"], sum), "n\n7\n");
    }

    #[test]
    fn a_bad_place_is_named() {
        let folder = Folder::with(&[("a/t.csv", "id\n1\n"), ("b/t.csv", "id\n2\n")]);
        let error = |args: &[&str]| folder.run(args, "SELECT 1").2;
        assert_mentions(&error(&["--data", "gone.csv"]), &["Error:", "gone.csv"]);
        assert_mentions(&error(&["--data", "*.tsv"]), &["Error:", "*.tsv"]);
        assert_mentions(&error(&["--data", "a", "--data", "b"]), &["Error:", "--table"]);
    }

    /// Counts walks of two edges in `edges`, before and after `change`.
    fn walks_around(change: &str) -> String {
        let count = "SELECT count(*) AS n FROM GRAPH_TABLE (g MATCH (a)->()->() COLUMNS (a.id))";
        format!(
            "CREATE TABLE v (id BIGINT) AS VALUES (1), (2), (3);
             CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)) EDGE TABLES
               (edges SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v);
             {count}; {change}; {count}"
        )
    }

    #[track_caller]
    fn assert_walks(out: &str, before: usize, after: usize) {
        assert!(out.starts_with(&format!("n\n{before}\n")), "{out}");
        assert!(out.ends_with(&format!("\nn\n{after}\n")), "{out}");
    }

    #[test]
    fn a_replaced_file_is_seen() {
        let folder = Folder::with(&[("edges.csv", "Who knows whom\nsrc;dst\n1;2\n")]);
        let change = "COPY (SELECT * FROM (VALUES (2, 1), (3, 2)) AS e (dst, src)) TO 'edges.csv'";
        assert_walks(&folder.rows(&["--data", "edges.csv"], &walks_around(change)), 0, 1);
    }

    #[test]
    fn a_new_file_in_a_subfolder_is_seen() {
        for file in ["b.csv", "B.TSV", "b.csv.gz"] {
            let folder = Folder::with(&[("d/edges/a.csv", "src,dst\n1,2\n")]);
            let change =
                format!("COPY (SELECT 2 AS src, 3 AS dst) TO 'd/edges/{file}' STORED AS CSV");
            assert_walks(&folder.rows(&["--data", "d"], &walks_around(&change)), 0, 1);
        }
    }

    #[test]
    fn a_guess_about_a_changed_file_is_reported_once() {
        let lines = "VALUES ('Sales in May'), ('id;n'), ('1;2')";
        let change = format!("COPY ({lines}) TO 't.csv' OPTIONS ('format.has_header' 'false')");
        let (_, _, err) = on_file("id;n\n1;1\n", &[], &format!("{change}; {ALL_ROWS}; {ALL_ROWS}"));
        assert_eq!(err.matches("taken for a title").count(), 1, "{err}");
    }

    #[test]
    fn a_value_that_no_longer_fits_is_an_error() {
        let sql = "COPY (SELECT 'x' AS id) TO 't.csv'; SELECT * FROM t";
        let (succeeded, _, err) = on_file("id\n1\n", &[], sql);
        assert!(!succeeded);
        assert_mentions(&err, &["line 2", "changed"]);
    }

    const IDENTITIES: &str = r#"{"identities": [{"name": "test", "actions": ["Admin", "Read", "Write", "List"],
        "credentials": [{"accessKey": "dummy", "secretKey": "dummy-secret"}]}]}"#;

    /// SeaweedFS on loopback. It makes a bucket when the first object is put there.
    struct Server {
        process: Child,
        /// For each of `PARTS`, the HTTP port and the gRPC port.
        ports: [[u16; 2]; 4],
        home: Folder,
    }

    impl Server {
        const PARTS: [&str; 4] = ["s3", "filer", "master", "volume"];

        /// Gives `None` unless `RELGO_WEED` names the program.
        fn start() -> Option<Self> {
            let program = crate::needed("RELGO_WEED")?;
            let home = Folder::with(&[("s3.json", IDENTITIES)]);
            let log = home.path.path().join("log");
            let free = || TcpListener::bind("127.0.0.1:0").unwrap();
            let ports = Self::PARTS
                .map(|_| [free(), free()])
                .map(|pair| pair.map(|listener| listener.local_addr().unwrap().port()));

            let mut command = Command::new(program);
            command.args(["server", "-s3", "-ip=127.0.0.1", "-dir=.", "-s3.config=s3.json"]);
            command.args(["-master.telemetry=false", "-master.peers=none", "-s3.port.iceberg=0"]);
            command.args([
                "-master.volumeSizeLimitMB=16",
                "-volume.max=32",
                "-volume.minFreeSpace=0",
            ]);
            command.args(["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]);
            for (part, [http, grpc]) in Self::PARTS.into_iter().zip(ports) {
                command.args([format!("-{part}.port={http}"), format!("-{part}.port.grpc={grpc}")]);
            }
            command
                .current_dir(home.path.path())
                .env_clear()
                .stderr(fs::File::create(&log).unwrap());
            let process = command.spawn().expect("RELGO_WEED names a program");

            let mut server = Self { process, ports, home };
            // Only a test that has already failed waits this long.
            for _ in 0..1200 {
                if TcpStream::connect(("127.0.0.1", ports[0][0])).is_ok() {
                    return Some(server);
                }
                if server.process.try_wait().unwrap().is_some() {
                    break;
                }
                std::thread::sleep(Duration::from_millis(100));
            }
            panic!("SeaweedFS did not start: {}", fs::read_to_string(log).unwrap());
        }
    }

    impl Drop for Server {
        fn drop(&mut self) {
            let _ = self.process.kill();
            let _ = self.process.wait();
            // No option moves these into the server's own folder.
            for (part, [_, grpc]) in Self::PARTS.into_iter().zip(self.ports) {
                let _ = fs::remove_file(format!("/tmp/seaweedfs-{part}-grpc-{grpc}.sock"));
            }
        }
    }

    #[test]
    fn s3_is_read_and_stays_fresh() {
        let Some(mut server) = Server::start() else {
            return;
        };
        let [[s3, _], [filer, _], ..] = server.ports;
        server.home.environment = vec![
            ("AWS_ENDPOINT", format!("http://127.0.0.1:{s3}")),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_ACCESS_KEY_ID", "dummy".into()),
            ("AWS_SECRET_ACCESS_KEY", "dummy-secret".into()),
        ];
        let folder = &server.home;
        folder.rows(&[], "COPY (SELECT 1 AS src, 2 AS dst) TO 's3://bucket/d/edges/a.csv'");
        let change = "COPY (SELECT 2 AS src, 3 AS dst) TO 's3://bucket/d/edges/b.csv'";
        assert_walks(&folder.rows(&["--data", "s3://bucket/d"], &walks_around(change)), 0, 1);

        let copy =
            |n: usize| format!("COPY (SELECT {n} AS id) TO 's3://bucket/p/part-{n}.parquet';");
        folder.rows(&[], &(copy(1) + &copy(2)));
        let sum = "SELECT sum(id) AS n FROM part";
        assert_eq!(folder.rows(&["--data", "s3://bucket/p/part-*.parquet"], sum), "n\n3\n");
        for location in ["s3://bucket/p/", "s3://bucket/p/*.parquet"] {
            let sql = format!(
                "CREATE EXTERNAL TABLE part STORED AS PARQUET LOCATION '{location}'; {sum}"
            );
            assert_eq!(folder.rows(&[], &sql), "n\n3\n");
        }

        folder.rows(&["--database", "db"], "CREATE TABLE t AS SELECT 1 AS id; INSERT INTO t VALUES (2); DELETE FROM t WHERE id = 1");
        let store = object_store::http::HttpBuilder::new()
            .with_url(format!("http://127.0.0.1:{filer}/buckets/bucket/delta"))
            .with_client_options(object_store::ClientOptions::new().with_allow_http(true))
            .build()
            .unwrap();
        let table = folder.path.path().join("db/tables/t");
        for file in crate::database::files_in(&table) {
            let (place, bytes) = (
                file.strip_prefix(&table).unwrap().to_str().unwrap().into(),
                fs::read(&file).unwrap(),
            );
            let upload = object_store::ObjectStoreExt::put(&store, &place, bytes.into());
            tokio::runtime::Runtime::new().unwrap().block_on(upload).unwrap();
        }
        let attached = ["--database", "other", "--data", "s3://bucket/delta", "--table", "t"];
        assert_eq!(folder.rows(&attached, ALL_ROWS), "id\n2\n");
        assert_eq!(folder.rows(&attached[..2], ALL_ROWS), "id\n2\n");
        assert!(
            !fs::read_to_string(folder.path.path().join("other/definitions.json"))
                .unwrap()
                .contains("dummy")
        );

        // The filer serves the same objects over plain HTTP.
        for (file, rows) in [("d/edges/a.csv", "src,dst\n1,2\n"), ("p/part-2.parquet", "id\n2\n")] {
            let url = format!("http://127.0.0.1:{filer}/buckets/bucket/{file}");
            assert_eq!(folder.rows(&["--data", &url, "--table", "t"], ALL_ROWS), rows);
        }
    }
}

mod public_data {
    use super::*;

    /// Runs in the shared `data` folder, if there is one.
    fn assert_count(args: &str, graph: &str, expected: usize) {
        let Some(shared) = crate::shared() else {
            return;
        };
        let data = shared.join("data");
        let mut all = vec!["--data-path", data.to_str().unwrap()];
        all.extend(args.split_whitespace());
        let sql = format!(
            "CREATE PROPERTY GRAPH g {graph};
             SELECT count(*) AS n FROM GRAPH_TABLE (g MATCH ()->() COLUMNS (1 AS one))"
        );
        assert_eq!(Folder::with(&[]).rows(&all, &sql), format!("n\n{expected}\n"));
    }

    #[test]
    fn snb_has_pipes_and_repeated_headers() {
        let graph = r#"VERTEX TABLES (person_0_0 AS p KEY (id)) EDGE TABLES (person_knows_person_0_0
            SOURCE KEY ("person.id") REFERENCES p DESTINATION KEY ("person.id_2") REFERENCES p)"#;
        assert_count("--data snb-csv", graph, 825);
        assert_count("--data snb-csv/dynamic --data snb-csv/static", graph, 825);
    }

    #[test]
    fn openflights_has_no_headers() {
        let graph = |key: &str, source: &str, destination: &str| {
            format!(
                "VERTEX TABLES (airports KEY ({key})) EDGE TABLES (routes SOURCE KEY ({source})
                 REFERENCES airports DESTINATION KEY ({destination}) REFERENCES airports)"
            )
        };
        assert_count("--data openflights", &graph("column_1", "column_4", "column_6"), 66_771);
        let named = r"--null \N --data openflights/airports.dat
            --columns id,name,city,country,iata,icao,lat,lon,altitude,utc,dst,tz,type,source
            --data openflights/routes.dat
            --columns airline,airline_id,src,src_id,dst,dst_id,codeshare,stops,equipment";
        assert_count(named, &graph("id", "src_id", "dst_id"), 66_771);
    }

    #[test]
    fn chinook_has_mixed_case_names() {
        let graph = "VERTEX TABLES (Playlist KEY (PlaylistId), Track KEY (TrackId))
            EDGE TABLES (PlaylistTrack SOURCE KEY (PlaylistId) REFERENCES Playlist
                                       DESTINATION KEY (TrackId) REFERENCES Track)";
        assert_count("--data chinook", graph, 8715);
    }
}
