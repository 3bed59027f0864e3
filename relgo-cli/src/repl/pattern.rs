//! Finds the labels and the properties that fit at the cursor, from a pattern that may be unfinished.

use relgo_datafusion::{ElementTableDefinition, GraphDefinition};

use super::keywords::is_word_char;

/// A pair of brackets in a pattern, or an opening one with none to close it.
#[derive(Default)]
struct Element<'a> {
    is_edge: bool,
    variable: &'a str,
    labels: Vec<&'a str>,
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    if let Some((name, rest)) = text.strip_prefix('"').and_then(|quoted| quoted.split_once('"')) {
        return (name, rest.trim_start());
    }
    let (word, rest) = text.split_at(text.find(|c| !is_word_char(c)).unwrap_or(text.len()));
    (word, rest.trim_start())
}

impl<'a> Element<'a> {
    /// The one that opens at the start of `text`.
    fn at(text: &'a str) -> Self {
        let (is_edge, is_keyword) =
            (text.starts_with('['), |word: &str| word.eq_ignore_ascii_case("IS"));
        let (variable, rest) = Some(first_word(&text[1..]))
            .filter(|(word, _)| !is_keyword(word))
            .unwrap_or(("", text[1..].trim_start()));
        let (word, after_word) = first_word(rest);
        let (mut labels, mut next) =
            (Vec::new(), rest.strip_prefix(':').or(is_keyword(word).then_some(after_word)));
        while let Some((label, rest)) = next.map(first_word) {
            labels.push(label);
            next = rest.strip_prefix(['|', '&']);
        }
        // A negation or a bracket leaves every table possible.
        labels.retain(|label| !label.is_empty());
        Self { is_edge, variable, labels }
    }

    fn tables(&self, graphs: &[&'a GraphDefinition]) -> Vec<&'a ElementTableDefinition> {
        let all = graphs.iter().flat_map(|graph| {
            if self.is_edge { graph.edge_tables() } else { graph.vertex_tables() }
        });
        let has_label = |table: &&ElementTableDefinition| {
            table.labels().iter().any(|label| {
                self.labels.iter().any(|written| written.eq_ignore_ascii_case(label.name()))
            })
        };
        all.filter(|table| self.labels.is_empty() || has_label(table)).collect()
    }
}

/// The pattern that the cursor is in.
pub struct Pattern<'a> {
    graphs: Vec<&'a GraphDefinition>,
    /// From `MATCH` on, to the end of the entry.
    text: &'a str,
    /// The part of that before the word at the cursor.
    before: &'a str,
}

impl<'a> Pattern<'a> {
    /// `cursor` is where the word that is being completed starts.
    pub fn around(entry: &'a str, cursor: usize, graphs: &'a [GraphDefinition]) -> Option<Self> {
        let upper = entry.to_ascii_uppercase();
        let start =
            upper[..cursor].rfind("GRAPH_TABLE").or(upper[..cursor].rfind("\\DRAW")).unwrap_or(0);
        let at = start + upper[start..cursor].find("MATCH")?;
        let name = entry[..at].trim_end().trim_end_matches('"');
        let name = &name[name.trim_end_matches(is_word_char).len()..];
        let named: Vec<_> =
            graphs.iter().filter(|graph| graph.name().table.eq_ignore_ascii_case(name)).collect();
        let graphs = if named.is_empty() { graphs.iter().collect() } else { named };
        Some(Self { graphs, text: &entry[at..], before: &entry[at..cursor] })
    }

    fn elements(&self) -> impl Iterator<Item = Element<'a>> {
        let text = self.text;
        // A bracket right after a word opens a call, unless the word is the one that starts the pattern.
        let opens_element = move |&(at, _): &(usize, &str)| {
            at == "MATCH".len() || !text[..at].ends_with(is_word_char)
        };
        text.match_indices(['(', '['])
            .filter(opens_element)
            .map(move |(at, _)| Element::at(&text[at..]))
    }

    /// The element whose brackets the cursor is in.
    fn enclosing(&self) -> Option<Element<'a>> {
        let mut open = Vec::new();
        for (at, bracket) in self.before.match_indices(['(', '[', ')', ']']) {
            if matches!(bracket, "(" | "[") {
                open.push(at)
            } else {
                open.truncate(open.len().saturating_sub(1))
            }
        }
        open.pop().map(|at| Element::at(&self.before[at..]))
    }

    /// Whether the cursor is where the name of a property stands in `{name: value}`.
    pub fn is_at_map_key(&self) -> bool {
        let open = self.before.rfind('{').filter(|&open| !self.before[open..].contains(['}', '(']));
        open.is_some() && self.before.trim_end().ends_with(['{', ','])
    }

    /// Those of edges in square brackets, and of vertices in round ones.
    pub fn labels(&self) -> Vec<String> {
        let subject = self.before.trim_end().to_ascii_uppercase().ends_with("LABELED").then(|| {
            let mut words = self.before.split_whitespace().rev().skip(1).skip_while(|word| {
                ["IS", "NOT"].iter().any(|known| known.eq_ignore_ascii_case(word))
            });
            let variable = words.next().unwrap_or_default();
            self.declared(&variable[variable.trim_end_matches(is_word_char).len()..])
        });
        let element = subject.unwrap_or_else(|| self.enclosing()).unwrap_or_default();
        let tables = Element { labels: Vec::new(), ..element }.tables(&self.graphs);
        tables
            .iter()
            .flat_map(|table| table.labels())
            .map(|label| label.name().to_owned())
            .collect()
    }

    /// The variable, with the labels that it is given anywhere.
    fn declared(&self, variable: &str) -> Option<Element<'a>> {
        let uses = self.elements().filter(|element| {
            !variable.is_empty() && element.variable.eq_ignore_ascii_case(variable)
        });
        uses.reduce(|first, later| Element {
            labels: [first.labels, later.labels].concat(),
            ..first
        })
    }

    /// Those of `variable`, or with none, of the enclosing element. `None` if the pattern has no such variable.
    pub fn properties(&self, variable: Option<&str>) -> Option<Vec<String>> {
        let element =
            variable.map_or_else(|| self.enclosing(), |variable| self.declared(variable))?;
        let tables = element.tables(&self.graphs);
        Some(
            tables
                .iter()
                .flat_map(|table| table.properties())
                .map(|property| property.name().to_owned())
                .collect(),
        )
    }
}
