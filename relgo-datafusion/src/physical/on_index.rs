//! Looks the terms of a match up in the index, and has the search plan them.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::{Expr, Operator};
use futures::future::{try_join, try_join_all};
use parking_lot::Mutex;
use relgo_core::index::Adjacency;
use relgo_core::memory::Reservation;
use relgo_core::pattern::{Comparison, Condition, Edge, Role, Vertex};
use relgo_core::plan::{Action, Plan};
use relgo_core::split::Split;
use relgo_core::{Pattern, Selection, Test, search};

use super::read::Read;
use super::{Planned, Planner, output_schema};
use crate::error::is_out_of_memory;
use crate::logical::{EdgeTerm, Facet, Match, Var};
use crate::operators::{Execution, Origin, ScanGraphTableExec, TopK};
use crate::settings::{Settings, Statistics};
use crate::store::{Indexer, Space, Table};

/// The bytes that a plan may expect to store where the pool has no limit.
const DEFAULT_MEMORY: f64 = (1u64 << 30) as f64;
/// A condition is run over its table for the sake of a better plan if that costs no more than this
/// share of the plan at hand.
const WORTH_KNOWING: f64 = 0.3;

/// How hard to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Only the estimates are wanted, so no condition runs over a large table.
    Estimate,
    /// Only an order of vertices is wanted.
    Order,
    Best,
}

/// The index parts and the values of one match.
pub(super) struct Resolver<'a> {
    pub matching: &'a Match,
    pub indexer: &'a Indexer<'a>,
    pub settings: &'a Settings,
    /// For each variable.
    pub spaces: Vec<Arc<Space>>,
    /// For each value that is needed.
    pub reads: Vec<Option<Arc<Read>>>,
    /// The memory of what has been computed for this match alone.
    pub held: Mutex<Vec<Box<dyn Reservation>>>,
}

/// A match with its plan.
pub(crate) struct Resolved {
    pub plan: Plan,
    /// For each of the plan's conditions, its position among the match's; none for `DIFFERENT EDGES`.
    conditions: Vec<Option<usize>>,
    outputs: Vec<Arc<Read>>,
    top_k: Option<TopK>,
    held: Vec<Box<dyn Reservation>>,
    /// The time spent on loading, building and evaluating, as against planning.
    working: std::time::Duration,
    pattern: Pattern,
    options: search::Options,
    settings: Settings,
    /// Where its matches are divided, if workers are to find them.
    pub split: Option<Split>,
}

/// A match's terms, looked up in the index.
struct Terms {
    pattern: Pattern,
    /// Where the pattern's conditions come from.
    conditions: Vec<Option<usize>>,
    /// For each variable, what its condition costs for each element when it runs over the whole table.
    units: Vec<f64>,
}

