//! Makes prepared statements and views follow a table that has been replaced, or a graph that has changed.
//!
//! DataFusion's plans hold the table itself, and not its name, so they go on reading the old rows. RelGo
//! keeps the statement as it was written, and plans it again.

mod prepared;
mod views;

use std::sync::{Arc, Weak};

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast as sql;

pub(crate) use prepared::PreparedStatements;
pub(crate) use views::Views;

use crate::graph::find_table;

/// A statement, with what its names meant where it was written.
#[derive(Clone, Debug)]
pub(crate) struct Written {
    statement: Statement,
    default_catalog: String,
    default_schema: String,
    tables: Vec<ResolvedTableReference>,
}

/// What each name of a statement stood for at some time.
#[derive(Debug)]
pub(crate) struct Providers(Vec<Option<Weak<dyn TableProvider>>>);

impl PartialEq for Providers {
    fn eq(&self, other: &Self) -> bool {
        let address = |provider: &Option<Weak<dyn TableProvider>>| {
            provider.as_ref().map(|table| table.as_ptr().cast::<()>())
        };
        self.0.iter().map(address).eq(other.0.iter().map(address))
    }
}

impl Written {
    pub fn new(statement: Statement, state: &SessionState) -> Result<Self> {
        let defaults = &state.config_options().catalog;
        let (default_catalog, default_schema) =
            (defaults.default_catalog.clone(), defaults.default_schema.clone());
        // The name that a view gets is not one that it reads.
        let query = match &statement {
            Statement::Statement(inner) => match &**inner {
                sql::Statement::CreateView(view) => Some(sql::Statement::Query(view.query.clone())),
                _ => None,
            },
            _ => None,
        };
        let query = query.map(|query| Statement::Statement(Box::new(query)));
        let names = state.resolve_table_references(query.as_ref().unwrap_or(&statement))?;
        let tables =
            names.into_iter().map(|name| name.resolve(&default_catalog, &default_schema)).collect();
        Ok(Self { statement, default_catalog, default_schema, tables })
    }

    pub fn reads(&self, name: &ResolvedTableReference) -> bool {
        self.tables.contains(name)
    }

    pub async fn providers(&self, state: &dyn Session) -> Result<Providers> {
        let mut providers = Vec::new();
        for name in &self.tables {
            providers.push(find_table(name, state).await?.as_ref().map(Arc::downgrade));
        }
        Ok(Providers(providers))
    }

    /// Plans it on the tables that have its names now.
    pub async fn plan(&self, state: &SessionState) -> Result<LogicalPlan> {
        let mut state = state.clone();
        let defaults = &mut state.config_mut().options_mut().catalog;
        defaults.default_catalog.clone_from(&self.default_catalog);
        defaults.default_schema.clone_from(&self.default_schema);
        super::delete_alias::statement_to_plan(self.statement.clone(), &state).await
    }
}
