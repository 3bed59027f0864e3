//! A session that remembers how it was set up, so that a failure prints a script for `relgo-cli`.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Float64Type, SchemaRef};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder};
use datafusion::physical_plan::displayable;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use futures::{FutureExt, TryStreamExt};
use relgo_datafusion::{SessionContextExt, SessionStateBuilderExt};

use crate::scaling::Journey;
use crate::settings::Settings;

/// A statement that takes this long has hung. It turns a run that never ends into a failure with a script.
const PATIENCE: Duration = Duration::from_secs(120);

/// How many rows of each side a failure prints.
const ROWS_SHOWN: usize = 15;

/// The cells of one row, as text.
pub type Row = Vec<String>;

#[derive(Debug)]
pub struct Answer {
    pub schema: SchemaRef,
    pub rows: Vec<Row>,
}

pub struct Session {
    pub ctx: SessionContext,
    /// Whether statements go through `SessionContext::sql`, and not through `pgq`.
    through_sql: bool,
    /// Whether queries run on a plan that was kept from a query with other literals.
    through_kept_plans: bool,
    /// How a query's plan gets to where it runs, if it does not run here.
    pub journey: Option<Journey>,
    script: Vec<String>,
    settings: Settings,
}

/// The options of every test session. The partition count is fixed so that plans do not depend on the machine.
pub fn config() -> SessionConfig {
    SessionConfig::new().with_target_partitions(2)
}

/// A builder with DataFusion's defaults and no RelGo.
pub fn builder() -> SessionStateBuilder {
    SessionStateBuilder::new().with_config(config()).with_default_features()
}

impl Session {
    pub fn new() -> Self {
        Self::from_builder(builder().with_relgo())
    }

    pub fn without_relgo() -> Self {
        Self::from_builder(builder()).through_sql()
    }

    pub fn from_builder(builder: SessionStateBuilder) -> Self {
        Self {
            ctx: SessionContext::new_with_state(builder.build()),
            through_sql: false,
            through_kept_plans: false,
            journey: None,
            script: Vec::new(),
            settings: Settings::unchanged(),
        }
    }

    /// Sends later statements through `SessionContext::sql`.
    pub fn through_sql(mut self) -> Self {
        self.through_sql = true;
        self
    }

    /// Sends later queries through `prepare_pgq`, each after two of its shape with other literals.
    pub fn through_kept_plans(mut self) -> Self {
        self.through_kept_plans = true;
        self
    }

    async fn on_kept_plan(&self, sql: &str) -> Result<Answer> {
        let run = async |sql: &str| {
            drain(self.ctx.prepare_pgq(sql).await?.execute(Vec::new()).await?).await
        };
        for (from, to) in [("1", "2"), ("2", "3")] {
            let other = ["= ", "< ", "> ", ": "]
                .iter()
                .fold(sql.replace("= '", &format!("= '{to}")), |text, sign| {
                    text.replace(&format!("{sign}{from}"), &format!("{sign}{to}"))
                });
            let _ = run(&other).await;
        }
        run(sql).await
    }

    /// Adds a comment to the script that a failure prints.
    pub fn note(&mut self, text: &str) {
        self.script.push(format!("-- {text}"));
    }

    /// Changes the settings that `settings` names, and leaves the others.
    pub fn apply(&mut self, settings: &Settings) {
        let state = self.ctx.state_ref();
        let mut state = state.write();
        for (name, value) in settings.iter() {
            let outcome = state.config_mut().options_mut().set(name, value);
            outcome.unwrap_or_else(|error| panic!("cannot set {name} to {value}: {error}"));
            self.settings = self.settings.clone().with(name, value);
        }
    }

    /// Runs a statement that must succeed, and adds it to the script.
    pub async fn run(&mut self, sql: &str) {
        self.answer(sql).await;
        self.script.push(format!("{sql};"));
    }

    pub async fn run_all(&mut self, statements: &[impl AsRef<str>]) {
        for sql in statements {
            self.run(sql.as_ref()).await;
        }
    }

