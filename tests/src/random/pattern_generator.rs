//! Draws valid patterns for a graph.

use fastrand::Rng;

use super::Choose;
use super::condition::{Condition, Operand, Variable};
use super::condition_generator::{COMPARISONS, aggregate, condition, labels, number, property};
use super::graph::Graph;
use super::pattern::{
    Cost, Direction, Filler, Mode, Path, Pattern, Repeat, Selector, Term, fillers,
};
use super::value::Value;

/// A pattern of fixed length: chains, stars, cycles, cliques and parts that share nothing.
pub fn fixed_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new(rng, graph);
    let mut edges: usize = generator.rng.pick(&[0, 1, 2, 2, 3, 3, 3, 4, 4, 5, 6]);
    loop {
        let length = generator.rng.usize(edges.min(1)..=edges.min(4));
        generator.add_fixed_path(length);
        edges -= length;
        if edges == 0 {
            return generator.finish();
        }
    }
}

/// A pattern with a quantifier or a selector, sometimes joined with other paths.
pub fn path_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new(rng, graph);
    if generator.rng.percent(15) {
        generator.add_fixed_path(1);
    }
    generator.add_searched_path();
    match generator.rng.u8(..10) {
        0 => generator.add_searched_path(),
        1 | 2 => generator.add_fixed_path(1),
        _ => {}
    }
    generator.finish()
}

pub(super) struct Generator<'a> {
    pub rng: &'a mut Rng,
    pub graph: &'a Graph,
    pub pattern: Pattern,
    /// Variables that a later term may repeat. The inside of a path under a selector is never among them.
    pub shared: Vec<Variable>,
    /// The variables of outer patterns that conditions may read. Only the outermost pattern has none.
    pub given: Vec<Variable>,
    /// The number of the next path.
    pub path_count: usize,
    /// Whether it draws the forms that `fixed_pattern` and `path_pattern` leave out.
    pub extended: bool,
    repeats_an_edge: bool,
    /// The chances, in percent, that hold for the whole of this pattern.
    label_chance: u32,
    condition_chance: u32,
    pub cycle_chance: u32,
    pub repeated_edge_chance: u32,
    pub nesting_chance: u32,
}

/// What outputs can read of a pattern, however its selectors break their ties.
pub(super) struct Readable {
    pub singles: Vec<Variable>,
    pub groups: Vec<Variable>,
    pub measures: Vec<Operand>,
}

impl<'a> Generator<'a> {
    fn new(rng: &'a mut Rng, graph: &'a Graph) -> Self {
        Self {
            label_chance: rng.pick(&[30, 70, 100]),
            condition_chance: rng.pick(&[0, 10, 30]),
            cycle_chance: rng.pick(&[0, 25, 60]),
            repeated_edge_chance: 3,
            nesting_chance: 0,
            rng,
            graph,
            pattern: Pattern::default(),
            shared: Vec::new(),
            given: Vec::new(),
            path_count: 0,
            extended: false,
            repeats_an_edge: false,
        }
    }

    pub fn new_extended(rng: &'a mut Rng, graph: &'a Graph) -> Self {
        Self { extended: true, ..Self::new(rng, graph) }
    }

    pub fn push_path(&mut self, selector: Selector, mode: Mode, terms: Vec<Term>) {
        self.pattern.paths.push(Path {
            number: self.path_count,
            selector,
            mode,
            terms,
            part: None,
        });
        self.path_count += 1;
    }

    pub fn add_fixed_path(&mut self, length: usize) {
        let mode = if self.rng.percent(10) { self.mode() } else { Mode::Walk };
        let mut terms = vec![self.shared_vertex(90)];
        for _ in 0..length {
            let filler = match self.repeated(true, self.repeated_edge_chance) {
                Some(filler) => filler,
                None => self.fresh(true, false, 60),
            };
            self.share(filler.variable);
            terms.push(self.edge(filler));
            terms.push(self.shared_vertex(self.cycle_chance));
        }
        self.push_path(Selector::All, mode, terms);
    }

