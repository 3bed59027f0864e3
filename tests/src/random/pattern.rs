//! A pattern as a tree that prints as SQL/PGQ. It shares nothing with RelGo's own syntax tree.

use std::fmt;
use std::ops::Range;

use super::condition::{Condition, Labels, Operand, Variable};
use super::value::join;

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// Variables are numbered through a whole `GRAPH_TABLE`, so this counts those of inner patterns too.
    pub variable_count: usize,
    pub paths: Vec<Path>,
    pub different_edges: bool,
    /// Whether the selector and the mode, which all its paths then share, are written after `KEEP`.
    pub uses_keep: bool,
    pub conditions: Vec<Condition>,
    /// Its `OPTIONAL MATCH` clauses.
    pub optional: Vec<Pattern>,
    /// Whether a nested or an optional pattern has a selector, a quantifier, or a path with no edge.
    pub has_inner_search: bool,
    /// Outputs that are the same however a selector breaks its ties.
    pub columns: Vec<Operand>,
    /// Outputs that show which of several tied paths a selector took.
    pub witnesses: Vec<Operand>,
}

/// The pattern of an `EXISTS` or a `COUNT`.
#[derive(Clone, Debug)]
pub struct Nested {
    /// The outer variables that it may name. Inside it, a group variable is the element of one repetition.
    pub given: Vec<Variable>,
    pub pattern: Pattern,
}

/// How a nested pattern is written.
#[derive(Clone, Copy, Debug)]
pub enum Spelling {
    Braces,
    BracesWithMatch,
    Subquery,
}

#[derive(Clone, Debug)]
pub struct Path {
    /// Paths are numbered through a whole `GRAPH_TABLE`.
    pub number: usize,
    pub selector: Selector,
    pub mode: Mode,
    pub terms: Vec<Term>,
    /// The terms that stand in parentheses with a mode of their own.
    pub part: Option<(Range<usize>, Mode)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Selector {
    All,
    Any(usize),
    Shortest(usize),
    AllShortest,
    Groups(usize),
    Cheapest(usize),
    AllCheapest,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Walk,
    Trail,
    Acyclic,
    Simple,
}

#[derive(Clone, Debug)]
pub enum Term {
    Vertex(Filler),
    Edge(Filler, Direction),
    Repeat(Repeat),
}

#[derive(Clone, Debug)]
pub struct Filler {
    pub variable: Variable,
    pub labels: Option<Labels>,
    pub conditions: Vec<Condition>,
    pub cost: Cost,
}

/// What an edge weighs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cost {
    /// 1, since it has no `COST`.
    Unit,
    /// Its property `c`, which may be zero.
    Plain,
    /// `c + 1`.
    Positive,
    /// 1, plus how far `c` is from that of the repetition before, or at first from [`FIRST_LEVEL`].
    Change,
}

pub const FIRST_LEVEL: i64 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Right,
    Left,
    Either,
}

/// A quantified edge if `terms` is one edge, else a quantified sub-path.
#[derive(Clone, Debug)]
pub struct Repeat {
    /// It holds for each repetition alone.
    pub mode: Mode,
    pub terms: Vec<Term>,
    pub conditions: Vec<Condition>,
    pub min: usize,
    pub max: Option<usize>,
}

impl Selector {
    /// How many paths it takes for a pair of ends, if it has to choose among equals.
    pub fn quota(self) -> Option<usize> {
        match self {
            Self::All | Self::AllShortest | Self::AllCheapest | Self::Groups(_) => None,
            Self::Any(count) | Self::Shortest(count) | Self::Cheapest(count) => Some(count),
        }
    }

    /// Its `k`, or 1 if it has none.
    pub fn count(self) -> usize {
        match self {
            Self::Groups(count) => count,
            _ => self.quota().unwrap_or(1),
        }
    }

    pub fn weighs(self) -> bool {
        matches!(self, Self::Cheapest(_) | Self::AllCheapest)
    }
}

/// The vertex and edge terms among `terms`, those under quantifiers too.
pub fn fillers(terms: &[Term]) -> Vec<&Filler> {
    let mut found = Vec::new();
    for term in terms {
        match term {
            Term::Vertex(filler) | Term::Edge(filler, _) => found.push(filler),
            Term::Repeat(repeat) => found.extend(fillers(&repeat.terms)),
        }
    }
    found
}

impl Pattern {
    /// The `GRAPH_TABLE` with these outputs, named `c0`, `c1` and so on.
    pub fn sql(&self, outputs: &[Operand]) -> String {
        let clauses =
            [self].into_iter().chain(&self.optional).map(|pattern| pattern.clause(outputs));
        let columns =
            outputs.iter().enumerate().map(|(index, output)| format!("{output} AS c{index}"));
        format!(
            "GRAPH_TABLE (g MATCH {}\n  COLUMNS ({}))",
            join(clauses, "\n  OPTIONAL MATCH "),
            join(columns, ", ")
        )
    }

    /// What follows `MATCH`, up to the end of its `WHERE`.
    fn clause(&self, outputs: &[Operand]) -> String {
        let paths = self.paths.iter().map(|path| {
            // Only a path that is measured gets a name, since a name could cost it a faster plan.
            let length = Operand::Length(path.number).to_string();
            let used = outputs.iter().map(Operand::to_string);
            let mut used = used.chain(self.conditions.iter().map(Condition::to_string));
            let is_measured = used.any(|text| text.contains(&length));
            let name = if is_measured { format!("p{} = ", path.number) } else { String::new() };
            let prefix = if self.uses_keep { String::new() } else { path.prefix() };
            format!("{name}{prefix}{}", path.body())
        });
        let keep = if self.uses_keep {
            format!(" KEEP {}", self.paths[0].prefix().trim_end())
        } else {
            String::new()
        };
        format!(
            "{}{}{keep}{}",
            if self.different_edges { "DIFFERENT EDGES " } else { "" },
            join(paths, ",\n    "),
            where_clause(&self.conditions)
        )
    }

