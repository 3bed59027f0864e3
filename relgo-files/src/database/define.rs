//! Runs the statements that create, change or drop something, and keeps their outcome.

use std::collections::BTreeMap;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue, TableReference, exec_err, plan_err};
use datafusion::logical_expr::{
    CreateExternalTable, CreateMemoryTable, DdlStatement, LogicalPlan, LogicalPlanBuilder,
};
use datafusion::prelude::{DataFrame, SQLOptions, SessionContext};
use datafusion::sql::sqlparser::keywords::Keyword;
use relgo_datafusion::internal::{DeclaredGraph, Intent, intent_of, run_plainly};

use super::definitions::{FullName, KeptGraph, KeptStatement, KeptTable, LastColumns, TableKind};
use super::install::{Derived, has_table};
use super::statements::with_absolute_paths;
use super::{Change, Database, tables};
use crate::attach::in_default_schema;
use crate::hook::created_by;
use crate::quoted_paths::keywords_of;

/// Words in the name of an option whose value is a secret.
const SECRETS: [&str; 7] =
    ["secret", "token", "password", "credential", "crypto", "access_key", "account_key"];

fn is_temporary(sql: &str) -> bool {
    use Keyword::{CREATE, EXTERNAL, GLOBAL, LOCAL, OR, REPLACE, TEMP, TEMPORARY, UNBOUNDED};
    let is_modifier = |word: &&Keyword| {
        matches!(
            word,
            CREATE | OR | REPLACE | GLOBAL | LOCAL | UNBOUNDED | EXTERNAL | TEMP | TEMPORARY
        )
    };
    keywords_of(sql).iter().take_while(is_modifier).any(|word| matches!(word, TEMP | TEMPORARY))
}

fn full_name(context: &SessionContext, name: &TableReference) -> FullName {
    FullName::from(&in_default_schema(context, name.clone()))
}

fn graphs_of(context: &SessionContext) -> Result<BTreeMap<FullName, DeclaredGraph>> {
    Ok(DeclaredGraph::all(context)?
        .into_iter()
        .map(|graph| (FullName::from(graph.name()), graph))
        .collect())
}

/// By catalog, the names of its schemas.
fn schemas_of(context: &SessionContext) -> BTreeMap<String, Vec<String>> {
    let with_schemas = |name: String| Some((name.clone(), context.catalog(&name)?.schema_names()));
    context.catalog_names().into_iter().filter_map(with_schemas).collect()
}

fn refuse_secrets(command: &CreateExternalTable) -> Result<()> {
    let is_secret = |key: &&String| {
        !key.starts_with("format.") || SECRETS.iter().any(|word| key.contains(word))
    };
    match command.options.keys().find(is_secret) {
        Some(key) => plan_err!(
            "a database keeps no credentials or settings of a store, such as '{key}'. Give them in the environment, or write CREATE TEMPORARY EXTERNAL TABLE"
        ),
        None => Ok(()),
    }
}

impl Database {
    pub async fn define(
        &self,
        context: &SessionContext,
        sql: &str,
        values: &[ScalarValue],
        options: SQLOptions,
    ) -> Result<DataFrame> {
        if is_temporary(sql) {
            return self.define_temporary(context, sql, values, options).await;
        }
        let (sql, mut change) = (with_absolute_paths(context, sql)?, self.begin(context).await?);
        let outcome = change.run(&sql, values, options).await;
        let (frame, outcome) = match outcome {
            Ok(frame) => (frame, Ok(())),
            Err(error) => (None, Err(error)),
        };
        change.finish(outcome).await?;
        frame.map_or_else(
            || Ok(DataFrame::new(context.state(), LogicalPlanBuilder::empty(false).build()?)),
            Ok,
        )
    }

    async fn define_temporary(
        &self,
        context: &SessionContext,
        sql: &str,
        values: &[ScalarValue],
        options: SQLOptions,
    ) -> Result<DataFrame> {
        let installed = self.installed.lock().await;
        let taken = match intent_of(context, sql, values).await? {
            Intent::CreateGraph(name, false) => {
                Some(FullName::from(&name)).filter(|name| installed.graphs.contains_key(name))
            }
            Intent::Sql(plan) => created_by(&plan)
                .map(|name| full_name(context, name))
                .filter(|name| installed.tables.contains_key(name)),
            _ => None,
        };
        match taken {
            Some(name) => plan_err!(
                "the database has \"{}\" already, and something temporary cannot take its place. Drop it first, or choose another name",
                name.name
            ),
            None => run_plainly(context, sql, values, options).await,
        }
    }
}

