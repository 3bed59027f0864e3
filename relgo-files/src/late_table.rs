//! A table that is opened when a statement first needs it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
use parking_lot::Mutex;

/// How long a failure to open stands. One statement looks a table up several times, and a server that is down
/// takes seconds to say so.
const FAILURE_STANDS: Duration = Duration::from_secs(2);

pub(crate) type Provider = Arc<dyn TableProvider>;
type Open = Box<dyn Fn(SessionState) -> BoxFuture<'static, Result<Provider>> + Send + Sync>;

/// What of a local path makes the table open anew when it changes.
pub(crate) enum Watch {
    Nothing,
    Presence(PathBuf),
    /// The size and the time of a file, since the columns may change with them.
    Contents(PathBuf),
}

type Watched = Option<(u64, Option<SystemTime>)>;

impl Watch {
    fn now(&self) -> Watched {
        match self {
            Self::Nothing => None,
            Self::Presence(path) => path.exists().then_some((0, None)),
            Self::Contents(path) => {
                let facts = path.metadata().ok()?;
                Some(if facts.is_file() { (facts.len(), facts.modified().ok()) } else { (0, None) })
            }
        }
    }
}

#[derive(Clone)]
struct Attempt {
    outcome: Result<Provider, String>,
    watched: Watched,
    ended: Instant,
}

pub(crate) struct LateTable {
    open: Open,
    watch: Watch,
    last: Mutex<Option<Attempt>>,
    opening: tokio::sync::Mutex<()>,
}

impl LateTable {
    pub fn new<F>(watch: Watch, open: impl Fn(SessionState) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Provider>> + Send + 'static,
    {
        Self {
            open: Box::new(move |state| Box::pin(open(state))),
            watch,
            last: Mutex::default(),
            opening: Default::default(),
        }
    }

    /// Notes what opening it has just given.
    pub fn opened_as(&self, provider: Provider) {
        *self.last.lock() = Some(Attempt {
            outcome: Ok(provider),
            watched: self.watch.now(),
            ended: Instant::now(),
        });
    }

    fn standing(&self) -> Option<Result<Provider, String>> {
        let last = self.last.lock().clone()?;
        (last.watched == self.watch.now()
            && (last.outcome.is_ok() || last.ended.elapsed() < FAILURE_STANDS))
            .then_some(last.outcome)
    }

    /// The table, or why it cannot be opened.
    pub async fn provider(
        &self,
        state: impl FnOnce() -> Result<SessionState>,
    ) -> Result<Provider, String> {
        if let Some(outcome) = self.standing() {
            return outcome;
        }
        let _turn = self.opening.lock().await;
        if let Some(outcome) = self.standing() {
            return outcome;
        }
        let watched = self.watch.now();
        let outcome = async { (self.open)(state()?).await }
            .await
            .map_err(|error| error.message().into_owned());
        *self.last.lock() =
            Some(Attempt { outcome: outcome.clone(), watched, ended: Instant::now() });
        outcome
    }
}

/// Stands for a table or a view that cannot be opened. It can be listed and dropped, and only reading it fails.
#[derive(Debug)]
pub(crate) struct Unavailable {
    pub schema: SchemaRef,
    pub table_type: TableType,
    pub problem: String,
}

#[async_trait]
impl TableProvider for Unavailable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        self.table_type
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        exec_err!("{}", self.problem)
    }

    async fn insert_into(
        &self,
        _session: &dyn Session,
        _input: Arc<dyn ExecutionPlan>,
        _operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        exec_err!("{}", self.problem)
    }
}
