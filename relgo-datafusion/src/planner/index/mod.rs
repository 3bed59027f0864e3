//! Has the search plan a match on the index.

mod algorithms;
mod carry;
mod costs;
mod inequality;
mod nested;
mod openings;
mod path_limits;
mod paths;
mod ranking;
mod refine;
mod selection;
pub(crate) mod terms;
mod wanted;

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryLimit;
use relgo_core::memory::Reservation;
use relgo_core::nested::Audience;
use relgo_core::plan::Plan;
use relgo_core::split::Split;
use relgo_core::{Pattern, search};

use super::{Effort, Planned, Planner, output_schema};
use crate::error::is_out_of_memory;
use crate::eval::expression::Expression;
use crate::eval::read::Read;
use crate::exec::{Execution, Grouping, Origin, ScanGraphTableExec, TopK};
use crate::logical::{Match, Var};
use crate::planner::index::terms::{TermFinder, Terms};
use crate::settings::{Settings, Statistics};
use crate::store::{CallEffort, Indexer, Table};

/// The bytes that a plan may expect to store where the pool has no limit.
const DEFAULT_MEMORY: f64 = (1u64 << 30) as f64;

/// A match with its plan.
pub(crate) struct Resolved {
    pub plan: Plan,
    /// For each of the plan's conditions, its position among the match's; none for `DIFFERENT EDGES`.
    conditions: Vec<Option<usize>>,
    outputs: Vec<Arc<Read>>,
    top_k: Option<TopK>,
    grouping: Option<Grouping>,
    held: Vec<Box<dyn Reservation>>,
    audience: Option<Arc<Audience>>,
    calls: Vec<(usize, Option<CallEffort>)>,
    /// The time that conditions took to run over whole tables.
    condition_time: Duration,
    pattern: Pattern,
    options: search::Options,
    settings: Settings,
    /// Where its matches are divided, if workers are to find them.
    pub split: Option<Split>,
}

/// Ranks the lists of a pattern that can be counted as cliques.
async fn rank(pattern: &Pattern, options: &search::Options, indexer: &Indexer<'_>) -> Result<()> {
    let Some(lists) = search::lists_to_rank(pattern, options).cloned() else { return Ok(()) };
    indexer.work(lists.forward.sources + lists.forward.entries, move |work| lists.rank(work)).await
}

impl Planner<'_> {
    pub(crate) async fn resolve(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        effort: Effort,
    ) -> Result<Resolved> {
        let options = self.options(effort);
        let (finder, mut terms) = self.look_up(matching, indexer, &options, effort).await?;
        match rank(&terms.pattern, &options, indexer).await {
            // The pattern can still be counted as any other is.
            Err(error) if is_out_of_memory(&error) => {}
            outcome => outcome?,
        }
        let memo = Some(&*matching.memo).filter(|_| self.settings.reuse_plans && options.seed == 0);
        let mut samples = search::Samples::default();
        let mut plan = search::plan(&terms.pattern, &options, &mut samples, memo);
        let mut condition_time = Duration::ZERO;
        let refines = effort == Effort::Best && self.settings.filter_bitmaps;
        loop {
            let began = Instant::now();
            if !refines
                || !refine::refine(&finder, &mut terms.pattern, &plan, &mut terms.units).await?
            {
                break;
            }
            condition_time += began.elapsed();
            plan = search::plan(&terms.pattern, &options, &mut samples, memo);
        }
        if effort == Effort::Best {
            indexer.note_cost(plan.cost);
        }
        if let Some(saving) = &indexer.saving {
            Box::pin(saving.save_statistics()).await;
        }
        let (memory, resolved) = (options.memory, finish(finder, terms, plan, options)?);
        let threads = resolved.plan.stages.last().map_or(1, |stage| stage.threads) as f64;
        // DataFusion's own grouping can spill.
        let is_wanted = resolved.grouping.as_ref().is_some_and(|groups| {
            self.settings.group_on_ids
                && groups.bytes * threads <= memory
                && (groups.pays || self.settings.is_eager())
        });
        // Once the plan above counts on different elements, nothing else can count them.
        let is_promised = matching.reader.counts_different.is_some()
            && (effort == Effort::Estimate || !self.is_planning());
        Ok(Resolved { condition_time, ..resolved.grouped_if(is_wanted || is_promised) })
    }

    /// The plan that another process found, which had run the conditions of `evaluated` over their tables.
    pub async fn replay(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        options: search::Options,
        decomposition: &search::Decomposition,
        evaluated: &[Var],
    ) -> Result<Resolved> {
        let (finder, mut terms) = self.look_up(matching, indexer, &options, Effort::Best).await?;
        for (column, _, selection) in terms.pattern.selections_mut().collect::<Vec<_>>() {
            if evaluated.contains(&column) {
                *selection =
                    selection::evaluate(&finder, column, selection, terms.units[column]).await?;
            }
        }
        let cliques =
            decomposition.iter().any(|operation| matches!(operation.op, search::Op::Cliques));
        let options = search::Options { cliques, ..options };
        rank(&terms.pattern, &options, indexer).await?;
        let plan = search::replay(&terms.pattern, &options, decomposition);
        finish(finder, terms, plan, options)
    }

    pub fn options(&self, effort: Effort) -> search::Options {
        let (settings, pool) = (&self.settings, &self.session.runtime_env().memory_pool);
        let fold =
            settings.aggregate_into_match && settings.trim_and_fuse && effort != Effort::Order;
        search::Options {
            intersect: settings.expand_intersect,
            adaptive: settings.adaptive_intersect,
            fuse: settings.trim_and_fuse,
            fold,
            cliques: settings.count_cliques
                && settings.expand_intersect
                && fold
                && settings.plan_seed == 0,
            hash_join: settings.hash_join && effort != Effort::Order,
            glogue: settings.statistics == Statistics::Glogue,
            sample: settings.sample_plans
                && settings.statistics == Statistics::Glogue
                && effort != Effort::Estimate,
            greedy_first: settings.short_queries,
            tuned_paths: settings.tuned_paths,
            seed: settings.plan_seed,
            threads: self.session.config().target_partitions().max(1),
            memory: match pool.memory_limit() {
                MemoryLimit::Finite(limit) => limit.saturating_sub(pool.reserved()) as f64 / 4.0,
                _ => DEFAULT_MEMORY,
            },
        }
    }
}

