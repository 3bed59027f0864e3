//! Breadth-first search from 64 vertices at once, a bit for each.

use std::sync::Arc;

use super::PathStep;
use super::breadth::Lists;
use super::found::{Found, Report, SearchEnds};
use super::levels::for_each_neighbour;
use crate::memory::Reservation;
use crate::operator::{Operator, Output};
use crate::{Chunk, Result};

pub(super) struct Lanes {
    step: Arc<PathStep>,
    lists: Lists,
    /// The input rows in the lanes; 0 between batches.
    rows: usize,
    depth: u32,
    /// For each vertex, the lanes that have reached it, and those that reach it on the next level.
    seen: Vec<u64>,
    arriving: Vec<u64>,
    touched: Vec<u32>,
    next: Vec<u32>,
    /// The last level: each vertex with the lanes that reached it just then.
    level: Vec<(u32, u64)>,
    /// How far it is reported, the lanes of that vertex that are done, and how far it is expanded.
    reported: (usize, u64),
    expanded: usize,
    _memory: Box<dyn Reservation>,
}

impl Lanes {
    pub fn new(step: Arc<PathStep>, mut _memory: Box<dyn Reservation>) -> Result<Self> {
        let vertices = step.path.vertices;
        _memory.resize(vertices * 40)?;
        let (lists, seen, arriving) = (Lists::of(&step), vec![0; vertices], vec![0; vertices]);
        let (touched, next, level) = Default::default();
        Ok(Self {
            step,
            lists,
            rows: 0,
            depth: 0,
            seen,
            arriving,
            touched,
            next,
            level,
            reported: (0, 0),
            expanded: 0,
            _memory,
        })
    }

    fn begin(&mut self, input: &Chunk, first: usize) {
        self.touched.drain(..).for_each(|vertex| self.seen[vertex as usize] = 0);
        self.level.clear();
        (self.rows, self.depth, self.reported, self.expanded) =
            ((input.len - first).min(64), 0, (0, 0), 0);
        for lane in 0..self.rows {
            let Some(SearchEnds { from, .. }) = self.step.ends(input, first + lane) else {
                continue;
            };
            self.level.push((from, 1 << lane));
            // An origin that is not marked is found again, by its shortest cycle.
            if self.lists.min == 0 || !self.lists.may_close {
                self.seen[from as usize] |= 1 << lane;
                self.touched.push(from);
            }
        }
    }
}

impl Operator for Lanes {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        if self.rows == 0 {
            self.begin(input, *row);
        }
        let mut found = Found::new(&self.step, out);
        let (csr, _, filter) = &self.lists.edges;
        while !found.is_full() {
            if let Some(&(vertex, lanes)) =
                self.level.get(self.reported.0).filter(|_| self.depth >= self.lists.min)
            {
                let left = lanes & !self.reported.1;
                found.spend(1);
                if left == 0 || !found.wants(vertex) {
                    self.reported = (self.reported.0 + 1, 0);
                } else {
                    found.row = *row + left.trailing_zeros() as usize;
                    found.path(vertex, self.depth, 1, &[]);
                    self.reported.1 |= 1 << left.trailing_zeros();
                }
            } else if self.level.is_empty() || self.depth == self.lists.max {
                *row += std::mem::take(&mut self.rows);
                break;
            } else if let Some(&(vertex, lanes)) = self.level.get(self.expanded) {
                found.spend(for_each_neighbour(csr, filter.as_deref(), vertex, |next, _| {
                    let new = lanes & !self.seen[next as usize];
                    if new != 0 {
                        self.next.extend((self.arriving[next as usize] == 0).then_some(next));
                        self.arriving[next as usize] |= new;
                    }
                    true
                }));
                self.expanded += 1;
            } else {
                self.level.clear();
                for vertex in self.next.drain(..) {
                    let lanes = std::mem::take(&mut self.arriving[vertex as usize]);
                    self.touched.extend((self.seen[vertex as usize] == 0).then_some(vertex));
                    self.seen[vertex as usize] |= lanes;
                    self.level.push((vertex, lanes));
                }
                found.spend(self.level.len() + 1);
                (self.depth, self.reported, self.expanded) = (self.depth + 1, (0, 0), 0);
            }
        }
        Ok(())
    }
}
