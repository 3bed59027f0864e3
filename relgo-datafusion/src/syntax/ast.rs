//! The syntax trees of SQL/PGQ. Names and expressions are sqlparser's, with their positions.

use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName};
use datafusion::sql::sqlparser::tokenizer::Span;
use relgo_core::path::{Mode, Selector};

/// A statement about a graph.
#[derive(Debug)]
pub(crate) enum GraphStatement {
    Create { name: ObjectName, replace: bool, if_absent: bool, tables: Vec<ElementTable> },
    AddTables(ObjectName, Vec<ElementTable>),
    DropTables { name: ObjectName, edges: bool, aliases: Vec<Ident> },
    Drop { name: ObjectName, if_present: bool },
    Refresh(ObjectName),
    Describe(ObjectName),
    ShowAll,
    ShowCreate(ObjectName),
    Suggest(ObjectName),
}

#[derive(Debug)]
pub(crate) struct ElementTable {
    pub table: ObjectName,
    pub alias: Option<Ident>,
    pub is_static: bool,
    pub key: Option<Vec<Ident>>,
    /// An edge table's source and destination.
    pub ends: Option<[Reference; 2]>,
    pub labels: Vec<LabelClause>,
}

#[derive(Debug)]
pub(crate) struct Reference {
    pub columns: Vec<Ident>,
    pub vertex: Ident,
    pub referenced: Option<Vec<Ident>>,
}

#[derive(Debug)]
pub(crate) struct LabelClause {
    /// `None` for the default label.
    pub name: Option<Ident>,
    pub properties: Properties,
}

#[derive(Debug)]
pub(crate) enum Properties {
    AllExcept(Vec<Ident>),
    Listed(Vec<(Expr, Option<Ident>)>),
}

/// What stands between the parentheses of `GRAPH_TABLE`.
#[derive(Debug)]
pub(crate) struct GraphTable {
    pub graph: ObjectName,
    pub different_edges: bool,
    pub paths: Vec<PathPattern>,
    pub condition: Option<Expr>,
    /// The variables of `ONE ROW PER VERTEX` (one) or `PER STEP` (three).
    pub row_per: Vec<Ident>,
    pub columns: Vec<OutputColumn>,
    /// The label expressions that `IS LABELED` predicates refer to by position.
    pub labeled: Vec<LabelExpr>,
}

#[derive(Debug)]
pub(crate) enum OutputColumn {
    Expr(Box<Expr>, Option<Ident>),
    /// `var.*`
    PropertiesOf(Ident),
    /// `*`
    Everything,
    /// The id of every element, anonymous ones too. It has no syntax.
    ElementIds,
}

#[derive(Debug)]
pub(crate) struct PathPattern {
    pub variable: Option<Ident>,
    pub selector: Selector,
    pub mode: Mode,
    pub chain: Chain,
}

/// Vertices with a link between each two. Terms that stand side by side are one vertex.
#[derive(Debug, Default)]
pub(crate) struct Chain {
    pub vertices: Vec<Vec<Filler>>,
    pub links: Vec<Link>,
    /// The conditions of its parenthesised parts.
    pub conditions: Vec<Expr>,
}

#[derive(Debug)]
pub(crate) enum Link {
    Edge(Box<Filler>, Direction),
    Repeat(Chain, Quantifier),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Quantifier {
    pub min: u32,
    pub max: Option<u32>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Right,
    Left,
    Either,
    /// `~[]~`, which no edge matches.
    Neither,
}

#[derive(Debug, Default)]
pub(crate) struct Filler {
    pub variable: Option<Ident>,
    pub label: Option<LabelExpr>,
    pub equalities: Vec<(Ident, Expr)>,
    pub condition: Option<Expr>,
    pub cost: Option<Expr>,
}

#[derive(Debug)]
pub(crate) enum LabelExpr {
    Name(Ident),
    Any,
    Not(Box<LabelExpr>),
    And(Vec<LabelExpr>),
    Or(Vec<LabelExpr>),
}

/// The functions that the predicates of SQL/PGQ are parsed as. No name can be written like them.
pub(crate) const IS_LABELED: &str = "IS LABELED";
pub(crate) const IS_SOURCE: &str = "IS SOURCE OF";
pub(crate) const IS_DESTINATION: &str = "IS DESTINATION OF";

/// `graph_table`, with [`OutputColumn::ElementIds`] in the place of its columns.
pub(crate) const MATCHED_ELEMENTS: &str = "matched elements";
