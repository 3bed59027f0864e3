//! Workers on loopback, as the library starts them, give the answers of one process.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use relgo_datafusion::{Cluster, ClusterBuilderExt, SessionStateBuilderExt, Worker};
use tempfile::TempDir;

use super::saved::files;
use super::{THREE_AHEAD, TRIANGLES, declare_in_memory, declare_parquet, saving_in, write_parquet};
use crate::conformance::run_folder_in;
use crate::embedding::eventually;
use crate::mixed_queries::compare_with_joins;
use crate::oracle::{judge_fixed_patterns, judge_path_patterns};
use crate::session::{Session, builder};
use crate::settings::Settings;

/// They end with the test's runtime.
async fn start(count: usize, memory: Option<usize>, token: Option<&str>) -> Cluster {
    let mut urls = Vec::new();
    for _ in 0..count {
        let runtime = memory
            .into_iter()
            .fold(RuntimeEnvBuilder::new(), |own, bytes| own.with_memory_limit(bytes, 1.0));
        let ctx = SessionContext::new_with_state(
            builder().with_runtime_env(runtime.build_arc().unwrap()).with_relgo().build(),
        );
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
async fn matches_beside_sql() {
    let (cluster, index) = (start(2, None, None).await, TempDir::new().unwrap());
    compare_with_joins(5, &|seed| seeded(&cluster, &index, seed)).await;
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
        let measured = session.lines(&format!("EXPLAIN ANALYZE {TRIANGLES}")).await.concat();
        assert!(
            measured.contains("bytes_received=") && !measured.contains("bytes_received=0"),
            "{measured}"
        );

        // What is gone from the location is saved again.
        std::fs::remove_dir_all(index.path().join("relgo-index")).unwrap();
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
        assert!(!files(index.path()).is_empty());
        session.run("SET relgo.index_location = ''").await;
        session.check_error(TRIANGLES, &["SET relgo.index_location"]).await;
        session.run("SET relgo.worker_threshold_ms = 20").await;
        assert!(!session.plan(TRIANGLES).await.contains("ClusterExec"));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_index_that_fits_no_worker_runs_as_shuffled_joins() {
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
    let plan = session.plan(&fixed).await;
    assert!(
        plan.contains("ClusterExec") && plan.contains("shuffled joins") && plan.contains("Hash("),
        "{plan}"
    );
    session.check(&fixed, &["998 203"]).await;
    assert!(session.plan(&searched).await.contains("runs here"));
    session.check(&searched, &["1997 203"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn workers_shuffle_among_themselves_with_the_token() {
    let (data, index, secret) = (TempDir::new().unwrap(), TempDir::new().unwrap(), "correct-horse");
    write_parquet(data.path(), 3).await;
    let cluster = start(2, None, Some(secret)).await;
    for refused in [cluster.clone(), cluster.clone().with_token("correct-horsf").unwrap()] {
        let mut session = coordinator(&refused, &index);
        declare_parquet(&mut session, data.path()).await;
        let error = session
            .check_error(TRIANGLES, &["worker http://127.0.0.1:", "token is wrong or missing"])
            .await;
        assert!(!error.to_string().contains("correct-"));
    }
    let cluster = cluster.with_token(secret).unwrap();
    let mut session = coordinator(&cluster, &index);
    declare_parquet(&mut session, data.path()).await;
    for settings in [Settings::usual(), Settings::plain_joins()] {
        session.apply(&settings);
        session.check(TRIANGLES, &[THREE_AHEAD]).await;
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
