//! Turns the key of a part, which means something in one process, into a recipe that does in all.

use std::sync::Arc;

use datafusion::common::{Result, internal_err};

use super::manifest::{Recipe, SourceTable, hex};
use crate::graph::TableId;
use crate::store::Indexer;
use crate::store::parts::{EndKey, Key, Order};

/// Writes a definition, and notes the columns that it names.
struct Writer<'a> {
    indexer: &'a Indexer<'a>,
    named: Vec<(TableId, Vec<usize>)>,
}

fn quoted(text: impl serde::Serialize) -> String {
    serde_json::to_string(&text).expect("text can be JSON")
}

impl Writer<'_> {
    fn columns(&mut self, version: u64, columns: &[usize]) -> String {
        let (&table, (_, pinned)) = (self.indexer.pinned.iter())
            .find(|(_, (_, pinned))| pinned.id == version)
            .expect("a key is made of pinned versions");
        self.named.push((table, columns.to_vec()));
        quoted(&pinned.identity.place) + &quoted(pinned.names(columns))
    }

    fn end(&mut self, (referring, referenced, key): &EndKey) -> String {
        let (referring, key) =
            (self.columns(referring.0, &referring.1), self.columns(referenced.0, key));
        format!("{referring} = {} numbered by {key}", self.columns(referenced.0, &referenced.1))
    }

    fn ends(&mut self, [from, to]: &[EndKey; 2]) -> String {
        format!("from {} to {}", self.end(from), self.end(to))
    }

    fn definition(&mut self, key: &Key) -> Option<String> {
        Some(match key {
            Key::Rows(version) => format!("rows of {}", self.columns(*version, &[])),
            Key::Numbering((version, key)) => {
                format!("numbering by {}", self.columns(*version, key))
            }
            Key::References(end) => format!("references {}", self.end(end)),
            Key::Adjacency(arms, sizes) => {
                let arms = arms.iter().map(|(ends, skips_loops, first)| {
                    let loops = if *skips_loops { " without loops" } else { "" };
                    format!("; {}{loops} at {first:?}", self.ends(ends))
                });
                format!("lists for {sizes:?} vertices{}", arms.collect::<String>())
            }
            Key::Values(version, order, column, data_type, _) => {
                let order = match order {
                    Order::Rows => "row".to_string(),
                    Order::ByKey(key) => self.columns(*version, key),
                    Order::BySlots(ends) => format!("edge {}", self.ends(ends)),
                };
                let (_, table) =
                    self.indexer.pinned.values().find(|(_, pinned)| pinned.id == *version)?;
                let column = table.schema.index_of(&column.try_as_col()?.name).ok()?;
                format!("values of {} as {data_type} by {order}", self.columns(*version, &[column]))
            }
            Key::Ends(_) | Key::Slots(_) | Key::Disjoint(..) => return None,
        })
    }
}

impl Indexer<'_> {
    /// The recipe, with the identity of each of its sources.
    pub(super) async fn recipe(&self, key: &Key) -> Result<super::Described> {
        let mut writer = Writer { indexer: self, named: Vec::new() };
        let Some(definition) = writer.definition(key) else {
            return internal_err!("{key:?} is not a part that is saved");
        };
        let mut sources = Vec::new();
        for (table, columns) in writer.named {
            let (version, fingerprint) =
                (self.table(table), hex(self.fingerprint(table, &columns).await?));
            let source = SourceTable {
                table: version.identity.place.clone(),
                columns: version.names(&columns),
                fingerprint,
            };
            sources.push((source, Arc::clone(&version.identity)));
        }
        sources.sort_by(|a, b| a.0.cmp(&b.0));
        sources.dedup_by(|a, b| a.0 == b.0);
        let (sources, identities) = sources.into_iter().unzip();
        Ok(super::Described { recipe: Recipe { definition, sources }, identities })
    }
}
