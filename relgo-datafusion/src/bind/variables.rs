//! Gives each term of a pattern a variable, and decides what each name stands for.

use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{self as sql, Ident, visit_expressions};
use datafusion::sql::sqlparser::tokenizer::Span;
use relgo_core::path::{Mode, Selector};

use super::Binder;
use super::labels::label_text;
use crate::error::at;
use crate::graph::TableId;
use crate::limits;
use crate::logical::{Var, Variable};
use crate::syntax::ast::{Chain, Direction, Filler, GraphTable, Link, OutputColumn};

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
#[derive(Debug)]
pub(super) struct Name {
    pub name: String,
    pub is_edge: bool,
    /// The tables that its labels admit. Their properties are in scope.
    pub admitted: Vec<TableId>,
    pub sites: Vec<Site>,
}

#[derive(Debug, Default)]
pub(super) struct PathInfo {
    pub name: Option<String>,
    /// Whether it is one search from end to end.
    pub whole: bool,
    pub selective: bool,
    pub fixed_edges: usize,
    /// Its searches, as positions in the match's paths.
    pub terms: Vec<usize>,
}

#[derive(Debug, Default)]
pub(super) struct PatternScope {
    pub names: Vec<Name>,
    pub paths: Vec<PathInfo>,
    /// Where each quantified link went: a path of the match, and a segment of it.
    pub groups: Vec<(Group, (usize, usize))>,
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

impl PatternScope {
    pub fn find(&self, name: &str) -> Option<&Name> {
        self.names.iter().find(|declared| declared.name == name)
    }
}

impl Binder<'_> {
    pub(super) fn normalized(&self, name: &Ident) -> String {
        self.context.normalize_ident(name.clone())
    }

    /// Makes the variables of every path.
    pub(super) fn declare(&mut self, table: &GraphTable) -> Result<Vec<Layout>> {
        let listed = self.listed_paths(table);
        let mut layouts = Vec::new();
        for (index, path) in table.paths.iter().enumerate() {
            let name = path.variable.as_ref().map(|name| self.normalized(name));
            let repeats = path.chain.links.iter().any(|link| matches!(link, Link::Repeat(..)));
            let selective = path.selector != Selector::All;
            let whole = (selective && !path.chain.links.is_empty())
                || (repeats && path.mode != Mode::Walk)
                || !table.row_per.is_empty()
                || name.as_ref().is_some_and(|name| listed.contains(name));
            self.scope.paths.push(PathInfo { name, whole, selective, ..PathInfo::default() });
            layouts.push(self.declare_chain(&path.chain, index, None)?);
        }
        for (index, name) in table
            .paths
            .iter()
            .enumerate()
            .filter_map(|(index, path)| Some((index, path.variable.as_ref()?)))
        {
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

    /// The paths that `vertices` or `edges` is called on.
    fn listed_paths(&self, table: &GraphTable) -> Vec<String> {
        let columns = table
            .columns
            .iter()
            .filter_map(|c| if let OutputColumn::Expr(expr, _) = c { Some(&**expr) } else { None });
        let mut names = Vec::new();
        for expr in columns
            .chain(&table.condition)
            .filter(|_| table.paths.iter().any(|path| path.variable.is_some()))
        {
            let _ = visit_expressions(expr, |part| {
                if let sql::Expr::Function(call) = part
                    && let Some(("vertices" | "edges", [sql::Expr::Identifier(path)])) =
                        super::expression::parts(call)
                            .as_ref()
                            .map(|(name, args)| (name.as_str(), &args[..]))
                {
                    names.push(self.normalized(path));
                }
                ControlFlow::<()>::Continue(())
            });
        }
        names
    }

    fn declare_chain(&mut self, chain: &Chain, path: usize, link: Option<usize>) -> Result<Layout> {
        let (whole, mut layout) =
            (self.scope.paths[path].whole, Layout { vertices: Vec::new(), links: Vec::new() });
        for (index, fillers) in chain.vertices.iter().enumerate() {
            let private = link.is_some() || (whole && index > 0 && index < chain.links.len());
            let variable =
                self.declare_term(fillers, false, Site { variable: 0, path, link, private })?;
            self.matching.vertices.extend((!private).then_some(variable));
            layout.vertices.push(variable);
            layout.links.push(match chain.links.get(index) {
                Some(Link::Edge(filler, direction)) => {
                    let site = Site { variable: 0, path, link, private: whole || link.is_some() };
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

    /// Makes one variable of the vertices that are the same by name, or as ends of the same edge.
    fn unify(&mut self, layouts: &mut [Layout]) {
        let mut same = petgraph::unionfind::UnionFind::new(self.matching.variables.len());
        let directed_ends = |site: &Site| {
            let layout = &layouts[site.path];
            layout.links.iter().zip(layout.vertices.windows(2)).find_map(
                |(link, ends)| match link {
                    LinkLayout::Edge(edge, Direction::Right) if *edge == site.variable => {
                        Some(vec![ends[0], ends[1]])
                    }
                    LinkLayout::Edge(edge, Direction::Left) if *edge == site.variable => {
                        Some(vec![ends[1], ends[0]])
                    }
                    _ => None,
                },
            )
        };
        for name in &self.scope.names {
            let sites = name.sites.iter().filter(|site| !site.private);
            let vertices: Vec<_> = sites
                .filter_map(|site| {
                    if name.is_edge { directed_ends(site) } else { Some(vec![site.variable]) }
                })
                .collect();
            for (a, b) in vertices.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1])) {
                same.union(*a, *b);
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
