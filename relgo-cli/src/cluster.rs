//! `relgo-cli worker`, and `--workers`.

use std::env;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use datafusion::execution::SessionStateBuilder;
use relgo_datafusion::{Cluster, ClusterBuilderExt, Worker};

use crate::failure::Failure;
use crate::options::Options;
use crate::scratch::Scratch;
use crate::{session, streams};

/// A token is never an argument, which any user of the machine could read.
const TOKEN_VARIABLE: &str = "RELGO_WORKER_TOKEN";

#[derive(Args)]
pub struct ClusterOptions {
    /// Run long matches on these workers
    #[arg(long, value_name = "URL,URL", value_delimiter = ',')]
    workers: Vec<String>,

    /// Read the cluster's token from this file, in place of RELGO_WORKER_TOKEN
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,

    #[command(subcommand)]
    pub role: Option<Role>,
}

#[derive(Subcommand)]
pub enum Role {
    /// Run the plans that a shell with --workers sends
    Worker {
        /// Any host but loopback needs a token
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7878")]
        listen: String,

        /// The threads to work on. The default is one for each core
        #[arg(long, value_name = "N")]
        threads: Option<NonZeroUsize>,
    },
}

impl ClusterOptions {
    fn token(&self) -> Result<Option<String>, Failure> {
        let text =
            match &self.token_file {
                Some(file) => Some(std::fs::read_to_string(file).map_err(|error| {
                    Failure::io(format!("cannot read {}", file.display()), &error)
                })?),
                None => env::var_os(TOKEN_VARIABLE)
                    .filter(|text| !text.is_empty())
                    .map(|text| text.to_string_lossy().into_owned()),
            };
        Ok(text.map(|text| text.trim().to_string()))
    }

    /// Gives a session its workers. Those on this machine share a temporary folder for the index,
    /// unless `relgo.index_location` is set later.
    pub fn attach(&self, mut builder: SessionStateBuilder) -> Result<SessionStateBuilder, Failure> {
        if self.workers.is_empty() {
            return Ok(builder);
        }
        let mut cluster = Cluster::new(self.workers.iter().map(|url| url.trim()))?;
        if let Some(token) = self.token()? {
            cluster = cluster.with_token(&token)?;
        }
        if cluster.is_on_loopback() {
            let folder = Scratch::new()
                .map_err(|error| Failure::io("cannot make a folder for the index", &error))?;
            let config = builder.config().get_or_insert_default();
            config.options_mut().set("relgo.index_location", &folder.path().to_string_lossy())?;
            // It is removed with the session.
            config.set_extension(std::sync::Arc::new(folder));
        }
        Ok(builder.with_relgo_cluster(cluster))
    }
}

/// Serves until the process is ended.
pub fn work(options: &Options, Role::Worker { listen, threads }: &Role) -> Result<(), Failure> {
    if !options.cluster.workers.is_empty() || !options.sources.is_empty() {
        return Err(Failure::Message(
            "a worker runs only what it is sent, so it takes no --workers, -c or -f".into(),
        ));
    }
    let runtime = crate::runtime(*threads)?;
    runtime.block_on(async {
        let ctx = session::build(options, relgo_files::object_stores(), false)?;
        if let Some(threads) = threads {
            ctx.state_ref().write().config_mut().options_mut().execution.target_partitions =
                threads.get();
        }
        let worker = Worker::bind(listen, options.cluster.token()?.as_deref()).await?;
        streams::note(&format!("Listening on http://{}", worker.address()));
        Ok(worker.serve(&ctx).await?)
    })
}
