//! Estimates the matches of a sub-pattern from those of its stars and triangles.
//!
//! Think of each edge as two stubs. A vertex offers as many stars as the product of its degrees, and
//! two stubs are one edge with a chance of one in the number of edges. That is exact for an edge and
//! for a wedge, given GLogue's counts, and does not depend on the order in which a pattern is
//! written. GLogue's triangles then correct for clustering. Last, the largest sampled sub-pattern
//! passes its error on to those that contain it. All values are logarithms, since a large pattern
//! overflows a float.

use std::cell::RefCell;

use foldhash::HashMap;

use super::sample::Samples;
use super::shape::Shape;
use crate::glogue;
use crate::pattern::{Comparison, Condition, PatternVertex, Role, Set, has, members, only};
use crate::plan::{OrientedEdge, OrientedEdges};

/// The share of rows that pass a condition about which nothing is known.
const UNKNOWN_SELECTIVITY: f64 = 0.3;
/// The sample of a condition that was not run over the whole table says nothing below this size.
const USEFUL_SAMPLE: usize = 8;
/// Stands for a count of zero, so that plans for an empty result still differ.
const TINY: f64 = 1e-3;

fn ln(value: f64) -> f64 {
    value.max(TINY * TINY * TINY).ln()
}

/// The edges at one vertex.
struct Star {
    links: OrientedEdges,
    /// The mean degree of the selected vertices, for each link.
    degrees: Vec<f64>,
    /// For two links, how far their wedges exceed what independent degrees would give.
    together: Vec<f64>,
}

pub(super) struct Estimates<'a> {
    shape: &'a Shape<'a>,
    /// The vertices that pass their condition and have their leaves.
    vertices: Vec<f64>,
    stars: Vec<Star>,
    /// The chance that two stubs are one edge that passes its condition.
    edges: Vec<f64>,
    /// The correction for each triangle.
    triangles: Vec<(Set, f64)>,
    /// The chance that a path joins two vertices.
    paths: Vec<f64>,
    /// What samples have shown, for the largest sub-patterns first.
    errors: Vec<EstimateError>,
    known: RefCell<HashMap<Set, f64>>,
}

/// How far a sample exceeds the estimates for one sub-pattern.
struct EstimateError {
    set: Set,
    matches: f64,
    /// For the lists that lead out of it.
    lengths: Vec<(OrientedEdge, f64)>,
}

impl<'a> Estimates<'a> {
    pub fn new(shape: &'a Shape<'a>) -> Self {
        let pattern = shape.pattern;
        let count = pattern.vertices.len();
        let edges = pattern.edges.iter().map(|edge| {
            let fraction = edge.selection.as_ref().map_or(1.0, |s| s.fraction);
            ln(fraction) - ln(edge.adjacency.forward.entries as f64 + TINY)
        });
        let mut estimates = Self {
            shape,
            vertices: (0..count).map(|v| ln(selected(shape, v) * with_leaves(shape, v))).collect(),
            stars: (0..count).map(|v| star(shape, v)).collect(),
            edges: edges.collect(),
            triangles: Vec::new(),
            paths: pattern
                .paths
                .iter()
                .map(|path| ln(path.estimate(false, None).pair_rows))
                .collect(),
            errors: Vec::new(),
            known: RefCell::default(),
        };
        if shape.options.glogue {
            estimates.find_triangles();
        }
        estimates
    }

    fn find_triangles(&mut self) {
        let shape = self.shape;
        let link = |from, to| shape.arms(only(from), to)[0];
        for x in members(shape.all) {
            for y in members(shape.adjacent[x]).filter(|&y| y > x) {
                for z in members(shape.adjacent[x] & shape.adjacent[y]).filter(|&z| z > y) {
                    let (xy, xz, yz) = (link(x, y), link(x, z), link(y, z));
                    let wedges = |a: OrientedEdge, b: OrientedEdge| {
                        ln(glogue::wedges(shape.csr(a), shape.csr(b)))
                    };
                    let corners = wedges(xy, xz)
                        + wedges(xy.reversed(), yz)
                        + wedges(xz.reversed(), yz.reversed());
                    let stubs: f64 =
                        [xy, xz, yz].iter().map(|&e| ln(shape.csr(e).entries as f64)).sum();
                    let real = glogue::triangles(shape.csr(xy), shape.csr(xz), shape.csr(yz));
                    self.triangles
                        .push((only(x) | only(y) | only(z), ln(real + TINY) - (corners - stubs)));
                }
            }
        }
        self.triangles.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    }

