//! The syntax trees of SQL/PGQ. Names and expressions are sqlparser's, with their positions.

use std::ops::Range;

use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName};
use datafusion::sql::sqlparser::tokenizer::Span;
use relgo_core::path::{Mode, Selector};

use super::mentions::Mention;

/// A statement about a graph.
#[derive(Debug)]
pub(crate) enum GraphStatement {
    Create { name: ObjectName, replace: bool, if_absent: bool, tables: Vec<ElementTable> },
    Alter(ObjectName, Alteration),
    Drop { name: ObjectName, if_present: bool, views: Option<Dependents> },
    Refresh(ObjectName),
    Describe(ObjectName),
    ShowAll,
    ShowCreate(ObjectName),
    Suggest(ObjectName),
}

#[derive(Debug)]
pub(crate) enum Alteration {
    AddTables(Vec<ElementTable>),
    DropTables { edges: bool, aliases: Vec<Ident>, cascades: bool },
    ChangeLabels { edges: bool, alias: Ident, changes: Vec<LabelChange> },
    Rename(ObjectName),
}

#[derive(Debug)]
pub(crate) enum LabelChange {
    Add(LabelClause),
    Drop(Ident),
    AddProperties(Ident, Properties),
    DropProperties(Ident, Vec<Ident>),
}

/// What a `DROP` does about the things that depend on what it drops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dependents {
    Cascade,
    Restrict,
}

#[derive(Debug)]
pub(crate) struct ElementTable {
    /// With a query, its alias.
    pub table: ObjectName,
    pub query: Option<String>,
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
    pub vertex: ObjectName,
    pub referenced: Option<Vec<Ident>>,
    /// Whether it has no `REFERENCES`, so that its values are the vertices.
    pub implies: bool,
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
    pub pattern: GraphPattern,
    /// Those of `OPTIONAL MATCH`.
    pub optional: Vec<GraphPattern>,
    /// The variables of `ONE ROW PER VERTEX` (one) or `PER STEP` (three).
    pub row_per: Vec<Ident>,
    /// The path that `IN` names for those.
    pub row_per_path: Option<Ident>,
    pub columns: Vec<OutputColumn>,
    pub notes: PatternNotes,
}

/// What the parser has set aside from the text of a pattern.
#[derive(Debug, Default)]
pub(crate) struct PatternNotes {
    /// The label expressions that `IS LABELED` predicates refer to by position.
    pub labeled: Vec<LabelExpr>,
    pub mentions: Vec<Mention>,
}

/// What follows `MATCH`.
#[derive(Debug)]
pub(crate) struct GraphPattern {
    pub different_edges: bool,
    pub paths: Vec<PathPattern>,
    pub condition: Option<Expr>,
}

impl GraphPattern {
    /// The chains of its paths, and those under their quantifiers.
    pub fn chains(&self) -> impl Iterator<Item = &Chain> {
        self.paths.iter().flat_map(|path| {
            let repeated = path.chain.links.iter().filter_map(|link| match link {
                Link::Repeat(inner, _) => Some(inner),
                Link::Edge(..) => None,
            });
            [&path.chain].into_iter().chain(repeated)
        })
    }

    /// What stands in its vertex terms and its edge terms.
    pub fn fillers(&self) -> impl Iterator<Item = &Filler> {
        self.chains().flat_map(|chain| {
            let edges = chain.links.iter().filter_map(|link| match link {
                Link::Edge(filler, _) => Some(&**filler),
                Link::Repeat(..) => None,
            });
            chain.vertices.iter().flatten().chain(edges)
        })
    }
}

#[derive(Debug)]
pub(crate) enum OutputColumn {
    Expr(Box<Expr>, Option<Ident>),
    /// `var.*`, with the properties that it excludes.
    PropertiesOf(Ident, Vec<Ident>),
    /// `*`
    Everything,
    /// The id of every element, anonymous ones too. It has no syntax.
    ElementIds,
    /// The key columns of a vertex, whether they are properties or not. It has no syntax.
    KeyOf(Ident),
}

#[derive(Debug)]
pub(crate) struct PathPattern {
    pub variable: Option<Ident>,
    pub prefix: PathPrefix,
    pub chain: Chain,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct PathPrefix {
    pub selector: Selector,
    /// The parameter that gives the selector its number.
    pub count_parameter: Option<Expr>,
    pub mode: Mode,
}

/// Vertices with a link between each two. Terms that stand side by side are one vertex.
#[derive(Debug, Default)]
pub(crate) struct Chain {
    pub vertices: Vec<Vec<Filler>>,
    pub links: Vec<Link>,
    /// The conditions of its parenthesised parts.
    pub conditions: Vec<Expr>,
    /// The modes of those parts. A part comes after those within it.
    pub modes: Vec<PartialMode>,
}

/// A mode that holds for some links of a chain.
#[derive(Clone, Debug)]
pub(crate) struct PartialMode {
    pub mode: Mode,
    pub links: Range<usize>,
    pub span: Span,
}

impl Chain {
    /// Whether one of these links has a quantifier.
    pub fn repeats(&self, links: Range<usize>) -> bool {
        self.links[links].iter().any(|link| matches!(link, Link::Repeat(..)))
    }
}

#[derive(Debug)]
pub(crate) enum Link {
    Edge(Box<Filler>, Direction),
    Repeat(Chain, Quantifier),
}

#[derive(Clone, Debug)]
pub(crate) struct Quantifier {
    pub min: u32,
    pub max: Option<u32>,
    /// The parameters that give those two. Until they have values, the bounds are as wide as can be.
    pub parameters: [Option<Box<Expr>>; 2],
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

#[derive(Clone, Debug, Default)]
pub(crate) struct Filler {
    pub variable: Option<Ident>,
    pub label: Option<LabelExpr>,
    pub equalities: Vec<(Ident, Expr)>,
    pub condition: Option<Expr>,
    pub cost: Option<Expr>,
}

#[derive(Clone, Debug)]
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
/// The same for a pattern in braces. Its text is the argument.
pub(crate) const EXISTS_PATTERN: &str = "EXISTS { }";
pub(crate) const COUNT_PATTERN: &str = "COUNT { }";
/// The same for an algorithm. Its call is the first argument, and the text of its `OVER` the second.
pub(crate) const OVER_PATTERN: &str = "OVER ( )";

/// `graph_table`, with [`OutputColumn::ElementIds`] in the place of its columns.
pub(crate) const MATCHED_ELEMENTS: &str = "matched elements";
