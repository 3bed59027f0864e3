//! A copy of a session's state that its queries share, since making one takes longer than a look-up.

use std::any::Any;
use std::fmt::Write;
use std::sync::{Arc, LazyLock};

use datafusion::common::{Result, ScalarValue};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionContext;

use crate::exec::Scope;
use crate::planner::GraphQueryPlanner;
use crate::session::{GraphCatalog, SessionStateBuilderExt, catalog_of};
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct SessionCopy {
    pub(super) state: Arc<SessionState>,
    pub catalog: Arc<GraphCatalog>,
    /// All its settings as text, which is the same for sessions that plan alike.
    pub(super) settings: Arc<str>,
    /// Whether its plans may be kept. A host's rule or planner may decide by things that RelGo cannot see.
    pub keeps_plans: bool,
}

/// In a session's configuration, its latest copy.
struct LatestCopy(Option<Arc<SessionCopy>>);

impl SessionCopy {
    pub fn of(context: &SessionContext) -> Result<Arc<Self>> {
        let shared = context.state_ref();
        let mut state = {
            let state = shared.read();
            let latest = state.config().get_extension::<LatestCopy>();
            if let Some(copy) =
                latest.and_then(|latest| latest.0.clone()).filter(|copy| copy.is_of(&state))
            {
                return Ok(copy);
            }
            state.clone()
        };
        state.config_mut().set_extension(Arc::new(LatestCopy(None)));
        let mut settings = String::new();
        for entry in state.config_options().entries() {
            let _ = write!(settings, "{}={:?} ", entry.key, entry.value);
        }
        let keeps_plans = Settings::of(state.config_options()).reuse_plans && is_plain(&state);
        let catalog = catalog_of(&state)?;
        let copy = Arc::new(Self {
            state: Arc::new(state),
            catalog,
            settings: settings.into(),
            keeps_plans,
        });
        shared.write().config_mut().set_extension(Arc::new(LatestCopy(Some(Arc::clone(&copy)))));
        Ok(copy)
    }

    /// Whether `state` differs from it in no more than its functions.
    pub(super) fn is_of(&self, state: &SessionState) -> bool {
        fn same<T: ?Sized>(left: &[Arc<T>], right: &[Arc<T>]) -> bool {
            left.len() == right.len()
                && left.iter().zip(right).all(|(left, right)| Arc::ptr_eq(left, right))
        }
        let copy = &self.state;
        // Options that a copy shares are not changed in place.
        Arc::ptr_eq(copy.config_options(), state.config_options())
            && Arc::ptr_eq(copy.catalog_list(), state.catalog_list())
            && Arc::ptr_eq(copy.runtime_env(), state.runtime_env())
            && Arc::ptr_eq(copy.query_planner(), state.query_planner())
            && copy.session_id() == state.session_id()
            && same(&copy.analyzer().rules, &state.analyzer().rules)
            && same(copy.analyzer().function_rewrites(), state.analyzer().function_rewrites())
            && same(copy.optimizers(), state.optimizers())
            && same(copy.physical_optimizers(), state.physical_optimizers())
            && same(copy.expr_planners(), state.expr_planners())
            && same(copy.relation_planners(), state.relation_planners())
    }

    pub(super) fn scope(&self, values: &[ScalarValue]) -> Scope {
        Scope::new(Arc::clone(&self.state), &self.catalog.graphs, values.to_vec())
    }
}

/// Whether `state` plans with DataFusion's and RelGo's own rules and planners, and with no others.
fn is_plain(state: &SessionState) -> bool {
    static PLAIN: LazyLock<Vec<String>> = LazyLock::new(|| {
        planners_of(&SessionStateBuilder::new().with_default_features().with_relgo().build())
    });
    let planner: &dyn Any = &**state.query_planner();
    planner.downcast_ref::<GraphQueryPlanner>().is_some_and(GraphQueryPlanner::wraps_the_default)
        && planners_of(state) == *PLAIN
        && SessionStateBuilder::new_from_existing(state.clone()).type_planner().is_none()
}

fn planners_of(state: &SessionState) -> Vec<String> {
    let analyzer = state.analyzer();
    let rules = (analyzer.rules.iter().map(|rule| rule.name()))
        .chain(analyzer.function_rewrites().iter().map(|rewrite| rewrite.name()))
        .chain(state.optimizers().iter().map(|rule| rule.name()))
        .chain(state.physical_optimizers().iter().map(|rule| rule.name()));
    let others =
        [format!("{:?}", state.expr_planners()), state.relation_planners().len().to_string()];
    rules.map(str::to_string).chain(others).collect()
}
