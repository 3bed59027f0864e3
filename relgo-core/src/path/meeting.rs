//! A cheapest path between two given vertices, searched from both at once.

use std::sync::Arc;

use super::PathStep;
use super::dijkstra::Dijkstra;
use super::found::{PathSearch, Report, SearchEnds};
use super::select::Select;
use crate::index::NONE;
use crate::pattern::Mode;
use crate::{Result, TraceStep};

pub(super) struct Meeting {
    ends: [u32; 2],
    sides: [Dijkstra; 2],
    /// For each side and vertex, the vertex and the edge by which the cheapest known way comes.
    arrivals: [Vec<[u32; 2]>; 2],
    /// The cheapest known path, and a vertex on it that both sides have reached.
    best: (f64, u32),
    /// Where the two ends are one vertex, the general search takes over.
    cycles: Select,
    may_be_cycle: bool,
}

impl Meeting {
    pub fn new(step: &PathStep) -> Self {
        let (part, path) = (&step.program.parts[0], &step.path);
        let only = &part.moves[0];
        let side = |csr| {
            Dijkstra::new(
                vec![(Arc::clone(csr), only.edge.filter.clone(), only.cost.clone())],
                path.vertices,
            )
        };
        Self {
            ends: [NONE; 2],
            sides: [side(&only.csr), side(&only.reverse)],
            arrivals: [(); 2].map(|()| vec![[0; 2]; path.vertices]),
            best: (f64::INFINITY, NONE),
            cycles: Select::new(step, path.selector, Mode::Walk, step.needs_steps),
            may_be_cycle: part.min == 0 || path.mode != Mode::Acyclic,
        }
    }

    fn steps(&self) -> Vec<TraceStep> {
        let mut steps = Vec::new();
        for side in 0..2 {
            let mut vertex = self.best.1;
            while vertex != self.ends[side] {
                let [nearer, edge] = self.arrivals[side][vertex as usize];
                steps.push(TraceStep {
                    edge,
                    vertex: [vertex, nearer][side],
                    ..TraceStep::default()
                });
                vertex = nearer;
            }
            if side == 0 {
                steps.reverse();
            }
        }
        steps
    }
}

impl PathSearch for Meeting {
    fn begin(&mut self, ends: SearchEnds, context: &[u32]) {
        self.ends = [ends.from, ends.to.expect("both ends are bound")];
        self.best = (f64::INFINITY, NONE);
        match self.ends[0] == self.ends[1] {
            true => self.cycles.begin(ends, context),
            false => self.sides.iter_mut().zip(self.ends).for_each(|(side, end)| side.begin([end])),
        }
    }

    fn advance(&mut self, found: &mut dyn Report) -> Result<bool> {
        if self.ends[0] == self.ends[1] {
            return Ok(!self.may_be_cycle || self.cycles.advance(found)?);
        }
        while !found.is_full() {
            let [forward, backward] = &mut self.sides;
            if forward.radius() + backward.radius() >= self.best.0 {
                if self.best.1 != NONE {
                    let steps = self.steps();
                    found.path(self.ends[1], steps.len() as u32, 1, &steps);
                }
                return Ok(true);
            }
            let side = usize::from(backward.waiting() < forward.waiting());
            let (growing, other) =
                if side == 0 { (forward, backward) } else { (backward, forward) };
            found.spend(growing.expand(|before, edge, vertex, cost| {
                self.arrivals[side][vertex as usize] = [before, edge];
                if cost + other.known(vertex) < self.best.0 {
                    self.best = (cost + other.known(vertex), vertex);
                }
            }));
        }
        Ok(false)
    }

    fn bytes(&self) -> usize {
        self.sides.iter().map(Dijkstra::bytes).sum::<usize>()
            + self.arrivals[0].len() * 16
            + self.cycles.bytes()
    }
}