    /// The stars that `vertex` offers with its links that `chosen` accepts.
    fn stars(&self, vertex: PatternVertex, chosen: impl Fn(OrientedEdge) -> bool) -> f64 {
        let Star { links, degrees, together } = &self.stars[vertex];
        let mut total = self.vertices[vertex];
        for i in (0..links.len()).filter(|&i| chosen(links[i])) {
            let pairs = (0..i).filter(|&j| chosen(links[j])).map(|j| together[i * links.len() + j]);
            total += degrees[i] + pairs.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        }
        total
    }

    /// Corrects all later estimates by `samples`.
    pub fn learn(&mut self, samples: &Samples) {
        let errors = samples.all.iter().map(|sample| {
            let error = |&(link, length): &(OrientedEdge, f64)| {
                (link, ln(length.max(TINY)) - self.unsampled_length(sample.set, link))
            };
            EstimateError {
                set: sample.set,
                matches: ln(sample.matches.max(TINY)) - self.unsampled(sample.set),
                lengths: sample.lengths.iter().map(error).collect(),
            }
        });
        self.errors = errors.collect();
        self.known.get_mut().clear();
    }

    fn unsampled_length(&self, set: Set, link: OrientedEdge) -> f64 {
        let with = self.stars(link.from, |edge| has(set, edge.to) || edge == link);
        with - self.stars(link.from, |edge| has(set, edge.to))
    }

    fn length_error(&self, set: Set, link: OrientedEdge) -> f64 {
        let lengths = self
            .errors
            .iter()
            .filter(|error| error.set & !set == 0)
            .flat_map(|error| &error.lengths);
        lengths.into_iter().find(|&&(sampled, _)| sampled == link).map_or(0.0, |&(_, error)| error)
    }

    /// The length of the list that a match of `set` reads to follow `link` out of it.
    pub fn list_length(&self, set: Set, link: OrientedEdge) -> f64 {
        let length = (self.unsampled_length(set, link) + self.length_error(set, link)).exp();
        length.min(self.shape.csr(link).max_degree as f64)
    }

    /// What [`Self::growth`] along `link` would be if its conditions passed their usual share.
    pub fn usual_growth(&self, before: Set, link: OrientedEdge) -> f64 {
        let after = before | only(link.to);
        let error = self.error(before) - self.error(after) + self.length_error(before, link);
        (self.ln_matches(after) - self.ln_matches(before) + error).clamp(-200.0, 200.0).exp()
    }

    /// How far the matches of `set` exceed what GLogue says, going by its largest sampled part.
    fn error(&self, set: Set) -> f64 {
        let Some(part) = self.errors.iter().find(|error| error.set & !set == 0) else { return 0.0 };
        let first_link = |vertex| part.lengths.iter().find(|(link, _)| link.to == vertex);
        part.matches
            + members(set & !part.set).filter_map(first_link).map(|&(_, error)| error).sum::<f64>()
    }

    /// The matches of `set` by GLogue, and the conditions on single elements.
    pub fn unsampled(&self, set: Set) -> f64 {
        let within = |needs: Set| needs & !set == 0 && set != 0;
        let (mut total, mut edges) = (0.0, 0);
        for vertex in members(set) {
            total += self.stars(vertex, |link| has(set, link.to));
            for link in self.stars[vertex].links.iter().filter(|l| l.to < vertex && has(set, l.to))
            {
                total += self.edges[link.edge];
                edges += 1;
            }
        }
        let cycles = (edges + 1usize).saturating_sub(set.count_ones() as usize);
        total + self.triangles.iter().filter(|t| within(t.0)).take(cycles).map(|t| t.1).sum::<f64>()
    }

    /// The matches of the sub-pattern `set`, leaves aside.
    pub fn ln_matches(&self, set: Set) -> f64 {
        if let Some(&known) = self.known.borrow().get(&set) {
            return known;
        }
        let (shape, within) = (self.shape, |needs: Set| needs & !set == 0 && set != 0);
        let mut total = self.unsampled(set) + self.error(set);
        // A chain of k increasing ids is one of k! orders.
        total -= members(set)
            .map(|v| f64::from((shape.smaller[v] & set).count_ones() + 1).ln())
            .sum::<f64>();
        for (condition, _) in
            shape.pattern.conditions.iter().zip(&shape.conditions).filter(|c| within(*c.1))
        {
            total += match condition {
                Condition::Compare(a, Comparison::Equal, _) => {
                    -ln(selected(shape, *a).sqrt().max(1.0))
                }
                Condition::Compare(_, Comparison::AtMost, _) => ln(0.5),
                Condition::Compare(..) => 0.0,
                Condition::Other(..) => ln(UNKNOWN_SELECTIVITY),
            };
        }
        for &(edge, _) in shape.checks.iter().filter(|check| within(check.1)) {
            if matches!(shape.pattern.edges[edge].role, Role::Required | Role::Present) {
                total += ln(UNKNOWN_SELECTIVITY * UNKNOWN_SELECTIVITY);
            }
        }
        total +=
            shape.paths.iter().zip(&self.paths).filter(|p| within(*p.0)).map(|p| p.1).sum::<f64>();
        self.known.borrow_mut().insert(set, total);
        total
    }

