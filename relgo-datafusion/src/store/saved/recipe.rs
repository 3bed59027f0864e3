//! Turns the key of a part, which means something in one process, into a recipe that does in all.

use std::sync::Arc;

use datafusion::common::{Result, internal_err};

use super::manifest::{Recipe, SourceTable, hex};
use crate::graph::TableId;
use crate::store::Indexer;
use crate::store::Table;
use crate::store::identity::Identity;
use crate::store::key::{ArmKey, Columns, EndKey, Key, Order};

/// A part, in terms that mean the same in every process.
#[derive(Clone, Debug)]
pub(super) struct Described {
    pub recipe: Recipe,
    /// The definition that it had in format 1, where that differs.
    pub in_format_1: Option<String>,
    /// The places of the tables whose rows it is made of.
    pub owners: Vec<String>,
    /// That of each source.
    pub identities: Vec<Arc<Identity>>,
}

/// Writes a definition, and notes the columns that it names.
struct Writer<'a> {
    indexer: &'a Indexer<'a>,
    named: Vec<(TableId, Vec<usize>)>,
    owners: Vec<String>,
}

fn quoted(text: impl serde::Serialize) -> String {
    serde_json::to_string(&text).expect("text can be JSON")
}

impl<'a> Writer<'a> {
    fn table(&self, is_it: impl Fn(&Table) -> bool) -> (TableId, &'a Arc<Table>) {
        self.indexer
            .tables()
            .find(|(_, table)| is_it(table))
            .expect("a key is made of pinned versions")
    }

    fn table_of(&self, columns: &Columns) -> (TableId, &'a Arc<Table>) {
        self.table(|table| {
            table.series.id == columns.series
                && table.history.stamp(&columns.positions) == columns.stamp
        })
    }

    fn columns(&mut self, columns: &Columns) -> String {
        let (table, pinned) = self.table_of(columns);
        self.named.push((table, columns.positions.clone()));
        quoted(&pinned.identity.place) + &quoted(pinned.names(&columns.positions))
    }

    fn own_columns(&mut self, columns: &Columns) -> String {
        self.owners.push(self.table_of(columns).1.identity.place.clone());
        self.columns(columns)
    }

    fn end(&mut self, end: &EndKey) -> String {
        let (referring, key) = (self.own_columns(&end.referring), self.columns(&end.key));
        format!("{referring} = {} numbered by {key}", self.columns(&end.referenced))
    }

    fn ends(&mut self, [from, to]: &[EndKey; 2]) -> String {
        format!("from {} to {}", self.end(from), self.end(to))
    }

    /// Each arm, with the `numbers` that tell where it is.
    fn arms(&mut self, arms: &[ArmKey], numbers: impl Fn(&ArmKey) -> String) -> String {
        let arm = |arm: &ArmKey| {
            let loops = if arm.skips_loops { " without loops" } else { "" };
            format!("; {}{loops} at {}", self.ends(&arm.ends), numbers(arm))
        };
        arms.iter().map(arm).collect()
    }

    fn definition(&mut self, key: &Key) -> Option<String> {
        Some(match key {
            Key::Rows(none) => format!("rows of {}", self.own_columns(none)),
            Key::Numbering(key) => format!("numbering by {}", self.own_columns(key)),
            Key::References(end) => format!("references {}", self.end(end)),
            Key::Adjacency(arms, variables, _) => {
                let place =
                    |&series: &u64| &self.table(|table| table.series.id == series).1.identity.place;
                let variables = quoted(
                    variables.each_ref().map(|tables| tables.iter().map(place).collect::<Vec<_>>()),
                );
                format!(
                    "lists among {variables}{}",
                    self.arms(arms, |arm| format!("{:?}", arm.places))
                )
            }
            Key::Values(column, order, _, data_type, _) => {
                let order = match order {
                    Order::Rows => "row".to_string(),
                    Order::ByKey(key) => self.columns(key),
                    Order::BySlots(ends) => format!("edge {}", self.ends(ends)),
                };
                format!("values of {} as {data_type} by {order}", self.own_columns(column))
            }
            Key::LaterVertices(_) | Key::Ends(_) | Key::Slots(_) | Key::Disjoint(..) => {
                return None;
            }
        })
    }
}

impl Indexer<'_> {
    pub(super) async fn describe(&self, key: &Key) -> Result<Described> {
        let mut writer = Writer { indexer: self, named: Vec::new(), owners: Vec::new() };
        let Some(definition) = writer.definition(key) else {
            return internal_err!("{key:?} is not a part that is saved");
        };
        let (mut shape, mut in_format_1) = (String::new(), None);
        if let Key::Adjacency(arms, _, sizes) = key {
            shape =
                format!("{sizes:?} {:?}", arms.iter().map(|arm| arm.firsts).collect::<Vec<_>>());
            let arms = writer.arms(arms, |arm| format!("{:?}", arm.firsts));
            in_format_1 = Some(format!("lists for {sizes:?} vertices{arms}"));
        }
        let mut owners = writer.owners;
        owners.sort_unstable();
        owners.dedup();
        let mut sources = Vec::new();
        for (table, columns) in writer.named {
            let version = self.table(table);
            let fingerprint =
                hex(version.identity.placed(self.fingerprint(table, &columns).await?));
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
        Ok(Described {
            recipe: Recipe { definition, shape, sources },
            in_format_1,
            owners,
            identities,
        })
    }
}
