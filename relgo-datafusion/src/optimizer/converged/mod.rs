//! Optimizes across the boundary between matches and the relational plan.
//!
//! These rewrites need the data: to prove that two plans are equal, or to know which is cheaper. So
//! they are not optimizer rules, but run in a query planner that wraps the session's own.

mod aggregate_into_match;
mod combine;
mod estimate;
mod group_on_ids;
mod hubs;
mod join_region;
mod joins_into_match;
mod merge_matches;
mod merged_values;
mod pass_keys;
mod planning;
mod rewrite;
mod sides;
mod view;

pub(crate) use aggregate_into_match::checked_count;
pub(crate) use planning::{Effort, MatchPlanner, Passing, Planned, PlannedTable, scan_of};
pub(crate) use rewrite::Rewriter;
