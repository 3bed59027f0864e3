//! Recognises a pattern that counts or lists the cliques of an undirected graph.
//!
//! Its vertices are then interchangeable. So each clique is found once, in the order of degrees, and
//! stands for every way to give its vertices to the variables that the comparisons of ids allow.

use std::rc::Rc;
use std::sync::Arc;

use super::Options;
use super::cost::Model;
use super::square::Square;
use super::tree::Node;
use crate::Pattern;
use crate::index::{Adjacency, Ranked};
use crate::pattern::{Comparison, Condition, PatternVertex, Role, Set, members, only};
use crate::plan::{Op, Operation};

/// The most vertices. Counting their orders takes two to this power of steps.
const LARGEST: usize = 12;
/// The most vertices of cliques that are listed. Every order of them is held in a table.
const LARGEST_LISTED: usize = 6;
/// The nanoseconds for one entry of a ranked list, and for each list.
const WEDGE: f64 = 0.6;
const LIST: f64 = 8.0;

pub(super) struct Clique<'a> {
    adjacency: &'a Adjacency,
    /// The one vertex that the result needs, if it needs one.
    pub member: Option<PatternVertex>,
    /// If the result needs every vertex: for each variable, those whose ids must be lower.
    listed: Option<Vec<Set>>,
    /// The matches for each clique; with a `member`, for each vertex of it.
    pub weight: u64,
    /// Whether the comparisons keep two variables from being one vertex with a loop.
    is_strict: bool,
}

/// The orders of the vertices in which each comes after those that are `before` it.
fn orders(before: &[Set]) -> u64 {
    let mut ways = vec![0; 1 << before.len()];
    ways[0] = 1;
    for set in 1..ways.len() {
        let last = members(set as Set).filter(|&vertex| before[vertex] & !(set as Set) == 0);
        ways[set] = last.map(|vertex| ways[set & !(1 << vertex)]).sum();
    }
    ways[ways.len() - 1]
}

/// The lists of all edges of `pattern`, and for each vertex those that it is joined to. `None` unless the pattern
/// is no more than such edges, each between a pair of its own, and conditions on several vertices.
pub(super) fn only_lists(pattern: &Pattern) -> Option<(&Adjacency, Vec<Set>)> {
    let adjacency = &pattern.edges.first()?.adjacency;
    if !pattern.paths.is_empty()
        || pattern.limited
        || pattern.vertices.iter().any(|vertex| vertex.selection.is_some())
    {
        return None;
    }
    let mut joined = vec![0; pattern.vertices.len()];
    for edge in &pattern.edges {
        let ([a, b], lists) = (edge.ends, [&adjacency.forward, &adjacency.backward]);
        let is_same = lists.iter().any(|csr| Arc::ptr_eq(csr, &edge.adjacency.forward));
        let is_new = a != b && joined[a] & only(b) == 0;
        if !(is_same && is_new && edge.role == Role::Required && edge.selection.is_none()) {
            return None;
        }
        (joined[a], joined[b]) = (joined[a] | only(b), joined[b] | only(a));
    }
    Some((adjacency, joined))
}

impl<'a> Clique<'a> {
    pub fn of(pattern: &'a Pattern) -> Option<Self> {
        let size = pattern.vertices.len();
        if !(3..=LARGEST).contains(&size) || pattern.edges.len() != size * (size - 1) / 2 {
            return None;
        }
        let (adjacency, _) = only_lists(pattern)?;
        let (mut before, mut ordered, mut may_tie) = (vec![0; size], 0, false);
        let mut different = vec![0; size];
        for condition in &pattern.conditions {
            match *condition {
                Condition::Compare(a, order @ (Comparison::Less | Comparison::AtMost), b)
                    if a != b =>
                {
                    before[b] |= only(a);
                    ordered |= only(a) | only(b);
                    may_tie |= order == Comparison::AtMost;
                }
                Condition::Compare(a, Comparison::Different, b) if a != b => {
                    different[a.max(b)] |= only(a.min(b))
                }
                _ => return None,
            }
        }
        let vertex_in = |column| pattern.vertices.iter().position(|vertex| vertex.column == column);
        let is_listed = size <= LARGEST_LISTED
            && pattern.outputs.iter().all(|&column| vertex_in(column).is_some())
            && pattern.vertices.iter().all(|vertex| pattern.outputs.contains(&vertex.column));
        let member = match pattern.outputs[..] {
            [] => None,
            _ if is_listed => None,
            // An ordered variable is not equally often each vertex of a clique.
            [column] => Some(vertex_in(column).filter(|&vertex| ordered & only(vertex) == 0)?),
            _ => return None,
        };
        let orders = Some(orders(&before)).filter(|&orders| orders > 0)?;
        let all_differ =
            different.iter().enumerate().all(|(vertex, &lower)| lower == only(vertex) - 1);
        Some(Self {
            adjacency,
            member,
            listed: is_listed.then_some(before),
            weight: orders / member.map_or(1, |_| size as u64),
            is_strict: all_differ || (orders == 1 && !may_tie),
        })
    }

