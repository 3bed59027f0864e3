//! Compiles a path pattern for one direction of reading.
//!
//! A register holds an element that some check still has to read. Registers are part of a search's
//! state, so each is cleared as soon as it is dead.

use std::sync::Arc;

use crate::index::Csr;
use crate::pattern::{CheckKind, Cost, Path, Place};
use crate::{Bitmap, Column};

#[derive(Debug)]
pub(super) struct Program {
    pub parts: Vec<Part>,
    pub registers: usize,
    /// Registers that are read before the search reaches their term, and how many values each can
    /// have. The search tries every value, and compares when it gets there.
    pub guesses: Vec<(usize, u32)>,
    /// The most edges in a path.
    pub longest: Option<u64>,
    pub columns: usize,
}

/// A segment, in the order of the search.
#[derive(Debug)]
pub(super) struct Part {
    pub segment: u16,
    pub min: u32,
    pub max: Option<u32>,
    pub entry: Binding,
    pub moves: Vec<Move>,
    /// The tests of a part that has no moves.
    pub tests: Vec<Test>,
    /// After a repetition, the first register of each pair is copied to the second.
    pub shifts: Vec<(usize, usize)>,
    pub dead_after_repetition: Vec<usize>,
    pub dead_after_part: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Move {
    pub hop: u16,
    pub csr: Arc<Csr>,
    pub reverse: Arc<Csr>,
    pub edge: Binding,
    pub vertex: Binding,
    pub cost: Cost,
    pub tests: Vec<Test>,
}

#[derive(Debug)]
pub(super) struct Binding {
    pub filter: Option<Arc<Bitmap>>,
    pub register: Option<usize>,
    pub guessed: bool,
}

#[derive(Debug)]
pub(super) struct Test {
    pub kind: CheckKind,
    pub inputs: Vec<(Column, Source)>,
    pub skips_first_repetition: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    /// This position in the path's context.
    Context(usize),
    Register(usize),
    /// The edge that is being tried, and the vertex that it leads to.
    Edge,
    Vertex,
}

/// A part and a move within it.
type Point = (usize, usize);

struct Variable {
    column: Column,
    bound_at: Point,
    /// How a test at that point reads it, if not from a register.
    fresh: Option<Source>,
    is_edge: bool,
}

struct Register {
    column: Column,
    earlier: bool,
    guessed: bool,
    last_part: usize,
}

fn ordered<T>(items: &[T], reversed: bool) -> impl Iterator<Item = (usize, &T)> {
    (0..items.len())
        .map(move |i| if reversed { items.len() - 1 - i } else { i })
        .map(|i| (i, &items[i]))
}

impl Program {
    pub fn new(path: &Path, reversed: bool) -> Self {
        let part_of =
            |segment: usize| if reversed { path.segments.len() - 1 - segment } else { segment };
        let mut variables = Vec::new();
        for (index, segment) in path.segments.iter().enumerate() {
            for (position, (_, place)) in ordered(&segment.places, reversed).enumerate() {
                let (bound_at, fresh) = (
                    (part_of(index), position.saturating_sub(1)),
                    (position > 0).then_some(Source::Vertex),
                );
                variables.push(Variable { column: place.column, bound_at, fresh, is_edge: false });
            }
            for (position, (_, hop)) in ordered(&segment.hops, reversed).enumerate() {
                let (bound_at, fresh) = ((part_of(index), position), Some(Source::Edge));
                variables.push(Variable {
                    column: hop.edge.column,
                    bound_at,
                    fresh,
                    is_edge: true,
                });
            }
        }
        let variable = |column: Column| variables.iter().find(|variable| variable.column == column);

        let (mut registers, mut tests): (Vec<Register>, Vec<(Point, Test)>) = Default::default();
        for check in &path.checks {
            let inputs = check
                .reads
                .iter()
                .map(|&c| (c, c, false))
                .chain(check.earlier.iter().map(|&(v, c)| (c, v, true)));
            let own_part = check.segment.map(part_of);
            // Read backwards, the repetition that the pattern calls earlier is met later.
            let flips = |v: &Variable| {
                reversed && !check.earlier.is_empty() && Some(v.bound_at.0) == own_part
            };
            let inputs: Vec<_> = inputs
                .map(|(c, v, earlier)| (c, variable(v), earlier != variable(v).is_some_and(flips)))
                .collect();
            let bound = inputs
                .iter()
                .filter_map(|&(_, v, earlier)| v.filter(|_| !earlier).map(|v| v.bound_at));
            let point = match (check.segment, &check.kind) {
                (Some(index), CheckKind::Cost(_)) => {
                    (part_of(index), path.segments[index].hops.len() - 1)
                }
                (Some(index), _) => {
                    bound.filter(|at| at.0 == part_of(index)).max().unwrap_or((part_of(index), 0))
                }
                (None, _) => bound.max().unwrap_or_else(|| {
                    let always = ordered(&path.segments, reversed)
                        .position(|(_, segment)| segment.bounds.is_none());
                    (
                        always.expect(
                            "a check outside quantifiers has a segment that is not quantified",
                        ),
                        0,
                    )
                }),
            };
            let mut source = |(column, variable, earlier): (Column, Option<&Variable>, bool)| {
                let Some(variable) = variable else {
                    return (
                        column,
                        Source::Context(
                            path.context
                                .iter()
                                .position(|&c| c == column)
                                .expect("a column of the context"),
                        ),
                    );
                };
                if let Some(fresh) =
                    variable.fresh.filter(|_| variable.bound_at == point && !earlier)
                {
                    return (column, fresh);
                }
                let mut register = |earlier: bool| {
                    let found = registers
                        .iter()
                        .position(|r| (r.column, r.earlier) == (variable.column, earlier));
                    let index = found.unwrap_or_else(|| {
                        registers.push(Register {
                            column: variable.column,
                            earlier,
                            guessed: false,
                            last_part: variable.bound_at.0,
                        });
                        registers.len() - 1
                    });
                    registers[index].guessed |= variable.bound_at.0 > point.0;
                    registers[index].last_part = registers[index].last_part.max(point.0);
                    index
                };
                let current = register(false);
                (column, Source::Register(if earlier { register(true) } else { current }))
            };
            let inputs = inputs.into_iter().map(&mut source).collect();
            tests.push((
                point,
                Test {
                    kind: check.kind.clone(),
                    inputs,
                    skips_first_repetition: !check.earlier.is_empty(),
                },
            ));
        }
        // Costs are evaluated only on edges that pass their conditions.
        tests.sort_by_key(|(_, test)| matches!(test.kind, CheckKind::Cost(_)));
        let columns = tests
            .iter()
            .flat_map(|(_, test)| &test.inputs)
            .map(|input| input.0 + 1)
            .max()
            .unwrap_or(0);

        let find = |column: Column, earlier: bool| {
            registers.iter().position(|r| (r.column, r.earlier) == (column, earlier))
        };
        let binding = |place: &Place| {
            let register = find(place.column, false);
            Binding {
                filter: place.filter.clone(),
                register,
                guessed: register.is_some_and(|r| registers[r].guessed),
            }
        };
        let mut tests_at = |point: Point| {
            tests.extract_if(.., |test| test.0 == point).map(|test| test.1).collect::<Vec<_>>()
        };
        let mut parts = Vec::new();
        for (part, (index, segment)) in ordered(&path.segments, reversed).enumerate() {
            let places: Vec<_> =
                ordered(&segment.places, reversed).map(|(_, place)| place).collect();
            let moves =
                ordered(&segment.hops, reversed).enumerate().map(|(position, (hop_index, hop))| {
                    let adjacency =
                        if reversed { hop.adjacency.reversed() } else { hop.adjacency.clone() };
                    Move {
                        hop: hop_index as u16,
                        csr: adjacency.forward,
                        reverse: adjacency.backward,
                        edge: binding(&hop.edge),
                        vertex: binding(places[position + 1]),
                        cost: hop.cost.clone(),
                        tests: tests_at((part, position)),
                    }
                });
            let (moves, (min, max)) = (moves.collect(), segment.range());
            let group = || segment.columns().filter(|_| segment.bounds.is_some());
            parts.push(Part {
                segment: index as u16,
                min,
                max,
                entry: binding(places[0]),
                moves,
                tests: tests_at((part, 0)),
                shifts: group()
                    .filter_map(|column| find(column, false).zip(find(column, true)))
                    .collect(),
                dead_after_repetition: group().filter_map(|column| find(column, false)).collect(),
                dead_after_part: (0..registers.len())
                    .filter(|&r| registers[r].last_part == part)
                    .collect(),
            });
        }
        let values =
            |register: &Register| match variable(register.column).is_some_and(|v| v.is_edge) {
                true => path.edges as u32,
                false => path.vertices as u32,
            };
        Self {
            longest: parts
                .iter()
                .map(|part| Some(u64::from(part.max?) * part.moves.len() as u64))
                .sum(),
            guesses: registers
                .iter()
                .enumerate()
                .filter(|(_, r)| r.guessed)
                .map(|(index, r)| (index, values(r)))
                .collect(),
            registers: registers.len(),
            parts,
            columns,
        }
    }
}
