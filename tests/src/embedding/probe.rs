//! A host's own table provider, which counts its reads and misbehaves on request.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{self, TableProvider};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::{StreamExt, stream};
use relgo_datafusion::{GraphCatalog, SessionStateBuilderExt};
use tokio::sync::watch;

use crate::session::{Session, builder};

/// The message of every injected error.
pub const INJECTED: &str = "injected fault";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    /// A scan cannot be planned.
    FailToPlan,
    /// A read gives half of the rows, then an error.
    FailHalfway,
    /// A read gives half of the rows, then waits for this fault to end.
    Stall,
    /// Each read gives the rows in a new order.
    Shuffle,
}

#[derive(Debug)]
pub struct Probe {
    schema: SchemaRef,
    rows: Mutex<RecordBatch>,
    version: AtomicUsize,
    fault: watch::Sender<Fault>,
    reads: Arc<AtomicUsize>,
}

impl Probe {
    /// A table of two `BIGINT` columns.
    pub fn new(columns: [&str; 2], rows: &[[i64; 2]]) -> Arc<Self> {
        let columns = columns.into_iter().zip(arrays(rows));
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        Arc::new(Self {
            schema: batch.schema(),
            rows: Mutex::new(batch),
            version: AtomicUsize::new(0),
            fault: watch::Sender::new(Fault::None),
            reads: Arc::default(),
        })
    }

    pub fn set_rows(&self, rows: &[[i64; 2]]) {
        *self.rows.lock().unwrap() = RecordBatch::try_new(self.schema(), arrays(rows)).unwrap();
        self.version.fetch_add(1, Ordering::SeqCst);
    }

    pub fn set_fault(&self, fault: Fault) {
        self.fault.send_replace(fault);
    }

    /// How many reads have begun.
    pub fn reads(&self) -> usize {
        self.reads.load(Ordering::SeqCst)
    }

    /// How many reads have begun and have neither ended nor been dropped.
    pub fn open_reads(&self) -> usize {
        self.fault.receiver_count()
    }
}

fn arrays(rows: &[[i64; 2]]) -> Vec<ArrayRef> {
    let column = |index: usize| -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[index])))
    };
    vec![column(0), column(1)]
}

#[async_trait]
impl TableProvider for Probe {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn catalog::Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if *self.fault.borrow() == Fault::FailToPlan {
            return Err(DataFusionError::Execution(INJECTED.into()));
        }
        let rows = self.rows.lock().unwrap().clone();
        let read = Read { rows, fault: self.fault.clone(), reads: Arc::clone(&self.reads) };
        let table = StreamingTable::try_new(self.schema(), vec![Arc::new(read)])?;
        table.scan(state, projection, filters, limit).await
    }
}

#[derive(Debug)]
struct Read {
    rows: RecordBatch,
    fault: watch::Sender<Fault>,
    reads: Arc<AtomicUsize>,
}

impl PartitionStream for Read {
    fn schema(&self) -> &SchemaRef {
        self.rows.schema_ref()
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let number = self.reads.fetch_add(1, Ordering::SeqCst);
        let mut fault = self.fault.subscribe();
        let mut order: Vec<u32> = (0..self.rows.num_rows() as u32).collect();
        if *fault.borrow() == Fault::Shuffle {
            fastrand::Rng::with_seed(number as u64).shuffle(&mut order);
        }
        let rows = take_record_batch(&self.rows, &UInt32Array::from(order)).unwrap();
        let half = rows.num_rows() / 2;
        let first = rows.slice(0, half);
        let rest = async move {
            let fails = fault
                .wait_for(|fault| *fault != Fault::Stall)
                .await
                .is_ok_and(|fault| *fault == Fault::FailHalfway);
            if fails {
                Err(DataFusionError::Execution(INJECTED.into()))
            } else {
                Ok(rows.slice(half, rows.num_rows() - half))
            }
        };
        let batches = stream::iter([Ok(first)]).chain(stream::once(rest));
        Box::pin(RecordBatchStreamAdapter::new(self.rows.schema(), batches))
    }
}

/// The chain 1, 2, 3 in two probes, where each vertex has ten times its id as `size`.
pub struct Probes {
    pub v: Arc<Probe>,
    pub e: Arc<Probe>,
    pub graphs: GraphCatalog,
}

impl Probes {
    /// RelGo cannot tell when these tables change.
    pub fn unversioned() -> Self {
        Self {
            v: Probe::new(["id", "size"], &[[1, 10], [2, 20], [3, 30]]),
            e: Probe::new(["src", "dst"], &[[1, 2], [2, 3]]),
            graphs: GraphCatalog::new(),
        }
    }

    pub fn versioned() -> Self {
        let probes = Self::unversioned();
        probes
            .graphs
            .register_version(|probe: &Probe| probe.version.load(Ordering::SeqCst).to_string());
        probes
    }

    /// A new session with both tables and the shared catalog of graphs.
    pub fn session(&self) -> Session {
        let mut session = Session::from_builder(builder().with_relgo_catalog(self.graphs.clone()));
        session.note("The tables v and e are providers of the test's own.");
        session.ctx.register_table("v", self.v.clone()).unwrap();
        session.ctx.register_table("e", self.e.clone()).unwrap();
        session
    }

    /// A new session in which `g` has been defined.
    pub async fn session_with_graph(&self) -> Session {
        let mut session = self.session();
        session.run(super::GRAPH).await;
        session
    }

    pub fn reads(&self) -> usize {
        self.v.reads() + self.e.reads()
    }
}