    /// If the cliques are listed: for each variable, which of a clique's vertices it is in each match, by the order
    /// of their ids.
    pub fn places(&self) -> Option<Vec<Vec<u8>>> {
        let before = self.listed.as_ref()?;
        let mut begun = vec![(0, vec![0; before.len()])];
        for place in 0..before.len() as u8 {
            let mut longer = Vec::new();
            for (placed, order) in begun {
                let is_next =
                    |&vertex: &usize| placed & only(vertex) == 0 && before[vertex] & !placed == 0;
                for vertex in (0..before.len()).filter(is_next) {
                    let mut order = order.clone();
                    order[vertex] = place;
                    longer.push((placed | only(vertex), order));
                }
            }
            begun = longer;
        }
        let of_variable = |vertex: usize| begun.iter().map(|(_, order)| order[vertex]).collect();
        Some((0..before.len()).map(of_variable).collect())
    }

    /// The variable that stands for the vertex of lowest rank.
    pub fn lowest(&self) -> PatternVertex {
        usize::from(self.member == Some(0))
    }

    /// The lists to search, if they have been made and hold every match.
    pub fn ranked(&self) -> Option<&'a Arc<Ranked>> {
        let ranked = self.adjacency.forward.ranked.get()?.as_ref()?;
        (self.is_strict || !ranked.has_loops).then_some(ranked)
    }
}

/// The lists to [rank](Adjacency::rank) before `pattern` is planned, so that it can be counted as cliques or squares.
pub fn lists_to_rank<'a>(pattern: &'a Pattern, options: &Options) -> Option<&'a Adjacency> {
    let of_clique = || Clique::of(pattern).map(|clique| clique.adjacency);
    let lists =
        options.cliques.then(|| of_clique().or_else(|| Some(Square::of(pattern)?.adjacency)))?;
    lists.filter(|lists| lists.forward.ranked.get().is_none())
}

/// The plan that finds each clique or square once, if the pattern allows it.
pub(super) fn plan(model: &Model) -> Option<Rc<Node>> {
    let shape = Some(model.shape).filter(|shape| shape.options.cliques)?;
    let clique = Clique::of(shape.pattern);
    let (ranked, start, has_member) = match &clique {
        Some(clique) => (clique.ranked()?, clique.lowest(), clique.member.is_some()),
        None => (Square::of(shape.pattern)?.ranked()?, 0, false),
    };
    let scan = model.extend(None, start, None)?;
    let rows = match clique.as_ref().filter(|clique| clique.listed.is_some()) {
        Some(clique) => ranked.edges().max(1) as f64 * clique.weight as f64,
        None => if has_member { ranked.edges() } else { ranked.vertices() }.max(1) as f64,
    };
    let deeper = 2f64.powi(shape.pattern.vertices.len() as i32 - 3);
    let cost = scan.cost + ranked.edges() as f64 * LIST + ranked.wedges * WEDGE * deeper;
    let (op, input) = (Op::Cliques, Some(Rc::new(scan)));
    Some(Rc::new(Node(Operation { op, input, set: shape.all, rows, made: rows, cost })))
}
