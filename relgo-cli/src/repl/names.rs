//! Gathers the names that the session knows, without reading any table's rows.

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use relgo_datafusion::SessionContextExt;

use crate::functions;

#[derive(Default)]
pub struct Names {
    pub tables: Vec<String>,
    pub columns: Vec<String>,
    pub functions: Vec<String>,
    pub graphs: Vec<String>,
    pub labels: Vec<String>,
    pub properties: Vec<String>,
}

impl Names {
    /// Leaves out whatever cannot be looked up: the Tab key is no place for an error.
    pub async fn of(ctx: &SessionContext) -> Self {
        let mut names = Self { functions: functions::names(ctx), ..Self::default() };
        names.add_tables(ctx).await;
        for batch in graphs(ctx).await.unwrap_or_default() {
            names.graphs.extend(strings(&batch, "name"));
            names.labels.extend(strings(&batch, "labels"));
            names.properties.extend(strings(&batch, "properties"));
        }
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

async fn graphs(ctx: &SessionContext) -> Result<Vec<RecordBatch>> {
    ctx.pgq("SHOW PROPERTY GRAPHS").await?.collect().await
}

/// Every string in a column of strings, or of lists of them.
fn strings(batch: &RecordBatch, column: &str) -> Vec<String> {
    let Some(column) = batch.column_by_name(column) else {
        return Vec::new();
    };
    let values: &dyn Array = match column.as_list_opt::<i32>() {
        Some(lists) => lists.values().as_ref(),
        None => column.as_ref(),
    };
    match values.as_string_opt::<i32>() {
        Some(strings) => strings.iter().flatten().map(str::to_string).collect(),
        None => Vec::new(),
    }
}
