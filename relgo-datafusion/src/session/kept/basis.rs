//! What a statement's text meant when it was planned: the settings, graphs, tables and functions.

use std::sync::{Arc, Weak};

use datafusion::catalog::TableProvider;
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;

use super::{SessionCopy, ShapedText};
use crate::bind::is_graph_table;
use crate::graph::find_table;

#[derive(Debug)]
pub(super) struct Basis {
    settings: Arc<str>,
    /// The catalog's edition of its graphs.
    edition: u64,
    tables: Vec<(ResolvedTableReference, Weak<dyn TableProvider>)>,
    functions: Vec<(String, Functions)>,
}

/// Those of one name.
type Functions = (
    Option<Arc<ScalarUDF>>,
    Option<Arc<AggregateUDF>>,
    Option<Arc<WindowUDF>>,
    Option<Arc<HigherOrderUDF>>,
);

fn functions_named(name: &str, state: &SessionState) -> Functions {
    (
        state.scalar_functions().get(name).cloned(),
        state.aggregate_functions().get(name).cloned(),
        state.window_functions().get(name).cloned(),
        state.higher_order_functions().get(name).cloned(),
    )
}

impl Basis {
    /// To be called before `statement` is bound. `None` where it reads something that has no name in the catalog.
    pub async fn of(
        statement: &Statement,
        text: &ShapedText,
        state: &SessionState,
        session: &SessionCopy,
    ) -> Result<Option<Self>> {
        let (edition, defaults) =
            (session.catalog.graphs.edition(), &state.config_options().catalog);
        let mut tables = Vec::new();
        for name in state.resolve_table_references(statement)? {
            if is_graph_table(&name) {
                continue;
            }
            if state.table_functions().contains_key(name.table()) {
                return Ok(None);
            }
            let name = name.resolve(&defaults.default_catalog, &defaults.default_schema);
            let Some(provider) = find_table(&name, state).await? else { return Ok(None) };
            tables.push((name, Arc::downgrade(&provider)));
        }
        let mut names: Vec<_> =
            text.words().flat_map(|word| [word.to_string(), word.to_lowercase()]).collect();
        names.sort_unstable();
        names.dedup();
        let functions =
            names.into_iter().map(|name| (name.clone(), functions_named(&name, state))).collect();
        Ok(Some(Self { settings: Arc::clone(&session.settings), edition, tables, functions }))
    }

    pub fn has_settings_of(&self, session: &SessionCopy) -> bool {
        Arc::ptr_eq(&self.settings, &session.settings) || self.settings == session.settings
    }

    /// Whether the names mean the same in `context` now.
    pub async fn holds(&self, context: &SessionContext, session: &SessionCopy) -> Result<bool> {
        let has_same_functions = {
            let state = context.state_ref();
            let state = state.read();
            self.functions.iter().all(|(name, then)| functions_named(name, &state) == *then)
        };
        if !has_same_functions || self.edition != session.catalog.graphs.edition() {
            return Ok(false);
        }
        for (name, then) in &self.tables {
            let now = find_table(name, &*session.state).await?;
            if !now.is_some_and(|now| Arc::downgrade(&now).ptr_eq(then)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether `older` can never hold again.
    pub fn has_outdated(&self, older: &Self) -> bool {
        older.edition < self.edition
            || older.tables.iter().any(|(_, table)| table.strong_count() == 0)
    }
}
