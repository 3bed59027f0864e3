//! Suggests element tables for Neo4j's and Neptune's import files, whose headers say what each column is.
//!
//! A row names its own labels there, so each set of labels that occurs becomes an element table.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, cast};
use datafusion::prelude::{DataFrame, SessionContext, coalesce, col, ident, lit};

use super::tables::ProfiledTable;
use super::text::{Draft, identifier};

/// A column with more different labels than this stays a property.
const MOST_LABELS: usize = 200;

/// A column whose header gives it a part: `~from`, or `:START_ID(Person)`.
struct Part {
    column: String,
    /// The group of vertices that an id is unique in.
    space: String,
}

fn part(table: &ProfiledTable, neptune: &str, neo4j: &str) -> Option<Part> {
    table.provider.schema().fields().iter().find_map(|field| {
        let lower = field.name().to_lowercase();
        let plain = lower.split('{').next()?;
        let (head, space) = plain.split_once('(').unwrap_or((plain, ""));
        (lower == neptune || head.ends_with(neo4j)).then(|| Part {
            column: field.name().clone(),
            space: space.trim_end_matches(')').to_owned(),
        })
    })
}

fn ends(table: &ProfiledTable) -> Option<[Part; 2]> {
    Some([part(table, "~from", ":start_id")?, part(table, "~to", ":end_id")?])
}

fn key(table: &ProfiledTable) -> Option<Part> {
    part(table, "~id", ":id")
}

fn label_column(table: &ProfiledTable) -> Option<String> {
    part(table, "~label", ":label")
        .or_else(|| part(table, "~label", ":type"))
        .map(|part| part.column)
}

pub(super) fn is_import_file(table: &ProfiledTable) -> bool {
    ends(table).is_some() || key(table).is_some()
}

fn as_text(column: &str) -> Expr {
    cast(ident(column), DataType::Utf8)
}

/// Its labels as they are written, which is empty where there are none.
fn labels_of(column: Option<&String>) -> Expr {
    column.map_or(lit(""), |column| coalesce(vec![as_text(column), lit("")]))
}

async fn different_rows(rows: DataFrame) -> Result<BTreeSet<Vec<String>>> {
    let mut found = BTreeSet::new();
    for batch in rows.distinct()?.collect().await? {
        for row in 0..batch.num_rows() {
            found.insert(
                batch
                    .columns()
                    .iter()
                    .map(|column| array_value_to_string(column, row))
                    .collect::<Result<_, _>>()?,
            );
        }
    }
    Ok(found)
}

/// One file, with the labels that its rows have.
struct ImportFile<'a> {
    table: &'a ProfiledTable,
    rows: DataFrame,
    /// The column with the labels, unless there is none or it has too many.
    column: Option<String>,
    labels: Vec<String>,
}

impl<'a> ImportFile<'a> {
    async fn new(ctx: &SessionContext, table: &'a ProfiledTable) -> Result<Self> {
        let (rows, column) = (ctx.read_table(table.provider.clone())?, label_column(table));
        let labels = rows
            .clone()
            .select([labels_of(column.as_ref())])?
            .distinct()?
            .limit(0, Some(MOST_LABELS + 1))?;
        let labels: Vec<_> = different_rows(labels).await?.into_iter().flatten().collect();
        Ok(match labels.len() {
            1..=MOST_LABELS => Self { table, rows, column, labels },
            _ => Self { table, rows, column: None, labels: vec![String::new()] },
        })
    }

    /// The rows that have `labels`.
    fn source(&self, labels: &str) -> String {
        let table = identifier(&self.table.name);
        match (self.column.as_deref().filter(|_| self.labels.len() > 1).map(identifier), labels) {
            (None, _) => table,
            (Some(column), "") => format!("(SELECT * FROM {table} WHERE {column} IS NULL)"),
            (Some(column), _) => {
                format!("(SELECT * FROM {table} WHERE {column} = '{}')", labels.replace('\'', "''"))
            }
        }
    }

    /// A clause for each of `labels`, which gives it all the properties.
    fn label_clauses(&self, labels: &str) -> String {
        let (schema, id) = (self.table.provider.schema(), key(self.table).map(|key| key.column));
        let ends: Vec<_> = ends(self.table).into_iter().flatten().map(|end| end.column).collect();
        let names = schema.fields().iter().map(|field| field.name());
        let names = names.filter(|name| {
            !ends.contains(name)
                && self.column.as_ref() != Some(name)
                && !name.to_lowercase().ends_with(":ignore")
        });
        let properties = names.map(|name| {
            let own = name
                .split(':')
                .next()
                .filter(|own| !own.is_empty() && !own.starts_with('~'))
                .unwrap_or("id");
            match id.as_ref() == Some(name) && schema.index_of(own).is_err() {
                true => format!("{} AS {}", identifier(name), identifier(own)),
                false => identifier(name),
            }
        });
        let properties = match properties.collect::<Vec<_>>().join(", ") {
            listed if listed.is_empty() => "NO PROPERTIES".to_owned(),
            listed => format!("PROPERTIES ({listed})"),
        };
        let labels: BTreeSet<_> =
            labels.split(';').map(str::trim).filter(|label| !label.is_empty()).collect();
        let labels = if labels.is_empty() { [self.table.name.as_str()].into() } else { labels };
        labels
            .into_iter()
            .map(|label| format!("\n      LABEL {} {properties}", identifier(label)))
            .collect()
    }

