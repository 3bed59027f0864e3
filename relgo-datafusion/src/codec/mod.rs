//! Writes RelGo's nodes as the messages of `proto/relgo.proto`, and reads them back.

mod dependent_join;
mod expression;
mod graph;
mod logical;
mod matching;
mod physical;
mod received;
mod scan;
mod values;
mod wire;

#[allow(clippy::all, reason = "generated")]
mod proto {
    include!(concat!(env!("OUT_DIR"), "/relgo.rs"));
}

use std::fmt;
use std::sync::{Arc, Weak};

use datafusion::common::{Result, not_impl_err, plan_datafusion_err};
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::graph::Graph;
use crate::store::catalog::Graphs;

/// The extension codec that lets `datafusion-proto` carry plans with matches in them.
///
/// It is both a `LogicalExtensionCodec` and a `PhysicalExtensionCodec`. A logical plan takes the
/// graph's definition along, and reads the receiver's tables. A physical plan names the snapshot that
/// it was made for, and fails when it runs if the receiver cannot open that.
///
/// Decode only plans from a sender that you trust: a plan can name any file.
pub struct GraphCodec {
    /// `None` in a codec that only encodes physical plans.
    ctx: Option<SessionContext>,
    /// By their digests. Matches are only merged if they share their graph.
    graphs: Mutex<HashMap<u128, Weak<Graph>>>,
}

impl fmt::Debug for GraphCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GraphCodec").finish_non_exhaustive()
    }
}

/// The functions of RelGo's own that can be in a plan.
pub(crate) fn functions() -> [Arc<ScalarUDF>; 3] {
    [
        crate::logical::element_id::function(),
        crate::optimizer::converged::checked_count(),
        crate::optimizer::unnest::only_row(),
    ]
    .map(Arc::new)
}

impl GraphCodec {
    /// A codec for the plans of `ctx`, and for plans that are to run in it.
    pub fn new(ctx: &SessionContext) -> Self {
        Self { ctx: Some(ctx.clone()), graphs: Mutex::default() }
    }

    #[cfg(feature = "cluster")]
    pub(crate) fn for_encoding() -> Self {
        Self { ctx: None, graphs: Mutex::default() }
    }

    fn ctx(&self) -> Result<&SessionContext> {
        self.ctx.as_ref().ok_or_else(|| plan_datafusion_err!("this codec has no session"))
    }

    fn catalog(&self) -> Result<Arc<Graphs>> {
        Graphs::of(self.ctx()?.state_ref().read().config())
    }

    /// A mark keeps a host's function of the same name from being taken for ours.
    fn write_function(function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        buffer.extend(functions().iter().any(|known| **known == *function).then_some(1));
        Ok(())
    }

    fn read_function(name: &str) -> Result<Arc<ScalarUDF>> {
        match functions().into_iter().find(|known| known.name() == name) {
            Some(function) => Ok(function),
            None => {
                not_impl_err!("the plan calls the function \"{name}\", which this session lacks")
            }
        }
    }
}
