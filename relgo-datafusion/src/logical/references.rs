//! Finds the columns that a plan takes from the queries around it.
//!
//! DataFusion's own list leaves out those of nested subqueries, and includes those that a lateral join inside
//! the plan supplies. A reference does not say which query it means, so the nearest that has the name is taken.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, JoinType, NullEquality};
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

use super::{DependentJoin, subquery_of};

/// Where in a plan an outer column is named.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ReferenceRoute {
    Direct,
    /// In a table of its `FROM` that is marked as lateral.
    Lateral,
    /// In the subquery of an expression. DataFusion does not mark a lateral table that has only these.
    Nested,
}

#[derive(Clone, Debug)]
pub(crate) struct FreeReference {
    pub column: Column,
    pub route: ReferenceRoute,
}

impl FreeReference {
    pub fn is_in(&self, schema: &DFSchema) -> bool {
        schema.maybe_index_of_column(&self.column).is_some()
    }

    /// Whether, from the right side of `join`, it names the left side.
    pub fn is_lateral_in(&self, join: &Join) -> bool {
        self.route != ReferenceRoute::Direct
            && may_be_lateral(join)
            && self.is_in(join.left.schema())
    }
}

/// The joins that compare NULLs as equal are `INTERSECT` and `EXCEPT`.
pub(crate) fn may_be_lateral(join: &Join) -> bool {
    use JoinType::{Inner, Left, LeftAnti, LeftSemi};
    matches!(join.join_type, Inner | Left | LeftSemi | LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNothing
}

pub(crate) fn is_correlated(plan: &LogicalPlan) -> bool {
    !free_references(plan).is_empty()
}

/// The outer columns that `plan` names and does not itself supply, with repeats.
#[recursive::recursive]
pub(crate) fn free_references(plan: &LogicalPlan) -> Vec<FreeReference> {
    let mut found = references_below(plan);
    let _ = plan.apply_expressions(|expr| {
        let is_free = |reference: &FreeReference| {
            reference.route == ReferenceRoute::Direct || !supplies(plan, reference)
        };
        found.extend(references_in(expr).into_iter().filter(is_free));
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

/// The outer columns that `expr` names, and those that its subqueries take from outside themselves.
pub(crate) fn references_in(expr: &Expr) -> Vec<FreeReference> {
    let mut found = Vec::new();
    let _ = expr.apply(|part| {
        if let Expr::OuterReferenceColumn(_, column) = part {
            found.push(FreeReference { column: column.clone(), route: ReferenceRoute::Direct });
        }
        let nested =
            subquery_of(part).into_iter().flat_map(|inner| free_references(&inner.subquery));
        found.extend(nested.map(|inner| FreeReference { route: ReferenceRoute::Nested, ..inner }));
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

fn references_below(plan: &LogicalPlan) -> Vec<FreeReference> {
    let rerouted = |from, to| {
        let found = plan.inputs().into_iter().flat_map(free_references);
        let reroute = |reference: FreeReference| match reference.route == from {
            true => FreeReference { route: to, ..reference },
            false => reference,
        };
        found.map(reroute).collect()
    };
    if let Some(join) = DependentJoin::of(plan) {
        let mut found = free_references(&join.subquery);
        found.retain(|reference| !join.dependence.parameters.contains(&reference.column));
        found.extend(free_references(&join.outer));
        return found;
    }
    match plan {
        LogicalPlan::Join(join) => {
            let mut found = free_references(&join.right);
            found.retain(|reference| !reference.is_lateral_in(join));
            found.extend(free_references(&join.left));
            found
        }
        LogicalPlan::SubqueryAlias(alias) => free_references(&alias.input),
        LogicalPlan::Subquery(_) => rerouted(ReferenceRoute::Direct, ReferenceRoute::Lateral),
        _ => rerouted(ReferenceRoute::Lateral, ReferenceRoute::Direct),
    }
}

/// Whether a subquery in an expression of `plan` finds the column in the rows that the expression is for.
fn supplies(plan: &LogicalPlan, reference: &FreeReference) -> bool {
    let mut scopes = plan.inputs();
    match plan {
        // ORDER BY sees the columns that the select list leaves out.
        LogicalPlan::Sort(sort) if matches!(*sort.input, LogicalPlan::Projection(_)) => {
            scopes.extend(sort.input.inputs())
        }
        LogicalPlan::TableScan(_) => scopes.push(plan),
        _ => {}
    }
    scopes.iter().any(|scope| reference.is_in(scope.schema()))
}
