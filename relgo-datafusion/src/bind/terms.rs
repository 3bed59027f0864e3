//! Turns paths into edge terms and searches, and puts each condition where it belongs.

use std::ops::Range;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::sql::sqlparser::ast::{self as sql, Ident};
use datafusion::sql::sqlparser::tokenizer::Span;
use relgo_core::path::Mode;
use relgo_core::pattern::Role;

use super::Binder;
use super::expression::Place;
use super::labels::arms;
use super::variables::{Layout, LinkLayout, Name};
use crate::error::at;
use crate::logical::{
    EdgeTerm, PathNumber, PathTerm, Segment, Var, Variable, is_movable, is_movable_once_open,
};
use crate::syntax::ast::{Chain, Direction, Filler, GraphPattern, Link, PathPattern};

impl Binder<'_> {
    pub(super) fn add_terms(&mut self, pattern: GraphPattern, layouts: &[Layout]) -> Result<()> {
        let first = self.scope.first_path;
        for (index, (path, layout)) in (first..).zip(pattern.paths.iter().zip(layouts)) {
            match self.scope.paths[index].whole {
                true => {
                    self.add_search(index, path, layout, 0..layout.links.len(), path.prefix.mode)?
                }
                false => self.add_pieces(index, path, layout)?,
            }
        }
        if pattern.different_edges {
            let (edges, paths) = (
                self.matching.edges.iter().map(|edge| edge.variable),
                self.matching.paths.iter().map(|path| path.trace),
            );
            self.matching.different_edges = edges.chain(paths).collect();
        }
        self.equate_repeated_names()?;
        for (index, (path, layout)) in (first..).zip(pattern.paths.into_iter().zip(layouts)) {
            self.add_conditions(path.chain, layout, Place::Term { path: index, link: None })?;
        }
        if let Some(condition) = pattern.condition {
            let condition = self.condition(condition, Place::Outside)?;
            self.place(condition, Place::Outside)?;
        }
        Ok(())
    }

    /// The position among the current pattern's searches of the one with `trace`.
    pub(super) fn term_of(&self, trace: Var) -> usize {
        self.matching
            .paths
            .iter()
            .position(|path| path.trace == trace)
            .expect("it is a search of this pattern")
    }

    fn edge_term(&self, variable: Var, direction: Direction, ends: [Var; 2]) -> EdgeTerm {
        EdgeTerm {
            variable,
            ends,
            direction,
            arms: arms(&self.matching, variable, direction, ends),
            role: Role::Required,
            private: None,
        }
    }

    /// A walk with no selector is the join of its edges and its quantified parts.
    fn add_pieces(&mut self, index: usize, path: &PathPattern, layout: &Layout) -> Result<()> {
        let mut position = 0;
        while let Some(link) = layout.links.get(position) {
            let info = &mut self.scope.paths[index];
            let own_mode = info.searched.iter().find(|(links, _)| links.start == position).cloned();
            if let (&LinkLayout::Edge(variable, direction), None) = (link, &own_mode) {
                (info.fixed_edges, info.fixed_edge) = (info.fixed_edges + 1, Some(variable));
                let ends = [layout.vertices[position], layout.vertices[position + 1]];
                self.matching.edges.push(self.edge_term(variable, direction, ends));
                position += 1;
                continue;
            }
            let (links, mode) = own_mode.unwrap_or((position..position + 1, Mode::Walk));
            position = links.end;
            self.add_search(index, path, layout, links, mode)?;
        }
        self.keep_apart(layout, 0..layout.links.len(), path.prefix.mode, Place::Outside)
    }

    /// Adds the conditions that `mode` stands for on these links, which have no quantifier.
    fn keep_apart(
        &mut self,
        layout: &Layout,
        links: Range<usize>,
        mode: Mode,
        place: Place,
    ) -> Result<()> {
        let edge = |link: &LinkLayout| {
            if let LinkLayout::Edge(edge, _) = link { Some(*edge) } else { None }
        };
        let distinct: Vec<_> = match mode {
            Mode::Walk => return Ok(()),
            Mode::Trail => layout.links[links].iter().filter_map(edge).collect(),
            Mode::Acyclic | Mode::Simple => layout.vertices[links.start..=links.end].to_vec(),
        };
        for (i, j) in (0..distinct.len()).flat_map(|i| (0..i).map(move |j| (j, i))) {
            if mode != Mode::Simple || (i, j) != (0, distinct.len() - 1) {
                let different =
                    self.matching.identity(distinct[i]).not_eq(self.matching.identity(distinct[j]));
                self.place(different, place)?;
            }
        }
        Ok(())
    }

    /// The parameters that give a search for these links of `path` its numbers.
    fn path_parameters(
        &mut self,
        index: usize,
        path: &PathPattern,
        links: Range<usize>,
    ) -> Result<Vec<(PathNumber, Expr)>> {
        let mut written: Vec<_> =
            path.prefix.count_parameter.iter().map(|count| (PathNumber::Count, count)).collect();
        for position in links {
            if let Link::Repeat(_, quantifier) = &path.chain.links[position] {
                let segment = self.search_of((index, position)).1;
                let bounds = [PathNumber::Min(segment), PathNumber::Max(segment)]
                    .into_iter()
                    .zip(&quantifier.parameters);
                written.extend(
                    bounds.filter_map(|(bound, parameter)| Some((bound, parameter.as_deref()?))),
                );
            }
        }
        let bind = |(number, parameter): (_, &sql::Expr)| {
            Ok((number, self.expression(parameter.clone(), Place::Outside)?))
        };
        written.into_iter().map(bind).collect()
    }

    /// Adds one search for these links of a path.
    fn add_search(
        &mut self,
        index: usize,
        path: &PathPattern,
        layout: &Layout,
        links: Range<usize>,
        mode: Mode,
    ) -> Result<()> {
        let ends = [layout.vertices[links.start], layout.vertices[links.end]];
        // The ends are variables of the pattern, so inside the search they need stand-ins.
        let mut places = layout.vertices.clone();
        for end in [links.start, links.end] {
            let tables = self.matching.variables[places[end]].tables.clone();
            places[end] = self.matching.add_variable(Variable { tables, ..Variable::default() });
        }
        let fixed = |first: Var| Segment {
            bounds: None,
            places: vec![first],
            hops: Vec::new(),
            costs: Vec::new(),
        };
        let (mut segments, mut groups): (Vec<Segment>, Vec<_>) = Default::default();
        for position in links.clone() {
            let follows_fixed = segments.last().is_some_and(|last| last.bounds.is_none());
            match (&layout.links[position], &path.chain.links[position]) {
                (LinkLayout::Repeat(inner, _), Link::Repeat(_, quantifier)) => {
                    segments.extend(
                        (position > links.start && !follows_fixed).then(|| fixed(places[position])),
                    );
                    let mut segment = Segment {
                        bounds: Some((quantifier.min, quantifier.max)),
                        ..fixed(inner.vertices[0])
                    };
                    inner
                        .links
                        .iter()
                        .zip(&inner.vertices[1..])
                        .for_each(|(link, &to)| self.add_hop(&mut segment, link, to));
                    groups.push(((index, position), segments.len()));
                    segments.push(segment);
                }
                (link, _) => {
                    segments.extend((!follows_fixed).then(|| fixed(places[position])));
                    self.add_hop(
                        segments.last_mut().expect("a fixed segment is open"),
                        link,
                        places[position + 1],
                    );
                }
            }
        }
        segments.extend(links.is_empty().then(|| fixed(places[links.start])));

        let items = self.matching.number_path(&segments, &[places[links.start], places[links.end]]);
        let name = self.scope.paths[index].name.clone().unwrap_or_default();
        let [length, trace] = [(); 2].map(|()| {
            self.matching.add_variable(Variable { name: name.clone(), ..Variable::default() })
        });
        self.scope.paths[index].traces.push(trace);
        self.scope
            .groups
            .extend(groups.into_iter().map(|(group, segment)| (group, (trace, segment))));
        let (selector, parameters) =
            (path.prefix.selector, self.path_parameters(index, path, links)?);
        self.matching.paths.push(PathTerm {
            ends,
            segments,
            checks: Vec::new(),
            earlier: Vec::new(),
            mode,
            selector,
            parameters,
            length,
            trace,
            items,
        });
        Ok(())
    }

    fn add_hop(&self, segment: &mut Segment, link: &LinkLayout, to: Var) {
        let LinkLayout::Edge(variable, direction) = *link else {
            unreachable!("quantifiers do not nest")
        };
        segment.hops.push(self.edge_term(
            variable,
            direction,
            [segment.places[segment.places.len() - 1], to],
        ));
        segment.places.push(to);
        segment.costs.push(None);
    }

    /// A name that stands for several variables makes them the same element.
    fn equate_repeated_names(&mut self) -> Result<()> {
        let mut pairs = Vec::new();
        for name @ Name { sites, .. } in &self.scope.names {
            for site in sites.iter().filter(|site| site.path >= self.scope.first_path) {
                let first = name.site_in(site.path).filter(|_| site.private).unwrap_or(*site);
                pairs.push(match first.variable == site.variable {
                    true => (site.variable, name.site().variable, Place::Outside),
                    false => (
                        site.variable,
                        first.variable,
                        Place::Term { path: site.path, link: site.link },
                    ),
                });
            }
        }
        for (a, b, place) in pairs.into_iter().filter(|(a, b, _)| a != b) {
            let same = self.matching.identity(a).eq(self.matching.identity(b));
            self.place(same, place)?;
        }
        Ok(())
    }

    fn add_conditions(&mut self, chain: Chain, layout: &Layout, place: Place) -> Result<()> {
        for part in chain.modes.iter().filter(|part| !chain.repeats(part.links.clone())) {
            self.keep_apart(layout, part.links.clone(), part.mode, place)?;
        }
        for (fillers, &variable) in chain.vertices.into_iter().zip(&layout.vertices) {
            fillers
                .into_iter()
                .try_for_each(|filler| self.add_filler(filler, variable, false, place))?;
        }
        for (index, (link, laid_out)) in chain.links.into_iter().zip(&layout.links).enumerate() {
            match (link, laid_out, place) {
                (Link::Edge(filler, _), LinkLayout::Edge(variable, _), _) => {
                    self.add_filler(*filler, *variable, true, place)?
                }
                (
                    Link::Repeat(inner, _),
                    LinkLayout::Repeat(layout, _),
                    Place::Term { path, .. },
                ) => {
                    self.add_conditions(inner, layout, Place::Term { path, link: Some(index) })?;
                }
                _ => unreachable!("a layout mirrors its chain"),
            }
        }
        chain.conditions.into_iter().try_for_each(|condition| {
            let condition = self.condition(condition, place)?;
            self.place(condition, place)
        })
    }

    pub(super) fn add_filler(
        &mut self,
        filler: Filler,
        variable: Var,
        is_edge: bool,
        place: Place,
    ) -> Result<()> {
        for (property, value) in filler.equalities {
            let admitted = match filler
                .variable
                .as_ref()
                .and_then(|name| self.scope.find(&self.normalized(name)))
            {
                Some(name) => name.admitted.clone(),
                None => self.admitted(filler.label.as_ref(), is_edge)?,
            };
            let left = Box::new(
                self.property(variable, is_edge, &admitted, &property)
                    .map(super::expression::resolved)?,
            );
            let equal = sql::Expr::BinaryOp {
                left,
                op: sql::BinaryOperator::Eq,
                right: Box::new(sql::Expr::Nested(Box::new(value))),
            };
            let condition = self.condition(equal, place)?;
            self.place(condition, place)?;
        }
        if let Some(condition) = filler.condition {
            let condition = self.condition(condition, place)?;
            self.place(condition, place)?;
        }
        if let Some(cost) = filler.cost {
            let cost = self.cost(cost, place)?;
            let cheapest = self.matching.paths.iter_mut().filter(|path| path.selector.weighs());
            let hops = cheapest
                .flat_map(|path| &mut path.segments)
                .flat_map(|segment| segment.hops.iter().zip(&mut segment.costs));
            hops.filter(|(hop, _)| hop.variable == variable)
                .for_each(|(_, hop_cost)| *hop_cost = Some(cost.clone()));
        }
        Ok(())
    }

    /// Adds each conjunct to the search that it is part of, to the match, or above the match.
    fn place(&mut self, condition: Expr, place: Place) -> Result<()> {
        for conjunct in split_conjunction_owned(condition) {
            let reads = self.matching.variables_in(&conjunct);
            let search = match place {
                Place::Term { path, link: Some(link) } => {
                    let (trace, segment) = self.search_of((path, link));
                    Some((self.term_of(trace), Some(segment)))
                }
                Place::Term { path, link: None } if self.scope.paths[path].whole => {
                    // A condition on the ends alone keeps or drops all paths between them, so it can wait.
                    let term = self.term_of(self.scope.paths[path].traces[0]);
                    let inside = |variable: &Var| self.matching.paths[term].owns(*variable);
                    let prunes = is_movable(&conjunct) && reads.iter().all(inside);
                    (reads.iter().any(inside) && (self.scope.paths[path].selective || prunes))
                        .then_some((term, None))
                }
                _ => None,
            };
            match search {
                Some((term, segment)) => {
                    if let Some(&later) = reads.iter().find(|&&variable| {
                        self.matching.paths[term + 1..].iter().any(|path| path.owns(variable))
                    }) {
                        let problem = format!(
                            "a condition under a quantifier names \"{}\", which a later path finds",
                            self.matching.variable_name(later)
                        );
                        return Err(at(Span::empty(), problem, " Write that path first."));
                    }
                    self.matching.paths[term].checks.push((conjunct, segment));
                }
                None if is_movable_once_open(&conjunct) => self.matching.conditions.push(conjunct),
                None => self.above.push(conjunct),
            }
        }
        Ok(())
    }

    /// Declares the variables of `ONE ROW PER VERTEX` or `PER STEP`, for one of the first `paths` paths.
    pub(super) fn add_unnest(
        &mut self,
        names: &[Ident],
        chosen: Option<&Ident>,
        paths: usize,
    ) -> Result<()> {
        let Some(first) = names.first() else { return Ok(()) };
        let info = match (chosen, &self.scope.paths[..paths]) {
            (None, [only]) => only,
            (None, _) => {
                let problem = "ONE ROW PER VERTEX and PER STEP need a pattern of a single path";
                return Err(at(
                    first.span,
                    problem,
                    " Or name the path, as in ONE ROW PER VERTEX (v) IN (p).",
                ));
            }
            (Some(name), all) => all
                .iter()
                .find(|path| path.name == Some(self.normalized(name)))
                .ok_or_else(|| {
                at(
                    name.span,
                    format!("\"{}\" is not a path variable of the first MATCH", name.value),
                    "",
                )
            })?,
        };
        let path = self.matching.path_with(info.traces[0]);
        let (trace, kinds, mut items) = (path.trace, path.items, Vec::new());
        for (index, written) in names.iter().enumerate() {
            let (name, is_edge) = (self.normalized(written), index == 1);
            if self.scope.find(&name).is_some() || self.scope.find_path(&name).is_some() {
                return Err(at(
                    written.span,
                    format!("the variable \"{name}\" of ONE ROW PER is declared twice"),
                    " Give it a new name.",
                ));
            }
            let variable = Variable {
                name: name.clone(),
                ..self.matching.variables[kinds[usize::from(is_edge)]].clone()
            };
            let site = super::variables::Site {
                variable: self.matching.add_variable(variable),
                path: 0,
                link: None,
                private: false,
            };
            self.scope.names.push(Name {
                name,
                is_edge,
                admitted: self.matching.graph.tables(is_edge).collect(),
                sites: vec![site],
            });
            items.push(site.variable);
        }
        let [position, high, low] =
            [(); 3].map(|()| self.matching.add_variable(Variable::default()));
        self.matching.unnest =
            Some(crate::logical::Unnest { trace, items, position, number: [high, low] });
        Ok(())
    }
}
