//! Drops the first steps with which no path can pass a later condition.

use super::PathStep;
use super::sorted::CandidateEdge;
use crate::pattern::Opening;
use crate::{Chunk, Column};

pub(super) struct Openings {
    conditions: Vec<Opening>,
    /// The variables of the first edge, and of the vertex after it.
    step: [Column; 2],
    context: Vec<Column>,
    chunk: Chunk,
}

impl PathStep {
    /// Takes on those openings of its path that read only variables of which it `is_bound`.
    pub fn with_openings(mut self, is_bound: impl Fn(Column) -> bool) -> Self {
        for opening in self.path.openings.iter().filter(|_| !self.reversed) {
            if opening.context.iter().all(|&column| is_bound(column)) {
                self.context.extend(&opening.context);
                self.openings.push(opening.clone());
            }
        }
        self
    }
}

impl Openings {
    pub fn new(step: &PathStep) -> Self {
        let segment = step.path.segments.first().filter(|_| !step.openings.is_empty());
        let own =
            segment.map_or([0; 2], |first| [first.hops[0].edge.column, first.places[1].column]);
        let width = step.context.iter().chain(&own).max().map_or(0, |last| last + 1);
        Self {
            conditions: step.openings.clone(),
            step: own,
            context: step.context.clone(),
            chunk: Chunk::new(width),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty()
    }

    /// Keeps those of `candidates[start..]` that may open a path. `context` has the ids of the step's context.
    pub fn keep(&mut self, context: &[u32], candidates: &mut Vec<CandidateEdge>, start: usize) {
        for opening in &self.conditions {
            let (tried, chunk) = (&candidates[start..], &mut self.chunk);
            if tried.is_empty() {
                return;
            }
            chunk.len = tried.len();
            chunk.columns[self.step[0]] = tried.iter().map(|next| next.edge).collect();
            chunk.columns[self.step[1]] = tried.iter().map(|next| next.vertex).collect();
            for (&column, &id) in self.context.iter().zip(context) {
                chunk.columns[column] = vec![id; tried.len()];
            }
            // A failure counts only if a whole path has it, and the condition on that path raises it.
            if let Ok(passes) = opening.condition.select(chunk) {
                let kept: Vec<_> = passes.set_indices().map(|index| tried[index]).collect();
                candidates.splice(start.., kept);
            }
        }
    }
}
