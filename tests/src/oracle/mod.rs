//! Judges RelGo's answers to random patterns by a brute-force matcher.

mod evaluate;
mod forms;
mod implied_vertices;
mod matcher;

use fastrand::Rng;

use crate::random::graph::{Graph, Shape};
use crate::random::measured_path_generator::measured_path_pattern;
use crate::random::nested_generator::nested_pattern;
use crate::random::optional_generator::optional_pattern;
use crate::random::pattern::Pattern;
use crate::random::pattern_generator::{fixed_pattern, path_pattern};
use crate::random::varied_path_generator::varied_path_pattern;
use crate::random::{Choose, seeds, session_for};
use crate::session::{Row, Session, is_bug, sample, subtract};
use crate::settings::Settings;
use forms::{FORMS, Query};
use matcher::Ties;

const PATTERNS_PER_GRAPH: usize = 6;
const FORMS_PER_PATTERN: usize = 3;

/// How many patterns a round may draw to find those that the matcher can finish.
const DRAWS_PER_GRAPH: usize = 200;

/// Small batches make an unoptimized build crawl through results larger than this.
const ROWS_FOR_SMALL_BATCHES: usize = 300;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn fixed_patterns() {
    judge_fixed_patterns(45, &session_for).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn path_patterns() {
    judge_path_patterns(45, &session_for).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nested_patterns() {
    judge_nested_patterns(30, &session_for).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn optional_patterns() {
    judge_optional_patterns(30, &session_for).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn varied_path_patterns() {
    judge_varied_path_patterns(30, &session_for).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn measured_path_patterns() {
    judge_measured_path_patterns(30, &session_for).await;
}

pub async fn judge_measured_path_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(4, 5), (7, 7), (12, 10)], measured_path_pattern, session_for).await;
}

pub async fn judge_fixed_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(4, 8), (6, 14), (6, 14), (14, 50)], fixed_pattern, session_for).await;
}

pub async fn judge_path_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(3, 4), (5, 7), (5, 7), (9, 12)], path_pattern, session_for).await;
}

pub async fn judge_nested_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(3, 4), (5, 7), (5, 7), (8, 10)], nested_pattern, session_for).await;
}

pub async fn judge_optional_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(3, 4), (5, 7), (5, 7), (8, 10)], optional_pattern, session_for).await;
}

pub async fn judge_varied_path_patterns(rounds: u64, session_for: &dyn Fn(u64) -> Session) {
    judge(rounds, &[(3, 4), (5, 7), (5, 7), (9, 12)], varied_path_pattern, session_for).await;
}

/// Each shape is the most rows of a vertex table and of an edge table.
async fn judge(
    rounds: u64,
    shapes: &[(usize, usize)],
    draw: fn(&mut Rng, &Graph) -> Pattern,
    session_for: &dyn Fn(u64) -> Session,
) {
    let mut patterns_with_matches = 0;
    for seed in seeds(rounds) {
        let rng = &mut Rng::with_seed(seed);
        let (vertices, edges) = rng.pick(shapes);
        let clean = rng.percent(25);
        let graph = Graph::random(rng, Shape { vertices, edges, clean });
        let mut session = session_for(seed);
        session.run_all(&graph.tables_sql).await;
        session.run(&graph.definition).await;

        let mut judged = 0;
        for _ in 0..DRAWS_PER_GRAPH {
            let pattern = draw(rng, &graph);
            let Some(rows) = matcher::rows(&graph, &pattern, &pattern.columns, Ties::Break) else {
                continue;
            };
            // Most random patterns match nothing, which tests little.
            if rows.is_empty() && rng.percent(93) {
                continue;
            }
            patterns_with_matches += usize::from(!rows.is_empty());
            let mut queries = Vec::new();
            for form in rng.choose_multiple(FORMS, FORMS_PER_PATTERN) {
                queries.push(forms::query(rng, form, &graph, &pattern, &rows));
            }
            queries.extend(forms::with_witnesses(&graph, &pattern, &rows));
            for query in &queries {
                let mut settings = Settings::random(rng);
                if rows.len() > ROWS_FOR_SMALL_BATCHES {
                    settings =
                        settings.with("datafusion.execution.batch_size", rng.pick(&[50, 8192]));
                }
                session.apply(&settings);
                check(&session, query, settings.is_plain_joins() && pattern.has_path_search())
                    .await;
            }
            judged += 1;
            if judged == PATTERNS_PER_GRAPH {
                break;
            }
        }
    }
    assert!(patterns_with_matches > 0, "no pattern had a match");
}

async fn check(session: &Session, query: &Query, may_refuse: bool) {
    let sql = &query.sql;
    let rows = match session.try_answer(sql).await {
        Ok(answer) => answer.rows,
        Err(error)
            if may_refuse && !is_bug(&error) && error.to_string().contains("relgo.graph_index") =>
        {
            return;
        }
        Err(error) if error.to_string().contains("cannot be exported as Substrait") => return,
        Err(error) => session.fail(sql, &error.to_string()),
    };
    let mut settled: Vec<Row> = rows.clone();
    if let Some(choice) = &query.choice {
        settled.iter_mut().for_each(|row| row.truncate(choice.settled_columns));
        let strangers = subtract(&rows, &choice.candidates);
        if !strangers.is_empty() {
            session.fail(sql, &format!("these rows are not matches: {}", sample(&strangers)));
        }
    }
    session.check_same_rows(sql, &settled, &query.expected);
    if query.ordered && settled != query.expected {
        session.fail(sql, &format!("wrong order: {}", sample(&rows)));
    }
}