    fn add_searched_path(&mut self) {
        let selector = match self.rng.u8(..14) {
            0 => Selector::Any(1),
            1 => Selector::Any(self.rng.usize(2..=3)),
            2..=4 => Selector::Shortest(1),
            5 => Selector::Shortest(self.rng.usize(2..=3)),
            6 | 7 => Selector::AllShortest,
            8 | 9 => Selector::Cheapest(1),
            _ => Selector::All,
        };
        let mode = if self.rng.percent(55) { Mode::Walk } else { self.mode() };
        self.add_path_under(selector, mode);
    }

    pub fn add_path_under(&mut self, selector: Selector, mode: Mode) {
        let may_be_unbounded = selector != Selector::All || mode != Mode::Walk;
        let weighed = selector.weighs();
        let most_segments: usize = if self.given.is_empty() { 3 } else { 2 };
        let segments = most_segments.min(self.rng.pick(&[1, 1, 1, 1, 2, 2, 3]));
        let quantified = self.rng.usize(..segments);
        let mut terms = vec![self.shared_vertex(85)];
        for segment in 0..segments {
            if segment > 0 && self.rng.percent(85) {
                terms.push(Term::Vertex(self.fresh(false, false, 60)));
            }
            let fixed_chance = match (segment == quantified, selector) {
                (false, _) => 60,
                (true, Selector::All) => 0,
                (true, _) => 5,
            };
            if self.rng.percent(fixed_chance) {
                terms.push(self.path_edge(false, weighed));
            } else {
                terms.push(self.repeat(may_be_unbounded, weighed));
            }
        }
        terms.push(self.shared_vertex(self.cycle_chance / 2));
        self.push_path(selector, mode, terms);
    }

    fn repeat(&mut self, may_be_unbounded: bool, weighed: bool) -> Term {
        let mut terms = Vec::new();
        let edges = self.rng.pick(&[0, 0, 0, 0, 1, 1, 2]);
        for _ in 0..edges {
            terms.push(Term::Vertex(self.fresh(false, true, 60)));
            terms.push(self.path_edge(true, weighed));
        }
        terms.push(match edges {
            0 => self.path_edge(true, weighed),
            _ => Term::Vertex(self.fresh(false, true, 60)),
        });
        let min = self.rng.pick(&[0, 0, 1, 1, 1, 2, 2, 3]);
        let bounded = !may_be_unbounded || self.rng.percent(45);
        let max = bounded.then(|| min + self.rng.pick(&[0, 1, 1, 2, 3]));
        Term::Repeat(Repeat { mode: Mode::Walk, terms, conditions: Vec::new(), min, max })
    }

    /// The edges of a weighed path all have names, so that a column can add up the cost.
    fn path_edge(&mut self, is_group: bool, weighed: bool) -> Term {
        let mut filler = self.fresh(true, is_group, if weighed { 100 } else { 65 });
        if weighed && self.rng.percent(85) {
            filler.cost = Cost::Plain;
        }
        self.edge(filler)
    }

    pub fn mode(&mut self) -> Mode {
        self.rng.pick(&[Mode::Trail, Mode::Acyclic, Mode::Simple])
    }

    pub fn edge(&mut self, filler: Filler) -> Term {
        use Direction::{Either, Left, Right};
        Term::Edge(filler, self.rng.pick(&[Right, Right, Right, Left, Left, Either]))
    }

    fn shared_vertex(&mut self, repeat_chance: u32) -> Term {
        // The first variable has a name, so that there is something to return.
        let name_chance = if self.pattern.variable_count == 0 { 100 } else { 88 };
        let filler = match self.repeated(false, repeat_chance) {
            Some(filler) => filler,
            None => self.fresh(false, false, name_chance),
        };
        self.share(filler.variable);
        Term::Vertex(filler)
    }

    fn share(&mut self, variable: Variable) {
        if variable.is_named && !self.shared.contains(&variable) {
            self.shared.push(variable);
        }
    }

