//! `SUGGEST PROPERTY GRAPH`: a graph definition for the default schema's tables.
//!
//! Names ([`names`]) propose keys and references, and the data ([`tables`]) confirms them. Neither
//! is enough alone: small integers are contained in almost any key. Where the two leave a doubt,
//! [`references`] finds nothing, since a missing edge is easier to notice than a false one.

mod edge_lists;
mod import_files;
mod names;
mod references;
mod tables;
mod text;
mod values;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::prelude::SessionContext;

/// The `CREATE PROPERTY GRAPH` statement for a graph called `name`, which is SQL text.
pub(crate) async fn statement(ctx: &SessionContext, name: &str) -> Result<String> {
    let tables = tables::read(ctx).await?;
    if tables.is_empty() {
        return plan_err!(
            "there are no tables to suggest a graph from. Create some in the default schema first"
        );
    }
    let mut draft = text::Draft::new(&tables);
    let (imported, mut tables): (Vec<_>, Vec<_>) =
        tables.into_iter().partition(import_files::is_import_file);
    import_files::add_import_files(ctx, &mut draft, &imported).await?;
    tables::profile(&mut tables, &ctx.state()).await?;
    let mut references = Vec::new();
    for table in 0..tables.len() {
        references.push(references::of_table(&tables, table).await?);
        tokio::task::coop::consume_budget().await;
    }
    text::add_tables(&mut draft, &tables, &references);
    Ok(draft.statement(name))
}
