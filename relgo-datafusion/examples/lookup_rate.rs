//! Measures a prepared one-hop look-up against the same join in plain DataFusion.
//!
//! Run it with `cargo run --release --example lookup_rate`.

use std::time::{Duration, Instant};

use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::common::collect;
use datafusion::prelude::SessionContext;
use relgo_datafusion::PreparedQuery;
use relgo_datafusion::prelude::*;

const PEOPLE: u64 = 100_000;
const FRIENDS_EACH: u64 = 10;
const TIME: Duration = Duration::from_secs(3);

const GRAPH: &str = "CREATE PROPERTY GRAPH friends VERTEX TABLES (person KEY (id))
    EDGE TABLES (knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person)";
const AS_PATTERN: &str = "SELECT * FROM GRAPH_TABLE (friends
    MATCH (a WHERE a.id = $1)-[IS knows]->(b) COLUMNS (b.name))";
const AS_JOIN: &str = "PREPARE look_up(BIGINT) AS SELECT b.name FROM person a
    JOIN knows ON src = a.id JOIN person b ON dst = b.id WHERE a.id = $1";

async fn load(ctx: &SessionContext) -> Result<()> {
    let edges = PEOPLE * FRIENDS_EACH;
    ctx.sql(&format!(
        "CREATE TABLE person AS SELECT value AS id, concat('P', value) AS name FROM range({PEOPLE})"
    ))
    .await?;
    ctx.sql(&format!(
        "CREATE TABLE knows AS SELECT value % {PEOPLE} AS src, value * 7919 / 13 % {PEOPLE} AS dst
         FROM range({edges})"
    ))
    .await?;
    Ok(())
}

/// A prepared look-up.
#[derive(Clone)]
enum LookUp {
    Join(SessionContext),
    Pattern(PreparedQuery),
}

impl LookUp {
    async fn run(&self, number: u64) -> Result<()> {
        let id = (number * 7919 % PEOPLE) as i64;
        let batches = match self {
            Self::Join(ctx) => ctx.sql(&format!("EXECUTE look_up({id})")).await?.collect().await?,
            Self::Pattern(query) => collect(query.execute(vec![id.into()]).await?).await?,
        };
        assert_eq!(batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>(), FRIENDS_EACH);
        Ok(())
    }

    /// Look-ups a second, each of another person, after one to warm up.
    async fn rate(self) -> Result<f64> {
        self.run(0).await?;
        let (start, mut done) = (Instant::now(), 0);
        while start.elapsed() < TIME {
            done += 1;
            self.run(done).await?;
        }
        Ok(done as f64 / start.elapsed().as_secs_f64())
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let plain = SessionContext::new();
    load(&plain).await?;
    plain.sql(AS_JOIN).await?;

    let state = SessionStateBuilder::new().with_default_features().with_relgo().build();
    let relgo = SessionContext::new_with_state(state);
    load(&relgo).await?;
    relgo.pgq(GRAPH).await?;
    let pattern = LookUp::Pattern(relgo.prepare_pgq(AS_PATTERN).await?);

    let (theirs, ours) = (LookUp::Join(plain).rate().await?, pattern.clone().rate().await?);
    println!("DataFusion {theirs:.0}/s, RelGo {ours:.0}/s: {:.1}x", ours / theirs);
    let mut together = 0.0;
    for task in [pattern.clone(), pattern].map(|look_up| tokio::spawn(look_up.rate())) {
        together += task.await.expect("no look-up panics")?;
    }
    println!("Two threads {together:.0}/s: {:.2}x one", together / ours);
    Ok(())
}
