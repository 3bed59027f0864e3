//! Runs long matches on worker processes, through `datafusion-distributed`.
//!
//! Planning marks the matches that are worth it. `rule` puts a `ClusterExec` over each, and over the
//! operators that shrink its rows. When that runs, `exec` has `datafusion-distributed` cut its input
//! into stages, and send them through a `channel` to each `worker`.

mod channel;
mod exec;
mod guard;
mod protocol;
mod rule;
mod worker;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_distributed::{ChannelResolver, GetWorkerInfoRequest, WorkerResolver};
use futures::future::try_join_all;
use url::Url;

pub use worker::Worker;

use self::channel::Channels;
use self::protocol::Token;
use crate::planner::workers::{Workers, WorkersExtension};

/// The workers that a session sends its long matches to.
#[derive(Clone, Debug)]
pub struct Cluster {
    urls: Arc<[Url]>,
    token: Option<Token>,
}

impl Cluster {
    /// Each of `urls` is `http://HOST:PORT` or `HOST:PORT`. No worker is contacted until a query needs it.
    pub fn new(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let urls =
            urls.into_iter().map(|text| parse_url(text.as_ref())).collect::<Result<Arc<_>>>()?;
        if urls.is_empty() {
            return config_err!("a cluster needs at least one worker");
        }
        Ok(Self { urls, token: None })
    }

    /// Sets the token that the workers were given.
    pub fn with_token(self, token: &str) -> Result<Self> {
        Ok(Self { token: Some(Token::new(token)?), ..self })
    }

    /// Whether every worker's address is one of this machine's loopback addresses.
    pub fn is_on_loopback(&self) -> bool {
        self.urls.iter().all(|url| match url.host() {
            Some(url::Host::Ipv4(address)) => address.is_loopback(),
            Some(url::Host::Ipv6(address)) => address.is_loopback(),
            other => other == Some(url::Host::Domain("localhost")),
        })
    }
}

fn parse_url(text: &str) -> Result<Url> {
    // What stands before an `@` may be a password.
    if text.contains('@') {
        return config_err!("a worker's URL cannot hold a user or a password. Use a token");
    }
    let refuse = |why: &dyn std::fmt::Display| {
        config_datafusion_err!("\"{text}\" is not a worker's URL: {why}. Write http://HOST:PORT")
    };
    let whole = if text.contains("://") { text.to_string() } else { format!("http://{text}") };
    let url = Url::parse(&whole).map_err(|why| refuse(&why))?;
    match url.scheme() {
        "http" if url.path() == "/" && url.query().is_none() => Ok(url),
        "http" => Err(refuse(&"it has a path")),
        _ => Err(refuse(&"workers speak plain HTTP/2, and TLS is added by a tunnel")),
    }
}

impl WorkerResolver for Cluster {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.urls.to_vec())
    }
}

#[async_trait]
impl Workers for Cluster {
    fn count(&self) -> usize {
        self.urls.len()
    }

    async fn memory(&self) -> Result<u64> {
        let channels = Channels::new(self.token.clone());
        let ask = async |url: Url| {
            let info = channels
                .get_worker_client_for_url(&url)
                .await?
                .get_worker_info(GetWorkerInfoRequest {})
                .await?;
            protocol::read_greeting(&info.version).map_err(|error| channel::naming(&url, error))
        };
        Ok(try_join_all(self.urls.iter().cloned().map(ask)).await?.into_iter().min().unwrap_or(0))
    }

    fn refusal(&self, plan: &Arc<dyn ExecutionPlan>) -> Option<String> {
        rule::refusal(plan)
    }
}

/// Gives workers to a session that is being built.
pub trait ClusterBuilderExt {
    /// Sends the long matches of a session that has RelGo to `cluster`.
    ///
    /// Workers open the saved index, so `relgo.index_location` must name a place that they all reach.
    /// It changes none of the session's options. Call it after `with_config`.
    fn with_relgo_cluster(self, cluster: Cluster) -> Self;
}

impl ClusterBuilderExt for SessionStateBuilder {
    fn with_relgo_cluster(mut self, cluster: Cluster) -> Self {
        let workers = WorkersExtension(Arc::new(cluster.clone()));
        self.config().get_or_insert_default().set_extension(Arc::new(workers));
        self.with_physical_optimizer_rule(Arc::new(rule::SendToWorkers(cluster)))
    }
}
