//! Keeps the physical plans of queries, by their text with the compared literals as parameters.
//!
//! The first statement of a shape is planned as it stands, and its plan is good for its own values. Once other
//! values come, the shape gets a plan that leaves them open. No plan holds rows, so each run computes its result.

mod basis;
mod literals;
mod making;
mod session_copy;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::SessionContext;
use foldhash::HashMap;
use parking_lot::RwLock;

use crate::exec::{Scope, leave_room};
use crate::store::Stamps;
use basis::Basis;
pub(super) use literals::ShapedText;
pub(super) use session_copy::SessionCopy;

/// How many shapes a catalog keeps. The one that has been unused the longest makes room.
const SHAPES: usize = 256;
/// How many plans one shape has, for different sessions, types or values.
const PLANS_PER_SHAPE: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct KeptPlans {
    shapes: RwLock<HashMap<String, Arc<Shape>>>,
    clock: AtomicU64,
}

/// The plans of the statements that differ only in their parameters.
#[derive(Debug, Default)]
pub(super) struct Shape {
    /// The newest is last.
    plans: RwLock<Vec<Arc<KeptPlan>>>,
    last_used: AtomicU64,
    /// How often in a row it could not be planned with open parameters.
    failures: AtomicUsize,
}

#[derive(Debug)]
struct KeptPlan {
    basis: Arc<Basis>,
    parameters: Vec<Parameter>,
    /// The versions of the tables, since a rewrite may rest on a fact about their rows.
    stamps: Stamps,
    exec: Arc<dyn ExecutionPlan>,
}

/// The values of one parameter that a plan is good for.
#[derive(Clone, Debug, PartialEq)]
enum Parameter {
    Any(DataType),
    Only(ScalarValue),
}

impl Parameter {
    fn admits(&self, value: &ScalarValue) -> bool {
        match self {
            Self::Any(data_type) => value.data_type() == *data_type,
            // Timestamps of different zones are equal as values.
            Self::Only(only) => value == only && value.data_type() == only.data_type(),
        }
    }
}

impl KeptPlans {
    pub(super) fn shape(&self, text: &str) -> Arc<Shape> {
        let known = self.shapes.read().get(text).cloned();
        let shape = known.unwrap_or_else(|| {
            let mut shapes = self.shapes.write();
            if shapes.len() >= SHAPES {
                let used = |shape: &Arc<Shape>| shape.last_used.load(Ordering::Relaxed);
                let oldest = shapes.values().map(used).min();
                shapes.retain(|_, shape| Some(used(shape)) != oldest);
            }
            Arc::clone(shapes.entry(text.to_string()).or_default())
        });
        shape.last_used.store(self.clock.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
        shape
    }
}

impl Shape {
    pub fn has_plans(&self) -> bool {
        !self.plans.read().is_empty()
    }

    /// Runs a plan that is what planning would give now, if it has one.
    pub async fn run(
        &self,
        context: &SessionContext,
        session: &SessionCopy,
        values: &[ScalarValue],
    ) -> Result<Option<SendableRecordBatchStream>> {
        let fits = |plan: &&Arc<KeptPlan>| {
            plan.parameters.len() == values.len()
                && plan
                    .parameters
                    .iter()
                    .zip(values)
                    .all(|(parameter, value)| parameter.admits(value))
                && plan.basis.has_settings_of(session)
        };
        let candidates: Vec<_> = self.plans.read().iter().rev().filter(fits).cloned().collect();
        for plan in candidates {
            // Planning says what is wrong with a table, if anything is.
            if plan.basis.holds(context, session).await.unwrap_or(false) {
                let scope = session.scope(values);
                if plan.stamps.hold(&scope.snapshot, &*scope.session).await.unwrap_or(false) {
                    return plan.execute(scope).map(Some);
                }
                self.plans.write().retain(|other| !Arc::ptr_eq(other, &plan));
            }
        }
        Ok(None)
    }

    fn keep(&self, plan: Arc<KeptPlan>) {
        let mut plans = self.plans.write();
        plans.retain(|old| !plan.basis.has_outdated(&old.basis));
        if plans.len() >= PLANS_PER_SHAPE {
            plans.remove(0);
        }
        plans.push(plan);
    }
}

impl KeptPlan {
    fn execute(&self, scope: Scope) -> Result<SendableRecordBatchStream> {
        leave_room(&scope.snapshot.store, &*scope.session.runtime_env().memory_pool);
        execute_stream(reset_plan_states(Arc::clone(&self.exec))?, scope.into_task())
    }
}