    fn repeated(&mut self, is_edge: bool, chance: u32) -> Option<Filler> {
        let earlier: Vec<Variable> =
            self.shared.iter().copied().filter(|v| v.is_edge == is_edge).collect();
        if earlier.is_empty() || !self.rng.percent(chance) {
            return None;
        }
        self.repeats_an_edge |= is_edge;
        let variable = self.rng.pick(&earlier);
        let labelled_again = variable.is_labelled && self.rng.percent(10);
        Some(self.filler(variable, labelled_again))
    }

    pub fn fresh(&mut self, is_edge: bool, is_group: bool, name_chance: u32) -> Filler {
        // An edge's label nearly settles its ends' tables, so labels on the ends would mostly rule out every match.
        let label_chance = if is_edge { self.label_chance } else { self.label_chance / 3 };
        let variable = Variable {
            number: self.pattern.variable_count,
            is_edge,
            is_group,
            is_named: self.rng.percent(name_chance),
            is_labelled: self.rng.percent(label_chance),
        };
        self.pattern.variable_count += 1;
        self.filler(variable, variable.is_labelled)
    }

    pub fn filler(&mut self, variable: Variable, labelled: bool) -> Filler {
        let labels = labelled.then(|| labels(self.rng, self.graph, variable.is_edge));
        Filler { variable, labels, conditions: Vec::new(), cost: Cost::Unit }
    }

    fn finish(mut self) -> Pattern {
        self.complete();
        self.pattern
    }

    /// Adds conditions and outputs, now that every variable is known. Returns the single variables.
    pub fn complete(&mut self) -> Vec<Variable> {
        let Readable { singles, groups, measures } = self.constrain();
        self.add_columns(&singles, &groups, measures);
        let breaks_ties = self.pattern.paths.iter().any(|path| path.selector.quota().is_some());
        self.pattern.different_edges =
            !breaks_ties && !self.repeats_an_edge && self.rng.percent(12);
        singles
    }

    /// Adds the conditions of the elements and of the whole pattern.
    pub fn constrain(&mut self) -> Readable {
        let mut paths = std::mem::take(&mut self.pattern.paths);
        let mut settled = self.given.clone();
        let mut measures = Vec::new();
        for path in &paths {
            for variable in named(&path.terms) {
                if path.selector.quota().is_some() && !self.shared.contains(&variable) {
                    self.pattern.witnesses.push(identify(variable));
                } else if !settled.contains(&variable) {
                    settled.push(variable);
                }
            }
            match path.selector {
                Selector::Any(_) => self.pattern.witnesses.push(Operand::Length(path.number)),
                Selector::Cheapest(_) | Selector::AllCheapest => measures.extend(total_cost(path)),
                Selector::All if self.rng.percent(85) => {}
                _ => measures.push(Operand::Length(path.number)),
            }
        }
        let (groups, singles): (Vec<Variable>, Vec<Variable>) =
            settled.into_iter().partition(|v| v.is_group);
        for path in &mut paths {
            let in_path: Vec<Variable> =
                named(&path.terms).into_iter().filter(|v| !v.is_group).collect();
            let scope = if path.selector == Selector::All { &singles } else { &in_path };
            self.add_conditions(&mut path.terms, scope);
        }
        let groups = if self.rng.percent(60) { groups } else { Vec::new() };
        measures.extend(groups.iter().map(|&group| aggregate(self.rng, group)));
        if self.extended {
            for &group in &groups {
                if self.rng.bool() {
                    measures.push(Operand::Aggregate("product", group, number(group)));
                }
            }
        }
        self.add_last_conditions(&singles, &measures);
        self.pattern.paths = paths;
        Readable { singles, groups, measures }
    }