    /// Runs a statement to its last row. A panic or a hang comes back as an internal error.
    pub async fn try_answer(&self, sql: &str) -> Result<Answer> {
        let work = Box::pin(async {
            if self.through_kept_plans && is_query(sql) {
                return Box::pin(self.on_kept_plan(sql)).await;
            }
            let frame = self.data_frame(sql).await?;
            match self.journey {
                Some(journey) if is_query(sql) => Box::pin(journey.run(frame, &self.ctx)).await,
                _ => collect(frame).await,
            }
        });
        match tokio::time::timeout(PATIENCE, AssertUnwindSafe(work).catch_unwind()).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(DataFusionError::Internal("the statement panicked".into())),
            Err(_) => Err(DataFusionError::Internal("the statement hung".into())),
        }
    }

    pub async fn answer(&self, sql: &str) -> Answer {
        match self.try_answer(sql).await {
            Ok(answer) => answer,
            Err(error) => self.fail(sql, &error.to_string()),
        }
    }

    /// The rows in sorted order, each with spaces between its cells.
    pub async fn lines(&self, sql: &str) -> Vec<String> {
        lines(&self.answer(sql).await.rows)
    }

    /// Checks that the statement gives these lines, in any order.
    pub async fn check(&self, sql: &str, expected: &[&str]) {
        let mut expected = expected.to_vec();
        expected.sort_unstable();
        let actual = self.lines(sql).await;
        if actual != expected {
            self.fail(sql, &format!("expected {expected:?}\nbut got {actual:?}"));
        }
    }

    /// Checks that the statement is refused with an error that holds each of `words`.
    pub async fn check_error(&self, sql: &str, words: &[&str]) -> DataFusionError {
        let error = match self.try_answer(sql).await {
            Ok(answer) => self.fail(sql, &format!("no error, but {} rows", answer.rows.len())),
            Err(error) => error,
        };
        let message = error.to_string();
        if is_bug(&error) || !words.iter().all(|word| message.contains(word)) {
            self.fail(sql, &format!("expected a refusal with {words:?}: {message}"));
        }
        error
    }

    /// Checks that two results are the same bag of rows.
    pub fn check_same_rows(&self, sql: &str, actual: &[Row], expected: &[Row]) {
        let (missing, extra) = (subtract(expected, actual), subtract(actual, expected));
        if !missing.is_empty() || !extra.is_empty() {
            let (wanted, got) = (expected.len(), actual.len());
            let (missing, extra) = (sample(&missing), sample(&extra));
            let problem =
                format!("expected {wanted} rows, got {got}\nmissing: {missing}\nextra: {extra}");
            self.fail(sql, &problem);
        }
    }

    /// The physical plan of a query, as text, without the root that all plans with a match have.
    pub async fn plan(&self, sql: &str) -> String {
        let plan = Box::pin(async { self.data_frame(sql).await?.create_physical_plan().await });
        match plan.await {
            Ok(plan) if plan.name() == "CurrentRowsExec" => {
                displayable(plan.children()[0].as_ref()).indent(true).to_string()
            }
            Ok(plan) => displayable(plan.as_ref()).indent(true).to_string(),
            Err(error) => self.fail(sql, &error.to_string()),
        }
    }

    /// Fails the test with a script that shows the problem again.
    pub fn fail(&self, sql: &str, problem: &str) -> ! {
        let script = self.script.join("\n");
        let shown: String = sql.chars().take(10_000).collect();
        let problem: String = problem.chars().take(10_000).collect();
        panic!(
            "{problem}\n\n-- To repeat this in relgo-cli:\n{script}\n{}{shown};\n",
            self.settings
        )
    }

    async fn data_frame(&self, sql: &str) -> Result<DataFrame> {
        if self.through_sql { self.ctx.sql(sql).await } else { self.ctx.pgq(sql).await }
    }
}

/// Whether an error reports a fault in the engine, where a refusal of the input was due.
pub fn is_bug(error: &DataFusionError) -> bool {
    let message = error.to_string();
    message.contains("Internal error") || message.contains("panicked")
}

fn is_query(sql: &str) -> bool {
    ["SELECT", "FROM", "WITH"].iter().any(|word| sql.trim_start().to_uppercase().starts_with(word))
}

pub async fn collect(frame: DataFrame) -> Result<Answer> {
    drain(frame.execute_stream().await?).await
}

pub async fn drain(stream: SendableRecordBatchStream) -> Result<Answer> {
    let schema = stream.schema();
    let batches: Vec<RecordBatch> = stream.try_collect().await?;
    let mut rows = Vec::new();
    for batch in &batches {
        let first = rows.len();
        rows.resize(first + batch.num_rows(), Row::new());
        for column in batch.columns() {
            append_cells(column.as_ref(), &mut rows[first..])?;
        }
    }
    Ok(Answer { schema, rows })
}

fn append_cells(column: &dyn Array, rows: &mut [Row]) -> Result<()> {
    let options = FormatOptions::new().with_null("NULL");
    let formatter = ArrayFormatter::try_new(column, &options)?;
    let floats = column.as_primitive_opt::<Float64Type>();
    for (index, row) in rows.iter_mut().enumerate() {
        row.push(match floats {
            Some(floats) if floats.is_valid(index) => float_cell(floats.value(index)),
            _ => formatter.value(index).try_to_string()?,
        });
    }
    Ok(())
}

/// A float is rounded, because the order of additions changes its last bits. The two zeros are one.
pub fn float_cell(value: f64) -> String {
    format!("{:.4}", value + 0.0)
}

pub fn lines(rows: &[Row]) -> Vec<String> {
    let mut lines: Vec<String> = rows.iter().map(|row| row.join(" ")).collect();
    lines.sort();
    lines
}

/// The rows of `left` that remain when each row of `right` cancels one equal row.
pub fn subtract(left: &[Row], right: &[Row]) -> Vec<Row> {
    let mut counts = std::collections::HashMap::<&Row, usize>::new();
    for row in right {
        *counts.entry(row).or_default() += 1;
    }
    let mut rest = Vec::new();
    for row in left {
        match counts.get_mut(row) {
            Some(count) if *count > 0 => *count -= 1,
            _ => rest.push(row.clone()),
        }
    }
    rest
}

/// The first few rows, for a message.
pub fn sample(rows: &[Row]) -> String {
    let shown: Vec<String> = rows.iter().take(ROWS_SHOWN).map(|row| row.join(" ")).collect();
    format!("{} rows {shown:?}", rows.len())
}
