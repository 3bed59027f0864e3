//! SQL/PGQ graph queries for Apache DataFusion.
//!
//! ```
//! use datafusion::execution::SessionStateBuilder;
//! use datafusion::prelude::SessionContext;
//! use relgo_datafusion::prelude::*;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let state = SessionStateBuilder::new().with_default_features().with_relgo().build();
//! let ctx = SessionContext::new_with_state(state);
//! ctx.pgq("CREATE TABLE person (id INT, name TEXT) AS VALUES (1, 'Ada'), (2, 'Bo')").await?;
//! ctx.pgq("CREATE TABLE knows (a INT, b INT) AS VALUES (1, 2)").await?;
//! ctx.pgq(
//!     "CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id)) EDGE TABLES (
//!        knows SOURCE KEY (a) REFERENCES person DESTINATION KEY (b) REFERENCES person)",
//! )
//! .await?;
//! let friends = ctx.pgq("FROM GRAPH_TABLE (g MATCH ({name: 'Ada'})->(f) COLUMNS (f.name))").await?;
//! assert!(friends.to_string().await?.contains("Bo"));
//! # Ok(())
//! # }
//! ```
//!
//! # The way of that query
//!
//! `syntax` turns `GRAPH_TABLE (...)` into a table function, which `bind` plans against the `graph`
//! as a `logical` match. The `optimizer` moves conditions into it, trims it, and makes it a scan.
//! Once DataFusion has optimized the rest, the `optimizer` works across the boundary: it merges
//! matches, counts inside them and passes keys into them. The `planner` then makes a template of
//! each match. An execution opens that template: it gets the index from the `store`, has
//! `relgo-core` search for a plan, and runs the steps in `exec`. The `session` keeps the plan for
//! the next statement of the same shape.
//!
//! # Beyond one process
//!
//! `relgo.index_location` saves the index, and [`GraphCodec`] encodes plans. The feature `cluster` adds
//! `Cluster` and `Worker`. The feature `substrait` adds `to_substrait`, and needs `protoc` to build.

#![warn(missing_docs)]

mod api;
mod bind;
#[cfg(feature = "cluster")]
mod cluster;
mod codec;
mod error;
mod eval;
mod exec;
mod functions;
mod graph;
mod limits;
mod logical;
mod node;
mod optimizer;
mod planner;
mod session;
mod settings;
mod stack;
mod store;
#[cfg(feature = "substrait")]
mod substrait;
mod suggest;
mod syntax;
mod workarounds;

pub use api::{
    EdgeDirection, EdgeTableBuilder, ElementTableDefinition, EndDefinition, ExactName,
    GraphBuilder, GraphDefinition, LabelBuilder, LabelDefinition, MatchEdge, MatchNode, MatchPath,
    MatchSegment, MatchVariable, PropertyDefinition, VertexTableBuilder,
};
#[cfg(feature = "cluster")]
pub use cluster::{Cluster, ClusterBuilderExt, Worker};
pub use codec::GraphCodec;
pub use session::GraphCatalog;
pub use session::{MatchedElement, PreparedQuery};
pub use session::{SessionContextExt, SessionStateBuilderExt};
#[cfg(feature = "substrait")]
pub use substrait::to_substrait;

/// What most programs need.
pub mod prelude {
    pub use crate::{GraphCatalog, SessionContextExt, SessionStateBuilderExt};
}

/// For RelGo's own crates. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::exec::unpruned;
    pub use crate::session::hook::{
        DeclaredGraph, InstalledHook, Intent, StatementHook, intent_of, keep_index_in,
        remove_saved_parts, replace_table, run_plainly, table_replaced,
    };
    pub use crate::session::{execute_pgq, has_kept_plan, prepare_unchecked};
    pub use crate::store::digest;
    pub use crate::store::ordered_format::{OrderedFormat, OrderedScan};
    pub use crate::store::versioned::{
        FileBatches, TableVersion, TableWrite, VersionFile, VersionSource, VersionedTable,
        WriteKind,
    };
    pub use crate::syntax::words::{offset, tokens_of};
    pub use crate::workarounds::lakehouse_folders::refuse_lakehouse_folder;
    pub use crate::workarounds::parquet_folders::parquet_folder_schema;
}
