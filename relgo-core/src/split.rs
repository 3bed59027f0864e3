//! Divides the matches of one plan among processes that each have the whole index.
//!
//! Every process runs the whole plan, but after one early step it keeps only the rows whose new
//! vertex is in its own ranges of ids. Each match has one value for that vertex, so exactly one
//! process finds it. Stages that are joined or folded into those rows are run by all.

use crate::Pattern;
pub use crate::operator::{Share, Split};
use crate::plan::{Action, OUTPUT_ROW, Plan, PlannedStep};

/// With fewer different ids than this, one hub may be most of a share, so a later step is sought.
const ENOUGH_IDS: f64 = 256.0;
/// Ranges are made smaller until there are about this many.
const RANGES: f64 = 16_384.0;

impl Plan {
    /// Where to divide the matches, and the nanoseconds of work that this divides.
    pub fn split(&self, pattern: &Pattern) -> (Split, f64) {
        // The stages that the result's rows stream through, from the last to the first.
        let chain: Vec<_> = std::iter::successors(Some(self.stages.len() - 1), |&stage| {
            if let Action::Regroup(earlier) = self.stages[stage].steps[0].action {
                Some(earlier)
            } else {
                None
            }
        })
        .collect();
        let stage = chain[chain.len() - 1];
        let steps = &self.stages[stage].steps;
        // Searches may choose among equal paths, so all processes have to start them from their own rows.
        let early = steps
            .iter()
            .enumerate()
            .take_while(|(_, step)| !matches!(step.action, Action::Path { .. }));
        let binding: Vec<_> = early
            .filter(|(_, step)| {
                matches!(
                    step.action,
                    Action::ScanVertex(_)
                        | Action::ScanEdge(_)
                        | Action::GetVertex(..)
                        | Action::Expand { counted: false, .. }
                )
            })
            .collect();
        let ids = |step: &PlannedStep| {
            let vertex = pattern.vertices.iter().find(|vertex| vertex.column == step.writes[0]);
            vertex.map_or(step.rows, |vertex| step.rows.min(vertex.count as f64))
        };
        let plenty = binding.iter().find(|(_, step)| ids(step) >= ENOUGH_IDS);
        let most = || binding.iter().rev().max_by(|a, b| ids(a.1).total_cmp(&ids(b.1)));
        let &(step, chosen) = plenty.or_else(most).expect("a plan starts with a scan");
        let later = chain[..chain.len() - 1].iter().flat_map(|&later| &self.stages[later].steps);
        let work = steps[step + 1..].iter().chain(later).map(|step| step.cost).sum::<f64>();
        let range_bits = (ids(chosen) / RANGES).clamp(1.0, 64.0).log2() as u32;
        let divided = if ids(chosen) < 1.5 { 0.0 } else { work + self.rows * OUTPUT_ROW };
        (Split { stage, step, column: chosen.writes[0], range_bits }, divided)
    }
}
