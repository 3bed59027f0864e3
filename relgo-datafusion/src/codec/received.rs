//! A decoded match. Each execution opens the snapshot that the plan names.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, EmptyRecordBatchStream, ExecutionPlan, PlanProperties,
    execute_stream,
};
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::proto;
use super::scan::{read_operator, read_share, read_table};
use super::wire::{each, read_schema, required, widen};
use crate::exec::{
    Bindings, Opened, PREDEFINED_JOIN, ScanGraphTableExec, plan_basics, properties, renamed,
};
use crate::graph::{SlotId, TableId};
use crate::logical::{Match, PassedKeys};
use crate::planner::{Effort, Planner};
use crate::settings::Settings;
use crate::store::{Identity, Indexer, Location};

#[derive(Clone)]
pub(super) struct ReceivedScanExec {
    message: Arc<proto::ScanGraphTable>,
    matching: Arc<Match>,
    ctx: SessionContext,
    /// The latest execution, for its metrics.
    latest: Arc<Mutex<Option<Arc<dyn ExecutionPlan>>>>,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl ReceivedScanExec {
    pub fn new(
        message: proto::ScanGraphTable,
        mut matching: Match,
        ctx: SessionContext,
    ) -> Result<Self> {
        let passed = message.template.iter().flat_map(|template| &template.passed);
        let passed = passed.map(|keys| PassedKeys {
            slot: SlotId(keys.slot),
            column: keys.column as usize,
            expected: 0.0,
            keeps_nulls: keys.keeps_nulls,
        });
        matching.reader.passed = passed.collect();
        let properties = properties(read_schema(&message.schema)?, message.partitions as usize);
        Ok(Self {
            message: Arc::new(message),
            matching: Arc::new(matching),
            ctx,
            latest: Arc::default(),
            children: [],
            properties,
        })
    }

    pub fn message(&self) -> &proto::ScanGraphTable {
        &self.message
    }

    async fn open(&self, context: &TaskContext) -> Result<Arc<dyn ExecutionPlan>> {
        let (state, message, began) = (self.ctx.state(), &*self.message, Instant::now());
        let (snapshot, sent) = (required(message.snapshot.as_ref())?, required(message.options)?);
        let mut planner = Planner::new(&state, &self.matching.catalog);
        planner.settings = Settings {
            key_order: sent.key_order,
            filter_bitmaps: sent.filter_bitmaps,
            ordered_steps: sent.ordered_steps,
            merge_paths: sent.merge_paths,
            best_first: sent.best_first,
            reach_in_bulk: sent.reach_in_bulk,
            plan_seed: sent.seed,
            index_cache_mb: snapshot.cache_mb,
            ..planner.settings
        };
        let bound = match &message.template {
            Some(_) => Some(planner.bind(&self.matching, &[], &Bindings::of(context)).await?),
            None => None,
        };
        let (matching, tables) =
            (bound.as_ref().unwrap_or(&self.matching), each(&snapshot.tables, read_table)?);
        if matching.cannot_match() {
            return Ok(Arc::new(EmptyExec::new(self.schema())));
        }
        let indexer = match &snapshot.location {
            Some(url) => {
                let location = Location::new(url, &planner.settings, &state)?;
                Indexer::of_saved(&matching.graph, tables, location, &planner.snapshot, &state)
                    .with_inputs()
                    .await?
            }
            None => own_tables(&planner, matching, &tables).await?,
        };
        if let Some(template) = &message.template {
            let resolved = planner.resolve(matching, &indexer, Effort::Best).await?;
            let planned = resolved.into_exec(matching, &indexer, began, None)?;
            let exec = Arc::clone(&planned.exec);
            return match planner
                .as_promised(planned, matching, template.is_distinct, &self.schema())
                .await?
            {
                Opened::OnIndex(_) => renamed(exec, &self.schema()),
                Opened::Otherwise(plan) => Ok(plan),
            };
        }
        let local_options = planner.options(Effort::Best);
        let options = relgo_core::search::Options {
            intersect: sent.intersect,
            adaptive: sent.adaptive,
            fuse: sent.fuse,
            fold: sent.fold,
            tuned_paths: sent.tuned_paths,
            seed: sent.seed,
            ..local_options
        };
        let (operators, evaluated) =
            (each(&message.operators, read_operator)?, widen(&message.evaluated));
        let resolved = planner.replay(matching, &indexer, options, &operators, &evaluated).await?;
        let execution = resolved.grouped_if(message.is_grouped).into_execution(
            matching,
            &indexer,
            began,
            message.is_predefined_join.then_some(PREDEFINED_JOIN),
        );
        let mut scan = ScanGraphTableExec::with_properties(execution, Arc::clone(&self.properties));
        (scan.share, scan.only_opens) = (message.share.map(read_share), message.only_opens);
        Ok(Arc::new(scan))
    }
}

/// This session's tables, if they hold what the sender's did.
async fn own_tables<'a>(
    planner: &'a Planner<'_>,
    matching: &'a Match,
    sent: &[(TableId, Identity)],
) -> Result<Indexer<'a>> {
    let refuse = |why: &str| {
        let graph = &matching.graph.name.table;
        exec_err!(
            "the plan names a snapshot of graph \"{graph}\" that cannot be opened here: {why}. Set relgo.index_location where the plan is made"
        )
    };
    let indexer = match planner.indexer(matching).await {
        Ok(indexer) => indexer,
        Err(error) => return refuse(&error.message()),
    };
    for (table, identity) in
        sent.iter().filter(|(table, _)| !matching.graph.elements[*table].is_implied())
    {
        let local = indexer.table(*table);
        let columns = matching.columns_read(*table, &local.schema)?;
        if local.schema.fields() != identity.schema.fields()
            || identity.known(&local.names(&columns))
                != Some(indexer.fingerprint(*table, &columns).await?)
        {
            return refuse(&format!(
                "table \"{}\" is not as the sender had it",
                matching.graph.elements[*table].table.table
            ));
        }
    }
    Ok(indexer)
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

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if partition > 0 {
            return Ok(Box::pin(EmptyRecordBatchStream::new(self.schema())));
        }
        let this = self.clone();
        let rows = async move {
            let opened = Box::pin(crate::store::damage::caught_later(this.open(&context))).await?;
            *this.latest.lock() = Some(Arc::clone(&opened));
            match opened.is::<ScanGraphTableExec>() {
                true => opened.execute(0, context),
                false => execute_stream(opened, context),
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            futures::stream::once(rows).try_flatten(),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.latest.lock().as_ref()?.metrics()
    }
}
