//! What the Python package shares with the shell: its session, its words for errors and plans, and its pictures.

use clap::Parser;
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use tokio::runtime::Runtime;

pub use crate::allocator::Allocator;
pub use crate::draw::{Chosen, Element, render};
pub use crate::explain::{is_plan, text as plan_text};
use crate::failure::Failure;
use crate::options::{Options, parse_size};

fn message(failure: &Failure, statement: Option<&str>) -> String {
    failure.report(statement).trim_start_matches("Error: ").to_owned()
}

/// The words for `error`, with a caret under its place in `statement`.
pub fn report(error: DataFusionError, statement: Option<&str>) -> String {
    message(&Failure::Query(error), statement)
}

/// A session such as the shell starts with. `memory_limit` is written as for `-m`.
pub fn session(memory_limit: Option<&str>) -> Result<SessionContext, String> {
    let mut options = Options::parse_from(["relgo-cli"]);
    options.memory_limit = memory_limit
        .map(parse_size)
        .transpose()
        .map_err(|advice| format!("the memory limit is not a size: {advice}"))?;
    crate::session::build(&options, relgo_files::object_stores(), true)
        .map_err(|failure| message(&failure, None))
}

/// Threads whose stacks are as deep as the shell's.
pub fn runtime(threads: Option<std::num::NonZeroUsize>) -> Result<Runtime, String> {
    crate::runtime(threads).map_err(|failure| message(&failure, None))
}
