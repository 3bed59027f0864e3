//! What the planners of one statement share, however they nest.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use datafusion::catalog::Session;
use datafusion::common::{Result, not_impl_datafusion_err};
use datafusion::execution::SessionState;
use parking_lot::Mutex;

use crate::exec::Scope;
use crate::graph::SlotId;
use crate::store::UNKNOWN_ROWS;
use crate::store::catalog::Graphs;

/// It is in the configuration of the session that they are given.
#[derive(Debug)]
pub(crate) struct Planning {
    /// That of the plan's first execution.
    pub scope: Arc<Scope>,
    pub explains: bool,
    /// Whether the statement has a `GRAPH_TABLE`. Its parts, which are planned later, may not.
    pub is_graph_query: AtomicBool,
    /// Whether the plan has a match in it.
    pub has_match: AtomicBool,
    /// Whether one of those was planned with stand-ins, and is opened when it runs.
    pub opens_later: AtomicBool,
    /// Whether the values of parameters have shaped it outside its matches, such as by the order of its joins.
    pub depends_on_values: AtomicBool,
    slot_rows: Mutex<Vec<(SlotId, f64)>>,
}

impl Planning {
    pub fn new(scope: Arc<Scope>, explains: bool) -> Arc<Self> {
        let (is_graph_query, has_match, opens_later, depends_on_values, slot_rows) =
            Default::default();
        Arc::new(Self {
            scope,
            explains,
            is_graph_query,
            has_match,
            opens_later,
            depends_on_values,
            slot_rows,
        })
    }

    /// For a statement with no parameters. A plan keeps a copy of its session, to open its matches in.
    pub fn begin(session: &dyn Session, graphs: &Graphs, explains: bool) -> Result<Arc<Self>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let state = state.ok_or_else(|| {
            not_impl_datafusion_err!("a GRAPH_TABLE is planned in a SessionState only")
        })?;
        Ok(Self::new(Arc::new(Scope::new(Arc::new(state.clone()), graphs, Vec::new())), explains))
    }

    pub fn of(session: &dyn Session) -> Option<Arc<Self>> {
        session.config().get_extension()
    }

    pub fn slot_rows(&self, slot: SlotId) -> f64 {
        self.slot_rows
            .lock()
            .iter()
            .rfind(|(known, _)| *known == slot)
            .map_or(UNKNOWN_ROWS, |&(_, rows)| rows)
    }

    pub fn expect_slot_rows(&self, slot: SlotId, rows: f64) {
        self.slot_rows.lock().push((slot, rows));
    }
}
