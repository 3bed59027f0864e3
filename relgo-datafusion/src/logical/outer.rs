//! Ties a match whose own expressions name an outer query to the rows of that query.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::utils::find_out_reference_exprs;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::element_id::element_id;
use super::{Match, ValueKind};

/// The match runs once for each different row of these values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Outer {
    pub references: Vec<Expr>,
    /// The outer query. A rule finds it.
    pub rows: Option<Arc<LogicalPlan>>,
}

/// Text that is equal for two rows of `values` if the rows are equal, NULLs included.
pub(crate) fn outer_row_text(values: impl IntoIterator<Item = Expr>) -> Expr {
    element_id("outer", values.into_iter().collect())
}

impl Match {
    /// If it names columns of an outer query, has it run once for each of their values. Returns the position of
    /// the value that says for which, and what the outer query must find equal to that.
    pub fn correlate(&mut self) -> Option<(usize, Expr)> {
        let mut references: Vec<Expr> = Vec::new();
        for reference in self.exprs().flat_map(find_out_reference_exprs) {
            references.extend((!references.contains(&reference)).then_some(reference));
        }
        let text = (!references.is_empty()).then(|| outer_row_text(references.iter().cloned()))?;
        self.outer = Some(Outer { references, rows: None });
        Some((self.add_value("outer row", ValueKind::OuterRow, DataType::Utf8), text))
    }
}
