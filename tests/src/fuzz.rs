//! Feeds valid statements and damaged ones to `pgq`, which may refuse them but must never break.
//!
//! For a long run: `RELGO_FUZZ_SECONDS=1200 cargo test -p relgo-tests fuzz`.

use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use fastrand::Rng;
use futures::{FutureExt, StreamExt};
use relgo_datafusion::{SessionContextExt, SessionStateBuilderExt};

use crate::random::graph::{Graph, Shape};
use crate::random::pattern_generator::{fixed_pattern, path_pattern};
use crate::random::{Choose, number_in, seeds};
use crate::session::{Session, builder};
use crate::settings::Settings;

const STATEMENTS_PER_GRAPH: usize = 25;
const MUTANTS_PER_STATEMENT: usize = 12;

/// A damaged quantifier can ask for endless work. Such a statement is dropped after this time, which is no failure.
const TIME_PER_STATEMENT: Duration = Duration::from_secs(1);
const MEMORY_LIMIT: usize = 256 << 20;

/// What a mutation may insert. No word here can make a statement that names a file or a server.
const VOCABULARY: &str = r#"( ) [ ] { } , . : ; * + ? - -> <- <-> ~ <~ ~> --> | & ! % = < > ' " ` \ $1 $x /* */ é 𝒳
    0 1 2 -1 1.5 1e400 4294967296 99999999999999999999 NULL true '' "" 'x' {0} {2,1} {,} {1,} {id:1} () (n0) -[r1]->
    GRAPH_TABLE MATCH COLUMNS WHERE AS IS NOT AND OR IN COST ALL ANY SHORTEST CHEAPEST WALK TRAIL ACYCLIC SIMPLE PATHS
    DIFFERENT EDGES ONE ROW PER VERTEX STEP LABELED SOURCE DESTINATION OF KEY REFERENCES LABEL DEFAULT PROPERTIES NO
    EXCEPT STATIC EDGE TABLES LATERAL SELECT EXISTS g v0 e0 link n0 n0.* n0.id r1 r1.w p0 count sum previous same
    labels element_id element_number matchnum() count(*) path_length vertices edges property_exists array_agg"#;

/// Valid statements in forms that the pattern generator does not make.
const STATEMENTS: [&str; 14] = [
    "SHOW PROPERTY GRAPHS",
    "SHOW CREATE PROPERTY GRAPH g",
    "DESCRIBE PROPERTY GRAPH g",
    "REFRESH PROPERTY GRAPH g",
    "DROP PROPERTY GRAPH IF EXISTS h",
    "ALTER PROPERTY GRAPH g ADD VERTEX TABLES (v0 AS again STATIC KEY (uid) PROPERTIES ALL COLUMNS EXCEPT (s))",
    "ALTER PROPERTY GRAPH g DROP EDGE TABLES (e0)",
    "FROM GRAPH_TABLE (g MATCH (n0:v0 {x: 1, s: 'ash'})<~[r1:e0]~(n2))",
    "SELECT * FROM graph_table('g MATCH (n0:v0)-[r1]-(n2) COLUMNS (n0.*, labels(n2) AS l)')",
    "SELECT * FROM GRAPH_TABLE (g MATCH p0 = (n0)-[r1]->{0,2}(n2) ONE ROW PER STEP (a, b, c) \
     COLUMNS (matchnum() AS m, element_number(b) AS n, element_id(c) AS i, edges(p0) AS e))",
    "SELECT * FROM GRAPH_TABLE (g MATCH p0 = ANY SHORTEST (n0)-[r1]-+(n2) \
     COLUMNS (vertices(p0) AS v, array_agg(r1.w) AS w, avg(r1.c) AS c, property_exists(n2, extra) AS p))",
    "SELECT uid FROM v0 o WHERE EXISTS (SELECT 1 FROM GRAPH_TABLE (g MATCH (n0 WHERE n0.uid = o.uid)->(n2) \
     WHERE n2.x IN (SELECT w FROM e0) COLUMNS (n2.x)) t)",
    "SELECT * FROM v0 o, LATERAL GRAPH_TABLE (g MATCH (n0)-[r1]->(n2) WHERE n0.uid = o.uid AND NOT same(n0, n2) \
     COLUMNS (r1.w)) t",
    "EXPLAIN WITH t AS (SELECT * FROM GRAPH_TABLE (g MATCH (n0)->(n2) COLUMNS (n0.x))) SELECT * FROM t, t u",
];

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_statement_breaks_the_engine() {
    let Some(seconds) = number_in("RELGO_FUZZ_SECONDS") else {
        for seed in seeds(6) {
            round(seed).await;
        }
        return;
    };
    let start = Instant::now();
    let mut seed = seeds(1).start;
    while start.elapsed().as_secs() < seconds {
        // An abort, as after a stack overflow, would lose what the test harness has captured.
        let _ = writeln!(std::io::stderr(), "RELGO_SEED={seed}");
        round(seed).await;
        seed = seed.wrapping_add(1);
    }
}

