//! Creates, alters, refreshes and drops graphs.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::ast::ObjectName;

use super::GraphCatalog;
use super::statements::retype;
use crate::error::at;
use crate::graph::names::{last_part, qualified};
use crate::graph::query::ElementQuery;
use crate::graph::{Element, Graph, find_table};
use crate::syntax::ast::{Alteration, Dependents, GraphStatement};

pub(super) async fn apply(
    statement: GraphStatement,
    catalog: &GraphCatalog,
    context: &SessionContext,
    state: &SessionState,
) -> Result<()> {
    let (graphs, options) = (&catalog.graphs, state.config_options());
    match statement {
        GraphStatement::Create { name: written, replace, if_absent, tables } => {
            let name = qualified(&written, options)?;
            let old = graphs.get(&name);
            if old.is_some() && !replace {
                let problem = format!("graph \"{}\" exists already", name.table);
                let exists = at(
                    last_part(&written).span,
                    problem,
                    " Use CREATE OR REPLACE, or drop it first.",
                );
                return if if_absent { Ok(()) } else { Err(exists) };
            }
            state.schema_for_ref(name.clone())?;
            let new = Graph::new(name).with_tables(tables, state).await?;
            replace_graph(&written, old, Some(new), catalog, state).await?;
        }
        GraphStatement::Alter(name, alteration) => {
            let old = graphs.find(&name, options)?;
            let new = altered(&old, alteration, catalog, state).await?;
            replace_graph(&name, Some(old), Some(new), catalog, state).await?;
        }
        GraphStatement::Drop { name, if_present: true, .. }
            if graphs.lookup(&name, options)?.is_none() => {}
        GraphStatement::Drop { name, views, .. } => {
            let old = graphs.find(&name, options)?;
            let dependent = if views.is_some() {
                catalog.views.on_graph(&old.name, state).await?
            } else {
                Vec::new()
            };
            if let (Some(view), Some(Dependents::Restrict)) = (dependent.first(), views) {
                let problem =
                    format!("view \"{}\" depends on graph \"{}\"", view.table, old.name.table);
                return Err(at(
                    last_part(&name).span,
                    problem,
                    " Drop the view first, or use CASCADE.",
                ));
            }
            replace_graph(&name, Some(old), None, catalog, state).await?;
            dependent.into_iter().try_for_each(|view| context.deregister_table(view).map(drop))?;
        }
        GraphStatement::Refresh(name) => {
            let graph = graphs.find(&name, options)?;
            retype(std::slice::from_ref(&graph), graphs, state).await?;
            forget(&graph.elements, catalog, state).await?;
        }
        _ => unreachable!("the other statements change nothing"),
    }
    catalog.views.follow_graphs(context).await
}

async fn altered(
    old: &Graph,
    alteration: Alteration,
    catalog: &GraphCatalog,
    state: &SessionState,
) -> Result<Graph> {
    match alteration {
        Alteration::AddTables(tables) => old.retyped(state).await?.with_tables(tables, state).await,
        Alteration::DropTables { edges, aliases, cascades } => {
            old.clone().without_tables(edges, &aliases, cascades)
        }
        Alteration::ChangeLabels { edges, alias, changes } => {
            old.retyped(state).await?.with_labels_changed(edges, &alias, changes, state)
        }
        Alteration::Rename(written) => {
            let mut name = qualified(&written, state.config_options())?;
            // A name with no schema leaves the graph where it is.
            if written.0.len() == 1 {
                (name.catalog, name.schema) =
                    (Arc::clone(&old.name.catalog), Arc::clone(&old.name.schema));
            }
            state.schema_for_ref(name.clone())?;
            if catalog.graphs.get(&name).is_some() {
                return Err(at(
                    last_part(&written).span,
                    format!("graph \"{}\" exists already", name.table),
                    "",
                ));
            }
            Ok(Graph { elements: old.elements.clone(), ..Graph::new(name) })
        }
    }
}

/// Puts `new` in the place of `old`, and drops what was built for the tables that no graph has any more.
async fn replace_graph(
    written: &ObjectName,
    old: Option<Arc<Graph>>,
    new: Option<Graph>,
    catalog: &GraphCatalog,
    state: &SessionState,
) -> Result<()> {
    let before = || old.iter().flat_map(|graph| &graph.elements);
    // A STATIC table that is declared anew is read anew.
    let added = new.iter().flat_map(|graph| &graph.elements);
    let added = added
        .filter(|element| element.is_static && !before().any(|known| Arc::ptr_eq(known, element)));
    let mut unwanted: Vec<_> = added.cloned().collect();
    if !catalog.graphs.swap(old.as_ref(), new) {
        let name = last_part(written);
        return Err(at(
            name.span,
            format!("another statement has changed graph \"{}\" meanwhile", name.value),
            " Try again.",
        ));
    }
    let graphs = catalog.graphs.all();
    let in_use: HashSet<_> =
        graphs.iter().flat_map(|graph| &graph.elements).map(|element| &element.table).collect();
    unwanted.extend(before().filter(|element| !in_use.contains(&element.table)).cloned());
    forget(&unwanted, catalog, state).await
}

async fn forget(
    elements: &[Arc<Element>],
    catalog: &GraphCatalog,
    state: &SessionState,
) -> Result<()> {
    let mut providers = Vec::new();
    for element in elements {
        if element.is_implied() {
            catalog.graphs.store.forget_implied(&element.table);
        } else if ElementQuery::of(&element.table).is_some() {
            catalog.queries.forget(&element.table);
        } else {
            providers.extend(find_table(&element.table, state).await?);
        }
    }
    catalog.graphs.store.forget(&providers);
    Ok(())
}
