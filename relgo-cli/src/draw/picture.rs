//! What a picture shows, whatever its file format.

use std::collections::HashMap;

/// Fills for vertices, given to their tables in turn. Dark text reads well on all of them. The last is grey.
pub const PALETTE: [&str; 10] = [
    "#8fbcec", "#f6b66b", "#93d3a2", "#f09a9a", "#c3a9e8", "#e9d66b", "#83d3d6", "#eba9d0",
    "#c9b39a", "#b9c0c9",
];

/// Names and values, where `None` is NULL.
pub type Details = Vec<(String, Option<String>)>;

/// A vertex or an edge to draw.
pub struct Element {
    pub id: String,
    /// The alias of its element table.
    pub table: String,
    pub labels: Vec<String>,
    /// The ids of an edge's source and destination.
    pub ends: Option<(String, String)>,
    pub properties: Details,
}

/// The text of one vertex or edge.
#[derive(Default)]
pub struct Mark {
    pub id: String,
    /// The alias of its element table.
    pub table: String,
    /// Always in view. May have several lines.
    pub text: String,
    /// Shown on hover, above the details.
    pub heading: String,
    pub details: Details,
    /// By what share it is larger than usual.
    pub growth: f64,
}

pub struct Vertex {
    pub mark: Mark,
    pub color: String,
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
    /// What the colours stand for.
    pub legend: Vec<(String, String)>,
    positions: HashMap<String, usize>,
}

impl Picture {
    pub fn new(title: &str) -> Self {
        Self { title: title.trim().to_string(), ..Self::default() }
    }

    /// Adds a vertex, and gives its position.
    pub fn add_vertex(&mut self, mark: Mark) -> usize {
        let table = self
            .legend
            .iter()
            .position(|(table, _)| *table == mark.table)
            .unwrap_or(self.legend.len());
        if table == self.legend.len() {
            self.legend.push((mark.table.clone(), PALETTE[table % PALETTE.len()].to_owned()));
        }
        let position = self.vertices.len();
        self.positions.insert(mark.id.clone(), position);
        self.vertices.push(Vertex { mark, color: self.legend[table].1.clone() });
        position
    }

    /// Adds an edge. An end that was not added before it is drawn with its id alone.
    pub fn add_edge(&mut self, source: &str, destination: &str, mark: Mark) {
        let [source, destination] = [source, destination].map(|id| {
            let known = self.positions.get(id).copied();
            known.unwrap_or_else(|| {
                let bare = Mark {
                    id: id.to_string(),
                    text: id.to_string(),
                    heading: id.to_string(),
                    ..Mark::default()
                };
                self.add_vertex(bare)
            })
        });
        self.edges.push(Edge { mark, source, destination });
    }
}

/// A number with its noun: "1 vertex", "2 vertices".
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
