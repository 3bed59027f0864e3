//! From text to syntax trees, on sqlparser's tokens.
//!
//! sqlparser knows neither `GRAPH_TABLE` nor `PROPERTY GRAPH`. [`statement`] parses the graph
//! statements itself, and hands DataFusion any other with each `GRAPH_TABLE (...)` turned into the
//! table function `graph_table('...')`. [`pattern`] parses that function's argument when the table
//! is planned, so both ways of writing it take one path.

pub(crate) mod algorithms;
pub(crate) mod ast;
mod cursor;
mod definition;
pub(crate) mod lateral;
pub(crate) mod mentions;
pub(crate) mod pattern;
mod predicates;
mod prefix;
pub(crate) mod statement;
mod tokens;
pub(crate) mod words;
