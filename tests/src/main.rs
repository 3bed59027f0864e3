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
//! | `RELGO_WEED` | SeaweedFS's `weed` program, for the tests that need an S3 server |
//! | `RELGO_CI` | makes a test fail where it would be skipped for lack of one of those |

// The futures of DataFusion nest deeply.
#![recursion_limit = "256"]

mod algorithms;
mod analytics;
mod changes;
mod cli;
mod cliques;
mod conditions;
mod conformance;
mod data_files;
mod database;
mod delta;
mod docs;
mod embedding;
mod functions;
mod fuzz;
mod graph_files;
mod large_csv;
mod large_joins;
mod layout;
mod mixed_queries;
mod oracle;
mod path_limits;
mod path_work;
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
mod workarounds;

use std::io::Write;
use std::path::{Path, PathBuf};

/// The path in an environment variable that the calling test needs. If there is none, says that the
/// test is skipped, or under `RELGO_CI` fails it.
pub fn needed(variable: &str) -> Option<PathBuf> {
    let path = std::env::var_os(variable).filter(|path| !path.is_empty());
    if path.is_none() {
        let test = std::thread::current().name().unwrap_or("a test").to_string();
        assert!(
            std::env::var_os("RELGO_CI").is_none(),
            "{test} needs {variable}, which is not set"
        );
        // The test runner would hide what `eprintln!` prints for a test that passes.
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {variable} is not set");
    }
    path.map(PathBuf::from)
}

/// The folder that `RELGO_SHARED` names. A relative path starts at the checkout.
pub fn shared() -> Option<PathBuf> {
    needed("RELGO_SHARED").map(|folder| root().join(folder))
}

/// The top folder of the checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the tests crate is inside the workspace")
        .to_path_buf()
}
