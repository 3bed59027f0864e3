//! Makes the picture of a graph's element tables, with their counts.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::SessionContext;
use relgo_datafusion::SessionContextExt;

use super::picture::{Mark, Picture, counted};
use crate::failure::{Failure, plain_message};

/// The columns of `DESCRIBE PROPERTY GRAPH` that are shown on hover.
const DETAILS: [&str; 6] =
    ["table_name", "key", "labels", "properties", "elements", "skipped_rows"];

pub async fn picture(ctx: &SessionContext, graph: &str) -> Result<Picture, Failure> {
    let batches = describe(ctx, graph).await.map_err(|error| without_position(&error))?;
    let mut picture = Picture::new(graph);
    let mut edges = Vec::new();
    for batch in &batches {
        for row in 0..batch.num_rows() {
            let cell = |column: &str| text(batch, column, row);
            let (kind, alias) = (cell("kind"), cell("alias"));
            let details = DETAILS.map(|name| (name.replace('_', " "), cell(name)));
            let mark = Mark {
                id: alias.clone(),
                growth: 0.0,
                table: alias.clone(),
                text: format!("{alias}\n{}", cell("elements")),
                heading: format!("{kind} table {alias}"),
                details: details
                    .into_iter()
                    .filter(|(_, value)| !value.is_empty())
                    .map(|(name, value)| (name, Some(value)))
                    .collect(),
            };
            if kind == "vertex" {
                picture.add_vertex(mark);
            } else {
                edges.push((cell("source"), cell("destination"), mark));
            }
        }
    }
    for (source, destination, mark) in edges {
        picture.add_edge(&source, &destination, mark);
    }
    picture.caption = format!(
        "{} and {}",
        counted(picture.vertices.len(), "vertex table", "vertex tables"),
        counted(picture.edges.len(), "edge table", "edge tables"),
    );
    Ok(picture)
}

/// A position would point into a statement that the user did not write.
pub fn without_position(error: &DataFusionError) -> Failure {
    let message = plain_message(error);
    let words = message.rsplit_once(" (line ").and_then(|(before, rest)| {
        let (_, after) = rest.split_once(')')?;
        Some(format!("{before}{after}"))
    });
    Failure::Message(words.unwrap_or(message))
}

async fn describe(ctx: &SessionContext, graph: &str) -> Result<Vec<RecordBatch>> {
    let statement = format!("DESCRIBE PROPERTY GRAPH {graph}");
    ctx.pgq(&statement).await?.collect().await
}

/// A value as text, which is empty for NULL.
fn text(batch: &RecordBatch, column: &str, row: usize) -> String {
    batch
        .column_by_name(column)
        .and_then(|column| array_value_to_string(column.as_ref(), row).ok())
        .unwrap_or_default()
}
