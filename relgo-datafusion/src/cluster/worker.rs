//! The server that runs the plans it is sent.

use std::net::SocketAddr;
use std::sync::Arc;

use datafusion::common::{Result, config_err, exec_datafusion_err};
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionContext;
use datafusion_distributed::{DistributedExt, WorkerQueryContext};
use tokio::net::{TcpListener, lookup_host};
use tonic::service::InterceptorLayer;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Status};

use super::channel::{Channels, PATIENCE, PING};
use super::guard::guard_task;
use super::protocol::{Token, WRONG_TOKEN, greeting, read_options};
use crate::{GraphCodec, codec};

/// One worker of a [`Cluster`](crate::Cluster).
///
/// It runs any plan that it is sent, and a plan can read any file that the process can.
#[derive(Debug)]
pub struct Worker {
    listener: TcpListener,
    address: SocketAddr,
    token: Option<Token>,
}

impl Worker {
    /// Listens on `address`, which is `HOST:PORT`. Any host but loopback is refused without a `token`.
    pub async fn bind(address: &str, token: Option<&str>) -> Result<Self> {
        let token = token.map(Token::new).transpose()?;
        let failed = |error| exec_datafusion_err!("cannot listen on {address}: {error}");
        let addresses: Vec<_> = lookup_host(address).await.map_err(failed)?.collect();
        if token.is_none()
            && !addresses.iter().all(|address| address.ip().to_canonical().is_loopback())
        {
            return config_err!(
                "{address} is not a loopback address, and a worker runs the plans it is sent. Give it a token (RELGO_WORKER_TOKEN in relgo-cli)"
            );
        }
        let listener = TcpListener::bind(&addresses[..]).await.map_err(failed)?;
        Ok(Self { address: listener.local_addr().map_err(failed)?, listener, token })
    }

    /// Where it listens. This tells the port, if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until the future is dropped, with the memory pool, object stores, functions and
    /// `target_partitions` of `ctx`. That session has RelGo, and needs no tables or graphs.
    pub async fn serve(self, ctx: &SessionContext) -> Result<()> {
        // Only the coordinator checks whether a file has been replaced, so no footer is kept here.
        let runtime = RuntimeEnvBuilder::from_runtime_env(&ctx.runtime_env())
            .with_cache_manager(CacheManagerConfig::default().with_metadata_cache_limit(0))
            .build_arc()?;
        let (state, token) = (Arc::new(ctx.state()), self.token.clone());
        crate::store::catalog::Graphs::of(state.config())?;
        let memory = match runtime.memory_pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit as u64,
            _ => u64::MAX,
        };
        let sessions = move |query| std::future::ready(task_session(&state, query, token.clone()));
        let worker = datafusion_distributed::Worker::from_session_builder(sessions)
            .with_runtime_env(runtime)
            .with_version(greeting(memory));
        let admit = move |request: Request<()>| match &self.token {
            Some(token) if !token.is_in(request.metadata()) => {
                Err(Status::unauthenticated(WRONG_TOKEN))
            }
            _ => Ok(request),
        };
        Server::builder()
            .http2_keepalive_interval(Some(PING))
            .http2_keepalive_timeout(Some(PATIENCE))
            .layer(InterceptorLayer::new(admit))
            .add_service(worker.into_worker_server())
            .serve_with_incoming(TcpIncoming::from(self.listener).with_nodelay(Some(true)))
            .await
            .map_err(|error| {
                exec_datafusion_err!("the worker on {} stopped: {error}", self.address)
            })
    }
}

/// The session for one task: the worker's own, with the coordinator's options.
fn task_session(
    worker_state: &SessionState,
    query: WorkerQueryContext,
    token: Option<Token>,
) -> Result<SessionState> {
    let mut config = worker_state.config().clone().with_create_default_catalog_and_schema(false);
    read_options(&query.headers, config.options_mut())?;
    let updated = worker_state.scalar_functions().values().map(|function| {
        function
            .inner()
            .with_updated_config(config.options())
            .map_or_else(|| Arc::clone(function), Arc::new)
    });
    let functions: Vec<_> = codec::functions().into_iter().chain(updated).collect();
    let state = SessionStateBuilder::new_from_existing(worker_state.clone())
        .with_config(config.clone())
        .with_scalar_functions(functions.clone())
        .build();

    let mut builder = query.builder;
    builder.config().get_or_insert_default().options_mut().execution =
        config.options().execution.clone();
    Ok(builder
        .with_scalar_functions(functions)
        .with_aggregate_functions(worker_state.aggregate_functions().values().cloned().collect())
        .with_window_functions(worker_state.window_functions().values().cloned().collect())
        .with_distributed_user_codec(GraphCodec::new(&SessionContext::new_with_state(state)))
        .with_distributed_channel_resolver(Channels::new(token))
        .with_distributed_worker_plan_rewrite_handler(guard_task)
        .build())
}
