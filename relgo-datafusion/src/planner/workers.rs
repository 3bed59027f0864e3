//! Decides whether workers run a match: each on the whole index, or together as shuffled joins.

use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::index::Resolved;
use super::joins::{HASHED_ROW_BYTES, obstacle};
use super::nested::plan_shuffled;
use super::{Effort, Planned, Planner, output_schema};
use crate::exec::{ShuffledJoinsExec, renamed};
use crate::logical::{Match, ValueKind};
use crate::stack::{polled_with_room, with_room};
use crate::store::{Indexer, UNKNOWN_ROWS, estimated_rows};

/// The share of a worker's memory that the index may take.
const INDEX_SHARE: f64 = 0.75;
/// The nanoseconds that plain joins spend on a row of their tables.
const JOINED_ROW: f64 = 20.0;

/// What planning has to know of a cluster.
#[async_trait]
pub(crate) trait Workers: Send + Sync {
    fn count(&self) -> usize;

    /// Asks each for its memory limit, and gives the least. Fails if one does not answer.
    async fn memory(&self) -> Result<u64>;

    /// Why `plan` cannot be sent to them, if it cannot.
    fn refusal(&self, plan: &Arc<dyn ExecutionPlan>) -> Option<String>;
}

/// In a session's configuration, its workers.
pub(crate) struct WorkersExtension(pub Arc<dyn Workers>);

impl Planner<'_> {
    fn workers(&self) -> Option<Arc<WorkersExtension>> {
        // Only while a statement is planned can the rule that sends a match away still run.
        self.session.config().get_extension().filter(|_| self.is_planning())
    }

    fn is_long(&self, nanoseconds: f64) -> bool {
        nanoseconds >= self.settings.worker_threshold_ms as f64 * 1e6
    }

    fn is_worth_dividing(&self, matching: &Match, resolved: &Resolved) -> bool {
        // Each worker would number its matches from 1.
        let numbers = |position: usize| matching.values[position].kind == ValueKind::Number;
        let limit = matching.reader.limit.filter(|_| matching.reader.order.is_empty());
        let wanted = limit.map_or(1.0, |limit| (limit as f64 / resolved.plan.rows).min(1.0));
        self.is_long(resolved.best_split().1 * wanted)
            && !matching.values_needed().into_iter().any(numbers)
    }

    /// Plans `matching` on the index, for the workers if it is long.
    pub(crate) async fn on_index(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        effort: Effort,
        began: Instant,
    ) -> Result<Planned> {
        let resolved = self.resolve(matching, indexer, effort).await?;
        match self
            .workers()
            .filter(|_| effort == Effort::Best && self.is_worth_dividing(matching, &resolved))
        {
            Some(workers) => {
                Box::pin(self.divide(&*workers.0, resolved, matching.clone(), indexer, began)).await
            }
            None => resolved.into_exec(matching, indexer, began, None),
        }
    }

    async fn divide(
        &self,
        workers: &dyn Workers,
        mut resolved: Resolved,
        mut matching: Match,
        indexer: &Indexer<'_>,
        began: Instant,
    ) -> Result<Planned> {
        let Some(saving) = indexer.shared_saving() else {
            return exec_err!(
                "workers open the saved index. SET relgo.index_location to a folder or URL that they all reach"
            );
        };
        let (memory, bytes) = futures::try_join!(workers.memory(), saving.publish(false))?;
        if bytes as f64 > memory as f64 * INDEX_SHARE {
            let joinable = !matching.graph.is_derived && obstacle(&matching, indexer).is_none();
            let shuffled =
                if joinable { self.shuffled(workers, &matching, indexer).await? } else { None };
            return Ok(match shuffled {
                Some(joins) => joins.noted(
                    "runs as shuffled joins, because its index does not fit a worker".into(),
                ),
                None => (resolved.into_exec(&matching, indexer, began, None)?)
                    .noted("runs here, because its index does not fit a worker".into()),
            });
        }
        // Several workers may find rows of one group.
        if resolved.is_distinct() {
            (matching.reader.wants_distinct, matching.reader.counts_different) = (false, None);
            resolved = self.resolve(&matching, indexer, Effort::Best).await?;
        }
        resolved.split = Some(resolved.best_split().0);
        resolved.into_exec(&matching, indexer, began, None)
    }

    /// Joins of the tables themselves: on the workers if they are large, else here.
    pub(crate) async fn as_plain_joins(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
    ) -> Result<Planned> {
        if let Some(workers) = self.workers() {
            let mut rows = 0.0;
            for table in indexer.tables().map(|(table, _)| table).collect::<Vec<_>>() {
                rows += estimated_rows(&**indexer.provider(table), self.session)
                    .await
                    .unwrap_or(UNKNOWN_ROWS);
            }
            if self.is_long(rows * JOINED_ROW)
                && let Some(joins) = self.shuffled(&*workers.0, matching, indexer).await?
            {
                return Ok(joins);
            }
        }
        self.as_joins(matching, indexer, None).await
    }

    /// `None` if the workers cannot read the tables, or if all are too small to divide.
    async fn shuffled(
        &self,
        workers: &dyn Workers,
        matching: &Match,
        indexer: &Indexer<'_>,
    ) -> Result<Option<Planned>> {
        let (memory, mut parts) =
            (workers.memory().await? as f64 * workers.count() as f64, Vec::new());
        let mut is_divided = false;
        for joins in self.logical_joins(matching, indexer, None).await? {
            let sorts = joins.built * HASHED_ROW_BYTES > memory;
            let plan = with_room(|| self.session.optimize(&joins.plan))?;
            let exec = polled_with_room(plan_shuffled(&plan, self.session, sorts)).await?;
            if let Some(why) = with_room(|| workers.refusal(&exec)) {
                log::warn!(
                    "a match on graph \"{}\" runs here and not on the workers: {why}",
                    matching.graph.name.table
                );
                return Ok(None);
            }
            is_divided |= exec.exists(|node| {
                Ok(node.children().is_empty() && node.output_partitioning().partition_count() > 1)
            })?;
            parts.push(Planned::new(Arc::new(ShuffledJoinsExec::new(exec)), joins.rows));
        }
        if !is_divided {
            return Ok(None);
        }
        let joined = Planned::union(parts, output_schema(matching))?;
        Ok(Some(Planned { exec: renamed(joined.exec, &output_schema(matching))?, ..joined }))
    }
}
