//! Installs RelGo in a session, and runs statements in one.

mod catalog;
mod changes;
mod element_queries;
mod elements;
pub(crate) mod hook;
mod kept;
mod passes;
mod prepared;
pub(crate) mod statements;
mod values;

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::TableFunction;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue, TableReference, not_impl_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{DdlStatement, DropTable, DropView, LogicalPlan, Statement};
use datafusion::optimizer::Optimizer;
use datafusion::prelude::{DataFrame, SQLOptions, SessionContext};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast as sql;
use futures::future::BoxFuture;

use self::values::{no_parameters, with_values};
use crate::bind::{GraphTablePlanner, TABLE_FUNCTION, TableByName};
use crate::error::no_relgo;
use crate::exec::ShowGraphOperators;
use crate::functions::{product, to_json};
use crate::graph::query::QueryFinder;
use crate::logical::{LogicalMatch, Lowerer, has_outdated_match};
use crate::optimizer::rules::{DecomposeMatchRule, FilterIntoMatchRule, TrimAndFuseRule};
use crate::optimizer::unnest::{
    FindDependentJoinsRule, ScanDependentJoinsRule, prepared_with_dependent_joins,
};
use crate::planner::{GraphQueryPlanner, PhysicalLowering};
use crate::settings::Settings;
use crate::store::catalog::Graphs;
use crate::syntax::statement::{Parsed, parse, take_argument_names};
use crate::workarounds::ambiguous_filters;
use crate::workarounds::delete_alias::statement_to_plan;
use crate::workarounds::nested_csv::with_nested_values_as_text;
use crate::workarounds::parquet_folders::ParquetFolders;
use crate::workarounds::replaced_tables::{PreparedStatements, Written};
use crate::workarounds::row_changes::ChangeRowsRule;
use crate::workarounds::whole_condition::KeepWholeConditionRule;
pub use catalog::GraphCatalog;
pub use elements::MatchedElement;
use hook::{hook_of, run_plainly};
pub use prepared::{PreparedQuery, execute_pgq, has_kept_plan, prepare_unchecked};

/// Adds RelGo to a session that is being built.
///
/// It changes none of the session's options, and keeps its query planner and its other extensions.
/// Call it after `with_config`, which would drop the `relgo.*` settings.
pub trait SessionStateBuilderExt {
    /// Adds RelGo, with a catalog of graphs that only this session has.
    fn with_relgo(self) -> Self;

    /// Adds RelGo, with a catalog of graphs that other sessions may share.
    fn with_relgo_catalog(self, graphs: GraphCatalog) -> Self;
}

impl SessionStateBuilderExt for SessionStateBuilder {
    fn with_relgo(self) -> Self {
        self.with_relgo_catalog(GraphCatalog::new())
    }

    fn with_relgo_catalog(mut self, graphs: GraphCatalog) -> Self {
        let config = self.config().get_or_insert_default();
        let installed = config.get_extension::<GraphCatalog>().is_some();
        config.set_extension(Arc::new(graphs.clone()));
        config.set_extension(Arc::new(graphs.graphs.clone()));
        config.set_extension(Arc::new(QueryFinder(Arc::clone(&graphs.queries) as _)));
        config.set_extension(Arc::new(Lowerer(&PhysicalLowering)));
        let graphs = graphs.graphs;
        let settings = Settings::of(config.options());
        config.options_mut().extensions.insert(settings);

        // The first relation planner that knows a table plans it.
        self.relation_planners()
            .get_or_insert_default()
            .insert(0, Arc::new(GraphTablePlanner(graphs.clone())));
        let planner = GraphQueryPlanner::around(self.query_planner().take(), graphs);
        *self.query_planner() = Some(Arc::new(planner));
        if installed {
            return self;
        }
        let by_name =
            Arc::new(TableFunction::new(TABLE_FUNCTION.to_string(), Arc::new(TableByName)));
        self.table_functions().get_or_insert_default().insert(TABLE_FUNCTION.to_string(), by_name);
        // A later function of the same name takes the place of an earlier one.
        self.scalar_functions().get_or_insert_default().insert(0, Arc::new(to_json()));
        self.aggregate_functions().get_or_insert_default().insert(0, Arc::new(product()));
        let first_rules = [Arc::new(ChangeRowsRule) as _, Arc::new(FindDependentJoinsRule) as _];
        self.optimizer().get_or_insert_with(Optimizer::new).rules.splice(..0, first_rules);
        ambiguous_filters::guard(&mut self.physical_optimizers().get_or_insert_default().rules);
        if let Some(factory) =
            self.table_factories().as_mut().and_then(|all| all.get_mut("PARQUET"))
        {
            *factory = Arc::new(ParquetFolders(Arc::clone(factory)));
        }
        self.with_analyzer_rule(Arc::new(FindDependentJoinsRule))
            .with_optimizer_rule(Arc::new(FilterIntoMatchRule))
            .with_optimizer_rule(Arc::new(TrimAndFuseRule))
            .with_optimizer_rule(Arc::new(DecomposeMatchRule))
            .with_optimizer_rule(Arc::new(ScanDependentJoinsRule))
            .with_optimizer_rule(Arc::new(KeepWholeConditionRule))
            .with_physical_optimizer_rule(Arc::new(ShowGraphOperators))
    }
}

