//! The part of RelGo that knows graphs but not SQL.
//!
//! An engine builds the [`index`] from Arrow columns, looks the terms of a query up in it to get a
//! [`Pattern`], and hands that to [`search::plan`]. The search weighs decompositions by the counts
//! of [`glogue`] and returns a [`plan::Plan`]: stages of [`operator`]s, with [`path`] searches among
//! them. They pass [`Chunk`]s of `u32` ids, and call back into the engine for any [`Predicate`].
//!
//! Imports run one way. From the lowest module to the highest, each names only those before it:
//!
//! 1. `error`, `memory`, `work`, `room`, `bitmap`, `chunk`, `predicate`, `kernel`: the basics
//! 2. `index`: the graph
//! 3. `selection`, `glogue`: what is known about its elements
//! 4. `pattern`: what to match
//! 5. `operator`, `path`: the steps that match it
//! 6. `plan`: those steps in stages
//! 7. `split`, `pipeline`, `nested`: running a plan
//! 8. `search`: choosing a plan
//! 9. `algorithm`: values that depend on the whole graph
//!
//! This crate serves `relgo-datafusion`, which is the one to depend on. Its interface may change in
//! any release.

pub mod algorithm;
mod bitmap;
mod chunk;
mod error;
pub mod glogue;
pub mod index;
pub mod kernel;
pub mod memory;
pub mod nested;
pub mod operator;
pub mod path;
pub mod pattern;
pub mod pipeline;
pub mod plan;
mod predicate;
mod room;
pub mod search;
mod selection;
pub mod split;
mod work;

pub use bitmap::Bitmap;
pub use chunk::{Chunk, Column, TraceStep, Traces};
pub use error::{Error, Result};
pub use pattern::Pattern;
pub use predicate::{
    FAILED_NUMBER, Measure, NULL_NUMBER, Numbers, Predicate, float_to_number, number_to_float,
};
pub use room::{Growing, Room};
pub use selection::{IdSet, Selection, Test};
pub use work::Work;
