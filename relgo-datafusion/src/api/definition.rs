//! Shows a graph's definition to a host.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ResolvedTableReference;
use datafusion::logical_expr::Expr;

use crate::graph::query::ElementQuery;
use crate::graph::{Element, End, Graph, Label, Property};

/// A copy of a graph's definition, with every default filled in. Later statements do not change it.
///
/// [`GraphCatalog::graphs`](crate::GraphCatalog::graphs) and
/// [`GraphCatalog::graph`](crate::GraphCatalog::graph) give these.
/// [`GraphBuilder`](crate::GraphBuilder) has an example.
#[derive(Clone, Debug, PartialEq)]
pub struct GraphDefinition {
    name: ResolvedTableReference,
    vertex_tables: Vec<ElementTableDefinition>,
    edge_tables: Vec<ElementTableDefinition>,
    statement: String,
}

impl GraphDefinition {
    pub(super) fn new(graph: &Graph) -> Self {
        let tables = |edges: bool| {
            let elements = graph.tables(edges).map(|table| &graph.elements[table]);
            elements.map(|element| ElementTableDefinition::new(graph, element)).collect()
        };
        Self {
            name: graph.name.clone(),
            vertex_tables: tables(false),
            edge_tables: tables(true),
            statement: graph.statement(),
        }
    }

    /// The graph's name, with its catalog and schema.
    pub fn name(&self) -> &ResolvedTableReference {
        &self.name
    }

    /// Its vertex tables, in the order in which they were declared.
    pub fn vertex_tables(&self) -> &[ElementTableDefinition] {
        &self.vertex_tables
    }

    /// Its edge tables, in the order in which they were declared.
    pub fn edge_tables(&self) -> &[ElementTableDefinition] {
        &self.edge_tables
    }

    /// The statement that creates it, as `SHOW CREATE PROPERTY GRAPH` gives it.
    pub fn create_statement(&self) -> &str {
        &self.statement
    }
}

/// A vertex table or an edge table of a [`GraphDefinition`].
#[derive(Clone, Debug, PartialEq)]
pub struct ElementTableDefinition {
    alias: String,
    table: ResolvedTableReference,
    key: Vec<String>,
    is_static: bool,
    is_implied: bool,
    ends: Option<[EndDefinition; 2]>,
    labels: Vec<LabelDefinition>,
    properties: Vec<PropertyDefinition>,
}

impl ElementTableDefinition {
    fn new(graph: &Graph, element: &Element) -> Self {
        let properties: Vec<_> = element.properties.iter().map(PropertyDefinition::new).collect();
        let end = |end: &End| EndDefinition {
            columns: end.columns.clone(),
            vertex_table: graph.elements[end.vertex].alias.clone(),
            referenced_columns: end.referenced.clone(),
        };
        let label = |label: &Label| LabelDefinition {
            name: label.name.clone(),
            properties: label.properties.iter().map(|&index| properties[index].clone()).collect(),
        };
        Self {
            alias: element.alias.clone(),
            table: element.table.clone(),
            key: element.key.clone(),
            is_static: element.is_static,
            is_implied: element.is_implied(),
            ends: element.ends.as_ref().map(|ends| ends.each_ref().map(end)),
            labels: element.labels.iter().map(label).collect(),
            properties,
        }
    }

    /// Its name within the graph.
    pub fn alias(&self) -> &str {
        &self.alias
    }

    /// The table or view that holds its rows. For a query and for implied vertices, no catalog has this name.
    pub fn table(&self) -> &ResolvedTableReference {
        &self.table
    }

    /// The text of the query that gives its rows, if one does.
    pub fn query(&self) -> Option<&str> {
        ElementQuery::of(&self.table).map(|query| query.sql)
    }

    /// Whether its vertices are the values at ends that have no `REFERENCES`.
    pub fn is_implied(&self) -> bool {
        self.is_implied
    }

    /// The columns of its key. There are none if it has no key.
    pub fn key(&self) -> &[String] {
        &self.key
    }

    /// Whether it was declared `STATIC`.
    pub fn is_static(&self) -> bool {
        self.is_static
    }

    /// Where its edges start. `None` for a vertex table.
    pub fn source(&self) -> Option<&EndDefinition> {
        self.ends.as_ref().map(|[source, _]| source)
    }

    /// Where its edges end. `None` for a vertex table.
    pub fn destination(&self) -> Option<&EndDefinition> {
        self.ends.as_ref().map(|[_, destination]| destination)
    }

    /// Its labels, in the order in which they were declared.
    pub fn labels(&self) -> &[LabelDefinition] {
        &self.labels
    }

    /// The properties of all its labels, each once.
    pub fn properties(&self) -> &[PropertyDefinition] {
        &self.properties
    }
}

/// The source or the destination of an edge table.
#[derive(Clone, Debug, PartialEq)]
pub struct EndDefinition {
    columns: Vec<String>,
    vertex_table: String,
    referenced_columns: Vec<String>,
}

impl EndDefinition {
    /// The columns of the edge table that name the vertex.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The alias of the vertex table.
    pub fn vertex_table(&self) -> &str {
        &self.vertex_table
    }

    /// The columns of the vertex table that [`columns`](Self::columns) are compared with, in order.
    pub fn referenced_columns(&self) -> &[String] {
        &self.referenced_columns
    }
}

/// A label of a vertex table or an edge table.
#[derive(Clone, Debug, PartialEq)]
pub struct LabelDefinition {
    name: String,
    properties: Vec<PropertyDefinition>,
}

impl LabelDefinition {
    /// The label's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The properties that were declared with it.
    pub fn properties(&self) -> &[PropertyDefinition] {
        &self.properties
    }
}

/// A property of a vertex table or an edge table.
#[derive(Clone, Debug, PartialEq)]
pub struct PropertyDefinition {
    name: String,
    expr: Expr,
    data_type: DataType,
}

impl PropertyDefinition {
    fn new(property: &Property) -> Self {
        let Property { name, expr, data_type, .. } = property.clone();
        Self { name, expr, data_type }
    }

    /// The property's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its value, as an expression over the unqualified columns of the table.
    pub fn expr(&self) -> &Expr {
        &self.expr
    }

    /// Its type. If the table is replaced by one with other types, this follows at the graph's next
    /// query or `REFRESH`.
    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }
}
