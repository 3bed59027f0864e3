//! What one execution of a statement hands to its operators.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};
use datafusion::execution::{SessionState, TaskContext};

use super::SlotRows;
use crate::graph::SlotId;
use crate::node::with_extension;
use crate::store::catalog::Graphs;
use crate::store::{Snapshot, Store};

/// One run of one statement: whose it is, the versions of the tables that it reads, and its parameters.
#[derive(Debug)]
pub(crate) struct Scope {
    pub id: u64,
    pub session: Arc<SessionState>,
    pub snapshot: Arc<Snapshot>,
    /// The values of `$1`, `$2` and so on.
    pub values: Vec<ScalarValue>,
}

impl Scope {
    pub fn new(session: Arc<SessionState>, graphs: &Graphs, values: Vec<ScalarValue>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (id, snapshot) =
            (NEXT.fetch_add(1, Ordering::Relaxed), Arc::new(Snapshot::new(&graphs.store)));
        Self { id, session, snapshot, values }
    }

    /// The task of a plan that is kept. It has no functions, which take long to copy and which no such plan looks up.
    pub fn into_task(self) -> Arc<TaskContext> {
        let session = Arc::clone(&self.session);
        let bindings = Bindings { scope: Some(Arc::new(self)), slots: Vec::new() };
        let (id, config) = (
            session.session_id().to_string(),
            session.config().clone().with_extension(Arc::new(bindings)),
        );
        let (scalar, higher_order, aggregate, window) = Default::default();
        let runtime = Arc::clone(session.runtime_env());
        Arc::new(TaskContext::new(
            None,
            id,
            config,
            scalar,
            higher_order,
            aggregate,
            window,
            runtime,
        ))
    }
}

/// The state of an execution. It travels in the configuration of the task, and is in no node of the
/// plan, so executions of one plan share none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bindings {
    pub scope: Option<Arc<Scope>>,
    pub slots: Vec<(SlotId, Arc<SlotRows>)>,
}

impl Bindings {
    pub fn of(context: &TaskContext) -> Arc<Self> {
        context.session_config().get_extension().unwrap_or_default()
    }

    /// `context`, for the operators that are to see these bindings.
    pub fn within(self, context: &TaskContext) -> Arc<TaskContext> {
        with_extension(context, Arc::new(self))
    }

    pub fn slot(&self, slot: SlotId) -> Result<&Arc<SlotRows>> {
        let found = self.slots.iter().rfind(|(known, _)| *known == slot).map(|(_, rows)| rows);
        found.ok_or_else(|| {
            exec_datafusion_err!(
                "an operator was run without the SharedRowsExec above it, whose rows it reads"
            )
        })
    }
}

/// DataFusion's operators cannot ask for room, so they are left half of a limited pool.
pub(crate) fn leave_room(store: &Store, pool: &dyn MemoryPool) {
    for evict in [Store::evict_columns, Store::evict_all] {
        if matches!(pool.memory_limit(), MemoryLimit::Finite(limit) if pool.reserved() > limit / 2)
        {
            evict(store);
        }
    }
}
