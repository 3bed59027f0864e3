//! From a [`Match`] to an execution plan: on the index, or as joins.

mod cycles;
mod few_rows;
pub(crate) mod index;
mod inputs;
pub(crate) mod joins;
mod lowering;
pub(crate) mod nested;
mod open;
mod planning;
mod prepare;
mod query_planner;
mod stand_ins;
pub(crate) mod workers;

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::union::UnionExec;
use futures::FutureExt;

pub(crate) use crate::optimizer::converged::{Effort, Planned};
pub(crate) use lowering::PhysicalLowering;
pub(crate) use planning::Planning;
pub(crate) use query_planner::GraphQueryPlanner;

use crate::error::is_out_of_memory;
use crate::exec::NoteExec;
use crate::graph::types::keeps_order;
use crate::logical::Match;
use crate::settings::{Settings, Strategy};
use crate::store::catalog::Graphs;
use crate::store::damage::{caught_later, is_damage};
use crate::store::{Indexer, Snapshot, is_table_changed};

/// How often planning starts again because a file was replaced under it, or turned out to be damaged.
const ATTEMPTS: usize = 3;

/// Plans the matches of one query, on one snapshot.
pub(crate) struct Planner<'a> {
    pub session: &'a dyn Session,
    pub snapshot: Arc<Snapshot>,
    pub settings: Settings,
}

impl Planned {
    fn new(exec: Arc<dyn ExecutionPlan>, rows: f64) -> Self {
        Self { exec, counts: false, distinct: false, rows, cost: 0.0, largest_table: rows }
    }

    fn noted(self, note: String) -> Self {
        Self { exec: Arc::new(NoteExec::new(note, self.exec)), ..self }
    }

    fn union(parts: Vec<Self>, schema: SchemaRef) -> Result<Self> {
        let (rows, counts) =
            (parts.iter().map(|part| part.rows).sum(), parts.iter().any(|part| part.counts));
        let exec = match parts.is_empty() {
            true => Arc::new(EmptyExec::new(schema)),
            false => UnionExec::try_new(parts.into_iter().map(|part| part.exec).collect())?,
        };
        Ok(Self { counts, ..Self::new(exec, rows) })
    }
}

/// Fails if a table has been replaced by one whose values the match was not bound for.
fn check_types(matching: &Match, indexer: &Indexer) -> Result<()> {
    for (table, columns) in matching.columns_needed() {
        let element = &matching.graph.elements[table];
        for name in columns.into_iter().filter(|_| indexer.table(table).schema != element.schema) {
            let (now, then) = (
                indexer.column_type(table, name)?,
                element.schema.field_with_name(name)?.data_type(),
            );
            if !keeps_order(now, then) {
                let (graph, table) = (&matching.graph.name.table, &element.table.table);
                return plan_err!(
                    "column \"{name}\" of table \"{table}\" was {then} and is now {now}. REFRESH PROPERTY GRAPH {graph}, and create any view or prepared statement on it again"
                );
            }
        }
    }
    Ok(())
}

fn output_schema(matching: &Match) -> SchemaRef {
    Arc::new(Schema::new(
        matching
            .outputs
            .iter()
            .map(|&position| matching.values[position].field())
            .collect::<Vec<_>>(),
    ))
}

impl<'a> Planner<'a> {
    /// A planner on the snapshot of the statement that `session` is planning, or else on one of its own.
    pub fn new(session: &'a dyn Session, catalog: &Graphs) -> Self {
        let snapshot = Planning::of(session).map(|planning| Arc::clone(&planning.scope.snapshot));
        Self::on(snapshot.unwrap_or_else(|| Arc::new(Snapshot::new(&catalog.store))), session)
    }

    pub fn on(snapshot: Arc<Snapshot>, session: &'a dyn Session) -> Self {
        Self { session, snapshot, settings: Settings::of(session.config_options()) }
    }

    /// Whether a statement is being planned, and not a match of it opened.
    fn is_planning(&self) -> bool {
        Planning::of(self.session).is_some()
    }

    /// Plans `matching`, which has its values and its inputs, and has been prepared.
    async fn plan_bound(
        &self,
        matching: &Match,
        effort: Effort,
        began: Instant,
    ) -> Result<Planned> {
        if matching.cannot_match() {
            return Planned::union(Vec::new(), output_schema(matching));
        }
        let mut attempt = 1;
        loop {
            match caught_later(self.route(matching, effort, began)).await {
                Err(error)
                    if (is_table_changed(&error) || is_damage(&error)) && attempt < ATTEMPTS =>
                {
                    attempt += 1
                }
                outcome => return outcome,
            }
        }
    }

