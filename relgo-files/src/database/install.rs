//! Makes a session's tables, views and graphs agree with the definitions.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::catalog::{MemoryCatalogProvider, MemorySchemaProvider};
use datafusion::common::Result;
use datafusion::logical_expr::TableType;
use datafusion::prelude::{SQLOptions, SessionContext};
use relgo_datafusion::internal::{DeclaredGraph, run_plainly, table_replaced};

use super::definitions::{Definitions, FullName, KeptGraph, KeptStatement, KeptTable, TableKind};
use super::folder::Folder;
use super::tables::late;
use crate::late_table::{Provider, Unavailable};
use crate::schema::FileSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Derived {
    View,
    Graph,
}

/// What the session has from the database. Its other tables and graphs are temporary, and hide any of the same name.
///
/// An entry is `None` while a statement is changing it. If that never finishes, the next look puts it right.
#[derive(Default)]
pub(super) struct Installed {
    pub tables: BTreeMap<FullName, Option<KeptTable>>,
    pub graphs: BTreeMap<FullName, Option<KeptGraph>>,
    pub schemas: BTreeMap<String, Vec<String>>,
    /// Those that could not be created, with the reason. They are tried again.
    pub failures: BTreeMap<(Derived, FullName), String>,
    /// The tables that a statement has just opened.
    pub opened: BTreeMap<FullName, Provider>,
}

fn add_schema(context: &SessionContext, catalog: &str, schema: Option<&str>) -> Result<()> {
    if context.catalog(catalog).is_none() {
        context.register_catalog(catalog, Arc::new(MemoryCatalogProvider::new()));
    }
    if let (Some(catalog), Some(schema)) = (context.catalog(catalog), schema)
        && catalog.schema(schema).is_none()
    {
        catalog.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
    }
    Ok(())
}

pub(super) fn has_table(context: &SessionContext, name: &FullName) -> bool {
    context.table_exist(name.resolved()).unwrap_or(false)
}

impl Installed {
    pub async fn follow(
        &mut self,
        context: &SessionContext,
        folder: &Arc<Folder>,
        definitions: &Definitions,
    ) -> Result<()> {
        for (catalog, schemas) in &definitions.schemas {
            add_schema(context, catalog, None)?;
            schemas.iter().try_for_each(|schema| add_schema(context, catalog, Some(schema)))?;
        }
        let changed = self.follow_tables(context, folder, definitions)?;
        self.remove_old_graphs(context, definitions).await?;
        for (catalog, schemas) in std::mem::replace(&mut self.schemas, definitions.schemas.clone())
        {
            let dropped = schemas.iter().filter(|schema| {
                !self.schemas.get(&catalog).is_some_and(|now| now.contains(schema))
            });
            // One that still has temporary tables stays.
            dropped.for_each(|schema| {
                _ = context
                    .catalog(&catalog)
                    .map(|catalog| catalog.deregister_schema(schema, false))
            });
        }
        self.create_derived(context, folder).await?;
        for name in changed {
            table_replaced(context, &name.resolved()).await?;
        }
        Ok(())
    }

    /// Gives the names that mean something else now. A view only gets its place here.
    fn follow_tables(
        &mut self,
        context: &SessionContext,
        folder: &Arc<Folder>,
        definitions: &Definitions,
    ) -> Result<Vec<FullName>> {
        let wanted: BTreeMap<_, _> =
            definitions.tables.iter().map(|table| (&table.name, table)).collect();
        let outdated = self.tables.extract_if(.., |name, table| {
            table.is_none() || table.as_ref() != wanted.get(name).copied()
        });
        let mut changed: Vec<_> = outdated.map(|(name, _)| name).collect();
        for name in &changed {
            self.failures.remove(&(Derived::View, name.clone()));
            if has_table(context, name) {
                context.deregister_table(name.resolved())?;
            }
        }
        for (&name, &table) in &wanted {
            if self.tables.contains_key(name) || has_table(context, name) {
                continue;
            }
            add_schema(context, &name.catalog, Some(&name.schema))?;
            if matches!(table.kind, TableKind::View(_)) {
                self.note_failed_view(
                    context,
                    table,
                    "a view that it reads cannot be created".into(),
                )?;
            } else {
                let late = late(folder, table);
                self.opened.remove(name).into_iter().for_each(|provider| late.opened_as(provider));
                FileSchema::of(context, &name.resolved())?.add_kept(
                    &name.name,
                    late,
                    table.columns.schema(),
                );
            }
            self.tables.insert(name.clone(), Some(table.clone()));
            changed.push(name.clone());
        }
        self.opened.clear();
        changed.sort();
        changed.dedup();
        Ok(changed)
    }

