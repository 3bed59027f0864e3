//! Tells which queries DataFusion's rules are done with after one pass.
//!
//! DataFusion repeats its rules until a pass changes nothing. The further passes would be a fifth of a key
//! look-up's time, and a third of that of a join of ten tables.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, Operator};

use crate::logical::LogicalMatch;
use crate::settings::Settings;
use crate::store::catalog::Graphs;

/// The conditions that a node has above it.
#[derive(Clone, Copy, Default)]
struct Above {
    /// Whether there is a filter with only joins between.
    near: bool,
    /// Whether there is a filter or a join beyond some other node. Its condition arrives after the rules
    /// for joins have run.
    far: bool,
}

/// Whether `plan` reads only matches and the tables of graphs, and a second pass would not improve it.
pub(crate) fn one_is_enough(
    plan: &LogicalPlan,
    catalog: &Graphs,
    settings: &Settings,
) -> Result<bool> {
    if !settings.short_queries || catalog.is_empty() {
        return Ok(false);
    }
    let (mut matches, mut tables) = (0, Vec::new());
    let mut nodes = vec![(plan, Above::default(), false)];
    while let Some((node, above, in_join)) = nodes.pop() {
        let below = match node {
            _ if node.apply_subqueries(|_| Ok(TreeNodeRecursion::Stop))?
                == TreeNodeRecursion::Stop =>
            {
                return Ok(false);
            }
            // Only a later pass finds which of a struct's fields are used.
            LogicalPlan::Projection(projection)
                if projection
                    .schema
                    .fields()
                    .iter()
                    .any(|field| matches!(field.data_type(), DataType::Struct(_))) =>
            {
                return Ok(false);
            }
            _ if LogicalMatch::of(node).is_some() => {
                matches += 1;
                above
            }
            LogicalPlan::TableScan(scan) => {
                tables.push(scan.table_name.table());
                above
            }
            LogicalPlan::Join(join) if is_settled(join, above) => above,
            LogicalPlan::Filter(_) => Above { near: true, far: above.far || above.near || in_join },
            LogicalPlan::Projection(_)
            | LogicalPlan::Analyze(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Distinct(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Limit(_) => {
                Above { near: false, far: above.far || above.near || in_join }
            }
            _ => return Ok(false),
        };
        let is_join = matches!(node, LogicalPlan::Join(_));
        nodes.extend(node.inputs().into_iter().map(|input| (input, below, is_join)));
    }
    if tables.is_empty() {
        return Ok(matches > 0);
    }
    let may_be_matched = settings.joins_into_match && settings.uses_operators();
    let has_all = |graph: &crate::graph::Graph| {
        tables
            .iter()
            .all(|name| graph.elements.iter().any(|element| *element.table.table == **name))
    };
    Ok(may_be_matched
        && matches + tables.len() > 1
        && catalog.all().iter().any(|graph| has_all(graph)))
}

/// Whether `join` gets its keys and its final type in the first pass.
fn is_settled(join: &Join, above: Above) -> bool {
    let is_equality = |condition: &Expr| {
        matches!(condition, Expr::BinaryExpr(binary)
            if binary.op == Operator::Eq && binary.left.any_column_refs() && binary.right.any_column_refs())
    };
    let has_key =
        !join.on.is_empty() || join.filter.iter().flat_map(split_conjunction).any(is_equality);
    match join.join_type {
        JoinType::Inner => has_key || (above.near && !above.far),
        _ => has_key && !above.far,
    }
}
