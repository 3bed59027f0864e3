//! Makes dependent joins for a join that is lateral, or has a subquery in its condition.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Filter, Join, LogicalPlan};

use super::super::{columns_of, filtered, projected};
use super::choice::{SubqueryPlace, has_chosen, map_chosen, suits_datafusion};
use super::expressions::{OuterRows, input_read_by};
use super::{SubqueryFinder, with_inputs};
use crate::logical::{DependentKind, FreeReference, free_references, may_be_lateral};

fn is_marked_lateral(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::SubqueryAlias(alias) => is_marked_lateral(&alias.input),
        _ => matches!(plan, LogicalPlan::Subquery(_)),
    }
}

impl SubqueryFinder {
    /// With no query around, a reference can mean nothing else. A decoded plan has lost its marks.
    fn names_left_side(&self, reference: &FreeReference, join: &Join) -> bool {
        reference.is_lateral_in(join)
            || (!self.is_inside && may_be_lateral(join) && reference.is_in(join.left.schema()))
    }

    pub(super) fn is_lateral(&self, join: &Join) -> bool {
        free_references(&join.right).iter().any(|reference| self.names_left_side(reference, join))
    }

    fn has_chosen_condition(&self, join: &Join) -> bool {
        join.filter
            .iter()
            .any(|filter| has_chosen(filter, SubqueryPlace::JoinCondition, self.is_inside))
    }

    pub(super) fn lateral_join(&mut self, mut join: Join) -> Result<Transformed<LogicalPlan>> {
        let left = self.plan(Arc::unwrap_or_clone(join.left))?;
        join.left = Arc::new(left.data);
        let stays = !self.is_inside
            && matches!(join.join_type, JoinType::Inner | JoinType::Left)
            && is_marked_lateral(&join.right)
            && suits_datafusion(&join.right)
            && !self.has_chosen_condition(&join);
        match stays {
            true => Ok(Transformed::new_transformed(
                LogicalPlan::Join(join).recompute_schema()?,
                left.transformed,
            )),
            false => self.as_dependent_join(join).map(Transformed::yes),
        }
    }

    /// The join's condition becomes a filter of its right side, where a match may start from it.
    fn as_dependent_join(&mut self, join: Join) -> Result<LogicalPlan> {
        let (lateral, further): (Vec<_>, Vec<_>) = free_references(&join.right)
            .into_iter()
            .partition(|reference| self.names_left_side(reference, &join));
        let passed_over: Vec<Column> = (further.into_iter().map(|reference| reference.column))
            .filter(|name| lateral.iter().all(|reference| reference.column != *name))
            .collect();
        let (mut rows, right) = (Arc::unwrap_or_clone(join.left), Arc::unwrap_or_clone(join.right));
        let from_inside = |condition: Expr| {
            let restated = condition.transform_up(|part| match &part {
                Expr::Column(name) if right.schema().maybe_index_of_column(name).is_none() => {
                    let field = Arc::clone(rows.schema().qualified_field_from_column(name)?.1);
                    Ok(Transformed::yes(Expr::OuterReferenceColumn(field, name.clone())))
                }
                _ => Ok(Transformed::no(part)),
            });
            restated.data()
        };
        let conditions = join.on.into_iter().map(|(left, right)| left.eq(right)).chain(join.filter);
        let conditions = conditions.map(from_inside).collect::<Result<_>>()?;
        let (columns, names) = (columns_of(&rows), right.schema().columns());
        let kind = match join.join_type {
            JoinType::Inner => DependentKind::Inner,
            JoinType::Left => DependentKind::Left,
            _ => DependentKind::Exists,
        };
        let results =
            self.attach(&mut rows, filtered(right, conditions)?, kind, None, &passed_over)?;
        match join.join_type {
            JoinType::LeftSemi => projected(filtered(rows, results)?, columns),
            JoinType::LeftAnti => projected(
                filtered(rows, results.into_iter().map(|found| !found).collect())?,
                columns,
            ),
            _ => {
                let named = results.into_iter().zip(names);
                let named =
                    named.map(|(result, name)| result.alias_qualified(name.relation, name.name));
                projected(rows, columns.into_iter().chain(named))
            }
        }
    }

    pub(super) fn join_condition(&mut self, mut join: Join) -> Result<Transformed<LogicalPlan>> {
        let (place, is_inside) = (SubqueryPlace::JoinCondition, self.is_inside);
        let Some(condition) = join.filter.clone().filter(|_| self.has_chosen_condition(&join))
        else {
            return Ok(Transformed::no(LogicalPlan::Join(join)));
        };
        if join.join_type == JoinType::Inner {
            let mut plain = split_conjunction_owned(condition);
            let chosen = conjunction(
                plain.extract_if(.., |conjunct| has_chosen(conjunct, place, is_inside)),
            );
            join.filter = conjunction(plain);
            let chosen = chosen.expect("a conjunct has the subquery that the condition has");
            let filter = Filter::try_new(chosen, Arc::new(LogicalPlan::Join(join)))?;
            return self.filter(filter).data().map(Transformed::yes);
        }
        let columns = join.schema.columns().into_iter().map(Expr::Column).collect();
        let mut outer =
            OuterRows::new(vec![LogicalPlan::clone(&join.left), LogicalPlan::clone(&join.right)]);
        let reads_both = map_chosen(condition.clone(), place, is_inside, &mut |subquery, _| {
            let reads_both = input_read_by(&subquery, &outer.inputs).is_none();
            Ok(Transformed::new_transformed(subquery, reads_both))
        })?;
        if reads_both.transformed {
            let turned = Join {
                left: Arc::clone(&join.right),
                right: Arc::clone(&join.left),
                join_type: join.join_type.swap(),
                ..join.clone()
            };
            if let Some(join) = [join.clone(), turned].into_iter().find(may_be_lateral) {
                return projected(self.as_dependent_join(join)?, columns).map(Transformed::yes);
            }
        }
        join.filter = Some(self.expression(condition, place, &mut outer)?.data);
        with_inputs(LogicalPlan::Join(join), outer.inputs, columns).map(Transformed::yes)
    }
}
