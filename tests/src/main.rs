//! RelGo's integration tests, which use its public API only.
//!
//! They are one binary, because each binary would link DataFusion again. The environment changes a run:
//!
//! | variable | effect |
//! |---|---|
//! | `RELGO_SEED` | the first seed of each random test; round `n` uses this seed plus `n` |
//! | `RELGO_ROUNDS` | how many rounds each random test runs |
//! | `RELGO_FUZZ_SECONDS` | how long the fuzzer runs, in place of a number of rounds |
//! | `RELGO_SHARED` | a folder with `conformance` and `data` folders, for the tests that need them |

// The futures of DataFusion nest deeply.
#![recursion_limit = "256"]

mod cli;
mod cliques;
mod conditions;
mod conformance;
mod data_files;
mod docs;
mod embedding;
mod fuzz;
mod mixed_queries;
mod oracle;
mod path_limits;
mod plain_joins;
mod plans;
mod prepared;
mod random;
mod sampling;
mod scaling;
mod session;
mod settings;
mod skewed;
mod suggest;
mod terminal;
mod tpch;

use std::path::{Path, PathBuf};

/// The folder that `RELGO_SHARED` names, if it is set. A relative path starts at the checkout.
pub fn shared() -> Option<PathBuf> {
    let folder = std::env::var_os("RELGO_SHARED").filter(|folder| !folder.is_empty())?;
    Some(root().join(folder))
}

/// The top folder of the checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the tests crate is inside the workspace")
        .to_path_buf()
}