/// Runs SQL/PGQ in a session that has RelGo.
#[async_trait]
pub trait SessionContextExt {
    /// As `SessionContext::sql`, for one statement of SQL with or without SQL/PGQ.
    async fn pgq(&self, sql: &str) -> Result<DataFrame>;

    /// As `SessionContext::sql_with_options`. Options that forbid DDL forbid it on graphs too.
    async fn pgq_with_options(&self, sql: &str, options: SQLOptions) -> Result<DataFrame>;

    /// Makes one statement ready to run many times, with other values for `$1`, `$2` and so on.
    ///
    /// The plans of queries are kept in the [`GraphCatalog`]. Queries that differ only in the literals
    /// that they compare with share them, so this pays for a query that runs once, too.
    fn prepare_pgq<'a>(&'a self, sql: &'a str) -> BoxFuture<'a, Result<PreparedQuery>> {
        Box::pin(
            async move { not_impl_err!("only a SessionContext can prepare a statement: {sql}") },
        )
    }

    /// The different vertices and edges of the first `limit` matches of `pattern`, which is
    /// `graph MATCH ...` with no `COLUMNS`. Anonymous elements are among them.
    async fn matched_elements(&self, pattern: &str, limit: usize) -> Result<Vec<MatchedElement>>;
}

#[async_trait]
impl SessionContextExt for SessionContext {
    async fn pgq(&self, sql: &str) -> Result<DataFrame> {
        self.pgq_with_options(sql, SQLOptions::new()).await
    }

    async fn pgq_with_options(&self, sql: &str, options: SQLOptions) -> Result<DataFrame> {
        let Some(hook) = hook_of(self) else { return run_plainly(self, sql, &[], options).await };
        hook.0.refresh(self, sql).await?;
        let outcome = match hook.0.run(self, sql, &[], options).await.transpose() {
            Some(outcome) => outcome,
            None => run_plainly(self, sql, &[], options).await,
        };
        hook.explained(self, sql, outcome).await
    }

    fn prepare_pgq<'a>(&'a self, sql: &'a str) -> BoxFuture<'a, Result<PreparedQuery>> {
        Box::pin(async move {
            let query = PreparedQuery::unchecked(self, sql)?;
            match hook_of(self) {
                Some(hook) => {
                    hook.0.refresh(self, sql).await?;
                    hook.explained(self, sql, query.check().await).await?;
                }
                None => query.check().await?,
            }
            Ok(query)
        })
    }

    async fn matched_elements(&self, pattern: &str, limit: usize) -> Result<Vec<MatchedElement>> {
        if let Some(hook) = hook_of(self) {
            hook.0.refresh(self, pattern).await?;
        }
        crate::session::elements::find(self, &catalog_of(&self.state())?.graphs, pattern, limit)
            .await
    }
}

/// The frame of a query. Any other statement runs at once, as it does in DataFusion.
async fn frame_of(
    context: &SessionContext,
    state: SessionState,
    (sql, parsed): (&str, Parsed),
    values: &[ScalarValue],
    options: SQLOptions,
) -> Result<DataFrame> {
    let catalog = catalog_of(&state)?;
    let (mut statement, has_match) = match parsed {
        Parsed::Graph(_) if !values.is_empty() => return no_parameters(),
        Parsed::Graph(statement) => {
            return Box::pin(statements::run(statement, &catalog, context, state, options)).await;
        }
        Parsed::Sql(statement, has_match) => (*statement, has_match),
    };
    let names = take_argument_names(&mut statement)?;
    let written =
        is_kept(&statement).then(|| Written::new(statement.clone(), &state)).transpose()?;
    let mut plan = bind(sql, statement, has_match, &state).await?;
    // Another session of the catalog may have changed the graph of a view.
    if has_outdated_match(&plan) {
        Box::pin(catalog.views.follow_graphs(context)).await?;
        plan = Box::pin(bind_again(sql, &state)).await?;
    }
    let plan = with_nested_values_as_text(with_values(plan, values)?)?;
    options.verify_plan(&plan)?;
    if let LogicalPlan::Statement(Statement::Execute(execute)) = &plan
        && let Some(plan) = PreparedStatements::plan(execute, names, &state).await?
    {
        return data_frame(state, plan, &catalog.graphs);
    }
    if matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Statement(_)) {
        drop(state);
        let (state, plan) =
            Box::pin(run_at_once(context, plan, written, &catalog)).await?.into_parts();
        return data_frame(state, plan, &catalog.graphs);
    }
    data_frame(with_our_planner(state, &catalog.graphs, has_match), plan, &catalog.graphs)
}

