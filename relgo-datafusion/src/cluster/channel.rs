//! Connections to workers that carry the token, notice silence, and name the worker in each error.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest,
    GetWorkerInfoResponse, SetPlanRequest, WorkerChannel, WorkerToCoordinatorMsg,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tonic::codegen::http::{HeaderMap, Request};
use tonic::transport::Endpoint;
use tower::ServiceExt;
use url::Url;

use super::protocol::{Token, WRONG_TOKEN};

/// A peer is pinged after this long a silence.
pub(super) const PING: Duration = Duration::from_secs(2);
/// It is given up on if it takes this long to answer a ping, or to accept a connection.
pub(super) const PATIENCE: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub(super) struct Channels {
    token: Option<Token>,
    /// Those of each stream of rows that has been asked for.
    pub metrics: Arc<Mutex<Vec<ExecutionPlanMetricsSet>>>,
}

impl Channels {
    pub fn new(token: Option<Token>) -> Self {
        Self { token, metrics: Arc::default() }
    }
}

/// `error`, as one of the worker at `url`.
pub(super) fn naming(url: &Url, error: DataFusionError) -> DataFusionError {
    let worker = format!("worker {}", url.as_str().trim_end_matches('/'));
    let text = error.to_string();
    if text.contains(WRONG_TOKEN) {
        return exec_datafusion_err!("{worker} failed: {WRONG_TOKEN}");
    }
    // The library passes the transport's errors on as text.
    if ["h2 protocol error", "hyper::Error", "transport error"]
        .iter()
        .any(|sign| text.contains(sign))
        && !text.contains("worker http")
    {
        log::debug!("{worker}: {text}");
        return exec_datafusion_err!("{worker} failed: it has ended, or has stopped answering");
    }
    match error.find_root() {
        DataFusionError::ResourcesExhausted(text) => {
            DataFusionError::ResourcesExhausted(format!("{worker}: {text}"))
        }
        // How the library reports a status that is not DataFusion's own.
        DataFusionError::Internal(text) => exec_datafusion_err!("{worker} failed: {text}"),
        _ => exec_datafusion_err!("{worker} failed: {}", error.message()),
    }
}

#[async_trait]
impl ChannelResolver for Channels {
    /// Each stream gets a connection of its own, so one that is not being read holds up no other.
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let connect = async {
            let endpoint = Endpoint::from_shared(url.to_string())?.connect_timeout(PATIENCE);
            endpoint
                .http2_keep_alive_interval(PING)
                .keep_alive_timeout(PATIENCE)
                .keep_alive_while_idle(true)
                .connect()
                .await
        };
        let channel = connect.await.map_err(|error| {
            let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| {
                cause.source()
            });
            let cause = causes.last().map(ToString::to_string).unwrap_or_default();
            exec_datafusion_err!(
                "worker {} cannot be reached: {cause}",
                url.as_str().trim_end_matches('/')
            )
        })?;
        let token = self.token.clone();
        let channel = channel.map_request(move |mut request: Request<_>| {
            token.iter().for_each(|token| token.add_to(request.headers_mut()));
            request
        });
        let client = create_worker_client(BoxCloneSyncChannel::new(channel));
        Ok(Box::new(Named { client, url: url.clone(), channels: self.clone() }))
    }
}

struct Named {
    client: Box<dyn WorkerChannel>,
    url: Url,
    channels: Channels,
}

impl Named {
    fn stream<T: 'static>(
        &self,
        stream: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let url = self.url.clone();
        stream.map_err(move |error| naming(&url, error)).boxed()
    }
}

#[async_trait]
impl WorkerChannel for Named {
    async fn coordinator_channel(
        &mut self,
        headers: HeaderMap,
        plan: SetPlanRequest,
        messages: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<WorkerToCoordinatorMsg>>> {
        let replies =
            self.client.coordinator_channel(headers, plan, messages, metrics, context).await;
        Ok(self.stream(replies.map_err(|error| naming(&self.url, error))?))
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<Vec<BoxStream<'static, Result<RecordBatch>>>> {
        self.channels.metrics.lock().push(metrics.clone());
        let partitions = self.client.execute_task(headers, request, metrics, context).await;
        Ok(partitions
            .map_err(|error| naming(&self.url, error))?
            .into_iter()
            .map(|partition| self.stream(partition))
            .collect())
    }

    async fn get_worker_info(
        &mut self,
        request: GetWorkerInfoRequest,
    ) -> Result<GetWorkerInfoResponse> {
        self.client.get_worker_info(request).await.map_err(|error| naming(&self.url, error))
    }
}
