//! What a picture shows, whatever its file format.

use std::collections::HashMap;

/// Fills for vertices, given to their tables in turn. Dark text reads well on all of them.
const PALETTE: [&str; 10] = [
    "#8fbcec", "#f6b66b", "#93d3a2", "#f09a9a", "#c3a9e8", "#e9d66b", "#83d3d6", "#eba9d0",
    "#c9b39a", "#b9c0c9",
];

/// Names and values, where `None` is NULL.
pub type Details = Vec<(String, Option<String>)>;

/// The text of one vertex or edge.
#[derive(Default)]
pub struct Mark {
    /// The alias of its element table.
    pub table: String,
    /// Always in view. May have several lines.
    pub text: String,
    /// Shown on hover, above the details.
    pub heading: String,
    pub details: Details,
}

pub struct Vertex {
    pub mark: Mark,
    pub color: &'static str,
}

pub struct Edge {
    pub mark: Mark,
    /// Positions among the picture's vertices.
    pub source: usize,
    pub destination: usize,
}

#[derive(Default)]
pub struct Picture {
    pub title: String,
    pub caption: String,
    pub vertices: Vec<Vertex>,
    pub edges: Vec<Edge>,
    positions: HashMap<String, usize>,
    colors: HashMap<String, &'static str>,
}

impl Picture {
    pub fn new(title: &str) -> Self {
        Self { title: title.trim().to_string(), ..Self::default() }
    }

    /// Adds a vertex, and gives its position.
    pub fn add_vertex(&mut self, id: &str, mark: Mark) -> usize {
        let next = PALETTE[self.colors.len() % PALETTE.len()];
        let color = *self.colors.entry(mark.table.clone()).or_insert(next);
        let position = self.vertices.len();
        self.vertices.push(Vertex { mark, color });
        self.positions.insert(id.to_string(), position);
        position
    }

    /// Adds an edge. An end that was not added before it is drawn with its id alone.
    pub fn add_edge(&mut self, source: &str, destination: &str, mark: Mark) {
        let [source, destination] = [source, destination].map(|id| {
            let known = self.positions.get(id).copied();
            known.unwrap_or_else(|| {
                let bare =
                    Mark { text: id.to_string(), heading: id.to_string(), ..Mark::default() };
                self.add_vertex(id, bare)
            })
        });
        self.edges.push(Edge { mark, source, destination });
    }
}

/// A number with its noun: "1 vertex", "2 vertices".
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
