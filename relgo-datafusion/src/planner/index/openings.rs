//! Turns a condition on the first item of a path into a condition on its first step.
//!
//! The condition on the path stays. The search only leaves out the steps with which it cannot hold.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Expr;
use relgo_core::path::{Opening, Selector};

use super::terms::TermFinder;
use crate::eval::expression::predicate;
use crate::functions::known_aggregate;
use crate::logical::{Match, PathTerm, ValueKind, Var};

impl Match {
    /// The item whose first value along the first segment of `term` is `expr`.
    fn as_first_item(&self, expr: &Expr, term: &PathTerm) -> Option<&Expr> {
        let (list, function) = match expr {
            Expr::ScalarFunction(call) if call.name() == "array_element" => match &call.args[..] {
                [list, Expr::Literal(ScalarValue::Int64(Some(1)), _)] => (list, "array_agg"),
                _ => return None,
            },
            _ => (expr, "first_value"),
        };
        let position = self.position(&list.try_as_col()?.name);
        let along = self.as_along(position)?;
        let written = &known_aggregate(self.values[position].kind.expr()?)?.params;
        ((along.trace, along.segment, along.function) == (term.trace, 0, function)
            && written.null_treatment.is_none()
            && self.type_of(along.item).ok()? == self.type_of(expr).ok()?)
        .then_some(along.item)
    }
}

/// The conditions of the match that the first step of `term` decides.
pub(super) fn openings(finder: &TermFinder<'_>, term: &PathTerm) -> Result<Vec<Opening>> {
    let (matching, mut openings) = (finder.values.matching, Vec::new());
    let Some(first) = term.segments.first() else { return Ok(openings) };
    let (Some((1.., _)), [hop]) = (first.bounds, &first.hops[..]) else { return Ok(openings) };
    if !finder.values.settings.tuned_paths
        || term.selector != Selector::All
        || !matching.paths.iter().any(|path| path.trace == term.trace)
    {
        return Ok(openings);
    }
    let is_facet =
        |position: &usize| matches!(matching.values[*position].kind, ValueKind::Element(..));
    let is_fixed = |variable: &Var| {
        matching.vertices.contains(variable)
            || matching.edges.iter().any(|edge| edge.variable == *variable)
    };
    for condition in &matching.conditions {
        let with_item = |part: Expr| {
            Ok(match matching.as_first_item(&part, term) {
                Some(item) => Transformed::yes(item.clone()),
                None => Transformed::no(part),
            })
        };
        let on_step = condition.clone().transform_down(with_item).data()?;
        let mut context = matching.variables_in(&on_step);
        context.retain(|variable| ![hop.variable, first.places[1]].contains(variable));
        if on_step != *condition
            && !on_step.is_volatile()
            && matching.values_in([&on_step]).iter().all(is_facet)
            && context.iter().all(is_fixed)
        {
            openings.push(Opening { condition: predicate(&finder.values, &on_step)?, context });
        }
    }
    Ok(openings)
}
