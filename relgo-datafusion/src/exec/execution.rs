//! The state of one execution of a match.

use std::sync::{Arc, Weak};
use std::time::Duration;

use relgo_core::memory::Reservation;
use relgo_core::nested::Audience;
use relgo_core::plan::{Plan, Stage};
use relgo_core::split::Split;
use relgo_core::{Pattern, search};

use super::Grouping;
use super::top_k::TopK;
use crate::eval::read::Read;
use crate::graph::TableId;
use crate::logical::{Match, Var};
use crate::settings::Settings;
use crate::store::{CallEffort, EvictingPool, Identity, Saving, Table};

/// The title of a scan of the index that serves one of GRainDB's joins.
pub(crate) const PREDEFINED_JOIN: &str = "PredefinedJoinExec";

/// Everything that running a match takes. It pins its snapshot.
#[derive(Debug)]
pub(crate) struct Execution {
    pub matching: Match,
    pub plan: Plan,
    /// For each of the plan's conditions, its position among the match's; none for `DIFFERENT EDGES`.
    pub conditions: Vec<Option<usize>>,
    pub outputs: Vec<Arc<Read>>,
    pub top_k: Option<TopK>,
    pub grouping: Option<Grouping>,
    pub unnest: Option<relgo_core::path::Unnest>,
    pub pool: Arc<EvictingPool>,
    pub planning_time: Duration,
    /// What conditions took to run over whole tables. That is done while planning, for the sake of the estimates.
    pub condition_time: Duration,
    /// The name under which it shows as one operator.
    pub title: Option<&'static str>,
    /// Where its matches are divided, if workers are to find them.
    pub split: Option<Split>,
    pub origin: Origin,
    /// Keeps the index from being evicted while it is in use.
    pub pattern: Pattern,
    /// Who waits for it, where it counts a nested pattern.
    pub audience: Option<Arc<Audience>>,
    /// The algorithms that it reads, by the positions of their patterns, with what they took if they have run.
    pub calls: Vec<(usize, Option<CallEffort>)>,
    pub _held: Vec<Box<dyn Reservation>>,
}

/// What another process needs, beside the match and its decomposition, to come to the same steps.
#[derive(Debug)]
pub(crate) struct Origin {
    pub options: search::Options,
    pub settings: Settings,
    /// Where the index is saved.
    pub saving: Option<Arc<Saving>>,
    /// Whether it may read saved files that have yet to be verified.
    pub may_meet_damage: bool,
    /// Sorted by element table. The versions are weak, so that rows which were read can be evicted.
    pub tables: Vec<(TableId, Weak<Table>, Arc<Identity>)>,
}

impl Execution {
    pub(super) fn last_stage(&self) -> &Arc<Stage> {
        self.plan.stages.last().expect("a plan has a stage")
    }

    /// The variables of which it is known which elements pass their conditions.
    pub fn evaluated(&self) -> Vec<Var> {
        let vertices =
            self.pattern.vertices.iter().map(|vertex| (vertex.column, &vertex.selection));
        let all =
            vertices.chain(self.pattern.edges.iter().map(|edge| (edge.column, &edge.selection)));
        all.filter(|(_, selection)| {
            selection.as_ref().is_some_and(|selection| selection.set().is_some())
        })
        .map(|(column, _)| column)
        .collect()
    }

    /// A reader that stops early is served best by one thread.
    pub fn threads(&self) -> usize {
        const FEW_ROWS: usize = 10_000;
        let stops_soon =
            self.top_k.is_none()
                && self.matching.reader.limit.is_some_and(|limit| {
                    limit < FEW_ROWS && (limit as f64) < self.plan.rows / 100.0
                });
        if stops_soon { 1 } else { self.last_stage().threads }
    }
}
