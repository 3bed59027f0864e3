//! Follows a plan with a few rows, to see how many matches its sub-patterns really have.
//!
//! Counts of small patterns cannot know that the films with one keyword are those with the longest
//! casts. A sample of the matches does. Each step draws evenly from all the list entries that the rows
//! before it lead to, so a hub gets its true share, and keeps those that pass their conditions.

use foldhash::HashSet;

use super::shape::{Shape, is_lazy};
use super::tree::Node;
use crate::index::NONE;
use crate::pattern::{PatternVertex, Role, Set, members, only};
use crate::plan::{Op, OrientedEdge};
use crate::{Chunk, Column, Pattern, Selection, Test};

/// Fewer rows than this stand only for themselves.
const FEWEST_ROWS: usize = 4;
/// A bitmap is so much cheaper than the engine's conditions that this many times as many rows try it.
const BITMAP_DRAWS: usize = 4;

/// What is known of one sub-pattern.
#[derive(Debug)]
pub(super) struct Sample {
    pub set: Set,
    /// Its matches, by its edges and the conditions on single elements alone.
    pub matches: f64,
    /// The mean length of the lists that lead out of it. Empty if too few rows were found.
    pub lengths: Vec<(OrientedEdge, f64)>,
    rows: Chunk,
    /// Whether `rows` are all of its matches.
    is_whole: bool,
}

/// The samples of one pattern.
#[derive(Debug, Default)]
pub struct Samples {
    /// The largest sub-patterns come first.
    pub(super) all: Vec<Sample>,
    /// The steps that have been taken.
    taken: HashSet<(Set, Set)>,
    /// The vertices of each element whose condition had not been run over its table when they were.
    lazy: Vec<Set>,
}

/// The estimated matches of a sub-pattern, for where a sample finds too few.
pub(super) type Prior<'a> = &'a dyn Fn(Set) -> f64;

pub(super) struct Sampler<'a> {
    pub shape: &'a Shape<'a>,
    pub prior: Prior<'a>,
    pub samples: &'a mut Samples,
    /// The rows that the engine's conditions are tried on at each step.
    pub draws: usize,
    pub random: fastrand::Rng,
}

impl Sample {
    fn is_usable(&self) -> bool {
        self.rows.len >= if self.is_whole { 1 } else { FEWEST_ROWS }
    }
}

impl Samples {
    /// How many steps have been taken.
    pub(super) fn steps(&self) -> usize {
        self.taken.len()
    }

    /// Drops the samples that a condition which has since been run over its table would make better.
    pub(super) fn renew(&mut self, pattern: &Pattern) {
        let vertices =
            pattern.vertices.iter().enumerate().map(|(v, vertex)| (only(v), &vertex.selection));
        let edges = pattern
            .edges
            .iter()
            .map(|edge| (only(edge.ends[0]) | only(edge.ends[1]), &edge.selection));
        let lazy = vertices
            .chain(edges)
            .filter(|(_, selection)| is_lazy(selection))
            .map(|(set, _)| set)
            .collect();
        let earlier = std::mem::replace(&mut self.lazy, lazy);
        for element in earlier.into_iter().filter(|element| !self.lazy.contains(element)) {
            self.all.retain(|sample| element & !sample.set != 0);
            self.taken.retain(|(_, after)| element & !after != 0);
        }
    }

    fn usable(&self, set: Set) -> Option<&Sample> {
        self.all.iter().find(|sample| sample.set == set && sample.is_usable())
    }
}

/// `wanted` of the positions below `total`, in order: one from each equal stretch.
fn spread(random: &mut fastrand::Rng, total: usize, wanted: usize) -> impl Iterator<Item = usize> {
    let wanted = wanted.min(total);
    (0..wanted).map(move |index| random.usize(index * total / wanted..(index + 1) * total / wanted))
}

