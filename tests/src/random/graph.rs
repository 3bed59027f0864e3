//! A random property graph `g`, as the SQL that creates it beside the elements that it must hold.
//!
//! Every vertex has the properties `id`, `uid`, `x` and `s`; those of some tables, always `v0`, have `extra`.
//! Every edge has `uid`, `w` and the cost `c`. A `uid` names a row, but equal rows share theirs.

use std::collections::BTreeMap;

use super::value::Value;

pub type Record = BTreeMap<&'static str, Value>;

/// What kind of graph to make.
#[derive(Clone, Copy)]
pub struct Shape {
    /// The most rows in a vertex table.
    pub vertices: usize,
    /// The most rows in an edge table.
    pub edges: usize,
    /// Whether every reference finds exactly one vertex.
    pub clean: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Primary,
    Declared,
    /// The rows are the vertices, and `id` may repeat or be NULL.
    Absent,
}

pub struct VertexTable {
    pub name: String,
    pub key: Key,
    pub key_columns: Vec<&'static str>,
    pub labels: Vec<String>,
    pub rows: Vec<Record>,
}

/// One end of an edge table: its `columns` equal the `referenced` columns of a vertex table.
#[derive(Clone)]
pub struct End {
    pub vertex_table: usize,
    pub columns: Vec<&'static str>,
    pub referenced: Vec<&'static str>,
}

pub struct EdgeTable {
    pub alias: String,
    /// A vertex table's name, if the edge is a foreign key.
    pub table: String,
    pub ends: [End; 2],
}

pub struct Element {
    pub labels: Vec<String>,
    pub properties: Record,
}

#[derive(Default)]
pub struct Graph {
    pub vertex_tables: Vec<VertexTable>,
    pub edge_tables: Vec<EdgeTable>,
    /// The statements that create and fill the tables.
    pub tables_sql: Vec<String>,
    /// The `CREATE PROPERTY GRAPH` statement.
    pub definition: String,
    /// The vertices, then the edges. An element's place here is its identity.
    pub elements: Vec<Element>,
    pub vertex_count: usize,
    /// For each edge: itself, its source and its destination.
    pub edges: Vec<[usize; 3]>,
    /// The values that `id` columns draw from. Some belong to no vertex.
    pub ids: Vec<Value>,
}

impl Graph {
    pub fn has_text_ids(&self) -> bool {
        matches!(self.ids[0], Value::Text(_))
    }

    /// The labels of edges or of vertices. Each comes once for each table that has it.
    pub fn labels(&self, of_edges: bool) -> Vec<String> {
        if of_edges {
            let aliases = self.edge_tables.iter().map(|table| table.alias.clone());
            aliases.chain(["link".to_string()]).collect()
        } else {
            self.vertex_tables.iter().flat_map(|table| table.labels.clone()).collect()
        }
    }
}
