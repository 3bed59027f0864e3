//! The rule for a match, which takes the domain as its input if it needs to or can start from it.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, UserDefinedLogicalNodeCore, try_cast};

use super::{Decorrelated, Decorrelator};
use crate::logical::{Facet, LogicalMatch, Match, unqualified};

/// `condition` as `property = value`, if it equates a property of a vertex with outer columns.
fn as_start(condition: &Expr, matching: &Match) -> Option<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else {
        return None;
    };
    let (inner, outer) = if left.any_column_refs() { (left, right) } else { (right, left) };
    if outer.any_column_refs() {
        return None;
    }
    let (property, value) = match &**inner {
        Expr::Cast(cast) => {
            let stored = &matching.value(&cast.expr.try_as_col()?.name).data_type;
            let value = try_cast(Expr::clone(outer), stored.clone());
            is_reversible(stored, cast.field.data_type()).then_some((&*cast.expr, value))?
        }
        property => (property, Expr::clone(outer)),
    };
    let (variable, facet) = matching.as_facet(property)?;
    let is_start = matches!(facet, Facet::Property(_)) && matching.vertices.contains(&variable);
    is_start.then(|| property.clone().eq(value))
}

/// Whether each value of type `stored` has its own in `compared`, and the others have none in `stored`.
fn is_reversible(stored: &DataType, compared: &DataType) -> bool {
    let widens = stored.is_integer()
        && compared.is_integer()
        && stored.primitive_width() < compared.primitive_width()
        && (compared.is_signed_integer() || stored.is_unsigned_integer());
    widens || (stored.is_string() && compared.is_string())
}

impl Decorrelator<'_> {
    pub(super) fn matching(
        &mut self,
        node: &LogicalMatch,
        conditions: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let can_start =
            conditions.iter().any(|condition| as_start(condition, &node.matching).is_some());
        if !can_start && !node.is_correlated() {
            let rows = self.independent(node.clone().into_plan())?;
            return self.filter(rows, conditions, node.schema());
        }
        let mut matching = Match::clone(&node.matching);
        let inputs = matching.take_input(self.slot, &self.domain);
        let over_inputs = |expr: Expr| {
            let replaced = expr.transform_up(|part| match &part {
                Expr::OuterReferenceColumn(_, name) => {
                    self.key(name, &inputs).map(Transformed::yes)
                }
                _ => Ok(Transformed::no(part)),
            });
            replaced.data()
        };
        for expr in matching.exprs_mut() {
            *expr = over_inputs(std::mem::take(expr))?;
        }
        let mut kept = Vec::new();
        for condition in conditions {
            let restated = as_start(&condition, &matching).unwrap_or_else(|| condition.clone());
            match over_inputs(unqualified(restated)?)? {
                inside if matching.can_take(&inside) => matching.conditions.push(inside),
                _ => kept.push(condition),
            }
        }
        let width = matching.outputs.len();
        for input in &inputs {
            let positions = matching.values_in([input]);
            matching.outputs.extend(positions);
        }
        let mut rows =
            self.independent(LogicalMatch::new(matching, node.qualifier.clone())?.into_plan())?;
        rows.number = rows.columns.pop();
        rows.keys = Some(rows.columns.split_off(width));
        self.filter(rows, kept, node.schema())
    }
}
