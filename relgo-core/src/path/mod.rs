//! The searches that find the paths of a [`Path`] pattern.
//!
//! A [`Path`] is compiled to an automaton over the graph, to be read from either end. Four searches
//! run it: one lists all paths depth first, one merges those that the query cannot tell apart, one
//! selects best first, and one selects under a mode. Where the path is one repeated edge term, tuned
//! searches on plain arrays take their place. `method` picks among them.

mod automaton;
mod breadth;
mod bulk;
mod candidates;
mod carry;
mod cheapest;
mod compile;
mod dijkstra;
mod enumerate;
mod estimate;
mod forest;
mod found;
mod frontier;
mod lanes;
mod levels;
mod look_ahead;
mod meeting;
mod method;
mod openings;
mod pair;
mod program;
mod restricted;
mod rounds;
mod select;
mod sorted;
mod step;
mod tally;
mod thinning;
mod total;
mod unnest;

pub(crate) use method::{LANES, PathOptions};
pub(crate) use step::{FarEnd, PathStep};
pub use total::bad_cost;
pub use unnest::Unnest;

pub use crate::pattern::{
    Allowance, Check, CheckKind, Cost, Hop, Inequality, Mode, Opening, Path, PathElement, Ranking,
    Segment, Selector,
};