    /// The variables that its own terms declare, with repeats.
    pub fn declared(&self) -> Vec<Variable> {
        let all = self.paths.iter().flat_map(|path| fillers(&path.terms));
        all.map(|filler| filler.variable).collect()
    }

    /// Whether it has a selector or a quantifier.
    pub fn has_path_search(&self) -> bool {
        self.has_inner_search
            || self.paths.iter().any(|path| {
                path.selector != Selector::All
                    || path.terms.iter().any(|term| matches!(term, Term::Repeat(_)))
            })
    }
}

impl Nested {
    /// What follows `EXISTS` or `COUNT`.
    pub fn sql(&self, spelling: Spelling) -> String {
        let clause = self.pattern.clause(&[]);
        match spelling {
            Spelling::Braces => format!("{{ {clause} }}"),
            Spelling::BracesWithMatch => format!("{{ MATCH {clause} }}"),
            Spelling::Subquery => format!("(SELECT 1 FROM GRAPH_TABLE (g MATCH {clause}))"),
        }
    }
}

impl Repeat {
    /// Every condition that is tested at each repetition.
    pub fn step_conditions(&self) -> impl Iterator<Item = &Condition> {
        let of_elements = fillers(&self.terms).into_iter().flat_map(|filler| &filler.conditions);
        of_elements.chain(&self.conditions)
    }
}

fn where_clause(conditions: &[Condition]) -> String {
    if conditions.is_empty() {
        String::new()
    } else {
        format!(" WHERE {}", join(conditions, " AND "))
    }
}

impl Path {
    /// Its selector and its mode, each with a space after it.
    fn prefix(&self) -> String {
        let selector = match self.selector {
            Selector::All => String::new(),
            Selector::Any(1) => "ANY ".to_string(),
            Selector::Any(count) => format!("ANY {count} "),
            Selector::Shortest(1) => "ANY SHORTEST ".to_string(),
            Selector::Shortest(count) => format!("SHORTEST {count} "),
            Selector::AllShortest => "ALL SHORTEST ".to_string(),
            Selector::Groups(count) => format!("SHORTEST {count} GROUPS "),
            Selector::Cheapest(1) => "ANY CHEAPEST ".to_string(),
            Selector::Cheapest(count) => format!("CHEAPEST {count} "),
            Selector::AllCheapest => "ALL CHEAPEST ".to_string(),
        };
        format!("{selector}{}", self.mode.prefix())
    }

    fn body(&self) -> String {
        let Some((part, mode)) = &self.part else { return spell(&self.terms) };
        format!(
            "{}({}{}){}",
            spell(&self.terms[..part.start]),
            mode.prefix(),
            spell(&self.terms[part.clone()]),
            spell(&self.terms[part.end..])
        )
    }
}

impl Mode {
    fn prefix(self) -> &'static str {
        match self {
            Self::Walk => "",
            Self::Trail => "TRAIL ",
            Self::Acyclic => "ACYCLIC ",
            Self::Simple => "SIMPLE ",
        }
    }
}

/// Two edges side by side need a space, or their hyphens would start a comment.
fn spell(terms: &[Term]) -> String {
    let mut text = String::new();
    for term in terms.iter().map(Term::to_string) {
        if !text.is_empty() && !text.ends_with(')') && !term.starts_with('(') {
            text.push(' ');
        }
        text.push_str(&term);
    }
    text
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Vertex(filler) => write!(f, "({filler})"),
            Self::Edge(filler, direction) => match (filler.to_string().as_str(), direction) {
                ("", Direction::Right) => write!(f, "->"),
                ("", Direction::Left) => write!(f, "<-"),
                ("", Direction::Either) => write!(f, "-"),
                (text, Direction::Right) => write!(f, "-[{text}]->"),
                (text, Direction::Left) => write!(f, "<-[{text}]-"),
                (text, Direction::Either) => write!(f, "-[{text}]-"),
            },
            Self::Repeat(repeat) => {
                match repeat.terms.as_slice() {
                    [edge] => write!(f, "{edge}"),
                    terms => write!(
                        f,
                        "({}{}{})",
                        repeat.mode.prefix(),
                        spell(terms),
                        where_clause(&repeat.conditions)
                    ),
                }?;
                match (repeat.min, repeat.max) {
                    (0, None) => write!(f, "*"),
                    (1, None) => write!(f, "+"),
                    (0, Some(1)) => write!(f, "?"),
                    (min, None) => write!(f, "{{{min},}}"),
                    (min, Some(max)) if min == max => write!(f, "{{{min}}}"),
                    (min, Some(max)) => write!(f, "{{{min},{max}}}"),
                }
            }
        }
    }
}

impl fmt::Display for Filler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.variable.is_named {
            write!(f, "{}", self.variable)?;
        }
        if let Some(labels) = &self.labels {
            write!(f, ":{labels}")?;
        }
        write!(f, "{}", where_clause(&self.conditions))?;
        let edge = self.variable;
        match self.cost {
            Cost::Unit => Ok(()),
            Cost::Plain => write!(f, " COST {edge}.c"),
            Cost::Positive => write!(f, " COST {edge}.c + 1"),
            Cost::Change => {
                write!(f, " COST 1 + abs({edge}.c - coalesce(previous({edge}.c), {FIRST_LEVEL}))")
            }
        }
    }
}
