//! What has happened to the ids of a table since each of its recent versions.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Layout, Ranges, united};
use crate::store::identity::Fingerprint;

/// A part that has not been used for more versions than this is built again.
const KEPT_STEPS: usize = 256;

/// From one version to the next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Step {
    /// The id of the earlier version, in this process.
    #[serde(skip)]
    pub earlier: u64,
    /// What the saved parts of the earlier version go by, if its files tell.
    pub fingerprint: Option<Fingerprint>,
    /// The number of ids that it had.
    pub count_before: usize,
    pub removed: Ranges,
    /// Ids, with the columns in which they may have new values.
    pub rewritten: Vec<(Range<u32>, Vec<usize>)>,
    /// Whether the ids of its vertices start afresh.
    pub renumbers: bool,
    /// Whether more has changed than values.
    pub moves_rows: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct History {
    /// Shared by the versions since the table last started afresh.
    pub lineage: Arc<()>,
    pub steps: Vec<Arc<Step>>,
    /// The last version in which rows moved, and the last in which each column changed.
    rows_stamp: u64,
    column_stamps: Vec<u64>,
}

/// What some columns have undergone since an earlier version.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub removed: Ranges,
    /// The ids of the rows that are new or may have new values.
    pub written: Ranges,
    /// Whether any of those was in the earlier version.
    pub rewrites: bool,
    pub renumbers: bool,
}

impl Changes {
    /// Whether the vertices of the earlier version have the ids and the values that they had.
    pub fn keeps_vertices(&self) -> bool {
        !self.renumbers && !self.rewrites
    }

    pub fn rows_written(&self) -> usize {
        self.written.iter().map(Range::len).sum()
    }
}

impl History {
    /// That of the `version` with which a table of so many `columns` starts afresh.
    pub fn new(version: u64, columns: usize) -> Self {
        Self {
            lineage: Arc::default(),
            steps: Vec::new(),
            rows_stamp: version,
            column_stamps: vec![0; columns],
        }
    }

    /// That of the `version` which `step` leads to.
    pub fn with(&self, step: Step, version: u64) -> Self {
        let mut next = self.clone();
        next.rows_stamp = if step.moves_rows { version } else { self.rows_stamp };
        for &column in step.rewritten.iter().flat_map(|(_, columns)| columns) {
            next.column_stamps[column] = version;
        }
        next.steps.drain(..self.steps.len().saturating_sub(KEPT_STEPS - 1));
        next.steps.push(Arc::new(step));
        next
    }

    /// Equal for two versions only if they have the same ids, with the same values in `columns`.
    pub fn stamp(&self, columns: &[usize]) -> u64 {
        columns.iter().fold(self.rows_stamp, |stamp, &column| stamp.max(self.column_stamps[column]))
    }

    /// From the version `earlier` to this one, which has `layout`. `None` if that version is not in the history.
    pub fn changes_since(
        &self,
        earlier: u64,
        columns: &[usize],
        layout: &Layout,
    ) -> Option<Changes> {
        let steps = &self.steps[self.steps.iter().rposition(|step| step.earlier == earlier)?..];
        let first_new = steps[0].count_before as u32;
        let rewritten = (steps.iter().flat_map(|step| &step.rewritten))
            .filter(|(_, changed)| changed.iter().any(|column| columns.contains(column)));
        let written = rewritten
            .map(|(ids, _)| ids.clone())
            .chain(std::iter::once(first_new..layout.count as u32));
        let written: Ranges = united(written.collect())
            .into_iter()
            .flat_map(|ids| layout.placement.present(ids))
            .collect();
        Some(Changes {
            removed: united(steps.iter().flat_map(|step| step.removed.clone()).collect()),
            rewrites: written.first().is_some_and(|ids| ids.start < first_new),
            written,
            renumbers: steps.iter().any(|step| step.renumbers),
        })
    }
}
