//! Creates views again once a statement has given one of their names to another table, or changed their graph.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, internal_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateView, DdlStatement, Expr, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;

use super::Written;
use crate::graph::find_table;
use crate::logical::{has_outdated_match, matches_in};

/// The views that were created through `pgq`, in any session of one catalog.
#[derive(Debug, Default)]
pub(crate) struct Views(Mutex<Vec<WrittenView>>);

#[derive(Clone, Debug)]
struct WrittenView {
    name: ResolvedTableReference,
    written: Arc<Written>,
    provider: Weak<dyn TableProvider>,
}

impl Views {
    /// Notes the view that `written` has just created as `name`.
    pub async fn add(
        &self,
        context: &SessionContext,
        name: ResolvedTableReference,
        written: Arc<Written>,
    ) -> Result<()> {
        let provider = context.table_provider(name.clone()).await?;
        let mut views = self.0.lock();
        views.retain(|view| view.provider.strong_count() > 0);
        views.push(WrittenView { name, written, provider: Arc::downgrade(&provider) });
        Ok(())
    }

    /// Creates the views again that read `replaced`, each after the views that it reads.
    pub async fn follow(
        &self,
        context: &SessionContext,
        replaced: ResolvedTableReference,
    ) -> Result<()> {
        if !self.0.lock().iter().any(|view| view.written.reads(&replaced)) {
            return Ok(());
        }
        self.create_again(context, |view, _| view.written.reads(&replaced)).await
    }

    /// The same for the views whose graphs have changed, and for those that may have been waiting for one.
    pub async fn follow_graphs(&self, context: &SessionContext) -> Result<()> {
        self.create_again(context, |_, provider| {
            provider.is::<BrokenView>()
                || provider.get_logical_plan().is_some_and(|plan| has_outdated_match(&plan))
        })
        .await
    }

    /// The names of the views of `state` that have a match on `graph`.
    pub async fn on_graph(
        &self,
        graph: &ResolvedTableReference,
        state: &SessionState,
    ) -> Result<Vec<ResolvedTableReference>> {
        let mut views = self.registered(state).await?;
        views.retain(|(_, provider)| {
            let matches =
                provider.get_logical_plan().map(|plan| matches_in(&plan)).unwrap_or_default();
            matches.iter().any(|matching| matching.graph.name == *graph)
        });
        Ok(views.into_iter().map(|(view, _)| view.name).collect())
    }

    /// Those that have their names in `state`.
    async fn registered(
        &self,
        state: &SessionState,
    ) -> Result<Vec<(WrittenView, Arc<dyn TableProvider>)>> {
        let (all, mut registered) = (self.0.lock().clone(), Vec::new());
        for view in all {
            let provider = find_table(&view.name, state).await?;
            let provider =
                provider.filter(|provider| Arc::downgrade(provider).ptr_eq(&view.provider));
            registered.extend(provider.map(|provider| (view, provider)));
        }
        Ok(registered)
    }

    /// Creates the views again that are outdated, and those that read them.
    async fn create_again(
        &self,
        context: &SessionContext,
        is_outdated: impl Fn(&WrittenView, &dyn TableProvider) -> bool,
    ) -> Result<()> {
        if self.0.lock().is_empty() {
            return Ok(());
        }
        let (mut outdated, mut others) = (Vec::new(), Vec::new());
        for (view, provider) in self.registered(&context.state()).await? {
            if is_outdated(&view, &*provider) { outdated.push(view) } else { others.push(view) }
        }
        let mut done = 0;
        while let Some(name) = outdated.get(done).map(|view| view.name.clone()) {
            outdated.extend(others.extract_if(.., |view| view.written.reads(&name)));
            done += 1;
        }
        // A view that was defined in terms of the one it replaced is in a cycle of names, and stays as it is.
        let is_ready = |view: &WrittenView, outdated: &[WrittenView]| {
            !outdated.iter().any(|other| view.written.tables.contains(&other.name))
        };
        while let Some(next) = outdated.iter().position(|view| is_ready(view, &outdated)) {
            let view = outdated.swap_remove(next);
            view.create_again(context).await?;
            self.add(context, view.name, view.written).await?;
        }
        Ok(())
    }
}

impl WrittenView {
    async fn create_again(&self, context: &SessionContext) -> Result<()> {
        let created = async {
            let LogicalPlan::Ddl(DdlStatement::CreateView(view)) =
                self.written.plan(&context.state()).await?
            else {
                return internal_err!("CREATE VIEW was planned as another statement");
            };
            let view = CreateView { name: self.name.clone().into(), or_replace: true, ..view };
            context.execute_logical_plan(LogicalPlan::Ddl(DdlStatement::CreateView(view))).await
        };
        if let Err(error) = Box::pin(created).await
            && let Some(old) = context.deregister_table(self.name.clone())?
        {
            let definition = old.get_table_definition().map(str::to_string);
            let problem = format!(
                "view \"{}\" no longer fits what it reads: {}",
                self.name.table,
                error.message()
            );
            context.register_table(
                self.name.clone(),
                Arc::new(BrokenView { schema: old.schema(), definition, problem }),
            )?;
        }
        Ok(())
    }
}

/// Stands in for a view until its tables have the columns again that it names.
#[derive(Debug)]
struct BrokenView {
    schema: SchemaRef,
    definition: Option<String>,
    problem: String,
}

#[async_trait]
impl TableProvider for BrokenView {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan_err!("{}", self.problem)
    }
}
