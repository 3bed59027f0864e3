//! A saved index is opened in place of being built, and only if it is right.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::TryStreamExt;
use object_store::ObjectStore;
use object_store::memory::InMemory;
use tempfile::TempDir;

use super::{
    GRAPH, THREE_AHEAD, TRIANGLES, declare_in_memory, declare_parquet, saving_in, write_parquet,
};
use crate::session::Session;
use crate::settings::Settings;

/// Each file of the index, with the time at which it was written. A part that is built is written again.
pub fn files(location: &Path) -> BTreeMap<PathBuf, SystemTime> {
    let entries =
        fs::read_dir(location.join("relgo-index")).into_iter().flatten().map(Result::unwrap);
    entries.map(|entry| (entry.path(), entry.metadata().unwrap().modified().unwrap())).collect()
}

/// Makes every file look an hour old.
fn age(location: &Path) -> BTreeMap<PathBuf, SystemTime> {
    for path in files(location).keys() {
        fs::File::open(path)
            .unwrap()
            .set_modified(SystemTime::now() - Duration::from_secs(3600))
            .unwrap();
    }
    files(location)
}

async fn over_parquet(data: &TempDir, index: &TempDir) -> Session {
    let mut session = saving_in(Session::new(), index.path());
    declare_parquet(&mut session, data.path()).await;
    session
}

async fn saved_triangles() -> (TempDir, TempDir) {
    let (data, index) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    write_parquet(data.path(), 3).await;
    over_parquet(&data, &index).await.check(TRIANGLES, &[THREE_AHEAD]).await;
    (data, index)
}

#[tokio::test]
async fn a_later_session_opens_the_index_and_its_statistics() {
    let (data, index) = saved_triangles().await;
    let before = age(index.path());
    let mut manifests = before.keys().filter(|path| path.extension().unwrap() == "json");
    assert!(
        manifests.any(|path| fs::read_to_string(path).unwrap().contains("statistics of lists"))
    );
    let session = over_parquet(&data, &index).await;
    session.check(TRIANGLES, &[THREE_AHEAD]).await;
    assert_eq!(files(index.path()), before);
    assert_eq!(session.ctx.runtime_env().memory_pool.reserved(), 0);
}

#[tokio::test]
async fn a_damaged_file_is_built_again() {
    let (data, index) = saved_triangles().await;
    let mut random = fastrand::Rng::with_seed(1);
    // The keys of `v` are read only to build other parts, so damage to them goes unseen.
    let is_opened = |path: &PathBuf| {
        let manifest = fs::read_to_string(path.with_extension("json")).unwrap();
        !manifest.contains(r#"[\"id\"] as Int64"#)
    };
    for path in files(index.path()).into_keys().filter(is_opened) {
        let whole = fs::read(&path).unwrap();
        let (cut, mut changed) = (whole[..random.usize(..whole.len())].to_vec(), whole.clone());
        changed[random.usize(..whole.len())] ^= 4;
        for damaged in [Some(cut), Some(changed), None] {
            fs::remove_file(&path).unwrap();
            damaged.inspect(|bytes| fs::write(&path, bytes).unwrap());
            over_parquet(&data, &index).await.check(TRIANGLES, &[THREE_AHEAD]).await;
            assert!(fs::read(&path).unwrap() == whole, "{}", path.display());
        }
    }
}

#[tokio::test]
async fn replaced_versions_go_and_other_files_stay() {
    let (data, index) = saved_triangles().await;
    let first = files(index.path()).len();
    let undirected = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-(b) COLUMNS (a.id))";
    over_parquet(&data, &index).await.check(undirected, &["240"]).await;
    let stem = "0123456789abcdef0123456789abcdef";
    let others = [
        "notes.json",
        "relgo-index/notes.json",
        &format!("{stem}.arrow"),
        &format!("relgo-index/{stem}.txt"),
    ];
    let leftovers = [format!("relgo-index/{stem}.arrow#1"), format!("relgo-index/{stem}.arrow")];
    for name in others.iter().copied().chain(leftovers.iter().map(String::as_str)) {
        fs::write(index.path().join(name), "{}").unwrap();
    }
    age(index.path());

    write_parquet(data.path(), 2).await;
    over_parquet(&data, &index).await.check(TRIANGLES, &["40 vertex number 0 0"]).await;
    assert!(others.iter().all(|name| index.path().join(name).exists()));
    assert_eq!(files(index.path()).len(), first + 2);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn writers_of_different_versions_race() {
    let index = TempDir::new().unwrap();
    let writer = async |reach, expected| {
        for _ in 0..10 {
            let mut session = saving_in(Session::new(), index.path());
            declare_in_memory(&mut session, reach).await;
            session.check(TRIANGLES, &[expected]).await;
        }
    };
    tokio::join!(writer(3, THREE_AHEAD), writer(2, "40 vertex number 0 0"), writer(3, THREE_AHEAD));
}

#[tokio::test]
async fn another_definition_or_other_rows_get_their_own_parts() {
    let index = TempDir::new().unwrap();
    let reached = "SELECT max(id), max(twice) FROM GRAPH_TABLE (g MATCH (a {id: 5})->(b) COLUMNS (b.id, b.twice))";
    let mut session = saving_in(Session::new(), index.path());
    declare_in_memory(&mut session, 17).await;
    let redefine = |factor: u32| {
        GRAPH
            .replace("CREATE", "CREATE OR REPLACE")
            .replace("(id))", &format!("(id) PROPERTIES (id, id * {factor} AS twice))"))
    };
    session.run(&redefine(2)).await;
    session.check(reached, &["22 44"]).await;
    session.run("INSERT INTO e VALUES (5, 30, 0)").await;
    session.check(reached, &["30 60"]).await;

    // The patch was saved too.
    session.journey = Some(super::Journey::PhysicalAlone);
    session.check(reached, &["30 60"]).await;
    session.run(&redefine(3).replace("(src)", "(w)")).await;
    session.check(reached, &["39 117"]).await;
}

#[tokio::test]
async fn an_object_store_holds_an_index() {
    let (data, store) = (TempDir::new().unwrap(), Arc::new(InMemory::new()));
    write_parquet(data.path(), 3).await;
    let mut listings = Vec::new();
    for _ in 0..2 {
        let mut session = Session::new();
        declare_parquet(&mut session, data.path()).await;
        session.run("SET relgo.index_location = 'memory://bucket/Graphs'").await;
        session.check_error(TRIANGLES, &["relgo.index_location", "memory://bucket"]).await;
        session.ctx.register_object_store(&"memory://bucket".parse().unwrap(), store.clone());
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        listings.push(store.list(None).try_collect::<Vec<_>>().await.unwrap());
    }
    assert!(listings[0][0].location.as_ref().starts_with("Graphs/relgo-index/"));
    assert_eq!(listings[0], listings[1]);
}

#[tokio::test]
async fn a_location_that_cannot_be_written_costs_no_answer() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut session = saving_in(Session::new(), file.path());
    declare_in_memory(&mut session, 3).await;
    session.check(TRIANGLES, &[THREE_AHEAD]).await;
}

