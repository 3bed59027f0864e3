//! The names of the algorithms, and of their options.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    PageRank,
    Component,
    StrongComponent,
    Community,
    LabelPropagation,
    CoreNumber,
    Triangles,
    Clustering,
    Betweenness,
    Harmonic,
}

/// The option that is an expression on each edge, and the one that is an expression on each vertex.
pub(crate) const WEIGHT: &str = "weight";
pub(crate) const TELEPORT: &str = "teleport";

impl Function {
    pub const ALL: [Self; 10] = [
        Self::PageRank,
        Self::Component,
        Self::StrongComponent,
        Self::Community,
        Self::LabelPropagation,
        Self::CoreNumber,
        Self::Triangles,
        Self::Clustering,
        Self::Betweenness,
        Self::Harmonic,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|function| function.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::PageRank => "pagerank",
            Self::Component => "component",
            Self::StrongComponent => "strong_component",
            Self::Community => "community",
            Self::LabelPropagation => "label_propagation",
            Self::CoreNumber => "core_number",
            Self::Triangles => "triangles",
            Self::Clustering => "clustering",
            Self::Betweenness => "betweenness",
            Self::Harmonic => "harmonic",
        }
    }

    pub fn options(self) -> &'static [&'static str] {
        match self {
            Self::PageRank => &["damping", "tolerance", "iterations", WEIGHT, TELEPORT],
            Self::Community => &["resolution", WEIGHT, "seed"],
            Self::LabelPropagation => &["iterations"],
            Self::Betweenness => &["samples", "seed", WEIGHT],
            Self::Harmonic => &["samples", "seed"],
            Self::Component
            | Self::StrongComponent
            | Self::CoreNumber
            | Self::Triangles
            | Self::Clustering => &[],
        }
    }

    /// Whether its values are floats, and not integers.
    pub fn gives_floats(self) -> bool {
        matches!(self, Self::PageRank | Self::Clustering | Self::Betweenness | Self::Harmonic)
    }
}