    /// The matches of `after` for each match of `before`.
    pub fn growth(&self, before: Set, after: Set) -> f64 {
        (self.ln_matches(after) - self.ln_matches(before)).clamp(-200.0, 200.0).exp()
    }

    /// At most how many different values `vertex` has in the matches of `set`.
    pub fn distinct(&self, set: Set, vertex: PatternVertex) -> f64 {
        let links = self.stars[vertex].links.iter().filter(|link| has(set, link.to));
        let limits = links.map(|&link| {
            let edges = self.ln_matches(only(link.from) | only(link.to)).exp();
            edges.min(self.shape.csr(link).occupied as f64)
        });
        limits.fold(self.vertices[vertex].exp(), f64::min).max(1.0)
    }
}

/// The number of vertices that pass the variable's condition.
pub(super) fn selected(shape: &Shape, vertex: PatternVertex) -> f64 {
    let vertex = &shape.pattern.vertices[vertex];
    (vertex.count as f64 * vertex.selection.as_ref().map_or(1.0, |s| s.fraction)).max(TINY)
}

/// The share of the vertices that their leaves let through.
pub(super) fn with_leaves(shape: &Shape, vertex: PatternVertex) -> f64 {
    let share = |&leaf: &OrientedEdge| {
        let csr = shape.csr(leaf);
        let with_edges = csr.occupied as f64 / csr.sources.max(1) as f64;
        match shape.pattern.edges[leaf.edge].role {
            Role::Required | Role::Present => with_edges,
            Role::Absent => (1.0 - with_edges).max(UNKNOWN_SELECTIVITY),
            Role::Optional => 1.0,
        }
    };
    shape.leaves[vertex].iter().map(share).product()
}

/// The selected vertices whose real degrees stand for all.
pub(super) fn sample<'a>(shape: &Shape<'a>, vertex: PatternVertex) -> Option<&'a [u32]> {
    let selection =
        shape.pattern.vertices[vertex].selection.as_ref().filter(|_| shape.options.glogue)?;
    let enough = if selection.set().is_some() { 1 } else { USEFUL_SAMPLE };
    (selection.sample.len() >= enough && selection.fraction < 0.5).then_some(&selection.sample)
}

fn star(shape: &Shape, vertex: PatternVertex) -> Star {
    let links: OrientedEdges =
        shape.arms(shape.all, vertex).into_iter().map(OrientedEdge::reversed).collect();
    let count = shape.pattern.vertices[vertex].count.max(1) as f64;
    let mean = |link: OrientedEdge| shape.csr(link).entries as f64 / count;
    let degree = |&link: &OrientedEdge| match sample(shape, vertex) {
        Some(ids) => {
            let sum = ids.iter().map(|&id| shape.csr(link).degree(id)).sum::<usize>() as f64;
            // A sample that is not the whole selection counts as having one average vertex more.
            let unseen =
                if (ids.len() as f64) < selected(shape, vertex) - 0.5 { 1.0 } else { TINY };
            ln((sum + unseen * mean(link)) / (ids.len() as f64 + unseen))
        }
        None => ln(mean(link)),
    };
    let mut together = vec![0.0; links.len() * links.len()];
    // The degrees of one vertex are what they are; those of many vary together.
    let spread = (selected(shape, vertex).max(1.0).ln() / 64f64.ln()).min(1.0);
    if shape.options.glogue && spread > 0.0 {
        for (i, j) in (0..links.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let wedges = glogue::wedges(shape.csr(links[i]), shape.csr(links[j]));
            let independent = count * mean(links[i]) * mean(links[j]);
            together[i * links.len() + j] = spread * (ln(wedges + TINY) - ln(independent + TINY));
        }
    }
    Star { degrees: links.iter().map(degree).collect(), links, together }
}