fn keep(rows: &mut Chunk, passes: impl Fn(&Chunk, usize) -> bool) {
    *rows = rows
        .take(&(0..rows.len as u32).filter(|&row| passes(rows, row as usize)).collect::<Vec<_>>());
}

/// `None` if the condition fails, which is for the real run to report.
fn select(rows: &mut Chunk, column: Column, selection: &Option<Selection>) -> Option<()> {
    match selection.as_ref().filter(|_| rows.len > 0).map(|selection| &selection.test) {
        None => {}
        Some(Test::Known(set)) => keep(rows, |rows, row| set.contains(rows.columns[column][row])),
        Some(Test::Lazy(predicate, _)) => {
            let passed = predicate.select(rows).ok()?;
            keep(rows, |_, row| passed.value(row));
        }
    }
    Some(())
}

/// Rows on their way to becoming a sample.
struct Drawn {
    rows: Chunk,
    /// The matches that each stands for.
    weight: f64,
    is_whole: bool,
}

impl Drawn {
    fn thin(&mut self, random: &mut fastrand::Rng, wanted: usize) {
        if self.rows.len > wanted {
            let kept: Vec<_> =
                spread(random, self.rows.len, wanted).map(|row| row as u32).collect();
            self.weight *= self.rows.len as f64 / wanted as f64;
            (self.rows, self.is_whole) = (self.rows.take(&kept), false);
        }
    }
}