    fn add_conditions(&mut self, terms: &mut [Term], scope: &[Variable]) {
        for term in terms {
            match term {
                Term::Vertex(filler) | Term::Edge(filler, _) => {
                    let variable = filler.variable;
                    if variable.is_named && self.rng.percent(self.condition_chance) {
                        let scope = if self.rng.bool() { scope } else { &[] };
                        filler.conditions.push(condition(self.rng, self.graph, variable, scope));
                    }
                    if variable.is_named && self.nests() {
                        filler.conditions.push(self.nested_condition(variable, scope));
                    }
                    if variable.is_named && variable.is_group && self.rng.percent(12) {
                        let name = self.rng.pick(&[number(variable), "uid"]);
                        filler.conditions.push(Condition::Compare(
                            Operand::Property(variable, name),
                            self.rng.pick(&COMPARISONS),
                            Operand::Previous(variable, name),
                        ));
                    }
                }
                Term::Repeat(repeat) => {
                    let repeated = named(&repeat.terms);
                    let mut scope = [repeated.as_slice(), scope].concat();
                    if self.extended {
                        // A condition under a quantifier may not name what a later search finds.
                        scope.retain(|v| {
                            v.is_group || self.shared.contains(v) || self.given.contains(v)
                        });
                    }
                    self.add_conditions(&mut repeat.terms, &scope);
                    if repeat.terms.len() > 1 && !repeated.is_empty() && self.rng.percent(30) {
                        let subject = self.rng.pick(&repeated);
                        repeat.conditions.push(condition(self.rng, self.graph, subject, &scope));
                    }
                }
            }
        }
    }

    /// The `WHERE` after the whole pattern.
    fn add_last_conditions(&mut self, singles: &[Variable], measures: &[Operand]) {
        for _ in 0..self.rng.pick(&[0, 0, 0, 1, 1, 2]) {
            let subject = self.rng.pick(singles);
            self.pattern.conditions.push(condition(self.rng, self.graph, subject, singles));
        }
        if self.nests() {
            let subject = self.rng.pick(singles);
            let nested = self.nested_condition(subject, singles);
            self.pattern.conditions.push(nested);
        }
        if !measures.is_empty() && self.rng.percent(20) {
            let (measure, operator) = (self.rng.pick(measures), self.rng.pick(&COMPARISONS));
            let bound = Operand::Literal(Value::Int(self.rng.i64(0..5)));
            self.pattern.conditions.push(Condition::Compare(measure, operator, bound));
        }
    }

    pub fn add_columns(
        &mut self,
        singles: &[Variable],
        groups: &[Variable],
        measures: Vec<Operand>,
    ) {
        let mut columns = measures;
        for &variable in singles {
            if self.rng.percent(70) {
                columns.push(identify(variable));
            }
        }
        columns.extend(groups.iter().filter(|_| self.rng.bool()).map(|&group| identify(group)));
        for _ in 0..self.rng.usize(1..=3) {
            let variable = self.rng.pick(singles);
            columns.push(Operand::Property(variable, property(self.rng, variable)));
        }
        self.pattern.columns = columns;
    }
}

/// The named variables of `terms`, each once.
fn named(terms: &[Term]) -> Vec<Variable> {
    let mut variables = Vec::new();
    for filler in fillers(terms) {
        if filler.variable.is_named && !variables.contains(&filler.variable) {
            variables.push(filler.variable);
        }
    }
    variables
}

/// An output that tells which rows the variable is bound to.
fn identify(variable: Variable) -> Operand {
    if variable.is_group { Operand::Route(variable) } else { Operand::Property(variable, "uid") }
}

/// The cost of `path`, unless it depends on `previous`, which an output cannot read.
fn total_cost(path: &Path) -> Option<Operand> {
    let mut costs = Vec::new();
    for filler in fillers(&path.terms).into_iter().filter(|filler| filler.variable.is_edge) {
        let edge = filler.variable;
        let (weight, count) = if edge.is_group {
            (Operand::Aggregate("sum", edge, "c"), Operand::Count(edge))
        } else {
            (Operand::Property(edge, "c"), Operand::Literal(Value::Int(1)))
        };
        match filler.cost {
            Cost::Unit => costs.push(count),
            Cost::Plain => costs.push(weight),
            Cost::Positive => costs.extend([weight, count]),
            Cost::Change => return None,
        }
    }
    Some(Operand::Total(costs))
}
