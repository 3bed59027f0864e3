//! Compiles a path pattern to a [`Program`].

use std::cmp::Reverse;
use std::sync::Arc;

use super::program::{Binding, CompiledCheck, Cut, Move, OperandSource, Program, ProgramPart};
use crate::Column;
use crate::pattern::{Check, CheckKind, Path, PathElement};

/// A part and a move within it.
type Point = (usize, usize);

/// A variable of the path, as the search meets it.
#[derive(Clone, Copy)]
struct PathVariable {
    column: Column,
    bound_at: Point,
    /// How a test at that point reads it, if not from a register.
    fresh: Option<OperandSource>,
    is_edge: bool,
}

/// A value that a check reads.
struct CheckOperand {
    /// Where the check expects it.
    column: Column,
    /// `None` for a variable outside the path.
    variable: Option<PathVariable>,
    /// Whether it is from the repetition that the search met before the current one.
    earlier: bool,
}

struct Register {
    column: Column,
    earlier: bool,
    guessed: bool,
    last_part: usize,
}

struct PathCompiler<'a> {
    path: &'a Path,
    reversed: bool,
    variables: Vec<PathVariable>,
    registers: Vec<Register>,
}

/// `items` in the order of the search, each with its position as written.
fn ordered<T>(items: &[T], reversed: bool) -> impl Iterator<Item = (usize, &T)> {
    (0..items.len())
        .map(move |i| if reversed { items.len() - 1 - i } else { i })
        .map(|i| (i, &items[i]))
}

/// The tests that stay as they are, and the cuts that the others become.
fn split_off_cuts(all: Vec<CompiledCheck>) -> (Vec<CompiledCheck>, Vec<Cut>) {
    let (mut tests, mut cuts) = (Vec::new(), Vec::new());
    for check in all {
        let oriented = check.inequality.clone().and_then(|inequality| {
            let source = |column| Some(check.inputs.iter().find(|input| input.0 == column)?.1);
            let ([first, second], [less, equal, greater]) = (inequality.sides, inequality.holds);
            let (first, second) = ((source(first.0)?, first.1), (source(second.0)?, second.1));
            match (first.0.is_tried(), second.0.is_tried()) {
                (true, false) => Some((first, second, [less, equal, greater], inequality.blur)),
                (false, true) => Some((second, first, [greater, equal, less], inequality.blur)),
                _ => None,
            }
        });
        match oriented {
            Some((tried, bound, holds, blur)) => {
                cuts.push(Cut { tried, bound, holds, blur, check })
            }
            None => tests.push(check),
        }
    }
    // Lists are sorted by the first. A window on one value cuts them the most.
    let value = |cut: &Cut| Arc::as_ptr(&cut.tried.1).cast::<()>();
    let values: Vec<_> = cuts.iter().map(value).collect();
    cuts.sort_by_key(|cut| {
        let alike = |other: &*const ()| *other == value(cut);
        (Reverse(values.iter().filter(|other| alike(other)).count()), values.iter().position(alike))
    });
    (tests, cuts)
}

impl Program {
    pub fn new(path: &Path, reversed: bool) -> Self {
        let mut compiler =
            PathCompiler { path, reversed, variables: Vec::new(), registers: Vec::new() };
        compiler.list_variables();

        let mut tests: Vec<_> = path.checks.iter().map(|check| compiler.test(check)).collect();
        let inputs = tests.iter().flat_map(|(_, test)| &test.inputs);
        let columns = inputs.map(|(column, _)| column + 1).max().unwrap_or(0);

        let parts: Vec<_> = ordered(&path.segments, reversed)
            .map(|(index, _)| compiler.part(index, &mut tests))
            .collect();
        let longest = path.longest();
        let (guesses, registers) = (compiler.guesses(), compiler.registers.len());
        Self { parts, registers, guesses, longest, columns, has_whole_costs: path.has_whole_costs }
    }
}

