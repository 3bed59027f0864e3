//! Gives each term of a pattern a variable, and decides what each name stands for.

use std::ops::Range;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::tokenizer::Span;
use petgraph::unionfind::UnionFind;
use relgo_core::path::{Mode, Selector};

use super::Binder;
use super::labels::label_text;
use crate::error::at;
use crate::graph::TableId;
use crate::limits;
use crate::logical::{Var, Variable};
use crate::syntax::ast::{Chain, Direction, Filler, GraphPattern, Link, PathPattern};

/// The variables of a [`Chain`].
#[derive(Debug)]
pub(super) struct Layout {
    pub vertices: Vec<Var>,
    pub links: Vec<LinkLayout>,
}

#[derive(Debug)]
pub(super) enum LinkLayout {
    Edge(Var, Direction),
    /// With the least number of repetitions.
    Repeat(Layout, u32),
}

/// A path of the pattern, and a quantified link of it.
pub(super) type Group = (usize, usize);

/// One place where a name is declared.
#[derive(Clone, Copy, Debug)]
pub(super) struct Site {
    pub variable: Var,
    pub path: usize,
    /// The quantified link that it is under.
    pub link: Option<usize>,
    /// Whether it is inside a path that is one search. Such a path is matched alone, and then joined.
    pub private: bool,
}

