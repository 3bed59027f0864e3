//! Chooses the part of a physical plan that goes to the workers with a match.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::datasource::physical_plan::{CsvSource, FileScanConfig};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::Partitioning;
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use datafusion_proto::protobuf::PhysicalPlanNode;
use prost::Message;

use super::Cluster;
use super::exec::ClusterExec;
use crate::GraphCodec;
use crate::exec::{NoteExec, ScanGraphTableExec, ShuffledJoinsExec};

#[derive(Debug)]
pub(super) struct SendToWorkers(pub Cluster);

/// A file that `plan` reads in a way that `datafusion-proto` does not carry whole.
fn unportable_file(plan: &Arc<dyn ExecutionPlan>) -> Option<String> {
    let source = plan.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
    let Some(files) = source.and_then(|source| source.downcast_ref::<FileScanConfig>()) else {
        return plan.children().into_iter().find_map(unportable_file);
    };
    let format = files.file_source();
    let is_plain_csv = format.downcast_ref::<CsvSource>().is_some_and(|csv| {
        csv.terminator().is_none() && !files.file_compression_type.is_compressed()
    });
    let first = files.file_groups.iter().flat_map(|group| group.iter()).next();
    first
        .filter(|_| !is_plain_csv && format.file_type() != "parquet")
        .map(|file| file.path().to_string())
}

/// The operators that `datafusion-distributed` may put around a plan. A worker limits how deeply they nest.
const WRAPPERS: usize = 3;

/// Why `plan` cannot be encoded, if it cannot.
pub(super) fn refusal(plan: &Arc<dyn ExecutionPlan>) -> Option<String> {
    if let Some(file) = unportable_file(plan) {
        return Some(format!(
            "they cannot read /{file} as it is read here. Convert its table to Parquet"
        ));
    }
    let wrapped =
        (0..WRAPPERS).fold(Arc::clone(plan), |plan, _| Arc::new(CoalescePartitionsExec::new(plan)));
    let error =
        match physical_plan_to_bytes_with_extension_codec(wrapped, &GraphCodec::for_encoding()) {
            Ok(bytes) => {
                let unreadable = PhysicalPlanNode::decode(bytes).is_err();
                return unreadable.then(|| "its plan nests too deeply to be sent".to_string());
            }
            Err(error) => error,
        };
    // DataFusion appends the whole plan.
    let text = error.message();
    Some(
        text.split_once('[')
            .and_then(|(_, rest)| rest.split_once("]. Plan:"))
            .map_or(&*text, |(why, _)| why)
            .to_string(),
    )
}

/// Whether `node` treats each partition alone, so that more partitions give the same rows in the end.
fn works_by_partition(node: &Arc<dyn ExecutionPlan>) -> bool {
    let is_round_robin = |repartition: &RepartitionExec| {
        matches!(repartition.partitioning(), Partitioning::RoundRobinBatch(_))
    };
    node.is::<ProjectionExec>()
        || node.is::<FilterExec>()
        || node.is::<LocalLimitExec>()
        || node.is::<CooperativeExec>()
        || node.is::<NoteExec>()
        || node.is::<UnionExec>()
        || node.downcast_ref().is_some_and(is_round_robin)
        || node.downcast_ref().is_some_and(SortExec::preserve_partitioning)
        || node
            .downcast_ref::<AggregateExec>()
            .is_some_and(|aggregate| *aggregate.mode() == AggregateMode::Partial)
}

/// A scalar subquery's value is in the memory of the process that ran it.
fn reads_subquery(node: &Arc<dyn ExecutionPlan>) -> bool {
    let walked = node.apply_expressions(&mut |expr| {
        let found = expr.exists(|part| Ok(part.is::<ScalarSubqueryExpr>()))?;
        Ok(if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    !matches!(walked, Ok(TreeNodeRecursion::Continue))
}

fn is_divided(node: &Arc<dyn ExecutionPlan>) -> bool {
    node.is::<ShuffledJoinsExec>()
        || node
            .downcast_ref::<ScanGraphTableExec>()
            .is_some_and(|scan| scan.execution.split.is_some())
}

fn can_go(node: &Arc<dyn ExecutionPlan>) -> bool {
    is_divided(node)
        || (works_by_partition(node)
            && !reads_subquery(node)
            && node.children().into_iter().all(can_go))
}

impl SendToWorkers {
    fn send(&self, node: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
        let done = |node, changed| Ok(Transformed::new(node, changed, TreeNodeRecursion::Jump));
        if node.is::<ClusterExec>() {
            return done(node, false);
        }
        // The library would drop a repartition at the top of a stage, and still read its partitions.
        if node.is::<RepartitionExec>() || !can_go(&node) {
            return Ok(Transformed::no(node));
        }
        let open = |inner: Arc<dyn ExecutionPlan>| match inner.downcast_ref::<ShuffledJoinsExec>() {
            Some(shuffled) => Ok(Transformed::yes(Arc::clone(&shuffled.joins))),
            None => Ok(Transformed::no(inner)),
        };
        let opened = Arc::clone(&node).transform_up(open).data()?;
        if let Some(why) = crate::stack::with_room(|| refusal(&opened)) {
            if is_divided(&node) {
                log::warn!("a match runs here and not on the workers: {why}");
            }
            return Ok(Transformed::no(node));
        }
        let gathered: Arc<dyn ExecutionPlan> = match node.output_ordering() {
            Some(order) => Arc::new(SortPreservingMergeExec::new(order.clone(), opened)),
            None => Arc::new(CoalescePartitionsExec::new(opened)),
        };
        done(Arc::new(ClusterExec::new(self.0.clone(), gathered)), true)
    }
}

impl PhysicalOptimizerRule for SendToWorkers {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_down(|node| self.send(node)).data()
    }

    fn name(&self) -> &str {
        "SendToWorkers"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
