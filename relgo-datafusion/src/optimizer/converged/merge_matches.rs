//! Plans matches that are joined on the keys of their vertices as one pattern.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::logical_expr::{Expr, Join, Operator};
use relgo_core::pattern::Role;

use super::rewrite::Rewriter;
use super::view::View;
use crate::graph::types::{decoded, keeps_order};
use crate::logical::{Facet, Match, Var};
use crate::store::Indexer;

/// `expr` without the casts that keep different values different.
pub(super) fn uncast<'a>(matching: &Match, expr: &'a Expr) -> &'a Expr {
    match expr {
        Expr::Cast(cast)
            if cast.expr.try_as_col().is_some_and(|column| {
                keeps_order(&matching.value(&column.name).data_type, cast.field.data_type())
            }) =>
        {
            &cast.expr
        }
        other => other,
    }
}

/// A vertex, and the type of its key; or none, for its element id.
type Identified = (Var, Option<DataType>);

/// The vertex of the pattern that `expr` identifies within its table.
pub(super) fn identified(matching: &Match, expr: &Expr) -> Option<Identified> {
    let expr = uncast(matching, expr);
    let (variable, facet) =
        matching.as_facet(expr).filter(|(variable, _)| matching.vertices.contains(variable))?;
    let data_type = &matching.value(&expr.try_as_col()?.name).data_type;
    match facet {
        Facet::ElementId => Some((variable, None)),
        Facet::Property(name)
            if !decoded(data_type).is_floating()
                && matching.is_ordered_key(variable, name, data_type) =>
        {
            Some((variable, Some(data_type.clone())))
        }
        _ => None,
    }
}

