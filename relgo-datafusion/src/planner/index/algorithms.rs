//! Runs the algorithms of a match when it is opened.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, UInt32Type};
use datafusion::common::{DFSchema, DataFusionError, Result};
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExpr;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use relgo_core::algorithm::{EdgeList, Network};
use relgo_core::index::NONE;
use relgo_core::memory::{Pool, Reservation};
use relgo_core::path::PathElement;
use relgo_core::pattern::Duplicates;

use super::costs::listed_costs;
use super::terms::TermFinder;
use crate::error::from_core;
use crate::eval::MatchValues;
use crate::eval::read::Read;
use crate::logical::{Call, Facet, Match, ValueKind, Var, WEIGHT_TYPE};
use crate::planner::{Effort, Planner};
use crate::store::{CallEffort, Computed, Indexer, Space};

/// The bytes for each vertex beside an algorithm's own state: for its value, for its teleport, and for its number
/// and a second copy of its value where those are not its id's.
const VALUE_BYTES: usize = 8;
const TELEPORT_BYTES: usize = 8;
const MEMBER_BYTES: usize = 12;

/// Some matches of a pattern.
struct Matches {
    /// For each variable that was asked for, its ids in the space of the algorithm's graph.
    ids: Vec<Vec<u32>>,
    /// The expression that was asked for, or nothing.
    numbers: Vec<Option<f64>>,
    /// How many matches each row stands for, if they were counted.
    counts: Vec<u64>,
}

/// One call, on its way to a [`Network`].
struct Caller<'a> {
    planner: &'a Planner<'a>,
    matching: &'a Match,
    indexer: &'a Indexer<'a>,
    /// The position of its pattern among the nested ones.
    index: usize,
    call: &'a Call,
    /// The ids of the tables that its vertices are in.
    space: Space,
}

/// The number in the graph of each id of a space, or `NONE`, where those are not the ids.
type Members = Option<Vec<u32>>;

impl Planner<'_> {
    /// The values of the call whose pattern is at `index`. An equal call of this query may have found them already.
    pub(super) fn computed<'b>(
        &'b self,
        matching: &'b Match,
        indexer: &'b Indexer<'b>,
        index: usize,
    ) -> BoxFuture<'b, Result<Arc<Computed>>> {
        async move {
            let call = matching.call(index);
            let last = matching.nested[call.admitted[1]].vertices[0];
            let tables: Vec<_> = (call.ends[0]..=last)
                .flat_map(|variable| matching.space(variable))
                .copied()
                .collect();
            let place = indexer.computed(&matching.call_signature(index)?, &tables);
            let run = || async {
                let space = indexer.space(matching.space(call.vertex)).await?;
                Caller { planner: self, matching, indexer, index, call, space }
                    .run()
                    .await
                    .map(Arc::new)
            };
            place.get_or_try_init(run).await.cloned()
        }
        .boxed()
    }
}