/// `tests/saved/format-1` was written by the first release. Never write it again: add a folder for a new format.
#[tokio::test]
async fn format_1_still_opens() {
    let (kept, index) = (crate::root().join("tests/saved/format-1"), TempDir::new().unwrap());
    fs::create_dir(index.path().join("relgo-index")).unwrap();
    for path in files(&kept).keys() {
        fs::copy(path, index.path().join("relgo-index").join(path.file_name().unwrap())).unwrap();
    }
    let before = age(index.path());
    let mut session = saving_in(Session::new(), index.path());
    session.apply(&Settings::unchanged().with("datafusion.execution.target_partitions", 1));
    let script = fs::read_to_string(kept.join("tables.sql")).unwrap();
    session.run_all(&script.split_terminator(";\n").collect::<Vec<_>>()).await;
    let triangles = "FROM GRAPH_TABLE (g MATCH (a)-[r:e]->(b)-[:e]->(c), (a)-[:e]-(c) COLUMNS (a.name, b.name AS b, r.w))";
    session.check(triangles, &["ada a name that is not inline 0.5000"]).await;
    session
        .check(
            "FROM GRAPH_TABLE (g MATCH (a {id: 4})-[r:peer]->(b) COLUMNS (b.id, r.team))",
            &["3 7", "4 7"],
        )
        .await;
    assert_eq!(files(index.path()), before);
}

/// `tests/saved/format-2` is a database whose index has layouts and patches. Never write it again.
#[tokio::test(flavor = "multi_thread")]
async fn format_2_still_opens() {
    let folder = TempDir::new().unwrap();
    crate::database::copy(&crate::root().join("tests/saved/format-2"), folder.path());
    let before = age(folder.path());
    // Without their rows, the tables cannot be indexed again.
    let rows = crate::database::files_in(&folder.path().join("tables"));
    rows.iter()
        .filter(|file| file.extension().is_some_and(|kind| kind == "parquet"))
        .for_each(|file| fs::write(file, "").unwrap());
    let session = crate::database::open(folder.path()).await;
    session
        .check(
            "FROM GRAPH_TABLE (g MATCH (a)-[r:e]->(b) COLUMNS (a.name, b.id, r.w))",
            &[
                "ada 2 0.5000",
                "ada 5 NULL",
                "a name that is not inline 5 1.5000",
                "cy 3 2.5000",
                "late 1 4.5000",
            ],
        )
        .await;
    session
        .check("FROM GRAPH_TABLE (g MATCH (a {id: 3})-[:e]-(b) COLUMNS (b.id))", &["1", "5"])
        .await;
    assert!(before.iter().all(|(path, time)| files(folder.path()).get(path) == Some(time)));
}
