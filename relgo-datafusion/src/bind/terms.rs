//! Turns paths into edge terms and searches, and puts each condition where it belongs.

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::sql::sqlparser::ast::{self as sql, Ident};
use datafusion::sql::sqlparser::tokenizer::Span;
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::Role;

use super::Binder;
use super::expression::Place;
use super::labels::arms;
use super::variables::{Layout, LinkLayout, Name};
use crate::error::at;
use crate::logical::{
    EdgeTerm, PathTerm, Segment, Var, Variable, is_movable, is_movable_once_open,
};
use crate::syntax::ast::{Chain, Direction, Filler, GraphTable, Link, PathPattern};

impl Binder<'_> {
    pub(super) fn add_terms(&mut self, table: &mut GraphTable, layouts: &[Layout]) -> Result<()> {
        for (index, (path, layout)) in table.paths.iter().zip(layouts).enumerate() {
            match self.scope.paths[index].whole {
                true => self.add_search(index, path, layout, 0..layout.links.len()),
                false => self.add_pieces(index, path, layout),
            }
        }
        if table.different_edges {
            let (edges, paths) = (
                self.matching.edges.iter().map(|edge| edge.variable),
                self.matching.paths.iter().map(|path| path.trace),
            );
            self.matching.different_edges = edges.chain(paths).collect();
        }
        self.equate_repeated_names()?;
        for (index, (path, layout)) in table.paths.iter_mut().zip(layouts).enumerate() {
            self.add_conditions(
                std::mem::take(&mut path.chain),
                layout,
                Place::Term { path: index, link: None },
            )?;
        }
        if let Some(condition) = table.condition.take() {
            let condition = self.condition(condition, Place::Outside)?;
            self.place(condition, Place::Outside)?;
        }
        Ok(())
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
    fn add_pieces(&mut self, index: usize, path: &PathPattern, layout: &Layout) {
        let mut edges = Vec::new();
        for (position, (link, ends)) in
            layout.links.iter().zip(layout.vertices.windows(2)).enumerate()
        {
            match *link {
                LinkLayout::Edge(variable, direction) => {
                    self.matching.edges.push(self.edge_term(
                        variable,
                        direction,
                        [ends[0], ends[1]],
                    ));
                    edges.push(variable);
                }
                LinkLayout::Repeat(..) => {
                    self.add_search(index, path, layout, position..position + 1)
                }
            }
        }
        self.scope.paths[index].fixed_edges = edges.len();
        let distinct = match path.mode {
            Mode::Walk => return,
            Mode::Trail => &edges,
            Mode::Acyclic | Mode::Simple => &layout.vertices,
        };
        for (i, j) in (0..distinct.len()).flat_map(|i| (0..i).map(move |j| (j, i))) {
            if path.mode != Mode::Simple || (i, j) != (0, distinct.len() - 1) {
                let different =
                    self.matching.identity(distinct[i]).not_eq(self.matching.identity(distinct[j]));
                self.matching.conditions.push(different);
            }
        }
    }

    /// Adds one search for these links of a path.
    fn add_search(
        &mut self,
        index: usize,
        path: &PathPattern,
        layout: &Layout,
        links: std::ops::Range<usize>,
    ) {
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
        let mut segments: Vec<Segment> = Vec::new();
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
                    self.scope
                        .groups
                        .push(((index, position), (self.matching.paths.len(), segments.len())));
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

        let members = [
            segments
                .iter()
                .flat_map(|s| s.places.clone())
                .chain([places[links.start], places[links.end]])
                .collect::<Vec<_>>(),
            segments.iter().flat_map(|s| &s.hops).map(|hop| hop.variable).collect(),
        ];
        let items = members.map(|members| {
            let mut tables: Vec<_> = members
                .iter()
                .flat_map(|&member| self.matching.variables[member].tables.clone())
                .collect();
            tables.sort_unstable();
            tables.dedup();
            members
                .iter()
                .for_each(|&member| self.matching.variables[member].space = Some(tables.clone()));
            self.matching.add_variable(Variable { tables, ..Variable::default() })
        });
        let name = self.scope.paths[index].name.clone().unwrap_or_default();
        let [length, trace] = [(); 2].map(|()| {
            self.matching.add_variable(Variable { name: name.clone(), ..Variable::default() })
        });
        let (mode, selector) = (path.mode, path.selector);
        self.scope.paths[index].terms.push(self.matching.paths.len());
        self.matching.paths.push(PathTerm {
            ends,
            segments,
            checks: Vec::new(),
            earlier: Vec::new(),
            mode,
            selector,
            length,
            trace,
            items,
        });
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
            for site in sites {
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

    fn add_filler(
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
            let cheapest =
                self.matching.paths.iter_mut().filter(|path| path.selector == Selector::Cheapest);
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
                    let (term, segment) = self.search_of((path, link));
                    Some((term, Some(segment)))
                }
                Place::Term { path, link: None } if self.scope.paths[path].whole => {
                    // A condition on the ends alone keeps or drops all paths between them, so it can wait.
                    let term = self.scope.paths[path].terms[0];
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

    /// Declares the variables of `ONE ROW PER VERTEX` or `PER STEP`.
    pub(super) fn add_unnest(&mut self, names: &[Ident]) -> Result<()> {
        let Some(first) = names.first() else { return Ok(()) };
        let ([path], 1) = (&self.matching.paths[..], self.scope.paths.len()) else {
            return Err(at(
                first.span,
                "ONE ROW PER VERTEX and PER STEP need a pattern of a single path",
                "",
            ));
        };
        let (trace, kinds, mut items) = (path.trace, path.items, Vec::new());
        for (index, written) in names.iter().enumerate() {
            let (name, is_edge) = (self.normalized(written), index == 1);
            if self.scope.find(&name).is_some() || self.scope.paths[0].name.as_ref() == Some(&name)
            {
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
