//! A plan that is encoded in one session gives the same rows in another.

use datafusion::physical_plan::execute_stream;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use relgo_datafusion::{GraphCodec, SessionContextExt};
use tempfile::TempDir;

use super::{
    Journey, THREE_AHEAD, TRIANGLES, declare_in_memory, declare_parquet, saving_in, write_parquet,
};
use crate::mixed_queries::compare_with_joins;
use crate::oracle::{
    judge_fixed_patterns, judge_measured_path_patterns, judge_nested_patterns,
    judge_optional_patterns, judge_path_patterns, judge_varied_path_patterns,
};
use crate::random::session_for;
use crate::session::{Session, drain, lines};

/// Rounds take turns at the journeys. Half of them save the index, which each receiver then opens.
fn travelling(folder: &TempDir, journeys: &'static [Journey]) -> impl Fn(u64) -> Session {
    move |seed| {
        let (mut session, turn) = (session_for(seed), seed as usize);
        let journey = journeys[turn % journeys.len()];
        session.journey = Some(journey);
        session.note(&format!("Its journey is {journey:?}"));
        let saves = match journey {
            Journey::Physical => false,
            Journey::PhysicalAlone => true,
            _ => (turn / journeys.len()).is_multiple_of(2),
        };
        if saves { saving_in(session, folder.path()) } else { session }
    }
}

const ALL: &[Journey] =
    &[Journey::Bound, Journey::Optimized, Journey::Physical, Journey::PhysicalAlone];

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn fixed_patterns() {
    judge_fixed_patterns(8, &travelling(&TempDir::new().unwrap(), ALL)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn path_patterns() {
    judge_path_patterns(8, &travelling(&TempDir::new().unwrap(), ALL)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nested_patterns() {
    judge_nested_patterns(8, &travelling(&TempDir::new().unwrap(), ALL)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn optional_patterns() {
    judge_optional_patterns(8, &travelling(&TempDir::new().unwrap(), ALL)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn varied_path_patterns() {
    judge_measured_path_patterns(5, &travelling(&TempDir::new().unwrap(), ALL)).await;
    judge_varied_path_patterns(8, &travelling(&TempDir::new().unwrap(), ALL)).await;
}

/// DataFusion has no message for `EXISTS` or `IN` before they are optimized away.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn matches_beside_sql() {
    compare_with_joins(6, &travelling(&TempDir::new().unwrap(), &ALL[1..])).await;
}

#[tokio::test]
async fn subqueries_and_outer_rows_inside_a_search() {
    let mut session = Session::new();
    declare_in_memory(&mut session, 1).await;
    for &journey in &ALL[1..3] {
        session.journey = Some(journey);
        let listed = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 0)
          (()-[r WHERE r.dst IN (SELECT id FROM v WHERE id < 4) AND EXISTS (SELECT 1 FROM e)]->())+ (b) COLUMNS (b.id))";
        session.check(&listed.replace("MATCH", "MATCH TRAIL"), &["3"]).await;
        let correlated = "SELECT v.id, count(*) FROM v, LATERAL GRAPH_TABLE (g
          MATCH TRAIL (a WHERE a.id = 0)-[r WHERE r.src < v.id]->+(b) COLUMNS (b.id)) m WHERE v.id < 3 GROUP BY v.id";
        session.check(correlated, &["1 1", "2 2"]).await;
    }
}

#[tokio::test]
async fn the_receiver_groups_only_if_the_sender_would() {
    let mut session = Session::new();
    declare_in_memory(&mut session, 3).await;
    let degrees =
        "SELECT id, count(*) FROM GRAPH_TABLE (g MATCH (a)-[r]->(b WHERE r.src + b.id >= 0)
      COLUMNS (a.id)) GROUP BY id";
    let expected = session.lines(degrees).await;
    let expected: Vec<_> = expected.iter().map(String::as_str).collect();
    session.journey = Some(Journey::Physical);
    for is_on in [true, false] {
        session.run(&format!("SET relgo.group_on_ids = {is_on}")).await;
        session.check(degrees, &expected).await;
    }
}

async fn encoded(session: &Session) -> Vec<u8> {
    let plan = session.ctx.pgq(TRIANGLES).await.unwrap().create_physical_plan().await.unwrap();
    physical_plan_to_bytes_with_extension_codec(plan, &GraphCodec::new(&session.ctx))
        .unwrap()
        .into()
}

async fn run(bytes: &[u8], receiver: &Session) -> Result<Vec<String>, String> {
    let (context, codec) = (receiver.ctx.task_ctx(), GraphCodec::new(&receiver.ctx));
    let rows = async {
        drain(execute_stream(
            physical_plan_from_bytes_with_extension_codec(bytes, &context, &codec)?,
            context,
        )?)
        .await
    };
    rows.await.map(|answer| lines(&answer.rows)).map_err(|error| error.to_string())
}

#[tokio::test]
async fn a_snapshot_that_cannot_be_opened_is_an_error() {
    let (data, index) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    write_parquet(data.path(), 3).await;
    let (mut unsaved, mut saved) = (Session::new(), saving_in(Session::new(), index.path()));
    declare_parquet(&mut unsaved, data.path()).await;
    declare_parquet(&mut saved, data.path()).await;
    let (needs_tables, needs_index) = (encoded(&unsaved).await, encoded(&saved).await);
    let refused = |outcome: Result<_, String>, why: &str| {
        let message = outcome.expect_err(why);
        assert!(
            message.contains("snapshot of graph \"g\" that cannot be opened")
                && message.contains(why),
            "{message}"
        );
    };
    assert_eq!(run(&needs_tables, &saved).await.unwrap(), [THREE_AHEAD]);
    assert_eq!(run(&needs_index, &Session::new()).await.unwrap(), [THREE_AHEAD]);
    refused(run(&needs_tables, &Session::new()).await, "needs the table");

    write_parquet(data.path(), 4).await;
    refused(run(&needs_tables, &unsaved).await, "is not as the sender had it");
    saved.answer(TRIANGLES).await;
    refused(run(&needs_index, &Session::new()).await, "is stale");
    std::fs::remove_dir_all(index.path().join("relgo-index")).unwrap();
    refused(run(&needs_index, &Session::new()).await, "is missing");
    assert!(
        run(&needs_index, &Session::without_relgo()).await.unwrap_err().contains("has no RelGo")
    );
}

#[tokio::test]
async fn a_damaged_match_is_refused() {
    let mut session = Session::new();
    declare_in_memory(&mut session, 3).await;
    let bytes = encoded(&session).await;
    let start = bytes.windows(19).position(|name| name == b"datafusion.public.v").unwrap();
    for place in start..start + 200 {
        let mut damaged = bytes.clone();
        damaged[place] ^= 1;
        assert!(run(&damaged, &session).await.unwrap_err().contains("damaged"));
    }
}
