//! A property graph's definition: the paper's RGMapping.

mod alter;
pub(crate) mod define;
pub(crate) mod derive;
mod implied;
mod input;
pub(crate) mod names;
pub(crate) mod query;
mod render;
pub(crate) mod types;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, plan_datafusion_err};
use datafusion::logical_expr::Expr;

pub(crate) use implied::IMPLIED_KEY;
pub(crate) use input::{INPUT_CATALOG, SlotId, is_input};
use query::{ElementQuery, QueryFinder};

/// A position in [`Graph::elements`].
pub(crate) type TableId = usize;

#[derive(Clone, Debug)]
pub(crate) struct Graph {
    pub name: ResolvedTableReference,
    pub elements: Vec<Arc<Element>>,
    /// Whether RelGo made it, to plan ordinary joins with. It has the name of the graph that it is made from.
    pub is_derived: bool,
    /// Whether it came with an encoded plan, and is in no catalog here.
    pub is_received: bool,
    /// That derived graph, once a query has needed it.
    pub derived: std::sync::OnceLock<Arc<derive::Derived>>,
    /// The rows of a match's inputs, once that match is opened.
    pub inputs: Vec<(SlotId, Arc<dyn TableProvider>)>,
}

/// A vertex table or an edge table.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub alias: String,
    pub table: ResolvedTableReference,
    /// The table's columns when the properties' types were worked out.
    pub schema: SchemaRef,
    pub is_static: bool,
    pub key: Vec<String>,
    /// An edge table's source and destination.
    pub ends: Option<[End; 2]>,
    pub labels: Vec<Label>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct End {
    pub columns: Vec<String>,
    pub vertex: TableId,
    pub referenced: Vec<String>,
    /// Whether its values are among those that make the vertex table.
    pub implies: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub name: String,
    /// Positions in [`Element::properties`].
    pub properties: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Property {
    pub name: String,
    /// Over the table's columns, unqualified.
    pub expr: Expr,
    /// The expression as it was written, unless it is a column.
    pub sql: Option<String>,
    pub data_type: DataType,
}

impl Property {
    /// The column that it is, if it is no more than that.
    pub fn column(&self) -> Option<&str> {
        self.expr.try_as_col().map(|column| column.name.as_str())
    }
}

impl Element {
    pub fn is_edge(&self) -> bool {
        self.ends.is_some()
    }

    pub fn property(&self, name: &str) -> Option<&Property> {
        self.properties.iter().find(|property| property.name == name)
    }

    pub fn has_label(&self, name: &str) -> bool {
        self.labels.iter().any(|label| label.name == name)
    }

    /// Its labels, sorted.
    pub fn label_names(&self) -> BTreeSet<&str> {
        self.labels.iter().map(|label| label.name.as_str()).collect()
    }

    /// The vertex tables that an edge is followed from and to.
    pub fn vertices(&self, reversed: bool) -> [TableId; 2] {
        let [source, destination] = self.ends.as_ref().expect("an edge table");
        if reversed {
            [destination.vertex, source.vertex]
        } else {
            [source.vertex, destination.vertex]
        }
    }
}

impl Graph {
    /// A graph with no tables.
    pub fn new(name: ResolvedTableReference) -> Self {
        Self {
            name,
            elements: Vec::new(),
            is_derived: false,
            is_received: false,
            derived: Default::default(),
            inputs: Vec::new(),
        }
    }

    pub fn tables(&self, edges: bool) -> impl Iterator<Item = TableId> + Clone + '_ {
        (0..self.elements.len()).filter(move |&table| self.elements[table].is_edge() == edges)
    }

    /// Whether `end` names its vertex table's key, in any order. In a derived graph, no columns name the row itself.
    pub fn refers_to_key(&self, end: &End) -> bool {
        let key = &self.elements[end.vertex].key;
        (!key.is_empty() || end.referenced.is_empty())
            && key.iter().all(|column| end.referenced.contains(column))
    }

    /// Element tables with some of their columns, and all else that indexing those tables reads.
    pub fn with_references<'a>(
        &'a self,
        mut needs: BTreeMap<TableId, Vec<&'a str>>,
    ) -> BTreeMap<TableId, Vec<&'a str>> {
        let mut open: Vec<_> = needs.keys().copied().collect();
        let mut done = BTreeSet::new();
        while let Some(table) = open.pop() {
            if !done.insert(table) {
                continue;
            }
            if self.elements[table].is_implied() {
                open.extend(self.implying_ends(table).map(|(edges, _)| edges));
            }
            for end in self.elements[table].ends.iter().flatten() {
                open.push(end.vertex);
                needs.entry(table).or_default().extend(end.columns.iter().map(String::as_str));
                needs
                    .entry(end.vertex)
                    .or_default()
                    .extend(end.referenced.iter().map(String::as_str));
            }
        }
        for (&table, names) in
            needs.iter_mut().filter(|(table, _)| !self.elements[**table].is_edge())
        {
            names.extend(self.elements[table].key.iter().map(String::as_str));
        }
        needs
    }

    /// The table behind an element table, as `session` has it now.
    pub async fn provider(
        &self,
        table: TableId,
        session: &dyn Session,
    ) -> Result<Arc<dyn TableProvider>> {
        let (name, slot) = (&self.elements[table].table, self.elements[table].slot());
        if let Some((_, rows)) = self.inputs.iter().find(|(known, _)| Some(*known) == slot) {
            return Ok(Arc::clone(rows));
        }
        find_table(name, session).await?.ok_or_else(|| {
            plan_datafusion_err!(
                "graph \"{}\" needs the table \"{}\", which no longer exists",
                self.name.table,
                name.table
            )
        })
    }

    /// The position of `column` in `schema`, which is that of an element table now.
    pub fn column(&self, table: TableId, schema: &SchemaRef, column: &str) -> Result<usize> {
        schema.fields().iter().position(|field| field.name() == column).ok_or_else(|| {
            let (graph, table) = (&self.name.table, &self.elements[table].table.table);
            plan_datafusion_err!("graph \"{graph}\" needs the column \"{column}\", which the table \"{table}\" no longer has")
        })
    }
}

pub(crate) async fn find_table(
    name: &ResolvedTableReference,
    session: &dyn Session,
) -> Result<Option<Arc<dyn TableProvider>>> {
    if ElementQuery::of(name).is_some() {
        let finder =
            session.config().get_extension::<QueryFinder>().ok_or_else(crate::error::no_relgo)?;
        return finder.0.view(name, session).await.map(Some);
    }
    match session
        .catalog_list()
        .catalog(&name.catalog)
        .and_then(|catalog| catalog.schema(&name.schema))
    {
        Some(schema) => schema.table(&name.table).await,
        None => Ok(None),
    }
}