impl PathCompiler<'_> {
    /// The position of `segment` in the order of the search.
    fn part_of(&self, segment: usize) -> usize {
        if self.reversed { self.path.segments.len() - 1 - segment } else { segment }
    }

    fn list_variables(&mut self) {
        for (index, segment) in self.path.segments.iter().enumerate() {
            let part = self.part_of(index);
            for (position, (_, place)) in ordered(&segment.places, self.reversed).enumerate() {
                self.variables.push(PathVariable {
                    column: place.column,
                    bound_at: (part, position.saturating_sub(1)),
                    fresh: (position > 0).then_some(OperandSource::Vertex),
                    is_edge: false,
                });
            }
            for (position, (_, hop)) in ordered(&segment.hops, self.reversed).enumerate() {
                self.variables.push(PathVariable {
                    column: hop.edge.column,
                    bound_at: (part, position),
                    fresh: Some(OperandSource::Edge),
                    is_edge: true,
                });
            }
        }
    }

    fn variable(&self, column: Column) -> Option<PathVariable> {
        self.variables.iter().find(|variable| variable.column == column).copied()
    }

    /// Compiles `check`, and says where it runs. Adds the registers that it needs.
    fn test(&mut self, check: &Check) -> (Point, CompiledCheck) {
        let operands = self.operands(check);
        let point = self.point_of(check, &operands);
        let inputs =
            operands.iter().map(|operand| (operand.column, self.source(operand, point))).collect();
        let skips_first_repetition = !check.earlier.is_empty();
        let (kind, inequality) = (check.kind.clone(), check.inequality.clone());
        (point, CompiledCheck { kind, inputs, skips_first_repetition, inequality })
    }

    fn operands(&self, check: &Check) -> Vec<CheckOperand> {
        let check_part = check.segment.map(|segment| self.part_of(segment));
        // Read backwards, the repetition that the pattern calls earlier is met later.
        let flips = |variable: PathVariable| {
            self.reversed && !check.earlier.is_empty() && Some(variable.bound_at.0) == check_part
        };
        let operand = |variable: Column, column: Column, earlier: bool| {
            let variable = self.variable(variable);
            CheckOperand { column, variable, earlier: earlier != variable.is_some_and(flips) }
        };
        let current = check.reads.iter().map(|&column| operand(column, column, false));
        let earlier =
            check.earlier.iter().map(|&(variable, column)| operand(variable, column, true));
        current.chain(earlier).collect()
    }

    /// Where `check` runs: a condition as soon as it can, and a cost at the last move of its segment.
    fn point_of(&self, check: &Check, operands: &[CheckOperand]) -> Point {
        let current = operands.iter().filter(|operand| !operand.earlier);
        let bound = current.filter_map(|operand| Some(operand.variable?.bound_at));
        match (check.segment, &check.kind) {
            (Some(index), CheckKind::Cost(_)) => {
                (self.part_of(index), self.path.segments[index].hops.len() - 1)
            }
            (Some(index), _) => {
                let part = self.part_of(index);
                bound.filter(|at| at.0 == part).max().unwrap_or((part, 0))
            }
            (None, _) => bound.max().unwrap_or_else(|| {
                let part = ordered(&self.path.segments, self.reversed)
                    .position(|(_, segment)| segment.bounds.is_none())
                    .expect("a check outside quantifiers has a segment that is not quantified");
                (part, 0)
            }),
        }
    }

    /// Where a test at `point` finds `operand`.
    fn source(&mut self, operand: &CheckOperand, point: Point) -> OperandSource {
        let &CheckOperand { column, variable, earlier } = operand;
        let Some(variable) = variable else {
            let position = self.path.context.iter().position(|&outer| outer == column);
            return OperandSource::Context(position.expect("a column of the context"));
        };
        if let Some(fresh) = variable.fresh.filter(|_| variable.bound_at == point && !earlier) {
            return fresh;
        }
        // An earlier value is copied from the current one, so that needs a register as well.
        let current = self.keep(variable, false, point);
        OperandSource::Register(if earlier { self.keep(variable, true, point) } else { current })
    }

    /// The register that keeps `variable` until a test at `point`. It is added if there is none.
    fn keep(&mut self, variable: PathVariable, earlier: bool, point: Point) -> usize {
        let (column, (part, _)) = (variable.column, variable.bound_at);
        let index = self.register(column, earlier).unwrap_or_else(|| {
            self.registers.push(Register { column, earlier, guessed: false, last_part: part });
            self.registers.len() - 1
        });
        let register = &mut self.registers[index];
        register.guessed |= part > point.0;
        register.last_part = register.last_part.max(point.0);
        index
    }

    fn register(&self, column: Column, earlier: bool) -> Option<usize> {
        self.registers.iter().position(|r| (r.column, r.earlier) == (column, earlier))
    }

    fn binding(&self, place: &PathElement) -> Binding {
        let register = self.register(place.column, false);
        let guessed = register.is_some_and(|r| self.registers[r].guessed);
        Binding { filter: place.filter.clone(), register, guessed }
    }

    /// Compiles segment `index`, and takes the tests that run in it out of `tests`.
    fn part(&self, index: usize, tests: &mut Vec<(Point, CompiledCheck)>) -> ProgramPart {
        let (segment, part, reversed) =
            (&self.path.segments[index], self.part_of(index), self.reversed);
        let mut tests_at = |point: Point| {
            tests.extract_if(.., |test| test.0 == point).map(|test| test.1).collect::<Vec<_>>()
        };
        let places: Vec<_> = ordered(&segment.places, reversed).map(|(_, place)| place).collect();
        let moves =
            ordered(&segment.hops, reversed).enumerate().map(|(position, (hop_index, hop))| {
                let adjacency =
                    if reversed { hop.adjacency.reversed() } else { hop.adjacency.clone() };
                let is_cost = |check: &CompiledCheck| matches!(check.kind, CheckKind::Cost(_));
                let (measures, tests) = tests_at((part, position)).into_iter().partition(is_cost);
                let (tests, cuts) = split_off_cuts(tests);
                Move {
                    hop: hop_index as u16,
                    csr: adjacency.forward,
                    reverse: adjacency.backward,
                    edge: self.binding(&hop.edge),
                    vertex: self.binding(places[position + 1]),
                    cost: hop.cost.clone(),
                    tests,
                    cuts,
                    measures,
                }
            });
        let (moves, (min, max)) = (moves.collect(), segment.range());
        let group = || segment.columns().filter(|_| segment.bounds.is_some());
        let is_renewed = |register: &Register| group().any(|column| column == register.column);
        ProgramPart {
            is_forgetful: segment.hops.len() == 1 && self.registers.iter().all(is_renewed),
            segment: index as u16,
            min,
            max,
            entry: self.binding(places[0]),
            moves,
            tests: tests_at((part, 0)),
            shifts: group()
                .filter_map(|column| self.register(column, false).zip(self.register(column, true)))
                .collect(),
            dead_after_repetition: group()
                .filter_map(|column| self.register(column, false))
                .collect(),
            dead_after_part: (0..self.registers.len())
                .filter(|&r| self.registers[r].last_part == part)
                .collect(),
        }
    }

    /// The registers that are read before they are bound, and how many values each can have.
    fn guesses(&self) -> Vec<(usize, u32)> {
        let values = |register: &Register| {
            let is_edge = self.variable(register.column).is_some_and(|variable| variable.is_edge);
            (if is_edge { self.path.edges } else { self.path.vertices }) as u32
        };
        let guessed = self.registers.iter().enumerate().filter(|(_, register)| register.guessed);
        guessed.map(|(index, register)| (index, values(register))).collect()
    }
}
