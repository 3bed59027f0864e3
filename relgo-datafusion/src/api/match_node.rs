//! Finds a match in a logical plan for a host.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, ResolvedTableReference};
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::{MatchEdge, MatchPath, MatchVariable};
use crate::logical::{self, Match};
use crate::optimizer::rules::MatchTable;

/// A read-only view of one `GRAPH_TABLE` in a logical plan.
///
/// A match starts as an extension node, and RelGo's last optimizer rule makes it a table scan.
/// [`MatchNode::of`] knows both, so a host's rule works wherever it stands among the rules. The view
/// shows the match as it is at that moment: the optimizer moves conditions into it and drops the
/// columns that nothing reads.
///
/// ```
/// use datafusion::common::tree_node::TreeNodeRecursion;
/// use datafusion::error::Result;
/// use datafusion::logical_expr::LogicalPlan;
/// use relgo_datafusion::MatchNode;
///
/// /// Whether a query has a quantifier with no upper bound.
/// fn is_unbounded(plan: &LogicalPlan) -> Result<bool> {
///     let mut found = false;
///     plan.apply_with_subqueries(|node| {
///         for path in MatchNode::of(node).iter().flat_map(MatchNode::paths) {
///             found |= path.segments().iter().any(|segment| segment.max_repetitions().is_none());
///         }
///         Ok(TreeNodeRecursion::Continue)
///     })?;
///     Ok(found)
/// }
/// ```
#[derive(Clone)]
pub struct MatchNode {
    matching: Arc<Match>,
    schema: DFSchemaRef,
}

impl MatchNode {
    /// The match that the top node of `plan` is, if it is one. It does not look at the node's inputs.
    pub fn of(plan: &LogicalPlan) -> Option<Self> {
        let matching = match plan {
            LogicalPlan::TableScan(scan) => {
                let table = MatchTable::of(scan)?;
                Arc::new(table.with(scan.projection.as_ref(), &scan.filters, scan.fetch).ok()?)
            }
            _ => Arc::clone(&logical::LogicalMatch::of(plan)?.matching),
        };
        Some(Self { matching, schema: Arc::clone(plan.schema()) })
    }

    /// The name of the graph that it searches.
    pub fn graph_name(&self) -> &ResolvedTableReference {
        &self.matching.graph.name
    }

    /// The vertices of the pattern. The ends of its paths are among them, but not the vertices between those.
    pub fn vertices(&self) -> Vec<MatchVariable> {
        let vertices = self
            .matching
            .vertices
            .iter()
            .filter(|&&vertex| self.matching.slot_of(vertex).is_none());
        vertices.map(|&vertex| MatchVariable::new(&self.matching, vertex)).collect()
    }

    /// The edges of the pattern, other than those inside its paths.
    pub fn edges(&self) -> Vec<MatchEdge> {
        self.matching.edges.iter().map(|edge| MatchEdge::new(&self.matching, edge)).collect()
    }

    /// The parts of the pattern that take a path search, such as those with a quantifier or a selector.
    /// Those of `OPTIONAL MATCH`, `EXISTS { }` and `COUNT { }` are among them.
    pub fn paths(&self) -> Vec<MatchPath> {
        self.matching.all_paths().map(|path| MatchPath::new(&self.matching, path)).collect()
    }

    /// The conditions that every match passes, other than [those inside paths](MatchPath::conditions).
    ///
    /// They read a property as an unqualified column with a name such as `a.name`. Such a column need
    /// not be in [`schema`](Self::schema). A condition that has not been moved into the match stands
    /// in a `Filter` above it.
    pub fn conditions(&self) -> &[Expr] {
        &self.matching.conditions
    }

    /// The columns that the node gives. A projection above it computes `COLUMNS` from them.
    pub fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }
}

/// The match as `EXPLAIN` words it. The text is for people, and may change between releases.
impl fmt::Display for MatchNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.matching)
    }
}

impl fmt::Debug for MatchNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MatchNode({self})")
    }
}