impl Resolved {
    /// Unless `is_grouped`, it leaves the grouping of its rows to its reader.
    pub(crate) fn grouped_if(self, is_grouped: bool) -> Self {
        Self { grouping: self.grouping.filter(|_| is_grouped), ..self }
    }

    /// Whether it gives one row for each group of its reader.
    pub(crate) fn is_distinct(&self) -> bool {
        self.plan.distinct || self.grouping.is_some()
    }

    /// Where to divide the matches, and the nanoseconds of work that this divides.
    pub(crate) fn best_split(&self) -> (Split, f64) {
        self.plan.split(&self.pattern)
    }

    /// With `title`, the plan shows as one operator of that name.
    pub(crate) fn into_exec(
        self,
        matching: &Match,
        indexer: &Indexer<'_>,
        began: Instant,
        title: Option<&'static str>,
    ) -> Result<Planned> {
        let (distinct, cost) = (self.is_distinct(), self.plan.cost);
        let (counts, rows) = (self.plan.counts() || distinct, self.plan.rows);
        let largest_table =
            self.pattern.vertices.iter().map(|vertex| vertex.count).max().unwrap_or(0) as f64;
        let execution = self.into_execution(matching, indexer, began, title);
        let rows = matching.reader.limit.map_or(rows, |limit| rows.min(limit as f64));
        Ok(Planned {
            exec: Arc::new(ScanGraphTableExec::new(execution, output_schema(matching))),
            counts,
            distinct,
            rows,
            cost,
            largest_table,
        })
    }

    pub fn into_execution(
        self,
        matching: &Match,
        indexer: &Indexer<'_>,
        began: Instant,
        title: Option<&'static str>,
    ) -> Execution {
        let table = |(table, version): (_, &Arc<Table>)| {
            (table, Arc::downgrade(version), Arc::clone(&version.identity))
        };
        let origin = Origin {
            options: self.options,
            settings: self.settings,
            saving: indexer.shared_saving().cloned(),
            may_meet_damage: indexer.saving.is_some(),
            tables: indexer
                .tables()
                .filter(|(_, table)| !table.identity.is_input())
                .map(table)
                .collect(),
        };
        Execution {
            matching: matching.clone(),
            plan: self.plan,
            conditions: self.conditions,
            outputs: self.outputs,
            top_k: self.top_k,
            grouping: self.grouping,
            unnest: matching.unnest.as_ref().map(Into::into),
            pool: Arc::clone(&indexer.pool),
            planning_time: began.elapsed().saturating_sub(self.condition_time),
            condition_time: self.condition_time,
            title,
            split: self.split,
            origin,
            pattern: self.pattern,
            audience: self.audience,
            calls: self.calls,
            _held: self.held,
        }
    }
}

fn finish(
    finder: TermFinder<'_>,
    terms: Terms,
    plan: Plan,
    options: search::Options,
) -> Result<Resolved> {
    let reader = &finder.values.matching.reader;
    let keys = reader.order.iter().map(|key| {
        Ok((
            Expression::new(&finder.values, &key.expr)?,
            SortOptions::new(!key.asc, key.nulls_first),
        ))
    });
    let top_k = match (reader.limit, keys.collect::<Result<Vec<_>>>()?) {
        (Some(k), keys) if !keys.is_empty() => Some(TopK {
            k,
            keys,
            ranks_paths: terms.pattern.paths.iter().any(|path| path.ranking.is_some()),
        }),
        _ => None,
    };
    let plan = search::with_optional(plan, &terms.pattern, &options, terms.optional);
    let is_ungrouped = reader.wants_distinct && !plan.distinct;
    Ok(Resolved {
        grouping: is_ungrouped.then(|| Grouping::new(&finder.values, plan.rows)).flatten(),
        plan,
        audience: finder.audience,
        calls: finder.calls,
        conditions: terms.conditions,
        outputs: finder
            .values
            .matching
            .outputs
            .iter()
            .map(|&position| finder.values.read_of(position))
            .collect(),
        top_k,
        held: finder.held.into_inner(),
        condition_time: Duration::ZERO,
        pattern: terms.pattern,
        options,
        settings: finder.values.settings.clone(),
        split: None,
    })
}
