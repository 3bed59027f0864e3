//! The plan search: turns a pattern into a cheap plan.
//!
//! `shape` works out what follows from the pattern alone, `estimate` how many matches each
//! sub-pattern has, and `cost` what one more operator adds. `decompose` combines them, and `trial`
//! checks its choice against a `sample` of the matches. A `clique` needs no search, and nor does a
//! pattern whose `memo` has a plan that is still good. `lower` turns the decomposition into steps.

mod clique;
mod cost;
mod decompose;
mod estimate;
mod lower;
mod memo;
mod nested;
mod sample;
mod shape;
mod share;
pub mod space;
mod square;
mod steps;
mod tree;
mod trial;

use crate::Pattern;
use crate::plan::Plan;

pub use clique::lists_to_rank;
pub use decompose::EXHAUSTIVE_SUB_PATTERNS;
pub use memo::Memo;
pub use nested::{plan_nested, with_optional};
pub use sample::Samples;

pub use crate::pattern::Set;
pub use crate::plan::{Decomposition, OUTPUT_ROW, Op, Operation, OrientedEdge, OrientedEdges};

/// The seeds up to this one pick an order of expansions. Larger ones pick joins and groupings too.
pub const EXPANSION_SEEDS: u64 = 1000;

/// What the search may use.
#[derive(Clone, Debug)]
pub struct Options {
    /// Close cycles by intersecting lists, and not by expanding and checking.
    pub intersect: bool,
    /// Choose among marking, galloping and vector kernels while intersecting.
    pub adaptive: bool,
    /// Follow an edge and reach its vertex in one operator.
    pub fuse: bool,
    /// Count the parts of the pattern that nothing reads.
    pub fold: bool,
    /// Count the cliques of an undirected graph once each.
    pub cliques: bool,
    /// Join two sub-patterns by hashing.
    pub hash_join: bool,
    /// Estimate from GLogue and from the degrees of selected vertices.
    pub glogue: bool,
    /// Try a costly plan on a sample before settling on it.
    pub sample: bool,
    /// Keep a greedy plan that runs in less time than the exhaustive search would take.
    pub greedy_first: bool,
    /// Use the searches that are tuned for one repeated edge term.
    pub tuned_paths: bool,
    /// Not 0: pick a random plan.
    pub seed: u64,
    /// The threads at hand.
    pub threads: usize,
    /// The bytes that a plan may expect to store.
    pub memory: f64,
}

/// Plans `pattern`. A later call for the same pattern can use the `samples` that this one adds.
///
/// With a `memo`, it reuses a decomposition from there that is still good, or adds the one that it finds.
pub fn plan(
    pattern: &Pattern,
    options: &Options,
    samples: &mut Samples,
    memo: Option<&Memo>,
) -> Plan {
    let shape = shape::Shape::new(pattern, options);
    let mut model = cost::Model::new(&shape);
    if let Some(root) = clique::plan(&model) {
        return lower::lower(&shape, &decompose::finish(&model, root));
    }
    let memo = memo.map(|memo| (memo, memo::Situation::of(&model)));
    if let Some(known) = memo.as_ref().and_then(|(memo, now)| memo.recall(now)) {
        return Plan { is_reused: true, ..lower::lower(&shape, &tree::Node::root_of(&known)) };
    }
    let root = trial::best_plan(&mut model, samples);
    let plan = lower::lower(&shape, &decompose::finish(&model, root));
    if let Some((memo, situation)) = memo {
        memo.keep(situation, plan.decomposition.clone());
    }
    plan
}

/// The plan that a search with the same options found for the same pattern, perhaps in another process.
pub fn replay(pattern: &Pattern, options: &Options, decomposition: &Decomposition) -> Plan {
    lower::lower(&shape::Shape::new(pattern, options), &tree::Node::root_of(decomposition))
}