impl Rewriter<'_> {
    /// Whether equal values of these keys mean one vertex. Tables may share a key value.
    pub(super) async fn are_one(
        &self,
        matching: &Match,
        (a, first): &Identified,
        (b, second): &Identified,
    ) -> Result<bool> {
        let (Some(first), Some(second)) = (first, second) else {
            return Ok(first.is_none() && second.is_none());
        };
        let (ours, theirs) = (&matching.variables[*a].tables, &matching.variables[*b].tables);
        let pairs: Vec<_> = ours
            .iter()
            .flat_map(|&a| theirs.iter().map(move |&b| [a.min(b), a.max(b)]))
            .filter(|[a, b]| a != b)
            .collect();
        if pairs.is_empty() {
            return Ok(true);
        }
        let Some(common) = crate::graph::types::compared_as(first, second).filter(|_| {
            !matching.graph.is_derived && ours.iter().any(|table| theirs.contains(table))
        }) else {
            return Ok(false);
        };
        let indexer =
            Indexer::open(&matching.graph, matching.columns_needed(), self.snapshot, self.session)
                .await?;
        for pair in pairs {
            if !indexer.unversioned().is_empty()
                || !indexer.keys_are_disjoint(pair, &common).await?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Applies `a = b` to `view` by making two vertices one, if that is what it means.
    ///
    /// With `keeps_rows`, the rows of `a`'s side must all stay, as under an outer join.
    pub(super) async fn equate(
        &self,
        view: &mut View,
        a: &Expr,
        b: &Expr,
        keeps_rows: bool,
    ) -> Result<bool> {
        let (Some(a), Some(b)) = (view.translate(a), view.translate(b)) else { return Ok(false) };
        let matching = &mut view.matching;
        if matching.graph.is_derived {
            return self.equate_columns(matching, &a, &b, keeps_rows).await;
        }
        let (Some(a), Some(b)) = (identified(matching, &a), identified(matching, &b)) else {
            return Ok(false);
        };
        if !self.settings().merge_matches || !self.are_one(matching, &a, &b).await? {
            return Ok(false);
        }
        let tables = matching.variables[a.0].tables.clone();
        matching.unify(a.0, b.0);
        if keeps_rows {
            matching.variables[a.0].tables = tables;
        }
        Ok(true)
    }

    /// The sides of `condition`, if it is an equality.
    pub(super) fn sides(condition: &Expr) -> Option<(&Expr, &Expr)> {
        match condition {
            Expr::BinaryExpr(equal) if equal.op == Operator::Eq => {
                Some((&equal.left, &equal.right))
            }
            _ => None,
        }
    }

    /// An outer, semi or anti join whose other side is one edge, as a match that counts that edge.
    pub(super) async fn branch_view(&self, join: &Join) -> Result<Option<View>> {
        let (role, swapped) = match join.join_type {
            JoinType::Left => (Role::Optional, false),
            JoinType::Right => (Role::Optional, true),
            JoinType::LeftSemi => (Role::Present, false),
            JoinType::RightSemi => (Role::Present, true),
            JoinType::LeftAnti => (Role::Absent, false),
            JoinType::RightAnti => (Role::Absent, true),
            _ => return Ok(None),
        };
        if !self.settings().aggregate_into_match
            || join.on.is_empty()
            || join.filter.is_some()
            || join.null_aware
            || join.null_equality != NullEquality::NullEqualsNothing
        {
            return Ok(None);
        }
        let (main, other) =
            if swapped { (&join.right, &join.left) } else { (&join.left, &join.right) };
        let Some(branch) = self.view(other).await?.filter(|branch| {
            branch.matching.paths.is_empty()
                && branch.matching.nested.is_empty()
                && branch.matching.edges.len() <= 2
                && branch.matching.different_edges.is_empty()
        }) else {
            return Ok(None);
        };
        let Some(mut view) = self.view(main).await?.filter(|view| view.can_absorb(&branch)) else {
            return Ok(None);
        };
        if branch.columns.iter().any(|(name, _)| view.has(name))
            || branch.matching.edges.iter().any(|edge| edge.role != Role::Required)
        {
            return Ok(None);
        }
        let (variables, conditions, columns) =
            (view.matching.variables.len(), view.matching.conditions.len(), view.columns.len());
        let vertices = view.matching.vertices.clone();
        // Each of the branch's edges takes along which tables its own ends were in.
        let mut branch = branch;
        for index in 0..branch.matching.edges.len() {
            branch.matching.edges[index].arms = branch.matching.arms(&branch.matching.edges[index]);
        }
        let (absorbed, edges) =
            (variables..variables + branch.matching.variables.len(), view.matching.edges.len());
        view.absorb(branch)?;
        for (left, right) in &join.on {
            let (ours, theirs) = if swapped { (right, left) } else { (left, right) };
            if !self.equate(&mut view, ours, theirs, true).await? {
                return Ok(None);
            }
        }
        view.columns[columns..].iter_mut().for_each(|(_, expr)| *expr = None);
        let matching = &mut view.matching;
        matching.outputs.retain(|&position| {
            matching.values[position]
                .kind
                .variable()
                .is_none_or(|variable| !absorbed.contains(&variable))
        });
        if matching.graph.is_derived {
            self.collapse_links(matching, |vertex| absorbed.contains(&vertex));
        }

        // The branch is what it brought, and the edges that were made from its rows.
        let in_branch = |edge: &crate::logical::EdgeTerm| {
            absorbed.contains(&edge.variable) || edge.ends.iter().any(|end| absorbed.contains(end))
        };
        let own_edges: Vec<_> = (edges.min(matching.edges.len())..matching.edges.len())
            .filter(|&index| in_branch(&matching.edges[index]))
            .collect();
        let private: Vec<_> =
            matching.vertices.iter().copied().filter(|vertex| absorbed.contains(vertex)).collect();
        let ([index], [] | [_], true) = (
            &own_edges[..],
            &private[..],
            vertices.iter().all(|vertex| matching.vertices.contains(vertex)),
        ) else {
            return Ok(None);
        };
        let (edge, private) = (matching.edges[*index].clone(), private.first().copied());
        let is_its_own = |condition: &Expr| matches!(matching.variables_in(condition)[..], [one] if one == edge.variable || Some(one) == private);
        if !matching.conditions[conditions..].iter().all(is_its_own)
            || private
                .is_some_and(|vertex| edge.ends.iter().filter(|&&end| end == vertex).count() != 1)
        {
            return Ok(None);
        }
        (matching.edges[*index].role, matching.edges[*index].private) = (role, private);
        if role != Role::Optional {
            view.columns.truncate(columns);
        } else if swapped {
            view.columns.rotate_left(columns);
        }
        Ok(Some(view))
    }
}
