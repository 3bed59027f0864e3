//! The searches that find the paths of a [`Path`] pattern.
//!
//! A [`Path`] is compiled to an automaton over the graph, to be read from either end. Three searches
//! run it: one lists all paths depth first, one selects best first, and one selects under a mode.
//! Where the path is one repeated edge term, tuned searches on plain arrays take their place.

mod automaton;
mod breadth;
mod cheapest;
mod compile;
mod enumerate;
mod estimate;
mod found;
mod lanes;
mod levels;
mod pair;
mod program;
mod restricted;
mod select;
mod step;
mod tally;
mod total;
mod unnest;

pub(crate) use step::{LANES, PathOptions, PathStep};
pub use total::bad_cost;
pub use unnest::Unnest;

pub use crate::pattern::{
    Allowance, Check, CheckKind, Cost, Hop, Mode, Path, PathElement, Segment, Selector,
};
