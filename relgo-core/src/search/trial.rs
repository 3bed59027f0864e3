//! Repeats the search until a sample bears out the estimates of its plan.

use std::rc::Rc;

use super::EXPANSION_SEEDS;
use super::cost::Model;
use super::decompose::decompose;
use super::sample::{Sampler, Samples};
use super::tree::Node;
use crate::plan::OUTPUT_ROW;

/// The most plans that are tried.
const TRIALS: usize = 4;
/// A plan is tried if its cost, times its vertices beyond two, is at least this. Errors multiply at each step.
const WORTH_TRYING: f64 = 400_000.0;
/// The nanoseconds of a plan's cost that pay for one more row in each sample, and the bounds on those rows.
const COST_PER_DRAW: f64 = 10_000.0;
const DRAWS: (usize, usize) = (128, 1024);
/// Another search is made only for a plan that costs this many times as much as the searches so far.
const SEARCH_SHARE: f64 = 2.0;
/// A plan whose cost changes by less than this factor was estimated well enough.
const TOLERANCE: f64 = 1.3;

fn total(node: &Node) -> f64 {
    node.cost + node.rows * OUTPUT_ROW
}

/// Adds to `samples` what they lack about `root`. Returns whether there was anything.
fn try_out(model: &mut Model, root: &Node, samples: &mut Samples) -> bool {
    let steps = samples.steps();
    let mut sampler = Sampler {
        shape: model.shape,
        prior: &|set| model.estimates.unsampled(set).clamp(-200.0, 200.0).exp(),
        samples,
        draws: ((root.cost / COST_PER_DRAW) as usize).clamp(DRAWS.0, DRAWS.1),
        random: fastrand::Rng::with_seed(steps as u64),
    };
    sampler.follow(root);
    model.estimates.learn(samples);
    samples.steps() > steps
}

/// The best plan that the search finds, with the help of `samples` and of any that it adds.
pub(super) fn best_plan(model: &mut Model, samples: &mut Samples) -> Rc<Node> {
    let (pattern, options) = (model.shape.pattern, model.shape.options);
    samples.renew(pattern);
    model.estimates.learn(samples);
    let (mut root, mut spent) = decompose(model);
    // With no conditions, the counts of GLogue are about the very vertices that are matched.
    let selects = pattern.vertices.iter().any(|vertex| vertex.selection.is_some())
        || pattern.edges.iter().any(|edge| edge.selection.is_some());
    let risk = root.cost * f64::from(model.shape.all.count_ones().saturating_sub(2));
    let is_worthwhile = match options.seed {
        0 => selects && risk >= WORTH_TRYING,
        seed => seed > EXPANSION_SEEDS,
    };
    if !(options.sample && is_worthwhile) {
        return root;
    }
    let mut tried: Vec<Rc<Node>> = Vec::new();
    for trial in 1..=TRIALS {
        let promised = root.cost;
        let is_new = try_out(model, &root, samples);
        tried.push(Rc::clone(&root));
        tried = tried.iter().filter_map(|plan| model.reprice(plan)).collect();
        let cheapest = tried.iter().map(|plan| plan.cost).fold(f64::INFINITY, f64::min);
        let is_surprising = !(promised / TOLERANCE..promised * TOLERANCE).contains(&cheapest);
        if !tried.is_empty()
            && (trial == TRIALS || !is_new || !is_surprising || cheapest < spent * SEARCH_SHARE)
        {
            break;
        }
        let (next, effort) = decompose(model);
        (root, spent) = (next, spent + effort);
    }
    tried.into_iter().min_by(|a, b| total(a).total_cmp(&total(b))).unwrap_or(root)
}
