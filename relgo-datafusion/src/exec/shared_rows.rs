//! Runs one input once, keeps its rows in a slot, and then runs the plan that reads them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Result, Statistics, exec_datafusion_err, plan_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    PlanProperties, StatisticsArgs, execute_stream,
};
use foldhash::HashMap;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::{Bindings, SlotRows};
use crate::graph::SlotId;

/// What the rows are kept for.
#[derive(Clone, Debug)]
pub(crate) enum SlotUse {
    /// They pass their keys to a match, unless there are more than this many.
    PassKeys(usize),
    /// They are the outer rows of a subquery, which reads the columns at these positions.
    Outer(Vec<usize>),
    /// They are those of a match that the query has several times.
    Repeated,
}

#[derive(Clone, Debug)]
pub(crate) struct SharedRowsExec {
    pub slot: SlotId,
    pub purpose: SlotUse,
    /// The source of the rows, and the body that reads them.
    children: [Arc<dyn ExecutionPlan>; 2],
    properties: Arc<PlanProperties>,
}

impl SharedRowsExec {
    pub fn new(
        slot: SlotId,
        purpose: SlotUse,
        source: Arc<dyn ExecutionPlan>,
        body: Arc<dyn ExecutionPlan>,
    ) -> Result<Self> {
        if matches!(purpose, SlotUse::Outer(_)) && source.boundedness().is_unbounded() {
            return plan_err!("a GRAPH_TABLE cannot name the columns of a stream without an end");
        }
        let properties = PlanProperties::clone(&super::properties(body.schema(), 1))
            .with_boundedness(source.boundedness());
        Ok(Self { slot, purpose, children: [source, body], properties: Arc::new(properties) })
    }

    async fn fill(&self, context: &Arc<TaskContext>) -> Result<SlotRows> {
        let memory = MemoryConsumer::new("RelGo: the rows that a match takes as its input")
            .register(context.memory_pool());
        let mut stream = execute_stream(Arc::clone(&self.children[0]), Arc::clone(context))?;
        let (mut rows, mut count, mut counter) = (Vec::new(), 0, RecordBatchMemoryCounter::new());
        let mut is_complete = !self.children[0].boundedness().is_unbounded();
        while is_complete && let Some(batch) = stream.try_next().await? {
            counter.count_batch(&batch);
            count += batch.num_rows();
            rows.push(batch);
            let reserved = memory.try_resize(counter.memory_usage());
            match self.purpose {
                SlotUse::PassKeys(most) => is_complete = reserved.is_ok() && count <= most,
                SlotUse::Outer(_) | SlotUse::Repeated => reserved?,
            }
        }
        let domain = match &self.purpose {
            SlotUse::PassKeys(_) | SlotUse::Repeated => Vec::new(),
            SlotUse::Outer(keys) => number_by_keys(&mut rows, keys, &memory).await?,
        };
        let rest = Mutex::new((!is_complete).then_some(stream));
        Ok(SlotRows { rows, domain, is_complete, rest, _memory: memory })
    }

    async fn run(self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut bindings = Bindings::clone(&Bindings::of(&context));
        bindings.slots.push((self.slot, Arc::new(self.fill(&context).await?)));
        execute_stream(Arc::clone(&self.children[1]), bindings.within(&context))
    }
}

fn batch_of(columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    let field = |(position, column): (usize, &ArrayRef)| {
        Field::new(position.to_string(), column.data_type().clone(), true)
    };
    let schema = Schema::new(columns.iter().enumerate().map(field).collect::<Vec<_>>());
    Ok(RecordBatch::try_new(Arc::new(schema), columns)?)
}

/// Appends to each row the number of its keys among the different ones, and returns those with their numbers.
async fn number_by_keys(
    rows: &mut [RecordBatch],
    keys: &[usize],
    memory: &MemoryReservation,
) -> Result<Vec<RecordBatch>> {
    let Some(first) = rows.first() else { return Ok(Vec::new()) };
    let fields =
        keys.iter().map(|&key| SortField::new(first.column(key).data_type().clone())).collect();
    // Keys of a type that cannot be compared count as all different.
    let converter = RowConverter::new(fields).ok();
    let (mut known, mut count, mut domain) =
        (HashMap::<Box<[u8]>, u32>::default(), 0_u32, Vec::new());
    let scratch = memory.new_empty();
    for batch in rows {
        let values: Vec<_> = keys.iter().map(|&key| Arc::clone(batch.column(key))).collect();
        let encoded = converter
            .as_ref()
            .filter(|_| !keys.is_empty())
            .map(|converter| converter.convert_columns(&values))
            .transpose()?;
        let (mut numbers, mut new, before) =
            (Vec::with_capacity(batch.num_rows()), Vec::new(), count);
        for row in 0..batch.num_rows() {
            let key = encoded.as_ref().map_or(&[][..], |encoded| encoded.row(row).data());
            let seen = converter.as_ref().and_then(|_| known.get(key)).copied();
            numbers.push(seen.unwrap_or(count));
            if seen.is_none() {
                known.insert(key.into(), count);
                new.push(row as u32);
                count = count.checked_add(1).ok_or_else(|| {
                    exec_datafusion_err!("a match has more than 2^32 different inputs")
                })?;
            }
        }
        let key_bytes =
            encoded.as_ref().map_or(0, |encoded| encoded.size()) / batch.num_rows().max(1);
        scratch.try_grow(new.len() * (key_bytes + 48))?;
        memory.try_grow(numbers.len() * 4 + new.len() * key_bytes)?;
        let mut columns = take_arrays(&values, &UInt32Array::from(new), None)?;
        columns.push(Arc::new(UInt32Array::from_iter_values(before..count)));
        domain.extend(Some(batch_of(columns)?).filter(|batch| batch.num_rows() > 0));
        *batch = batch_of(
            batch
                .columns()
                .iter()
                .cloned()
                .chain([Arc::new(UInt32Array::from(numbers)) as _])
                .collect(),
        )?;
        tokio::task::coop::consume_budget().await;
    }
    Ok(domain)
}

impl DisplayAs for SharedRowsExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let purpose = match self.purpose {
            SlotUse::PassKeys(_) => "its first input passes its keys to a match",
            SlotUse::Outer(_) => "its first input is the outer query of a subquery",
            SlotUse::Repeated => "its first input is a match that the query has several times",
        };
        super::describe::write(self.name(), &vec![("purpose", purpose.to_string())], format, f)
    }
}

impl ExecutionPlan for SharedRowsExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "SharedRowsExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 2);
        Ok(Arc::new(Self::new(
            self.slot,
            self.purpose.clone(),
            Arc::clone(&children[0]),
            Arc::clone(&children[1]),
        )?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_eq_or_internal_err!(partition, 0);
        let rows = futures::stream::once(Box::pin(self.clone().run(context))).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn child_stats_requests(&self, _partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::Skip, ChildStats::At(None)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::clone(&inputs[1]))
    }
}
