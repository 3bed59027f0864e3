//! Gathers the names that the session knows, without reading any table's rows.

use datafusion::prelude::SessionContext;
use relgo_datafusion::{GraphCatalog, GraphDefinition};

use crate::functions;

#[derive(Default)]
pub struct Names {
    pub tables: Vec<String>,
    pub columns: Vec<String>,
    pub functions: Vec<String>,
    pub graphs: Vec<GraphDefinition>,
}

impl Names {
    /// Leaves out whatever cannot be looked up: the Tab key is no place for an error.
    pub async fn of(ctx: &SessionContext) -> Self {
        let mut names = Self { functions: functions::names(ctx), ..Self::default() };
        names.add_tables(ctx).await;
        names.graphs = GraphCatalog::of(ctx).map(|catalog| catalog.graphs()).unwrap_or_default();
        names
    }

    async fn add_tables(&mut self, ctx: &SessionContext) {
        let mut schemas = Vec::new();
        for catalog in ctx.catalog_names().iter().filter_map(|name| ctx.catalog(name)) {
            let names = catalog.schema_names();
            schemas.extend(names.iter().filter_map(|name| catalog.schema(name)));
        }
        for schema in schemas {
            for name in schema.table_names() {
                if let Ok(Some(table)) = schema.table(&name).await {
                    let columns = table.schema();
                    let columns = columns.fields().iter().map(|field| field.name().clone());
                    self.columns.extend(columns);
                }
                self.tables.push(name);
            }
        }
    }
}
