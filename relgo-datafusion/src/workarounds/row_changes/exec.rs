//! The operator that finds all the changes of a statement before it makes any.

use std::fmt;
use std::sync::{Arc, Weak};

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::MemTable;
use datafusion::common::Result;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::TryStreamExt;
use tokio::sync::Mutex;

use super::Changes;
use super::numbered::RowsBefore;
use crate::node::{plan_basics, properties, with_extension};
use crate::store::versioned::VersionedTable;

/// The lock by which the statements that change one table take turns. The table's own locks will not
/// do, since a statement's subqueries read the table meanwhile.
fn turn_of(changes: &Changes) -> Arc<Mutex<()>> {
    static TURNS: parking_lot::Mutex<Vec<(usize, Weak<Mutex<()>>)>> =
        parking_lot::Mutex::new(Vec::new());
    let (address, mut turns) = (Arc::as_ptr(&changes.table).cast::<()>() as usize, TURNS.lock());
    turns.retain(|(_, turn)| turn.strong_count() > 0);
    let known =
        turns.iter().filter(|(table, _)| *table == address).find_map(|(_, turn)| turn.upgrade());
    known.unwrap_or_else(|| {
        let turn = Arc::default();
        turns.push((address, Arc::downgrade(&turn)));
        turn
    })
}

#[derive(Debug)]
pub(super) struct ChangeRowsExec {
    changes: Changes,
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

impl ChangeRowsExec {
    pub fn new(changes: Changes, input: Arc<dyn ExecutionPlan>) -> Self {
        let schema = Arc::new(Schema::new(vec![Field::new("count", DataType::UInt64, false)]));
        Self { changes, children: [input], properties: properties(schema, 1) }
    }
}

/// All the rows of `input`, which reads the table as it was `before`.
async fn find(
    input: Arc<dyn ExecutionPlan>,
    before: RowsBefore,
    context: &TaskContext,
    memory: &MemoryReservation,
) -> Result<Vec<RecordBatch>> {
    let mut stream = execute_stream(input, with_extension(context, Arc::new(before)))?;
    let (mut found, mut counter) = (Vec::new(), RecordBatchMemoryCounter::new());
    while let Some(batch) = stream.try_next().await? {
        counter.count_batch(&batch);
        memory.try_resize(counter.memory_usage())?;
        found.push(batch);
    }
    Ok(found)
}

async fn run(
    changes: Changes,
    input: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    context: Arc<TaskContext>,
) -> Result<RecordBatch> {
    let memory = MemoryConsumer::new("RelGo: the rows to change").register(context.memory_pool());
    let count = if let Some(table) = changes.table.downcast_ref::<VersionedTable>() {
        let write = table.source.begin_write().await?;
        let found = find(input, RowsBefore::Files(write.base()), &context, &memory).await?;
        changes.apply_in_files(write, &found).await?
    } else {
        let table: &MemTable =
            changes.table.downcast_ref().expect("no other table's statements are rewritten");
        let (_turn, mut batches) = (turn_of(&changes).lock_owned().await, Vec::new());
        for partition in &table.batches {
            batches.extend(partition.read().await.iter().cloned());
        }
        let found = find(input, RowsBefore::Batches(batches.clone()), &context, &memory).await?;
        changes.apply_in_memory(table, &batches, &found).await?
    };
    Ok(RecordBatch::try_new(schema, vec![Arc::new(UInt64Array::from(vec![count]))])?)
}

impl DisplayAs for ChangeRowsExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let name = if format == DisplayFormatType::TreeRender { "" } else { "ChangeRowsExec: " };
        let verb = if self.changes.assigned.is_some() { "update" } else { "delete_from" };
        write!(f, "{name}{verb}={}", self.changes.name)
    }
}

impl ExecutionPlan for ChangeRowsExec {
    plan_basics!();

    fn name(&self) -> &str {
        "ChangeRowsExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Arc::new(Self::new(self.changes.clone(), children.remove(0))))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_eq_or_internal_err!(partition, 0);
        let count =
            run(self.changes.clone(), Arc::clone(&self.children[0]), self.schema(), context);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::once(count))))
    }
}