async fn round(seed: u64) {
    let rng = &mut Rng::with_seed(seed);
    let graph = Graph::random(rng, Shape { vertices: 4, edges: 4, clean: false });
    let definition = graph.definition.replacen("CREATE", "CREATE OR REPLACE", 1);
    let runtime =
        RuntimeEnvBuilder::new().with_memory_limit(MEMORY_LIMIT, 1.0).build_arc().unwrap();
    let mut session = Session::from_builder(builder().with_runtime_env(runtime).with_relgo());
    session.note(&format!("RELGO_SEED={seed} RELGO_ROUNDS=1"));
    session.run_all(&graph.tables_sql).await;
    session.run(&definition).await;
    let vocabulary: Vec<&str> = VOCABULARY.split_whitespace().collect();

    for _ in 0..STATEMENTS_PER_GRAPH {
        let valid = match rng.u8(..10) {
            0 => definition.clone(),
            1..=3 => rng.pick(&STATEMENTS).to_string(),
            form => {
                let pattern =
                    if form < 7 { fixed_pattern(rng, &graph) } else { path_pattern(rng, &graph) };
                format!("SELECT * FROM {}", pattern.sql(&pattern.columns))
            }
        };
        let settings = Settings::random(rng);
        session.apply(&settings);
        if let Err(error) = attempt(&session, &valid, &definition).await {
            let exhausted = matches!(error.find_root(), DataFusionError::ResourcesExhausted(_));
            let needs_index =
                settings.is_plain_joins() && error.to_string().contains("relgo.graph_index");
            let looks_ahead = error.to_string().contains("which a later path finds");
            if !exhausted && !needs_index && !looks_ahead {
                session.fail(&valid, &format!("a valid statement was refused: {error}"));
            }
        }
        for _ in 0..MUTANTS_PER_STATEMENT {
            let mutant = mutate(rng, &valid, &vocabulary);
            // A refusal is a fine answer to a damaged statement.
            attempt(&session, &mutant, &definition).await.ok();
        }
    }
    let lone_vertices = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (n) COLUMNS (n.uid))";
    session.check(lone_vertices, &[&graph.vertex_count.to_string()]).await;
}

/// Runs a statement as far as its first rows, and fails the test on a panic or an internal error.
async fn attempt(session: &Session, sql: &str, definition: &str) -> Result<()> {
    let work = Box::pin(async {
        let mut stream = session.ctx.pgq(sql).await?.execute_stream().await?;
        stream.next().await.transpose().map(drop)
    });
    let outcome =
        match tokio::time::timeout(TIME_PER_STATEMENT, AssertUnwindSafe(work).catch_unwind()).await
        {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => session.fail(sql, "the statement panicked"),
            Err(_) => Ok(()),
        };
    match &outcome {
        // DataFusion quotes internal errors in some honest refusals of a function's arguments, so only the root counts.
        Err(error)
            if matches!(error.find_root(), DataFusionError::Internal(_))
                || error.to_string().contains("panicked") =>
        {
            session.fail(sql, &error.to_string())
        }
        // The statement may have changed the graph.
        Ok(()) if sql.contains("PROPERTY") => drop(session.answer(definition).await),
        _ => {}
    }
    outcome
}

fn mutate(rng: &mut Rng, sql: &str, vocabulary: &[&str]) -> String {
    let mut tokens = tokens(sql);
    // `SELECT * FROM` is DataFusion's to parse.
    let first = if sql.starts_with("SELECT * FROM") { 3 } else { 0 };
    for _ in 0..rng.pick(&[1, 1, 1, 2, 4]) {
        if tokens.len() <= first {
            break;
        }
        let (at, other) = (rng.usize(first..tokens.len()), rng.usize(first..tokens.len()));
        let end = tokens.len().min(at + rng.usize(1..8));
        match rng.u8(..12) {
            0 | 1 => drop(tokens.remove(at)),
            2 | 3 => tokens.insert(at, format!("{} ", rng.pick(vocabulary))),
            4 | 5 => tokens[at] = format!("{} ", rng.pick(vocabulary)),
            6 => tokens.swap(at, other),
            7 => tokens.truncate(at),
            8 => drop(tokens.drain(at..end)),
            9 => tokens.insert(at, tokens[at..end].concat().repeat(rng.pick(&[1, 2, 60]))),
            // One name in place of another still parses, and so reaches the binder.
            _ => {
                let is_name =
                    |index: &usize| tokens[*index].starts_with(|c: char| c.is_ascii_lowercase());
                let names: Vec<usize> = (first..tokens.len()).filter(is_name).collect();
                if !names.is_empty() {
                    let (from, to) = (rng.pick(&names), rng.pick(&names));
                    tokens[to] = format!("{} ", tokens[from].trim_end());
                }
            }
        }
    }
    tokens.concat()
}

/// Words and single signs, each with the space that follows it.
fn tokens(sql: &str) -> Vec<String> {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut tokens: Vec<String> = Vec::new();
    for c in sql.chars() {
        match tokens.last_mut() {
            Some(last) if c.is_whitespace() || (in_word(c) && last.ends_with(in_word)) => {
                last.push(c)
            }
            _ => tokens.push(c.to_string()),
        }
    }
    tokens
}
