//! The operator whose input runs on the workers.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricValue, MetricsSet,
    RecordOutput,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use datafusion_distributed::{
    BytesCounterMetric, DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedExt,
    DistributedLeafExec, ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse,
    SessionStateBuilderExt,
};
use futures::TryStreamExt;
use relgo_core::split::Share;

use super::Cluster;
use super::channel::Channels;
use super::protocol::write_options;
use crate::GraphCodec;
use crate::exec::{ScanGraphTableExec, plan_basics};
use crate::store::CANNOT_BE_OPENED;

/// How often the workers are asked to open a snapshot.
const ATTEMPTS: u32 = 6;

#[derive(Clone)]
pub(super) struct ClusterExec {
    cluster: Cluster,
    channels: Channels,
    metrics: ExecutionPlanMetricsSet,
    /// It has one partition.
    children: [Arc<dyn ExecutionPlan>; 1],
    properties: Arc<PlanProperties>,
}

/// Hands a finished plan to `datafusion-distributed`, which only takes one from a query planner.
#[derive(Debug)]
struct FinishedPlanner(Arc<dyn ExecutionPlan>);

#[async_trait]
impl QueryPlanner for FinishedPlanner {
    async fn create_physical_plan(
        &self,
        _plan: &LogicalPlan,
        _session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::clone(&self.0))
    }
}

/// Gives each task its share of a match.
fn divide(event: ScaleUpLeafNodeEvent) -> Option<Result<ScaleUpLeafNodeEventResponse>> {
    let scan = event.plan.downcast_ref::<ScanGraphTableExec>()?;
    let (split, count) = (scan.execution.split?, event.task_count as u32);
    let shares = (0..count).map(|index| {
        let mut task_scan = scan.clone();
        task_scan.share = Some(Share { split, index, count });
        Arc::new(task_scan) as _
    });
    let leaf = DistributedLeafExec::try_new(Arc::clone(event.plan), shares);
    Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
}

/// The tasks that `leaf` can be spread over.
fn tasks(leaf: &Arc<dyn ExecutionPlan>, workers: usize) -> DesiredTaskCountEventResponse {
    use datafusion::datasource::physical_plan::FileScanConfig;
    use datafusion::datasource::source::DataSourceExec;
    let is_files = leaf
        .downcast_ref::<DataSourceExec>()
        .is_some_and(|scan| scan.data_source().is::<FileScanConfig>());
    // The operators above a single partition take it for all the rows.
    match (is_files || leaf.is::<ScanGraphTableExec>())
        && leaf.output_partitioning().partition_count() > 1
    {
        true => DesiredTaskCountEventResponse::desired(workers),
        false => DesiredTaskCountEventResponse::maximum(1),
    }
}

impl ClusterExec {
    pub fn new(cluster: Cluster, input: Arc<dyn ExecutionPlan>) -> Self {
        let (channels, properties) =
            (Channels::new(cluster.token.clone()), Arc::clone(input.properties()));
        Self {
            cluster,
            channels,
            metrics: ExecutionPlanMetricsSet::new(),
            children: [input],
            properties,
        }
    }