/// Binds `statement`, and does so again if the tables of its graphs turn out to have other types now.
async fn bind(
    sql: &str,
    statement: parser::Statement,
    has_match: bool,
    state: &SessionState,
) -> Result<LogicalPlan> {
    let (plan, graphs) = (statement_to_plan(statement, state).await?, Graphs::of(state.config())?);
    if !has_match || !statements::retype(&graphs_in(&plan, &graphs)?, &graphs, state).await? {
        return Ok(plan);
    }
    bind_again(sql, state).await
}

async fn bind_again(sql: &str, state: &SessionState) -> Result<LogicalPlan> {
    let Parsed::Sql(statement, _) = parse(sql, state.config_options())? else {
        unreachable!("it was SQL before")
    };
    statement_to_plan(*statement, state).await
}

/// Whether the session keeps what `statement` makes, so that it may have to be planned again.
fn is_kept(statement: &parser::Statement) -> bool {
    matches!(statement, parser::Statement::Statement(inner)
        if matches!(**inner, sql::Statement::Prepare { .. } | sql::Statement::CreateView(_)))
}

/// Runs DDL or a statement about the session, and brings up to date what RelGo keeps of both.
async fn run_at_once(
    context: &SessionContext,
    plan: LogicalPlan,
    written: Option<Written>,
    catalog: &GraphCatalog,
) -> Result<DataFrame> {
    let frame = context.execute_logical_plan(prepared_with_dependent_joins(plan.clone())?).await?;
    let defaults = context.copied_config().options().catalog.clone();
    let resolved =
        |name: TableReference| name.resolve(&defaults.default_catalog, &defaults.default_schema);
    let (created, written) = match (plan, written) {
        (LogicalPlan::Statement(Statement::Prepare(prepare)), Some(written)) => {
            PreparedStatements::add(context, written, prepare).await?;
            return Ok(frame);
        }
        (LogicalPlan::Statement(Statement::Deallocate(statement)), _) => {
            PreparedStatements::remove(context, &statement.name);
            return Ok(frame);
        }
        (LogicalPlan::Statement(_), _) => return Ok(frame),
        (LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)), _) => (Some(table.name), None),
        (LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)), _) => (Some(table.name), None),
        (LogicalPlan::Ddl(DdlStatement::CreateView(view)), written) => (Some(view.name), written),
        (
            LogicalPlan::Ddl(
                DdlStatement::DropTable(DropTable { name, .. })
                | DdlStatement::DropView(DropView { name, .. }),
            ),
            _,
        ) => {
            catalog.queries.forget_readers_of(&resolved(name));
            (None, None)
        }
        _ => (None, None),
    };
    if let Some(name) = created.map(resolved) {
        catalog.queries.forget_readers_of(&name);
        if let Some(written) = written {
            catalog.views.add(context, name.clone(), Arc::new(written)).await?;
        }
        catalog.views.follow(context, name).await?;
    }
    catalog.graphs.store.sweep();
    Ok(frame)
}

fn data_frame(mut state: SessionState, plan: LogicalPlan, catalog: &Graphs) -> Result<DataFrame> {
    if passes::one_is_enough(&plan, catalog, &Settings::of(state.config_options()))? {
        let passes = &mut state.config_mut().options_mut().optimizer.max_passes;
        *passes = (*passes).min(1);
    }
    Ok(DataFrame::new(state, plan))
}

pub(crate) fn catalog_of(state: &SessionState) -> Result<Arc<GraphCatalog>> {
    state.config().get_extension().ok_or_else(no_relgo)
}

fn graphs_in(plan: &LogicalPlan, catalog: &Graphs) -> Result<Vec<Arc<crate::graph::Graph>>> {
    let mut graphs = Vec::new();
    plan.apply_with_subqueries(|node| {
        let graph =
            LogicalMatch::of(node).and_then(|found| catalog.get(&found.matching.graph.name));
        graphs.extend(graph.filter(|graph| !graphs.iter().any(|known| Arc::ptr_eq(known, graph))));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(graphs)
}

/// A query planner that the host set after `with_relgo` has taken the place of ours. Matches run
/// under any, but only ours optimizes across their boundary.
fn with_our_planner(state: SessionState, catalog: &Graphs, has_match: bool) -> SessionState {
    let planner: &dyn Any = &**state.query_planner();
    if !has_match || planner.is::<GraphQueryPlanner>() {
        return state;
    }
    let (planner, id) = (
        GraphQueryPlanner::around(Some(Arc::clone(state.query_planner())), catalog.clone()),
        state.session_id().to_string(),
    );
    SessionStateBuilder::new_from_existing(state)
        .with_session_id(id)
        .with_query_planner(Arc::new(planner))
        .build()
}
