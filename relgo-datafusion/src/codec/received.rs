//! A decoded match. Decoding cannot wait for files, so it opens its snapshot when it first runs.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use tokio::sync::OnceCell;

use super::proto;
use super::scan::{read_operator, read_share, read_table};
use super::wire::{each, read_schema, required, widen};
use crate::exec::{PREDEFINED_JOIN, ScanGraphTableExec, plan_basics, properties};
use crate::graph::TableId;
use crate::logical::Match;
use crate::planner::Planner;
use crate::store::{Identity, Indexer, Location};

#[derive(Clone)]
pub(super) struct ReceivedScanExec {
    message: Arc<proto::ScanGraphTable>,
    matching: Arc<Match>,
    ctx: SessionContext,
    opened: Arc<OnceCell<ScanGraphTableExec>>,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl ReceivedScanExec {
    pub fn new(
        message: proto::ScanGraphTable,
        matching: Match,
        ctx: SessionContext,
    ) -> Result<Self> {
        let properties = properties(read_schema(&message.schema)?, message.partitions as usize);
        Ok(Self {
            message: Arc::new(message),
            matching: Arc::new(matching),
            ctx,
            opened: Arc::default(),
            children: [],
            properties,
        })
    }

    pub fn message(&self) -> &proto::ScanGraphTable {
        &self.message
    }

    async fn open(&self) -> Result<ScanGraphTableExec> {
        let (state, message, matching, began) =
            (self.ctx.state(), &*self.message, &*self.matching, Instant::now());
        let (snapshot, sent) = (required(message.snapshot.as_ref())?, required(message.options)?);
        let mut planner = Planner::new(&state, &matching.catalog);
        (planner.settings.key_order, planner.settings.filter_bitmaps) =
            (sent.key_order, sent.filter_bitmaps);
        let tables = each(&snapshot.tables, read_table)?;
        let indexer = match &snapshot.location {
            Some(url) => {
                let location = Location::new(url, state.runtime_env())?;
                Indexer::of_saved(&matching.graph, tables, location, &planner.snapshot, &state)
            }
            None => self.own_tables(&planner, &tables).await?,
        };
        let own = planner.options(crate::planner::Effort::Best);
        let options = relgo_core::search::Options {
            intersect: sent.intersect,
            adaptive: sent.adaptive,
            fuse: sent.fuse,
            fold: sent.fold,
            tuned_paths: sent.tuned_paths,
            seed: sent.seed,
            threads: own.threads.min(message.partitions as usize),
            ..own
        };
        let (operators, evaluated) =
            (each(&message.operators, read_operator)?, widen(&message.evaluated));
        let resolved = planner.replay(matching, &indexer, options, &operators, &evaluated).await?;
        let execution = resolved.into_execution(
            matching,
            &indexer,
            began,
            message.is_predefined_join.then_some(PREDEFINED_JOIN),
        );
        let mut scan = ScanGraphTableExec::with_properties(execution, Arc::clone(&self.properties));
        (scan.share, scan.only_opens) = (message.share.map(read_share), message.only_opens);
        Ok(scan)
    }

    /// This session's tables, if they hold what the sender's did.
    async fn own_tables<'a>(
        &'a self,
        planner: &'a Planner<'_>,
        sent: &[(TableId, Identity)],
    ) -> Result<Indexer<'a>> {
        let refuse = |why: &str| {
            let graph = &self.matching.graph.name.table;
            exec_err!(
                "the plan names a snapshot of graph \"{graph}\" that cannot be opened here: {why}. Set relgo.index_location where the plan is made"
            )
        };
        let indexer = match planner.indexer(&self.matching).await {
            Ok(indexer) => indexer,
            Err(error) => return refuse(&error.message()),
        };
        for (table, identity) in sent {
            let own = indexer.table(*table);
            let columns = self.matching.columns_read(*table, &own.schema)?;
            if own.schema.fields() != identity.schema.fields()
                || identity.known(&own.names(&columns))
                    != Some(indexer.fingerprint(*table, &columns).await?)
            {
                return refuse(&format!(
                    "table \"{}\" is not as the sender had it",
                    self.matching.graph.elements[*table].table.table
                ));
            }
        }
        Ok(indexer)
    }
}

impl fmt::Debug for ReceivedScanExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for ReceivedScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "match={}", self.matching),
            _ => write!(f, "ReceivedScanExec: {}", self.matching),
        }
    }
}

impl ExecutionPlan for ReceivedScanExec {
    plan_basics!();

    fn name(&self) -> &str {
        "ReceivedScanExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        _children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { opened: Arc::default(), ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let this = self.clone();
        let rows = async move {
            this.opened.get_or_try_init(|| Box::pin(this.open())).await?.execute(partition, context)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            futures::stream::once(rows).try_flatten(),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.opened.get()?.metrics()
    }
}