impl Planner<'_> {
    pub(super) async fn resolve(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
        effort: Effort,
    ) -> Result<Resolved> {
        let (resolver, mut terms) = self.look_up(matching, indexer).await?;
        let options = self.options(effort);
        let mut plan = search::plan(&terms.pattern, &options);
        let mut working = std::time::Duration::ZERO;
        let refines = effort == Effort::Best && self.settings.filter_bitmaps;
        loop {
            let began = Instant::now();
            if !refines || !resolver.refine(&mut terms.pattern, &plan, &mut terms.units).await? {
                break;
            }
            working += began.elapsed();
            plan = search::plan(&terms.pattern, &options);
        }
        if indexer.location().is_some() {
            Box::pin(indexer.save_statistics()).await;
        }
        Ok(Resolved { working, ..resolver.finish(terms, plan, options)? })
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
        let (resolver, mut terms) = self.look_up(matching, indexer).await?;
        for (column, _, selection) in terms.pattern.selections_mut().collect::<Vec<_>>() {
            if evaluated.contains(&column) {
                *selection = resolver.evaluate(column, selection, terms.units[column]).await?;
            }
        }
        let plan = search::replay(&terms.pattern, &options, decomposition);
        resolver.finish(terms, plan, options)
    }

    async fn look_up<'b>(
        &'b self,
        matching: &'b Match,
        indexer: &'b Indexer<'b>,
    ) -> Result<(Resolver<'b>, Terms)> {
        let mut resolver = Resolver {
            matching,
            indexer,
            settings: &self.settings,
            spaces: Vec::new(),
            reads: Vec::new(),
            held: Mutex::default(),
        };
        let mut distinct: Vec<_> =
            (0..matching.variables.len()).map(|variable| matching.space(variable)).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let spaces: Vec<_> = try_join_all(distinct.iter().map(|tables| indexer.space(tables)))
            .await?
            .into_iter()
            .map(Arc::new)
            .collect();
        let space_of = |variable| {
            Arc::clone(
                &spaces
                    [distinct.binary_search(&matching.space(variable)).expect("it is among them")],
            )
        };
        resolver.spaces = (0..matching.variables.len()).map(space_of).collect();

        let needed = matching.values_needed();
        let hops =
            matching.paths.iter().flat_map(|path| &path.segments).flat_map(|segment| &segment.hops);
        let lists = try_join_all(
            matching
                .edges
                .iter()
                .chain(hops)
                .map(|edge| resolver.adjacency(edge))
                .collect::<Vec<_>>(),
        );
        let (lists, reads) =
            try_join(lists, try_join_all(needed.iter().map(|&position| resolver.load(position))))
                .await?;
        resolver.reads = vec![None; matching.values.len()];
        for (&position, read) in needed.iter().zip(reads) {
            // An aggregate comes after the values that it reads.
            resolver.reads[position] =
                Some(Arc::new(read.map_or_else(|| resolver.aggregate(position), Ok)?));
        }

        let terms = resolver.terms(lists).await?;
        Ok((resolver, terms))
    }

    pub fn options(&self, effort: Effort) -> search::Options {
        let (settings, pool) = (&self.settings, &self.session.runtime_env().memory_pool);
        search::Options {
            intersect: settings.expand_intersect,
            adaptive: settings.adaptive_intersect,
            fuse: settings.trim_and_fuse,
            fold: settings.aggregate_into_match
                && settings.trim_and_fuse
                && effort != Effort::Order,
            hash_join: settings.hash_join && effort != Effort::Order,
            glogue: settings.statistics == Statistics::Glogue,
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
    /// With `title`, the plan shows as one operator of that name.
    pub(super) fn into_exec(
        self,
        matching: &Match,
        indexer: &Indexer<'_>,
        began: Instant,
        title: Option<&'static str>,
    ) -> Result<Planned> {
        let (counts, rows, cost) = (self.plan.counts(), self.plan.rows, self.plan.cost);
        let distinct = self.plan.distinct;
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
        let table = |(table, own): (_, &Arc<Table>)| {
            (table, Arc::downgrade(own), Arc::clone(&own.identity))
        };
        let origin = Origin {
            options: self.options,
            key_order: self.settings.key_order,
            filter_bitmaps: self.settings.filter_bitmaps,
            location: indexer.location().cloned(),
            tables: indexer.tables().map(table).collect(),
        };
        Execution {
            matching: matching.clone(),
            plan: self.plan,
            conditions: self.conditions,
            outputs: self.outputs,
            top_k: self.top_k,
            unnest: matching.unnest.as_ref().map(Into::into),
            pool: Arc::clone(&indexer.pool),
            planning_time: began.elapsed().saturating_sub(self.working),
            title,
            split: self.split,
            origin,
            pattern: self.pattern,
            _held: self.held,
        }
    }
}

impl Resolver<'_> {
    fn finish(self, terms: Terms, plan: Plan, options: search::Options) -> Result<Resolved> {
        let reader = &self.matching.reader;
        let keys = reader.order.iter().map(|key| {
            Ok((self.expression(&key.expr)?, SortOptions::new(!key.asc, key.nulls_first)))
        });
        let top_k = match (reader.limit, keys.collect::<Result<Vec<_>>>()?) {
            (Some(k), keys) if !keys.is_empty() => Some(TopK { k, keys }),
            _ => None,
        };
        Ok(Resolved {
            plan,
            conditions: terms.conditions,
            outputs: self.matching.outputs.iter().map(|&position| self.read_of(position)).collect(),
            top_k,
            held: self.held.into_inner(),
            working: std::time::Duration::ZERO,
            pattern: terms.pattern,
            options,
            settings: self.settings.clone(),
            split: None,
        })
    }

    async fn adjacency(&self, edge: &EdgeTerm) -> Result<Adjacency> {
        let ends = edge.ends.map(|end| &*self.spaces[end]);
        self.indexer
            .adjacency(
                &self.matching.arms(edge),
                &self.spaces[edge.variable],
                ends,
                self.settings.incremental_index,
            )
            .await
    }

    pub fn vertex(&self, variable: Var) -> Option<usize> {
        self.matching.vertices.iter().position(|&own| own == variable)
    }

    /// `condition` as a comparison of ids, if it is one of identities or of keys.
    fn compares_ids(&self, condition: &Expr) -> Option<Condition> {
        let (Expr::BinaryExpr(binary), matching) = (condition, self.matching) else { return None };
        let side = |expr: &Expr| {
            let (variable, facet) = matching.as_facet(expr)?;
            let is_id = match facet {
                Facet::Identity => true,
                Facet::Property(name)
                    if self.settings.key_order
                        && matching.variables[variable].tables.len() == 1 =>
                {
                    let data_type = &matching.value(&expr.try_as_col()?.name).data_type;
                    !data_type.is_floating() && matching.is_ordered_key(variable, name, data_type)
                }
                _ => false,
            };
            self.vertex(variable).filter(|_| is_id).map(|vertex| {
                (vertex, &matching.variables[variable].tables, *facet == Facet::Identity)
            })
        };
        let ((a, first, by_identity), (b, second, also)) =
            (side(&binary.left)?, side(&binary.right)?);
        (first == second && by_identity == also).then_some(match binary.op {
            Operator::Eq => Condition::Compare(a, Comparison::Equal, b),
            Operator::NotEq => Condition::Compare(a, Comparison::Different, b),
            Operator::Lt => Condition::Compare(a, Comparison::Less, b),
            Operator::LtEq => Condition::Compare(a, Comparison::AtMost, b),
            Operator::Gt => Condition::Compare(b, Comparison::Less, a),
            Operator::GtEq => Condition::Compare(b, Comparison::AtMost, a),
            _ => return None,
        })
    }

    async fn terms(&self, mut lists: Vec<Adjacency>) -> Result<Terms> {
        let (matching, mut pattern, mut origins) = (self.matching, Pattern::default(), Vec::new());
        let elements = || {
            matching.vertices.iter().copied().chain(matching.edges.iter().map(|edge| edge.variable))
        };
        let mut own: Vec<Vec<&Expr>> = vec![Vec::new(); matching.variables.len()];
        for (index, condition) in matching.conditions.iter().enumerate() {
            match matching.variables_in(condition) {
                reads if reads.len() == 1 && elements().any(|variable| variable == reads[0]) => {
                    own[reads[0]].push(condition)
                }
                reads => {
                    pattern.conditions.push(self.compares_ids(condition).map_or_else(
                        || self.predicate(condition).map(|own| Condition::Other(own, reads)),
                        Ok,
                    )?);
                    origins.push(Some(index));
                }
            }
        }
        if !matching.different_edges.is_empty() {
            pattern.conditions.push(Condition::Other(
                Arc::new(self.different_edges()),
                matching.different_edges.clone(),
            ));
            origins.push(None);
        }

        let (mut selections, mut units) = (vec![None; own.len()], vec![0.0; own.len()]);
        for variable in elements().collect::<Vec<_>>() {
            let Some((mut selection, unit)) = self.select(variable, &own[variable])? else {
                continue;
            };
            if matching.edges.iter().any(|edge| {
                edge.role != Role::Required
                    && (edge.variable == variable || edge.private == Some(variable))
            }) {
                selection = self.evaluate(variable, &selection, unit).await?;
            }
            (selections[variable], units[variable]) = (Some(selection), unit);
        }
        let vertex = |variable: Var| {
            self.vertex(variable).expect("the ends of a term are vertices of the pattern")
        };
        for &column in &matching.vertices {
            pattern.vertices.push(Vertex {
                column,
                count: self.spaces[column].count(),
                selection: selections[column].take(),
            });
        }
        let mut hops = lists.split_off(matching.edges.len()).into_iter();
        for (edge, adjacency) in matching.edges.iter().zip(lists) {
            let (column, ends, private) =
                (edge.variable, edge.ends.map(vertex), edge.private.map(vertex));
            let (count, selection) = (self.spaces[column].count(), selections[column].take());
            pattern.edges.push(Edge {
                column,
                ends,
                adjacency,
                count,
                selection,
                role: edge.role,
                private,
            });
        }
        for path in &matching.paths {
            pattern.paths.push(Arc::new(Box::pin(self.path(path, &mut hops)).await?));
        }

        let reader = &matching.reader;
        let values: Vec<_> = matching
            .values_in(reader.order.iter().map(|key| &key.expr))
            .into_iter()
            .chain(matching.outputs.iter().copied())
            .collect();
        pattern.outputs = matching.reads(&values);
        if let Some(unnest) = &matching.unnest {
            pattern.outputs.retain(|variable| !unnest.items.contains(variable));
            pattern.outputs.push(unnest.trace);
        }
        pattern.columns = matching.variables.len();
        (pattern.duplicates, pattern.wants_distinct) = (reader.duplicates, reader.wants_distinct);
        pattern.limited = reader.limit.is_some() && reader.order.is_empty();
        Ok(Terms { pattern, conditions: origins, units })
    }

    /// Runs those conditions over their tables for which `plan` shows that it pays. Returns whether
    /// there were any.
    async fn refine(&self, pattern: &mut Pattern, plan: &Plan, units: &mut [f64]) -> Result<bool> {
        let reached = |column: Var| {
            let steps = plan.stages.iter().flat_map(|stage| stage.steps.windows(2));
            steps
                .filter(|pair| pair[1].action == Action::Select(column))
                .map(|pair| pair[0].rows)
                .sum::<f64>()
        };
        let limited = pattern.limited;
        let mut candidates: Vec<(f64, Var, &mut Selection)> = Vec::new();
        for (column, count, selection) in pattern.selections_mut() {
            if units[column] > 0.0
                && let Test::Lazy(_, lazily) = selection.test
            {
                let (cost, rare) = (count as f64 * units[column], selection.sample.len() < 8);
                let cheaper = cost < reached(column) * lazily && !limited;
                candidates.extend(
                    (cheaper || (rare && cost < plan.cost * WORTH_KNOWING))
                        .then_some((cost, column, selection)),
                );
            }
        }
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        // What the cheap ones show may make the dear ones needless.
        let (mut spent, mut any) = (0.0, false);
        for (cost, column, selection) in candidates {
            if any && cost > (spent * 4.0f64).max(plan.cost * 0.02) {
                break;
            }
            match self.evaluate(column, selection, std::mem::take(&mut units[column])).await {
                Ok(known) => *selection = known,
                Err(error) if is_out_of_memory(&error) => return Ok(any),
                Err(_) => {}
            }
            (spent, any) = (spent + cost, true);
        }
        Ok(any)
    }
}
