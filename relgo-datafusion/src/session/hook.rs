//! Lets a database folder take part in each statement of a session.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{
    DataFusionError, ResolvedTableReference, Result, ScalarValue, TableReference, plan_err,
};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SQLOptions, SessionContext};

use super::{bind, catalog_of, changes, frame_of, no_parameters, with_values};
use crate::graph::Graph;
use crate::graph::define::AssumedColumns;
use crate::graph::names::qualified;
use crate::settings::Settings;
use crate::store::Location;
use crate::syntax::ast::GraphStatement;
use crate::syntax::statement::{Parsed, parse};

/// What stands between a session's statements and RelGo.
#[async_trait]
pub trait StatementHook: Send + Sync {
    /// Brings the session's tables and graphs up to date for `sql`.
    async fn refresh(&self, context: &SessionContext, sql: &str) -> Result<()>;

    /// Runs `sql`, or gives `None` to leave it to RelGo.
    async fn run(
        &self,
        context: &SessionContext,
        sql: &str,
        values: &[ScalarValue],
        options: SQLOptions,
    ) -> Result<Option<DataFrame>>;

    /// The cause of `error`, which planning `sql` gave, where the hook knows more of it.
    async fn cause(
        &self,
        context: &SessionContext,
        sql: &str,
        error: DataFusionError,
    ) -> DataFusionError;
}

/// In a session's configuration, its hook.
pub struct InstalledHook(pub Arc<dyn StatementHook>);

pub(super) fn hook_of(context: &SessionContext) -> Option<Arc<InstalledHook>> {
    context.state_ref().read().config().get_extension()
}

impl InstalledHook {
    pub(super) async fn explained<T>(
        &self,
        context: &SessionContext,
        sql: &str,
        outcome: Result<T>,
    ) -> Result<T> {
        match outcome {
            Err(error) => Err(self.0.cause(context, sql, error).await),
            done => done,
        }
    }
}

/// As `pgq_with_options`, with `values` for the parameters and no hook.
pub async fn run_plainly(
    context: &SessionContext,
    sql: &str,
    values: &[ScalarValue],
    options: SQLOptions,
) -> Result<DataFrame> {
    let state = context.state();
    catalog_of(&state)?;
    let parsed = parse(sql, state.config_options())?;
    frame_of(context, state, (sql, parsed), values, options).await
}

/// What a statement would do.
#[derive(Debug)]
pub enum Intent {
    /// It creates this graph, unless that exists and the flag for `IF NOT EXISTS` is set.
    CreateGraph(ResolvedTableReference, bool),
    /// It drops this graph.
    DropGraph(ResolvedTableReference),
    /// It is another statement about graphs.
    OtherGraphStatement,
    /// It is SQL, with this plan.
    Sql(Box<LogicalPlan>),
}

/// Binds `sql`, and runs nothing.
pub async fn intent_of(
    context: &SessionContext,
    sql: &str,
    values: &[ScalarValue],
) -> Result<Intent> {
    let state = context.state();
    let options = state.config_options();
    Ok(match parse(sql, options)? {
        Parsed::Graph(_) if !values.is_empty() => return no_parameters(),
        Parsed::Graph(GraphStatement::Create { name, if_absent, replace, .. }) => {
            Intent::CreateGraph(qualified(&name, options)?, if_absent && !replace)
        }
        Parsed::Graph(GraphStatement::Drop { name, .. }) => {
            Intent::DropGraph(qualified(&name, options)?)
        }
        Parsed::Graph(_) => Intent::OtherGraphStatement,
        Parsed::Sql(statement, has_match) => Intent::Sql(Box::new(with_values(
            bind(sql, *statement, has_match, &state).await?,
            values,
        )?)),
    })
}

/// A graph as a database keeps it.
#[derive(Clone, Debug)]
pub struct DeclaredGraph(Arc<Graph>);

impl DeclaredGraph {
    /// All the graphs of a session.
    pub fn all(context: &SessionContext) -> Result<Vec<Self>> {
        Ok(catalog_of(&context.state_ref().read())?.graphs.all().into_iter().map(Self).collect())
    }

    /// Its name.
    pub fn name(&self) -> &ResolvedTableReference {
        &self.0.name
    }

    /// The statement that creates it.
    pub fn statement(&self) -> String {
        self.0.statement()
    }

    /// The names of its tables.
    pub fn tables(&self) -> impl Iterator<Item = &ResolvedTableReference> {
        self.0.elements.iter().map(|element| &element.table)
    }

    /// The columns of each element table, by its alias.
    pub fn columns(&self) -> impl Iterator<Item = (&str, &SchemaRef)> {
        let declared = self.0.elements.iter().filter(|element| !element.is_implied());
        declared.map(|element| (element.alias.as_str(), &element.schema))
    }

    /// Creates a graph from its statement and columns, in the place of any other of its name.
    pub async fn restore(
        context: &SessionContext,
        statement: &str,
        columns: HashMap<String, SchemaRef>,
    ) -> Result<()> {
        let mut state = context.state();
        state.config_mut().set_extension(Arc::new(AssumedColumns(columns)));
        let Parsed::Graph(GraphStatement::Create { name, tables, .. }) =
            parse(statement, state.config_options())?
        else {
            return plan_err!("its statement is not CREATE PROPERTY GRAPH");
        };
        let create = GraphStatement::Create { name, replace: true, if_absent: false, tables };
        changes::apply(create, &*catalog_of(&state)?, context, &state).await
    }

    /// Drops the graph `name`, if there is one.
    pub async fn remove(context: &SessionContext, name: &ResolvedTableReference) -> Result<()> {
        let catalog = catalog_of(&context.state_ref().read())?;
        catalog.graphs.swap(catalog.graphs.get(name).as_ref(), None);
        catalog.views.follow_graphs(context).await
    }
}

/// Tells the session that `name` means another table now, or none.
pub async fn table_replaced(context: &SessionContext, name: &ResolvedTableReference) -> Result<()> {
    let catalog = catalog_of(&context.state_ref().read())?;
    catalog.queries.forget_readers_of(name);
    catalog.views.follow(context, name.clone()).await?;
    catalog.graphs.store.sweep();
    Ok(())
}

/// Puts `table` in the place of any other of that name, or with `None` only removes that.
pub async fn replace_table(
    context: &SessionContext,
    name: TableReference,
    table: Option<Arc<dyn TableProvider>>,
) -> Result<()> {
    let defaults = context.state_ref().read().config_options().catalog.clone();
    let name = name.resolve(&defaults.default_catalog, &defaults.default_schema);
    context.deregister_table(name.clone())?;
    table.map(|table| context.register_table(name.clone(), table)).transpose()?;
    table_replaced(context, &name).await
}

/// Saves the index of lasting tables in `folder`, unless the session has a place for its index already.
pub fn keep_index_in(context: &SessionContext, folder: &str) -> Result<()> {
    let state = context.state_ref();
    let mut state = state.write();
    if Settings::of(state.config_options()).index_location.0.is_none() {
        catalog_of(&state)?.graphs.store.is_in_database.store(true, Ordering::Relaxed);
        state.config_mut().options_mut().set("relgo.index_location", folder)?;
    }
    Ok(())
}

/// Removes from the index that is saved in `folder` what was built from the table `name`.
pub async fn remove_saved_parts(
    context: &SessionContext,
    folder: &str,
    name: &ResolvedTableReference,
) -> Result<()> {
    let state = context.state();
    Location::new(folder, &crate::settings::Settings::of(state.config_options()), &state)?
        .remove_table(name)
        .await;
    Ok(())
}
