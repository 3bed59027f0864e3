//! Workers on loopback, as the library starts them, give the answers of one process.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use relgo_datafusion::{
    Cluster, ClusterBuilderExt, SessionContextExt, SessionStateBuilderExt, Worker,
};
use tempfile::TempDir;

use super::saved::files;
use super::{GRAPH, THREE_AHEAD, TRIANGLES, declare_in_memory, declare_parquet, saving_in, tables};
use crate::conformance::run_folder_in;
use crate::embedding::eventually;
use crate::mixed_queries::compare_with_joins;
use crate::oracle::{
    judge_fixed_patterns, judge_measured_path_patterns, judge_nested_patterns,
    judge_optional_patterns, judge_path_patterns, judge_varied_path_patterns,
};
use crate::session::{Session, builder};
use crate::settings::Settings;

/// Gives `ctx` the object store at `memory://bucket`, which all sessions share.
fn reach_bucket(ctx: &SessionContext) {
    static BUCKET: std::sync::LazyLock<std::sync::Arc<object_store::memory::InMemory>> =
        std::sync::LazyLock::new(Default::default);
    ctx.register_object_store(&"memory://bucket".parse().unwrap(), BUCKET.clone());
}

/// They end with the test's runtime.
async fn start(count: usize, memory: Option<usize>, token: Option<&str>) -> Cluster {
    let mut urls = Vec::new();
    for _ in 0..count {
        let runtime = memory
            .into_iter()
            .fold(RuntimeEnvBuilder::new(), |builder, bytes| builder.with_memory_limit(bytes, 1.0));
        let ctx = SessionContext::new_with_state(
            builder().with_runtime_env(runtime.build_arc().unwrap()).with_relgo().build(),
        );
        reach_bucket(&ctx);
        let worker = Worker::bind("127.0.0.1:0", token).await.unwrap();
        urls.push(worker.address().to_string());
        tokio::spawn(async move { worker.serve(&ctx).await });
    }
    Cluster::new(urls).unwrap()
}

/// A session that sends every match away.
fn coordinator(cluster: &Cluster, index: &TempDir) -> Session {
    let mut session =
        Session::from_builder(builder().with_relgo().with_relgo_cluster(cluster.clone()));
    session.apply(&Settings::unchanged().with("relgo.worker_threshold_ms", 0));
    saving_in(session, index.path())
}

async fn assert_runs_on_workers(session: &Session, query: &str) {
    let measured = session.lines(&format!("EXPLAIN ANALYZE {query}")).await.concat();
    assert!(
        measured.contains("bytes_received=") && !measured.contains("bytes_received=0"),
        "{measured}"
    );
}

/// Writes the rows of `e` as two files in a folder, so that its scan can be divided.
async fn write_halves(folder: &Path, extension: &str, options: &str, w: &str) {
    for half in 0..2 {
        let rows = format!(
            "SELECT src, dst, {w} AS w FROM ({}) WHERE src % 2 = {half} ORDER BY 1, 2",
            tables(3)[1].1
        );
        Session::new()
            .answer(&format!(
                "COPY ({rows}) TO '{}/e/{half}.{extension}' {options}",
                folder.display()
            ))
            .await;
    }
}

async fn declare_halves(session: &mut Session, folder: &Path, format: &str) {
    let (v, folder) = (&tables(3)[0].1, folder.display());
    session.run(&format!("CREATE TABLE v AS {v}")).await;
    let columns = "(src BIGINT, dst BIGINT, w BIGINT)";
    session
        .run(&format!(
            "CREATE EXTERNAL TABLE e {columns} LOCATION '{folder}/e/' STORED AS {format}"
        ))
        .await;
    session.run(GRAPH).await;
}

