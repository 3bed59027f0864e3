//! Finds the graphs of a catalog for a host.

use datafusion::common::{Result, plan_err};
use datafusion::prelude::SessionContext;

use super::{ExactName, GraphDefinition};
use crate::error::no_relgo;
use crate::session::GraphCatalog;

impl GraphCatalog {
    /// The catalog that `context` uses. Fails if the session has no RelGo.
    pub fn of(context: &SessionContext) -> Result<Self> {
        let catalog = context.state_ref().read().config().get_extension::<Self>();
        catalog.map(|catalog| Self::clone(&catalog)).ok_or_else(no_relgo)
    }

    /// The definitions of all its graphs, sorted by catalog, schema and name.
    pub fn graphs(&self) -> Vec<GraphDefinition> {
        self.graphs.all().iter().map(|graph| GraphDefinition::new(graph)).collect()
    }

    /// The definition of the graph with exactly this name, if there is one.
    ///
    /// A catalog may serve sessions with different default schemas, so a name with no schema is
    /// looked for in all of them. It is an error if several graphs fit.
    pub fn graph(&self, name: impl Into<ExactName>) -> Result<Option<GraphDefinition>> {
        let ExactName(name) = name.into();
        let mut graphs = self.graphs.all();
        graphs.retain(|graph| {
            name.table() == &*graph.name.table
                && name.schema().is_none_or(|schema| schema == &*graph.name.schema)
                && name.catalog().is_none_or(|catalog| catalog == &*graph.name.catalog)
        });
        match &graphs[..] {
            [] => Ok(None),
            [graph] => Ok(Some(GraphDefinition::new(graph))),
            [first, second, ..] => plan_err!(
                "graph \"{name}\" is ambiguous: it could be {} or {}. Name its catalog and schema with a TableReference",
                first.name,
                second.name
            ),
        }
    }
}
