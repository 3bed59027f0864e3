//! The SQL functions that RelGo adds to a session, unless the host has one of the same name.

mod product;
mod to_json;

use std::sync::{Arc, LazyLock};

use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr};

pub(crate) use product::product;
pub(crate) use to_json::to_json;

/// The call in `expr`, if its function is DataFusion's or RelGo's own of that name.
pub(crate) fn known_aggregate(expr: &Expr) -> Option<&AggregateFunction> {
    static KNOWN: LazyLock<Vec<Arc<AggregateUDF>>> = LazyLock::new(|| {
        all_default_aggregate_functions().into_iter().chain([Arc::new(product())]).collect()
    });
    let Expr::AggregateFunction(call) = expr else { return None };
    KNOWN
        .iter()
        .any(|known| known.name() == call.func.name() && *known == call.func)
        .then_some(call)
}
