//! Builds the syntax tree of `CREATE PROPERTY GRAPH` from Rust calls.

use datafusion::common::{Column, Result, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::prelude::{SQLOptions, SessionContext};
use datafusion::sql::sqlparser::ast::{self as sql, Ident};

use super::name::{ExactName, exact};
use super::property_syntax::to_syntax;
use crate::session::{catalog_of, statements};
use crate::syntax::ast::{ElementTable, GraphStatement, LabelClause, Properties, Reference};

/// Defines a property graph without SQL text.
///
/// It has the defaults and the checks of `CREATE PROPERTY GRAPH`. Every name is taken exactly as
/// given, as if it stood in double quotes.
///
/// ```
/// use datafusion::execution::SessionStateBuilder;
/// use datafusion::prelude::{SessionContext, col, lit};
/// use relgo_datafusion::prelude::*;
/// use relgo_datafusion::{EdgeTableBuilder, GraphBuilder, LabelBuilder, VertexTableBuilder};
///
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let state = SessionStateBuilder::new().with_default_features().with_relgo().build();
/// # let ctx = SessionContext::new_with_state(state);
/// ctx.pgq("CREATE TABLE person (id INT, age BIGINT)").await?;
/// ctx.pgq("CREATE TABLE knows (src INT, dst INT)").await?;
/// let label = LabelBuilder::new("Person").column("id").property("months", col("age") * lit(12_i64));
/// GraphBuilder::new("g")
///     .vertex_table(VertexTableBuilder::new("person").key(["id"]).label(label))
///     .edge_table(
///         EdgeTableBuilder::new("knows").source(["src"], "person").destination(["dst"], "person"),
///     )
///     .create(&ctx)
///     .await?;
///
/// let graph = GraphCatalog::of(&ctx)?.graph("g")?.expect("it has just been created");
/// assert_eq!(graph.vertex_tables()[0].properties()[1].name(), "months");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use = "a graph is only made by `create`"]
pub struct GraphBuilder {
    name: ExactName,
    or_replace: bool,
    if_not_exists: bool,
    vertex_tables: Vec<VertexTableBuilder>,
    edge_tables: Vec<EdgeTableBuilder>,
}

impl GraphBuilder {
    /// A graph with no tables. A name with no schema is in the session's default schema.
    pub fn new(name: impl Into<ExactName>) -> Self {
        Self {
            name: name.into(),
            or_replace: false,
            if_not_exists: false,
            vertex_tables: Vec::new(),
            edge_tables: Vec::new(),
        }
    }

    /// Replaces a graph of this name, as `OR REPLACE` does.
    pub fn or_replace(self) -> Self {
        Self { or_replace: true, ..self }
    }

    /// Leaves a graph of this name as it is, as `IF NOT EXISTS` does. `or_replace` overrides it.
    pub fn if_not_exists(self) -> Self {
        Self { if_not_exists: true, ..self }
    }

    /// Adds a vertex table. A graph needs at least one.
    pub fn vertex_table(mut self, table: VertexTableBuilder) -> Self {
        self.vertex_tables.push(table);
        self
    }

    /// Adds an edge table. Its vertex tables may be added before or after it.
    pub fn edge_table(mut self, table: EdgeTableBuilder) -> Self {
        self.edge_tables.push(table);
        self
    }

    /// Checks the definition against the tables of `context`, and adds the graph to its catalog.
    /// After an error the catalog is as it was.
    pub async fn create(self, context: &SessionContext) -> Result<()> {
        let state = context.state();
        let catalog = catalog_of(&state)?;
        let statement = self.into_syntax(&state)?;
        let run = statements::run(statement, &catalog, context, state, SQLOptions::new());
        Box::pin(run).await.map(drop)
    }

    fn into_syntax(self, state: &SessionState) -> Result<GraphStatement> {
        if self.vertex_tables.is_empty() {
            let name = self.name.0.table();
            return plan_err!("graph \"{name}\" has no vertex table. Add one with vertex_table()");
        }
        let vertices = self.vertex_tables.into_iter().map(|table| table.0.into_syntax(None, state));
        let edges = self.edge_tables.into_iter().map(|table| table.into_syntax(state));
        Ok(GraphStatement::Create {
            name: self.name.to_syntax(),
            replace: self.or_replace,
            if_absent: self.if_not_exists,
            tables: vertices.chain(edges).collect::<Result<_>>()?,
        })
    }
}

/// A vertex table for a [`GraphBuilder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct VertexTableBuilder(TableClauses);

impl VertexTableBuilder {
    /// The rows of a table or view, as vertices.
    pub fn new(table: impl Into<ExactName>) -> Self {
        Self(TableClauses::new(table.into()))
    }

    /// Sets its name within the graph. The default is the table's name.
    pub fn alias(mut self, alias: impl Into<String>) -> Self {
        self.0.alias = Some(exact(alias));
        self
    }

    /// Sets the columns that identify a vertex. The default is the table's primary key, if it has one.
    pub fn key(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.0.key = Some(names(columns));
        self
    }

    /// Says whether it is `STATIC`: a promise that the table stays the same until the graph is refreshed.
    pub fn with_static(mut self, is_static: bool) -> Self {
        self.0.is_static = is_static;
        self
    }

    /// Adds a label. A table with none has its alias as a label, and all its columns as properties.
    pub fn label(mut self, label: LabelBuilder) -> Self {
        self.0.labels.push(label);
        self
    }
}

/// An edge table for a [`GraphBuilder`]. It needs a source and a destination.
#[derive(Clone, Debug)]
#[must_use]
pub struct EdgeTableBuilder {
    clauses: TableClauses,
    source: EndClause,
    destination: EndClause,
}

impl EdgeTableBuilder {
    /// The rows of a table or view, as edges.
    pub fn new(table: impl Into<ExactName>) -> Self {
        let (source, destination) = Default::default();
        Self { clauses: TableClauses::new(table.into()), source, destination }
    }

    /// Sets its name within the graph. The default is the table's name.
    pub fn alias(mut self, alias: impl Into<String>) -> Self {
        self.clauses.alias = Some(exact(alias));
        self
    }

    /// Sets the columns that identify an edge. The default is the table's primary key, if it has one.
    pub fn key(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.clauses.key = Some(names(columns));
        self
    }

    /// Says whether it is `STATIC`: a promise that the table stays the same until the graph is refreshed.
    pub fn with_static(mut self, is_static: bool) -> Self {
        self.clauses.is_static = is_static;
        self
    }

    /// Adds a label. A table with none has its alias as a label, and all its columns as properties.
    pub fn label(mut self, label: LabelBuilder) -> Self {
        self.clauses.labels.push(label);
        self
    }

    /// Sets the columns that name an edge's source, and the alias of the vertex table that it is in.
    pub fn source(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
        vertex_table: impl Into<String>,
    ) -> Self {
        (self.source.columns, self.source.vertex) = (names(columns), Some(exact(vertex_table)));
        self
    }

    /// Sets the columns of the vertex table that the source's columns refer to. The default is its key.
    pub fn source_references(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.source.referenced = Some(names(columns));
        self
    }

    /// Sets the columns that name an edge's destination, and the alias of the vertex table that it is in.
    pub fn destination(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
        vertex_table: impl Into<String>,
    ) -> Self {
        self.destination.columns = names(columns);
        self.destination.vertex = Some(exact(vertex_table));
        self
    }

    /// Sets the columns of the vertex table that the destination's columns refer to. The default is its key.
    pub fn destination_references(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.destination.referenced = Some(names(columns));
        self
    }

    fn into_syntax(self, state: &SessionState) -> Result<ElementTable> {
        let table = self.clauses.table.0.table();
        let ends = [
            self.source.into_syntax(table, "source")?,
            self.destination.into_syntax(table, "destination")?,
        ];
        self.clauses.into_syntax(Some(ends), state)
    }
}

/// A label with its properties, for a [`VertexTableBuilder`] or an [`EdgeTableBuilder`].
///
/// Its properties are all the table's columns, or all but some, or those that are listed with
/// [`column`](Self::column) and [`property`](Self::property). A call for one of these ways undoes
/// earlier calls for another.
#[derive(Clone, Debug)]
#[must_use]
pub struct LabelBuilder {
    name: Ident,
    /// The columns that are left out, where nothing is listed.
    except: Vec<Ident>,
    listed: Option<Vec<(String, Expr)>>,
}

impl LabelBuilder {
    /// A label that has all the table's columns as properties.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: exact(name), except: Vec::new(), listed: None }
    }

    /// Gives it all the table's columns but these as properties.
    pub fn all_columns_except(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { except: names(columns), listed: None, ..self }
    }

    /// Gives it no properties.
    pub fn no_properties(self) -> Self {
        Self { listed: Some(Vec::new()), ..self }
    }

    /// Lists a column as a property of the same name.
    pub fn column(self, name: impl Into<String>) -> Self {
        let name = name.into();
        let column = Expr::Column(Column::new_unqualified(&name));
        self.property(name, column)
    }

    /// Lists a property that is computed from the columns of its row.
    ///
    /// DataFusion's `col` turns a name to lower case, and its `ident` does not. The expression must be
    /// one that SQL can write, and its functions must be registered in the session under their names.
    pub fn property(mut self, name: impl Into<String>, expr: Expr) -> Self {
        self.listed.get_or_insert_default().push((name.into(), expr));
        self
    }

    fn into_syntax(self, state: &SessionState) -> Result<LabelClause> {
        let property = |(name, expr): (String, Expr)| -> Result<(sql::Expr, Option<Ident>)> {
            let syntax = to_syntax(expr, state).map_err(|error| {
                plan_datafusion_err!(
                    "the property \"{name}\" cannot be part of a definition: {}. Compute it in a view, and make that the element table",
                    error.message()
                )
            })?;
            Ok((syntax, Some(exact(name))))
        };
        let properties = match self.listed {
            Some(listed) => {
                Properties::Listed(listed.into_iter().map(property).collect::<Result<_>>()?)
            }
            None => Properties::AllExcept(self.except),
        };
        Ok(LabelClause { name: Some(self.name), properties })
    }
}

