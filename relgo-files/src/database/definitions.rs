//! The file that says what a database has. `docs/database.md` describes it.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ResolvedTableReference;
use serde::{Deserialize, Serialize};

pub(super) const FORMAT: u32 = 1;

/// A catalog, a schema and a name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct FullName {
    pub catalog: String,
    pub schema: String,
    pub name: String,
}

impl From<&ResolvedTableReference> for FullName {
    fn from(name: &ResolvedTableReference) -> Self {
        Self {
            catalog: name.catalog.to_string(),
            schema: name.schema.to_string(),
            name: name.table.to_string(),
        }
    }
}

impl FullName {
    pub fn resolved(&self) -> ResolvedTableReference {
        ResolvedTableReference {
            catalog: (*self.catalog).into(),
            schema: (*self.schema).into(),
            table: (*self.name).into(),
        }
    }
}

/// Each column's name and Arrow type, as they were last seen. They stand in where a table cannot be opened.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct LastColumns(serde_json::Map<String, serde_json::Value>);

impl LastColumns {
    pub fn of(schema: &Schema) -> Self {
        Self(
            schema
                .fields()
                .iter()
                .map(|field| (field.name().clone(), field.data_type().to_string().into()))
                .collect(),
        )
    }

    pub fn schema(&self) -> SchemaRef {
        let data_type = |text: &serde_json::Value| {
            text.as_str().and_then(|text| text.parse().ok()).unwrap_or(DataType::Null)
        };
        Arc::new(Schema::new(
            self.0
                .iter()
                .map(|(name, text)| Field::new(name, data_type(text), true))
                .collect::<Vec<_>>(),
        ))
    }
}

/// A statement, with the settings that its words depend on where those were not the defaults.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct KeptStatement {
    pub statement: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
}

/// A Delta table in the database's folder, with what Delta Lake has no place for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct OwnTable {
    pub folder: String,
    /// It tells the table from a dropped one that had the same folder.
    pub id: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub primary_key: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unique: Vec<Vec<String>>,
    /// For some columns, an expression in SQL.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub defaults: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(super) enum TableKind {
    Delta(OwnTable),
    Attached { path: String, options: Vec<(String, String)> },
    External(KeptStatement),
    View(KeptStatement),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct KeptTable {
    #[serde(flatten)]
    pub name: FullName,
    #[serde(flatten)]
    pub kind: TableKind,
    pub columns: LastColumns,
}

impl KeptTable {
    pub fn folder(&self) -> Option<&String> {
        if let TableKind::Delta(table) = &self.kind { Some(&table.folder) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct KeptGraph {
    #[serde(flatten)]
    pub name: FullName,
    #[serde(flatten)]
    pub definition: KeptStatement,
    /// By the alias of each element table.
    pub columns: BTreeMap<String, LastColumns>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Definitions {
    pub format: u32,
    /// By catalog, the schemas that statements have created.
    pub schemas: BTreeMap<String, Vec<String>>,
    pub tables: Vec<KeptTable>,
    pub graphs: Vec<KeptGraph>,
    /// The folders of tables that were dropped or never finished. Whoever next holds the lock removes them.
    pub unused_folders: Vec<String>,
}

impl Default for Definitions {
    fn default() -> Self {
        Self {
            format: FORMAT,
            schemas: BTreeMap::new(),
            tables: Vec::new(),
            graphs: Vec::new(),
            unused_folders: Vec::new(),
        }
    }
}

impl Definitions {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Head {
            format: u32,
        }
        let damaged = |error: serde_json::Error| {
            format!("is damaged: {error}. Correct it, or put a copy in its place")
        };
        match serde_json::from_slice::<Head>(bytes).map_err(damaged)?.format {
            FORMAT => serde_json::from_slice(bytes).map_err(damaged),
            other => Err(format!(
                "has format {other}, and this release reads format {FORMAT}. Use a newer release"
            )),
        }
    }

    pub fn table(&self, name: &FullName) -> Option<&KeptTable> {
        self.tables.iter().find(|table| table.name == *name)
    }

    pub fn remove_table(&mut self, name: &FullName) {
        let removed = self.tables.extract_if(.., |table| table.name == *name);
        self.unused_folders.extend(removed.filter_map(|table| table.folder().cloned()));
    }

    pub fn put_table(&mut self, table: KeptTable) {
        self.remove_table(&table.name);
        self.unused_folders.retain(|folder| Some(folder) != table.folder());
        self.tables.insert(self.tables.partition_point(|other| other.name < table.name), table);
    }

    pub fn put_graph(&mut self, graph: KeptGraph) {
        self.graphs.retain(|other| other.name != graph.name);
        self.graphs.insert(self.graphs.partition_point(|other| other.name < graph.name), graph);
    }
}