    /// Pins the tables of `matching`.
    pub async fn indexer<'b>(&'b self, matching: &'b Match) -> Result<Indexer<'b>> {
        Indexer::open(&matching.graph, matching.columns_needed(), &self.snapshot, self.session)
            .await
    }

    async fn route(&self, matching: &Match, effort: Effort, began: Instant) -> Result<Planned> {
        let (mut indexer, settings) = (self.indexer(matching).await?, &self.settings);
        if indexer.has_later_vertices() && settings.uses_operators() {
            let tables = matching.tables_in_key_order();
            Box::pin(indexer.want_key_order(&tables, effort == Effort::Best)).await?;
            indexer = Box::pin(self.indexer(matching)).await?;
        }
        check_types(matching, &indexer)?;
        let unversioned = indexer.unversioned();
        let unseen = || format!("changes to \"{}\" cannot be seen", unversioned.join("\", \""));
        let obstacle = || joins::obstacle(matching, &indexer);
        let is_mostly_unseen = !unversioned.is_empty()
            && (!settings.uses_operators() || Box::pin(indexer.is_mostly_unversioned()).await);
        if !settings.uses_operators() || is_mostly_unseen {
            match obstacle() {
                None if is_mostly_unseen => {
                    return Ok(self
                        .as_joins(matching, &indexer, None)
                        .boxed()
                        .await?
                        .noted(format!("runs as plain joins, because {}", unseen())));
                }
                None if settings.strategy == Strategy::Agnostic && !settings.graph_index => {
                    return self.as_plain_joins(matching, &indexer).boxed().await;
                }
                None => {
                    let guided = self.as_guided_joins(matching, &indexer).boxed().await;
                    return self.or_plain_joins(guided, matching, &indexer).await;
                }
                Some(joins::Obstacle::Refused(what))
                    if settings.strategy == Strategy::Agnostic && !settings.graph_index =>
                {
                    return plan_err!(
                        "{what} cannot run as plain joins, and needs the graph index. SET relgo.graph_index = true"
                    );
                }
                Some(_) => {}
            }
        }
        let planned = self.on_index(matching, &indexer, effort, began).await;
        if planned.as_ref().is_ok_and(|planned| self.crowds_the_pool(matching, planned))
            && obstacle().is_none()
        {
            drop(planned);
            self.snapshot.store.evict_all();
            let scan = self.as_plain_joins(matching, &indexer).boxed().await?;
            return Ok(scan.noted(
                "reads its table directly, to leave memory to the rest of the query".to_string(),
            ));
        }
        let planned = self.or_plain_joins(planned, matching, &indexer).await?;
        Ok(if unversioned.is_empty() {
            planned
        } else {
            let index =
                if is_mostly_unseen { "an index built" } else { "an index that is partly built" };
            planned.noted(format!("runs on {index} for this query alone, because {}", unseen()))
        })
    }

    /// Whether `planned` holds much of a limited pool only to list most of one table, which a scan does in none.
    fn crowds_the_pool(&self, matching: &Match, planned: &Planned) -> bool {
        let pool = &self.session.runtime_env().memory_pool;
        matches!(pool.memory_limit(), MemoryLimit::Finite(limit) if pool.reserved() > limit / 8)
            && (matching.vertices.len(), matching.edges.len(), matching.paths.len()) == (1, 0, 0)
            && !matching.graph.is_derived
            && planned.rows > planned.largest_table / 8.0
    }

    /// Falls back on joins, which need no index, if `planned` ran out of memory.
    async fn or_plain_joins(
        &self,
        planned: Result<Planned>,
        matching: &Match,
        indexer: &Indexer<'_>,
    ) -> Result<Planned> {
        match planned {
            Err(error)
                if is_out_of_memory(&error)
                    && !matching.graph.is_derived
                    && joins::obstacle(matching, indexer).is_none() =>
            {
                self.snapshot.store.evict_all();
                let joined = self.as_plain_joins(matching, indexer).boxed().await?;
                Ok(joined.noted(
                    "runs as plain joins, because its index does not fit in memory".to_string(),
                ))
            }
            other => other,
        }
    }
}
