//! Lets a host work with graphs and matches as Rust values.
//!
//! These types are public, so they keep their fields private and show no type of `relgo-core`.

mod builder;
mod catalog;
mod definition;
mod match_node;
mod match_terms;
mod name;
mod property_syntax;

pub use builder::{EdgeTableBuilder, GraphBuilder, LabelBuilder, VertexTableBuilder};
pub use definition::{
    ElementTableDefinition, EndDefinition, GraphDefinition, LabelDefinition, PropertyDefinition,
};
pub use match_node::MatchNode;
pub use match_terms::{EdgeDirection, MatchEdge, MatchPath, MatchSegment, MatchVariable};
pub use name::ExactName;
