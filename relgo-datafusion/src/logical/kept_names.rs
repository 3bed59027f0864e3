//! Changes the expressions of a plan node without changing the names of its columns.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};

pub(crate) fn map_keeping_names(
    node: LogicalPlan,
    mut change: impl FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::{Aggregate, Distinct, Projection, Window};
    if !matches!(node, Projection(_) | Aggregate(_) | Window(_) | Distinct(_)) {
        return node.map_expressions(change);
    }
    let mut change_column = |expr: Expr| {
        let name = NamePreserver::new_for_projection().save(&expr);
        Ok(change(expr)?.update_data(|expr| name.restore(expr)))
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut change_column),
        _ => change_column(expr),
    })
}