    /// A new graph is only noted here.
    async fn remove_old_graphs(
        &mut self,
        context: &SessionContext,
        definitions: &Definitions,
    ) -> Result<()> {
        let is_outdated = |graph: &Option<KeptGraph>| {
            graph.as_ref().is_none_or(|graph| !definitions.graphs.contains(graph))
        };
        for name in self
            .graphs
            .iter()
            .filter(|(_, graph)| is_outdated(graph))
            .map(|(name, _)| name.clone())
            .collect::<Vec<_>>()
        {
            DeclaredGraph::remove(context, &name.resolved()).await?;
            self.graphs.remove(&name);
            self.failures.remove(&(Derived::Graph, name));
        }
        let present: Vec<_> =
            DeclaredGraph::all(context)?.iter().map(|graph| FullName::from(graph.name())).collect();
        for graph in definitions.graphs.iter().filter(|graph| !present.contains(&graph.name)) {
            add_schema(context, &graph.name.catalog, Some(&graph.name.schema))?;
            self.graphs.insert(graph.name.clone(), Some(graph.clone()));
            self.failures.entry((Derived::Graph, graph.name.clone())).or_default();
        }
        Ok(())
    }

    fn note_failed_view(
        &mut self,
        context: &SessionContext,
        view: &KeptTable,
        why: String,
    ) -> Result<()> {
        let problem = format!("view \"{}\" no longer fits what it reads: {why}", view.name.name);
        self.failures.insert((Derived::View, view.name.clone()), problem.clone());
        let stand_in =
            Unavailable { schema: view.columns.schema(), table_type: TableType::View, problem };
        context.deregister_table(view.name.resolved())?;
        context.register_table(view.name.resolved(), Arc::new(stand_in)).map(drop)
    }

    /// Creates the graphs, and then the views. One view that is created over another's stand-in follows when that is replaced.
    pub async fn create_derived(
        &mut self,
        context: &SessionContext,
        folder: &Folder,
    ) -> Result<()> {
        let revived = |definition: &KeptStatement| {
            definition
                .revived(context.state(), folder)
                .map(|(sql, state)| (sql, SessionContext::new_with_state(state)))
        };
        for key in self.failures.keys().rev().cloned().collect::<Vec<_>>() {
            let name = &key.1;
            if let (Derived::Graph, Some(Some(graph))) = (key.0, self.graphs.get(name)) {
                let columns: HashMap<_, _> = graph
                    .columns
                    .iter()
                    .map(|(alias, columns)| (alias.clone(), columns.schema()))
                    .collect();
                let created = async {
                    let (sql, context) = revived(&graph.definition)?;
                    DeclaredGraph::restore(&context, &sql, columns).await
                };
                match created.await {
                    Ok(()) => self.failures.remove(&key),
                    Err(error) => self.failures.insert(
                        key.clone(),
                        format!(
                            "graph \"{}\" cannot be created again: {}",
                            name.name,
                            error.message()
                        ),
                    ),
                };
            } else if let Some(Some(view)) = self.tables.get(name).cloned()
                && let TableKind::View(definition) = &view.kind
            {
                context.deregister_table(name.resolved())?;
                let created = async {
                    let (sql, context) = revived(definition)?;
                    run_plainly(&context, &sql, &[], SQLOptions::new()).await
                };
                match created.await {
                    Ok(_) => _ = self.failures.remove(&key),
                    Err(error) => {
                        self.note_failed_view(context, &view, error.message().into_owned())?
                    }
                }
            }
        }
        Ok(())
    }
}
