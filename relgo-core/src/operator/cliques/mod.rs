//! Finds the cliques of an undirected graph, each at its vertex of lowest rank.

mod count;
mod rows;
mod search;

pub(crate) use count::Cliques;
pub(crate) use rows::CliqueRows;
