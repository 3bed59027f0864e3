//! Folders of Parquet files that DataFusion would misread.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::check_mended;
use crate::session::Session;

async fn write(folder: &Path, file: &str, rows: &str) {
    Session::new().answer(&format!("COPY ({rows}) TO '{}/{file}'", folder.display())).await;
}

fn create(folder: &Path, location: &str) -> String {
    format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}/{location}'", folder.display())
}

/// What the shell prints, on both of its streams.
fn shell(data: &Path, sql: &str) -> String {
    let output = Command::new(crate::cli::binary())
        .arg("--data")
        .arg(data)
        .args(["--format", "csv", "-c", sql])
        .output()
        .unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[tokio::test]
async fn a_required_column_that_another_file_lacks() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "t/day=1/a.parquet", "SELECT 1 AS id, 5 AS x").await;
    write(folder.path(), "t/day=2/b.parquet", "SELECT 2 AS id").await;
    let query = "SELECT id, day FROM t WHERE x IS NULL";
    check_mended(&[create(folder.path(), "t/")], query, &["2 2"]).await;
    assert!(shell(folder.path(), query).starts_with("id,day\n2,2\n"));
}

#[tokio::test]
async fn dictionaries_that_differ_between_files() {
    let folder = TempDir::new().unwrap();
    for (first, key) in [(0, "Int8"), (100, "Int8"), (200, "Int16")] {
        let rows = format!(
            "SELECT arrow_cast('c' || value, 'Dictionary({key}, Utf8)') AS cat FROM range({first}, {first} + 100)"
        );
        write(folder.path(), &format!("t/{first}.parquet"), &rows).await;
    }
    let query = "SELECT count(*) AS n FROM (SELECT DISTINCT cat FROM t ORDER BY cat LIMIT 1000)";
    check_mended(&[create(folder.path(), "t/")], query, &["300"]).await;
    assert!(shell(folder.path(), query).starts_with("n\n300\n"));
}

#[tokio::test]
async fn lakehouse_folders() {
    for (format, log, files) in [
        ("Delta Lake", "_delta_log/00000000000000000000.json", ""),
        ("Delta Lake", "_delta_log/00000000000000000000.json", "day=1/"),
        ("Iceberg", "metadata/v1.metadata.json", "data/"),
    ] {
        let folder = TempDir::new().unwrap();
        let table = folder.path().join("t");
        write(&table, &format!("{files}part.parquet"), "SELECT 1 AS id").await;
        fs::create_dir_all(table.join(log).parent().unwrap()).unwrap();
        fs::write(table.join(log), "{}").unwrap();
        for location in [String::new(), files.to_string(), format!("{files}*.parquet")] {
            Session::new().check_error(&create(&table, &location), &[format]).await;
            assert!(shell(&table.join(&location), "SELECT 1").contains(format), "{location}");
        }
        assert!(shell(folder.path(), "FROM t").contains(format));
        // One file, asked for by its name, is what it is.
        Session::new().run(&create(&table, &format!("{files}part.parquet"))).await;
        Session::without_relgo().run(&create(&table, files)).await;
    }
}