impl Sampler<'_> {
    /// Samples each sub-pattern that `node` passes through, as far as rows are found.
    pub fn follow(&mut self, node: &Node) {
        if let Some(input) = &node.input {
            self.follow(input);
        }
        if let Op::Extend { fold: Some(side), .. } | Op::Fold(_, side) | Op::Join(side, _) =
            &node.op
        {
            self.follow(side);
        }
        let mut set = match (&node.input, &node.op) {
            (Some(input), _) => input.set,
            (None, &Op::ScanEdge(edge)) => {
                return self.take(0, node.set, |sampler| sampler.scan_edges(edge));
            }
            (None, _) => {
                let vertex = node.set.trailing_zeros() as usize;
                return self.take(0, node.set, |sampler| sampler.scan_vertices(vertex));
            }
        };
        while let Some(vertex) =
            members(node.set & !set).find(|&v| self.shape.adjacent[v] & set != 0)
        {
            if self.samples.usable(set).is_some() {
                self.take(set, set | only(vertex), |sampler| sampler.extend(set, vertex));
            }
            set |= only(vertex);
        }
    }

    /// Records what `draw` finds of `after`, unless that is known.
    fn take(&mut self, before: Set, after: Set, draw: impl FnOnce(&mut Self) -> Option<Drawn>) {
        if self.samples.usable(after).is_some() || !self.samples.taken.insert((before, after)) {
            return;
        }
        let Some(mut drawn) = draw(self) else { return };
        for leaf in members(after & !before).flat_map(|vertex| &self.shape.leaves[vertex]) {
            if matches!(self.shape.pattern.edges[leaf.edge].role, Role::Required | Role::Present) {
                let (csr, from) = (self.shape.csr(*leaf), self.column(leaf.from));
                keep(&mut drawn.rows, |rows, row| csr.degree(rows.columns[from][row]) > 0);
            }
        }
        let found = drawn.rows.len as f64;
        let matches = match drawn.is_whole || drawn.rows.len >= FEWEST_ROWS {
            true => found * drawn.weight,
            // So few rows only bound the number.
            false => self
                .expected(before, after)
                .min((found + 1.0) * drawn.weight)
                .max(found / 3.0 * drawn.weight),
        };
        drawn.thin(&mut self.random, self.draws / 2);
        let mut sample = Sample {
            set: after,
            matches,
            lengths: Vec::new(),
            rows: drawn.rows,
            is_whole: drawn.is_whole,
        };
        // GLogue has the degrees of one variable, and exactly so.
        if sample.is_usable() && after.count_ones() > 1 {
            let links =
                members(self.shape.all & !after).flat_map(|vertex| self.shape.arms(after, vertex));
            sample.lengths = links
                .map(|link| {
                    (link, self.entries(&sample.rows, link) as f64 / sample.rows.len as f64)
                })
                .collect();
        }
        let all = &mut self.samples.all;
        all.retain(|sample| sample.set != after);
        all.insert(
            all.partition_point(|sample| sample.set.count_ones() > after.count_ones()),
            sample,
        );
    }

    fn expected(&self, before: Set, after: Set) -> f64 {
        let known =
            self.samples.usable(before).map_or(1.0, |sample| sample.matches / (self.prior)(before));
        known * (self.prior)(after)
    }

    fn column(&self, vertex: PatternVertex) -> Column {
        self.shape.pattern.vertices[vertex].column
    }

    fn entries(&self, rows: &Chunk, link: OrientedEdge) -> usize {
        let csr = self.shape.csr(link);
        rows.columns[self.column(link.from)].iter().map(|&id| csr.degree(id)).sum()
    }

    /// Some of the `count` elements of `column` that pass `selection`.
    fn scan(&mut self, column: Column, count: usize, selection: &Option<Selection>) -> Drawn {
        let mut rows = Chunk::new(self.shape.pattern.columns);
        rows.columns[column] = match selection {
            Some(selection) => selection.sample.clone(),
            None => spread(&mut self.random, count, self.draws).map(|id| id as u32).collect(),
        };
        rows.len = rows.columns[column].len();
        let all = count as f64 * selection.as_ref().map_or(1.0, |selection| selection.fraction);
        let is_whole = !is_lazy(selection) && rows.len as f64 > all - 0.5;
        Drawn { weight: all / rows.len.max(1) as f64, rows, is_whole }
    }

    fn scan_vertices(&mut self, vertex: PatternVertex) -> Option<Drawn> {
        let variable = &self.shape.pattern.vertices[vertex];
        Some(self.scan(variable.column, variable.count, &variable.selection))
    }

    fn scan_edges(&mut self, edge: usize) -> Option<Drawn> {
        let term = &self.shape.pattern.edges[edge];
        let ends = term.adjacency.ends.as_ref()?;
        if self.shape.arms(only(term.ends[0]), term.ends[1]).len() > 1 {
            return None;
        }
        let mut drawn = self.scan(term.column, term.count, &term.selection);
        let vertices = term.ends.map(|end| &self.shape.pattern.vertices[end]);
        for (vertex, ends) in vertices.iter().zip(ends) {
            let columns = &mut drawn.rows.columns;
            columns[vertex.column] = columns[term.column].iter().map(|&id| ends.get(id)).collect();
        }
        keep(&mut drawn.rows, |rows, row| {
            vertices.iter().all(|vertex| rows.columns[vertex.column][row] != NONE)
        });
        for vertex in vertices {
            select(&mut drawn.rows, vertex.column, &vertex.selection)?;
        }
        Some(drawn)
    }

    /// Draws `wanted` of the entries that `link` leads to from the sample of `before`.
    fn draw_entries(&mut self, before: Set, link: OrientedEdge, wanted: usize) -> Option<Drawn> {
        let (pattern, csr) = (self.shape.pattern, self.shape.csr(link));
        let [from, to] = [link.from, link.to].map(|vertex| self.column(vertex));
        // A few of a whole table's vertices would miss its hubs, so its edges are drawn directly.
        if before == only(link.from)
            && pattern.vertices[link.from].selection.is_none()
            && self.shape.leaves[link.from].is_empty()
        {
            let mut rows = Chunk::new(pattern.columns);
            for (source, target) in
                csr.entries_at(spread(&mut self.random, csr.places(), wanted).collect())
            {
                rows.columns[from].push(source);
                rows.columns[to].push(target);
                rows.columns[pattern.edges[link.edge].column]
                    .push(csr.edges(source).get(csr.between(source, target).start));
                rows.len += 1;
            }
            let weight = csr.entries as f64 / rows.len.max(1) as f64;
            return Some(Drawn { is_whole: rows.len == csr.entries, rows, weight });
        }
        let input = self.samples.usable(before)?;
        let total = self.entries(&input.rows, link);
        let (mut parents, mut targets, mut edges) = (Vec::new(), Vec::new(), Vec::new());
        let (sources, mut row, mut passed) = (&input.rows.columns[from], 0, 0);
        for position in spread(&mut self.random, total, wanted) {
            while passed + csr.degree(sources[row]) <= position {
                (passed, row) = (passed + csr.degree(sources[row]), row + 1);
            }
            parents.push(row as u32);
            targets.push(csr.neighbours(sources[row])[position - passed]);
            if pattern.edges[link.edge].selection.is_some() {
                edges.push(csr.edges(sources[row]).get(position - passed));
            }
        }
        let mut rows = input.rows.take(&parents);
        (rows.columns[to], rows.columns[pattern.edges[link.edge].column]) = (targets, edges);
        let weight =
            input.matches / input.rows.len as f64 * total.max(1) as f64 / rows.len.max(1) as f64;
        Some(Drawn { is_whole: input.is_whole && rows.len == total, rows, weight })
    }

    fn extend(&mut self, before: Set, vertex: PatternVertex) -> Option<Drawn> {
        let (shape, input) = (self.shape, self.samples.usable(before)?);
        let mut arms = shape.arms(before, vertex);
        if arms.len() > 1 {
            arms.sort_by_cached_key(|&arm| self.entries(&input.rows, arm));
        }
        let (variable, edges) = (
            &shape.pattern.vertices[vertex],
            arms.iter().map(|arm| &shape.pattern.edges[arm.edge]),
        );
        let selections = edges
            .map(|edge| (edge.column, &edge.selection))
            .chain([(variable.column, &variable.selection)]);
        let (lazy, known): (Vec<_>, Vec<_>) = selections
            .filter(|(_, selection)| selection.is_some())
            .partition(|(_, selection)| is_lazy(selection));
        let wanted =
            self.draws * if known.is_empty() && arms.len() == 1 { 1 } else { BITMAP_DRAWS };
        let mut drawn = self.draw_entries(before, arms[0], wanted)?;

        // One of any parallel edges stands for them all.
        for &arm in &arms[1..] {
            let (csr, from) = (shape.csr(arm), self.column(arm.from));
            let ends = |rows: &Chunk, row: usize| {
                (rows.columns[from][row], rows.columns[variable.column][row])
            };
            let between = |(source, target)| csr.between(source, target);
            keep(&mut drawn.rows, |rows, row| !between(ends(rows, row)).is_empty());
            let found = (0..drawn.rows.len).map(|row| ends(&drawn.rows, row));
            drawn.weight *= found.clone().map(|ends| between(ends).len()).sum::<usize>().max(1)
                as f64
                / drawn.rows.len.max(1) as f64;
            let ids = found.map(|ends| csr.edges(ends.0).get(between(ends).start)).collect();
            drawn.rows.columns[shape.pattern.edges[arm.edge].column] = ids;
        }
        for (column, selection) in known {
            select(&mut drawn.rows, column, selection)?;
        }
        for (column, selection) in lazy {
            drawn.thin(&mut self.random, self.draws);
            select(&mut drawn.rows, column, selection)?;
        }
        // Later steps copy only the vertices that they start from.
        let after = before | only(vertex);
        let open = members(after).filter(|&v| v == vertex || shape.adjacent[v] & !after != 0);
        let open: Vec<_> = open.map(|v| self.column(v)).collect();
        let columns = drawn.rows.columns.iter_mut().enumerate();
        columns.filter(|(column, _)| !open.contains(column)).for_each(|(_, ids)| ids.clear());
        Some(drawn)
    }
}
