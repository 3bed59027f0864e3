//! Files, folders, Delta tables and database folders as the tables of a session that has RelGo.
//!
//! ```
//! use datafusion::execution::SessionStateBuilder;
//! use datafusion::prelude::SessionContext;
//! use relgo_datafusion::prelude::*;
//! use relgo_files::FileOptions;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! # let folder = tempfile::TempDir::new()?;
//! # let path = folder.path().join("streams.txt").display().to_string();
//! std::fs::write(&path, "# Two streams\n1 2\n2 3\n")?;
//! let state = SessionStateBuilder::new().with_default_features().with_relgo().build();
//! let ctx = SessionContext::new_with_state(state);
//! relgo_files::attach(&ctx, &path, &FileOptions::default().with("columns", "src,dst")?).await?;
//! ctx.pgq("CREATE PROPERTY GRAPH g EDGE TABLES (streams SOURCE KEY (src) DESTINATION KEY (dst))").await?;
//! assert_eq!(ctx.pgq("FROM GRAPH_TABLE (g MATCH (a)->()->(c) COLUMNS (c.id))").await?.count().await?, 1);
//! # Ok(())
//! # }
//! ```
//!
//! # The way of that file
//!
//! `locate` finds the files behind a path, and `table` makes a listing table of each set of them. For that, `csv`
//! or `json` surveys the `text` once, to learn its columns. Nothing is loaded: each `scan` reads the files as they
//! are then, and so RelGo can see when they change.
//!
//! The feature `delta` adds Delta Lake tables and `open_database`. The feature `cloud` adds object stores.

#![warn(missing_docs)]
#![recursion_limit = "256"]

mod attach;
mod csv;
#[cfg(feature = "delta")]
mod database;
#[cfg(feature = "delta")]
mod delta;
mod extensions;
mod external;
mod hook;
mod json;
mod late_table;
mod listing;
mod load;
mod locate;
mod options;
#[cfg(feature = "cloud")]
mod patience;
mod quoted_paths;
mod scan;
mod schema;
mod stores;
mod surveys;
mod table;
mod text;

pub use attach::{Attached, allow_quoted_paths, attach, attach_all, install};
#[cfg(feature = "delta")]
pub use database::open_database;
#[cfg(feature = "delta")]
pub use delta::delta_table;
pub use options::{FILE_OPTIONS, FileOptions};
pub use stores::object_stores;