impl Change<'_> {
    /// Gives the statement's frame, if it may have rows.
    async fn run(
        &mut self,
        sql: &str,
        values: &[ScalarValue],
        options: SQLOptions,
    ) -> Result<Option<DataFrame>> {
        let plan = match intent_of(self.context, sql, values).await? {
            Intent::Sql(plan) => *plan,
            intent => return self.run_other(sql, Some(intent), options).await,
        };
        options.verify_plan(&plan)?;
        match plan {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(command)) => {
                self.create_table(command).await.map(|()| None)
            }
            plan if created_by(&plan).is_some() => {
                self.create_by_statement(sql, &plan).await.map(|()| None)
            }
            _ => self.run_other(sql, None, options).await,
        }
    }

    /// Whether `name` is to be created.
    fn is_wanted(&self, name: &FullName, or_replace: bool, if_not_exists: bool) -> Result<bool> {
        self.context.state_ref().read().schema_for_ref(name.resolved())?;
        match (has_table(self.context, name), or_replace, if_not_exists) {
            (true, true, true) => exec_err!("'IF NOT EXISTS' cannot coexist with 'REPLACE'"),
            (true, false, false) => exec_err!("Table '{}' already exists", name.name),
            (exists, ..) => Ok(!exists || or_replace),
        }
    }

    async fn create_table(&mut self, command: CreateMemoryTable) -> Result<()> {
        let (name, folder) = (full_name(self.context, &command.name), &self.database.folder);
        if !self.is_wanted(&name, command.or_replace, command.if_not_exists)? {
            return Ok(());
        }
        // Until the definitions name it, the folder is one to remove.
        let place = folder.free_table_folder(&name.name);
        self.definitions.unused_folders.push(place.clone());
        self.database.save(&self.definitions)?;
        let table = tables::create(self.context, folder, place, name.clone(), command).await?;
        self.installed.tables.insert(name, None);
        self.definitions.put_table(table);
        Ok(())
    }

    /// A view or an external table.
    async fn create_by_statement(&mut self, sql: &str, plan: &LogicalPlan) -> Result<()> {
        let (context, definition) =
            (self.context, KeptStatement::new(sql, self.context, &self.database.folder)?);
        let name = full_name(context, created_by(plan).expect("it creates a table"));
        let (is_wanted, kind) = match plan {
            LogicalPlan::Ddl(DdlStatement::CreateExternalTable(command)) => {
                refuse_secrets(command)?;
                (
                    self.is_wanted(&name, command.or_replace, command.if_not_exists)?,
                    TableKind::External(definition),
                )
            }
            LogicalPlan::Ddl(DdlStatement::CreateView(command)) => {
                self.check_reads(&name, &command.input)?;
                (self.is_wanted(&name, command.or_replace, false)?, TableKind::View(definition))
            }
            _ => unreachable!("nothing else is kept as its statement"),
        };
        if is_wanted {
            self.installed.tables.insert(name.clone(), None);
            run_plainly(context, sql, &[], SQLOptions::new()).await?;
            let provider = context.table_provider(name.resolved()).await?;
            self.definitions.put_table(KeptTable {
                name: name.clone(),
                kind,
                columns: LastColumns::of(&provider.schema()),
            });
            self.installed.opened.insert(name, provider);
        }
        Ok(())
    }

    /// Fails if the view `name` reads what it replaces, which no later process would have.
    fn check_reads(&self, name: &FullName, query: &LogicalPlan) -> Result<()> {
        query.apply_with_subqueries(|node| {
            let read = match node {
                LogicalPlan::TableScan(scan) => full_name(self.context, &scan.table_name),
                // DataFusion puts the plan of a view in the place of its scan.
                LogicalPlan::SubqueryAlias(view) if self.is_view_plan(name, &view.alias, &view.input) => name.clone(),
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            if read == *name {
                return plan_err!("a database cannot keep a view that reads what it replaces. Give \"{}\" another name", name.name);
            }
            self.warn_if_passing(name, &read);
            Ok(TreeNodeRecursion::Continue)
        }).map(drop)
    }

    fn is_view_plan(&self, name: &FullName, alias: &TableReference, plan: &LogicalPlan) -> bool {
        let old = futures::FutureExt::now_or_never(self.context.table_provider(name.resolved()));
        full_name(self.context, alias) == *name
            && old
                .and_then(Result::ok)
                .is_some_and(|old| old.get_logical_plan().is_some_and(|old| *old == *plan))
    }

    fn warn_if_passing(&self, kept: &FullName, read: &FullName) {
        if has_table(self.context, read) && !self.installed.tables.contains_key(read) {
            log::warn!(
                "the database keeps \"{}\", but not the table \"{}\" that it reads",
                kept.name,
                read.name
            );
        }
    }

    /// Runs any other statement, and looks at what it has done. With an `intent`, it is about graphs.
    async fn run_other(
        &mut self,
        sql: &str,
        intent: Option<Intent>,
        options: SQLOptions,
    ) -> Result<Option<DataFrame>> {
        let context = self.context;
        let (graphs, schemas) = (graphs_of(context)?, schemas_of(context));
        let present: Vec<_> =
            self.installed.tables.keys().filter(|name| has_table(context, name)).cloned().collect();
        let mut created = None;
        match intent {
            Some(Intent::CreateGraph(name, if_absent)) => {
                // It refuses credentials before anything has changed.
                KeptStatement::new(sql, context, &self.database.folder)?;
                created = Some(FullName::from(&name))
                    .filter(|name| !if_absent || !graphs.contains_key(name));
            }
            Some(Intent::DropGraph(name))
                if self
                    .installed
                    .failures
                    .contains_key(&(Derived::Graph, FullName::from(&name))) =>
            {
                options.verify_plan(&LogicalPlan::Ddl(DdlStatement::DropTable(
                    datafusion::logical_expr::DropTable {
                        name: name.clone().into(),
                        if_exists: true,
                        schema: datafusion::common::DFSchema::empty().into(),
                    },
                )))?;
                self.definitions.graphs.retain(|graph| graph.name.resolved() != name);
                return Ok(None);
            }
            _ => {}
        }
        let frame = run_plainly(context, sql, &[], options).await?;
        for name in present.into_iter().filter(|name| !has_table(context, name)) {
            self.definitions.remove_table(&name);
            self.installed.tables.insert(name, None);
        }
        self.keep_graphs(graphs, created)?;
        self.keep_schemas(&schemas);
        Ok(Some(frame))
    }

    fn keep_graphs(
        &mut self,
        before: BTreeMap<FullName, DeclaredGraph>,
        created: Option<FullName>,
    ) -> Result<()> {
        let after = graphs_of(self.context)?;
        let was_kept = |name: &FullName| self.installed.graphs.contains_key(name);
        let gone: Vec<_> = before
            .keys()
            .filter(|name| was_kept(name) && !after.contains_key(name))
            .cloned()
            .collect();
        let is_to_keep = |name: &FullName, graph: &DeclaredGraph| match before.get(name) {
            _ if created.as_ref() == Some(name) => true,
            Some(old) => was_kept(name) && old.statement() != graph.statement(),
            // It has been renamed.
            None => !gone.is_empty(),
        };
        let changed: Vec<_> =
            after.iter().filter(|(name, graph)| is_to_keep(name, graph)).collect();
        for name in gone.iter().chain(changed.iter().map(|(name, _)| *name)) {
            self.definitions.graphs.retain(|graph| graph.name != *name);
            self.installed.graphs.insert(name.clone(), None);
        }
        for (name, graph) in changed {
            let definition =
                KeptStatement::new(&graph.statement(), self.context, &self.database.folder)?;
            let columns = graph
                .columns()
                .map(|(alias, schema)| (alias.to_owned(), LastColumns::of(schema)))
                .collect();
            graph.tables().for_each(|table| self.warn_if_passing(name, &FullName::from(table)));
            self.definitions.put_graph(KeptGraph { name: name.clone(), definition, columns });
        }
        Ok(())
    }

    fn keep_schemas(&mut self, before: &BTreeMap<String, Vec<String>>) {
        for (catalog, now) in schemas_of(self.context) {
            let old = before.get(&catalog).map_or(&[][..], Vec::as_slice);
            if before.contains_key(&catalog) && old.len() == now.len() {
                continue;
            }
            self.definitions
                .graphs
                .retain(|graph| graph.name.catalog != catalog || now.contains(&graph.name.schema));
            let kept = self.definitions.schemas.entry(catalog).or_default();
            kept.retain(|schema| now.contains(schema));
            kept.extend(now.into_iter().filter(|schema| !old.contains(schema)));
        }
    }
}
