//! Draws paths with the forms that `path_pattern` leaves out: more selectors, more costs, inner modes, `KEEP`.

use fastrand::Rng;

use super::Choose;
use super::graph::Graph;
use super::pattern::{Cost, Mode, Path, Pattern, Selector, Term};
use super::pattern_generator::Generator;

/// The most repetitions in a nested or an optional pattern, unless a selector ends the search.
const INNER_REPETITIONS: usize = 3;

pub fn varied_path_pattern(rng: &mut Rng, graph: &Graph) -> Pattern {
    let mut generator = Generator::new_extended(rng, graph);
    generator.add_varied_paths();
    if !generator.pattern.uses_keep && generator.rng.percent(15) {
        generator.add_fixed_path(1);
    }
    generator.complete();
    generator.pattern
}

impl Generator<'_> {
    /// Adds the first path of a pattern, and under `KEEP` sometimes a second.
    pub(super) fn add_varied_paths(&mut self) {
        let selector = match self.rng.u8(..16) {
            0 => Selector::Any(self.rng.usize(1..=2)),
            1 => Selector::Shortest(self.rng.usize(1..=2)),
            2 => Selector::AllShortest,
            3..=5 => Selector::Groups(self.rng.usize(1..=3)),
            6..=8 => Selector::Cheapest(self.rng.usize(1..=3)),
            9 | 10 => Selector::AllCheapest,
            _ => Selector::All,
        };
        let mode = if self.rng.percent(70) { Mode::Walk } else { self.mode() };
        let has_prefix = selector != Selector::All || mode != Mode::Walk;
        self.pattern.uses_keep = has_prefix && self.rng.percent(25);
        self.add_varied_path(selector, mode);
        if self.pattern.uses_keep && self.given.is_empty() && self.rng.percent(30) {
            self.add_varied_path(selector, mode);
        }
    }

    fn add_varied_path(&mut self, selector: Selector, mode: Mode) {
        self.add_path_under(selector, mode);
        let mut path = self.pattern.paths.pop().expect("a path was just added");
        if self.rng.percent(55) {
            self.add_part(&mut path);
        }
        let encloses_quantifier =
            path.part.as_ref().is_some_and(|(part, _)| has_quantifier(&path.terms[part.clone()]));
        for term in &mut path.terms {
            let Term::Repeat(repeat) = term else { continue };
            if !encloses_quantifier && repeat.terms.len() > 1 && self.rng.percent(60) {
                repeat.mode = self.mode();
            }
        }
        if !self.given.is_empty() {
            shorten(&mut path);
        }
        // A cycle that costs nothing ties endlessly many walks. Only ANY CHEAPEST is sure to leave it out.
        let is_unbounded =
            |term: &Term| matches!(term, Term::Repeat(repeat) if repeat.max.is_none());
        let is_endless = mode == Mode::Walk && path.terms.iter().any(is_unbounded);
        self.vary_costs(&mut path.terms, is_endless && selector != Selector::Cheapest(1));
        self.pattern.paths.push(path);
    }

    /// Puts some terms in parentheses with a mode, unless the path cannot have one there.
    fn add_part(&mut self, path: &mut Path) {
        let is_vertex = |position: usize| matches!(path.terms[position], Term::Vertex(_));
        let links: Vec<usize> =
            (0..path.terms.len()).filter(|&position| !is_vertex(position)).collect();
        let (one, another) = (self.rng.pick(&links), self.rng.pick(&links));
        // A path starts and ends with a vertex, so each link has a term on both sides.
        let (mut start, mut end) = (one.min(another), one.max(another) + 1);
        if is_vertex(start - 1) && self.rng.percent(60) {
            start -= 1;
        }
        if is_vertex(end) && self.rng.percent(60) {
            end += 1;
        }
        let has_prefix = path.selector != Selector::All || path.mode != Mode::Walk;
        if has_prefix && has_quantifier(&path.terms[start..end]) {
            return;
        }
        for term in &mut path.terms[start..end] {
            let Term::Repeat(repeat) = term else { continue };
            if self.rng.percent(40) {
                repeat.max = None;
            }
        }
        path.part = Some((start..end, self.mode()));
    }

    fn vary_costs(&mut self, terms: &mut [Term], must_be_positive: bool) {
        for term in terms {
            match term {
                Term::Edge(filler, _) if filler.cost == Cost::Plain => {
                    if filler.variable.is_group && self.rng.percent(35) {
                        filler.cost = Cost::Change;
                    } else if must_be_positive {
                        filler.cost = Cost::Positive;
                    }
                }
                Term::Repeat(repeat) => self.vary_costs(&mut repeat.terms, must_be_positive),
                _ => {}
            }
        }
    }
}

fn has_quantifier(terms: &[Term]) -> bool {
    terms.iter().any(|term| matches!(term, Term::Repeat(_)))
}

/// RelGo may run an inner pattern for rows that the matcher dropped first, where no step budget holds it back.
fn shorten(path: &mut Path) {
    let ends_by_selector = path.selector != Selector::All && path.mode == Mode::Walk;
    for term in &mut path.terms {
        let Term::Repeat(repeat) = term else { continue };
        let most = if repeat.terms.len() > 3 { 2 } else { INNER_REPETITIONS };
        repeat.min = repeat.min.min(2);
        if repeat.max.is_some() || !ends_by_selector {
            repeat.max = Some(repeat.max.unwrap_or(most).min(most));
        }
    }
}
