//! A pattern as a tree that prints as SQL/PGQ. It shares nothing with RelGo's own syntax tree.

use std::fmt;

use super::condition::{Condition, Labels, Operand, Variable};
use super::value::join;

#[derive(Debug, Default)]
pub struct Pattern {
    pub variable_count: usize,
    pub paths: Vec<Path>,
    pub different_edges: bool,
    pub conditions: Vec<Condition>,
    /// Outputs that are the same however a selector breaks its ties.
    pub columns: Vec<Operand>,
    /// Outputs that show which of several tied paths a selector took.
    pub witnesses: Vec<Operand>,
}

#[derive(Debug)]
pub struct Path {
    pub selector: Selector,
    pub mode: Mode,
    pub terms: Vec<Term>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Selector {
    All,
    Any(usize),
    Shortest(usize),
    AllShortest,
    AnyCheapest,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Walk,
    Trail,
    Acyclic,
    Simple,
}

#[derive(Debug)]
pub enum Term {
    Vertex(Filler),
    Edge(Filler, Direction),
    Repeat(Repeat),
}

#[derive(Debug)]
pub struct Filler {
    pub variable: Variable,
    pub labels: Option<Labels>,
    pub conditions: Vec<Condition>,
    /// Whether an edge weighs its property `c`, and not 1.
    pub has_cost: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Right,
    Left,
    Either,
}

/// A quantified edge if `terms` is one edge, else a quantified sub-path.
#[derive(Debug)]
pub struct Repeat {
    pub terms: Vec<Term>,
    pub conditions: Vec<Condition>,
    pub min: usize,
    pub max: Option<usize>,
}

impl Selector {
    /// How many paths it takes for a pair of ends, if it has to choose among equals.
    pub fn quota(self) -> Option<usize> {
        match self {
            Self::All | Self::AllShortest => None,
            Self::Any(count) | Self::Shortest(count) => Some(count),
            Self::AnyCheapest => Some(1),
        }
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
        let paths = self.paths.iter().enumerate().map(|(number, path)| {
            // Only a path that is measured gets a name, since a name could cost it a faster plan.
            let length = format!("{}", Operand::Length(number));
            let used = outputs.iter().map(Operand::to_string);
            let mut used = used.chain(self.conditions.iter().map(Condition::to_string));
            if used.any(|text| text.contains(&length)) {
                format!("p{number} = {path}")
            } else {
                path.to_string()
            }
        });
        let columns =
            outputs.iter().enumerate().map(|(index, output)| format!("{output} AS c{index}"));
        format!(
            "GRAPH_TABLE (g MATCH {}{}{}\n  COLUMNS ({}))",
            if self.different_edges { "DIFFERENT EDGES " } else { "" },
            join(paths, ",\n    "),
            where_clause(&self.conditions),
            join(columns, ", ")
        )
    }

    /// Whether it has a selector or a quantifier.
    pub fn has_path_search(&self) -> bool {
        self.paths.iter().any(|path| {
            path.selector != Selector::All
                || path.terms.iter().any(|term| matches!(term, Term::Repeat(_)))
        })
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

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.selector {
            Selector::All => Ok(()),
            Selector::Any(1) => write!(f, "ANY "),
            Selector::Any(count) => write!(f, "ANY {count} "),
            Selector::Shortest(1) => write!(f, "ANY SHORTEST "),
            Selector::Shortest(count) => write!(f, "SHORTEST {count} "),
            Selector::AllShortest => write!(f, "ALL SHORTEST "),
            Selector::AnyCheapest => write!(f, "ANY CHEAPEST "),
        }?;
        let mode = match self.mode {
            Mode::Walk => "",
            Mode::Trail => "TRAIL ",
            Mode::Acyclic => "ACYCLIC ",
            Mode::Simple => "SIMPLE ",
        };
        write!(f, "{mode}{}", spell(&self.terms))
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
                    terms => write!(f, "({}{})", spell(terms), where_clause(&repeat.conditions)),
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
        if self.has_cost {
            write!(f, " COST {}.c", self.variable)?;
        }
        Ok(())
    }
}