    fn new_alias(&self, labels: &str, draft: &mut Draft) -> String {
        draft.new_alias(if labels.is_empty() { &self.table.name } else { labels })
    }
}

/// The vertex tables of one group of ids.
struct IdSpace {
    name: String,
    aliases: Vec<String>,
    /// Each vertex's `id` and the `alias` of its table.
    vertices: DataFrame,
}

pub(super) async fn add_import_files(
    ctx: &SessionContext,
    draft: &mut Draft,
    tables: &[ProfiledTable],
) -> Result<()> {
    tables.iter().for_each(|table| draft.free_alias(table));
    let mut spaces: Vec<IdSpace> = Vec::new();
    for (table, key) in tables
        .iter()
        .filter(|table| ends(table).is_none())
        .filter_map(|table| Some((table, key(table)?)))
    {
        let file = ImportFile::new(ctx, table).await?;
        let mut choice = datafusion::prelude::case(labels_of(file.column.as_ref()));
        let aliases: Vec<_> =
            file.labels.iter().map(|labels| file.new_alias(labels, draft)).collect();
        for (labels, alias) in file.labels.iter().zip(&aliases) {
            draft.vertices.push(format!(
                "{} AS {alias} KEY ({}){}",
                file.source(labels),
                identifier(&key.column),
                file.label_clauses(labels)
            ));
            choice = choice.when(lit(labels), lit(alias));
        }
        let vertices =
            file.rows.select([as_text(&key.column).alias("id"), choice.end()?.alias("alias")])?;
        match spaces.iter_mut().find(|space| space.name == key.space) {
            Some(space) => {
                (space.aliases, space.vertices) = (
                    [space.aliases.clone(), aliases].concat(),
                    space.vertices.clone().union(vertices)?,
                )
            }
            None => spaces.push(IdSpace { name: key.space, aliases, vertices }),
        }
    }
    for (table, ends) in tables.iter().filter_map(|table| Some((table, ends(table)?))) {
        add_edges(draft, ImportFile::new(ctx, table).await?, ends, &spaces).await?;
    }
    Ok(())
}

/// Adds an edge table for each label and pair of vertex tables that some row has.
async fn add_edges(
    draft: &mut Draft,
    file: ImportFile<'_>,
    ends: [Part; 2],
    spaces: &[IdSpace],
) -> Result<()> {
    const SIDES: [&str; 2] = ["source", "destination"];
    let columns = [
        labels_of(file.column.as_ref()).alias("labels"),
        as_text(&ends[0].column).alias(SIDES[0]),
        as_text(&ends[1].column).alias(SIDES[1]),
    ];
    let mut rows = file.rows.clone().select(columns)?;
    for (end, side) in ends.iter().zip(SIDES) {
        rows =
            match spaces.iter().find(|space| space.name == end.space) {
                None => rows.with_column(side, lit(""))?,
                Some(IdSpace { aliases, .. }) if aliases.len() == 1 => {
                    rows.with_column(side, lit(&aliases[0]))?
                }
                Some(space) => {
                    let joined = rows.join(
                        space.vertices.clone().alias("vertices")?,
                        JoinType::Inner,
                        &[side],
                        &["id"],
                        None,
                    )?;
                    joined.select([col("labels")].into_iter().chain(SIDES.map(|name| {
                        if name == side { col("alias").alias(name) } else { col(name) }
                    })))?
                }
            };
    }
    for found in different_rows(rows).await? {
        let mut text =
            format!("{} AS {}", file.source(&found[0]), file.new_alias(&found[0], draft));
        for ((word, end), alias) in
            ["SOURCE", "DESTINATION"].into_iter().zip(&ends).zip(&found[1..])
        {
            let vertices = match alias.as_str() {
                "" => format!(
                    "AS {}",
                    draft.implied_alias(
                        if end.space.is_empty() { "node" } else { &end.space },
                        true
                    )
                ),
                alias => format!("REFERENCES {alias}"),
            };
            text += &format!("\n      {word} KEY ({}) {vertices}", identifier(&end.column));
        }
        draft.edges.push(text + &file.label_clauses(&found[0]));
    }
    Ok(())
}