    /// The matches that the workers find on their own copies of the index.
    fn scans(&self) -> Result<Vec<ScanGraphTableExec>> {
        let mut scans = Vec::new();
        self.children[0].apply(|node| {
            scans.extend(node.downcast_ref::<ScanGraphTableExec>().cloned());
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(scans)
    }

    /// Saved parts may be damaged, or replaced by another process. They are then saved again. Every
    /// worker opens them before any gives a row, since a run cannot start over once rows have come.
    async fn run(self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        for scan in self.scans()? {
            let mut attempt = 1;
            while let Err(error) = self.open_on_workers(&scan, &context).await {
                let saving = scan.execution.origin.saving.as_ref();
                let Some(saving) = saving
                    .filter(|_| attempt < ATTEMPTS && error.to_string().contains(CANNOT_BE_OPENED))
                else {
                    return Err(error);
                };
                if attempt == 1 {
                    log::warn!("{}. Saving the index again", error.find_root().message());
                }
                // Two processes that keep replacing each other's parts must not do so in step.
                tokio::time::sleep(Duration::from_millis(fastrand::u64(..5 << attempt))).await;
                saving.publish(true).await?;
                attempt += 1;
            }
        }
        self.clone().start(Arc::clone(&self.children[0]), context).await
    }

    async fn open_on_workers(
        &self,
        scan: &ScanGraphTableExec,
        context: &Arc<TaskContext>,
    ) -> Result<()> {
        let mut opening = scan.clone();
        opening.only_opens = true;
        let gathered = Arc::new(CoalescePartitionsExec::new(Arc::new(opening)));
        self.clone()
            .start(gathered, Arc::clone(context))
            .await?
            .try_for_each(|_| async { Ok(()) })
            .await
    }

    /// Stages are cut for each run, since workers know a run by an id that is in them.
    async fn start(
        self,
        input: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let as_leaf = |node: Arc<dyn ExecutionPlan>| match node.downcast_ref::<ScanGraphTableExec>()
        {
            Some(scan) => Ok(Transformed::yes(Arc::new(scan.concealed()) as _)),
            None => Ok(Transformed::no(node)),
        };
        let input = input.transform_down(as_leaf).data()?;
        // The library keeps a stage of one task at home, so a lone worker gets two.
        let workers = self.cluster.urls.len().max(2);
        let state = SessionStateBuilder::new()
            .with_config(context.session_config().clone())
            .with_runtime_env(context.runtime_env())
            .with_query_planner(Arc::new(FinishedPlanner(input)))
            .with_distributed_planner()
            .with_distributed_worker_resolver(self.cluster)
            .with_distributed_channel_resolver(self.channels)
            .with_distributed_user_codec(GraphCodec::for_encoding())
            .with_distributed_scale_up_leaf_node_handler(divide)
            .with_distributed_desired_task_count_handler(move |event: DesiredTaskCountEvent| {
                event.plan.children().is_empty().then(|| Ok(tasks(event.plan, workers)))
            })
            .with_distributed_passthrough_headers(write_options(
                context.session_config().options(),
            )?)?
            .with_distributed_max_tasks_per_stage(workers)?
            .with_distributed_metrics_collection(false)?
            .build();
        let plan =
            state.query_planner().create_physical_plan(&LogicalPlan::default(), &state).await?;
        plan.execute(0, state.task_ctx())
    }

    fn bytes_received(&self) -> usize {
        let mut sets = self
            .channels
            .metrics
            .lock()
            .iter()
            .flat_map(|set| set.clone_inner().iter().cloned().collect::<Vec<_>>())
            .collect::<Vec<_>>();
        // The streams of one stage share their metrics.
        sets.sort_by_key(Arc::as_ptr);
        sets.dedup_by_key(|metric| Arc::as_ptr(metric));
        let bytes = sets.iter().filter_map(|metric| match metric.value() {
            MetricValue::Custom { name, value } if name == "bytes_transferred" => {
                value.as_any().downcast_ref().map(BytesCounterMetric::value)
            }
            _ => None,
        });
        bytes.sum()
    }
}

impl fmt::Debug for ClusterExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let name = if format == DisplayFormatType::TreeRender { "" } else { "ClusterExec: " };
        write!(f, "{name}workers={}", self.cluster.urls.len())
    }
}

impl ExecutionPlan for ClusterExec {
    plan_basics!();

    fn name(&self) -> &str {
        "ClusterExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::assert_eq_or_internal_err!(children.len(), 1);
        Ok(Arc::new(Self::new(self.cluster.clone(), children.remove(0))))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        datafusion::common::assert_eq_or_internal_err!(partition, 0);
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let batches = futures::stream::once(self.clone().run(context)).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.map_ok(move |batch| batch.record_output(&metrics)),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let (received, mut all) = (ExecutionPlanMetricsSet::new(), self.metrics.clone_inner());
        MetricBuilder::new(&received)
            .with_type(MetricType::Summary)
            .global_counter("bytes_received")
            .add(self.bytes_received());
        received.clone_inner().iter().for_each(|metric| all.push(Arc::clone(metric)));
        Some(all)
    }
}