/// What vertex tables and edge tables both declare.
#[derive(Clone, Debug)]
struct TableClauses {
    table: ExactName,
    alias: Option<Ident>,
    key: Option<Vec<Ident>>,
    is_static: bool,
    labels: Vec<LabelBuilder>,
}

impl TableClauses {
    fn new(table: ExactName) -> Self {
        Self { table, alias: None, key: None, is_static: false, labels: Vec::new() }
    }

    fn into_syntax(
        self,
        ends: Option<[Reference; 2]>,
        state: &SessionState,
    ) -> Result<ElementTable> {
        let Self { table, alias, key, is_static, labels } = self;
        if key.as_ref().is_some_and(Vec::is_empty) {
            let table = table.0.table();
            return plan_err!(
                "the key of \"{table}\" has no columns. Name some, or leave key() out"
            );
        }
        let mut labels: Vec<_> =
            labels.into_iter().map(|label| label.into_syntax(state)).collect::<Result<_>>()?;
        if labels.is_empty() {
            labels.push(LabelClause { name: None, properties: Properties::AllExcept(Vec::new()) });
        }
        Ok(ElementTable {
            table: table.to_syntax(),
            query: None,
            alias,
            is_static,
            key,
            ends,
            labels,
        })
    }
}

/// The source or the destination of an edge table, as far as it has been declared.
#[derive(Clone, Debug, Default)]
struct EndClause {
    columns: Vec<Ident>,
    vertex: Option<Ident>,
    referenced: Option<Vec<Ident>>,
}

impl EndClause {
    fn into_syntax(self, table: &str, side: &str) -> Result<Reference> {
        match self.vertex {
            Some(vertex) if !self.columns.is_empty() => Ok(Reference {
                columns: self.columns,
                vertex: vec![vertex].into(),
                referenced: self.referenced,
                implies: false,
            }),
            _ => plan_err!("edge table \"{table}\" has no {side} columns. Name them with {side}()"),
        }
    }
}

fn names(columns: impl IntoIterator<Item = impl Into<String>>) -> Vec<Ident> {
    columns.into_iter().map(exact).collect()
}