impl Caller<'_> {
    async fn run(self) -> Result<Computed> {
        let (began, algorithm) = (Instant::now(), self.call.algorithm()?);
        let mut memory = self.indexer.pool.reserve("the vertices of an algorithm");
        let (members, mut held) = (self.members().await?, Vec::new());
        let bytes = VALUE_BYTES
            + self.call.teleport().map_or(0, |_| TELEPORT_BYTES)
            + members.as_ref().map_or(0, |_| MEMBER_BYTES);
        memory.resize(self.space.count() * bytes).map_err(from_core)?;
        let vertices = members
            .as_ref()
            .map_or(self.space.count(), |all| all.iter().filter(|&&id| id != NONE).count());
        let on_index = if members.is_none() { self.on_index(&mut held).await? } else { None };
        let is_on_index = on_index.is_some();
        let mut network = match on_index {
            Some(network) => network,
            None => self.collected(&members, vertices, algorithm.counts_edges()).await?,
        };
        let (edges, teleport) = (network.edges(), self.teleport(&members, vertices).await?);
        let outcome = self.work(move |work| {
            teleport.map(|teleport| network.personalize(teleport)).transpose()?;
            algorithm.run(&network, work)
        });
        let outcome = outcome.await?;
        let values: ArrayRef = match members {
            None => outcome.values,
            Some(members) => {
                let places: UInt32Array =
                    members.into_iter().map(|id| (id != NONE).then_some(id)).collect();
                take(&outcome.values, &places, None)?
            }
        };
        let effort = CallEffort {
            is_on_index,
            vertices,
            edges,
            rounds: outcome.rounds,
            time: began.elapsed(),
        };
        drop(memory);
        Ok(Computed { tables: self.indexer.by_table(&values, &self.space)?, effort })
    }

    /// Runs `task` where it can be cancelled. What it finds wrong is said of this call.
    async fn work<T: Send + 'static>(
        &self,
        task: impl FnOnce(&relgo_core::Work) -> relgo_core::Result<T> + Send + 'static,
    ) -> Result<T> {
        let name = self.call.function.name();
        let named = move |error| match error {
            relgo_core::Error::Invalid(text) => {
                relgo_core::Error::Invalid(format!("{name}: {text}"))
            }
            other => other,
        };
        self.indexer.work(usize::MAX, move |work| task(work).map_err(named)).await
    }

    /// The matches of `alone`, with the ids of `variables` and the value of `number`. That is worked out only
    /// where the first of those is among the `members`.
    async fn matches(
        &self,
        mut alone: Match,
        variables: &[Var],
        number: Option<&Expr>,
        members: Members,
        is_counted: bool,
    ) -> Result<BoxStream<'static, Result<Matches>>> {
        let ids: Vec<_> = variables
            .iter()
            .map(|&variable| alone.facet(variable, Facet::RowId, DataType::UInt32))
            .collect();
        alone.outputs = alone.values_in(ids.iter().chain(number));
        let weight = is_counted.then(|| alone.add_value("matches", ValueKind::Weight, WEIGHT_TYPE));
        alone.outputs.extend(weight);
        alone.reader.duplicates =
            if is_counted { Duplicates::Counted } else { Duplicates::Ignored };
        self.planner.prepare(&mut alone).await?;
        if alone.cannot_match() {
            return Ok(futures::stream::empty().boxed());
        }
        let resolved = self.planner.resolve(&alone, self.indexer, Effort::Best).await?;
        let exec = resolved.into_exec(&alone, self.indexer, Instant::now(), None)?.exec;
        let (session, schema) = (self.planner.session, DFSchema::try_from(exec.schema())?);
        let number =
            number.map(|expr| session.create_physical_expr(expr.clone(), &schema)).transpose()?;
        let mut columns = Vec::new();
        for (id, &variable) in ids.iter().zip(variables) {
            let position = alone.values_in([id])[0];
            let output = alone
                .outputs
                .iter()
                .position(|&output| output == position)
                .expect("it is an output");
            columns.push((
                output,
                self.indexer.space(alone.space(variable)).await?.rebase_to(&self.space),
            ));
        }
        let read = move |batch: RecordBatch| {
            let ids = columns.iter().map(|(output, rebase)| {
                batch
                    .column(*output)
                    .as_primitive::<UInt32Type>()
                    .values()
                    .iter()
                    .map(|&id| rebase.apply(id))
                    .collect()
            });
            let ids: Vec<Vec<u32>> = ids.collect();
            let evaluate = |number: &Arc<dyn PhysicalExpr>| match &members {
                None => number.evaluate(&batch),
                Some(members) => {
                    let is_member = ids[0].iter().map(|&id| Some(members[id as usize] != NONE));
                    number.evaluate_selection(&batch, &is_member.collect())
                }
            };
            let numbers = number
                .as_ref()
                .map(|number| evaluate(number)?.into_array(batch.num_rows()))
                .transpose()?;
            let counts = batch.columns().last().filter(|_| is_counted).into_iter();
            Ok::<_, DataFusionError>(Matches {
                ids,
                numbers: numbers
                    .iter()
                    .flat_map(|numbers| numbers.as_primitive::<Float64Type>())
                    .collect(),
                counts: counts
                    .flat_map(|counts| counts.as_primitive::<Decimal128Type>().values())
                    .map(|&count| count as u64)
                    .collect(),
            })
        };
        Ok(exec.execute(0, session.task_ctx())?.map(move |batch| read(batch?)).boxed())
    }

    /// The vertices that its first or its last term admits. They are numbered as in a fresh index, since that order
    /// breaks ties.
    async fn members(&self) -> Result<Members> {
        let patterns = self.call.admitted.map(|index| &self.matching.nested[index]);
        let admits_all = patterns.iter().all(|pattern| pattern.conditions.is_empty());
        let order = self.indexer.in_fresh_order(&self.space);
        if admits_all && order.is_none() {
            return Ok(None);
        }
        let mut numbers = vec![if admits_all { 0 } else { NONE }; self.space.count()];
        for (index, pattern) in self.call.admitted.into_iter().zip(patterns).filter(|_| !admits_all)
        {
            let mut batches = self
                .matches(self.matching.standalone(index), &pattern.vertices, None, None, false)
                .await?;
            while let Some(matches) = batches.try_next().await? {
                matches.ids[0].iter().for_each(|&id| numbers[id as usize] = 0);
            }
        }
        let mut next = 0;
        for place in 0..numbers.len() {
            let number = &mut numbers[order.as_ref().map_or(place, |ids| ids[place] as usize)];
            if *number != NONE {
                (*number, next) = (next, next + 1);
            }
        }
        Ok(Some(numbers))
    }

    /// The lists of the index, if the pattern is one edge term with no condition. `held` gets the memory of its weights.
    async fn on_index(&self, held: &mut Vec<Box<dyn Reservation>>) -> Result<Option<Network>> {
        let (pattern, settings) = (&self.matching.nested[self.index], &self.planner.settings);
        let ([edge], [], []) = (&pattern.edges[..], &pattern.paths[..], &pattern.conditions[..])
        else {
            return Ok(None);
        };
        if !settings.algorithms_on_index || edge.ends[0] == edge.ends[1] {
            return Ok(None);
        }
        let (mut values, mut weights) =
            (MatchValues::new(self.matching, self.indexer, settings).await?, None);
        let edges = Arc::clone(&values.spaces[edge.variable]);
        if let Some(weight) = self.call.weight() {
            for position in self.matching.values_in([weight]) {
                let Some(read) = Read::load(&values, position).await? else { return Ok(None) };
                values.keep(position, read);
            }
            let (finder, all) =
                (TermFinder::new(values), PathElement { column: edge.variable, filter: None });
            let Some(listed) = listed_costs(&finder, weight, &all).await? else { return Ok(None) };
            (weights, *held) = (Some(listed), finder.held.into_inner());
        }
        let arms = self.matching.arms(edge);
        let lists = self.indexer.adjacency(&arms, &edges, [&self.space; 2], true).await?;
        let network = self.work(move |work| {
            let mut network = Network::new(lists, work)?;
            weights.map(|weights| network.weigh(weights, work)).transpose()?;
            Ok(Some(network))
        });
        network.await
    }

    /// A graph of its own, with an edge for each match.
    async fn collected(
        &self,
        members: &Members,
        vertices: usize,
        is_counted: bool,
    ) -> Result<Network> {
        let (alone, mut edges) =
            (self.matching.standalone(self.index), EdgeList::new(&*self.indexer.pool));
        let mut batches =
            self.matches(alone, &self.call.ends, self.call.weight(), None, is_counted).await?;
        while let Some(Matches { mut ids, numbers, counts }) = batches.try_next().await? {
            if let Some(members) = members {
                ids.iter_mut().flatten().for_each(|id| *id = members[*id as usize]);
            }
            // A volatile condition can admit a vertex in one match and not in another.
            if ids.iter().any(|ids| ids.contains(&NONE)) {
                let name = self.call.function.name();
                return datafusion::common::exec_err!(
                    "{name}: the condition on the first or the last vertex in OVER must give the same result each time"
                );
            }
            let weights: Vec<_> =
                numbers.into_iter().map(|weight| weight.unwrap_or(f64::NAN)).collect();
            edges.add([&ids[0], &ids[1]], &weights, &counts).map_err(from_core)?;
            if edges.is_crowded() {
                edges = self.work(move |work| edges.merge(work).map(|()| edges)).await?;
            }
        }
        self.work(move |work| edges.finish(vertices, work)).await
    }

    /// The `teleport` of each vertex of the graph, where NULL is 0.
    async fn teleport(&self, members: &Members, vertices: usize) -> Result<Option<Vec<f64>>> {
        let Some(teleport) = self.call.teleport() else { return Ok(None) };
        let mut alone = self.matching.standalone(self.call.admitted[0]);
        (alone.vertices, alone.conditions) = (vec![self.call.vertex], Vec::new());
        let (mut batches, mut all) = (
            self.matches(alone, &[self.call.vertex], Some(teleport), members.clone(), false)
                .await?,
            vec![0.0; vertices],
        );
        while let Some(Matches { ids, numbers, .. }) = batches.try_next().await? {
            for (&id, number) in ids[0].iter().zip(numbers) {
                let place = members.as_ref().map_or(id, |members| members[id as usize]);
                all.get_mut(place as usize)
                    .into_iter()
                    .for_each(|value| *value = number.unwrap_or(0.0));
            }
        }
        Ok(Some(all))
    }
}
