//! Plans the queries that are element tables, and keeps each plan while its names mean the same.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, not_impl_datafusion_err, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SQLOptions;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::graph::query::{ElementQuery, QueryViews};
use crate::logical::has_outdated_match;
use crate::store::circumstances;
use crate::syntax::statement::{Parsed, parse};
use crate::workarounds::replaced_tables::{Providers, Written};

/// How many plans one query has, for sessions with other tables or settings.
const PLANS_PER_QUERY: usize = 8;

#[derive(Debug, Default)]
pub(crate) struct ElementQueries(Mutex<HashMap<ResolvedTableReference, Vec<Arc<PlannedQuery>>>>);

#[derive(Debug)]
struct PlannedQuery {
    written: Written,
    providers: Providers,
    circumstances: String,
    view: Arc<ViewTable>,
}

impl PlannedQuery {
    async fn new(name: &ResolvedTableReference, session: &SessionState) -> Result<Self> {
        let (query, mut state) =
            (ElementQuery::of(name).expect("it names a query"), session.clone());
        let defaults = &mut state.config_mut().options_mut().catalog;
        (defaults.default_catalog, defaults.default_schema) =
            (query.default_catalog.into(), query.default_schema.into());
        let not_a_query =
            || plan_err!("the element table \"{}\" must be a table or a query", name.table);
        let Parsed::Sql(statement, _) = parse(query.sql, state.config_options())? else {
            return not_a_query();
        };
        let written = Written::new(*statement, &state)?;
        let (providers, plan) = (written.providers(&state).await?, written.plan(&state).await?);
        let reads_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        if reads_only.verify_plan(&plan).is_err()
            || matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_))
        {
            return not_a_query();
        }
        let (circumstances, view) =
            (circumstances(session.config_options()), Arc::new(ViewTable::new(plan, None)));
        Ok(Self { written, providers, circumstances, view })
    }

    async fn holds(&self, session: &dyn Session) -> Result<bool> {
        Ok(self.written.providers(session).await? == self.providers
            && self.circumstances == circumstances(session.config_options())
            && !has_outdated_match(self.view.logical_plan()))
    }
}

impl ElementQueries {
    /// Drops the plans of the query `name`.
    pub fn forget(&self, name: &ResolvedTableReference) {
        self.0.lock().remove(name);
    }

    /// Drops the plans that read the table `name`, which has been dropped or replaced.
    pub fn forget_readers_of(&self, name: &ResolvedTableReference) {
        self.0.lock().values_mut().for_each(|plans| plans.retain(|plan| !plan.written.reads(name)));
    }
}

#[async_trait]
impl QueryViews for ElementQueries {
    async fn view(
        &self,
        name: &ResolvedTableReference,
        session: &dyn Session,
    ) -> Result<Arc<dyn TableProvider>> {
        let known = self.0.lock().get(name).cloned().unwrap_or_default();
        for plan in known.iter().rev() {
            if plan.holds(session).await? {
                return Ok(Arc::clone(&plan.view) as _);
            }
        }
        let state = session.as_any().downcast_ref::<SessionState>();
        let state = state
            .ok_or_else(|| not_impl_datafusion_err!("a query is planned in a SessionState only"))?;
        let plan = PlannedQuery::new(name, state).await.map_err(|error| {
            error.context(format!(
                "the query of the element table \"{}\" cannot be planned",
                name.table
            ))
        });
        let (plan, mut all) = (Arc::new(plan?), self.0.lock());
        let plans = all.entry(name.clone()).or_default();
        plans.drain(..plans.len().saturating_sub(PLANS_PER_QUERY - 1));
        plans.push(Arc::clone(&plan));
        Ok(Arc::clone(&plan.view) as _)
    }
}