/// An element variable as the user knows it.
#[derive(Clone, Debug)]
pub(super) struct Name {
    pub name: String,
    pub is_edge: bool,
    /// The tables that its labels admit. Their properties are in scope.
    pub admitted: Vec<TableId>,
    pub sites: Vec<Site>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct PathInfo {
    pub name: Option<String>,
    /// Whether it is one search from end to end.
    pub whole: bool,
    pub selective: bool,
    pub fixed_edges: usize,
    /// One of those edges.
    pub fixed_edge: Option<Var>,
    /// Where it is not one search, the links that a mode of their own makes one.
    pub searched: Vec<(Range<usize>, Mode)>,
    /// Its searches, by their traces.
    pub traces: Vec<Var>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct PatternScope {
    pub names: Vec<Name>,
    pub paths: Vec<PathInfo>,
    /// Where each quantified link went: the trace of a search, and a segment of it.
    pub groups: Vec<(Group, (Var, usize))>,
    /// The paths and the variables before these belong to enclosing patterns.
    pub first_path: usize,
    pub first_variable: Var,
    /// How many patterns in braces are open.
    pub depth: usize,
    /// Whether `ONE ROW PER` names no path.
    pub unnests_only_path: bool,
    /// The names that `*` leaves out.
    pub unlisted: Vec<String>,
    /// Whether binding has reached `COLUMNS`.
    pub in_columns: bool,
}

impl Name {
    /// The site that the name means within `path`, if the path has one.
    pub fn site_in(&self, path: usize) -> Option<Site> {
        self.sites.iter().filter(|site| site.path == path).min_by_key(|site| site.private).copied()
    }

    /// The site that it means anywhere else.
    pub fn site(&self) -> Site {
        *self.sites.iter().min_by_key(|site| site.private).expect("a name has a site")
    }
}

impl PathInfo {
    /// The trace of its one search. `written` is where its elements are asked for.
    pub fn trace(&self, written: &Ident) -> Result<Var> {
        let problem = || {
            at(
                written.span,
                format!("the elements of path \"{}\" cannot be listed here", written.value),
                "",
            )
        };
        self.traces.first().copied().filter(|_| self.whole).ok_or_else(problem)
    }

    /// Whether one search finds all of these links.
    fn is_searched(&self, links: Range<usize>) -> bool {
        self.whole
            || self
                .searched
                .iter()
                .any(|(part, _)| part.start <= links.start && links.end <= part.end)
    }
}

impl PatternScope {
    pub fn find_path(&self, name: &str) -> Option<&PathInfo> {
        self.paths.iter().find(|path| path.name.as_deref() == Some(name))
    }

    pub fn find(&self, name: &str) -> Option<&Name> {
        self.names.iter().find(|declared| declared.name == name)
    }
}

impl Binder<'_> {
    pub(super) fn normalized(&self, name: &Ident) -> String {
        self.context.normalize_ident(name.clone())
    }

    /// How `path` is to be matched.
    fn describe_path(&self, path: &PathPattern) -> Result<PathInfo> {
        let (name, chain) = (path.variable.as_ref().map(|name| self.normalized(name)), &path.chain);
        let selective = path.prefix.selector != Selector::All;
        // One mention declares it.
        let mentions = self.notes.mentions.iter().filter(|mention| !mention.is_measured);
        let is_listed = name.is_some()
            && mentions.filter(|mention| Some(self.normalized(&mention.name)) == name).count() > 1;
        // With no edge, only a search can tell that an optional path is absent.
        let is_optional = self.scope.depth == 0 && self.scope.first_path > 0;
        let whole = (selective && !chain.links.is_empty())
            || (chain.repeats(0..chain.links.len()) && path.prefix.mode != Mode::Walk)
            || (self.scope.unnests_only_path && self.scope.paths.is_empty())
            || (is_optional && name.is_some() && chain.links.is_empty())
            || is_listed;
        let mut searched: Vec<(Range<usize>, Mode)> = Vec::new();
        for part in chain.modes.iter().filter(|part| chain.repeats(part.links.clone())) {
            if part.mode == path.prefix.mode {
                continue;
            }
            if whole || searched.iter().any(|(inner, _)| part.links.contains(&inner.start)) {
                let problem = "a mode around a quantifier cannot be part of a path that has a selector or another mode, or that is listed";
                return Err(at(part.span, problem, " Write that part as a path of its own."));
            }
            searched.push((part.links.clone(), part.mode));
        }
        Ok(PathInfo { name, whole, selective, searched, ..PathInfo::default() })
    }

    /// Makes the variables of every path.
    pub(super) fn declare(&mut self, pattern: &GraphPattern) -> Result<Vec<Layout>> {
        let mut layouts = Vec::new();
        for path in &pattern.paths {
            self.scope.paths.push(self.describe_path(path)?);
            layouts.push(self.declare_chain(&path.chain, self.scope.paths.len() - 1, None)?);
        }
        for (index, path) in (self.scope.first_path..).zip(&pattern.paths) {
            let Some(name) = &path.variable else { continue };
            let declared = &self.scope.paths[index].name;
            if self.scope.paths[..index].iter().any(|path| path.name == *declared)
                || self.scope.find(&self.normalized(name)).is_some()
            {
                return Err(at(
                    name.span,
                    format!("the path variable \"{}\" is declared twice", name.value),
                    "",
                ));
            }
        }
        self.unify(&mut layouts);
        if self.matching.vertices.len() > limits::PATTERN_TERMS {
            return Err(at(
                Span::empty(),
                format!(
                    "the pattern has more vertices than the limit of {}",
                    limits::PATTERN_TERMS
                ),
                "",
            ));
        }
        Ok(layouts)
    }

    fn declare_chain(&mut self, chain: &Chain, path: usize, link: Option<usize>) -> Result<Layout> {
        let (info, mut layout) =
            (self.scope.paths[path].clone(), Layout { vertices: Vec::new(), links: Vec::new() });
        for (index, fillers) in chain.vertices.iter().enumerate() {
            let is_inner = index > 0 && index < chain.links.len();
            let private = link.is_some() || (is_inner && info.is_searched(index - 1..index + 1));
            let variable =
                self.declare_term(fillers, false, Site { variable: 0, path, link, private })?;
            self.matching.vertices.extend((!private).then_some(variable));
            layout.vertices.push(variable);
            layout.links.push(match chain.links.get(index) {
                Some(Link::Edge(filler, direction)) => {
                    let private = link.is_some() || info.is_searched(index..index + 1);
                    let site = Site { variable: 0, path, link, private };
                    LinkLayout::Edge(
                        self.declare_term(std::slice::from_ref(filler), true, site)?,
                        *direction,
                    )
                }
                Some(Link::Repeat(inner, quantifier)) => LinkLayout::Repeat(
                    self.declare_chain(inner, path, Some(index))?,
                    quantifier.min,
                ),
                None => break,
            });
        }
        Ok(layout)
    }

    fn declare_term(&mut self, fillers: &[Filler], is_edge: bool, mut site: Site) -> Result<Var> {
        // Fewer terms than this can still be one vertex each; more cannot be a pattern within the limits.
        if self.matching.variables.len() > 8 * limits::PATTERN_TERMS {
            return Err(at(
                Span::empty(),
                format!(
                    "the pattern has more vertices than the limit of {}",
                    limits::PATTERN_TERMS
                ),
                "",
            ));
        }
        site.variable = self.matching.variables.len();
        let mut variable = Variable {
            tables: self.matching.graph.tables(is_edge).collect(),
            ..Variable::default()
        };
        for filler in fillers {
            let admitted = self.admitted(filler.label.as_ref(), is_edge)?;
            variable.tables.retain(|table| admitted.binary_search(table).is_ok());
            if let Some(label) = &filler.label {
                variable.label += &format!(
                    "{}{}",
                    if variable.label.is_empty() { "" } else { "&" },
                    label_text(label, fillers.len() > 1)
                );
            }
            let Some(written) = &filler.variable else { continue };
            let name = self.normalized(written);
            if variable.name.is_empty() {
                variable.name.clone_from(&name);
            }
            let Some(known) = self.scope.names.iter_mut().find(|declared| declared.name == name)
            else {
                self.scope.names.push(Name { name, is_edge, admitted, sites: vec![site] });
                continue;
            };
            let first = known.sites[0];
            if known.is_edge != is_edge {
                return Err(at(
                    written.span,
                    format!("\"{name}\" is both a vertex and an edge"),
                    " Rename one.",
                ));
            }
            if first.link.map(|link| (first.path, link)) != site.link.map(|link| (site.path, link))
            {
                return Err(at(
                    written.span,
                    format!("\"{name}\" is declared both under a quantifier and outside it"),
                    " Rename one.",
                ));
            }
            known.admitted.retain(|table| admitted.binary_search(table).is_ok());
            known.sites.push(site);
        }
        if variable.label.is_empty() {
            self.matching.labels = None;
        }
        Ok(self.matching.add_variable(variable))
    }

    /// The source and the destination of the edge term at `site`, if it has a direction.
    fn directed_ends(&self, site: &Site, layouts: &[Layout]) -> Option<Vec<Var>> {
        let (direction, [first, second]) = match site.path.checked_sub(self.scope.first_path) {
            Some(path) => {
                let mut links = layouts[path].links.iter().zip(layouts[path].vertices.windows(2));
                links.find_map(|(link, ends)| match *link {
                    LinkLayout::Edge(edge, direction) if edge == site.variable => {
                        Some((direction, [ends[0], ends[1]]))
                    }
                    _ => None,
                })?
            }
            None => {
                let mut edges = self.matching.nested.iter().flat_map(|enclosing| &enclosing.edges);
                edges
                    .find(|edge| edge.variable == site.variable)
                    .map(|edge| (edge.direction, edge.ends))?
            }
        };
        match direction {
            Direction::Right => Some(vec![first, second]),
            Direction::Left => Some(vec![second, first]),
            Direction::Either | Direction::Neither => None,
        }
    }

    /// Makes one variable of the vertices that are the same by name, or as ends of the same edge.
    fn unify(&mut self, layouts: &mut [Layout]) {
        let (mut same, scope) = (UnionFind::new(self.matching.variables.len()), &self.scope);
        for name in &scope.names {
            let sites = name.sites.iter().filter(|site| !site.private);
            let vertices: Vec<_> = sites
                .filter_map(|site| {
                    if name.is_edge {
                        self.directed_ends(site, layouts)
                    } else {
                        Some(vec![site.variable])
                    }
                })
                .collect();
            for (&a, &b) in vertices.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1])) {
                // Two variables of enclosing patterns stay two, and a condition compares them. So does a name
                // that an OPTIONAL MATCH brings, which is absent when the other is not.
                let is_given =
                    |vertex: Var| (0..scope.first_variable).any(|outer| same.equiv(outer, vertex));
                let is_brought = |vertex: Var| {
                    let mut sites = scope
                        .names
                        .iter()
                        .map(Name::site)
                        .filter(|site| site.path >= scope.first_path);
                    scope.depth == 0 && sites.any(|site| same.equiv(site.variable, vertex))
                };
                let stays_apart = |given: Var, other: Var| {
                    is_given(given) && (is_given(other) || is_brought(other))
                };
                if !stays_apart(a, b) && !stays_apart(b, a) {
                    same.union(a, b);
                }
            }
        }
        let variables = &mut self.matching.variables;
        let first: Vec<_> = (0..variables.len())
            .map(|v| (0..=v).find(|&u| same.equiv(u, v)).unwrap_or(v))
            .collect();
        for (variable, &into) in
            first.iter().enumerate().filter(|(variable, into)| variable != *into)
        {
            let Variable { name, tables, label, .. } = std::mem::take(&mut variables[variable]);
            let kept = &mut variables[into];
            kept.tables.retain(|table| tables.binary_search(table).is_ok());
            [(&mut kept.name, name), (&mut kept.label, label)]
                .into_iter()
                .filter(|(text, _)| text.is_empty())
                .for_each(|(text, other)| *text = other);
        }
        self.matching.vertices.retain(|&variable| first[variable] == variable);
        let sites = self
            .scope
            .names
            .iter_mut()
            .flat_map(|name| &mut name.sites)
            .map(|site| &mut site.variable);
        sites
            .chain(layouts.iter_mut().flat_map(|layout| &mut layout.vertices))
            .for_each(|variable| *variable = first[*variable]);
    }
}