fn seeded(cluster: &Cluster, index: &TempDir, seed: u64) -> Session {
    let mut session = coordinator(cluster, index);
    session.note(&format!("RELGO_SEED={seed} RELGO_ROUNDS=1"));
    session
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_patterns() {
    let (cluster, index) = (start(3, None, None).await, TempDir::new().unwrap());
    judge_fixed_patterns(5, &|seed| seeded(&cluster, &index, seed)).await;
    judge_path_patterns(5, &|seed| seeded(&cluster, &index, seed)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_nested_optional_and_varied_patterns() {
    let (cluster, index) = (start(3, None, None).await, TempDir::new().unwrap());
    judge_nested_patterns(3, &|seed| seeded(&cluster, &index, seed)).await;
    judge_optional_patterns(3, &|seed| seeded(&cluster, &index, seed)).await;
    judge_measured_path_patterns(4, &|seed| seeded(&cluster, &index, seed)).await;
    judge_varied_path_patterns(3, &|seed| seeded(&cluster, &index, seed)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn matches_beside_sql() {
    let (cluster, index) = (start(2, None, None).await, TempDir::new().unwrap());
    compare_with_joins(5, &|seed| seeded(&cluster, &index, seed)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rows_are_dealt_out_after_they_have_come_back() {
    let (cluster, index) = (start(2, None, None).await, TempDir::new().unwrap());
    let mut session = coordinator(&cluster, &index);
    declare_in_memory(&mut session, 3).await;
    let settings = Settings::unchanged().with("datafusion.execution.target_partitions", 5);
    let settings = settings.with("datafusion.execution.batch_size", 3);
    session.apply(&settings.with("relgo.short_queries", false));
    let sql = "SELECT count(*) FROM (VALUES (0), (1)) t (least)
      JOIN GRAPH_TABLE (g MATCH ()-[r]->() COLUMNS (r.w)) ON w > least";
    let plan = session.plan(sql).await;
    assert!(plan.split_once("ClusterExec").expect(&plan).0.contains("RoundRobin"), "{plan}");
    session.check(sql, &["120"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_whole_language() {
    let (cluster, index) = (start(2, None, None).await, TempDir::new().unwrap());
    let folder = crate::root().join("tests/slt");
    run_folder_in(&folder, &[Settings::unchanged()], &|| coordinator(&cluster, &index)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn long_matches_go_with_their_partial_aggregates_and_short_ones_stay() {
    for workers in [1, 2] {
        let (cluster, index) = (start(workers, None, None).await, TempDir::new().unwrap());
        let mut session = coordinator(&cluster, &index);
        declare_in_memory(&mut session, 3).await;
        let plan = session.plan(TRIANGLES).await;
        let (_, sent) = plan.split_once("ClusterExec").expect(&plan);
        assert!(sent.contains("mode=Partial") && sent.contains("divided_by="), "{plan}");
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        assert_runs_on_workers(&session, TRIANGLES).await;

        // What is gone from the location is saved again.
        fs::remove_dir_all(index.path().join("relgo-index")).unwrap();
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        assert!(!files(index.path()).is_empty());
        session.run("SET relgo.index_location = ''").await;
        session.check_error(TRIANGLES, &["SET relgo.index_location"]).await;
        session.run("SET relgo.worker_threshold_ms = 20").await;
        assert!(!session.plan(TRIANGLES).await.contains("ClusterExec"));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_index_that_fits_no_worker_is_mapped_or_runs_as_shuffled_joins() {
    let (data, index) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (plain, folder) = (Session::new(), data.path().display());
    let names = "SELECT value AS id, repeat('x', 200) || value AS name FROM range(200000)";
    plain.answer(&format!("COPY ({names}) TO '{folder}/v.parquet'")).await;
    plain
        .answer(&format!(
            "COPY (SELECT value AS src, value + 1 AS dst FROM range(999)) TO '{folder}/e.parquet'"
        ))
        .await;
    let mut session = coordinator(&start(2, Some(50 << 20), None).await, &index);
    declare_parquet(&mut session, data.path()).await;
    let query = |path: &str| {
        format!(
            "SELECT count(*), max(n) FROM GRAPH_TABLE (g MATCH {path} COLUMNS (length(c.name) AS n))"
        )
    };
    let (fixed, searched) =
        (query("(a)->(b)->(c)"), query("ANY SHORTEST (a WHERE a.id < 2)->+(c)"));
    assert!(!session.plan(&fixed).await.contains("shuffled joins"));
    session.check(&fixed, &["998 203"]).await;
    assert_runs_on_workers(&session, &fixed).await;

    reach_bucket(&session.ctx);
    session
        .run_all(&["SET relgo.index_location = 'memory://bucket'", "SET relgo.index_cache_mb = 0"])
        .await;
    session.run(&format!("SET relgo.index_cache = '{}'", index.path().display())).await;
    let plan = session.plan(&fixed).await;
    assert!(
        plan.contains("ClusterExec") && plan.contains("shuffled joins") && plan.contains("Hash("),
        "{plan}"
    );
    session.check(&fixed, &["998 203"]).await;
    assert_runs_on_workers(&session, &fixed).await;
    assert!(session.plan(&searched).await.contains("runs here"));
    session.check(&searched, &["1997 203"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn workers_shuffle_among_themselves_with_the_token() {
    let (data, index, secret) = (TempDir::new().unwrap(), TempDir::new().unwrap(), "correct-horse");
    write_halves(data.path(), "parquet", "", "w").await;
    let cluster = start(2, None, Some(secret)).await;
    for refused in [cluster.clone(), cluster.clone().with_token("correct-horsf").unwrap()] {
        let mut session = coordinator(&refused, &index);
        declare_halves(&mut session, data.path(), "PARQUET").await;
        let error = session
            .check_error(TRIANGLES, &["worker http://127.0.0.1:", "token is wrong or missing"])
            .await;
        assert!(!error.to_string().contains("correct-"));
    }
    let cluster = cluster.with_token(secret).unwrap();
    let mut session = coordinator(&cluster, &index);
    declare_halves(&mut session, data.path(), "PARQUET").await;
    for settings in [Settings::usual(), Settings::plain_joins()] {
        session.apply(&settings);
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        assert_runs_on_workers(&session, TRIANGLES).await;
        let shown =
            format!("{cluster:?} {:?} {}", session.ctx.state(), session.plan(TRIANGLES).await);
        assert!(shown.contains("ClusterExec") && !shown.contains(secret));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn dropping_a_query_stops_the_workers() {
    let (runtime, index) = (RuntimeEnvBuilder::new().build_arc().unwrap(), TempDir::new().unwrap());
    let ctx = SessionContext::new_with_state(
        builder().with_runtime_env(runtime.clone()).with_relgo().build(),
    );
    let worker = Worker::bind("127.0.0.1:0", None).await.unwrap();
    let mut session = coordinator(&Cluster::new([worker.address().to_string()]).unwrap(), &index);
    tokio::spawn(async move { worker.serve(&ctx).await });
    declare_in_memory(&mut session, 3).await;
    let walks = |most: u32| {
        format!(
            "SELECT count(*) FROM GRAPH_TABLE (g MATCH TRAIL (a)-{{1,{most}}}(b) COLUMNS (a.id))"
        )
    };
    session.check(&walks(1), &["240"]).await;
    let (reserved, endless) = (|| runtime.memory_pool.reserved(), walks(60));
    let only_the_index = files(index.path())
        .keys()
        .map(|path| path.metadata().unwrap().len() as usize)
        .sum::<usize>();
    eventually("the worker is idle", || reserved() <= only_the_index).await;
    tokio::select! {
        outcome = session.try_answer(&endless) => panic!("it ended: {outcome:?}"),
        () = eventually("the worker is busy", || reserved() > only_the_index) => {}
    }
    eventually("the worker has stopped", || reserved() <= only_the_index).await;
}

#[tokio::test]
async fn bad_addresses_and_tokens_are_refused() {
    let refusal = Worker::bind("0.0.0.0:0", None).await.unwrap_err().to_string();
    assert!(refusal.contains("not a loopback address") && refusal.contains("token"), "{refusal}");
    assert!(Worker::bind("127.0.0.1:0", Some("")).await.unwrap_err().to_string().contains("token"));
    for url in [
        "",
        "https://127.0.0.1:1",
        "http://127.0.0.1:1/path",
        "http://me:secret@127.0.0.1:1",
        "127.0.0.1:port",
    ] {
        let refusal = Cluster::new([url]).unwrap_err().to_string();
        assert!(refusal.contains("URL") && !refusal.contains("secret"), "{refusal}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn workers_keep_no_footer_of_a_replaced_file() {
    let (data, index, cluster) =
        (TempDir::new().unwrap(), TempDir::new().unwrap(), start(1, None, None).await);
    let heavy =
        "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-[r WHERE r.w > 5]->(b)->(c) COLUMNS (r.w))";
    for (w, expected) in [("1", "0"), ("9", "360")] {
        write_halves(data.path(), "parquet", "OPTIONS ('format.compression' 'uncompressed')", w)
            .await;
        for file in fs::read_dir(data.path().join("e")).unwrap() {
            fs::File::open(file.unwrap().path())
                .unwrap()
                .set_modified(SystemTime::UNIX_EPOCH)
                .unwrap();
        }
        let mut session = coordinator(&cluster, &index);
        session.apply(&Settings::plain_joins());
        declare_halves(&mut session, data.path(), "PARQUET").await;
        session.check(heavy, &[expected]).await;
        assert!(session.plan(heavy).await.contains("ClusterExec"));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn joins_stay_here_if_their_tables_are_tiny_or_would_be_misread() {
    let (data, index, cluster) =
        (TempDir::new().unwrap(), TempDir::new().unwrap(), start(2, None, None).await);
    let gzip = "OPTIONS ('format.compression' 'gzip')";
    write_halves(data.path(), "csv.gz", &format!("STORED AS CSV {gzip}"), "w").await;
    let [mut compressed, mut tiny] = [(); 2].map(|()| coordinator(&cluster, &index));
    declare_halves(&mut compressed, data.path(), &format!("CSV {gzip}")).await;
    super::write_parquet(data.path(), 3).await;
    declare_parquet(&mut tiny, data.path()).await;
    for mut session in [compressed, tiny] {
        session.apply(&Settings::plain_joins());
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        assert!(!session.plan(TRIANGLES).await.contains("ClusterExec"));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn parts_that_go_before_the_workers_open_them_are_saved_again() {
    let index = TempDir::new().unwrap();
    for damage in [(|path| fs::remove_file(path)) as fn(&Path) -> _, |path| fs::write(path, "cut")]
    {
        let mut session = coordinator(&start(2, None, None).await, &index);
        declare_in_memory(&mut session, 3).await;
        let plan = session.ctx.pgq(TRIANGLES).await.unwrap().create_physical_plan().await.unwrap();
        for path in files(index.path()).keys().filter(|path| path.extension().unwrap() == "arrow") {
            // A file that this process has mapped must keep its contents.
            fs::rename(path, path.with_extension("old")).unwrap();
            fs::copy(path.with_extension("old"), path).unwrap();
            damage(path).unwrap();
        }
        let batches = collect(plan, session.ctx.task_ctx()).await.unwrap();
        assert_eq!(array_value_to_string(batches[0].column(0), 0).unwrap(), "120");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_deep_condition_reaches_the_workers() {
    let (cluster, index) = (start(2, None, None).await, TempDir::new().unwrap());
    let (mut session, mut alone) = (coordinator(&cluster, &index), Session::new());
    declare_in_memory(&mut session, 3).await;
    declare_in_memory(&mut alone, 3).await;
    let deep = |value: &str| format!("{value}{}", " + 2 - 1".repeat(60));
    let pattern =
        format!("GRAPH_TABLE (g MATCH (a)->(b) WHERE {} > b.id COLUMNS (a.id))", deep("a.id"));
    for query in [
        format!("SELECT count(*) FROM {pattern}"),
        format!("SELECT sum({}) FROM {pattern}", deep("id")),
    ] {
        assert_eq!(session.lines(&query).await, alone.lines(&query).await);
        assert_runs_on_workers(&session, &query).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_new_worker_that_finds_the_index_damaged_gets_it_saved_again() {
    let serve = async || {
        let worker = Worker::bind("127.0.0.1:0", None).await.unwrap();
        let address = worker.address().to_string();
        tokio::spawn(async move { worker.serve(&Session::new().ctx).await });
        address
    };
    let (old, index) = (serve().await, TempDir::new().unwrap());
    let mut first = coordinator(&Cluster::new([&old]).unwrap(), &index);
    declare_in_memory(&mut first, 3).await;
    let expected = first.lines(TRIANGLES).await;
    let mut second = coordinator(&Cluster::new([old, serve().await]).unwrap(), &index);
    declare_in_memory(&mut second, 3).await;
    // The coordinator opens the files while they are whole.
    second.answer(&format!("EXPLAIN {TRIANGLES}")).await;
    for entry in fs::read_dir(index.path().join("relgo-index")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "arrow") {
            let mut bytes = fs::read(&path).unwrap();
            bytes[20] ^= 1;
            fs::remove_file(&path).unwrap();
            fs::write(&path, bytes).unwrap();
        }
    }
    assert_eq!(second.lines(TRIANGLES).await, expected);
}
