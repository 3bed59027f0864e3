//! A match as a plan holds it between executions, with its parameters and its inputs still open.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::TryStreamExt;

use super::stream::{stream, unless_damaged};
use super::{Bindings, Execution, Scope};
use crate::logical::Match;

#[derive(Debug)]
pub(crate) struct Template {
    pub matching: Match,
    /// Whether the plan above relies on no two rows being about the same elements.
    pub is_distinct: bool,
    pub opener: &'static dyn Opener,
}

/// The planner, which comes later on a query's way, as an operator sees it.
#[async_trait]
pub(crate) trait Opener: fmt::Debug + Send + Sync {
    /// Pins versions, fetches parts, binds values, runs conditions, and searches again where sizes call for it.
    async fn open(
        &self,
        template: &Template,
        scope: &Arc<Scope>,
        bindings: &Bindings,
        schema: &SchemaRef,
    ) -> Result<Opened>;
}

/// A match that is ready for one execution.
pub(crate) enum Opened {
    OnIndex(Arc<Execution>),
    /// It has no rows, or runs as joins. The plan has been optimized.
    Otherwise(Arc<dyn ExecutionPlan>),
}

impl Opened {
    fn stream(
        &self,
        schema: SchemaRef,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        match self {
            Self::OnIndex(execution) => {
                let metrics = BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
                Ok(stream(Arc::clone(execution), None, schema, context, metrics))
            }
            Self::Otherwise(plan) => execute_stream(Arc::clone(plan), context),
        }
    }
}

impl Template {
    pub async fn open(
        &self,
        scope: &Arc<Scope>,
        bindings: &Bindings,
        schema: &SchemaRef,
    ) -> Result<Opened> {
        self.opener.open(self, scope, bindings, schema).await
    }

    /// `rows`, which are those of `execution`. If they meet a damaged file, it is opened once more.
    pub(super) fn watched(
        self: &Arc<Self>,
        execution: &Execution,
        rows: SendableRecordBatchStream,
        scope: &Arc<Scope>,
        context: &Arc<TaskContext>,
    ) -> SendableRecordBatchStream {
        if !execution.origin.may_meet_damage {
            return rows;
        }
        let (template, scope, context, schema) =
            (Arc::clone(self), Arc::clone(scope), Arc::clone(context), rows.schema());
        unless_damaged(rows, move || async move {
            let opened = template.open(&scope, &Bindings::of(&context), &schema).await?;
            opened.stream(schema, context)
        })
    }
}

/// A match in a plan that the catalog keeps. It holds no session, table or part of an index.
#[derive(Debug)]
pub(crate) struct UnopenedMatchExec {
    template: Arc<Template>,
    children: [Arc<dyn ExecutionPlan>; 0],
    properties: Arc<PlanProperties>,
}

impl UnopenedMatchExec {
    pub(super) fn new(template: Arc<Template>, properties: Arc<PlanProperties>) -> Self {
        Self { template, children: [], properties }
    }
}

impl DisplayAs for UnopenedMatchExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.template.matching)
    }
}

impl ExecutionPlan for UnopenedMatchExec {
    super::plan_basics!();

    fn name(&self) -> &str {
        "UnopenedMatchExec"
    }

    fn with_new_children(
        self: Arc<Self>,
        _children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        _partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (template, schema) = (Arc::clone(&self.template), self.schema());
        let rows = async move {
            let bindings = Bindings::of(&context);
            let scope = bindings
                .scope
                .as_ref()
                .ok_or_else(|| internal_datafusion_err!("a kept plan runs in a scope"))?;
            let opened = template.open(scope, &bindings, &schema).await?;
            let rows = opened.stream(schema, Arc::clone(&context))?;
            Ok::<_, datafusion::common::DataFusionError>(match &opened {
                Opened::OnIndex(execution) => template.watched(execution, rows, scope, &context),
                Opened::Otherwise(_) => rows,
            })
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            futures::stream::once(rows).try_flatten(),
        )))
    }
}
