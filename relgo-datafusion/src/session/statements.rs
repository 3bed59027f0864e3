//! Runs the statements about graphs.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
};
use datafusion::common::{DFSchema, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, DropTable, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SQLOptions, SessionContext};
use datafusion::sql::sqlparser::ast::ObjectName;

use super::GraphCatalog;
use super::changes::apply;
use crate::graph::{Element, Graph};
use crate::store::catalog::Graphs;
use crate::store::{Indexer, Snapshot};
use crate::syntax::ast::GraphStatement;

pub(crate) async fn run(
    statement: GraphStatement,
    whole: &GraphCatalog,
    context: &SessionContext,
    state: SessionState,
    options: SQLOptions,
) -> Result<DataFrame> {
    let catalog = &whole.graphs;
    let find = |name: &ObjectName| catalog.find(name, state.config_options());
    let one_text = |text: String| {
        Ok::<_, datafusion::common::DataFusionError>(RecordBatch::try_from_iter([(
            "statement",
            texts([Some(text)]),
        )])?)
    };
    let result = match statement {
        GraphStatement::ShowAll => list(catalog)?,
        GraphStatement::Describe(name) => describe(&*find(&name)?, catalog, &state).await?,
        GraphStatement::ShowCreate(name) => one_text(find(&name)?.statement())?,
        GraphStatement::Suggest(name) => {
            one_text(crate::suggest::statement(context, &name.to_string()).await?)?
        }
        change => {
            // `SQLOptions` shows what it allows only by judging a plan.
            let any_ddl = DropTable {
                name: TableReference::bare(""),
                if_exists: true,
                schema: Arc::new(DFSchema::empty()),
            };
            if options.verify_plan(&LogicalPlan::Ddl(DdlStatement::DropTable(any_ddl))).is_err() {
                return datafusion::common::plan_err!(
                    "DDL not supported: a property graph cannot be created, changed, refreshed or dropped here"
                );
            }
            apply(change, whole, context, &state).await?;
            return Ok(DataFrame::new(state, LogicalPlanBuilder::empty(false).build()?));
        }
    };
    context.read_batch(result)
}

/// Brings the types of properties up to date with tables that have been replaced. Returns whether any had.
pub(crate) async fn retype(
    graphs: &[Arc<Graph>],
    catalog: &Graphs,
    state: &SessionState,
) -> Result<bool> {
    let mut changed = false;
    for graph in graphs {
        if graph.is_outdated(state).await? {
            changed |= catalog.swap(Some(graph), Some(graph.retyped(state).await?));
        }
    }
    Ok(changed)
}

fn texts<S: AsRef<str>>(values: impl IntoIterator<Item = Option<S>>) -> ArrayRef {
    Arc::new(values.into_iter().collect::<StringArray>())
}

fn list(catalog: &Graphs) -> Result<RecordBatch> {
    let graphs = catalog.all();
    let names = |of: fn(&Element) -> Vec<&str>| {
        let mut lists = ListBuilder::new(StringBuilder::new());
        for graph in &graphs {
            let all: std::collections::BTreeSet<_> =
                graph.elements.iter().flat_map(|element| of(element)).collect();
            lists.append_value(all.into_iter().map(Some));
        }
        Arc::new(lists.finish()) as ArrayRef
    };
    Ok(RecordBatch::try_from_iter([
        ("catalog", texts(graphs.iter().map(|graph| Some(&graph.name.catalog)))),
        ("schema", texts(graphs.iter().map(|graph| Some(&graph.name.schema)))),
        ("name", texts(graphs.iter().map(|graph| Some(&graph.name.table)))),
        ("labels", names(|element| element.label_names().into_iter().collect())),
        (
            "properties",
            names(|element| {
                element.properties.iter().map(|property| property.name.as_str()).collect()
            }),
        ),
    ])?)
}

async fn describe(graph: &Graph, catalog: &Graphs, state: &SessionState) -> Result<RecordBatch> {
    let (snapshot, tables) =
        (Snapshot::new(&catalog.store), || graph.tables(false).chain(graph.tables(true)));
    let indexer =
        Indexer::open(graph, tables().map(|table| (table, Vec::new())).collect(), &snapshot, state)
            .await?;
    let (mut counts, mut skipped) = (Vec::new(), Vec::new());
    for table in tables().collect::<Vec<_>>() {
        let (count, rows) = match graph.elements[table].is_edge() {
            true => indexer.census(table).await?,
            false => (indexer.numbering(table).await?.count, 0),
        };
        counts.push(count as i64);
        skipped.push(rows as i64);
    }
    let each = |fact: &dyn Fn(&Element) -> Option<String>| {
        texts(tables().map(|table| fact(&graph.elements[table])))
    };
    let end = |side: usize| {
        each(&|element| Some(graph.elements[element.ends.as_ref()?[side].vertex].alias.clone()))
    };
    Ok(RecordBatch::try_from_iter([
        (
            "kind",
            each(&|element| Some(if element.is_edge() { "edge" } else { "vertex" }.to_string())),
        ),
        ("alias", each(&|element| Some(element.alias.clone()))),
        (
            "table_name",
            each(&|element| (!element.is_implied()).then(|| element.table.table.to_string())),
        ),
        ("key", each(&|element| Some(element.key.join(", ")))),
        ("source", end(0)),
        ("destination", end(1)),
        (
            "labels",
            each(&|element| {
                Some(
                    element
                        .labels
                        .iter()
                        .map(|label| label.name.as_str())
                        .collect::<Vec<_>>()
                        .join(", "),
                )
            }),
        ),
        (
            "properties",
            each(&|element| {
                Some(
                    element
                        .properties
                        .iter()
                        .map(|property| property.name.as_str())
                        .collect::<Vec<_>>()
                        .join(", "),
                )
            }),
        ),
        ("elements", Arc::new(Int64Array::from(counts))),
        ("skipped_rows", Arc::new(Int64Array::from(skipped))),
    ])?)
}
